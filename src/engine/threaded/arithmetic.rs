//! Handlers for operations on numbers and for comparisons, in each form of their operands.
//!
//! A word holds the result's register or a jump in `a`, one operand's register in `b`, and the
//! other register or a constant in `wide`.

use std::marker::PhantomData;

use super::cpu::Handler;
use super::general::{General, GeneralBranch};
use super::{Cpu, Step, Stop, Word, handler};
use crate::bytecode::{Opcode, Tag, TypeSet};
use crate::engine::register::Operand;
use crate::runtime::ops::{self, holds};
use crate::runtime::{Context, Value};

/// Where a binary operation finds its operands.
pub(super) trait Form {
    fn operands(cpu: Cpu) -> [(Tag, u64); 2];
}

pub(super) struct Registers;
/// A register and a constant of the tag `TAG`, in that order unless `FIRST`.
pub(super) struct Constant<const TAG: u8, const FIRST: bool>;
const INT: u8 = Tag::Int as u8;
const FLOAT: u8 = Tag::Float as u8;

#[inline(always)]
fn raw(value: &Value) -> (Tag, u64) {
    (value.tag(), value.bits())
}

impl Form for Registers {
    #[inline(always)]
    fn operands(cpu: Cpu) -> [(Tag, u64); 2] {
        [raw(cpu.get(cpu.b())), raw(cpu.get(cpu.wide() as u32))]
    }
}

impl<const TAG: u8, const FIRST: bool> Form for Constant<TAG, FIRST> {
    #[inline(always)]
    fn operands(cpu: Cpu) -> [(Tag, u64); 2] {
        let (register, constant) =
            (raw(cpu.get(cpu.b())), (if TAG == INT { Tag::Int } else { Tag::Float }, cpu.wide()));
        if FIRST { [constant, register] } else { [register, constant] }
    }
}

/// A primitive, as a type, so that its handlers are compiled for it alone.
trait Operation {
    const OPCODE: Opcode;
    const ACCEPTS: TypeSet = match &Self::OPCODE.info().effect {
        Some(effect) => effect.pops[0],
        None => TypeSet::EMPTY,
    };
    const TAKES_INTS: bool = Self::ACCEPTS.contains(Tag::Int);
    const TAKES_FLOATS: bool = Self::ACCEPTS.contains(Tag::Float);
}

struct Of<const CODE: u8>;

impl<const CODE: u8> Operation for Of<CODE> {
    const OPCODE: Opcode = Opcode::from_code(CODE).unwrap();
}

struct Binary<O, F>(PhantomData<(O, F)>);

impl<O: Operation, F: Form> Step for Binary<O, F> {
    #[inline(always)]
    fn run(cpu: Cpu) -> Stop {
        let [(a_tag, a), (b_tag, b)] = F::operands(cpu);
        let (a, b): (f64, f64) = if O::TAKES_INTS && a_tag == Tag::Int && b_tag == Tag::Int {
            return match ops::int_function(O::OPCODE, a.cast_signed(), b.cast_signed()) {
                Some(result) => cpu.put_scalar(cpu.a(), Value::int(result)),
                None => cpu.defer::<General>(),
            };
        } else if O::TAKES_FLOATS && a_tag == Tag::Float && b_tag == Tag::Float {
            (f64::from_bits(a), f64::from_bits(b))
        } else if O::TAKES_INTS && O::TAKES_FLOATS && a_tag == Tag::Int && b_tag == Tag::Float {
            (a.cast_signed() as f64, f64::from_bits(b))
        } else if O::TAKES_INTS && O::TAKES_FLOATS && a_tag == Tag::Float && b_tag == Tag::Int {
            (f64::from_bits(a), b.cast_signed() as f64)
        } else if O::OPCODE == Opcode::Add && a_tag == Tag::String && b_tag == Tag::String {
            return cpu.defer::<super::access::Concat>();
        } else {
            return cpu.defer::<General>();
        };
        // The remainder is a library call, which would give every path of this handler a frame.
        match (O::OPCODE != Opcode::Rem).then(|| ops::float_function(O::OPCODE, a, b)).flatten() {
            Some(result) => cpu.put_scalar(cpu.a(), Value::float(result)),
            None => cpu.defer::<General>(),
        }
    }
}

struct Unary<O>(PhantomData<O>);

impl<O: Operation> Step for Unary<O> {
    #[inline(always)]
    fn run(cpu: Cpu) -> Stop {
        let operand: &Value = cpu.get(cpu.b());
        match O::ACCEPTS.contains(operand.tag()).then(|| ops::number_function(O::OPCODE, operand)).flatten() {
            Some(result) => cpu.put_scalar(cpu.a(), result),
            None => cpu.defer::<General>(),
        }
    }
}

