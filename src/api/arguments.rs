//! What a host function can take: converted values, and borrows that last for the call.

#![allow(private_interfaces)]

use std::borrow::Cow;
use std::cell::{Ref, RefMut};

use super::convert::utf8;
use super::host_type::{borrow, borrow_mut};
use super::{Bytes, FromValue, FromValues, HostType, Raw, Result, Store, Variadic};
use crate::bytecode::TrapKind;
use crate::runtime::{Text, Trap};

/// A type that a host function can take as a parameter.
///
/// | parameter | argument |
/// |---|---|
/// | any [`FromValue`] | converted |
/// | `&str` | a string that is UTF-8, not copied |
/// | `&[u8]` | any string, not copied; or a copy of bytes |
/// | `&T`, `&mut T` | a host object of the [`HostType`] `T` |
/// | [`Variadic<T>`], last | all the rest, converted |
///
/// `Way` only keeps these cases apart, and is always inferred.
pub trait Argument<Way> {
    #[doc(hidden)]
    const IS_VARIADIC: bool = false;

    /// What must live for as long as the call.
    #[doc(hidden)]
    type Held<'a>;

    /// `Self`, borrowing from what is held.
    #[doc(hidden)]
    type Passed<'b>;

    /// Takes the first of the arguments that remain.
    #[doc(hidden)]
    fn hold<'a>(rest: &'a [Raw], store: &mut Store) -> Result<Self::Held<'a>, Trap>;

    #[doc(hidden)]
    fn pass<'b>(held: &'b mut Self::Held<'_>) -> Self::Passed<'b>;
}

#[derive(Debug)]
pub struct Converted;

#[derive(Debug)]
pub struct Borrowed;

#[derive(Debug)]
pub struct Rest;

/// A signature that the host has replaced may promise fewer arguments than the closure takes.
#[inline(always)]
fn first(rest: &[Raw]) -> Result<&Raw, Trap> {
    rest.first().ok_or_else(|| Trap::new(TrapKind::Arity, "it is missing"))
}

#[inline(always)]
fn once<T>(held: &mut Option<T>) -> T {
    held.take().unwrap_or_else(|| unreachable!("an argument is passed once"))
}

impl<T: FromValue> Argument<Converted> for T {
    type Held<'a> = Option<T>;
    type Passed<'b> = T;

    #[inline(always)]
    fn hold(rest: &[Raw], store: &mut Store) -> Result<Option<T>, Trap> {
        T::from_raw(first(rest)?, store).map(Some)
    }

    #[inline(always)]
    fn pass(held: &mut Option<T>) -> T {
        once(held)
    }
}

impl<T: FromValue> Argument<Rest> for Variadic<T> {
    const IS_VARIADIC: bool = true;
    type Held<'a> = Option<Variadic<T>>;
    type Passed<'b> = Variadic<T>;

    fn hold(rest: &[Raw], store: &mut Store) -> Result<Option<Variadic<T>>, Trap> {
        Variadic::from_raw_list(rest, store).map(Some)
    }

    fn pass(held: &mut Option<Variadic<T>>) -> Variadic<T> {
        once(held)
    }
}

impl Argument<Borrowed> for &str {
    type Held<'a> = &'a str;
    type Passed<'b> = &'b str;

    #[inline]
    fn hold<'a>(rest: &'a [Raw], store: &mut Store) -> Result<&'a str, Trap> {
        store.pay_for_bytes(first(rest)?.as_text().map_or(0, Text::len))?;
        utf8(first(rest)?)
    }

    #[inline(always)]
    fn pass<'b>(held: &'b mut &str) -> &'b str {
        held
    }
}

impl Argument<Borrowed> for &[u8] {
    type Held<'a> = Cow<'a, [u8]>;
    type Passed<'b> = &'b [u8];

    #[inline]
    fn hold<'a>(rest: &'a [Raw], store: &mut Store) -> Result<Cow<'a, [u8]>, Trap> {
        match first(rest)?.as_text() {
            Some(text) => store.pay_for_bytes(text.len()).map(|()| text.as_bytes().into()),
            // The function may call back into a guest that changes them.
            None => Bytes::from_raw(first(rest)?, store).map(|bytes| bytes.0.into()),
        }
    }

    #[inline(always)]
    fn pass<'b>(held: &'b mut Cow<'_, [u8]>) -> &'b [u8] {
        held
    }
}

impl<T: HostType> Argument<Borrowed> for &T {
    type Held<'a> = Ref<'a, T>;
    type Passed<'b> = &'b T;

    #[inline]
    fn hold<'a>(rest: &'a [Raw], _: &mut Store) -> Result<Ref<'a, T>, Trap> {
        borrow(first(rest)?)
    }

    #[inline(always)]
    fn pass<'b>(held: &'b mut Ref<'_, T>) -> &'b T {
        held
    }
}

impl<T: HostType> Argument<Borrowed> for &mut T {
    type Held<'a> = RefMut<'a, T>;
    type Passed<'b> = &'b mut T;

    #[inline]
    fn hold<'a>(rest: &'a [Raw], _: &mut Store) -> Result<RefMut<'a, T>, Trap> {
        borrow_mut(first(rest)?)
    }

    #[inline(always)]
    fn pass<'b>(held: &'b mut RefMut<'_, T>) -> &'b mut T {
        held
    }
}
