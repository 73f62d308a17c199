//! Tries a pattern at one position.
//!
//! The matcher does not recurse. An item that could have matched differently leaves a choice on a stack, and a
//! failure goes back to the latest one. Marks need no undoing, because going forward again passes each of them again.

use std::ops::Range;

use smallvec::SmallVec;

use super::super::misuse::{Failure, Misuse};
use super::super::tab::Tab;
use super::scanner::{Scanner, after_balanced, stands_at};
use super::{Item, MAX_DEPTH, Pattern, SetId};

/// The work of running an item or going back to a choice, in bytes scanned.
const STEP_COST: usize = 4;

/// Patterns with more marks than this, or more open choices than the next, are rare enough to allocate.
const INLINE_MARKS: usize = 16;
const INLINE_CHOICES: usize = 8;

/// A pattern at work on one subject. It is cheap to make, and holds the captures of its latest match.
pub(crate) struct Matcher<'a> {
    pub(super) pattern: &'a Pattern,
    pub(super) subject: &'a [u8],
    pub(super) matched: Range<usize>,
    pub(super) marks: SmallVec<[usize; INLINE_MARKS]>,
    pub(super) tab: Tab,
    choices: SmallVec<[Choice; INLINE_CHOICES]>,
}

#[derive(Clone, Copy)]
struct Choice {
    /// The index of the item that made it.
    item: usize,
    /// The earliest position at which the item may end.
    earliest: usize,
    /// Where the item ends on the present try.
    at: usize,
}

