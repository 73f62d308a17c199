//! The verifier: the only way to get the [`Verified`] module that engines accept.
//!
//! In time proportional to the module's size it proves that
//! - no table, function or call is larger than its limit;
//! - every index names something, and every label marks an instruction;
//! - each reachable instruction has one stack height and one innermost `try`, whatever the path;
//! - no instruction pops more than is there, or reaches below its `try`;
//! - no path runs off the end of the code;
//! - direct calls, tail calls and host instructions match their declarations, and fallbacks their instructions;
//! - no value that is known to have one type is given where another is declared.
//!
//! A value whose type it cannot tell is checked when the program runs.

#![forbid(unsafe_code)]

mod declarations;
mod error;
mod flow;
#[cfg(test)]
mod tests;

pub(crate) use error::{Problem, VerifyError};
pub(crate) use flow::{Facts, Handler, stack_effect};

use crate::bytecode::{Bytecode, Function, FunctionId};

/// A module that passed the verifier, with what the verifier learned of it.
#[derive(Debug)]
pub(crate) struct Verified {
    bytecode: Bytecode,
    facts: Vec<Facts>,
}

impl Verified {
    #[inline]
    pub(crate) fn bytecode(&self) -> &Bytecode {
        &self.bytecode
    }

    #[inline]
    pub(crate) fn function(&self, id: FunctionId) -> &Function {
        &self.bytecode.functions[id.index()]
    }

    #[inline]
    pub(crate) fn facts(&self, id: FunctionId) -> &Facts {
        &self.facts[id.index()]
    }

    pub(crate) fn function_ids(&self) -> impl Iterator<Item = FunctionId> + use<> {
        (0..self.facts.len() as u32).map(FunctionId)
    }
}

pub(crate) fn verify(bytecode: Bytecode) -> Result<Verified, Box<VerifyError>> {
    declarations::check_module(&bytecode).map_err(VerifyError::in_module)?;
    let mut facts: Vec<Facts> = Vec::with_capacity(bytecode.functions.len());
    for function in &bytecode.functions {
        let checked: Result<Facts, (Option<usize>, Problem)> = declarations::check_function(&bytecode, function)
            .and_then(|()| flow::analyse(&bytecode, function).map_err(|(pc, problem)| (Some(pc), problem)));
        facts.push(checked.map_err(|(pc, problem)| VerifyError::in_function(&bytecode, function, pc, problem))?);
    }
    Ok(Verified { bytecode, facts })
}
