//! Coroutines, and how a call becomes data and goes on again.
//!
//! A yield or a pause is a trap that no handler sees. Each frame that it leaves saves itself in the
//! running coroutine. Going on runs those frames one at a time, innermost first, so a switch costs
//! only the frames that have run since the last one. A call that the host has paused is a coroutine too.

#![forbid(unsafe_code)]

use super::{Context, Coroutine, CoroutineState, FIRST_HOST_ID, Pause, SavedFrame, Switch, Trap, Value};
use crate::bytecode::{Tag, TrapKind};

/// How many coroutines may be waiting for others. Each takes native stack, of which engines need different amounts.
const MOST_NESTED: u32 = 200;
/// The saved values that one unit of fuel pays to resume, as it does to set up a frame.
const VALUES_PER_FUEL: usize = 32;

/// Why frames are saving themselves.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Suspension {
    pub(super) reason: Reason,
    /// Whether the next frame to be saved will run its instruction again.
    pub(super) restarts: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Reason {
    Yield,
    Pause(Pause),
    Capture(Capture),
}

/// An instruction that needs the calls in progress to be data. They go on as soon as they are.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Capture {
    /// It reaches back to the start of the running coroutine, or of the call from the host.
    Frames,
    /// It goes on through coroutines, to the start of the call from the host.
    Collect,
}

impl Suspension {
    pub(super) fn pause(self) -> Option<Pause> {
        if let Reason::Pause(pause) = self.reason { Some(pause) } else { None }
    }
}

impl Trap {
    #[inline(always)]
    pub(crate) fn capture(&self) -> Option<Capture> {
        if let Reason::Capture(capture) = self.suspension?.reason { Some(capture) } else { None }
    }

    #[inline(always)]
    pub(crate) fn is_yield(&self) -> bool {
        self.suspension.is_some_and(|suspension| suspension.reason == Reason::Yield)
    }
}

#[derive(Default)]
pub(super) struct Coroutines {
    /// The one that is running, or nil.
    current: Value,
    /// How many calls from the host were in progress when that was resumed.
    entries: u32,
    nesting: u32,
    /// The saved frames of the innermost call from the host, once it has any.
    pub(super) host_call: Value,
    /// Those that were active when the call paused or began to collect, innermost first. Their `resume` instructions run again.
    interrupted: Vec<Value>,
    /// What the paused call gets in place of going on.
    pub(super) wake_error: Option<Trap>,
    /// Kept so that a switch allocates nothing.
    spare_trap: Option<Trap>,
}

/// What `coroutine.status` gives.
#[derive(Clone, Copy)]
enum Status {
    New = 0,
    Suspended = 1,
    Running = 2,
    Resuming = 3,
    Ended = 4,
}

/// Room for a frame's results. It is filled where it lies, because moving values that were just written stalls the processor.
#[derive(Default)]
struct Returned {
    one: [Value; 1],
    several: Option<Vec<Value>>,
}

impl Returned {
    #[inline(always)]
    fn make_room(&mut self, count: usize) -> Result<(), Trap> {
        self.several = None;
        if count != 1 {
            let several = self.several.insert(Vec::new());
            several.try_reserve_exact(count).map_err(|_| Trap::allocation_refused(count * size_of::<Value>()))?;
            several.resize(count, Value::NIL);
        }
        Ok(())
    }

    #[inline(always)]
    fn values(&mut self) -> &mut [Value] {
        self.several.as_deref_mut().unwrap_or(&mut self.one)
    }
}

fn is_suspended(outcome: &Result<(), Trap>) -> bool {
    outcome.as_ref().is_err_and(|trap| trap.suspension.is_some())
}

#[cold]
fn refuse(message: &str) -> Trap {
    Trap::new(TrapKind::Value, message)
}

impl Context {
    #[inline(always)]
    pub(super) fn begin_suspension(&mut self, suspension: Suspension, yielded: Option<Value>) -> Trap {
        let spare = self.coroutines.spare_trap.take();
        let trap = spare.unwrap_or_else(|| Trap::new(TrapKind::Interrupted, "the call was suspended"));
        trap.with(|details| (details.suspension, details.thrown) = (Some(suspension), yielded))
    }

    /// Gives the value that was yielded, if any.
    #[inline(always)]
    pub(super) fn end_suspension(&mut self, trap: Trap) -> Value {
        let mut yielded = None;
        self.coroutines.spare_trap = Some(trap.with(|details| yielded = details.thrown.take()));
        yielded.unwrap_or_default()
    }

