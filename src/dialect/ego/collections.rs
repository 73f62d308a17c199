//! Ego's arrays and structs, and how its values are printed.

use super::scalars::{excerpt, integer, is_scalar, text, text_value, truth, unsuitable};
use crate::api::Store;
use crate::bytecode::{Opcode, Tag, TrapKind};
use crate::dialect::printing::{self, Piece, list, show_plain, show_stack, write};
use crate::dialect::support::{Raw, Support, apply, array, bytes, extend, index, string};
use crate::runtime::{Array, Context, Record, Scratch, ShapeId, Trap, View};

pub(super) const READONLY: &str = "__readonly";

pub(super) fn matches(context: &mut Context, a: &Raw, b: &Raw) -> Result<bool, Trap> {
    Ok(truth(&apply(context, Opcode::DeepEq, [a, b])?))
}

pub(super) fn append(context: &mut Context, a: &Raw, b: &Raw) -> Result<Raw, Trap> {
    let joined: Raw = Array::with_capacity(&context.heap, array(a)?.len() + b.as_array().map_or(1, Array::len))?;
    extend(context, array(&joined)?, array(a)?)?;
    match b.as_array() {
        Some(more) => extend(context, array(&joined)?, more)?,
        None => array(&joined)?.push(b.clone())?,
    }
    Ok(joined)
}

pub(super) fn without(context: &mut Context, a: &Raw, unwanted: &Raw) -> Result<Raw, Trap> {
    let kept: Raw = Array::with_capacity(&context.heap, 0)?;
    for element in array(a)?.iter() {
        if !matches(context, &element, unwanted)? {
            array(&kept)?.push(element)?;
        }
    }
    Ok(kept)
}

pub(super) fn reversed(context: &mut Context, elements: &Array) -> Result<Raw, Trap> {
    context.charge_values(elements.len())?;
    Array::create(&context.heap, elements.iter().rev())
}

pub(super) fn empty_struct(context: &Context) -> Result<Raw, Trap> {
    Record::create(&context.heap, Tag::Struct, ShapeId::EMPTY.0, std::iter::empty())
}

pub(super) fn field(context: &mut Context, fields: &Raw, name: &Raw) -> Result<Option<Raw>, Trap> {
    let has: bool = truth(&apply(context, Opcode::Has, [fields, name])?);
    has.then(|| apply(context, Opcode::IndexGet, [fields, name])).transpose()
}

pub(super) fn set_field(context: &mut Context, fields: &Raw, name: &Raw, value: &Raw) -> Result<(), Trap> {
    apply(context, Opcode::IndexSet, [fields, name, value]).map(drop)
}

/// A struct's names and values, in byte order.
pub(super) fn entries(context: &mut Context, fields: &Raw) -> Result<Scratch<(Raw, Raw)>, Trap> {
    let mut entries: Scratch<(Raw, Raw)> = Scratch::new(context);
    for name in array(&apply(context, Opcode::Keys, [fields])?)?.iter() {
        context.charge(1)?;
        entries.push((name.clone(), apply(context, Opcode::IndexGet, [fields, &name])?))?;
    }
    entries.sort_unstable_by(|(a, _), (b, _)| bytes(a).ok().cmp(&bytes(b).ok()));
    Ok(entries)
}

pub(super) fn readonly_flag(context: &mut Context, fields: &Raw) -> Result<Option<Raw>, Trap> {
    let name: Raw = string(context, READONLY)?;
    field(context, fields, &name)
}

fn check_not_frozen(context: &mut Context, fields: &Raw) -> Result<(), Trap> {
    match readonly_flag(context, fields)? {
        Some(flag) if truth(&flag) => Err(Trap::new(TrapKind::Value, "the struct is read-only")),
        _ => Ok(()),
    }
}

pub(super) fn merge(context: &mut Context, a: &Raw, b: &Raw) -> Result<Raw, Trap> {
    check_not_frozen(context, a)?;
    entries(context, b)?.iter().try_for_each(|(name, value)| set_field(context, a, name, value))?;
    Ok(a.clone())
}

pub(super) const MAKE_ARRAY: Support = Support::function("ego.make_array", 2, |store, given| {
    let size: i64 = integer(&mut store.context, &given[0])?;
    apply(&mut store.context, Opcode::ArrayFill, [&Raw::int(size.max(0)), &given[1]])
});

/// Makes a struct of an array of values and keys in turn. Of repeated keys the first wins.
pub(super) const STRUCT: Support = Support::function("ego.struct", 1, |store, given| {
    let (fields, mut parts) = (empty_struct(&store.context)?, array(&given[0])?.iter().rev());
    while let (Some(key), Some(value)) = (parts.next(), parts.next()) {
        store.context.charge(1)?;
        let name: Raw = text_value(&mut store.context, &key)?;
        set_field(&mut store.context, &fields, &name, &value)?;
    }
    Ok(fields)
});

