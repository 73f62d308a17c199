//! A guest value as the host holds it.

use std::fmt;

use super::{Func, Object};
use crate::bytecode::Type;

/// Any guest value. Scalars and text are copies, and all else is a handle into an instance.
///
/// Most code never needs it, since calls and host functions convert straight to and from Rust types.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Value {
    /// The absence of a value.
    #[default]
    Nil,
    /// `true` or `false`.
    Bool(bool),
    /// An int.
    Int(i64),
    /// A float.
    Float(f64),
    /// A char.
    Char(char),
    /// A string. One that is not UTF-8 comes as an [`Object`], and converts to [`Bytes`](crate::Bytes).
    String(String),
    /// A function or a closure.
    Func(Func),
    /// Bytes, an array, a map, a struct, a pair, a cell, a coroutine, an object or a host object.
    Object(Object),
}

impl Value {
    /// The type that the guest sees.
    pub fn ty(&self) -> Type {
        match self {
            Value::Nil => Type::Nil,
            Value::Bool(_) => Type::Bool,
            Value::Int(_) => Type::Int,
            Value::Float(_) => Type::Float,
            Value::Char(_) => Type::Char,
            Value::String(_) => Type::String,
            Value::Func(_) => Type::Func,
            Value::Object(object) => object.ty(),
        }
    }
}

/// Scalars and text as `print` shows them, and a handle by its type.
/// [`Store::display`](crate::Store::display) shows its content.
impl fmt::Display for Value {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Value::Nil | Value::Func(_) => out.pad(self.ty().name()),
            Value::Bool(truth) => truth.fmt(out),
            Value::Int(int) => int.fmt(out),
            Value::Float(float) => fmt::Debug::fmt(float, out),
            Value::Char(char) => char.fmt(out),
            Value::String(text) => text.fmt(out),
            Value::Object(object) => fmt::Debug::fmt(object, out),
        }
    }
}

macro_rules! values_from {
    ($($ty:ty => $variant:ident,)*) => {$(
        impl From<$ty> for Value {
            fn from(value: $ty) -> Value {
                Value::$variant(value.into())
            }
        }
    )*};
}

values_from! {
    bool => Bool,
    i32 => Int,
    i64 => Int,
    f64 => Float,
    char => Char,
    &str => String,
    String => String,
    Func => Func,
    Object => Object,
}
