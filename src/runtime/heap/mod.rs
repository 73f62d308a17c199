//! Values and the counted objects that they refer to.
//!
//! This folder holds the runtime's raw pointers, behind safe types. Two facts carry its
//! `unsafe`: a [`Value`] with a heap tag owns one count of a live object of that kind, and a
//! heap's memory is not returned while any object in it is alive.

mod allocator;
mod array;
mod bytes;
mod chunk;
mod collector;
mod coroutine;
mod destroy;
mod header;
mod host;
mod map;
mod object;
mod record;
mod text;
mod value;
mod weak;

pub(crate) use allocator::{Heap, OwnedHeap, Reservation};
pub(crate) use array::Array;
pub(crate) use bytes::Bytes;
pub(crate) use coroutine::{Coroutine, CoroutineState, SavedFrame};
pub(crate) use destroy::destroy;
pub(crate) use header::Header;
pub(crate) use host::Host;
pub(crate) use map::Map;
pub(crate) use object::Object;
pub(crate) use record::Record;
pub(crate) use text::{Text, TextWriter};
pub(crate) use value::{Scalar, Value, View};
pub(crate) use weak::CodeHolder;

/// Whether each use of a value verifies that its object is alive and of the kind that its tag says.
pub(crate) const CHECKED: bool = cfg!(any(debug_assertions, feature = "checked"));
