//! Working memory that counts against the instance's cap.

#![forbid(unsafe_code)]

use std::fmt;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};

use super::{Brand, Result, Scope, Trap, Value};
use crate::runtime::{Scratch, TextWriter};

/// A vector that traps instead of passing the memory cap.
pub struct Buffer<'s, T = u8>(pub(super) Scratch<T>, pub(super) Brand<'s>);

impl<'s, T> Buffer<'s, T> {
    /// An empty one.
    #[inline]
    pub fn new(scope: &Scope<'s>) -> Buffer<'s, T> {
        Buffer(Scratch::new(scope.context()), PhantomData)
    }

    /// Makes room for so many more items.
    #[inline]
    pub fn reserve(&mut self, more: usize) -> Result<'s, ()> {
        self.0.reserve(more).map_err(Trap::of)
    }

    /// Appends an item.
    #[inline]
    pub fn push(&mut self, item: T) -> Result<'s, ()> {
        self.0.push(item).map_err(Trap::of)
    }

    /// Appends copies of some items.
    #[inline]
    pub fn extend_from_slice(&mut self, items: &[T]) -> Result<'s, ()>
    where
        T: Clone,
    {
        self.0.extend_from_slice(items).map_err(Trap::of)
    }

    /// Drops all but the first `len` items.
    #[inline]
    pub fn truncate(&mut self, len: usize) {
        self.0.reserved().truncate(len);
    }
}

impl<T> Deref for Buffer<'_, T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<T> DerefMut for Buffer<'_, T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.0
    }
}

impl<T: fmt::Debug> fmt::Debug for Buffer<'_, T> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self[..].fmt(out)
    }
}

/// Fills a new string in place, which saves the copy from a [`Buffer`] where the length is known.
pub struct StringWriter<'s>(TextWriter, Brand<'s>);

impl<'s> StringWriter<'s> {
    /// Allocates a string of `len` bytes.
    #[inline]
    pub fn new(scope: &Scope<'s>, len: usize) -> Result<'s, StringWriter<'s>> {
        Ok(StringWriter(TextWriter::new(&scope.context().heap, len).map_err(Trap::of)?, PhantomData))
    }

    /// How many bytes have been written.
    #[inline(always)]
    pub fn written(&self) -> usize {
        self.0.len()
    }

    /// Appends bytes, and gives their copy to change.
    ///
    /// # Panics
    /// If there is no room for them.
    #[inline(always)]
    pub fn write(&mut self, bytes: &[u8]) -> &mut [u8] {
        self.0.write(bytes)
    }

    /// Appends again the `count` bytes that start `distance` before the end.
    ///
    /// # Panics
    /// If those have not all been written, or there is no room.
    #[inline]
    pub fn repeat_earlier(&mut self, distance: usize, count: usize) {
        self.0.repeat_earlier(distance, count);
    }

    /// The string.
    ///
    /// # Panics
    /// If it is not full.
    #[inline(always)]
    pub fn finish(self) -> Value<'s> {
        Value::of(self.0.finish())
    }
}

impl fmt::Debug for StringWriter<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("StringWriter").field("written", &self.written()).finish()
    }
}
