//! Deoptimisation: rebuilding the interpreter's frames, inlined ones too, after native code has exited.

#![forbid(unsafe_code)]

use super::Tiers;
use crate::engine::jit::ExitReason;
use crate::engine::jit::exit::Exit;
use crate::engine::planted::planted;
use crate::engine::threaded::{Instrumentation, Run};
use crate::runtime::{Context, Trap, Value};

/// Runs `work` with no memory cap. An exit must not fail merely because interpreted frames are larger than native ones.
pub(super) fn uncapped<R>(run: &mut Run<'_>, work: impl FnOnce(&mut Run<'_>) -> R) -> R {
    let cap = run.lend().0.lift_cap();
    let result = work(run);
    run.context().restore_cap(cap);
    result
}

impl Exit {
    /// Whether it is for a trap that one of its own frames will catch.
    #[inline(always)]
    pub(super) fn is_caught(&self, context: &Context) -> bool {
        self.reason == ExitReason::Trapped
            && self.map.has_handler
            && context.pending.as_ref().is_some_and(|trap| trap.is_catchable(true))
    }

    /// Whether it is for a trap that needs nothing of its frames but their places.
    #[inline(always)]
    pub(super) fn is_passed_through(&self, context: &Context) -> bool {
        let needs_frames = |trap: &Trap| trap.suspension.is_some() || (trap.is_catchable(true) && self.map.has_handler);
        self.reason == ExitReason::Trapped && !context.pending.as_ref().is_some_and(needs_frames)
    }
}

impl Tiers {
    /// Rebuilds an exit's frames from its values. The run stands in the outermost one, and is left in the innermost.
    /// This fails only if the system refuses memory, and the run then stands in a frame from which it can be unwound.
    pub(super) fn rebuild_frames(
        &self,
        run: &mut Run<'_>,
        exit: &Exit,
        values: &[Value],
        trap: &Option<Trap>,
    ) -> Result<(), Trap> {
        // What made the guard fail must get into the profile, or the next code would make the same mistake.
        let must_learn = self.profiles()
            && (exit.reason.is_failed_speculation() || trap.as_ref().is_some_and(|trap| trap.is_catchable(true)));
        for (level, frame) in exit.map.frames.iter().enumerate() {
            if level > 0 {
                run.push_frame(frame.function, must_learn)?;
            }
            let is_caller = level + 1 < exit.map.frames.len();
            let registers = run.registers();
            for &(register, value) in
                frame.registers.iter().skip(usize::from(is_caller && planted("caller-register-lost")))
            {
                registers[register as usize].assign(values[value as usize].clone());
            }
            let usual = run.interpreter().instrumentation(frame.function);
            run.go_to(frame.resume, if must_learn { Instrumentation::Profile } else { usual });
        }
        Ok(())
    }
}
