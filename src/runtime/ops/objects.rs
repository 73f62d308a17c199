//! Which key of an object lies where. A key whose value is nil is absent.
//!
//! The ints from 1 up to the length are the *dense* keys. The last of them is present, and the
//! int after it is not. Every other key has a *place*, in the order in which it was added: first the
//! shape's slots, and once there is a map, its entries. A key that is removed keeps its place until
//! the object is tidied, which only adding a key does, and only at some counts of places.
//!
//! Whether a name gets a slot depends on the [budget](crate::runtime::shape_budget), and so on other
//! instances. Nothing that a guest can see depends on it.

use super::cursors;
use crate::bytecode::{LayoutId, Tag};
use crate::runtime::shape::{LONGEST_NAME, MOST_GROWN_FIELDS};
use crate::runtime::{Context, Map, Namer, Object, ShapeId, Text, Trap, Value};

/// A dense part that is smaller than this is kept however few of its keys are present.
const LEAST_GIVEN_UP: usize = 64;
/// Ints that were added out of order are first considered for the dense part at this many places.
const FIRST_REVIEW: usize = 8;

/// Where an object keeps a key, whether or not it is present.
pub(crate) enum Place {
    Dense(usize),
    Slot(usize),
    /// The object's map, and an entry in it.
    Entry(Value, usize),
    Nowhere,
}

/// The index in the dense part that a key would have.
#[inline(always)]
pub(super) fn dense_index(key: &Value) -> Option<usize> {
    let int = key.as_int().or_else(|| key.as_whole_float()?.as_int())?;
    usize::try_from(int).ok()?.checked_sub(1)
}

#[inline(always)]
pub(crate) fn find(context: &mut Context, object: &Object, key: &Value) -> Place {
    if let Some(name) = key.as_text() {
        if let Some(slot) = context.slot_of(object.shape(), name) {
            return Place::Slot(slot + 1);
        }
    } else if let Some(index) = dense_index(key).filter(|&index| index < object.dense().len()) {
        return Place::Dense(index);
    }
    if object.id() & Object::HASHED == 0 { Place::Nowhere } else { find_entry(object, key) }
}

#[inline(never)]
fn find_entry(object: &Object, key: &Value) -> Place {
    let table = object.table();
    table.as_map().and_then(|map| map.find(key)).map_or(Place::Nowhere, |at| Place::Entry(table, at))
}

impl Place {
    #[inline(always)]
    pub(crate) fn value(&self, object: &Object) -> Value {
        match self {
            Place::Dense(index) => object.dense().get(*index).unwrap_or_default(),
            Place::Slot(slot) => object.slot(*slot),
            Place::Entry(table, at) => table.as_map().map_or(Value::NIL, |map| map.value_at(*at)),
            Place::Nowhere => Value::NIL,
        }
    }
}

#[inline(always)]
pub(crate) fn get(context: &mut Context, object: &Object, key: &Value) -> Value {
    find(context, object, key).value(object)
}

/// What a store of nil does to a key that has no place.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum IfNil {
    Nothing,
    /// It gets one, so that objects which are built alike have one shape whichever of their fields are nil.
    Reserve,
}

#[inline]
pub(crate) fn set(context: &mut Context, object: &Object, key: &Value, value: Value, nil: IfNil) -> Result<(), Trap> {
    let place = find(context, object, key);
    set_at(context, object, (key, place), value, nil)
}

