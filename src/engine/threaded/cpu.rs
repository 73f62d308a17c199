//! The interpreter's raw pointers, in three small types.
//!
//! Their safe methods lean on what the encoder guarantees from verified code: each word's operands
//! are those that its handler expects, registers lie inside a frame that has been paid for, jumps
//! land on words, and indices are within the instance's tables. Every register of the stack always
//! holds a value that it owns, and those above the running frames hold no reference.

use std::ptr::{self, NonNull};
use std::sync::atomic::{AtomicU64, Ordering};

use crate::bytecode::Tag;
use crate::engine::register::{Instruction, Reg, Span};
use crate::engine::unit::{FunctionCode, Unit};
use crate::runtime::heap::{Header, destroy};
use crate::runtime::stacks::CallRecord;
use crate::runtime::{Context, Record, Trap, Value};

pub(crate) type Handler = fn(Ip, Frame, *mut Context, u32) -> Stop;

/// What one kind of word does.
pub(crate) trait Step {
    fn run(cpu: Cpu) -> Stop;
}

pub(crate) const fn handler<S: Step>() -> Handler {
    |ip, frame, context, budget| S::run(Cpu { ip, frame, context, budget })
}

/// One threaded instruction. Registers are byte offsets in the frame, and jumps are byte distances.
#[repr(C, align(32))]
pub(crate) struct Word {
    pub(crate) handler: Handler,
    pub(crate) a: u32,
    pub(crate) b: u32,
    /// A third register, a constant, a pointer, or an inline cache that any thread may overwrite.
    pub(crate) wide: AtomicU64,
    pub(crate) origin: *const Instruction,
}

// SAFETY: a word points only at register code and profiles, which outlive it and are `Sync`.
unsafe impl Send for Word {}
// SAFETY: as above; its one changing field is atomic.
unsafe impl Sync for Word {}

impl Word {
    pub(crate) const fn new(handler: Handler, a: u32, b: u32, wide: u64) -> Word {
        Word { handler, a, b, wide: AtomicU64::new(wide), origin: ptr::null() }
    }

    /// A word whose wide operand points at something that lives as long as it does.
    pub(crate) fn pointing<T>(handler: Handler, a: u32, b: u32, target: &T) -> Word {
        Word::new(handler, a, b, ptr::from_ref(target).expose_provenance() as u64)
    }

    pub(crate) const fn offset(register: Reg) -> u32 {
        register * size_of::<Value>() as u32
    }
}

/// The address of a word.
#[derive(Clone, Copy, PartialEq)]
#[repr(transparent)]
pub(crate) struct Ip(pub(crate) NonNull<Word>);

impl Ip {
    pub(crate) fn at(words: &[Word], index: usize) -> Ip {
        assert!(index < words.len());
        // SAFETY: the index is in range.
        Ip(unsafe { NonNull::from(words).cast::<Word>().add(index) })
    }

    #[inline(always)]
    pub(crate) fn word<'a>(self) -> &'a Word {
        // SAFETY: code lives as long as its unit, which outlives every run of it.
        unsafe { self.0.as_ref() }
    }

    /// The register instruction that the word came from.
    #[inline(always)]
    pub(crate) fn origin<'a>(self) -> &'a Instruction {
        // SAFETY: the encoder gives every word an origin, in code that lives as long as the word.
        unsafe { &*self.word().origin }
    }

    #[inline(always)]
    pub(crate) fn next(self) -> Ip {
        // SAFETY: a word that control can pass through is never the last.
        Ip(unsafe { self.0.add(1) })
    }

    /// Where the word jumps to.
    #[inline(always)]
    pub(crate) fn target(self) -> Ip {
        // SAFETY: the encoder makes a jump's first operand the distance to a word.
        Ip(unsafe { self.0.byte_offset(self.word().a.cast_signed() as isize) })
    }
}

/// The address of a frame's first register.
#[derive(Clone, Copy, PartialEq)]
#[repr(transparent)]
pub(crate) struct Frame(pub(crate) *mut Value);

