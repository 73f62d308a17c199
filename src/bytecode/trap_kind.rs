//! The reasons for which a run can stop early.

use std::fmt;

macro_rules! trap_kinds {
    ($($(#[$doc:meta])* $variant:ident = $code:literal, $name:literal;)*) => {
        /// Why a program trapped.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum TrapKind {
            $($(#[$doc])* $variant = $code,)*
        }

        impl TrapKind {
            pub(crate) const ALL: &[TrapKind] = &[$(TrapKind::$variant,)*];

            /// The kind's name in assembly text and in messages.
            pub fn name(self) -> &'static str {
                match self {
                    $(TrapKind::$variant => $name,)*
                }
            }
        }
    };
}

// Module files store these numbers.
trap_kinds! {
    /// An operand had a type that the operation does not take.
    Type = 0, "type";
    /// An operand had the right type and an unusable value, as a negative count has.
    Value = 1, "value";
    /// An int was divided by zero.
    DivisionByZero = 2, "division_by_zero";
    /// Checked arithmetic overflowed.
    Overflow = 3, "overflow";
    /// An index lay outside its collection.
    Index = 4, "index";
    /// A field or a name was missing.
    Missing = 5, "missing";
    /// A call had the wrong number of arguments or results.
    Arity = 6, "arity";
    /// The program threw a value and nothing caught it.
    Thrown = 7, "thrown";
    /// A host function failed.
    Host = 8, "host";
    /// Reading input or writing output failed.
    Io = 9, "io";
    /// Calls were nested deeper than the limit.
    StackOverflow = 10, "stack_overflow";
    /// The fuel ran out.
    OutOfFuel = 11, "out_of_fuel";
    /// The memory cap was reached, or the system refused an allocation.
    OutOfMemory = 12, "out_of_memory";
    /// The time limit passed.
    Timeout = 13, "timeout";
    /// The host stopped the run.
    Interrupted = 14, "interrupted";
    /// The program ran `halt`. That is an error only to a caller that needs results.
    Halt = 15, "halt";
}

impl TrapKind {
    /// Whether `try` catches it. A guest cannot catch a limit, a failed stream or `halt`.
    pub fn is_catchable(self) -> bool {
        self as u8 <= TrapKind::Host as u8
    }

    /// Whether it comes from a limit that the host set, and not from what an instruction means.
    pub(crate) fn is_limit(self) -> bool {
        use TrapKind::*;
        matches!(self, StackOverflow | OutOfFuel | OutOfMemory | Timeout | Interrupted)
    }

    /// Whether the `trap` instruction may raise it. The others would tell the host a lie.
    pub(crate) fn is_raisable(self) -> bool {
        self == TrapKind::StackOverflow || (self.is_catchable() && self != TrapKind::Thrown)
    }
}

impl fmt::Display for TrapKind {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.name())
    }
}
