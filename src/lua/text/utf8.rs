//! The `utf8` library, with sequences of up to six bytes as UTF-8 first had them.
//!
//! Positions are Lua's: they count from 1, and from the end if negative.

use super::misuse::{Blame, Failure, Misuse};
use super::tab::{Tab, WINDOW};

/// The most that `encode` appends.
pub(crate) const MAX_SEQUENCE_LEN: usize = 6;

/// The least code that needs more than one byte, more than two, and so on.
const LIMITS: [u32; MAX_SEQUENCE_LEN] = [1 << 7, 1 << 11, 1 << 16, 1 << 21, 1 << 26, 1 << 31];

/// Which codes a sequence may stand for. It must always be the shortest one for its code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Strictness {
    /// Those of Unicode, without the surrogates.
    Strict,
    /// Any below 2^31.
    Lax,
}

/// Appends the sequence for one argument of `utf8.char`.
#[inline]
pub(crate) fn encode(out: &mut Vec<u8>, code: i64) -> Result<(), Misuse> {
    match LIMITS.iter().position(|&limit| (code as u64) < u64::from(limit)) {
        None => return Err(Misuse::new(Blame::Given, "value out of range")),
        Some(0) => out.push(code as u8),
        Some(more) => {
            out.push(!(0x7F >> more) | (code >> (6 * more)) as u8);
            out.extend((0..more).rev().map(|place| 0x80 | (code >> (6 * place)) as u8 & 0x3F));
        }
    }
    Ok(())
}

/// The code that `bytes` begin with, and the length of its sequence.
#[inline]
pub(crate) fn decode(bytes: &[u8], strictness: Strictness) -> Option<(u32, usize)> {
    let first = *bytes.first()?;
    if first.is_ascii() {
        return Some((first.into(), 1));
    }
    let len @ 2..=MAX_SEQUENCE_LEN = first.leading_ones() as usize else { return None };
    let mut code = u32::from(first & 0x7F >> len);
    for &byte in bytes.get(1..len)? {
        if !is_continuation(byte) {
            return None;
        }
        code = code << 6 | u32::from(byte & 0x3F);
    }
    let is_allowed = strictness == Strictness::Lax || char::from_u32(code).is_some();
    (is_allowed && code >= LIMITS[len - 2]).then_some((code, len))
}

/// What `utf8.len` finds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Length {
    Characters(usize),
    InvalidAt(usize),
}

/// `utf8.len`: counts the characters that start from `first` to `last`, which Lua takes to be 1 and -1 unless given.
pub(crate) fn len<E>(
    text: &[u8],
    first: i64,
    last: i64,
    strictness: Strictness,
    pay: &mut impl FnMut(u64) -> Result<(), E>,
) -> Result<Length, Failure<E>> {
    const WORD: usize = 8;
    let mut at = offset_of(text, first).ok_or_else(|| Misuse::argument(2, "initial position out of bounds"))?;
    let end = end_of(text, last).ok_or_else(|| Misuse::argument(3, "final position out of bounds"))?;
    let (mut count, mut tab) = (0, Tab::default());
    while at < end {
        let window_end = end.min(at + WINDOW);
        tab.charge(window_end - at, pay).map_err(Failure::Stopped)?;
        while at < window_end {
            if text[at..window_end].first_chunk::<WORD>().is_some_and(|word| word.is_ascii()) {
                (at, count) = (at + WORD, count + WORD);
            } else if let Some((_, len)) = decode(&text[at..], strictness) {
                (at, count) = (at + len, count + 1);
            } else {
                return Ok(Length::InvalidAt(at + 1));
            }
        }
    }
    Ok(Length::Characters(count))
}

/// `utf8.offset`: the position of the `nth` character counted from `from`, or for 0, of the one that `from` is in.
pub(crate) fn offset<E>(
    text: &[u8],
    nth: i64,
    from: Option<i64>,
    pay: &mut impl FnMut(u64) -> Result<(), E>,
) -> Result<Option<usize>, Failure<E>> {
    let at = match from {
        Some(from) => offset_of(text, from).ok_or_else(|| Misuse::argument(3, "position out of bounds"))?,
        None if nth < 0 => text.len(),
        None => 0,
    };
    if nth != 0 && continues(text, at) {
        return Err(Misuse::plain("initial position is a continuation byte").into());
    }
    let found = match nth {
        0 => nth_start(text, (0..at + 1).rev(), 1, pay),
        1.. => nth_start(text, at..text.len() + 1, nth.unsigned_abs(), pay),
        _ => nth_start(text, (0..at).rev(), nth.unsigned_abs(), pay),
    };
    Ok(found.map_err(Failure::Stopped)?.map(|at| at + 1))
}

/// The `nth` of the offsets at which a character starts. Both ends of the text count as such, whatever is there.
fn nth_start<E>(
    text: &[u8],
    offsets: impl Iterator<Item = usize>,
    mut nth: u64,
    pay: &mut impl FnMut(u64) -> Result<(), E>,
) -> Result<Option<usize>, E> {
    let mut tab = Tab::default();
    for at in offsets {
        nth -= u64::from(at == 0 || !continues(text, at));
        if nth == 0 {
            return Ok(Some(at));
        }
        tab.charge(1, pay)?;
    }
    Ok(None)
}

/// `utf8.codepoint`: the characters that start from `first` to `last`. Lua takes them to be 1 and `first` unless given.
pub(crate) fn code_points(
    text: &[u8],
    first: i64,
    last: i64,
    strictness: Strictness,
) -> Result<CodePoints<'_>, Misuse> {
    let start = absolute(text, first).checked_sub(1).ok_or_else(|| Misuse::argument(2, "out of bounds"))?;
    let end = end_of(text, last).ok_or_else(|| Misuse::argument(3, "out of bounds"))?;
    Ok(CodePoints { text, at: start.min(end as u64) as usize, end, strictness })
}

