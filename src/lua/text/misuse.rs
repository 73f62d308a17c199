//! The errors that library functions raise, in Lua's words.

/// What an error message points at.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Blame {
    /// Nothing: the message stands alone.
    Nobody,
    /// The Lua function's argument with this number, from 1: `bad argument #1 to 'name' (message)`.
    Argument(u8),
    /// The argument whose value was handed over, in a function that takes any number of them.
    Given,
}

/// A call that Lua refuses.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Misuse {
    pub(crate) blame: Blame,
    /// Bytes, because some messages quote their input.
    pub(crate) message: Box<[u8]>,
}

impl Misuse {
    #[cold]
    pub(crate) fn new(blame: Blame, message: impl AsRef<[u8]>) -> Misuse {
        Misuse { blame, message: message.as_ref().into() }
    }

    #[cold]
    pub(crate) fn plain(message: impl AsRef<[u8]>) -> Misuse {
        Misuse::new(Blame::Nobody, message)
    }

    #[cold]
    pub(crate) fn argument(number: u8, message: impl AsRef<[u8]>) -> Misuse {
        Misuse::new(Blame::Argument(number), message)
    }

    /// A message with a piece of the input in it. Lua quotes C strings, so the piece ends at its first zero.
    #[cold]
    pub(crate) fn quoting(blame: Blame, before: &str, quoted: &[u8], after: &str) -> Misuse {
        let quoted = &quoted[..memchr::memchr(0, quoted).unwrap_or(quoted.len())];
        Misuse { blame, message: [before.as_bytes(), quoted, after.as_bytes()].concat().into() }
    }
}

/// Why a function that calls back into its caller has no result.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Failure<E> {
    Misuse(Misuse),
    /// The caller's own function, such as `pay`, failed with this.
    Stopped(E),
}

impl<E> From<Misuse> for Failure<E> {
    fn from(misuse: Misuse) -> Failure<E> {
        Failure::Misuse(misuse)
    }
}
