//! Hash tables that keep insertion order: a guest's maps, and the hashed part of its objects.
//!
//! The entries lie in order. Beside them lies an index of buckets, each the start of a chain of
//! entry numbers, which native code follows inline. Deleting leaves a gap, which the next growth closes.

use std::cell::Cell;
use std::ops::Range;
use std::ptr::{self, NonNull};
use std::sync::LazyLock;

use super::{Header, Heap, Value};
use crate::bytecode::{Tag, TrapKind, TypeSet};
use crate::runtime::Trap;

/// Set in the header's detail once a cursor has been in the map, until its entries next move.
const HAS_CURSOR: u8 = 1;
/// Set there if a guest may use more than the basic keys.
const TAKES_ANY_KEY: u8 = 2;

#[repr(C)]
pub(crate) struct Map {
    header: Header,
    /// The buckets, and after them the next entry in each entry's chain.
    index: Cell<*mut u32>,
    entries: Cell<*mut Entry>,
    /// There are two to this power buckets.
    order: Cell<u32>,
    mask: Cell<u32>,
    capacity: Cell<u32>,
    /// The entries in use, gaps included.
    filled: Cell<u32>,
    len: Cell<u32>,
    /// A walk from the start finds nothing before this entry.
    first: Cell<u32>,
}

/// A gap has a nil key and a nil value.
#[repr(C)]
struct Entry {
    key: Value,
    value: Value,
}

/// Random and odd, so that a guest cannot choose keys that collide.
static MULTIPLIER: LazyLock<u64> =
    LazyLock::new(|| std::hash::BuildHasher::hash_one(&foldhash::quality::RandomState::default(), 0) | 1);

static NO_BUCKETS: [u32; 2] = [Map::END; 2];

/// A map that is never changed, which objects that have none of their own point at.
struct Empty(Map);

// SAFETY: it is only ever read.
unsafe impl Sync for Empty {}

static EMPTY: Empty = Empty(Map::empty(Header::new(Tag::Map as u8, 0)));

#[inline(always)]
fn is_identical(a: &Value, b: &Value) -> bool {
    (a.bits() == b.bits()) & (a.tag() == b.tag())
}

/// Keys within one stretch of as many ints as there are buckets never collide, and neighbours stay
/// neighbours. Each stretch starts at a random bucket.
#[inline(always)]
fn bucket_of(heap: &Heap, key: &Value, order: u32) -> usize {
    let scattered = |bits: u64| bits.wrapping_add((bits >> order).wrapping_mul(heap.multiplier) >> (64 - order));
    key.as_text().map_or_else(|| scattered(key.bits()), |text| text.hash().into()) as usize & ((1 << order) - 1)
}

impl Map {
    /// Ends a chain.
    pub(crate) const END: u32 = u32::MAX;
    pub(crate) const INDEX_OFFSET: usize = std::mem::offset_of!(Map, index);
    pub(crate) const ENTRIES_OFFSET: usize = std::mem::offset_of!(Map, entries);
    pub(crate) const ORDER_OFFSET: usize = std::mem::offset_of!(Map, order);
    pub(crate) const MASK_OFFSET: usize = std::mem::offset_of!(Map, mask);
    pub(crate) const ENTRY_SIZE: usize = size_of::<Entry>();
    pub(crate) const VALUE_OFFSET: usize = std::mem::offset_of!(Entry, value);

    const fn empty(header: Header) -> Map {
        Map {
            header,
            index: Cell::new(NO_BUCKETS.as_ptr().cast_mut()),
            entries: Cell::new(ptr::dangling_mut()),
            order: Cell::new(1),
            mask: Cell::new(1),
            capacity: Cell::new(0),
            filled: Cell::new(0),
            len: Cell::new(0),
            first: Cell::new(0),
        }
    }

    /// The address of a map that has no entries and belongs to no heap. Only native code may look into it.
    pub(crate) fn none() -> *const Map {
        &raw const EMPTY.0
    }

    /// What the hash of a key that is no string is multiplied by, in every heap of the process.
    pub(crate) fn multiplier() -> u64 {
        *MULTIPLIER
    }

