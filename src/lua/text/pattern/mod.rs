//! Lua's patterns, for `string.find`, `match`, `gmatch` and `gsub`.
//!
//! A pattern's text is compiled once into a [`Pattern`]: `parse` makes a list of items, and `optimize` works out
//! which of them need never be tried twice and where a match can start. A [`Matcher`] runs it over one subject.
//! All positions are offsets from 0.

mod byte_set;
mod captures;
mod matcher;
mod optimize;
mod parse;
mod plain;
mod scanner;
mod search;
#[cfg(test)]
mod tests;

use memchr::memmem::Finder;

use super::misuse::Misuse;
pub(crate) use captures::Capture;
pub(crate) use matcher::Matcher;
pub(crate) use plain::{find_plain, is_plain};
use scanner::Scanner;
pub(crate) use search::Cursor;

const MAX_CAPTURES: usize = 32;

/// Lua's matcher calls itself at each parenthesis and at each repetition that has a byte to take. It gives up with
/// "pattern too complex" rather than have this many such calls open.
const MAX_DEPTH: usize = 200;

/// What a `^` at the start of a pattern means.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Caret {
    Anchor,
    /// An ordinary byte, as in `gmatch`.
    Literal,
}

/// A compiled pattern.
#[derive(Debug)]
pub(crate) struct Pattern {
    items: Box<[Item]>,
    /// The sets that the items name by index.
    scanners: Box<[Scanner]>,
    /// The bytes of all the `Item::Literal`s.
    literals: Box<[u8]>,
    captures: Box<[CaptureKind]>,
    start: Start,
    /// Where the repetition that opens the pattern stops, if a failed attempt rules out every start before that.
    leading_run: Option<SetId>,
    /// What `Item::Malformed` raises.
    flaw: Option<Misuse>,
}

impl Pattern {
    /// A bound on the memory that compiling takes for each byte of the text, beyond a kilobyte or so.
    pub(crate) const MEMORY_PER_BYTE: usize = 384;

    /// Fails only if `pay` does. Lua reports a malformed pattern when a match gets as far as the flaw, and not before.
    pub(crate) fn compile<E>(
        text: &[u8],
        caret: Caret,
        pay: &mut impl FnMut(u64) -> Result<(), E>,
    ) -> Result<Pattern, E> {
        optimize::optimize(parse::parse(text, caret, pay)?, pay)
    }
}

/// An index into `Pattern::scanners`.
type SetId = u32;

/// One step of a match.
///
/// A repetition holds the bytes at which it must `stop`, since that is what it searches for. Its `next` holds the
/// bytes at which the rest of the pattern is worth trying.
#[derive(Clone, Copy, Debug)]
enum Item {
    Byte(u8),
    Literal {
        start: u32,
        len: u32,
    },
    OneOf(SetId),
    /// `?`, where giving the byte back could not help.
    Skip(SetId),
    /// `?`.
    Optional(SetId),
    /// `*`, `+` or `-`, where only the longest run can lead to a match.
    Run {
        stop: SetId,
        least: u8,
    },
    /// `*` or `+`.
    Longest {
        stop: SetId,
        next: SetId,
        least: u8,
    },
    /// `-`. Its `next` includes its `stop`.
    Shortest {
        stop: SetId,
        next: SetId,
    },
    /// Notes the position. Capture `n` starts at mark `2 * n` and ends at the mark after.
    Mark(u8),
    /// Counts towards `MAX_DEPTH`, and matches nothing.
    Deepen,
    /// `%1` to `%9`, with captures numbered from 0.
    SameAs(u8),
    /// `%b`.
    Balanced {
        open: u8,
        close: u8,
    },
    /// `%f`.
    Frontier(SetId),
    /// `$`.
    End,
    Malformed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum CaptureKind {
    Text,
    Position,
    /// Never closed, which is an error only for whoever asks for its value.
    Unfinished,
}

/// Where a search makes its attempts.
#[derive(Debug)]
enum Start {
    /// Only where it begins.
    Anchored,
    Anywhere,
    /// At these bytes, and at the subject's end.
    OneOf(SetId),
    Prefix(Box<Finder<'static>>),
}
