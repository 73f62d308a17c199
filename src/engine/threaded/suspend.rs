//! Moves a frame to a coroutine that is being suspended, and back again.

#![forbid(unsafe_code)]

use super::general::read;
use super::raw::{clear, replace};
use super::{Activation, Event, Instrumentation, Interpreter, Run};
use crate::engine::register::{CallPlace, Instruction, RegisterCode, Unsettled};
use crate::runtime::{Context, Coroutine, SavedFrame, StopReason, Switch, Trap, Value};

/// The register instruction at which a saved frame stands.
#[inline(always)]
fn find(code: &RegisterCode, saved: SavedFrame) -> &Instruction {
    let is_its_call = |at: &&Instruction| at.site == saved.site && at.call_place().is_some();
    // A frame that waits may have been saved by another engine, or by code that is metered differently.
    let hinted = code.instructions.get(saved.note as usize).filter(|at| is_its_call(at) || saved.restarts);
    hinted.unwrap_or_else(|| {
        std::hint::cold_path();
        let first = code.instructions.partition_point(|at| at.site.pc < saved.site.pc);
        code.instructions[first..].iter().find(is_its_call).expect("a frame waits only in a call")
    })
}

/// The values that a frame which waits at an instruction has elsewhere than in their own registers.
pub(super) fn unsettled_at(code: &RegisterCode, pc: u32) -> impl Iterator<Item = &Unsettled> {
    let first = code.unsettled.partition_point(|entry| entry.pc < pc);
    code.unsettled[first..].iter().take_while(move |entry| entry.pc == pc)
}

/// The meaning of [`Executor::switch`](crate::runtime::Executor::switch). A frame that comes straight to another
/// `yield` needs no trap to leave. After any other event, `finish` runs the run to its end.
#[inline(always)]
pub(crate) fn switch(
    context: &mut Context,
    saved: (&Coroutine, SavedFrame),
    value: &mut Value,
    finish: impl FnOnce(&mut Run<'_>, Event, &mut [Value]) -> Result<(), Trap>,
) -> Result<Switch, Trap> {
    #[inline(never)]
    fn go_on(
        run: &mut Run<'_>,
        stop: Result<StopReason, Trap>,
        value: &mut Value,
        finish: impl FnOnce(&mut Run<'_>, Event, &mut [Value]) -> Result<(), Trap>,
    ) -> Result<Switch, Trap> {
        let reason = stop.or_else(|trap| run.unwind(trap).map(|()| StopReason::Budget))?;
        let event = run.resume_after(reason)?;
        finish(run, event, std::slice::from_mut(value)).map(|()| Switch::Returned)
    }

    let Some(mut run) = Run::after_yield(context, saved, value) else { return Ok(Switch::Declined) };
    let reason = run.dispatch();
    if reason != StopReason::Yielding || !run.is_outermost() {
        return go_on(&mut run, Ok(reason), value, finish);
    }
    match run.yield_to(saved.0) {
        Ok(yielded) => value.assign(yielded),
        Err(refused) => return go_on(&mut run, Err(refused), value, finish),
    }
    run.end_without_results();
    Ok(Switch::Yielded)
}

impl<'run> Run<'run> {
    /// Stands where a saved frame does. [`restore_frame`](Activation::restore_frame) must follow.
    #[inline(always)]
    pub(crate) fn in_saved_frame(
        interpreter: &'run Interpreter,
        context: &'run mut Context,
        saved: SavedFrame,
    ) -> Result<Run<'run>, Trap> {
        let depth = context.depth;
        Run::begin_within(interpreter, context, saved.site.function, depth, |code| find(code, saved).index)
    }
}

impl Activation<'_> {
    /// Takes the frame's values. It must then be popped.
    #[inline(always)]
    pub(super) fn save_frame(&mut self, trap: &mut Trap, restarts: bool) -> Result<(), Trap> {
        let (interpreter, at) = (self.interpreter(), self.instruction());
        if let Some(profile) = interpreter.profile(at.site.function)
            && self.instrumentation() == Instrumentation::Profile
            && trap.is_yield()
        {
            profile.feedback(at.index).note_yield();
        }
        let (context, registers) = self.lend();
        if let Some(place) = at.call_place().filter(|_| !restarts) {
            clear(&mut registers[place.first_dead as usize..]);
            for entry in unsettled_at(interpreter.table.code(at.site.function), at.site.pc) {
                let value = read(registers, &entry.value).clone();
                registers[entry.register as usize].assign(value);
            }
        }
        context.save_frame(trap, SavedFrame { site: at.site, restarts, note: at.index }, registers)
    }

    /// Does the `yield` at which the handlers have [stopped](StopReason::Yielding).
    #[inline(never)]
    pub(super) fn yield_and_unwind(&mut self) -> Result<(), Trap> {
        let current = self.context().current_coroutine().clone();
        let value = match current.as_coroutine().filter(|_| self.context().can_yield()) {
            Some(coroutine) => self.yield_to(coroutine),
            None => Ok(Value::NIL),
        };
        let trap = value.map_or_else(|refused| refused, |value| self.context().yield_value(value));
        if self.has_ended() { Err(trap) } else { self.unwind(trap) }
    }

    /// Fills a new frame from a coroutine, as [`Executor::resume`](crate::runtime::Executor::resume) describes.
    #[inline(always)]
    pub(crate) fn restore_frame(
        &mut self,
        (coroutine, saved): (&Coroutine, SavedFrame),
        input: Result<&mut [Value], Trap>,
    ) -> Result<(), Trap> {
        let (at, registers) = (self.instruction(), self.registers());
        coroutine.pop_frame(registers);
        match (input, at.call_place()) {
            (Err(trap), _) => return self.unwind(trap),
            (Ok(given), Some(CallPlace { dst, results, .. })) if !saved.restarts => {
                if let (Some(1), [result]) = (results, &mut *given) {
                    registers[dst as usize].assign(replace(result, Value::NIL));
                } else {
                    let destinations = registers[dst as usize..].iter_mut().take(results.unwrap_or(0) as usize);
                    destinations.zip(given).for_each(|(register, result)| register.assign(replace(result, Value::NIL)));
                }
                self.advance();
            }
            (Ok(_), _) => {}
        }
        Ok(())
    }
}
