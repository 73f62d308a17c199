//! Working memory that counts against an instance's cap.

use std::ops::{Deref, DerefMut};

use super::{Context, Reservation, Trap};

/// So that short-lived small buffers work even at the cap.
const UNCOUNTED_BYTES: usize = 4096;

/// A vector whose growth is checked before it happens.
pub(crate) struct Scratch<T> {
    items: Vec<T>,
    reservation: Reservation,
}

impl<T> Scratch<T> {
    pub(crate) fn new(context: &Context) -> Scratch<T> {
        Scratch { items: Vec::new(), reservation: context.heap.reservation() }
    }

    #[inline]
    pub(crate) fn reserve(&mut self, more: usize) -> Result<(), Trap> {
        if more > self.items.capacity() - self.items.len() { self.grow(more) } else { Ok(()) }
    }

    #[cold]
    fn grow(&mut self, more: usize) -> Result<(), Trap> {
        let capacity: usize = self.items.len().saturating_add(more).max(self.items.capacity() * 3 / 2).max(16);
        let bytes: usize = capacity.saturating_mul(size_of::<T>());
        self.reservation.at_least(bytes.saturating_sub(UNCOUNTED_BYTES))?;
        self.items.try_reserve_exact(capacity - self.items.len()).map_err(|_| Trap::allocation_refused(bytes))
    }

    #[inline]
    pub(crate) fn push(&mut self, item: T) -> Result<(), Trap> {
        self.reserve(1)?;
        self.items.push(item);
        Ok(())
    }

    #[inline]
    pub(crate) fn extend_from_slice(&mut self, items: &[T]) -> Result<(), Trap>
    where
        T: Clone,
    {
        self.reserve(items.len())?;
        self.items.extend_from_slice(items);
        Ok(())
    }

    /// The vector itself, for changes that stay within what was reserved.
    #[inline(always)]
    pub(crate) fn reserved(&mut self) -> &mut Vec<T> {
        &mut self.items
    }

    #[inline]
    pub(crate) fn pop(&mut self) -> Option<T> {
        self.items.pop()
    }
}

impl<T> Deref for Scratch<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        &self.items
    }
}

impl<T> DerefMut for Scratch<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.items
    }
}
