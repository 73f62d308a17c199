//! Maps that keep insertion order. Deleting leaves a gap, which the next growth closes.

use std::cell::{Cell, RefCell};
use std::mem::ManuallyDrop;
use std::ptr::NonNull;

use hashbrown::HashTable;

use super::{Header, Heap, Text, Value};
use crate::bytecode::Tag;
use crate::runtime::Trap;

/// An entry, and its share of the index at its sparsest.
const BYTES_PER_ENTRY: usize = size_of::<Entry>() + 12;

/// Up to this capacity, looking through the entries beats building an index.
const LARGEST_UNINDEXED: usize = 8;

/// Keys must be ints, bools, chars or strings.
#[repr(C)]
pub(crate) struct Map {
    header: Header,
    table: RefCell<Table>,
    /// Where the last key that was read lay. A write very often follows a read of the same key.
    last_read: Cell<usize>,
}

#[derive(Default)]
struct Table {
    /// The object that owns the table gives up the entries' counts.
    entries: Vec<ManuallyDrop<Entry>>,
    index: HashTable<u32>,
    /// The entries that are not gaps.
    len: usize,
    /// How many entries the heap has been charged for.
    charged: usize,
}

/// A gap has a nil key.
#[derive(Default)]
struct Entry {
    key: Value,
    value: Value,
}

#[inline(always)]
fn hash(heap: &Heap, key: &Value) -> u64 {
    key.as_text().map_or_else(|| heap.hash(key.bits()), Text::hash)
}

#[inline(always)]
fn same_key(a: &Value, b: &Value) -> bool {
    a.as_text().zip(b.as_text()).map_or(a.tag() == b.tag() && a.bits() == b.bits(), |(a, b)| a.equals(b))
}

impl Table {
    #[inline(always)]
    fn find(&self, heap: &Heap, key: &Value) -> Option<usize> {
        if let Some(text) = key.as_text() {
            return self.search(
                #[inline(always)]
                || text.hash(),
                #[inline(always)]
                |other| other.as_text().is_some_and(|other| text.equals(other)),
            );
        }
        let same = |other: &Value| (other.bits() == key.bits()) & (other.tag() == key.tag());
        // Consecutive ints, added in order, are found without hashing.
        let guess: usize = key.bits().wrapping_sub(self.entries.first()?.key.bits()) as usize;
        if self.entries.get(guess).is_some_and(|entry| same(&entry.key)) {
            return Some(guess);
        }
        self.search(|| heap.hash(key.bits()), same)
    }

    #[inline(always)]
    fn search(&self, hash: impl FnOnce() -> u64, same: impl Fn(&Value) -> bool) -> Option<usize> {
        if !self.is_indexed() {
            return self.entries.iter().position(
                #[inline(always)]
                |entry| same(&entry.key),
            );
        }
        let found = self.index.find(
            hash(),
            #[inline(always)]
            |&at| {
                self.entries.get(at as usize).is_some_and(
                    #[inline(always)]
                    |entry| same(&entry.key),
                )
            },
        );
        found.map(|&at| at as usize)
    }

    #[inline(always)]
    fn is_indexed(&self) -> bool {
        self.charged > LARGEST_UNINDEXED
    }

    #[inline]
    fn add_to_index(&mut self, heap: &Heap, at: usize) {
        if self.is_indexed() {
            let rehash = |&at: &u32| hash(heap, &self.entries[at as usize].key);
            self.index.insert_unique(rehash(&(at as u32)), at as u32, rehash);
        }
    }

    /// Closes the gaps, and makes room for exactly `capacity` entries, which have been charged for.
    fn rebuild(&mut self, heap: &Heap, capacity: usize) -> Result<(), Trap> {
        let refused = || Trap::allocation_refused(capacity * BYTES_PER_ENTRY);
        let mut index: HashTable<u32> = HashTable::new();
        if capacity > LARGEST_UNINDEXED {
            index.try_reserve(capacity, |_| 0).map_err(|_| refused())?;
        }
        self.entries.try_reserve_exact(capacity.saturating_sub(self.entries.len())).map_err(|_| refused())?;
        if self.len < self.entries.len() {
            self.entries.retain(|entry| entry.key.tag() != Tag::Nil);
            self.entries.shrink_to(capacity);
        }
        (self.index, self.charged) = (index, capacity);
        (0..self.len).for_each(|at| self.add_to_index(heap, at));
        Ok(())
    }
}

