//! One instance's memory: size-class free lists for small things, and the count of all that
//! it holds against the cap.
//!
//! Cells come from aligned chunks, so an object finds its heap by masking its own address, and
//! the collector can visit every object without a list of them.

use std::alloc::{self, Layout};
use std::cell::{Cell, RefCell};
use std::hash::BuildHasher;
use std::ops::Deref;
use std::ptr::{self, NonNull};
use std::sync::LazyLock;

use super::Header;
use crate::bytecode::TrapKind;
use crate::runtime::Trap;

const CHUNK_ALIGN: usize = 8192;
/// Leaves room for the system allocator's own header, so that aligned chunks pack tightly.
const CHUNK_SIZE: usize = CHUNK_ALIGN - 16;
const WORD: usize = 8;
pub(super) const LARGEST_CELL: usize = 256;
const CLASSES: usize = LARGEST_CELL / WORD + 1;
/// A reference takes at least 9 bytes, so below this no 32-bit count can overflow.
const CEILING: usize = 24 << 30;
const FIRST_COLLECTION: usize = 2 << 20;
/// A large heap counts as full after this many collections in a row that its cap forced before
/// another `1 / FRUITLESS_SHARE` of the cap had been allocated.
const MOST_FRUITLESS: u32 = 4;
const FRUITLESS_SHARE: usize = 32;
/// Gives every object an allocation of its own, so that valgrind sees it come and go.
const ONE_CELL_CHUNKS: bool = cfg!(feature = "no-free-lists");

/// Says whether the process can take so many more bytes for a heap that has this cap.
type RoomCheck = fn(bytes: usize, cap: usize) -> bool;
const BYTES_PER_ROOM_CHECK: usize = 2 << 20;

static HASH_SEED: LazyLock<foldhash::fast::RandomState> = LazyLock::new(Default::default);

#[repr(C)]
pub(super) struct Chunk {
    heap: *const Heap,
    class: u32,
    /// Its place in the heap's list of chunks.
    index: u32,
}

#[repr(C)]
struct FreeCell {
    header: Header,
    next: *mut FreeCell,
}

pub(crate) struct Heap {
    /// The first free cell of each size, indexed by size in words.
    free: [Cell<*mut FreeCell>; CLASSES],
    chunks: RefCell<Vec<NonNull<Chunk>>>,
    used: Cell<usize>,
    peak: Cell<usize>,
    cap: Cell<usize>,
    next_collection: Cell<usize>,
    charged_since_collection: Cell<usize>,
    fruitless_collections: Cell<u32>,
    reservations: Cell<usize>,
    room_check: Cell<Option<RoomCheck>>,
    charged_since_check: Cell<usize>,
    /// Dead objects that lie too deep to be freed by recursion.
    pub(super) dying: RefCell<Vec<NonNull<Header>>>,
    /// Random, so that a guest cannot choose keys that collide.
    hasher: foldhash::fast::RandomState,
}

impl Heap {
    pub(crate) const FREE_LISTS_OFFSET: usize = std::mem::offset_of!(Heap, free);
    pub(crate) const NEXT_FREE_OFFSET: usize = std::mem::offset_of!(FreeCell, next);

    #[inline(always)]
    pub(crate) const fn class_of(size: usize) -> usize {
        size.div_ceil(WORD)
    }

    /// The heap that an object lives in.
    #[inline(always)]
    pub(super) fn of(object: &Header) -> &Heap {
        let chunk: *const Chunk = ptr::with_exposed_provenance(ptr::from_ref(object).addr() & !(CHUNK_ALIGN - 1));
        // SAFETY: every header lies in a chunk, and a heap outlives the objects in it.
        unsafe { &*(*chunk).heap }
    }

    #[inline]
    pub(super) fn hash(&self, key: impl std::hash::Hash) -> u64 {
        self.hasher.hash_one(key)
    }

    pub(crate) fn set_cap(&self, bytes: Option<usize>) {
        self.cap.set(bytes.map_or(CEILING, |bytes| bytes.min(CEILING)));
    }

    pub(crate) fn set_room_check(&self, check: RoomCheck) {
        self.room_check.set(Some(check));
    }

    #[cfg(feature = "jit")]
    pub(crate) fn cap(&self) -> usize {
        self.cap.get()
    }

    pub(crate) fn used_bytes(&self) -> usize {
        self.used.get()
    }

    pub(crate) fn peak_bytes(&self) -> usize {
        self.peak.get()
    }