impl Frame {
    /// The frame that starts at a register of this one.
    #[inline(always)]
    pub(crate) fn from(self, register: Reg) -> Frame {
        Frame(self.0.wrapping_add(register as usize))
    }

    #[inline(always)]
    pub(crate) fn at_offset(self, offset: u32) -> Frame {
        Frame(self.0.wrapping_byte_add(offset as usize))
    }

    /// A register's value, to be used before that register is next written.
    #[inline(always)]
    pub(crate) fn get<'a>(self, register: Reg) -> &'a Value {
        // SAFETY: the register is in a frame, so it holds a value.
        unsafe { &*self.from(register).0 }
    }

    #[inline(always)]
    pub(crate) fn replace(self, register: Reg, value: Value) -> Value {
        let place: *mut Value = self.from(register).0;
        // SAFETY: the register is in a frame, and its count moves out with its value.
        unsafe { Value::swap_into(place, value) }
    }

    #[inline(always)]
    pub(crate) fn set(self, register: Reg, value: Value) {
        drop(self.replace(register, value));
    }

    #[inline(always)]
    pub(crate) fn take(self, register: Reg) -> Value {
        self.replace(register, Value::NIL)
    }

    /// Registers, for as long as nothing else touches them.
    #[inline(always)]
    pub(crate) fn span<'a>(self, span: Span) -> &'a mut [Value] {
        // SAFETY: the registers are in a frame, and the caller is the only code that runs in it.
        unsafe { std::slice::from_raw_parts_mut(self.from(span.first).0, span.count as usize) }
    }

    /// Releases the references in a run of registers.
    #[inline(always)]
    pub(crate) fn clear(self, registers: std::ops::Range<Reg>) {
        for register in registers {
            if self.get(register).tag().is_heap() {
                drop(self.take(register));
            }
        }
    }
}

/// Where the interpreter stands. Handlers return it when they go back to the driver.
#[derive(Clone, Copy)]
pub(crate) struct Stop {
    pub(crate) ip: Ip,
    pub(crate) frame: Frame,
}

/// Why the handlers went back to the driver.
#[derive(Clone, Copy)]
#[repr(u8)]
pub(crate) enum Reason {
    /// Only to flatten the native stack.
    Budget,
    /// The outermost call has returned.
    Finished,
    /// The word failed, and the trap is pending.
    Trapped,
    /// A function's entry is hot, or has native code.
    #[cfg(feature = "jit")]
    HotEntry,
    /// A loop's header is hot, or has native code.
    #[cfg(feature = "jit")]
    HotLoop,
}

/// A handler's view of the machine. It lives in the processor's registers.
#[derive(Clone, Copy)]
pub(crate) struct Cpu {
    pub(crate) ip: Ip,
    pub(crate) frame: Frame,
    context: *mut Context,
    budget: u32,
}

impl Cpu {
    /// Runs handlers until one stops.
    #[inline(always)]
    pub(super) fn start(context: &mut Context, at: Stop) -> (Reason, Stop) {
        /// How many jumps and calls the handlers make before they return to the driver.
        const BUDGET: u32 = if cfg!(debug_assertions) { 4 } else { 500 };
        let stop: Stop = Cpu { ip: at.ip, frame: at.frame, context, budget: BUDGET }.dispatch();
        // SAFETY: `stop` stored one of the reasons.
        (unsafe { std::mem::transmute::<u8, Reason>(context.interpreter.reason) }, stop)
    }

    #[inline(always)]
    pub(crate) fn context<'a>(self) -> &'a mut Context {
        // SAFETY: the driver lent its context to the handlers, which run one at a time.
        unsafe { &mut *self.context }
    }

    #[inline(always)]
    pub(crate) fn unit<'a>(self) -> &'a Unit {
        Unit::running(self.context())
    }

    #[inline(always)]
    pub(super) fn function<'a>(self, id: u32) -> &'a FunctionCode {
        // SAFETY: the id is one of the program's, and the driver pointed the context at its table.
        unsafe { &*self.context().interpreter.functions.cast::<FunctionCode>().add(id as usize) }
    }

