//! Functions that cut, change and build strings.
//!
//! Each pays for its work before it starts, and looks at the clock between pieces of a huge string.

use std::io::Write;

use super::text;
use crate::bytecode::{TrapKind, Type};
use crate::native::{Buffer, Result, Scope, StringWriter, Trap, Value};

/// How many bytes are handled between looks at the clock.
pub(super) const PIECE: usize = 1 << 20;
const ELEMENTS_PER_POLL: usize = 1 << 15;
/// No float has more digits than this after its point, or more than `WHOLE_DIGITS` before it.
const EXACT_DIGITS: usize = 1074;
const WHOLE_DIGITS: usize = 310;

fn count<'s>(value: &Value<'s>) -> Result<'s, usize> {
    let count: i64 = value.as_int().unwrap_or(0);
    count.try_into().map_err(|_| Trap::new(TrapKind::Value, format_args!("the count {count} is negative")))
}

/// Appends bytes that may be very many.
#[inline(always)]
pub(super) fn append<'s>(scope: &Scope<'s>, out: &mut StringWriter<'s>, bytes: &[u8]) -> Result<'s, ()> {
    if bytes.len() <= PIECE {
        out.write(bytes);
        return Ok(());
    }
    bytes.chunks(PIECE).try_for_each(|piece| scope.poll().map(|()| _ = out.write(piece)))
}

/// A part of a string, which is the string itself if it is the whole.
#[inline]
pub(super) fn part<'s>(scope: &Scope<'s>, whole: &Value<'s>, part: &[u8]) -> Result<'s> {
    if part.len() == text(whole).len() {
        return Ok(whole.clone());
    }
    let mut out: StringWriter<'s> = StringWriter::new(scope, part.len())?;
    append(scope, &mut out, part)?;
    Ok(out.finish())
}

/// How many bytes come before the first for which `stops` holds; all of them if there is none.
#[inline(always)]
pub(super) fn scan<'s, 'a>(
    scope: &Scope<'s>,
    bytes: impl Iterator<Item = &'a u8>,
    mut stops: impl FnMut(u8) -> bool,
) -> Result<'s, usize> {
    let mut passed: usize = 0;
    for &byte in bytes {
        if stops(byte) {
            break;
        }
        passed += 1;
        if passed.is_multiple_of(PIECE) {
            scope.poll()?;
        }
    }
    Ok(passed)
}

/// Tells the first byte of the character that has `before` others before it.
fn nth_character(mut before: usize) -> impl FnMut(u8) -> bool {
    move |byte| {
        let starts: bool = byte & 0xc0 != 0x80;
        let found: bool = starts && before == 0;
        before = before.wrapping_sub(starts.into());
        found
    }
}

/// Pays for `characters` of a string. A character takes at most four bytes; only a string that is
/// not UTF-8 can have longer ones, and it pays for the rest once they are found.
fn take_characters<'s>(
    scope: &mut Scope<'s>,
    string: &Value<'s>,
    characters: usize,
    find: impl for<'a> FnOnce(&Scope<'s>, &'a [u8]) -> Result<'s, &'a [u8]>,
) -> Result<'s> {
    let paid: usize = text(string).len().min(characters.saturating_mul(4));
    scope.charge_bytes(paid)?;
    let found: &[u8] = if characters == 0 { &[] } else { find(scope, text(string))? };
    scope.charge_bytes(found.len().saturating_sub(paid))?;
    part(scope, string, found)
}

