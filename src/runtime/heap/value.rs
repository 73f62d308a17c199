//! A dynamic value: a tag and 64 bits.

use std::fmt;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ptr::{self, NonNull};

use super::{Array, Bytes, Coroutine, Header, Host, Map, Object, Record, Text, destroy};
use crate::bytecode::Tag;

/// A value. One with a heap tag owns a count of its object, and must stay with its instance.
#[repr(C)]
pub(crate) struct Value {
    tag: Tag,
    /// 0 for nil, 0 or 1 for a bool, an address for a heap tag.
    bits: u64,
    /// Counts are not atomic.
    not_send: PhantomData<*const ()>,
}

/// A value that refers to nothing, and so can be copied and shared freely. Equality is of bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[repr(C)]
pub(crate) struct Scalar {
    tag: Tag,
    bits: u64,
}

impl Scalar {
    pub(crate) const NIL: Scalar = Scalar { tag: Tag::Nil, bits: 0 };

    /// What a helper gives native code when an instruction's fallback is to take over. No guest ever holds it.
    #[cfg(feature = "jit")]
    pub(crate) const FALLS_BACK: Scalar = Scalar { tag: Tag::Bool, bits: 2 };

    pub(crate) fn of(value: &Value) -> Option<Scalar> {
        (!value.tag.is_heap()).then_some(Scalar { tag: value.tag, bits: value.bits })
    }

    pub(crate) const fn bool(value: bool) -> Scalar {
        Scalar { tag: Tag::Bool, bits: value as u64 }
    }

    pub(crate) const fn int(value: i64) -> Scalar {
        Scalar { tag: Tag::Int, bits: value.cast_unsigned() }
    }

    pub(crate) const fn float(value: f64) -> Scalar {
        Scalar { tag: Tag::Float, bits: value.to_bits() }
    }

    pub(crate) const fn char(value: char) -> Scalar {
        Scalar { tag: Tag::Char, bits: value as u64 }
    }

    /// What a local of this type starts as: its zero, or nil if it has none.
    pub(crate) const fn zero(tag: Tag) -> Scalar {
        if tag.is_heap() { Scalar::NIL } else { Scalar { tag, bits: 0 } }
    }

    #[inline(always)]
    pub(crate) const fn tag(self) -> Tag {
        self.tag
    }

    #[inline(always)]
    pub(crate) const fn bits(self) -> u64 {
        self.bits
    }

    #[inline(always)]
    pub(crate) const fn value(self) -> Value {
        Value::scalar(self.tag, self.bits)
    }

    #[inline(always)]
    pub(crate) const fn as_value(&self) -> &Value {
        // SAFETY: the two have one layout, and a scalar owns no count.
        unsafe { &*ptr::from_ref(self).cast() }
    }
}