    pub(crate) fn current_coroutine(&self) -> &Value {
        &self.coroutines.current
    }

    /// A host function's frames cannot be saved, so none may lie between a yield and its coroutine's start.
    #[inline(always)]
    pub(crate) fn can_yield(&self) -> bool {
        self.coroutines.current.tag() == Tag::Coroutine && self.coroutines.entries == self.running.entries
    }

    /// The meaning of `yield`: the trap that suspends the running coroutine, or that says why it cannot be.
    #[inline(always)]
    pub(crate) fn yield_value(&mut self, value: Value) -> Trap {
        match self.can_yield() {
            true => self.begin_suspension(Suspension { reason: Reason::Yield, restarts: false }, Some(value)),
            false if self.coroutines.current.tag() == Tag::Nil => refuse("cannot yield outside a coroutine"),
            false => refuse("cannot yield beneath a host function that has called back"),
        }
    }

    /// The meaning of `frames` and `collect`: the trap that has the calls in progress save themselves.
    pub(crate) fn capture(&mut self, capture: Capture) -> Trap {
        self.begin_suspension(Suspension { reason: Reason::Capture(capture), restarts: false }, None)
    }

    /// Does what a capture was for, now that all is saved, and gives what its instruction pushes.
    #[cold]
    pub(crate) fn end_capture(&mut self, trap: Trap, frames: &Value) -> Result<Value, Trap> {
        let is_collect = trap.capture() == Some(Capture::Collect);
        self.end_suspension(trap);
        if is_collect {
            let fuel = self.collect(self.running.entries == 1 && !self.running.is_stepped);
            // If coroutines are waiting to be entered again, the innermost gets the trap.
            self.coroutines.wake_error =
                fuel.and_then(|fuel| self.without_pausing(|context| context.charge(fuel))).err();
        }
        self.take_wake_error().map_or_else(|| Ok(frames.clone()), Err)
    }

    /// Takes a trap that has come out of a call from the host. If its frames were only being saved, they go on.
    #[cold]
    pub(super) fn go_on_if_captured(&mut self, trap: Trap, results: &mut [Value]) -> Result<(), Trap> {
        let saved = self.coroutines.host_call.clone();
        let mut outcome = Err(trap);
        if let Some(frames) = saved.as_coroutine().filter(|_| is_suspended(&outcome)) {
            frames.reverse_frames_from(0);
            if outcome.as_ref().is_err_and(|trap| trap.capture().is_some()) {
                outcome = self.run_frames(&saved, outcome.err(), results);
            }
        }
        if !is_suspended(&outcome) {
            // If memory ran out part way through a capture, coroutines are still waiting to be entered again.
            self.drop_paused_frames();
        }
        outcome
    }

    pub(crate) fn coroutine_status(&self, value: &Value) -> Option<i64> {
        Some(match value.as_coroutine()?.state() {
            CoroutineState::New => Status::New,
            CoroutineState::Suspended => Status::Suspended,
            CoroutineState::Active if value.bits() == self.coroutines.current.bits() => Status::Running,
            CoroutineState::Active => Status::Resuming,
            CoroutineState::Ended => Status::Ended,
        } as i64)
    }

    /// Saves a frame that a suspension is leaving, and takes its values.
    #[inline(always)]
    pub(crate) fn save_frame(&mut self, trap: &mut Trap, frame: SavedFrame, values: &mut [Value]) -> Result<(), Trap> {
        let id = frame.site.function;
        debug_assert!(id.0 >= FIRST_HOST_ID || values.len() == self.program_of(id.0).frame_size(id));
        if !trap.is_yield() {
            return self.save_paused_frame(trap, frame, values);
        }
        self.coroutines.current.as_coroutine().expect("only a coroutine yields").push_frame(frame, values)
    }

    /// The guest's memory cap must not make a pause or a collection fail. The frames leave the stacks, which it counts.
    #[inline(never)]
    fn save_paused_frame(&mut self, trap: &mut Trap, frame: SavedFrame, values: &mut [Value]) -> Result<(), Trap> {
        trap.suspension = trap.suspension.map(|suspension| Suspension { restarts: false, ..suspension });
        let cap = self.lift_cap();
        let outcome = self.keeper().and_then(|keeper| keeper.push_frame(frame, values));
        self.restore_cap(cap);
        outcome
    }

