//! `string.format`, and the text that `tostring` gives a number.
//!
//! [`Pieces`] splits a format into literal text and conversions. For each conversion the caller fetches the next
//! argument, or raises `no value`, and hands it to the [`Spec`]'s writer. The output is that of glibc's `printf`.

mod decimal;
mod digits;
mod float;
mod quote;
mod spec;
#[cfg(test)]
mod tests;
mod write;

pub(crate) use decimal::{Decimal, write_int};
pub(crate) use float::write_float;
pub(crate) use quote::{quote_float, quote_int, quote_text, quoted_len};
pub(crate) use spec::{Piece, Pieces, Spec, Wants};
