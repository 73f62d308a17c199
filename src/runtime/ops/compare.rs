//! Equality and order.

use std::cmp::Ordering;

use super::Outcome;
use crate::bytecode::Opcode;
use crate::runtime::{Context, Text, Trap, Value, View};

/// Compares by exact value, which converting either side would not.
fn compare_int_float(int: i64, float: f64) -> Option<Ordering> {
    // Rounding keeps order, so only a tie needs a closer look; then the float is whole.
    match (int as f64).partial_cmp(&float)? {
        Ordering::Equal => Some(i128::from(int).cmp(&(float as i128))),
        unequal => Some(unequal),
    }
}

#[inline]
pub(super) fn equal(context: &mut Context, a: &Value, b: &Value) -> Result<bool, Trap> {
    Ok(match (a.view(), b.view()) {
        (View::Float(a), View::Float(b)) => a == b,
        (View::Int(int), View::Float(float)) | (View::Float(float), View::Int(int)) => {
            compare_int_float(int, float) == Some(Ordering::Equal)
        }
        (View::String(a), View::String(b)) if a.len() == b.len() => {
            context.charge_bytes(a.len())?;
            a.equals(b)
        }
        _ => a.tag() == b.tag() && a.bits() == b.bits(),
    })
}

#[inline]
pub(super) fn ordered(context: &mut Context, a: &Value, b: &Value, holds: fn(Ordering) -> bool) -> Outcome {
    let order: Option<Ordering> = match (a.view(), b.view()) {
        (View::Int(a), View::Int(b)) => Some(a.cmp(&b)),
        (View::Float(a), View::Float(b)) => a.partial_cmp(&b),
        (View::Int(a), View::Float(b)) => compare_int_float(a, b),
        (View::Float(a), View::Int(b)) => compare_int_float(b, a).map(Ordering::reverse),
        (View::Char(a), View::Char(b)) => Some(a.cmp(&b)),
        (View::String(a), View::String(b)) => Some(text_order(context, a, b)?),
        _ => return Ok(None),
    };
    Ok(Some(Value::bool(order.is_some_and(holds))))
}

#[inline(always)]
pub(crate) fn text_order(context: &mut Context, a: &Text, b: &Text) -> Result<Ordering, Trap> {
    context.charge_bytes(a.len().min(b.len()))?;
    Ok(a.order(b))
}

/// A comparison of two things of one kind.
#[inline(always)]
pub(crate) fn holds<T: PartialOrd>(opcode: Opcode, a: T, b: T) -> bool {
    match opcode.untyped() {
        Opcode::Eq => a == b,
        Opcode::Ne => a != b,
        Opcode::Lt => a < b,
        Opcode::Le => a <= b,
        Opcode::Gt => a > b,
        _ => a >= b,
    }
}
