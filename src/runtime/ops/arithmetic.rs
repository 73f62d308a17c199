//! Operations on numbers.

use super::Outcome;
use crate::bytecode::{Opcode, TrapKind};
use crate::runtime::{Trap, Value};

/// An operation on one number.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn number_function(opcode: Opcode, a: &Value) -> Option<Value> {
    use Opcode::*;
    Some(match (opcode, a.as_int()) {
        (Neg | INeg, Some(a)) => Value::int(a.wrapping_neg()),
        (Abs, Some(a)) => Value::int(a.wrapping_abs()),
        (BitNot, Some(a)) => Value::int(!a),
        // Going by way of binary64 would round twice.
        (Round32, Some(a)) => Value::float((a as f32).into()),
        _ => Value::float(float_function(opcode, a.as_number()?, 0.0)?),
    })
}

#[inline]
pub(super) fn binary(opcode: Opcode, a: &Value, b: &Value) -> Outcome {
    if let (Some(a), Some(b), false) = (a.as_int(), b.as_int(), opcode.converts_ints()) {
        return match (int_function(opcode, a, b), opcode.untyped()) {
            (Some(result), _) => Ok(Some(Value::int(result))),
            (None, Opcode::Div | Opcode::Rem | Opcode::FloorDiv | Opcode::FloorRem) => {
                Err(Trap::new(TrapKind::DivisionByZero, "division by zero"))
            }
            (None, _) => Err(Trap::new(TrapKind::Overflow, "integer overflow")),
        };
    }
    Ok(a.as_number().zip(b.as_number()).and_then(|(a, b)| float_function(opcode, a, b)).map(Value::float))
}

/// An operation on two ints, unless it divides by zero or is checked and overflows.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn int_function(opcode: Opcode, a: i64, b: i64) -> Option<i64> {
    use Opcode::*;
    Some(match opcode.untyped() {
        Add => a.wrapping_add(b),
        Sub => a.wrapping_sub(b),
        Mul => a.wrapping_mul(b),
        Div if b != 0 => a.wrapping_div(b),
        Rem if b != 0 => a.wrapping_rem(b),
        FloorDiv if b != 0 => a.wrapping_div(b) - i64::from(a.wrapping_rem(b) != 0 && (a ^ b) < 0),
        FloorRem if b != 0 => match a.wrapping_rem(b) {
            remainder if remainder != 0 && (remainder ^ b) < 0 => remainder + b,
            remainder => remainder,
        },
        IAddChecked => a.checked_add(b)?,
        ISubChecked => a.checked_sub(b)?,
        IMulChecked => a.checked_mul(b)?,
        Min => a.min(b),
        Max => a.max(b),
        BitAnd => a & b,
        BitOr => a | b,
        BitXor => a ^ b,
        Shl => a.wrapping_shl(b as u32),
        Shr => a.wrapping_shr(b as u32),
        UShr => a.cast_unsigned().wrapping_shr(b as u32).cast_signed(),
        _ => return None,
    })
}

/// An operation on floats. One that takes a single operand ignores `b`.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn float_function(opcode: Opcode, a: f64, b: f64) -> Option<f64> {
    use Opcode::*;
    Some(match opcode {
        Add | FAdd | NumAdd => a + b,
        Sub | FSub => a - b,
        Mul | FMul => a * b,
        Div | FDiv | NumDiv => a / b,
        FloorDiv => (a / b).floor(),
        FloorRem => match float_rem(a, b) {
            remainder if remainder != 0.0 && (remainder < 0.0) != (b < 0.0) => remainder + b,
            remainder => remainder,
        },
        Rem | FRem => float_rem(a, b),
        Neg | FNeg => -a,
        Abs => a.abs(),
        Min => float_min(a, b),
        Max => float_max(a, b),
        Sqrt => a.sqrt(),
        Floor => a.floor(),
        Ceil => a.ceil(),
        Round32 => (a as f32).into(),
        Sin | Cos | Exp | Log | Pow => transcendental(opcode, a, b),
        _ => return None,
    })
}

/// Never inlined, so that no caller gets a version that the Rust compiler has folded differently.
#[inline(never)]
fn transcendental(opcode: Opcode, a: f64, b: f64) -> f64 {
    match opcode {
        Opcode::Sin => a.sin(),
        Opcode::Cos => a.cos(),
        Opcode::Exp => a.exp(),
        Opcode::Log => a.ln(),
        // C's `pow` tells a signalling NaN from a quiet one here, and a guest must not be able to.
        _ if a == 1.0 || b == 0.0 => 1.0,
        _ if b == 2.0 => a * a,
        _ => a.powf(b),
    }
}

#[inline]
fn float_min(a: f64, b: f64) -> f64 {
    if a.is_nan() || b.is_nan() { f64::NAN } else { std::cmp::min_by(a, b, f64::total_cmp) }
}

#[inline]
fn float_max(a: f64, b: f64) -> f64 {
    if a.is_nan() || b.is_nan() { f64::NAN } else { std::cmp::max_by(a, b, f64::total_cmp) }
}

/// As C's `fmod`, which works a bit at a time. With the right quotient, one fused step is exact.
#[inline(never)]
fn float_rem(a: f64, b: f64) -> f64 {
    let (dividend, divisor): (f64, f64) = (a.abs(), b.abs());
    let quotient: f64 = dividend / divisor;
    let remainder: f64 = (-(quotient as i64 as f64)).mul_add(divisor, dividend);
    // Rounding can make the quotient one too large, and then the remainder is negative.
    let is_exact: bool = quotient < (1u64 << 52) as f64 && remainder.is_sign_positive() && remainder < divisor;
    if is_exact { remainder.copysign(a) } else { a % b }
}

#[cfg(test)]
mod tests {
    proptest::proptest! {
        #![proptest_config(proptest::prelude::ProptestConfig::with_cases(20_000))]
        #[test]
        fn the_quick_remainder_is_fmod(bits: u64, quotient in 0u64..1 << 54, shift in 0..54u32, nudge in 0..3u64) {
            let b = f64::from_bits(bits);
            let a = f64::from_bits((b * (quotient >> shift) as f64).to_bits().wrapping_add(nudge).wrapping_sub(1));
            for (a, b) in [(a, b), (-a, b), (b, a), (a, 0.0), (a, f64::INFINITY)] {
                proptest::prop_assert_eq!(format!("{:?}", super::float_rem(a, b)), format!("{:?}", a % b));
            }
        }
    }
}