    #[inline(always)]
    pub(crate) fn a(self) -> u32 {
        self.ip.word().a
    }

    #[inline(always)]
    pub(crate) fn b(self) -> u32 {
        self.ip.word().b
    }

    /// The wide operand of a word that never changes it.
    #[inline(always)]
    pub(super) fn wide(self) -> u64 {
        // SAFETY: only field caches are written after encoding, and they are read with `cache`.
        unsafe { *self.ip.word().wide.as_ptr() }
    }

    #[inline(always)]
    pub(super) fn cache(self) -> u64 {
        self.ip.word().wide.load(Ordering::Relaxed)
    }

    /// What the wide operand points at.
    #[inline(always)]
    pub(crate) fn pointee<'a, T>(self) -> &'a T {
        // SAFETY: the word was made by `Word::pointing` with a `T`.
        unsafe { &*ptr::with_exposed_provenance(self.wide() as usize) }
    }

    /// The register at a byte offset.
    #[inline(always)]
    pub(super) fn get<'a>(self, offset: u32) -> &'a Value {
        self.frame.at_offset(offset).get(0)
    }

    /// An entry of one of the instance's tables, at a byte offset.
    #[inline(always)]
    pub(super) fn table_entry(self, table: *const Value, offset: u32) -> Frame {
        Frame(table.cast_mut()).at_offset(offset)
    }

    /// A record's slot, whose index its shape or its type vouches for.
    #[inline(always)]
    pub(super) fn slot(self, record: &Record, index: u32) -> Frame {
        Frame(record.slot_pointer(index as usize))
    }

    #[inline(always)]
    fn dispatch(self) -> Stop {
        (self.ip.word().handler)(self.ip, self.frame, self.context, self.budget)
    }

    #[inline(always)]
    pub(crate) fn next(self) -> Stop {
        Cpu { ip: self.ip.next(), ..self }.dispatch()
    }

    /// The same machine at the following word, for a handler that does the work of two.
    #[inline(always)]
    pub(super) fn skip(self) -> Cpu {
        Cpu { ip: self.ip.next(), ..self }
    }

    /// Goes on somewhere else.
    #[inline(always)]
    pub(super) fn go(self, ip: Ip, frame: Frame) -> Stop {
        let cpu: Cpu = Cpu { ip, frame, budget: self.budget - 1, ..self };
        if cpu.budget == 0 {
            std::hint::cold_path();
            return cpu.stop(Reason::Budget);
        }
        cpu.dispatch()
    }

    #[inline(always)]
    pub(super) fn branch(self, taken: bool) -> Stop {
        if taken { self.go(self.ip.target(), self.frame) } else { self.next() }
    }

    /// Hands this word to another handler, keeping that one's cost out of the caller.
    #[inline(always)]
    pub(super) fn defer<S: Step>(self) -> Stop {
        #[cold]
        #[inline(never)]
        fn apart<S: Step>(ip: Ip, frame: Frame, context: *mut Context, budget: u32) -> Stop {
            S::run(Cpu { ip, frame, context, budget })
        }
        apart::<S>(self.ip, self.frame, self.context, self.budget)
    }

    /// Does work that needs a native frame of its own, and goes on where it says.
    #[inline(always)]
    pub(crate) fn outline(self, work: impl FnOnce(Cpu) -> Result<Stop, Trap>) -> Stop {
        #[inline(never)]
        fn apart(
            ip: Ip,
            frame: Frame,
            context: *mut Context,
            work: impl FnOnce(Cpu) -> Result<Stop, Trap>,
        ) -> Option<Stop> {
            let cpu: Cpu = Cpu { ip, frame, context, budget: 0 };
            work(cpu).map_err(|trap| cpu.context().pending = Some(trap)).ok()
        }
        match apart(self.ip, self.frame, self.context, work) {
            Some(Stop { ip, frame }) => self.go(ip, frame),
            None => self.stop(Reason::Trapped),
        }
    }

