//! The string functions that work on plain bytes.

use super::arguments::{Arguments, fail, start_offset};
use super::{Natives, copy, int};
use crate::native::{Buffer, Result, Scope, StringWriter};

pub(super) const NATIVES: Natives = &[
    ("bytes_of", byte),
    ("string.char", char),
    ("string.len", |_, arguments| Ok(int(arguments.text(1)?.len()))),
    ("string.lower", |scope, arguments| changed(scope, arguments, <[u8]>::make_ascii_lowercase)),
    ("string.upper", |scope, arguments| changed(scope, arguments, <[u8]>::make_ascii_uppercase)),
    ("string.reverse", |scope, arguments| changed(scope, arguments, <[u8]>::reverse)),
    ("string.rep", rep),
    ("string.sub", |scope, arguments| {
        copy(scope, part(&arguments.text(1)?, arguments.int(2)?, arguments.int_or(3, -1)?))
    }),
];

/// The most values that a function gives.
pub(super) const MOST_RESULTS: usize = 1_000_000;
const LONGEST_REPETITION: usize = i32::MAX as usize;
/// How many bytes are copied between two looks at the clock.
const STRIDE: usize = 1 << 20;

fn part(text: &[u8], first: i64, last: i64) -> &[u8] {
    let end: usize = match last {
        0.. => text.len().min(last as usize),
        _ => (text.len() + 1).saturating_sub(last.unsigned_abs() as usize),
    };
    text.get(start_offset(first, text.len())..end).unwrap_or_default()
}

fn byte<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>) -> Result<'s> {
    let arguments: Arguments<'_, 's> = Arguments { name: "string.byte", ..arguments };
    let (text, first) = (arguments.text(1)?, arguments.int_or(2, 1)?);
    match part(&text, first, arguments.int_or(3, first)?) {
        &[only] => Ok(int(only.into())),
        bytes if bytes.len() > MOST_RESULTS => Err(fail("string slice too long")),
        bytes => {
            scope.charge_values(bytes.len())?;
            scope.array_with(bytes.len(), |add| bytes.iter().try_for_each(|&byte| add(int(byte.into()))))
        }
    }
}

fn char<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>) -> Result<'s> {
    scope.charge_values(arguments.len())?;
    let mut out: Buffer<'s> = Buffer::new(scope);
    for position in 1..=arguments.len() {
        out.push(arguments.int(position)?.try_into().map_err(|_| arguments.bad(position, "value out of range"))?)?;
    }
    scope.string(&out)
}

fn changed<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>, change: fn(&mut [u8])) -> Result<'s> {
    let text = arguments.text(1)?;
    scope.charge_bytes(text.len())?;
    let mut out: StringWriter<'s> = StringWriter::new(scope, text.len())?;
    change(out.write(&text));
    Ok(out.finish())
}

fn rep<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>) -> Result<'s> {
    let (text, count, separator) = (arguments.text(1)?, arguments.int(2)?, arguments.text_or(3, b"")?);
    let period: usize = text.len() + separator.len();
    if count <= 0 || period == 0 {
        return scope.string(b"");
    }
    let total: Option<usize> = period.checked_mul(count as usize).filter(|&total| total <= LONGEST_REPETITION);
    let len: usize = total.ok_or_else(|| fail("resulting string too large"))? - separator.len();
    scope.charge_bytes(len)?;
    let mut out: StringWriter<'s> = StringWriter::new(scope, len)?;
    out.write(&text);
    if count > 1 {
        out.write(&separator);
    }
    while out.written() < len {
        scope.poll()?;
        let distance: usize = out.written() / period * period;
        out.repeat_earlier(distance, distance.min(len - out.written()).min(STRIDE));
    }
    Ok(out.finish())
}
