//! Moves a frame to a coroutine that is being suspended, and back again.

#![forbid(unsafe_code)]

use super::general::read;
use super::raw::{clear, replace};
use super::{Activation, Instrumentation, Interpreter, Run};
use crate::engine::frame::Reg;
use crate::engine::register::{CallPlace, Instruction, RegisterCode, Unsettled};
use crate::runtime::{Context, Coroutine, SavedFrame, Trap, Value};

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

    /// Yields a register's value, and gives the trap that goes on in the caller. The frame has nothing [unsettled](unsettled_at).
    #[inline(always)]
    pub(super) fn yield_from_settled(&mut self, yielded: Reg) -> Trap {
        let (at, registers) = (self.instruction(), self.registers());
        let value = replace(&mut registers[yielded as usize], Value::NIL);
        clear(&mut registers[yielded as usize + 1..]);
        let saved = SavedFrame { site: at.site, restarts: false, note: at.index };
        if self.context().can_yield()
            && let Err(refused) = self.move_frame_to_coroutine(saved)
        {
            return refused;
        }
        self.context().yield_value(value)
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
