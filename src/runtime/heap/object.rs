//! The storage of an object: a dense part, slots that a shape names, a map for all other keys, and a link.
//!
//! It starts as an array does, so that all code for arrays serves its dense part. Which key goes
//! where is the business of [`ops::objects`](crate::runtime::ops).

use std::cell::Cell;
use std::ops::Range;
use std::ptr::{self, NonNull};

use super::allocator::LARGEST_CELL;
use super::{Array, Header, Heap, Map, Value};
use crate::bytecode::Tag;
use crate::runtime::{ShapeId, Trap};

#[repr(C)]
pub(crate) struct Object {
    dense: Array,
    /// The shape, with [`Object::HASHED`] if there is a map.
    id: Cell<u32>,
    len: Cell<u16>,
    capacity: Cell<u8>,
    flags: Cell<u8>,
    /// The link, and then the shape's slots. They lie just past the object while they fit in its cell.
    slots: Cell<*mut Value>,
    /// A counted map, or else [`Map::none`].
    table: Cell<*const Map>,
}

impl Object {
    pub(crate) const HASHED: u32 = 1 << 30;
    /// The slot of the link. Those of the shape follow it.
    pub(crate) const LINK: usize = 0;
    pub(crate) const MOST_INLINE: usize = (LARGEST_CELL - size_of::<Object>()) / size_of::<Value>();
    pub(crate) const ID_OFFSET: usize = std::mem::offset_of!(Object, id);
    pub(crate) const LEN_OFFSET: usize = std::mem::offset_of!(Object, len);
    pub(crate) const CAPACITY_OFFSET: usize = std::mem::offset_of!(Object, capacity);
    pub(crate) const FLAGS_OFFSET: usize = std::mem::offset_of!(Object, flags);
    pub(crate) const SLOTS_OFFSET: usize = std::mem::offset_of!(Object, slots);
    pub(crate) const TABLE_OFFSET: usize = std::mem::offset_of!(Object, table);

    /// Its map has had a key that the dense part could have.
    pub(crate) const SPARSE: u8 = 1;
    /// Its dense part has had a key removed that was not the last.
    pub(crate) const HOLEY: u8 = 2;
    /// The objects that link to it hold their keys weakly, and their values.
    pub(crate) const WEAK_KEYS: u8 = 4;
    pub(crate) const WEAK_VALUES: u8 = 8;

    /// How many slots a new object has that starts with `len` of them, and with no elements.
    #[inline(always)]
    pub(crate) const fn capacity_for(len: usize) -> usize {
        // One that has only its link is about to be given fields.
        if len == 1 { 5 } else { len }
    }

    /// The slots are a link, which is an object or nil, and a value for each of the shape's names.
    #[inline(always)]
    pub(crate) fn create(
        heap: &Heap,
        shape: ShapeId,
        slots: impl Iterator<Item = Value>,
        capacity: usize,
    ) -> Result<Value, Trap> {
        assert!((1..=usize::from(u8::MAX)).contains(&capacity));
        let inline = if capacity <= Object::MOST_INLINE { capacity } else { 0 };
        // SAFETY: the cell is new and whole before anything else is allocated, and only `capacity` slots are written.
        unsafe {
            let cell = heap.allocate(Tag::Object as u8, size_of::<Object>() + inline * size_of::<Value>())?;
            let raw: *mut Object = cell.as_ptr().cast();
            Array::make_empty(&raw mut (*raw).dense);
            ((*raw).id, (*raw).len, (*raw).flags) = (Cell::new(shape.0), Cell::new(0), Cell::new(0));
            ((*raw).capacity, (*raw).slots) = (Cell::new(inline as u8), Cell::new(raw.add(1).cast()));
            (*raw).table = Cell::new(Map::none());
            let (object, value) = (&*raw, Value::from_object(Tag::Object, cell));
            if inline < capacity {
                object.grow_to(capacity)?;
            }
            for (index, slot) in slots.take(capacity).enumerate() {
                object.slots.get().add(index).write(slot);
                object.len.set(index as u16 + 1);
            }
            assert!(object.len() > Object::LINK);
            Ok(value)
        }
    }

