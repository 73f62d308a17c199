//! `string.pack`, `string.unpack` and `string.packsize`.
//!
//! [`Items`] reads a format, and each [`Item`] writes or reads its own bytes. The native sizes are those of a 64-bit
//! Unix on every host, so that a script gives the same bytes wherever the byte order is the same.

mod item;
mod items;
#[cfg(test)]
mod tests;

use super::misuse::Misuse;
pub(crate) use item::{Item, Kind, Unpacked};
pub(crate) use items::Items;

/// The most that `packsize` reports.
const MAX_SIZE: usize = i32::MAX as usize;

/// `string.packsize`.
pub(crate) fn packed_size(format: &[u8]) -> Result<usize, Misuse> {
    let mut items = Items::new(format, 0);
    while let Some(item) = items.next() {
        if let Kind::CountedText | Kind::TerminatedText = item?.kind {
            return Err(Misuse::argument(1, "variable-length format"));
        }
        if items.offset() > MAX_SIZE {
            return Err(Misuse::argument(1, "format result too large"));
        }
    }
    Ok(items.offset())
}

/// `string.unpack`: the values in some data, one after another.
pub(crate) struct Unpacker<'a> {
    items: Items<'a>,
    data: &'a [u8],
}

impl<'a> Unpacker<'a> {
    /// `start` is an offset from 0.
    pub(crate) fn new(format: &'a [u8], data: &'a [u8], start: usize) -> Result<Unpacker<'a>, Misuse> {
        if start > data.len() {
            return Err(Misuse::argument(3, "initial position out of string"));
        }
        Ok(Unpacker { items: Items::new(format, start), data })
    }

    /// The offset of the first byte not yet read. Lua returns one more than this after the values.
    pub(crate) fn offset(&self) -> usize {
        self.items.offset()
    }

    /// The next value, or `None` at the format's end.
    #[inline]
    pub(crate) fn next_value(&mut self) -> Result<Option<Unpacked<'a>>, Misuse> {
        loop {
            let rest = self.data.get(self.offset()..).unwrap_or_default();
            let Some(item) = self.items.next().transpose()? else { return Ok(None) };
            let Some(value) = item.read(rest)? else { continue };
            if let Unpacked::Text(text) = value {
                self.items.pass_text(item, text);
            }
            return Ok(Some(value));
        }
    }
}
