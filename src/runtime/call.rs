//! Calls from the host into the guest.

use std::sync::Arc;

use super::host::{FIRST_HOST_ID, check_types};
use super::pausing::PausableCall;
use super::stacks::Stacks;
use super::{Context, Coroutine, Program, Record, SavedFrame, Trap, Value, call_shape};
use crate::bytecode::{FunctionId, Signature, TrapKind, limits};

/// How many times the host and the guest may call back into each other. Each level takes a
/// different amount of native stack on each engine, so a count is what they can agree on.
const MOST_REENTRIES: u32 = 200;

/// An engine, prepared for one program.
pub(crate) trait Executor: Send + Sync {
    fn program(&self) -> &Arc<Program>;

    /// Makes its module, which is loaded in the context, ready to be called from any other, metered or not as the context is.
    fn bind(&self, context: &mut Context) -> Result<(), Trap>;

    /// Runs one of its functions one call deeper than `context.depth`, on the instance's stacks.
    /// The closure, the arguments and the number of results have been checked against it.
    fn execute(
        &self,
        context: &mut Context,
        function: FunctionId,
        closure: &Value,
        arguments: &[Value],
        results: &mut [Value],
    ) -> Result<(), Trap>;

    /// Takes a coroutine's innermost frame, and runs it to its end in the same way. Its instruction
    /// gives `input`, which it takes, or traps with it. A frame that restarts ignores values.
    fn resume(
        &self,
        context: &mut Context,
        saved: (&Coroutine, SavedFrame),
        input: Result<&mut [Value], Trap>,
        results: &mut [Value],
    ) -> Result<(), Trap>;

    /// A quicker [`resume`](Self::resume), for any module, of a coroutine whose only frame stands at a `yield`.
    /// That takes `value`, which is then what the frame yields or returns.
    fn switch(&self, context: &mut Context, saved: (&Coroutine, SavedFrame), value: &mut Value)
    -> Result<Switch, Trap>;
}

/// What came of [`Executor::switch`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Switch {
    /// Nothing has happened.
    Declined,
    /// The frame is back in its coroutine.
    Yielded,
    Returned,
}

/// What a function value turned out to be.
#[derive(Clone, Copy)]
pub(crate) enum Callee<'a> {
    Guest(FunctionId),
    /// A guest function whose arguments must be [fitted](Context::fit_arguments).
    Variadic(FunctionId),
    Host {
        closure: &'a Record,
        results: usize,
    },
}