impl<'a> Matcher<'a> {
    #[inline(always)]
    pub(crate) fn new(pattern: &'a Pattern, subject: &'a [u8]) -> Matcher<'a> {
        let marks = match 2 * pattern.captures.len() {
            ..=INLINE_MARKS => SmallVec::from_buf([0; INLINE_MARKS]),
            count => SmallVec::from_elem(0, count),
        };
        Matcher { pattern, subject, matched: 0..0, marks, tab: Tab::default(), choices: SmallVec::new() }
    }

    #[inline(always)]
    pub(super) fn scanner(&self, set: SetId) -> &'a Scanner {
        &self.pattern.scanners[set as usize]
    }

    #[inline(always)]
    pub(super) fn scan<E>(
        &mut self,
        set: SetId,
        from: usize,
        pay: &mut impl FnMut(u64) -> Result<(), E>,
    ) -> Result<usize, Failure<E>> {
        self.scanner(set).find(self.subject, from, &mut self.tab, pay).map_err(Failure::Stopped)
    }

    /// Whether there is a match at `start`, which must not be beyond the subject's end.
    #[inline(always)]
    pub(super) fn attempt<E>(
        &mut self,
        start: usize,
        pay: &mut impl FnMut(u64) -> Result<(), E>,
    ) -> Result<bool, Failure<E>> {
        let (items, mut index, mut at) = (&*self.pattern.items, 0, start);
        self.choices.clear();
        loop {
            self.tab.charge(STEP_COST, pay).map_err(Failure::Stopped)?;
            let Some(item) = items.get(index) else {
                self.matched = start..at;
                return Ok(true);
            };
            (index, at) = match self.step(item, index, at, pay)? {
                Some(end) => (index + 1, end),
                None if self.choices.is_empty() => return Ok(false),
                None => match self.backtrack(pay)? {
                    Some(choice) => (choice.item + 1, choice.at),
                    None => return Ok(false),
                },
            };
        }
    }

    /// Runs one item, and gives the position after it.
    #[inline(always)]
    fn step<E>(
        &mut self,
        item: &Item,
        index: usize,
        at: usize,
        pay: &mut impl FnMut(u64) -> Result<(), E>,
    ) -> Result<Option<usize>, Failure<E>> {
        let subject = self.subject;
        Ok(match *item {
            Item::Byte(byte) => (subject.get(at) == Some(&byte)).then_some(at + 1),
            Item::Literal { start, len } => {
                self.expect(&self.pattern.literals[start as usize..][..len as usize], at, pay)?
            }
            Item::OneOf(set) => self.scanner(set).is_at(subject, at).then_some(at + 1),
            Item::Skip(set) => Some(at + usize::from(self.scanner(set).is_at(subject, at))),
            Item::Optional(set) if self.scanner(set).is_at(subject, at) => Some(self.choose(index, at, at + 1)?),
            Item::Optional(_) => Some(at),
            Item::Run { stop, least } => Some(self.scan(stop, at, pay)?).filter(|end| end - at >= usize::from(least)),
            Item::Longest { stop, least, .. } => match self.scan(stop, at, pay)? {
                end if end == at => (least == 0).then_some(at),
                end => Some(self.choose(index, at + usize::from(least), end)?),
            },
            Item::Shortest { stop, next } => match self.scan(next, at, pay)? {
                end if self.must_stop(stop, end) => Some(end),
                end => Some(self.choose(index, at, end)?),
            },
            Item::Mark(mark) => {
                self.marks[usize::from(mark)] = at;
                Some(at)
            }
            Item::Deepen => Some(self.choose(index, at, at)?),
            Item::SameAs(capture) => self.expect(&subject[self.span(usize::from(capture))], at, pay)?,
            Item::Balanced { open, close } if subject.get(at) == Some(&open) => {
                after_balanced([open, close], subject, at + 1, &mut self.tab, pay).map_err(Failure::Stopped)?
            }
            Item::Balanced { .. } => None,
            Item::Frontier(set) => {
                // The subject counts as having a zero on either side.
                let is_in_set = |at: usize| self.scanner(set).contains(subject.get(at).copied().unwrap_or(0));
                (is_in_set(at) && !is_in_set(at.wrapping_sub(1))).then_some(at)
            }
            Item::End => (at == subject.len()).then_some(at),
            Item::Malformed => return self.pattern.flaw.clone().map_or(Ok(None), |flaw| Err(flaw.into())),
        })
    }

    /// Moves the latest choice that has another way to go on to that way, and drops the ones after it.
    fn backtrack<E>(&mut self, pay: &mut impl FnMut(u64) -> Result<(), E>) -> Result<Option<Choice>, Failure<E>> {
        while let Some(&choice) = self.choices.last() {
            self.tab.add(STEP_COST);
            let other = match self.pattern.items[choice.item] {
                Item::Optional(_) => {
                    self.choices.pop();
                    return Ok(Some(Choice { at: choice.earliest, ..choice }));
                }
                Item::Longest { next, .. } => self
                    .scanner(next)
                    .find_last(self.subject, choice.earliest..choice.at, &mut self.tab, pay)
                    .map_err(Failure::Stopped)?,
                Item::Shortest { stop, next } if !self.must_stop(stop, choice.at) => {
                    Some(self.scan(next, choice.at + 1, pay)?)
                }
                _ => None,
            };
            if let (Some(at), Some(latest)) = (other, self.choices.last_mut()) {
                latest.at = at;
                return Ok(Some(*latest));
            }
            self.choices.pop();
        }
        Ok(None)
    }

    /// Records a choice, and gives `at` back.
    #[inline(always)]
    fn choose(&mut self, item: usize, earliest: usize, at: usize) -> Result<usize, Misuse> {
        if self.choices.len() + 1 == MAX_DEPTH {
            return Err(Misuse::plain("pattern too complex"));
        }
        self.choices.push(Choice { item, earliest, at });
        Ok(at)
    }

    #[inline(always)]
    fn must_stop(&self, stop: SetId, at: usize) -> bool {
        self.subject.get(at).is_none_or(|&byte| self.scanner(stop).contains(byte))
    }

    #[inline(always)]
    fn expect<E>(
        &mut self,
        wanted: &[u8],
        at: usize,
        pay: &mut impl FnMut(u64) -> Result<(), E>,
    ) -> Result<Option<usize>, Failure<E>> {
        let is_there = stands_at(wanted, self.subject, at, &mut self.tab, pay).map_err(Failure::Stopped)?;
        Ok(is_there.then_some(at + wanted.len()))
    }

    /// What lies between the marks of a closed capture.
    #[inline(always)]
    pub(super) fn span(&self, capture: usize) -> Range<usize> {
        self.marks[2 * capture]..self.marks[2 * capture + 1]
    }
}
