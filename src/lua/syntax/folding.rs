//! Decides which expressions are compile-time constants.
//!
//! A program can tell, since such a constant takes no slot and no upvalue. So this folds what Lua folds: arithmetic
//! that cannot fail, `not`, and an `and` or `or` of constants that reaches its last operand.
//!
//! Lua also finds a constant in `f() and nil or 1`, where code still has to run. Here that is an ordinary `<const>`
//! local with the same value.

use super::ast::{BinaryOperator, Chunk, Constant, Expr, ExprKind, Reference, UnaryOperator};

pub(super) fn constant_value<'s>(expr: &Expr<'s>, chunk: &Chunk<'s>) -> Option<Constant<'s>> {
    match &expr.kind {
        ExprKind::Constant(value) => Some(value.clone()),
        ExprKind::Variable(Reference::Constant(variable)) => chunk[*variable].constant.clone(),
        ExprKind::Parenthesized(inner) => constant_value(inner, chunk),
        ExprKind::Unary(operator, operand) => unary(*operator, &constant_value(operand, chunk)?),
        ExprKind::Binary(first, operations) => {
            let mut value = constant_value(first, chunk)?;
            for operation in operations {
                value = binary(operation.operator, &value, &constant_value(&operation.operand, chunk)?)?;
            }
            Some(value)
        }
        ExprKind::And(operands) => last_operand(operands, true, chunk),
        ExprKind::Or(operands) => last_operand(operands, false, chunk),
        _ => None,
    }
}

fn last_operand<'s>(operands: &[Expr<'s>], goes_on_if: bool, chunk: &Chunk<'s>) -> Option<Constant<'s>> {
    let (last, others) = operands.split_last()?;
    for operand in others {
        if constant_value(operand, chunk)?.is_truthy() != goes_on_if {
            return None;
        }
    }
    constant_value(last, chunk)
}

pub(super) fn unary<'s>(operator: UnaryOperator, operand: &Constant) -> Option<Constant<'s>> {
    match (operator, operand) {
        (UnaryOperator::Not, _) => Some(Constant::Boolean(!operand.is_truthy())),
        (UnaryOperator::Negate, Constant::Integer(value)) => Some(Constant::Integer(value.wrapping_neg())),
        (UnaryOperator::Negate, Constant::Float(value)) => folded_float(-value),
        (UnaryOperator::BitNot, _) => Some(Constant::Integer(!to_integer(operand)?)),
        _ => None,
    }
}

fn binary<'s>(operator: BinaryOperator, left: &Constant, right: &Constant) -> Option<Constant<'s>> {
    use BinaryOperator::*;
    match (operator, left, right) {
        (BitAnd | BitOr | BitXor | ShiftLeft | ShiftRight, ..)
        | (Add | Subtract | Multiply | FloorDivide | Modulo, Constant::Integer(_), Constant::Integer(_)) => {
            on_integers(operator, to_integer(left)?, to_integer(right)?).map(Constant::Integer)
        }
        _ => folded_float(on_floats(operator, to_float(left)?, to_float(right)?)?),
    }
}

fn on_integers(operator: BinaryOperator, left: i64, right: i64) -> Option<i64> {
    use BinaryOperator::*;
    // Rust's division rounds towards zero, and Lua's downwards.
    let was_rounded_up = || left.wrapping_rem(right) != 0 && (left < 0) != (right < 0);
    Some(match operator {
        Add => left.wrapping_add(right),
        Subtract => left.wrapping_sub(right),
        Multiply => left.wrapping_mul(right),
        FloorDivide if right != 0 => left.wrapping_div(right) - i64::from(was_rounded_up()),
        Modulo if right != 0 => left.wrapping_rem(right) + if was_rounded_up() { right } else { 0 },
        BitAnd => left & right,
        BitOr => left | right,
        BitXor => left ^ right,
        ShiftLeft => shift_left(left, right),
        ShiftRight => shift_left(left, right.saturating_neg()),
        _ => return None,
    })
}

fn shift_left(value: i64, count: i64) -> i64 {
    match count {
        0..64 => value << count,
        -63..0 => (value as u64 >> -count) as i64,
        _ => 0,
    }
}

fn on_floats(operator: BinaryOperator, left: f64, right: f64) -> Option<f64> {
    use BinaryOperator::*;
    Some(match operator {
        Add => left + right,
        Subtract => left - right,
        Multiply => left * right,
        Power if right == 2.0 => left * left,
        Power => left.powf(right),
        Divide if right != 0.0 => left / right,
        FloorDivide if right != 0.0 => (left / right).floor(),
        Modulo if right != 0.0 => {
            let rest = left % right;
            if rest != 0.0 && (rest < 0.0) != (right < 0.0) { rest + right } else { rest }
        }
        _ => return None,
    })
}

/// Lua leaves an operation that gives NaN or either zero to run time.
fn folded_float<'s>(value: f64) -> Option<Constant<'s>> {
    (value != 0.0 && !value.is_nan()).then_some(Constant::Float(value))
}

fn to_integer(constant: &Constant) -> Option<i64> {
    const LEAST: f64 = i64::MIN as f64;
    match *constant {
        Constant::Integer(value) => Some(value),
        Constant::Float(value) if value.fract() == 0.0 && (LEAST..-LEAST).contains(&value) => Some(value as i64),
        _ => None,
    }
}

fn to_float(constant: &Constant) -> Option<f64> {
    match *constant {
        Constant::Integer(value) => Some(value as f64),
        Constant::Float(value) => Some(value),
        _ => None,
    }
}
