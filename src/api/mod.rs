//! What a host sees: engines, modules, linkers and instances, and the values that pass between.
//!
//! The runtime's own values, called `Raw` here, are counted pointers that belong to one instance
//! and one thread at a time. They never reach the host, which gets copies and checked handles.

mod arguments;
mod call;
mod convert;
mod debugger;
mod engine;
mod error;
mod globals;
mod handle;
mod host_func;
mod host_type;
mod instance;
mod linker;
mod lists;
mod loading;
mod method_help;
mod module;
pub mod native;
mod nesting;
mod pausing;
#[cfg(feature = "serde")]
mod serde;
mod stepping;
mod store;
mod streams;
mod value;

pub use arguments::Argument;
pub use convert::{Bytes, Fields, FromValue, IntoValue};
pub use debugger::Debugger;
pub use engine::{Config, Engine};
pub use error::{Error, ErrorKind, Frame, Location, Result};
pub use globals::{Global, GlobalName};
pub use handle::{Func, Object};
pub use host_func::{Caller, HostFunc, HostResult, IntoHostFunc};
pub use host_type::{HostType, Members};
pub use instance::{Instance, InterruptHandle, Stats};
pub use linker::{Linker, Package};
pub use lists::{FromValues, IntoValues, Variadic};
pub use loading::LoadedModule;
pub use module::Module;
pub use pausing::{Progress, Wait};
#[cfg(feature = "serde")]
pub use serde::Serde;
pub use stepping::{Breakpoint, Step, Stop};
#[cfg(feature = "cli")]
pub(crate) use stepping::{Breakpoints, Place, Target, Walk};
pub use store::Store;
pub use streams::Capture;
pub use value::Value;

use crate::runtime::Value as Raw;