pub(super) fn left<'s>(scope: &mut Scope<'s>, [string, characters]: &[Value<'s>; 2]) -> Result<'s> {
    let characters: usize = count(characters)?;
    take_characters(scope, string, characters, |scope, bytes| {
        Ok(&bytes[..scan(scope, bytes.iter(), nth_character(characters))?])
    })
}

pub(super) fn right<'s>(scope: &mut Scope<'s>, [string, characters]: &[Value<'s>; 2]) -> Result<'s> {
    let characters: usize = count(characters)?;
    take_characters(scope, string, characters, |scope, bytes| {
        Ok(&bytes[bytes.len().saturating_sub(scan(scope, bytes.iter().rev(), nth_character(characters - 1))? + 1)..])
    })
}

pub(super) fn upper<'s>(scope: &mut Scope<'s>, [string]: &[Value<'s>; 1]) -> Result<'s> {
    recase(scope, text(string), <[u8]>::make_ascii_uppercase)
}

pub(super) fn lower<'s>(scope: &mut Scope<'s>, [string]: &[Value<'s>; 1]) -> Result<'s> {
    recase(scope, text(string), <[u8]>::make_ascii_lowercase)
}

#[inline(always)]
fn recase<'s>(scope: &mut Scope<'s>, bytes: &[u8], change: impl Fn(&mut [u8])) -> Result<'s> {
    scope.charge_bytes(bytes.len())?;
    let mut out: StringWriter<'s> = StringWriter::new(scope, bytes.len())?;
    for piece in bytes.chunks(PIECE) {
        change(out.write(piece));
        if piece.len() == PIECE {
            scope.poll()?;
        }
    }
    Ok(out.finish())
}

pub(super) fn trim<'s>(scope: &mut Scope<'s>, [string]: &[Value<'s>; 1]) -> Result<'s> {
    scope.charge_bytes(text(string).len())?;
    let is_content = |byte: u8| !matches!(byte, b' ' | b'\t'..=b'\r');
    let rest: &[u8] = &text(string)[scan(scope, text(string).iter(), is_content)?..];
    part(scope, string, &rest[..rest.len() - scan(scope, rest.iter().rev(), is_content)?])
}

pub(super) fn repeat<'s>(scope: &mut Scope<'s>, [string, times]: &[Value<'s>; 2]) -> Result<'s> {
    let unit: &[u8] = text(string);
    let len: usize = unit.len().saturating_mul(count(times)?);
    scope.charge_bytes(len)?;
    let mut out: StringWriter<'s> = StringWriter::new(scope, len)?;
    if len > 0 {
        append(scope, &mut out, unit)?;
    }
    // Doubling what is there takes few copies, however short the unit is.
    while out.written() < len {
        let period: usize = out.written().min(PIECE.next_multiple_of(unit.len()));
        let step: usize = period.min(PIECE).min(len - out.written());
        out.repeat_earlier(period, step);
        if step == PIECE {
            scope.poll()?;
        }
    }
    Ok(out.finish())
}

/// Elements that are not strings are joined as `print` shows them.
pub(super) fn join<'s>(scope: &mut Scope<'s>, [list, separator]: &[Value<'s>; 2]) -> Result<'s> {
    let separator: &[u8] = text(separator);
    let elements = || list.elements().ok_or_else(|| Trap::expected(&[Type::Array], list));
    scope.charge_values(elements()?.len())?;
    if let Some(len) = joined_len(scope, elements()?, separator)? {
        scope.charge_bytes(len)?;
        let mut out: StringWriter<'s> = StringWriter::new(scope, len)?;
        let mut next_poll: usize = PIECE;
        for (index, element) in elements()?.enumerate() {
            append(scope, &mut out, if index > 0 { separator } else { b"" })?;
            append(scope, &mut out, text(&element))?;
            if out.written() >= next_poll || (index + 1).is_multiple_of(ELEMENTS_PER_POLL) {
                scope.poll()?;
                next_poll = out.written() + PIECE;
            }
        }
        return Ok(out.finish());
    }
    join_printed(scope, elements()?, separator)
}

/// The length of the result, if every element is a string.
fn joined_len<'s>(
    scope: &Scope<'s>,
    elements: impl ExactSizeIterator<Item = Value<'s>>,
    separator: &[u8],
) -> Result<'s, Option<usize>> {
    let mut len: usize = separator.len().saturating_mul(elements.len().saturating_sub(1));
    for (index, element) in elements.enumerate() {
        let Some(element) = element.as_string() else { return Ok(None) };
        len = len.saturating_add(element.len());
        if (index + 1).is_multiple_of(ELEMENTS_PER_POLL) {
            scope.poll()?;
        }
    }
    Ok(Some(len))
}

fn join_printed<'s>(scope: &mut Scope<'s>, elements: impl Iterator<Item = Value<'s>>, separator: &[u8]) -> Result<'s> {
    let mut out: Buffer<'s> = Buffer::new(scope);
    for (index, element) in elements.enumerate() {
        scope.charge(1)?;
        scope.charge_bytes(separator.len())?;
        out.extend_from_slice(if index > 0 { separator } else { b"" })?;
        scope.print(&element, &mut out)?;
    }
    scope.string(&out)
}

pub(super) fn char<'s>(scope: &mut Scope<'s>, [code]: &[Value<'s>; 1]) -> Result<'s> {
    let code: i64 = code.as_int().unwrap_or(0);
    match u32::try_from(code).ok().and_then(char::from_u32) {
        Some(char) => scope.string(char.encode_utf8(&mut [0; 4]).as_bytes()),
        None => Err(Trap::new(TrapKind::Value, format_args!("{code} is not a Unicode scalar value"))),
    }
}

pub(super) fn fixed<'s>(scope: &mut Scope<'s>, [number, digits]: &[Value<'s>; 2]) -> Result<'s> {
    let number: f64 = number.as_number().ok_or_else(|| Trap::expected(&[Type::Int, Type::Float], number))?;
    let digits: usize = count(digits)?;
    if !number.is_finite() {
        // The sign of a NaN differs between processors, so it is never shown.
        let infinity = if number < 0.0 { "-inf" } else { "inf" };
        return scope.string(if number.is_nan() { "nan" } else { infinity }.as_bytes());
    }
    let exact: usize = digits.min(EXACT_DIGITS);
    // Each digit takes a long division, whose size grows with the number's magnitude.
    scope.charge((exact + number.abs().max(1.0).log10() as usize) as u64 / 4)?;
    scope.charge_bytes(digits - exact)?;
    let mut buffer: [u8; WHOLE_DIGITS + EXACT_DIGITS + 2] = [0; _];
    let mut unused: &mut [u8] = &mut buffer;
    drop(write!(unused, "{number:.exact$}"));
    let unused: usize = unused.len();
    let written: &[u8] = &buffer[..buffer.len() - unused];
    let len: usize = written.len().saturating_add(digits - exact);
    let mut out: StringWriter<'s> = StringWriter::new(scope, len)?;
    out.write(written);
    while out.written() < len {
        out.write(&[b'0'; 4096][..(len - out.written()).min(4096)]);
        scope.poll()?;
    }
    Ok(out.finish())
}