#[inline(always)]
fn compare<O: Operation, F: Form>(cpu: Cpu) -> Option<bool> {
    let [(a_tag, a), (b_tag, b)] = F::operands(cpu);
    let exact = |int: u64| (int.cast_signed().unsigned_abs() <= 1 << 53).then_some(int.cast_signed() as f64);
    let untyped: bool = O::TAKES_INTS && O::TAKES_FLOATS;
    if O::TAKES_INTS && a_tag == Tag::Int && b_tag == Tag::Int {
        Some(holds(O::OPCODE, a.cast_signed(), b.cast_signed()))
    } else if O::TAKES_FLOATS && a_tag == Tag::Float && b_tag == Tag::Float {
        Some(holds(O::OPCODE, f64::from_bits(a), f64::from_bits(b)))
    } else if untyped && a_tag == Tag::Float && b_tag == Tag::Int {
        Some(holds(O::OPCODE, f64::from_bits(a), exact(b)?))
    } else if untyped && a_tag == Tag::Int && b_tag == Tag::Float {
        Some(holds(O::OPCODE, exact(a)?, f64::from_bits(b)))
    } else if O::ACCEPTS == TypeSet::ANY && (a_tag != Tag::String || b_tag != Tag::String) {
        Some(holds(O::OPCODE, (a_tag, a), (b_tag, b)))
    } else {
        None
    }
}

struct Compare<O, F>(PhantomData<(O, F)>);

impl<O: Operation, F: Form> Step for Compare<O, F> {
    #[inline(always)]
    fn run(cpu: Cpu) -> Stop {
        match compare::<O, F>(cpu) {
            Some(truth) => cpu.put_scalar(cpu.a(), Value::bool(truth)),
            None => cpu.defer::<General>(),
        }
    }
}

/// Jumps if the comparison gives `WHEN`.
struct CompareAndBranch<O, F, const WHEN: bool>(PhantomData<(O, F)>);

impl<O: Operation, F: Form, const WHEN: bool> Step for CompareAndBranch<O, F, WHEN> {
    #[inline(always)]
    fn run(cpu: Cpu) -> Stop {
        match compare::<O, F>(cpu) {
            Some(truth) => cpu.branch(truth == WHEN),
            None if O::ACCEPTS == TypeSet::ANY => cpu.defer::<StringBranch<O, WHEN>>(),
            None => cpu.defer::<GeneralBranch<WHEN>>(),
        }
    }
}

/// Branches on whether two registers hold equal strings, if that is what they hold.
struct StringBranch<O, const WHEN: bool>(PhantomData<O>);

impl<O: Operation, const WHEN: bool> Step for StringBranch<O, WHEN> {
    #[inline(always)]
    fn run(cpu: Cpu) -> Stop {
        // A string in `b` means that the other operand is a string too, and so in a register.
        let Some(a) = cpu.get(cpu.b()).as_text() else { return cpu.defer::<GeneralBranch<WHEN>>() };
        match cpu.get(cpu.wide() as u32).as_text().filter(|_| Context::bytes_are_free(a.len())) {
            Some(b) => cpu.branch(a.equals(b) == (WHEN == (O::OPCODE == Opcode::Eq))),
            None => cpu.defer::<GeneralBranch<WHEN>>(),
        }
    }
}

/// The end of a counted loop: adds to a register, then does the next word's comparison of it.
/// That word stays in place, so anything unusual can be left to the two on their own.
struct StepAndBranch<O, Amount, Limit>(PhantomData<(O, Amount, Limit)>);

impl<O: Operation, Amount: Form, Limit: Form> Step for StepAndBranch<O, Amount, Limit> {
    #[inline(always)]
    fn run(cpu: Cpu) -> Stop {
        let ([(Tag::Int, counter), (Tag::Int, amount)], [_, (Tag::Int, limit)]) =
            (Amount::operands(cpu), Limit::operands(cpu.skip()))
        else {
            return cpu.defer::<General>();
        };
        let counter: i64 = counter.wrapping_add(amount).cast_signed();
        cpu.overwrite_int(cpu.b(), counter);
        cpu.skip().branch(holds(O::OPCODE, counter, limit.cast_signed()))
    }
}

/// Evaluates `$choice` with `$operation` as the type of the opcode, if it is one of those listed.
macro_rules! with_operation {
    ($opcode:expr, [$($name:ident)*], $operation:ident => $choice:expr) => {
        match $opcode {
            $(Opcode::$name => {
                type $operation = Of<{ Opcode::$name as u8 }>;
                $choice
            })*
            _ => return None,
        }
    };
}

/// A kind of handler, for any form of operands.
trait Family {
    fn handler<F: Form>() -> Handler;
}