/// An error is the last item.
#[derive(Clone, Debug)]
pub(crate) struct CodePoints<'a> {
    text: &'a [u8],
    at: usize,
    end: usize,
    strictness: Strictness,
}

impl CodePoints<'_> {
    /// The most items that are left. Where its stack has no room for so many, Lua says `string slice too long`.
    pub(crate) fn max_len(&self) -> usize {
        self.end.saturating_sub(self.at)
    }
}

impl Iterator for CodePoints<'_> {
    type Item = Result<u32, Misuse>;

    #[inline]
    fn next(&mut self) -> Option<Result<u32, Misuse>> {
        if self.at >= self.end {
            return None;
        }
        let decoded = decode(&self.text[self.at..], self.strictness);
        self.at = decoded.map_or(self.end, |(_, len)| self.at + len);
        Some(decoded.map(|(code, _)| code).ok_or_else(invalid_code))
    }
}

/// One turn of `utf8.codes`: the position and code of the character after the one at `previous`, which starts as 0.
#[inline]
pub(crate) fn next_code<E>(
    text: &[u8],
    previous: i64,
    strictness: Strictness,
    pay: &mut impl FnMut(u64) -> Result<(), E>,
) -> Result<Option<(usize, u32)>, Failure<E>> {
    let (mut at, mut tab) = (usize::try_from(previous).unwrap_or(usize::MAX), Tab::default());
    // Lua 5.4.4 passes over stray continuation bytes along with those of the previous character.
    while continues(text, at) {
        tab.charge(1, pay).map_err(Failure::Stopped)?;
        at += 1;
    }
    if at >= text.len() {
        return Ok(None);
    }
    let (code, _) = decode(&text[at..], strictness).ok_or_else(invalid_code)?;
    Ok(Some((at + 1, code)))
}

fn invalid_code() -> Misuse {
    Misuse::plain("invalid UTF-8 code")
}

#[inline]
fn is_continuation(byte: u8) -> bool {
    byte & 0xC0 == 0x80
}

#[inline]
fn continues(text: &[u8], at: usize) -> bool {
    text.get(at).is_some_and(|&byte| is_continuation(byte))
}

/// The position counted from the start, and 0 for any before that.
#[inline]
fn absolute(text: &[u8], position: i64) -> u64 {
    if position >= 0 { position as u64 } else { (text.len() as u64 + 1).saturating_add_signed(position) }
}

/// The offset of a position in the text or just after it.
fn offset_of(text: &[u8], position: i64) -> Option<usize> {
    usize::try_from(absolute(text, position).checked_sub(1)?).ok().filter(|&at| at <= text.len())
}

/// The offset after a position that is not beyond the text.
fn end_of(text: &[u8], position: i64) -> Option<usize> {
    usize::try_from(absolute(text, position)).ok().filter(|&end| end <= text.len())
}

#[cfg(test)]
mod tests {
    use super::Strictness::{Lax, Strict};
    use super::*;

    const TEXT: &[u8] = "aé€😀".as_bytes();

    fn no_credit(_: u64) -> Result<(), ()> {
        Err(())
    }

    #[test]
    fn codes_on_both_sides_of_each_limit_come_back() {
        for (index, limit) in LIMITS.into_iter().enumerate() {
            for (code, len) in [(limit - 1, index + 1), (limit, index + 2)] {
                let mut out = Vec::new();
                assert_eq!(encode(&mut out, code.into()).is_ok(), len <= MAX_SEQUENCE_LEN);
                assert_eq!(decode(&out, Lax), (len <= MAX_SEQUENCE_LEN).then_some((code, len)));
            }
        }
    }

    #[test]
    fn refuses_bad_sequences() {
        for never in [&b"\x80"[..], b"\xc0\x80", b"\xe2\x82", b"\xe2a\xac", b"\xfe\x80\x80\x80\x80\x80\x80"] {
            assert_eq!(decode(never, Lax), None);
        }
        for only_lax in [&b"\xed\xa0\x80"[..], b"\xf4\x90\x80\x80"] {
            assert!(decode(only_lax, Strict).is_none() && decode(only_lax, Lax).is_some());
        }
    }

    #[test]
    fn walks_a_text() {
        let pay = &mut no_credit;
        assert_eq!(len(TEXT, 1, -1, Strict, pay), Ok(Length::Characters(4)));
        assert_eq!(len(TEXT, 3, -1, Strict, pay), Ok(Length::InvalidAt(3)));
        let offsets = [3, 5, 6, -1, i64::MIN].map(|nth| offset(TEXT, nth, None, pay).unwrap());
        assert_eq!(offsets, [Some(4), Some(11), None, Some(7), None]);
        assert_eq!(offset(TEXT, 0, Some(6), pay), Ok(Some(4)));
        assert!(code_points(TEXT, 2, 4, Strict).unwrap().eq([Ok(0xE9), Ok(0x20AC)]));
        let turns = [2, 7, -1].map(|previous| next_code(TEXT, previous, Strict, pay).unwrap());
        assert_eq!(turns, [Some((4, 0x20AC)), None, None]);
    }

    #[test]
    fn long_walks_are_paid_for() {
        assert_eq!(len(&[b'a'; 1000], 1, -1, Strict, &mut no_credit), Err(Failure::Stopped(())));
        assert_eq!(offset(&[0x80; 1000], -1, None, &mut no_credit), Err(Failure::Stopped(())));
        assert_eq!(next_code(&[0x80; 1000], 0, Lax, &mut no_credit), Err(Failure::Stopped(())));
    }
}
