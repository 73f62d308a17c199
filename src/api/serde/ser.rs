//! Builds guest values from a type that implements `Serialize`.

use std::collections::HashMap;

use ::serde::ser::{self, Serialize};

use super::Failure;
use crate::api::convert::{empty_struct, insert, new_bytes, push, set_field};
use crate::api::{IntoValue, Raw, Store};
use crate::runtime::{Array, Map, Namer, ShapeId, ops};

/// The shape that adding a field gives, by the address and length of the field's static name.
/// It saves making a string of the name, and comparing it with the struct's others.
pub(in crate::api) type Transitions = HashMap<(ShapeId, usize, usize), ShapeId, foldhash::fast::RandomState>;

type Outcome<T = Raw> = Result<T, Failure>;

pub(super) fn whole(store: &mut Store, value: &impl Serialize) -> Outcome {
    value.serialize(Writer(store))
}

/// Serializes a part of a collection.
fn part(store: &mut Store, value: &(impl Serialize + ?Sized)) -> Outcome {
    value.serialize(Writer(store.enter_collection()?.store))
}

fn add_field(store: &mut Store, object: &Raw, name: &'static str, value: Raw) -> Outcome<()> {
    let Some(record) = object.as_struct() else { return Ok(()) };
    let (key, len) = ((ShapeId(record.id()), name.as_ptr().addr(), name.len()), record.len());
    if let Some(shape) = store.state().transitions.get(&key) {
        return Ok(record.push(value, shape.0)?);
    }
    set_field(object, name, value, Namer::HostType, store)?;
    if record.len() > len && ShapeId(record.id()) != ShapeId::DICTIONARY {
        store.state_mut().transitions.insert(key, ShapeId(record.id()));
    }
    Ok(())
}

fn tagged(store: &mut Store, variant: &'static str, content: Raw) -> Outcome {
    let object: Raw = empty_struct(store)?;
    add_field(store, &object, variant, content).map(|()| object)
}

struct Writer<'a>(&'a mut Store);

/// A collection that is being filled.
struct Filling<'a> {
    store: &'a mut Store,
    collection: Raw,
    /// The key whose value comes next, in a map.
    key: Raw,
    variant: Option<&'static str>,
    /// The fields that `skip_serializing_if` has left out of a struct.
    skipped: Vec<&'static str>,
}

