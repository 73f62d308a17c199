//! What all engines share: values, the heap, traps, limits, host calls, and the one meaning
//! of each operation.

pub(crate) mod address_space;
mod alarm;
mod arguments;
mod call;
mod caught;
mod collection;
mod context;
mod continuation;
mod engine_state;
mod fallible;
mod family;
pub(crate) mod heap;
mod host;
mod meter;
mod modules;
pub(crate) mod ops;
mod pausing;
mod program;
mod scratch;
mod shape;
mod shape_budget;
pub(crate) mod slot_cache;
pub(crate) mod stacks;
mod suspension;
#[cfg(test)]
mod tests;
mod trap;

pub(crate) use arguments::Parameters;
pub(crate) use call::{Callee, Executor, Results, Switch, nils};
pub(crate) use context::Context;
pub(crate) use continuation::{Continuation, Step};
pub(crate) use engine_state::{CodePage, StopReason};
#[cfg(feature = "jit")]
pub(crate) use family::Lease;
pub(crate) use family::PAGE_BITS;
pub(crate) use heap::{
    Array, Bytes, Coroutine, CoroutineState, Heap, Host, Map, Object, Record, Reservation, SavedFrame, Scalar, Text,
    TextWriter, Value, View,
};
pub(crate) use host::{FIRST_HOST_ID, HostBody, HostFunction, HostObject, check_types, drop_quietly};
pub(crate) use meter::{Interrupt, Meter};
pub(crate) use modules::Page;
pub(crate) use pausing::{Pause, Progress};
pub(crate) use program::{HeapConst, Program, call_shape};
pub(crate) use scratch::Scratch;
pub(crate) use shape::{ShapeId, Shapes};
pub(crate) use shape_budget::Namer;
pub(crate) use suspension::Capture;
pub(crate) use trap::{Site, Trap};
