//! How Hyphae's values are held, copied, compared and written.
//!
//! A string is bytes, a bytevector is a cell that holds bytes, and a vector is an array. A list is a
//! pair of an array and a range of it. Lists share arrays: the rest of a list is a shorter range,
//! and a list that ends where its array does can be extended by pushing, since no other list sees
//! that far. So `cons` and `cdr` usually take constant time.

use std::cmp::Ordering;
use std::ops::Range;

use super::numbers::{Exact, Number};
use super::{Hyphae, text};
use crate::api::Store;
use crate::bytecode::{Opcode, Tag};
use crate::dialect::Value;
use crate::dialect::printing::{self, Piece, json_quote, list, show_plain};
use crate::dialect::program::Definition;
use crate::dialect::support::{Raw, apply, array, index};
use crate::dialect::value::{export_all, import_all};
use crate::runtime::{Array, Bytes, Context, Scratch, Trap, View};

/// A list's range is one int: its start, its end and, in the lowest bit, whether it holds anything that can change.
pub(super) const START_SHIFT: i64 = 32;
pub(super) const END_SHIFT: i64 = 1;
pub(super) const BELOW_START: i64 = (1 << START_SHIFT) - 1;
/// An array is extended only while the part before the list is at most this much longer than the list.
pub(super) const MOST_WASTE: i64 = 32;

pub(super) struct List {
    pub(super) elements: Raw,
    pub(super) range: Range<usize>,
    pub(super) holds_mutable: bool,
}

impl List {
    pub(super) fn of(value: &Raw) -> Option<List> {
        let (elements, packed): (Raw, i64) = (value.as_pair()?.get(0), value.as_pair()?.get(1).as_int()?);
        let end: usize = (((packed & BELOW_START) >> END_SHIFT) as usize).min(elements.as_array()?.len());
        Some(List { elements, range: ((packed >> START_SHIFT) as usize).min(end)..end, holds_mutable: packed & 1 == 1 })
    }

    /// A list of all an array's elements.
    pub(super) fn whole(elements: Raw) -> Result<List, Trap> {
        let holds_mutable: bool = array(&elements)?.iter().any(|element| is_mutable(&element));
        Ok(List { range: 0..array(&elements)?.len(), elements, holds_mutable })
    }

    pub(super) fn iter(&self) -> impl ExactSizeIterator<Item = Raw> {
        self.range.clone().map(|at| self.elements.as_array().and_then(|all| all.get(at)).unwrap_or_default())
    }

    /// The same list, with an array of its own.
    pub(super) fn unshared(&self, context: &mut Context) -> Result<List, Trap> {
        let elements: Raw =
            apply(context, Opcode::Slice, [&self.elements, &index(self.range.start), &index(self.range.end)])?;
        Ok(List { elements, range: 0..self.range.len(), holds_mutable: self.holds_mutable })
    }

    pub(super) fn to_raw(&self, context: &mut Context) -> Result<Raw, Trap> {
        let packed: i64 = (self.range.start as i64) << START_SHIFT | (self.range.end as i64) << END_SHIFT;
        apply(context, Opcode::PairNew, [&self.elements, &Raw::int(packed | i64::from(self.holds_mutable))])
    }
}

/// Whether a value, or anything in it, can change. No program can tell any other from its copy.
pub(super) fn is_mutable(value: &Raw) -> bool {
    matches!(value.tag(), Tag::Bytes | Tag::Cell | Tag::Array) || List::of(value).is_some_and(|list| list.holds_mutable)
}

/// The bytes of a string or a bytevector.
pub(super) fn content(value: &Raw) -> Option<Raw> {
    Some(value.as_cell().map_or_else(|| value.clone(), |cell| cell.get(0))).filter(|inner| inner.tag() == Tag::Bytes)
}

pub(super) fn byte(value: &Raw) -> Option<u8> {
    if let View::Char(character) = value.view() { character.try_into().ok() } else { None }
}

pub(super) fn type_name(value: &Raw) -> &'static str {
    match value.tag() {
        Tag::Nil => "none",
        Tag::Int => "integer",
        Tag::String => "fraction",
        Tag::Bytes => "string",
        Tag::Cell => "bytevector",
        Tag::Array => "vector",
        Tag::Pair => "list",
        other => other.name(),
    }
}

/// Copies one object, and notes an array whose elements are still shared.
fn copy_outside(context: &mut Context, value: &Raw, shallow: &mut Scratch<Raw>) -> Result<Raw, Trap> {
    context.charge(1)?;
    if !is_mutable(value) {
        return Ok(value.clone());
    } else if let Some(list) = List::of(value) {
        let copy: List = list.unshared(context)?;
        return shallow.push(copy.elements.clone()).and_then(|()| copy.to_raw(context));
    }
    let Some(elements) = value.as_array() else { return apply(context, Opcode::Copy, [value]) };
    let copy: Raw = apply(context, Opcode::Slice, [value, &index(0), &index(elements.len())])?;
    shallow.push(copy.clone()).map(|()| copy)
}

/// Unlike `copy` in bytecode, it duplicates an object as often as it meets it.
pub(super) fn deep_copy(context: &mut Context, value: &Raw) -> Result<Raw, Trap> {
    let mut shallow: Scratch<Raw> = Scratch::new(context);
    let copy: Raw = copy_outside(context, value, &mut shallow)?;
    while let Some(elements) = shallow.pop() {
        let elements: &Array = array(&elements)?;
        for (at, element) in elements.iter().enumerate().filter(|(_, element)| is_mutable(element)) {
            drop(elements.replace(at, copy_outside(context, &element, &mut shallow)?));
        }
    }
    Ok(copy)
}

