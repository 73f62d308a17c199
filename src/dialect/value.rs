//! The values of all five machines, as a host sees them.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use super::printing::json_quote;
use super::support::{Raw, array, string};
use crate::api::{Object, Result, Store};
use crate::bytecode::{Op, TrapKind, Type};
use crate::dialect::lower::{Emitter, Operand};
use crate::runtime::{Array, Trap, View};

/// A copy of a machine's value, or an instruction's literal. Giving a machine a kind of value that
/// its dialect does not have is an error.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Value {
    /// Ego's nil, and Hyphae's none.
    #[default]
    Nil,
    /// A bool.
    Bool(bool),
    /// An int or a word.
    Int(i64),
    /// A float. glVM rounds it to binary32.
    Float(f64),
    /// Hyphae's fraction: a numerator and a denominator.
    Fraction(i64, i64),
    /// Hyphae's char, which is one byte.
    Char(u8),
    /// A string. In a copy of Hyphae's, bytes that are not UTF-8 become U+FFFD.
    String(String),
    /// Hyphae's bytevector.
    Bytes(Vec<u8>),
    /// Ego's array, and Hyphae's vector.
    Array(Vec<Value>),
    /// Hyphae's list.
    List(Vec<Value>),
    /// Ego's struct. One that holds natives serves as a package.
    Struct(BTreeMap<String, Value>),
    /// A native function for Ego; see [`Value::native`].
    Native(Native),
    /// One of Ego's functions or templates.
    Opaque(Opaque),
}

/// A function or a template, which can be given back only to the machine that it came from. It
/// displays as the program prints it.
#[derive(Clone, Debug, PartialEq)]
pub struct Opaque {
    pub(super) text: String,
    pub(super) object: Object,
}

impl fmt::Display for Opaque {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.text)
    }
}

type NativeBody = dyn Fn(&[Value]) -> Result<Value> + Send + Sync;

/// A Rust function that an Ego program can call.
#[derive(Clone)]
pub struct Native(pub(super) Arc<NativeBody>);

impl PartialEq for Native {
    fn eq(&self, other: &Native) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl fmt::Debug for Native {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("Native")
    }
}

macro_rules! conversions {
    ($($ty:ty => $variant:ident,)*) => {$(
        impl From<$ty> for Value {
            fn from(value: $ty) -> Value {
                Value::$variant(value.into())
            }
        }
    )*};
}

conversions! {
    bool => Bool,
    i32 => Int,
    i64 => Int,
    f64 => Float,
    &str => String,
    String => String,
    Vec<Value> => Array,
    BTreeMap<String, Value> => Struct,
}

impl Value {
    /// A native function for Ego. It gets the arguments of a call, however many, and gives one result.
    pub fn native(function: impl Fn(&[Value]) -> Result<Value> + Send + Sync + 'static) -> Value {
        Value::Native(Native(Arc::new(function)))
    }

    /// The int, if it is one.
    pub fn as_int(&self) -> Option<i64> {
        if let Value::Int(value) = *self { Some(value) } else { None }
    }

    /// The string, if it is one.
    pub fn as_str(&self) -> Option<&str> {
        if let Value::String(text) = self { Some(text) } else { None }
    }

    /// Whether it is an int, a float or a string.
    pub(super) fn is_plain(&self) -> bool {
        matches!(self, Value::Int(_) | Value::Float(_) | Value::String(_))
    }

    /// A bool or a [plain](Self::is_plain) value as it is written in a program.
    pub(super) fn literal(&self) -> String {
        match self {
            Value::Bool(value) => value.to_string(),
            Value::Int(value) => value.to_string(),
            Value::Float(value) => format!("{value:?}"),
            Value::String(text) => json_quote(text.as_bytes()),
            other => format!("{other:?}"),
        }
    }

    /// A bool or a [plain](Self::is_plain) value as a constant; nil for any other.
    pub(super) fn operand(&self, out: &mut Emitter<'_>) -> Operand {
        match *self {
            Value::Bool(value) => Operand::new(Op::Bool(value), Type::Bool),
            Value::Int(value) => Operand::int(value),
            Value::Float(value) => Operand::new(Op::Float(value), Type::Float),
            Value::String(ref text) => out.string(text),
            _ => Operand::NIL,
        }
    }

    /// Makes a machine's value of a [plain](Self::is_plain) one.
    pub(super) fn import_plain(&self, store: &mut Store, dialect: &str) -> Result<Raw, Trap> {
        match *self {
            Value::Int(value) => Ok(Raw::int(value)),
            Value::Float(value) => Ok(Raw::float(value)),
            Value::String(ref text) => string(&mut store.context, text),
            _ => Err(self.foreign_to(dialect)),
        }
    }

    pub(super) fn foreign_to(&self, dialect: &str) -> Trap {
        let shown: String = format!("{self:?}");
        let kind: &str = shown.split('(').next().unwrap_or_default();
        Trap::new(TrapKind::Type, format!("the {dialect} dialect has no value of the kind `{kind}`"))
    }

    /// Copies nil, a bool, a number or a string out of a machine.
    pub(super) fn export_plain(store: &mut Store, value: &Raw) -> Result<Value, Trap> {
        Ok(match value.view() {
            View::Bool(value) => Value::Bool(value),
            View::Int(value) => Value::Int(value),
            View::Float(value) => Value::Float(value),
            View::String(text) => {
                store.copy_out(text.len())?;
                Value::String(String::from_utf8_lossy(text.as_bytes()).into_owned())
            }
            _ => Value::Nil,
        })
    }
}

pub(super) type Import = fn(&mut Store, &Value) -> Result<Raw, Trap>;
pub(super) type Export = fn(&mut Store, &Raw) -> Result<Value, Trap>;

/// Makes an array of a host's values.
pub(super) fn import_all(store: &mut Store, values: &[Value], import: Import) -> Result<Raw, Trap> {
    let list: Raw = Array::with_capacity(&store.context.heap, values.len())?;
    store.nested(|store| values.iter().try_for_each(|value| array(&list)?.push(import(store, value)?)))?;
    Ok(list)
}

pub(super) fn export_all(
    store: &mut Store,
    values: impl Iterator<Item = Raw>,
    export: Export,
) -> Result<Vec<Value>, Trap> {
    store.nested(|store| {
        values.map(|value| store.copy_out(size_of::<Value>()).and_then(|()| export(store, &value))).collect()
    })
}