    /// The following word, as outlined work gives it.
    #[inline(always)]
    pub(crate) fn onward(self) -> Stop {
        Stop { ip: self.ip.next(), frame: self.frame }
    }

    #[inline(always)]
    pub(crate) fn stop(self, reason: Reason) -> Stop {
        self.context().interpreter.reason = reason as u8;
        Stop { ip: self.ip, frame: self.frame }
    }

    /// Writes the register at a byte offset, and goes on.
    #[inline(always)]
    pub(super) fn put(self, offset: u32, value: Value) -> Stop {
        self.release(self.frame.at_offset(offset).replace(0, value))
    }

    /// As `put`, for a result that most likely replaces another scalar.
    #[inline(always)]
    pub(super) fn put_scalar(self, offset: u32, value: Value) -> Stop {
        let register: Frame = self.frame.at_offset(offset);
        if register.get(0).tag().is_heap() {
            std::hint::cold_path();
            return self.put(offset, value);
        }
        std::mem::forget(register.replace(0, value));
        self.next()
    }

    /// Drops a value and goes on. Freeing is a handler of its own, so that this one needs no frame.
    #[inline(always)]
    pub(super) fn release(self, value: Value) -> Stop {
        #[inline(never)]
        fn reap(ip: Ip, frame: Frame, context: *mut Context, budget: u32, dead: NonNull<Header>) -> Stop {
            // SAFETY: the last count of the object was just given up.
            unsafe { destroy(dead) };
            Cpu { ip, frame, context, budget }.next()
        }
        match value.release_without_freeing() {
            Some(dead) => reap(self.ip, self.frame, self.context, self.budget, dead),
            None => self.next(),
        }
    }

    /// Overwrites the payload of a register that is known to hold an int.
    #[inline(always)]
    pub(super) fn overwrite_int(self, offset: u32, int: i64) {
        debug_assert!(self.get(offset).tag() == Tag::Int);
        std::mem::forget(self.frame.at_offset(offset).replace(0, Value::int(int)));
    }

    /// Records a call that is made from this word. The record must have been paid for.
    #[inline(always)]
    pub(crate) fn push_call(context: &mut Context, from: Stop) {
        let top: &mut *mut CallRecord = &mut context.interpreter.next_call;
        // SAFETY: the record is below `calls_end`.
        unsafe { top.write(CallRecord { instruction: from.ip.0.as_ptr().cast(), registers: from.frame.0 }) };
        *top = top.wrapping_add(1);
    }

    /// The word that made the innermost call, and its frame.
    #[inline(always)]
    pub(crate) fn caller(context: &Context) -> Stop {
        // SAFETY: every running frame has a record, which `push_call` wrote.
        unsafe {
            let record: CallRecord = context.interpreter.next_call.sub(1).read();
            Stop {
                ip: Ip(NonNull::new_unchecked(record.instruction.cast_mut().cast())),
                frame: Frame(record.registers),
            }
        }
    }

    #[inline(always)]
    pub(crate) fn pop_call(context: &mut Context) -> Stop {
        let caller: Stop = Cpu::caller(context);
        context.interpreter.next_call = context.interpreter.next_call.wrapping_sub(1);
        caller
    }

    /// Writes the result of the call that was made from `caller`, and goes on after it.
    #[inline(always)]
    pub(super) fn return_to(self, caller: Stop, result: Value) -> Stop {
        let cpu: Cpu = Cpu { ip: caller.ip, frame: caller.frame, budget: self.budget - 1, ..self };
        if cpu.budget == 0 {
            std::hint::cold_path();
            return cpu.put_then_stop(result);
        }
        cpu.put(cpu.b(), result)
    }

    #[inline(always)]
    fn put_then_stop(self, result: Value) -> Stop {
        #[inline(never)]
        fn apart(ip: Ip, frame: Frame, context: *mut Context, result: Value) -> Stop {
            frame.at_offset(ip.word().b).set(0, result);
            Cpu { ip: ip.next(), frame, context, budget: 0 }.stop(Reason::Budget)
        }
        apart(self.ip, self.frame, self.context, result)
    }
}
