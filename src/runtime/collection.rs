//! A collection that was asked for, and the values that wait to be finalised.

#![forbid(unsafe_code)]

use super::heap::CodeHolder;
use super::{Context, Map, Object, SavedFrame, Trap, Value};
use crate::bytecode::{Op, TrapKind};

/// A collection costs one unit of fuel for each eight containers or slots that are alive, in whole steps of this
/// many units. The steps hide that engines can differ in a few dead locals.
const FUEL_STEP: usize = 4096;

#[derive(Default)]
pub(super) struct Finalisers {
    /// Nil, or a map from the values that wait to whether each is due, in the order in which they came.
    watched: Value,
    /// None from this entry on is due.
    due_before: usize,
}

impl Context {
    /// Clears weak entries, finds what is to be finalised, and frees all that is dead. With `may_unload` that
    /// includes modules, and every guest call that is in progress must be in the heap. Gives the fuel that it costs.
    pub(crate) fn collect(&mut self, may_unload: bool) -> Result<u64, Trap> {
        if self.modules.has_scoped_locals {
            self.heap.for_each_holder_of_code(|holder| self.clear_locals_out_of_scope(holder))?;
        }
        // Even a collection that fails may have made some due.
        self.finalisers.due_before = usize::MAX;
        let alive = self.heap.collect_weakly(&self.finalisers.watched)?;
        if may_unload {
            self.unload_unused_modules()?;
        }
        self.heap.plan_next_collection(alive);
        Ok((alive / 8 / FUEL_STEP * FUEL_STEP) as u64)
    }

    fn clear_locals_out_of_scope(&self, holder: CodeHolder<'_>) {
        let CodeHolder::Frames(coroutine) = holder else { return };
        for (SavedFrame { site, restarts, .. }, slots) in coroutine.guest_frames() {
            let function = self.function(site.function);
            // An instruction that is to run again may still need such a local. `resume` has copies of its operands.
            let is_settled = !restarts || matches!(function.code[site.pc as usize], Op::Resume | Op::ResumeThrow);
            if function.is_scoped && is_settled && !slots.is_empty() {
                // If the time is up, the collection that follows is given up too.
                if self.heap.alarm.pace(function.variables.len() + function.local_count()).is_err() {
                    return;
                }
                for local in function.locals_out_of_scope(site.pc) {
                    coroutine.set_slot(slots.start + function.register_of(local) as usize, Value::NIL);
                }
                // A frame that restarts is saved whole, with what earlier instructions left above its stack.
                let height = self.program_of(site.function.0).facts(site.function).height(site.pc as usize);
                let used = function.local_count() + usize::from(function.captures > 0) + height.unwrap_or(0);
                for slot in slots.skip(used).filter(|_| restarts) {
                    coroutine.set_slot(slot, Value::NIL);
                }
            }
        }
    }

    /// The meaning of `link.weaken`.
    pub(super) fn weaken(&self, link: &Object, mode: i64) -> Result<(), Trap> {
        if !(0..=3).contains(&mode) {
            return Err(Trap::new(
                TrapKind::Value,
                format_args!("{mode} says nothing of what is weak: it must be from 0 to 3"),
            ));
        }
        link.set_flags(Object::WEAK_KEYS, mode & 1 != 0);
        link.set_flags(Object::WEAK_VALUES, mode & 2 != 0);
        if mode != 0 {
            self.heap.start_polling();
        }
        Ok(())
    }

    /// The meaning of `finaliser.add`.
    pub(super) fn watch(&mut self, value: &Value) -> Result<(), Trap> {
        if self.finalisers.watched.as_map().is_none() {
            self.finalisers.watched = Map::create(&self.heap)?;
        }
        self.heap.start_polling();
        let watched = self.finalisers.watched.as_map().filter(|watched| !watched.contains(value));
        watched.map_or(Ok(()), |watched| watched.insert(value, Value::bool(false)))
    }

    /// The meaning of `finaliser.next`.
    pub(super) fn next_to_finalise(&mut self, takes_any: bool) -> Value {
        let Finalisers { watched, due_before } = &mut self.finalisers;
        let Some(watched) = watched.as_map() else { return Value::NIL };
        if takes_any {
            return watched.pop().0;
        }
        let found = (0..watched.places().min(*due_before)).rfind(|&at| watched.value_at(at).as_bool() == Some(true));
        *due_before = found.unwrap_or(0);
        found.map_or(Value::NIL, |at| watched.take_entry(at).0)
    }
}
