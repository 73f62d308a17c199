//! What all engines share: values, the heap, traps, limits, host calls, and the one meaning
//! of each operation.

pub(crate) mod address_space;
mod alarm;
mod arguments;
mod call;
mod context;
mod engine_state;
mod fallible;
pub(crate) mod heap;
mod host;
mod meter;
pub(crate) mod ops;
mod pausing;
mod program;
mod scratch;
mod shape;
mod shape_budget;
pub(crate) mod stacks;
mod suspension;
#[cfg(test)]
mod tests;
mod trap;

pub(crate) use arguments::Parameters;
pub(crate) use call::{Callee, Executor, Results, nils};
pub(crate) use context::Context;
pub(crate) use engine_state::StopReason;
pub(crate) use heap::{
    Array, Bytes, Coroutine, CoroutineState, Heap, Host, Map, Record, Reservation, SavedFrame, Scalar, Text,
    TextWriter, Value, View,
};
pub(crate) use host::{FIRST_HOST_ID, HostBody, HostFunction, HostObject, check_types, drop_quietly};
pub(crate) use meter::{Interrupt, Meter};
pub(crate) use pausing::{Pause, Progress};
pub(crate) use program::{Program, call_shape};
pub(crate) use scratch::Scratch;
pub(crate) use shape::{ShapeId, Shapes};
pub(crate) use shape_budget::Namer;
pub(crate) use trap::{Site, Trap};
