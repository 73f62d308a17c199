//! One instance's memory: size-class free lists for small things, and the count of all that
//! it holds against the cap.

use std::alloc::{self, Layout};
use std::cell::Cell;
use std::hash::BuildHasher;
use std::ops::Deref;
use std::ptr::{self, NonNull};
use std::sync::LazyLock;

use super::Header;
use super::chunk::{Chunk, Chunks, ONE_CELL_CHUNKS, WORD};
use super::destroy::Dying;
use crate::runtime::Trap;
use crate::runtime::alarm::Alarm;

pub(super) const LARGEST_CELL: usize = 256;
const CLASSES: usize = LARGEST_CELL / WORD + 1;
/// A reference takes at least 9 bytes, so below this no 32-bit count can overflow.
const CEILING: usize = if usize::BITS > 32 { (24u64 << 30) as usize } else { isize::MAX as usize / 2 };
const FIRST_COLLECTION: usize = 2 << 20;
/// A large heap counts as full after this many collections in a row that its cap forced before
/// another `1 / FRUITLESS_SHARE` of the cap had been allocated.
const MOST_FRUITLESS: u32 = 4;
const FRUITLESS_SHARE: usize = 32;
const FEWEST_POLLS: i64 = 8192;

/// Fails if the process cannot take so many more bytes for a heap that has this cap.
type RoomCheck = fn(bytes: usize, cap: usize) -> Result<(), Trap>;
const BYTES_PER_ROOM_CHECK: usize = 2 << 20;

static HASH_SEED: LazyLock<foldhash::fast::RandomState> = LazyLock::new(Default::default);

#[repr(C)]
struct FreeCell {
    header: Header,
    next: *mut FreeCell,
}

pub(crate) struct Heap {
    /// The first free cell of each size, indexed by size in words.
    free: [Cell<*mut FreeCell>; CLASSES],
    pub(super) chunks: Chunks,
    used: Cell<usize>,
    peak: Cell<usize>,
    cap: Cell<usize>,
    next_collection: Cell<usize>,
    charged_since_collection: Cell<usize>,
    fruitless_collections: Cell<u32>,
    reservations: Cell<usize>,
    room_check: Cell<Option<RoomCheck>>,
    charged_since_check: Cell<usize>,
    pub(super) dying: Dying,
    pub(crate) alarm: Alarm,
    /// Whether the last collection was given up, and left its marks in the headers.
    pub(super) has_stale_marks: Cell<bool>,
    last_serial: Cell<u64>,
    /// Random, so that a guest cannot choose keys that collide.
    hasher: foldhash::fast::RandomState,
    pub(super) multiplier: u64,
    /// The `collect.poll` at which this reaches 0 asks for a collection. Native code counts it down.
    pub(crate) polls_left: Cell<i64>,
    /// What that starts at, if anything is weak or waits for a finaliser, and the size at which it is cut short.
    poll_period: Cell<Option<i64>>,
    ask_at: Cell<usize>,
}

impl Heap {
    pub(crate) const FREE_LISTS_OFFSET: usize = std::mem::offset_of!(Heap, free);
    pub(crate) const POLLS_LEFT_OFFSET: usize = std::mem::offset_of!(Heap, polls_left);
    pub(crate) const NEXT_FREE_OFFSET: usize = std::mem::offset_of!(FreeCell, next);

    #[inline(always)]
    pub(crate) const fn class_of(size: usize) -> usize {
        size.div_ceil(WORD)
    }

    /// The heap that an object lives in.
    #[inline(always)]
    pub(super) fn of(object: &Header) -> &Heap {
        // SAFETY: a chunk and its heap outlive the objects in it.
        unsafe { &*Chunk::of(object).as_ref().heap() }
    }

    #[inline]
    pub(super) fn hash(&self, key: impl std::hash::Hash) -> u64 {
        self.hasher.hash_one(key)
    }

    /// A number above all that it has given before, and so not 0.
    pub(super) fn next_serial(&self) -> u64 {
        self.last_serial.update(|serial| serial + 1);
        self.last_serial.get()
    }

    pub(crate) fn set_cap(&self, bytes: Option<usize>) {
        self.cap.set(bytes.map_or(CEILING, |bytes| bytes.min(CEILING)));
    }

