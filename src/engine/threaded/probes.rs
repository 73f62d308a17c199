//! The extra words of an instrumented encoding: triggers, which stop a run where native code can
//! take over, and probes, which record in a profile what instructions meet.

#![forbid(unsafe_code)]

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use super::Observation;
use super::general::{operands_of, read};
use super::lookup_probes;
use super::raw::{Assembler, Cpu, Position, Register};
use crate::bytecode::{FunctionId, Opcode, Tag};
use crate::engine::frame::Reg;
use crate::engine::profile::{Counter, Feedback, Profile, Seen, SeenTypes};
use crate::engine::register::{Action, CallTarget, Instruction, Operand, RegisterCode};
use crate::runtime::{Context, FIRST_HOST_ID, Object, Record, ShapeId, Value, View, ops};

/// Counts visits to a function's entry or a loop's header. At zero it fires on every visit, and stops the run.
pub(crate) struct Trigger(AtomicU32);

impl Trigger {
    /// A trigger that is off is only ever read, so threads do not fight over its cache line.
    const OFF: u32 = u32::MAX;

    fn new(countdown: Option<u32>) -> Trigger {
        Trigger(countdown.unwrap_or(Trigger::OFF).into())
    }

    /// Lets this many visits pass before it fires, or with `None` all of them.
    pub(crate) fn fire_after(&self, visits: Option<u32>) {
        self.0.store(visits.unwrap_or(Trigger::OFF), Relaxed);
    }

    /// Counts a visit, and says whether it fires.
    #[inline(always)]
    pub(crate) fn visit(&self) -> bool {
        let left = self.0.load(Relaxed);
        if left != 0 && left != Trigger::OFF {
            // An update by another thread, such as the one that installs code, must not be lost.
            _ = self.0.compare_exchange(left, left - 1, Relaxed, Relaxed);
        }
        left == 0
    }
}

/// A function's triggers: that of its entry, and then one for each of its loops.
pub(super) fn new_triggers(code: &RegisterCode, initially: Observation) -> Box<[Trigger]> {
    let loops = code.flow.loops.iter().map(|_| initially.loop_countdown);
    std::iter::once(initially.entry_countdown).chain(loops).map(Trigger::new).collect()
}

/// `a` is the trigger's number.
#[inline(always)]
fn visit_trigger(cpu: Cpu<'_, u32, (), &Trigger>) -> Position {
    if cpu.c().visit() { cpu.stop_at_trigger() } else { cpu.next() }
}

#[inline(always)]
fn count_block(cpu: Cpu<'_, (), (), &Counter>) -> Position {
    cpu.c().increment();
    cpu.next()
}

#[inline(always)]
fn note_type(cpu: Cpu<'_, Register, (), &SeenTypes>) -> Position {
    cpu.c().note(cpu.a());
    cpu.next()
}

/// Notes the first two operands of an instruction.
#[inline(always)]
fn note_two_types(cpu: Cpu<'_, Register, Register, &Feedback>) -> Position {
    cpu.c().operands[0].note(cpu.a());
    cpu.c().operands[1].note(cpu.b());
    cpu.next()
}

/// It spends no tick, so that the number of ticks does not depend on whether a function is profiled.
#[inline(always)]
fn note_details(cpu: Cpu<'_, (), (), ()>) -> Position {
    let note = |cpu: &mut Cpu<'_, (), (), ()>| {
        let mut activation = cpu.activation();
        let instruction = activation.instruction();
        let interpreter = activation.interpreter();
        if let Some(profile) = interpreter.profile(instruction.site.function) {
            let callee = match instruction.action {
                Action::Call { target, .. } | Action::TailCall { target, .. } => target.register(),
                _ => None,
            };
            let callee = callee.and_then(|register| activation.lend().1[register as usize].as_func().map(Record::id));
            if let Some(id) = callee.filter(|&id| id < FIRST_HOST_ID).map(FunctionId)
                && !activation.interpreter_of(id).profile(id).is_some_and(Profile::is_hot)
            {
                profile.feedback(instruction.index).note_cold_call();
            }
            let (context, registers) = activation.lend();
            record_details(context, registers, instruction, profile.feedback(instruction.index));
        }
        Ok(())
    };
    cpu.outline(note, |cpu, ()| cpu.next())
}

pub(super) fn emit_trigger<'code>(out: &mut Assembler<'code>, triggers: &'code [Trigger], number: usize) {
    out.emit(visit_trigger, number as u32, (), &triggers[number]);
}

/// Emits the probes that come before an instruction.
pub(super) fn emit_probes<'code>(out: &mut Assembler<'code>, profile: &'code Profile, instruction: &Instruction) {
    let code = out.code();
    if instruction.index == 0 {
        for (register, seen) in (0..).zip(&profile.params) {
            out.emit(note_type, Register(register), (), seen);
        }
    }
    // A result is noted here, not after its own instruction, so that code which deoptimises just after that notes it too.
    let starts_block = instruction.index == code.blocks[instruction.block as usize].start;
    if !starts_block && let Some(dst) = open_result(&code.instructions[instruction.index as usize - 1]) {
        out.emit(note_type, Register(dst), (), &profile.feedback(instruction.index - 1).result);
    }
    let feedback = profile.feedback(instruction.index);
    let compared = if let Action::Branch { test, .. } = instruction.action { test.comparison() } else { None };
    let operands: &[Operand] = match &instruction.action {
        Action::Apply { operands, .. } => operands,
        _ => compared.as_ref().map_or(&[], |(_, operands)| operands),
    };
    let mut noted = 0;
    if let [Operand::Reg(first), Operand::Reg(second), ..] = *operands {
        out.emit(note_two_types, Register(first), Register(second), feedback);
        noted = 2;
    }
    for (operand, seen) in operands.iter().zip(&feedback.operands).skip(noted) {
        if let Some(register) = operand.register() {
            out.emit(note_type, Register(register), (), seen);
        }
    }
    if has_details(&instruction.action) || instruction.hook().is_some() {
        out.emit(note_details, (), (), ());
    }
    if starts_block {
        out.emit(count_block, (), (), &profile.counts[instruction.block as usize]);
    }
}

