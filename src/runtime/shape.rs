//! Shapes: the ordered field names that structs share. They mean the same in every instance of
//! a module, so shared native code can test for them.
//!
//! The table only ever grows, so nothing but adding a shape takes a lock. The
//! [budget](super::shape_budget) decides who may add one.

use std::hash::BuildHasher;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use hashbrown::HashTable;

use super::Record;
use super::fallible::try_collect;

const PAGE: usize = 128;
const PAGES: usize = 384;
/// A struct that grows past this keeps its fields in a map of its own.
pub(super) const MOST_GROWN_FIELDS: usize = 64;
/// So does one with a longer name. A shape's names are copied and compared, and no fuel pays for that.
pub(super) const LONGEST_NAME: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[repr(transparent)]
pub(crate) struct ShapeId(pub(crate) u32);

impl ShapeId {
    /// The first slot of a struct with this shape is a map from names to values.
    pub(crate) const DICTIONARY: ShapeId = ShapeId((PAGE * PAGES) as u32);
    pub(crate) const EMPTY: ShapeId = ShapeId(0);
}

pub(super) type Name = Arc<[u8]>;

/// The id of a shape, or 0 for none: the empty shape is no other's child.
type Link = AtomicU32;

/// A shape's children are those with one more field. They form a binary tree, which is searched by
/// the bits of the hash of that field's name.
#[derive(Default)]
struct Shape {
    names: Vec<Name>,
    first_child: Link,
    siblings: [Link; 2],
}

pub(crate) struct Shapes {
    pages: [OnceLock<Vec<OnceLock<Shape>>>; PAGES],
    /// Finds a shape by all its names, so that a layout and a struct that grew alike have one shape.
    by_names: Mutex<HashTable<ShapeId>>,
    hasher: foldhash::fast::RandomState,
}

impl Shapes {
    pub(super) fn new() -> Shapes {
        let pages = [const { OnceLock::new() }; PAGES];
        let shapes = Shapes { pages, by_names: Mutex::default(), hasher: Default::default() };
        assert_eq!(shapes.of_layout(Vec::new(), || true), ShapeId::EMPTY, "the system refused a module's first shape");
        shapes
    }

    #[inline]
    fn get(&self, shape: ShapeId) -> Option<&Shape> {
        self.pages.get(shape.0 as usize / PAGE)?.get()?[shape.0 as usize % PAGE].get()
    }

    /// The names of a shape's slots; none for the dictionary shape.
    #[inline]
    pub(crate) fn names(&self, shape: ShapeId) -> &[Name] {
        self.get(shape).map_or(&[], |shape| &shape.names)
    }

    pub(crate) fn slot(&self, shape: ShapeId, name: &[u8]) -> Option<usize> {
        // Most names differ in their length or their last byte, which saves a call to compare them.
        self.names(shape).iter().position(|field| field.last() == name.last() && **field == *name)
    }

    /// The shape with these distinct names, for a layout in a module. A new one is added only if `permit` says so.
    pub(crate) fn of_layout(&self, names: Vec<Name>, permit: impl FnOnce() -> bool) -> ShapeId {
        let fits = names.len() <= Record::MOST_SLOTS && names.iter().all(|name| name.len() <= LONGEST_NAME);
        fits.then(|| self.intern(&mut self.lock(), names, permit)).flatten().unwrap_or(ShapeId::DICTIONARY)
    }

    /// The shape that has one more field, if any struct has grown into it; otherwise the dictionary shape.
    pub(crate) fn with_field(&self, shape: ShapeId, name: &[u8]) -> ShapeId {
        let child = self.growable(shape, name).and_then(|parent| self.child(parent, name).ok());
        child.unwrap_or(ShapeId::DICTIONARY)
    }

    /// As [`with_field`](Self::with_field), for a field that must be new. If there is no such shape
    /// yet, it is added provided that `permit` gives the name to keep.
    pub(super) fn grow(&self, shape: ShapeId, name: &[u8], permit: impl FnOnce() -> Option<Name>) -> ShapeId {
        let child = self
            .growable(shape, name)
            .and_then(|parent| self.child(parent, name).ok().or_else(|| self.add_child(parent, permit()?)));
        child.unwrap_or(ShapeId::DICTIONARY)
    }

    fn growable(&self, shape: ShapeId, name: &[u8]) -> Option<&Shape> {
        self.get(shape).filter(|shape| shape.names.len() < MOST_GROWN_FIELDS && name.len() <= LONGEST_NAME)
    }

    /// The child whose last field has this name, or else the link that would lead to it.
    fn child<'a>(&'a self, parent: &'a Shape, name: &[u8]) -> Result<ShapeId, &'a Link> {
        let (mut link, mut path) = (&parent.first_child, None);
        loop {
            let id = ShapeId(link.load(Ordering::Acquire));
            let Some(child) = self.get(id).filter(|_| id != ShapeId::EMPTY) else { return Err(link) };
            if child.names.last().is_some_and(|last| **last == *name) {
                return Ok(id);
            }
            let bits = path.unwrap_or_else(|| self.hasher.hash_one(name));
            (link, path) = (&child.siblings[bits as usize & 1], Some(bits.rotate_right(1)));
        }
    }

    #[cold]
    fn add_child(&self, parent: &Shape, name: Name) -> Option<ShapeId> {
        let mut by_names = self.lock();
        // Another thread may have added it while this one waited.
        self.child(parent, &name).map(Some).unwrap_or_else(|link| {
            let names = (0..parent.names.len() + 1).map(|at| parent.names.get(at).unwrap_or(&name).clone());
            let id = self.intern(&mut by_names, try_collect(names).ok()?, || true)?;
            link.store(id.0, Ordering::Release);
            Some(id)
        })
    }

    pub(super) fn lock(&self) -> MutexGuard<'_, HashTable<ShapeId>> {
        self.by_names.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Fails if the table is full, or the system refuses memory.
    fn intern(
        &self,
        by_names: &mut HashTable<ShapeId>,
        names: Vec<Name>,
        permit: impl FnOnce() -> bool,
    ) -> Option<ShapeId> {
        let hash = self.hasher.hash_one(&names[..]);
        if let Some(&id) = by_names.find(hash, |&id| self.names(id) == names) {
            return Some(id);
        }
        permit().then_some(())?;
        let (index, rehash) = (by_names.len(), |&id: &ShapeId| self.hasher.hash_one(self.names(id)));
        by_names.try_reserve(1, rehash).ok()?;
        let page = self.pages.get(index / PAGE)?;
        if page.get().is_none() {
            page.set(try_collect((0..PAGE).map(|_| OnceLock::new())).ok()?).ok()?;
        }
        page.get()?[index % PAGE].set(Shape { names, ..Shape::default() }).ok()?;
        Some(*by_names.insert_unique(hash, ShapeId(index as u32), rehash).get())
    }
}