    pub(crate) fn set_room_check(&self, check: RoomCheck) {
        self.room_check.set(Some(check));
    }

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
        self.make_room(bytes, None)?;
        self.count(bytes)
    }

    fn fits(&self, bytes: usize, limit: usize) -> bool {
        self.used.get().saturating_add(bytes) <= limit
    }

    /// Makes sure that `bytes` more fit under the cap, or else that `class` has a free cell.
    #[inline(always)]
    fn make_room(&self, bytes: usize, class: Option<usize>) -> Result<(), Trap> {
        self.charged_since_collection.update(|charged| charged.saturating_add(bytes));
        let threshold = self.next_collection.get().min(self.cap.get());
        if self.fits(bytes, threshold) { Ok(()) } else { self.collect_for(bytes, class) }
    }

    #[cold]
    fn collect_for(&self, bytes: usize, class: Option<usize>) -> Result<(), Trap> {
        let cap = self.cap.get();
        if self.alarm.is_ringing() {
            // The run is about to end, and the next one will collect.
            return if self.fits(bytes, cap) { Ok(()) } else { Err(self.alarm.trap()) };
        }
        let is_forced = !self.fits(bytes, cap) && self.used.get() > FIRST_COLLECTION;
        let is_finished = self.collect_cycles();
        let enough = if is_forced { cap / FRUITLESS_SHARE } else { 0 };
        let reusable = class.map_or(0, |class| self.free_bytes(class, enough));
        let has_room = reusable > 0 || self.fits(bytes, cap);
        if !has_room && !is_finished {
            return Err(self.alarm.trap());
        }
        let is_fruitless = self.charged_since_collection.take().saturating_add(reusable) < enough;
        if self.is_thrashing(is_fruitless) || !has_room {
            return Err(Trap::over_memory_cap(bytes, cap));
        }
        // Doubling keeps the collector's work in proportion to the heap's growth.
        self.next_collection.set(FIRST_COLLECTION.max(2 * (self.used.get() + bytes)));
        Ok(())
    }

    /// Notes a collection, and says whether a heap that sits at its cap is collected for almost every
    /// allocation. That costs no fuel, so a guest could otherwise make a little fuel last for minutes.
    fn is_thrashing(&self, is_fruitless: bool) -> bool {
        let in_a_row = if is_fruitless { self.fruitless_collections.get() + 1 } else { 0 };
        self.fruitless_collections.set(in_a_row % (MOST_FRUITLESS + 1));
        in_a_row > MOST_FRUITLESS
    }

    /// The bytes in a class's free cells, counted only until they pass `enough`.
    fn free_bytes(&self, class: usize, enough: usize) -> usize {
        let (mut bytes, mut next) = (0, self.free[class].get());
        while !next.is_null() && bytes <= enough && (bytes == 0 || self.alarm.pace(1).is_ok()) {
            bytes += class * WORD;
            // SAFETY: a free list holds only free cells, each with a link.
            next = unsafe { (*next).next };
        }
        bytes
    }

    /// Counts bytes for which there is room under the cap.
    fn count(&self, bytes: usize) -> Result<(), Trap> {
        if let Some(check) = self.room_check.get() {
            self.charged_since_check.update(|charged| charged + bytes);
            if self.charged_since_check.get() >= BYTES_PER_ROOM_CHECK {
                self.charged_since_check.set(0);
                check(bytes, self.cap.get())?;
            }
        }
        self.used.set(self.used.get() + bytes);
        self.peak.set(self.peak.get().max(self.used.get()));
        if self.used.get() > self.ask_at.get() {
            self.ask_for_collection();
        }
        Ok(())
    }

    /// Makes the next `collect.poll` call its function.
    pub(crate) fn ask_for_collection(&self) {
        self.polls_left.set(1);
        self.ask_at.set(usize::MAX);
    }

    /// Counts a `collect.poll`, and says whether it is time for a collection.
    #[inline(always)]
    pub(crate) fn poll_for_collection(&self) -> bool {
        let is_due = self.polls_left.get() <= 1;
        self.polls_left.update(|left| if is_due { self.poll_period.get().unwrap_or(i64::MAX) } else { left - 1 });
        is_due
    }

    /// Counting frees most garbage without the heap growing, so once anything is weak, polls make collections due too.
    pub(crate) fn start_polling(&self) {
        if self.poll_period.replace(self.poll_period.get().or(Some(FEWEST_POLLS))).is_none() {
            self.plan_next_collection(0);
        }
    }

    /// Takes note of a collection that was asked for, and that found so many containers and slots alive.
    pub(crate) fn plan_next_collection(&self, alive: usize) {
        let used = self.used.get();
        self.next_collection.set(FIRST_COLLECTION.max(2 * used));
        let period = self.poll_period.get().map(|_| FEWEST_POLLS * (1 + (alive / 1024) as i64));
        // It must come before the one that allocation would start, which can free nothing that is held weakly.
        let room = self.next_collection.get().min(self.cap.get()).saturating_sub(used);
        self.ask_at.set(period.map_or(usize::MAX, |_| used + (room / 4 * 3).max(used / FRUITLESS_SHARE)));
        self.poll_period.set(period);
        self.polls_left.set(period.unwrap_or(i64::MAX));
    }

    /// Takes back a [`charge`](Self::charge).
    #[inline]
    pub(crate) fn refund(&self, bytes: usize) {
        debug_assert!(bytes <= self.used.get());
        self.used.set(self.used.get().saturating_sub(bytes));
    }

    /// A cell with a count of one.
    ///
    /// # Safety
    /// If the kind is a container's, the caller fills the cell before it allocates again.
    #[inline(always)]
    pub(super) unsafe fn allocate(&self, kind: u8, size: usize) -> Result<NonNull<Header>, Trap> {
        let class: usize = Heap::class_of(size);
        let cell: NonNull<FreeCell> = match NonNull::new(self.free[class].get()) {
            Some(cell) => cell,
            None => self.refill(class)?,
        };
        // SAFETY: the free list holds only unused cells of this class.
        unsafe {
            assert!(!super::CHECKED || cell.as_ref().header.is_free(), "a cell in a free list is in use");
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
        assert!((Heap::class_of(size_of::<FreeCell>())..CLASSES).contains(&class));
        let size = Chunk::size(class);
        self.make_room(size, Some(class))?;
        if let Some(freed_by_collector) = NonNull::new(self.free[class].get()) {
            return Ok(freed_by_collector);
        }
        self.count(size)?;
        let chunk = self.system(self.chunks.add(self, class).map_or(ptr::null_mut(), NonNull::as_ptr), size)?;
        // SAFETY: the chunk is new, so its cells are unused.
        unsafe {
            for cell in Chunk::cells(chunk).rev() {
                cell.write(Header::new(Header::FREE, class as u8));
                self.link(cell, class);
            }
        }
        NonNull::new(self.free[class].get()).ok_or_else(|| Trap::allocation_refused(size))
    }

    /// Takes what the system allocator gave for `charged` bytes.
    fn system<T>(&self, memory: *mut T, charged: usize) -> Result<NonNull<T>, Trap> {
        NonNull::new(memory).ok_or_else(|| {
            self.refund(charged);
            Trap::allocation_refused(charged)
        })
    }

    /// # Safety
    /// The cell is of this heap and class, and is unused and in no list.
    #[inline(always)]
    pub(super) unsafe fn link(&self, cell: NonNull<Header>, class: usize) {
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
                return self.refund(self.chunks.release(Chunk::of(cell.as_ref())));
            }
            cell.as_ref().kind.set(Header::FREE);
            self.link(cell, cell.as_ref().class.into());
        }
    }

    /// Empties the free lists. The cells stay free, and can be linked again.
    pub(super) fn forget_free_cells(&self) {
        for list in &self.free {
            list.set(ptr::null_mut());
        }
    }

    pub(crate) fn live_objects(&self) -> usize {
        // SAFETY: the list holds only live chunks, and every cell has a header.
        let in_chunk = |chunk| unsafe { Chunk::cells(chunk).filter(|cell| cell.as_ref().tag().is_some()).count() };
        self.chunks.iter().map(in_chunk).sum()
    }

    #[inline(always)]
    fn buffer_is_cell(size: usize) -> bool {
        size <= LARGEST_CELL - size_of::<Header>()
    }

    /// Uninitialised, word-aligned memory of `size` bytes, which must not be 0.
    #[inline]
    pub(super) fn allocate_buffer(&self, size: usize) -> Result<NonNull<u8>, Trap> {
        if Heap::buffer_is_cell(size) {
            // SAFETY: a buffer is no container, and the cell has room for it after its header.
            return Ok(unsafe { self.allocate(Header::BUFFER, size_of::<Header>() + size)?.add(1) }.cast());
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

    /// Moves the start of a buffer into a smaller one. It never collects. If the system refuses, the
    /// old one is untouched.
    ///
    /// # Safety
    /// `buffer` came from this heap with size `old`.
    pub(super) unsafe fn shrink_buffer(&self, buffer: *mut u8, old: usize, new: usize) -> Option<NonNull<u8>> {
        assert!(new <= old && !Heap::buffer_is_cell(new));
        // SAFETY: buffers of these sizes come from the system, with these layouts.
        unsafe {
            // Shrinking in place would pin each large block's mapping, and a process has only so many.
            let smaller = NonNull::new(alloc::alloc(Layout::from_size_align_unchecked(new, WORD)))?;
            ptr::copy_nonoverlapping(buffer, smaller.as_ptr(), new);
            alloc::dealloc(buffer, Layout::from_size_align_unchecked(old, WORD));
            self.refund(old - new);
            Some(smaller)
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

/// The owner of a heap, whose address objects and native code rely on.
#[repr(transparent)]
pub(crate) struct OwnedHeap(NonNull<Heap>);

impl OwnedHeap {
    pub(crate) fn new() -> OwnedHeap {
        OwnedHeap(NonNull::from(Box::leak(Box::new(Heap {
            free: [const { Cell::new(ptr::null_mut()) }; CLASSES],
            chunks: Chunks::default(),
            room_check: Cell::new(None),
            charged_since_check: Cell::new(0),
            used: Cell::new(0),
            peak: Cell::new(0),
            cap: Cell::new(CEILING),
            next_collection: Cell::new(FIRST_COLLECTION),
            charged_since_collection: Cell::new(0),
            fruitless_collections: Cell::new(0),
            reservations: Cell::new(0),
            dying: Dying::default(),
            alarm: Alarm::default(),
            has_stale_marks: Cell::new(false),
            last_serial: Cell::new(0),
            hasher: HASH_SEED.clone(),
            multiplier: super::Map::multiplier(),
            polls_left: Cell::new(i64::MAX),
            poll_period: Cell::new(None),
            ask_at: Cell::new(usize::MAX),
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
        self.alarm.disarm();
        self.collect_cycles();
        // Something that outlives its instance keeps the heap: a leak, where freeing would be unsound.
        if self.chunks.len() == 0 && self.reservations.get() == 0 {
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
