//! Ego's conversions, and its operators for all that the fast paths leave out.
//!
//! A bytecode function is a pair of its entry and arity, in one int, and its name. A native is a
//! host function. A template is bytes: a serial number, which makes it equal only to itself, and its text.

use std::borrow::Cow;
use std::cmp::Ordering;

use super::collections;
use crate::bytecode::{Opcode, Tag, TrapKind};
use crate::dialect::reader::decimal;
use crate::dialect::support::{Raw, Support, apply, bytes, int, string};
use crate::runtime::{Context, Scratch, Text, Trap, View};
use crate::text::shorten;

/// The operators that [`BINARY`] knows, by number. Module files depend on the order.
pub(super) const OPERATORS: [(&str, Opcode); 10] = [
    ("Add", Opcode::Add),
    ("Sub", Opcode::Sub),
    ("Mul", Opcode::Mul),
    ("Div", Opcode::Div),
    ("Equal", Opcode::Eq),
    ("NotEqual", Opcode::Ne),
    ("LessThan", Opcode::Lt),
    ("LessThanOrEqual", Opcode::Le),
    ("GreaterThan", Opcode::Gt),
    ("GreaterThanOrEqual", Opcode::Ge),
];

pub(super) fn type_name(value: &Raw) -> &'static str {
    match value.tag() {
        Tag::Pair | Tag::Func => "function",
        Tag::Bytes => "template",
        other => other.name(),
    }
}

pub(super) fn unsuitable(opcode: &str, operands: &[&Raw]) -> Trap {
    let types: Vec<&str> = operands.iter().map(|operand| type_name(operand)).collect();
    Trap::new(TrapKind::Type, format!("`{opcode}` cannot take {}", types.join(" and ")))
}

fn inconvertible(value: &Raw, to: &str) -> Trap {
    Trap::new(TrapKind::Type, format!("cannot convert {} to {to}", type_name(value)))
}

pub(super) fn excerpt(text: &[u8]) -> String {
    shorten(&String::from_utf8_lossy(&text[..text.len().min(400)])).into_owned()
}

pub(super) fn truth(value: &Raw) -> bool {
    match value.view() {
        View::Bool(truth) => truth,
        View::Int(int) => int != 0,
        View::Float(float) => float != 0.0,
        View::String(text) => text.as_bytes() == b"true",
        _ => false,
    }
}

pub(super) fn integer(context: &mut Context, value: &Raw) -> Result<i64, Trap> {
    match value.tag() {
        Tag::Nil => Ok(0),
        Tag::Bool | Tag::Int | Tag::Float | Tag::String => int(&apply(context, Opcode::ToInt, [value])?),
        _ => Err(inconvertible(value, "an int")),
    }
}

pub(super) fn float(context: &mut Context, value: &Raw) -> Result<f64, Trap> {
    match value.view() {
        View::Nil | View::Bool(_) => Ok(u8::from(truth(value)).into()),
        View::String(text) => {
            context.charge_bytes(text.len())?;
            let float: Option<f64> = str::from_utf8(text.as_bytes()).ok().and_then(decimal);
            let refuse = || Trap::new(TrapKind::Value, format!("\"{}\" is not a float", excerpt(text.as_bytes())));
            float.filter(|float| float.is_finite()).ok_or_else(refuse)
        }
        _ => value.as_number().ok_or_else(|| inconvertible(value, "a float")),
    }
}

fn float_text(float: f64) -> String {
    let scientific: String = format!("{float:e}");
    match scientific.split_once('e').and_then(|(digits, exponent)| Some((digits, exponent.parse::<i32>().ok()?))) {
        Some((_, -4..=5)) => float.to_string(),
        Some((digits, exponent)) => format!("{digits}e{exponent:+03}"),
        None if float.is_nan() => "NaN".into(),
        None => if float > 0.0 { "+Inf" } else { "-Inf" }.into(),
    }
}

pub(super) fn text(value: &Raw) -> Result<Cow<'_, [u8]>, Trap> {
    Ok(match value.view() {
        View::String(text) => text.as_bytes().into(),
        View::Nil => Cow::Borrowed(&[]),
        View::Float(float) => float_text(float).into_bytes().into(),
        View::Int(_) | View::Bool(_) => format!("{value:?}").into_bytes().into(),
        _ => return Err(inconvertible(value, "text")),
    })
}

