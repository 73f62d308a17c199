//! Shapes: the ordered field names that structs share. They mean the same in every instance of
//! a module, so shared native code can test for them.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use super::Record;

const PAGE: usize = 64;
const PAGES: usize = 256;
// Shapes outlive instances and count against no memory cap, so those that a run can add are few
// and small. Past these limits a struct keeps its fields in a map of its own.
const MOST_GROWN_SHAPES: usize = 2048;
const MOST_GROWN_FIELDS: usize = 48;
const LONGEST_GROWN_NAME: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct ShapeId(pub(crate) u32);

impl ShapeId {
    /// The first slot of a struct with this shape is a map from names to values.
    pub(crate) const DICTIONARY: ShapeId = ShapeId((PAGE * PAGES) as u32);
    pub(crate) const EMPTY: ShapeId = ShapeId(0);
}

pub(crate) type Names = Arc<[Arc<[u8]>]>;

/// Only ever grows, so reading takes no lock.
pub(crate) struct Shapes {
    pages: [OnceLock<Box<[OnceLock<Names>; PAGE]>>; PAGES],
    known: Mutex<Known>,
}

#[derive(Default)]
struct Known {
    ids: HashMap<Names, ShapeId, foldhash::fast::RandomState>,
    grown: usize,
}

impl Shapes {
    pub(super) fn new() -> Shapes {
        let shapes: Shapes = Shapes { pages: [const { OnceLock::new() }; PAGES], known: Mutex::default() };
        shapes.of_layout(Arc::new([]));
        shapes
    }

    /// The names of a shape's slots; none for the dictionary shape.
    #[inline]
    pub(crate) fn names(&self, shape: ShapeId) -> &[Arc<[u8]>] {
        let page = self.pages.get(shape.0 as usize / PAGE).and_then(OnceLock::get);
        page.and_then(|page| page[shape.0 as usize % PAGE].get()).map_or(&[], |names| names)
    }

    pub(crate) fn slot(&self, shape: ShapeId, name: &[u8]) -> Option<usize> {
        // Most names differ in their length or their last byte, which saves a call to compare them.
        self.names(shape).iter().position(|field| field.last() == name.last() && **field == *name)
    }

    /// The shape with these distinct names, for a layout in a module.
    pub(super) fn of_layout(&self, names: Names) -> ShapeId {
        if names.len() > Record::MOST_SLOTS { ShapeId::DICTIONARY } else { self.intern(names, false) }
    }

    /// The shape that has one more field, which must be new.
    pub(crate) fn with_field(&self, shape: ShapeId, name: &[u8]) -> ShapeId {
        let names: &[Arc<[u8]>] = self.names(shape);
        if names.len() >= MOST_GROWN_FIELDS || name.len() > LONGEST_GROWN_NAME {
            return ShapeId::DICTIONARY;
        }
        self.intern(names.iter().cloned().chain([name.into()]).collect(), true)
    }

    fn intern(&self, names: Names, grown: bool) -> ShapeId {
        let mut known = self.known.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(&id) = known.ids.get(&names) {
            return id;
        }
        let index: usize = known.ids.len();
        if index == PAGE * PAGES || (grown && known.grown == MOST_GROWN_SHAPES) {
            return ShapeId::DICTIONARY;
        }
        known.grown += usize::from(grown);
        let page = self.pages[index / PAGE].get_or_init(|| Box::new([const { OnceLock::new() }; PAGE]));
        page[index % PAGE].get_or_init(|| names.clone());
        known.ids.insert(names, ShapeId(index as u32));
        ShapeId(index as u32)
    }
}
