//! Carries a trap from the word that raised it to a handler, or out of the run. A suspension goes the same way.

#![forbid(unsafe_code)]

use super::Activation;
use super::raw::clear;
use crate::engine::frame::MOST_SWEPT;
use crate::engine::register::Resume;
use crate::runtime::{Site, Trap};

impl Activation<'_> {
    /// Leaves frames until one catches the trap. If none does, the run has ended, and the trap is given back.
    pub(crate) fn unwind(&mut self, mut trap: Trap) -> Result<(), Trap> {
        while !self.has_ended() {
            if let Some(restarts) = trap.restarts_frame() {
                match self.save_frame(&mut trap, restarts) {
                    Ok(()) => self.pop_frame(),
                    Err(refused) => trap = refused,
                }
                continue;
            }
            let instruction = self.instruction();
            if let Some(profile) =
                self.interpreter().profile(instruction.site.function).filter(|_| trap.is_catchable(true))
            {
                profile.feedback(instruction.index).note_trap();
            }
            if let Some(handler) = instruction.handler {
                trap = match self.lend().0.catch(trap, handler.takes_whole, &[instruction.site]) {
                    Err(uncaught) => uncaught,
                    Ok(error) => {
                        let Site { function, pc } = instruction.site;
                        let height = self.interpreter().table.program.facts(function).height(pc as usize).unwrap_or(0);
                        let top = self.function().frame.first_temporary as usize + height + MOST_SWEPT;
                        let registers = self.registers();
                        let top = top.min(registers.len());
                        clear(&mut registers[handler.error as usize..top]);
                        registers[handler.error as usize].assign(error);
                        self.go_to(Resume::Block(handler.block), self.instrumentation());
                        return Ok(());
                    }
                };
            }
            trap.leave(instruction.site);
            self.pop_frame();
        }
        Err(trap)
    }
}