/// The register of a result whose type does not follow from the operands'.
fn open_result(instruction: &Instruction) -> Option<Reg> {
    use Opcode::*;
    match instruction.action {
        Action::Apply { dst, .. } if instruction.fallback.is_some() => dst,
        Action::Apply { opcode: ValuesGet | LinkGet | CursorKey | CursorValue, dst, .. } => dst,
        Action::LoadGlobal { dst, .. } | Action::LoadCapture { dst, .. } | Action::GetField { dst, .. } => Some(dst),
        Action::Call { dst, results: Some(1), .. } => Some(dst),
        Action::Apply { opcode: IndexGet | Pop | RangeKey | PairFirst | PairSecond | CellGet, dst, .. } => dst,
        _ => None,
    }
}

fn has_details(action: &Action) -> bool {
    use Opcode::*;
    match action {
        Action::Apply { opcode, .. } => {
            matches!(opcode, IndexGet | IndexSet | Pop | RangeKey | PairSetFirst | PairSetSecond | CellSet | LinkSet)
        }
        Action::Call { target, .. } | Action::TailCall { target, .. } => target.register().is_some(),
        _ => matches!(action, Action::GetField { .. } | Action::SetField { .. } | Action::StoreGlobal { .. }),
    }
}

/// Records what a tag alone does not show: shapes, callees, the types of elements, and what a store overwrites.
fn record_details(context: &mut Context, registers: &[Value], instruction: &Instruction, feedback: &Feedback) {
    let action = &instruction.action;
    let (operands, hook) = (operands_of(context, registers, action), instruction.hook());
    if let Some(opcode) = action.opcode() {
        let is_access = matches!(opcode, Opcode::IndexGet | Opcode::IndexSet | Opcode::FieldGet | Opcode::FieldSet);
        if is_access && operands[1].as_text().is_some() && !ops::is_free_key(&operands[1]) {
            feedback.note(Seen::LongKey);
        }
        if let Some(old) =
            operands[0].as_map().filter(|_| is_access && operands.len() == 3).and_then(|map| map.get(&operands[1]))
        {
            feedback.overwritten.note(&old);
        }
        if hook.is_some() || (is_access && operands[0].tag() == Tag::Object) {
            feedback.operands[0].note(&operands[0]);
            feedback.note_other();
            let hook = hook.map_or(Value::NIL, |hook| context.string(hook).clone());
            return lookup_probes::record(context, feedback, opcode, &operands, &hook);
        }
    }
    match *action {
        Action::StoreGlobal { global, .. } => feedback.overwritten.note(&context.globals()[global.index()]),
        Action::GetField { object, .. } | Action::SetField { object, .. } => {
            let object = &registers[object as usize];
            feedback.operands[0].note(object);
            let Some(record) = object.as_struct() else { return feedback.note_other() };
            feedback.note_id(record.id());
            if matches!(action, Action::SetField { .. })
                && let Some(slot) = operands[1].as_text().and_then(|name| context.slot_of(ShapeId(record.id()), name))
            {
                feedback.overwritten.note(&record.get(slot));
            }
        }
        Action::Call { target, arguments, .. } | Action::TailCall { target, arguments } => {
            let Some(callee) = target.register() else { return };
            feedback.operands[0].note(&registers[callee as usize]);
            if let Some(last) = registers[arguments.indices()].last().filter(|_| target == CallTarget::Spread(callee)) {
                feedback.operands[1].note(last);
            }
            match registers[callee as usize].as_func().map(Record::id) {
                Some(id) if id < FIRST_HOST_ID => feedback.note_id(id),
                None if instruction.fallback.is_some() => {}
                _ => feedback.note_host(),
            }
        }
        Action::Apply { opcode, ref operands, .. } => match (read(registers, &operands[0]).view(), opcode) {
            (View::Array(array), Opcode::IndexSet) => {
                let stored = read(registers, &operands[2]);
                feedback.note_uniform(array.uniform_tag().filter(|&tag| tag == stored.tag()));
                if let Some(old) = read(registers, &operands[1]).as_int().and_then(|index| array.get(index as usize)) {
                    feedback.overwritten.note(&old);
                }
            }
            (View::Object(object), _) => feedback.overwritten.note(&object.slot(Object::LINK)),
            (View::Struct(record), _) => feedback.note_id(record.id()),
            (View::Array(array), _) => feedback.note_uniform(array.uniform_tag()),
            (View::Cell(record) | View::Pair(record), _) => {
                let slot = usize::from(opcode == Opcode::PairSetSecond).min(record.len() - 1);
                feedback.overwritten.note(&record.get(slot));
            }
            _ => {}
        },
        _ => {}
    }
}
