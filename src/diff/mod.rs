//! Checks that the engines agree: on a program of yours, or on generated ones.
//!
//! A [`Comparison`] runs a module on every engine, unmetered, metered, and with too little fuel. It
//! compares the results, output, globals, host calls, traps and fuel with the reference
//! interpreter's, and looks for leaks. The author of a compiler can put it in their own tests:
//!
//! ```
//! use weft::bytecode::{FunctionBuilder, ModuleBuilder, Op, Signature};
//! use weft::diff::Comparison;
//! use weft::{Engine, Linker, Module};
//!
//! let mut main = FunctionBuilder::new(Signature::dynamic(0, 1));
//! main.emit_all([Op::Int(i64::MIN), Op::Int(-1), Op::Div, Op::Return]);
//! let mut builder = ModuleBuilder::new();
//! let entry = builder.function("main", main);
//! builder.set_entry(entry);
//!
//! let linker: Linker = Linker::with_library(&Engine::default());
//! let module = Module::new(linker.engine(), builder.finish())?;
//! let verdict = Comparison::new(&linker, &module, ()).run()?;
//! assert_eq!(verdict.difference, None);
//! # Ok::<(), weft::Error>(())
//! ```
//!
//! A [`Case`] is a generated program, and [`shrink`] makes a failing program small.

#![forbid(unsafe_code)]

mod case;
mod chains;
mod comparison;
#[cfg(feature = "dialects")]
mod dialects;
mod difference;
mod edit;
mod generate;
mod grammar;
mod hosts;
mod journal;
mod mutate;
mod plan;
mod probes;
mod random;
mod referee;
mod run;
mod script;
mod shrink;
mod snapshot;
mod summary;
mod tidy;
mod twins;

pub use case::{Case, Origin};
pub use comparison::Comparison;
#[cfg(feature = "dialects")]
pub use dialects::DialectCase;
pub use difference::{Aspect, Difference, Verdict};
pub use shrink::shrink;
#[cfg(feature = "cli")]
pub(crate) use shrink::shrink_bytecode;
pub use summary::Summary;
