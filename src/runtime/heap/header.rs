//! What every object starts with, and what can be done to any object whatever its kind.

use std::cell::Cell;
use std::ops::Range;
use std::ptr::NonNull;

use super::{Array, Bytes, CHECKED, Heap, Host, Map, Object, Record, Text};
use crate::bytecode::Tag;

#[repr(C)]
pub(crate) struct Header {
    pub(super) count: Cell<u32>,
    /// A heap tag, `FREE` or `BUFFER`.
    pub(super) kind: Cell<u8>,
    /// The cell's size in words.
    pub(super) class: u8,
    /// Each kind of object has its own use for this.
    pub(super) detail: Cell<u8>,
    /// The collector's note on a container. It is 0 after a collection that finished.
    pub(super) mark: Cell<u8>,
}

impl Header {
    pub(super) const FREE: u8 = 0;
    pub(super) const BUFFER: u8 = 1;
    pub(crate) const DETAIL_OFFSET: usize = std::mem::offset_of!(Header, detail);

    #[inline(always)]
    pub(super) const fn new(kind: u8, class: u8) -> Header {
        Header { count: Cell::new(1), kind: Cell::new(kind), class, detail: Cell::new(0), mark: Cell::new(0) }
    }

    /// A new object's header as native code writes it, in one word.
    pub(crate) const fn word(tag: Tag, class: usize, detail: u8) -> u64 {
        u64::from_le_bytes([1, 0, 0, 0, tag as u8, class as u8, detail, 0])
    }

    /// The kind of object in the cell, if there is one.
    #[inline(always)]
    pub(super) fn tag(&self) -> Option<Tag> {
        Tag::from_code(self.kind.get()).filter(|tag| tag.is_heap())
    }

    #[inline(always)]
    pub(super) fn is_free(&self) -> bool {
        self.kind.get() == Header::FREE
    }

    /// In the checked mode, panics unless the cell holds an object of this kind.
    #[inline(always)]
    pub(super) fn check_kind(&self, tag: Tag) {
        assert!(!CHECKED || self.kind.get() == tag as u8, "a value's object was freed, or is not what its tag says");
    }

    /// In the checked mode, panics if the object has been freed or nothing holds it.
    #[inline(always)]
    pub(super) fn check_alive(&self) {
        assert!(!CHECKED || (self.kind.get() > Header::BUFFER && self.count.get() > 0), "a dead object was used");
    }

    /// Takes a count. Each one that is held takes memory, so the heap's ceiling rules out overflow.
    #[inline(always)]
    pub(super) fn retain(&self) {
        self.check_alive();
        assert!(!CHECKED || self.count.get() < u32::MAX, "an object's count overflowed");
        self.count.set(self.count.get() + 1);
    }

    /// Gives up a count, and says whether it was the last.
    ///
    /// # Safety
    /// The caller owns that count.
    #[inline(always)]
    pub(super) unsafe fn release(&self) -> bool {
        self.check_alive();
        self.count.set(self.count.get() - 1);
        self.count.get() == 0
    }

    /// Whether the collector looks at it: it can be part of a cycle, or it is the host's and can be held weakly.
    #[inline(always)]
    pub(super) fn is_container(&self) -> bool {
        self.kind.get() >= Tag::Array as u8
    }
}

/// How many places in an object may hold references.
///
/// # Safety
/// The object has not been freed.
#[inline(always)]
pub(super) unsafe fn slot_count(object: NonNull<Header>) -> usize {
    // SAFETY: the header's kind says what the object is.
    unsafe {
        match object.as_ref().kind.get() {
            kind if Record::has_layout(kind) => object.cast::<Record>().as_ref().len(),
            kind if kind == Tag::Object as u8 => object.cast::<Object>().as_ref().slot_count(),
            kind if kind == Tag::Array as u8 => object.cast::<Array>().as_ref().slot_count(),
            kind if kind == Tag::Map as u8 => object.cast::<Map>().as_ref().places(),
            _ => 0,
        }
    }
}

/// Visits each counted reference in some of a container's slots.
///
/// # Safety
/// The container has not been freed, the range lies within its [`slot_count`], and the visitor does
/// not change it.
#[inline(always)]
pub(super) unsafe fn for_each_child(object: NonNull<Header>, slots: Range<usize>, visit: impl FnMut(NonNull<Header>)) {
    // SAFETY: the header's kind says what the object is.
    unsafe {
        match object.as_ref().kind.get() {
            kind if kind == Tag::Array as u8 => object.cast::<Array>().as_ref().for_each_child(slots, visit),
            kind if kind == Tag::Map as u8 => object.cast::<Map>().as_ref().for_each_child(slots, visit),
            kind if kind == Tag::Object as u8 => object.cast::<Object>().as_ref().for_each_child(slots, visit),
            kind if Record::has_layout(kind) => object.cast::<Record>().as_ref().for_each_child(slots, visit),
            _ => {}
        }
    }
}

/// Makes a container forget all but its first slots, without releasing them.
///
/// # Safety
/// The container has not been freed, has that many slots, and cannot be reached by any program.
pub(super) unsafe fn truncate(object: NonNull<Header>, slots: usize) {
    // SAFETY: the header's kind says what the object is.
    unsafe {
        match object.as_ref().kind.get() {
            kind if kind == Tag::Array as u8 => object.cast::<Array>().as_ref().forget_from(slots),
            kind if kind == Tag::Map as u8 => object.cast::<Map>().as_ref().forget_from(slots),
            kind if kind == Tag::Object as u8 => object.cast::<Object>().as_ref().forget_from(slots),
            kind if Record::has_layout(kind) => object.cast::<Record>().as_ref().forget_from(slots),
            _ => {}
        }
    }
}

/// Frees an object's own memory. The counts of its children are the caller's business.
///
/// # Safety
/// The object is of this heap, and nothing will use it again.
#[inline(always)]
pub(super) unsafe fn free_storage(heap: &Heap, object: NonNull<Header>) {
    // SAFETY: the header's kind says what the object is.
    unsafe {
        match object.as_ref().kind.get() {
            kind if Record::has_layout(kind) => object.cast::<Record>().as_ref().free_storage(heap),
            kind if kind == Tag::String as u8 => object.cast::<Text>().as_ref().free_storage(heap),
            kind if kind == Tag::Array as u8 => object.cast::<Array>().as_ref().free_storage(heap),
            kind if kind == Tag::Bytes as u8 => object.cast::<Bytes>().as_ref().free_storage(heap),
            kind if kind == Tag::Map as u8 => object.cast::<Map>().as_ref().free_storage(heap),
            kind if kind == Tag::Object as u8 => object.cast::<Object>().as_ref().free_storage(heap),
            _ => Host::free_storage(object.cast(), heap),
        }
        heap.free(object);
    }
}
