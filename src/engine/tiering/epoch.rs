//! Frees discarded native code once no call can be running it.
//!
//! Counting the calls in each piece of code would slow every call. Instead, time is cut into epochs,
//! and discarding code ends one. Each instance holds the epoch in which its latest call from the host
//! began. An epoch owns the code whose discarding ended it, and the next epoch. So code lives for as
//! long as some instance holds an epoch in which it could still be entered.

#![forbid(unsafe_code)]

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, OnceLock};

use super::lock;
use crate::runtime::Context;

/// No two epochs in the process have one number, and none has 0.
static NUMBERS: AtomicU64 = AtomicU64::new(1);

pub(super) struct Epochs<Code> {
    /// The present epoch's number, which shows an instance at a glance that it holds that one.
    number: AtomicU64,
    present: Mutex<Arc<Epoch<Code>>>,
}

struct Epoch<Code> {
    /// The number of the first epoch in its line.
    line: u64,
    ending: OnceLock<(Code, Arc<Epoch<Code>>)>,
}

impl<Code: Send + Sync + 'static> Epochs<Code> {
    pub(super) fn new() -> Epochs<Code> {
        let number = NUMBERS.fetch_add(1, Ordering::Relaxed);
        Epochs { number: number.into(), present: Mutex::new(Arc::new(Epoch { line: number, ending: OnceLock::new() })) }
    }

    #[inline(always)]
    pub(super) fn is_present_held_by(&self, context: &Context) -> bool {
        context.engine.epochs[usize::from(context.metered)] == self.number.load(Ordering::Relaxed)
    }

    /// Makes sure that an instance holds an epoch of this line: the present one, unless it has guest calls in progress.
    pub(super) fn hold(&self, context: &mut Context) {
        let slot = usize::from(context.metered);
        let held = context.engine.held_epochs[slot].as_ref().and_then(|held| held.downcast_ref::<Epoch<Code>>());
        let present = lock(&self.present);
        if context.depth > 0 && held.is_some_and(|held| held.line == present.line) {
            return;
        }
        context.engine.epochs[slot] = self.number.load(Ordering::Relaxed);
        let old = context.engine.held_epochs[slot].replace(present.clone());
        // That may free code, for which nobody else should wait.
        drop(present);
        drop(old);
    }

    /// Takes code that no new call can reach.
    pub(super) fn retire(&self, code: Code) {
        let mut present = lock(&self.present);
        let next = Arc::new(Epoch { line: present.line, ending: OnceLock::new() });
        let ended = std::mem::replace(&mut *present, next.clone());
        drop(ended.ending.set((code, next)));
        self.number.store(NUMBERS.fetch_add(1, Ordering::Relaxed), Ordering::Relaxed);
    }
}

impl<Code> Drop for Epoch<Code> {
    /// Frees a long line without recursion.
    fn drop(&mut self) {
        let mut ending = self.ending.take();
        while let Some(mut next) = ending.and_then(|(_, next)| Arc::into_inner(next)) {
            ending = next.ending.take();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Engine, Linker};

    #[test]
    fn code_is_freed_when_no_instance_can_be_running_it() {
        let linker: Linker = Linker::new(&Engine::default());
        let module = linker.compile("empty.weft", "").unwrap();
        let [mut busy, mut idle] = [(); 2].map(|()| linker.instantiate(&module, ()).unwrap());
        let (epochs, code) = (Epochs::new(), Arc::new(()));
        epochs.hold(&mut busy.context);
        epochs.hold(&mut idle.context);
        for _ in 0..100_000 {
            epochs.retire(code.clone());
        }
        assert!(!epochs.is_present_held_by(&busy.context));

        drop(idle);
        busy.context.depth = 1;
        epochs.hold(&mut busy.context);
        assert_eq!(Arc::strong_count(&code), 100_001);
        busy.context.depth = 0;
        epochs.hold(&mut busy.context);
        assert!(Arc::strong_count(&code) == 1 && epochs.is_present_held_by(&busy.context));
    }
}
