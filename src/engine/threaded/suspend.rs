//! Moves a frame to a coroutine that is being suspended, and back again.

#![forbid(unsafe_code)]

use super::general::read;
use super::raw::{clear, replace};
use super::{Activation, Instrumentation};
use crate::engine::register::{CallPlace, Instruction, RegisterCode, Resume};
use crate::runtime::{Coroutine, SavedFrame, Trap, Value};

/// The register instruction at which a saved frame stands.
#[inline(always)]
fn find(code: &RegisterCode, saved: SavedFrame) -> &Instruction {
    let is_its_call = |at: &&Instruction| at.site == saved.site && at.call_place().is_some();
    // A frame that waits may have been saved by another engine, or by code that is metered differently.
    let search = || {
        let first = code.instructions.partition_point(|at| at.site.pc < saved.site.pc);
        code.instructions[first..].iter().find(is_its_call).expect("a frame waits only in a call")
    };
    code.instructions.get(saved.note as usize).filter(|at| saved.restarts || is_its_call(at)).unwrap_or_else(search)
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
            let unsettled = &interpreter.table.code(at.site.function).unsettled;
            let first = unsettled.partition_point(|entry| entry.pc < at.site.pc);
            for entry in unsettled[first..].iter().take_while(|entry| entry.pc == at.site.pc) {
                let value = read(registers, &entry.value).clone();
                registers[entry.register as usize].assign(value);
            }
        }
        context.save_frame(trap, SavedFrame { site: at.site, restarts, note: at.index }, registers)
    }

    /// Fills a new frame from a coroutine, as [`Executor::resume`](crate::runtime::Executor::resume) describes.
    #[inline(always)]
    pub(crate) fn restore_frame(
        &mut self,
        (coroutine, saved): (&Coroutine, SavedFrame),
        input: Result<&mut [Value], Trap>,
    ) -> Result<(), Trap> {
        let interpreter = self.interpreter();
        let at = find(interpreter.table.code(saved.site.function), saved);
        coroutine.pop_frame(self.registers());
        self.go_to(Resume::Within(at.index), interpreter.instrumentation(saved.site.function));
        match (input, at.call_place()) {
            (Err(trap), _) => return self.unwind(trap),
            (Ok(given), Some(CallPlace { dst, results, .. })) if !saved.restarts => {
                let destinations = self.registers()[dst as usize..].iter_mut().take(results.unwrap_or(0) as usize);
                destinations.zip(given).for_each(|(register, result)| register.assign(replace(result, Value::NIL)));
                self.advance();
            }
            (Ok(_), _) => {}
        }
        Ok(())
    }
}
