//! What happens at a sample, at a trigger that has no code, and at an exit from native code.

#![forbid(unsafe_code)]

use std::sync::MutexGuard;
use std::sync::atomic::Ordering::Relaxed;

use super::costs::{self, Nanoseconds, SAMPLE_PERIOD};
use super::history::{ENTRY, History, Status, loop_of};
use super::policy::Verdict;
use super::{Tiers, lock, pool};
use crate::bytecode::{FunctionId, TypeSet};
use crate::engine::headroom;
use crate::engine::jit::exit::Exit;
use crate::engine::jit::{ExitReason, Speculation};
use crate::engine::threaded::{Instrumentation, Run};
use crate::runtime::{Context, Value};

/// What a sample is worth under the stress setting that makes a short program seem long.
const STRESSED_SAMPLE: Nanoseconds = 100_000;

impl Tiers {
    /// The ticks until the next sample. They vary, so that the samples do not fall in step with a loop.
    pub(super) fn next_period(&self, seed: u64) -> u32 {
        if self.countdowns.is_some() {
            return u32::MAX;
        }
        let random = (seed.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 40) as u32;
        self.settings.sample_every.unwrap_or(SAMPLE_PERIOD * 7 / 8 + random % (SAMPLE_PERIOD / 4))
    }

    pub(super) fn is_called_from_outside(&self, function: FunctionId) -> bool {
        self.state_of(function).is_called_from_outside.load(Relaxed)
    }

    /// Counts time that the interpreter's ticks do not show, against the place where the run stands.
    #[inline(always)]
    pub(super) fn charge(run: &mut Run<'_>, time: Nanoseconds) {
        let left = run.ticks_to_sample().saturating_sub((time / costs::USUAL_TICK) as u32);
        *run.ticks_to_sample() = left;
        if left == 0 && !run.has_ended() {
            Tiers::running(run).sample(run, Some(Nanoseconds::from(SAMPLE_PERIOD) * costs::USUAL_TICK));
        }
    }

    /// Heats the code at which a run stands, and moves the run to the encoding that it should now be in.
    #[inline(never)]
    pub(super) fn sample(&self, run: &mut Run<'_>, time: Option<Nanoseconds>) {
        let at = run.instruction();
        let (function, code) = (at.site.function, self.table().code(at.site.function));
        *run.ticks_to_sample() = self.next_period(at.index.into());
        self.count_down_late_code();
        let has_history = self.state_of(function).history.get().is_some();
        if self.countdowns.is_some() || !(has_history || headroom::is_available(100 * code.instructions.len())) {
            return;
        }
        // Another thread's sample serves as well as this one.
        let Ok(mut history) = self.history(function).try_lock() else { return };
        *run.ticks_to_sample() = self.next_period(history.interpreted + u64::from(at.index));
        let time = if self.settings.sample_every.is_some() { Some(STRESSED_SAMPLE) } else { time };
        let (hotspot, was_profiled) = (history.hotspot_at(at.block), history.window.is_some());
        let due = history.add_sample(hotspot, time.unwrap_or_else(|| costs::sample(code, at)));
        let chosen = due
            .filter(|_| code.liveness.is_some() && headroom::is_available(1000 * code.instructions.len()))
            .and_then(|due| history.review(due, self.payer(), |hotspot| self.assess(function, hotspot)));
        if let Some(chosen) = chosen {
            self.want(function, &mut history, chosen);
        } else if let Some(due) = due.filter(|&due| history.hotspots[due].heat >= history.hotspots[due].review_at) {
            history.hotspots[due].review_at = 4 * history.hotspots[due].heat;
        }
        if let Some(profile) = self.interpreter.profile(function).filter(|_| due.is_some())
            && (chosen == Some(ENTRY)
                || history.interpreted >= self.payer().price(costs::compiling(code.instructions.len()), 0))
        {
            profile.note_hot();
        }
        if was_profiled != history.window.is_some() {
            self.update_instrumentation(function, &history);
        }
        if history.is_any(hotspot, Status::Compiling) {
            pool::revive();
        }
        // The probes' encoding exists already, and has the trigger at which a wanted loop is caught.
        let is_catching = history.is_any(hotspot, Status::Wanted);
        let wanted = if is_catching { Instrumentation::Profile } else { self.interpreter.instrumentation(function) };
        match chosen {
            Some(ENTRY) => self.compile(run.lend().0, function, ENTRY, history),
            _ => drop(history),
        }
        run.set_instrumentation(wanted);
    }

    /// Plans a compilation. That of a loop starts when its trigger next fires.
    fn want(&self, function: FunctionId, history: &mut History, hotspot: usize) {
        let wanted = &mut history.hotspots[hotspot];
        wanted.setbacks += u32::from(wanted.code.is_some());
        wanted.status = Status::Wanted;
        if hotspot != ENTRY {
            self.interpreter.triggers(function)[hotspot].fire_after(Some(0));
        }
    }

    /// Chooses the cheapest encoding that does what a function needs now.
    pub(super) fn update_instrumentation(&self, function: FunctionId, history: &History) {
        let instrumentation = match (history.window, history.has_code()) {
            _ if self.countdowns.is_some() => return,
            (Some(_), _) => Instrumentation::Profile,
            (None, true) => Instrumentation::Triggers,
            (None, false) => Instrumentation::None,
        };
        self.interpreter.set_instrumentation(function, instrumentation);
    }