/// A value's text, as a string of the machine's.
pub(super) fn text_value(context: &mut Context, value: &Raw) -> Result<Raw, Trap> {
    if value.tag() == Tag::String { Ok(value.clone()) } else { string(context, text(value)?) }
}

pub(super) fn is_scalar(value: &Raw) -> bool {
    matches!(value.tag(), Tag::Bool | Tag::Int | Tag::Float | Tag::String)
}

/// Gives two scalars, or a scalar and nil, one type.
fn balance(context: &mut Context, a: &Raw, b: &Raw) -> Result<Option<[Raw; 2]>, Trap> {
    let can_balance = |value: &Raw| is_scalar(value) || value.tag() == Tag::Nil;
    // The tags of nil and of the scalars rise as their ranks do.
    let highest: Tag = a.tag().max(b.tag());
    if !can_balance(a) || !can_balance(b) || highest == Tag::Nil {
        return Ok(None);
    }
    let mut raise = |value: &Raw| match highest {
        Tag::Bool => Ok(Raw::bool(truth(value))),
        Tag::Int => integer(context, value).map(Raw::int),
        Tag::Float => float(context, value).map(Raw::float),
        _ => text_value(context, value),
    };
    Ok(Some([raise(a)?, raise(b)?]))
}

fn remove_all(context: &mut Context, mut rest: &[u8], unwanted: &[u8]) -> Result<Raw, Trap> {
    context.charge_bytes(rest.len() + unwanted.len())?;
    let (mut kept, finder) = (Scratch::<u8>::new(context), memchr::memmem::Finder::new(unwanted));
    while let Some(at) = finder.find(rest).filter(|_| !unwanted.is_empty()) {
        context.charge(1)?;
        kept.extend_from_slice(&rest[..at])?;
        rest = &rest[at + unwanted.len()..];
    }
    kept.extend_from_slice(rest)?;
    Text::create(&context.heap, &kept)
}

fn binary(context: &mut Context, (name, opcode): (&str, Opcode), a: &Raw, b: &Raw) -> Result<Raw, Trap> {
    use Opcode::{Add, Div, Eq, Mul, Ne, Sub};
    let Some([x, y]) = balance(context, a, b)? else {
        return match (opcode, a.tag(), b.tag()) {
            (Eq | Ne, ..) => Ok(Raw::bool(collections::matches(context, a, b)? == (opcode == Eq))),
            (Add, Tag::Array, _) => collections::append(context, a, b),
            (Sub, Tag::Array, _) => collections::without(context, a, b),
            (Add, Tag::Struct, Tag::Struct) => collections::merge(context, a, b),
            _ => Err(unsuitable(name, &[a, b])),
        };
    };
    match (opcode, x.tag()) {
        (Add, Tag::Bool) => Ok(Raw::bool(truth(&x) && truth(&y))),
        (Mul, Tag::Bool) => Ok(Raw::bool(truth(&x) || truth(&y))),
        (Sub, Tag::String) => remove_all(context, bytes(&x)?, bytes(&y)?),
        (Eq | Ne, _) => apply(context, opcode, [&x, &y]),
        (_, Tag::Bool) | (Mul | Div, Tag::String) => Err(unsuitable(name, &[a, b])),
        (Div, _) if y.as_number().and_then(|divisor| divisor.partial_cmp(&0.0)) == Some(Ordering::Equal) => {
            Err(Trap::new(TrapKind::DivisionByZero, "division by zero"))
        }
        _ => apply(context, opcode, [&x, &y]),
    }
}

pub(super) const BINARY: Support = Support::function("ego.binary", 3, |store, given| {
    let operator: Option<&(&str, Opcode)> = OPERATORS.get(int(&given[0])? as usize);
    let operator: (&str, Opcode) = *operator.ok_or_else(|| Trap::new(TrapKind::Value, "there is no such operator"))?;
    binary(&mut store.context, operator, &given[1], &given[2])
});

pub(super) const NEGATE: Support = Support::function("ego.negate", 1, |store, given| match given[0].view() {
    View::Int(int) => Ok(Raw::int(int.wrapping_neg())),
    View::Float(float) => Ok(Raw::float(0.0 - float)),
    View::Bool(truth) => Ok(Raw::bool(!truth)),
    View::Array(array) => collections::reversed(&mut store.context, array),
    _ => Err(unsuitable("Negate", &[&given[0]])),
});

pub(super) const TRUTH: Support = Support::function("ego.truth", 1, |_, given| Ok(Raw::bool(truth(&given[0]))));
