//! What a first module shares with all that are loaded beside it, in any of its instances: shapes, and ids.
//!
//! Each later module is *placed* once: it gets a range of ids, by which its functions, strings, layouts, imports
//! and sources are known from then on. So an id means the same in every instance, and native code can be shared and can
//! test for it.

#![forbid(unsafe_code)]

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::shape_budget::ShapeBudget;
use super::{Shapes, Trap};
use crate::bytecode::{GlobalId, TrapKind};

/// Ids are handed out in pages of two to this power, so that a shift finds an id's module.
pub(crate) const PAGE_BITS: u32 = 10;
const PAGES: u32 = 1 << (30 - PAGE_BITS);
/// How many globals later modules may add. Their names stay for as long as the first module does.
const MOST_ADDED_GLOBALS: usize = 1 << 16;

pub(super) struct Family {
    pub(super) shapes: Shapes,
    pub(super) shape_budget: ShapeBudget,
    ids: Mutex<Ids>,
}

#[derive(Default)]
struct Ids {
    /// The end of each run of free pages, by its start.
    free: BTreeMap<u32, u32>,
    /// Filled when the first later module is placed.
    globals: foldhash::HashMap<Box<str>, GlobalId>,
}

/// Keeps a range of pages from being used for another module. Native code that tests for an id holds one.
pub(crate) struct Lease {
    family: Arc<Family>,
    pub(super) pages: Range<u32>,
}

fn exhausted(what: &str) -> Trap {
    Trap::new(TrapKind::OutOfMemory, format_args!("out of memory: the modules that are loaded have used up all {what}"))
}

impl Family {
    pub(super) fn new(shapes: Shapes, shape_budget: ShapeBudget) -> Family {
        Family { shapes, shape_budget, ids: Mutex::new(Ids { free: [(0, PAGES)].into(), ..Ids::default() }) }
    }

    fn ids(&self) -> MutexGuard<'_, Ids> {
        self.ids.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The lowest free range with room for so many ids, which keeps the instances' page tables short.
    pub(super) fn lease(self: &Arc<Family>, ids: usize) -> Result<Lease, Trap> {
        let (count, free) = (ids.max(1).div_ceil(1 << PAGE_BITS) as u32, &mut self.ids().free);
        let (&start, &end) = free.iter().find(|&(start, end)| end - start >= count).ok_or_else(|| exhausted("ids"))?;
        free.remove(&start);
        free.extend((start + count < end).then_some((start + count, end)));
        Ok(Lease { family: self.clone(), pages: start..start + count })
    }

    /// The ids of a later module's globals. A name means the same global in all modules.
    pub(super) fn globals(&self, of_first: &[String], names: &[String]) -> Result<Vec<GlobalId>, Trap> {
        let globals = &mut self.ids().globals;
        if globals.is_empty() && !names.is_empty() {
            globals.extend(of_first.iter().map(|name| name.as_str().into()).zip((0..).map(GlobalId)));
        }
        let added = names.iter().filter(|name| !globals.contains_key(name.as_str())).count();
        if globals.len() + added > of_first.len() + MOST_ADDED_GLOBALS {
            return Err(exhausted("the names of globals"));
        }
        let id_of = |name: &String| {
            let next = GlobalId(globals.len() as u32);
            *globals.entry(name.as_str().into()).or_insert(next)
        };
        Ok(names.iter().map(id_of).collect())
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        let free = &mut self.family.ids().free;
        let end = free.remove(&self.pages.end).unwrap_or(self.pages.end);
        let before = free.range(..self.pages.start).next_back().filter(|&(_, &end)| end == self.pages.start);
        free.insert(before.map_or(self.pages.start, |(&start, _)| start), end);
    }
}
