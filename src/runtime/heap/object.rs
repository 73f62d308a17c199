//! What every object starts with, and how a dead one is freed.

use std::cell::Cell;
use std::ptr::NonNull;

use super::{Array, Bytes, Heap, Host, Map, Record, Text};
use crate::bytecode::Tag;

/// How deep freeing recurses before it turns to a work list.
const RECURSION_LIMIT: u32 = 48;

#[repr(C)]
pub(crate) struct Header {
    pub(super) count: Cell<u32>,
    /// A heap tag, `FREE` or `BUFFER`.
    pub(super) kind: Cell<u8>,
    /// The cell's size in words.
    pub(super) class: u8,
    /// Each kind of object has its own use for this.
    pub(super) detail: Cell<u8>,
    /// Set only while the collector runs.
    pub(super) marked: Cell<bool>,
}

impl Header {
    pub(super) const FREE: u8 = 0;
    pub(super) const BUFFER: u8 = 1;
    pub(crate) const DETAIL_OFFSET: usize = std::mem::offset_of!(Header, detail);

    #[inline(always)]
    pub(super) const fn new(kind: u8, class: u8) -> Header {
        Header { count: Cell::new(1), kind: Cell::new(kind), class, detail: Cell::new(0), marked: Cell::new(false) }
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

    /// Whether it can refer to other objects, and so be part of a cycle.
    #[inline(always)]
    pub(super) fn is_container(&self) -> bool {
        let kind: u8 = self.kind.get();
        kind >= Tag::Array as u8 && kind != Tag::Host as u8
    }
}

/// Visits each counted reference that an object holds.
///
/// # Safety
/// The object is alive, or dead and not yet freed.
#[inline(always)]
pub(super) unsafe fn for_each_child(object: NonNull<Header>, visit: impl FnMut(NonNull<Header>)) {
    // SAFETY: the header's kind says what the object is.
    unsafe {
        match object.as_ref().kind.get() {
            kind if kind >= Tag::Struct as u8 => object.cast::<Record>().as_ref().for_each_child(visit),
            kind if kind == Tag::Array as u8 => object.cast::<Array>().as_ref().for_each_child(visit),
            kind if kind == Tag::Map as u8 => object.cast::<Map>().as_ref().for_each_child(visit),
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
            kind if kind >= Tag::Struct as u8 => object.cast::<Record>().as_ref().free_storage(heap),
            kind if kind == Tag::String as u8 => object.cast::<Text>().as_ref().free_storage(heap),
            kind if kind == Tag::Array as u8 => object.cast::<Array>().as_ref().free_storage(heap),
            kind if kind == Tag::Bytes as u8 => object.cast::<Bytes>().as_ref().free_storage(heap),
            kind if kind == Tag::Map as u8 => Map::free_storage(object.cast(), heap),
            _ => Host::free_storage(object.cast(), heap),
        }
        heap.free(object);
    }
}

/// Frees an object whose count has reached zero, and all that only it kept alive.
///
/// # Safety
/// The object's count is zero, and it has not been freed.
#[inline(never)]
pub(crate) unsafe extern "C" fn destroy(object: NonNull<Header>) {
    // SAFETY: the heap outlives its objects.
    unsafe { destroy_within(&*std::ptr::from_ref(Heap::of(object.as_ref())), object, 0) }
}

/// Strings and records are most of what dies, so each has a path that does nothing for the others.
///
/// # Safety
/// As for [`destroy`].
#[inline(always)]
unsafe fn destroy_within(heap: &Heap, object: NonNull<Header>, depth: u32) {
    // SAFETY: the header's kind says what the object is.
    unsafe {
        match object.as_ref().kind.get() {
            kind if kind >= Tag::Struct as u8 => destroy_record(heap, object.cast(), depth),
            kind if kind == Tag::String as u8 && object.cast::<Text>().as_ref().is_inline() => heap.free(object),
            _ => destroy_other(heap, object, depth),
        }
    }
}

/// # Safety
/// As for [`destroy`].
#[inline(never)]
unsafe fn destroy_record(heap: &Heap, record: NonNull<Record>, depth: u32) {
    // SAFETY: the dead record still owns one count of each child.
    unsafe {
        record.as_ref().for_each_child(
            #[inline(always)]
            |child| release_child(heap, child, depth),
        );
        record.as_ref().free_storage(heap);
        heap.free(record.cast());
    }
    finish_postponed(heap, depth);
}

/// # Safety
/// As for [`destroy`].
#[inline(never)]
unsafe fn destroy_other(heap: &Heap, object: NonNull<Header>, depth: u32) {
    // SAFETY: the dead object still owns one count of each child.
    unsafe {
        for_each_child(
            object,
            #[inline(always)]
            |child| release_child(heap, child, depth),
        );
        free_storage(heap, object);
    }
    finish_postponed(heap, depth);
}

/// # Safety
/// The caller gives up a count of the child.
#[inline(always)]
unsafe fn release_child(heap: &Heap, child: NonNull<Header>, depth: u32) {
    // SAFETY: at zero nothing else refers to the child.
    unsafe {
        let count: &Cell<u32> = &child.as_ref().count;
        count.set(count.get() - 1);
        if count.get() == 0 {
            if depth < RECURSION_LIMIT { destroy_within(heap, child, depth + 1) } else { postpone(heap, child) }
        }
    }
}

#[inline(always)]
fn finish_postponed(heap: &Heap, depth: u32) {
    #[cold]
    fn drain(heap: &Heap) {
        let next = || heap.dying.borrow_mut().pop();
        while let Some(object) = next() {
            // SAFETY: each object on the list is dead and not yet freed.
            unsafe { destroy_within(heap, object, 1) };
        }
    }
    if depth == 0 && !heap.dying.borrow().is_empty() {
        drain(heap);
    }
}

#[cold]
fn postpone(heap: &Heap, object: NonNull<Header>) {
    heap.dying.borrow_mut().push(object);
}