/// A value, opened for matching.
#[derive(Clone, Copy)]
pub(crate) enum View<'a> {
    Nil,
    Bool(bool),
    Int(i64),
    Float(f64),
    Char(char),
    String(&'a Text),
    Bytes(&'a Bytes),
    Array(&'a Array),
    Map(&'a Map),
    Host(&'a Host),
    Struct(&'a Record),
    Pair(&'a Record),
    Func(&'a Record),
    Cell(&'a Record),
    Coroutine,
    Object(&'a Object),
}

macro_rules! object_accessors {
    ($($name:ident: $tag:ident -> $ty:ty;)*) => {$(
        #[inline(always)]
        pub(crate) fn $name(&self) -> Option<&$ty> {
            // SAFETY: the tag says what the object is.
            (self.tag == Tag::$tag).then(|| unsafe { self.object() })
        }
    )*};
}

impl Value {
    pub(crate) const NIL: Value = Value::scalar(Tag::Nil, 0);
    pub(crate) const BITS_OFFSET: usize = std::mem::offset_of!(Value, bits);

    #[inline(always)]
    const fn scalar(tag: Tag, bits: u64) -> Value {
        Value { tag, bits, not_send: PhantomData }
    }

    #[inline(always)]
    pub(crate) const fn bool(value: bool) -> Value {
        Value::scalar(Tag::Bool, value as u64)
    }

    #[inline(always)]
    pub(crate) const fn int(value: i64) -> Value {
        Value::scalar(Tag::Int, value.cast_unsigned())
    }

    #[inline(always)]
    pub(crate) const fn float(value: f64) -> Value {
        Value::scalar(Tag::Float, value.to_bits())
    }

    #[inline(always)]
    pub(crate) const fn char(value: char) -> Value {
        Value::scalar(Tag::Char, value as u64)
    }

    /// # Safety
    /// The bits suit the tag, and for a heap tag the caller gives up one count of the object.
    #[inline(always)]
    pub(crate) const unsafe fn from_raw(tag: Tag, bits: u64) -> Value {
        Value::scalar(tag, bits)
    }

    /// # Safety
    /// The object is whole and of this kind, and the caller gives up one count of it.
    #[inline(always)]
    pub(super) unsafe fn from_object(tag: Tag, object: NonNull<Header>) -> Value {
        Value::scalar(tag, object.addr().get() as u64)
    }

    /// Gives the value's count, if it has one, to the caller.
    #[inline(always)]
    pub(crate) fn into_raw(self) -> (Tag, u64) {
        let value: ManuallyDrop<Value> = ManuallyDrop::new(self);
        (value.tag, value.bits)
    }

    #[inline(always)]
    pub(crate) const fn tag(&self) -> Tag {
        self.tag
    }

    /// The payload, which for a heap value is the object's identity.
    #[inline(always)]
    pub(crate) const fn bits(&self) -> u64 {
        self.bits
    }

    /// How many references the object has counted; 0 for a value that is no object.
    pub(crate) fn reference_count(&self) -> u32 {
        // SAFETY: this value keeps the object alive.
        self.header().map_or(0, |object| unsafe { object.as_ref() }.count.get())
    }

    #[inline(always)]
    pub(crate) fn take(&mut self) -> Value {
        std::mem::replace(self, Value::NIL)
    }

    /// Replaces a value a field at a time. A processor cannot forward two narrow stores to one wide load.
    ///
    /// # Safety
    /// `place` holds a value, and nothing else is using it.
    #[inline(always)]
    pub(crate) unsafe fn swap_into(place: *mut Value, value: Value) -> Value {
        // SAFETY: as the caller promises; each count moves with its value.
        unsafe {
            let old: Value = Value::scalar((*place).tag, (*place).bits);
            ((*place).tag, (*place).bits) = value.into_raw();
            old
        }
    }

    /// An assignment by way of [`swap_into`](Self::swap_into), for a value that has only just been made.
    #[inline(always)]
    pub(crate) fn assign(&mut self, value: Value) {
        // SAFETY: the borrow shows that the place holds a value and that nothing else is using it.
        drop(unsafe { Value::swap_into(self, value) });
    }

    /// Gives up the value's count. If that was the last, the caller must [`destroy`] the object.
    #[inline(always)]
    pub(crate) fn release_without_freeing(self) -> Option<NonNull<Header>> {
        ManuallyDrop::new(self).give_up_count()
    }

    #[inline(always)]
    fn give_up_count(&mut self) -> Option<NonNull<Header>> {
        // SAFETY: this value owns one count, and is not used again.
        self.header().filter(|object| unsafe { object.as_ref().release() })
    }

    /// The record, if the value has the tag with this code and that is a record's tag.
    #[inline(always)]
    pub(crate) fn as_record(&self, code: u8) -> Option<&Record> {
        // SAFETY: the tag is a record's.
        (self.tag as u8 == code && Record::has_layout(code)).then(|| unsafe { self.object() })
    }

    #[inline(always)]
    pub(super) fn header(&self) -> Option<NonNull<Header>> {
        // SAFETY: a heap value holds an object's address.
        self.tag.is_heap().then(|| unsafe { header_at(self.tag, self.bits) })
    }

    /// # Safety
    /// The value is a heap value whose object is a `T`.
    #[inline(always)]
    pub(crate) unsafe fn object<T>(&self) -> &T {
        // SAFETY: the value's count keeps the object alive while it is borrowed.
        unsafe {
            let object = header_at(self.tag, self.bits);
            object.as_ref().check_alive();
            object.cast::<T>().as_ref()
        }
    }

    #[inline(always)]
    pub(crate) fn as_bool(&self) -> Option<bool> {
        (self.tag == Tag::Bool).then_some(self.bits != 0)
    }

    #[inline(always)]
    pub(crate) fn as_int(&self) -> Option<i64> {
        (self.tag == Tag::Int).then_some(self.bits.cast_signed())
    }

    #[inline(always)]
    pub(crate) fn as_float(&self) -> Option<f64> {
        (self.tag == Tag::Float).then_some(f64::from_bits(self.bits))
    }

    /// The int that a float is equal to, if there is one. The two are the same key.
    #[inline(always)]
    pub(crate) fn as_whole_float(&self) -> Option<Value> {
        let float = self.as_float().filter(|&float| float < i64::MAX as f64)?;
        (float as i64 as f64 == float).then_some(Value::int(float as i64))
    }

    /// A float, or an int converted to one.
    #[inline(always)]
    pub(crate) fn as_number(&self) -> Option<f64> {
        self.as_float().or_else(|| self.as_int().map(|int| int as f64))
    }

    object_accessors! {
        as_text: String -> Text;
        as_bytes: Bytes -> Bytes;
        as_array: Array -> Array;
        as_map: Map -> Map;
        as_host: Host -> Host;
        as_struct: Struct -> Record;
        as_pair: Pair -> Record;
        as_func: Func -> Record;
        as_cell: Cell -> Record;
        as_coroutine: Coroutine -> Coroutine;
        as_object: Object -> Object;
    }

    #[inline(always)]
    pub(crate) fn view(&self) -> View<'_> {
        // SAFETY: the tag says what the bits are.
        unsafe {
            match self.tag {
                Tag::Nil => View::Nil,
                Tag::Bool => View::Bool(self.bits != 0),
                Tag::Int => View::Int(self.bits.cast_signed()),
                Tag::Float => View::Float(f64::from_bits(self.bits)),
                Tag::Char => View::Char(char::from_u32_unchecked(self.bits as u32)),
                Tag::String => View::String(self.object()),
                Tag::Bytes => View::Bytes(self.object()),
                Tag::Array => View::Array(self.object()),
                Tag::Map => View::Map(self.object()),
                Tag::Host => View::Host(self.object()),
                Tag::Struct => View::Struct(self.object()),
                Tag::Pair => View::Pair(self.object()),
                Tag::Func => View::Func(self.object()),
                Tag::Cell => View::Cell(self.object()),
                Tag::Coroutine => View::Coroutine,
                Tag::Object => View::Object(self.object()),
            }
        }
    }
}

/// # Safety
/// These are the tag and the payload of a heap value.
#[inline(always)]
pub(super) unsafe fn header_at(tag: Tag, bits: u64) -> NonNull<Header> {
    // SAFETY: an object's address is not null, and its chunk's provenance was exposed.
    unsafe {
        let object: NonNull<Header> = NonNull::new_unchecked(ptr::with_exposed_provenance_mut(bits as usize));
        object.as_ref().check_kind(tag);
        object
    }
}

impl Default for Value {
    fn default() -> Value {
        Value::NIL
    }
}

impl Clone for Value {
    #[inline(always)]
    fn clone(&self) -> Value {
        let (tag, bits) = (self.tag, self.bits);
        if tag.is_heap() {
            // SAFETY: this value keeps the object alive.
            unsafe { header_at(tag, bits).as_ref() }.retain();
        }
        Value::scalar(tag, bits)
    }
}

impl Drop for Value {
    #[inline(always)]
    fn drop(&mut self) {
        if let Some(dead) = self.give_up_count() {
            // SAFETY: at zero nothing else refers to the object.
            unsafe { destroy(dead) };
        }
    }
}

impl fmt::Debug for Value {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.view() {
            View::Nil => write!(out, "nil"),
            View::Bool(value) => write!(out, "{value}"),
            View::Int(value) => write!(out, "{value}"),
            View::Float(value) => write!(out, "{value:?}"),
            View::Char(value) => write!(out, "{value:?}"),
            View::String(text) => write!(out, "\"{}\"", text.as_bytes().escape_ascii()),
            _ => write!(out, "<{}>", self.tag.name()),
        }
    }
}
