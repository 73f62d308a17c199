//! Hyphae's numbers: integers, fractions and floats.

use std::cmp::Ordering;

use super::Opcode;
use crate::bytecode::{self, TrapKind};
use crate::dialect::Value;
use crate::dialect::support::Raw;
use crate::runtime::{Context, Text, Trap, View, ops};

/// A fraction in lowest terms, whose denominator is positive.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Exact {
    numerator: i64,
    denominator: i64,
}

#[derive(Clone, Copy)]
pub(super) enum Number {
    Exact(Exact),
    Float(f64),
}

fn overflow() -> Trap {
    Trap::new(TrapKind::Overflow, "overflow: the exact result does not fit in 64 bits")
}

fn division_by_zero() -> Trap {
    Trap::new(TrapKind::DivisionByZero, "division by zero")
}

impl Exact {
    pub(super) fn new(numerator: i128, denominator: i128) -> Result<Exact, Trap> {
        if denominator == 0 {
            return Err(division_by_zero());
        }
        let (mut divisor, mut rest): (u128, u128) = (numerator.unsigned_abs(), denominator.unsigned_abs());
        while rest != 0 {
            (divisor, rest) = (rest, divisor % rest);
        }
        let divisor: i128 = i128::try_from(divisor).map_err(|_| overflow())? * denominator.signum();
        let reduce = |part: i128| part.checked_div(divisor).and_then(|part| part.try_into().ok()).ok_or_else(overflow);
        Ok(Exact { numerator: reduce(numerator)?, denominator: reduce(denominator)? })
    }

    pub(super) fn integer(self) -> Option<i64> {
        (self.denominator == 1).then_some(self.numerator)
    }

    /// How the machine holds a fraction: as a string, a type for which it has no other use.
    pub(super) fn to_bytes(self) -> Vec<u8> {
        [self.numerator.to_le_bytes(), self.denominator.to_le_bytes()].concat()
    }

    pub(super) fn to_raw(self, context: &Context) -> Result<Raw, Trap> {
        self.integer().map_or_else(|| Text::create(&context.heap, &self.to_bytes()), |int| Ok(Raw::int(int)))
    }

    /// The two numerators over their common denominator, and that.
    fn beside(self, other: Exact) -> [i128; 3] {
        let product = |a: i64, b: i64| i128::from(a) * i128::from(b);
        let denominator: i128 = product(self.denominator, other.denominator);
        [product(self.numerator, other.denominator), product(other.numerator, self.denominator), denominator]
    }

    fn pow(self, exponent: i64) -> Result<Exact, Trap> {
        // Beyond 200 only 0, 1 and -1 fit, and for them only the exponent's parity matters.
        let count: u32 = exponent.unsigned_abs().min(200 + exponent.unsigned_abs() % 2) as u32;
        let raise = |part: i64| i128::from(part).checked_pow(count).ok_or_else(overflow);
        let (numerator, denominator): (i128, i128) = (raise(self.numerator)?, raise(self.denominator)?);
        if exponent < 0 { Exact::new(denominator, numerator) } else { Exact::new(numerator, denominator) }
    }
}

impl From<Exact> for Value {
    fn from(exact: Exact) -> Value {
        exact.integer().map_or(Value::Fraction(exact.numerator, exact.denominator), Value::Int)
    }
}

impl Number {
    pub(super) fn of(value: &Raw) -> Option<Number> {
        Some(match value.view() {
            View::Int(numerator) => Number::Exact(Exact { numerator, denominator: 1 }),
            View::Float(float) => Number::Float(float),
            View::String(text) => {
                let (numerator, denominator) = text.as_bytes().split_first_chunk::<8>()?;
                let denominator: i64 = i64::from_le_bytes(denominator.try_into().ok()?).max(1);
                Number::Exact(Exact { numerator: i64::from_le_bytes(*numerator), denominator })
            }
            _ => return None,
        })
    }

    pub(super) fn float(self) -> f64 {
        match self {
            Number::Exact(exact) => exact.numerator as f64 / exact.denominator as f64,
            Number::Float(float) => float,
        }
    }

    pub(super) fn exact(self) -> Result<Exact, Trap> {
        let mut scaled: f64 = match self {
            Number::Exact(exact) => return Ok(exact),
            Number::Float(float) => float,
        };
        // Doubling is exact, and a denominator has room for 62 doublings.
        for shift in 0..=62 {
            if scaled.fract() == 0.0 {
                return Exact::new(scaled as i128, 1 << shift);
            }
            scaled *= 2.0;
        }
        Err(overflow())
    }

    pub(super) fn compare(self, other: Number) -> Option<Ordering> {
        let (Number::Exact(a), Number::Exact(b)) = (self, other) else {
            return self.float().partial_cmp(&other.float());
        };
        let [a, b, _]: [i128; 3] = a.beside(b);
        Some(a.cmp(&b))
    }
}

/// Runs an instruction that takes two numbers; `None` if it is no such instruction, or does not take these.
pub(super) fn binary(context: &Context, opcode: Opcode, a: Number, b: Number) -> Option<Result<Raw, Trap>> {
    let test = |holds: fn(Ordering) -> bool| Some(Ok(Raw::bool(a.compare(b).is_some_and(holds))));
    match (opcode, a, b) {
        (Opcode::Lt, ..) => test(Ordering::is_lt),
        (Opcode::Gt, ..) => test(Ordering::is_gt),
        (Opcode::Lte, ..) => test(Ordering::is_le),
        (Opcode::Gte, ..) => test(Ordering::is_ge),
        (Opcode::Rem | Opcode::Modulo, ..) | (Opcode::FDiv, _, Number::Exact(_)) if b.float() == 0.0 => {
            Some(Err(division_by_zero()))
        }
        (Opcode::FDiv, ..) => Some(Ok(Raw::float(a.float() / b.float()))),
        (_, Number::Exact(a), Number::Exact(b)) if opcode != Opcode::Pow || b.integer().is_some() => {
            Some(exact(opcode, a, b)?.and_then(|result| result.to_raw(context)))
        }
        _ => inexact(opcode, a.float(), b.float()).map(|result| Ok(Raw::float(result))),
    }
}

fn exact(opcode: Opcode, a: Exact, b: Exact) -> Option<Result<Exact, Trap>> {
    let [x, y, denominator]: [i128; 3] = a.beside(b);
    Some(match opcode {
        Opcode::Add | Opcode::Inc => Exact::new(x + y, denominator),
        Opcode::Sub | Opcode::Dec => Exact::new(x - y, denominator),
        Opcode::Mul => Exact::new(i128::from(a.numerator) * i128::from(b.numerator), denominator),
        Opcode::IDiv if denominator == 1 => {
            x.checked_div(y).ok_or_else(division_by_zero).and_then(|q| Exact::new(q, 1))
        }
        Opcode::Modulo if x % y != 0 && (x < 0) != (y < 0) => Exact::new(x % y + y, denominator),
        Opcode::Rem | Opcode::Modulo => Exact::new(x % y, denominator),
        Opcode::Pow => a.pow(b.numerator),
        _ => return None,
    })
}

fn inexact(opcode: Opcode, a: f64, b: f64) -> Option<f64> {
    Some(match opcode {
        Opcode::Add | Opcode::Inc => a + b,
        Opcode::Sub | Opcode::Dec => a - b,
        Opcode::Mul => a * b,
        Opcode::Modulo if a % b != 0.0 && (a < 0.0) != (b < 0.0) => a % b + b,
        Opcode::Rem | Opcode::Modulo => a % b,
        Opcode::Pow => ops::float_function(bytecode::Opcode::Pow, a, b)?,
        _ => return None,
    })
}
