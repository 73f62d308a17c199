//! A native's arguments, with Lua's conversions and complaints. Positions count from 1.

use std::borrow::Cow;
use std::fmt::Display;

use crate::lua::numeral::{self, Number};
use crate::lua::text::format;
use crate::lua::text::misuse::{Blame, Failure, Misuse};
use crate::native::{Result, Trap, Value};
use crate::{TrapKind, Type};

#[derive(Clone, Copy)]
pub(super) struct Arguments<'a, 's> {
    pub(super) name: &'static str,
    pub(super) values: &'a [Value<'s>],
}

/// An error that gets its position when it is caught.
pub(super) fn fail<'s>(message: impl Display) -> Trap<'s> {
    Trap::new(TrapKind::Value, message)
}

/// The text of a string or a number.
pub(super) fn text_of<'a>(value: &'a Value<'_>) -> Option<Cow<'a, [u8]>> {
    if let Some(text) = value.as_string() {
        return Some(Cow::Borrowed(text));
    }
    let mut text: Vec<u8> = Vec::new();
    match value.as_int() {
        Some(int) => format::write_int(&mut text, int),
        None => format::write_float(&mut text, value.as_float()?),
    }
    Some(Cow::Owned(text))
}

/// A number, or the one that a string spells.
pub(super) fn number_of<'s>(value: &Value<'s>) -> Option<Value<'s>> {
    let Some(text) = value.as_string() else { return value.as_number().map(|_| value.clone()) };
    Some(match numeral::parse(text)? {
        Number::Integer(int) => int.into(),
        Number::Float(float) => float.into(),
    })
}

pub(super) fn integer_of(value: &Value<'_>) -> Option<i64> {
    const RANGE: std::ops::Range<f64> = i64::MIN as f64..-(i64::MIN as f64);
    let number: Value<'_> = number_of(value)?;
    number.as_int().or_else(|| number.as_float().filter(|x| x.fract() == 0.0 && RANGE.contains(x)).map(|x| x as i64))
}

/// The offset at which a string position starts. It may lie past the end.
pub(super) fn start_offset(position: i64, len: usize) -> usize {
    match position {
        1.. => position as usize - 1,
        0 => 0,
        _ => len.saturating_sub(position.unsigned_abs() as usize),
    }
}

fn type_name(value: &Value<'_>) -> &'static str {
    match value.ty() {
        Type::Nil => "nil",
        Type::Bool => "boolean",
        Type::Int | Type::Float => "number",
        Type::String => "string",
        Type::Object => "table",
        Type::Func => "function",
        Type::Coroutine => "thread",
        _ => "userdata",
    }
}

impl<'a, 's> Arguments<'a, 's> {
    pub(super) fn len(self) -> usize {
        self.values.len()
    }

    /// An argument that is neither missing nor nil.
    pub(super) fn given(self, position: usize) -> Option<&'a Value<'s>> {
        self.values.get(position - 1).filter(|value| !value.is_nil())
    }

    pub(super) fn any(self, position: usize) -> Result<'s, &'a Value<'s>> {
        self.values.get(position - 1).ok_or_else(|| self.bad(position, "value expected"))
    }

    pub(super) fn is_true(self, position: usize) -> bool {
        self.given(position).is_some_and(|value| value.as_bool() != Some(false))
    }

    pub(super) fn text(self, position: usize) -> Result<'s, Cow<'a, [u8]>> {
        self.given(position).and_then(text_of).ok_or_else(|| self.wrong_type(position, "string"))
    }

    pub(super) fn text_or(self, position: usize, default: &'static [u8]) -> Result<'s, Cow<'a, [u8]>> {
        self.given(position).map_or(Ok(Cow::Borrowed(default)), |_| self.text(position))
    }

    pub(super) fn float(self, position: usize) -> Result<'s, f64> {
        let number: Option<f64> = self.given(position).and_then(number_of).and_then(|number| number.as_number());
        number.ok_or_else(|| self.wrong_type(position, "number"))
    }

    #[inline]
    pub(super) fn int(self, position: usize) -> Result<'s, i64> {
        match self.given(position).and_then(|value| value.as_int().or_else(|| integer_of(value))) {
            Some(int) => Ok(int),
            None => self.float(position).and(Err(self.bad(position, "number has no integer representation"))),
        }
    }

    #[inline]
    pub(super) fn int_or(self, position: usize, default: i64) -> Result<'s, i64> {
        self.given(position).map_or(Ok(default), |_| self.int(position))
    }

    #[cold]
    pub(super) fn bad(self, position: usize, problem: impl Display) -> Trap<'s> {
        fail(format_args!("bad argument #{position} to '{}' ({problem})", self.name))
    }

    #[cold]
    pub(super) fn wrong_type(self, position: usize, wanted: &str) -> Trap<'s> {
        self.bad(
            position,
            format_args!("{wanted} expected, got {}", self.values.get(position - 1).map_or("no value", type_name)),
        )
    }

    /// `given` is the position of the argument that was being worked on.
    #[cold]
    pub(super) fn refuse(self, misuse: Misuse, given: usize) -> Trap<'s> {
        let message: Cow<'_, str> = String::from_utf8_lossy(&misuse.message);
        match misuse.blame {
            Blame::Nobody => fail(message),
            Blame::Argument(position) => self.bad(position.into(), message),
            Blame::Given => self.bad(given, message),
        }
    }

    #[inline]
    pub(super) fn check<T>(self, outcome: std::result::Result<T, impl Into<Failure<Trap<'s>>>>) -> Result<'s, T> {
        outcome.map_err(|failure| match failure.into() {
            Failure::Misuse(misuse) => self.refuse(misuse, 1),
            Failure::Stopped(trap) => trap,
        })
    }
}
