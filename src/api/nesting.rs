//! Bounds the depth and the size of a conversion between a guest value and a Rust one.

use super::Store;
use crate::bytecode::TrapKind;
use crate::runtime::Trap;

/// Conversions recurse on the host's stack, which may be small.
const MOST_LEVELS: u16 = 100;
/// Enough for an option and two newtypes at each level. A type can wrap itself, so there must be a bound.
const MOST_WRAPPERS: u16 = 4 * MOST_LEVELS;
/// What one conversion may copy out of an instance that has no memory cap, beyond a multiple of its heap.
const UNCAPPED_COPY: usize = 1 << 30;

/// How far the conversion in progress has come.
#[derive(Default)]
pub(super) struct Conversion {
    depth: Depth,
    /// The bytes that it has copied out of the heap.
    copied: usize,
}

#[derive(Clone, Copy, Default)]
struct Depth {
    levels: u16,
    /// Whether the innermost level was opened for a host's own type, and no collection has used it yet.
    has_spare_level: bool,
    wrappers: u16,
}

/// A store whose conversion has gone deeper. Dropping this comes back up, even if the host's own conversion panics.
pub(super) struct Deeper<'a> {
    pub(super) store: &'a mut Store,
    outer: Depth,
}

impl Drop for Deeper<'_> {
    fn drop(&mut self) {
        self.store.state_mut().conversion.depth = self.outer;
    }
}

impl Store {
    /// Converts the parts of a collection, one level deeper.
    pub(crate) fn nested<R, E: From<Trap>>(&mut self, work: impl FnOnce(&mut Store) -> Result<R, E>) -> Result<R, E> {
        work(self.enter_collection()?.store)
    }

    #[inline]
    pub(super) fn enter_collection(&mut self) -> Result<Deeper<'_>, Trap> {
        let depth = self.state().conversion.depth;
        let levels = depth.levels + u16::from(!depth.has_spare_level);
        self.descend_to(Depth { levels, has_spare_level: false, ..depth })
    }

    /// For a conversion that the host wrote. It may walk a collection by itself, so it takes a level,
    /// which it shares with a collection that it merely wraps.
    #[inline]
    pub(super) fn enter_host_conversion(&mut self) -> Result<Deeper<'_>, Trap> {
        let depth = self.state().conversion.depth;
        self.descend_to(Depth { levels: depth.levels + 1, has_spare_level: true, ..depth })
    }

    /// For an option or a newtype. The guest sees no wrapper, so it takes no level.
    #[cfg(feature = "serde")]
    #[inline]
    pub(super) fn enter_wrapper(&mut self) -> Result<Deeper<'_>, Trap> {
        let depth = self.state().conversion.depth;
        self.descend_to(Depth { wrappers: depth.wrappers + 1, ..depth })
    }

    #[inline]
    fn descend_to(&mut self, depth: Depth) -> Result<Deeper<'_>, Trap> {
        if depth.levels > MOST_LEVELS || depth.wrappers > MOST_WRAPPERS {
            return Err(too_deep());
        }
        let conversion = &mut self.state_mut().conversion;
        let outer = std::mem::replace(&mut conversion.depth, depth);
        if outer.levels == 0 {
            conversion.copied = 0;
        }
        Ok(Deeper { store: self, outer })
    }

    /// Accounts for bytes that a conversion is about to copy out of the heap. A value that
    /// refers to one part many times can be vastly larger outside than it is inside.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn copy_out(&mut self, bytes: usize) -> Result<(), Trap> {
        if self.state().conversion.depth.levels > 0 {
            let uncapped = UNCAPPED_COPY.saturating_add(self.context.heap.used_bytes().saturating_mul(8));
            let state = self.state_mut();
            let most = state.max_memory.unwrap_or(uncapped);
            state.conversion.copied = state.conversion.copied.saturating_add(bytes);
            if state.conversion.copied > most {
                let message = format!("out of memory: the value would take more than {most} bytes in the host");
                return Err(Trap::new(TrapKind::OutOfMemory, message));
            }
        }
        self.pay_for_bytes(bytes)
    }
}

#[cold]
fn too_deep() -> Trap {
    let message = format!("cannot convert a value that has a cycle or is nested more than {MOST_LEVELS} deep");
    Trap::new(TrapKind::Value, message)
}
