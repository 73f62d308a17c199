//! Reads guest values into a type that implements `Deserialize`.

use ::serde::de::{self, DeserializeSeed, Error as _, Unexpected, Visitor};

use super::Failure;
use crate::api::convert::{table, utf8};
use crate::api::{Raw, Store};
use crate::bytecode::Tag;
use crate::runtime::ops::cursors;
use crate::runtime::{Map, View};

/// The most that a value counts for by itself. A larger type is made of parts, which are counted as they are read.
const LARGEST_VALUE: usize = 32;
/// Reading this many values costs one unit of fuel.
const VALUES_PER_UNIT: usize = 8;

type Outcome<T> = Result<T, Failure>;

pub(super) fn part<'de, S: DeserializeSeed<'de>>(store: &mut Store, value: &Raw, seed: S) -> Outcome<S::Value> {
    store.copy_out(size_of::<S::Value>().clamp(1, LARGEST_VALUE))?;
    seed.deserialize(Reader { store, value })
}

/// Pays ahead for the next few parts of a collection, so that a long conversion looks at the clock.
fn pay_at(index: usize, store: &mut Store) -> Outcome<()> {
    if index.is_multiple_of(VALUES_PER_UNIT) {
        store.pay_for_bytes(VALUES_PER_UNIT * size_of::<u64>())?;
    }
    Ok(())
}

struct Reader<'a> {
    store: &'a mut Store,
    value: &'a Raw,
}

impl Reader<'_> {
    fn unexpected(&self, expected: &dyn de::Expected) -> Failure {
        Failure::invalid_type(Unexpected::Other(self.value.tag().name()), expected)
    }

    /// Apart from the collections, so that its locals are not on the stack at every level.
    fn leaf<'de, V: Visitor<'de>>(self, visitor: V) -> Outcome<V::Value> {
        match self.value.view() {
            View::Nil => visitor.visit_unit(),
            View::Bool(truth) => visitor.visit_bool(truth),
            View::Int(int) => visitor.visit_i64(int),
            View::Float(float) => visitor.visit_f64(float),
            View::Char(char) => visitor.visit_char(char),
            View::String(text) => {
                self.store.copy_out(text.len())?;
                match str::from_utf8(text.as_bytes()) {
                    Ok(text) => visitor.visit_str(text),
                    Err(_) => visitor.visit_bytes(text.as_bytes()),
                }
            }
            View::Bytes(bytes) => {
                self.store.copy_out(bytes.len())?;
                visitor.visit_byte_buf(bytes.read(<[u8]>::to_vec))
            }
            _ => Err(self.unexpected(&visitor)),
        }
    }

    /// An enum's variant name, and its content.
    fn variant(&mut self) -> Outcome<(Raw, Raw)> {
        let entry: Option<(Raw, Raw)> = match self.value.view() {
            View::String(_) => Some((self.value.clone(), Raw::NIL)),
            View::Map(_) | View::Struct(_) | View::Object(_) => table(self.value, self.store)?
                .as_map()
                .filter(|map| map.len() == 1)
                .and_then(|map| map.next_entry(&mut 0)),
            _ => None,
        };
        entry.ok_or_else(|| self.unexpected(&"a variant's name, or a struct with one field"))
    }

    fn sequence<'de, V: Visitor<'de>>(self, visitor: V) -> Outcome<V::Value> {
        let (deeper, len) = (self.store.enter_collection()?, element_count(self.value));
        let mut elements = Elements { reader: Reader { store: deeper.store, value: self.value }, indices: 0..len };
        let result = visitor.visit_seq(&mut elements);
        if result.is_ok() && !elements.indices.is_empty() {
            return Err(Failure::invalid_length(len, &"fewer elements"));
        }
        result
    }

    fn entries<'de, V: Visitor<'de>>(self, visitor: V) -> Outcome<V::Value> {
        let table: Raw = table(self.value, self.store)?;
        let deeper = self.store.enter_collection()?;
        visitor.visit_map(&mut Entries { store: deeper.store, table, cursor: 0, count: 0, entry: (Raw::NIL, Raw::NIL) })
    }
}

