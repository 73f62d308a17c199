//! Conversions, joining and output.

use super::arguments::{Arguments, number_of, text_of};
use super::{Natives, int};
use crate::lua::numeral;
use crate::native::{Buffer, Result, Scope, Value};

pub(super) const NATIVES: Natives = &[
    ("base.tonumber", tonumber),
    ("to_number", to_number),
    ("join", |scope, arguments| join(scope, arguments.values.iter().cloned(), b"")),
    ("join_array", |scope, arguments| {
        join(scope, arguments.any(1)?.elements().into_iter().flatten(), &arguments.text(2)?)
    }),
    ("write_output", write_output),
    ("write_error", write_error),
    ("heap_bytes", |scope, _| Ok(int(scope.heap_bytes()))),
    ("program_arguments", |scope, _| {
        scope.array_with(0, |add| scope.arguments().try_for_each(|argument| add(scope.string(argument)?)))
    }),
];

fn to_number<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>) -> Result<'s> {
    let value: &Value<'s> = arguments.any(1)?;
    scope.charge_bytes(value.as_string().map_or(0, <[u8]>::len))?;
    Ok(number_of(value).unwrap_or_default())
}

fn tonumber<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>) -> Result<'s> {
    if arguments.given(2).is_none() {
        return to_number(scope, arguments);
    }
    let base: i64 = arguments.int(2)?;
    let text: &[u8] = arguments.any(1)?.as_string().ok_or_else(|| arguments.wrong_type(1, "string"))?;
    if !(2..=36).contains(&base) {
        return Err(arguments.bad(2, "base out of range"));
    }
    scope.charge_bytes(text.len())?;
    Ok(integer_in_base(text, base).map(Value::from).unwrap_or_default())
}

fn integer_in_base(text: &[u8], base: i64) -> Option<i64> {
    let is_content = |&byte: &u8| !numeral::is_space(byte);
    let text: &[u8] = &text[text.iter().position(is_content)?..=text.iter().rposition(is_content)?];
    let (sign, digits): (i64, &[u8]) = match text {
        [b'-', rest @ ..] => (-1, rest),
        [b'+', rest @ ..] => (1, rest),
        _ => (1, text),
    };
    let add_digit = |sum: i64, &digit: &u8| {
        Some(sum.wrapping_mul(base).wrapping_add(char::from(digit).to_digit(base as u32)?.into()))
    };
    digits.iter().try_fold(0, add_digit).filter(|_| !digits.is_empty()).map(|sum| sum.wrapping_mul(sign))
}

/// Appends bytes, and pays for them.
pub(super) fn append<'s>(scope: &mut Scope<'s>, out: &mut Buffer<'s>, bytes: &[u8]) -> Result<'s, ()> {
    scope.charge(1)?;
    scope.charge_bytes(bytes.len())?;
    scope.poll()?;
    out.extend_from_slice(bytes)
}

/// The pieces are strings and numbers.
fn join<'s>(scope: &mut Scope<'s>, pieces: impl Iterator<Item = Value<'s>>, separator: &[u8]) -> Result<'s> {
    let mut out: Buffer<'s> = Buffer::new(scope);
    for (index, piece) in pieces.enumerate() {
        if index > 0 && !separator.is_empty() {
            append(scope, &mut out, separator)?;
        }
        append(scope, &mut out, &text_of(&piece).unwrap_or_default())?;
    }
    scope.string(&out)
}

fn write_output<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>) -> Result<'s> {
    let pieces = || arguments.values.iter().filter_map(Value::as_string);
    scope.charge_bytes(pieces().map(<[u8]>::len).sum())?;
    pieces().try_for_each(|piece| scope.output(piece))?;
    scope.end_output().map(|()| Value::NIL)
}

fn write_error<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>) -> Result<'s> {
    let text = arguments.text(1)?;
    scope.with_store(|store| store.write_stderr(&text)).map(|()| Value::NIL)
}
