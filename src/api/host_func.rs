//! Rust closures as host functions.

#![allow(private_interfaces)]

use std::fmt;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use super::lists::wrong_result_count;
use super::{Argument, IntoValues, Raw, Result, Store};
use crate::bytecode::{Signature, Type};
use crate::runtime::{Context, Continuation, HostBody, HostFunction, Trap};

/// What a host function may take as its first parameter, to reach the instance that called it.
///
/// It dereferences to the [`Store`], through which the function can call back into the guest. If
/// such a call reaches a limit, the run ends when the function returns, whatever it returns.
pub struct Caller<'a, T = ()> {
    store: &'a mut Store,
    data: PhantomData<fn(T) -> T>,
}

impl<T> Caller<'_, T> {
    /// The host's data in the instance.
    #[inline]
    pub fn data(&self) -> &T {
        // SAFETY: a function for `T` is only ever linked into an instance whose data is a `T`, unless `T` is `()`.
        unsafe { self.store.data() }
    }

    /// The host's data in the instance, to change.
    #[inline]
    pub fn data_mut(&mut self) -> &mut T {
        // SAFETY: as in `data`.
        unsafe { self.store.data_mut() }
    }
}

impl<T> Deref for Caller<'_, T> {
    type Target = Store;

    #[inline(always)]
    fn deref(&self) -> &Store {
        self.store
    }
}

impl<T> DerefMut for Caller<'_, T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Store {
        self.store
    }
}

impl<T> fmt::Debug for Caller<'_, T> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_tuple("Caller").field(&self.store).finish()
    }
}

/// What a host function can return: any [`IntoValues`], a [`Wait`](crate::Wait), or a [`Result`] of one.
///
/// A function that returns `()` gives nil, or nothing to a module that declares no results for it.
pub trait HostResult: Sized {
    #[doc(hidden)]
    const TYPES: &'static [Type];

    #[doc(hidden)]
    const MAY_WAIT: bool = false;

    #[doc(hidden)]
    fn deliver(self, store: &mut Store, results: &mut [Raw]) -> Result<(), Trap>;
}

impl<R: IntoValues> HostResult for R {
    const TYPES: &'static [Type] = R::TYPES;

    #[inline(always)]
    fn deliver(self, store: &mut Store, results: &mut [Raw]) -> Result<(), Trap> {
        self.with_raw(store, |_, given| {
            if given.len() != results.len() && !(given.is_empty() && results.len() == 1) {
                return Err(wrong_result_count(results.len(), given.len()));
            }
            given.iter_mut().zip(results).for_each(|(given, result)| *result = given.take());
            Ok(())
        })
    }
}

impl<R: HostResult> HostResult for Result<R> {
    const TYPES: &'static [Type] = R::TYPES;
    const MAY_WAIT: bool = R::MAY_WAIT;

    #[inline(always)]
    fn deliver(self, store: &mut Store, results: &mut [Raw]) -> Result<(), Trap> {
        self.map_err(|error| store.trap(error))?.deliver(store, results)
    }
}

/// A closure that can be a host function in instances whose data is a `T`.
///
/// It is `Fn + Send + Sync + 'static`. It may take a [`Caller`] first, then takes up to eight
/// [`Argument`]s, and returns a [`HostResult`]. Write out the types of its parameters. If it
/// panics, the run ends with a [`TrapKind::Host`](crate::TrapKind::Host) that the guest cannot catch.
///
/// ```
/// use weft::{Caller, Engine, Error, Func, Linker, Variadic};
///
/// let mut linker: Linker<Vec<String>> = Linker::new(&Engine::default());
/// linker
///     .func("hypot", |x: f64, y: f64| x.hypot(y))
///     .func("sum", |numbers: Variadic<i64>| numbers.iter().sum::<i64>())
///     .func("parse", |text: &str| text.parse::<i64>().map_err(Error::host))
///     .func("log", |mut caller: Caller<Vec<String>>, line: String| caller.data_mut().push(line))
///     .func("twice", |mut caller: Caller<Vec<String>>, f: Func, x: i64| {
///         let once: i64 = f.call(&mut caller, x)?;
///         f.call::<i64>(&mut caller, once)
///     });
/// ```
///
/// `Shape` only keeps the kinds of closure apart, and is always inferred.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be a host function",
    note = "it must be `Fn + Send + Sync + 'static`, with a type written on each parameter",
    note = "it may take a `Caller<{T}>` and then up to eight `Argument`s, and must return a `HostResult`"
)]
pub trait IntoHostFunc<T, Shape> {
    /// Wraps it.
    fn into_host_func(self) -> HostFunc<T>;
}

