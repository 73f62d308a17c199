//! The loops that pass over many bytes of a subject, each paying as it goes.

use std::ops::Range;

use memchr::memmem::Finder;

use super::super::tab::{Tab, WINDOW};
use super::byte_set::ByteSet;

/// Within this many bytes, a plain loop is done before a vector search has started.
const NEAR: usize = 16;

/// A set of bytes, with the quickest way to find one of them.
#[derive(Debug)]
pub(super) struct Scanner {
    set: ByteSet,
    members: Members,
}

#[derive(Clone, Copy, Debug)]
enum Members {
    None,
    One(u8),
    Two(u8, u8),
    Three(u8, u8, u8),
    Many,
}

impl Scanner {
    pub(super) fn new(set: ByteSet) -> Scanner {
        let mut members = set.members();
        let members = match [(); 4].map(|()| members.next()) {
            [None, ..] => Members::None,
            [Some(a), None, ..] => Members::One(a),
            [Some(a), Some(b), None, _] => Members::Two(a, b),
            [Some(a), Some(b), Some(c), None] => Members::Three(a, b, c),
            _ => Members::Many,
        };
        Scanner { set, members }
    }

    /// A scanner that makes no use of vector searches.
    pub(super) const fn of_many(set: ByteSet) -> Scanner {
        Scanner { set, members: Members::Many }
    }

    #[inline(always)]
    pub(super) fn contains(&self, byte: u8) -> bool {
        self.set.contains(byte)
    }

    /// Whether the subject has a byte at `at`, and that is a member.
    #[inline(always)]
    pub(super) fn is_at(&self, subject: &[u8], at: usize) -> bool {
        subject.get(at).is_some_and(|&byte| self.contains(byte))
    }

    /// The position of the first member from `from` on, or else of the subject's end.
    #[inline(always)]
    pub(super) fn find<E>(
        &self,
        subject: &[u8],
        from: usize,
        tab: &mut Tab,
        pay: &mut impl FnMut(u64) -> Result<(), E>,
    ) -> Result<usize, E> {
        let (mut at, near) = (from, subject.len().min(from + NEAR));
        while at < near {
            if self.contains(subject[at]) {
                tab.add(at - from);
                return Ok(at);
            }
            at += 1;
        }
        tab.add(at - from);
        if at == subject.len() { Ok(at) } else { self.find_far(subject, at, tab, pay) }
    }

    #[inline(never)]
    fn find_far<E>(
        &self,
        subject: &[u8],
        mut at: usize,
        tab: &mut Tab,
        pay: &mut impl FnMut(u64) -> Result<(), E>,
    ) -> Result<usize, E> {
        for window in subject[at..].chunks(WINDOW) {
            let found = match self.members {
                Members::None => break,
                Members::One(a) => memchr::memchr(a, window),
                Members::Two(a, b) => memchr::memchr2(a, b, window),
                Members::Three(a, b, c) => memchr::memchr3(a, b, c, window),
                Members::Many => window.iter().position(|&byte| self.contains(byte)),
            };
            tab.charge(found.unwrap_or(window.len()), pay)?;
            if let Some(offset) = found {
                return Ok(at + offset);
            }
            at += window.len();
        }
        Ok(subject.len())
    }

    /// The position of the last member in `range`.
    pub(super) fn find_last<E>(
        &self,
        subject: &[u8],
        range: Range<usize>,
        tab: &mut Tab,
        pay: &mut impl FnMut(u64) -> Result<(), E>,
    ) -> Result<Option<usize>, E> {
        let mut start = range.end;
        for window in subject[range].rchunks(WINDOW) {
            start -= window.len();
            let found = match self.members {
                Members::One(a) if window.len() > NEAR => memchr::memrchr(a, window),
                _ => window.iter().rposition(|&byte| self.contains(byte)),
            };
            tab.charge(window.len() - found.unwrap_or(0), pay)?;
            if let Some(offset) = found {
                return Ok(Some(start + offset));
            }
        }
        Ok(None)
    }
}

/// The longest needle that is handed to a `Finder`, which cannot be interrupted. The rest is compared afterwards.
pub(super) const MAX_PREFIX: usize = 256;

/// The position of the finder's needle, from `at` on.
#[inline]
pub(super) fn find_prefix<E>(
    finder: &Finder,
    subject: &[u8],
    mut at: usize,
    tab: &mut Tab,
    pay: &mut impl FnMut(u64) -> Result<(), E>,
) -> Result<Option<usize>, E> {
    loop {
        // Windows overlap by the needle's length, so that none of its occurrences is cut.
        let end = subject.len().min(at + WINDOW + finder.needle().len());
        let found = finder.find(&subject[at..end]);
        tab.charge(found.map_or(end - at, |offset| offset + finder.needle().len()), pay)?;
        if found.is_some() || end == subject.len() {
            return Ok(found.map(|offset| at + offset));
        }
        at += WINDOW;
    }
}

/// Whether `wanted` stands in the subject at `at`.
#[inline(always)]
pub(super) fn stands_at<E>(
    wanted: &[u8],
    subject: &[u8],
    at: usize,
    tab: &mut Tab,
    pay: &mut impl FnMut(u64) -> Result<(), E>,
) -> Result<bool, E> {
    /// Small, so that an early difference is not charged as a long comparison.
    const PIECE: usize = 128;
    let Some(actual) = subject.get(at..at + wanted.len()) else { return Ok(false) };
    if wanted.len() <= NEAR {
        return Ok(wanted.iter().zip(actual).all(|(a, b)| a == b));
    }
    for (wanted, actual) in wanted.chunks(PIECE).zip(actual.chunks(PIECE)) {
        tab.charge(wanted.len(), pay)?;
        if wanted != actual {
            return Ok(false);
        }
    }
    Ok(true)
}

/// The position after the `close` that balances an `open` just before `at`.
pub(super) fn after_balanced<E>(
    [open, close]: [u8; 2],
    subject: &[u8],
    mut at: usize,
    tab: &mut Tab,
    pay: &mut impl FnMut(u64) -> Result<(), E>,
) -> Result<Option<usize>, E> {
    let mut depth: usize = 1;
    for window in subject[at..].chunks(WINDOW) {
        for (offset, &byte) in window.iter().enumerate() {
            // The closing byte is tested first, so that `%b""` ends at the second quote.
            if byte == close {
                depth -= 1;
                if depth == 0 {
                    tab.charge(offset, pay)?;
                    return Ok(Some(at + offset + 1));
                }
            } else if byte == open {
                depth += 1;
            }
        }
        tab.charge(window.len(), pay)?;
        at += window.len();
    }
    Ok(None)
}