    /// The coroutine in which frames are being saved.
    fn keeper(&mut self) -> Result<&Coroutine, Trap> {
        let is_in_coroutine = self.can_yield();
        if !is_in_coroutine && self.coroutines.host_call.tag() == Tag::Nil {
            self.coroutines.host_call = Coroutine::for_frames(&self.heap)?;
        }
        let keeper = if is_in_coroutine { &self.coroutines.current } else { &self.coroutines.host_call };
        Ok(keeper.as_coroutine().expect("it is running, or has just been made"))
    }

    /// The meaning of `resume`, and with `throws` that of `resume.throw`.
    #[inline(never)]
    pub(crate) fn resume(&mut self, target: &Value, sent: &Value, throws: bool) -> Result<Value, Trap> {
        let coroutine = target.as_coroutine().expect("the operand's type has been checked");
        let is_waking = self.coroutines.interrupted.pop().is_some();
        if !is_waking {
            self.check_resume(coroutine)?;
        }
        let outer = std::mem::replace(&mut self.coroutines.current, target.clone());
        let outer_entries = std::mem::replace(&mut self.coroutines.entries, self.running.entries);
        self.coroutines.nesting += 1;
        coroutine.set_state(CoroutineState::Active);

        let mut value = [sent.clone()];
        let is_plain = |frame: &SavedFrame| frame.site.function.0 < FIRST_HOST_ID && !is_waking && !throws;
        let only_frame = coroutine.only_frame().filter(is_plain);
        let switched = only_frame.map_or(Ok(Switch::Declined), |frame| self.switch((coroutine, frame), &mut value[0]));
        let outcome = match switched {
            Ok(Switch::Declined) => {
                self.resume_in_general(target, (is_waking, throws), &mut value).map(|()| Switch::Returned)
            }
            Err(trap) => self.after_outermost_call(target, trap, &mut value).map(|()| Switch::Returned),
            switched => switched,
        };

        self.coroutines.nesting -= 1;
        self.coroutines.current.assign(outer);
        self.coroutines.entries = outer_entries;
        match outcome {
            Ok(Switch::Yielded) => coroutine.set_state(CoroutineState::Suspended),
            Ok(_) => coroutine.end(),
            Err(trap) => return self.after_trap_in(target, trap),
        }
        Ok(value[0].take())
    }

    #[inline(never)]
    fn after_trap_in(&mut self, target: &Value, trap: Trap) -> Result<Value, Trap> {
        let coroutine = target.as_coroutine().expect("the operand's type has been checked");
        if trap.is_yield() {
            coroutine.set_state(CoroutineState::Suspended);
            return Ok(self.end_suspension(trap));
        }
        if trap.suspension.is_some() {
            return Err(self.pass_pause_on(target, trap));
        }
        coroutine.end();
        Err(trap)
    }

    #[inline(always)]
    fn check_resume(&mut self, coroutine: &Coroutine) -> Result<(), Trap> {
        match coroutine.state() {
            CoroutineState::New | CoroutineState::Suspended => {}
            CoroutineState::Active => return Err(refuse("cannot resume a coroutine that is running")),
            CoroutineState::Ended => return Err(refuse("cannot resume a coroutine that has ended")),
        }
        if self.coroutines.nesting >= MOST_NESTED {
            let message = format_args!("stack overflow: coroutines resumed each other more than {MOST_NESTED} deep");
            return Err(Trap::new(TrapKind::StackOverflow, message));
        }
        if self.depth + coroutine.frame_count().max(1) > self.max_depth() {
            return Err(Trap::stack_overflow(self.max_depth()));
        }
        if coroutine.len() >= VALUES_PER_FUEL {
            self.restartable(|context| context.charge((coroutine.len() / VALUES_PER_FUEL) as u64))?;
        }
        self.reserve_native_stack()
    }

    #[inline(never)]
    fn resume_in_general(
        &mut self,
        target: &Value,
        (is_waking, throws): (bool, bool),
        result: &mut [Value; 1],
    ) -> Result<(), Trap> {
        let coroutine = target.as_coroutine().expect("the operand's type has been checked");
        let error = if is_waking { self.take_wake_error() } else { throws.then(|| Trap::thrown(result[0].clone())) };
        if coroutine.frame_count() > 0 || error.is_some() {
            return self.run_frames(target, error, result);
        }
        let (function, arguments) = (coroutine.take_function(), &[result[0].take()]);
        let resolved = self.resolve(&function, arguments, Some(1))?;
        match self.call_resolved(resolved, &function, arguments, result) {
            // It is a host function, which will be called again.
            Err(trap) if trap.suspension.is_some() && coroutine.frame_count() == 0 => {
                coroutine.put_function(function);
                Err(trap)
            }
            outcome => outcome.or_else(|trap| self.after_outermost_call(target, trap, result)),
        }
    }

