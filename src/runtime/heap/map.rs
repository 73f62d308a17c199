//! Maps that keep insertion order. Deleting leaves a gap, which the next growth closes.

use std::cell::{Cell, RefCell};
use std::mem::ManuallyDrop;
use std::ops::Range;
use std::ptr::NonNull;

use super::map_index::Index;
use super::{Header, Heap, Value};
use crate::bytecode::Tag;
use crate::runtime::Trap;

const BYTES_PER_ENTRY: usize = size_of::<Entry>() + Index::BYTES_PER_ENTRY;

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
    index: Index,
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

impl Entry {
    #[inline(always)]
    fn is_gap(&self) -> bool {
        self.key.tag() == Tag::Nil
    }
}

#[inline(always)]
fn is_identical(a: &Value, b: &Value) -> bool {
    (a.bits() == b.bits()) & (a.tag() == b.tag())
}

#[inline(always)]
fn same_key(a: &Value, b: &Value) -> bool {
    is_identical(a, b) || a.as_text().zip(b.as_text()).is_some_and(|(a, b)| a.equals_as_key(b))
}

impl Table {
    #[inline(always)]
    fn find(&self, heap: &Heap, key: &Value) -> Option<usize> {
        let Some(text) = key.as_text() else {
            return self.search(heap, key, |other| is_identical(other, key));
        };
        let guess: usize = text.place.get() as usize;
        if self.entries.get(guess).is_some_and(|entry| same_key(&entry.key, key)) {
            return Some(guess);
        }
        let found: Option<usize> = self.search(
            heap,
            key,
            #[inline(always)]
            |other| other.as_text().is_some_and(|other| text.equals_as_key(other)),
        );
        found.inspect(|&at| text.place.set(at as u32))
    }

    #[inline(always)]
    fn search(&self, heap: &Heap, key: &Value, same: impl Fn(&Value) -> bool) -> Option<usize> {
        if !self.is_indexed() {
            return self.entries.iter().position(
                #[inline(always)]
                |entry| same(&entry.key),
            );
        }
        self.index.find(
            heap,
            key,
            #[inline(always)]
            |at| {
                self.entries.get(at).is_some_and(
                    #[inline(always)]
                    |entry| same(&entry.key),
                )
            },
        )
    }

    #[inline(always)]
    fn is_indexed(&self) -> bool {
        self.charged > LARGEST_UNINDEXED
    }

    /// Closes the gaps, and makes room for exactly `capacity` entries. On failure nothing changes.
    fn rebuild(&mut self, heap: &Heap, capacity: usize) -> Result<(), Trap> {
        let refused = || Trap::allocation_refused(capacity * BYTES_PER_ENTRY);
        let mut index = Index::default();
        if capacity > LARGEST_UNINDEXED {
            let keys = self.entries.iter().filter(|entry| !entry.is_gap()).map(|entry| &entry.key);
            index = Index::suiting(keys.clone(), capacity).ok_or_else(refused)?;
            for (at, key) in keys.enumerate() {
                heap.alarm.pace(1).map_err(|_| heap.alarm.trap())?;
                index.add(heap, key, at);
            }
        }
        if capacity < self.entries.capacity() {
            // A vector that shrinks in place aborts the process if the system refuses.
            let mut smaller = Vec::new();
            smaller.try_reserve_exact(capacity).map_err(|_| refused())?;
            smaller.extend(self.entries.drain(..).filter(|entry| !entry.is_gap()));
            self.entries = smaller;
        } else {
            self.entries.try_reserve_exact(capacity - self.entries.len()).map_err(|_| refused())?;
            if self.len < self.entries.len() {
                self.entries.retain(|entry| !entry.is_gap());
            }
        }
        (self.index, self.charged) = (index, capacity);
        Ok(())
    }
}

impl Map {
    pub(crate) fn create(heap: &Heap) -> Result<Value, Trap> {
        // SAFETY: the cell is new, has room for a map, and is filled at once.
        unsafe {
            let cell = heap.allocate(Tag::Map as u8, size_of::<Map>())?;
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
    fn find_to_read(&self, table: &Table, key: &Value) -> Option<usize> {
        let found: Option<usize> = table.find(self.heap(), key);
        self.last_read.set(found.unwrap_or(usize::MAX));
        found
    }

    #[inline(always)]
    pub(crate) fn get(&self, key: &Value) -> Option<Value> {
        let table = self.table.borrow();
        self.find_to_read(&table, key).map(|at| table.entries[at].value.clone())
    }

    #[inline(always)]
    pub(crate) fn contains(&self, key: &Value) -> bool {
        self.find_to_read(&self.table.borrow(), key).is_some()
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
        entry.key.as_text().into_iter().for_each(|text| text.place.set(at as u32));
        if table.is_indexed() {
            table.index.add(self.heap(), &entry.key, at);
        }
        table.entries.push(ManuallyDrop::new(entry));
        table.len += 1;
        Ok(())
    }

    /// The key is gone even if this fails, which it does only if the map could not be made smaller.
    pub(crate) fn remove(&self, key: &Value) -> Result<(), Trap> {
        // Declared first, so that it is dropped once the table is no longer borrowed.
        let _removed: Entry;
        let mut table = self.table.borrow_mut();
        let Some(at) = table.find(self.heap(), key) else { return Ok(()) };
        table.index.remove(self.heap(), key, at);
        _removed = std::mem::take(&mut *table.entries[at]);
        table.len -= 1;
        let (len, charged): (usize, usize) = (table.len, table.charged);
        // Walking a map must cost no more than a few times its length, which is what fuel pays for.
        if table.entries.len() > 8 * len + 8 {
            table.rebuild(self.heap(), 2 * len)?;
            self.heap().refund((charged - 2 * len) * BYTES_PER_ENTRY);
        }
        Ok(())
    }

    /// The first entry at or after a cursor, which starts at 0 and is moved past it.
    #[inline]
    pub(crate) fn next_entry(&self, cursor: &mut usize) -> Option<(Value, Value)> {
        let table = self.table.borrow();
        let gaps: usize = table.entries.get(*cursor..)?.iter().position(|entry| !entry.is_gap())?;
        *cursor += gaps + 1;
        let entry: &Entry = &table.entries[*cursor - 1];
        Some((entry.key.clone(), entry.value.clone()))
    }

    /// The keys and values, in order.
    pub(crate) fn iter(&self) -> impl Iterator<Item = (Value, Value)> {
        let mut cursor: usize = 0;
        std::iter::from_fn(move || self.next_entry(&mut cursor))
    }

    /// How many entries it has, gaps included.
    pub(super) fn slot_count(&self) -> usize {
        self.table.borrow().entries.len()
    }

    pub(super) fn for_each_child(&self, slots: Range<usize>, mut visit: impl FnMut(NonNull<Header>)) {
        for entry in &self.table.borrow().entries[slots] {
            for child in [entry.key.header(), entry.value.header()].into_iter().flatten() {
                visit(child);
            }
        }
    }

    /// Drops the entries from `index` on without releasing them. The map is then fit only to be freed.
    pub(super) fn forget_from(&self, index: usize) {
        self.table.borrow_mut().entries.truncate(index);
    }

    /// Keeps a number in a dead map, in place of what is only a guess.
    pub(super) fn store_link(&self, link: usize) {
        self.last_read.set(link);
    }

    pub(super) fn take_link(&self) -> usize {
        self.last_read.get()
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
