//! Weft is a bytecode virtual machine to embed: verified code, hard limits, and a JIT.
//!
//! For the simple case there is one line:
//!
//! ```
//! assert_eq!(weft::eval::<i64>("6 * 7").unwrap(), 42);
//! ```
//!
//! For all else, a [`Linker`] holds what the host offers, a [`Module`] is a verified program, and
//! an [`Instance`] is one running copy of it, with its own globals, heap and limits:
//!
//! ```
//! use std::time::Duration;
//! use weft::{Caller, Engine, Linker, TrapKind};
//!
//! const SCRIPT: &str = r#"
//!     func total(prices) {
//!         sum := 0
//!         for _, price := range prices { sum += price }
//!         log("added " + string(len(prices)) + " prices")
//!         return sum, sum > 100
//!     }
//!     func spin() { for {} }
//! "#;
//!
//! fn main() -> weft::Result<()> {
//!     // A guest reaches only what its linker gives it. Here each instance has a log.
//!     let mut linker = Linker::with_library(&Engine::default());
//!     linker.func("log", |mut caller: Caller<Vec<String>>, line: String| caller.data_mut().push(line));
//!
//!     // A module is compiled once, and shared by any number of instances on any threads.
//!     let module = linker.compile("shop.weft", SCRIPT)?;
//!     let mut instance = linker.instantiate(&module, Vec::new())?;
//!     instance.set_max_memory(16 << 20);
//!     instance.set_timeout(Duration::from_secs(5));
//!     instance.set_fuel(1_000_000);
//!
//!     let (sum, ships_free): (i64, bool) = instance.call("total", vec![70, 45])?;
//!     assert_eq!((sum, ships_free), (115, true));
//!     assert_eq!(instance.data(), &["added 2 prices"]);
//!
//!     // A limit is an error like any other, and the instance can be used again.
//!     let error = instance.call::<()>("spin", ()).unwrap_err();
//!     assert_eq!(error.trap_kind(), Some(TrapKind::OutOfFuel));
//!     Ok(())
//! }
//! ```
//!
//! # Where to look
//!
//! | to | use |
//! |---|---|
//! | call the guest, and use its globals and values | [`Store`], [`Func`], [`FromValue`], [`IntoValue`] |
//! | evaluate one rule over changing variables | [`Linker::compile_expression`], [`Global`] |
//! | offer functions and instructions | [`IntoHostFunc`], [`Package`], [`Linker::instruction`], [`library`] |
//! | offer objects, or lend data for a call | [`HostType`], [`Store::lend`] |
//! | set limits and streams | [`Instance`] |
//! | pause, resume or await a call | [`Instance::start`], [`Instance::call_async`], [`Wait`] |
//! | report a failure | [`Error`] |
//! | compile a language of your own | [`bytecode`] |
//!
//! # Features
//!
//! All are on by default. With none, Weft is an interpreter in pure Rust for any 64-bit target.
//!
//! | feature | adds |
//! |---|---|
//! | `jit` | native code through Cranelift |
//! | `serde` | `Serde`, which passes any serde type to or from a guest |
//! | `lua` | a compiler and library for Lua 5.4 |
//! | `dialects` | compilers for other machines' programs |
//! | `diff` | comparing the engines, and generating programs to compare them on |
//! | `cli` | the `weft` command |

// A part of the runtime or the engines may serve only the JIT, or only the command. The full build
// is the one that shows what nothing uses.
#![cfg_attr(not(all(feature = "jit", feature = "cli")), allow(unused))]

mod api;
pub mod bytecode;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
#[cfg(feature = "dialects")]
pub mod dialect;
#[cfg(feature = "diff")]
pub mod diff;
mod engine;
pub mod library;
#[cfg(feature = "lua")]
pub mod lua;
mod runtime;
pub mod script;
mod text;
mod verify;

pub use api::*;
pub use bytecode::{TrapKind, Type};
pub use engine::EngineKind;
pub use script::embed::eval;
pub use text::{Diagnostic, Diagnostics};

/// Makes the manual's examples run as tests.
#[cfg(all(doctest, feature = "serde"))]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/embedding.md")]
#[doc = include_str!("../docs/limits.md")]
#[doc = include_str!("../docs/tutorial.md")]
struct Manual;

#[cfg(all(doctest, feature = "dialects"))]
#[doc = include_str!("../docs/dialects.md")]
struct DialectManual;