    fn grow_to(&self, capacity: usize) -> Result<(), Trap> {
        let heap = Heap::of(self.dense.header());
        let slots: *mut Value = heap.allocate_buffer(capacity * size_of::<Value>())?.as_ptr().cast();
        // SAFETY: the values move to a larger buffer, and the old one is not used again.
        unsafe {
            ptr::copy_nonoverlapping(self.slots.get(), slots, self.len());
            self.free_slots(heap);
        }
        self.slots.set(slots);
        self.capacity.set(capacity as u8);
        Ok(())
    }

    /// The values of the keys from 1 up.
    #[inline(always)]
    pub(crate) fn dense(&self) -> &Array {
        &self.dense
    }

    pub(crate) fn remove_dense(&self, index: usize) {
        if index + 1 < self.dense.len() {
            self.set_flags(Object::HOLEY, true);
            return drop(self.dense.replace(index, Value::NIL));
        }
        self.dense.pop();
        self.drop_absent_end();
    }

    /// Shortens the dense part until its last key is present.
    pub(crate) fn drop_absent_end(&self) {
        while self.dense.tag_at(self.dense.len().wrapping_sub(1)) == Some(Tag::Nil) {
            self.dense.pop();
        }
    }

    /// What inline caches and guards test.
    #[inline(always)]
    pub(crate) fn id(&self) -> u32 {
        self.id.get()
    }

    #[inline(always)]
    pub(crate) fn shape(&self) -> ShapeId {
        ShapeId(self.id() & !Object::HASHED)
    }