    /// A trigger has fired where there is no code to enter, or none for the types in the frame.
    /// Starts a compilation if one is called for.
    pub(super) fn miss(&self, context: &mut Context, function: FunctionId, hotspot: usize, frame: &[Value]) {
        self.count_down_late_code();
        let (code, mut history) = (self.table().code(function), lock(self.history(function)));
        if let Some((found, liveness)) = loop_of(code, hotspot).zip(code.liveness.as_ref()) {
            let missed = &mut history.hotspots[hotspot];
            if missed.entry_types.is_empty() {
                let used = super::sources::used_registers(code, &code.flow.members_of(found));
                let live = liveness.live_in[found.header as usize].iter().filter(|&register| used.contains(register));
                missed.entry_types = live.map(|register| (register, TypeSet::EMPTY)).collect();
            }
            let assumes_nothing = missed.speculation() == Speculation::None;
            for (register, types) in &mut missed.entry_types {
                // A register gets two chances, so that a loop is compiled for this only a few times.
                let tag = frame[*register as usize].tag();
                if assumes_nothing || !types.contains(tag) {
                    *types = if types.is_empty() && !assumes_nothing { tag.set() } else { TypeSet::ANY };
                }
            }
            if missed.code.as_ref().is_some_and(|code| code.entry_types != missed.entry_types) {
                missed.setbacks += 1;
                self.discard(function, &mut history, hotspot);
            }
        }
        let missed = &history.hotspots[hotspot];
        let is_counted_down = self.countdowns.is_some() && missed.status == Status::Settled && missed.code.is_none();
        if is_counted_down || missed.status == Status::Wanted {
            self.compile(context, function, hotspot, history);
        }
    }

    /// Learns from an exit that has been taken. `is_caught` says that it is a trap which a handler in the same code catches.
    pub(super) fn note_exit(&self, context: &mut Context, exit: &Exit, is_caught: bool) {
        let forced_after = self.settings.fail_every_guard.map(|period| u64::from(period.max(1)));
        let was_forced = forced_after.is_some_and(|period| context.engine.guards_passed >= period);
        if was_forced {
            context.engine.guards_passed = 0;
        }
        // A trap that is caught within the code deserves an edge to its handler.
        if !exit.reason.is_failed_speculation() && !is_caught {
            return;
        }
        self.siblings.totals.deopts.fetch_add(1, Relaxed);
        self.count_down_late_code();
        // A guard that was hoisted out of an inlined call may be of a module that is gone.
        let Some(origin) = self.home_of(exit.origin.function) else {
            return self.discard(
                exit.code.function,
                &mut lock(self.history(exit.code.function)),
                exit.code.hotspot as usize,
            );
        };
        let size = origin.table().code(exit.origin.function).instructions.len();
        let has_profile = origin.interpreter.profile(exit.origin.function).is_some();
        if was_forced || !(has_profile || headroom::is_available(100 * size)) {
            return;
        }
        let feedback = origin.interpreter.profile_to_write(exit.origin.function).feedback(exit.origin.instruction);
        let (function, hotspot) = (exit.code.function, exit.code.hotspot as usize);
        let mut history = lock(self.history(function));
        if history.failed_guards.try_reserve(1).is_ok() {
            *history.failed_guards.entry((exit.origin, exit.reason)).or_default() += 1;
        }
        let verdict = self.judge(&mut history, exit);
        match exit.reason {
            _ if exit.hoisted => feedback.pin(),
            ExitReason::Trapped => feedback.note_trap(),
            ExitReason::Unreached => {}
            _ if verdict != Verdict::Keep && history.hotspots[hotspot].status == Status::Settled => {
                feedback.note_failure()
            }
            _ => {}
        }
        match verdict {
            Verdict::Keep => {}
            // Meanwhile the interpreter has seen what changed, so one compilation can answer it all.
            Verdict::Recompile => {
                history.hotspots[hotspot].setbacks += 1;
                self.compile(context, function, hotspot, history);
            }
            Verdict::Discard => self.discard(function, &mut history, hotspot),
        }
    }

    fn judge(&self, history: &mut MutexGuard<'_, History>, exit: &Exit) -> Verdict {
        let failed = &mut history.hotspots[exit.code.hotspot as usize];
        // Calls that were already in discarded code go on failing there.
        if failed.code.as_ref().is_none_or(|code| code.serial != exit.code.serial) {
            return Verdict::Keep;
        }
        let verdict = failed.add_failure();
        let is_spent = self.settings.hot_after.map_or(verdict != Verdict::Keep, |visits| failed.failures > visits / 4);
        match self.countdowns {
            None if verdict == Verdict::Recompile => {
                let balance = self.assess(exit.code.function, exit.code.hotspot as usize).balance;
                if failed.would_gain(balance) { verdict } else { Verdict::Discard }
            }
            None => verdict,
            // With counted visits, the trigger asks for the next compilation.
            Some(_) if is_spent => {
                failed.setbacks += 1;
                Verdict::Discard
            }
            Some(_) => Verdict::Keep,
        }
    }
}
