//! Calls that pause, for fuel or for a host function, and calls that can be awaited.

#![allow(private_interfaces)]

use std::fmt;
use std::future::poll_fn;
use std::pin::Pin;
use std::task::{self, Poll, Waker};
use std::time::{Duration, Instant};

use super::error::misuse;
use super::lists::wrong_result_count;
use super::{FromValues, Func, HostResult, Instance, IntoValues, Raw, Result, Store};
use crate::bytecode::{TrapKind, Type};
use crate::runtime::{self, Context, Pause, Trap};

/// How far a call that can pause has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[must_use]
pub enum Progress<R> {
    /// It has returned these results.
    Done(R),
    /// It is paused for lack of fuel.
    OutOfFuel {
        /// The least fuel with which it can take its next step.
        needed: u64,
    },
    /// It is paused because a host function returned a [`Wait`].
    Waiting,
}

/// Writes a waiting host function's results.
type Answer = Box<dyn FnOnce(&mut Store, &mut [Raw]) -> Result<(), Trap> + Send>;
type Pending = Pin<Box<dyn Future<Output = Answer> + Send>>;

/// What a host function returns to pause its call until it has an `R`.
///
/// Only a call made by [`Instance::start`] or [`Instance::call_async`] can wait, and not beneath
/// a host function that has called back into the guest. Anywhere else, waiting is a trap.
pub struct Wait<R>(Until<R>);

enum Until<R> {
    Now(R),
    Resumed,
    Resolved(Pending),
}

impl<R: HostResult> Wait<R> {
    /// Does not wait after all.
    pub fn ready(result: R) -> Wait<R> {
        Wait(Until::Now(result))
    }

    /// Waits for the host to give the result to [`Instance::resume_with`].
    pub fn for_host() -> Wait<R> {
        Wait(Until::Resumed)
    }

    /// Waits for a future, which the awaited call polls.
    pub fn on(future: impl Future<Output = R> + Send + 'static) -> Wait<R>
    where
        R: Send + 'static,
    {
        Wait(Until::Resolved(Box::pin(async move {
            let result: R = future.await;
            Box::new(move |store: &mut Store, results: &mut [Raw]| result.deliver(store, results)) as Answer
        })))
    }
}

impl<R: HostResult> HostResult for Wait<R> {
    const TYPES: &'static [Type] = R::TYPES;
    const MAY_WAIT: bool = true;

    fn deliver(self, store: &mut Store, results: &mut [Raw]) -> Result<(), Trap> {
        let future: Option<Pending> = match self.0 {
            Until::Now(result) => return result.deliver(store, results),
            Until::Resumed => None,
            Until::Resolved(future) => Some(future),
        };
        if !store.context.can_pause() || (future.is_none() && store.context.meter.takes_turns) {
            return Err(Trap::new(TrapKind::Host, "a host function asked to wait in a call that cannot"));
        }
        store.state_mut().suspension.waiting = Some(Waiting { future, results: Ok(vec![Raw::NIL; results.len()]) });
        Ok(())
    }
}

impl<R> fmt::Debug for Wait<R> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Wait").finish_non_exhaustive()
    }
}

/// A host function that has returned and has yet to give its results.
struct Waiting {
    future: Option<Pending>,
    /// Nil until the answer comes.
    results: Result<Vec<Raw>, Trap>,
}

/// What is kept for a paused call.
#[derive(Default)]
pub(super) struct Suspension {
    waiting: Option<Waiting>,
    pub(super) time_left: Option<Duration>,
    /// The fuel that had been used when an awaited call was last polled. A wait that ends at once starts no new turn.
    turn_start: u64,
}

/// Where a stretch of a pausable call ended.
enum Stop<R> {
    Done(R),
    Paused(Pause),
}

impl<R> From<Stop<R>> for Progress<R> {
    fn from(stop: Stop<R>) -> Progress<R> {
        match stop {
            Stop::Done(results) => Progress::Done(results),
            Stop::Paused(Pause::OutOfFuel { needed }) => Progress::OutOfFuel { needed },
            Stop::Paused(Pause::Waiting | Pause::TurnOver { .. }) => Progress::Waiting,
        }
    }
}