#[derive(Default)]
pub(super) struct Running {
    /// How many calls from the host are in progress.
    pub(super) entries: u32,
    /// How many stretches of [`Context::without_pausing`] are in progress.
    pub(super) pinned: u32,
    /// How many [continued](super::continuation) host functions wait on the native stack.
    pub(super) handed_over: u32,
    /// Whether the outermost call is a debugger's, whose frames stay where they are.
    pub(super) is_stepped: bool,
    /// Whether a call that [`Context::start`] began is running.
    pub(super) is_pausable: bool,
    /// Within [`Context::restartable`], the fuel that had been used when it began.
    pub(super) restart_from: Option<u64>,
    pub(super) paused: Option<PausableCall>,
    /// A depth limit that was set during a pause, and takes effect when the call ends.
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

#[inline(always)]
fn is_fault_planted() -> bool {
    #[cfg(feature = "planted-faults")]
    return crate::engine::planted::planted("pausable-call-unmetered");
    #[cfg(not(feature = "planted-faults"))]
    false
}

#[cold]
pub(super) fn wrong_count(name: &str, what: &str, has: usize, used: usize) -> Trap {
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
        let is_variadic: bool = signature.variadic && closure.id() < FIRST_HOST_ID;
        if !is_variadic && !signature.accepts(bound + arguments.len()) {
            return Err(wrong_count(name, "arguments", signature.params.len().saturating_sub(bound), arguments.len()));
        }
        if let Some(wanted) = results.filter(|&wanted| wanted != signature.results.len()) {
            return Err(wrong_count(name, "results", signature.results.len(), wanted));
        }
        if closure.id() >= FIRST_HOST_ID {
            return Ok(Callee::Host { closure, results: signature.results.len() });
        }
        if is_variadic {
            return Ok(Callee::Variadic(FunctionId(closure.id())));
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
                let function = self.function(FunctionId(closure.id()));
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
        let is_plain = |&id: &u32| {
            self.modules.get(id).is_some_and(|module| module.program.call_shape(id) == shape)
                && (arguments.len() | results.len()) <= limits::ARITY
        };
        // Most calls start a run with a function that needs no further check.
        let Some(id) = callee
            .as_func()
            .map(Record::id)
            .filter(is_plain)
            .filter(|_| !self.running.is_active() && self.max_depth() > 0)
        else {
            return self.call_in_general(callee, arguments, results);
        };
        self.meter.poll()?;
        self.on_stacks(|context| {
            context.as_entry(|context| {
                context.execute(FunctionId(id), callee, arguments, results).or_else(|trap| {
                    // Native code leaves the depth as its last call to the runtime set it.
                    context.depth = 0;
                    context.go_on_if_captured(trap, results)
                })
            })
        })
    }

    #[inline(always)]
    fn execute(
        &mut self,
        function: FunctionId,
        closure: &Value,
        arguments: &[Value],
        results: &mut [Value],
    ) -> Result<(), Trap> {
        // SAFETY: a module is unloaded only while no engine is running.
        let executor: &dyn Executor = unsafe { &*Arc::as_ptr(&self.modules.of(function.0).executor) };
        executor.execute(self, function, closure, arguments, results)
    }

    #[inline(always)]
    pub(super) fn resume_frame(
        &mut self,
        coroutine: &Coroutine,
        frame: SavedFrame,
        input: Result<&mut [Value], Trap>,
        results: &mut [Value],
    ) -> Result<(), Trap> {
        // SAFETY: a module is unloaded only while no engine is running.
        let executor: &dyn Executor = unsafe { &*Arc::as_ptr(&self.modules.of(frame.site.function.0).executor) };
        executor.resume(self, (coroutine, frame), input, results)
    }

    #[inline(always)]
    pub(super) fn switch(&mut self, saved: (&Coroutine, SavedFrame), value: &mut Value) -> Result<Switch, Trap> {
        // SAFETY: the first module is never unloaded.
        let executor: &dyn Executor = unsafe { &*Arc::as_ptr(&self.modules.first().executor) };
        executor.switch(self, saved, value)
    }

    #[inline(never)]
    fn call_in_general(&mut self, callee: &Value, arguments: &[Value], results: &mut [Value]) -> Result<(), Trap> {
        self.cancel();
        if self.running.entries > 0 {
            // The frames of each call from the host are saved apart.
            let outer: Value = self.coroutines.host_call.take();
            let outcome: Result<(), Trap> = self.enter(callee, arguments, results);
            self.coroutines.host_call = outer;
            return outcome;
        }
        self.meter.poll()?;
        self.on_stacks(|context| context.enter(callee, arguments, results))
    }

    /// Does work as if it were a call from the host, so that host functions can call back.
    /// This is for a stepper, which keeps its own frames. No run may be in progress.
    pub(crate) fn as_run(&mut self, work: impl FnOnce(&mut Context) -> Result<(), Trap>) -> Result<(), Trap> {
        assert!(!self.running.is_active());
        self.meter.poll()?;
        self.running.is_stepped = true;
        let outcome: Result<(), Trap> = self.on_stacks(|context| context.as_entry(work));
        self.running.is_stepped = false;
        self.drop_paused_frames();
        outcome
    }

    #[inline(always)]
    pub(super) fn as_entry(&mut self, work: impl FnOnce(&mut Context) -> Result<(), Trap>) -> Result<(), Trap> {
        self.running.entries += 1;
        let outcome: Result<(), Trap> = work(self);
        self.running.entries -= 1;
        outcome
    }

    /// Borrows this thread's stacks for a run.
    #[inline(always)]
    pub(super) fn on_stacks(&mut self, work: impl FnOnce(&mut Context) -> Result<(), Trap>) -> Result<(), Trap> {
        let max_depth: usize = self.max_depth();
        let mut stacks: Box<Stacks> = Stacks::acquire(max_depth)?;
        stacks.prepare(&mut self.limits, max_depth);
        // The host may set a limit during any pause, and only metered code can be paused.
        self.metered = self.meter.begin_run() || (self.running.is_pausable && !is_fault_planted());
        let outcome: Result<(), Trap> =
            self.bind_modules().and_then(|()| corosensei::on_stack(&mut stacks.native, || work(self)));
        self.depth = 0;
        if self.limits.charged > 0 {
            self.heap.refund(self.limits.charged);
        }
        stacks.release(self.limits.charged);
        outcome
    }

    #[inline(always)]
    pub(super) fn enter(&mut self, callee: &Value, arguments: &[Value], results: &mut [Value]) -> Result<(), Trap> {
        let resolved: Callee<'_> = self.resolve(callee, arguments, Some(results.len()))?;
        if self.running.entries > MOST_REENTRIES {
            let message = format_args!("stack overflow: host functions called back more than {MOST_REENTRIES} deep");
            return Err(Trap::new(TrapKind::StackOverflow, message));
        }
        if !self.is_on_own_stack() {
            return self.on_fresh_stack(|context| context.enter_apart(callee, arguments, results));
        }
        self.reserve_native_stack()?;
        self.as_entry(|context| {
            let outcome = context.call_resolved(resolved, callee, arguments, results);
            outcome.or_else(|trap| context.go_on_if_captured(trap, results))
        })
    }

    #[inline(always)]
    pub(super) fn call_resolved(
        &mut self,
        resolved: Callee<'_>,
        callee: &Value,
        arguments: &[Value],
        results: &mut [Value],
    ) -> Result<(), Trap> {
        let depth: usize = self.depth;
        let outcome: Result<(), Trap> = match resolved {
            Callee::Host { closure, .. } => self.call_host_closure(closure, arguments, results),
            _ if depth >= self.max_depth() => Err(Trap::stack_overflow(self.max_depth())),
            Callee::Guest(function) => self.execute(function, callee, arguments, results),
            Callee::Variadic(function) => self
                .fit_arguments(function, arguments, false)
                .and_then(|parameters| self.execute(function, callee, &parameters, results)),
        };
        self.depth = depth;
        outcome
    }

    #[cold]
    fn enter_apart(&mut self, callee: &Value, arguments: &[Value], results: &mut [Value]) -> Result<(), Trap> {
        self.enter(callee, arguments, results)
    }

    /// Whether the guest is running, or waiting for a host function.
    #[inline(always)]
    pub(crate) fn is_in_run(&self) -> bool {
        self.running.entries > 0
    }
}
