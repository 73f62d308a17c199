//! The threaded interpreter: register code, decoded once into handlers that call the next.
//!
//! A handler covers only the common operands of its instruction. For anything else it goes to
//! [`general`], which can run any register instruction through the runtime's shared operations.
//!
//! Stable Rust does not promise tail calls, so jumps and calls spend a small budget, and when it
//! runs out the handlers return to the [`driver`]. That bounds the native stack in any build.

mod access;
mod arithmetic;
mod control;
mod cpu;
pub(super) mod driver;
mod encode;
mod general;

#[cfg(feature = "jit")]
pub(super) use access::steps;
pub(super) use cpu::{Cpu, Frame, Ip, Reason, Step, Stop, Word, handler};
#[cfg(feature = "jit")]
pub(super) use encode::Probes;
pub(super) use encode::Threaded;
