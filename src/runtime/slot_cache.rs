//! Recent answers to where a name lies in a shape, for code that meets many shapes or many names.
//!
//! It goes by a name's content, so it serves computed names too, and native code probes it inline.

#![forbid(unsafe_code)]

use super::shape::LONGEST_NAME;
use super::{Context, Namer, ShapeId, Text};

const FEWEST_ENTRIES: usize = 128;
const MOST_ENTRIES: usize = 4096;

#[derive(Clone, Copy)]
#[repr(C, align(32))]
pub(crate) struct CachedSlot {
    /// As [`Text::fingerprint`] gives it.
    pub(crate) name: [u64; 2],
    pub(crate) shape: ShapeId,
    pub(crate) slot: u32,
    /// The shape that has the name as one more field, once a store has found that out.
    grown: ShapeId,
}

impl CachedSlot {
    pub(crate) const ABSENT: u32 = u32::MAX;
    const UNUSED: CachedSlot =
        CachedSlot { name: [0; 2], shape: ShapeId(u32::MAX), slot: CachedSlot::ABSENT, grown: ShapeId::DICTIONARY };

    /// An entry's number is this plus the shape, under the mask.
    #[inline(always)]
    pub(crate) fn offset_for(name: [u64; 2]) -> u32 {
        ((name[0] ^ name[1].rotate_left(29)).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 48) as u32
    }
}

pub(crate) struct SlotCache {
    /// For native code: where the entries are, and one less than their number.
    pub(crate) start: *const CachedSlot,
    pub(crate) mask: usize,
    entries: Vec<CachedSlot>,
    misses: usize,
}

impl Default for SlotCache {
    fn default() -> SlotCache {
        SlotCache { start: &CachedSlot::UNUSED, mask: 0, entries: Vec::new(), misses: 0 }
    }
}

impl SlotCache {
    #[inline(always)]
    fn index(&self, shape: ShapeId, name: [u64; 2]) -> usize {
        CachedSlot::offset_for(name).wrapping_add(shape.0) as usize & self.mask
    }

    #[inline(always)]
    fn get(&self, shape: ShapeId, name: &Text) -> Option<&CachedSlot> {
        let name = name.fingerprint()?;
        self.entries.get(self.index(shape, name)).filter(|entry| entry.shape == shape && entry.name == name)
    }

    /// It grows while it keeps missing. If the system refuses the memory, it stays as it is.
    fn set(&mut self, shape: ShapeId, name: &Text, slot: u32, grown: ShapeId) {
        let Some(name) = name.fingerprint() else { return };
        self.misses += 1;
        let wanted = (4 * self.entries.len()).clamp(FEWEST_ENTRIES, MOST_ENTRIES);
        let more = wanted - self.entries.len();
        if more > 0 && self.misses > self.entries.len() && self.entries.try_reserve_exact(more).is_ok() {
            self.entries.clear();
            self.entries.resize(wanted, CachedSlot::UNUSED);
            (self.mask, self.misses) = (wanted - 1, 0);
        }
        let index = self.index(shape, name);
        if let Some(entry) = self.entries.get_mut(index) {
            *entry = CachedSlot { name, shape, slot, grown };
            self.start = self.entries.as_ptr();
        }
    }
}

impl Context {
    /// The place of a name among a shape's.
    #[inline(always)]
    pub(crate) fn slot_of(&mut self, shape: ShapeId, name: &Text) -> Option<usize> {
        let slot = match self.slot_cache.get(shape, name) {
            Some(entry) => entry.slot,
            None if shape == ShapeId::EMPTY => CachedSlot::ABSENT,
            None => self.search_shape(shape, name),
        };
        (slot != CachedSlot::ABSENT).then_some(slot as usize)
    }

    #[inline(never)]
    fn search_shape(&mut self, shape: ShapeId, name: &Text) -> u32 {
        let slot = self.program.shapes().slot(shape, name.as_bytes()).map_or(CachedSlot::ABSENT, |slot| slot as u32);
        self.slot_cache.set(shape, name, slot, ShapeId::DICTIONARY);
        slot
    }

    /// The shape that has one more field, which is the dictionary shape if the budget has no other.
    #[inline]
    pub(super) fn grown_shape(&mut self, shape: ShapeId, name: &Text, namer: Namer) -> ShapeId {
        let known = self.slot_cache.get(shape, name).map(|entry| entry.grown);
        known.filter(|&grown| grown != ShapeId::DICTIONARY).unwrap_or_else(|| {
            let is_later = namer == Namer::Guest
                && self.modules.has_later()
                && (name.is_constant()
                    || (name.len() <= LONGEST_NAME
                        && matches!(self.modules.constant_like(name.as_bytes()), Ok(Some(_)))));
            let namer = if is_later { Namer::Later } else { namer };
            let grown = self.program.grown_shape(shape, name.as_bytes(), namer, &self.shape_shares);
            self.slot_cache.set(shape, name, CachedSlot::ABSENT, grown);
            grown
        })
    }
}
