//! What the compiler is given, and why it may give nothing back.

#![forbid(unsafe_code)]

use std::sync::Arc;

use foldhash::HashMap;

use super::exit::CodeId;
use super::{Modules, Stubs};
use crate::bytecode::{FunctionId, TypeSet};
use crate::engine::frame::Reg;
use crate::engine::headroom::Claim;
use crate::engine::profile::Profile;
use crate::engine::register::{BitSet, BlockId, RegisterCode};
use crate::engine::{Refusal, Settings};

/// One compilation. Nothing in it changes meanwhile, so it can run on any thread while the guest goes on.
pub(crate) struct Request<'a> {
    /// For constants, the layouts of frames, and the addresses through which calls go.
    pub(crate) modules: Modules,
    pub(crate) settings: Arc<Settings>,
    pub(crate) stubs: Stubs,
    pub(crate) id: CodeId,
    pub(crate) entry: Entry,
    /// The function to compile, and those that may be inlined into it.
    pub(crate) sources: HashMap<FunctionId, Source>,
    pub(crate) speculation: Speculation,
    /// Asked now and then. If it says so, the compilation ends with [`Failure::Cancelled`].
    pub(crate) is_cancelled: &'a dyn Fn() -> bool,
    pub(crate) memory: Claim,
}

/// A function's register code, with a copy of its profile.
pub(crate) struct Source {
    pub(crate) code: Arc<RegisterCode>,
    pub(crate) profile: Profile,
}

/// Where native code starts.
pub(crate) enum Entry {
    Call,
    /// At the header of a loop that is running in the interpreter, to which it returns when the loop ends.
    /// This is on-stack replacement, or OSR.
    Loop {
        header: BlockId,
        members: BitSet,
        /// The registers that the loop reads or writes. The others stay in the interpreter's frame.
        used: BitSet,
        /// Those that are live at the header, with the types that they will have.
        types: Vec<(Reg, TypeSet)>,
    },
}

/// How much the code may assume. What it assumes, a guard checks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Speculation {
    None,
    /// That an instruction which has never trapped will not.
    NoTraps,
    /// Also that values have the types, shapes and callees in the profile.
    Profile,
    /// Also that blocks which have never run will not.
    Pruning,
}

/// Why there is no native code.
pub(crate) enum Failure {
    Refused(Refusal),
    Cancelled,
}

impl From<Refusal> for Failure {
    fn from(refusal: Refusal) -> Failure {
        Failure::Refused(refusal)
    }
}

impl Entry {
    pub(super) fn block(&self) -> BlockId {
        if let Entry::Loop { header, .. } = self { *header } else { 0 }
    }
}

impl Request<'_> {
    pub(super) fn is_metered(&self) -> bool {
        self.modules.own().metered
    }

    pub(super) fn guards(&self) -> bool {
        self.speculation >= Speculation::NoTraps
    }

    pub(super) fn speculates(&self) -> bool {
        self.speculation >= Speculation::Profile
    }

    pub(super) fn prunes(&self) -> bool {
        self.speculation >= Speculation::Pruning
    }

    pub(super) fn poll(&self) -> Result<(), Failure> {
        if (self.is_cancelled)() { Err(Failure::Cancelled) } else { Ok(()) }
    }

    /// Fails unless the process has room for the compilation to take this much in all.
    pub(super) fn claim_memory(&self, bytes: usize) -> Result<(), Failure> {
        if self.memory.raise_to(bytes) { Ok(()) } else { Err(Refusal::NoMemory.into()) }
    }
}
