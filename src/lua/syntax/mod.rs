//! Reads Lua 5.4 source into a tree in which every name and every jump is already resolved.
//!
//! There is one pass, and it stops at the first error. It makes its checks at the same tokens as the reference
//! implementation, because programs can see the message and the line that `load` gives them.

#![forbid(unsafe_code)]

pub(crate) mod ast;
mod error;
mod folding;
mod lexer;
mod parser;
mod source;
#[cfg(test)]
mod tests;
mod token;

use super::numeral;
pub(crate) use error::SyntaxError;
pub(crate) use parser::parse;
pub(crate) use source::{LineIndex, Span, skip_file_prefix};