    pub(crate) fn create(heap: &Heap) -> Result<Value, Trap> {
        // SAFETY: the cell is new, has room for a map, and is filled at once.
        unsafe {
            let cell = heap.allocate(Tag::Map as u8, size_of::<Map>())?;
            cell.cast().write(Map::empty(cell.read()));
            Ok(Value::from_object(Tag::Map, cell))
        }
    }

    pub(crate) fn create_for_any_key(heap: &Heap) -> Result<Value, Trap> {
        let created = Map::create(heap)?;
        created.as_map().inspect(|map| map.header.detail.set(TAKES_ANY_KEY));
        Ok(created)
    }

    /// An empty map that takes the same keys.
    pub(crate) fn create_alike(&self) -> Result<Value, Trap> {
        if self.takes_any_key() { Map::create_for_any_key(self.heap()) } else { Map::create(self.heap()) }
    }

    #[inline(always)]
    fn takes_any_key(&self) -> bool {
        self.header.detail.get() & TAKES_ANY_KEY != 0
    }

    /// Whether a guest may use a key of this type. The map's own methods do not ask.
    #[inline(always)]
    pub(crate) fn takes(&self, key: &Value) -> bool {
        TypeSet::BASIC_KEY.contains(key.tag()) || (self.takes_any_key() && key.tag() != Tag::Nil)
    }

    #[inline(always)]
    fn heap(&self) -> &Heap {
        Heap::of(&self.header)
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.len.get() as usize
    }

    /// How many entries it has, gaps included.
    #[inline]
    pub(crate) fn places(&self) -> usize {
        self.filled.get() as usize
    }

    /// The entry must not be used once anything has changed the map.
    #[inline(always)]
    fn entry(&self, at: usize) -> Option<&Entry> {
        // SAFETY: the first `filled` entries hold values.
        (at < self.places()).then(|| unsafe { &*self.entries.get().add(at) })
    }

    /// A bucket, or past those the link that follows an entry.
    ///
    /// # Safety
    /// The position is below the number of buckets plus the capacity.
    #[inline(always)]
    unsafe fn link(&self, position: usize) -> *mut u32 {
        // SAFETY: as the caller promises.
        unsafe { self.index.get().add(position) }
    }

    /// The link that leads to a key's entry, or else the one that ends its chain.
    #[inline(always)]
    fn link_to(&self, key: &Value, is_key: impl Fn(&Value) -> bool) -> *mut u32 {
        // SAFETY: a bucket is within the mask, and each link is the end or the number of an entry.
        unsafe {
            let mut link = self.link(bucket_of(self.heap(), key, self.order.get()));
            while *link != Map::END && !is_key(&(*self.entries.get().add(*link as usize)).key) {
                link = self.link(self.mask.get() as usize + 1 + *link as usize);
            }
            link
        }
    }

    /// The number of a key's entry.
    #[inline(always)]
    pub(crate) fn find(&self, key: &Value) -> Option<usize> {
        let link = match key.as_text() {
            Some(text) => self.link_to(
                key,
                #[inline(always)]
                |other| other.as_text().is_some_and(|other| text.equals_as_key(other)),
            ),
            None => {
                let whole = key.as_whole_float();
                let key = whole.as_ref().unwrap_or(key);
                self.link_to(key, |other| is_identical(other, key))
            }
        };
        // SAFETY: it is a link of the index.
        Some(unsafe { *link }).filter(|&at| at != Map::END).map(|at| at as usize)
    }

    #[inline(always)]
    pub(crate) fn key_at(&self, at: usize) -> Value {
        self.entry(at).map_or(Value::NIL, |entry| entry.key.clone())
    }

    #[inline(always)]
    pub(crate) fn value_at(&self, at: usize) -> Value {
        self.entry(at).map_or(Value::NIL, |entry| entry.value.clone())
    }

    /// Where an entry's value lies, until the map next gains or loses a key.
    #[inline(always)]
    pub(crate) fn value_pointer(&self, at: usize) -> *mut Value {
        self.entries.get().wrapping_add(at).wrapping_byte_add(Map::VALUE_OFFSET).cast()
    }

