//! Runs calls across the tiers: into native code at a call or in a loop, and back again.
//!
//! The `unsafe` here leans on three facts. Native code is only ever entered beneath [`Tiers::execute`],
//! [`Tiers::resume`] or [`Tiers::take_over`], which borrow the tiers and hold an epoch until the call ends. No function is marked native before
//! every native entry has been set. And the verifier, or a check at the call, has shown that arguments
//! and results suit their function.

use std::sync::atomic::Ordering::{Acquire, Relaxed};

use super::deopt::uncapped;
use super::history::ENTRY;
use super::{Tiers, costs, lock};
use crate::bytecode::FunctionId;
use crate::engine::code_table::CodeTable;
use crate::engine::frame::MOST_SWEPT;
use crate::engine::jit::native::{self, Exited, Fallback, PreparedCall, Replier, Reply, Task};
use crate::engine::jit::{ExitReason, Stubs};
use crate::engine::threaded::{Event, Run};
use crate::runtime::{Context, Coroutine, SavedFrame, Trap, Value};

/// How a run ended.
enum Ended {
    Returned,
    /// Its outermost frame holds the arguments for a function that has native code. Whoever began the
    /// run makes that call, so that tail calls from tier to tier take no stack.
    TailCall(FunctionId),
}

impl Tiers {
    /// Runs a function for the host, as [`Executor::execute`](crate::runtime::Executor::execute) describes.
    #[inline(always)]
    pub(crate) fn execute(
        &self,
        context: &mut Context,
        function: FunctionId,
        closure: &Value,
        arguments: &[Value],
        results: &mut [Value],
    ) -> Result<(), Trap> {
        self.enter(context);
        if !self.is_native(function) {
            return self.interpret_for_host(context, function, closure, arguments, results);
        }
        let closure = self.table().descriptor(function).frame.takes_closure().then_some(closure);
        let depth = context.depth + 1;
        // SAFETY: see the top of this file.
        unsafe {
            let call = PreparedCall::new(context, function, arguments.iter().chain(closure).cloned());
            call.make(context, self.native(), depth, results)
        }
    }

    /// Goes on with a saved frame, as [`Executor::resume`](crate::runtime::Executor::resume) describes.
    #[inline(never)]
    pub(crate) fn resume(
        &self,
        context: &mut Context,
        saved: (&Coroutine, SavedFrame),
        input: Result<&mut [Value], Trap>,
        results: &mut [Value],
    ) -> Result<(), Trap> {
        self.enter(context);
        let depth = context.depth;
        let mut run = Run::in_saved_frame(&self.interpreter, context, saved.1)?;
        run.restore_frame(saved, input)?;
        Tiers::finish(&mut run, depth, results)
    }

    /// Runs to its end a run that the interpreter began by itself, and that has just reported an event.
    #[inline(never)]
    pub(crate) fn take_over(run: &mut Run<'_>, event: Event, results: &mut [Value]) -> Result<(), Trap> {
        let depth = run.outer_depth();
        if event != Event::Returned {
            Tiers::running(run).enter(run.context());
        }
        let ended = Tiers::drive_from(run, event)?;
        Tiers::conclude(run, ended, depth, results)
    }

    #[inline(always)]
    fn enter(&self, context: &mut Context) {
        if !self.siblings.epochs.is_present_held_by(context) {
            self.attach(context);
        }
    }

    /// The tiers of a function's module.
    ///
    /// # Safety
    /// Some tiers are running a call in the context, and the result is used only during that.
    #[inline(always)]
    unsafe fn of<'run>(context: &Context, function: FunctionId) -> &'run Tiers {
        let [_, tiers] = context.modules.of(function.0).runners[usize::from(context.metered)];
        // SAFETY: all modules of an instance are on one engine, each owns its tiers, and none is unloaded during a call.
        unsafe { tiers.cast::<Tiers>().as_ref() }.expect("a module is bound before its code runs")
    }

