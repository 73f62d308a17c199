//! What the fast engines keep with an instance. The runtime itself does not look at it.

use std::any::Any;
use std::ptr;
use std::sync::Arc;

use super::stacks::CallRecord;

/// Why the threaded interpreter's handlers returned to the loop that runs them.
#[derive(Clone, Copy)]
pub(crate) enum StopReason {
    /// Their budget of ticks is spent.
    Budget,
    Finished,
    /// The trap is pending in the context.
    Trapped,
    Triggered,
}

/// The pointers are untyped because they point into the engines. Each is set when a run begins.
pub(crate) struct EngineState {
    /// Where the interpreter will record its next call.
    pub(crate) next_call: *mut CallRecord,
    pub(crate) interpreter: *const (),
    pub(crate) functions: *const (),
    pub(crate) function_count: usize,
    /// How many runs of the interpreter are nested.
    pub(crate) runs: u32,
    pub(crate) stop_reason: StopReason,
    pub(crate) budget_left: u32,
    pub(crate) ticks_to_sample: u32,
    /// What native code hands its calls back to.
    pub(crate) tiers: *const (),
    /// For unmetered and for metered code, the number of the latest epoch that is held.
    pub(crate) epochs: [u64; 2],
    /// Keeps alive the native code that this instance may be running.
    pub(crate) held_epochs: [Option<Arc<dyn Any + Send + Sync>>; 2],
    /// Counts towards a failure that a stress setting forces.
    pub(crate) guards_passed: u64,
}

impl Default for EngineState {
    fn default() -> EngineState {
        EngineState {
            next_call: ptr::null_mut(),
            interpreter: ptr::null(),
            functions: ptr::null(),
            function_count: 0,
            runs: 0,
            stop_reason: StopReason::Budget,
            budget_left: 0,
            ticks_to_sample: 0,
            tiers: ptr::null(),
            epochs: [0; 2],
            held_epochs: [None, None],
            guards_passed: 0,
        }
    }
}
