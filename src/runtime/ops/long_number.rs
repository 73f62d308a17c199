//! Rewriting a number of very many digits as a short one with the same value, so that parsing it
//! cannot outlast a timeout.

use std::io::Write;

use crate::runtime::{Context, Trap};

/// No digit after this many significant ones can change how a float is rounded, except by not being 0.
const SIGNIFICANT: usize = 800;
const BYTES_PER_POLL: usize = 1 << 18;
pub(super) const ROOM: usize = SIGNIFICANT + 32;

/// Splits off the bytes at the start for which `belongs` holds.
fn split<'a>(context: &Context, text: &'a [u8], belongs: impl Fn(&u8) -> bool) -> Result<(&'a [u8], &'a [u8]), Trap> {
    for (index, piece) in text.chunks(BYTES_PER_POLL).enumerate() {
        if let Some(at) = piece.iter().position(|byte| !belongs(byte)) {
            return Ok(text.split_at(index * BYTES_PER_POLL + at));
        }
        context.meter.poll()?;
    }
    Ok((text, &[]))
}

fn split_sign(text: &[u8]) -> (&[u8], &[u8]) {
    text.split_at(usize::from(matches!(text.first(), Some(b'+' | b'-'))))
}

fn without_leading_zeros<'a>(context: &Context, digits: &'a [u8]) -> Result<&'a [u8], Trap> {
    Ok(split(context, digits, |&byte| byte == b'0')?.1)
}

/// Writes the parts one after another, and gives the whole. It is empty if they do not fit.
fn joined<'a>(parts: &[&[u8]], buffer: &'a mut [u8; ROOM]) -> &'a [u8] {
    let mut unused = &mut buffer[..];
    let len = parts.iter().try_for_each(|part| unused.write_all(part)).map_or(0, |()| ROOM - unused.len());
    &buffer[..len]
}

/// Text that parses as the same int, or fails to as `text` does. That must be longer than a sign.
pub(super) fn int<'a>(context: &Context, text: &[u8], buffer: &'a mut [u8; ROOM]) -> Result<&'a [u8], Trap> {
    let (sign, digits) = split_sign(text);
    Ok(joined(&[sign, b"0", without_leading_zeros(context, digits)?], buffer))
}

/// Text that parses as the same float, or fails to as `text` does. That must be longer than `+infinity`.
pub(super) fn float<'a>(context: &Context, text: &[u8], buffer: &'a mut [u8; ROOM]) -> Result<&'a [u8], Trap> {
    let (sign, rest) = split_sign(text);
    let (whole, rest) = split(context, rest, u8::is_ascii_digit)?;
    let (fraction, rest) = split(context, rest.strip_prefix(b".").unwrap_or(rest), u8::is_ascii_digit)?;
    let Some(exponent) = exponent(context, rest)?.filter(|_| whole.len() + fraction.len() > 0) else { return Ok(b"") };

    // The value is 0.DIGITS times ten to the power of `point + exponent`.
    let whole = without_leading_zeros(context, whole)?;
    let significant = if whole.is_empty() { without_leading_zeros(context, fraction)? } else { fraction };
    let point = whole.len() as i64 - (fraction.len() - significant.len()) as i64;
    let (first, lost_whole) = whole.split_at(whole.len().min(SIGNIFICANT));
    let (second, lost_fraction) = significant.split_at(significant.len().min(SIGNIFICANT - first.len()));
    let is_exact = without_leading_zeros(context, lost_whole)?.is_empty()
        && without_leading_zeros(context, lost_fraction)?.is_empty();
    let mut power = [0; 20];
    let power = super::decimal(point.saturating_add(exponent), &mut power);
    Ok(joined(&[sign, b"0.", first, second, if is_exact { b"0e" } else { b"1e" }, power], buffer))
}

/// The value of what follows a float's digits, if that is an exponent or nothing.
fn exponent(context: &Context, text: &[u8]) -> Result<Option<i64>, Trap> {
    let [b'e' | b'E', rest @ ..] = text else { return Ok(text.is_empty().then_some(0)) };
    let (sign, rest) = split_sign(rest);
    let (digits, after) = split(context, rest, u8::is_ascii_digit)?;
    // Eighteen digits fit in an int, and already put any float out of range.
    let leading = without_leading_zeros(context, digits)?.iter().take(18);
    let size = leading.fold(0, |size, digit| 10 * size + i64::from(digit - b'0'));
    Ok((!digits.is_empty() && after.is_empty()).then_some(if sign == b"-" { -size } else { size }))
}
