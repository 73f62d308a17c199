//! Natives as host functions.

use std::sync::Arc;

use super::{Result, Scope, Trap, Value};
use crate::api::{HostFunc, Raw, Store};
use crate::bytecode::{Signature, Type};
use crate::runtime::{self, Context, Continuation};

/// How a [continued](HostFunc::continued) native goes on.
#[derive(Debug)]
pub struct Step<'s>(std::marker::PhantomData<Value<'s>>, runtime::Step);

impl<'s> Step<'s> {
    /// The native ends with this result.
    #[inline]
    pub fn done(result: Value<'s>) -> Step<'s> {
        Step(std::marker::PhantomData, runtime::Step::Done(result.0))
    }

    /// A function that has one result is called, and then the native is continued with `state`.
    #[inline]
    pub fn call(function: Value<'s>, arguments: &[Value<'s>], state: Value<'s>) -> Step<'s> {
        let values = [state.0, function.0].into_iter().chain(Value::all_raw(arguments).iter().cloned());
        Step(std::marker::PhantomData, runtime::Step::Call(values.collect()))
    }
}

/// Runs a native's code, which may start again until it commits.
#[inline(always)]
fn run<R>(
    store: &mut Store,
    code: impl for<'s> FnOnce(&mut Scope<'s>) -> Result<'s, R>,
) -> std::result::Result<R, runtime::Trap> {
    let outcome = store.restartable(|store| code(Scope::of(store)).map_err(|trap| trap.0));
    store.after_host_code(outcome)
}

/// A module may declare no result for a function that gives nil.
#[inline(always)]
fn give(
    outcome: std::result::Result<Raw, runtime::Trap>,
    results: &mut [Raw],
) -> std::result::Result<(), runtime::Trap> {
    outcome.map(|result| results.first_mut().map_or((), |place| place.assign(result)))
}

impl<T> HostFunc<T> {
    /// A [native](crate::native) with one result. The runtime checks the types of the arguments and of the result.
    pub fn native<const N: usize>(
        params: [Type; N],
        result: Type,
        body: impl for<'s> Fn(&mut Scope<'s>, &[Value<'s>; N]) -> Result<'s> + Send + Sync + 'static,
    ) -> HostFunc<T> {
        HostFunc::raw(Signature::new(params, [result]), move |store, arguments, results| {
            let whole = "the runtime has counted the arguments";
            give(run(store, |scope| Ok(body(scope, Value::of_all(arguments).try_into().expect(whole))?.0)), results)
        })
    }

    /// As [`native`](Self::native), for one that takes any number of arguments after those that it declares.
    pub fn native_variadic(
        params: impl Into<Vec<Type>>,
        result: Type,
        body: impl for<'s> Fn(&mut Scope<'s>, &[Value<'s>]) -> Result<'s> + Send + Sync + 'static,
    ) -> HostFunc<T> {
        HostFunc::raw(Signature::new(params.into(), [result]).variadic(), move |store, arguments, results| {
            give(run(store, |scope| Ok(body(scope, Value::of_all(arguments))?.0)), results)
        })
    }

    /// A native that hands control to the guest, which can yield or pause beneath it.
    ///
    /// `start` gets the arguments. After each [`Step::call`], `next` gets that step's state, and the call's result
    /// or the catchable trap that ended it. All that the native must remember goes in the state.
    ///
    /// # Panics
    /// If the signature does not have one result.
    pub fn continued(
        signature: Signature,
        start: impl for<'s> Fn(&mut Scope<'s>, &[Value<'s>]) -> Result<'s, Step<'s>> + Send + Sync + 'static,
        next: impl for<'s> Fn(&mut Scope<'s>, Value<'s>, Result<'s>) -> Result<'s, Step<'s>> + Send + Sync + 'static,
    ) -> HostFunc<T> {
        assert!(signature.results.len() == 1, "a continued native has one result");
        let next = move |context: &mut Context, state: Raw, outcome: std::result::Result<Raw, runtime::Trap>| {
            // SAFETY: only an instance's own context is ever given one of these functions.
            let store = unsafe { Store::of(context) };
            let step = next(Scope::of(store), Value::of(state), outcome.map(Value::of).map_err(Trap::of));
            store.after_host_code(step.map(|step| step.1).map_err(|trap| trap.0))
        };
        let continuation: Arc<Continuation> = Arc::new(next);
        let own = continuation.clone();
        let function = HostFunc::raw(signature, move |store, arguments, results| {
            let step = run(store, |scope| Ok(start(scope, Value::of_all(arguments))?.1))?;
            give(store.context.hand_over(&own, step), results)
        });
        function.continued_by(continuation)
    }
}
