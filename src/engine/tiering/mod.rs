//! Moves code between the interpreter and the compiler. It is the only part of the engine that knows both.
//!
//! | file | job |
//! |---|---|
//! | [`policy`] | Decides what is worth profiling and compiling, from a function's [`history`] and the [`costs`] |
//! | [`events`] | Tells the policy what the interpreter and native code report, and does what it decides |
//! | [`job`], [`pool`] | Compile, on a thread of the pool or on the calling one, and install the code |
//! | [`crossing`], [`deopt`] | Carry a call into native code, and back out |
//! | [`siblings`] | Joins the modules that are loaded beside each other |
//! | [`epoch`] | Frees discarded code once nothing can be running it |

mod costs;
mod crossing;
mod deopt;
mod epoch;
mod events;
mod history;
mod job;
mod perf_map;
mod placement;
mod policy;
mod pool;
mod report;
mod siblings;
mod sources;

use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, Weak};
use std::time::Instant;

pub(super) use report::{listing, report};

use self::history::History;
use self::siblings::Siblings;
use super::code_table::CodeTable;
use super::jit;
use super::threaded::{Instrumentation, Interpreter, Observation};
use super::{EngineKind, Settings};
use crate::bytecode::FunctionId;

/// How many passes a loop makes on `jit` before it is compiled. That engine interprets only what is
/// left of a call after a trap or a pause.
const JIT_LOOP_PASSES: u32 = 20;

/// The interpreter and the native code for one code table, which all instances share.
pub(super) struct Tiers {
    this: Weak<Tiers>,
    pub(super) interpreter: Interpreter,
    settings: Arc<Settings>,
    /// How many visits make a function and a loop hot, if they are counted instead of sampled.
    countdowns: Option<[u32; 2]>,
    functions: Box<[FunctionTiers]>,
    siblings: Arc<Siblings>,
    /// For a later module, those of the first, whose functions its code calls by their addresses.
    first: Option<Arc<Tiers>>,
    /// Code that a stress setting holds back, with the number of events that it still waits for.
    late: Mutex<Vec<(u32, job::Finished)>>,
    /// Spreads the samples of different instances over a program.
    phase: AtomicU32,
    first_review: OnceLock<Instant>,
}

#[derive(Default)]
struct FunctionTiers {
    /// Whether its native entry is code of its own.
    is_native: AtomicBool,
    /// Whether the host or native code has called it, and paid to get into the interpreter.
    is_called_from_outside: AtomicBool,
    history: OnceLock<Box<Mutex<History>>>,
}

#[derive(Default)]
struct Totals {
    osr_entries: AtomicU64,
    deopts: AtomicU64,
    compile_nanoseconds: AtomicU64,
    /// The time for which guests stood still because of compiling.
    wait_nanoseconds: AtomicU64,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Tiers {
    /// Whether these settings make native code on this machine.
    pub(super) fn are_wanted(settings: &Settings) -> bool {
        jit::IS_SUPPORTED && matches!(settings.kind, EngineKind::Jit | EngineKind::Tiered)
    }

    pub(super) fn new(table: Arc<CodeTable>, settings: Arc<Settings>, first: Option<&Tiers>) -> Arc<Tiers> {
        let (instrumentation, countdowns) = match (settings.kind, settings.hot_after) {
            (EngineKind::Jit, visits) => (Instrumentation::Triggers, Some([0, visits.unwrap_or(JIT_LOOP_PASSES)])),
            (_, Some(visits)) => (Instrumentation::Profile, Some([visits; 2])),
            (_, None) => (Instrumentation::None, None),
        };
        let [entry_countdown, loop_countdown] = [0, 1].map(|kind| countdowns.map(|countdowns| countdowns[kind]));
        let tiers = Arc::new_cyclic(|this| Tiers {
            this: this.clone(),
            functions: table.program.function_ids().map(|_| FunctionTiers::default()).collect(),
            interpreter: Interpreter::new(table, Observation { instrumentation, entry_countdown, loop_countdown }),
            settings,
            countdowns,
            siblings: first.map_or_else(|| Arc::new(Siblings::new()), |first| first.siblings.clone()),
            first: first.and_then(|first| first.this.upgrade()),
            late: Mutex::default(),
            phase: AtomicU32::new(0),
            first_review: OnceLock::new(),
        });
        tiers.siblings.add(&tiers);
        tiers
    }

    #[inline(always)]
    fn table(&self) -> &Arc<CodeTable> {
        &self.interpreter.table
    }

    #[inline(always)]
    fn state_of(&self, function: FunctionId) -> &FunctionTiers {
        &self.functions[self.table().index_of(function)]
    }

    fn profiles(&self) -> bool {
        self.settings.kind == EngineKind::Tiered
    }

    fn history(&self, function: FunctionId) -> &Mutex<History> {
        let new = || Box::new(Mutex::new(History::new(self.table().code(function))));
        self.state_of(function).history.get_or_init(new)
    }
}
