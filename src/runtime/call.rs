//! Calls from the host into the guest: plain ones, and ones that can pause and go on.

use std::ptr::{self, NonNull};
use std::sync::Arc;

use corosensei::stack::DefaultStack;
use corosensei::{Coroutine, CoroutineResult, Yielder};

use super::fiber::Fiber;
use super::host::{FIRST_HOST_ID, check_types};
use super::stacks::{DataStack, Stacks};
use super::{Context, Program, Record, Trap, Value, call_shape};
use crate::bytecode::{FunctionId, Signature, TrapKind, limits};

/// How many times the host and the guest may call back into each other. Each level takes a
/// different amount of native stack on each engine, so a count is what they can agree on.
const MOST_REENTRIES: u32 = 200;

/// An engine, prepared for one program.
pub(crate) trait Executor: Send + Sync {
    fn program(&self) -> &Arc<Program>;

    /// Runs a function one call deeper than `context.depth`, on the instance's stacks.
    /// The closure, the arguments and the number of results have been checked against it.
    fn execute(
        &self,
        context: &mut Context,
        function: FunctionId,
        closure: &Value,
        arguments: &[Value],
        results: &mut [Value],
    ) -> Result<(), Trap>;
}

/// What a function value turned out to be.
#[derive(Clone, Copy)]
pub(crate) enum Callee<'a> {
    Guest(FunctionId),
    Host { closure: &'a Record, results: usize },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Pause {
    /// The next step costs `needed`, which is more than is left.
    OutOfFuel { needed: u64 },
    /// A host function asked to wait.
    Waiting,
    /// A run that [takes turns](super::Meter::takes_turns) has used a slice of fuel.
    TurnOver,
}

pub(crate) enum Progress {
    Paused(Pause),
    Finished(Result<Results, Trap>),
}

/// What a paused run is told when it wakes.
#[derive(PartialEq)]
enum Wake {
    Continue,
    Cancel,
}

struct PausableRun {
    coroutine: Coroutine<Wake, Pause, Result<Results, Trap>, DefaultStack>,
    data: DataStack,
    home: *const Context,
    fiber: Fiber,
}

#[derive(Default)]
pub(super) struct Running {
    /// How many calls from the host are in progress.
    entries: u32,
    /// How many stretches of [`Context::without_pausing`] are in progress.
    pinned: u32,
    /// Set while a pausable run is awake.
    yielder: Option<NonNull<Yielder<Wake, Pause>>>,
    paused: Option<PausableRun>,
    /// A depth limit that was set during a pause, and takes effect when the run ends.
    pub(super) next_max_depth: Option<usize>,
}

impl Running {
    #[inline(always)]
    pub(super) fn is_active(&self) -> bool {
        self.entries > 0 || self.paused.is_some()
    }
}

/// Room for a call's results.
pub(crate) type Results = smallvec::SmallVec<[Value; 4]>;

#[inline(always)]
pub(crate) fn nils(count: usize) -> Result<Results, Trap> {
    let mut results = Results::new();
    results.try_reserve_exact(count).map_err(|_| Trap::allocation_refused(count * size_of::<Value>()))?;
    results.extend((0..count).map(|_| Value::NIL));
    Ok(results)
}

#[cold]
fn wrong_count(name: &str, what: &str, has: usize, used: usize) -> Trap {
    Trap::new(TrapKind::Arity, format_args!("wrong number of {what}: `{name}` has {has}, and the call has {used}"))
}

