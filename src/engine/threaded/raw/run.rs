//! One stretch of interpreted calls, on top of whatever is running already.

use std::ops::{Deref, DerefMut};
use std::ptr;

use super::activation::start_of;
use super::assembler::{Ip, OUTERMOST};
use super::calls::{function_at, push_call};
use super::cpu::{Machine, Position, replace};
use super::{Activation, Function};
use crate::bytecode::FunctionId;
use crate::engine::register::{RegisterCode, Resume};
use crate::engine::threaded::Interpreter;
use crate::runtime::stacks::CallRecord;
use crate::runtime::{Context, Coroutine, PAGE_BITS, SavedFrame, StopReason, Trap, Value};

/// The most ticks between two returns of the handlers. Unoptimised, each word in between takes native stack.
const BUDGET: u32 = if cfg!(debug_assertions) { 4 } else { 600 };

/// What a run tells whoever drives it. It can be [resumed](Run::resume) after each but the first.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Event {
    Returned,
    /// The ticks until the next sample have been spent. Where the run stands then shows where its time goes.
    Sample,
    /// It stands at the function's trigger of this number, which has fired.
    Trigger(u32),
}

/// It dereferences to its innermost call. Dropping it drops all its frames.
pub(crate) struct Run<'run> {
    activation: Activation<'run>,
    first_frame: *mut Value,
    results: usize,
    /// What to put back for the run beneath this one.
    outer_call: *mut CallRecord,
    outer_depth: usize,
}

