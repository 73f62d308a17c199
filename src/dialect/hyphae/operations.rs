//! Hyphae's operations on values, for all that the fast paths leave out.

use std::ops::Range;

use super::numbers::{self, Number};
use super::values::{List, MOST_WASTE, byte, content, deep_copy, equal, is_mutable, type_name};
use super::{OPCODES, Opcode};
use crate::api::Store;
use crate::bytecode::{Opcode as Primitive, Tag, TrapKind};
use crate::dialect::support::{Raw, Slot, Support, apply, array, index, int};
use crate::runtime::{Array, Bytes, Context, Scratch, Trap};

/// These take an opcode's number, and then its operands.
pub(super) const UNARY: Support = Support::function("hyphae.unary", 2, operate);
pub(super) const BINARY: Support = Support::function("hyphae.binary", 3, operate);
pub(super) const TERNARY: Support = Support::function("hyphae.ternary", 4, operate);

/// `None` stands for operands that do not suit the operation.
type Outcome = Result<Option<Raw>, Trap>;

pub(super) fn unsuitable(opcode: Opcode, operands: &[Raw]) -> Trap {
    let shown: usize = if matches!(opcode, Opcode::Inc | Opcode::Dec) { 1 } else { operands.len() };
    let types: Vec<&str> = operands.iter().take(shown).map(type_name).collect();
    Trap::new(TrapKind::Type, format!("`{}` cannot take {}", opcode.name(), types.join(" and ")))
}

fn operate(store: &mut Store, given: &[Raw]) -> Result<Raw, Trap> {
    let unknown = || Trap::new(TrapKind::Value, "there is no such opcode");
    let (_, (opcode, _)) = *OPCODES.get(int(&given[0])? as usize).ok_or_else(unknown)?;
    let outcome: Option<Raw> = match &given[1..] {
        [a] => unary(&mut store.context, opcode, a)?,
        [a, b] => binary(&mut store.context, opcode, a, b)?,
        [a, b, c] => ternary(&mut store.context, opcode, a, b, c)?,
        _ => None,
    };
    outcome.ok_or_else(|| unsuitable(opcode, &given[1..]))
}

/// A string as a key of the symbol table.
pub(super) fn name(context: &mut Context, string: &Raw) -> Outcome {
    (string.tag() == Tag::Bytes).then(|| apply(context, Primitive::ToString, [string])).transpose()
}

fn length(collection: &Raw) -> Option<usize> {
    let of_bytes = || content(collection)?.as_bytes().map(Bytes::len);
    List::of(collection).map(|list| list.range.len()).or(collection.as_array().map(Array::len)).or_else(of_bytes)
}

fn unary(context: &mut Context, opcode: Opcode, a: &Raw) -> Outcome {
    Ok(match (opcode, Number::of(a), List::of(a)) {
        (Opcode::Dupl, ..) => Some(deep_copy(context, a)?),
        (Opcode::NToI, Some(number), _) => Some(Raw::float(number.float())),
        (Opcode::NToE, Some(number), _) => Some(number.exact()?.to_raw(context)?),
        (Opcode::CToS, ..) => byte(a).map(|byte| Bytes::create(&context.heap, &[byte], 0)).transpose()?,
        (Opcode::Length, ..) => length(a).map(index),
        (Opcode::Car | Opcode::Cdr, _, Some(list)) if list.range.is_empty() => {
            return Err(Trap::new(TrapKind::Index, format!("`{}` of the empty list", opcode.name())));
        }
        (Opcode::Car, _, Some(list)) => list.iter().next(),
        (Opcode::Cdr, _, Some(list)) => {
            Some(List { range: list.range.start + 1..list.range.end, ..list }.to_raw(context)?)
        }
        (Opcode::Unbind | Opcode::Bound, ..) => {
            let primitive: Primitive = if opcode == Opcode::Bound { Primitive::Has } else { Primitive::Delete };
            let symbols: Raw = Slot::Symbols.read(context);
            name(context, a)?.map(|name| apply(context, primitive, [&symbols, &name])).transpose()?
        }
        _ => None,
    })
}