#[inline]
pub(crate) fn set_at(
    context: &mut Context,
    object: &Object,
    (key, place): (&Value, Place),
    value: Value,
    nil: IfNil,
) -> Result<(), Trap> {
    let (dense, is_nil) = (object.dense(), value.tag() == Tag::Nil);
    let is_long = || key.as_text().is_some_and(|text| text.len() > LONGEST_NAME);
    match place {
        Place::Slot(slot) => drop(object.replace_slot(slot, value)),
        Place::Dense(index) if is_nil => object.remove_dense(index),
        Place::Dense(index) => drop(dense.replace(index, value)),
        _ if !is_nil && dense_index(key) == Some(dense.len()) => return extend_dense(context, object, value),
        Place::Entry(ref table, at) => {
            let Some(map) = table.as_map() else { return Ok(()) };
            // A collection may take a long key from its empty place, so such a place is never filled again.
            if !is_nil && is_long() && map.value_at(at).tag() == Tag::Nil {
                drop(map.take_entry(at));
                return add(context, object, key, value);
            }
            map.set_value_at(at, value);
        }
        Place::Nowhere if is_nil && (nil == IfNil::Nothing || places(object) >= MOST_GROWN_FIELDS) => {
            return Map::check_key(key);
        }
        Place::Nowhere => return add(context, object, key, value),
    }
    Ok(())
}

/// Adds the key that follows the dense ones.
#[inline]
fn extend_dense(context: &mut Context, object: &Object, value: Value) -> Result<(), Trap> {
    let dense = object.dense();
    if !object.has_any(Object::SPARSE | Object::HOLEY) {
        return dense.push(value);
    }
    let key = Value::int(dense.len() as i64 + 1);
    if object.has_any(Object::HOLEY) && dense.is_full() && give_up_dense(context, object)? {
        return set(context, object, &key, value, IfNil::Nothing);
    }
    dense.push(value)?;
    take_from_table(object, &key);
    absorb_following(context, object, 0)
}

/// Takes a key's place away, and gives its value.
fn take_from_table(object: &Object, key: &Value) -> Value {
    let Place::Entry(table, at) = find_entry(object, key) else { return Value::NIL };
    table.as_map().map_or(Value::NIL, |map| map.take_entry(at).1)
}

/// Moves keys from the map to the dense part: all up to `end`, and then for as long as the next is present.
fn absorb_following(context: &Context, object: &Object, end: usize) -> Result<(), Trap> {
    let dense = object.dense();
    let next = || Value::int(dense.len() as i64 + 1);
    let mut outcome = Ok(());
    while outcome.is_ok() && (dense.len() < end || find_entry(object, &next()).value(object).tag() != Tag::Nil) {
        outcome = super::poll_at(context, dense.len()).and_then(|()| dense.make_room());
        if outcome.is_ok() {
            dense.push_within_capacity(take_from_table(object, &next()));
        }
    }
    object.drop_absent_end();
    outcome
}

/// Moves to the map what follows the first absent key, if little of the dense part is present. A queue would
/// otherwise grow for ever.
#[cold]
fn give_up_dense(context: &mut Context, object: &Object) -> Result<bool, Trap> {
    let dense = object.dense();
    let is_present = |index: &usize| dense.tag_at(*index) != Some(Tag::Nil);
    let present = (0..dense.len()).filter(is_present).count();
    object.set_flags(Object::HOLEY, present < dense.len());
    if dense.len() < LEAST_GIVEN_UP || 4 * present >= dense.len() {
        return Ok(false);
    }
    let (table, kept) = (table_of(context, object)?, (0..dense.len()).take_while(is_present).count());
    let Some(map) = table.as_map() else { return Ok(false) };
    object.set_flags(Object::SPARSE, true);
    let first_added = map.places();
    for index in (kept..dense.len()).filter(is_present) {
        let moved = map.append(&Value::int(index as i64 + 1), dense.get(index).unwrap_or_default());
        // No key may be in both parts.
        moved.inspect_err(|_| (first_added..map.places()).for_each(|at| drop(map.take_entry(at))))?;
    }
    while dense.len() > kept {
        dense.pop();
    }
    dense.trim();
    object.set_flags(Object::HOLEY, false);
    tidy(context, object)?;
    Ok(true)
}

fn table_of(context: &Context, object: &Object) -> Result<Value, Trap> {
    if object.id() & Object::HASHED == 0 {
        object.set_table(Map::create(&context.heap)?, true);
    }
    Ok(object.table())
}