/// A host function with its types erased. It serves to give a closure a signature that is known only at run time.
///
/// ```
/// use weft::bytecode::Signature;
/// use weft::{Engine, HostFunc, Linker, Value, Variadic};
///
/// let mut linker: Linker = Linker::new(&Engine::default());
/// for count in 2..5 {
///     let reverse = |values: Variadic<Value>| Variadic(values.0.into_iter().rev().collect());
///     linker.func(&format!("reverse{count}"), HostFunc::with_signature(Signature::dynamic(count, count), reverse));
/// }
/// ```
pub struct HostFunc<T = ()> {
    signature: Signature,
    body: Box<HostBody>,
    continuation: Option<Arc<Continuation>>,
    data: PhantomData<fn(T) -> T>,
}

impl<T> HostFunc<T> {
    /// A function whose calls are checked against `signature`, in place of the one that its Rust types imply.
    pub fn with_signature<Shape>(signature: Signature, function: impl IntoHostFunc<T, Shape>) -> HostFunc<T> {
        HostFunc { signature, ..function.into_host_func() }
    }

    /// A function on the runtime's own values. It can pause for fuel only within [`Store::restartable`].
    pub(crate) fn raw(
        signature: Signature,
        body: impl Fn(&mut Store, &[Raw], &mut [Raw]) -> Result<(), Trap> + Send + Sync + 'static,
    ) -> HostFunc<T> {
        let body = move |context: &mut Context, arguments: &[Raw], results: &mut [Raw]| {
            // SAFETY: only an instance's own context is ever given one of these functions.
            body(unsafe { Store::of(context) }, arguments, results)
        };
        HostFunc { signature, body: Box::new(body), continuation: None, data: PhantomData }
    }

    pub(super) fn continued_by(self, continuation: Arc<Continuation>) -> HostFunc<T> {
        HostFunc { continuation: Some(continuation), ..self }
    }

    pub(crate) fn named(self, name: &str) -> Arc<HostFunction> {
        Arc::new(HostFunction {
            name: name.into(),
            signature: self.signature,
            body: self.body,
            continuation: self.continuation,
        })
    }
}

impl<T> IntoHostFunc<T, ()> for HostFunc<T> {
    fn into_host_func(self) -> HostFunc<T> {
        self
    }
}

impl<T> fmt::Debug for HostFunc<T> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_tuple("HostFunc").field(&self.signature).finish()
    }
}

/// Wraps the host's code, which has returned and dropped all that it held before the run may wait.
#[inline(always)]
fn wrap<T, R: HostResult>(
    is_variadic: &[bool],
    code: impl Fn(&mut Store, &[Raw], &mut [Raw]) -> Result<(), Trap> + Send + Sync + 'static,
) -> HostFunc<T> {
    // Each conversion checks its own argument, with a better message than the runtime's check has.
    let params: Vec<Type> = vec![Type::Any; is_variadic.iter().filter(|&&is_variadic| !is_variadic).count()];
    let signature: Signature = Signature { params, results: R::TYPES.into(), variadic: is_variadic.contains(&true) };
    HostFunc::raw(signature, move |store, arguments, results| {
        if R::MAY_WAIT
            && let Some(answered) = store.take_answer(results)
        {
            return answered;
        }
        let outcome: Result<(), Trap> = code(store, arguments, results);
        let outcome: Result<(), Trap> = store.after_host_code(outcome);
        if R::MAY_WAIT { store.wait_if_asked(outcome) } else { outcome }
    })
}

