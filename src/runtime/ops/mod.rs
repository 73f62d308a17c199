//! The one meaning of each operation. The reference interpreter runs nothing else, and the
//! other engines come here for all that their fast paths leave out, errors included.

#![forbid(unsafe_code)]

mod arithmetic;
mod collections;
mod compare;
mod convert;
pub(crate) mod cursors;
mod deep;
mod fields;
mod hooks;
mod long_number;
pub(crate) mod missing_field;
pub(crate) mod objects;
mod print;
mod truth;

pub(crate) use arithmetic::{float_function, int_function, number_function};
pub(crate) use collections::{is_free_key, nth_value};
pub(crate) use compare::{holds, text_order};
pub(crate) use fields::{field_entries, get_field, get_named, new_struct, set_field, set_named};
pub(crate) use hooks::{attempt, attempt_hooked, intercepts_store, link_of, look_beyond};
pub(crate) use print::{Style, decimal, print};
pub(crate) use truth::FalseValues;

use std::fmt;

use super::{Context, Coroutine, Map, Record, Scalar, Text, Trap, Value};
use crate::bytecode::effects::Calls;
use crate::bytecode::{Opcode, Tag, TrapKind, non_primitive};

/// [Applies](apply) a primitive as an instruction of its own, in which a run may pause.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn execute(context: &mut Context, opcode: Opcode, operands: &[Value]) -> Result<Value, Trap> {
    let may_restart = opcode.effects().charges && opcode.effects().calls != Calls::Anything;
    context.restartable_if(
        may_restart,
        #[cfg_attr(not(debug_assertions), inline(always))]
        |context| apply(context, opcode, operands),
    )
}

/// Runs a primitive on the values that it pops. One that pushes nothing gives nil.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn apply(context: &mut Context, opcode: Opcode, operands: &[Value]) -> Result<Value, Trap> {
    if !suits(opcode, operands) {
        return Err(unsuitable(opcode, operands));
    }
    let operand = |index: usize| operands.get(index).unwrap_or(const { Scalar::NIL.as_value() });
    let outcome = meaning(context, opcode, operand(0), operand(1), operand(2)).inspect_err(|trap| {
        let is_declared = || opcode.effects().may_raise(trap.kind, operand(0).tag().set());
        debug_assert!(is_declared(), "the row of `{}` lacks the trap `{}`", opcode.name(), trap.kind);
    })?;
    outcome.ok_or_else(|| unsuitable(opcode, operands))
}

/// Whether each operand has a type that a primitive takes.
#[cfg_attr(not(debug_assertions), inline(always))]
fn suits(opcode: Opcode, operands: &[Value]) -> bool {
    let accepted = opcode.info().effect.as_ref().map_or(&[][..], |effect| effect.pops);
    accepted.iter().zip(operands).all(|(types, operand)| types.contains(operand.tag()))
}

/// `None` stands for operands that do not suit the operation, or each other.
type Outcome = Result<Option<Value>, Trap>;

const NOTHING: Outcome = Ok(Some(Value::NIL));

/// How many elements a long operation handles between looks at the clock.
const ELEMENTS_PER_POLL: usize = 1 << 15;

/// Looks at the clock now and then, in a loop that has been paid for and is at the element `index`.
#[inline(always)]
pub(crate) fn poll_at(context: &Context, index: usize) -> Result<(), Trap> {
    if (index + 1).is_multiple_of(ELEMENTS_PER_POLL) { context.meter.poll() } else { Ok(()) }
}

