//! Chunks: the aligned blocks that cells of one size are cut from.
//!
//! Because they are aligned, an object finds its chunk and its heap by masking its own address.
//! Because the heap lists them, the collector can visit every object without a list of objects.

use std::alloc::{self, Layout};
use std::cell::{Cell, RefCell};
use std::ptr::{self, NonNull};

use super::{Header, Heap};

const CHUNK_ALIGN: usize = 8192;
/// Leaves room for the system allocator's own header, so that aligned chunks pack tightly.
const CHUNK_SIZE: usize = CHUNK_ALIGN - 16;
pub(super) const WORD: usize = 8;
/// Gives every object an allocation of its own, so that AddressSanitizer sees it come and go.
pub(super) const ONE_CELL_CHUNKS: bool = cfg!(feature = "no-free-lists");

#[repr(C, align(8))]
pub(super) struct Chunk {
    heap: *const Heap,
    /// The size of its cells in words.
    class: u32,
    /// Its place in the heap's list of chunks.
    index: u32,
}

impl Chunk {
    /// The chunk that a cell lies in.
    #[inline(always)]
    pub(super) fn of(cell: &Header) -> NonNull<Chunk> {
        let address = ptr::from_ref(cell).addr() & !(CHUNK_ALIGN - 1);
        // SAFETY: every header lies in a chunk, whose provenance was exposed.
        unsafe { NonNull::new_unchecked(ptr::with_exposed_provenance_mut(address)) }
    }

    #[inline(always)]
    pub(super) fn heap(&self) -> *const Heap {
        self.heap
    }

    pub(super) fn class(&self) -> usize {
        self.class as usize
    }

    /// How many bytes a chunk of this class takes.
    pub(super) fn size(class: usize) -> usize {
        if ONE_CELL_CHUNKS { size_of::<Chunk>() + class * WORD } else { CHUNK_SIZE }
    }

    fn layout(class: usize) -> Layout {
        Layout::from_size_align(Chunk::size(class), CHUNK_ALIGN).expect("a chunk is small")
    }

    /// # Safety
    /// The chunk is alive.
    pub(super) unsafe fn cells(
        chunk: NonNull<Chunk>,
    ) -> impl DoubleEndedIterator<Item = NonNull<Header>> + ExactSizeIterator {
        // SAFETY: that many cells fit after the header.
        unsafe {
            let class = chunk.as_ref().class();
            let count = (Chunk::size(class) - size_of::<Chunk>()) / (class * WORD);
            (0..count).map(move |index| chunk.add(1).byte_add(index * class * WORD).cast())
        }
    }
}

/// All of a heap's chunks. The collector can also queue some of them, which takes no more memory.
#[derive(Default)]
pub(super) struct Chunks {
    entries: RefCell<Vec<Entry>>,
    first_queued: Cell<Option<u32>>,
}

struct Entry {
    chunk: NonNull<Chunk>,
    /// If the chunk is in the queue, the index of the next one. The last gives its own.
    next_queued: Option<u32>,
}

impl Chunks {
    pub(super) fn len(&self) -> usize {
        self.entries.borrow().len()
    }

    /// Every chunk, from the last to the first. If chunks are released meanwhile, none is missed,
    /// but one may be given twice.
    pub(super) fn iter(&self) -> impl Iterator<Item = NonNull<Chunk>> {
        (0..self.len()).rev().filter_map(|index| Some(self.entries.borrow().get(index)?.chunk))
    }

    /// Adds a chunk whose cells have no headers yet, unless the system refuses the memory.
    pub(super) fn add(&self, heap: &Heap, class: usize) -> Option<NonNull<Chunk>> {
        let mut entries = self.entries.borrow_mut();
        entries.try_reserve(1).ok()?;
        // SAFETY: the layout is not empty.
        let chunk: NonNull<Chunk> = NonNull::new(unsafe { alloc::alloc(Chunk::layout(class)) })?.cast();
        chunk.expose_provenance();
        // SAFETY: the memory is new, and large enough for the header.
        unsafe { chunk.write(Chunk { heap, class: class as u32, index: entries.len() as u32 }) };
        entries.push(Entry { chunk, next_queued: None });
        Some(chunk)
    }

    /// Returns a chunk to the system, and gives its size.
    ///
    /// # Safety
    /// The chunk is in this list, none of its cells is in use or in a free list, and the queue is empty.
    pub(super) unsafe fn release(&self, chunk: NonNull<Chunk>) -> usize {
        let mut entries = self.entries.borrow_mut();
        // SAFETY: the list holds only live chunks, each of which knows its place in it.
        unsafe {
            let Chunk { class, index, .. } = chunk.read();
            entries.swap_remove(index as usize);
            if let Some(moved) = entries.get(index as usize) {
                (*moved.chunk.as_ptr()).index = index;
            }
            alloc::dealloc(chunk.as_ptr().cast(), Chunk::layout(class as usize));
            Chunk::size(class as usize)
        }
    }

    /// Queues the chunk that a cell lies in, unless it is queued already.
    pub(super) fn enqueue(&self, cell: &Header) {
        // SAFETY: a chunk outlives the objects in it.
        let index = unsafe { Chunk::of(cell).as_ref() }.index;
        let entry = &mut self.entries.borrow_mut()[index as usize];
        if entry.next_queued.is_none() {
            entry.next_queued = Some(self.first_queued.replace(Some(index)).unwrap_or(index));
        }
    }

    pub(super) fn dequeue(&self) -> Option<NonNull<Chunk>> {
        let index = self.first_queued.get()?;
        let entry = &mut self.entries.borrow_mut()[index as usize];
        self.first_queued.set(entry.next_queued.take().filter(|&next| next != index));
        Some(entry.chunk)
    }
}
