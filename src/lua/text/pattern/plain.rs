//! The search of `string.find` for text that is no pattern.

use memchr::memmem::Finder;

use super::super::tab::{Tab, WINDOW};
use super::byte_set::ByteSet;
use super::scanner::{MAX_PREFIX, Scanner, find_prefix, stands_at};

/// Whether `string.find` looks for `text` as it stands.
///
/// This is more than a shortcut: a stray `)` is an ordinary byte here, and an error in a pattern.
#[inline]
pub(crate) fn is_plain<E>(text: &[u8], pay: &mut impl FnMut(u64) -> Result<(), E>) -> Result<bool, E> {
    static SPECIALS: Scanner = Scanner::of_many(ByteSet::of(b"$%(*+-.?[^"));
    Ok(SPECIALS.find(text, 0, &mut Tab::default(), pay)? == text.len())
}

/// The position of the first `needle` in the subject, from `from` on.
pub(crate) fn find_plain<E>(
    subject: &[u8],
    needle: &[u8],
    from: usize,
    pay: &mut impl FnMut(u64) -> Result<(), E>,
) -> Result<Option<usize>, E> {
    /// Most searches end within a few tries of the first byte, sooner than a `Finder` could be built.
    const QUICK_TRIES: usize = 4;
    let Some(last) = subject.len().checked_sub(needle.len()).filter(|&last| from <= last) else { return Ok(None) };
    let [first, rest @ ..] = needle else { return Ok(Some(from)) };
    let (mut at, mut tries, tab) = (from, 0, &mut Tab::default());
    while tries < QUICK_TRIES {
        if at > last {
            return Ok(None);
        }
        let window = &subject[at..(last + 1).min(at + WINDOW)];
        let found = memchr::memchr(*first, window);
        let passed = found.map_or(window.len(), |offset| offset + 1);
        tab.charge(passed, pay)?;
        at += passed;
        if found.is_some() {
            if stands_at(rest, subject, at, tab, pay)? {
                return Ok(Some(at - 1));
            }
            tries += 1;
        }
    }
    let (prefix, rest) = needle.split_at(needle.len().min(MAX_PREFIX));
    let finder = Finder::new(prefix);
    while let Some(start) = find_prefix(&finder, &subject[..last + prefix.len()], at, tab, pay)? {
        if stands_at(rest, subject, start + prefix.len(), tab, pay)? {
            return Ok(Some(start));
        }
        at = start + 1;
    }
    Ok(None)
}