fn load(context: &mut Context, opcode: &str, collection: &Raw, key: &Raw) -> Result<Raw, Trap> {
    let key: Raw = match collection.tag() {
        Tag::Struct => text_value(context, key)?,
        Tag::Array if opcode == "LoadIndex" => Raw::int(integer(context, key)?),
        _ => return Err(unsuitable(opcode, &[collection])),
    };
    apply(context, Opcode::IndexGet, [collection, &key])
}

pub(super) const MEMBER: Support =
    Support::function("ego.member", 2, |store, given| load(&mut store.context, "Member", &given[0], &given[1]));

pub(super) const LOAD_INDEX: Support =
    Support::function("ego.load_index", 2, |store, given| load(&mut store.context, "LoadIndex", &given[0], &given[1]));

pub(super) const STORE_INDEX: Support = Support::procedure("ego.store_index", 3, |store, given| {
    let (context, collection): (&mut Context, &Raw) = (&mut store.context, &given[0]);
    let key: Raw = match collection.tag() {
        Tag::Array => Raw::int(integer(context, &given[1])?),
        Tag::Struct => {
            let name: Raw = text_value(context, &given[1])?;
            check_not_frozen(context, collection)?;
            let is_private: bool = bytes(&name)?.starts_with(b"_");
            if field(context, collection, &name)?.is_some_and(|old| is_private || old.tag() == Tag::Func) {
                return Err(Trap::new(TrapKind::Value, format!("the field `{}` is read-only", excerpt(bytes(&name)?))));
            }
            name
        }
        _ => return Err(unsuitable("StoreIndex", &[collection])),
    };
    apply(context, Opcode::IndexSet, [collection, &key, &given[2]])
});

/// Freezes a value if it is a struct.
pub(super) const FREEZE: Support = Support::procedure("ego.freeze", 1, |store, given| {
    if given[0].tag() == Tag::Struct {
        let name: Raw = string(&mut store.context, READONLY)?;
        set_field(&mut store.context, &given[0], &name, &Raw::bool(true))?;
    }
    Ok(Raw::NIL)
});

fn expand(
    context: &mut Context,
    value: &Raw,
    is_nested: bool,
    out: &mut Scratch<u8>,
    pieces: &mut Scratch<Piece>,
) -> Result<(), Trap> {
    match value.view() {
        View::Nil => out.extend_from_slice(b"<nil>"),
        View::String(text) if is_nested => {
            [b"\"", text.as_bytes(), b"\""].iter().try_for_each(|part| out.extend_from_slice(part))
        }
        View::Array(elements) => out.push(b'[').and_then(|()| list(elements.iter(), ", ", "]", pieces)),
        View::Struct(_) => {
            let mut before: &str = " ";
            for (name, field) in entries(context, value)?.iter() {
                if !bytes(name)?.starts_with(b"__") {
                    let (name, field): (Piece, Piece) = (Piece::Alone(name.clone()), Piece::Nested(field.clone()));
                    [Piece::Text(before), name, Piece::Text(": "), field]
                        .into_iter()
                        .try_for_each(|p| pieces.push(p))?;
                    before = ", ";
                }
            }
            out.push(b'{').and_then(|()| pieces.push(Piece::Text(" }")))
        }
        View::Pair(function) => {
            [b"func <", bytes(&function.get(1))?, b">"].iter().try_for_each(|part| out.extend_from_slice(part))
        }
        View::Func(_) => out.extend_from_slice(b"<native>"),
        View::Bytes(_) => out.extend_from_slice(b"<template>"),
        _ => out.extend_from_slice(&text(value)?),
    }
}

fn print(store: &mut Store, value: &Raw) -> Result<Raw, Trap> {
    if is_scalar(value) {
        return write(store, &text(value)?);
    }
    let mut text: Scratch<u8> = Scratch::new(&store.context);
    printing::print(&mut store.context, value, expand, &mut text)?;
    write(store, &text)
}

pub(super) const PRINT: Support = Support::procedure("ego.print", 1, |store, given| print(store, &given[0]));

/// Pops and prints this many values of the machine's stack, one at a time.
pub(super) const PRINT_ALL: Support = Support::procedure("ego.print_all", 1, |store, given| {
    for _ in 0..integer(&mut store.context, &given[0])? {
        store.context.charge(1)?;
        let taken: Raw = crate::dialect::support::take(&mut store.context, 1)?;
        let value: Raw = apply(&mut store.context, Opcode::IndexGet, [&taken, &index(0)])?;
        print(store, &value)?;
    }
    Ok(Raw::NIL)
});

pub(super) fn show(context: &mut Context, value: &Raw, text: &mut Scratch<u8>) -> Result<(), Trap> {
    if is_scalar(value) { show_plain(context, value, text) } else { printing::print(context, value, expand, text) }
}

pub(super) const SHOW_STACK: Support =
    Support::procedure("ego.show_stack", 0, |store, _| show_stack(store, None, show));