    /// The number of slots, the link's included.
    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        self.len.get().into()
    }

    #[inline(always)]
    pub(crate) fn has_any(&self, flags: u8) -> bool {
        self.flags.get() & flags != 0
    }

    #[inline(always)]
    pub(crate) fn set_flags(&self, flags: u8, are_set: bool) {
        self.flags.update(|old| if are_set { old | flags } else { old & !flags });
    }

    /// Where a slot lies, until the object next gains a key. Only an index below the length gives a pointer that may be used.
    #[inline(always)]
    pub(crate) fn slot_pointer(&self, index: usize) -> *mut Value {
        self.slots.get().wrapping_add(index)
    }

    /// Nil if there is no such slot.
    #[inline(always)]
    pub(crate) fn slot(&self, index: usize) -> Value {
        // SAFETY: the first `len` slots are values.
        if index < self.len() { unsafe { (*self.slot_pointer(index)).clone() } } else { Value::NIL }
    }

    #[inline(always)]
    pub(crate) fn is_filled(&self, index: usize) -> bool {
        // SAFETY: the first `len` slots are values.
        index < self.len() && unsafe { (*self.slot_pointer(index)).tag() } != Tag::Nil
    }

    /// Replaces a slot and gives the old value, or gives the new one back if there is no such slot.
    #[inline(always)]
    pub(crate) fn replace_slot(&self, index: usize, value: Value) -> Value {
        // SAFETY: the first `len` slots are values, and an object lends out none of them.
        if index < self.len() { unsafe { Value::swap_into(self.slot_pointer(index), value) } } else { value }
    }

    /// Makes sure that one more slot fits.
    #[inline]
    pub(crate) fn make_room(&self) -> Result<(), Trap> {
        assert!(self.len() < usize::from(u8::MAX));
        let is_full = self.len() == usize::from(self.capacity.get());
        if is_full { self.grow_to((2 * self.len() - 1).clamp(5, u8::MAX.into())) } else { Ok(()) }
    }

    /// Adds a slot to an object that has no map, and takes the shape that names it.
    #[inline]
    pub(crate) fn push_slot(&self, value: Value, shape: ShapeId) -> Result<(), Trap> {
        assert!(self.id() & Object::HASHED == 0);
        self.make_room()?;
        // SAFETY: there is room, and nothing is at the end yet.
        unsafe { self.slot_pointer(self.len()).write(value) };
        self.len.update(|len| len + 1);
        self.id.set(shape.0);
        Ok(())
    }

    /// Its map, with a count of its own.
    #[inline(always)]
    pub(crate) fn table(&self) -> Value {
        // SAFETY: the object owns a count of its map, and the clone takes another.
        self.table_header().map_or(Value::NIL, |map| unsafe {
            Value::clone(&std::mem::ManuallyDrop::new(Value::from_object(Tag::Map, map)))
        })
    }

    #[inline(always)]
    pub(super) fn table_header(&self) -> Option<NonNull<Header>> {
        NonNull::new(self.table.get().cast_mut().cast()).filter(|_| self.id() & Object::HASHED != 0)
    }

    /// Gives it a map in place of any that it has. Unless it `keeps_slots`, it loses them all but the link.
    pub(crate) fn set_table(&self, table: Value, keeps_slots: bool) {
        let map = table.header().filter(|_| table.tag() == Tag::Map).expect("an object's table is a map");
        std::mem::forget(table);
        // SAFETY: the object gives up its count of the old map.
        let _old = self.table_header().map(|old| unsafe { Value::from_object(Tag::Map, old) });
        self.table.set(map.as_ptr().cast());
        self.id.update(|id| Object::HASHED | if keeps_slots { id } else { ShapeId::EMPTY.0 });
        while !keeps_slots && self.len() > Object::LINK + 1 {
            drop(self.replace_slot(self.len() - 1, Value::NIL));
            self.len.update(|len| len - 1);
        }
    }

    /// The slots, then the map, then the elements.
    #[inline(always)]
    pub(super) fn slot_count(&self) -> usize {
        self.len() + usize::from(self.table_header().is_some()) + self.dense.slot_count()
    }

    /// # Safety
    /// The range lies within the slot count, and the visitor does not change the object.
    #[inline(always)]
    pub(super) unsafe fn for_each_child(&self, places: Range<usize>, mut visit: impl FnMut(NonNull<Header>)) {
        let (len, table) = (self.len(), self.table_header());
        let elements = len + usize::from(table.is_some());
        // SAFETY: the first `len` slots are values, and the rest of the range lies within the elements.
        unsafe {
            for index in places.start..places.end.min(len) {
                if let Some(child) = (*self.slot_pointer(index)).header() {
                    visit(child);
                }
            }
            if let Some(table) = table.filter(|_| places.contains(&len)) {
                visit(table);
            }
            self.dense
                .for_each_child(places.start.saturating_sub(elements)..places.end.saturating_sub(elements), visit);
        }
    }

    /// Drops all but so many of what [`slot_count`](Self::slot_count) counts, without releasing it.
    ///
    /// # Safety
    /// No program can reach the object, whose shape no longer describes it.
    pub(super) unsafe fn forget_from(&self, count: usize) {
        self.dense.forget_from(count.saturating_sub(self.len() + usize::from(self.table_header().is_some())));
        if count <= self.len() {
            self.id.update(|id| id & !Object::HASHED);
            self.len.set(count as u16);
        }
    }

    /// # Safety
    /// The slots are not used again.
    #[inline(always)]
    unsafe fn free_slots(&self, heap: &Heap) {
        if !ptr::addr_eq(self.slots.get(), ptr::from_ref(self).wrapping_add(1)) {
            // SAFETY: slots that are not inline are this heap's buffer for that capacity.
            unsafe { heap.free_buffer(self.slots.get().cast(), usize::from(self.capacity.get()) * size_of::<Value>()) };
        }
    }

    /// # Safety
    /// The object is dead.
    #[inline(always)]
    pub(super) unsafe fn free_storage(&self, heap: &Heap) {
        // SAFETY: as the caller promises.
        unsafe {
            self.free_slots(heap);
            self.dense.free_storage(heap);
        }
    }
}
