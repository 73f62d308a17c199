//! Reads the captures of a match, and fills them into a replacement string.
//!
//! These functions are for use after a search that found a match, and before the next search.

use super::super::format::Decimal;
use super::super::misuse::{Failure, Misuse};
use super::{CaptureKind, Matcher};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Capture<'a> {
    Text(&'a [u8]),
    /// What `()` gives. Unlike the other positions here it counts from 1, ready for Lua.
    Position(usize),
}

impl<'a> Matcher<'a> {
    /// How many captures the pattern has, which is how many `string.find` returns.
    #[inline]
    pub(crate) fn capture_count(&self) -> usize {
        self.pattern.captures.len()
    }

    /// The capture with this index, from 0. In a pattern that has none, the whole match stands in for the first.
    #[inline]
    pub(crate) fn capture(&self, index: usize) -> Result<Capture<'a>, Misuse> {
        match self.pattern.captures.get(index) {
            Some(CaptureKind::Text) => Ok(Capture::Text(self.subject.get(self.span(index)).unwrap_or_default())),
            Some(CaptureKind::Position) => Ok(Capture::Position(self.marks[2 * index] + 1)),
            Some(CaptureKind::Unfinished) => Err(Misuse::plain("unfinished capture")),
            None if index == 0 => Ok(Capture::Text(&self.subject[self.matched.clone()])),
            None => Err(Misuse::plain(format!("invalid capture index %{}", index + 1))),
        }
    }

    /// What `match` and `gmatch` return, and `gsub` passes to a function: the captures, or else the whole match.
    #[inline]
    pub(crate) fn results(&self) -> impl ExactSizeIterator<Item = Result<Capture<'a>, Misuse>> {
        (0..self.capture_count().max(1)).map(|index| self.capture(index))
    }

    /// Hands `emit` the pieces of `replacement`, with `%0` to `%9` and `%%` filled in.
    ///
    /// The result can be far longer than subject and replacement together, so `emit` is the place to pay for time
    /// and memory. It is called at least once for each `%`, even if there is nothing to add.
    #[inline]
    pub(crate) fn expand<E>(
        &self,
        mut replacement: &[u8],
        emit: &mut impl FnMut(&[u8]) -> Result<(), E>,
    ) -> Result<(), Failure<E>> {
        let mut emit = |piece: &[u8]| emit(piece).map_err(Failure::Stopped);
        while let Some(escape) = replacement.iter().position(|&byte| byte == b'%') {
            if escape > 0 {
                emit(&replacement[..escape])?;
            }
            match replacement.get(escape + 1) {
                Some(b'%') => emit(b"%")?,
                Some(b'0') => emit(&self.subject[self.matched.clone()])?,
                Some(digit @ b'1'..=b'9') => match self.capture(usize::from(digit - b'1'))? {
                    Capture::Text(text) => emit(text)?,
                    Capture::Position(position) => emit(&Decimal::unsigned(position as u64))?,
                },
                _ => return Err(Misuse::plain("invalid use of '%' in replacement string").into()),
            }
            replacement = &replacement[escape + 2..];
        }
        if replacement.is_empty() { Ok(()) } else { emit(replacement) }
    }
}
