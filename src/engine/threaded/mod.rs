//! The threaded interpreter: register code, encoded once as words whose handlers each call the next.
//!
//! A handler covers only the common operands of its instruction. For anything else it goes to
//! [`general`], which can run any register instruction through the runtime's shared operations.
//!
//! Stable Rust does not promise tail calls. So each jump, call and return spends one *tick* of a
//! small budget, and at zero the handlers return to a loop, which bounds the native stack in any
//! build. Those returns also make a sampling profiler that costs nothing: see [`Event::Sample`].
//!
//! The interpreter knows nothing of native code. It reports [`Event`]s to whoever runs it.

mod access;
mod arithmetic;
mod control;
mod encode;
mod general;
mod interpreter;
mod lookup_probes;
mod objects;
mod probes;
mod raw;
mod suspend;
mod unwind;

pub(super) use interpreter::{Instrumentation, Interpreter, Observation};
pub(super) use raw::{Activation, Event, Run};
pub(super) use suspend::switch;
