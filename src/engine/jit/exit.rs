//! Exit maps. An exit is a place where native code hands a call back to the interpreter, and its map
//! says how to rebuild every frame from the words that the code wrote out.

#![forbid(unsafe_code)]

use super::{ExitReason, Origin};
use crate::bytecode::{FunctionId, Tag};
use crate::engine::frame::Reg;
use crate::engine::register::{HeapConst, Resume};
use crate::runtime::{Scalar, Site};

/// Names one compilation, so that an exit can say whose it is. Only `function` means anything to the compiler.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct CodeId {
    pub(crate) function: FunctionId,
    pub(crate) hotspot: u32,
    pub(crate) serial: u32,
}

/// Native code passes its address to the interpreter.
pub(crate) struct Exit {
    pub(crate) code: CodeId,
    pub(crate) reason: ExitReason,
    /// The instruction whose guard it is.
    pub(crate) origin: Origin,
    /// Whether that guard was moved out of a loop.
    pub(crate) hoisted: bool,
    pub(crate) map: std::sync::Arc<ExitMap>,
}

#[derive(Debug, Default)]
pub(crate) struct ExitMap {
    pub(crate) values: Vec<ExitValue>,
    /// Outermost first. All but the first were inlined.
    pub(crate) frames: Vec<ExitFrame>,
    /// The values of which native code held a count, once for each count.
    pub(crate) held: Vec<u32>,
    /// The instructions that its frames are in the middle of, innermost first.
    pub(crate) interrupted: smallvec::SmallVec<[Site; 2]>,
    /// Whether any of those lies in a protected region.
    pub(crate) has_handler: bool,
}

/// Where one value comes from. Words are those that native code wrote to the exit area.
#[derive(Clone, Debug)]
pub(crate) enum ExitValue {
    Scalar(Scalar),
    HeapConst(HeapConst),
    Payload {
        tag: Tag,
        word: u32,
    },
    /// The payload is in the word after the tag.
    Tagged {
        word: u32,
    },
    /// A record or array that was optimised away, to be made from earlier values.
    Record {
        tag: Tag,
        id: u32,
        slots: Vec<u32>,
    },
}

#[derive(Clone, Debug)]
pub(crate) struct ExitFrame {
    pub(crate) function: FunctionId,
    pub(crate) resume: Resume,
    /// Each live register, and the index of its value.
    pub(crate) registers: Vec<(Reg, u32)>,
}
