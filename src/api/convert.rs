//! Conversions between Rust types and guest values.
//!
//! Each trait has one method that hosts write, over [`Value`], and a hidden one over the runtime's
//! own values, which the built-in conversions replace so that they copy nothing twice. No code
//! outside the crate can name its types, so none can call or write it.

#![allow(private_interfaces)]

use std::collections::{BTreeMap, HashMap};
use std::hash::{BuildHasher, Hash};

use super::{Func, Object, Raw, Result, Store, Value};
use crate::bytecode::{Tag, TrapKind, Type, TypeSet};
use crate::runtime::{self, Array, Map, Namer, Record, ShapeId, Text, Trap, View, ops};

/// What a handle takes in the host: its shared part and its root.
const HANDLE_BYTES: usize = 64;

/// A Rust type that can be made from a guest value.
///
/// | Rust | guest |
/// |---|---|
/// | `bool`, `char` | the same |
/// | integers | an int, if it is in range |
/// | `f64`, `f32` | a float or an int |
/// | `String` | a string that is UTF-8 |
/// | [`Bytes`] | bytes, or any string |
/// | `Option<T>` | nil, or a `T` |
/// | `Vec<T>`, `[T; N]` | an array, bytes as ints, or an object's values from the key 1 up to its length |
/// | `HashMap<K, V>`, `BTreeMap<K, V>` | a map, a struct or an object |
/// | [`Value`], [`Object`], [`Func`] | anything; anything on the heap; a function |
///
/// ```
/// use weft::{FromValue, Object, Result, Store, Value};
///
/// struct Point { x: f64, y: f64 }
///
/// impl FromValue for Point {
///     fn from_value(value: Value, store: &mut Store) -> Result<Point> {
///         let fields: Object = store.convert(value)?;
///         Ok(Point { x: fields.get(store, "x")?, y: fields.get(store, "y")? })
///     }
/// }
/// ```
pub trait FromValue: Sized {
    /// Converts a value of this store.
    ///
    /// # Errors
    /// If the value does not stand for a `Self`.
    fn from_value(value: Value, store: &mut Store) -> Result<Self>;

    #[doc(hidden)]
    fn from_raw(raw: &Raw, store: &mut Store) -> Result<Self, Trap> {
        let deeper = store.enter_host_conversion()?;
        let store = &mut *deeper.store;
        Self::from_value(Value::from_raw(raw, store)?, store).map_err(|error| store.trap(error))
    }
}

/// A Rust value that can be given to a guest.
///
/// That is each type in [`FromValue`]'s table, and also `&str`, slices, [`Fields`] for
/// a struct, and every [`HostType`](crate::HostType).
pub trait IntoValue: Sized {
    /// The type of every value that it gives. Compiled code is faster for knowing it.
    const TYPE: Type = Type::Any;

    /// Converts it to a value of this store.
    ///
    /// # Errors
    /// If it has no guest form, or does not fit under the memory cap.
    fn into_value(self, store: &mut Store) -> Result<Value>;

    #[doc(hidden)]
    fn into_raw(self, store: &mut Store) -> Result<Raw, Trap> {
        let deeper = store.enter_host_conversion()?;
        let store = &mut *deeper.store;
        self.into_value(store).map_err(|error| store.trap(error))?.into_raw(store)
    }
}

/// Implements [`FromValue`] by its hidden method.
macro_rules! from_raw {
    ($([$($generics:tt)*] $ty:ty: |$raw:ident, $store:pat_param| $body:expr;)*) => {$(
        impl<$($generics)*> FromValue for $ty {
            fn from_value(value: Value, store: &mut Store) -> Result<Self> {
                store.convert(value)
            }

            #[inline]
            fn from_raw($raw: &Raw, $store: &mut Store) -> Result<Self, Trap> {
                $body
            }
        }
    )*};
}

