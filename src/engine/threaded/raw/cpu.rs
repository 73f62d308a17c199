//! What a handler can do: read its operands, write a result, and go on.

use std::marker::PhantomData;
use std::ptr::NonNull;
use std::sync::atomic::AtomicU64;

use super::assembler::{Ip, MOST_SKIPPED, Word};
use super::operand::{FieldCache, JumpTable, Label, Readable, Writable};
use super::{Activation, CHECKED};
use crate::engine::register::Instruction;
use crate::runtime::heap::{Header, destroy};
use crate::runtime::{Context, Heap, Record, StopReason, Trap, Value};

/// A handler as a word holds it. Its arguments stay in the processor's registers from one to the next.
pub(super) type RawHandler = unsafe fn(Ip, *mut Value, *mut Context, u32) -> Position;

/// A word and its frame. Handlers return the one at which they stopped.
#[derive(Clone, Copy)]
pub(crate) struct Position {
    pub(super) ip: Ip,
    pub(super) registers: *mut Value,
}

/// A whole position, with the context that its run has lent to the handlers.
#[derive(Clone, Copy)]
pub(crate) struct Machine {
    pub(super) ip: Ip,
    pub(super) registers: *mut Value,
    pub(super) context: *mut Context,
    /// The ticks that are left before the handlers must return.
    pub(super) budget: u32,
}

impl Machine {
    #[inline(always)]
    pub(super) fn word(&self) -> &Word {
        // SAFETY: the position is whole, and the interpreter outlives its runs.
        unsafe { self.ip.0.as_ref() }
    }

    #[inline(always)]
    pub(super) fn register_at(self, offset: u32) -> *mut Value {
        let register = self.registers.wrapping_byte_add(offset as usize);
        // SAFETY: the run has lent the context, and this only reads it.
        assert!(!CHECKED || register <= unsafe { (*self.context).limits.registers_end });
        register
    }

    #[inline(always)]
    pub(super) fn dispatch(self) -> Position {
        // SAFETY: the position is whole, and the word's handler was made for its operands.
        unsafe { (self.word().handler)(self.ip, self.registers, self.context, self.budget) }
    }

    #[inline(always)]
    pub(super) fn ahead(self, words: usize) -> Machine {
        // SAFETY: callers pass at most `MOST_SKIPPED + 1`, and an encoding ends with that many words that go nowhere.
        Machine { ip: Ip(unsafe { self.ip.0.add(words) }), ..self }
    }

    /// # Safety
    /// The word's first operand is a label or a table.
    #[inline(always)]
    unsafe fn at_target(self) -> Machine {
        // SAFETY: the assembler made that operand the distance to a word of the same encoding.
        Machine { ip: Ip(unsafe { self.ip.0.byte_offset(self.word().a.cast_signed() as isize) }), ..self }
    }

    /// Spends a tick, and goes on if there is another.
    #[inline(always)]
    pub(super) fn tick(self) -> Position {
        let machine = Machine { budget: self.budget - 1, ..self };
        if machine.budget == 0 {
            std::hint::cold_path();
            return machine.stop(StopReason::Budget);
        }
        machine.dispatch()
    }

    #[inline(always)]
    pub(super) fn stop(self, reason: StopReason) -> Position {
        // SAFETY: the run has lent the context to the handlers, which run one at a time.
        let state = unsafe { &mut (*self.context).engine };
        (state.stop_reason, state.budget_left) = (reason, self.budget);
        Position { ip: self.ip, registers: self.registers }
    }

    /// Drops a value and goes on. Freeing is a function of its own, so that the handler needs no native frame.
    #[inline(always)]
    pub(super) fn release(self, value: Value) -> Position {
        #[inline(never)]
        fn free(ip: Ip, registers: *mut Value, context: *mut Context, budget: u32, dead: NonNull<Header>) -> Position {
            // SAFETY: the last count of the object was just given up.
            unsafe { destroy(dead) };
            Machine { ip, registers, context, budget }.ahead(1).dispatch()
        }
        match value.release_without_freeing() {
            Some(dead) => free(self.ip, self.registers, self.context, self.budget, dead),
            None => self.ahead(1).dispatch(),
        }
    }
}

