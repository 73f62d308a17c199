//! An error on its way out of a run.
//!
//! Making one needs memory, which may be what has run out. If the system refuses, any trap becomes
//! the bare out-of-memory trap, which has no message and no call stack.

use std::borrow::Cow;
use std::error::Error;
use std::fmt;

use super::fallible::{try_box, try_format};
use super::ops::missing_field::Help;
use super::suspension::Suspension;
use super::{Heap, Text, Value};
use crate::bytecode::{FunctionId, TrapKind, TypeSet};

/// An instruction of a module.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Site {
    pub(crate) function: FunctionId,
    pub(crate) pc: u32,
}

/// One pointer wide, so that results which may hold it stay in registers. The bare trap is `None`.
#[derive(Debug)]
pub(crate) struct Trap(Option<Box<[TrapDetails; 1]>>);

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
    /// Its stack ends with the frame that caught it, which is about to be left again.
    pub(super) is_rethrown: bool,
    /// Set if this is no error, but asks each frame to save itself. What is yielded is in `thrown`.
    pub(crate) suspension: Option<Suspension>,
}

impl TrapDetails {
    const BARE: TrapDetails = TrapDetails {
        kind: TrapKind::OutOfMemory,
        message: String::new(),
        help: None,
        thrown: None,
        stack: Vec::new(),
        cause: None,
        catchable: false,
        blames_callee: false,
        is_rethrown: false,
        suspension: None,
    };
}

/// What a trap's message can be made from. Prefer `format_args!` to `format!`, which can abort.
pub(crate) trait Message {
    /// Fails if the system refuses the memory.
    fn into_text(self) -> Option<String>;
}

impl Message for String {
    fn into_text(self) -> Option<String> {
        Some(self)
    }
}

impl Message for &str {
    fn into_text(self) -> Option<String> {
        if self.is_empty() { Some(String::new()) } else { try_format(format_args!("{self}"), usize::MAX) }
    }
}

impl Message for Cow<'_, str> {
    fn into_text(self) -> Option<String> {
        self.as_ref().into_text()
    }
}

impl Message for fmt::Arguments<'_> {
    fn into_text(self) -> Option<String> {
        /// A name in a message may be of any length, and no fuel pays for copying it.
        const LONGEST: usize = 16 << 10;
        try_format(self, LONGEST)
    }
}

/// Shows bytes as text, with U+FFFD for those that are not UTF-8.
pub(super) struct Lossy<'a>(pub(super) &'a [u8]);

impl fmt::Display for Lossy<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for chunk in self.0.utf8_chunks() {
            out.write_str(chunk.valid())?;
            out.write_str(if chunk.invalid().is_empty() { "" } else { "\u{fffd}" })?;
        }
        Ok(())
    }
}

impl Trap {
    /// The message that a host is given for the bare trap.
    pub(crate) const BARE_MESSAGE: &str = "out of memory: the system refused even the memory to say where";

    #[cold]
    pub(crate) fn new(kind: TrapKind, message: impl Message) -> Trap {
        let details = |message| TrapDetails { kind, message, catchable: kind.is_catchable(), ..TrapDetails::BARE };
        Trap(message.into_text().map(details).and_then(try_box))
    }

    pub(crate) fn is_bare(&self) -> bool {
        self.0.is_none()
    }

    /// For a suspension, whether the next frame to save itself will run its instruction again.
    #[inline(always)]
    pub(crate) fn restarts_frame(&self) -> Option<bool> {
        self.suspension.map(|suspension| suspension.restarts)
    }

    /// Changes the details, unless it is the bare trap.
    pub(crate) fn with(mut self, change: impl FnOnce(&mut TrapDetails)) -> Trap {
        if let Some([details]) = self.0.as_deref_mut() {
            change(details);
        }
        self
    }

    /// Puts where it happened, and a colon, before the message.
    #[cold]
    pub(crate) fn within(self, place: fmt::Arguments<'_>) -> Trap {
        let Some(message) = format_args!("{place}: {}", self.message).into_text() else { return Trap(None) };
        self.with(|details| details.message = message)
    }

    pub(crate) fn thrown(value: Value) -> Trap {
        Trap::new(TrapKind::Thrown, "").with(|details| details.thrown = Some(value))
    }

    /// What the `trap` instruction raises.
    pub(crate) fn raised(kind: TrapKind, message: &Value) -> Trap {
        /// Traps are not counted against the memory cap, so they must stay small.
        const LONGEST_MESSAGE: usize = 4096;
        match message.as_text().map(Text::as_bytes) {
            Some(text) => Trap::new(kind, format_args!("{}", Lossy(&text[..text.len().min(LONGEST_MESSAGE)]))),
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
        Trap::new(TrapKind::Type, format_args!("expected {wanted}, found {}", found.tag().name()))
    }

    #[cold]
    pub(crate) fn stack_overflow(limit: usize) -> Trap {
        Trap::new(TrapKind::StackOverflow, format_args!("stack overflow: more than {limit} calls are nested"))
    }

    #[cold]
    pub(crate) fn over_memory_cap(wanted: usize, cap: usize) -> Trap {
        Trap::new(
            TrapKind::OutOfMemory,
            format_args!("out of memory: {wanted} more bytes would pass the limit of {cap}"),
        )
    }

    #[cold]
    pub(crate) fn allocation_refused(wanted: usize) -> Trap {
        Trap::new(TrapKind::OutOfMemory, format_args!("out of memory: the system refused {wanted} bytes"))
    }

    /// Adds a call that the trap is leaving.
    #[inline]
    pub(crate) fn leave(&mut self, site: Site) {
        if let Some([details]) = self.0.as_deref_mut()
            && std::mem::take(&mut details.is_rethrown)
            && details.stack.last().is_some_and(|last| last.function == site.function)
        {
            return;
        }
        // A deep stack is then moved only a few times.
        let grow =
            |stack: &mut Vec<Site>| stack.len() < stack.capacity() || stack.try_reserve(3 * stack.len() + 8).is_ok();
        match self.0.as_deref_mut().and_then(|[details]| grow(&mut details.stack).then_some(details)) {
            Some(details) => details.stack.push(site),
            None => self.0 = None,
        }
    }

    /// Whether a handler catches it. That of `try.trap` takes the `whole` trap.
    #[inline]
    pub(crate) fn is_catchable(&self, whole: bool) -> bool {
        self.catchable || (whole && self.kind == TrapKind::StackOverflow)
    }

    /// What the handler of `try` receives, or the trap that must travel on instead.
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

    pub(crate) fn into_details(mut self) -> TrapDetails {
        std::mem::replace(&mut self, TrapDetails::BARE)
    }
}

impl std::ops::Deref for Trap {
    type Target = TrapDetails;
    fn deref(&self) -> &TrapDetails {
        self.0.as_deref().map_or(const { &TrapDetails::BARE }, |[details]| details)
    }
}

/// This allocates for the bare trap, so code that must not abort uses [`Trap::with`].
impl std::ops::DerefMut for Trap {
    fn deref_mut(&mut self) -> &mut TrapDetails {
        let bare = || Box::new([TrapDetails { message: Trap::BARE_MESSAGE.into(), ..TrapDetails::BARE }]);
        &mut self.0.get_or_insert_with(bare)[0]
    }
}