    /// Counts memory that is about to be allocated. Cycles are collected before it is refused.
    pub(crate) fn charge(&self, bytes: usize) -> Result<(), Trap> {
        self.charged_since_collection.update(|charged| charged.saturating_add(bytes));
        if self.used.get().saturating_add(bytes) > self.next_collection.get().min(self.cap.get()) {
            let is_thrashing: bool = self.note_collection(bytes);
            self.collect_cycles();
            if is_thrashing || self.used.get().saturating_add(bytes) > self.cap.get() {
                return Err(Trap::over_memory_cap(bytes, self.cap.get()));
            }
            // Doubling keeps the collector's work in proportion to the heap's growth.
            self.next_collection.set(FIRST_COLLECTION.max(2 * (self.used.get() + bytes)));
        }
        self.room_check.get().map_or(Ok(()), |has_room| self.check_room(has_room, bytes))?;
        self.used.set(self.used.get() + bytes);
        self.peak.set(self.peak.get().max(self.used.get()));
        Ok(())
    }

    fn check_room(&self, has_room: RoomCheck, bytes: usize) -> Result<(), Trap> {
        self.charged_since_check.update(|charged| charged + bytes);
        if self.charged_since_check.get() >= BYTES_PER_ROOM_CHECK {
            self.charged_since_check.set(0);
            if !has_room(bytes, self.cap.get()) {
                return Err(Trap::new(
                    TrapKind::OutOfMemory,
                    "out of memory: the heap is too fragmented to stay within its cap",
                ));
            }
        }
        Ok(())
    }

    /// Says whether a heap that sits at its cap is collected for almost every allocation. That
    /// costs no fuel, so a guest could otherwise make a little fuel last for minutes.
    fn note_collection(&self, bytes: usize) -> bool {
        let is_fruitless: bool = self.charged_since_collection.take() < self.cap.get() / FRUITLESS_SHARE
            && self.used.get() > FIRST_COLLECTION
            && self.used.get().saturating_add(bytes) > self.cap.get();
        let in_a_row: u32 = if is_fruitless { self.fruitless_collections.get() + 1 } else { 0 };
        self.fruitless_collections.set(in_a_row % (MOST_FRUITLESS + 1));
        in_a_row > MOST_FRUITLESS
    }

    #[inline]
    pub(crate) fn refund(&self, bytes: usize) {
        self.used.set(self.used.get() - bytes);
    }

    /// A cell with a count of one, whose body the caller must fill before it allocates again.
    #[inline(always)]
    pub(super) fn allocate(&self, kind: u8, size: usize) -> Result<NonNull<Header>, Trap> {
        let class: usize = Heap::class_of(size);
        let cell: NonNull<FreeCell> = match NonNull::new(self.free[class].get()) {
            Some(cell) => cell,
            None => self.refill(class)?,
        };
        // SAFETY: the free list holds only unused cells of this class.
        unsafe {
            self.free[class].set((*cell.as_ptr()).next);
            cell.cast::<Header>().write(Header::new(kind, class as u8));
        }
        Ok(cell.cast())
    }

    #[cfg(feature = "jit")]
    pub(crate) fn ensure_free_cell(&self, class: usize) -> Result<(), Trap> {
        self.refill(class).map(drop)
    }

    /// Makes sure that a class has a free cell, and gives the first.
    #[cold]
    fn refill(&self, class: usize) -> Result<NonNull<FreeCell>, Trap> {
        let layout: Layout = Chunk::layout(class);
        let charged: Result<(), Trap> = self.charge(layout.size());
        if let Some(freed_by_collector) = NonNull::new(self.free[class].get()) {
            self.refund(charged.map_or(0, |()| layout.size()));
            return Ok(freed_by_collector);
        }
        charged?;
        // SAFETY: the layout is not empty.
        let chunk: NonNull<Chunk> = self.system(unsafe { alloc::alloc(layout) }, layout.size())?.cast();
        chunk.expose_provenance();
        let mut chunks = self.chunks.borrow_mut();
        // SAFETY: the chunk is new, and large enough for its header and its cells.
        unsafe {
            chunk.write(Chunk { heap: self, class: class as u32, index: chunks.len() as u32 });
            for cell in Chunk::cells(chunk).rev() {
                cell.write(Header::new(Header::FREE, class as u8));
                self.link(cell, class);
            }
        }
        chunks.push(chunk);
        NonNull::new(self.free[class].get()).ok_or_else(|| Trap::allocation_refused(layout.size()))
    }

    /// Takes what the system allocator gave for `charged` bytes.
    fn system(&self, memory: *mut u8, charged: usize) -> Result<NonNull<u8>, Trap> {
        NonNull::new(memory).ok_or_else(|| {
            self.refund(charged);
            Trap::allocation_refused(charged)
        })
    }