    /// The tiers of the function that a run, which some tiers have begun, is in.
    #[inline(always)]
    pub(super) fn running<'run>(run: &mut Run<'run>) -> &'run Tiers {
        let function = run.instruction().site.function;
        // SAFETY: the result lives no longer than the run's borrow of the context.
        unsafe { Tiers::of(run.context(), function) }
    }

    #[cold]
    fn attach(&self, context: &mut Context) {
        self.siblings.epochs.hold(context);
        // Instances that each make one short call must not all stop short of their first sample.
        let phase = self.phase.fetch_add(1, Relaxed).wrapping_mul(0x9e37_79b9) >> 16;
        context.engine.ticks_to_sample = 1 + phase % self.next_period(0);
    }

    #[inline(always)]
    fn is_native(&self, function: FunctionId) -> bool {
        self.state_of(function).is_native.load(Acquire)
    }

    #[inline(always)]
    fn native(&self) -> (&CodeTable, &Stubs) {
        (self.table(), self.siblings.stubs.get().expect("native code is installed after the stubs"))
    }

    #[inline(never)]
    fn interpret_for_host(
        &self,
        context: &mut Context,
        function: FunctionId,
        closure: &Value,
        arguments: &[Value],
        results: &mut [Value],
    ) -> Result<(), Trap> {
        let depth = context.depth;
        let mut run = Run::begin(&self.interpreter, context, function, depth)?;
        run.pass_arguments(closure, arguments);
        self.note_outside_call(&mut run, function);
        Tiers::finish(&mut run, depth, results)
    }

    /// Runs to its end a call that the runtime has made at `depth`.
    #[inline(always)]
    fn finish(run: &mut Run<'_>, depth: usize, results: &mut [Value]) -> Result<(), Trap> {
        let ended = Tiers::drive(run)?;
        Tiers::conclude(run, ended, depth, results)
    }

    #[inline(always)]
    fn conclude(run: &mut Run<'_>, ended: Ended, depth: usize, results: &mut [Value]) -> Result<(), Trap> {
        let Ended::TailCall(callee) = ended else {
            run.give_results(results);
            return Ok(());
        };
        let (tiers, (context, registers)) = (Tiers::running(run), run.lend());
        // SAFETY: see the top of this file. Popping the frame only frees objects.
        unsafe {
            let call = PreparedCall::new(context, callee, tiers.take_arguments(callee, registers));
            call.make(run.abandon(), tiers.native(), depth + 1, results)
        }
    }

    #[inline(always)]
    fn take_arguments(&self, callee: FunctionId, registers: &mut [Value]) -> impl Iterator<Item = Value> {
        registers[..self.table().descriptor(callee).frame.incoming as usize].iter_mut().map(Value::take)
    }

    #[inline(always)]
    fn note_outside_call(&self, run: &mut Run<'_>, function: FunctionId) {
        if !self.is_called_from_outside(function) {
            self.state_of(function).is_called_from_outside.store(true, Relaxed);
        }
        Tiers::charge(run, costs::CALL_CROSSING);
    }

    /// Interprets, and runs native code wherever a trigger finds some, until the run ends.
    #[inline(always)]
    fn drive(run: &mut Run<'_>) -> Result<Ended, Trap> {
        // Most runs are short, and have nothing else to report.
        match run.resume()? {
            Event::Returned => Ok(Ended::Returned),
            event => Tiers::drive_from(run, event),
        }
    }

    #[inline(never)]
    fn drive_from(run: &mut Run<'_>, mut event: Event) -> Result<Ended, Trap> {
        loop {
            match event {
                Event::Returned => return Ok(Ended::Returned),
                Event::Sample => Tiers::running(run).sample(run, None),
                Event::Trigger(hotspot) if hotspot as usize != ENTRY => {
                    Tiers::running(run).enter_loop(run, hotspot as usize)?
                }
                Event::Trigger(_) => {
                    let (tiers, function) = (Tiers::running(run), run.instruction().site.function);
                    if !tiers.is_native(function) {
                        let (context, frame) = run.lend();
                        tiers.miss(context, function, ENTRY, frame);
                    }
                    match tiers.is_native(function) {
                        false => run.advance(),
                        true if run.is_outermost() => return Ok(Ended::TailCall(function)),
                        true => tiers.enter_function(run, function)?,
                    }
                }
            }
            event = run.resume()?;
        }
    }

    /// Runs to its end a call that native code has handed to the interpreter.
    #[inline(always)]
    fn answer(&self, run: &mut Run<'_>, replier: Replier) -> Result<Reply, Trap> {
        Ok(match Tiers::drive(run)? {
            Ended::Returned => replier.results(run.take_results()),
            Ended::TailCall(callee) => {
                let tiers = Tiers::running(run);
                replier.tail_call(tiers.table(), callee, tiers.take_arguments(callee, run.registers()))
            }
        })
    }

    /// Makes natively the call that the interpreter has just started.
    #[inline(always)]
    fn enter_function(&self, run: &mut Run<'_>, function: FunctionId) -> Result<(), Trap> {
        // SAFETY: see the top of this file.
        let outcome = run.hand_over(|context, depth, frame| unsafe {
            let call = PreparedCall::new(context, function, self.take_arguments(function, frame));
            call.make(context, self.native(), depth, frame)
        });
        outcome.or_else(|trap| run.unwind(trap))?;
        Tiers::charge(run, costs::CALL_CROSSING);
        Ok(())
    }

    /// The address of a loop's code and the depth of its inlining, if it has code that suits the frame.
    fn loop_code(&self, function: FunctionId, hotspot: usize, frame: &[Value]) -> Option<(usize, usize)> {
        let history = lock(self.history(function));
        let wanted = &history.hotspots[hotspot];
        let code = wanted.code.as_ref().filter(|_| wanted.status != super::history::Status::Wanted)?;
        let suits = code.entry_types.iter().all(|&(register, types)| types.contains(frame[register as usize].tag()));
        suits.then(|| (code.memory.address(), code.inline_depth as usize))
    }

    /// Runs natively the loop at whose header the interpreter stands, if it can. This is on-stack replacement.
    #[inline(never)]
    fn enter_loop(&self, run: &mut Run<'_>, hotspot: usize) -> Result<(), Trap> {
        let (at, depth) = (run.instruction(), run.depth());
        let (function, (context, frame)) = (at.site.function, run.lend());
        let found = self.loop_code(function, hotspot, frame).or_else(|| {
            self.miss(context, function, hotspot, frame);
            self.loop_code(function, hotspot, frame)
        });
        let Some((address, _)) = found.filter(|&(_, inline_depth)| depth + inline_depth <= context.max_depth()) else {
            run.advance();
            return Ok(());
        };
        if let Err(trap) = context.reserve_native_stack() {
            return run.unwind(trap);
        }
        // What will not be read again must not stay alive for as long as the loop runs.
        if let Some(liveness) = &self.table().code(function).liveness {
            for (register, value) in (0..).zip(&mut *frame).take(MOST_SWEPT).filter(|(_, value)| value.tag().is_heap())
            {
                if !liveness.live_in[at.block as usize].contains(register) {
                    value.assign(Value::NIL);
                }
            }
        }
        self.siblings.totals.osr_entries.fetch_add(1, Relaxed);
        // SAFETY: see the top of this file. `loop_code` checked the types in the frame.
        let exited = unsafe { native::run_loop(context, self.native().1, address, depth, frame) };
        let exit = exited.exit;
        let (values, trap) = self.take_exit(context, exited);
        let rebuilt = values.and_then(|values| uncapped(run, |run| self.rebuild_frames(run, exit, &values, &trap)));
        rebuilt.and(trap.map_or(Ok(()), Err)).or_else(|trap| run.unwind(trap))?;
        Tiers::charge(run, costs::LOOP_CROSSING);
        Ok(())
    }

    /// Learns from an exit, and gives the values of its frames, with the trap that it was taken for if there is one.
    fn take_exit(
        &self,
        context: &mut Context,
        exited: Exited<'_>,
    ) -> (Result<smallvec::SmallVec<[Value; 16]>, Trap>, Option<Trap>) {
        let (exit, is_caught) = (exited.exit, exited.exit.is_caught(context));
        let trap = (exit.reason == ExitReason::Trapped).then(|| context.take_pending());
        let cap = context.lift_cap();
        let values = exited.into_values(context);
        context.restore_cap(cap);
        self.note_exit(context, exit, is_caught);
        (values, trap)
    }

    /// Interprets the rest of a call that native code has exited.
    #[inline(never)]
    fn finish_exited(
        &self,
        context: &mut Context,
        depth: usize,
        exited: Exited<'_>,
        replier: Replier,
    ) -> Result<Reply, Trap> {
        let exit = exited.exit;
        let (values, trap) = self.take_exit(context, exited);
        let values = values?;
        // A trap on its way out matters more than the cap.
        if trap.is_none() {
            context.reserve_native_stack()?;
        }
        // An inlined tail call may have replaced the code's own frame with one of another module.
        let function = exit.map.frames[0].function;
        // SAFETY: `execute` or `resume` is in progress.
        let home = unsafe { Tiers::of(context, function) };
        let cap = context.lift_cap();
        let reserved = context
            .reserve_call(depth)
            .and_then(|()| context.reserve_frame(home.table().descriptor(function).frame.size));
        context.restore_cap(cap);
        reserved?;
        let mut run = Run::begin(&home.interpreter, context, function, depth)?;
        let rebuilt = uncapped(&mut run, |run| self.rebuild_frames(run, exit, &values, &trap));
        rebuilt.and(trap.map_or(Ok(()), Err)).or_else(|trap| run.unwind(trap))?;
        self.answer(&mut run, replier)
    }
}