/// Implements [`IntoValue`] by its hidden method.
macro_rules! into_raw {
    ($([$($generics:tt)*] $ty:ty => $guest:ident: |$value:ident, $store:pat_param| $body:expr;)*) => {$(
        impl<$($generics)*> IntoValue for $ty {
            const TYPE: Type = Type::$guest;

            fn into_value(self, store: &mut Store) -> Result<Value> {
                store.convert(self)
            }

            #[inline]
            fn into_raw(self, $store: &mut Store) -> Result<Raw, Trap> {
                let $value: Self = self;
                $body
            }
        }
    )*};
}

#[cfg(feature = "serde")]
pub(super) use from_raw;
pub(super) use into_raw;

#[cold]
pub(super) fn does_not_fit(number: impl std::fmt::Display, ty: &str) -> Trap {
    Trap::new(TrapKind::Value, format!("{number} does not fit in {ty}"))
}

macro_rules! integers {
    ($($ty:ty)*) => {$(
        from_raw! {
            [] $ty: |raw, _| {
                let int: i64 = raw.as_int().ok_or_else(|| Trap::expected(TypeSet::INT, raw))?;
                <$ty>::try_from(int).ok().ok_or_else(|| does_not_fit(int, stringify!($ty)))
            };
        }
        into_raw! {
            [] $ty => Int: |int, _| i64::try_from(int).ok().map(Raw::int).ok_or_else(|| does_not_fit(int, "an int"));
        }
    )*};
}

integers!(i8 i16 i32 i64 i128 isize u8 u16 u32 u64 u128 usize);

/// The guest's mutable bytes, where a `Vec<u8>` would be an array of ints.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Bytes(pub Vec<u8>);

/// Makes a struct from pairs of a name and a value: `Fields([("x", 1), ("y", 2)])`.
#[derive(Clone, Debug)]
pub struct Fields<I>(pub I);

from_raw! {
    [] bool: |raw, _| raw.as_bool().ok_or_else(|| Trap::expected(TypeSet::BOOL, raw));
    [] f64: |raw, _| raw.as_number().ok_or_else(|| Trap::expected(TypeSet::NUMBER, raw));
    [] f32: |raw, store| f64::from_raw(raw, store).map(|float| float as f32);
    [] char: |raw, _| match raw.view() {
        View::Char(char) => Ok(char),
        _ => Err(Trap::expected(TypeSet::CHAR, raw)),
    };
    [] String: |raw, store| {
        store.copy_out(raw.as_text().map_or(0, Text::len))?;
        utf8(raw).map(String::from)
    };
    [] Bytes: |raw, store| match raw.view() {
        View::String(text) => store.copy_out(text.len()).map(|()| Bytes(text.as_bytes().into())),
        View::Bytes(bytes) => store.copy_out(bytes.len()).map(|()| Bytes(bytes.read(<[u8]>::to_vec))),
        _ => Err(Trap::expected(TypeSet::STRING | TypeSet::BYTES, raw)),
    };
    [] Object: |raw, store| handle(raw, TypeSet::HEAP, store);
    [] Func: |raw, store| handle(raw, TypeSet::FUNC, store).map(Func);
    [] Value: |raw, store| Ok(match raw.view() {
        View::Nil => Value::Nil,
        View::Bool(truth) => Value::Bool(truth),
        View::Int(int) => Value::Int(int),
        View::Float(float) => Value::Float(float),
        View::Char(char) => Value::Char(char),
        View::String(text) => {
            store.copy_out(text.len())?;
            str::from_utf8(text.as_bytes()).map_or_else(|_| Value::Object(store.root(raw)), Value::from)
        }
        View::Func(_) => Value::Func(Func::from_raw(raw, store)?),
        _ => Value::Object(Object::from_raw(raw, store)?),
    });
    [T: FromValue] Option<T>: |raw, store| (raw.tag() != Tag::Nil).then(|| T::from_raw(raw, store)).transpose();
    [T: FromValue] Vec<T>: |raw, store| match raw.view() {
        View::Array(array) => elements(array.iter(), store),
        View::Object(object) => elements(object.dense().iter(), store),
        View::Bytes(bytes) => elements((0..bytes.len()).map(|at| Raw::int(bytes.get(at).unwrap_or(0).into())), store),
        _ => Err(Trap::expected(TypeSet::ARRAY, raw)),
    };
    [T: FromValue, const N: usize] [T; N]: |raw, store| {
        let wrong_length = |list: Vec<T>| format!("expected {N} elements, found {}", list.len());
        Vec::from_raw(raw, store)?.try_into().map_err(|list| Trap::new(TrapKind::Value, wrong_length(list)))
    };
    [K: FromValue + Eq + Hash, V: FromValue, S: BuildHasher + Default] HashMap<K, V, S>: |raw, store| {
        entries(raw, store)
    };
    [K: FromValue + Ord, V: FromValue] BTreeMap<K, V>: |raw, store| entries(raw, store);
}