#[cold]
fn in_argument(mut trap: Trap, index: usize) -> Trap {
    if trap.catchable && trap.thrown.is_none() {
        trap = trap.within(format_args!("argument {}", index + 1)).with(|trap| trap.blames_callee = true);
    }
    trap
}

#[derive(Debug)]
pub struct Plain;

#[derive(Debug)]
pub struct WithCaller;

// A closure is bound twice: once so that its parameter types are inferred, and once so that
// the borrowed ones may be as short-lived as a call.
macro_rules! closures {
    ($($name:ident $way:ident $held:ident $index:literal)*) => {
        impl<T, F, R, $($name, $way),*> IntoHostFunc<T, (Plain, R, $(($name, $way),)*)> for F
        where
            F: Fn($($name),*) -> R + for<'b> Fn($($name::Passed<'b>),*) -> R + Send + Sync + 'static,
            R: HostResult,
            $($name: Argument<$way>,)*
        {
            fn into_host_func(self) -> HostFunc<T> {
                #[inline(always)]
                #[allow(clippy::too_many_arguments)]
                fn call<R, $($name),*>(function: &impl Fn($($name),*) -> R, $($held: $name),*) -> R {
                    function($($held),*)
                }
                wrap::<T, R>(&[$($name::IS_VARIADIC),*], move |store, _arguments, results| {
                    $(closures!(@hold store _arguments $name $held $index);)*
                    call::<R, $($name::Passed<'_>),*>(&self, $($name::pass(&mut $held)),*).deliver(store, results)
                })
            }
        }

        impl<T, F, R, $($name, $way),*> IntoHostFunc<T, (WithCaller, R, $(($name, $way),)*)> for F
        where
            F: Fn(Caller<'_, T>, $($name),*) -> R + Send + Sync + 'static,
            F: for<'a, 'b> Fn(Caller<'a, T>, $($name::Passed<'b>),*) -> R,
            R: HostResult,
            $($name: Argument<$way>,)*
        {
            fn into_host_func(self) -> HostFunc<T> {
                #[inline(always)]
                #[allow(clippy::too_many_arguments)]
                fn call<C, R, $($name),*>(function: &impl Fn(C, $($name),*) -> R, caller: C, $($held: $name),*) -> R {
                    function(caller, $($held),*)
                }
                wrap::<T, R>(&[$($name::IS_VARIADIC),*], move |store, _arguments, results| {
                    $(closures!(@hold store _arguments $name $held $index);)*
                    let caller: Caller<'_, T> = Caller { store, data: PhantomData };
                    call::<_, R, $($name::Passed<'_>),*>(&self, caller, $($name::pass(&mut $held)),*)
                        .deliver(store, results)
                })
            }
        }
    };
    (@hold $store:ident $arguments:ident $name:ident $held:ident $index:literal) => {
        let mut $held: $name::Held<'_> = $name::hold($arguments.get($index..).unwrap_or_default(), $store)
            .map_err(|trap| in_argument(trap, $index))?;
    };
}

closures!();
closures!(A0 W0 a0 0);
closures!(A0 W0 a0 0 A1 W1 a1 1);
closures!(A0 W0 a0 0 A1 W1 a1 1 A2 W2 a2 2);
closures!(A0 W0 a0 0 A1 W1 a1 1 A2 W2 a2 2 A3 W3 a3 3);
closures!(A0 W0 a0 0 A1 W1 a1 1 A2 W2 a2 2 A3 W3 a3 3 A4 W4 a4 4);
closures!(A0 W0 a0 0 A1 W1 a1 1 A2 W2 a2 2 A3 W3 a3 3 A4 W4 a4 4 A5 W5 a5 5);
closures!(A0 W0 a0 0 A1 W1 a1 1 A2 W2 a2 2 A3 W3 a3 3 A4 W4 a4 4 A5 W5 a5 5 A6 W6 a6 6);
closures!(A0 W0 a0 0 A1 W1 a1 1 A2 W2 a2 2 A3 W3 a3 3 A4 W4 a4 4 A5 W5 a5 5 A6 W6 a6 6 A7 W7 a7 7);
