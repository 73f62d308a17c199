//! Finds where a key lies among a map's entries.
//!
//! Ints that lie close together, such as ids or the arguments of a memoised function, are looked up
//! in a window that has a place for each. That needs no hash, and keeps neighbours near each other
//! in memory. All other keys are hashed.

use hashbrown::HashTable;

use super::{Heap, Text, Value};

/// The window is this many times as wide as the map's capacity.
const SPREAD: usize = 2;
const ABSENT: u32 = u32::MAX;

#[derive(Default)]
pub(super) struct Index {
    /// The place of each int from `lowest` up.
    window: Vec<u32>,
    lowest: i64,
    hashed: HashTable<u32>,
}

#[inline(always)]
fn hash(heap: &Heap, key: &Value) -> u64 {
    key.as_text().map_or_else(|| heap.hash(key.bits()), Text::hash)
}

impl Index {
    /// The most that it takes for each entry of a map's capacity.
    pub(super) const BYTES_PER_ENTRY: usize = 12 + SPREAD * size_of::<u32>();

    /// An empty index with room for `capacity` keys, laid out to suit `keys`. None if memory is refused.
    pub(super) fn suiting<'a>(keys: impl Iterator<Item = &'a Value> + Clone, capacity: usize) -> Option<Index> {
        let (mut index, width): (Index, usize) = (Index::default(), SPREAD * capacity);
        let ints = keys.clone().filter_map(Value::as_int);
        let inside = |lowest: i64| ints.clone().filter(|int| (int.wrapping_sub(lowest) as u64) < width as u64).count();
        if let Some(least) = ints.clone().min() {
            let count: usize = keys.count();
            if let Some(lowest) = [0, least].into_iter().find(|&lowest| 4 * inside(lowest) >= count) {
                index.window.try_reserve_exact(width).ok()?;
                index.window.resize(width, ABSENT);
                index.lowest = lowest;
            }
        }
        index.hashed.try_reserve(capacity, |_| 0).ok()?;
        Some(index)
    }

    #[inline(always)]
    fn offset(&self, key: &Value) -> Option<usize> {
        key.as_int().map(|int| int.wrapping_sub(self.lowest) as usize).filter(|&offset| offset < self.window.len())
    }

    /// `is_at` says whether the key is the one at a place.
    #[inline(always)]
    pub(super) fn find(&self, heap: &Heap, key: &Value, is_at: impl Fn(usize) -> bool) -> Option<usize> {
        let found: Option<&u32> = match self.offset(key) {
            Some(offset) => Some(&self.window[offset]).filter(|&&at| at != ABSENT),
            None => self.hashed.find(
                hash(heap, key),
                #[inline(always)]
                |&at| is_at(at as usize),
            ),
        };
        found.map(|&at| at as usize)
    }

    /// Adds a new key at a new place, which must be below the capacity.
    #[inline(always)]
    pub(super) fn add(&mut self, heap: &Heap, key: &Value, at: usize) {
        let rehash = |_: &u32| unreachable!("the table was made with room for every place");
        match self.offset(key) {
            Some(offset) => self.window[offset] = at as u32,
            None => drop(self.hashed.insert_unique(hash(heap, key), at as u32, rehash)),
        }
    }

    pub(super) fn remove(&mut self, heap: &Heap, key: &Value, at: usize) {
        if let Some(offset) = self.offset(key) {
            self.window[offset] = ABSENT;
        } else if let Ok(found) = self.hashed.find_entry(hash(heap, key), |&other| other as usize == at) {
            found.remove();
        }
    }
}