    /// # Safety
    /// The cell is of this heap and class, and is unused and in no list.
    #[inline(always)]
    unsafe fn link(&self, cell: NonNull<Header>, class: usize) {
        let cell: *mut FreeCell = cell.as_ptr().cast();
        // SAFETY: a cell's class indexes the lists, and every cell has room for a link.
        unsafe { (*cell).next = self.free.get_unchecked(class).replace(cell) };
    }

    /// # Safety
    /// The cell is of this heap, and nothing refers to it any more.
    #[inline(always)]
    pub(super) unsafe fn free(&self, cell: NonNull<Header>) {
        // SAFETY: the caller gives up the cell, which is all that its chunk holds in that mode.
        unsafe {
            if ONE_CELL_CHUNKS {
                return self.release_chunk(cell.cast::<Chunk>().sub(1));
            }
            cell.as_ref().kind.set(Header::FREE);
            self.link(cell, cell.as_ref().class.into());
        }
    }

    /// # Safety
    /// The chunk is of this heap, and none of its cells is in use or in a list.
    unsafe fn release_chunk(&self, chunk: NonNull<Chunk>) {
        let mut chunks = self.chunks.borrow_mut();
        // SAFETY: the list holds only live chunks, each of which knows its place in it.
        unsafe {
            let Chunk { class, index, .. } = chunk.read();
            chunks.swap_remove(index as usize);
            if let Some(moved) = chunks.get(index as usize) {
                (*moved.as_ptr()).index = index;
            }
            let layout: Layout = Chunk::layout(class as usize);
            alloc::dealloc(chunk.as_ptr().cast(), layout);
            self.refund(layout.size());
        }
    }

    /// Returns empty chunks to the system, and rebuilds the free lists in address order.
    pub(super) fn release_empty_chunks(&self) {
        self.free.iter().for_each(|list| list.set(ptr::null_mut()));
        let count: usize = self.chunks.borrow().len();
        for index in (0..count).rev() {
            let chunk: NonNull<Chunk> = self.chunks.borrow()[index];
            // SAFETY: every cell has a header, and the lists were just emptied.
            unsafe {
                let is_free = |cell: &NonNull<Header>| cell.as_ref().kind.get() == Header::FREE;
                if Chunk::cells(chunk).all(|cell| is_free(&cell)) {
                    self.release_chunk(chunk);
                } else {
                    let class: usize = chunk.as_ref().class as usize;
                    Chunk::cells(chunk).rev().filter(is_free).for_each(|cell| self.link(cell, class));
                }
            }
        }
    }

    /// Visits every live object. The visitor must neither allocate nor free.
    pub(super) fn for_each_object(&self, mut visit: impl FnMut(NonNull<Header>)) {
        for &chunk in self.chunks.borrow().iter() {
            // SAFETY: the list holds only live chunks, and every cell has a header.
            unsafe { Chunk::cells(chunk).filter(|cell| cell.as_ref().tag().is_some()).for_each(&mut visit) };
        }
    }

    pub(crate) fn live_objects(&self) -> usize {
        let mut count: usize = 0;
        self.for_each_object(|_| count += 1);
        count
    }

    #[inline(always)]
    fn buffer_is_cell(size: usize) -> bool {
        size <= LARGEST_CELL - size_of::<Header>()
    }

    /// Uninitialised, word-aligned memory of `size` bytes, which must not be 0.
    #[inline]
    pub(super) fn allocate_buffer(&self, size: usize) -> Result<NonNull<u8>, Trap> {
        if Heap::buffer_is_cell(size) {
            let cell: NonNull<Header> = self.allocate(Header::BUFFER, size_of::<Header>() + size)?;
            // SAFETY: the cell has room for the buffer after its header.
            return Ok(unsafe { cell.add(1) }.cast());
        }
        self.charge(size)?;
        // SAFETY: the size is not 0, and `charge` keeps it below the ceiling.
        self.system(unsafe { alloc::alloc(Layout::from_size_align_unchecked(size, WORD)) }, size)
    }

    /// Moves a buffer's content into a larger one. On failure the old one is untouched.
    ///
    /// # Safety
    /// `buffer` came from this heap with size `old`, or `old` is 0.
    pub(super) unsafe fn grow_buffer(&self, buffer: *mut u8, old: usize, new: usize) -> Result<NonNull<u8>, Trap> {
        // SAFETY: the sizes are those of the allocations, and `charge` keeps `new` below the ceiling.
        unsafe {
            if Heap::buffer_is_cell(old) {
                let larger: NonNull<u8> = self.allocate_buffer(new)?;
                ptr::copy_nonoverlapping(buffer, larger.as_ptr(), old);
                self.free_buffer(buffer, old);
                return Ok(larger);
            }
            self.charge(new - old)?;
            self.system(alloc::realloc(buffer, Layout::from_size_align_unchecked(old, WORD), new), new - old)
        }
    }

