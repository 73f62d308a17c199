//! Conversions through serde, straight to and from the guest's heap.

#![allow(private_interfaces)]

mod de;
mod ser;

use std::fmt;

use ::serde::Serialize;
use ::serde::de::DeserializeOwned;

pub(super) use ser::Transitions;

use super::convert::{from_raw, into_raw};
use super::{FromValue, IntoValue, Raw, Result, Store, Value};
use crate::bytecode::{TrapKind, Type};
use crate::runtime::Trap;
use crate::text::shorten;

/// Passes any serde type to or from a guest, as a copy.
///
/// | serde | guest |
/// |---|---|
/// | struct | struct |
/// | map | map |
/// | sequence, tuple | array |
/// | unit, `None` | nil |
/// | unit variant | its name, as a string |
/// | other variant | a struct with one field, named after the variant |
///
/// A guest reads a map's string keys as fields, so `r.qty` also works on a `serde_json::Value` and
/// on a struct with `#[serde(flatten)]`, which serde presents as maps. A field that
/// `skip_serializing_if` leaves out reads as nil, though `has` and `keys` do not find it.
///
/// On the way back a map and a struct may stand for each other, a pair for a tuple, and bytes for
/// a sequence or a tuple of integers.
///
/// ```
/// use weft::{Engine, Linker, Serde};
///
/// #[derive(serde::Serialize, serde::Deserialize, PartialEq, Debug)]
/// struct Size { width: u32, height: u32 }
///
/// let linker = Linker::new(&Engine::default());
/// let module = linker.compile("turn.weft", "func turn(s) { return {width: s.height, height: s.width} }")?;
/// let mut instance = linker.instantiate(&module, ())?;
/// let Serde(turned): Serde<Size> = instance.call("turn", Serde(&Size { width: 4, height: 3 }))?;
/// assert_eq!(turned, Size { width: 3, height: 4 });
/// # Ok::<(), weft::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Serde<T>(pub T);

into_raw! {
    [T: Serialize] Serde<T> => Any: |value, store| Ok(ser::whole(store, &value.0)?);
}

from_raw! {
    [T: DeserializeOwned] Serde<T>: |raw, store| Ok(Serde(de::part(store, raw, std::marker::PhantomData)?));
}

/// A trap, with the way to the part of the value that caused it.
#[derive(Debug)]
struct Failure(Box<(Trap, Vec<String>)>);

impl Failure {
    /// A longer way is that of a cycle, and says nothing.
    const MOST_STEPS: usize = 16;

    fn new(message: impl fmt::Display) -> Failure {
        /// Traps are not counted against the memory cap, and serde's messages quote whole strings.
        const LONGEST: usize = 400;
        Trap::new(TrapKind::Value, format!("{:.LONGEST$}", message.to_string())).into()
    }

    fn in_field(mut self, name: &str) -> Failure {
        self.0.1.push(format!(".{}", shorten(name)));
        self
    }

    fn under(self, key: &Raw) -> Failure {
        match key.as_text() {
            Some(name) => self.in_field(&String::from_utf8_lossy(&name.as_bytes()[..name.len().min(256)])),
            None => self.in_element(key),
        }
    }

    fn in_element(mut self, key: impl fmt::Debug) -> Failure {
        self.0.1.push(format!("[{key:?}]"));
        self
    }
}

impl From<Trap> for Failure {
    fn from(trap: Trap) -> Failure {
        Failure(Box::new((trap, Vec::new())))
    }
}

impl From<Failure> for Trap {
    fn from(failure: Failure) -> Trap {
        let (mut trap, mut steps): (Trap, Vec<String>) = *failure.0;
        if (1..=Failure::MOST_STEPS).contains(&steps.len()) {
            steps.reverse();
            trap.message = format!("at `{}`: {}", steps.concat().trim_start_matches('.'), trap.message);
        }
        trap
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.0.0.message)
    }
}

impl std::error::Error for Failure {}

impl ::serde::ser::Error for Failure {
    fn custom<T: fmt::Display>(message: T) -> Failure {
        Failure::new(message)
    }
}

impl ::serde::de::Error for Failure {
    fn custom<T: fmt::Display>(message: T) -> Failure {
        Failure::new(message)
    }

    fn invalid_type(found: ::serde::de::Unexpected<'_>, expected: &dyn ::serde::de::Expected) -> Failure {
        let mut failure: Failure = match found {
            ::serde::de::Unexpected::Unit => Failure::new(format_args!("expected {expected}, found nil")),
            ::serde::de::Unexpected::Str(_) => Failure::new(format_args!("expected {expected}, found string")),
            _ => Failure::new(format_args!("expected {expected}, found {found}")),
        };
        failure.0.0.kind = TrapKind::Type;
        failure
    }
}
