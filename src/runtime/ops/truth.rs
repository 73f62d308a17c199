//! Whether a value counts as true, in a language that says which values do not.

use super::{Outcome, collections};
use crate::bytecode::TrapKind;
use crate::runtime::{Trap, Value, View};

/// The kinds of value that count as false. It is the second operand of `truth`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct FalseValues(pub(crate) u32);

impl FalseValues {
    pub(crate) const NIL: u32 = 1;
    pub(crate) const FALSE: u32 = 2;
    pub(crate) const INT_ZERO: u32 = 4;
    pub(crate) const FLOAT_ZERO: u32 = 8;
    pub(crate) const NAN: u32 = 16;
    pub(crate) const EMPTY_STRING: u32 = 32;
    pub(crate) const EMPTY_COLLECTION: u32 = 64;

    pub(crate) fn of(set: &Value) -> Option<FalseValues> {
        let bits = u32::try_from(set.as_int()?).ok()?;
        (bits < 2 * FalseValues::EMPTY_COLLECTION).then_some(FalseValues(bits))
    }

    #[inline(always)]
    pub(crate) fn has(self, kind: u32) -> bool {
        self.0 & kind != 0
    }

    #[inline(always)]
    pub(crate) fn is_true(self, value: &Value) -> bool {
        !match value.view() {
            View::Nil => self.has(FalseValues::NIL),
            View::Bool(truth) => !truth && self.has(FalseValues::FALSE),
            View::Int(int) => int == 0 && self.has(FalseValues::INT_ZERO),
            View::Float(float) if float.is_nan() => self.has(FalseValues::NAN),
            View::Float(float) => float == 0.0 && self.has(FalseValues::FLOAT_ZERO),
            View::String(text) => self.has(FalseValues::EMPTY_STRING) && text.len() == 0,
            View::Object(_) => false,
            _ => self.has(FalseValues::EMPTY_COLLECTION) && collections::len(value) == Some(0),
        }
    }
}

pub(super) fn truth(value: &Value, set: &Value) -> Outcome {
    let unknown =
        || Trap::new(TrapKind::Value, format_args!("{set:?} is no set of false values: those are from 0 to 127"));
    Ok(Some(Value::bool(FalseValues::of(set).ok_or_else(unknown)?.is_true(value))))
}
