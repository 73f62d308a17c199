//! The innermost interpreted call, as slow paths and the other tiers see it.

use std::marker::PhantomData;
use std::ops::Deref;

use super::assembler::{Encoding, Ip, OUTERMOST, Word};
use super::calls::{caller, function_at, pop_call, push_call};
use super::cpu::{Position, replace};
use super::{CHECKED, Function};
use crate::bytecode::FunctionId;
use crate::engine::frame::Reg;
use crate::engine::register::{Action, Instruction, Resume};
use crate::engine::threaded::{Instrumentation, Interpreter};
use crate::runtime::stacks::CallRecord;
use crate::runtime::{Context, Coroutine, SavedFrame, Trap, Value};

/// A whole position, and the right to the context. Once its run has [ended](Self::has_ended) it has no frame,
/// and the methods that need one panic.
pub(crate) struct Activation<'run> {
    ip: Ip,
    registers: *mut Value,
    context: *mut Context,
    run: PhantomData<&'run mut Context>,
}

/// An activation that cannot be moved to another word, for a handler that will go on from its own.
pub(crate) struct Pinned<'run>(Activation<'run>);

impl<'run> Pinned<'run> {
    #[inline(always)]
    pub(super) fn new(activation: Activation<'run>) -> Pinned<'run> {
        Pinned(activation)
    }

    /// As [`Activation::lend`].
    #[inline(always)]
    pub(crate) fn lend(&mut self) -> (&mut Context, &mut [Value]) {
        self.0.lend()
    }

    #[inline(always)]
    pub(crate) fn context(&mut self) -> &mut Context {
        self.0.lend().0
    }
}

impl<'run> Deref for Pinned<'run> {
    type Target = Activation<'run>;

    #[inline(always)]
    fn deref(&self) -> &Activation<'run> {
        &self.0
    }
}

/// Drops the objects among some registers. Scalars can stay, since nothing reads a register before writing it.
#[inline(always)]
pub(crate) fn clear(registers: &mut [Value]) {
    for register in registers.iter_mut().filter(|register| register.tag().is_heap()) {
        drop(replace(register, Value::NIL));
    }
}