pub(super) fn places(object: &Object) -> usize {
    object.len() - 1 + object.table().as_map().map_or(0, Map::places)
}

/// Gives a key a new place.
fn add(context: &mut Context, object: &Object, key: &Value, value: Value) -> Result<(), Trap> {
    if let Some(name) = key.as_text().filter(|_| object.id() & Object::HASHED == 0) {
        let grown = context.grown_shape(object.shape(), name, Namer::Guest);
        if grown != ShapeId::DICTIONARY {
            return object.push_slot(value, grown);
        }
    }
    Map::check_key(key)?;
    let may_tidy = value.tag() != Tag::Nil;
    table_of(context, object)?.as_map().map_or(Ok(()), |map| map.append(key, value))?;
    let is_index = dense_index(key).is_some();
    if is_index {
        object.set_flags(Object::SPARSE, true);
    }
    // Native code adds slots without coming here, so a name may do nothing more while it could have had one.
    let places = places(object);
    let is_due = (places - 1).is_power_of_two() && places > if is_index { FIRST_REVIEW } else { MOST_GROWN_FIELDS };
    if !is_due || !may_tidy {
        return Ok(());
    }
    if object.has_any(Object::SPARSE) {
        absorb_following(context, object, best_dense_length(object))?;
    }
    tidy(context, object)
}

/// The longest dense part whose new stretch would be at least half full.
fn best_dense_length(object: &Object) -> usize {
    let (table, len) = (object.table(), object.dense().len());
    // For each power of two, how many keys lie about that far past the dense part, and the furthest of them.
    let mut bands = [(0, 0); usize::BITS as usize];
    let present = table.as_map().into_iter().flat_map(Map::iter).filter(|(_, value)| value.tag() != Tag::Nil);
    for distance in present.filter_map(|(key, _)| (dense_index(&key)? + 1).checked_sub(len)?.try_into().ok()) {
        let distance: std::num::NonZeroUsize = distance;
        let (count, furthest) = &mut bands[distance.ilog2() as usize];
        (*count, *furthest) = (*count + 1, distance.get().max(*furthest));
    }
    let (mut within, mut best) = (0usize, 0);
    for (count, furthest) in bands.into_iter().filter(|&(count, _)| count > 0) {
        within += count;
        best = if 2 * within >= furthest { furthest } else { best };
    }
    len + best
}

/// Drops the places of absent keys, if they are at least a quarter of all.
#[cold]
fn tidy(context: &mut Context, object: &Object) -> Result<(), Trap> {
    let old = object.table();
    let Some(old) = old.as_map() else { return Ok(()) };
    let is_absent = |at: &usize| old.value_at(*at).tag() == Tag::Nil;
    let absent_slots = (1..object.len()).filter(|&slot| !object.is_filled(slot)).count();
    if 4 * (absent_slots + (0..old.places()).filter(is_absent).count()) < places(object) {
        return Ok(());
    }
    if absent_slots == 0 {
        (0..old.places()).filter(is_absent).for_each(|at| drop(old.take_entry(at)));
        return old.compact();
    }
    let (table, names) = (Map::create(&context.heap)?, context.names_of(object.shape())?);
    let Some((new, names)) = table.as_map().zip(names.as_array()) else { return Ok(()) };
    let named = names.iter().zip((1..object.len()).map(|slot| object.slot(slot)));
    for (index, (key, value)) in named.chain(old.iter()).filter(|(_, value)| value.tag() != Tag::Nil).enumerate() {
        super::poll_at(context, index)?;
        new.append(&key, value)?;
    }
    object.set_table(table, false);
    Ok(())
}

pub(crate) fn empty(context: &Context) -> Result<Value, Trap> {
    Object::create(&context.heap, ShapeId::EMPTY, [Value::NIL].into_iter(), Object::capacity_for(1))
}

