//! The stacks that guest code runs on. A running call borrows a set from its thread, so the depth
//! limit does not depend on the host's own stack.
//!
//! They are large address ranges that the system fills on demand. What a run touches is counted
//! against its memory cap in steps, by moving the [`StackLimits`].

use std::cell::Cell;
use std::ops::Range;
use std::ptr;
use std::sync::atomic::{AtomicU64, Ordering};

use corosensei::stack::{DefaultStack, Stack};

use super::address_space::{self, ZeroedPages};
use super::fallible::try_box;
use super::{Context, Trap, Value};
use crate::bytecode::{TrapKind, limits};

/// The size of each range, unless the depth limit calls for more.
const USUAL_SIZE: usize = 256 << 20;
const BYTES_PER_CALL: usize = 1024;
/// Under a limit on address space, each range takes at most one part in this many of it.
const LIMIT_SHARE: usize = 8;
const LEAST_SIZE: usize = 8 << 20;
/// Native stack below the lowest limit: for host functions, the compiler and one guest frame. A small stack has a quarter.
const RED_ZONE: usize = 32 << 20;
/// How far a limit moves at a time. The first step of each is not counted.
const STEP: usize = 64 << 10;
/// Stacks that have been touched further than this are returned to the system, not kept.
const MOST_KEPT: usize = 1 << 20;
/// How many sets a thread keeps. It needs more than one when a host function calls another instance.
const MOST_SPARES: usize = 4;
/// Room for a call's arguments and its closure.
pub(crate) const TRANSFER_SLOTS: usize = limits::ARITY + 2;
/// Room, after those, for the values that native code writes out when it exits.
pub(crate) const EXIT_SLOTS: usize = 2048;

/// What the threaded interpreter remembers of a call in progress.
#[repr(C)]
pub(crate) struct CallRecord {
    pub(crate) instruction: *const (),
    pub(crate) registers: *mut Value,
}

pub(super) struct Stacks {
    pub(super) native: DefaultStack,
    data: DataStack,
    /// Among a thread's spare stacks, the next.
    next: Option<Box<Stacks>>,
}

/// Transfer slots, call records and registers. The memory is zeroed, so every register starts as nil.
struct DataStack {
    pages: ZeroedPages,
    /// The deepest call that has a record.
    most_calls: usize,
    /// No other stacks have had it, and it is not 0.
    serial: u64,
}

static SERIALS: AtomicU64 = AtomicU64::new(1);

thread_local! {
    static SPARE: Cell<Option<Box<Stacks>>> = const { Cell::new(None) };
    /// For [`Context::on_fresh_stack`].
    static SPARE_NATIVE: Cell<Option<DefaultStack>> = const { Cell::new(None) };
}

fn size_for(max_depth: usize) -> usize {
    let most = address_space::limit().map_or(usize::MAX, |limit| (limit / LIMIT_SHARE / STEP * STEP).max(LEAST_SIZE));
    USUAL_SIZE.max(max_depth * BYTES_PER_CALL).min(most)
}

/// The addresses that a native stack covers. It is used from the end down.
fn extent(stack: &DefaultStack) -> Range<usize> {
    stack.limit().get()..stack.base().get()
}

/// About where the stack pointer is.
#[inline(always)]
fn stack_position() -> usize {
    let marker: u8 = 0;
    ptr::from_ref(std::hint::black_box(&marker)).addr()
}

impl Stacks {
    #[inline(always)]
    pub(super) fn acquire(max_depth: usize) -> Result<Box<Stacks>, Trap> {
        let pop = |spares: &Cell<Option<Box<Stacks>>>| {
            let mut first = spares.take()?;
            spares.set(first.next.take());
            Some(first)
        };
        match SPARE.try_with(pop) {
            Ok(Some(spare)) if spare.data.most_calls >= max_depth => Ok(spare),
            _ => Stacks::allocate(max_depth),
        }
    }