impl Context {
    /// Checks a call through a function value. `results` is `None` if any number will do.
    #[inline(always)]
    pub(crate) fn resolve<'a>(
        &self,
        callee: &'a Value,
        arguments: &[Value],
        results: Option<usize>,
    ) -> Result<Callee<'a>, Trap> {
        let Some(closure) = callee.as_func() else {
            return Err(Trap::new(TrapKind::Type, format_args!("cannot call {}", callee.tag().name())));
        };
        let (name, signature, bound) = self.describe_function(closure);
        if !signature.accepts(bound + arguments.len()) {
            return Err(wrong_count(name, "arguments", signature.params.len().saturating_sub(bound), arguments.len()));
        }
        if let Some(wanted) = results.filter(|&wanted| wanted != signature.results.len()) {
            return Err(wrong_count(name, "results", signature.results.len(), wanted));
        }
        if closure.id() >= FIRST_HOST_ID {
            return Ok(Callee::Host { closure, results: signature.results.len() });
        }
        check_types(&signature.params, arguments)?;
        Ok(Callee::Guest(FunctionId(closure.id())))
    }

    /// A function value's name and signature, and how many of its parameters are already bound.
    #[inline(always)]
    pub(crate) fn describe_function(&self, closure: &Record) -> (&str, &Signature, usize) {
        match self.host_function(closure.id()) {
            Some(function) => (&function.name, &function.signature, closure.len()),
            None => {
                let function = self.program.function(FunctionId(closure.id()));
                (&function.name, &function.signature, 0)
            }
        }
    }

    /// Calls a function value, from outside or from within a host function. A paused run is cancelled.
    ///
    /// The values must be of this instance. `halt` comes back as a trap of that kind.
    #[inline(always)]
    pub(crate) fn call(&mut self, callee: &Value, arguments: &[Value], results: &mut [Value]) -> Result<(), Trap> {
        let shape: u32 = call_shape(arguments.len() as u32, results.len() as u32);
        let is_plain =
            |&id: &u32| self.program.call_shape(id) == shape && (arguments.len() | results.len()) <= limits::ARITY;
        // Most calls start a run with a function that needs no further check.
        let Some(id) = callee
            .as_func()
            .map(Record::id)
            .filter(is_plain)
            .filter(|_| !self.running.is_active() && self.max_depth() > 0)
        else {
            return self.call_in_general(callee, arguments, results);
        };
        let mut stacks: Box<Stacks> = self.begin_run()?;
        self.running.entries = 1;
        let outcome: Result<(), Trap> =
            corosensei::on_stack(&mut stacks.native, || self.execute(FunctionId(id), callee, arguments, results));
        (self.running.entries, self.depth) = (0, 0);
        self.end_run(stacks);
        outcome
    }

    #[inline(always)]
    fn execute(
        &mut self,
        function: FunctionId,
        closure: &Value,
        arguments: &[Value],
        results: &mut [Value],
    ) -> Result<(), Trap> {
        // SAFETY: the executor is replaced only between runs.
        let executor: &dyn Executor = unsafe { &*Arc::as_ptr(&self.executor) };
        executor.execute(self, function, closure, arguments, results)
    }

    #[inline(never)]
    fn call_in_general(&mut self, callee: &Value, arguments: &[Value], results: &mut [Value]) -> Result<(), Trap> {
        self.cancel();
        if self.running.entries > 0 {
            return self.enter(callee, arguments, results);
        }
        let mut stacks: Box<Stacks> = self.begin_run()?;
        let outcome: Result<(), Trap> =
            corosensei::on_stack(&mut stacks.native, || self.enter(callee, arguments, results));
        self.end_run(stacks);
        outcome
    }

    /// Does work as if it were a call from the host, so that host functions can call back.
    /// This is for a stepper, which keeps its own frames. No run may be in progress.
    pub(crate) fn as_run(&mut self, work: impl FnOnce(&mut Context) -> Result<(), Trap>) -> Result<(), Trap> {
        assert!(!self.running.is_active());
        let mut stacks: Box<Stacks> = self.begin_run()?;
        self.running.entries += 1;
        let outcome: Result<(), Trap> = corosensei::on_stack(&mut stacks.native, || work(self));
        self.running.entries -= 1;
        self.end_run(stacks);
        outcome
    }

    #[inline(always)]
    fn begin_run(&mut self) -> Result<Box<Stacks>, Trap> {
        self.meter.poll()?;
        let stacks: Box<Stacks> = Stacks::acquire(self.max_depth())?;
        let max_depth: usize = self.max_depth();
        stacks.prepare(&mut self.limits, max_depth);
        self.metered = self.meter.begin_run();
        Ok(stacks)
    }

    #[inline(always)]
    fn end_run(&mut self, stacks: Box<Stacks>) {
        if self.limits.charged > 0 {
            self.heap.refund(self.limits.charged);
        }
        stacks.release(self.limits.charged);
    }

    #[inline(always)]
    fn enter(&mut self, callee: &Value, arguments: &[Value], results: &mut [Value]) -> Result<(), Trap> {
        let resolved: Callee<'_> = self.resolve(callee, arguments, Some(results.len()))?;
        if self.running.entries > MOST_REENTRIES {
            let message = format_args!("stack overflow: host functions called back more than {MOST_REENTRIES} deep");
            return Err(Trap::new(TrapKind::StackOverflow, message));
        }
        if !self.is_on_own_stack() {
            return self.on_fresh_stack(|context| context.enter_apart(callee, arguments, results));
        }
        self.reserve_native_stack()?;
        let depth: usize = self.depth;
        self.running.entries += 1;
        let outcome: Result<(), Trap> = match resolved {
            Callee::Host { closure, .. } => self.call_host_closure(closure, arguments, results),
            Callee::Guest(_) if depth >= self.max_depth() => Err(Trap::stack_overflow(self.max_depth())),
            Callee::Guest(function) => self.execute(function, callee, arguments, results),
        };
        self.running.entries -= 1;
        self.depth = depth;
        outcome
    }

    #[cold]
    fn enter_apart(&mut self, callee: &Value, arguments: &[Value], results: &mut [Value]) -> Result<(), Trap> {
        self.enter(callee, arguments, results)
    }

    /// Starts a call that pauses, instead of trapping, when it runs out of fuel. It must not be
    /// made from within a host function, and the context must not move while it is paused.
    pub(crate) fn start(&mut self, callee: Value, arguments: Vec<Value>, result_count: usize) -> Progress {
        self.cancel();
        assert!(!self.running.is_active());
        let Stacks { native, data } = match self.begin_run() {
            Ok(stacks) => *stacks,
            Err(trap) => return Progress::Finished(Err(trap)),
        };
        // The host may set a limit during any pause, and may change the heap. Only metered code
        // notices the first and allows for the second.
        self.metered = true;
        #[cfg(feature = "planted-faults")]
        if crate::engine::planted::planted("pausable-call-unmetered") {
            self.metered = self.meter.is_needed();
        }
        let home: *mut Context = self;
        let coroutine = Coroutine::with_stack(native, move |yielder: &Yielder<Wake, Pause>, _: Wake| {
            // SAFETY: `wake` runs this only while it has the context, at this address, to itself.
            let context: &mut Context = unsafe { &mut *home };
            context.running.yielder = Some(NonNull::from(yielder));
            let outcome = nils(result_count)
                .and_then(|mut results| context.enter(&callee, &arguments, &mut results).map(|()| results));
            context.running.yielder = None;
            outcome
        });
        self.wake(PausableRun { coroutine, data, home, fiber: Fiber::new() }, Wake::Continue)
    }

    /// Goes on with the paused run, if there is one.
    pub(crate) fn resume(&mut self) -> Option<Progress> {
        self.running.paused.take().map(|run| self.wake(run, Wake::Continue))
    }

    /// Unwinds the paused run, if there is one, releasing all that it holds.
    #[inline(always)]
    pub(crate) fn cancel(&mut self) {
        if self.running.paused.is_some() {
            self.cancel_paused();
        }
    }

    #[cold]
    fn cancel_paused(&mut self) {
        while let Some(run) = self.running.paused.take() {
            drop(self.wake(run, Wake::Cancel));
        }
    }

    fn wake(&mut self, mut run: PausableRun, wake: Wake) -> Progress {
        assert!(ptr::eq(run.home, self), "a paused instance was moved");
        match run.fiber.enter(|| run.coroutine.resume(wake)) {
            CoroutineResult::Yield(pause) => {
                self.running.paused = Some(run);
                Progress::Paused(pause)
            }
            CoroutineResult::Return(outcome) => {
                self.meter.forgive_debt();
                match (Stacks { native: run.coroutine.into_stack(), data: run.data }).try_boxed() {
                    Some(stacks) => self.end_run(stacks),
                    None => self.heap.refund(self.limits.charged),
                }
                self.meter.takes_turns = false;
                if let Some(depth) = self.running.next_max_depth.take() {
                    self.set_max_depth(depth);
                }
                Progress::Finished(outcome)
            }
        }
    }

    /// A run cannot pause beneath a host function that called back, because that function's
    /// locals might not be allowed to move to another thread.
    pub(crate) fn can_pause(&self) -> bool {
        self.is_pausable() && self.running.entries == 1 && self.running.pinned == 0
    }

    /// Whether a run that [`start`](Self::start) began is awake.
    pub(super) fn is_pausable(&self) -> bool {
        self.running.yielder.is_some()
    }

    /// Does work on behalf of the host's own code, whose frames must stay on this thread.
    #[inline(always)]
    pub(crate) fn without_pausing<R>(&mut self, work: impl FnOnce(&mut Context) -> R) -> R {
        /// Lets runs pause again even if the host's code panics.
        struct Pinned<'a>(&'a mut Context);
        impl Drop for Pinned<'_> {
            #[inline(always)]
            fn drop(&mut self) {
                self.0.running.pinned -= 1;
            }
        }
        self.running.pinned += 1;
        let pinned = Pinned(self);
        work(pinned.0)
    }

    /// Whether a run has begun and not ended. It may be paused.
    #[inline(always)]
    pub(crate) fn is_in_run(&self) -> bool {
        self.running.entries > 0
    }

    #[inline(always)]
    pub(crate) fn is_paused(&self) -> bool {
        self.running.paused.is_some()
    }

    /// Hands control back to the host until it resumes the run. Nothing but the runtime's own
    /// frames and `Send` data may be on the stack, since the run may wake on another thread.
    pub(crate) fn pause(&mut self, reason: Pause) -> Result<(), Trap> {
        let possible: bool = self.can_pause();
        let Some(yielder) = self.running.yielder.take_if(|_| possible) else {
            return Err(Trap::new(TrapKind::Host, "this call cannot pause"));
        };
        // SAFETY: the yielder lives at the base of the stack that this code is running on.
        let wake: Wake = unsafe { yielder.as_ref() }.suspend(reason);
        self.running.yielder = Some(yielder);
        match wake {
            // The time limit may have changed, or an interruption may have come.
            Wake::Continue => self.meter.poll(),
            Wake::Cancel => Err(Trap::new(TrapKind::Interrupted, "the paused run was cancelled")),
        }
    }
}
