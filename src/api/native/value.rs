//! The runtime's own value, tied to a scope.

use std::fmt;
use std::marker::PhantomData;

use super::Brand;
use crate::api::Raw;
use crate::bytecode::Type;
use crate::runtime::{Array, Text, View};

/// Safe code can forget any number of values, and a count that wrapped round would free a live object.
const MOST_REFERENCES: u32 = 1 << 31;

/// A guest value, within one [`Scope`](super::Scope). It keeps its object alive, and a clone shares that.
///
/// It cannot be kept for later, or be given to another instance:
///
/// ```compile_fail
/// # let linker: weft::Linker = weft::Linker::new(&weft::Engine::default());
/// # let mut instance = linker.instantiate(&linker.compile("empty.weft", "").unwrap(), ()).unwrap();
/// let mut kept = weft::native::Value::NIL;
/// instance.scope(|scope| Ok(kept = scope.string(b"text")?));
/// ```
#[derive(Default)]
#[repr(transparent)]
pub struct Value<'s>(pub(super) Raw, Brand<'s>);

impl<'s> Value<'s> {
    /// The absence of a value.
    pub const NIL: Value<'s> = Value(Raw::NIL, PhantomData);

    /// The value must be of the scope's instance.
    #[inline(always)]
    pub(crate) fn of(raw: Raw) -> Value<'s> {
        assert!(raw.reference_count() < MOST_REFERENCES, "an object has too many references");
        Value(raw, PhantomData)
    }

    #[inline(always)]
    pub(super) fn of_all(raw: &[Raw]) -> &[Value<'s>] {
        // SAFETY: a value is a transparent wrapper.
        unsafe { std::slice::from_raw_parts(raw.as_ptr().cast(), raw.len()) }
    }

    #[inline(always)]
    pub(super) fn all_raw<'a>(values: &'a [Value<'s>]) -> &'a [Raw] {
        // SAFETY: a value is a transparent wrapper.
        unsafe { std::slice::from_raw_parts(values.as_ptr().cast(), values.len()) }
    }

    /// The type that the guest sees.
    #[inline(always)]
    pub fn ty(&self) -> Type {
        self.0.tag().ty()
    }

    /// Whether it is nil.
    #[inline(always)]
    pub fn is_nil(&self) -> bool {
        self.0.tag() == crate::bytecode::Tag::Nil
    }

    /// Whether both are one object, or scalars of one type with the same bits. Equal strings need not be the same.
    #[inline(always)]
    pub fn is_same(&self, other: &Value<'s>) -> bool {
        self.0.tag() == other.0.tag() && self.0.bits() == other.0.bits()
    }

    /// The bool, if it is one.
    #[inline(always)]
    pub fn as_bool(&self) -> Option<bool> {
        self.0.as_bool()
    }

    /// The int, if it is one.
    #[inline(always)]
    pub fn as_int(&self) -> Option<i64> {
        self.0.as_int()
    }

    /// The float, if it is one.
    #[inline(always)]
    pub fn as_float(&self) -> Option<f64> {
        self.0.as_float()
    }

    /// A float, or the float that is nearest to an int.
    #[inline(always)]
    pub fn as_number(&self) -> Option<f64> {
        self.0.as_number()
    }

    /// The char, if it is one.
    #[inline(always)]
    pub fn as_char(&self) -> Option<char> {
        if let View::Char(char) = self.0.view() { Some(char) } else { None }
    }

    /// The content of a string, which need not be UTF-8.
    #[inline(always)]
    pub fn as_string(&self) -> Option<&[u8]> {
        self.0.as_text().map(Text::as_bytes)
    }

    /// The elements of an array. If that shrinks meanwhile, the missing ones read as nil.
    #[inline(always)]
    pub fn elements(&self) -> Option<impl ExactSizeIterator<Item = Value<'s>> + DoubleEndedIterator> {
        self.0.as_array().map(|array| Array::iter(array).map(Value::of))
    }

    /// The element of an array, if there is one at this index.
    #[inline(always)]
    pub fn element(&self, index: usize) -> Option<Value<'s>> {
        self.0.as_array()?.get(index).map(Value::of)
    }

    /// One of the values that a closure of the guest's has captured.
    pub fn capture(&self, index: usize) -> Option<Value<'s>> {
        let closure = self.0.as_func().filter(|closure| closure.id() < crate::runtime::FIRST_HOST_ID)?;
        (index < closure.len()).then(|| Value::of(closure.get(index)))
    }
}

impl Clone for Value<'_> {
    #[inline(always)]
    fn clone(&self) -> Self {
        Value::of(self.0.clone())
    }
}

impl fmt::Debug for Value<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(out)
    }
}

macro_rules! scalars {
    ($($ty:ty => $make:ident,)*) => {$(
        impl From<$ty> for Value<'_> {
            #[inline(always)]
            fn from(value: $ty) -> Self {
                Value(Raw::$make(value), PhantomData)
            }
        }
    )*};
}

scalars! {
    bool => bool,
    i64 => int,
    f64 => float,
    char => char,
}
