//! Host functions that hand control to the guest, and are continued afterwards.
//!
//! Such a function keeps nothing on the native stack between its steps. So when a suspension passes, it saves a frame
//! of its own, under its host id, between those of its caller and its callee.

#![forbid(unsafe_code)]

use std::sync::Arc;

use smallvec::SmallVec;

use super::host::contain_panic;
use super::{Capture, Context, Coroutine, FIRST_HOST_ID, SavedFrame, Site, Trap, Value, check_types};
use crate::bytecode::{FunctionId, Op};

/// What each step costs, as a call does.
const STEP_FUEL: u64 = 2;
/// When this many more lie within each other, their frames move to the heap. So only the depth limit bounds them.
const NESTED_ON_STACK: u32 = 16;

/// Takes the state of the last step, and what came of its call.
pub(crate) type Continuation = dyn Fn(&mut Context, Value, Result<Value, Trap>) -> Result<Step, Trap> + Send + Sync;

/// The state, and after it what the [`Stage`] says.
type Values = SmallVec<[Value; 4]>;

#[derive(Debug)]
pub(crate) enum Step {
    Done(Value),
    /// The state, a function and its arguments.
    Call(Values),
}

/// What a frame does next. It is saved as the frame's `pc`.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    /// It has a function and its arguments.
    Call,
    /// It has the call's result, or waits for that.
    Continue,
}

impl Context {
    /// Takes a host function on from its first step, to its result.
    pub(crate) fn hand_over(&mut self, next: &Arc<Continuation>, step: Step) -> Result<Value, Trap> {
        let values = match step {
            Step::Done(result) => return Ok(result),
            Step::Call(values) => values,
        };
        if self.depth >= self.max_depth() {
            return Err(Trap::stack_overflow(self.max_depth()));
        }
        if (self.running.handed_over + 1).is_multiple_of(NESTED_ON_STACK) && !self.is_stepped_call() {
            let capture = self.capture(Capture::Frames);
            return Err(self.save_continued(next, Stage::Call, true, values, capture));
        }
        self.take_steps(next, Stage::Call, values, None)
    }

    /// Goes on with a coroutine's innermost frame, which is a host function's. `input` is what came of its call.
    #[inline(never)]
    pub(super) fn resume_continued(
        &mut self,
        (coroutine, frame): (&Coroutine, SavedFrame),
        input: Result<&mut [Value], Trap>,
    ) -> Result<Value, Trap> {
        let function = self.host_functions[(frame.site.function.0 - FIRST_HOST_ID) as usize].clone();
        let next = function.continuation.as_ref().expect("only a continued function saves a frame");
        let mut values: Values =
            coroutine.frames().take(1).flat_map(|(_, slots)| slots).map(|slot| coroutine.slot(slot)).collect();
        coroutine.drop_frame();
        let (stage, error) = match input {
            Err(trap) => (Stage::Continue, Some(trap)),
            Ok(_) if frame.site.pc == Stage::Call as u32 => (Stage::Call, None),
            Ok(_) if frame.restarts => (Stage::Continue, None),
            Ok(results) => {
                values.push(results[0].take());
                (Stage::Continue, None)
            }
        };
        let result = contain_panic(&function.name, || self.take_steps(next, stage, values, error))?;
        check_types(&function.signature.results, std::slice::from_ref(&result)).map_err(|trap| function.blame(trap))?;
        self.meter.poll()?;
        self.end_call_to_host(coroutine, &result).map(|()| result)
    }

    /// Does what is left of the instruction that called a host function, beyond taking its result.
    fn end_call_to_host(&self, coroutine: &Coroutine, result: &Value) -> Result<(), Trap> {
        let caller = coroutine.top().map(|(frame, _)| frame.site).filter(|site| site.function.0 < FIRST_HOST_ID);
        let Some(Site { function, pc }) = caller else { return Ok(()) };
        let program = self.program_of(function.0);
        let import = match program.placed(program.function(function).code[pc as usize]) {
            Op::CallHost(import, _) => program.import(import),
            Op::Custom(id) => program.import(program.custom(id).0),
            op if op.is_tail_call() => {
                coroutine.drop_frame();
                return Ok(());
            }
            _ => return Ok(()),
        };
        // Engines trust what the module declares, and modules may declare one function differently.
        check_types(&import.signature.results, std::slice::from_ref(result))?;
        if import.halts() { Err(Trap::halt()) } else { Ok(()) }
    }

    /// A debugger's own frames stay where they are, so nothing above them can be saved.
    fn is_stepped_call(&self) -> bool {
        self.running.is_stepped && self.running.entries == 1 && !self.can_yield()
    }

    fn take_steps(
        &mut self,
        next: &Arc<Continuation>,
        mut stage: Stage,
        mut values: Values,
        mut error: Option<Trap>,
    ) -> Result<Value, Trap> {
        loop {
            if stage == Stage::Call {
                let mut result = [Value::NIL];
                match self.call_from_continued(&values[1], &values[2..], &mut result) {
                    // The callee is a host function too, which has no frame yet and must be called again.
                    Err(trap) if trap.restarts_frame() == Some(true) => {
                        return Err(self.save_continued(next, Stage::Call, true, values, trap));
                    }
                    outcome => error = outcome.err(),
                }
                values.truncate(1);
                if let Some(trap) = error.take_if(|trap| trap.suspension.is_some()) {
                    return Err(self.save_continued(next, Stage::Continue, false, values, trap));
                }
                values.extend(result);
            }
            if let Some(trap) = error.take_if(|trap| !trap.catchable) {
                return Err(trap);
            }
            // A trap cannot be saved, so the step that gets one cannot start again.
            let step = self.restartable_if(error.is_none(), |context| {
                context.charge(STEP_FUEL)?;
                next(context, values[0].clone(), error.take().map_or_else(|| Ok(values[1].clone()), Err))
            });
            (stage, values) = match step {
                Ok(Step::Done(result)) => return Ok(result),
                Ok(Step::Call(values)) => (Stage::Call, values),
                Err(trap) if trap.suspension.is_some() => {
                    return Err(self.save_continued(next, Stage::Continue, true, values, trap));
                }
                Err(trap) => return Err(trap),
            };
        }
    }

    fn call_from_continued(&mut self, function: &Value, arguments: &[Value], result: &mut [Value]) -> Result<(), Trap> {
        self.reserve_native_stack()?;
        let is_stepped = self.is_stepped_call();
        self.depth += 1;
        self.running.handed_over += 1;
        let outcome = match is_stepped {
            true => self.call(function, arguments, result),
            false => (self.resolve(function, arguments, Some(1)))
                .and_then(|resolved| self.call_resolved(resolved, function, arguments, result)),
        };
        self.running.handed_over -= 1;
        self.depth -= 1;
        outcome
    }

    /// Gives the trap that travels on.
    #[cold]
    fn save_continued(
        &mut self,
        next: &Arc<Continuation>,
        stage: Stage,
        restarts: bool,
        mut values: Values,
        mut trap: Trap,
    ) -> Trap {
        let is_it = |own: &Arc<Continuation>| std::ptr::addr_eq(Arc::as_ptr(own), Arc::as_ptr(next));
        let index = self.host_functions.iter().position(|function| function.continuation.as_ref().is_some_and(is_it));
        let function = FunctionId(FIRST_HOST_ID + index.expect("a host function that runs is listed") as u32);
        let frame = SavedFrame { site: Site { function, pc: stage as u32 }, restarts, note: 0 };
        self.save_frame(&mut trap, frame, &mut values).err().unwrap_or(trap)
    }
}
