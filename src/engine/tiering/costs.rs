//! What interpreting, profiling and compiling take, as the policy reckons it.
//!
//! These are estimates from counts, not readings of a clock, so a program is treated the same way on
//! every run. They were measured on an x86-64 server, but only their ratios matter.

#![forbid(unsafe_code)]

use crate::engine::register::{Action, Instruction, RegisterCode};

pub(super) type Nanoseconds = u64;

/// The mean number of the interpreter's ticks between two samples.
pub(super) const SAMPLE_PERIOD: u32 = 1024;
/// One interpreted instruction, and what a jump or a call takes beyond that.
const INSTRUCTION: Nanoseconds = 1;
const TICK: Nanoseconds = 2;
/// A tick of the usual length, for costs that are counted as ticks.
pub(super) const USUAL_TICK: Nanoseconds = 5;
/// Going from one tier to the other and back, for a call and for a loop.
pub(super) const CALL_CROSSING: Nanoseconds = 25;
pub(super) const LOOP_CROSSING: Nanoseconds = 80;
/// Rebuilding frames after a failed guard, and running with probes for a while afterwards.
pub(super) const DEOPTIMISATION: Nanoseconds = 300;
/// Encoding one instruction with its probes.
const ENCODING: Nanoseconds = 100;
/// A compilation takes this much, and this much more for each instruction that becomes native code.
const COMPILATION: Nanoseconds = 100_000;
const COMPILED_INSTRUCTION: Nanoseconds = 14_000;

/// Probes make code two or three times slower, so a hotspot is profiled for only this small a part of its time.
const WINDOW_SHARE: Nanoseconds = 16;
/// A shorter window would miss too much of what the code does.
const SHORTEST_WINDOW: Nanoseconds = 8_000;

/// The time that one sample stands for. The instructions up to the next jump or call show how long a tick lasts there.
pub(super) fn sample(code: &RegisterCode, at: &Instruction) -> Nanoseconds {
    let rest = &code.instructions[at.index as usize..code.blocks[at.block as usize].end as usize];
    let length = rest.iter().take(32).take_while(|next| !matches!(next.action, Action::Call { .. })).count();
    Nanoseconds::from(SAMPLE_PERIOD) * (TICK + INSTRUCTION * length as Nanoseconds)
}

pub(super) fn interpreting(instructions: u64) -> Nanoseconds {
    INSTRUCTION * instructions
}

/// The heat at which a hotspot is first profiled. Until then, that would cost too large a share.
pub(super) fn first_review(code: &RegisterCode) -> Nanoseconds {
    WINDOW_SHARE * SHORTEST_WINDOW + 8 * ENCODING * code.instructions.len() as Nanoseconds
}

/// How long to profile a hotspot that has this much heat.
pub(super) fn window(heat: Nanoseconds) -> Nanoseconds {
    (heat / WINDOW_SHARE).clamp(SHORTEST_WINDOW, 64 * SHORTEST_WINDOW)
}

/// Cranelift's time grows a little faster than the code does.
pub(super) fn compiling(instructions: usize) -> Nanoseconds {
    let instructions = instructions as Nanoseconds;
    COMPILATION + COMPILED_INSTRUCTION * (instructions + instructions * instructions / 4000)
}
