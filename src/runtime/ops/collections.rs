//! Operations on strings, bytes, arrays and maps.
//!
//! A charge may pause the run, and the operation then starts again. So each pays before it changes anything.

use std::ops::Range;

use super::fields::{delete_named, field_count, find_named, next_entry};
use super::objects::{self, IfNil};
use super::{ELEMENTS_PER_POLL, NOTHING, Outcome, get_named, set_named};
use crate::bytecode::{Tag, TrapKind, TypeSet};
use crate::runtime::host::contain_panic;
use crate::runtime::{Array, Bytes, Context, Host, Namer, Text, Trap, Value, View};

#[cold]
fn out_of_range(index: i64, len: usize) -> Trap {
    Trap::new(TrapKind::Index, format_args!("index {index} is out of range for length {len}"))
}

fn count(value: i64) -> Result<usize, Trap> {
    value.try_into().map_err(|_| Trap::new(TrapKind::Value, format_args!("the count {value} is negative")))
}

/// Hashing and comparing a key take time in proportion to its length.
#[inline(always)]
pub(super) fn charge_key(context: &mut Context, key: &Value) -> Result<(), Trap> {
    context.charge_bytes(key.as_text().map_or(0, Text::len))
}

/// Whether a key is not nil and costs no fuel, so that an engine may go straight to a table that takes it.
#[inline(always)]
pub(crate) fn is_free_key(key: &Value) -> bool {
    key.as_text().map_or(key.tag() != Tag::Nil, |text| Context::bytes_are_free(text.len()))
}

#[inline]
pub(super) fn len(collection: &Value) -> Option<usize> {
    Some(match collection.view() {
        View::String(text) => text.len(),
        View::Bytes(bytes) => bytes.len(),
        View::Array(array) => array.len(),
        View::Map(map) => map.len(),
        View::Struct(record) => field_count(record),
        View::Object(object) => object.dense().len(),
        _ => return None,
    })
}

#[inline]
pub(super) fn concat(context: &mut Context, a: &Value, b: &Value) -> Outcome {
    let Some((a, b)) = a.as_text().zip(b.as_text()) else { return Ok(None) };
    context.charge_bytes(a.len() + b.len())?;
    a.concat(b).map(Some)
}

pub(super) fn fill(context: &mut Context, length: &Value, element: &Value) -> Outcome {
    let Some(length) = length.as_int().map(count).transpose()? else { return Ok(None) };
    context.charge_values(length)?;
    build_array(context, length, |array, part| {
        array.extend_with(part.len(), element);
        Ok(())
    })
}

/// Makes an array, asking `fill` to append one part of it at a time.
fn build_array(
    context: &Context,
    length: usize,
    mut fill: impl FnMut(&Array, Range<usize>) -> Result<(), Trap>,
) -> Outcome {
    let value: Value = Array::with_capacity(&context.heap, length)?;
    let Some(array) = value.as_array() else { return Ok(None) };
    for start in (0..length).step_by(ELEMENTS_PER_POLL) {
        if start > 0 {
            context.meter.poll()?;
        }
        fill(array, start..length.min(start + ELEMENTS_PER_POLL))?;
    }
    Ok(Some(value))
}

pub(super) fn new_bytes(context: &mut Context, source: &Value) -> Outcome {
    let (content, zeros): (&[u8], usize) = match source.view() {
        View::Int(zeros) => (&[], count(zeros)?),
        View::String(text) => (text.as_bytes(), 0),
        _ => return Ok(None),
    };
    context.charge_bytes(content.len() + zeros)?;
    let value: Value = Bytes::create(&context.heap, content, zeros)?;
    let Some(bytes) = value.as_bytes() else { return Ok(None) };
    for start in (0..zeros).step_by(8 * ELEMENTS_PER_POLL) {
        if start > 0 {
            context.meter.poll()?;
        }
        bytes.extend_with_zeros((zeros - start).min(8 * ELEMENTS_PER_POLL));
    }
    Ok(Some(value))
}

