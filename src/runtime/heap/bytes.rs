//! Mutable, growable bytes.

use std::cell::Cell;
use std::ptr;

use super::{Header, Heap, Value};
use crate::bytecode::Tag;
use crate::runtime::Trap;

/// The header's detail is 1 while the content is lent out by [`Bytes::read`].
#[repr(C)]
pub(crate) struct Bytes {
    header: Header,
    len: Cell<usize>,
    data: Cell<*mut u8>,
    capacity: Cell<usize>,
}

impl Bytes {
    pub(crate) const LEN_OFFSET: usize = std::mem::offset_of!(Bytes, len);
    pub(crate) const DATA_OFFSET: usize = std::mem::offset_of!(Bytes, data);
    pub(crate) const CAPACITY_OFFSET: usize = std::mem::offset_of!(Bytes, capacity);
    /// Bytes with no more capacity than this are never [trimmed](Self::trim).
    pub(crate) const LEAST_TRIMMED: usize = 1024;

    /// New bytes, with room for `spare` more.
    pub(crate) fn create(heap: &Heap, content: &[u8], spare: usize) -> Result<Value, Trap> {
        // SAFETY: the cell is new, and is whole before `grow_to` allocates; that makes room for the content.
        unsafe {
            let cell = heap.allocate(Tag::Bytes as u8, size_of::<Bytes>())?;
            let raw: *mut Bytes = cell.as_ptr().cast();
            ((*raw).len, (*raw).data, (*raw).capacity) = (Cell::new(0), Cell::new(ptr::dangling_mut()), Cell::new(0));
            let value: Value = Value::from_object(Tag::Bytes, cell);
            let bytes: &Bytes = &*raw;
            bytes.grow_to(content.len().saturating_add(spare))?;
            ptr::copy_nonoverlapping(content.as_ptr(), bytes.data.get(), content.len());
            bytes.len.set(content.len());
            Ok(value)
        }
    }

    /// Appends zeros, for which there must be room.
    pub(crate) fn extend_with_zeros(&self, count: usize) {
        assert!(count <= self.capacity.get() - self.len() && !self.is_lent());
        // SAFETY: there is room, and no slice of the content exists.
        unsafe { self.data.get().add(self.len()).write_bytes(0, count) };
        self.len.set(self.len() + count);
    }

    fn grow_to(&self, capacity: usize) -> Result<(), Trap> {
        if capacity > self.capacity.get() {
            // SAFETY: the data is this heap's buffer of that capacity.
            let data = unsafe { Heap::of(&self.header).grow_buffer(self.data.get(), self.capacity.get(), capacity)? };
            self.data.set(data.as_ptr());
            self.capacity.set(capacity);
        }
        Ok(())
    }

    #[inline(always)]
    fn is_lent(&self) -> bool {
        self.header.detail.get() != 0
    }

    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        self.len.get()
    }

    #[inline(always)]
    pub(crate) fn get(&self, index: usize) -> Option<u8> {
        // SAFETY: the first `len` bytes are written.
        (index < self.len()).then(|| unsafe { self.data.get().add(index).read() })
    }

    /// Replaces a byte, and says whether there was one.
    #[inline(always)]
    pub(crate) fn set(&self, index: usize, byte: u8) -> bool {
        let possible: bool = index < self.len() && !self.is_lent();
        if possible {
            // SAFETY: the index is in range, and no slice of the content exists.
            unsafe { self.data.get().add(index).write(byte) };
        }
        possible
    }

    /// Makes sure that one more byte fits.
    #[inline]
    pub(crate) fn make_room(&self) -> Result<(), Trap> {
        assert!(!self.is_lent());
        if self.len() == self.capacity.get() { self.grow_to((2 * self.len()).max(24)) } else { Ok(()) }
    }

    /// Inserts before `index`, which must be at most the length.
    #[inline]
    pub(crate) fn insert(&self, index: usize, byte: u8) -> Result<(), Trap> {
        let len: usize = self.len();
        assert!(index <= len);
        self.make_room()?;
        // SAFETY: there is room for one more byte, and no slice of the content exists.
        unsafe {
            let place: *mut u8 = self.data.get().add(index);
            if index < len {
                ptr::copy(place, place.add(1), len - index);
            }
            place.write(byte);
        }
        self.len.set(len + 1);
        Ok(())
    }

    #[inline]
    pub(crate) fn pop(&self) -> Option<u8> {
        let last: u8 = self.get(self.len().checked_sub(1)?)?;
        self.len.set(self.len() - 1);
        Some(last)
    }

    /// Gives memory back if less than a quarter of the capacity is in use. The content may move.
    #[inline]
    pub(crate) fn trim(&self) {
        if self.len() < self.capacity.get() / 4 && self.capacity.get() > Bytes::LEAST_TRIMMED && !self.is_lent() {
            let capacity = (2 * self.len()).max(Bytes::LEAST_TRIMMED);
            // SAFETY: the data is this heap's buffer of the old capacity, and no slice of it exists.
            let data = unsafe { Heap::of(&self.header).shrink_buffer(self.data.get(), self.capacity.get(), capacity) };
            if let Some(data) = data {
                self.data.set(data.as_ptr());
                self.capacity.set(capacity);
            }
        }
    }

    /// Lends the content. The reader must neither change it nor run guest code.
    pub(crate) fn read<R>(&self, reader: impl FnOnce(&[u8]) -> R) -> R {
        struct Loan<'a>(&'a Cell<u8>, u8);
        impl Drop for Loan<'_> {
            fn drop(&mut self) {
                self.0.set(self.1);
            }
        }
        let _loan: Loan<'_> = Loan(&self.header.detail, self.header.detail.replace(1));
        // SAFETY: the first `len` bytes are written, and the loan stops every write and move.
        reader(unsafe { std::slice::from_raw_parts(self.data.get(), self.len()) })
    }

    /// # Safety
    /// The object is dead.
    pub(super) unsafe fn free_storage(&self, heap: &Heap) {
        // SAFETY: the data is this heap's buffer of that capacity.
        unsafe { heap.free_buffer(self.data.get(), self.capacity.get()) };
    }
}
