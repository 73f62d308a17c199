//! What the tiers of one family's modules share, and how one finds another.

#![forbid(unsafe_code)]

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Release;
use std::sync::{Arc, Mutex, OnceLock, Weak};

use super::epoch::Epochs;
use super::history::NativeCode;
use super::{Tiers, Totals, lock};
use crate::bytecode::FunctionId;
use crate::engine::jit::Stubs;

pub(super) struct Siblings {
    /// By their first ids.
    members: Mutex<BTreeMap<u32, Weak<Tiers>>>,
    /// Set once every function's native entry can be called.
    pub(super) stubs: OnceLock<Stubs>,
    pub(super) epochs: Epochs<NativeCode>,
    pub(super) totals: Totals,
}

impl Siblings {
    pub(super) fn new() -> Siblings {
        Siblings { members: Mutex::default(), stubs: OnceLock::new(), epochs: Epochs::new(), totals: Totals::default() }
    }

    pub(super) fn add(&self, tiers: &Arc<Tiers>) {
        let mut members = lock(&self.members);
        members.insert(tiers.table().program.base(), Arc::downgrade(tiers));
        self.stubs.get().into_iter().for_each(|stubs| tiers.send_calls_to_interpreter(stubs));
    }

    pub(super) fn all(&self) -> Vec<Arc<Tiers>> {
        lock(&self.members).values().filter_map(Weak::upgrade).collect()
    }

    /// Makes every native entry good, before the first native code is installed.
    pub(super) fn set_stubs(&self, stubs: Stubs) {
        let members = lock(&self.members);
        let all: Vec<Arc<Tiers>> =
            members.values().filter(|_| self.stubs.get().is_none()).filter_map(Weak::upgrade).collect();
        all.iter().for_each(|tiers| tiers.send_calls_to_interpreter(&stubs));
        _ = self.stubs.set(stubs);
        // Dropping the last holder of some tiers takes the lock.
        drop(members);
    }
}

impl Tiers {
    fn send_calls_to_interpreter(&self, stubs: &Stubs) {
        for id in self.table().program.function_ids() {
            self.table().descriptor(id).native_entry.store(stubs.interpret, Release);
        }
    }

    /// The tiers of the module that has a function. An id from a profile may be of one that is gone.
    pub(super) fn home_of(&self, function: FunctionId) -> Option<Arc<Tiers>> {
        let found = match self.table().has(function) {
            true => self.this.clone(),
            false => lock(&self.siblings.members).range(..=function.0).next_back()?.1.clone(),
        };
        found.upgrade().filter(|tiers| tiers.table().has(function))
    }
}

impl Drop for Tiers {
    fn drop(&mut self) {
        lock(&self.siblings.members).remove(&self.table().program.base());
    }
}
