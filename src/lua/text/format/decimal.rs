//! Integers in base ten.

use std::ops::Deref;

/// Enough for `u64::MAX`, and for `i64::MIN` with its sign.
const CAPACITY: usize = 20;

/// The numbers below 100, so that one division yields two digits.
static PAIRS: [[u8; 2]; 100] = {
    let (mut pairs, mut number) = ([[0; 2]; 100], 0);
    while number < 100 {
        pairs[number as usize] = [b'0' + number / 10, b'0' + number % 10];
        number += 1;
    }
    pairs
};

/// The text of an integer, on the stack.
pub(crate) struct Decimal {
    bytes: [u8; CAPACITY],
    start: usize,
}

impl Decimal {
    #[inline]
    pub(crate) fn unsigned(mut number: u64) -> Decimal {
        let (mut bytes, mut start) = ([0; CAPACITY], CAPACITY);
        while number >= 100 {
            start -= 2;
            bytes[start..start + 2].copy_from_slice(&PAIRS[(number % 100) as usize]);
            number /= 100;
        }
        bytes[start - 2..start].copy_from_slice(&PAIRS[number as usize]);
        Decimal { bytes, start: start - 1 - usize::from(number >= 10) }
    }

    #[inline]
    pub(crate) fn signed(number: i64) -> Decimal {
        let mut decimal = Decimal::unsigned(number.unsigned_abs());
        if number < 0 {
            decimal.start -= 1;
            decimal.bytes[decimal.start] = b'-';
        }
        decimal
    }
}

impl Deref for Decimal {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.bytes[self.start..]
    }
}

/// Appends an integer as `tostring` gives it.
#[inline]
pub(crate) fn write_int(out: &mut Vec<u8>, number: i64) {
    out.extend_from_slice(&Decimal::signed(number));
}
