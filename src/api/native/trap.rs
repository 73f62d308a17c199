//! How a native fails.

#![forbid(unsafe_code)]

use std::fmt;
use std::marker::PhantomData;

use super::{Brand, Value};
use crate::bytecode::{TrapKind, Type};
use crate::runtime;

/// What the work of a native gives.
pub type Result<'s, T = Value<'s>> = std::result::Result<T, Trap<'s>>;

/// A trap on its way to the guest. A native must pass on any that is not [catchable](Self::is_catchable).
pub struct Trap<'s>(pub(super) runtime::Trap, Brand<'s>);

impl<'s> Trap<'s> {
    /// The trap must be of the scope's instance.
    #[inline(always)]
    pub(crate) fn of(trap: runtime::Trap) -> Trap<'s> {
        Trap(trap, PhantomData)
    }

    /// A trap with a message, which is what the handler of `try` gets.
    #[cold]
    pub fn new(kind: TrapKind, message: impl fmt::Display) -> Trap<'s> {
        Trap::of(runtime::Trap::new(kind, format_args!("{message}")))
    }

    /// What the instruction `throw` makes of a value.
    #[cold]
    pub fn throw(value: Value<'s>) -> Trap<'s> {
        Trap::of(runtime::Trap::thrown(value.0))
    }

    /// The trap for a value that has none of these types.
    #[cold]
    pub fn expected(types: &[Type], found: &Value<'s>) -> Trap<'s> {
        let wanted = types.iter().fold(crate::bytecode::TypeSet::EMPTY, |set, ty| set.union(ty.set()));
        Trap::of(runtime::Trap::expected(wanted, &found.0))
    }

    /// Its kind.
    pub fn kind(&self) -> TrapKind {
        self.0.kind
    }

    /// Whether `try` would catch it. A limit that was reached, or a pause, is not.
    pub fn is_catchable(&self) -> bool {
        self.0.catchable
    }
}

impl fmt::Debug for Trap<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_tuple("Trap").field(&self.0.kind).field(&self.0.message).finish()
    }
}
