//! Functions that cut, change and build strings.
//!
//! Each pays for its work before it starts, and looks at the clock between pieces of a huge string.

use std::io::Write;

use super::text;
use crate::api::Store;
use crate::bytecode::{TrapKind, TypeSet};
use crate::runtime::ops::{self, Style};
use crate::runtime::{Array, Context, Scratch, Text, TextWriter, Trap, Value};

/// How many bytes are handled between looks at the clock.
pub(super) const PIECE: usize = 1 << 20;
/// No float has more digits than this after its point, or more than `WHOLE_DIGITS` before it.
const EXACT_DIGITS: usize = 1074;
const WHOLE_DIGITS: usize = 310;

fn count(value: &Value) -> Result<usize, Trap> {
    let count: i64 = value.as_int().unwrap_or(0);
    count.try_into().map_err(|_| Trap::new(TrapKind::Value, format_args!("the count {count} is negative")))
}

/// Appends bytes that may be very many.
#[inline(always)]
pub(super) fn append(context: &Context, out: &mut TextWriter, bytes: &[u8]) -> Result<(), Trap> {
    if bytes.len() <= PIECE {
        out.write(bytes);
        return Ok(());
    }
    bytes.chunks(PIECE).try_for_each(|piece| context.meter.poll().map(|()| _ = out.write(piece)))
}

/// A part of a string, which is the string itself if it is the whole.
#[inline]
pub(super) fn part(context: &Context, whole: &Value, part: &[u8]) -> Result<Value, Trap> {
    if part.len() == text(whole).len() {
        return Ok(whole.clone());
    }
    let mut out: TextWriter = TextWriter::new(&context.heap, part.len())?;
    append(context, &mut out, part)?;
    Ok(out.finish())
}

