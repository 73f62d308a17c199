//! Weft, a verified bytecode virtual machine with hard limits and a JIT.

mod api;
pub mod bytecode;
mod engine;
pub mod library;
mod runtime;
pub mod script;
mod text;
mod verify;

pub use api::*;
pub use bytecode::{TrapKind, Type};
pub use engine::EngineKind;
pub use text::{Diagnostic, Diagnostics};
