//! Fuel, the deadline and interruption.
//!
//! Engines draw fuel from a small slice. Only when that runs out do they look at the clock and
//! the interrupt flag, so one counter serves all three limits.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::Waker;
use std::time::Instant;

use atomic_waker::AtomicWaker;

use super::{Context, Pause, Trap};
use crate::bytecode::TrapKind;

/// About a millisecond of the slowest engine's work.
const SLICE: u64 = 50_000;
/// The bytes that one unit of fuel pays to copy, compare or scan.
const BYTES_PER_UNIT: usize = 64;
/// The values that one unit of fuel pays to copy or move.
const VALUES_PER_UNIT: usize = 8;
/// What a pausable run may borrow while a host function keeps it from pausing.
const OVERDRAFT: u64 = 1_000_000;

/// Stops an instance's run from any thread.
#[derive(Clone, Debug, Default)]
pub(crate) struct Interrupt(Arc<Signal>);

/// It has no lock, so that a signal handler can raise it.
#[derive(Debug, Default)]
struct Signal {
    is_raised: AtomicBool,
    /// It has become a trap, which may still be unwinding.
    is_delivered: AtomicBool,
    waiting_task: AtomicWaker,
}

// A panic cannot leave it half changed.
impl std::panic::RefUnwindSafe for Signal {}

impl Interrupt {
    /// Stops the present run, or else the next one.
    pub(crate) fn raise(&self) {
        self.0.is_raised.store(true, Ordering::Relaxed);
        self.0.waiting_task.wake();
    }

    /// Uses up the interruption, for a trap.
    pub(super) fn deliver(&self) {
        self.0.is_raised.store(false, Ordering::Relaxed);
        self.0.is_delivered.store(true, Ordering::Relaxed);
    }

    pub(super) fn forget_delivery(&self) {
        self.0.is_delivered.store(false, Ordering::Relaxed);
    }

    pub(super) fn is_raised_or_delivered(&self) -> bool {
        self.0.is_raised.load(Ordering::Relaxed) || self.0.is_delivered.load(Ordering::Relaxed)
    }
}

#[derive(Debug, Default)]
pub(crate) struct Meter {
    /// What may be spent before the slow path runs. Native code reads and writes it.
    pub(crate) slice: i64,
    /// The fuel beyond the slice, if fuel is limited.
    reserve: Option<u64>,
    /// All that was ever put into the slice, less what was taken back.
    issued: u64,
    /// Fuel that was lent, to be taken from the next that is given.
    debt: u64,
    /// Fuel that an instruction had used when the run paused in it. It gets that back when it starts again.
    credit: u64,
    /// The credit that it must have before it does.
    credit_wanted: u64,
    deadline: Option<Instant>,
    interrupt: Option<Interrupt>,
    /// Makes a pausable run pause after each slice, and trap when the fuel runs out.
    pub(crate) takes_turns: bool,
}

impl Meter {
    /// Whether a run that starts now must count its blocks.
    #[inline]
    pub(crate) fn is_needed(&self) -> bool {
        self.reserve.is_some() || self.deadline.is_some() || self.interrupt.is_some() || self.takes_turns
    }

    /// Says whether a run that starts now is metered, and ends the endless slice of an unmetered one.
    #[inline(always)]
    pub(super) fn begin_run(&mut self) -> bool {
        let is_needed: bool = self.is_needed();
        if is_needed && self.slice as u64 > SLICE {
            self.take_back_slice();
        }
        is_needed
    }

    /// The fuel that is left, if it is limited.
    pub(crate) fn fuel(&self) -> Option<u64> {
        self.reserve.map(|reserve| reserve + self.slice as u64)
    }

    pub(crate) fn set_fuel(&mut self, fuel: Option<u64>) {
        self.take_back_slice();
        self.reserve = fuel;
    }

    /// All the fuel spent so far. It is exact for metered runs only.
    pub(crate) fn fuel_used(&self) -> u64 {
        self.issued.wrapping_sub(self.slice as u64)
    }

    #[inline(always)]
    pub(crate) fn deadline(&self) -> Option<Instant> {
        self.deadline
    }

    pub(crate) fn set_deadline(&mut self, deadline: Option<Instant>) {
        self.take_back_slice();
        self.deadline = deadline;
    }

