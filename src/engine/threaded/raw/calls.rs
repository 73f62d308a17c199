//! The handlers that push and pop frames without leaving the fast path.

use super::Function;
use super::assembler::Ip;
use super::cpu::{Cpu, Machine, Position, replace};
use super::operand::{Callee, Offset, Register};
use crate::bytecode::Tag;
use crate::engine::threaded::control::return_one;
use crate::engine::threaded::general::general;
use crate::runtime::stacks::CallRecord;
use crate::runtime::{Context, FIRST_HOST_ID, PAGE_BITS, Record, StopReason, Value};

/// Records a call that is made from a position.
///
/// # Safety
/// The record has been reserved, and the position is a call's own word or the outermost one.
#[inline(always)]
pub(super) unsafe fn push_call(context: &mut Context, from: Position) {
    let top = &mut context.engine.next_call;
    // SAFETY: as the caller promises.
    unsafe { top.write(CallRecord { instruction: from.ip.0.as_ptr().cast(), registers: from.registers }) };
    *top = top.wrapping_add(1);
}

/// Where the innermost call was made.
///
/// # Safety
/// The interpreter is in a frame.
#[inline(always)]
pub(super) unsafe fn caller(context: &Context) -> Position {
    // SAFETY: every frame has a record, which `push_call` wrote.
    unsafe {
        let CallRecord { instruction, registers } = context.engine.next_call.sub(1).read();
        Position { ip: Ip(std::ptr::NonNull::new_unchecked(instruction.cast_mut().cast())), registers }
    }
}

/// # Safety
/// As for [`caller`].
#[inline(always)]
pub(super) unsafe fn pop_call(context: &mut Context) -> Position {
    // SAFETY: as the caller promises.
    let caller = unsafe { caller(context) };
    context.engine.next_call = context.engine.next_call.wrapping_sub(1);
    caller
}

/// # Safety
/// The id is of a function whose module is loaded, and a run of the interpreter is in progress.
#[inline(always)]
pub(super) unsafe fn function_at<'run>(context: *const Context, id: u32) -> &'run Function {
    // SAFETY: each module is bound before a run begins or as it is loaded, and none is unloaded during one.
    unsafe {
        let page = (*context).engine.pages.add((id >> PAGE_BITS) as usize);
        &*(*page).functions.cast::<Function>().wrapping_add(id as usize)
    }
}

impl<'run, C> Cpu<'run, Offset, Offset, C> {
    /// The function of a value, if it is a guest's closure.
    #[inline(always)]
    fn function_of(&self, closure: &Value) -> Option<&'run Function> {
        let id = closure.as_func().map(Record::id).filter(|&id| id < FIRST_HOST_ID)?;
        // SAFETY: a closure keeps its module loaded.
        Some(unsafe { function_at(self.machine.context, id) })
    }

    /// The machine at a callee's first word, if that exists and its frame and its record have been reserved.
    #[inline(always)]
    fn entry_of(&self, callee: &Function, profiled: bool) -> Option<Machine> {
        let registers = self.machine.register_at(self.machine.word().b);
        // SAFETY: the run has lent the context, and this only reads it.
        let context = unsafe { &*self.machine.context };
        let has_room = registers.wrapping_add(callee.frame.size as usize) <= context.limits.registers_end
            && context.engine.next_call < context.limits.calls_end;
        Some(Machine { ip: callee.start(profiled).filter(|_| has_room)?, registers, ..self.machine })
    }

    #[inline(always)]
    fn enter(self, entry: Machine) -> Position {
        // SAFETY: `entry_of` saw that the record is reserved, and this word says where the results go.
        unsafe { push_call(&mut *self.machine.context, self.machine.position()) };
        entry.tick()
    }
}

/// Calls the function `c`, with results to `a` and arguments at `b`. A caller that is `PROFILED` has its callees profiled too.
#[inline(always)]
pub(crate) fn call<const PROFILED: bool>(cpu: Cpu<'_, Offset, Offset, Callee>) -> Position {
    // SAFETY: the operand never changes, and the assembler checked that it is of this module or the first.
    let callee = unsafe { function_at(cpu.machine.context, *cpu.machine.word().c.as_ptr() as u32) };
    match cpu.entry_of(callee, PROFILED) {
        Some(entry) => cpu.enter(entry),
        None => general(cpu),
    }
}

