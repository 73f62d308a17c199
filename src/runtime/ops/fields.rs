//! The fields of structs and host objects. A map's string keys serve as its fields.
//!
//! A struct normally has a shape, which says where each field lies. One that loses a field, or
//! gains one for which there is no shape, becomes a dictionary. A guest cannot tell the two apart.

use super::{excerpt, missing_field};
use crate::bytecode::{LayoutId, StringId, Tag, TrapKind};
use crate::runtime::host::contain_panic;
use crate::runtime::{Context, Map, Namer, Record, ShapeId, Text, Trap, Value, View};

const CACHE_ENTRIES: usize = 256;

/// Recent answers to where a name lies in a shape, for code that meets many shapes.
#[derive(Default)]
pub(crate) struct FieldCache(Vec<Option<(ShapeId, StringId, Place)>>);

#[derive(Clone, Copy)]
enum Place {
    Slot(u8),
    /// The field is missing, and adding it gives this shape.
    Grown(ShapeId),
}

impl FieldCache {
    #[inline(always)]
    fn index(shape: ShapeId, name: StringId) -> usize {
        (shape.0.wrapping_mul(37).wrapping_add(name.0)) as usize % CACHE_ENTRIES
    }

    #[inline(always)]
    fn get(&self, shape: ShapeId, name: StringId) -> Option<Place> {
        let (known_shape, known_name, place) = (*self.0.get(FieldCache::index(shape, name))?)?;
        (known_shape == shape && known_name == name).then_some(place)
    }

    fn set(&mut self, shape: ShapeId, name: StringId, place: Place) {
        // If the system refuses the memory, there is simply no cache.
        if self.0.try_reserve_exact(CACHE_ENTRIES - self.0.len()).is_ok() {
            self.0.resize(CACHE_ENTRIES, None);
            self.0[FieldCache::index(shape, name)] = Some((shape, name, place));
        }
    }
}

fn name_bytes(name: &Value) -> &[u8] {
    name.as_text().map_or(&[], Text::as_bytes)
}

/// The map that holds a dictionary's fields.
#[inline]
fn dictionary(record: &Record) -> Option<Value> {
    (ShapeId(record.id()) == ShapeId::DICTIONARY).then(|| record.get(0))
}

/// Runs `work` on a dictionary's map.
fn with_dictionary<R>(record: &Record, work: impl FnOnce(&Map) -> R) -> Option<R> {
    dictionary(record).as_ref().and_then(Value::as_map).map(work)
}

fn new_map(context: &Context, entries: impl Iterator<Item = Result<(Value, Value), Trap>>) -> Result<Value, Trap> {
    let value: Value = Map::create(&context.heap)?;
    if let Some(map) = value.as_map() {
        for entry in entries {
            let (name, field) = entry?;
            map.insert(&name, field)?;
        }
    }
    Ok(value)
}

#[inline]
pub(crate) fn new_struct(
    context: &Context,
    layout: LayoutId,
    fields: impl ExactSizeIterator<Item = Value>,
) -> Result<Value, Trap> {
    let shape: ShapeId = context.program.layout_shape(layout);
    if shape != ShapeId::DICTIONARY {
        return Record::create(&context.heap, Tag::Struct, shape.0, fields);
    }
    let names = context.program.bytecode().layouts[layout.index()].iter().map(|&name| context.string(name).clone());
    Record::create(&context.heap, Tag::Struct, shape.0, [new_map(context, names.zip(fields).map(Ok))?].into_iter())
}

/// A map from a struct's names to its fields, which is only to be read.
pub(crate) fn field_entries(context: &Context, record: &Record) -> Result<Value, Trap> {
    if let Some(map) = dictionary(record) {
        return Ok(map);
    }
    let names = context.program.shapes().names(ShapeId(record.id())).iter();
    new_map(context, names.zip(record.iter()).map(|(name, field)| Ok((Text::create(&context.heap, name)?, field))))
}

/// The first key and value of a map or struct at or after a cursor, which starts at 0 and is moved past it.
#[inline]
pub(super) fn next_entry(context: &Context, table: &Value, cursor: &mut usize) -> Result<Option<(Value, Value)>, Trap> {
    let Some(record) = table.as_struct() else { return Ok(table.as_map().and_then(|map| map.next_entry(cursor))) };
    if let Some(entry) = with_dictionary(record, |map| map.next_entry(cursor)) {
        return Ok(entry);
    }
    let Some(name) = context.program.shapes().names(ShapeId(record.id())).get(*cursor) else { return Ok(None) };
    *cursor += 1;
    Ok(Some((Text::create(&context.heap, name)?, record.get(*cursor - 1))))
}

pub(super) fn field_count(record: &Record) -> usize {
    with_dictionary(record, Map::len).unwrap_or(record.len())
}