    /// # Safety
    /// `buffer` came from this heap with this size and is not used again, or the size is 0.
    #[inline]
    pub(super) unsafe fn free_buffer(&self, buffer: *mut u8, size: usize) {
        // SAFETY: the size decides where the buffer came from, as it did in `allocate_buffer`.
        unsafe {
            if !Heap::buffer_is_cell(size) {
                alloc::dealloc(buffer, Layout::from_size_align_unchecked(size, WORD));
                self.refund(size);
            } else if size > 0 {
                self.free(NonNull::new_unchecked(buffer).cast::<Header>().sub(1));
            }
        }
    }
}

impl Chunk {
    fn cell_count(class: usize) -> usize {
        if ONE_CELL_CHUNKS { 1 } else { (CHUNK_SIZE - size_of::<Chunk>()) / (class * WORD) }
    }

    fn layout(class: usize) -> Layout {
        let size: usize = if ONE_CELL_CHUNKS { size_of::<Chunk>() + class * WORD } else { CHUNK_SIZE };
        // SAFETY: the alignment is a power of two and the size is small.
        unsafe { Layout::from_size_align_unchecked(size, CHUNK_ALIGN) }
    }

    /// # Safety
    /// The chunk is alive and its header is written.
    unsafe fn cells(chunk: NonNull<Chunk>) -> impl DoubleEndedIterator<Item = NonNull<Header>> {
        // SAFETY: `cell_count` cells fit after the header.
        unsafe {
            let class: usize = chunk.as_ref().class as usize;
            (0..Chunk::cell_count(class)).map(move |index| chunk.add(1).byte_add(index * class * WORD).cast())
        }
    }
}

/// The owner of a heap, whose address objects and native code rely on.
#[repr(transparent)]
pub(crate) struct OwnedHeap(NonNull<Heap>);

impl OwnedHeap {
    pub(crate) fn new() -> OwnedHeap {
        OwnedHeap(NonNull::from(Box::leak(Box::new(Heap {
            free: [const { Cell::new(ptr::null_mut()) }; CLASSES],
            chunks: RefCell::default(),
            room_check: Cell::new(None),
            charged_since_check: Cell::new(0),
            used: Cell::new(0),
            peak: Cell::new(0),
            cap: Cell::new(CEILING),
            next_collection: Cell::new(FIRST_COLLECTION),
            charged_since_collection: Cell::new(0),
            fruitless_collections: Cell::new(0),
            reservations: Cell::new(0),
            dying: RefCell::default(),
            hasher: HASH_SEED.clone(),
        }))))
    }

    /// An empty claim on this heap's cap.
    pub(crate) fn reservation(&self) -> Reservation {
        self.reservations.set(self.reservations.get() + 1);
        Reservation { heap: self.0, bytes: 0 }
    }
}

impl Deref for OwnedHeap {
    type Target = Heap;

    #[inline(always)]
    fn deref(&self) -> &Heap {
        // SAFETY: the heap is freed only when its owner is dropped.
        unsafe { self.0.as_ref() }
    }
}

impl Drop for OwnedHeap {
    fn drop(&mut self) {
        self.collect_cycles();
        // Something that outlives its instance keeps the heap: a leak, where freeing would be unsound.
        if self.chunks.borrow().is_empty() && self.reservations.get() == 0 {
            // SAFETY: it came from a box, and no object or reservation is left to point at it.
            drop(unsafe { Box::from_raw(self.0.as_ptr()) });
        }
    }
}

/// Memory outside the heap that counts against its cap for as long as this lives.
pub(crate) struct Reservation {
    heap: NonNull<Heap>,
    bytes: usize,
}

impl Reservation {
    fn heap(&self) -> &Heap {
        // SAFETY: a heap is not freed while it has reservations.
        unsafe { self.heap.as_ref() }
    }

    /// Raises the claim to `bytes`, if it is lower.
    pub(crate) fn at_least(&mut self, bytes: usize) -> Result<(), Trap> {
        if bytes > self.bytes {
            self.heap().charge(bytes - self.bytes)?;
            self.bytes = bytes;
        }
        Ok(())
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        let heap: &Heap = self.heap();
        heap.refund(self.bytes);
        heap.reservations.set(heap.reservations.get() - 1);
    }
}
