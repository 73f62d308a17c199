//! Handlers for operations on numbers and for comparisons, in each form of their operands.
//!
//! A word holds the result's register or a jump in `a`, one operand's register in `b`, and the other
//! register or a constant in `c`. Each handler is compiled once for each opcode, which it takes as `CODE`.

#![forbid(unsafe_code)]

use super::general::{general, general_branch};
use super::raw::{Assembler, Cpu, Float, Int, Label, Position, Register, SmallInt, Source, replace};
use crate::bytecode::{Opcode, Tag, TypeSet};
use crate::engine::register::{Action, BlockId, Operand, Test};
use crate::runtime::ops::{self, holds};
use crate::runtime::{Context, Object, Value};

/// What is known of a primitive when its handlers are compiled.
struct Primitive<const CODE: u8>;

impl<const CODE: u8> Primitive<CODE> {
    const OPCODE: Opcode = Opcode::from_code(CODE).unwrap();
    const ACCEPTS: TypeSet = match &Self::OPCODE.info().effect {
        Some(effect) => effect.pops[0],
        None => TypeSet::EMPTY,
    };
    const TAKES_INTS: bool = Self::ACCEPTS.contains(Tag::Int);
    const TAKES_FLOATS: bool = Self::ACCEPTS.contains(Tag::Float);
    const TAKES_BOTH: bool = Self::TAKES_INTS && Self::TAKES_FLOATS;
}

#[inline(always)]
fn parts(value: &Value) -> (Tag, u64) {
    (value.tag(), value.bits())
}

/// `b op c`, or `c op b` if `SWAPPED`.
#[inline(always)]
fn binary<const CODE: u8, const SWAPPED: bool, C: Source>(cpu: Cpu<'_, Register, Register, C>) -> Position {
    let opcode = Primitive::<CODE>::OPCODE;
    let (register, other) = (parts(cpu.b()), parts(&cpu.c()));
    let ((a_tag, a), (b_tag, b)) = if SWAPPED { (other, register) } else { (register, other) };
    let (a, b) = if opcode.converts_ints() && a_tag == Tag::Int && b_tag == Tag::Int {
        (a.cast_signed() as f64, b.cast_signed() as f64)
    } else if Primitive::<CODE>::TAKES_INTS && a_tag == Tag::Int && b_tag == Tag::Int {
        return match ops::int_function(opcode, a.cast_signed(), b.cast_signed()) {
            Some(result) => cpu.put_scalar(Value::int(result)),
            None => general(cpu),
        };
    } else if Primitive::<CODE>::TAKES_FLOATS && a_tag == Tag::Float && b_tag == Tag::Float {
        (f64::from_bits(a), f64::from_bits(b))
    } else if Primitive::<CODE>::TAKES_BOTH && a_tag == Tag::Int && b_tag == Tag::Float {
        (a.cast_signed() as f64, f64::from_bits(b))
    } else if Primitive::<CODE>::TAKES_BOTH && a_tag == Tag::Float && b_tag == Tag::Int {
        (f64::from_bits(a), b.cast_signed() as f64)
    } else if matches!(opcode, Opcode::Add | Opcode::StringAdd)
        && !SWAPPED
        && a_tag == Tag::String
        && b_tag == Tag::String
    {
        return cpu.defer(super::access::concat);
    } else {
        return general(cpu);
    };
    // The remainder is a library call, which would give every path of this handler a native frame.
    match (!matches!(opcode, Opcode::Rem | Opcode::FloorRem)).then(|| ops::float_function(opcode, a, b)).flatten() {
        Some(result) => cpu.put_scalar(Value::float(result)),
        None => general(cpu),
    }
}

#[inline(always)]
fn unary<const CODE: u8>(cpu: Cpu<'_, Register, Register, ()>) -> Position {
    let is_accepted = Primitive::<CODE>::ACCEPTS.contains(cpu.b().tag());
    match is_accepted.then(|| ops::number_function(Primitive::<CODE>::OPCODE, cpu.b())).flatten() {
        Some(result) => cpu.put_scalar(result),
        None => general(cpu),
    }
}

/// Whether two values of one type may be equal although they are not the same: by their content, or by a hook.
#[inline(always)]
fn may_differ_from_identity(first: &Value, second: &Value) -> bool {
    let is_linked = |value: &Value| value.as_object().is_some_and(|object| object.is_filled(Object::LINK));
    first.tag() == Tag::String
        || (first.bits() != second.bits() && (first.tag() == Tag::Host || is_linked(first) || is_linked(second)))
}

