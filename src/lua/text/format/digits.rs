//! The decimal digits of a finite float that is not negative, rounded exactly, with ties to even.
//!
//! Floats of everyday size take one 128-bit multiplication. The others go to Rust's formatter, which rounds alike.

use std::io::Write;

use super::Decimal;

pub(super) const FRACTION_BITS: u32 = 52;

/// All that fit in 64 bits.
static POWERS_OF_FIVE: [u64; 28] = {
    let (mut powers, mut exponent) = ([1; 28], 1);
    while exponent < powers.len() {
        powers[exponent] = 5 * powers[exponent - 1];
        exponent += 1;
    }
    powers
};

/// The significand, with its point after the top one of 53 bits, and the power of two that it is multiplied by.
pub(super) fn decompose(number: f64) -> (u64, i32) {
    let fraction = number.to_bits() & ((1 << FRACTION_BITS) - 1);
    match (number.to_bits() >> FRACTION_BITS) as i32 {
        0 => (fraction, -1022),
        biased => (fraction | 1 << FRACTION_BITS, biased - 1023),
    }
}

/// Divides by two to the power of `bits`, which is from 1 to 127, and rounds.
pub(super) fn shift_rounding(number: u128, bits: u32) -> u128 {
    let is_odd = number >> bits & 1;
    (number + ((1 << (bits - 1)) - 1) + is_odd) >> bits
}

/// The integer nearest to `number` times ten to the `power`, if that is quick to find.
fn scaled(number: f64, power: i32) -> Option<u64> {
    let (significand, exponent) = decompose(number);
    let product = u128::from(significand) * u128::from(*POWERS_OF_FIVE.get(usize::try_from(power).ok()?)?);
    match exponent - FRACTION_BITS as i32 + power {
        ..=-128 => Some(0),
        twos @ ..0 => shift_rounding(product, twos.unsigned_abs()).try_into().ok(),
        twos => u64::try_from(product).ok()?.checked_mul(1_u64.checked_shl(twos as u32)?),
    }
}

/// The first `count` digits as an integer, and the power of ten of the first of them, if they are quick to find.
#[inline]
pub(super) fn leading_digits(number: f64, count: usize) -> Option<(u64, i32)> {
    /// The logarithm of 2 in base ten, times 2^18.
    const LOG_OF_TWO: i32 = 78_913;
    if count > 18 || number == 0.0 {
        return None;
    }
    // The binary exponent gives the decimal one, or one too few. The latter shows as a digit too many.
    let estimate = (decompose(number).1 * LOG_OF_TWO) >> 18;
    let power = count as i32 - 1 - estimate;
    match scaled(number, power)? {
        digits if digits < POWERS_OF_FIVE[count] << count => Some((digits, estimate)),
        _ => Some((scaled(number, power - 1)?, estimate + 1)),
    }
}

/// Appends the first `count` digits, at least one, and gives the power of ten of the first.
pub(super) fn write_significant(out: &mut Vec<u8>, number: f64, count: usize) -> i32 {
    if let Some((digits, exponent)) = leading_digits(number, count) {
        out.extend_from_slice(&Decimal::unsigned(digits));
        return exponent;
    }
    let start = out.len();
    // Writing to a vector cannot fail.
    let _ = write!(out, "{number:.*e}", count - 1);
    if count > 1 {
        out.remove(start + 1);
    }
    let exponent = str::from_utf8(&out[start + count + 1..]).ok().and_then(|text| text.parse().ok());
    out.truncate(start + count);
    exponent.unwrap_or(0)
}

/// Appends the number with `places` digits after the point, and with no point if that is none.
pub(super) fn write_fixed(out: &mut Vec<u8>, number: f64, places: usize) {
    match scaled(number, places as i32) {
        Some(digits) => write_with_point(out, &Decimal::unsigned(digits), places),
        None => _ = write!(out, "{number:.places$}"),
    }
}

/// Appends `digits` so that the last of them is `places` after the point.
#[inline]
pub(super) fn write_with_point(out: &mut Vec<u8>, digits: &[u8], places: usize) {
    let (whole, fraction) = digits.split_at(digits.len().saturating_sub(places));
    out.extend_from_slice(if whole.is_empty() { b"0" } else { whole });
    if places > 0 {
        out.push(b'.');
        out.resize(out.len() + places - fraction.len(), b'0');
        out.extend_from_slice(fraction);
    }
}
