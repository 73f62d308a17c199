//! An error on its way out of a run.

use std::error::Error;

use super::ops::missing_field::Help;
use super::{Heap, Text, Value};
use crate::bytecode::{FunctionId, TrapKind, TypeSet};

/// An instruction of a module.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Site {
    pub(crate) function: FunctionId,
    pub(crate) pc: u32,
}

/// One pointer wide, so that results which may hold it stay in registers.
#[derive(Debug)]
pub(crate) struct Trap(Box<TrapDetails>);

#[derive(Debug)]
pub(crate) struct TrapDetails {
    pub(crate) kind: TrapKind,
    /// Empty for a thrown value.
    pub(crate) message: String,
    pub(crate) help: Option<Help>,
    pub(crate) thrown: Option<Value>,
    /// The calls that it has left so far, innermost first.
    pub(crate) stack: Vec<Site>,
    /// The host's own error, if this began as one.
    pub(crate) cause: Option<Box<dyn Error + Send + Sync>>,
    pub(crate) catchable: bool,
    /// Asks for the name of the host function that raised it to be put before the message.
    pub(crate) blames_callee: bool,
}

impl Trap {
    #[cold]
    pub(crate) fn new(kind: TrapKind, message: impl Into<String>) -> Trap {
        let (message, catchable): (String, bool) = (message.into(), kind.is_catchable());
        Trap(Box::new(TrapDetails {
            kind,
            message,
            help: None,
            thrown: None,
            stack: Vec::new(),
            cause: None,
            catchable,
            blames_callee: false,
        }))
    }

    pub(crate) fn thrown(value: Value) -> Trap {
        let mut trap: Trap = Trap::new(TrapKind::Thrown, "");
        trap.thrown = Some(value);
        trap
    }

    /// What the `trap` instruction raises.
    pub(crate) fn raised(kind: TrapKind, message: &Value) -> Trap {
        /// Traps are not counted against the memory cap, so they must stay small.
        const LONGEST_MESSAGE: usize = 4096;
        match message.as_text().map(Text::as_bytes) {
            Some(text) => Trap::new(kind, String::from_utf8_lossy(&text[..text.len().min(LONGEST_MESSAGE)])),
            None => Trap::expected(TypeSet::STRING, message),
        }
    }

    /// The end of a run that timed out or was interrupted.
    #[cold]
    pub(super) fn stopped(kind: TrapKind) -> Trap {
        Trap::new(kind, if kind == TrapKind::Timeout { "the time limit has passed" } else { "the run was interrupted" })
    }

    pub(crate) fn halt() -> Trap {
        Trap::new(TrapKind::Halt, "the program halted")
    }

    #[cold]
    pub(crate) fn expected(wanted: TypeSet, found: &Value) -> Trap {
        Trap::new(TrapKind::Type, format!("expected {wanted}, found {}", found.tag().name()))
    }

    #[cold]
    pub(crate) fn stack_overflow(limit: usize) -> Trap {
        Trap::new(TrapKind::StackOverflow, format!("stack overflow: more than {limit} calls are nested"))
    }

    #[cold]
    pub(crate) fn over_memory_cap(wanted: usize, cap: usize) -> Trap {
        Trap::new(TrapKind::OutOfMemory, format!("out of memory: {wanted} more bytes would pass the limit of {cap}"))
    }

    #[cold]
    pub(crate) fn allocation_refused(wanted: usize) -> Trap {
        Trap::new(TrapKind::OutOfMemory, format!("out of memory: the system refused {wanted} bytes"))
    }

    /// Adds a call that the trap is leaving.
    pub(crate) fn leave(&mut self, site: Site) {
        self.stack.push(site);
    }

    /// What a handler receives, or the trap that must travel on instead.
    pub(crate) fn catch(mut self, heap: &Heap) -> Result<Value, Trap> {
        if !self.catchable {
            return Err(self);
        }
        if self.cause.is_some() {
            super::drop_quietly(self.cause.take());
        }
        match self.thrown.take() {
            Some(value) => Ok(value),
            None => Text::create(heap, self.message.as_bytes()),
        }
    }

    pub(crate) fn into_details(self) -> TrapDetails {
        *self.0
    }
}

impl std::ops::Deref for Trap {
    type Target = TrapDetails;
    fn deref(&self) -> &TrapDetails {
        &self.0
    }
}

impl std::ops::DerefMut for Trap {
    fn deref_mut(&mut self) -> &mut TrapDetails {
        &mut self.0
    }
}