/// The outcome of a comparison, if it takes no more than a few instructions to find.
#[inline(always)]
fn comparison<const CODE: u8>(first: &Value, second: &Value) -> Option<bool> {
    let (opcode, (a_tag, a), (b_tag, b)) = (Primitive::<CODE>::OPCODE, parts(first), parts(second));
    let exact = |int: u64| (int.cast_signed().unsigned_abs() <= 1 << 53).then_some(int.cast_signed() as f64);
    if Primitive::<CODE>::TAKES_INTS && a_tag == Tag::Int && b_tag == Tag::Int {
        Some(holds(opcode, a.cast_signed(), b.cast_signed()))
    } else if Primitive::<CODE>::TAKES_FLOATS && a_tag == Tag::Float && b_tag == Tag::Float {
        Some(holds(opcode, f64::from_bits(a), f64::from_bits(b)))
    } else if Primitive::<CODE>::TAKES_BOTH && a_tag == Tag::Float && b_tag == Tag::Int {
        Some(holds(opcode, f64::from_bits(a), exact(b)?))
    } else if Primitive::<CODE>::TAKES_BOTH && a_tag == Tag::Int && b_tag == Tag::Float {
        Some(holds(opcode, exact(a)?, f64::from_bits(b)))
    } else if Primitive::<CODE>::ACCEPTS == TypeSet::ANY && (a_tag != b_tag || !may_differ_from_identity(first, second))
    {
        Some(holds(opcode, (a_tag, a), (b_tag, b)))
    } else {
        None
    }
}

#[inline(always)]
fn compare<const CODE: u8, C: Source>(cpu: Cpu<'_, Register, Register, C>) -> Position {
    let outcome = comparison::<CODE>(cpu.b(), &cpu.c());
    match outcome {
        Some(truth) => cpu.put_scalar(Value::bool(truth)),
        None => general(cpu),
    }
}

/// Jumps if the comparison gives `WHEN`.
#[inline(always)]
fn compare_and_branch<const CODE: u8, const WHEN: bool, C: Source>(cpu: Cpu<'_, Label, Register, C>) -> Position {
    let outcome = comparison::<CODE>(cpu.b(), &cpu.c());
    match outcome {
        Some(truth) => cpu.branch(truth == WHEN),
        None if Primitive::<CODE>::ACCEPTS == TypeSet::ANY && cpu.c().tag() == Tag::String => {
            cpu.defer(compare_strings_and_branch::<CODE, WHEN, C>)
        }
        None => general_branch::<WHEN, _, _>(cpu),
    }
}

#[inline(always)]
fn compare_strings_and_branch<const CODE: u8, const WHEN: bool, C: Source>(
    cpu: Cpu<'_, Label, Register, C>,
) -> Position {
    let first = cpu.b().as_text().filter(|text| Context::bytes_are_free(text.len()));
    let are_equal = first.and_then(|first| Some(first.equals(cpu.c().as_text()?)));
    match are_equal {
        Some(are_equal) => cpu.branch(are_equal == (WHEN == (Primitive::<CODE>::OPCODE == Opcode::Eq))),
        None => general_branch::<WHEN, _, _>(cpu),
    }
}

/// The end of a counted loop: adds an amount to the counter `b`, and jumps if it is still within a limit.
/// The two words that do the same one at a time follow it, and take over for anything but ints.
#[inline(always)]
fn step_and_branch<const CODE: u8, Amount: Source, Limit: Source>(
    mut cpu: Cpu<'_, Label, Register, (Amount, Limit)>,
) -> Position {
    let (Some(counter), Some(amount), Some(limit)) = (cpu.b().as_int(), cpu.c().0.as_int(), cpu.c().1.as_int()) else {
        return cpu.next();
    };
    let counter = counter.wrapping_add(amount);
    std::mem::forget(replace(cpu.b_mut(), Value::int(counter)));
    if holds(Primitive::<CODE>::OPCODE, counter, limit) { cpu.jump() } else { cpu.skip::<2>() }
}

/// Evaluates `$choice` with `$code` as a constant for the opcode, if it is one of those listed.
macro_rules! with_code {
    ($opcode:expr, [$($name:ident)*], $code:ident => $choice:expr) => {
        match $opcode {
            $(Opcode::$name => {
                const $code: u8 = Opcode::$name as u8;
                $choice
            })*
            _ => {}
        }
    };
}

