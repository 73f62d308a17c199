//! Calls from the host into the guest, and what happens on the way back from a host function.

use std::time::{Duration, Instant};

use smallvec::SmallVec;

use super::error::misuse;
use super::{FromValues, Func, IntoValues, Raw, Result, Store};
use crate::bytecode::{FunctionId, TrapKind};
use crate::runtime::Trap;
use crate::text::{did_you_mean, shorten};

impl Store {
    /// Runs the module's entry function: for a script, its top level. `halt` counts as success.
    ///
    /// # Errors
    /// A trap, or [`TrapKind::Missing`] if the module has no entry function.
    pub fn run(&mut self) -> Result<()> {
        self.eval()
    }

    /// Runs the module's entry function and gives its results: for an expression, its value.
    ///
    /// # Errors
    /// As for [`run`](Self::run), or if the results cannot be converted.
    #[inline]
    pub fn eval<R: FromValues>(&mut self) -> Result<R> {
        self.attempt(|store| store.call_raw(&store.entry_closure()?, ()))
    }

    /// Calls a function by name. To call one many times, find it once with [`func`](Self::func).
    ///
    /// # Errors
    /// As for [`func`](Self::func) and [`Func::call`].
    pub fn call<R: FromValues>(&mut self, name: &str, arguments: impl IntoValues) -> Result<R> {
        self.attempt(|store| store.call_raw(&store.find_function(name)?, arguments))
    }

    /// The function in the global of this name, or else the module's function of this name.
    ///
    /// # Errors
    /// [`TrapKind::Missing`] if there is neither.
    pub fn func(&mut self, name: &str) -> Result<Func> {
        self.attempt(|store| Ok(Func(store.root(&store.find_function(name)?))))
    }

    /// The module's entry function.
    ///
    /// # Errors
    /// [`TrapKind::Missing`] if it has none.
    pub fn entry(&mut self) -> Result<Func> {
        self.attempt(|store| Ok(Func(store.root(&store.entry_closure()?))))
    }

    #[inline(always)]
    fn entry_closure(&self) -> Result<Raw, Trap> {
        let entry: Option<FunctionId> = self.context.program().bytecode().entry;
        let missing = || Trap::new(TrapKind::Missing, "the module has no entry function");
        entry.map(|id| self.context.closure(id).clone()).ok_or_else(missing)
    }

    fn find_function(&self, name: &str) -> Result<Raw, Trap> {
        let in_global: Option<&Raw> = self.find_global(name).filter(|value| value.as_func().is_some());
        in_global.or_else(|| Some(self.context.closure(self.module().function_id(name)?))).cloned().ok_or_else(|| {
            let help: Option<String> = did_you_mean(name, self.module().functions().map(|(name, _)| name));
            let help: String = help.map(|help| format!("; {help}")).unwrap_or_default();
            Trap::new(TrapKind::Missing, format!("there is no function `{}`{help}", shorten(name)))
        })
    }

    /// How many results a call must make room for.
    #[inline]
    pub(super) fn result_count(&self, callee: &Raw) -> usize {
        callee.as_func().map_or(0, |closure| self.context.describe_function(closure).1.results.len())
    }

    #[inline(always)]
    pub(super) fn call_raw<R: FromValues>(&mut self, callee: &Raw, arguments: impl IntoValues) -> Result<R, Trap> {
        if R::COUNT == Some(1) {
            let mut result: [Raw; 1] = [Raw::NIL];
            arguments.with_raw(self, |store, arguments| store.invoke(callee, arguments, &mut result))?;
            return R::from_raw_list(&result, self);
        }
        let count: usize = R::COUNT.unwrap_or_else(|| self.result_count(callee));
        let mut results: SmallVec<[Raw; 4]> = (0..count).map(|_| Raw::NIL).collect();
        match arguments.with_raw(self, |store, arguments| store.invoke(callee, arguments, &mut results)) {
            Err(trap) if !self.is_normal_end::<R>(&trap) => Err(trap),
            _ => R::from_raw_list(&results, self),
        }
    }

    /// `halt` ends the outermost call, and fails it only if its caller needs results.
    pub(super) fn is_normal_end<R: FromValues>(&self, trap: &Trap) -> bool {
        R::DISCARDS && trap.kind == TrapKind::Halt && !self.context.is_in_run()
    }

    #[inline(always)]
    pub(super) fn invoke(&mut self, callee: &Raw, arguments: &[Raw], results: &mut [Raw]) -> Result<(), Trap> {
        let is_outermost: bool = !self.context.is_in_run() && !self.context.is_paused();
        if is_outermost {
            self.before_run(self.state().timeout);
        } else {
            self.check_callback()?;
        }
        let outcome: Result<(), Trap> = self.context.call(callee, arguments, results);
        if is_outermost { self.after_run(outcome) } else { outcome }
    }

    fn check_callback(&mut self) -> Result<(), Trap> {
        self.check_not_paused()?;
        self.state().stopped.clone().map_or(Ok(()), |error| Err(self.trap(error)))
    }

    pub(super) fn check_not_paused(&self) -> Result<(), Trap> {
        if self.context.is_paused() { Err(misuse("a call is paused; resume or cancel it first")) } else { Ok(()) }
    }

    /// Prepares for guest code that may run for `time`.
    #[inline(always)]
    pub(crate) fn before_run(&mut self, time: Option<Duration>) {
        self.release_dropped();
        if let Some(time) = time {
            self.context.meter.set_deadline(Instant::now().checked_add(time));
        }
        self.context.arm_alarm();
    }

    /// Tidies up when control returns to the host. A trap matters more than output that could not be written.
    #[inline(always)]
    pub(crate) fn after_run<R>(&mut self, outcome: Result<R, Trap>) -> Result<R, Trap> {
        if self.context.meter.deadline().is_some() {
            self.context.meter.set_deadline(None);
        }
        self.release_dropped();
        self.context.heap.alarm.disarm();
        if outcome.is_err() {
            // A host function that panicked did not pass it on.
            self.state_mut().stopped = None;
        }
        let flushed: Result<(), Trap> = self.state_mut().streams.flush();
        outcome.and_then(|result| flushed.map(|()| result))
    }

    /// What the guest gets when the host's code has returned. A limit that was reached meanwhile wins.
    #[inline(always)]
    pub(super) fn after_host_code<R>(&mut self, outcome: Result<R, Trap>) -> Result<R, Trap> {
        self.release_dropped();
        if self.state().stopped.is_some() { self.resume_stopping(outcome) } else { outcome }
    }

    #[cold]
    fn resume_stopping<R>(&mut self, outcome: Result<R, Trap>) -> Result<R, Trap> {
        self.state_mut().stopped.take().map_or(outcome, |error| Err(self.trap(error)))
    }
}