/// The meaning of `values.get`.
#[inline(always)]
pub(crate) fn nth_value(values: &Value, index: i64) -> Value {
    match values.as_array() {
        Some(array) => usize::try_from(index).ok().and_then(|index| array.get(index)).unwrap_or_default(),
        None if index == 0 => values.clone(),
        None => Value::NIL,
    }
}

/// Indexes a host object.
#[inline(never)]
fn on_host(
    context: &mut Context,
    host: &Host,
    key: &Value,
    access: impl FnOnce(&mut Context) -> Result<Value, Trap>,
) -> Outcome {
    if !TypeSet::BASIC_KEY.contains(key.tag()) {
        return Ok(None);
    }
    let outcome = contain_panic(host.object().type_name(), || access(context));
    context.pay_after_host(outcome, |context| charge_key(context, key)).map(Some)
}

#[inline]
pub(super) fn get(context: &mut Context, collection: &Value, key: &Value) -> Outcome {
    if let Some(host) = collection.as_host() {
        return on_host(context, host, key, |context| host.object().get(context, collection, key));
    }
    charge_key(context, key)?;
    let byte = |byte: u8| Value::int(byte.into());
    let (found, index): (Option<Value>, i64) = match (collection.view(), key.view()) {
        (View::Array(array), View::Int(index)) => (array.get(index as usize), index),
        (View::Bytes(bytes), View::Int(index)) => (bytes.get(index as usize).map(byte), index),
        (View::String(text), View::Int(index)) => (text.as_bytes().get(index as usize).copied().map(byte), index),
        (View::Object(object), _) => return Ok(Some(objects::get(context, object, key))),
        (View::Map(map), _) if map.takes(key) => return Ok(Some(map.get(key).unwrap_or_default())),
        (View::Struct(record), View::String(_)) => return get_named(context, record, key).map(Some),
        _ => return Ok(None),
    };
    found.map(Some).ok_or_else(|| out_of_range(index, len(collection).unwrap_or(0)))
}

#[inline]
pub(super) fn set(context: &mut Context, collection: &Value, key: &Value, value: &Value) -> Outcome {
    if let Some(host) = collection.as_host() {
        let set = |context: &mut Context| host.object().set(context, collection, key, value).map(|()| Value::NIL);
        return on_host(context, host, key, set);
    }
    charge_key(context, key)?;
    match (collection.view(), key.view(), value.as_int()) {
        (View::Array(array), View::Int(index), _) => {
            array.replace(index as usize, value.clone()).map_err(|_| out_of_range(index, array.len()))?;
        }
        (View::Bytes(bytes), View::Int(index), Some(byte)) => {
            if !bytes.set(index as usize, byte as u8) {
                return Err(out_of_range(index, bytes.len()));
            }
        }
        (_, View::Nil, _) => return Ok(None),
        (View::Object(object), ..) => objects::set(context, object, key, value.clone(), IfNil::Nothing)?,
        (View::Map(map), ..) if map.takes(key) => map.insert(key, value.clone())?,
        (View::Struct(record), View::String(_), _) => set_named(context, record, key, value.clone(), Namer::Guest)?,
        _ => return Ok(None),
    }
    NOTHING
}

#[inline]
pub(super) fn push(list: &Value, element: &Value) -> Outcome {
    match (list.view(), element.as_int()) {
        (View::Array(array), _) => array.push(element.clone())?,
        (View::Bytes(bytes), Some(byte)) => bytes.insert(bytes.len(), byte as u8)?,
        _ => return Ok(None),
    }
    NOTHING
}

pub(super) fn pop(list: &Value) -> Outcome {
    let last: Option<Value> = match list.view() {
        View::Array(array) => array.pop().inspect(|_| array.trim()),
        View::Bytes(bytes) => bytes.pop().inspect(|_| bytes.trim()).map(|byte| Value::int(byte.into())),
        _ => return Ok(None),
    };
    last.map(Some).ok_or_else(|| Trap::new(TrapKind::Index, "there is nothing to pop"))
}

/// Pays for moving `count` elements of a sequence.
fn charge_elements(context: &mut Context, sequence: &Value, count: usize) -> Result<(), Trap> {
    if sequence.as_array().is_some() { context.charge_values(count) } else { context.charge_bytes(count) }
}