// SAFETY: a run's results are those of its function, and the interpreter checks a tail call's arguments as for any call.
unsafe impl Fallback for Tiers {
    unsafe fn table_of(context: &Context, function: FunctionId) -> &CodeTable {
        // SAFETY: `execute` or `resume` is in progress.
        unsafe { Tiers::of(context, function) }.table()
    }

    #[inline(always)]
    unsafe fn interpret(context: &mut Context, depth: usize, task: Task<'_>, replier: Replier) -> Result<Reply, Trap> {
        let function = match &task {
            Task::Call(arguments) => arguments.callee,
            Task::Finish(exited) => exited.exit.code.function,
        };
        // SAFETY: `execute` or `resume` is in progress.
        let tiers: &Tiers = unsafe { Tiers::of(context, function) };
        match task {
            // Frames need not be rebuilt for a trap that only passes through them.
            Task::Finish(exited) if exited.exit.is_passed_through(context) => {
                let mut trap = context.take_pending();
                exited.exit.map.interrupted.iter().for_each(|&site| trap.leave(site));
                exited.release(context);
                Err(trap)
            }
            Task::Finish(exited) => tiers.finish_exited(context, depth, exited, replier),
            Task::Call(arguments) => {
                // SAFETY: the count is the callee's.
                let arguments = unsafe { arguments.into_values(tiers.table().descriptor(function).frame.incoming) };
                let begun = context
                    .reserve_native_stack()
                    .and_then(|()| Run::begin(&tiers.interpreter, context, function, depth));
                let mut run = match begun {
                    Ok(run) => run,
                    Err(trap) => {
                        arguments.for_each(drop);
                        return Err(trap);
                    }
                };
                for (argument, register) in arguments.zip(run.registers()) {
                    register.assign(argument);
                }
                tiers.note_outside_call(&mut run, function);
                tiers.answer(&mut run, replier)
            }
        }
    }
}
