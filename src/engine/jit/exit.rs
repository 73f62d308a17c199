//! What native code leaves behind when it hands a call back: enough to rebuild every frame.

#![forbid(unsafe_code)]

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, AtomicU64};

use super::{ExitReason, Origin, Resume};
use crate::bytecode::{FunctionId, Tag};
use crate::engine::register::{BlockId, Eternal, Reg};
use crate::runtime::Scalar;

/// One compilation of a function, or of a loop in it.
pub(crate) struct Version {
    pub(crate) function: FunctionId,
    pub(crate) header: Option<BlockId>,
    /// How many more bets it may lose before that has cost as much as compiling again. At the
    /// last it is discarded: calls that are still in it go on, but no new one enters.
    pub(crate) tolerance: AtomicI64,
}

impl Version {
    pub(crate) fn new(function: FunctionId, header: Option<BlockId>) -> Version {
        Version { function, header, tolerance: AtomicI64::new(0) }
    }
}

/// One way out of native code, which passes its address to the interpreter.
pub(crate) struct Exit {
    pub(crate) reason: ExitReason,
    /// The instruction whose guard it is.
    pub(crate) origin: Origin,
    pub(crate) hoisted: bool,
    pub(crate) frames: Frames,
    pub(crate) version: Arc<Version>,
    pub(crate) times_lost: AtomicU64,
}

/// Where one value comes from. Words are those that native code wrote to the exit area.
#[derive(Clone, Debug)]
pub(crate) enum Source {
    Scalar(Scalar),
    Eternal(Eternal),
    Payload {
        tag: Tag,
        word: u32,
    },
    /// The payload is in the word after the tag.
    Tagged {
        word: u32,
    },
    /// A record or array that was optimised away, to be made from earlier sources.
    Record {
        tag: Tag,
        id: u32,
        slots: Vec<u32>,
    },
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Frames {
    pub(crate) sources: Vec<Source>,
    /// Outermost first.
    pub(crate) frames: Vec<ExitFrame>,
    /// The sources of which native code held a count, once for each count.
    pub(crate) held: Vec<u32>,
}

#[derive(Clone, Debug)]
pub(crate) struct ExitFrame {
    pub(crate) function: FunctionId,
    pub(crate) resume: Resume,
    /// Each live register, and its source.
    pub(crate) registers: Vec<(Reg, u32)>,
}
