//! Copying and comparing whole graphs of values, with work lists in place of recursion.
//!
//! The size is not known beforehand, so fuel is paid an object at a time. Nothing is visible until
//! the end, so stopping part-way leaves no trace.

use std::collections::HashMap;
use std::hash::Hash;

use super::collections::{charge_gaps, len, slice};
use super::fields::{find_named, next_entry};
use super::{compare, poll_at};
use crate::bytecode::Tag;
use crate::runtime::{Bytes, Context, Record, Reservation, Scratch, Text, Trap, Value, View};

/// The fuel for visiting one object, beyond that for its content.
const OBJECT_FUEL: u64 = 2;

/// What has been visited, by identity, counted against the memory cap.
pub(super) struct Visited<K, V> {
    pub(super) entries: HashMap<K, V, foldhash::fast::RandomState>,
    reservation: Reservation,
}

impl<K: Eq + Hash, V> Visited<K, V> {
    pub(super) fn new(context: &Context) -> Visited<K, V> {
        Visited { entries: HashMap::default(), reservation: context.heap.reservation() }
    }

    /// Records a visit, and says whether it is the first.
    pub(super) fn insert(&mut self, key: K, value: V) -> Result<bool, Trap> {
        if self.entries.len() == self.entries.capacity() {
            // While it grows, the old table and one twice its size both exist.
            let bytes: usize = 4 * self.entries.len() * size_of::<(K, V)>();
            self.reservation.at_least(bytes)?;
            self.entries.try_reserve(1).map_err(|_| Trap::allocation_refused(bytes))?;
        }
        Ok(self.entries.insert(key, value).is_none())
    }
}

fn is_container(value: &Value) -> bool {
    matches!(value.tag(), Tag::Array | Tag::Map | Tag::Struct | Tag::Pair | Tag::Cell)
}

struct Copier {
    /// Each original, held so that its address stays its own, and its copy.
    copies: Visited<u64, (Value, Value)>,
    /// Copies that still refer to originals.
    shallow: Scratch<Value>,
}

pub(super) fn copy(context: &mut Context, root: &Value) -> Result<Value, Trap> {
    let mut copier: Copier = Copier { copies: Visited::new(context), shallow: Scratch::new(context) };
    let result: Value = copier.copy_of(context, root)?;
    while let Some(copy) = copier.shallow.pop() {
        copier.deepen(context, &copy)?;
    }
    Ok(result)
}

impl Copier {
    fn copy_of(&mut self, context: &mut Context, original: &Value) -> Result<Value, Trap> {
        if !is_container(original) && original.tag() != Tag::Bytes {
            return Ok(original.clone());
        }
        if let Some((_, copy)) = self.copies.entries.get(&original.bits()) {
            return Ok(copy.clone());
        }
        // A struct pays by its fields, whatever holds them.
        context.charge(OBJECT_FUEL + original.as_bytes().map_or(len(original).unwrap_or(0) as u64, |_| 0))?;
        charge_gaps(context, original)?;
        let copy: Value = shallow_copy(context, original)?;
        self.copies.insert(original.bits(), (original.clone(), copy.clone()))?;
        self.shallow.push(copy.clone())?;
        Ok(copy)
    }

    fn deepen(&mut self, context: &mut Context, copy: &Value) -> Result<(), Trap> {
        match copy.view() {
            View::Array(array) if array.uniform_tag().is_none_or(Tag::is_heap) => {
                for (index, element) in array.iter().enumerate() {
                    poll_at(context, index)?;
                    drop(array.replace(index, self.copy_of(context, &element)?));
                }
            }
            View::Map(map) => {
                for (index, (key, value)) in map.iter().enumerate() {
                    poll_at(context, index)?;
                    map.insert(&key, self.copy_of(context, &value)?)?;
                }
            }
            View::Struct(record) if is_dictionary(record) => self.deepen(context, &record.get(0))?,
            View::Struct(record) | View::Pair(record) | View::Cell(record) => {
                for (index, field) in record.iter().enumerate() {
                    record.set(index, self.copy_of(context, &field)?);
                }
            }
            _ => {}
        }
        Ok(())
    }
}