    #[inline(always)]
    pub(crate) fn set_value_at(&self, at: usize, value: Value) {
        assert!(at < self.places());
        self.first.update(|first| first.min(at as u32));
        // SAFETY: the entry is in use, and a map lends out none of its values.
        drop(unsafe { Value::swap_into(self.value_pointer(at), value) });
    }

    /// Swaps an entry's key for an equal constant, which native code can then recognise by its address.
    pub(crate) fn adopt_key(&self, at: usize, key: &Value) {
        let is_equal = |entry: &Entry| entry.key.as_text().zip(key.as_text()).is_some_and(|(a, b)| a.equals_as_key(b));
        if key.as_text().is_some_and(|text| text.is_constant() && text.hash() != 0)
            && self.entry(at).is_some_and(is_equal)
        {
            // SAFETY: the entry is in use, and a map lends out none of its keys.
            drop(unsafe { Value::swap_into(&raw mut (*self.entries.get().add(at)).key, key.clone()) });
        }
    }

    #[inline(always)]
    pub(crate) fn get(&self, key: &Value) -> Option<Value> {
        self.find(key).map(|at| self.value_at(at))
    }

    #[inline(always)]
    pub(crate) fn contains(&self, key: &Value) -> bool {
        self.find(key).is_some()
    }

    #[inline]
    pub(crate) fn insert(&self, key: &Value, value: Value) -> Result<(), Trap> {
        let Some(at) = self.find(key) else {
            if self.is_full() {
                // A small map grows faster, since rebuilding is most of what it costs.
                let capacity = self.capacity.get() as usize;
                let growth = if (8..1024).contains(&capacity) { 4 } else { 2 };
                self.rebuild((self.len() * growth).max(capacity).max(4), true)?;
            }
            return self.append(key, value);
        };
        self.set_value_at(at, value);
        Ok(())
    }

    #[inline(always)]
    fn is_full(&self) -> bool {
        self.filled.get() == self.capacity.get()
    }

    /// Traps on the two values that can be no key.
    #[inline(always)]
    pub(crate) fn check_key(key: &Value) -> Result<(), Trap> {
        match key.tag() {
            Tag::Nil => Err(Trap::new(TrapKind::Type, "nil cannot be a key")),
            _ if key.as_float().is_some_and(f64::is_nan) => Err(Trap::new(TrapKind::Value, "NaN cannot be a key")),
            _ => Ok(()),
        }
    }

    /// Adds a key that it does not have. No entry changes its number.
    #[inline]
    pub(crate) fn append(&self, key: &Value, value: Value) -> Result<(), Trap> {
        Map::check_key(key)?;
        if self.is_full() {
            self.rebuild((2 * self.places()).max(4), false)?;
        }
        let (key, at) = (key.as_whole_float().unwrap_or_else(|| key.clone()), self.places());
        // SAFETY: there is room for the entry and for its link, and a bucket is within the mask.
        unsafe {
            let bucket = self.link(bucket_of(self.heap(), &key, self.order.get()));
            *self.link(self.mask.get() as usize + 1 + at) = bucket.replace(at as u32);
            self.entries.get().add(at).write(Entry { key, value });
        }
        self.filled.set(at as u32 + 1);
        self.len.update(|len| len + 1);
        Ok(())
    }

    /// Closes the gaps, and gives back what memory it can.
    pub(crate) fn compact(&self) -> Result<(), Trap> {
        // Letting go of keys must work in a heap that is full.
        let (heap, cap) = (self.heap(), self.heap().cap());
        heap.set_cap(None);
        let outcome = self.rebuild((2 * self.len()).clamp(4, (self.capacity.get() as usize).max(4)), true);
        heap.set_cap(Some(cap));
        outcome
    }

    fn index_size(order: u32, capacity: usize) -> usize {
        if capacity == 0 { 0 } else { ((1 << order) + capacity) * size_of::<u32>() }
    }