impl<'run> Activation<'run> {
    /// # Safety
    /// The position is whole, and nothing else uses the context or the frames during `'run`.
    #[inline(always)]
    pub(super) unsafe fn new(Position { ip, registers }: Position, context: *mut Context) -> Activation<'run> {
        Activation { ip, registers, context, run: PhantomData }
    }

    #[inline(always)]
    pub(super) fn position(&self) -> Position {
        Position { ip: self.ip, registers: self.registers }
    }

    /// The context, for code that runs no guest code and so needs nothing brought up to date.
    #[inline(always)]
    pub(crate) fn context(&mut self) -> &mut Context {
        // SAFETY: the activation has the context to itself.
        unsafe { &mut *self.context }
    }

    #[inline(always)]
    fn shared_context(&self) -> &Context {
        // SAFETY: as in `context`.
        unsafe { &*self.context }
    }

    #[inline(always)]
    pub(super) fn set_pending(&mut self, trap: Trap) {
        self.context().pending = Some(trap);
    }

    #[inline(always)]
    pub(super) fn word(&self) -> &'run Word {
        // SAFETY: the position is whole, and the interpreter outlives its runs.
        unsafe { self.ip.0.as_ref() }
    }

    /// The interpreter of the running function's module.
    #[inline(always)]
    pub(crate) fn interpreter(&self) -> &'run Interpreter {
        self.interpreter_of(self.instruction().site.function)
    }

    #[inline(always)]
    pub(crate) fn interpreter_of(&self, function: FunctionId) -> &'run Interpreter {
        let context = self.shared_context();
        let [interpreter, _] = context.modules.of(function.0).runners[usize::from(context.metered)];
        // SAFETY: it was bound as an interpreter, which its module owns, and no module is unloaded during a run.
        unsafe { interpreter.cast::<Interpreter>().as_ref() }.expect("a module is bound before its code runs")
    }

    /// Whether the call that began the run has returned, or has been unwound.
    #[inline(always)]
    pub(crate) fn has_ended(&self) -> bool {
        self.word().origin.is_null()
    }

    /// The register instruction that is running, or is about to.
    #[inline(always)]
    pub(crate) fn instruction(&self) -> &'run Instruction {
        // SAFETY: an encoding keeps the origin of each of its words alive.
        unsafe { self.word().origin.as_ref() }.expect("the run has not ended")
    }

    #[inline(always)]
    pub(in crate::engine::threaded) fn function(&self) -> &'run Function {
        // SAFETY: its code is running.
        unsafe { function_at(self.context, self.instruction().site.function.0) }
    }

    /// How many calls are in progress, native ones and this one included.
    #[inline(always)]
    pub(crate) fn depth(&self) -> usize {
        let context = self.shared_context();
        (context.engine.next_call.addr() - context.limits.calls.addr()) / size_of::<CallRecord>()
    }

    /// Whether this is the call that began the run, or has replaced it by tail calls.
    #[inline(always)]
    pub(crate) fn is_outermost(&self) -> bool {
        // SAFETY: the run has not ended, so there is a frame.
        !self.has_ended() && unsafe { caller(self.shared_context()) }.ip == Ip::at(&OUTERMOST, 0)
    }

    #[inline(always)]
    pub(crate) fn registers(&mut self) -> &mut [Value] {
        let size = self.function().frame.size as usize;
        assert!(!CHECKED || self.registers.wrapping_add(size) <= self.shared_context().limits.registers_end);
        // SAFETY: the frame has been reserved, and its registers hold values.
        unsafe { std::slice::from_raw_parts_mut(self.registers, size) }
    }

    /// The context and the frame. Guest code that is called through the context gets frames above this one.
    #[inline(always)]
    pub(crate) fn lend(&mut self) -> (&mut Context, &mut [Value]) {
        let (depth, context) = (self.depth(), self.context);
        let registers = self.registers();
        // SAFETY: the activation has the context to itself, and a nested run starts at `free_registers`.
        let context = unsafe { &mut *context };
        (context.depth, context.limits.free_registers) = (depth, registers.as_mut_ptr_range().end);
        (context, registers)
    }

    /// Moves to the following word.
    #[inline(always)]
    pub(crate) fn advance(&mut self) {
        // SAFETY: an encoding ends with words that have no origin, so one that has an origin is not the last.
        assert!(!self.has_ended() && !unsafe { self.next_word().as_ref() }.origin.is_null());
        self.ip = Ip(self.next_word());
    }

    #[inline(always)]
    fn next_word(&self) -> std::ptr::NonNull<Word> {
        // SAFETY: at worst this is the address just past the encoding.
        unsafe { self.ip.0.add(1) }
    }

    fn encoding(&self) -> (Instrumentation, &'run Encoding) {
        self.function().encodings().find(|(_, encoding)| encoding.contains(self.ip)).expect("a word is in an encoding")
    }

    /// The instrumentation of the words that it is running.
    pub(crate) fn instrumentation(&self) -> Instrumentation {
        self.encoding().0
    }

    /// Moves to a place in the same function, with the instrumentation asked for if there is memory to encode it.
    pub(crate) fn go_to(&mut self, place: Resume, instrumentation: Instrumentation) {
        let wanted = self.interpreter().encoding(self.function().id, instrumentation);
        self.ip = wanted.unwrap_or_else(|_| self.encoding().1).find(place);
    }

    /// Goes on from the same point in another encoding. It does nothing in the middle of an instruction.
    pub(crate) fn set_instrumentation(&mut self, wanted: Instrumentation) {
        let ((present, encoding), index) = (self.encoding(), self.instruction().index);
        if present != wanted && self.ip.0 <= encoding.find(Resume::Within(index)).0 {
            // This passes over a loop's trigger, so native code that exits at once cannot be entered again at once.
            self.go_to(Resume::Before(index), wanted);
        }
    }

    /// Starts the call at which it stands, whose arguments are in place.
    #[inline(always)]
    pub(crate) fn push_frame(&mut self, callee: FunctionId, profiled: bool) -> Result<(), Trap> {
        let (instruction, interpreter) = (self.instruction(), self.interpreter_of(callee));
        let callee = interpreter.function(callee);
        let place = instruction.call_place().expect("only a call pushes a frame");
        assert!(callee.frame.results == 0 || self.word().a as usize == place.dst as usize * size_of::<Value>());
        assert!(place.results.is_none_or(|results| results == callee.frame.results));
        let (registers, depth) = (self.registers.wrapping_add(place.frame as usize), self.depth());
        self.context().reserve_call(depth)?;
        let ip = prepare(interpreter, self.context(), callee, registers, profiled)?;
        let from = self.position();
        // SAFETY: the record was just reserved, and the word says where the results go.
        unsafe { push_call(self.context(), from) };
        (self.ip, self.registers) = (ip, registers);
        Ok(())
    }

    /// Makes a tail call: the frame becomes the callee's, and keeps only the `count` arguments from `first` on.
    #[inline(always)]
    pub(crate) fn replace_frame(
        &mut self,
        callee: FunctionId,
        first: Reg,
        count: u32,
        profiled: bool,
    ) -> Result<(), Trap> {
        let interpreter = self.interpreter_of(callee);
        let (callee, registers) = (interpreter.function(callee), self.registers);
        assert!(count <= callee.frame.size && callee.frame.results == self.function().frame.results);
        let ip = prepare(interpreter, self.context(), callee, registers, profiled)?;
        self.keep_only(first, count);
        self.ip = ip;
        Ok(())
    }

    /// Moves some values to the start of the frame, and drops all else in it.
    #[inline(always)]
    fn keep_only(&mut self, first: Reg, count: u32) {
        let registers = self.registers();
        for index in 0..count as usize {
            let value = replace(&mut registers[first as usize + index], Value::NIL);
            registers[index].assign(value);
        }
        clear(&mut registers[count as usize..]);
    }

    /// Drops the frame, and moves to the word that called it.
    #[inline(always)]
    pub(crate) fn pop_frame(&mut self) {
        clear(self.registers());
        // SAFETY: there was a frame to clear.
        Position { ip: self.ip, registers: self.registers } = unsafe { pop_call(self.context()) };
    }

    /// Moves the frame, which stands at a `yield` and has nothing unsettled, to a coroutine. Then it goes to the word
    /// that called the frame, and gives what is yielded. The frame stays if that fails.
    #[inline(always)]
    pub(in crate::engine::threaded) fn yield_to(&mut self, coroutine: &Coroutine) -> Result<Value, Trap> {
        let (at, yielded, registers) = (self.instruction(), self.word().b as usize, self.registers());
        let value = replace(&mut registers[yielded], Value::NIL);
        clear(&mut registers[yielded + 1..]);
        coroutine.push_frame(SavedFrame { site: at.site, restarts: false, note: at.index }, registers)?;
        // SAFETY: there was a frame, and all its values have been taken.
        Position { ip: self.ip, registers: self.registers } = unsafe { pop_call(self.context()) };
        Ok(value)
    }

    /// Returns the function's results, which start at a register, and moves to the word after the call.
    #[inline(always)]
    pub(crate) fn return_from(&mut self, first: Reg) {
        let (count, results) = (self.function().frame.results, self.registers);
        self.keep_only(first, count);
        // SAFETY: there was a frame to clear.
        Position { ip: self.ip, registers: self.registers } = unsafe { pop_call(self.context()) };
        let is_discarded = !self.has_ended() && matches!(self.instruction().action, Action::Call { results: None, .. });
        let destination = self.registers.wrapping_byte_add(self.word().a as usize);
        for index in 0..count as usize {
            // SAFETY: the results are in the frame that was just left. Those that are kept go where the call's
            // word says: as many registers of the caller's frame, or the first frame if the run has ended.
            unsafe {
                let result = replace(&mut *results.add(index), Value::NIL);
                if !is_discarded {
                    (*destination.add(index)).assign(result);
                }
            }
        }
        self.ip = Ip(self.next_word());
    }

    /// As [`return_from`](Self::return_from), for the usual function that has one result.
    #[inline(always)]
    pub(crate) fn return_one(&mut self, register: Reg) {
        let result = replace(&mut self.registers()[register as usize], Value::NIL);
        self.pop_frame();
        // SAFETY: a call's word has the offset of its results, which lie in the caller's frame or start the callee's.
        unsafe { (*self.registers.byte_add(self.word().a as usize)).assign(result) };
        self.ip = Ip(self.next_word());
    }

    /// Lets another tier make this call, which has not started. `work` gets the depth and the frame,
    /// from which it takes the arguments and at whose start it leaves the results.
    #[inline(always)]
    pub(crate) fn hand_over(
        &mut self,
        work: impl FnOnce(&mut Context, usize, &mut [Value]) -> Result<(), Trap>,
    ) -> Result<(), Trap> {
        let depth = self.depth();
        let (context, registers) = self.lend();
        // The other tier may come back to the interpreter at this depth, and use the record meanwhile.
        // SAFETY: there is a frame, and its record is put back as it was.
        let outcome = unsafe {
            let from = pop_call(context);
            let outcome = work(context, depth, registers);
            push_call(context, from);
            outcome
        };
        if outcome.is_ok() {
            self.return_from(0)
        } else {
            self.pop_frame()
        }
        outcome
    }
}

/// Reserves a frame for a function, and finds its first word.
#[inline(always)]
pub(super) fn prepare(
    interpreter: &Interpreter,
    context: &mut Context,
    function: &Function,
    registers: *mut Value,
    profiled: bool,
) -> Result<Ip, Trap> {
    context.reserve_registers(registers.wrapping_add(function.frame.size as usize))?;
    start_of(interpreter, function, profiled)
}

#[inline(always)]
pub(super) fn start_of(interpreter: &Interpreter, function: &Function, profiled: bool) -> Result<Ip, Trap> {
    match function.start(profiled) {
        Some(start) => Ok(start),
        None => interpreter.link(function.id, profiled).map(Encoding::start),
    }
}
