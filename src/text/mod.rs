//! What all text formats share: reading a file, pointing at a place in it, and showing that safely.

#![forbid(unsafe_code)]

mod decode;
mod diagnostic;
mod escape;
mod literal;
mod source;
mod suggest;
#[cfg(test)]
mod tests;

#[cfg(any(feature = "cli", feature = "dialects"))]
pub(crate) use decode::MAX_SOURCE_BYTES;
pub(crate) use decode::{decode, lookalike};
pub use diagnostic::{Diagnostic, Diagnostics};
pub(crate) use escape::{escape, quote, shorten};
pub(crate) use literal::{BadEscape, parse_unsigned, scan_quoted, unescape};
pub(crate) use source::SourceText;
pub(crate) use suggest::{did_you_mean, did_you_mean_briefly};
