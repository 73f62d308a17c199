//! Crossing between the tiers: into native code at a call or in a loop, and back again.

use std::ops::ControlFlow;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{MutexGuard, TryLockError};

use super::profile::{Attempts, Hotspot, Profile};
use super::{Installed, Tiers, rebuild};
use crate::bytecode::{FunctionId, TypeSet};
use crate::engine::jit::exit::Exit;
use crate::engine::jit::native::{self, Stubs, Transfer};
use crate::engine::jit::{Entry, ExitReason};
use crate::engine::register::{BlockId, Flow, Reg};
use crate::engine::threaded::driver::{self, Ended, Run};
use crate::engine::threaded::{Cpu, Frame, Stop};
use crate::engine::unit::{Body, FunctionCode, Unit};
use crate::runtime::{Context, Trap, Value};

/// How many visits a loop's native run counts for in the loops and the function around it,
/// as a share of what makes those hot. Their passes are few, and each may be long.
const SHARE_OF_HEAT: u32 = 6;

/// A hotspot's record, unless another thread is compiling it.
fn claim(hotspot: &Hotspot) -> Option<MutexGuard<'_, Attempts>> {
    match hotspot.attempts.try_lock() {
        Ok(attempts) => Some(attempts),
        Err(TryLockError::Poisoned(poisoned)) => Some(poisoned.into_inner()),
        Err(TryLockError::WouldBlock) => None,
    }
}

#[inline(always)]
fn stubs(unit: &Unit) -> &'static Stubs {
    Tiers::of(unit).stubs.get().and_then(|stubs| stubs.as_ref().ok()).expect("native code is installed after the stubs")
}

/// Stops watching a function that is to stay in the interpreter.
fn give_up(unit: &Unit, function: FunctionId) {
    unit.body(function).profile.given_up.store(true, Relaxed);
    unit.set_start(function, unit.plain(function));
}

fn compile_function(unit: &Unit, context: &Context, function: FunctionId) {
    let profile: &Profile = &unit.body(function).profile;
    let Some(mut attempts) = claim(&profile.entry).filter(|attempts| attempts.installed.is_none()) else { return };
    attempts.installed = Tiers::compile(unit, context, function, Entry::Call, &mut attempts);
    if let Some(installed) = attempts.installed {
        unit.function(function).set_native(installed.address, true);
    } else if attempts.refusal.is_some() {
        profile.entry.wait_for(u32::MAX);
        // Its loops may still be small enough on their own.
        if !profile.has_loops() {
            give_up(unit, function);
        }
    }
}

/// The interpreter has come to a hot function's entry. Breaks if the run's starter must make the call.
pub(crate) fn at_entry(unit: &Unit, context: &mut Context, at: Stop) -> Result<ControlFlow<FunctionId, Stop>, Trap> {
    let (function, frame): (FunctionId, Frame) = (at.ip.origin().site.function, at.frame);
    let code: &FunctionCode = unit.function(function);
    if !code.is_native() {
        compile_function(unit, context, function);
    }
    if !code.is_native() {
        return Ok(ControlFlow::Continue(Stop { ip: at.ip.next(), frame }));
    }
    // The native call may come back to the interpreter at this depth, and reuse the record.
    let (depth, caller): (usize, Stop) = (driver::depth(context), Cpu::pop_call(context));
    if driver::is_outermost(caller) {
        return Ok(ControlFlow::Break(function));
    }
    driver::publish(context, frame);
    let tags: u64 = Transfer::of(context).put_arguments(0, (0..code.incoming).map(|register| frame.take(register)));
    match native::call(context, stubs(unit), code, depth, tags) {
        Err(trap) => driver::unwind(unit, context, caller, trap).map(ControlFlow::Continue),
        Ok(first) => {
            frame.set(0, first);
            (1..code.results).for_each(|index| frame.set(index, Transfer::of(context).get(index as usize).owned()));
            Cpu::push_call(context, caller);
            Ok(ControlFlow::Continue(driver::deliver(context, frame, code.results)))
        }
    }
}