    pub(crate) fn interrupt(&mut self) -> Interrupt {
        // A run that began with no limit has an endless slice, and would never look at the flag.
        self.take_back_slice();
        self.interrupt.get_or_insert_default().clone()
    }

    /// Sets the task that an interruption wakes. Look for one afterwards, or it could be missed.
    pub(crate) fn wake_on_interrupt(&self, task: Option<&Waker>) {
        match (&self.interrupt, task) {
            (Some(interrupt), Some(task)) => interrupt.0.waiting_task.register(task),
            (Some(interrupt), None) => drop(interrupt.0.waiting_task.take()),
            (None, _) => {}
        }
    }

    /// Fills the slice with what is left of a turn that began when `fuel_used` was `start`.
    pub(crate) fn continue_turn(&mut self, start: u64) {
        self.top_up(0);
        self.cut_slice_to(SLICE.saturating_sub(self.fuel_used().wrapping_sub(start)));
    }

    fn cut_slice_to(&mut self, most: u64) {
        let excess = (self.slice as u64).saturating_sub(most);
        self.reserve = self.reserve.map(|reserve| reserve + excess);
        self.issued = self.issued.wrapping_sub(excess);
        self.slice -= excess as i64;
    }

    pub(crate) fn take_back_slice(&mut self) {
        self.reserve = self.fuel();
        self.issued = self.fuel_used();
        self.slice = 0;
    }

    /// Whether there is a deadline, or a handle that can interrupt.
    #[inline(always)]
    pub(crate) fn can_stop(&self) -> bool {
        self.interrupt.is_some() || self.deadline.is_some()
    }

    /// Traps if the deadline has passed or the run was interrupted.
    #[inline]
    pub(crate) fn poll(&self) -> Result<(), Trap> {
        if !self.can_stop() {
            return Ok(());
        }
        let Some(kind) = self.reason_to_stop() else { return Ok(()) };
        if let Some(interrupt) = self.interrupt.as_ref().filter(|_| kind == TrapKind::Interrupted) {
            interrupt.deliver();
        }
        Err(Trap::stopped(kind))
    }

    /// What [`poll`](Self::poll) would trap with. Looking does not use up an interruption.
    pub(crate) fn reason_to_stop(&self) -> Option<TrapKind> {
        if self.interrupt.as_ref().is_some_and(|interrupt| interrupt.0.is_raised.load(Ordering::Relaxed)) {
            return Some(TrapKind::Interrupted);
        }
        self.deadline.filter(|&deadline| Instant::now() >= deadline).map(|_| TrapKind::Timeout)
    }

    /// Makes the slice hold at least `needed`, if there is that much fuel.
    pub(crate) fn top_up(&mut self, needed: u64) -> bool {
        self.take_back_slice();
        let repaid: u64 = self.reserve.map_or(self.debt, |reserve| reserve.min(self.debt));
        (self.reserve, self.debt) = (self.reserve.map(|reserve| reserve - repaid), self.debt - repaid);
        // Half the range, so that the slice cannot overflow.
        let wanted: u64 =
            needed.saturating_add(if self.is_needed() { SLICE } else { u64::MAX }).min(i64::MAX as u64 / 2);
        let slice: u64 = self.reserve.map_or(wanted, |reserve| reserve.min(wanted));
        self.reserve = self.reserve.map(|reserve| reserve - slice);
        self.issued = self.issued.wrapping_add(slice);
        self.slice = slice as i64;
        slice >= needed
    }

    /// Lends what the slice lacks of `needed`, if the overdraft covers it.
    fn lend(&mut self, needed: u64) -> bool {
        let lacking: u64 = needed - self.slice as u64;
        let possible: bool = lacking <= OVERDRAFT - self.debt;
        if possible {
            self.debt += lacking;
            self.issued = self.issued.wrapping_add(lacking);
            self.slice = needed as i64;
        }
        possible
    }

    /// Notes that an instruction which has used `spent` will start again, and gives the fuel that it then needs.
    /// A long one must come twice as far each time, or repeating it would be work that nothing pays for.
    fn give_credit(&mut self, spent: u64, needed: u64) -> u64 {
        let further = if spent > SLICE { spent } else { 0 };
        (self.credit, self.credit_wanted) = (spent, spent.saturating_add(further));
        needed.max(further).saturating_add(self.debt)
    }

