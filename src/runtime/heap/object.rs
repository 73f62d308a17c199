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
    // SAFETY: the heap outlives its objects, and each one on the list is dead and not yet freed.
    unsafe {
        let heap: &Heap = &*std::ptr::from_ref(Heap::of(object.as_ref()));
        let mut next: Option<NonNull<Header>> = Some(object);
        while let Some(object) = next {
            destroy_within(heap, object, RECURSION_LIMIT);
            next = heap.dying.borrow_mut().pop();
        }
    }
}

/// # Safety
/// As for [`destroy`].
unsafe fn destroy_within(heap: &Heap, object: NonNull<Header>, depth_left: u32) {
    // SAFETY: the dead object still owns one count of each child.
    unsafe {
        for_each_child(object, |child| {
            let count: &Cell<u32> = &child.as_ref().count;
            count.set(count.get() - 1);
            if count.get() == 0 {
                if depth_left > 0 { destroy_within(heap, child, depth_left - 1) } else { postpone(heap, child) }
            }
        });
        free_storage(heap, object);
    }
}

#[cold]
fn postpone(heap: &Heap, object: NonNull<Header>) {
    heap.dying.borrow_mut().push(object);
}
