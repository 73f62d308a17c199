//! Writes and reads the bytes of one item.

use super::super::misuse::{Blame, Misuse};

pub(super) const MAX_INT_SIZE: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Signed,
    Unsigned,
    Float,
    /// `c`.
    FixedText,
    /// `s`.
    CountedText,
    /// `z`.
    TerminatedText,
    /// `x` or `X`, which stand for no value.
    Blank,
}

/// One field of packed data. Each writer is for the kinds that its name says, and writes the padding too.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Item {
    pub(crate) kind: Kind,
    /// How many zeros come first, to align the rest.
    pub(super) padding: usize,
    /// The bytes that the format itself accounts for. In a counted text they hold the length.
    pub(super) size: usize,
    pub(super) is_little_endian: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Unpacked<'a> {
    Int(i64),
    Float(f64),
    Text(&'a [u8]),
}

impl Item {
    /// How many bytes the item takes with this text, or with an empty one if it holds none.
    ///
    /// That is at most 31 more than the text, except that `c` can ask for up to 2 GiB.
    pub(crate) fn packed_len(self, text: &[u8]) -> usize {
        (self.padding + self.size).saturating_add(self.variable_len(text))
    }

    pub(super) fn variable_len(self, text: &[u8]) -> usize {
        match self.kind {
            Kind::CountedText => text.len(),
            Kind::TerminatedText => text.len() + 1,
            _ => 0,
        }
    }

    pub(crate) fn write_blank(self, out: &mut Vec<u8>) {
        out.resize(out.len() + self.padding + self.size, 0);
    }

    #[inline]
    pub(crate) fn write_int(self, out: &mut Vec<u8>, number: i64) -> Result<(), Misuse> {
        let bits = self.widen(number);
        if self.size < size_of::<i64>() && self.extend(bits) != bits {
            let message = if self.kind == Kind::Signed { "integer overflow" } else { "unsigned overflow" };
            return Err(Misuse::new(Blame::Given, message));
        }
        self.write_bits(out, bits);
        Ok(())
    }

    #[inline]
    pub(crate) fn write_float(self, out: &mut Vec<u8>, number: f64) {
        self.write_bits(out, if self.size == 4 { (number as f32).to_bits().into() } else { number.to_bits().into() });
    }

    pub(crate) fn write_text(self, out: &mut Vec<u8>, text: &[u8]) -> Result<(), Misuse> {
        let refuse = |message| Err(Misuse::new(Blame::Given, message));
        let (len, end) = (text.len() as u128, out.len() + self.packed_len(text));
        match self.kind {
            Kind::FixedText if text.len() > self.size => return refuse("string longer than given size"),
            Kind::TerminatedText if memchr::memchr(0, text).is_some() => return refuse("string contains zeros"),
            Kind::CountedText if self.extend(len) != len => return refuse("string length does not fit in given size"),
            Kind::CountedText => self.write_bits(out, len),
            _ => {}
        }
        out.extend_from_slice(text);
        out.resize(end, 0);
        Ok(())
    }

    /// Reads the item from data that begins with its padding.
    #[inline]
    pub(crate) fn read(self, data: &[u8]) -> Result<Option<Unpacked<'_>>, Misuse> {
        let too_short = || Misuse::argument(2, "data string too short");
        let split = data.get(self.padding..).and_then(|data| data.split_at_checked(self.size));
        let (field, rest) = split.ok_or_else(too_short)?;
        Ok(Some(match self.kind {
            Kind::Blank => return Ok(None),
            Kind::Signed | Kind::Unsigned => Unpacked::Int(self.read_int(field)?),
            Kind::Float if self.size == 4 => Unpacked::Float(f32::from_bits(self.read_bits(field) as u32).into()),
            Kind::Float => Unpacked::Float(f64::from_bits(self.read_bits(field) as u64)),
            Kind::FixedText => Unpacked::Text(field),
            Kind::CountedText => {
                let len = usize::try_from(self.read_int(field)?).ok();
                Unpacked::Text(len.and_then(|len| rest.get(..len)).ok_or_else(too_short)?)
            }
            Kind::TerminatedText => match memchr::memchr(0, rest) {
                Some(len) => Unpacked::Text(&rest[..len]),
                None => return Err(Misuse::argument(2, "unfinished string for format 'z'")),
            },
        }))
    }

    #[inline]
    fn read_int(self, field: &[u8]) -> Result<i64, Misuse> {
        let bits = self.extend(self.read_bits(field));
        if self.widen(bits as i64) != bits {
            return Err(Misuse::plain(format!("{}-byte integer does not fit into Lua Integer", self.size)));
        }
        Ok(bits as i64)
    }

    /// A Lua integer as the widest field. To an unsigned field, a negative number is a large one.
    fn widen(self, number: i64) -> u128 {
        if self.kind == Kind::Signed { i128::from(number) as u128 } else { u128::from(number as u64) }
    }

    /// Keeps the bytes that fit in the field, and fills the others with its sign or with zeros.
    fn extend(self, bits: u128) -> u128 {
        let unused = 8 * (MAX_INT_SIZE - self.size);
        if self.kind == Kind::Signed { ((bits << unused) as i128 >> unused) as u128 } else { bits << unused >> unused }
    }

    #[inline]
    fn write_bits(self, out: &mut Vec<u8>, bits: u128) {
        out.resize(out.len() + self.padding, 0);
        if self.is_little_endian {
            out.extend_from_slice(&bits.to_le_bytes()[..self.size]);
        } else {
            out.extend_from_slice(&bits.to_be_bytes()[MAX_INT_SIZE - self.size..]);
        }
    }

    #[inline]
    fn read_bits(self, field: &[u8]) -> u128 {
        let append = |bits: u128, &byte: &u8| bits << 8 | u128::from(byte);
        if self.is_little_endian { field.iter().rfold(0, append) } else { field.iter().fold(0, append) }
    }
}
