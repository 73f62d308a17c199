//! What a comparison found.

use std::fmt;

use crate::bytecode::TrapKind;
use crate::engine::OpcodeSet;
use crate::engine::Settings;

/// The thing on which an engine went wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Aspect {
    /// The host calls and pauses: their order, their arguments, and the depth and fuel at each.
    HostCalls,
    /// What the program wrote.
    Output,
    /// The results, or the trap's kind, message or thrown value.
    Ending,
    /// Where a trap happened, and the calls that led there.
    CallStack,
    /// The globals after the run, and all that they lead to.
    Globals,
    /// The fuel used.
    Fuel,
    /// An object leaked, or its count was too low.
    Heap,
    /// A function failed to compile.
    Compilation,
    /// A limit that the host had set did not hold.
    Limits,
}

/// How one engine departed from the reference interpreter.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Difference {
    /// The engine, with any stress settings, as in `tiered hot=2 fail=3`.
    pub engine: String,
    /// The limits of the run, as in `with 120 fuel`, or what a generated host was doing.
    pub conditions: String,
    /// What differs.
    pub aspect: Aspect,
    /// What it should have been.
    pub expected: String,
    /// What it was.
    pub found: String,
}

impl fmt::Display for Difference {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let what: &str = match self.aspect {
            Aspect::HostCalls => "differs from the reference in its host calls or pauses",
            Aspect::Output => "differs from the reference in its output",
            Aspect::Ending => "differs from the reference in how it ends",
            Aspect::CallStack => "differs from the reference in its trap's call stack",
            Aspect::Globals => "differs from the reference in its globals",
            Aspect::Fuel => "differs from the reference in the fuel used",
            Aspect::Heap => "miscounts references",
            Aspect::Compilation => "failed to compile a function",
            Aspect::Limits => "does not keep to a limit",
        };
        let Difference { engine, conditions, expected, found, .. } = self;
        write!(out, "`{engine}` ({conditions}) {what}\n  expected: {expected}\n  found:    {found}")
    }
}

impl std::error::Error for Difference {}

/// The outcome of a comparison.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Verdict {
    /// The first difference, if the engines do not agree.
    pub difference: Option<Difference>,
    /// What the program wrote on the reference interpreter, up to 16 MiB.
    pub output: Vec<u8>,
    /// The trap that ended it there, which may be [`TrapKind::Halt`].
    pub trap: Option<TrapKind>,
    /// The fuel that it used there.
    pub fuel_used: u64,
    /// How many runs were compared with the reference interpreter's.
    pub runs: usize,
    /// How many more showed nothing, because time or memory ran out.
    pub inconclusive_runs: usize,
    /// How many functions became native code, over all engines.
    pub native_functions: usize,
    /// How many times a running loop moved into native code.
    pub loop_entries: u64,
    /// How many times a guard failed, or was made to.
    pub guard_failures: u64,
    pub(super) executed: OpcodeSet,
    /// Those that were compared with the reference interpreter.
    pub(super) engines: Vec<Settings>,
}
