//! Lists of values: the arguments and the results of a call.

#![allow(private_bounds, private_interfaces)]

use std::ops::Deref;

use super::{FromValue, IntoValue, Raw, Result, Store};
use crate::bytecode::{TrapKind, Type, limits};
use crate::runtime::Trap;

/// Any number of values: the rest of a host function's arguments, or all of a call's arguments or results.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Variadic<T>(pub Vec<T>);

impl<T> Deref for Variadic<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.0
    }
}

/// A list of values for a guest: `()`, one [`IntoValue`], a tuple of up to eight, or a [`Variadic`].
pub trait IntoValues: Sized {
    /// What a host function that gives these declares.
    #[doc(hidden)]
    const TYPES: &'static [Type];

    /// Converts the values and lends them, so that a short list needs no allocation.
    #[doc(hidden)]
    fn with_raw<R>(
        self,
        store: &mut Store,
        work: impl FnOnce(&mut Store, &mut [Raw]) -> Result<R, Trap>,
    ) -> Result<R, Trap>;
}

/// A list of values from a guest: one [`FromValue`], a tuple of up to eight, a [`Variadic`], or
/// `()`, which discards however many there are.
pub trait FromValues: Sized {
    /// `None` if any number will do.
    #[doc(hidden)]
    const COUNT: Option<usize>;

    #[doc(hidden)]
    const DISCARDS: bool = false;

    /// The list has [`COUNT`](Self::COUNT) values.
    #[doc(hidden)]
    fn from_raw_list(list: &[Raw], store: &mut Store) -> Result<Self, Trap>;
}

#[cold]
pub(super) fn wrong_result_count(wanted: usize, given: usize) -> Trap {
    Trap::new(TrapKind::Arity, format!("wrong number of results: {wanted} are needed, and there are {given}"))
}

impl IntoValues for () {
    /// Every script function has a result, so one that gives nothing gives nil.
    const TYPES: &'static [Type] = &[Type::Nil];

    #[inline(always)]
    fn with_raw<R>(
        self,
        store: &mut Store,
        work: impl FnOnce(&mut Store, &mut [Raw]) -> Result<R, Trap>,
    ) -> Result<R, Trap> {
        work(store, &mut [])
    }
}

impl FromValues for () {
    const COUNT: Option<usize> = None;
    const DISCARDS: bool = true;

    #[inline(always)]
    fn from_raw_list(_: &[Raw], _: &mut Store) -> Result<(), Trap> {
        Ok(())
    }
}

impl<T: IntoValue> IntoValues for T {
    const TYPES: &'static [Type] = &[T::TYPE];

    #[inline(always)]
    fn with_raw<R>(
        self,
        store: &mut Store,
        work: impl FnOnce(&mut Store, &mut [Raw]) -> Result<R, Trap>,
    ) -> Result<R, Trap> {
        (self,).with_raw(store, work)
    }
}

impl<T: FromValue> FromValues for T {
    const COUNT: Option<usize> = Some(1);

    #[inline(always)]
    fn from_raw_list(list: &[Raw], store: &mut Store) -> Result<T, Trap> {
        T::from_raw(&list[0], store)
    }
}

impl<T: IntoValue> IntoValues for Variadic<T> {
    const TYPES: &'static [Type] = &[T::TYPE];

    fn with_raw<R>(
        self,
        store: &mut Store,
        work: impl FnOnce(&mut Store, &mut [Raw]) -> Result<R, Trap>,
    ) -> Result<R, Trap> {
        if self.len() > limits::ARITY {
            let message: String =
                format!("too many values for a call: {}, and the limit is {}", self.len(), limits::ARITY);
            return Err(Trap::new(TrapKind::Arity, message));
        }
        let mut list: Vec<Raw> = self.0.into_iter().map(|value| value.into_raw(store)).collect::<Result<_, Trap>>()?;
        work(store, &mut list)
    }
}

impl<T: FromValue> FromValues for Variadic<T> {
    const COUNT: Option<usize> = None;

    fn from_raw_list(list: &[Raw], store: &mut Store) -> Result<Variadic<T>, Trap> {
        super::convert::elements(list.iter().cloned(), store).map(Variadic)
    }
}

macro_rules! tuples {
    ($($count:literal: $($name:ident $index:tt)+;)*) => {$(
        impl<$($name: IntoValue),+> IntoValues for ($($name,)+) {
            const TYPES: &'static [Type] = &[$($name::TYPE),+];

            #[inline(always)]
            fn with_raw<R>(
                self,
                store: &mut Store,
                work: impl FnOnce(&mut Store, &mut [Raw]) -> Result<R, Trap>,
            ) -> Result<R, Trap> {
                let mut list: [Raw; $count] = [Raw::NIL; $count];
                $(list[$index].assign(self.$index.into_raw(store)?);)+
                work(store, &mut list)
            }
        }

        impl<$($name: FromValue),+> FromValues for ($($name,)+) {
            const COUNT: Option<usize> = Some($count);

            #[inline(always)]
            fn from_raw_list(list: &[Raw], store: &mut Store) -> Result<Self, Trap> {
                Ok(($($name::from_raw(&list[$index], store)?,)+))
            }
        }
    )*};
}

tuples! {
    1: A 0;
    2: A 0 B 1;
    3: A 0 B 1 C 2;
    4: A 0 B 1 C 2 D 3;
    5: A 0 B 1 C 2 D 3 E 4;
    6: A 0 B 1 C 2 D 3 E 4 F 5;
    7: A 0 B 1 C 2 D 3 E 4 F 5 G 6;
    8: A 0 B 1 C 2 D 3 E 4 F 5 G 6 H 7;
}