impl<T: 'static> Instance<T> {
    /// Starts a call that pauses, instead of trapping, when it runs out of fuel, and in which host
    /// functions can [`Wait`].
    ///
    /// While it is paused, the host can use globals and values, change limits, and move the instance
    /// to another thread, but cannot make another call.
    ///
    /// A call cannot pause beneath a host function that is still running. There it borrows up to
    /// a million units of fuel, to be repaid once the function has returned, and past that it traps.
    ///
    /// # Errors
    /// As for [`Func::call`].
    pub fn start<R: FromValues>(&mut self, function: &Func, arguments: impl IntoValues) -> Result<Progress<R>> {
        self.attempt(|store| store.begin(function, arguments, false)).map(Progress::from)
    }

    /// Goes on with the paused call. A host function that waits for the host gives nil. One that
    /// waits for a future has it polled once, and the call stays paused if it is not ready.
    ///
    /// # Errors
    /// As for [`Func::call`], or if no call is paused.
    pub fn resume<R: FromValues>(&mut self) -> Result<Progress<R>> {
        if self.poll_answer(&mut task::Context::from_waker(Waker::noop())).is_pending() {
            return Ok(Progress::Waiting);
        }
        self.attempt(Store::go_on).map(Progress::from)
    }

    /// Goes on with the paused call, giving the waiting host function's result, which may be an `Err`.
    ///
    /// # Errors
    /// As for [`Func::call`], or if no host function is waiting.
    pub fn resume_with<R: FromValues>(&mut self, result: impl HostResult) -> Result<Progress<R>> {
        if self.state().suspension.waiting.is_none() {
            return Err(self.error(misuse("no host function is waiting")));
        }
        self.answer(|store, results| result.deliver(store, results));
        self.resume()
    }

    /// Whether a call has been started and has neither ended nor been cancelled.
    pub fn is_paused(&self) -> bool {
        self.context.is_paused()
    }

    /// Abandons the paused call, if there is one, and frees all that it holds. The guest cannot catch this.
    pub fn cancel(&mut self) {
        self.context.cancel();
        self.context.meter.takes_turns = false;
        self.state_mut().suspension = Suspension::default();
    }

    /// Calls a function as a future, which works under any async runtime.
    ///
    /// Host functions can [wait for futures](Wait::on), and a busy guest lets other tasks run
    /// after every 50,000 units of fuel. Running out of fuel is a trap, and an interruption ends a
    /// wait too. Dropping the future cancels the call.
    ///
    /// # Errors
    /// As for [`Func::call`].
    pub async fn call_async<R: FromValues>(&mut self, function: &Func, arguments: impl IntoValues) -> Result<R> {
        struct CancelOnDrop<'a, T: 'static>(&'a mut Instance<T>);
        impl<T> Drop for CancelOnDrop<'_, T> {
            fn drop(&mut self) {
                self.0.context.meter.wake_on_interrupt(None);
                self.0.cancel();
            }
        }
        self.attempt(|store| store.check_not_paused())?;
        let call: CancelOnDrop<'_, T> = CancelOnDrop(self);
        let mut arguments: Option<_> = Some(arguments);
        poll_fn(|task| {
            call.0.context.meter.wake_on_interrupt(Some(task.waker()));
            call.0.state_mut().suspension.turn_start = call.0.context.meter.fuel_used();
            loop {
                let stop: Stop<R> = match arguments.take() {
                    Some(arguments) => call.0.attempt(|store| store.begin(function, arguments, true))?,
                    None if call.0.poll_answer(task).is_pending() => return Poll::Pending,
                    None => call.0.attempt(Store::go_on)?,
                };
                match stop {
                    Stop::Done(results) => return Poll::Ready(Ok(results)),
                    Stop::Paused(Pause::Waiting) => {}
                    Stop::Paused(_) => {
                        task.waker().wake_by_ref();
                        return Poll::Pending;
                    }
                }
            }
        })
        .await
    }
}

impl Store {
    fn begin<R: FromValues>(
        &mut self,
        function: &Func,
        arguments: impl IntoValues,
        takes_turns: bool,
    ) -> Result<Stop<R>, Trap> {
        self.check_not_paused()?;
        let callee: Raw = function.0.raw(self)?;
        let arguments: Vec<Raw> = arguments.with_raw(self, |_, arguments| Ok(arguments.to_vec()))?;
        let count: usize = R::COUNT.unwrap_or_else(|| self.result_count(&callee));
        self.context.meter.takes_turns = takes_turns;
        self.run_stretch(self.state().timeout, |context| Some(context.start(callee, arguments, count)))
    }

