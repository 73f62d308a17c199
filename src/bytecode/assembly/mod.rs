//! Assembly text (`.wfa`): bytecode that people can write and read.
//!
//! Instructions are read and written by the kinds of their operands, as the opcode table gives
//! them, so a new opcode needs nothing here.

mod assembler;
mod body;
mod disassembler;
mod names;
#[cfg(test)]
mod tests;
mod tokens;

use std::collections::BTreeMap;

pub(crate) use disassembler::disassemble;
#[cfg_attr(not(feature = "cli"), allow(unused_imports))]
pub(crate) use disassembler::{Disassembler, disassemble_with_source};

use super::{Bytecode, InstructionShape, Signature};
use crate::text::{Diagnostics, SourceText};

/// What the host provides. Assembly text may use these without declaring them.
#[derive(Clone, Debug, Default)]
pub(crate) struct HostNames {
    pub(crate) functions: BTreeMap<String, Signature>,
    pub(crate) instructions: BTreeMap<String, InstructionShape>,
}

/// Reads assembly text. `name` is the file name that messages and positions show.
pub(crate) fn assemble(name: &str, source: &[u8], host: &HostNames) -> Result<Bytecode, Diagnostics> {
    assembler::assemble(&SourceText::read(name, source)?, host)
}

/// The words that start a declaration, at the top level or in a function.
const MODULE_DIRECTIVES: [&str; 7] = ["func", "extern", "global", "import", "instruction", "entry", "no_entry"];
const BODY_DIRECTIVES: [&str; 4] = ["local", "capture", "table", "end"];
/// These came after the first release, so a host's instruction may have the same name, and then keeps it.
const LATER_BODY_DIRECTIVES: [&str; 4] = ["scoped", "scope.open", "scope.close", "metadata"];

/// The function that runs the program, unless the text says otherwise.
const DEFAULT_ENTRY: &str = "main";