    #[cold]
    fn allocate(max_depth: usize) -> Result<Box<Stacks>, Trap> {
        let size = size_for(max_depth);
        let refused = || Trap::allocation_refused(size);
        let native: DefaultStack = DefaultStack::new(size).map_err(|_| refused())?;
        let most_calls = max_depth.max(USUAL_SIZE / BYTES_PER_CALL);
        let pages = ZeroedPages::new(size + most_calls * size_of::<CallRecord>()).ok_or_else(refused)?;
        let data = DataStack { pages, most_calls, serial: SERIALS.fetch_add(1, Ordering::Relaxed) };
        let boxed = try_box(Stacks { native, data, next: None }).ok_or_else(refused)?;
        // SAFETY: an array of one item has that item's layout.
        Ok(unsafe { Box::from_raw(Box::into_raw(boxed).cast()) })
    }

    /// Keeps the stacks for this thread's next run. Every register must be free of references.
    #[inline(always)]
    pub(super) fn release(mut self: Box<Stacks>, touched: usize) {
        let push = |spares: &Cell<Option<Box<Stacks>>>| {
            self.next = spares.take();
            let kept = std::iter::successors(self.next.as_deref(), |spare| spare.next.as_deref()).count();
            spares.set(if kept < MOST_SPARES { Some(self) } else { self.next.take() });
        };
        if touched <= MOST_KEPT {
            _ = SPARE.try_with(push);
        }
    }

    /// Sets the limits for a new run. A run that moves none leaves them as the next one needs them.
    #[inline(always)]
    pub(super) fn prepare(&self, limits: &mut StackLimits, max_depth: usize) {
        if limits.serial != self.data.serial || limits.charged > 0 {
            *limits = self.limits(max_depth);
        }
    }

    fn limits(&self, max_depth: usize) -> StackLimits {
        let transfer: *mut Value = self.data.pages.start().cast();
        let calls: *mut CallRecord = transfer.wrapping_add(TRANSFER_SLOTS + EXIT_SLOTS).cast();
        let registers: *mut Value = calls.wrapping_add(self.data.most_calls + 2).cast();
        StackLimits {
            native: self.native.base().get() - STEP,
            native_extent: extent(&self.native),
            transfer,
            calls,
            calls_end: calls.wrapping_add(max_depth.min(STEP / size_of::<CallRecord>())),
            free_registers: registers,
            registers_end: registers.wrapping_byte_add(STEP),
            // A return may look a few registers past its frame.
            registers_ceiling: transfer.wrapping_byte_add(self.data.pages.len() - STEP),
            charged: 0,
            serial: self.data.serial,
        }
    }
}

/// Where the stacks of the run in progress are, and how far they have been paid for.
pub(crate) struct StackLimits {
    /// The native stack pointer should not go below this.
    pub(crate) native: usize,
    native_extent: Range<usize>,
    /// Carries arguments and results between engines. The slots own nothing between transfers.
    pub(crate) transfer: *mut Value,
    /// A call made at depth `n` has record `n`.
    pub(crate) calls: *mut CallRecord,
    /// The first record that is not paid for, or that is past the depth limit.
    pub(crate) calls_end: *mut CallRecord,
    /// The first register that no frame uses. The interpreter sets it before other code runs.
    pub(crate) free_registers: *mut Value,
    pub(crate) registers_end: *mut Value,
    registers_ceiling: *mut Value,
    pub(super) charged: usize,
    /// Which stacks they are in.
    serial: u64,
}

impl Default for StackLimits {
    fn default() -> StackLimits {
        StackLimits {
            native: 0,
            native_extent: 0..0,
            transfer: ptr::null_mut(),
            calls: ptr::null_mut(),
            calls_end: ptr::null_mut(),
            free_registers: ptr::null_mut(),
            registers_end: ptr::null_mut(),
            registers_ceiling: ptr::null_mut(),
            serial: 0,
            charged: 0,
        }
    }
}

impl Context {
    fn charge_stack(&mut self, bytes: usize, fits: bool) -> Result<(), Trap> {
        if !fits {
            return Err(Trap::new(TrapKind::OutOfMemory, "out of memory: the calls in progress fill the stack"));
        }
        self.heap.charge(bytes)?;
        self.limits.charged += bytes;
        Ok(())
    }