/// What each primitive does. Operands that it does not take are nil. No arm may be a catch-all, so
/// that a new primitive does not compile until it has a meaning.
#[cfg_attr(not(debug_assertions), inline(always))]
fn meaning(context: &mut Context, opcode: Opcode, a: &Value, b: &Value, c: &Value) -> Outcome {
    use Opcode::*;
    let store =
        |record: Option<&Record>, slot: usize| record.map(|record| record.set(slot, b.clone())).map(|()| Value::NIL);
    Ok(match opcode {
        Add if a.tag() == Tag::String => return collections::concat(context, a, b),
        StringAdd => return collections::concat(context, a, b),
        NumAdd | NumDiv | FloorDiv | FloorRem => return arithmetic::binary(opcode, a, b),
        Add | Sub | Mul | Div | Rem | Min | Max | Pow => return arithmetic::binary(opcode, a, b),
        IAdd | ISub | IMul | IDiv | IRem | FAdd | FSub | FMul | FDiv | FRem => return arithmetic::binary(opcode, a, b),
        IAddChecked | ISubChecked | IMulChecked => return arithmetic::binary(opcode, a, b),
        BitAnd | BitOr | BitXor | Shl | Shr | UShr => return arithmetic::binary(opcode, a, b),
        Neg | INeg | FNeg | Abs | BitNot => number_function(opcode, a),
        Sqrt | Floor | Ceil | Sin | Cos | Exp | Log | Round32 => number_function(opcode, a),

        Eq | IEq | FEq => Some(Value::bool(compare::equal(context, a, b)?)),
        Ne | INe | FNe => Some(Value::bool(!compare::equal(context, a, b)?)),
        Lt | ILt | FLt => return compare::ordered(context, a, b, std::cmp::Ordering::is_lt),
        Le | ILe | FLe => return compare::ordered(context, a, b, std::cmp::Ordering::is_le),
        Gt | IGt | FGt => return compare::ordered(context, a, b, std::cmp::Ordering::is_gt),
        Ge | IGe | FGe => return compare::ordered(context, a, b, std::cmp::Ordering::is_ge),
        Not => a.as_bool().map(|value| Value::bool(!value)),
        Truth => return truth::truth(a, b),

        ToInt => return convert::to_int(context, a),
        ToFloat => return convert::to_float(context, a),
        ToChar => return convert::to_char(a),
        ToString => Some(convert::to_string(context, a)?),

        ArrayFill => return collections::fill(context, a, b),
        BytesNew => return collections::new_bytes(context, a),
        MapNew => Some(Map::create(&context.heap)?),
        MapAny => Some(Map::create_for_any_key(&context.heap)?),
        PairNew => Some(Record::create(&context.heap, Tag::Pair, 0, [a.clone(), b.clone()].into_iter())?),
        PairFirst => a.as_pair().map(|pair| pair.get(0)),
        PairSecond => a.as_pair().map(|pair| pair.get(1)),
        PairSetFirst => store(a.as_pair(), 0),
        PairSetSecond => store(a.as_pair(), 1),
        CellNew => Some(Record::create(&context.heap, Tag::Cell, 0, [a.clone()].into_iter())?),
        CellGet => a.as_cell().map(|cell| cell.get(0)),
        CellSet => store(a.as_cell(), 0),

        IndexGet => return collections::get(context, a, b),
        IndexSet => return collections::set(context, a, b, c),
        Len | RangeLen => a.as_int().or(collections::len(a).map(|len| len as i64)).map(Value::int),
        Push => return collections::push(a, b),
        Pop => return collections::pop(a),
        Insert => return collections::insert(context, a, b, c),
        Slice => return collections::slice(context, a, b, c),
        Has => return collections::has(context, a, b),
        Delete => return collections::delete(context, a, b),
        Keys => return collections::keys(context, a),
        Copy => Some(deep::copy(context, a)?),
        DeepEq => Some(Value::bool(deep::equal(context, a, b)?)),
        RangeKeys if a.tag() == Tag::Map => return collections::keys(context, a),
        RangeKeys => Some(Value::NIL),
        RangeKey if a.tag() == Tag::Nil => Some(b.clone()),
        RangeKey => return collections::get(context, a, b),

        CoroutineNew => Some(Coroutine::create(&context.heap, a.clone())?),
        Resume | ResumeThrow => Some(context.resume(a, b, opcode == ResumeThrow)?),
        CoroutineStatus => context.coroutine_status(a).map(Value::int),
        CoroutineSelf => Some(context.current_coroutine().clone()),
        CoroutineCanYield => Some(Value::bool(context.can_yield())),

        ValuesGet => b.as_int().map(|index| nth_value(a, index)),
        LinkGet => Some(link_of(context, a)),
        LinkSet => return hooks::set_link(context, a, b),
        LinkWeaken => a
            .as_object()
            .zip(b.as_int())
            .map(|(link, mode)| context.weaken(link, mode))
            .transpose()?
            .map(|()| Value::NIL),
        FinaliserAdd => return context.watch(a).and(NOTHING),
        FinaliserNext => a.as_bool().map(|takes_any| context.next_to_finalise(takes_any)),
        CursorNext => return cursors::next(context, a, b),
        CursorKey => b.as_int().map(|cursor| cursors::key(context, a, cursor)).transpose()?,
        CursorValue => b.as_int().map(|cursor| cursors::value(a, cursor)),
        CursorFind => return cursors::find(context, a, b),

        FuncName => return function_name(context, a),
        FuncArity => a.as_func().map(|closure| {
            let (_, signature, bound) = context.describe_function(closure);
            let fitting = signature.fitting().filter(|_| closure.id() < super::FIRST_HOST_ID);
            Value::int(
                fitting.map_or(signature.params.len().saturating_sub(bound), |fitting| fitting.named.into()) as i64
            )
        }),

        non_primitive!(Opcode) => None,
    })
}

