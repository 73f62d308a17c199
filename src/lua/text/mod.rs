//! The algorithms of the standard library, on bytes and numbers.
//!
//! Nothing here knows the VM's values. The caller fetches arguments, makes strings and raises errors.
//!
//! A function that takes `pay` reports its work through it, and stops when that fails. Every other function takes
//! time proportional to the strings it is given or writes, which the caller can pay for beforehand.

pub(super) mod calendar;
pub(super) mod format;
pub(super) mod misuse;
pub(super) mod pack;
pub(super) mod pattern;
pub(super) mod random;
mod tab;
pub(super) mod utf8;
