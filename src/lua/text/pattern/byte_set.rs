//! Sets of bytes, and the classes that patterns name with a letter.

use std::ops::{BitAnd, BitOr, Not};

/// One bit for each byte.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct ByteSet([u64; 4]);

impl ByteSet {
    pub(super) const EMPTY: ByteSet = ByteSet([0; 4]);
    pub(super) const ALL: ByteSet = ByteSet([u64::MAX; 4]);

    pub(super) const fn of(mut bytes: &[u8]) -> ByteSet {
        let mut words = [0; 4];
        while let [byte, rest @ ..] = bytes {
            words[*byte as usize / 64] |= 1 << (*byte % 64);
            bytes = rest;
        }
        ByteSet(words)
    }

    /// From `first` to `last` inclusive, and empty if they are the wrong way round.
    pub(super) fn range(first: u8, last: u8) -> ByteSet {
        let below = |limit: usize| {
            ByteSet(std::array::from_fn(|word| !u64::MAX.unbounded_shl(limit.saturating_sub(64 * word) as u32)))
        };
        below(usize::from(last) + 1) & !below(usize::from(first))
    }

    /// What `%` and this byte stand for in the C locale: a class, its complement, or else the byte itself.
    pub(super) fn escaped(byte: u8) -> ByteSet {
        let range = ByteSet::range;
        let letters = || range(b'a', b'z') | range(b'A', b'Z');
        let digits = || range(b'0', b'9');
        let class = match byte.to_ascii_lowercase() {
            b'a' => letters(),
            b'c' => range(0, 31) | ByteSet::of(&[127]),
            b'd' => digits(),
            b'g' => range(b'!', b'~'),
            b'l' => range(b'a', b'z'),
            b'p' => range(b'!', b'~') & !(letters() | digits()),
            b's' => ByteSet::of(b" \t\n\x0b\x0c\r"),
            b'u' => range(b'A', b'Z'),
            b'w' => letters() | digits(),
            b'x' => digits() | ByteSet::of(b"abcdefABCDEF"),
            b'z' => ByteSet::of(&[0]),
            _ => return ByteSet::of(&[byte]),
        };
        if byte.is_ascii_uppercase() { !class } else { class }
    }

    #[inline(always)]
    pub(super) fn contains(&self, byte: u8) -> bool {
        self.0[usize::from(byte / 64)] >> (byte % 64) & 1 != 0
    }

    pub(super) fn len(&self) -> u32 {
        self.0.iter().map(|word| word.count_ones()).sum()
    }

    /// The members, in rising order.
    pub(super) fn members(mut self) -> impl Iterator<Item = u8> {
        std::iter::from_fn(move || {
            let (index, word) = self.0.iter_mut().enumerate().find(|(_, word)| **word != 0)?;
            let bit = word.trailing_zeros() as u8;
            *word &= *word - 1;
            Some(64 * index as u8 + bit)
        })
    }

    /// The member, if there is exactly one.
    pub(super) fn single(self) -> Option<u8> {
        if self.len() == 1 { self.members().next() } else { None }
    }
}

impl BitOr for ByteSet {
    type Output = ByteSet;

    fn bitor(self, other: ByteSet) -> ByteSet {
        ByteSet(std::array::from_fn(|word| self.0[word] | other.0[word]))
    }
}

impl BitAnd for ByteSet {
    type Output = ByteSet;

    fn bitand(self, other: ByteSet) -> ByteSet {
        ByteSet(std::array::from_fn(|word| self.0[word] & other.0[word]))
    }
}

impl Not for ByteSet {
    type Output = ByteSet;

    fn not(self) -> ByteSet {
        ByteSet(self.0.map(|word| !word))
    }
}