/// Emits a word whose last operand is a register, an int or a float. Any other gets no word.
macro_rules! emit_numeric {
    ($out:expr, $handler:expr, $a:expr, $b:expr, $c:expr) => {
        match $c {
            Operand::Reg(register) => $out.emit($handler, $a, Register($b), Register(register)),
            Operand::Const(value) => emit_numeric!(constant $out, $handler, $a, $b, value),
        }
    };
    (constant $out:expr, $handler:expr, $a:expr, $b:expr, $value:expr) => {
        match $value.tag() {
            Tag::Int => $out.emit($handler, $a, Register($b), Int($value.bits().cast_signed())),
            Tag::Float => $out.emit($handler, $a, Register($b), Float(f64::from_bits($value.bits()))),
            _ => {}
        }
    };
}

/// The same comparison with any constant last.
fn constant_last(opcode: Opcode, [a, b]: [Operand; 2]) -> (Opcode, [Operand; 2]) {
    if a.register().is_some() { (opcode, [a, b]) } else { (opcode.mirrored(), [b, a]) }
}

pub(super) fn emit_unary(out: &mut Assembler<'_>, opcode: Opcode, dst: Register, src: Register) {
    with_code!(opcode, [Neg INeg FNeg Abs BitNot Sqrt Floor Ceil Round32 Sin Cos Exp Log],
        CODE => out.emit(unary::<CODE>, dst, src, ()));
}

pub(super) fn emit_binary(out: &mut Assembler<'_>, opcode: Opcode, dst: Register, operands: [Operand; 2]) {
    if opcode.is_comparison() {
        let (opcode, [Operand::Reg(first), second]) = constant_last(opcode, operands) else { return };
        with_code!(opcode, [Eq Ne Lt Le Gt Ge IEq INe ILt ILe IGt IGe FEq FNe FLt FLe FGt FGe],
            CODE => emit_numeric!(out, compare::<CODE, _>, dst, first, second));
        return;
    }
    with_code!(opcode, [Add Sub Mul Div Rem Min Max IAdd ISub IMul IDiv IRem IAddChecked ISubChecked IMulChecked
        BitAnd BitOr BitXor Shl Shr UShr FAdd FSub FMul FDiv NumAdd NumDiv FloorDiv FloorRem StringAdd], CODE => match operands {
        [Operand::Reg(first), second] => emit_numeric!(out, binary::<CODE, false, _>, dst, first, second),
        [Operand::Const(first), Operand::Reg(second)] => {
            emit_numeric!(constant out, binary::<CODE, true, _>, dst, second, first)
        }
        _ => {}
    });
}

pub(super) fn emit_branch<const WHEN: bool>(
    out: &mut Assembler<'_>,
    opcode: Opcode,
    target: Label,
    operands: [Operand; 2],
) {
    let (opcode, [Operand::Reg(first), second]) = constant_last(opcode, operands) else { return };
    with_code!(opcode, [Eq Ne Lt Le Gt Ge IEq INe ILt ILe IGt IGe FEq FNe FLt FLe FGt FGe],
        CODE => emit_numeric!(out, compare_and_branch::<CODE, WHEN, _>, target, first, second));
}

/// Emits one word for a block's last two instructions, if they step a counter and jump while it is within a limit.
pub(super) fn emit_step_and_branch(out: &mut Assembler<'_>, step: &Action, branch: &Action, following: BlockId) {
    let Action::Apply { opcode: Opcode::Add | Opcode::IAdd, dst, ref operands } = *step else { return };
    let Action::Branch { test: Test::Compare(comparison, counter, limit), then, .. } = *branch else { return };
    let steps_counter = dst == Some(counter) && operands[0] == Operand::Reg(counter) && limit != operands[0];
    if !steps_counter || then == following || !comparison.is_comparison() || !comparison.accepts(0).contains(Tag::Int) {
        return;
    }
    let narrow = |operand: Operand| match operand {
        Operand::Reg(register) => Some(Ok(Register(register))),
        Operand::Const(value) => value.as_value().as_int()?.try_into().ok().map(|int| Err(SmallInt(int))),
    };
    let (Some(amount), Some(limit)) = (narrow(operands[1]), narrow(limit)) else { return };
    let (target, counter) = (Label(then), Register(counter));
    with_code!(comparison.untyped(), [Lt Le], CODE => match (amount, limit) {
        (Ok(amount), Ok(limit)) => out.emit(step_and_branch::<CODE, _, _>, target, counter, (amount, limit)),
        (Ok(amount), Err(limit)) => out.emit(step_and_branch::<CODE, _, _>, target, counter, (amount, limit)),
        (Err(amount), Ok(limit)) => out.emit(step_and_branch::<CODE, _, _>, target, counter, (amount, limit)),
        (Err(amount), Err(limit)) => out.emit(step_and_branch::<CODE, _, _>, target, counter, (amount, limit)),
    });
}
