//! Cursors: ints that stand for a key of a map or an object, and stay good while keys are only changed or removed.
//!
//! 0 is before the first key and after the last. An object's dense keys are their own cursors.

use super::objects::{self, Place};
use super::{Outcome, collections};
use crate::bytecode::{Tag, TrapKind};
use crate::runtime::{Array, Context, Map, Object, Trap, Value};

/// The cursor of the first place. No dense part is this long.
const FIRST_PLACE: i64 = 1 << 40;

/// The slots of a map or an object, which come before its entries, and the map that has those.
#[inline(always)]
fn parts(table: &Value) -> (usize, Value) {
    table.as_object().map_or_else(|| (0, table.clone()), |object| (object.len() - 1, object.table()))
}

#[inline(always)]
fn place_of(cursor: i64) -> Option<usize> {
    cursor.checked_sub(FIRST_PLACE)?.try_into().ok()
}

/// The next cursor, and how many absent keys were passed over.
#[inline(always)]
pub(crate) fn advance(table: &Value, cursor: i64) -> (i64, usize) {
    let (object, mut passed) = (table.as_object(), 0);
    if let Some(dense) = object.map(Object::dense).filter(|_| cursor < FIRST_PLACE) {
        let start = usize::try_from(cursor).unwrap_or(usize::MAX).min(dense.len());
        if let Some(index) = (start..dense.len()).find(|&index| dense.tag_at(index) != Some(Tag::Nil)) {
            return (index as i64 + 1, index - start);
        }
        passed = dense.len() - start;
    }
    let (start, (slots, map)) = (place_of(cursor).map_or(0, |place| place.saturating_add(1)), parts(table));
    let in_slot = object.and_then(|object| (start..slots).find(|&place| object.is_filled(place + 1)));
    let found = in_slot.or_else(|| {
        let map = map.as_map().inspect(|map| map.note_cursor())?;
        Some(slots + map.next_place(start.saturating_sub(slots), object.is_some())?)
    });
    let end = found.unwrap_or(slots + map.as_map().map_or(0, Map::places));
    (found.map_or(0, |place| FIRST_PLACE + place as i64), passed + end.saturating_sub(start))
}

pub(super) fn next(context: &mut Context, table: &Value, cursor: &Value) -> Outcome {
    let Some(cursor) = cursor.as_int() else { return Ok(None) };
    let (next, passed) = advance(table, cursor);
    context.charge_bytes(passed)?;
    Ok(Some(Value::int(next)))
}

#[inline(always)]
pub(crate) fn value(table: &Value, cursor: i64) -> Value {
    match (table.as_object(), place_of(cursor)) {
        (Some(object), None) => {
            objects::dense_index(&Value::int(cursor)).and_then(|index| object.dense().get(index)).unwrap_or_default()
        }
        (Some(object), Some(place)) if place < object.len() - 1 => object.slot(place + 1),
        (_, place) => {
            let (slots, map) = parts(table);
            map.as_map().zip(place).map_or(Value::NIL, |(map, place)| map.value_at(place - slots))
        }
    }
}

#[inline]
pub(crate) fn key(context: &mut Context, table: &Value, cursor: i64) -> Result<Value, Trap> {
    let (slots, map) = parts(table);
    Ok(match (table.as_object(), place_of(cursor)) {
        (Some(_), _) if value(table, cursor).tag() == Tag::Nil => Value::NIL,
        (Some(_), None) => Value::int(cursor),
        (Some(object), Some(place)) if place < slots => {
            context.names_of(object.shape())?.as_array().and_then(|names| names.get(place)).unwrap_or_default()
        }
        (_, place) => map.as_map().zip(place).map_or(Value::NIL, |(map, place)| map.key_at(place - slots)),
    })
}

pub(super) fn find(context: &mut Context, table: &Value, key: &Value) -> Outcome {
    collections::charge_key(context, key)?;
    let of_place = |place: usize| FIRST_PLACE + place as i64;
    let cursor = match (table.as_object(), table.as_map()) {
        _ if key.tag() == Tag::Nil => Some(0),
        (Some(object), _) => match objects::find(context, object, key) {
            Place::Dense(index) => Some(index as i64 + 1),
            Place::Slot(slot) => Some(of_place(slot - 1)),
            Place::Entry(_, at) => Some(of_place(object.len() - 1 + at)),
            // The dense part may have had it, and shrunk since.
            Place::Nowhere => objects::dense_index(key)
                .filter(|&index| index < object.dense().capacity())
                .map(|index| index as i64 + 1),
        },
        (_, map) => map.inspect(|map| map.note_cursor()).and_then(|map| map.find(key)).map(of_place),
    };
    cursor.map(|cursor| Some(Value::int(cursor))).ok_or_else(|| Trap::new(TrapKind::Missing, "there is no such key"))
}

/// An array of an object's keys.
pub(super) fn keys(context: &mut Context, table: &Value, object: &Object) -> Outcome {
    context.charge_values(object.dense().len() + objects::places(object))?;
    let (keys, mut cursor) = (Array::with_capacity(&context.heap, 0)?, advance(table, 0).0);
    while let Some(array) = keys.as_array().filter(|_| cursor != 0) {
        super::poll_at(context, array.len())?;
        array.push(key(context, table, cursor)?)?;
        cursor = advance(table, cursor).0;
    }
    Ok(Some(keys))
}