/// Calls native code for the host. `closure` follows the arguments, unless it is among them.
#[inline(always)]
pub(crate) fn call_for_host(
    unit: &Unit,
    context: &mut Context,
    callee: &FunctionCode,
    (arguments, closure): (impl ExactSizeIterator<Item = Value>, Option<&Value>),
    results: &mut [Value],
) -> Result<(), Trap> {
    let (transfer, count, depth): (Transfer, usize, usize) =
        (Transfer::of(context), arguments.len(), context.depth + 1);
    let tags: u64 = transfer.put_arguments(0, arguments) | transfer.put_arguments(count, closure.cloned().into_iter());
    let first: Value = native::call(context, stubs(unit), callee, depth, tags)?;
    if let Some((result, extras)) = results.split_first_mut() {
        result.assign(first);
        (1..).zip(extras).for_each(|(index, result): (usize, &mut Value)| *result = transfer.get(index).owned());
    }
    Ok(())
}

/// A loop's native code, compiled if need be for the types that the frame holds.
fn loop_code(
    unit: &Unit,
    context: &Context,
    function: FunctionId,
    hotspot: &Hotspot,
    frame: Frame,
) -> Option<Installed> {
    let (flow, header): (&Flow, BlockId) = (unit.body(function).code.flow.as_ref()?, hotspot.header?);
    let mut attempts: MutexGuard<'_, Attempts> = claim(hotspot)?;
    if attempts.entry_types.is_empty() {
        attempts.entry_types =
            flow.live_in[header as usize].iter().map(|register| (register, TypeSet::EMPTY)).collect();
    }
    let mut has_changed: bool = false;
    for (register, types) in
        attempts.entry_types.iter_mut().filter(|(register, types)| !types.contains(frame.get(*register).tag()))
    {
        // A register gets two chances, so that a loop is compiled for this only a few times.
        *types = if types.is_empty() { frame.get(*register).tag().set() } else { TypeSet::ANY };
        has_changed = true;
    }
    if has_changed && attempts.installed.take().is_some() {
        attempts.losses += 1;
    }
    if attempts.losses >= super::MOST_LOSSES {
        attempts.entry_types.iter_mut().for_each(|(_, types)| *types = TypeSet::ANY);
    }
    if attempts.installed.is_none() {
        let entry: Entry =
            Entry::Loop { header, members: flow.loop_members(header), types: attempts.entry_types.clone() };
        attempts.installed = Tiers::compile(unit, context, function, entry, &mut attempts);
    }
    if attempts.refusal.is_some() {
        give_up(unit, function);
    }
    attempts.installed
}

/// The interpreter has come to a hot loop's header. Runs the loop natively if it can, and says where to go on.
pub(crate) fn at_loop(unit: &Unit, context: &mut Context, at: Stop) -> Result<Stop, Trap> {
    let function: FunctionId = at.ip.origin().site.function;
    let body: &Body = unit.body(function);
    let hotspot: &Hotspot = &body.profile.loops[at.ip.word().a as usize];
    let (code, depth): (Option<Installed>, usize) =
        (loop_code(unit, context, function, hotspot, at.frame), driver::depth(context));
    let (Some(flow), Some(header)) = (&body.code.flow, hotspot.header) else {
        return Ok(Stop { ip: at.ip.next(), ..at });
    };
    let Some(code) = code.filter(|code| depth + code.inline_depth as usize <= context.max_depth()) else {
        let is_refused: bool = body.profile.given_up.load(Relaxed);
        return Ok(Stop { ip: if is_refused { unit.plain(function).block(header) } else { at.ip.next() }, ..at });
    };
    if let Err(trap) = context.cover_native_stack() {
        return driver::unwind(unit, context, at, trap);
    }
    let frame_size: Reg = unit.function(function).frame_size;
    let dead = (0..frame_size).filter(|&register| !flow.live_in[header as usize].contains(register));
    dead.for_each(|register| at.frame.clear(register..register + 1));
    Tiers::of(unit).osr_entries.fetch_add(1, Relaxed);
    driver::publish(context, at.frame.from(frame_size));
    let exit: &Exit = native::run_loop(context, stubs(unit), code.address, depth, at.frame.0);
    if exit.reason == ExitReason::LoopDone {
        warm_surroundings(unit, body, flow.rank[header as usize]);
    }
    Tiers::note_exit(unit, context, exit);
    match rebuild::frames(unit, context, exit, at.frame) {
        Err(trap) => driver::unwind(unit, context, at, trap),
        Ok((at, Some(trap))) => driver::unwind(unit, context, at, trap),
        Ok((at, None)) => Ok(at),
    }
}

