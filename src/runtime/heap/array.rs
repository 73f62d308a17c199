//! Arrays. Payloads and tags lie apart, and the header says when all the tags are the same.
//!
//! Code that has checked that once can treat the payloads as plain ints or floats, while code
//! that has not still reads any array in one way.

use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::ops::Range;
use std::ptr::{self, NonNull};

use super::value::header_at;
use super::{Header, Heap, Value};
use crate::bytecode::Tag;
use crate::runtime::Trap;

const BYTES_PER_ELEMENT: usize = size_of::<u64>() + size_of::<Tag>();

/// The header's detail is the tag that every element has, or [`Array::MIXED`].
#[repr(C)]
pub(crate) struct Array {
    header: Header,
    len: Cell<usize>,
    /// One buffer: `capacity` payloads, then as many tags.
    payloads: Cell<*mut u64>,
    capacity: Cell<usize>,
    tags: Cell<*mut Tag>,
}

impl Array {
    pub(crate) const MIXED: u8 = u8::MAX;
    pub(crate) const LEN_OFFSET: usize = std::mem::offset_of!(Array, len);
    pub(crate) const PAYLOADS_OFFSET: usize = std::mem::offset_of!(Array, payloads);
    pub(crate) const CAPACITY_OFFSET: usize = std::mem::offset_of!(Array, capacity);
    pub(crate) const TAGS_OFFSET: usize = std::mem::offset_of!(Array, tags);
    /// An array with no more capacity than this is never [trimmed](Self::trim).
    pub(crate) const LEAST_TRIMMED: usize = 128;

    /// An empty array with room for `capacity` elements.
    #[inline]
    pub(crate) fn with_capacity(heap: &Heap, capacity: usize) -> Result<Value, Trap> {
        // SAFETY: the cell is new, and is whole before the buffer is allocated.
        unsafe {
            let cell = heap.allocate(Tag::Array as u8, size_of::<Array>())?;
            let raw: *mut Array = cell.as_ptr().cast();
            Array::make_empty(raw);
            let value: Value = Value::from_object(Tag::Array, cell);
            (*raw).reserve_exact(capacity)?;
            Ok(value)
        }
    }

    /// Fills in all but the header.
    ///
    /// # Safety
    /// The place is a new cell that has room for an array.
    #[inline(always)]
    pub(super) unsafe fn make_empty(raw: *mut Array) {
        // SAFETY: as the caller promises.
        unsafe {
            ((*raw).len, (*raw).capacity) = (Cell::new(0), Cell::new(0));
            ((*raw).payloads, (*raw).tags) = (Cell::new(ptr::dangling_mut()), Cell::new(ptr::dangling_mut()));
        }
    }

    /// Gives an array that has no room yet this much.
    #[inline(always)]
    pub(crate) fn reserve_exact(&self, capacity: usize) -> Result<(), Trap> {
        assert!(self.capacity() == 0);
        if capacity > 0 {
            let buffer = Heap::of(&self.header).allocate_buffer(capacity.saturating_mul(BYTES_PER_ELEMENT))?;
            // SAFETY: the buffer was made for that capacity.
            unsafe { self.use_buffer(buffer, capacity) };
        }
        Ok(())
    }

    #[inline(always)]
    pub(super) fn header(&self) -> &Header {
        &self.header
    }

    #[inline(always)]
    pub(crate) fn capacity(&self) -> usize {
        self.capacity.get()
    }

    #[inline(always)]
    pub(crate) fn tag_at(&self, index: usize) -> Option<Tag> {
        // SAFETY: the first `len` tags are in use.
        (index < self.len()).then(|| unsafe { *self.tags.get().add(index) })
    }

    /// Makes sure that one more element fits.
    #[inline(always)]
    pub(crate) fn make_room(&self) -> Result<(), Trap> {
        if self.is_full() { self.grow() } else { Ok(()) }
    }

    #[inline]
    pub(crate) fn create(heap: &Heap, elements: impl ExactSizeIterator<Item = Value>) -> Result<Value, Trap> {
        let value: Value = Array::with_capacity(heap, elements.len())?;
        // SAFETY: it is the array that was just made.
        let array: &Array = unsafe { value.object() };
        for element in elements {
            array.push(element)?;
        }
        Ok(value)
    }

