//! One running copy of a module: its host data, its limits and its statistics.

use std::any::Any;
use std::fmt;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::time::Duration;

use super::store::State;
use super::{Error, Module, Result, Store};
use crate::bytecode::TrapKind;
use crate::engine::Report;
use crate::runtime::{Context, HostFunction, Interrupt};
use crate::text::shorten;

/// One copy of a module, with its own globals, heap, streams and limits, and the host's data `T`.
///
/// A [`Linker`](crate::Linker) makes it. It can move between threads, even while a call is paused,
/// and after any error it can be used again. Calls, globals and values are methods of the
/// [`Store`] that it dereferences to.
///
/// At first only the depth of calls is limited, output is discarded and input is empty.
pub struct Instance<T = ()> {
    context: Box<Context>,
    data: PhantomData<fn(T) -> T>,
}

// SAFETY: every counted pointer into the heap is owned by the context, since the host only ever
// gets copies and handles. Host objects, streams and futures are `Send` by their bounds, a loan
// ends before the borrow of its store does, and a paused run has none of the host's frames.
unsafe impl<T: Send> Send for Instance<T> {}

impl<T: 'static> Instance<T> {
    /// The imports must have been made for the data type `T`, or for `()`.
    pub(crate) fn new(module: &Module, imports: Vec<Arc<HostFunction>>, data: T) -> Result<Instance<T>> {
        if let Some(external) = module.first_external() {
            let name = shorten(external);
            return Err(Error::link(format!(
                "the module needs `{name}` from another, so it can only be loaded beside that"
            )));
        }
        std::sync::LazyLock::force(&super::error::OUT_OF_MEMORY);
        let mut context: Box<Context> = Context::new(module.code().clone(), imports)
            .map_err(|trap| Error::trap(TrapKind::OutOfMemory, trap.into_details().message))?;
        context.host_data = Box::new(State::new(module, Box::new(data)));
        Ok(Instance { context, data: PhantomData })
    }

    /// The host's data.
    pub fn data(&self) -> &T {
        // SAFETY: `new` put a `T` there.
        unsafe { Store::data(self) }
    }

    /// The host's data, to change.
    pub fn data_mut(&mut self) -> &mut T {
        // SAFETY: `new` put a `T` there.
        unsafe { Store::data_mut(self) }
    }

    /// Ends the instance, and gives back the host's data.
    pub fn into_data(mut self) -> T {
        self.cancel();
        let data: Box<dyn Any> = std::mem::replace(&mut self.state_mut().data, Box::new(()));
        *data.downcast().unwrap_or_else(|_| unreachable!("an instance's data keeps its type"))
    }

    /// Sets the fuel that is left, or with `None` lifts the limit. Calls use it up until it is set again.
    ///
    /// Every engine uses the same fuel for the same work. A call that cannot pay traps with
    /// [`TrapKind::OutOfFuel`], or pauses if it was [started](Self::start) so that it can.
    pub fn set_fuel(&mut self, fuel: impl Into<Option<u64>>) {
        self.context.meter.set_fuel(fuel.into());
    }

    /// Limits the time that each call from the host may run, or with `None` lifts the limit.
    /// The time for which a call is paused does not count. Passing it is [`TrapKind::Timeout`].
    ///
    /// A call that is paused now gets this much time from when it goes on.
    pub fn set_timeout(&mut self, timeout: impl Into<Option<Duration>>) {
        let (state, timeout) = (self.state_mut(), timeout.into());
        (state.timeout, state.suspension.time_left) = (timeout, timeout);
    }

    /// Caps the bytes of the heap, the stacks and working memory together, or with `None` lifts
    /// the cap. An allocation that would pass it is not made, and is [`TrapKind::OutOfMemory`].
    pub fn set_max_memory(&mut self, bytes: impl Into<Option<usize>>) {
        let bytes: Option<usize> = bytes.into();
        self.state_mut().max_memory = bytes;
        self.context.heap.set_cap(bytes);
    }

    /// Limits how deep calls may nest: 200,000 by default, and at most four million. Passing it
    /// is [`TrapKind::StackOverflow`]. A call that is paused now keeps the limit that it started with.
    pub fn set_max_depth(&mut self, calls: usize) {
        self.context.set_max_depth(calls);
    }

    /// A handle with which any thread can stop this instance's calls, even one that is paused now.
    pub fn interrupt_handle(&mut self) -> InterruptHandle {
        InterruptHandle(self.context.meter.interrupt())
    }

    /// What the instance has used so far, and what the engine has done with its module.
    pub fn stats(&self) -> Stats {
        let report: Report = self.module().code().report();
        Stats {
            fuel_used: self.context.meter.fuel_used(),
            heap_bytes: self.context.heap.used_bytes(),
            peak_heap_bytes: self.context.heap.peak_bytes(),
            functions_compiled: report.functions.iter().filter(|function| function.compilations > 0).count(),
            functions_not_compiled: report.functions.iter().filter(|function| function.not_compiled.is_some()).count(),
            osr_entries: report.osr_entries,
            deopts: report.deopts,
            compile_time: report.compile_time,
            compile_wait: report.compile_wait,
            compilations_pending: report.functions.iter().map(|function| function.pending as usize).sum(),
        }
    }

    /// Drops the instance, and counts the objects that were not freed with it. Any is a fault in Weft.
    pub fn close(mut self) -> usize {
        self.cancel();
        self.context.into_leaked_objects()
    }
}

impl<T> Deref for Instance<T> {
    type Target = Store;

    #[inline(always)]
    fn deref(&self) -> &Store {
        // SAFETY: `new` gave the context its state.
        unsafe { Store::of_shared(&self.context) }
    }
}

impl<T> DerefMut for Instance<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Store {
        // SAFETY: `new` gave the context its state.
        unsafe { Store::of(&mut self.context) }
    }
}

impl<T> fmt::Debug for Instance<T> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_tuple("Instance").field(&&**self).finish()
    }
}

/// Stops an instance's call from any thread.
#[derive(Clone, Debug)]
pub struct InterruptHandle(Interrupt);

impl InterruptHandle {
    /// Makes the call in progress, or else the next one, trap with [`TrapKind::Interrupted`].
    pub fn interrupt(&self) {
        self.0.raise();
    }
}

/// Counts for an instance. Those about native code cover all the instances of its module.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// The fuel that all calls have used. It is exact only for calls that ran with fuel set.
    pub fuel_used: u64,
    /// The bytes that count against the memory cap now.
    pub heap_bytes: usize,
    /// The most bytes that have counted against it at once.
    pub peak_heap_bytes: usize,
    /// The functions that have native code.
    pub functions_compiled: usize,
    /// The functions that the compiler gave up on, which stay interpreted.
    pub functions_not_compiled: usize,
    /// How many times a running loop moved into native code.
    pub osr_entries: u64,
    /// How many times native code handed a call back to the interpreter.
    pub deopts: u64,
    /// The time spent making native code, on any thread.
    pub compile_time: Duration,
    /// The time for which calls stood still because of compiling. With threads, that is only the time to queue the work.
    pub compile_wait: Duration,
    /// The functions and loops whose native code has been asked for and has not yet arrived.
    pub compilations_pending: usize,
}