/// Looks for a field whose name is a string value.
pub(super) fn find_named(context: &Context, record: &Record, name: &Value) -> Option<Value> {
    with_dictionary(record, |map| map.get(name)).unwrap_or_else(|| {
        context.program.shapes().slot(ShapeId(record.id()), name_bytes(name)).map(|slot| record.get(slot))
    })
}

pub(crate) fn get_named(context: &Context, record: &Record, name: &Value) -> Result<Value, Trap> {
    find_named(context, record, name).map_or_else(|| missing_field::read(record, name), Ok)
}

pub(crate) fn set_named(
    context: &Context,
    record: &Record,
    name: &Value,
    value: Value,
    namer: Namer,
) -> Result<(), Trap> {
    match context.program.shapes().slot(ShapeId(record.id()), name_bytes(name)) {
        Some(slot) => {
            record.set(slot, value);
            Ok(())
        }
        None => add_field(context, record, name, value, namer),
    }
}

/// Sets a field that the struct's shape does not have.
fn add_field(context: &Context, record: &Record, name: &Value, value: Value, namer: Namer) -> Result<(), Trap> {
    let shape: ShapeId = ShapeId(record.id());
    if shape != ShapeId::DICTIONARY {
        let grown = context.program.grown_shape(shape, name_bytes(name), namer, &context.shape_shares);
        if grown != ShapeId::DICTIONARY {
            return record.push(value, grown.0);
        }
        record.collapse(field_entries(context, record)?, ShapeId::DICTIONARY.0)?;
    }
    with_dictionary(record, |map| map.insert(name, value)).unwrap_or(Ok(()))
}

pub(super) fn delete_named(context: &Context, record: &Record, name: &Value) -> Result<(), Trap> {
    if context.program.shapes().slot(ShapeId(record.id()), name_bytes(name)).is_some() {
        record.collapse(field_entries(context, record)?, ShapeId::DICTIONARY.0)?;
    }
    with_dictionary(record, |map| map.remove(name)).unwrap_or(Ok(()))
}

#[inline]
fn place(context: &mut Context, shape: ShapeId, name: StringId) -> Option<Place> {
    context.field_cache.get(shape, name).or_else(|| {
        let place: Place = Place::Slot(context.program.shapes().slot(shape, context.program.string(name))? as u8);
        context.field_cache.set(shape, name, place);
        Some(place)
    })
}

/// The slot in which structs of a shape keep a field.
pub(crate) fn field_slot(context: &mut Context, shape: ShapeId, name: StringId) -> Option<u8> {
    if let Some(Place::Slot(slot)) = place(context, shape, name) { Some(slot) } else { None }
}

#[cold]
fn has_no_fields(context: &Context, object: &Value, name: StringId) -> Trap {
    let name = excerpt(context.program.string(name));
    Trap::new(TrapKind::Type, format_args!("cannot use the field `{name}` of {}", object.tag().name()))
}

/// A field's name as a map's key, which takes time to compare.
fn paid_key(context: &mut Context, name: StringId) -> Result<&Value, Trap> {
    let length = context.program.string(name).len();
    if !Context::bytes_are_free(length) {
        context.without_pausing(|context| context.charge_bytes(length))?;
    }
    Ok(context.string(name))
}

/// The meaning of `field.get`.
#[inline]
pub(crate) fn get_field(context: &mut Context, object: &Value, name: StringId) -> Result<Value, Trap> {
    match object.view() {
        View::Struct(record) => match place(context, ShapeId(record.id()), name) {
            Some(Place::Slot(slot)) => Ok(record.get(slot.into())),
            _ => get_named(context, record, context.string(name)),
        },
        View::Map(map) => Ok(map.get(paid_key(context, name)?).unwrap_or_default()),
        View::Host(host) => {
            let key: Value = context.string(name).clone();
            contain_panic(host.object().type_name(), || host.object().get(context, object, &key))
        }
        _ => Err(has_no_fields(context, object, name)),
    }
}

/// The meaning of `field.set`.
#[inline]
pub(crate) fn set_field(context: &mut Context, object: &Value, name: StringId, value: &Value) -> Result<(), Trap> {
    match object.view() {
        View::Struct(record) => {
            let shape: ShapeId = ShapeId(record.id());
            match place(context, shape, name) {
                Some(Place::Slot(slot)) => record.set(slot.into(), value.clone()),
                Some(Place::Grown(grown)) => record.push(value.clone(), grown.0)?,
                None => {
                    add_field(context, record, context.string(name), value.clone(), Namer::Guest)?;
                    if ShapeId(record.id()) != ShapeId::DICTIONARY {
                        context.field_cache.set(shape, name, Place::Grown(ShapeId(record.id())));
                    }
                }
            }
            Ok(())
        }
        View::Map(map) => map.insert(paid_key(context, name)?, value.clone()),
        View::Host(host) => {
            let key: Value = context.string(name).clone();
            contain_panic(host.object().type_name(), || host.object().set(context, object, &key, value))
        }
        _ => Err(has_no_fields(context, object, name)),
    }
}
