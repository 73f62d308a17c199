//! Reads guest values into a type that implements `Deserialize`.

use ::serde::de::{self, DeserializeSeed, Error as _, Unexpected, Visitor};

use super::Failure;
use crate::api::convert::{table, utf8};
use crate::api::{Raw, Store};
use crate::runtime::{Array, Map, View};

/// A guess at what one value takes in the host, apart from its text.
const BYTES_PER_VALUE: usize = 32;

type Outcome<T> = Result<T, Failure>;

/// Deserializes a value one level deeper.
pub(super) fn part<'de, S: DeserializeSeed<'de>>(store: &mut Store, value: &Raw, seed: S) -> Outcome<S::Value> {
    deeper(store, value, |reader| seed.deserialize(reader))
}

fn deeper<R>(store: &mut Store, value: &Raw, read: impl FnOnce(Reader<'_>) -> Outcome<R>) -> Outcome<R> {
    store.nested(|store| {
        store.copy_out(BYTES_PER_VALUE)?;
        read(Reader { store, value })
    })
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

    fn sequence<'de, V: Visitor<'de>>(self, len: usize, visitor: V) -> Outcome<V::Value> {
        let mut elements: Elements<'_> = Elements { reader: self, indices: 0..len };
        let result: Outcome<V::Value> = visitor.visit_seq(&mut elements);
        if result.is_ok() && !elements.indices.is_empty() {
            return Err(Failure::invalid_length(len, &"fewer elements"));
        }
        result
    }

    fn entries<'de, V: Visitor<'de>>(self, visitor: V) -> Outcome<V::Value> {
        let table: Raw = table(self.value, self.store)?;
        visitor.visit_map(Entries { store: self.store, table, cursor: 0, entry: (Raw::NIL, Raw::NIL) })
    }
}

impl<'de> de::Deserializer<'de> for Reader<'_> {
    type Error = Failure;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Outcome<V::Value> {
        match self.value.view() {
            View::Array(array) => self.sequence(Array::len(array), visitor),
            View::Pair(_) => self.sequence(2, visitor),
            View::Map(_) | View::Struct(_) => self.entries(visitor),
            _ => self.leaf(visitor),
        }
    }

    /// A `Vec<u8>` asks for a sequence, and a guest keeps such data in bytes.
    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Outcome<V::Value> {
        match self.value.as_bytes() {
            Some(bytes) => self.sequence(bytes.len(), visitor),
            None => self.deserialize_any(visitor),
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Outcome<V::Value> {
        match self.value.view() {
            View::Nil => visitor.visit_none(),
            _ => deeper(self.store, self.value, |reader| visitor.visit_some(reader)),
        }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &'static str, visitor: V) -> Outcome<V::Value> {
        deeper(self.store, self.value, |reader| visitor.visit_newtype_struct(reader))
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Outcome<V::Value> {
        let entry: Option<(Raw, Raw)> = match self.value.view() {
            View::String(_) => Some((self.value.clone(), Raw::NIL)),
            View::Map(_) | View::Struct(_) => table(self.value, self.store)?
                .as_map()
                .filter(|map| map.len() == 1)
                .and_then(|map| map.next_entry(&mut 0)),
            _ => None,
        };
        let (name, content): (Raw, Raw) =
            entry.ok_or_else(|| self.unexpected(&"a variant's name, or a struct with one field"))?;
        visitor.visit_enum(Variant { store: self.store, name, content })
    }

    /// What is ignored is not walked, so it may be a function or have a cycle.
    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Outcome<V::Value> {
        visitor.visit_unit()
    }

    ::serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf
        unit unit_struct tuple tuple_struct map struct identifier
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
        let element: Raw = element(self.reader.value, index).unwrap_or_default();
        part(self.reader.store, &element, seed).map(Some).map_err(|failure| failure.in_element(index))
    }

    fn size_hint(&self) -> Option<usize> {
        Some(self.indices.len())
    }
}

fn element(sequence: &Raw, index: usize) -> Option<Raw> {
    match sequence.view() {
        View::Array(array) => array.get(index),
        View::Bytes(bytes) => bytes.get(index).map(|byte| Raw::int(byte.into())),
        View::Pair(pair) => Some(pair.get(index)),
        _ => None,
    }
}

struct Entries<'a> {
    store: &'a mut Store,
    table: Raw,
    cursor: usize,
    entry: (Raw, Raw),
}

impl<'de> de::MapAccess<'de> for Entries<'_> {
    type Error = Failure;

    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Outcome<Option<S::Value>> {
        let Some(entry) = self.table.as_map().and_then(|map: &Map| map.next_entry(&mut self.cursor)) else {
            return Ok(None);
        };
        self.entry = entry;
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
        deeper(self.store, &self.content, read).map_err(|failure| failure.under(&self.name))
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
        self.read(|reader| seed.deserialize(reader))
    }

    fn tuple_variant<V: Visitor<'de>>(self, _: usize, visitor: V) -> Outcome<V::Value> {
        self.read(|reader| de::Deserializer::deserialize_any(reader, visitor))
    }

    fn struct_variant<V: Visitor<'de>>(self, _: &'static [&'static str], visitor: V) -> Outcome<V::Value> {
        self.read(|reader| de::Deserializer::deserialize_any(reader, visitor))
    }
}
