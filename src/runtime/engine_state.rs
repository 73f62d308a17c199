//! What the fast engines keep with an instance. The runtime itself does not look at it.

use std::any::Any;
use std::ptr;
use std::sync::Arc;

use super::stacks::CallRecord;

/// Why the threaded interpreter's handlers returned to the loop that runs them.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum StopReason {
    /// Their budget of ticks is spent.
    Budget,
    Finished,
    /// The trap is pending in the context.
    Trapped,
    /// It stands at a `yield` whose frame has every value in its own register.
    Yielding,
    Triggered,
}

/// Where a module's functions are for the interpreter, and their descriptors. Each address is that which the entry
/// for the id 0 would have, so adding an id's offset finds its entry.
#[derive(Clone, Copy)]
#[repr(C)]
pub(crate) struct CodePage {
    pub(crate) functions: *const u8,
    pub(crate) descriptors: *const u8,
}

/// The pointers are untyped because they point into the engines. Each is set when a run begins.
pub(crate) struct EngineState {
    /// Where the interpreter will record its next call.
    pub(crate) next_call: *mut CallRecord,
    /// For unmetered and for metered code, an entry for each page of ids.
    pub(crate) code_pages: [Vec<CodePage>; 2],
    /// Those of the run in progress.
    pub(crate) pages: *const CodePage,
    pub(crate) page_count: usize,
    /// For the call that native code is about to make: how many operands must be fitted, and whether the last is spread.
    pub(crate) fitting: (usize, bool),
    pub(crate) stop_reason: StopReason,
    pub(crate) budget_left: u32,
    pub(crate) ticks_to_sample: u32,
    /// For unmetered and for metered code, the number of the latest epoch that is held.
    pub(crate) epochs: [u64; 2],
    /// Keeps alive the native code that this instance may be running.
    pub(crate) held_epochs: [Option<Arc<dyn Any + Send + Sync>>; 2],
    /// Counts towards a failure that a stress setting forces.
    pub(crate) guards_passed: u64,
}

impl EngineState {
    #[inline(always)]
    pub(super) fn use_code_pages(&mut self, metered: bool) {
        let pages = &self.code_pages[usize::from(metered)];
        (self.pages, self.page_count) = (pages.as_ptr(), pages.len());
    }
}

impl Default for EngineState {
    fn default() -> EngineState {
        EngineState {
            next_call: ptr::null_mut(),
            code_pages: Default::default(),
            pages: ptr::null(),
            page_count: 0,
            fitting: (0, false),
            stop_reason: StopReason::Budget,
            budget_left: 0,
            ticks_to_sample: 0,
            epochs: [0; 2],
            held_epochs: [None, None],
            guards_passed: 0,
        }
    }
}