/// How many bytes come before the first for which `stops` holds; all of them if there is none.
#[inline(always)]
pub(super) fn scan<'a>(
    context: &Context,
    bytes: impl Iterator<Item = &'a u8>,
    mut stops: impl FnMut(u8) -> bool,
) -> Result<usize, Trap> {
    let mut passed: usize = 0;
    for &byte in bytes {
        if stops(byte) {
            break;
        }
        passed += 1;
        if passed.is_multiple_of(PIECE) {
            context.meter.poll()?;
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
fn take_characters(
    context: &mut Context,
    string: &Value,
    characters: usize,
    find: impl for<'a> FnOnce(&Context, &'a [u8]) -> Result<&'a [u8], Trap>,
) -> Result<Value, Trap> {
    let paid: usize = text(string).len().min(characters.saturating_mul(4));
    context.charge_bytes(paid)?;
    let found: &[u8] = if characters == 0 { &[] } else { find(context, text(string))? };
    context.charge_bytes(found.len().saturating_sub(paid))?;
    part(context, string, found)
}

pub(super) fn left(store: &mut Store, [string, characters]: &[Value; 2]) -> Result<Value, Trap> {
    let characters: usize = count(characters)?;
    take_characters(&mut store.context, string, characters, |context, bytes| {
        Ok(&bytes[..scan(context, bytes.iter(), nth_character(characters))?])
    })
}

pub(super) fn right(store: &mut Store, [string, characters]: &[Value; 2]) -> Result<Value, Trap> {
    let characters: usize = count(characters)?;
    take_characters(&mut store.context, string, characters, |context, bytes| {
        Ok(&bytes[bytes.len().saturating_sub(scan(context, bytes.iter().rev(), nth_character(characters - 1))? + 1)..])
    })
}

pub(super) fn upper(store: &mut Store, [string]: &[Value; 1]) -> Result<Value, Trap> {
    recase(&mut store.context, text(string), <[u8]>::make_ascii_uppercase)
}

pub(super) fn lower(store: &mut Store, [string]: &[Value; 1]) -> Result<Value, Trap> {
    recase(&mut store.context, text(string), <[u8]>::make_ascii_lowercase)
}

#[inline(always)]
fn recase(context: &mut Context, bytes: &[u8], change: impl Fn(&mut [u8])) -> Result<Value, Trap> {
    context.charge_bytes(bytes.len())?;
    let mut out: TextWriter = TextWriter::new(&context.heap, bytes.len())?;
    for piece in bytes.chunks(PIECE) {
        change(out.write(piece));
        if piece.len() == PIECE {
            context.meter.poll()?;
        }
    }
    Ok(out.finish())
}

pub(super) fn trim(store: &mut Store, [string]: &[Value; 1]) -> Result<Value, Trap> {
    let context: &mut Context = &mut store.context;
    context.charge_bytes(text(string).len())?;
    let is_content = |byte: u8| !matches!(byte, b' ' | b'\t'..=b'\r');
    let rest: &[u8] = &text(string)[scan(context, text(string).iter(), is_content)?..];
    part(context, string, &rest[..rest.len() - scan(context, rest.iter().rev(), is_content)?])
}

pub(super) fn repeat(store: &mut Store, [string, times]: &[Value; 2]) -> Result<Value, Trap> {
    let (context, unit): (&mut Context, &[u8]) = (&mut store.context, text(string));
    let len: usize = unit.len().saturating_mul(count(times)?);
    context.charge_bytes(len)?;
    let mut out: TextWriter = TextWriter::new(&context.heap, len)?;
    if len > 0 {
        append(context, &mut out, unit)?;
    }
    // Doubling what is there takes few copies, however short the unit is.
    while out.len() < len {
        let period: usize = out.len().min(PIECE.next_multiple_of(unit.len()));
        let step: usize = period.min(PIECE).min(len - out.len());
        out.repeat_earlier(period, step);
        if step == PIECE {
            context.meter.poll()?;
        }
    }
    Ok(out.finish())
}

/// Elements that are not strings are joined as `print` shows them.
pub(super) fn join(store: &mut Store, [list, separator]: &[Value; 2]) -> Result<Value, Trap> {
    let (context, separator): (&mut Context, &[u8]) = (&mut store.context, text(separator));
    let Some(array) = list.as_array() else { return Err(Trap::expected(TypeSet::ARRAY, list)) };
    context.charge_values(array.len())?;
    if let Some(len) = joined_len(context, array, separator)? {
        context.charge_bytes(len)?;
        let mut out: TextWriter = TextWriter::new(&context.heap, len)?;
        let mut next_poll: usize = PIECE;
        for (index, element) in array.iter().enumerate() {
            append(context, &mut out, if index > 0 { separator } else { b"" })?;
            append(context, &mut out, text(&element))?;
            ops::poll_at(context, index)?;
            if out.len() >= next_poll {
                context.meter.poll()?;
                next_poll = out.len() + PIECE;
            }
        }
        return Ok(out.finish());
    }
    join_printed(context, array, separator)
}

/// The length of the result, if every element is a string.
fn joined_len(context: &Context, array: &Array, separator: &[u8]) -> Result<Option<usize>, Trap> {
    let mut len: usize = separator.len().saturating_mul(array.len().saturating_sub(1));
    for (index, element) in array.iter().enumerate() {
        let Some(element) = element.as_text() else { return Ok(None) };
        len = len.saturating_add(element.len());
        ops::poll_at(context, index)?;
    }
    Ok(Some(len))
}

fn join_printed(context: &mut Context, array: &Array, separator: &[u8]) -> Result<Value, Trap> {
    let mut out: Scratch<u8> = Scratch::new(context);
    for (index, element) in array.iter().enumerate() {
        context.charge(1)?;
        context.charge_bytes(separator.len())?;
        out.extend_from_slice(if index > 0 { separator } else { b"" })?;
        ops::print(context, &element, Style::Plain, &mut out)?;
    }
    Text::create(&context.heap, &out)
}

pub(super) fn char(store: &mut Store, [code]: &[Value; 1]) -> Result<Value, Trap> {
    let code: i64 = code.as_int().unwrap_or(0);
    match u32::try_from(code).ok().and_then(char::from_u32) {
        Some(char) => Text::create(&store.context.heap, char.encode_utf8(&mut [0; 4]).as_bytes()),
        None => Err(Trap::new(TrapKind::Value, format_args!("{code} is not a Unicode scalar value"))),
    }
}

pub(super) fn fixed(store: &mut Store, [number, digits]: &[Value; 2]) -> Result<Value, Trap> {
    let context: &mut Context = &mut store.context;
    let number: f64 = number.as_number().ok_or_else(|| Trap::expected(TypeSet::NUMBER, number))?;
    let digits: usize = count(digits)?;
    if !number.is_finite() {
        // The sign of a NaN differs between processors, so it is never shown.
        let infinity = if number < 0.0 { "-inf" } else { "inf" };
        return Text::create(&context.heap, if number.is_nan() { "nan" } else { infinity }.as_bytes());
    }
    let exact: usize = digits.min(EXACT_DIGITS);
    // Each digit takes a long division, whose size grows with the number's magnitude.
    context.charge((exact + number.abs().max(1.0).log10() as usize) as u64 / 4)?;
    context.charge_bytes(digits - exact)?;
    let mut buffer: [u8; WHOLE_DIGITS + EXACT_DIGITS + 2] = [0; _];
    let mut unused: &mut [u8] = &mut buffer;
    drop(write!(unused, "{number:.exact$}"));
    let unused: usize = unused.len();
    let written: &[u8] = &buffer[..buffer.len() - unused];
    let len: usize = written.len().saturating_add(digits - exact);
    let mut out: TextWriter = TextWriter::new(&context.heap, len)?;
    out.write(written);
    while out.len() < len {
        out.write(&[b'0'; 4096][..(len - out.len()).min(4096)]);
        context.meter.poll()?;
    }
    Ok(out.finish())
}
