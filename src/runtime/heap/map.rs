//! Maps that keep insertion order. Deleting leaves a gap, which the next growth closes.

use std::cell::RefCell;
use std::mem::ManuallyDrop;
use std::ptr::NonNull;

use hashbrown::HashTable;

use super::{Header, Heap, Text, Value};
use crate::bytecode::Tag;
use crate::runtime::Trap;

/// An entry, and its share of the index at its sparsest.
const BYTES_PER_ENTRY: usize = size_of::<Entry>() + 12;

/// Keys must be ints, bools, chars or strings.
#[repr(C)]
pub(crate) struct Map {
    header: Header,
    table: RefCell<Table>,
}

#[derive(Default)]
struct Table {
    /// The object that owns the table gives up the entries' counts.
    entries: Vec<ManuallyDrop<Entry>>,
    index: HashTable<u32>,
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

impl Table {
    #[inline(always)]
    fn find(&self, heap: &Heap, key: &Value) -> Option<usize> {
        if let Some(text) = key.as_text() {
            return self.probe(text.hash(), |other| other.as_text().is_some_and(|other| text.equals(other)));
        }
        let same = |other: &Value| other.bits() == key.bits() && other.tag() == key.tag();
        // Consecutive ints, added in order, are found without hashing.
        let guess: usize = key.bits().wrapping_sub(self.entries.first()?.key.bits()) as usize;
        if self.entries.get(guess).is_some_and(|entry| same(&entry.key)) {
            return Some(guess);
        }
        self.probe(heap.hash(key.bits()), same)
    }

    #[inline(always)]
    fn probe(&self, hash: u64, same: impl Fn(&Value) -> bool) -> Option<usize> {
        self.index.find(hash, |&at| same(&self.entries[at as usize].key)).map(|&at| at as usize)
    }

    fn add_to_index(&mut self, heap: &Heap, at: usize) {
        let rehash = |&at: &u32| hash(heap, &self.entries[at as usize].key);
        self.index.insert_unique(rehash(&(at as u32)), at as u32, rehash);
    }

    /// Closes the gaps, and makes room for `capacity` entries.
    fn rebuild(&mut self, heap: &Heap, capacity: usize) -> Result<(), Trap> {
        let refused = || Trap::allocation_refused(capacity * BYTES_PER_ENTRY);
        let mut index: HashTable<u32> = HashTable::new();
        index.try_reserve(capacity, |_| 0).map_err(|_| refused())?;
        self.entries.try_reserve_exact(capacity - self.entries.len()).map_err(|_| refused())?;
        self.entries.retain(|entry| entry.key.tag() != Tag::Nil);
        self.index = index;
        (0..self.entries.len()).for_each(|at| self.add_to_index(heap, at));
        Ok(())
    }
}

impl Map {
    pub(crate) fn create(heap: &Heap) -> Result<Value, Trap> {
        let cell: NonNull<Header> = heap.allocate(Tag::Map as u8, size_of::<Map>())?;
        // SAFETY: the cell is new and has room for a map.
        unsafe {
            (&raw mut (*cell.cast::<Map>().as_ptr()).table).write(RefCell::default());
            Ok(Value::from_object(Tag::Map, cell))
        }
    }

    #[inline(always)]
    fn heap(&self) -> &Heap {
        Heap::of(&self.header)
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.table.borrow().index.len()
    }

    #[inline]
    pub(crate) fn get(&self, key: &Value) -> Option<Value> {
        let table = self.table.borrow();
        table.find(self.heap(), key).map(|at| table.entries[at].value.clone())
    }

    #[inline]
    pub(crate) fn insert(&self, key: &Value, value: Value) -> Result<(), Trap> {
        let mut table = self.table.borrow_mut();
        if let Some(at) = table.find(self.heap(), key) {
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
            let capacity: usize = (2 * self.len()).max(charged).max(4);
            // Charging may collect, which reads the table, so it must not be borrowed yet.
            self.heap().charge((capacity - charged) * BYTES_PER_ENTRY)?;
            let mut table = self.table.borrow_mut();
            let refund = |_: &Trap| self.heap().refund((capacity - charged) * BYTES_PER_ENTRY);
            table.rebuild(self.heap(), capacity).inspect_err(refund)?;
            table.charged = capacity;
        }
        let mut table = self.table.borrow_mut();
        let at: usize = table.entries.len();
        table.entries.push(ManuallyDrop::new(entry));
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
        let len: usize = table.index.len();
        if table.entries.len() > 4 * len + 8 {
            table.entries.retain(|entry| entry.key.tag() != Tag::Nil);
            table.entries.shrink_to(2 * len);
            table.index = HashTable::with_capacity(2 * len);
            (0..len).for_each(|at| table.add_to_index(self.heap(), at));
            self.heap().refund((table.charged - 2 * len) * BYTES_PER_ENTRY);
            table.charged = 2 * len;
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
