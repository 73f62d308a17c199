//! Looks for the first match in a subject, and for one match after another.

use std::ops::Range;

use super::super::misuse::Failure;
use super::scanner::find_prefix;
use super::{Matcher, Start};

/// How far `gmatch` or `gsub` has got. It borrows nothing, so it can be kept while Lua code runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Cursor {
    pub(crate) at: usize,
    /// Whether a match ended at `at`.
    pub(crate) follows_match: bool,
}

impl Cursor {
    pub(crate) fn new(at: usize) -> Cursor {
        Cursor { at, follows_match: false }
    }
}

impl Matcher<'_> {
    /// The first match that starts at `from` or later. An anchored pattern is tried at `from` alone.
    #[inline]
    pub(crate) fn find<E>(
        &mut self,
        from: usize,
        pay: &mut impl FnMut(u64) -> Result<(), E>,
    ) -> Result<Option<Range<usize>>, Failure<E>> {
        Ok(self.search(Cursor::new(from), pay)?.then(|| self.matched.clone()))
    }

    /// The next match for `gmatch` or `gsub`, which moves the cursor to its end.
    ///
    /// An empty match where the last match ended does not count, and an anchored pattern matches at most once.
    #[inline]
    pub(crate) fn next_match<E>(
        &mut self,
        cursor: &mut Cursor,
        pay: &mut impl FnMut(u64) -> Result<(), E>,
    ) -> Result<Option<Range<usize>>, Failure<E>> {
        if cursor.follows_match && matches!(self.pattern.start, Start::Anchored) || !self.search(*cursor, pay)? {
            return Ok(None);
        }
        *cursor = Cursor { at: self.matched.end, follows_match: true };
        Ok(Some(self.matched.clone()))
    }

    fn search<E>(&mut self, from: Cursor, pay: &mut impl FnMut(u64) -> Result<(), E>) -> Result<bool, Failure<E>> {
        let (pattern, mut at) = (self.pattern, from.at);
        while at <= self.subject.len() {
            match &pattern.start {
                Start::Anchored | Start::Anywhere => {}
                Start::OneOf(set) => at = self.scan(*set, at, pay)?,
                Start::Prefix(finder) => {
                    match find_prefix(finder, self.subject, at, &mut self.tab, pay).map_err(Failure::Stopped)? {
                        Some(start) => at = start,
                        None => break,
                    }
                }
            }
            if self.attempt(at, pay)? {
                if !(from.follows_match && self.matched.end == from.at) {
                    return Ok(true);
                }
            } else if let Start::Anchored = pattern.start {
                break;
            } else if let Some(stop) = pattern.leading_run {
                at = self.scan(stop, at, pay)?;
            }
            at += 1;
        }
        Ok(false)
    }
}
