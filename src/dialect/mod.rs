//! Compilers for the programs of five other virtual machines.
//!
//! [`compile`] turns a file into ordinary bytecode, which runs once [`link`] has given a linker the
//! dialects' host functions. For more control, each dialect has the same four types: a [`Program`]
//! is parsed or built in code, a [`Host`] adds instructions to it, the two make a [`Loaded`]
//! program, and any number of [`Machine`]s run that.
//!
//! ```
//! use weft::dialect::{Host, Program, Value, Words};
//!
//! let program: Program<Words> = Program::parse("sum.words", "add halt")?;
//! let mut machine = program.load(&weft::Engine::default(), &Host::new())?.machine()?;
//! machine.state().push(40)?;
//! machine.state().push(2)?;
//! machine.run()?;
//! assert_eq!(machine.state().stack()?, [Value::Int(42)]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![forbid(unsafe_code)]

pub mod ego;
mod explain;
pub mod gbc;
mod host;
pub mod hyphae;
#[cfg(feature = "cli")]
pub(crate) mod inspect;
mod language;
mod lower;
mod machine;
mod printing;
mod program;
mod reader;
mod state;
mod support;
mod value;
pub mod vasm;
pub mod words;

pub use ego::Ego;
pub use explain::explain;
pub use gbc::Gbc;
pub use host::Host;
pub use hyphae::Hyphae;
pub use language::{Language, Options, compile, link, list};
pub use machine::{Loaded, Machine, Status};
pub use program::{Dialect, Program};
pub use state::State;
pub use value::{Native, Opaque, Value};
pub use vasm::Vasm;
pub use words::Words;