fn is_dictionary(record: &Record) -> bool {
    record.id() == crate::runtime::ShapeId::DICTIONARY.0
}

fn shallow_copy(context: &mut Context, original: &Value) -> Result<Value, Trap> {
    match original.view() {
        View::Map(map) => {
            let copy: Value = map.create_alike()?;
            if let Some(entries) = copy.as_map() {
                for (index, (key, value)) in map.iter().enumerate() {
                    poll_at(context, index)?;
                    entries.insert(&key, value)?;
                }
            }
            Ok(copy)
        }
        View::Struct(record) if is_dictionary(record) => {
            let fields: Value = shallow_copy(context, &record.get(0))?;
            let slots = (0..record.len()).map(|slot| if slot == 0 { fields.clone() } else { record.get(slot) });
            Record::create(&context.heap, Tag::Struct, record.id(), slots)
        }
        View::Struct(record) | View::Pair(record) | View::Cell(record) => {
            Record::create(&context.heap, original.tag(), record.id(), record.iter())
        }
        _ => {
            let end: Value = Value::int(len(original).unwrap_or(0) as i64);
            Ok(slice(context, original, &Value::int(0), &end)?.unwrap_or_default())
        }
    }
}

struct Comparer {
    /// Pairs that are taken to be equal unless something else differs, which is what ends cycles.
    assumed: Visited<(u64, u64), (Value, Value)>,
    pending: Scratch<(Value, Value)>,
}

pub(super) fn equal(context: &mut Context, a: &Value, b: &Value) -> Result<bool, Trap> {
    let mut comparer: Comparer = Comparer { assumed: Visited::new(context), pending: Scratch::new(context) };
    let mut equal: bool = comparer.may_be_equal(context, a, b)?;
    while let Some((a, b)) = comparer.pending.pop().filter(|_| equal) {
        equal = comparer.contents_may_be_equal(context, &a, &b)?;
    }
    Ok(equal)
}

impl Comparer {
    /// Compares two leaves, or puts two containers on the list.
    fn may_be_equal(&mut self, context: &mut Context, a: &Value, b: &Value) -> Result<bool, Trap> {
        context.charge(1)?;
        if a.tag() != b.tag() || (a.tag() != Tag::Object && len(a) != len(b)) {
            return Ok(false);
        }
        if let Some((a, b)) = a.as_bytes().zip(b.as_bytes()) {
            context.charge_bytes(Bytes::len(a))?;
            return Ok(a.read(|a| b.read(|b| a == b)));
        }
        if !is_container(a) {
            return compare::equal(context, a, b);
        }
        if self.assumed.insert((a.bits(), b.bits()), (a.clone(), b.clone()))? {
            self.pending.push((a.clone(), b.clone()))?;
        }
        Ok(true)
    }

    fn contents_may_be_equal(&mut self, context: &mut Context, a: &Value, b: &Value) -> Result<bool, Trap> {
        match (a.view(), b.view()) {
            (View::Array(a), View::Array(b)) => self.all(context, a.iter().zip(b.iter())),
            (View::Pair(a), View::Pair(b)) | (View::Cell(a), View::Cell(b)) => {
                self.all(context, a.iter().zip(b.iter()))
            }
            (View::Struct(_), View::Struct(_)) | (View::Map(_), View::Map(_)) => {
                charge_gaps(context, a)?;
                let mut cursor = 0;
                while let Some((key, value)) = next_entry(context, a, &mut cursor)? {
                    context.charge_bytes(key.as_text().map_or(0, Text::len))?;
                    let other = match b.as_struct() {
                        Some(record) => find_named(context, record, &key),
                        None => b.as_map().and_then(|map| map.get(&key)),
                    };
                    let Some(other) = other else { return Ok(false) };
                    if !self.may_be_equal(context, &value, &other)? {
                        return Ok(false);
                    }
                }
                Ok(true)
            }
            _ => Ok(false),
        }
    }

    fn all(&mut self, context: &mut Context, pairs: impl Iterator<Item = (Value, Value)>) -> Result<bool, Trap> {
        for (a, b) in pairs {
            if !self.may_be_equal(context, &a, &b)? {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
