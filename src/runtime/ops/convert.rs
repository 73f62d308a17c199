//! Conversions between types.

use std::str::FromStr;

use super::print::decimal;
use super::{Outcome, Style, excerpt, long_number, print};
use crate::bytecode::TrapKind;
use crate::runtime::{Context, Scratch, Text, Trap, Value, View};

/// 2⁶³, the first float above every int.
const INT_LIMIT: f64 = -(i64::MIN as f64);

/// Gives a short text that parses as a long one does.
type Shorten = for<'a> fn(&Context, &[u8], &'a mut [u8; long_number::ROOM]) -> Result<&'a [u8], Trap>;

fn parse<T: FromStr>(context: &mut Context, text: &Text, what: &str, shorten: Shorten) -> Result<T, Trap> {
    context.charge_bytes(text.len())?;
    let parse = |text: &[u8]| str::from_utf8(text).ok()?.parse().ok();
    let parsed = match text.len() <= long_number::ROOM {
        true => parse(text.as_bytes()),
        false => parse(shorten(context, text.as_bytes(), &mut [0; _])?),
    };
    parsed.ok_or_else(|| Trap::new(TrapKind::Value, format_args!("\"{}\" is not {what}", excerpt(text.as_bytes()))))
}

pub(super) fn to_int(context: &mut Context, value: &Value) -> Outcome {
    Ok(Some(Value::int(match value.view() {
        View::Int(int) => int,
        View::Bool(truth) => truth.into(),
        View::Char(code) => u32::from(code).into(),
        View::Float(float) if (-INT_LIMIT..INT_LIMIT).contains(&float) => float as i64,
        View::Float(float) => return Err(Trap::new(TrapKind::Value, format_args!("{float:?} does not fit in an int"))),
        View::String(text) => parse(context, text, "an int", long_number::int)?,
        _ => return Ok(None),
    })))
}

pub(super) fn to_float(context: &mut Context, value: &Value) -> Outcome {
    Ok(Some(Value::float(match value.view() {
        View::Int(int) => int as f64,
        View::Bool(truth) => u8::from(truth).into(),
        View::Char(code) => u32::from(code).into(),
        View::Float(float) => float,
        View::String(text) => parse(context, text, "a float", long_number::float)?,
        _ => return Ok(None),
    })))
}

pub(super) fn to_char(value: &Value) -> Outcome {
    let Some(code) = value.as_int() else { return Ok(None) };
    match u32::try_from(code).ok().and_then(char::from_u32) {
        Some(char) => Ok(Some(Value::char(char))),
        None => Err(Trap::new(TrapKind::Value, format_args!("{code} is not a Unicode scalar value"))),
    }
}

pub(super) fn to_string(context: &mut Context, value: &Value) -> Result<Value, Trap> {
    match value.view() {
        View::String(_) => Ok(value.clone()),
        View::Int(int) => Text::create(&context.heap, decimal(int, &mut [0; 20])),
        View::Bytes(bytes) => {
            context.charge_bytes(bytes.len())?;
            bytes.read(|content| Text::create(&context.heap, content))
        }
        _ => {
            let mut text: Scratch<u8> = Scratch::new(context);
            print(context, value, Style::Plain, &mut text)?;
            Text::create(&context.heap, &text)
        }
    }
}
