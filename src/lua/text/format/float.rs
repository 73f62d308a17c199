//! The four notations of a float: `%f`, `%e`, `%g` and `%a`.
//!
//! Each is given a finite number that is not negative, and writes lower case. `keep_point` is the `#` flag.

use super::digits::{
    FRACTION_BITS, decompose, leading_digits, shift_rounding, write_fixed, write_significant, write_with_point,
};
use super::{Decimal, write_int};

/// Appends a float as `tostring` gives it: `%.14g`, and `.0` after what would read as an integer.
pub(crate) fn write_float(out: &mut Vec<u8>, number: f64) {
    const DIGITS: usize = 14;
    if number.is_sign_negative() {
        out.push(b'-');
    }
    let number = number.abs();
    if !number.is_finite() {
        return non_finite(out, number);
    }
    if number < 1e14 && number as i64 as f64 == number {
        write_int(out, number as i64);
        return out.extend_from_slice(b".0");
    }
    if let Some((mut digits, exponent @ -4..13)) = leading_digits(number, DIGITS) {
        // A short decimal is mostly zeros, which are cheaper to drop before they are text. One place always stays.
        let mut places = (DIGITS as i32 - 1 - exponent) as usize;
        for (zeros, power) in [(8, 100_000_000), (4, 10_000), (2, 100), (1, 10)] {
            if places > zeros && digits.is_multiple_of(power) {
                (digits, places) = (digits / power, places - zeros);
            }
        }
        return write_with_point(out, &Decimal::unsigned(digits), places);
    }
    let start = out.len();
    general(out, number, DIGITS, false);
    if out[start..].iter().all(u8::is_ascii_digit) {
        out.extend_from_slice(b".0");
    }
}

pub(super) fn non_finite(out: &mut Vec<u8>, number: f64) {
    out.extend_from_slice(if number.is_nan() { b"nan" } else { b"inf" });
}

pub(super) fn fixed(out: &mut Vec<u8>, number: f64, places: usize, keep_point: bool) {
    write_fixed(out, number, places);
    if places == 0 && keep_point {
        out.push(b'.');
    }
}

pub(super) fn scientific(out: &mut Vec<u8>, number: f64, places: usize, keep_point: bool) {
    let start = out.len();
    let exponent = write_significant(out, number, places + 1);
    if places > 0 || keep_point {
        out.insert(start + 1, b'.');
    }
    write_exponent(out, b'e', exponent, 2);
}

pub(super) fn general(out: &mut Vec<u8>, number: f64, precision: usize, keep_point: bool) {
    let (start, count) = (out.len(), precision.max(1));
    let exponent = write_significant(out, number, count);
    let is_scientific = exponent < -4 || exponent >= count as i32;
    if is_scientific {
        out.insert(start + 1, b'.');
    } else if exponent >= 0 {
        out.insert(start + 1 + exponent as usize, b'.');
    } else {
        out.splice(start..start, b"0.000"[..=exponent.unsigned_abs() as usize].iter().copied());
    }
    if !keep_point {
        while out.pop_if(|byte| *byte == b'0').is_some() {}
        out.pop_if(|byte| *byte == b'.');
    } else if exponent == count as i32 && (number as u64) < 10_u64.saturating_pow(count as u32) {
        // Where only rounding makes the number too long for fixed notation, glibc drops the zeros despite the flag.
        out.truncate(start + 2);
    }
    if is_scientific {
        write_exponent(out, b'e', exponent, 2);
    }
}

/// Leaves out the `0x`, because padding may follow that. With no `places`, it writes as many as the number needs.
pub(super) fn hexadecimal(out: &mut Vec<u8>, number: f64, places: Option<usize>, keep_point: bool) {
    const ALL_PLACES: usize = FRACTION_BITS as usize / 4;
    let (mut significand, exponent) = if number == 0.0 { (0, 0) } else { decompose(number) };
    let places = places.unwrap_or(ALL_PLACES.saturating_sub(significand.trailing_zeros() as usize / 4));
    let kept = places.min(ALL_PLACES);
    if kept < ALL_PLACES {
        // A carry makes the first digit a 2, and glibc leaves it so.
        significand = shift_rounding(significand.into(), 4 * (ALL_PLACES - kept) as u32) as u64;
    }
    let digit = |place: usize| b"0123456789abcdef"[(significand >> (4 * (kept - place))) as usize % 16];
    out.push(digit(0));
    if places > 0 || keep_point {
        out.push(b'.');
    }
    out.extend((1..=kept).map(digit));
    out.resize(out.len() + places - kept, b'0');
    write_exponent(out, b'p', exponent, 1);
}

fn write_exponent(out: &mut Vec<u8>, letter: u8, exponent: i32, least_digits: usize) {
    let digits = Decimal::unsigned(exponent.unsigned_abs().into());
    out.extend([letter, if exponent < 0 { b'-' } else { b'+' }]);
    out.resize(out.len() + least_digits.saturating_sub(digits.len()), b'0');
    out.extend_from_slice(&digits);
}
