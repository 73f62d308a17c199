//! Stack bytecode: the opcode table, modules, and the builder that makes them.
//!
//! Nothing here is trusted. A [`Bytecode`] may be malformed in any way, and only the
//! verifier turns it into something that an engine accepts.

#![forbid(unsafe_code)]

#[cfg(test)]
mod arbitrary;
pub(crate) mod assembly;
mod builder;
pub(crate) mod effects;
pub(crate) mod file;
pub(crate) mod limits;
mod module;
#[cfg(test)]
mod observed_effects;
mod opcodes;
mod operands;
#[cfg(test)]
mod reference_page;
mod trap_kind;
mod types;
mod typing;

pub use builder::{FunctionBuilder, ModuleBuilder};
pub use module::{Bytecode, InstructionShape, Position, Signature};
pub(crate) use module::{Custom, Fitting, Function, Import, ImportKind, JumpTable, Source, VariableName};
pub use opcodes::Op;
pub(crate) use opcodes::{Fallback, Opcode, non_primitive, primitive};
pub(crate) use operands::OperandKind;
pub use operands::{CustomId, FunctionId, GlobalId, ImportId, Label, LayoutId, Local, SourceId, StringId, TableId};
pub use trap_kind::TrapKind;
pub use types::Type;
pub(crate) use types::{Tag, TypeSet};

#[cfg(doctest)]
#[doc = include_str!("../../docs/bytecode.md")]
struct ManualPage;