    /// Takes a trap that has come out of a coroutine's outermost call.
    #[inline(never)]
    fn after_outermost_call(&mut self, target: &Value, trap: Trap, result: &mut [Value; 1]) -> Result<(), Trap> {
        if let Some(coroutine) = target.as_coroutine().filter(|_| trap.suspension.is_some()) {
            coroutine.reverse_frames_from(0);
        }
        if trap.capture() == Some(Capture::Frames) { self.run_frames(target, Some(trap), result) } else { Err(trap) }
    }

    /// A pause or a collection goes on through the `resume` that it was beneath, and the coroutine stays active.
    #[cold]
    fn pass_pause_on(&mut self, target: &Value, trap: Trap) -> Trap {
        if self.coroutines.interrupted.try_reserve(1).is_err() {
            target.as_coroutine().inspect(|coroutine| coroutine.end());
            return Trap::allocation_refused(size_of::<Value>());
        }
        self.coroutines.interrupted.push(target.clone());
        trap.with(|details| details.suspension = details.suspension.map(|old| Suspension { restarts: true, ..old }))
    }

    /// What a paused call is woken with goes to the innermost of its coroutines.
    pub(super) fn take_wake_error(&mut self) -> Option<Trap> {
        self.coroutines.wake_error.take_if(|_| self.coroutines.interrupted.is_empty())
    }

    /// Runs saved frames until none is left, or they are suspended again. The innermost gets `error` if
    /// there is one, and otherwise `values` as its results. Those of the outermost are written there.
    #[inline(always)]
    pub(super) fn run_frames(
        &mut self,
        frames: &Value,
        mut error: Option<Trap>,
        values: &mut [Value],
    ) -> Result<(), Trap> {
        let coroutine = frames.as_coroutine().expect("frames are saved in a coroutine");
        let (depth, mut has_returned) = (self.depth, false);
        let (mut returned, mut results) = (&mut Returned::default(), &mut Returned::default());
        while let Some((frame, beneath)) = coroutine.top() {
            if let Some(trap) = error.take_if(|trap| trap.suspension.is_some()) {
                match trap.capture() {
                    Some(capture) if capture == Capture::Frames || !self.can_yield() => {
                        match self.end_capture(trap, frames) {
                            Ok(pushed) => (*returned, has_returned) = (Returned { one: [pushed], several: None }, true),
                            Err(trap) => error = Some(trap),
                        }
                    }
                    _ => return Err(trap),
                }
            }
            let mut result_count = 1;
            if frame.site.function.0 < FIRST_HOST_ID {
                let program = self.program_of(frame.site.function.0);
                let function = program.function(frame.site.function);
                let handler = || program.facts(frame.site.function).handler(function, frame.site.pc as usize);
                if let Some(trap) =
                    error.as_mut().filter(|trap| handler().is_none_or(|to| !trap.is_catchable(to.takes_whole)))
                {
                    trap.leave(frame.site);
                    coroutine.drop_frame();
                    continue;
                }
                result_count = function.signature.results.len();
            }
            if let Err(refused) = results.make_room(result_count) {
                error = Some(refused);
                continue;
            }
            let input = error.take().map_or(Ok(if has_returned { returned.values() } else { &mut *values }), Err);
            self.depth = depth + coroutine.frame_count() - 1;
            let outcome = match frame.site.function.0 < FIRST_HOST_ID {
                true => self.resume_frame(coroutine, frame, input, results.values()),
                false => self.resume_continued((coroutine, frame), input).map(|result| results.one = [result]),
            };
            self.depth = depth;
            match outcome {
                Ok(()) => (returned, results, has_returned) = (results, returned, true),
                Err(trap) if trap.suspension.is_some() => {
                    coroutine.reverse_frames_from(beneath);
                    if trap.capture().is_none() {
                        return Err(trap);
                    }
                    error = Some(trap);
                }
                Err(trap) => error = Some(trap),
            }
        }
        if let Some(trap) = error {
            return Err(trap);
        }
        values.swap_with_slice(returned.values());
        Ok(())
    }

    /// Forgets a paused call. The coroutines that it was in have ended.
    pub(super) fn drop_paused_frames(&mut self) {
        for interrupted in self.coroutines.interrupted.drain(..) {
            interrupted.as_coroutine().inspect(|coroutine| coroutine.end());
        }
        self.coroutines.host_call.take().as_coroutine().inspect(|frames| frames.end());
        self.coroutines.wake_error = None;
    }
}
