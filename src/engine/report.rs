//! What an engine has done with a module so far, over all its instances.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use crate::bytecode::FunctionId;
use crate::runtime::{Program, Site};

#[derive(Clone, Default)]
pub(crate) struct Report {
    /// Only the functions that the engine has something to say about.
    pub(crate) functions: Vec<FunctionReport>,
    /// The modules that those functions and their exits lie in.
    pub(crate) programs: Vec<Arc<Program>>,
    /// How many times a running loop moved into native code.
    pub(crate) osr_entries: u64,
    /// How many times native code handed a call back to the interpreter.
    pub(crate) deopts: u64,
    /// The time of the compilations that have ended, on any thread.
    pub(crate) compile_time: Duration,
    /// The time for which guests stood still because of compiling.
    pub(crate) compile_wait: Duration,
}

#[derive(Clone, Debug)]
pub(crate) struct FunctionReport {
    pub(crate) function: FunctionId,
    /// The time that it spent in the interpreter, as estimated from samples.
    pub(crate) interpreted: Duration,
    /// How many times it, or a loop in it, was compiled.
    pub(crate) compilations: u32,
    /// How many such compilations have been asked for and have not ended.
    pub(crate) pending: u32,
    pub(crate) not_compiled: Option<Refusal>,
    /// Where a guard in its native code failed, why, and how often. A site may be in an inlined function.
    pub(crate) exits: Vec<(Site, &'static str, u64)>,
}

impl FunctionReport {
    pub(super) fn new(function: FunctionId) -> FunctionReport {
        let (interpreted, exits) = Default::default();
        FunctionReport { function, interpreted, compilations: 0, pending: 0, not_compiled: None, exits }
    }
}

/// Why a function stays in the interpreter.
#[derive(Clone, Debug)]
pub(crate) enum Refusal {
    /// Compiling it would take too long.
    TooLarge(String),
    /// The process has too little memory left for the compiler.
    NoMemory,
    /// The system would not make memory executable, for this reason.
    NoExecutableMemory(String),
    /// The compiler failed, which is a bug.
    Failed(String),
}

impl Refusal {
    pub(super) fn too_many_live_values() -> Refusal {
        Refusal::TooLarge("it keeps too many values alive at once".into())
    }

    /// Whether another try would be refused too, whatever happens to the process meanwhile.
    pub(super) fn is_final(&self) -> bool {
        matches!(self, Refusal::TooLarge(_) | Refusal::Failed(_))
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Refusal::TooLarge(why) => write!(out, "too large: {why}"),
            Refusal::NoMemory => write!(out, "the process has too little memory left to compile it"),
            Refusal::NoExecutableMemory(why) => write!(out, "the system refuses executable memory: {why}"),
            Refusal::Failed(why) => write!(out, "the compiler failed: {why}"),
        }
    }
}
