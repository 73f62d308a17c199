//! Places in the source: byte offsets, lines and columns.

use std::ops::Range;

use memchr::{memchr, memchr2};

pub(super) const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";

/// A range of bytes in the source that the parser was given.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Span {
    pub(crate) start: u32,
    pub(crate) end: u32,
}

impl Span {
    /// The parser refuses a source whose offsets would not fit.
    pub(super) fn new(start: usize, end: usize) -> Span {
        Span { start: start as u32, end: end as u32 }
    }

    pub(crate) fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}

/// Both count from 1. The column counts characters, and a byte that is not valid UTF-8 is one character.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Position {
    pub(crate) line: u32,
    pub(crate) column: u32,
}

/// Turns offsets into positions in logarithmic time, however long the lines are.
pub(crate) struct LineIndex {
    line_starts: Vec<u32>,
    /// The offsets of the bytes that continue a character, and so take no column.
    continuations: Vec<u32>,
}

impl LineIndex {
    pub(crate) fn new(source: &[u8]) -> LineIndex {
        let mut line_starts = vec![0];
        let mut offset = 0;
        while let Some(length) = memchr2(b'\n', b'\r', &source[offset..]) {
            offset += length + line_break_length(&source[offset + length..]);
            line_starts.push(offset as u32);
        }
        let mut continuations = Vec::new();
        if !source.is_ascii() {
            let mut start = 0;
            for chunk in source.utf8_chunks() {
                let bytes = chunk.valid().bytes().zip(start..);
                continuations.extend(bytes.filter(|(byte, _)| byte & 0xc0 == 0x80).map(|(_, at)| at as u32));
                start += chunk.valid().len() + chunk.invalid().len();
            }
        }
        LineIndex { line_starts, continuations }
    }

    pub(crate) fn position(&self, offset: u32) -> Position {
        let line = self.line_starts.partition_point(|&start| start <= offset);
        let characters_before = |offset: u32| offset - self.continuations.partition_point(|&at| at < offset) as u32;
        let column = characters_before(offset) - characters_before(self.line_starts[line - 1]) + 1;
        Position { line: line as u32, column }
    }
}

/// The length of the line break that `text` starts with, or 0. Either order of `\r` and `\n` makes one break.
pub(super) fn line_break_length(text: &[u8]) -> usize {
    match text {
        [b'\r', b'\n', ..] | [b'\n', b'\r', ..] => 2,
        [b'\r' | b'\n', ..] => 1,
        _ => 0,
    }
}

/// Drops what a file, unlike a string, may start with: a byte order mark, and then a line such as `#!/bin/lua`.
/// That line's break stays, so the lines after it keep their numbers.
pub(crate) fn skip_file_prefix(file: &[u8]) -> &[u8] {
    let text = file.strip_prefix(BYTE_ORDER_MARK).unwrap_or(file);
    if text.starts_with(b"#") { &text[memchr(b'\n', text).unwrap_or(text.len())..] } else { text }
}
