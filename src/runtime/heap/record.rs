//! A short run of values with a number that says what they mean: the one layout of structs,
//! closures, pairs, cells and coroutines.

use std::cell::Cell;
use std::ops::Range;
use std::ptr::{self, NonNull};

use super::allocator::LARGEST_CELL;
use super::{CHECKED, Header, Heap, Value};
use crate::bytecode::Tag;
use crate::runtime::Trap;

/// The header's detail is the capacity, or for a coroutine that has a buffer a code for it.
#[repr(C)]
pub(crate) struct Record {
    pub(super) header: Header,
    /// A struct's shape, or a closure's function.
    pub(super) id: Cell<u32>,
    pub(super) len: Cell<u32>,
    /// Points just past the record, unless the values did not fit in its cell.
    pub(super) slots: Cell<*mut Value>,
}

impl Record {
    pub(crate) const MOST_SLOTS: usize = u8::MAX as usize;
    pub(crate) const MOST_INLINE: usize = (LARGEST_CELL - size_of::<Record>()) / size_of::<Value>();
    pub(crate) const ID_OFFSET: usize = std::mem::offset_of!(Record, id);
    pub(crate) const LEN_OFFSET: usize = std::mem::offset_of!(Record, len);
    pub(crate) const SLOTS_OFFSET: usize = std::mem::offset_of!(Record, slots);

    /// Whether the objects of a kind are records.
    #[inline(always)]
    pub(super) const fn has_layout(kind: u8) -> bool {
        Tag::Struct as u8 <= kind && kind <= Tag::Coroutine as u8
    }

    /// How many values fit in a new record that starts with `len` of them.
    #[inline(always)]
    pub(crate) const fn capacity_for(tag: Tag, len: usize) -> usize {
        // An empty struct is about to be given fields.
        if len == 0 && matches!(tag, Tag::Struct) { 4 } else { len }
    }

    #[inline(always)]
    pub(crate) fn create(
        heap: &Heap,
        tag: Tag,
        id: u32,
        values: impl ExactSizeIterator<Item = Value>,
    ) -> Result<Value, Trap> {
        let capacity: usize = Record::capacity_for(tag, values.len());
        assert!(Record::has_layout(tag as u8) && capacity <= Record::MOST_SLOTS);
        let inline: usize = if capacity <= Record::MOST_INLINE { capacity } else { 0 };
        // SAFETY: the cell is new and whole before anything else is allocated, and only
        // `capacity` values are written.
        unsafe {
            let cell = heap.allocate(tag as u8, size_of::<Record>() + inline * size_of::<Value>())?;
            let raw: *mut Record = cell.as_ptr().cast();
            ((*raw).id, (*raw).len, (*raw).slots) = (Cell::new(id), Cell::new(0), Cell::new(raw.add(1).cast()));
            let record: &Record = &*raw;
            record.header.detail.set(inline as u8);
            let value: Value = Value::from_object(tag, cell);
            if inline < capacity {
                record.grow_to(capacity)?;
            }
            for (index, slot) in values.take(capacity).enumerate() {
                record.slots.get().add(index).write(slot);
                record.len.set(index as u32 + 1);
            }
            Ok(value)
        }
    }

    fn grow_to(&self, capacity: usize) -> Result<(), Trap> {
        self.move_slots(capacity, capacity as u8)
    }

    /// Moves the values to a larger buffer, whose capacity the detail stands for.
    pub(super) fn move_slots(&self, capacity: usize, detail: u8) -> Result<(), Trap> {
        let heap: &Heap = Heap::of(&self.header);
        let slots: *mut Value = heap.allocate_buffer(capacity * size_of::<Value>())?.as_ptr().cast();
        // SAFETY: the values move to a larger buffer, and the old one is not used again.
        unsafe {
            ptr::copy_nonoverlapping(self.slots.get(), slots, self.len());
            self.free_storage(heap);
        }
        self.slots.set(slots);
        self.header.detail.set(detail);
        Ok(())
    }