impl Map {
    pub(crate) fn create(heap: &Heap) -> Result<Value, Trap> {
        let cell: NonNull<Header> = heap.allocate(Tag::Map as u8, size_of::<Map>())?;
        // SAFETY: the cell is new and has room for a map.
        unsafe {
            (&raw mut (*cell.cast::<Map>().as_ptr()).table).write(RefCell::default());
            (*cell.cast::<Map>().as_ptr()).last_read = Cell::new(usize::MAX);
            Ok(Value::from_object(Tag::Map, cell))
        }
    }

    #[inline(always)]
    fn heap(&self) -> &Heap {
        Heap::of(&self.header)
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.table.borrow().len
    }

    #[inline(always)]
    pub(crate) fn get(&self, key: &Value) -> Option<Value> {
        let table = self.table.borrow();
        let found: Option<usize> = table.find(self.heap(), key);
        self.last_read.set(found.unwrap_or(usize::MAX));
        found.map(|at| table.entries[at].value.clone())
    }

    #[inline]
    pub(crate) fn insert(&self, key: &Value, value: Value) -> Result<(), Trap> {
        let mut table = self.table.borrow_mut();
        let is_last_read: bool = table.entries.get(self.last_read.get()).is_some_and(|entry| same_key(&entry.key, key));
        if let Some(at) = if is_last_read { Some(self.last_read.get()) } else { table.find(self.heap(), key) } {
            let _replaced: Value = std::mem::replace(&mut table.entries[at].value, value);
            drop(table);
            return Ok(());
        }
        drop(table);
        self.append(Entry { key: key.clone(), value })
    }

    #[inline(never)]
    fn append(&self, entry: Entry) -> Result<(), Trap> {
        let (filled, charged): (usize, usize) = (self.table.borrow().entries.len(), self.table.borrow().charged);
        if filled == charged {
            // A small map grows faster, since rebuilding is most of what it costs.
            let capacity: usize = (self.len() * if (8..1024).contains(&charged) { 4 } else { 2 }).max(charged).max(4);
            // Charging may collect, which reads the table, so it must not be borrowed yet.
            self.heap().charge((capacity - charged) * BYTES_PER_ENTRY)?;
            let mut table = self.table.borrow_mut();
            let refund = |_: &Trap| self.heap().refund((capacity - charged) * BYTES_PER_ENTRY);
            table.rebuild(self.heap(), capacity).inspect_err(refund)?;
        }
        let mut table = self.table.borrow_mut();
        let at: usize = table.entries.len();
        table.entries.push(ManuallyDrop::new(entry));
        table.len += 1;
        table.add_to_index(self.heap(), at);
        Ok(())
    }

    pub(crate) fn remove(&self, key: &Value) {
        let mut table = self.table.borrow_mut();
        let Some(at) = table.find(self.heap(), key) else { return };
        if let Ok(found) = table.index.find_entry(hash(self.heap(), key), |&other| other as usize == at) {
            found.remove();
        }
        let _removed: Entry = std::mem::take(&mut *table.entries[at]);
        // Walking a map must cost no more than a few times its length, which is what fuel pays for.
        table.len -= 1;
        let (len, charged): (usize, usize) = (table.len, table.charged);
        if table.entries.len() > 8 * len + 8 && table.rebuild(self.heap(), 2 * len).is_ok() {
            self.heap().refund((charged - 2 * len) * BYTES_PER_ENTRY);
        }
        drop(table);
    }

    /// The first entry at or after a cursor, which starts at 0 and is moved past it.
    pub(crate) fn next_entry(&self, cursor: &mut usize) -> Option<(Value, Value)> {
        let table = self.table.borrow();
        let gaps: usize = table.entries.get(*cursor..)?.iter().position(|entry| entry.key.tag() != Tag::Nil)?;
        *cursor += gaps + 1;
        let entry: &Entry = &table.entries[*cursor - 1];
        Some((entry.key.clone(), entry.value.clone()))
    }

    /// The keys and values, in order.
    pub(crate) fn iter(&self) -> impl Iterator<Item = (Value, Value)> {
        let mut cursor: usize = 0;
        std::iter::from_fn(move || self.next_entry(&mut cursor))
    }

    pub(super) fn for_each_child(&self, mut visit: impl FnMut(NonNull<Header>)) {
        for entry in &self.table.borrow().entries {
            entry.key.header().into_iter().chain(entry.value.header()).for_each(&mut visit);
        }
    }

    /// # Safety
    /// The map is dead.
    #[inline(never)]
    pub(super) unsafe fn free_storage(map: NonNull<Map>, heap: &Heap) {
        // SAFETY: the table is not used again.
        let table: Table = unsafe { (&raw const (*map.as_ptr()).table).read() }.into_inner();
        heap.refund(table.charged * BYTES_PER_ENTRY);
    }
}
