//! The host's functions and objects, as the runtime sees them.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use super::{Context, Continuation, Record, Trap, Value};
use crate::bytecode::{ImportId, Signature, Tag, TrapKind, Type};

/// Reads the arguments, and writes over the results, which start as nil.
pub(crate) type HostBody = dyn Fn(&mut Context, &[Value], &mut [Value]) -> Result<(), Trap> + Send + Sync;

pub(crate) struct HostFunction {
    pub(crate) name: String,
    /// The runtime checks each call against it, on the way in and on the way out.
    pub(crate) signature: Signature,
    pub(crate) body: Box<HostBody>,
    /// What the body [hands over](Context::hand_over) with, if it does.
    pub(crate) continuation: Option<Arc<Continuation>>,
}

/// An object of the host's. It must hold no [`Value`], since it is dropped while counts are changing.
pub(crate) trait HostObject: Any + Send {
    fn type_name(&self) -> &str;

    /// Reads `this.key` or `this[key]`. A method is a function with `this` bound to it.
    fn get(&self, context: &mut Context, this: &Value, key: &Value) -> Result<Value, Trap>;

    fn set(&self, context: &mut Context, this: &Value, key: &Value, value: &Value) -> Result<(), Trap>;
}

/// Function ids from here up stand for host functions.
pub(crate) const FIRST_HOST_ID: u32 = 1 << 31;

/// Runs the host's code. A panic must not unwind into native frames, so it becomes a trap that
/// the guest cannot catch.
#[inline(always)]
pub(super) fn contain_panic<R>(name: &str, work: impl FnOnce() -> Result<R, Trap>) -> Result<R, Trap> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|payload| Err(panicked(name, payload)))
}

#[cold]
fn panicked(name: &str, payload: Box<dyn Any + Send>) -> Trap {
    let text: Option<&str> = payload.downcast_ref::<String>().map(String::as_str);
    let text: &str = text.or(payload.downcast_ref::<&str>().copied()).unwrap_or("no message");
    let trap = Trap::new(TrapKind::Host, format_args!("`{name}` panicked: {text}")).with(|trap| trap.catchable = false);
    drop_quietly(payload);
    trap
}

/// Drops something of the host's where native frames may lie below and there is no call to fail.
/// The panic hook has reported any panic.
pub(crate) fn drop_quietly<T>(value: T) {
    if let Err(payload) = catch_unwind(AssertUnwindSafe(|| drop(value))) {
        // Dropping a panic's payload can panic in turn.
        std::mem::forget(catch_unwind(AssertUnwindSafe(|| drop(payload))));
    }
}

/// Checks values against as many of them as have a declared type.
#[inline(always)]
pub(crate) fn check_types(declared: &[Type], values: &[Value]) -> Result<(), Trap> {
    match declared.iter().zip(values).find(|(ty, value)| !ty.admits(value.tag())) {
        None => Ok(()),
        Some((ty, value)) => Err(Trap::expected(ty.set(), value)),
    }
}

impl Context {
    /// Makes a host function callable as a value, for the life of the instance, and gives its id.
    pub(crate) fn add_host_function(&mut self, function: Arc<HostFunction>) -> u32 {
        self.host_functions.push(function);
        FIRST_HOST_ID + (self.host_functions.len() - 1) as u32
    }

    /// A function value that puts `bound` before the arguments of each call.
    pub(crate) fn host_closure(&self, id: u32, bound: &[Value]) -> Result<Value, Trap> {
        assert!(self.host_function(id).is_some());
        Record::create(&self.heap, Tag::Func, id, bound.iter().cloned())
    }

    #[inline(always)]
    pub(crate) fn host_function(&self, id: u32) -> Option<&HostFunction> {
        self.host_functions.get(id.checked_sub(FIRST_HOST_ID)? as usize).map(|function| &**function)
    }

    /// Calls an import. The verifier has checked the counts, and `depth` must be current.
    #[inline(always)]
    pub(crate) fn call_import(
        &mut self,
        import: ImportId,
        arguments: &[Value],
        results: &mut [Value],
    ) -> Result<(), Trap> {
        self.run_listed(Arc::as_ptr(self.import(import)), arguments, results)
    }

    /// Calls a function value that [`resolve`](Self::resolve) found to be the host's.
    pub(crate) fn call_host_closure(
        &mut self,
        closure: &Record,
        arguments: &[Value],
        results: &mut [Value],
    ) -> Result<(), Trap> {
        let function: *const HostFunction = Arc::as_ptr(&self.host_functions[(closure.id() - FIRST_HOST_ID) as usize]);
        if closure.len() == 0 {
            return self.run_listed(function, arguments, results);
        }
        let (mut all, count) = (smallvec::SmallVec::<[Value; 4]>::new(), closure.len() + arguments.len());
        all.try_reserve_exact(count).map_err(|_| Trap::allocation_refused(count * size_of::<Value>()))?;
        all.extend(closure.iter().chain(arguments.iter().cloned()));
        self.run_listed(function, &all, results)
    }

    #[inline(always)]
    fn run_listed(
        &mut self,
        function: *const HostFunction,
        arguments: &[Value],
        results: &mut [Value],
    ) -> Result<(), Trap> {
        // SAFETY: it is in this context's table of host functions, which only ever grows, as every import is.
        self.run_host_function(unsafe { &*function }, arguments, results)
    }

    #[inline(always)]
    pub(crate) fn run_host_function(
        &mut self,
        function: &HostFunction,
        arguments: &[Value],
        results: &mut [Value],
    ) -> Result<(), Trap> {
        check_types(&function.signature.params, arguments).map_err(|trap| function.blame(trap))?;
        contain_panic(&function.name, || (function.body)(self, arguments, results))
            .map_err(|trap| if trap.blames_callee { function.blame(trap) } else { trap })?;
        check_types(&function.signature.results, results).map_err(|trap| function.blame(trap))?;
        // A host function can take any time for very little fuel.
        self.meter.poll()
    }
}

impl HostFunction {
    #[cold]
    pub(super) fn blame(&self, trap: Trap) -> Trap {
        trap.within(format_args!("`{}`", self.name)).with(|trap| trap.blames_callee = false)
    }
}