into_raw! {
    [] bool => Bool: |truth, _| Ok(Raw::bool(truth));
    [] f64 => Float: |float, _| Ok(Raw::float(float));
    [] f32 => Float: |float, _| Ok(Raw::float(float.into()));
    [] char => Char: |char, _| Ok(Raw::char(char));
    [] &str => String: |text, store| {
        store.pay_for_bytes(text.len())?;
        Text::create(&store.context.heap, text.as_bytes())
    };
    [] String => String: |text, store| text.as_str().into_raw(store);
    [] &String => String: |text, store| text.as_str().into_raw(store);
    [] Bytes => Bytes: |bytes, store| new_bytes(&bytes.0, store);
    [] &Object => Any: |object, store| object.raw(store);
    [] Object => Any: |object, store| object.raw(store);
    [] &Func => Func: |func, store| func.0.raw(store);
    [] Func => Func: |func, store| func.0.raw(store);
    [] Value => Any: |value, store| (&value).into_raw(store);
    [] &Value => Any: |value, store| match *value {
        Value::Nil => Ok(Raw::NIL),
        Value::Bool(truth) => Ok(Raw::bool(truth)),
        Value::Int(int) => Ok(Raw::int(int)),
        Value::Float(float) => Ok(Raw::float(float)),
        Value::Char(char) => Ok(Raw::char(char)),
        Value::String(ref text) => text.into_raw(store),
        Value::Func(Func(ref object)) | Value::Object(ref object) => object.raw(store),
    };
    [T: IntoValue] Option<T> => Any: |option, store| option.map_or(Ok(Raw::NIL), |value| value.into_raw(store));
    [T: IntoValue] Vec<T> => Array: |list, store| new_array(list.into_iter(), store);
    [T: IntoValue, const N: usize] [T; N] => Array: |list, store| new_array(list.into_iter(), store);
    [T: IntoValue + Clone] &[T] => Array: |list, store| new_array(list.iter().cloned(), store);
    [K: IntoValue, V: IntoValue, S] HashMap<K, V, S> => Map: |map, store| new_map(map, store);
    [K: IntoValue, V: IntoValue] BTreeMap<K, V> => Map: |map, store| new_map(map, store);
    [K: AsRef<str>, V: IntoValue, I: IntoIterator<Item = (K, V)>] Fields<I> => Struct: |fields, store| {
        store.nested(|store| {
            let object: Raw = empty_struct(store)?;
            for (name, value) in fields.0 {
                let value: Raw = value.into_raw(store)?;
                set_field(&object, name.as_ref(), value, Namer::Host, store)?;
            }
            Ok(object)
        })
    };
}

pub(super) fn utf8(raw: &Raw) -> Result<&str, Trap> {
    let text: &Text = raw.as_text().ok_or_else(|| Trap::expected(TypeSet::STRING, raw))?;
    str::from_utf8(text.as_bytes())
        .map_err(|error| Trap::new(TrapKind::Value, format!("the string is not UTF-8 at byte {}", error.valid_up_to())))
}

fn handle(raw: &Raw, accepted: TypeSet, store: &mut Store) -> Result<Object, Trap> {
    if !accepted.contains(raw.tag()) {
        return Err(Trap::expected(accepted, raw));
    }
    store.copy_out(HANDLE_BYTES)?;
    Ok(store.root(raw))
}