// These methods are on the stack at every level, so they look at tags: unoptimised, a `View` takes far more room.
impl<'de> de::Deserializer<'de> for Reader<'_> {
    type Error = Failure;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Outcome<V::Value> {
        match self.value.tag() {
            Tag::Array | Tag::Pair => self.sequence(visitor),
            Tag::Object if is_list(self.value) => self.sequence(visitor),
            Tag::Map | Tag::Struct | Tag::Object => self.entries(visitor),
            _ => self.leaf(visitor),
        }
    }

    /// A `Vec<u8>` asks for a sequence, and a guest keeps such data in bytes.
    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Outcome<V::Value> {
        if matches!(self.value.tag(), Tag::Bytes | Tag::Object) {
            self.sequence(visitor)
        } else {
            self.deserialize_any(visitor)
        }
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Outcome<V::Value> {
        if self.value.tag() == Tag::Object { self.entries(visitor) } else { self.deserialize_any(visitor) }
    }

    fn deserialize_tuple<V: Visitor<'de>>(self, _: usize, visitor: V) -> Outcome<V::Value> {
        self.deserialize_seq(visitor)
    }

    fn deserialize_tuple_struct<V: Visitor<'de>>(self, _: &'static str, _: usize, visitor: V) -> Outcome<V::Value> {
        self.deserialize_seq(visitor)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Outcome<V::Value> {
        match self.value.tag() {
            Tag::Nil => visitor.visit_none(),
            _ => visitor.visit_some(Reader { store: self.store.enter_wrapper()?.store, value: self.value }),
        }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &'static str, visitor: V) -> Outcome<V::Value> {
        visitor.visit_newtype_struct(Reader { store: self.store.enter_wrapper()?.store, value: self.value })
    }

    fn deserialize_enum<V: Visitor<'de>>(
        mut self,
        _: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Outcome<V::Value> {
        let (name, content) = self.variant()?;
        visitor.visit_enum(Variant { store: self.store, name, content })
    }

    /// What is ignored is not walked, so it may be a function or have a cycle.
    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Outcome<V::Value> {
        visitor.visit_unit()
    }

    ::serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf
        unit unit_struct struct identifier
    }
}

struct Elements<'a> {
    reader: Reader<'a>,
    indices: std::ops::Range<usize>,
}

impl<'de> de::SeqAccess<'de> for Elements<'_> {
    type Error = Failure;

    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Outcome<Option<S::Value>> {
        let Some(index) = self.indices.next() else { return Ok(None) };
        pay_at(index, self.reader.store)?;
        let element: Raw = element(self.reader.value, index).unwrap_or_default();
        part(self.reader.store, &element, seed).map(Some).map_err(|failure| failure.in_element(index))
    }

    fn size_hint(&self) -> Option<usize> {
        Some(self.indices.len())
    }
}

/// Whether an object has the keys from 1 up to its length, at least one, and no others.
fn is_list(object: &Raw) -> bool {
    let (len, after) = (element_count(object) as i64, |cursor| cursors::advance(object, cursor).0);
    len > 0 && after(len) == 0 && (0..len).all(|cursor| after(cursor) == cursor + 1)
}

fn element_count(sequence: &Raw) -> usize {
    match sequence.view() {
        View::Array(array) => array.len(),
        View::Bytes(bytes) => bytes.len(),
        View::Pair(pair) => pair.len(),
        View::Object(object) => object.dense().len(),
        _ => 0,
    }
}

fn element(sequence: &Raw, index: usize) -> Option<Raw> {
    match sequence.view() {
        View::Array(array) => array.get(index),
        View::Bytes(bytes) => bytes.get(index).map(|byte| Raw::int(byte.into())),
        View::Pair(pair) => Some(pair.get(index)),
        View::Object(object) => object.dense().get(index),
        _ => None,
    }
}

struct Entries<'a> {
    store: &'a mut Store,
    table: Raw,
    cursor: usize,
    /// How many entries have been read.
    count: usize,
    entry: (Raw, Raw),
}

impl<'de> de::MapAccess<'de> for Entries<'_> {
    type Error = Failure;

    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Outcome<Option<S::Value>> {
        let Some(entry) = self.table.as_map().and_then(|map: &Map| map.next_entry(&mut self.cursor)) else {
            return Ok(None);
        };
        pay_at(self.count, self.store)?;
        (self.entry, self.count) = (entry, self.count + 1);
        part(self.store, &self.entry.0, seed).map(Some)
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Outcome<S::Value> {
        part(self.store, &self.entry.1, seed).map_err(|failure| failure.under(&self.entry.0))
    }
}

struct Variant<'a> {
    store: &'a mut Store,
    name: Raw,
    content: Raw,
}

impl Variant<'_> {
    fn read<R>(self, read: impl FnOnce(Reader<'_>) -> Outcome<R>) -> Outcome<R> {
        read(Reader { store: self.store, value: &self.content }).map_err(|failure| failure.under(&self.name))
    }
}

impl<'de> de::EnumAccess<'de> for Variant<'_> {
    type Error = Failure;
    type Variant = Self;

    fn variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Outcome<(S::Value, Self)> {
        utf8(&self.name)?;
        Ok((part(self.store, &self.name, seed)?, self))
    }
}

impl<'de> de::VariantAccess<'de> for Variant<'_> {
    type Error = Failure;

    fn unit_variant(self) -> Outcome<()> {
        self.read(|reader| de::Deserialize::deserialize(reader))
    }

    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Outcome<S::Value> {
        self.read(|reader| part(reader.store.enter_collection()?.store, reader.value, seed))
    }

    fn tuple_variant<V: Visitor<'de>>(self, _: usize, visitor: V) -> Outcome<V::Value> {
        self.read(|reader| de::Deserializer::deserialize_seq(reader, visitor))
    }

    fn struct_variant<V: Visitor<'de>>(self, _: &'static [&'static str], visitor: V) -> Outcome<V::Value> {
        self.read(|reader| de::Deserializer::deserialize_any(reader, visitor))
    }
}
