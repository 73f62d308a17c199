//! Starts the handlers, and deals with what stops them: traps, hot code, and the end of the run.

use super::control::Finish;
use super::{Cpu, Frame, Ip, Reason, Stop, Word, handler};
use crate::bytecode::FunctionId;
use crate::engine::register::{Instruction, Reg};
use crate::engine::unit::Unit;
use crate::runtime::stacks::CallRecord;
use crate::runtime::{Context, Trap, Value};

pub(crate) use super::general::deliver;

/// Stands in for the call that started a run. Its results go to the start of the first frame.
static OUTERMOST: [Word; 2] = [Word::new(handler::<Finish>(), 0, 0, 0), Word::new(handler::<Finish>(), 0, 0, 0)];

#[inline(always)]
pub(crate) fn is_outermost(caller: Stop) -> bool {
    caller.ip == Ip::at(&OUTERMOST, 0)
}

/// How many calls are in progress, native ones included.
#[inline(always)]
pub(crate) fn depth(context: &Context) -> usize {
    (context.interpreter.next_call.addr() - context.limits.calls.addr()) / size_of::<CallRecord>()
}

/// Tells code that may start a run of its own where this one has got to.
#[inline(always)]
pub(crate) fn publish(context: &mut Context, free: Frame) {
    context.depth = depth(context);
    context.limits.free_registers = free.0;
}

/// How a run ended, leaving values at the start of its first frame.
pub(crate) enum Ended {
    /// The values are the results.
    Returned,
    /// The outermost call became a call to native code, which the run's starter must make, so that
    /// tail calls between the tiers take no stack. The values are its arguments.
    #[cfg(feature = "jit")]
    TailCall(FunctionId),
}

/// One stretch of interpreted calls, on top of whatever is running already.
pub(crate) struct Run {
    pub(crate) frame: Frame,
    outer_call: *mut CallRecord,
}

impl Run {
    /// Makes room for a call that is made at `depth` and has a frame of `size` registers.
    #[inline(always)]
    pub(crate) fn begin(context: &mut Context, depth: usize, size: Reg) -> Result<Run, Trap> {
        let frame: Frame = Frame(context.limits.free_registers);
        context.cover_call(depth)?;
        context.cover_registers(frame.from(size).0)?;
        let outer_call: *mut CallRecord =
            std::mem::replace(&mut context.interpreter.next_call, context.limits.calls.wrapping_add(depth));
        Cpu::push_call(context, Stop { ip: Ip::at(&OUTERMOST, 0), frame });
        Ok(Run { frame, outer_call })
    }

    /// Interprets from `at`, first unwinding from there if a trap is given.
    #[inline(always)]
    pub(crate) fn finish(
        &self,
        unit: &Unit,
        context: &mut Context,
        at: Stop,
        trap: Option<Trap>,
    ) -> Result<Ended, Trap> {
        let ended: Result<Ended, Trap> = match trap {
            None => drive(unit, context, at),
            Some(trap) => unwind(unit, context, at, trap).and_then(|at| drive(unit, context, at)),
        };
        context.interpreter.next_call = self.outer_call;
        context.limits.free_registers = self.frame.0;
        ended
    }
}

/// Runs a function on behalf of the host, as far as the interpreter can take it.
#[inline(always)]
pub(crate) fn call(
    unit: &Unit,
    context: &mut Context,
    id: FunctionId,
    closure: &Value,
    arguments: &[Value],
) -> Result<(Ended, Frame), Trap> {
    let run: Run = Run::begin(context, context.depth, unit.function(id).frame_size)?;
    (0..).zip(arguments).for_each(|(register, argument)| run.frame.set(register, argument.clone()));
    if unit.function(id).takes_closure() {
        run.frame.set(arguments.len() as Reg, closure.clone());
    }
    Ok((run.finish(unit, context, Stop { ip: unit.start(id), frame: run.frame }, None)?, run.frame))
}

#[inline]
fn drive(unit: &Unit, context: &mut Context, mut at: Stop) -> Result<Ended, Trap> {
    loop {
        let (reason, stop): (Reason, Stop) = Cpu::start(context, at);
        at = match reason {
            Reason::Budget => stop,
            Reason::Finished => return Ok(Ended::Returned),
            Reason::Trapped => {
                let trap: Trap = context.take_pending();
                unwind(unit, context, stop, trap)?
            }
            #[cfg(feature = "jit")]
            Reason::HotEntry => match crate::engine::tiering::at_entry(unit, context, stop)? {
                std::ops::ControlFlow::Continue(at) => at,
                std::ops::ControlFlow::Break(callee) => return Ok(Ended::TailCall(callee)),
            },
            #[cfg(feature = "jit")]
            Reason::HotLoop => crate::engine::tiering::at_loop(unit, context, stop)?,
        };
    }
}

/// Leaves frames, from the word that failed, until one catches the trap or the run has none left.
#[cold]
pub(crate) fn unwind(unit: &Unit, context: &mut Context, mut at: Stop, mut trap: Trap) -> Result<Stop, Trap> {
    while !is_outermost(at) {
        let instruction: &Instruction = at.ip.origin();
        let function: FunctionId = instruction.site.function;
        #[cfg(feature = "jit")]
        if trap.catchable {
            unit.body(function).profile.note_trap(instruction.index);
        }
        if let Some(handler) = instruction.handler {
            trap = match trap.catch(&context.heap) {
                Err(uncaught) => uncaught,
                Ok(error) => {
                    at.frame.clear(handler.error..unit.function(function).frame_size);
                    at.frame.set(handler.error, error);
                    return Ok(Stop { ip: unit.threaded(function).block(handler.block), frame: at.frame });
                }
            };
        }
        trap.leave(instruction.site);
        at.frame.clear(0..unit.function(function).frame_size);
        at = Cpu::pop_call(context);
    }
    Err(trap)
}
