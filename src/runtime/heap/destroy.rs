//! Freeing an object whose count has reached zero, and all that only it kept alive.
//!
//! That is done by recursion while it is shallow and quick. Beyond that, dead containers wait in a
//! list that is linked through their own memory, so freeing needs no memory and cannot fail. If the
//! run has to stop before the list is empty, the rest is left for the next collection.

use std::cell::Cell;
use std::ops::Range;
use std::ptr::{self, NonNull};

use super::header::{for_each_child, free_storage, slot_count, truncate};
use super::{Array, CHECKED, Header, Heap, Map, Record, Text};
use crate::bytecode::Tag;
use crate::runtime::alarm::Overdue;

/// How deep freeing recurses before it turns to the list.
const RECURSION_LIMIT: u32 = 48;
/// How much of a large container is handled between chances to stop.
pub(super) const SLOTS_PER_STEP: usize = 1024;

/// # Safety
/// The object's count is zero, and it has not been freed.
#[inline(never)]
pub(crate) unsafe extern "C" fn destroy(object: NonNull<Header>) {
    // SAFETY: the heap outlives its objects.
    unsafe { destroy_within(&*ptr::from_ref(Heap::of(object.as_ref())), object, 0) }
}

/// Strings and records are most of what dies, so each has a path that does nothing for the others.
///
/// # Safety
/// As for [`destroy`].
#[inline(always)]
unsafe fn destroy_within(heap: &Heap, object: NonNull<Header>, depth: u32) {
    // SAFETY: the header's kind says what the object is.
    unsafe {
        if CHECKED {
            let header = object.as_ref();
            assert!(header.tag().is_some() && header.count.get() == 0, "an object that is not dead was freed");
            assert!(ptr::eq(Heap::of(header), heap), "an object was held by another instance's");
        }
        match object.as_ref().kind.get() {
            kind if Record::has_layout(kind) => destroy_record(heap, object.cast(), depth),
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
        let slots = record.as_ref().len();
        if !heap.alarm.allows(slots) || depth >= RECURSION_LIMIT {
            return postpone(heap, record.cast(), depth);
        }
        record.as_ref().for_each_child(
            0..slots,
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
    // SAFETY: the dead object still owns one count of each child, and only a container has slots.
    unsafe {
        let slots = slot_count(object);
        if slots > 0 {
            if !heap.alarm.allows(slots) || depth >= RECURSION_LIMIT {
                return postpone(heap, object, depth);
            }
            release_children(heap, object, 0..slots, depth);
        }
        free_storage(heap, object);
    }
    finish_postponed(heap, depth);
}

/// # Safety
/// The slots are the object's, and are not used again.
#[inline(always)]
unsafe fn release_children(heap: &Heap, object: NonNull<Header>, slots: Range<usize>, depth: u32) {
    // SAFETY: each slot gives up its count.
    unsafe {
        for_each_child(
            object,
            slots,
            #[inline(always)]
            |child| release_child(heap, child, depth),
        );
    }
}

/// # Safety
/// The caller gives up a count of the child.
#[inline(always)]
unsafe fn release_child(heap: &Heap, child: NonNull<Header>, depth: u32) {
    // SAFETY: at zero nothing else refers to the child.
    unsafe {
        if child.as_ref().release() {
            destroy_within(heap, child, depth + 1);
        }
    }
}

/// # Safety
/// The object is a dead container that has not been freed.
#[cold]
#[inline(never)]
unsafe fn postpone(heap: &Heap, object: NonNull<Header>, depth: u32) {
    // SAFETY: as the caller promises.
    unsafe { heap.dying.push(object) };
    finish_postponed(heap, depth);
}

#[inline(always)]
fn finish_postponed(heap: &Heap, depth: u32) {
    if depth == 0 && heap.dying.has_work() {
        _ = heap.dying.free_recent(heap);
    }
}

/// Releases a step's worth of a container's last slots, and says whether it has any left.
///
/// # Safety
/// No program can reach the container, and releasing its children does not free it.
unsafe fn shorten(heap: &Heap, object: NonNull<Header>) -> bool {
    // SAFETY: the slots that are released are then cut off.
    unsafe {
        let end = slot_count(object);
        let start = end.saturating_sub(SLOTS_PER_STEP);
        heap.alarm.allows(end - start);
        release_children(heap, object, start..end, 1);
        truncate(object, start);
        start > 0
    }
}

/// Releases all that a container holds.
///
/// # Safety
/// No program can reach the container, and the caller holds a count of it.
pub(super) unsafe fn empty(heap: &Heap, object: NonNull<Header>) -> Result<(), Overdue> {
    loop {
        // SAFETY: as the caller promises.
        let has_more = unsafe { shorten(heap, object) };
        heap.dying.free_recent(heap)?;
        if !has_more {
            return Ok(());
        }
    }
}

fn starts_as_array(kind: u8) -> bool {
    kind == Tag::Array as u8 || kind == Tag::Object as u8
}

type Link = Option<NonNull<Header>>;

/// A stack of dead containers that still hold their children.
#[derive(Default)]
pub(super) struct Dying {
    top: Cell<Link>,
    /// The first of those that a stopped run left behind. Freeing something else does not wait for them.
    left_behind: Cell<Link>,
}

impl Dying {
    #[inline(always)]
    fn has_work(&self) -> bool {
        self.top.get() != self.left_behind.get()
    }

    /// # Safety
    /// The object is a dead container of this heap, which has not been freed and is not in the list.
    unsafe fn push(&self, object: NonNull<Header>) {
        let next = self.top.replace(Some(object)).map_or(0, |next| next.addr().get());
        // SAFETY: the header's kind says what the object is.
        unsafe {
            match object.as_ref().kind.get() {
                kind if starts_as_array(kind) => object.cast::<Array>().as_ref().store_link(next),
                kind if kind == Tag::Map as u8 => object.cast::<Map>().as_ref().store_link(next),
                _ => object.cast::<Record>().as_ref().store_link(next),
            }
        }
    }

    fn pop(&self) -> Link {
        let object = self.top.get()?;
        // SAFETY: the list holds only containers that have not been freed, each with a link.
        let next = unsafe {
            match object.as_ref().kind.get() {
                kind if starts_as_array(kind) => object.cast::<Array>().as_ref().take_link(),
                kind if kind == Tag::Map as u8 => object.cast::<Map>().as_ref().take_link(),
                _ => object.cast::<Record>().as_ref().take_link(),
            }
        };
        self.top.set(NonNull::new(ptr::with_exposed_provenance_mut(next)));
        Some(object)
    }

    /// Frees all but what was left behind earlier.
    #[cold]
    #[inline(never)]
    fn free_recent(&self, heap: &Heap) -> Result<(), Overdue> {
        loop {
            heap.alarm.pace(1).inspect_err(|_| self.left_behind.set(self.top.get()))?;
            let Some(object) = self.has_work().then(|| self.pop()).flatten() else { return Ok(()) };
            // SAFETY: the object is a dead container, and has just left the list.
            unsafe { if shorten(heap, object) { self.push(object) } else { free_storage(heap, object) } }
        }
    }

    /// Frees what stopped runs left behind too.
    pub(super) fn free_all(&self, heap: &Heap) -> Result<(), Overdue> {
        self.left_behind.set(None);
        self.free_recent(heap)
    }
}
