//! A decoded source file, which turns byte offsets into lines and columns.

use std::borrow::Cow;
use std::ops::Range;

use super::{Diagnostic, Diagnostics, decode, escape, lookalike};

/// Characters are counted ahead for blocks of this many bytes, so a column is cheap on any line.
const BLOCK: usize = 64;

pub(crate) struct SourceText<'a> {
    name: &'a str,
    text: Cow<'a, str>,
    line_starts: Vec<u32>,
    /// The number of characters before each block. Empty if all are ASCII.
    characters_before: Vec<u32>,
}

fn count_characters(bytes: &[u8]) -> u32 {
    bytes.iter().filter(|&&byte| byte & 0xc0 != 0x80).count() as u32
}

impl<'a> SourceText<'a> {
    /// Reads a file's bytes through [`decode`].
    pub(crate) fn read(name: &'a str, bytes: &'a [u8]) -> Result<SourceText<'a>, Diagnostics> {
        let text: Cow<'a, str> = decode(name, bytes)?;
        let line_starts: Vec<u32> =
            std::iter::once(0).chain(text.match_indices('\n').map(|(end, _)| end as u32 + 1)).collect();
        let mut characters_before: Vec<u32> = Vec::new();
        if !text.is_ascii() {
            characters_before.push(0);
            for (index, block) in text.as_bytes().chunks(BLOCK).enumerate() {
                characters_before.push(characters_before[index] + count_characters(block));
            }
        }
        Ok(SourceText { name, text, line_starts, characters_before })
    }

    pub(crate) fn name(&self) -> &'a str {
        self.name
    }

    pub(crate) fn text(&self) -> &str {
        &self.text
    }

    fn characters_before(&self, offset: usize) -> u32 {
        match self.characters_before.get(offset / BLOCK) {
            Some(before) => before + count_characters(&self.text.as_bytes()[offset / BLOCK * BLOCK..offset]),
            None => offset as u32,
        }
    }

    /// The bytes of a line, counted from 1, without its end.
    fn line_range(&self, line: usize) -> Range<usize> {
        self.line_starts[line - 1] as usize
            ..self.line_starts.get(line).map_or(self.text.len(), |&next| next as usize - 1)
    }

    /// The line, column and width of a range of bytes, as far as it lies on its first line.
    pub(crate) fn locate(&self, span: Range<usize>) -> (u32, u32, u32) {
        let start: usize = span.start.min(self.text.len());
        let line: usize = self.line_starts.partition_point(|&line_start| line_start as usize <= start);
        let bounds: Range<usize> = self.line_range(line);
        let first: u32 = self.characters_before(start);
        let width: u32 = self.characters_before(span.end.clamp(start, bounds.end)) - first;
        (line as u32, first - self.characters_before(bounds.start) + 1, width)
    }

    /// A diagnostic about a range of bytes.
    pub(crate) fn error(&self, span: Range<usize>, message: impl AsRef<str>) -> Diagnostic {
        let (line, column, width) = self.locate(span);
        Diagnostic::new(message).on_line(self.name, &self.text[self.line_range(line as usize)], line, column, width)
    }

    /// A diagnostic about a character that the language has no use for. It names a [`lookalike`].
    pub(crate) fn unexpected_character(&self, offset: usize) -> Diagnostic {
        let character: char = self.text.get(offset..).and_then(|rest| rest.chars().next()).unwrap_or_default();
        let span: Range<usize> = offset..offset + character.len_utf8();
        match lookalike(character) {
            Some((what, help)) => self
                .error(span, format!("unexpected character: {what} (U+{:04X})", u32::from(character)))
                .with_help(help),
            None => self.error(span, format!("unexpected character `{}`", escape(&character.to_string()))),
        }
    }
}