    fn go_on<R: FromValues>(&mut self) -> Result<Stop<R>, Trap> {
        self.run_stretch(self.state().suspension.time_left, Context::go_on)
    }

    /// Runs the guest until it ends or pauses.
    fn run_stretch<R: FromValues>(
        &mut self,
        time: Option<Duration>,
        run: impl FnOnce(&mut Context) -> Option<runtime::Progress>,
    ) -> Result<Stop<R>, Trap> {
        self.before_run(time);
        if self.context.meter.takes_turns {
            let start = self.state().suspension.turn_start;
            self.context.meter.continue_turn(start);
        }
        let stop: Result<Stop<runtime::Results>, Trap> = match run(&mut self.context) {
            None => Err(misuse("no call is paused")),
            Some(runtime::Progress::Paused(pause)) => Ok(Stop::Paused(pause)),
            Some(runtime::Progress::Finished(Err(trap))) if self.is_normal_end::<R>(&trap) => {
                Ok(Stop::Done(runtime::Results::new()))
            }
            Some(runtime::Progress::Finished(outcome)) => outcome.map(Stop::Done),
        };
        if !self.context.is_paused() {
            self.state_mut().suspension.waiting = None;
        }
        let time_left = |deadline: Instant| deadline.saturating_duration_since(Instant::now());
        self.state_mut().suspension.time_left = self.context.meter.deadline().map(time_left);
        match self.after_run(stop) {
            Ok(Stop::Paused(pause)) => Ok(Stop::Paused(pause)),
            Ok(Stop::Done(results)) => match R::COUNT {
                Some(count) if count != results.len() => Err(wrong_result_count(count, results.len())),
                _ => R::from_raw_list(&results, self).map(Stop::Done),
            },
            Err(trap) => {
                // The output may have failed as the call paused.
                self.context.cancel();
                self.state_mut().suspension.waiting = None;
                Err(trap)
            }
        }
    }

    /// Polls the future that the call waits for, if there is one. An interrupted call waits no longer.
    fn poll_answer(&mut self, task: &mut task::Context<'_>) -> Poll<()> {
        if self.state().suspension.waiting.is_some()
            && let Err(interrupted) = self.context.meter.poll()
        {
            self.state_mut().suspension.waiting = Some(Waiting { future: None, results: Err(interrupted) });
        }
        let waiting: Option<&mut Waiting> = self.state_mut().suspension.waiting.as_mut();
        let Some(future) = waiting.and_then(|waiting| waiting.future.as_mut()) else { return Poll::Ready(()) };
        future.as_mut().poll(task).map(|answer| self.answer(answer))
    }

    fn answer(&mut self, write: impl FnOnce(&mut Store, &mut [Raw]) -> Result<(), Trap>) {
        if let Some(Waiting { results: Ok(mut results), .. }) = self.state_mut().suspension.waiting.take() {
            let results: Result<Vec<Raw>, Trap> = write(self, &mut results).map(|()| results);
            self.state_mut().suspension.waiting = Some(Waiting { future: None, results });
        }
    }

    /// Pauses after a host function that asked to.
    pub(super) fn wait_if_asked(&mut self, outcome: Result<(), Trap>) -> Result<(), Trap> {
        // While a call is paused, a host object's field can still be read from outside it.
        if self.state().suspension.waiting.is_none() || !self.is_in_host_call() {
            return outcome;
        }
        // Each wait refills the slice, so a loop of them would otherwise never look at the clock.
        outcome.and_then(|()| self.context.meter.poll()).inspect_err(|_| self.state_mut().suspension.waiting = None)?;
        Err(self.context.pause(Pause::Waiting))
    }

    /// A call that goes on starts with the instruction that waited. This gives its host function's outcome, in place of running it again.
    #[inline]
    pub(super) fn take_answer(&mut self, results: &mut [Raw]) -> Option<Result<(), Trap>> {
        let is_running: bool = self.is_in_host_call();
        let waiting: Waiting = self.state_mut().suspension.waiting.take_if(|_| is_running)?;
        Some(waiting.results.map(|mut given| results.swap_with_slice(&mut given)))
    }
}
