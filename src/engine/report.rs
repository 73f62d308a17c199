//! What an engine has done with a module so far, over all its instances.

use std::time::Duration;

use crate::bytecode::FunctionId;
use crate::runtime::Site;

#[derive(Clone, Debug, Default)]
pub(crate) struct Report {
    /// Only the functions that the engine has something to say about.
    pub(crate) functions: Vec<FunctionReport>,
    /// How many times a running loop moved into native code.
    pub(crate) osr_entries: u64,
    /// How many times native code handed a call back to the interpreter.
    pub(crate) deopts: u64,
    pub(crate) compile_time: Duration,
}

#[derive(Clone, Debug)]
pub(crate) struct FunctionReport {
    pub(crate) function: FunctionId,
    /// The calls and loop passes that were counted before native code took over.
    pub(crate) heat: u64,
    /// How many times it, or a loop in it, was compiled.
    pub(crate) compilations: u32,
    pub(crate) not_compiled: Option<Refusal>,
    /// Where its native code was left, why, and how often. A site may be in an inlined function.
    pub(crate) exits: Vec<(Site, &'static str, u64)>,
}

/// Why a function stays in the interpreter.
#[derive(Clone, Debug)]
pub(crate) enum Refusal {
    /// Compiling it would take too long.
    TooLarge(String),
    /// The compiler failed, which is a bug unless the system refused executable memory.
    Failed(String),
}

#[cfg(feature = "jit")]
impl Refusal {
    pub(super) fn too_many_live_values() -> Refusal {
        Refusal::TooLarge("it keeps too many values alive at once".into())
    }
}