    /// Makes room for exactly `capacity` entries. On failure nothing changes.
    #[cold]
    fn rebuild(&self, capacity: usize, closes_gaps: bool) -> Result<(), Trap> {
        let (heap, order) = (self.heap(), capacity.next_power_of_two().ilog2() + 1);
        assert!(capacity >= if closes_gaps { self.len() } else { self.places() });
        let size = Map::index_size(order, capacity);
        let index: *mut u32 = heap.allocate_buffer(size)?.as_ptr().cast();
        // SAFETY: the new index has room for that order and capacity, and is freed unless it replaces the old.
        unsafe {
            let built =
                self.fill_index(index, order, closes_gaps).and_then(|()| self.move_entries(capacity, closes_gaps));
            built.inspect_err(|_| heap.free_buffer(index.cast(), size))?;
            let old_size = Map::index_size(self.order.replace(order), self.capacity.replace(capacity as u32) as usize);
            heap.free_buffer(self.index.replace(index).cast(), old_size);
        }
        self.mask.set(((1u64 << order) - 1) as u32);
        Ok(())
    }

    /// # Safety
    /// The index has room for this order, and for a link for each entry that will be kept.
    unsafe fn fill_index(&self, index: *mut u32, order: u32, closes_gaps: bool) -> Result<(), Trap> {
        let (heap, mut at) = (self.heap(), 0);
        // SAFETY: as the caller promises.
        unsafe {
            index.write_bytes(0xff, 1 << order);
            for key in (0..self.places()).filter_map(|old| self.entry(old)).map(|entry| &entry.key) {
                heap.alarm.pace(1).map_err(|_| heap.alarm.trap())?;
                if key.tag() != Tag::Nil {
                    *index.add((1 << order) + at) = index.add(bucket_of(heap, key, order)).replace(at as u32);
                }
                at += usize::from(key.tag() != Tag::Nil || !closes_gaps);
            }
        }
        Ok(())
    }

    /// # Safety
    /// The kept entries fit, and if it succeeds the caller sets the capacity and the index to match.
    unsafe fn move_entries(&self, capacity: usize, closes_gaps: bool) -> Result<(), Trap> {
        let (heap, old) = (self.heap(), self.entries.get());
        let [old_size, size] = [self.capacity.get() as usize, capacity].map(|count| count * size_of::<Entry>());
        // SAFETY: the sizes are those of the buffers, and each count moves with its entry.
        unsafe {
            let (from, to): (*mut Entry, *mut Entry) = match size.cmp(&old_size) {
                std::cmp::Ordering::Less => (old, heap.allocate_buffer(size)?.as_ptr().cast()),
                std::cmp::Ordering::Equal => (old, old),
                std::cmp::Ordering::Greater => {
                    let grown = heap.grow_buffer(old.cast(), old_size, size)?.as_ptr().cast();
                    (grown, grown)
                }
            };
            self.entries.set(to);
            if from != to || (closes_gaps && self.len() < self.places()) {
                let kept = (0..self.places()).filter(|&at| !closes_gaps || (*from.add(at)).key.tag() != Tag::Nil);
                self.filled
                    .set(kept.enumerate().map(|(new, at)| ptr::copy(from.add(at), to.add(new), 1)).count() as u32);
                self.first.set(0);
                self.header.detail.update(|flags| flags & !HAS_CURSOR);
            }
            if from != to {
                heap.free_buffer(from.cast(), old_size);
            }
        }
        Ok(())
    }

    /// Makes a gap of an entry, and gives its key and value.
    pub(crate) fn take_entry(&self, at: usize) -> (Value, Value) {
        let Some(entry) = self.entry(at).filter(|entry| entry.key.tag() != Tag::Nil) else { return Default::default() };
        let link = self.link_to(&entry.key, |other| ptr::eq(other, &entry.key));
        self.len.update(|len| len - 1);
        // SAFETY: the link leads to the entry, which is in use and is not read through `entry` again.
        let Entry { key, value } = unsafe {
            *link = *self.link(self.mask.get() as usize + 1 + at);
            self.entries.get().add(at).replace(Entry { key: Value::NIL, value: Value::NIL })
        };
        (key, value)
    }