/// A handler's view of the machine, at a word whose operands have the types `A`, `B` and `C`.
///
/// What it reads borrows it, and going on consumes it, so no reference outlasts a write to its register.
pub(crate) struct Cpu<'run, A, B, C> {
    pub(super) machine: Machine,
    operands: PhantomData<(&'run mut Context, A, B, C)>,
}

/// Runs a handler that has no state, so that its type alone is enough to call it.
///
/// # Safety
/// The arguments are a machine at a word whose operands have these types, and a value of type `H` has existed.
#[inline(always)]
unsafe fn run_handler<A, B, C, H>(ip: Ip, registers: *mut Value, context: *mut Context, budget: u32) -> Position
where
    H: Fn(Cpu<'_, A, B, C>) -> Position + Copy,
{
    const { assert!(size_of::<H>() == 0, "a handler can capture nothing") };
    // SAFETY: it has no bytes and is `Copy`, so this is a copy of the value that existed.
    let handler: H = unsafe { std::mem::zeroed() };
    handler(Cpu { machine: Machine { ip, registers, context, budget }, operands: PhantomData })
}

pub(super) fn raw_handler<A, B, C, H: Fn(Cpu<'_, A, B, C>) -> Position + Copy>(_: H) -> RawHandler {
    run_handler::<A, B, C, H>
}

/// # Safety
/// The arguments are a machine.
pub(super) unsafe fn finish(ip: Ip, registers: *mut Value, context: *mut Context, budget: u32) -> Position {
    Machine { ip, registers, context, budget }.stop(StopReason::Finished)
}

pub(super) fn unreachable(_: Ip, _: *mut Value, _: *mut Context, _: u32) -> Position {
    unreachable!("verified code never runs off its end")
}

/// Replaces a value a field at a time, which is faster than `mem::replace` just after a store.
#[inline(always)]
pub(crate) fn replace(place: &mut Value, value: Value) -> Value {
    // SAFETY: the borrow shows that the place holds a value and that nothing else is using it.
    unsafe { Value::swap_into(place, value) }
}

/// Replaces a record's slot and gives the old value, or gives the new one back if there is no such slot.
#[inline(always)]
pub(crate) fn replace_slot(record: &Record, index: usize, value: Value) -> Value {
    if index >= record.len() {
        return value;
    }
    // SAFETY: the first `len` slots are values, and a record lends out none of them.
    unsafe { Value::swap_into(record.slot_pointer(index), value) }
}

impl<'run, A, B, C> Cpu<'run, A, B, C> {
    #[inline(always)]
    pub(crate) fn a(&self) -> A::Read<'_>
    where
        A: Readable,
    {
        // SAFETY: the word is well typed, and writing needs the `Cpu`, which the result borrows.
        unsafe { A::read(self.machine.word().a.into(), self.machine) }
    }

    #[inline(always)]
    pub(crate) fn b(&self) -> B::Read<'_>
    where
        B: Readable,
    {
        // SAFETY: as in `a`.
        unsafe { B::read(self.machine.word().b.into(), self.machine) }
    }

    #[inline(always)]
    pub(crate) fn c(&self) -> C::Read<'_>
    where
        C: Readable,
    {
        // SAFETY: as in `a`. Only a cache is ever overwritten, and a cache is not `Readable`.
        unsafe { C::read(*self.machine.word().c.as_ptr(), self.machine) }
    }

    #[inline(always)]
    pub(crate) fn a_mut(&mut self) -> &mut A::Place
    where
        A: Writable,
    {
        // SAFETY: the word is well typed, and any other access needs the `Cpu`, which the result borrows.
        unsafe { &mut *A::place(self.machine.word().a.into(), self.machine) }
    }

    #[inline(always)]
    pub(crate) fn b_mut(&mut self) -> &mut B::Place
    where
        B: Writable,
    {
        // SAFETY: as in `a_mut`.
        unsafe { &mut *B::place(self.machine.word().b.into(), self.machine) }
    }

    /// The last operand to change, and the heap, which has no way to reach a register.
    #[inline(always)]
    pub(crate) fn c_mut(&mut self) -> (&mut C::Place, &Heap)
    where
        C: Writable,
    {
        // SAFETY: as in `a_mut` and `c`. The run has lent the context.
        unsafe { (&mut *C::place(*self.machine.word().c.as_ptr(), self.machine), &(*self.machine.context).heap) }
    }

    /// The context, for work that runs no guest code. It has no way to reach a register.
    #[inline(always)]
    pub(crate) fn context(&mut self) -> &mut Context {
        // SAFETY: the run has lent the context, and whatever else reads it borrows the `Cpu`.
        unsafe { &mut *self.machine.context }
    }

    /// The register instruction that the word came from.
    #[inline(always)]
    pub(crate) fn origin(&self) -> &'run Instruction {
        // SAFETY: every word that the assembler makes has an origin, which its encoding keeps alive.
        unsafe { &*self.machine.word().origin }
    }

    /// The fuel that can be spent without asking the meter.
    #[inline(always)]
    pub(crate) fn fuel(&mut self) -> &mut i64 {
        // SAFETY: the run has lent the context to the handlers, which run one at a time.
        unsafe { &mut (*self.machine.context).meter.slice }
    }

    #[inline(always)]
    pub(crate) fn next(self) -> Position {
        self.machine.ahead(1).dispatch()
    }

    /// Goes on after the `WORDS` words that follow this one.
    #[inline(always)]
    pub(crate) fn skip<const WORDS: usize>(self) -> Position {
        const { assert!(WORDS <= MOST_SKIPPED) };
        self.machine.ahead(WORDS + 1).dispatch()
    }

    /// As [`next`](Self::next), but spends a tick.
    #[inline(always)]
    pub(crate) fn tick(self) -> Position {
        self.machine.ahead(1).tick()
    }

    /// Stops the run at this word, and has it make the `yield`.
    #[inline(always)]
    pub(crate) fn stop_at_yield(self) -> Position {
        self.machine.stop(StopReason::Yielding)
    }

    /// Stops the run at this word, and has it report a trigger.
    #[inline(always)]
    pub(crate) fn stop_at_trigger(self) -> Position {
        self.machine.stop(StopReason::Triggered)
    }

    /// Drops a value and goes on.
    #[inline(always)]
    pub(crate) fn release(self, value: Value) -> Position {
        self.machine.release(value)
    }

    /// Writes the first operand, and goes on.
    #[inline(always)]
    pub(crate) fn put(mut self, value: Value) -> Position
    where
        A: Writable<Place = Value>,
    {
        let old = replace(self.a_mut(), value);
        self.release(old)
    }

    /// As [`put`](Self::put), for a result that most likely replaces a scalar.
    #[inline(always)]
    pub(crate) fn put_scalar(mut self, value: Value) -> Position
    where
        A: Writable<Place = Value>,
    {
        if self.a_mut().tag().is_heap() {
            std::hint::cold_path();
            return self.put(value);
        }
        std::mem::forget(replace(self.a_mut(), value));
        self.next()
    }

    /// Hands this word to another handler, keeping that one's cost out of the caller.
    #[inline(always)]
    pub(crate) fn defer<H: Fn(Cpu<'_, A, B, C>) -> Position + Copy>(self, _: H) -> Position {
        /// # Safety
        /// As for `run_handler`.
        #[cold]
        #[inline(never)]
        unsafe fn apart<A, B, C, H>(ip: Ip, registers: *mut Value, context: *mut Context, budget: u32) -> Position
        where
            H: Fn(Cpu<'_, A, B, C>) -> Position + Copy,
        {
            // SAFETY: as the caller promises.
            unsafe { run_handler::<A, B, C, H>(ip, registers, context, budget) }
        }
        let Machine { ip, registers, context, budget } = self.machine;
        // SAFETY: the machine is this one, and the handler was passed in.
        unsafe { apart::<A, B, C, H>(ip, registers, context, budget) }
    }

    /// Forgets the types of the operands but the first, for a handler that serves many kinds of word.
    #[inline(always)]
    pub(crate) fn with_only_a(self) -> Cpu<'run, A, (), ()> {
        Cpu { machine: self.machine, operands: PhantomData }
    }

    /// Forgets the types of all the operands.
    #[inline(always)]
    pub(crate) fn untyped(self) -> Cpu<'run, (), (), ()> {
        Cpu { machine: self.machine, operands: PhantomData }
    }

    /// Does work that needs a native frame, in a function of its own. `then` says how to go on if it does not trap.
    #[inline(always)]
    pub(crate) fn outline<R>(
        self,
        work: impl FnOnce(&mut Cpu<'_, A, B, C>) -> Result<R, Trap>,
        then: impl FnOnce(Self, R) -> Position,
    ) -> Position {
        #[inline(never)]
        fn apart<A, B, C, R>(
            ip: Ip,
            registers: *mut Value,
            context: *mut Context,
            work: impl FnOnce(&mut Cpu<'_, A, B, C>) -> Result<R, Trap>,
        ) -> Option<R> {
            let mut cpu = Cpu { machine: Machine { ip, registers, context, budget: 0 }, operands: PhantomData };
            work(&mut cpu).map_err(|trap| cpu.activation().context().pending = Some(trap)).ok()
        }
        match apart(self.machine.ip, self.machine.registers, self.machine.context, work) {
            Some(result) => then(self, result),
            None => self.machine.stop(StopReason::Trapped),
        }
    }

    /// The whole frame and the context. It cannot be moved to another word.
    #[inline(always)]
    pub(crate) fn activation(&mut self) -> super::activation::Pinned<'_> {
        // SAFETY: the position is whole, and the result borrows the right to the context.
        super::activation::Pinned::new(unsafe { Activation::new(self.machine.position(), self.machine.context) })
    }

    /// Does work that may call or return, and goes on wherever it leaves the activation.
    #[inline(always)]
    pub(crate) fn transfer(self, work: impl FnOnce(&mut Activation<'_>) -> Result<(), Trap>) -> Position {
        #[inline(never)]
        fn apart(
            at: Position,
            context: *mut Context,
            work: impl FnOnce(&mut Activation<'_>) -> Result<(), Trap>,
        ) -> Position {
            // SAFETY: the position is whole, and the `Cpu` that had the context was consumed.
            let mut activation = unsafe { Activation::new(at, context) };
            if let Err(trap) = work(&mut activation) {
                activation.set_pending(trap);
            }
            activation.position()
        }
        let Position { ip, registers } = apart(self.machine.position(), self.machine.context, work);
        let machine = Machine { ip, registers, ..self.machine };
        // SAFETY: the run has lent the context, and this only reads it.
        if unsafe { (*machine.context).pending.is_some() } { machine.stop(StopReason::Trapped) } else { machine.tick() }
    }
}

impl Machine {
    #[inline(always)]
    pub(super) fn position(self) -> Position {
        Position { ip: self.ip, registers: self.registers }
    }
}

impl<B, C> Cpu<'_, Label, B, C> {
    #[inline(always)]
    pub(crate) fn jump(self) -> Position {
        // SAFETY: the first operand is a label.
        unsafe { self.machine.at_target() }.tick()
    }

    #[inline(always)]
    pub(crate) fn branch(self, taken: bool) -> Position {
        if taken { self.jump() } else { self.next() }
    }
}

impl<B, C> Cpu<'_, JumpTable, B, C> {
    /// Jumps to an entry of the table, or to its default if there is no such entry.
    #[inline(always)]
    pub(crate) fn jump_to_entry(self, index: u64) -> Position {
        // SAFETY: the first operand is a table, whose first word has the index of its last, and each has a label.
        unsafe {
            let table = self.machine.at_target();
            let entry = Ip(table.ip.0.add(index.min(table.word().b.into()) as usize));
            Machine { ip: entry, ..table }.at_target().tick()
        }
    }
}

impl<A, B> Cpu<'_, A, B, FieldCache> {
    #[inline(always)]
    pub(crate) fn cache(&self) -> &AtomicU64 {
        &self.machine.word().c
    }
}
