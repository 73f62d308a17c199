//! Library functions that work on the runtime's own values, as Weft's built-in ones do.
//!
//! An ordinary [host function](crate::IntoHostFunc) copies text and holds objects by handle. A *native* copies
//! nothing. In exchange, its values cannot outlive the call, which the lifetime `'s` sees to.
//!
#![doc = include_str!("../../../docs/natives.md")]

mod buffer;
mod frames;
mod function;
mod scope;
mod trap;
mod value;

pub use buffer::{Buffer, StringWriter};
pub use frames::Place;
pub use function::Step;
pub use scope::Scope;
pub use trap::{Result, Trap};
pub use value::Value;

/// Ties a type to one [`Scope`], and so to one instance and one thread. The lifetime can neither grow nor shrink.
type Brand<'s> = std::marker::PhantomData<*mut &'s ()>;