    /// Takes the last entry.
    pub(crate) fn pop(&self) -> (Value, Value) {
        while self.places() > 0 && self.key_at(self.places() - 1).tag() == Tag::Nil {
            self.filled.update(|filled| filled - 1);
        }
        self.first.set(0);
        self.take_entry(self.places().wrapping_sub(1))
    }

    /// The key is gone even if this fails, which it does only if the map could not be made smaller.
    pub(crate) fn remove(&self, key: &Value) -> Result<(), Trap> {
        let Some(at) = self.find(key) else { return Ok(()) };
        drop(self.take_entry(at));
        let is_sparse = self.places() > 8 * self.len() + 8;
        if is_sparse && self.header.detail.get() & HAS_CURSOR == 0 { self.compact() } else { Ok(()) }
    }

    /// Keeps each entry where it is until a key is added.
    #[inline(always)]
    pub(crate) fn note_cursor(&self) {
        self.header.detail.update(|flags| flags | HAS_CURSOR);
    }

    /// The first entry at or after `start` that is no gap. With `needs_value`, its value is not nil either.
    #[inline]
    pub(crate) fn next_place(&self, start: usize, needs_value: bool) -> Option<usize> {
        let is_wanted = |entry: &Entry| if needs_value { &entry.value } else { &entry.key }.tag() != Tag::Nil;
        let first = self.first.get() as usize;
        let found = (start.max(first)..self.places()).find(|&at| self.entry(at).is_some_and(is_wanted));
        if start <= first {
            self.first.set(found.unwrap_or(self.places()) as u32);
        }
        found
    }

    /// The first entry at or after a cursor, which starts at 0 and is moved past it.
    #[inline]
    pub(crate) fn next_entry(&self, cursor: &mut usize) -> Option<(Value, Value)> {
        let at =
            (*cursor..self.places()).find(|&at| self.entry(at).is_some_and(|entry| entry.key.tag() != Tag::Nil))?;
        *cursor = at + 1;
        Some((self.key_at(at), self.value_at(at)))
    }

    /// The keys and values, in order.
    pub(crate) fn iter(&self) -> impl Iterator<Item = (Value, Value)> {
        let mut cursor = 0;
        std::iter::from_fn(move || self.next_entry(&mut cursor))
    }

    /// The objects that an entry's key and value are, and whether it has a value at all.
    #[inline(always)]
    pub(super) fn headers_at(&self, at: usize) -> ([Option<NonNull<Header>>; 2], bool) {
        let parts = |entry: &Entry| ([entry.key.header(), entry.value.header()], entry.value.tag() != Tag::Nil);
        self.entry(at).map(parts).unwrap_or_default()
    }

    #[inline(always)]
    pub(super) fn for_each_child(&self, places: Range<usize>, mut visit: impl FnMut(NonNull<Header>)) {
        for child in places.flat_map(|at| self.headers_at(at).0).flatten() {
            visit(child);
        }
    }

    /// Drops the entries from `index` on without releasing them.
    ///
    /// # Safety
    /// No program can reach the map, whose index no longer describes it.
    pub(super) unsafe fn forget_from(&self, index: usize) {
        self.filled.set(index.min(self.places()) as u32);
    }

    /// Keeps a number in place of two that only a living map needs.
    ///
    /// # Safety
    /// The map is dead.
    pub(super) unsafe fn store_link(&self, link: usize) {
        self.len.set(link as u32);
        self.first.set((link as u64 >> 32) as u32);
    }

    pub(super) fn take_link(&self) -> usize {
        (u64::from(self.first.get()) << 32 | u64::from(self.len.get())) as usize
    }

    /// # Safety
    /// The map is dead.
    #[inline(never)]
    pub(super) unsafe fn free_storage(&self, heap: &Heap) {
        let capacity = self.capacity.get() as usize;
        // SAFETY: these are the map's two buffers, with their sizes.
        unsafe {
            heap.free_buffer(self.index.get().cast(), Map::index_size(self.order.get(), capacity));
            heap.free_buffer(self.entries.get().cast(), capacity * size_of::<Entry>());
        }
    }
}