fn sequence(value: &Raw) -> Option<List> {
    let of_vector = || Some(List { elements: value.clone(), range: 0..value.as_array()?.len(), holds_mutable: true });
    List::of(value).or_else(of_vector)
}

pub(super) fn equal(context: &mut Context, a: &Raw, b: &Raw) -> Result<bool, Trap> {
    let mut pending: Scratch<(Raw, Raw)> = Scratch::new(context);
    let mut next: Option<(Raw, Raw)> = Some((a.clone(), b.clone()));
    while let Some((a, b)) = next {
        context.charge(1)?;
        let may_be_equal: bool = match (Number::of(&a).zip(Number::of(&b)), sequence(&a).zip(sequence(&b))) {
            (Some((a, b)), _) => a.compare(b) == Some(Ordering::Equal),
            _ if a.tag() != b.tag() => false,
            (_, Some((a, b))) if a.range.len() != b.range.len() => false,
            (_, Some((a, b))) => {
                context.charge_values(a.range.len())?;
                a.iter().zip(b.iter()).try_for_each(|pair| pending.push(pair)).map(|()| true)?
            }
            _ => apply(context, Opcode::DeepEq, [&a, &b])?.as_bool() == Some(true),
        };
        if !may_be_equal {
            return Ok(false);
        }
        next = pending.pop();
    }
    Ok(true)
}

fn expand(
    _: &mut Context,
    value: &Raw,
    _: bool,
    out: &mut Scratch<u8>,
    pieces: &mut Scratch<Piece>,
) -> Result<(), Trap> {
    if let Some(elements) = sequence(value) {
        out.extend_from_slice(if value.tag() == Tag::Array { b"#(" } else { b"(" })?;
        return list(elements.iter(), " ", ")", pieces);
    }
    match (value.view(), Number::of(value)) {
        (View::Nil, _) => out.extend_from_slice(b"none"),
        (View::Char(_), _) => out.push(byte(value).unwrap_or_default()),
        (View::Bytes(string), _) => string.read(|content| out.extend_from_slice(content)),
        (View::Cell(cell), _) => {
            let content: Raw = cell.get(0);
            let bytes = (0..).map_while(|at| content.as_bytes()?.get(at)).map(|byte| Raw::int(byte.into()));
            out.extend_from_slice(b"#u8(").and_then(|()| list(bytes, " ", ")", pieces))
        }
        (_, Some(Number::Exact(exact))) => match exact.into() {
            Value::Fraction(above, below) => out.extend_from_slice(format!("{above}/{below}").as_bytes()),
            integer => out.extend_from_slice(integer.literal().as_bytes()),
        },
        _ => out.extend_from_slice(format!("{value:?}").as_bytes()),
    }
}

pub(super) fn print(context: &mut Context, value: &Raw, text: &mut Scratch<u8>) -> Result<(), Trap> {
    printing::print(context, value, expand, text)
}

pub(super) fn show(context: &mut Context, value: &Raw, text: &mut Scratch<u8>) -> Result<(), Trap> {
    match value.view() {
        View::Bool(_) | View::Int(_) | View::Float(_) => show_plain(context, value, text),
        View::Char(_) => text.extend_from_slice(text::quote(byte(value).unwrap_or_default()).as_bytes()),
        View::Bytes(string) => {
            context.charge_bytes(string.len())?;
            text.extend_from_slice(string.read(json_quote).as_bytes())
        }
        _ => print(context, value, text),
    }
}

pub(super) fn import(store: &mut Store, value: &Value) -> Result<Raw, Trap> {
    match *value {
        Value::Nil => Ok(Raw::NIL),
        Value::Bool(truth) => Ok(Raw::bool(truth)),
        Value::Char(byte) => Ok(Raw::char(byte.into())),
        Value::Fraction(above, below) => Exact::new(above.into(), below.into())?.to_raw(&store.context),
        Value::String(ref text) => Bytes::create(&store.context.heap, text.as_bytes(), 0),
        Value::Bytes(ref bytes) => {
            let content: Raw = Bytes::create(&store.context.heap, bytes, 0)?;
            apply(&mut store.context, Opcode::CellNew, [&content])
        }
        Value::Array(ref elements) => import_all(store, elements, import),
        Value::List(ref elements) => List::whole(import_all(store, elements, import)?)?.to_raw(&mut store.context),
        _ => value.import_plain(store, Hyphae::NAME),
    }
}

pub(super) fn export(store: &mut Store, value: &Raw) -> Result<Value, Trap> {
    if let Some(elements) = sequence(value) {
        let elements: Vec<Value> = export_all(store, elements.iter(), export)?;
        return Ok(if value.tag() == Tag::Array { Value::Array(elements) } else { Value::List(elements) });
    } else if let Some(bytes) = content(value).as_ref().and_then(Raw::as_bytes) {
        store.copy_out(bytes.len())?;
        return Ok(match value.tag() {
            Tag::Cell => Value::Bytes(bytes.read(<[u8]>::to_vec)),
            _ => Value::String(bytes.read(|content| String::from_utf8_lossy(content).into_owned())),
        });
    }
    match (byte(value), Number::of(value)) {
        (Some(byte), _) => Ok(Value::Char(byte)),
        (_, Some(Number::Exact(exact))) => Ok(exact.into()),
        _ => Value::export_plain(store, value),
    }
}