/// As [`call`], for a function in a register, which must have the call shape that is given beside it.
#[inline(always)]
pub(crate) fn call_value<const PROFILED: bool>(cpu: Cpu<'_, Offset, Offset, (Register, u32)>) -> Position {
    let (closure, shape) = cpu.c();
    let callee = cpu.function_of(closure);
    let Some(callee) = callee.filter(|callee| callee.frame.call_shape == shape) else {
        return cpu.defer(call_variadic::<PROFILED>);
    };
    let Some(entry) = cpu.entry_of(callee, PROFILED) else { return general(cpu) };
    if callee.frame.takes_closure() {
        let place = entry.registers.wrapping_add(callee.frame.params as usize);
        // SAFETY: the register is in the callee's frame. It holds no object, so it is not the one that `closure` borrows.
        unsafe {
            if (*place).tag().is_heap() {
                return general(cpu);
            }
            std::mem::forget(replace(&mut *place, closure.clone()));
        }
    }
    cpu.enter(entry)
}

/// As [`call_value`], for a call that would spread its last argument if that were an array.
#[inline(always)]
pub(crate) fn call_unless_spread<const PROFILED: bool>(cpu: Cpu<'_, Offset, Offset, (Register, u32)>) -> Position {
    let last = cpu.machine.register_at(cpu.machine.word().b).wrapping_add(cpu.c().1 as u8 as usize).wrapping_sub(1);
    // SAFETY: such a call has at least one argument, and its arguments are registers of the frame.
    if unsafe { (*last).tag() } == Tag::Array { general(cpu) } else { call_value::<PROFILED>(cpu) }
}

/// As [`call_value`], for a variadic function that gathers nothing.
#[inline(always)]
fn call_variadic<const PROFILED: bool>(cpu: Cpu<'_, Offset, Offset, (Register, u32)>) -> Position {
    let (closure, shape) = cpu.c();
    let (given, results) = (shape as u8, shape >> 8);
    let callee = cpu.function_of(closure);
    let Some(callee) = callee.filter(|callee| callee.frame.results == results) else { return general(cpu) };
    let fitting = callee.frame.fitting.filter(|fitting| !fitting.gathers);
    let Some((fitting, entry)) = fitting.zip(cpu.entry_of(callee, PROFILED)) else { return general(cpu) };
    let (named, closure) = (usize::from(fitting.named), callee.frame.takes_closure().then(|| closure.clone()));
    // SAFETY: each register is an argument in the caller's frame, or an incoming one of the callee's, which has been
    // reserved. Nothing borrows one any more, and dropping its old value only frees objects.
    let put = |index: usize, value: Value| drop(replace(unsafe { &mut *entry.registers.add(index) }, value));
    (named.min(given.into())..named.max(given.into())).for_each(|index| put(index, Value::NIL));
    if fitting.counts {
        put(named, Value::int(given.into()));
    }
    if let Some(closure) = closure {
        put(callee.frame.params as usize, closure);
    }
    cpu.enter(entry)
}

/// Returns the register `a`, quickly if the frame has at most `SIZE` registers and none holds an object.
#[inline(always)]
pub(crate) fn return_from_small_frame<const SIZE: usize>(mut cpu: Cpu<'_, Register, (), ()>) -> Position {
    const { assert!(SIZE <= 8) };
    // SAFETY: the stack has valid registers well past the end of any frame.
    let tag = |register: usize| unsafe { (*cpu.machine.registers.add(register)).tag() as u8 };
    if (0..SIZE).fold(0, |tags, register| tags | tag(register)) >= Tag::FIRST_HEAP {
        return cpu.defer(return_one);
    }
    let result = replace(cpu.a_mut(), Value::NIL);
    // SAFETY: the handler runs in a frame, and has the context to itself.
    let Position { ip, registers } = unsafe { pop_call(&mut *cpu.machine.context) };
    let machine = Machine { ip, registers, budget: cpu.machine.budget - 1, ..cpu.machine };
    if machine.budget == 0 {
        std::hint::cold_path();
        return deliver_and_stop(ip, registers, machine.context, result);
    }
    machine.release(deliver(machine, result))
}

/// Writes the result of the call at which the machine stands, and gives what its register held.
#[inline(always)]
fn deliver(caller: Machine, result: Value) -> Value {
    // SAFETY: a call's word has the offset of its results, which lie in the caller's frame or start the callee's.
    replace(unsafe { &mut *caller.register_at(caller.word().a) }, result)
}

#[inline(never)]
fn deliver_and_stop(ip: Ip, registers: *mut Value, context: *mut Context, result: Value) -> Position {
    let caller = Machine { ip, registers, context, budget: 0 };
    drop(deliver(caller, result));
    caller.ahead(1).stop(StopReason::Budget)
}