pub(super) fn elements<T: FromValue>(
    list: impl ExactSizeIterator<Item = Raw>,
    store: &mut Store,
) -> Result<Vec<T>, Trap> {
    store.nested(|store| {
        let bytes: usize = list.len().saturating_mul(size_of::<T>().max(1));
        store.copy_out(bytes)?;
        let mut converted: Vec<T> = Vec::new();
        converted.try_reserve_exact(list.len()).map_err(|_| Trap::allocation_refused(bytes))?;
        for element in list {
            converted.push(T::from_raw(&element, store)?);
        }
        Ok(converted)
    })
}

/// A map of a map's, a struct's or an object's entries, which is only to be read.
pub(super) fn table(raw: &Raw, store: &mut Store) -> Result<Raw, Trap> {
    match raw.view() {
        View::Map(_) => Ok(raw.clone()),
        View::Struct(record) => ops::field_entries(&store.context, record),
        View::Object(_) => ops::objects::entries(&mut store.context, raw),
        _ => Err(Trap::expected(TypeSet::TABLE, raw)),
    }
}

fn entries<K: FromValue, V: FromValue, C: FromIterator<(K, V)>>(raw: &Raw, store: &mut Store) -> Result<C, Trap> {
    store.nested(|store| {
        let table: Raw = table(raw, store)?;
        store.copy_out(table.as_map().map_or(0, Map::len) * (size_of::<(K, V)>() + size_of::<usize>()))?;
        let entries = table.as_map().into_iter().flat_map(Map::iter);
        entries.map(|(key, value)| Ok((K::from_raw(&key, store)?, V::from_raw(&value, store)?))).collect()
    })
}

pub(super) fn new_bytes(content: &[u8], store: &mut Store) -> Result<Raw, Trap> {
    store.pay_for_bytes(content.len())?;
    runtime::Bytes::create(&store.context.heap, content, 0)
}

fn new_array(elements: impl ExactSizeIterator<Item = impl IntoValue>, store: &mut Store) -> Result<Raw, Trap> {
    store.nested(|store| {
        store.pay_for_bytes(elements.len().saturating_mul(size_of::<u64>()))?;
        let list: Raw = Array::with_capacity(&store.context.heap, elements.len())?;
        for element in elements {
            push(&list, element.into_raw(store)?)?;
        }
        Ok(list)
    })
}

pub(super) fn push(list: &Raw, element: Raw) -> Result<(), Trap> {
    list.as_array().map_or(Ok(()), |array| array.push(element))
}

fn new_map(
    entries: impl IntoIterator<Item = (impl IntoValue, impl IntoValue)>,
    store: &mut Store,
) -> Result<Raw, Trap> {
    store.nested(|store| {
        let map: Raw = Map::create(&store.context.heap)?;
        for (key, value) in entries {
            let (key, value): (Raw, Raw) = (key.into_raw(store)?, value.into_raw(store)?);
            insert(&map, &key, value, store)?;
        }
        Ok(map)
    })
}

pub(super) fn insert(map: &Raw, key: &Raw, value: Raw, store: &mut Store) -> Result<(), Trap> {
    if !TypeSet::BASIC_KEY.contains(key.tag()) {
        return Err(Trap::new(TrapKind::Type, format!("a map's key cannot be {}", key.tag().name())));
    }
    store.pay_for_bytes(HANDLE_BYTES)?;
    map.as_map().map_or(Ok(()), |map| map.insert(key, value))
}

pub(super) fn empty_struct(store: &Store) -> Result<Raw, Trap> {
    Record::create(&store.context.heap, Tag::Struct, ShapeId::EMPTY.0, std::iter::empty())
}

pub(super) fn set_field(object: &Raw, name: &str, value: Raw, namer: Namer, store: &mut Store) -> Result<(), Trap> {
    let name: Raw = name.into_raw(store)?;
    object.as_struct().map_or(Ok(()), |record| ops::set_named(&mut store.context, record, &name, value, namer))
}
