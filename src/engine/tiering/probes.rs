//! The words that count calls and loop passes and record what instructions meet. They are extra
//! words in a second encoding of the function, so the handlers themselves pay nothing for profiling.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use super::profile::{Feedback, Profile, SeenTypes};
use crate::bytecode::Opcode;
use crate::engine::register::{Action, BlockId, Instruction, Operand, RegisterCode, Target};
use crate::engine::threaded::{Cpu, Probes, Reason, Step, Stop, Threaded, Word, handler, steps};
use crate::engine::unit::{Body, Unit};
use crate::runtime::{FIRST_HOST_ID, Record, ShapeId, Value, View, ops};

/// A function's code with probes, unless it is never to be compiled.
pub(crate) fn watched_code<'a>(unit: &Unit, body: &'a Body) -> Option<&'a Threaded> {
    let encode = || Threaded::encode(&unit.program, &body.code, &Watching { code: &body.code, profile: &body.profile });
    (unit.tiers.is_some() && !body.profile.given_up.load(Relaxed)).then(|| body.profile.watched.get_or_init(encode))
}

struct Watching<'a> {
    code: &'a RegisterCode,
    profile: &'a Profile,
}

impl Probes for Watching<'_> {
    fn at_entry(&self, words: &mut Vec<Word>) {
        words.push(Word::pointing(handler::<CountCall>(), 0, 0, self.profile));
    }

    fn at_block(&self, block: BlockId, words: &mut Vec<Word>) {
        words.extend(
            self.profile
                .loop_index(block)
                .map(|index| Word::pointing(handler::<CountPass>(), index as u32, 0, self.profile)),
        );
    }

    fn before(&self, block: BlockId, instruction: &Instruction, words: &mut Vec<Word>) {
        if !self.profile.is_kept() {
            return;
        }
        let mut note =
            |register: u32, seen: &SeenTypes| words.push(Word::pointing(handler::<NoteType>(), register, 0, seen));
        if instruction.index == 0 {
            (0..).zip(&self.profile.params).for_each(|(register, seen)| note(register, seen));
        }
        // A result is noted here, not after its instruction, so that code which leaves just after it notes it too.
        let starts_block: bool = instruction.index == self.code.blocks[block as usize].start;
        if !starts_block && let Some(dst) = open_result(&self.code.instructions[instruction.index as usize - 1].action)
        {
            note(dst, &self.profile.feedback(instruction.index - 1).result);
        }
        let feedback: &Feedback = self.profile.feedback(instruction.index);
        let compared: Option<[Operand; 2]> = if let Action::Branch { test, .. } = instruction.action {
            test.comparison().map(|(_, operands)| operands)
        } else {
            None
        };
        let operands: &[Operand] = match &instruction.action {
            Action::Apply { operands, .. } => operands,
            _ => compared.as_ref().map_or(&[], |operands| operands),
        };
        operands
            .iter()
            .zip(&feedback.operands)
            .for_each(|(operand, seen)| operand.register().into_iter().for_each(|at| note(at, seen)));
        if has_details(&instruction.action) {
            words.push(Word::pointing(handler::<NoteDetails>(), 0, 0, feedback));
        }
        if starts_block {
            words.push(Word::pointing(handler::<CountBlock>(), 0, 0, &self.profile.counts[block as usize]));
        }
    }
}

/// The register of a result whose type does not follow from the operands'.
fn open_result(action: &Action) -> Option<u32> {
    use Opcode::*;
    match *action {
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
            matches!(opcode, IndexGet | IndexSet | Pop | RangeKey | PairSetFirst | PairSetSecond | CellSet)
        }
        Action::Call { target, .. } | Action::TailCall { target, .. } => matches!(target, Target::Value(_)),
        _ => matches!(action, Action::GetField { .. } | Action::SetField { .. } | Action::StoreGlobal { .. }),
    }
}

steps! { cpu;
    CountCall { if cpu.pointee::<Profile>().entry.warm(1) { cpu.stop(Reason::HotEntry) } else { cpu.next() } }
    /// `a` is the loop.
    CountPass {
        let profile: &Profile = cpu.pointee();
        profile.entry.warm(1);
        if profile.loops[cpu.a() as usize].warm(1) { cpu.stop(Reason::HotLoop) } else { cpu.next() }
    }
    CountBlock {
        let count: &AtomicU32 = cpu.pointee();
        count.store(count.load(Relaxed).saturating_add(1), Relaxed);
        cpu.next()
    }
    /// `a` is the register's number.
    NoteType {
        cpu.pointee::<SeenTypes>().note(cpu.frame.get(cpu.a()));
        cpu.next()
    }
    NoteDetails {
        cpu.outline(|cpu| {
            note_details(cpu, cpu.pointee());
            Ok(cpu.onward())
        })
    }
}

fn note_details(cpu: Cpu, feedback: &Feedback) {
    let read = |operand: &Operand| match *operand {
        Operand::Reg(register) => cpu.frame.get(register).clone(),
        Operand::Const(value) => value.value(),
    };
    match cpu.ip.origin().action {
        Action::StoreGlobal { global, .. } => feedback.overwritten.note(&cpu.context().globals()[global.index()]),
        ref action @ (Action::GetField { object, name, .. } | Action::SetField { object, name, .. }) => {
            feedback.operands[0].note(cpu.frame.get(object));
            let Some(record) = cpu.frame.get(object).as_struct() else { return feedback.note_other() };
            feedback.note_id(record.id());
            if matches!(action, Action::SetField { .. })
                && let Some(slot) = ops::field_slot(cpu.context(), ShapeId(record.id()), name)
            {
                feedback.overwritten.note(&record.get(slot.into()));
            }
        }
        Action::Call { target: Target::Value(callee), .. } | Action::TailCall { target: Target::Value(callee), .. } => {
            match cpu.frame.get(callee).as_func().map(Record::id) {
                Some(id) if id < FIRST_HOST_ID => feedback.note_id(id),
                _ => feedback.note_host(),
            }
        }
        Action::Apply { opcode, ref operands, .. } => match (read(&operands[0]).view(), opcode) {
            (View::Array(array), Opcode::IndexSet) => {
                let stored: Value = read(&operands[2]);
                feedback.note_uniform(array.uniform_tag().filter(|&tag| tag == stored.tag()));
                read(&operands[1])
                    .as_int()
                    .and_then(|index| array.get(index as usize))
                    .inspect(|old| feedback.overwritten.note(old));
            }
            (View::Struct(record), _) => feedback.note_id(record.id()),
            (View::Array(array), _) => feedback.note_uniform(array.uniform_tag()),
            (View::Cell(record) | View::Pair(record), _) => {
                feedback
                    .overwritten
                    .note(&record.get(usize::from(opcode == Opcode::PairSetSecond).min(record.len() - 1)));
            }
            _ => {}
        },
        _ => {}
    }
}
