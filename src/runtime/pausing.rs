//! Calls from the host that can pause and go on. A paused call holds no stack, only its [saved frames](super::suspension).

#![forbid(unsafe_code)]

use super::suspension::{Reason, Suspension};
use super::{Context, Results, Trap, Value, nils};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Pause {
    /// The next step costs `needed`, which is more than is left.
    OutOfFuel { needed: u64 },
    /// A host function asked to wait. It is called again when the call goes on, and must then give its results.
    Waiting,
    /// A run that [takes turns](super::Meter::takes_turns) has used a slice of fuel. The next step costs `needed`.
    TurnOver { needed: u64 },
}

pub(crate) enum Progress {
    Paused(Pause),
    Finished(Result<Results, Trap>),
}

/// A call that [`Context::start`] began. The callee and arguments are for one that pauses before it has a frame.
pub(super) struct PausableCall {
    callee: Value,
    arguments: Vec<Value>,
    result_count: usize,
    pause: Option<Pause>,
}

impl Context {
    /// Starts a call that pauses, instead of trapping, when it runs out of fuel. It must not be made from within a host function.
    pub(crate) fn start(&mut self, callee: Value, arguments: Vec<Value>, result_count: usize) -> Progress {
        self.cancel();
        assert!(!self.running.is_active());
        match self.meter.poll() {
            Ok(()) => self.run_until_pause(PausableCall { callee, arguments, result_count, pause: None }),
            Err(trap) => Progress::Finished(Err(trap)),
        }
    }

    /// Goes on with the paused call, if there is one.
    pub(crate) fn go_on(&mut self) -> Option<Progress> {
        let call = self.running.paused.take()?;
        // The time limit may have changed, or an interruption may have come.
        self.coroutines.wake_error = self.meter.poll().err();
        match call.pause.filter(|_| self.coroutines.wake_error.is_none()) {
            Some(Pause::TurnOver { needed }) if needed > self.meter.slice as u64 => _ = self.meter.top_up(needed),
            Some(Pause::OutOfFuel { .. }) => {
                if let Err(needed) = self.meter.redeem_credit() {
                    self.running.paused = Some(call);
                    return Some(Progress::Paused(Pause::OutOfFuel { needed }));
                }
            }
            _ => {}
        }
        Some(self.run_until_pause(call))
    }

    fn run_until_pause(&mut self, mut call: PausableCall) -> Progress {
        let outcome = nils(call.result_count).and_then(|mut results| {
            self.running.is_pausable = true;
            self.on_stacks(|context| context.advance(&call, &mut results)).map(|()| results)
        });
        self.running.is_pausable = false;
        call.pause = outcome.as_ref().err().and_then(|trap| trap.suspension?.pause());
        match (outcome, call.pause) {
            (Err(trap), Some(pause)) => {
                self.end_suspension(trap);
                self.running.paused = Some(call);
                Progress::Paused(pause)
            }
            (outcome, _) => {
                self.end_pausable_call();
                Progress::Finished(outcome)
            }
        }
    }

    fn advance(&mut self, call: &PausableCall, results: &mut [Value]) -> Result<(), Trap> {
        let (saved, error) = (self.coroutines.host_call.clone(), self.take_wake_error());
        if saved.as_coroutine().is_none() {
            error.map_or(Ok(()), Err)?;
            return self.enter(&call.callee, &call.arguments, results);
        }
        self.as_entry(|context| context.run_frames(&saved, error, results))
    }

    fn end_pausable_call(&mut self) {
        self.drop_paused_frames();
        self.meter.end_pausable_call();
        if let Some(depth) = self.running.next_max_depth.take() {
            self.set_max_depth(depth);
        }
    }

    /// Abandons the paused call, if there is one, releasing all that it holds.
    #[inline(always)]
    pub(crate) fn cancel(&mut self) {
        if self.running.paused.is_some() {
            self.running.paused = None;
            self.end_pausable_call();
        }
    }

    /// A run cannot pause beneath a host function that is still running, whose frames cannot be saved.
    pub(crate) fn can_pause(&self) -> bool {
        self.running.is_pausable && self.running.entries == 1 && self.running.pinned == 0
    }

    /// Does work on behalf of the host's own code, which must run to its end.
    #[inline(always)]
    pub(crate) fn without_pausing<R>(&mut self, work: impl FnOnce(&mut Context) -> R) -> R {
        /// Lets runs pause again even if the host's code panics.
        struct Pinned<'a>(&'a mut Context);
        impl Drop for Pinned<'_> {
            #[inline(always)]
            fn drop(&mut self) {
                self.0.running.pinned -= 1;
            }
        }
        self.running.pinned += 1;
        let pinned = Pinned(self);
        work(pinned.0)
    }

    /// Pays for an instruction once the host's code in it has finished. That code may wait, and the instruction
    /// then starts again, so a charge before it would be made twice.
    pub(super) fn pay_after_host<R>(
        &mut self,
        outcome: Result<R, Trap>,
        pay: impl FnOnce(&mut Context) -> Result<(), Trap>,
    ) -> Result<R, Trap> {
        if outcome.as_ref().err().is_none_or(|trap| trap.is_catchable(true)) {
            self.without_pausing(pay)?;
        }
        outcome
    }

    /// Does all the work of one instruction, and lets the run pause at any charge in it. The instruction then
    /// starts again, so the work must change nothing that exists already until it has made its last charge.
    #[inline(always)]
    pub(crate) fn restartable<R>(&mut self, work: impl FnOnce(&mut Context) -> R) -> R {
        self.restartable_if(true, work)
    }

    #[inline(always)]
    pub(super) fn restartable_if<R>(&mut self, may_restart: bool, work: impl FnOnce(&mut Context) -> R) -> R {
        if may_restart {
            self.running.restart_from = Some(self.meter.fuel_used());
        }
        let result = work(self);
        if may_restart {
            self.running.restart_from = None;
        }
        result
    }

    /// Ends [restartable](Self::restartable) work early.
    #[inline(always)]
    pub(crate) fn forbid_restart(&mut self) {
        self.running.restart_from = None;
    }

    #[inline(always)]
    pub(crate) fn is_paused(&self) -> bool {
        self.running.paused.is_some()
    }

    /// The trap that pauses a run that [can](Self::can_pause), before the instruction that is running.
    pub(crate) fn pause(&mut self, reason: Pause) -> Trap {
        debug_assert!(self.can_pause());
        self.begin_suspension(Suspension { reason: Reason::Pause(reason), restarts: true }, None)
    }
}
