//! The state of an instance, as the host reaches it from outside and from within a host function.

use std::any::Any;
use std::fmt;
use std::ptr;
use std::time::{Duration, Instant};

use super::globals::Undeclared;
use super::handle::Roots;
use super::host_type::Classes;
use super::nesting::Conversion;
use super::pausing::Suspension;
use super::streams::Streams;
use super::{Error, FromValue, IntoValue, Module, Raw, Result, Value};
use crate::runtime::ops::{self, Style};
use crate::runtime::{Context, Meter, Scratch, Trap};

/// An instance's globals, heap, streams and fuel.
///
/// An [`Instance`](crate::Instance) and a [`Caller`](crate::Caller) both dereference to their
/// store, so all of this works alike from outside and from within a host function.
#[repr(C)]
pub struct Store {
    pub(crate) context: Context,
    /// Makes the type unsized, so that safe code cannot move a store out from under its run.
    unmovable: [()],
}

/// What the embedding keeps in a context.
pub(super) struct State {
    pub(super) module: Module,
    /// The module's, kept at hand for the check on each use of a global.
    pub(super) family: u64,
    pub(super) data: Box<dyn Any>,
    pub(super) roots: Roots,
    pub(super) streams: Streams,
    pub(super) undeclared: Undeclared,
    pub(super) classes: Classes,
    #[cfg(feature = "serde")]
    pub(super) transitions: super::serde::Transitions,
    pub(super) suspension: Suspension,
    pub(super) timeout: Option<Duration>,
    pub(super) max_memory: Option<usize>,
    /// An uncatchable trap that a host function was shown. It goes on when that function returns.
    pub(super) stopped: Option<Error>,
    pub(super) conversion: Conversion,
}

impl State {
    pub(super) fn new(module: &Module, data: Box<dyn Any>) -> State {
        State {
            module: module.clone(),
            family: module.family(),
            data,
            roots: Roots::default(),
            streams: Streams::default(),
            undeclared: Undeclared::default(),
            classes: Classes::default(),
            #[cfg(feature = "serde")]
            transitions: Default::default(),
            suspension: Suspension::default(),
            timeout: None,
            max_memory: None,
            stopped: None,
            conversion: Conversion::default(),
        }
    }
}

// Nothing relies on a store staying in one place between calls.
impl Unpin for Store {}

impl Store {
    /// # Safety
    /// The context's host data is a [`State`], as it is in every context that an instance owns.
    #[inline(always)]
    pub(super) unsafe fn of(context: &mut Context) -> &mut Store {
        debug_assert!(context.host_data.is::<State>());
        // SAFETY: a store is a context followed by nothing.
        unsafe { &mut *(ptr::slice_from_raw_parts_mut(ptr::from_mut(context).cast::<()>(), 0) as *mut Store) }
    }

    /// # Safety
    /// As for [`of`](Self::of).
    #[inline(always)]
    pub(super) unsafe fn of_shared(context: &Context) -> &Store {
        // SAFETY: a store is a context followed by nothing.
        unsafe { &*(ptr::slice_from_raw_parts(ptr::from_ref(context).cast::<()>(), 0) as *const Store) }
    }

    #[inline(always)]
    pub(super) fn state(&self) -> &State {
        // SAFETY: `of` makes a store only from a context whose host data is a state.
        unsafe { &*ptr::from_ref::<dyn Any>(&*self.context.host_data).cast() }
    }

    #[inline(always)]
    pub(super) fn state_mut(&mut self) -> &mut State {
        // SAFETY: as in `state`.
        unsafe { &mut *ptr::from_mut::<dyn Any>(&mut *self.context.host_data).cast() }
    }

    /// # Safety
    /// `T` is the type of the instance's data, or `()`.
    #[inline(always)]
    pub(super) unsafe fn data<T>(&self) -> &T {
        // SAFETY: as the caller promises; any box's address will do for `()`.
        unsafe { &*ptr::from_ref::<dyn Any>(&*self.state().data).cast() }
    }

    /// # Safety
    /// As for [`data`](Self::data).
    #[inline(always)]
    pub(super) unsafe fn data_mut<T>(&mut self) -> &mut T {
        // SAFETY: as in `data`.
        unsafe { &mut *ptr::from_mut::<dyn Any>(&mut *self.state_mut().data).cast() }
    }

    /// The module that this is an instance of: its first, if more were [loaded](crate::Linker::load).
    pub fn module(&self) -> &Module {
        &self.state().module
    }

    /// Makes a guest value of a Rust one. A collection or a host object is then held by a handle.
    ///
    /// # Errors
    /// If it does not fit under the memory cap, or holds a handle of another instance.
    pub fn value(&mut self, value: impl IntoValue) -> Result<Value> {
        self.convert(value)
    }

    /// Converts a value, most often a [`Value`] or a handle, to a Rust type.
    ///
    /// # Errors
    /// If it has another type, is nested more than 100 deep, or is of another instance.
    pub fn convert<R: FromValue>(&mut self, value: impl IntoValue) -> Result<R> {
        self.attempt(|store| R::from_raw(&value.into_raw(store)?, store))
    }