    /// False in a host function that has moved to a stack of its own, or beneath a call to another instance.
    #[inline(always)]
    pub(super) fn is_on_own_stack(&self) -> bool {
        self.limits.native_extent.contains(&stack_position())
    }

    /// Does work on a further native stack. Nothing is known of how much room a foreign stack has, nor of
    /// how much of the instance's own the host's frames took before they left it.
    #[cold]
    pub(super) fn on_fresh_stack(&mut self, work: impl FnOnce(&mut Context) -> Result<(), Trap>) -> Result<(), Trap> {
        let size = size_for(self.max_depth());
        let spare = SPARE_NATIVE.try_with(Cell::take).ok().flatten().filter(|spare| extent(spare).len() >= size);
        let mut stack =
            spare.map_or_else(|| DefaultStack::new(size), Ok).map_err(|_| Trap::allocation_refused(size))?;
        let first_limit = extent(&stack).end - STEP;
        let outer_limit = std::mem::replace(&mut self.limits.native, first_limit);
        let outer_extent = std::mem::replace(&mut self.limits.native_extent, extent(&stack));
        let outcome = corosensei::on_stack(&mut stack, || work(self));
        let touched = first_limit - self.limits.native;
        (self.limits.native, self.limits.native_extent) = (outer_limit, outer_extent);
        self.heap.refund(touched);
        self.limits.charged -= touched;
        if touched <= MOST_KEPT {
            drop(SPARE_NATIVE.try_with(|spare| spare.replace(Some(stack))));
        }
        outcome
    }

    /// Pays for the native stack that is in use here, and for a step more.
    #[inline(always)]
    pub(crate) fn reserve_native_stack(&mut self) -> Result<(), Trap> {
        let here = stack_position();
        // The margin covers a native frame that saw the limit and has been left since.
        if here - STEP / 2 < self.limits.native { self.lower_native_limit(here - STEP) } else { Ok(()) }
    }

    #[cold]
    fn lower_native_limit(&mut self, limit: usize) -> Result<(), Trap> {
        let red_zone = RED_ZONE.min(self.limits.native_extent.len() / 4);
        self.charge_stack(self.limits.native - limit, limit >= self.limits.native_extent.start + red_zone)?;
        self.limits.native = limit;
        Ok(())
    }

    /// Pays for the registers up to `end`.
    #[inline(always)]
    pub(crate) fn reserve_registers(&mut self, end: *mut Value) -> Result<(), Trap> {
        if end > self.limits.registers_end { self.raise_registers_end(end.wrapping_byte_add(STEP)) } else { Ok(()) }
    }

    /// Pays for a frame of `size` registers above those in use.
    #[cfg(feature = "jit")]
    pub(crate) fn reserve_frame(&mut self, size: u32) -> Result<(), Trap> {
        self.reserve_registers(self.limits.free_registers.wrapping_add(size as usize))
    }

    #[cold]
    fn raise_registers_end(&mut self, end: *mut Value) -> Result<(), Trap> {
        self.charge_stack(end.addr() - self.limits.registers_end.addr(), end <= self.limits.registers_ceiling)?;
        self.limits.registers_end = end;
        Ok(())
    }

    /// Pays for the record of a call that is made at `depth`, or traps at the depth limit.
    #[inline(always)]
    pub(crate) fn reserve_call(&mut self, depth: usize) -> Result<(), Trap> {
        let is_reserved = depth < self.max_depth() && self.limits.calls.wrapping_add(depth) < self.limits.calls_end;
        if is_reserved { Ok(()) } else { self.raise_calls_end(depth) }
    }

    #[cold]
    fn raise_calls_end(&mut self, depth: usize) -> Result<(), Trap> {
        if depth >= self.max_depth() {
            return Err(Trap::stack_overflow(self.max_depth()));
        }
        let records: usize = self.max_depth().min(depth + STEP / size_of::<CallRecord>());
        let end: *mut CallRecord = self.limits.calls.wrapping_add(records);
        self.charge_stack(end.addr() - self.limits.calls_end.addr(), true)?;
        self.limits.calls_end = end;
        Ok(())
    }
}