impl<O: Operation> Family for Binary<O, ()> {
    fn handler<F: Form>() -> Handler {
        handler::<Binary<O, F>>()
    }
}

impl<O: Operation> Family for Compare<O, ()> {
    fn handler<F: Form>() -> Handler {
        handler::<Compare<O, F>>()
    }
}

impl<O: Operation, const WHEN: bool> Family for CompareAndBranch<O, (), WHEN> {
    fn handler<F: Form>() -> Handler {
        handler::<CompareAndBranch<O, F, WHEN>>()
    }
}

/// Picks a handler for operands that are a register and then anything.
fn register_first<K: Family>(a: u32, operands: [Operand; 2]) -> Option<Word> {
    let (chosen, wide): (Handler, u64) = match operands[1] {
        Operand::Reg(second) => (K::handler::<Registers>(), Word::offset(second).into()),
        Operand::Const(value) if value.tag() == Tag::Int => (K::handler::<Constant<INT, false>>(), value.bits()),
        Operand::Const(value) if value.tag() == Tag::Float => (K::handler::<Constant<FLOAT, false>>(), value.bits()),
        Operand::Const(_) => return None,
    };
    Some(Word::new(chosen, a, Word::offset(operands[0].register()?), wide))
}

fn any_order<K: Family>(a: u32, operands: [Operand; 2]) -> Option<Word> {
    let [Operand::Const(value), Operand::Reg(second)] = operands else { return register_first::<K>(a, operands) };
    let chosen: Handler = match value.tag() {
        Tag::Int => K::handler::<Constant<INT, true>>(),
        Tag::Float => K::handler::<Constant<FLOAT, true>>(),
        _ => return None,
    };
    Some(Word::new(chosen, a, Word::offset(second), value.bits()))
}

/// The same comparison with any constant last.
fn constant_last(opcode: Opcode, [a, b]: [Operand; 2]) -> (Opcode, [Operand; 2]) {
    if a.register().is_some() { (opcode, [a, b]) } else { (opcode.mirrored(), [b, a]) }
}

pub(super) fn unary(opcode: Opcode, dst: u32, src: u32) -> Option<Word> {
    let chosen: Handler = with_operation!(opcode, [Neg INeg FNeg Abs BitNot Sqrt Floor Ceil Round32 Sin Cos Exp Log],
        O => handler::<Unary<O>>());
    Some(Word::new(chosen, dst, src, 0))
}

pub(super) fn binary(opcode: Opcode, dst: u32, operands: [Operand; 2]) -> Option<Word> {
    if opcode.is_comparison() {
        let (opcode, operands) = constant_last(opcode, operands);
        return with_operation!(opcode, [Eq Ne Lt Le Gt Ge IEq INe ILt ILe IGt IGe FEq FNe FLt FLe FGt FGe],
            O => register_first::<Compare<O, ()>>(dst, operands));
    }
    with_operation!(opcode, [Add Sub Mul Div Rem Min Max IAdd ISub IMul IDiv IRem IAddChecked ISubChecked IMulChecked
        BitAnd BitOr BitXor Shl Shr UShr FAdd FSub FMul FDiv], O => any_order::<Binary<O, ()>>(dst, operands))
}

pub(super) fn branch<const WHEN: bool>(opcode: Opcode, operands: [Operand; 2]) -> Option<Word> {
    let (opcode, operands) = constant_last(opcode, operands);
    with_operation!(opcode, [Eq Ne Lt Le Gt Ge IEq INe ILt ILe IGt IGe FEq FNe FLt FLe FGt FGe],
        O => register_first::<CompareAndBranch<O, (), WHEN>>(0, operands))
}

/// The handler for `counter += amount`, when the next word jumps if `counter <comparison> limit`.
pub(super) fn step_and_branch(amount: Operand, comparison: Opcode, limit: Operand) -> Option<Handler> {
    type Int = Constant<INT, false>;
    let is_constant = |operand: Operand| match operand {
        Operand::Reg(_) => Some(false),
        Operand::Const(value) => (value.tag() == Tag::Int).then_some(true),
    };
    let forms: (bool, bool) = (is_constant(amount)?, is_constant(limit)?);
    let on_ints: Opcode = Some(comparison.untyped()).filter(|_| comparison.accepts(0).contains(Tag::Int))?;
    Some(with_operation!(on_ints, [Lt Le], O => match forms {
        (false, false) => handler::<StepAndBranch<O, Registers, Registers>>(),
        (false, true) => handler::<StepAndBranch<O, Registers, Int>>(),
        (true, false) => handler::<StepAndBranch<O, Int, Registers>>(),
        (true, true) => handler::<StepAndBranch<O, Int, Int>>(),
    }))
}
