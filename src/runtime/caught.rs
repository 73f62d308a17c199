//! A trap as the handler of `try.trap` gets it: an array of its kind, its value, its frames and its cause.
//!
//! The frames are a coroutine that has ended, so whatever looks at a coroutine's frames serves for these too.

#![forbid(unsafe_code)]

use std::error::Error;
use std::sync::Mutex;

use super::ops::missing_field::Help;
use super::{Array, Context, Coroutine, Host, HostObject, SavedFrame, Site, Text, Trap, Value};
use crate::bytecode::TrapKind;

/// What a trap had from the host, which a guest can only pass on.
struct Cause(Mutex<(Option<HostError>, Option<String>)>);

type HostError = Box<dyn Error + Send + Sync>;

impl HostObject for Cause {
    fn type_name(&self) -> &str {
        "cause"
    }

    fn get(&self, _: &mut Context, _: &Value, _: &Value) -> Result<Value, Trap> {
        Err(Trap::new(TrapKind::Type, "a trap's cause has no fields"))
    }

    fn set(&self, context: &mut Context, this: &Value, key: &Value, _: &Value) -> Result<(), Trap> {
        self.get(context, this, key).map(drop)
    }
}

impl Context {
    /// What a handler receives, or the trap that must travel on instead. `whole` is for the handler of `try.trap`.
    /// `sites` are the frames that the trap has yet to be told of, ending with the handler's own.
    pub(crate) fn catch(&mut self, mut trap: Trap, whole: bool, sites: &[Site]) -> Result<Value, Trap> {
        if !whole || !trap.is_catchable(true) {
            return trap.catch(&self.heap);
        }
        sites.iter().for_each(|&site| trap.leave(site));
        if trap.is_bare() {
            return Err(trap);
        }
        let mut trap = trap.into_details();
        let frames = Coroutine::for_frames(&self.heap)?;
        if let Some(frames) = frames.as_coroutine().inspect(|frames| frames.end()) {
            for &site in trap.stack.iter().rev() {
                frames.push_frame(SavedFrame { site, restarts: false, note: 0 }, &mut [])?;
            }
        }
        let cause = match (trap.cause.take(), trap.help.take().and_then(|help| help.into_text(self))) {
            (None, None) => Value::NIL,
            (cause, help) => Host::create(&self.heap, Box::new(Cause(Mutex::new((cause, help)))))?,
        };
        let value = trap.thrown.take().map_or_else(|| Text::create(&self.heap, trap.message.as_bytes()), Ok)?;
        Array::create(
            &self.heap,
            [Text::create(&self.heap, trap.kind.name().as_bytes())?, value, frames, cause].into_iter(),
        )
    }

    /// The meaning of `rethrow`.
    pub(crate) fn rethrow(&mut self, caught: &Value) -> Trap {
        let [kind, value, frames, cause] =
            [0, 1, 2, 3].map(|at| caught.as_array().and_then(|parts| parts.get(at)).unwrap_or_default());
        let is_named =
            |known: &&TrapKind| kind.as_text().is_some_and(|name| name.as_bytes() == known.name().as_bytes());
        let kind = TrapKind::ALL.iter().find(is_named).filter(|kind| kind.is_raisable() || kind.is_catchable());
        let Some((&kind, frames)) = kind.zip(frames.as_coroutine()) else {
            return Trap::new(TrapKind::Type, "`rethrow` needs what the handler of `try.trap` got");
        };
        if let Err(stop) = self.without_pausing(|context| context.charge_values(frames.frame_count())) {
            return stop;
        }
        let mut trap = if kind == TrapKind::Thrown || value.as_text().is_none() {
            Trap::thrown(value)
        } else {
            Trap::raised(kind, &value)
        };
        frames.guest_frames().for_each(|(frame, _)| trap.leave(frame.site));
        let cause = cause.as_host().and_then(|host| (host.object() as &dyn std::any::Any).downcast_ref::<Cause>());
        let (cause, help) =
            cause.and_then(|cause| Some(std::mem::take(&mut *cause.0.lock().ok()?))).unwrap_or_default();
        trap.with(|trap| (trap.cause, trap.help, trap.is_rethrown) = (cause, help.map(Help::Text), true))
    }
}
