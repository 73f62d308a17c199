//! One of a generated host's instances: the actions on it alone, and the promises that must hold after each.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{self, Poll, Waker};
use std::time::Duration;

use super::action::{Action, Verb};
use super::functions::{Data, LINKER, call_with_loan, edit, replace};
use crate::api::{Debugger, Error, ErrorKind, Instance, Module, Progress, Result, Step, Value};
use crate::bytecode::TrapKind;
use crate::diff::Aspect;
use crate::diff::snapshot::{Snapshot, undercounted};

/// What the control has in place of no fuel limit. Generated programs need far less.
const AMPLE_FUEL: u64 = 3_000_000;
const USUAL_CAP: usize = 64 << 20;
const USUAL_DEPTH: usize = 150;
/// How far leaving native code may pass the memory cap.
const CAP_SLACK: usize = 256 << 10;
/// How much text a global may take after each action.
const ROOM_FOR_GLOBAL: usize = 400;

/// A broken promise: its kind, what should have been, and what was.
pub(super) type Breach = (Aspect, [String; 2]);

/// What came of an action that did not fail.
pub(super) enum Answer {
    Nothing,
    /// A call returned this.
    Returned(Value),
    Waiting,
    OutOfFuel(u64),
    Seen(String),
}

/// What an action was seen to do.
pub(super) struct Sighting {
    /// A line for the answer, and one for each global.
    pub(super) text: String,
    /// Whether memory ran out, after which engines need not agree. The usual cap is so generous
    /// that it excuses only the control.
    pub(super) is_out_of_memory: bool,
    /// Whether the control ran out of its ample fuel, so that another engine might never stop.
    pub(super) may_be_endless: bool,
    pub(super) trap: Option<TrapKind>,
    /// The fuel that it used, if it was metered.
    pub(super) fuel: u64,
}

pub(super) struct Seat {
    pub(super) instance: Instance<Data>,
    has_waited: Arc<AtomicBool>,
    is_control: bool,
    has_fuel: bool,
    has_no_time: bool,
    cap: usize,
    depth: usize,
    before: Before,
}

/// How things stood before the action in progress.
#[derive(Clone, Copy, Default)]
struct Before {
    /// Whether there was no time, or an interruption was waiting.
    must_stop: bool,
    used_bytes: usize,
    fuel_used: u64,
}

impl Seat {
    /// A new instance, whose entry function has not run yet.
    pub(super) fn new(module: &Module, tokens: Arc<()>, is_control: bool) -> Result<Seat> {
        let mut instance = LINKER.instantiate(module, Data::default())?;
        let data = instance.data_mut();
        (data.tokens, data.is_control) = (tokens, is_control);
        instance.set_max_memory(USUAL_CAP);
        instance.set_max_depth(USUAL_DEPTH);
        instance.set_fuel(is_control.then_some(AMPLE_FUEL));
        let has_waited = instance.data().has_waited.clone();
        let (cap, depth, before) = (USUAL_CAP, USUAL_DEPTH, Before::default());
        Ok(Seat { instance, has_waited, is_control, has_fuel: false, has_no_time: false, cap, depth, before })
    }

    /// Does an action that involves no other instance, handle or action.
    pub(super) fn perform(&mut self, action: &Action) -> Result<Answer> {
        let (name, n, limit) = (action.name.as_str(), action.number(0), action.numbers.first().copied());
        let instance = &mut self.instance;
        match action.verb {
            Verb::Call | Verb::Race => return instance.call(name, n).map(Answer::Returned),
            Verb::Start => {
                let function = instance.func(name)?;
                return self.until_paused(|instance| instance.start(&function, n));
            }
            Verb::Resume if limit.is_none() => return self.until_paused(Instance::resume),
            Verb::Resume => return self.until_paused(|instance| answer_or_resume(instance, Ok(n))),
            Verb::Refuse => return self.until_paused(|instance| answer_or_resume(instance, Err(Error::new("no")))),
            Verb::Await | Verb::AwaitAndForget => return self.await_call(action),
            Verb::Lend => {
                let (function, is_mutable) = (instance.func(name)?, action.number(1) % 2 == 1);
                return call_with_loan(instance, &function, n, is_mutable).map(|last| Answer::Returned(last.into()));
            }
            Verb::Cancel => instance.cancel(),
            Verb::Fuel => {
                self.has_fuel = limit.is_some();
                instance.set_fuel(limit.map(u64::from).or(self.is_control.then_some(AMPLE_FUEL)));
            }
            Verb::Timeout => {
                self.has_no_time = limit == Some(0);
                instance.set_timeout(limit.map(|hours| Duration::from_hours(hours.into())));
            }
            Verb::Memory => {
                self.cap = limit.map_or(USUAL_CAP, |_| n << 10);
                instance.set_max_memory(self.cap);
            }
            Verb::Depth => {
                self.depth = limit.map_or(USUAL_DEPTH, usize::from);
                instance.set_max_depth(self.depth);
            }
            Verb::Interrupt => {
                let handle = instance.interrupt_handle();
                if n % 2 == 1 {
                    handle.interrupt();
                }
                instance.data_mut().interrupt = Some(handle);
            }
            Verb::Replace => replace(instance, name, n)?,
            Verb::Edit => edit(instance, name, n)?,
            Verb::Collect => instance.collect_garbage(),
            verb => unreachable!("{verb:?} is not done by an instance alone"),
        }
        Ok(Answer::Nothing)
    }