impl<'a> Writer<'a> {
    fn fill(self, collection: Raw, variant: Option<&'static str>) -> Outcome<Filling<'a>> {
        Ok(Filling { store: self.0, collection, key: Raw::NIL, variant, skipped: Vec::new() })
    }

    fn array(self, len: usize, variant: Option<&'static str>) -> Outcome<Filling<'a>> {
        self.0.pay_for_bytes(len.saturating_mul(size_of::<u64>()))?;
        let array: Raw = Array::with_capacity(&self.0.context.heap, len)?;
        self.fill(array, variant)
    }

    fn record(self, variant: Option<&'static str>) -> Outcome<Filling<'a>> {
        let object: Raw = empty_struct(self.0)?;
        self.fill(object, variant)
    }
}

macro_rules! leaves {
    ($($method:ident: $ty:ty,)*) => {$(
        fn $method(self, value: $ty) -> Outcome {
            Ok(value.into_raw(self.0)?)
        }
    )*};
}

impl<'a> ser::Serializer for Writer<'a> {
    type Ok = Raw;
    type Error = Failure;
    type SerializeSeq = Filling<'a>;
    type SerializeTuple = Filling<'a>;
    type SerializeTupleStruct = Filling<'a>;
    type SerializeTupleVariant = Filling<'a>;
    type SerializeMap = Filling<'a>;
    type SerializeStruct = Filling<'a>;
    type SerializeStructVariant = Filling<'a>;

    leaves! {
        serialize_bool: bool, serialize_char: char, serialize_str: &str, serialize_f32: f32, serialize_f64: f64,
        serialize_i8: i8, serialize_i16: i16, serialize_i32: i32, serialize_i64: i64, serialize_i128: i128,
        serialize_u8: u8, serialize_u16: u16, serialize_u32: u32, serialize_u64: u64, serialize_u128: u128,
    }

    fn serialize_bytes(self, content: &[u8]) -> Outcome {
        Ok(new_bytes(content, self.0)?)
    }

    fn serialize_none(self) -> Outcome {
        Ok(Raw::NIL)
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Outcome {
        value.serialize(Writer(self.0.enter_wrapper()?.store))
    }

    fn serialize_unit(self) -> Outcome {
        Ok(Raw::NIL)
    }

    fn serialize_unit_struct(self, _: &'static str) -> Outcome {
        Ok(Raw::NIL)
    }

    fn serialize_unit_variant(self, _: &'static str, _: u32, variant: &'static str) -> Outcome {
        self.serialize_str(variant)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, _: &'static str, value: &T) -> Outcome {
        value.serialize(Writer(self.0.enter_wrapper()?.store))
    }

    fn serialize_newtype_variant<T>(self, _: &'static str, _: u32, variant: &'static str, value: &T) -> Outcome
    where
        T: Serialize + ?Sized,
    {
        let content: Raw = part(self.0, value).map_err(|failure| failure.in_field(variant))?;
        tagged(self.0, variant, content)
    }

    fn serialize_seq(self, len: Option<usize>) -> Outcome<Filling<'a>> {
        self.array(len.unwrap_or(0), None)
    }

    fn serialize_tuple(self, len: usize) -> Outcome<Filling<'a>> {
        self.array(len, None)
    }

    fn serialize_tuple_struct(self, _: &'static str, len: usize) -> Outcome<Filling<'a>> {
        self.array(len, None)
    }

    fn serialize_tuple_variant(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        len: usize,
    ) -> Outcome<Filling<'a>> {
        self.array(len, Some(variant))
    }

    fn serialize_map(self, _: Option<usize>) -> Outcome<Filling<'a>> {
        let map: Raw = Map::create(&self.0.context.heap)?;
        self.fill(map, None)
    }

    fn serialize_struct(self, _: &'static str, _: usize) -> Outcome<Filling<'a>> {
        self.record(None)
    }

    fn serialize_struct_variant(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        _: usize,
    ) -> Outcome<Filling<'a>> {
        self.record(Some(variant))
    }
}

impl Filling<'_> {
    fn element(&mut self, value: &(impl Serialize + ?Sized)) -> Outcome<()> {
        let index: usize = self.collection.as_array().map_or(0, Array::len);
        Ok(push(&self.collection, part(self.store, value).map_err(|failure| failure.in_element(index))?)?)
    }

    fn field(&mut self, name: &'static str, value: &(impl Serialize + ?Sized)) -> Outcome<()> {
        let value: Raw = part(self.store, value).map_err(|failure| failure.in_field(name))?;
        add_field(self.store, &self.collection, name, value)
    }

    fn finish(self) -> Outcome {
        if let Some(record) = self.collection.as_struct().filter(|_| !self.skipped.is_empty()) {
            ops::missing_field::make_optional(&self.store.context, record, &self.skipped)?;
        }
        match self.variant {
            Some(variant) => tagged(self.store, variant, self.collection),
            None => Ok(self.collection),
        }
    }
}

macro_rules! fillings {
    ($($name:ident: $method:ident($($key:ident: $ty:ty)?) => $add:ident $(, $skip:ident)?;)*) => {$(
        impl ser::$name for Filling<'_> {
            type Ok = Raw;
            type Error = Failure;

            fn $method<T: Serialize + ?Sized>(&mut self, $($key: $ty,)? value: &T) -> Outcome<()> {
                self.$add($($key,)? value)
            }

            $(fn $skip(&mut self, name: &'static str) -> Outcome<()> {
                self.skipped.push(name);
                Ok(())
            })?

            fn end(self) -> Outcome {
                self.finish()
            }
        }
    )*};
}

fillings! {
    SerializeSeq: serialize_element() => element;
    SerializeTuple: serialize_element() => element;
    SerializeTupleStruct: serialize_field() => element;
    SerializeTupleVariant: serialize_field() => element;
    SerializeStruct: serialize_field(name: &'static str) => field, skip_field;
    SerializeStructVariant: serialize_field(name: &'static str) => field, skip_field;
}

impl ser::SerializeMap for Filling<'_> {
    type Ok = Raw;
    type Error = Failure;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Outcome<()> {
        part(self.store, key).map(|key| self.key = key)
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Outcome<()> {
        let value: Raw = part(self.store, value).map_err(|failure| failure.under(&self.key))?;
        Ok(insert(&self.collection, &self.key, value, self.store)?)
    }

    fn end(self) -> Outcome {
        self.finish()
    }
}
