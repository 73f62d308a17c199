//! Tells the heap when the run in progress has to stop.
//!
//! Freeing, collecting and rebuilding a map take time in proportion to the heap, and no fuel pays
//! for them. They also happen where there is no [`Meter`](super::Meter) at hand, such as in a
//! value's `drop`. So the heap has its own view of the deadline and of the interrupt flag.

use std::cell::{Cell, OnceCell};
use std::time::{Duration, Instant};

use super::{Interrupt, Trap};
use crate::bytecode::TrapKind;

/// How many objects and references are visited between looks at the clock. That is about a
/// millisecond if each one misses the cache.
const WORK_PER_POLL: isize = 1 << 14;
/// How long work may go on after the alarm rings. Without this, a host whose timeouts are very
/// short would never see a collection finish.
const GRACE: Duration = Duration::from_millis(10);

/// The run has to stop, and the grace period is over.
pub(crate) struct Overdue;

#[derive(Default)]
pub(crate) struct Alarm {
    work_left: Cell<isize>,
    is_armed: Cell<bool>,
    deadline: Cell<Option<Instant>>,
    interrupt: OnceCell<Interrupt>,
    /// When the heap first saw that the run has to stop.
    rang_at: Cell<Option<Instant>>,
}

impl Alarm {
    /// Starts to watch the limits of a run. An instance has the same interrupt flag for all its life.
    #[inline]
    pub(super) fn arm(&self, deadline: Option<Instant>, interrupt: Option<&Interrupt>) {
        if let Some(interrupt) = interrupt {
            self.interrupt.get_or_init(|| interrupt.clone()).forget_delivery();
        }
        self.deadline.set(deadline);
        self.rang_at.set(None);
        self.is_armed.set(true);
    }

    /// Lets all work run to its end, as it must between runs.
    #[inline(always)]
    pub(crate) fn disarm(&self) {
        self.is_armed.set(false);
    }

    /// Makes the next look at the clock, after this much work, find that the grace period is over.
    #[cfg(test)]
    pub(super) fn fall_due_after(&self, work: isize) {
        self.arm(Some(Instant::now()), None);
        self.rang_at.set(Instant::now().checked_sub(2 * GRACE));
        self.work_left.set(work);
    }

    fn interrupted(&self) -> Option<&Interrupt> {
        self.interrupt.get().filter(|interrupt| interrupt.is_raised_or_delivered())
    }

    /// Whether the run has to stop.
    pub(super) fn is_ringing(&self) -> bool {
        self.is_armed.get()
            && (self.interrupted().is_some() || self.deadline.get().is_some_and(|deadline| Instant::now() >= deadline))
    }

    /// The trap that ends the run, for work that was given up and cannot be done without.
    #[cold]
    pub(super) fn trap(&self) -> Trap {
        let interrupt = self.interrupted().inspect(|interrupt| interrupt.deliver());
        Trap::stopped(if interrupt.is_some() { TrapKind::Interrupted } else { TrapKind::Timeout })
    }

    /// Counts work, and says whether it can be done without a look at the clock.
    #[inline(always)]
    pub(super) fn allows(&self, work: usize) -> bool {
        self.work_left.set(self.work_left.get().wrapping_sub_unsigned(work));
        self.work_left.get() >= 0
    }

    /// Counts work, and looks at the clock now and then.
    #[inline(always)]
    pub(super) fn pace(&self, work: usize) -> Result<(), Overdue> {
        if self.allows(work) { Ok(()) } else { self.poll() }
    }

    #[cold]
    fn poll(&self) -> Result<(), Overdue> {
        if self.is_ringing() {
            let rang_at = self.rang_at.get().unwrap_or_else(Instant::now);
            self.rang_at.set(Some(rang_at));
            if rang_at.elapsed() > GRACE {
                self.work_left.set(0);
                return Err(Overdue);
            }
        }
        self.work_left.set(WORK_PER_POLL);
        Ok(())
    }
}