impl<'run> Run<'run> {
    /// Stands at the start of a function that is called with `depth` calls in progress. The caller fills in its frame.
    #[inline(always)]
    pub(crate) fn begin(
        interpreter: &'run Interpreter,
        context: &'run mut Context,
        function: FunctionId,
        depth: usize,
    ) -> Result<Run<'run>, Trap> {
        Run::begin_at(interpreter, context, function, depth, |function| start_of(interpreter, function, false))
    }

    /// As [`begin`](Self::begin), but stands at the instruction whose index `choose` gives.
    #[inline(always)]
    pub(crate) fn begin_within(
        interpreter: &'run Interpreter,
        context: &'run mut Context,
        function: FunctionId,
        depth: usize,
        choose: impl FnOnce(&RegisterCode) -> u32,
    ) -> Result<Run<'run>, Trap> {
        Run::begin_at(interpreter, context, function, depth, |function| {
            let encoding = interpreter.usual_encoding(function)?;
            Ok(encoding.find(Resume::Within(choose(encoding.code()))))
        })
    }

    /// `first_word` gives a word of the function.
    #[inline(always)]
    fn begin_at(
        interpreter: &'run Interpreter,
        context: &'run mut Context,
        function: FunctionId,
        depth: usize,
        first_word: impl FnOnce(&Function) -> Result<Ip, Trap>,
    ) -> Result<Run<'run>, Trap> {
        // Operands were checked against the interpreter's module, and its words find other functions through the context.
        let [bound, _] = context.modules.of(function.0).runners[usize::from(context.metered)];
        assert!(ptr::addr_eq(bound, interpreter) && context.is_in_run());
        let (function, registers) = (interpreter.function(function), context.limits.free_registers);
        context.reserve_call(depth)?;
        context.reserve_registers(registers.wrapping_add(function.frame.size as usize))?;
        let ip = first_word(function)?;
        // SAFETY: the record and the frame were just reserved.
        Ok(unsafe { Run::enter(context, function, ip, depth) })
    }

    /// # Safety
    /// The word is the function's, and the call's record and its frame have been reserved.
    #[inline(always)]
    unsafe fn enter(context: &'run mut Context, function: &Function, ip: Ip, depth: usize) -> Run<'run> {
        let (registers, outer_depth) = (context.limits.free_registers, context.depth);
        let outer_call = std::mem::replace(&mut context.engine.next_call, context.limits.calls.wrapping_add(depth));
        // SAFETY: as the caller promises, and the run holds the borrow of the context.
        let activation = unsafe {
            push_call(context, Position { ip: Ip::at(&OUTERMOST, 0), registers });
            Activation::new(Position { ip, registers }, context)
        };
        Run { activation, first_frame: registers, results: function.frame.results as usize, outer_call, outer_depth }
    }

    /// Takes a coroutine's frame that waits at a `yield`, and stands after that, which has given `value`.
    /// It does nothing unless all that this needs is ready.
    #[inline(always)]
    pub(in crate::engine::threaded) fn after_yield(
        context: &'run mut Context,
        (coroutine, saved): (&Coroutine, SavedFrame),
        value: &mut Value,
    ) -> Option<Run<'run>> {
        let (limits, depth) = (&context.limits, context.depth);
        let pages = &context.engine.code_pages[usize::from(context.metered)];
        assert!(context.is_in_run() && ((saved.site.function.0 >> PAGE_BITS) as usize) < pages.len());
        // SAFETY: a saved frame keeps its module loaded, and its page has been bound.
        let function = unsafe { function_at(context, saved.site.function.0) };
        let (ip, size) = (function.usual_encoding()?.call_at(saved.note, saved.site)?, function.frame.size as usize);
        if limits.calls.wrapping_add(depth) >= limits.calls_end
            || limits.free_registers.wrapping_add(size) > limits.registers_end
            || depth >= context.max_depth()
        {
            return None;
        }
        // SAFETY: the record and the frame are reserved. A call's word is not the last, and has the offset of its result.
        unsafe {
            let registers = limits.free_registers;
            coroutine.pop_frame(std::slice::from_raw_parts_mut(registers, size));
            (*registers.byte_add(ip.0.as_ref().a as usize)).assign(replace(value, Value::NIL));
            Some(Run::enter(context, function, Ip(ip.0.add(1)), depth))
        }
    }

    /// How many calls were in progress when it began.
    #[cfg(feature = "jit")]
    pub(crate) fn outer_depth(&self) -> usize {
        self.outer_depth
    }

    /// Fills in the frame of a run that has just begun.
    #[inline(always)]
    pub(crate) fn pass_arguments(&mut self, closure: &Value, arguments: &[Value]) {
        let (takes_closure, registers) = (self.function().frame.takes_closure(), self.registers());
        for (register, argument) in registers.iter_mut().zip(arguments) {
            register.assign(argument.clone());
        }
        if takes_closure {
            registers[arguments.len()].assign(closure.clone());
        }
    }

    /// Interprets until there is something to report. A trap that nothing catches ends the run.
    #[inline(always)]
    pub(crate) fn resume(&mut self) -> Result<Event, Trap> {
        let reason = self.dispatch();
        self.resume_after(reason)
    }

    /// As [`resume`](Self::resume), when the handlers have just stopped.
    #[inline(always)]
    pub(in crate::engine::threaded) fn resume_after(&mut self, mut reason: StopReason) -> Result<Event, Trap> {
        loop {
            match reason {
                StopReason::Finished => return Ok(Event::Returned),
                StopReason::Triggered => return Ok(Event::Trigger(self.word().a)),
                StopReason::Trapped => {
                    let trap = self.activation.context().take_pending();
                    self.unwind(trap)?;
                }
                StopReason::Yielding => self.yield_and_unwind()?,
                _ if *self.ticks_to_sample() == 0 && !self.has_ended() => return Ok(Event::Sample),
                _ => {}
            }
            reason = self.dispatch();
        }
    }

    /// Runs the handlers until they stop.
    #[inline(always)]
    pub(in crate::engine::threaded) fn dispatch(&mut self) -> StopReason {
        let Position { ip, registers } = self.activation.position();
        let context: *mut Context = self.activation.context();
        // SAFETY: the position is whole. The handlers have the context until they stop, at another whole position.
        let budget = unsafe {
            let budget = (*context).engine.ticks_to_sample.clamp(1, BUDGET);
            let stopped = Machine { ip, registers, context, budget }.dispatch();
            self.activation = Activation::new(stopped, context);
            budget
        };
        let state = &mut self.activation.context().engine;
        state.ticks_to_sample = state.ticks_to_sample.saturating_sub(budget - state.budget_left);
        state.stop_reason
    }

    /// Ends a run whose outermost frame has been moved away, and so has no results.
    #[inline(always)]
    pub(in crate::engine::threaded) fn end_without_results(self) {
        std::mem::ManuallyDrop::new(self).restore_outer();
    }

    #[inline(always)]
    fn restore_outer(&mut self) -> &mut Context {
        assert!(self.has_ended());
        let context = self.activation.context();
        (context.engine.next_call, context.depth) = (self.outer_call, self.outer_depth);
        context.limits.free_registers = self.first_frame;
        context
    }

    /// How many more ticks are spent before the next [`Event::Sample`]. It carries over from one run to the next.
    #[inline(always)]
    pub(crate) fn ticks_to_sample(&mut self) -> &mut u32 {
        &mut self.activation.context().engine.ticks_to_sample
    }

    /// Drops its frames, and gives the context as the run found it.
    #[inline(always)]
    pub(crate) fn abandon(&mut self) -> &mut Context {
        while !self.has_ended() {
            self.pop_frame();
        }
        self.take_results().for_each(drop);
        self.restore_outer()
    }

    #[inline(always)]
    pub(crate) fn give_results(&mut self, results: &mut [Value]) {
        for (result, value) in results.iter_mut().zip(self.take_results()) {
            result.assign(value);
        }
    }

    /// Takes the results of a run that has returned.
    #[inline(always)]
    pub(crate) fn take_results(&mut self) -> impl ExactSizeIterator<Item = Value> {
        assert!(self.has_ended());
        // SAFETY: the first frame has room for the results, and no frame is in use.
        let results = unsafe { std::slice::from_raw_parts_mut(self.first_frame, self.results) };
        results.iter_mut().map(|result| replace(result, Value::NIL))
    }
}

impl Drop for Run<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        self.abandon();
    }
}

impl<'run> Deref for Run<'run> {
    type Target = Activation<'run>;

    #[inline(always)]
    fn deref(&self) -> &Activation<'run> {
        &self.activation
    }
}

impl<'run> DerefMut for Run<'run> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Activation<'run> {
        &mut self.activation
    }
}