    /// Gives the credit back. If that is still too little, it saves up the fuel, and says how much more is needed.
    pub(super) fn redeem_credit(&mut self) -> Result<(), u64> {
        self.take_back_slice();
        if let Some(fuel) = self.reserve.filter(|&fuel| self.credit.saturating_add(fuel) < self.credit_wanted) {
            (self.reserve, self.issued, self.credit) = (Some(0), self.issued.wrapping_add(fuel), self.credit + fuel);
            return Err(self.credit_wanted - self.credit);
        }
        self.reserve = self.reserve.map(|reserve| reserve.saturating_add(self.credit));
        self.issued = self.issued.wrapping_sub(self.credit);
        (self.credit, self.credit_wanted) = (0, 0);
        Ok(())
    }

    /// Debts and credits end with the call that made them.
    pub(super) fn end_pausable_call(&mut self) {
        (self.debt, self.credit, self.credit_wanted, self.takes_turns) = (0, 0, 0, false);
    }
}

impl Context {
    /// The fewest bytes on which work costs fuel.
    #[cfg(feature = "jit")]
    pub(crate) const FIRST_PAID_LENGTH: usize = BYTES_PER_UNIT;

    /// Lets the heap see the deadline and the interrupt flag, until its alarm is disarmed.
    #[inline(always)]
    pub(crate) fn arm_alarm(&self) {
        if self.meter.can_stop() {
            self.heap.alarm.arm(self.meter.deadline, self.meter.interrupt.as_ref());
        }
    }

    /// Pays for a basic block that is about to start. A run that cannot pay pauses if it may, or traps.
    #[inline(always)]
    pub(crate) fn charge_block(&mut self, fuel: u64) -> Result<(), Trap> {
        let can_pay = |meter: &Meter| meter.fuel().is_none_or(|left| left >= fuel + meter.debt);
        if fuel > self.meter.slice as u64 && self.meter.takes_turns && self.can_pause() && can_pay(&self.meter) {
            return Err(self.pause(Pause::TurnOver { needed: fuel }));
        }
        self.restartable(|context| context.charge(fuel))
    }

    /// Pays for work that is about to start. Only [restartable](Self::restartable) work can pause here.
    #[inline(always)]
    pub(crate) fn charge(&mut self, fuel: u64) -> Result<(), Trap> {
        if fuel > self.meter.slice as u64 {
            self.refuel(fuel)?;
        }
        self.meter.slice -= fuel as i64;
        Ok(())
    }

    /// Pays for copying, comparing or scanning bytes.
    #[inline(always)]
    pub(crate) fn charge_bytes(&mut self, count: usize) -> Result<(), Trap> {
        if count < BYTES_PER_UNIT { Ok(()) } else { self.charge((count / BYTES_PER_UNIT) as u64) }
    }

    /// Pays for copying or moving values.
    #[inline(always)]
    pub(crate) fn charge_values(&mut self, count: usize) -> Result<(), Trap> {
        self.charge((count / VALUES_PER_UNIT) as u64)
    }

    /// Whether work on this many bytes costs nothing, so that an engine may skip the charge.
    #[inline(always)]
    pub(crate) const fn bytes_are_free(count: usize) -> bool {
        count < BYTES_PER_UNIT
    }

    #[cold]
    fn refuel(&mut self, needed: u64) -> Result<(), Trap> {
        if let Err(stop) = self.meter.poll() {
            // An empty slice makes the next run look again at once.
            self.meter.take_back_slice();
            return Err(stop);
        }
        if self.meter.top_up(needed) {
            // A turn cannot end within an instruction, so it ends at the next block.
            if self.meter.takes_turns && self.running.entries == 1 {
                self.meter.cut_slice_to(needed);
            }
            return Ok(());
        }
        let waits_for_fuel = self.running.is_pausable && !self.meter.takes_turns && self.meter.reserve.is_some();
        match self.running.restart_from.filter(|_| self.can_pause()) {
            Some(start) if waits_for_fuel => {
                let needed = self.meter.give_credit(self.meter.fuel_used().wrapping_sub(start), needed);
                Err(self.pause(Pause::OutOfFuel { needed }))
            }
            _ if waits_for_fuel && self.meter.lend(needed) => Ok(()),
            _ => Err(Trap::new(TrapKind::OutOfFuel, "out of fuel")),
        }
    }
}
