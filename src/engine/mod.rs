//! The engines that run verified bytecode, and the policy that moves code between them.

pub(crate) mod planted;
pub(crate) mod reference;
mod report;
mod settings;

use std::sync::Arc;

pub(crate) use report::{FunctionReport, Refusal, Report};
pub use settings::EngineKind;
pub(crate) use settings::Settings;

use crate::bytecode::FunctionId;
use crate::runtime::{Context, Executor, Program, Trap, Value};

/// The names of the optimisation passes that [`Settings::disabled_passes`] can switch off.
pub(crate) const PASSES: &[&str] = &["inline"];

/// A form that a function takes on its way to native code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stage {
    Register,
    Ssa,
    Clif,
    Native,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Target {
    Host,
    X86_64,
    Aarch64,
}

/// A line of a listing, with the instruction that it came from.
pub(crate) type ListingLine = (Option<crate::runtime::Site>, String);

/// One engine's code for one program, which all instances share, on any thread.
pub(crate) struct Code {
    program: Arc<Program>,
    settings: Settings,
}

impl Code {
    pub(crate) fn new(program: Arc<Program>, settings: Settings) -> Arc<Code> {
        Arc::new(Code { program, settings })
    }

    pub(crate) fn settings(&self) -> &Settings {
        &self.settings
    }

    pub(crate) fn report(&self) -> Report {
        Report::default()
    }

    /// Shows a function at one stage, using what this code's runs have profiled so far.
    pub(crate) fn listing(
        &self,
        _function: FunctionId,
        _stage: Stage,
        _target: Target,
    ) -> Result<Vec<ListingLine>, String> {
        Err("this engine has no such stage".into())
    }
}

impl Executor for Code {
    fn program(&self) -> &Arc<Program> {
        &self.program
    }

    fn execute(
        &self,
        context: &mut Context,
        function: FunctionId,
        closure: &Value,
        arguments: &[Value],
        results: &mut [Value],
    ) -> Result<(), Trap> {
        reference::Interpreter::new(context, function, closure, arguments)?.run(context, results)
    }
}