    #[inline(always)]
    pub(crate) fn id(&self) -> u32 {
        self.id.get()
    }

    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        self.len.get() as usize
    }

    /// The address of a slot, for an engine that has proved the index good. Any index gives a pointer,
    /// but only one below the length gives a pointer that may be used.
    #[inline(always)]
    pub(crate) fn slot_pointer(&self, index: usize) -> *mut Value {
        assert!(!CHECKED || index < self.len(), "a record has no such slot");
        self.slots.get().wrapping_add(index)
    }

    #[inline(always)]
    pub(crate) fn get(&self, index: usize) -> Value {
        assert!(index < self.len());
        // SAFETY: the first `len` slots are values.
        unsafe { (*self.slot_pointer(index)).clone() }
    }

    #[inline(always)]
    pub(crate) fn set(&self, index: usize, value: Value) {
        assert!(index < self.len());
        // SAFETY: the first `len` slots are values. The old one is dropped once the record is whole.
        drop(unsafe { self.slot_pointer(index).replace(value) });
    }

    pub(crate) fn iter(&self) -> impl ExactSizeIterator<Item = Value> {
        (0..self.len()).map(|index| self.get(index))
    }

    /// Makes sure that one more slot fits.
    #[inline]
    pub(crate) fn make_room(&self) -> Result<(), Trap> {
        assert!(self.len() < Record::MOST_SLOTS);
        let is_full: bool = self.len() == usize::from(self.header.detail.get());
        if is_full { self.grow_to((2 * self.len()).clamp(4, Record::MOST_SLOTS)) } else { Ok(()) }
    }

    /// Adds a slot, and takes the id that describes the longer record.
    #[inline]
    pub(crate) fn push(&self, value: Value, id: u32) -> Result<(), Trap> {
        let len: usize = self.len();
        self.make_room()?;
        // SAFETY: there is room, and nothing is at the end yet.
        unsafe { self.slots.get().add(len).write(value) };
        self.len.set(len as u32 + 1);
        self.id.set(id);
        Ok(())
    }

    /// Replaces all the slots with one, and takes the id that describes that.
    pub(crate) fn collapse(&self, value: Value, id: u32) -> Result<(), Trap> {
        self.truncate(0);
        self.push(value, id)
    }

    /// Releases the slots from `len` on.
    pub(super) fn truncate(&self, len: usize) {
        while self.len() > len {
            self.len.update(|len| len - 1);
            // SAFETY: the slot is past the length now, so its count moves out with it.
            drop(unsafe { self.slots.get().add(self.len()).read() });
        }
    }

    /// # Safety
    /// The range lies within the length, and the visitor does not change the record.
    #[inline(always)]
    pub(super) unsafe fn for_each_child(&self, slots: Range<usize>, mut visit: impl FnMut(NonNull<Header>)) {
        // SAFETY: the first `len` slots are values.
        let slots = unsafe { std::slice::from_raw_parts(self.slots.get().add(slots.start), slots.end - slots.start) };
        for slot in slots {
            if let Some(child) = slot.header() {
                visit(child);
            }
        }
    }

    /// Drops the slots from `index` on without releasing them.
    ///
    /// # Safety
    /// No program can reach the record, whose id no longer describes it.
    pub(super) unsafe fn forget_from(&self, index: usize) {
        self.len.set(index.min(self.len()) as u32);
    }

    /// Keeps a number in place of the count and the id.
    ///
    /// # Safety
    /// The record is dead.
    pub(super) unsafe fn store_link(&self, link: usize) {
        self.header.count.set(link as u32);
        self.id.set((link as u64 >> 32) as u32);
    }

    /// # Safety
    /// The record is dead.
    pub(super) unsafe fn take_link(&self) -> usize {
        (u64::from(self.id.get()) << 32 | u64::from(self.header.count.take())) as usize
    }

    #[inline(always)]
    pub(super) fn has_inline_slots(&self) -> bool {
        ptr::addr_eq(self.slots.get(), ptr::from_ref(self).wrapping_add(1))
    }

    /// # Safety
    /// The slots are not used again.
    #[inline(always)]
    pub(super) unsafe fn free_storage(&self, heap: &Heap) {
        if !self.has_inline_slots() {
            let (detail, is_coroutine) = (self.header.detail.get(), self.header.kind.get() == Tag::Coroutine as u8);
            let size: usize =
                if is_coroutine { super::coroutine::capacity_of(detail) } else { detail.into() } * size_of::<Value>();
            // SAFETY: slots that are not inline are this heap's buffer for that capacity.
            unsafe { heap.free_buffer(self.slots.get().cast(), size) };
        }
    }
}
