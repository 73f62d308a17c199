//! The one meaning of each operation. The reference interpreter runs nothing else, and the
//! other engines come here for all that their fast paths leave out, errors included.

#![forbid(unsafe_code)]

mod arithmetic;
mod collections;
mod compare;
mod convert;
mod deep;
mod fields;
pub(crate) mod missing_field;
mod print;

pub(crate) use arithmetic::{float_function, int_function, number_function};
pub(crate) use collections::is_free_key;
pub(crate) use compare::{holds, text_order};
pub(crate) use fields::{
    FieldCache, field_entries, field_slot, get_field, get_named, new_struct, set_field, set_named,
};
pub(crate) use print::{Style, decimal, print};

use super::{Context, Map, Record, Trap, Value};
use crate::bytecode::{Opcode, Tag, TrapKind};

/// Runs a primitive on the values that it pops. One that pushes nothing gives nil.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn apply(context: &mut Context, opcode: Opcode, operands: &[Value]) -> Result<Value, Trap> {
    let accepted = opcode.info().effect.as_ref().map_or(&[][..], |effect| effect.pops);
    if !accepted.iter().zip(operands).all(|(types, operand)| types.contains(operand.tag())) {
        return Err(unsuitable(opcode, operands));
    }
    let outcome: Option<Value> = match *operands {
        [] => Some(Map::create(&context.heap)?),
        [ref a] => unary(context, opcode, a)?,
        [ref a, ref b] => binary(context, opcode, a, b)?,
        [ref a, ref b, ref c] => ternary(context, opcode, a, b, c)?,
        _ => None,
    };
    outcome.ok_or_else(|| unsuitable(opcode, operands))
}

/// `None` stands for operands that do not suit the operation, or each other.
type Outcome = Result<Option<Value>, Trap>;

const NOTHING: Outcome = Ok(Some(Value::NIL));

#[cfg_attr(not(debug_assertions), inline(always))]
fn unary(context: &mut Context, opcode: Opcode, a: &Value) -> Outcome {
    use Opcode::*;
    Ok(match opcode {
        Not => a.as_bool().map(|value| Value::bool(!value)),
        ToInt => return convert::to_int(context, a),
        ToFloat => return convert::to_float(context, a),
        ToChar => return convert::to_char(a),
        ToString => Some(convert::to_string(context, a)?),
        BytesNew => return collections::new_bytes(context, a),
        PairFirst => a.as_pair().map(|pair| pair.get(0)),
        PairSecond => a.as_pair().map(|pair| pair.get(1)),
        CellNew => Some(Record::create(&context.heap, Tag::Cell, 0, [a.clone()].into_iter())?),
        CellGet => a.as_cell().map(|cell| cell.get(0)),
        Len | RangeLen => a.as_int().or(collections::len(a).map(|len| len as i64)).map(Value::int),
        Pop => return collections::pop(a),
        Keys => return collections::keys(context, a),
        RangeKeys if a.tag() == Tag::Map => return collections::keys(context, a),
        RangeKeys => Some(Value::NIL),
        Copy => Some(deep::copy(context, a)?),
        _ => number_function(opcode, a),
    })
}

#[cfg_attr(not(debug_assertions), inline(always))]
fn binary(context: &mut Context, opcode: Opcode, a: &Value, b: &Value) -> Outcome {
    use Opcode::*;
    let store =
        |record: Option<&Record>, slot: usize| record.map(|record| record.set(slot, b.clone())).map(|()| Value::NIL);
    Ok(match opcode {
        Eq | IEq | FEq => Some(Value::bool(compare::equal(context, a, b)?)),
        Ne | INe | FNe => Some(Value::bool(!compare::equal(context, a, b)?)),
        Lt | ILt | FLt => return compare::ordered(context, a, b, std::cmp::Ordering::is_lt),
        Le | ILe | FLe => return compare::ordered(context, a, b, std::cmp::Ordering::is_le),
        Gt | IGt | FGt => return compare::ordered(context, a, b, std::cmp::Ordering::is_gt),
        Ge | IGe | FGe => return compare::ordered(context, a, b, std::cmp::Ordering::is_ge),
        Add if a.tag() == Tag::String => return collections::concat(context, a, b),
        ArrayFill => return collections::fill(context, a, b),
        PairNew => Some(Record::create(&context.heap, Tag::Pair, 0, [a.clone(), b.clone()].into_iter())?),
        PairSetFirst => store(a.as_pair(), 0),
        PairSetSecond => store(a.as_pair(), 1),
        CellSet => store(a.as_cell(), 0),
        IndexGet => return collections::get(context, a, b),
        RangeKey if a.tag() == Tag::Nil => Some(b.clone()),
        RangeKey => return collections::get(context, a, b),
        Push => return collections::push(a, b),
        Has => return collections::has(context, a, b),
        Delete => return collections::delete(context, a, b),
        DeepEq => Some(Value::bool(deep::equal(context, a, b)?)),
        _ => return arithmetic::binary(opcode, a, b),
    })
}

#[cfg_attr(not(debug_assertions), inline(always))]
fn ternary(context: &mut Context, opcode: Opcode, a: &Value, b: &Value, c: &Value) -> Outcome {
    match opcode {
        Opcode::IndexSet => collections::set(context, a, b, c),
        Opcode::Insert => collections::insert(context, a, b, c),
        _ => collections::slice(context, a, b, c),
    }
}

#[cold]
fn unsuitable(opcode: Opcode, operands: &[Value]) -> Trap {
    let types: Vec<&str> = operands.iter().map(|operand| operand.tag().name()).collect();
    let message: String = match (opcode, types.as_slice()) {
        (Opcode::IndexSet | Opcode::Insert | Opcode::Push | Opcode::Pop | Opcode::Delete, ["string", ..]) => {
            "a string cannot be changed; build a new one, or use bytes".into()
        }
        (Opcode::IndexSet, ["bytes", "int", value]) => format!("bytes hold ints, and cannot hold {value}"),
        (Opcode::IndexSet, [collection @ ("array" | "bytes" | "map" | "struct" | "host"), key, _])
        | (Opcode::IndexGet, [collection, key]) => format!("cannot index {collection} with {key}"),
        (Opcode::IndexSet, [target, ..]) => format!("cannot store an element in {target}"),
        (Opcode::RangeLen | Opcode::RangeKeys, [source]) => format!("cannot loop over {source}"),
        _ => format!("cannot apply `{}` to {}", opcode.name(), types.join(" and ")),
    };
    Trap::new(TrapKind::Type, message)
}

/// Guest text for a message: short, because traps are not counted against the memory cap.
fn excerpt(text: &[u8]) -> String {
    const LONGEST: usize = 60;
    let shown = String::from_utf8_lossy(&text[..text.len().min(LONGEST)]);
    format!("{}{}", shown.escape_debug(), if text.len() > LONGEST { "..." } else { "" })
}