    /// Runs a call on to its next real pause. One that was awaited also pauses to give other tasks a
    /// turn, at places on which engines need not agree.
    fn until_paused(&mut self, go_on: impl FnOnce(&mut Instance<Data>) -> Result<Progress<Value>>) -> Result<Answer> {
        self.has_waited.store(false, Ordering::Relaxed);
        let mut progress = go_on(&mut self.instance)?;
        loop {
            progress = match progress {
                Progress::Done(result) => return Ok(Answer::Returned(result)),
                Progress::OutOfFuel { needed } => return Ok(Answer::OutOfFuel(needed)),
                Progress::Waiting if self.has_waited.load(Ordering::Relaxed) => return Ok(Answer::Waiting),
                Progress::Waiting => self.instance.resume()?,
            }
        }
    }

    fn await_call(&mut self, action: &Action) -> Result<Answer> {
        let function = self.instance.func(&action.name)?;
        let mut future = Box::pin(self.instance.call_async(&function, action.number(0)));
        let mut waits = 0;
        while waits < action.number(1) {
            self.has_waited.store(false, Ordering::Relaxed);
            if let Poll::Ready(result) = future.as_mut().poll(&mut task::Context::from_waker(Waker::noop())) {
                return result.map(Answer::Returned);
            }
            waits += usize::from(self.has_waited.load(Ordering::Relaxed));
        }
        if action.verb == Verb::AwaitAndForget {
            std::mem::forget(future);
        }
        Ok(Answer::Waiting)
    }

    /// Describes the state after an action, and checks what must hold on any engine.
    pub(super) fn look(&mut self, answer: &Result<Answer>) -> Result<Sighting, Breach> {
        let context = &self.instance.context;
        if let Some(found) = undercounted(&context.globals().iter().collect::<Vec<_>>()) {
            return Err((Aspect::Heap, ["one count for each reference".into(), found]));
        }
        let (mut text, trap) = describe(answer);
        let (before, used) = (self.before, context.heap.used_bytes());
        let breach = |expected: String, found: String| Err((Aspect::Limits, [expected, found]));
        if before.must_stop && matches!(answer, Ok(Answer::Returned(_))) {
            return breach("a timeout or an interruption".into(), text);
        }
        if used > before.used_bytes.max(self.cap) + CAP_SLACK {
            return breach(format!("at most {} bytes in use", self.cap), used.to_string());
        }
        if !self.instance.is_paused() && context.max_depth() != self.depth {
            return breach(format!("a depth limit of {}", self.depth), context.max_depth().to_string());
        }
        let must_stop = self.has_no_time || context.meter.reason_to_stop().is_some();
        self.before = Before { must_stop, used_bytes: used, fuel_used: context.meter.fuel_used() };

        if let Some(fuel) = self.instance.fuel().filter(|_| self.has_fuel) {
            text += &format!(", with {fuel} fuel left");
        }
        for (name, global) in self.instance.module().globals().zip(context.globals()) {
            text += &format!("\n{name} = ");
            Snapshot::new(context, &mut text, ROOM_FOR_GLOBAL).values(std::slice::from_ref(global));
        }
        Ok(Sighting {
            text,
            is_out_of_memory: trap == Some(TrapKind::OutOfMemory) && (self.is_control || self.cap != USUAL_CAP),
            may_be_endless: self.is_control && !self.has_fuel && trap == Some(TrapKind::OutOfFuel),
            trap,
            fuel: context.meter.fuel_used().wrapping_sub(before.fuel_used),
        })
    }
}

fn answer_or_resume(instance: &mut Instance<Data>, answer: Result<usize>) -> Result<Progress<Value>> {
    match instance.resume_with(answer) {
        // No host function is waiting, but the call may be paused for fuel.
        Err(error) if error.kind() == ErrorKind::Misuse && instance.is_paused() => instance.resume(),
        progress => progress,
    }
}

/// Takes steps, with a change to the globals now and then, and says where they led. None goes by
/// source lines, which a finding does not keep.
pub(super) fn step_through(debugger: &mut Debugger<'_>, count: usize) -> Result<Answer> {
    for index in 1..=count {
        debugger.step(if index % 70 == 0 { Step::Out } else { Step::Instruction })?;
        match index % 24 {
            12 => replace(debugger, "table", index / 24)?,
            23 => debugger.collect_garbage(),
            _ => {}
        }
    }
    let (variables, operands) = (debugger.variables(0)?, debugger.operands(0)?);
    Ok(Answer::Seen(format!("{:?}, {variables:?}, {operands:?}", debugger.stack().collect::<Vec<_>>())))
}

/// An answer on one line, and the trap or the lack of fuel that it tells of.
fn describe(answer: &Result<Answer>) -> (String, Option<TrapKind>) {
    match answer {
        Ok(Answer::Nothing) => ("done".into(), None),
        Ok(Answer::Returned(value)) => (format!("returned {value:?}"), None),
        Ok(Answer::Waiting) => ("waiting".into(), None),
        Ok(Answer::OutOfFuel(needed)) => (format!("paused for {needed} fuel"), Some(TrapKind::OutOfFuel)),
        Ok(Answer::Seen(text)) => (text.clone(), None),
        Err(error) => {
            let stack: Vec<_> = error.stack().map(|frame| (frame.function(), frame.instruction())).collect();
            (format!("{:?} {:?} in {stack:?}", error.kind(), error.message()), error.trap_kind())
        }
    }
}