fn warm_surroundings(unit: &Unit, body: &Body, rank: u32) {
    let visits: u32 = Tiers::of(unit).patience(true, 0).div_ceil(SHARE_OF_HEAT);
    let starts_before = |hotspot: &Hotspot| {
        body.code.flow.as_ref().zip(hotspot.header).is_some_and(|(flow, header)| flow.rank[header as usize] < rank)
    };
    let around = body.profile.loops.iter().filter(|hotspot| hotspot.last_rank >= rank && starts_before(hotspot));
    around.chain([&body.profile.entry]).for_each(|hotspot| _ = hotspot.warm(visits));
}

/// What the interpreter leaves for native code: results, or the arguments of a tail call.
pub(crate) struct Interpreted {
    pub(crate) frame: Frame,
    pub(crate) count: Reg,
    pub(crate) tail_call: Option<FunctionId>,
}

impl Interpreted {
    fn of(unit: &Unit, function: FunctionId, frame: Frame, ended: Ended) -> Interpreted {
        match ended {
            Ended::Returned => Interpreted { frame, count: unit.function(function).results, tail_call: None },
            Ended::TailCall(callee) => {
                Interpreted { frame, count: unit.function(callee).incoming, tail_call: Some(callee) }
            }
        }
    }
}

/// Interprets a call that native code made at `depth`. Each argument is taken exactly once.
pub(crate) fn interpret_call(
    unit: &Unit,
    context: &mut Context,
    depth: usize,
    function: FunctionId,
    argument: impl Fn(usize) -> Value,
) -> Result<Interpreted, Trap> {
    let code: &FunctionCode = unit.function(function);
    let begun: Result<Run, Trap> =
        context.cover_native_stack().and_then(|()| Run::begin(context, depth, code.frame_size));
    let run: Run = begun.inspect_err(|_| (0..code.incoming as usize).for_each(|index| drop(argument(index))))?;
    (0..code.incoming).for_each(|register| run.frame.set(register, argument(register as usize)));
    let ended: Ended = run.finish(unit, context, Stop { ip: unit.start(function), frame: run.frame }, None)?;
    Ok(Interpreted::of(unit, function, run.frame, ended))
}

/// Interprets the rest of a call, made at `depth`, that native code has left.
pub(crate) fn finish_left_call(
    unit: &Unit,
    context: &mut Context,
    depth: usize,
    exit: &Exit,
) -> Result<Interpreted, Trap> {
    let function: FunctionId = exit.frames.frames[0].function;
    Tiers::note_exit(unit, context, exit);
    let begun: Result<Run, Trap> = match exit.reason {
        // The trap on its way out matters more than the cap.
        ExitReason::Trapped => context.uncapped(|context| Run::begin(context, depth, 0)),
        _ => context.cover_native_stack().and_then(|()| context.uncapped(|context| Run::begin(context, depth, 0))),
    };
    let run: Run = begun.inspect_err(|_| rebuild::abandon(context, exit))?;
    let (at, trap): (Stop, Option<Trap>) = match rebuild::frames(unit, context, exit, run.frame) {
        Ok(resumed) => resumed,
        Err(trap) => (Cpu::pop_call(context), Some(trap)),
    };
    let ended: Ended = run.finish(unit, context, at, trap)?;
    Ok(Interpreted::of(unit, function, run.frame, ended))
}