    /// Appends `count` copies of a value, for which there must be room.
    pub(crate) fn extend_with(&self, count: usize, element: &Value) {
        let len: usize = self.len();
        assert!(count <= self.capacity.get() - len);
        // SAFETY: there is room, and the object gets a count for each copy.
        unsafe {
            std::slice::from_raw_parts_mut(self.payloads.get().add(len).cast(), count)
                .fill(std::mem::MaybeUninit::new(element.bits()));
            self.tags.get().add(len).write_bytes(element.tag() as u8, count);
            if let Some(object) = element.header() {
                let counted = u32::try_from(count).ok().and_then(|more| object.as_ref().count.get().checked_add(more));
                object.as_ref().count.set(counted.expect("the heap's ceiling keeps a count within 32 bits"));
            }
        }
        self.note_tag(element.tag(), len);
        self.len.set(len + count);
    }

    /// # Safety
    /// The buffer has room for `capacity` elements.
    #[inline(always)]
    unsafe fn use_buffer(&self, buffer: NonNull<u8>, capacity: usize) {
        self.payloads.set(buffer.as_ptr().cast());
        // SAFETY: the tags follow the payloads.
        self.tags.set(unsafe { self.payloads.get().add(capacity) }.cast());
        self.capacity.set(capacity);
    }

    #[cold]
    fn grow(&self) -> Result<(), Trap> {
        let old: usize = self.capacity.get();
        // Past a few megabytes, doubling would waste much of a memory cap.
        let new: usize = if old < 1 << 18 { (2 * old).max(4) } else { old + old / 2 };
        // SAFETY: the buffer is this heap's, and the tags move within it to follow the longer payloads.
        unsafe {
            let data: *mut u8 = self.payloads.get().cast();
            let buffer = Heap::of(&self.header).grow_buffer(data, old * BYTES_PER_ELEMENT, new * BYTES_PER_ELEMENT)?;
            self.use_buffer(buffer, new);
            ptr::copy(self.payloads.get().add(old).cast(), self.tags.get(), self.len());
        }
        Ok(())
    }

    /// Records that an element with this tag joins `others` elements.
    #[inline(always)]
    fn note_tag(&self, tag: Tag, others: usize) {
        if self.header.detail.get() != tag as u8 {
            self.header.detail.set(if others == 0 { tag as u8 } else { Array::MIXED });
        }
    }