    /// A value as `print` shows it, at any depth and with cycles. Bytes that are not UTF-8 become U+FFFD.
    ///
    /// # Errors
    /// If the text passes a limit, or the value is of another instance.
    pub fn display(&mut self, value: impl IntoValue) -> Result<String> {
        self.print(value, Style::Plain)
    }

    pub(crate) fn print(&mut self, value: impl IntoValue, style: Style) -> Result<String> {
        self.attempt(|store| {
            let (value, mut text): (Raw, Scratch<u8>) = (value.into_raw(store)?, Scratch::new(&store.context));
            store.for_host(|context| ops::print(context, &value, style, &mut text))?;
            Ok(String::from_utf8_lossy(&text).into_owned())
        })
    }

    /// The fuel that is left, if it is limited.
    pub fn fuel(&self) -> Option<u64> {
        self.context.meter.fuel()
    }

    /// Pays for work that a host function is about to do. One unit is about one simple instruction.
    ///
    /// # Errors
    /// If there is too little fuel, the time limit has passed, or the run was interrupted.
    pub fn consume_fuel(&mut self, fuel: u64) -> Result<()> {
        self.attempt(|store| store.context.without_pausing(|context| context.charge(fuel)))
    }

    /// Frees unreachable cycles now, which also happens by itself as the heap grows. It does all that the instruction
    /// `collect` does, but from within a host function it unloads no module.
    pub fn collect_garbage(&mut self) {
        self.release_dropped();
        // A collection that runs out of time leaves the rest for the next.
        drop(self.context.collect(!self.is_in_host_call()));
        // The host objects among the garbage may have held handles.
        self.release_dropped();
    }

    /// Whether the guest is waiting for the code that is running now.
    #[inline(always)]
    pub(super) fn is_in_host_call(&self) -> bool {
        self.context.is_in_run()
    }

    /// Does what the host asked for, and turns a trap into an error for it.
    #[inline(always)]
    pub(crate) fn attempt<R>(&mut self, work: impl FnOnce(&mut Store) -> Result<R, Trap>) -> Result<R> {
        work(self).map_err(|trap| self.error(trap))
    }

    /// Runs an operation that costs fuel and runs no guest code. The guest pays only if it asked for it.
    pub(super) fn for_host<R>(&mut self, work: impl FnOnce(&mut Context) -> R) -> R {
        if self.is_in_host_call() {
            return self.context.without_pausing(work);
        }
        let mut meter: Meter = Meter::default();
        meter.set_deadline(self.state().timeout.and_then(|timeout| Instant::now().checked_add(timeout)));
        self.with_meter(meter, work)
    }

    /// As [`Context::restartable`], for all the work of a raw host function.
    #[inline(always)]
    pub(crate) fn restartable<R>(&mut self, work: impl FnOnce(&mut Store) -> R) -> R {
        // SAFETY: it is this store's own context.
        self.context.restartable(|context| work(unsafe { Store::of(context) }))
    }

    /// As [`Context::without_pausing`], for work that needs the whole store.
    pub(super) fn without_pausing<R>(&mut self, work: impl FnOnce(&mut Store) -> R) -> R {
        // SAFETY: it is this store's own context.
        self.context.without_pausing(|context| work(unsafe { Store::of(context) }))
    }

    /// As [`for_host`](Self::for_host), for work that needs the whole store.
    #[cfg(feature = "dialects")]
    pub(crate) fn for_host_with_store<R>(&mut self, work: impl FnOnce(&mut Store) -> R) -> R {
        // SAFETY: it is this store's own context.
        self.for_host(|context| work(unsafe { Store::of(context) }))
    }

    /// Runs the host's own code from within a raw host function.
    #[cfg(feature = "dialects")]
    pub(crate) fn run_host_code(&mut self, code: impl FnOnce(&mut Store) -> Result<()>) -> Result<(), Trap> {
        let outcome: Result<(), Trap> = self.for_host_with_store(code).map_err(|error| self.trap(error));
        self.after_host_code(outcome)
    }

    /// Does work that this much fuel of its own keeps short.
    #[cfg(feature = "dialects")]
    pub(crate) fn with_fuel<R>(&mut self, fuel: u64, work: impl FnOnce(&mut Context) -> R) -> R {
        let mut meter: Meter = Meter::default();
        meter.set_fuel(Some(fuel));
        self.with_meter(meter, work)
    }

    pub(super) fn with_meter<R>(&mut self, meter: Meter, work: impl FnOnce(&mut Context) -> R) -> R {
        /// Gives the instance its own limits back, even after a panic.
        struct Swapped<'a>(&'a mut Context, Meter);
        impl Drop for Swapped<'_> {
            fn drop(&mut self) {
                std::mem::swap(&mut self.0.meter, &mut self.1);
            }
        }
        let own = std::mem::replace(&mut self.context.meter, meter);
        Swapped(&mut self.context, own).0.without_pausing(work)
    }

    /// Pays for bytes that a conversion copies, if the guest asked for it.
    #[inline(always)]
    pub(super) fn pay_for_bytes(&mut self, bytes: usize) -> Result<(), Trap> {
        if Context::bytes_are_free(bytes) || !self.is_in_host_call() {
            return Ok(());
        }
        self.context.without_pausing(|context| context.charge_bytes(bytes))
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Store").field("module", self.module()).field("fuel", &self.fuel()).finish_non_exhaustive()
    }
}
