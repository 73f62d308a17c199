//! Reads the options of a format, and works out the padding that aligns each.

use super::super::misuse::{Blame, Misuse};
use super::MAX_SIZE;
use super::item::{Item, Kind, MAX_INT_SIZE};

/// What a `!` with no number asks for.
const NATIVE_ALIGNMENT: usize = 8;

const IS_NATIVE_LITTLE: bool = cfg!(target_endian = "little");

/// The items of a format, in order. An error is the last of them.
///
/// Padding depends on how many bytes came before, so each text that is written must be reported with `pass_text`.
#[derive(Clone, Debug)]
pub(crate) struct Items<'a> {
    rest: &'a [u8],
    offset: usize,
    is_little_endian: bool,
    max_alignment: usize,
}

/// What one option of a format says.
enum Directive {
    Field(Kind, usize),
    /// `X`.
    AlignAsNext,
    /// A space, or a change of byte order or alignment.
    Setting,
}

impl<'a> Items<'a> {
    /// `offset` is where in the data the first item goes.
    pub(crate) fn new(format: &'a [u8], offset: usize) -> Items<'a> {
        Items { rest: format, offset, is_little_endian: IS_NATIVE_LITTLE, max_alignment: 1 }
    }

    /// Where the items so far end.
    pub(crate) fn offset(&self) -> usize {
        self.offset
    }

    /// Moves past the part of the latest item whose length the format does not give.
    pub(crate) fn pass_text(&mut self, item: Item, text: &[u8]) {
        self.offset = self.offset.saturating_add(item.variable_len(text));
    }

    #[inline]
    fn item(&mut self) -> Result<Option<Item>, Misuse> {
        let (kind, size, alignment) = loop {
            match self.directive()? {
                None => return Ok(None),
                Some(Directive::Setting) => {}
                Some(Directive::Field(Kind::FixedText, size)) => break (Kind::FixedText, size, 1),
                Some(Directive::Field(kind, size)) => break (kind, size, size),
                Some(Directive::AlignAsNext) => match self.directive()? {
                    Some(Directive::Field(kind, size @ 1..)) if kind != Kind::FixedText => {
                        break (Kind::Blank, 0, size);
                    }
                    _ => return Err(Misuse::argument(1, "invalid next option for option 'X'")),
                },
            }
        };
        let alignment = alignment.min(self.max_alignment).max(1);
        if !alignment.is_power_of_two() {
            return Err(Misuse::argument(1, "format asks for alignment not power of 2"));
        }
        let padding = self.offset.wrapping_neg() & (alignment - 1);
        self.offset = self.offset.saturating_add(padding + size);
        Ok(Some(Item { kind, padding, size, is_little_endian: self.is_little_endian }))
    }

    #[inline]
    fn directive(&mut self) -> Result<Option<Directive>, Misuse> {
        // Lua reads the format as a C string, so a zero ends it.
        let [letter @ 1..=255, ref rest @ ..] = *self.rest else { return Ok(None) };
        self.rest = rest;
        let int = if letter.is_ascii_lowercase() { Kind::Signed } else { Kind::Unsigned };
        Ok(Some(match letter {
            b'b' | b'B' => Directive::Field(int, 1),
            b'h' | b'H' => Directive::Field(int, 2),
            b'i' | b'I' => Directive::Field(int, self.int_size(4)?),
            b'l' | b'L' | b'j' | b'J' | b'T' => Directive::Field(int, 8),
            b'f' => Directive::Field(Kind::Float, 4),
            b'd' | b'n' => Directive::Field(Kind::Float, 8),
            b's' => Directive::Field(Kind::CountedText, self.int_size(8)?),
            b'z' => Directive::Field(Kind::TerminatedText, 0),
            b'c' => match self.number() {
                Some(size) => Directive::Field(Kind::FixedText, size),
                None => return Err(Misuse::plain("missing size for format option 'c'")),
            },
            b'x' => Directive::Field(Kind::Blank, 1),
            b'X' => Directive::AlignAsNext,
            b' ' => Directive::Setting,
            b'<' | b'>' | b'=' => {
                self.is_little_endian = if letter == b'=' { IS_NATIVE_LITTLE } else { letter == b'<' };
                Directive::Setting
            }
            b'!' => {
                self.max_alignment = self.int_size(NATIVE_ALIGNMENT)?;
                Directive::Setting
            }
            _ => return Err(Misuse::quoting(Blame::Nobody, "invalid format option '", &[letter], "'")),
        }))
    }

    /// Stops where another digit might overflow, which leaves that digit to be refused as an option.
    fn number(&mut self) -> Option<usize> {
        let mut number = None;
        while let [digit @ b'0'..=b'9', rest @ ..] = self.rest
            && let so_far = number.unwrap_or(0)
            && so_far <= (MAX_SIZE - 9) / 10
        {
            (number, self.rest) = (Some(10 * so_far + usize::from(digit - b'0')), rest);
        }
        number
    }

    fn int_size(&mut self, default: usize) -> Result<usize, Misuse> {
        match self.number().unwrap_or(default) {
            size @ 1..=MAX_INT_SIZE => Ok(size),
            size => Err(Misuse::plain(format!("integral size ({size}) out of limits [1,{MAX_INT_SIZE}]"))),
        }
    }
}

impl Iterator for Items<'_> {
    type Item = Result<Item, Misuse>;

    #[inline]
    fn next(&mut self) -> Option<Result<Item, Misuse>> {
        self.item().inspect_err(|_| self.rest = &[]).transpose()
    }
}
