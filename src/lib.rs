//! Weft, a verified bytecode virtual machine with hard limits and a JIT.

pub mod bytecode;
mod engine;
mod runtime;
pub mod script;
mod text;
mod verify;

pub use text::{Diagnostic, Diagnostics};
