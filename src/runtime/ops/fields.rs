//! The fields of structs and host objects. A map's string keys serve as its fields.
//!
//! A struct normally has a shape, which says where each field lies. One that loses a field, or
//! gains one for which there is no shape, becomes a dictionary. A guest cannot tell the two apart.

use super::objects::{self, IfNil};
use super::{excerpt, missing_field};
use crate::bytecode::{LayoutId, Tag, TrapKind};
use crate::runtime::host::contain_panic;
use crate::runtime::{Context, Map, Namer, Record, ShapeId, Text, Trap, Value, View};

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
    let program = context.program_of(layout.0);
    let shape: ShapeId = program.layout_shape(layout);
    if shape != ShapeId::DICTIONARY {
        return Record::create(&context.heap, Tag::Struct, shape.0, fields);
    }
    let names = program.layout(layout).map(|name| context.string(name).clone());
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
#[inline]
pub(super) fn find_named(context: &mut Context, record: &Record, name: &Value) -> Option<Value> {
    with_dictionary(record, |map| map.get(name))
        .unwrap_or_else(|| context.slot_of(ShapeId(record.id()), name.as_text()?).map(|slot| record.get(slot)))
}

#[inline]
pub(crate) fn get_named(context: &mut Context, record: &Record, name: &Value) -> Result<Value, Trap> {
    find_named(context, record, name).map_or_else(|| missing_field::read(record, name), Ok)
}

#[inline]
pub(crate) fn set_named(
    context: &mut Context,
    record: &Record,
    name: &Value,
    value: Value,
    namer: Namer,
) -> Result<(), Trap> {
    let shape = ShapeId(record.id());
    if let Some(text) = name.as_text().filter(|_| shape != ShapeId::DICTIONARY) {
        if let Some(slot) = context.slot_of(shape, text) {
            record.set(slot, value);
            return Ok(());
        }
        let grown = context.grown_shape(shape, text, namer);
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

#[cold]
fn has_no_fields(object: &Value, name: &Value) -> Trap {
    let name = excerpt(name_bytes(name));
    Trap::new(TrapKind::Type, format_args!("cannot use the field `{name}` of {}", object.tag().name()))
}

/// Pays for a field's name as a map's key, which takes time to compare.
fn pay_for_key(context: &mut Context, name: &Value) -> Result<(), Trap> {
    let length = name_bytes(name).len();
    if Context::bytes_are_free(length) {
        Ok(())
    } else {
        context.without_pausing(|context| context.charge_bytes(length))
    }
}

/// The meaning of `field.get`.
#[inline]
pub(crate) fn get_field(context: &mut Context, target: &Value, name: &Value) -> Result<Value, Trap> {
    match target.view() {
        View::Struct(record) => get_named(context, record, name),
        View::Object(object) => Ok(objects::get(context, object, name)),
        View::Map(map) => pay_for_key(context, name).map(|()| map.get(name).unwrap_or_default()),
        View::Host(host) => contain_panic(host.object().type_name(), || host.object().get(context, target, name)),
        _ => Err(has_no_fields(target, name)),
    }
}

/// The meaning of `field.set`.
#[inline]
pub(crate) fn set_field(context: &mut Context, target: &Value, name: &Value, value: &Value) -> Result<(), Trap> {
    match target.view() {
        View::Struct(record) => set_named(context, record, name, value.clone(), Namer::Guest),
        View::Object(object) => objects::set(context, object, name, value.clone(), IfNil::Reserve),
        View::Map(map) => pay_for_key(context, name).and_then(|()| map.insert(name, value.clone())),
        View::Host(host) => {
            contain_panic(host.object().type_name(), || host.object().set(context, target, name, value))
        }
        _ => Err(has_no_fields(target, name)),
    }
}