/// The part of a sequence from `start` up to `end`, or up to its end.
fn part(sequence: &Value, start: i64, end: Option<i64>) -> Result<Range<usize>, Trap> {
    let len: usize = len(sequence).unwrap_or(0);
    match end {
        None if start as usize <= len => Ok(start as usize..len),
        None => Err(out_of_range(start, len)),
        Some(end) if (0..=end).contains(&start) && end as usize <= len => Ok(start as usize..end as usize),
        Some(end) => {
            Err(Trap::new(TrapKind::Index, format_args!("slice {start}:{end} is out of range for length {len}")))
        }
    }
}

pub(super) fn insert(context: &mut Context, list: &Value, index: &Value, element: &Value) -> Outcome {
    let Some(index) = index.as_int() else { return Ok(None) };
    let moved: Range<usize> = part(list, index, None)?;
    charge_elements(context, list, moved.len())?;
    let index: usize = moved.start;
    match (list.view(), element.as_int()) {
        (View::Array(array), _) => array.insert(index, element.clone())?,
        (View::Bytes(bytes), Some(byte)) => bytes.insert(index, byte as u8)?,
        _ => return Ok(None),
    }
    NOTHING
}

pub(super) fn slice(context: &mut Context, sequence: &Value, start: &Value, end: &Value) -> Outcome {
    let Some((start, end)) = start.as_int().zip(end.as_int()) else { return Ok(None) };
    charge_elements(context, sequence, part(sequence, start, Some(end))?.len())?;
    let range: Range<usize> = part(sequence, start, Some(end))?;
    match sequence.view() {
        View::String(text) => Text::create(&context.heap, &text.as_bytes()[range]).map(Some),
        View::Bytes(bytes) => bytes.read(|content| Bytes::create(&context.heap, &content[range], 0)).map(Some),
        View::Array(source) => build_array(context, range.len(), |array, mut part| {
            part.try_for_each(|offset| array.push(source.get(range.start + offset).unwrap_or_default()))
        }),
        _ => Ok(None),
    }
}

#[inline]
pub(super) fn has(context: &mut Context, table: &Value, key: &Value) -> Outcome {
    charge_key(context, key)?;
    Ok(match (table.view(), key.view()) {
        (View::Object(object), _) => Some(Value::bool(objects::get(context, object, key).tag() != Tag::Nil)),
        (View::Map(map), _) if map.takes(key) => Some(Value::bool(map.contains(key))),
        (View::Struct(record), View::String(_)) => Some(Value::bool(find_named(context, record, key).is_some())),
        _ => None,
    })
}

pub(super) fn delete(context: &mut Context, table: &Value, key: &Value) -> Outcome {
    charge_key(context, key)?;
    match (table.view(), key.view()) {
        (_, View::Nil) => return Ok(None),
        (View::Object(_), View::Float(key)) if key.is_nan() => {}
        (View::Object(object), _) => objects::set(context, object, key, Value::NIL, IfNil::Nothing)?,
        (View::Map(map), _) if map.takes(key) => map.remove(key)?,
        (View::Struct(record), View::String(_)) => delete_named(context, record, key)?,
        _ => return Ok(None),
    }
    NOTHING
}

/// Pays for walking past the gaps that a cursor has kept open in a map. The price of a walk covers the usual few.
pub(super) fn charge_gaps(context: &mut Context, table: &Value) -> Result<(), Trap> {
    context.charge_bytes(table.as_map().map_or(0, |map| map.places().saturating_sub(8 * map.len() + 8)))
}

pub(super) fn keys(context: &mut Context, table: &Value) -> Outcome {
    if let Some(object) = table.as_object() {
        return super::cursors::keys(context, table, object);
    }
    charge_gaps(context, table)?;
    context.charge_values(len(table).unwrap_or(0))?;
    let Some(length) = len(table).filter(|_| table.as_map().is_some() || table.as_struct().is_some()) else {
        return Ok(None);
    };
    let mut cursor = 0;
    build_array(context, length, |array, part| {
        for _ in part {
            array.push(next_entry(context, table, &mut cursor)?.unwrap_or_default().0)?;
        }
        Ok(())
    })
}