/// The meaning of `object.new`: the elements, and then a value for each of a layout's names.
#[inline]
pub(crate) fn create(
    context: &Context,
    layout: LayoutId,
    mut values: impl ExactSizeIterator<Item = Value>,
) -> Result<Value, Trap> {
    let program = context.program_of(layout.0);
    let (shape, fields) = (program.object_shape(layout), program.layout(layout).len());
    let elements = values.len() - fields;
    let slots = 1 + if shape.is_some() { fields } else { 0 };
    let capacity = if elements == 0 { Object::capacity_for(slots) } else { slots };
    let nils = std::iter::repeat_n((), slots).map(|()| Value::NIL);
    let created = Object::create(&context.heap, shape.unwrap_or(ShapeId::EMPTY), nils, capacity)?;
    let Some(object) = created.as_object() else { return Ok(created) };
    if elements > 0 {
        object.dense().reserve_exact(elements)?;
        values.by_ref().take(elements).for_each(|element| object.dense().push_within_capacity(element));
        object.drop_absent_end();
    }
    if shape.is_some() {
        (1..).zip(values).for_each(|(slot, value)| drop(object.replace_slot(slot, value)));
    } else if let Some(map) = table_of(context, object)?.as_map() {
        program.layout(layout).zip(values).try_for_each(|(name, value)| map.append(context.string(name), value))?;
    }
    Ok(created)
}

/// A key, or the name of a slot.
#[cfg(any(feature = "cli", feature = "diff"))]
type VisitedKey<'a> = Result<&'a Value, &'a [u8]>;

/// Shows an object's keys and values, in order, until `visit` gives false. It allocates nothing, so a slot has its name for a key.
#[cfg(any(feature = "cli", feature = "diff"))]
pub(crate) fn visit(context: &Context, object: &Object, visit: &mut dyn FnMut(VisitedKey<'_>, Value) -> bool) -> bool {
    let mut show = |key: VisitedKey<'_>, value: Value| value.tag() == Tag::Nil || visit(key, value);
    (1..).zip(object.dense().iter()).all(|(key, value)| show(Ok(&Value::int(key)), value))
        && (1..)
            .zip(context.program.shapes().names(object.shape()))
            .all(|(slot, name)| show(Err(name), object.slot(slot)))
        && object.table().as_map().into_iter().flat_map(Map::iter).all(|(key, value)| show(Ok(&key), value))
}

/// A map of an object's keys and values, in order.
pub(crate) fn entries(context: &mut Context, table: &Value) -> Result<Value, Trap> {
    let (entries, mut cursor) = (Map::create(&context.heap)?, cursors::advance(table, 0).0);
    while let Some(map) = entries.as_map().filter(|_| cursor != 0) {
        super::poll_at(context, map.len())?;
        map.append(&cursors::key(context, table, cursor)?, cursors::value(table, cursor))?;
        cursor = cursors::advance(table, cursor).0;
    }
    Ok(entries)
}

/// A shape's names as strings, for the few shapes that were last walked.
#[derive(Default)]
pub(crate) struct ShapeNames(Vec<(ShapeId, Value)>);

impl Context {
    /// An array of a shape's names, which is only to be read.
    pub(super) fn names_of(&mut self, shape: ShapeId) -> Result<Value, Trap> {
        const KEPT: usize = 256;
        let index = shape.0 as usize % KEPT;
        if let Some((_, names)) = self.shape_names.0.get(index).filter(|(known, _)| *known == shape) {
            return Ok(names.clone());
        }
        let names = self.program.shapes().names(shape);
        let made = crate::runtime::Array::with_capacity(&self.heap, names.len())?;
        for name in names {
            let name = self.modules.constant_like(name)?.map_or_else(|| Text::create(&self.heap, name), Ok)?;
            made.as_array().map_or(Ok(()), |array| array.push(name))?;
        }
        let kept = &mut self.shape_names.0;
        if kept.try_reserve_exact(KEPT - kept.len()).is_ok() {
            kept.resize(KEPT, (ShapeId::DICTIONARY, Value::NIL));
            kept[index] = (shape, made.clone());
        }
        Ok(made)
    }
}