    /// The tag that every element is known to have.
    #[inline(always)]
    pub(crate) fn uniform_tag(&self) -> Option<Tag> {
        Tag::from_code(self.header.detail.get())
    }

    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        self.len.get()
    }

    #[inline(always)]
    pub(crate) fn is_full(&self) -> bool {
        self.len() == self.capacity.get()
    }

    /// # Safety
    /// The index is in range. The result shares the array's count.
    #[inline(always)]
    unsafe fn peek(&self, index: usize) -> ManuallyDrop<Value> {
        // SAFETY: the first `len` tags and payloads are values.
        unsafe { ManuallyDrop::new(Value::from_raw(*self.tags.get().add(index), *self.payloads.get().add(index))) }
    }

    /// # Safety
    /// The index is below the capacity. What was there is not released.
    #[inline(always)]
    unsafe fn write(&self, index: usize, element: Value) {
        // SAFETY: as the caller promises.
        unsafe { (*self.tags.get().add(index), *self.payloads.get().add(index)) = element.into_raw() };
    }

    #[inline(always)]
    pub(crate) fn get(&self, index: usize) -> Option<Value> {
        // SAFETY: the index is in range, and the clone takes a count of its own.
        (index < self.len()).then(|| Value::clone(&*unsafe { self.peek(index) }))
    }

    /// Replaces an element and gives the old one, or gives the new one back if the index is out of range.
    #[inline(always)]
    pub(crate) fn replace(&self, index: usize, element: Value) -> Result<Value, Value> {
        if index >= self.len() {
            return Err(element);
        }
        // SAFETY: the index is in range, and the old element's count moves out with it.
        unsafe {
            let old: Value = ManuallyDrop::into_inner(self.peek(index));
            if old.tag() == element.tag() {
                *self.payloads.get().add(index) = element.into_raw().1;
            } else {
                self.header.detail.set(Array::MIXED);
                self.write(index, element);
            }
            Ok(old)
        }
    }

    #[inline(always)]
    pub(crate) fn push(&self, element: Value) -> Result<(), Trap> {
        self.make_room()?;
        self.push_within_capacity(element);
        Ok(())
    }

    /// Does all of a push but to write the element and the length.
    #[cfg(feature = "jit")]
    pub(crate) fn prepare_push(&self, tag: Tag) -> Result<(), Trap> {
        self.make_room()?;
        self.note_tag(tag, self.len());
        Ok(())
    }

    #[inline(always)]
    pub(crate) fn push_within_capacity(&self, element: Value) {
        assert!(!self.is_full());
        let len: usize = self.len();
        self.note_tag(element.tag(), len);
        // SAFETY: there is room, and nothing is at the end yet.
        unsafe { self.write(len, element) };
        self.len.set(len + 1);
    }

    /// Inserts before `index`, which must be at most the length.
    pub(crate) fn insert(&self, index: usize, element: Value) -> Result<(), Trap> {
        assert!(index <= self.len());
        let moved: usize = self.len() + 1 - index;
        self.push(element)?;
        // SAFETY: both ranges end at the length, and rotating keeps every element.
        unsafe {
            std::slice::from_raw_parts_mut(self.payloads.get().add(index), moved).rotate_right(1);
            std::slice::from_raw_parts_mut(self.tags.get().add(index), moved).rotate_right(1);
        }
        Ok(())
    }

    #[inline(always)]
    pub(crate) fn pop(&self) -> Option<Value> {
        self.len.set(self.len().checked_sub(1)?);
        // SAFETY: it was the last element, and its count moves out with it.
        Some(ManuallyDrop::into_inner(unsafe { self.peek(self.len()) }))
    }

    /// Gives memory back if less than a quarter of the capacity is in use. The elements may move.
    #[inline]
    pub(crate) fn trim(&self) {
        if self.is_sparse_at(self.len()) {
            self.shrink();
        }
    }

    /// Whether [`trim`](Self::trim) would act at this length.
    #[inline(always)]
    pub(crate) fn is_sparse_at(&self, len: usize) -> bool {
        len < self.capacity.get() / 4 && self.capacity.get() > Array::LEAST_TRIMMED
    }

    #[cold]
    fn shrink(&self) {
        let (old, new) = (self.capacity.get(), (2 * self.len()).max(Array::LEAST_TRIMMED));
        // SAFETY: the buffer is this heap's. The tags move within it to follow the shorter payloads,
        // and move back if it stays as it was.
        unsafe {
            let (data, tags) = (self.payloads.get().cast(), self.payloads.get().add(new).cast());
            ptr::copy(self.tags.get(), tags, self.len());
            match Heap::of(&self.header).shrink_buffer(data, old * BYTES_PER_ELEMENT, new * BYTES_PER_ELEMENT) {
                Some(buffer) => self.use_buffer(buffer, new),
                None => ptr::copy(tags, self.tags.get(), self.len()),
            }
        }
    }

    /// The elements. If the array shrinks meanwhile, the missing ones read as nil.
    pub(crate) fn iter(&self) -> impl ExactSizeIterator<Item = Value> + DoubleEndedIterator {
        (0..self.len()).map(|index| self.get(index).unwrap_or_default())
    }

    /// How many elements may be references.
    #[inline(always)]
    pub(super) fn slot_count(&self) -> usize {
        if self.header.detail.get() < Tag::FIRST_HEAP { 0 } else { self.len() }
    }

    /// # Safety
    /// The range lies within the length, and the visitor does not change the array.
    #[inline(always)]
    pub(super) unsafe fn for_each_child(&self, slots: Range<usize>, mut visit: impl FnMut(NonNull<Header>)) {
        for index in slots {
            // SAFETY: the index is in range, and a heap tag goes with an object's address.
            unsafe {
                let tag = *self.tags.get().add(index);
                if tag.is_heap() {
                    visit(header_at(tag, *self.payloads.get().add(index)));
                }
            }
        }
    }

    /// Drops the elements from `index` on without releasing them.
    pub(super) fn forget_from(&self, index: usize) {
        self.len.set(index.min(self.len()));
    }

    /// Keeps a number in place of the tags' address, which can be worked out again.
    ///
    /// # Safety
    /// The array is dead, and is not used until [`take_link`](Self::take_link).
    pub(super) unsafe fn store_link(&self, link: usize) {
        self.tags.set(ptr::without_provenance_mut(link));
    }

    pub(super) fn take_link(&self) -> usize {
        self.tags.replace(self.payloads.get().wrapping_add(self.capacity.get()).cast()).addr()
    }

    /// # Safety
    /// The array is dead.
    #[inline]
    pub(super) unsafe fn free_storage(&self, heap: &Heap) {
        // SAFETY: the payloads start this heap's buffer for that capacity.
        unsafe { heap.free_buffer(self.payloads.get().cast(), self.capacity.get() * BYTES_PER_ELEMENT) };
    }
}