fn function_name(context: &mut Context, function: &Value) -> Outcome {
    let Some(closure) = function.as_func() else { return Ok(None) };
    context.charge_bytes(context.describe_function(closure).0.len())?;
    Text::create(&context.heap, context.describe_function(closure).0.as_bytes()).map(Some)
}

#[cold]
fn unsuitable(opcode: Opcode, operands: &[Value]) -> Trap {
    let names: [&str; 3] = std::array::from_fn(|at| operands.get(at).map_or("", |operand| operand.tag().name()));
    let trap = |message: fmt::Arguments<'_>| Trap::new(TrapKind::Type, message);
    match (opcode, &names[..operands.len().min(names.len())]) {
        (Opcode::IndexSet | Opcode::Insert | Opcode::Push | Opcode::Pop | Opcode::Delete, ["string", ..]) => {
            trap(format_args!("a string cannot be changed; build a new one, or use bytes"))
        }
        (Opcode::IndexSet, ["bytes", "int", value]) => trap(format_args!("bytes hold ints, and cannot hold {value}")),
        (Opcode::IndexSet, [collection @ ("array" | "bytes" | "map" | "struct" | "object" | "host"), key, _])
        | (Opcode::IndexGet, [collection, key]) => trap(format_args!("cannot index {collection} with {key}")),
        (Opcode::IndexSet, [target, ..]) => trap(format_args!("cannot store an element in {target}")),
        (Opcode::RangeLen | Opcode::RangeKeys, [source]) => trap(format_args!("cannot loop over {source}")),
        (_, [a, b, c]) => trap(format_args!("cannot apply `{}` to {a} and {b} and {c}", opcode.name())),
        (_, [a, b]) => trap(format_args!("cannot apply `{}` to {a} and {b}", opcode.name())),
        _ => trap(format_args!("cannot apply `{}` to {}", opcode.name(), names[0])),
    }
}

/// Guest text for a message: short, because traps are not counted against the memory cap.
pub(crate) fn excerpt(text: &[u8]) -> impl fmt::Display {
    const LONGEST: usize = 60;
    fmt::from_fn(move |out| {
        for chunk in text[..text.len().min(LONGEST)].utf8_chunks() {
            write!(
                out,
                "{}{}",
                chunk.valid().escape_debug(),
                if chunk.invalid().is_empty() { "" } else { "\u{fffd}" }
            )?;
        }
        out.write_str(if text.len() > LONGEST { "..." } else { "" })
    })
}
