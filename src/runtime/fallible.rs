//! Small allocations that report a refusal from the system, where the standard library would abort.

use std::collections::TryReserveError;
use std::fmt::{self, Write};

/// Stable Rust has no `Box::try_new`, but a vector of one item can become a box without moving.
pub(super) fn try_box<T>(value: T) -> Option<Box<[T; 1]>> {
    try_collect(std::iter::once(value)).ok()?.into_boxed_slice().try_into().ok()
}

pub(super) fn try_collect<T>(items: impl ExactSizeIterator<Item = T>) -> Result<Vec<T>, TryReserveError> {
    let mut all = Vec::new();
    all.try_reserve_exact(items.len())?;
    all.extend(items);
    Ok(all)
}

/// Formats text, and leaves out what follows the first `longest` bytes.
pub(super) fn try_format(arguments: fmt::Arguments<'_>, longest: usize) -> Option<String> {
    struct Bounded {
        text: String,
        room: usize,
    }
    impl Write for Bounded {
        fn write_str(&mut self, piece: &str) -> fmt::Result {
            let kept = &piece[..piece.floor_char_boundary(self.room)];
            // Most messages are a line long, and then this is the only request.
            self.text.try_reserve(kept.len().max(if self.text.is_empty() { 80 } else { 0 })).map_err(|_| fmt::Error)?;
            self.text.push_str(kept);
            self.room = self.room.saturating_sub(piece.len());
            Ok(())
        }
    }
    let mut out = Bounded { text: String::new(), room: longest };
    out.write_fmt(arguments).ok().map(|()| out.text)
}