fn binary(context: &mut Context, opcode: Opcode, a: &Raw, b: &Raw) -> Outcome {
    Ok(match opcode {
        Opcode::Eq if a.tag() == Tag::Nil || b.tag() == Tag::Nil => None,
        Opcode::Eq => Some(Raw::bool(equal(context, a, b)?)),
        Opcode::Cons => Some(cons(context, a, b)?),
        Opcode::Index => b.as_int().map(|position| element(context, a, position)).transpose()?.flatten(),
        Opcode::Concat => a.as_bytes().zip(b.as_bytes()).map(|(a, b)| concat(context, a, b)).transpose()?,
        _ => Number::of(a).zip(Number::of(b)).and_then(|(a, b)| numbers::binary(context, opcode, a, b)).transpose()?,
    })
}

fn ternary(context: &mut Context, opcode: Opcode, a: &Raw, b: &Raw, c: &Raw) -> Outcome {
    Ok(Some(match (opcode, content(a), b.as_int(), c.as_int()) {
        (Opcode::SubSl, Some(bytes), Some(_), Some(_)) => {
            let part: Raw = apply(context, Primitive::Slice, [&bytes, b, c])?;
            if a.tag() == Tag::Cell { apply(context, Primitive::CellNew, [&part])? } else { part }
        }
        (Opcode::SubSl, None, Some(start), Some(end)) => match List::of(a) {
            Some(list) => List { range: within(&list, start, end)?, ..list }.to_raw(context)?,
            None if a.tag() == Tag::Array => apply(context, Primitive::Slice, [a, b, c])?,
            None => return Ok(None),
        },
        (Opcode::Inser, Some(bytes), _, Some(_)) => match byte(b) {
            Some(byte) => apply(context, Primitive::Insert, [&bytes, c, &Raw::int(byte.into())])?,
            None => return Ok(None),
        },
        (Opcode::Inser, None, _, Some(_)) if a.tag() == Tag::Array => {
            let copy: Raw = deep_copy(context, b)?;
            apply(context, Primitive::Insert, [a, c, &copy])?
        }
        _ => return Ok(None),
    }))
}

/// Where the part of a list from `start` up to `end` lies in its array.
fn within(list: &List, start: i64, end: i64) -> Result<Range<usize>, Trap> {
    let length: usize = list.range.len();
    if !(0..=end).contains(&start) || end as usize > length {
        let position: i64 = if (0..length as i64).contains(&start) { end } else { start };
        return Err(Trap::new(TrapKind::Index, format!("position {position} is out of range for length {length}")));
    }
    Ok(list.range.start + start as usize..list.range.start + end as usize)
}

fn element(context: &mut Context, collection: &Raw, position: i64) -> Outcome {
    if let Some(list) = List::of(collection) {
        return Ok(array(&list.elements)?.get(within(&list, position, position.saturating_add(1))?.start));
    } else if let Some(bytes) = content(collection) {
        let byte: Raw = apply(context, Primitive::IndexGet, [&bytes, &Raw::int(position)])?;
        return apply(context, Primitive::ToChar, [&byte]).map(Some);
    }
    collection.as_array().map(|_| apply(context, Primitive::IndexGet, [collection, &Raw::int(position)])).transpose()
}

fn concat(context: &mut Context, a: &Bytes, b: &Bytes) -> Result<Raw, Trap> {
    context.charge_bytes(a.len() + b.len())?;
    let mut joined: Scratch<u8> = Scratch::new(context);
    [a, b].iter().try_for_each(|part| part.read(|content| joined.extend_from_slice(content)))?;
    Bytes::create(&context.heap, &joined, 0)
}

fn cons(context: &mut Context, a: &Raw, b: &Raw) -> Result<Raw, Trap> {
    let start: Raw = if a.tag() == Tag::Pair { deep_copy(context, a)? } else { a.clone() };
    let mut list: List = match List::of(&start) {
        Some(list) => list,
        None => List::whole(Array::create(&context.heap, [start].into_iter())?)?,
    };
    // Another list in a shared array could make a cycle, and a mutable value would be kept alive by it.
    let can_share: bool = list.holds_mutable || (b.tag() != Tag::Pair && !is_mutable(b));
    let is_wasteful: bool = list.range.start > list.range.len() + MOST_WASTE as usize;
    if !can_share || is_wasteful || list.range.end != array(&list.elements)?.len() {
        list = list.unshared(context)?;
    }
    array(&list.elements)?.push(b.clone())?;
    list.range.end += 1;
    list.holds_mutable |= is_mutable(b);
    list.to_raw(context)
}
