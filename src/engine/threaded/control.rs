//! Handlers for jumps, calls, returns and fuel.
//!
//! A call's word has the arguments' register in `a` and the result's in `b`.

use super::access::steps;
use super::cpu::Handler;
use super::general::{self, General, GeneralBranch};
use super::{Cpu, Frame, Ip, Reason, Step, Stop, Word, handler};
use crate::bytecode::ImportId;
use crate::engine::register::{Action, Reg, RegisterCode, Span, Target, Test};
use crate::engine::unit::FunctionCode;
use crate::runtime::{FIRST_HOST_ID, Value, call_shape};

/// Where a callee starts, if it has been encoded and its frame at `frame` has been paid for.
#[inline(always)]
fn ready(cpu: Cpu, callee: &FunctionCode, frame: Frame) -> Option<Ip> {
    callee.start().filter(|_| frame.from(callee.frame_size).0 <= cpu.context().limits.registers_end)
}

#[inline(always)]
fn has_call_record(cpu: Cpu) -> bool {
    cpu.context().interpreter.next_call < cpu.context().limits.calls_end
}

steps! { cpu;
    Jump { cpu.go(cpu.ip.target(), cpu.frame) }
    /// Spends budget in a long run of words that has no jump.
    Breathe { cpu.go(cpu.ip.next(), cpu.frame) }
    Finish { cpu.stop(Reason::Finished) }
    Charge {
        let slice: &mut i64 = &mut cpu.context().meter.slice;
        if *slice < cpu.a().into() {
            return cpu.defer::<General>();
        }
        *slice -= i64::from(cpu.a());
        cpu.next()
    }
    /// `wide` points at the table, whose last entry is the default.
    Switch {
        let table: &JumpTable = cpu.pointee();
        match cpu.get(cpu.b()).as_int().and_then(|index| table.0.get((index as usize).min(cpu.a() as usize))) {
            Some(&target) => cpu.go(target, cpu.frame),
            None => cpu.defer::<General>(),
        }
    }
    /// `wide` is the function.
    Call {
        let frame: Frame = cpu.frame.at_offset(cpu.a());
        let Some(start) = ready(cpu, cpu.function(cpu.wide() as u32), frame).filter(|_| has_call_record(cpu)) else {
            return cpu.defer::<General>();
        };
        Cpu::push_call(cpu.context(), Stop { ip: cpu.ip, frame: cpu.frame });
        cpu.go(start, frame)
    }
    /// `wide` has the shape that the callee must have, above the callee's register.
    CallValue {
        let (closure, frame): (&Value, Frame) = (cpu.get(cpu.wide() as u32), cpu.frame.at_offset(cpu.a()));
        let Some(record) = closure.as_func().filter(|record| record.id() < FIRST_HOST_ID) else {
            return cpu.defer::<General>();
        };
        let callee: &FunctionCode = cpu.function(record.id());
        let fits: bool = callee.call_shape == (cpu.wide() >> 32) as u32 && has_call_record(cpu);
        let Some(start) = ready(cpu, callee, frame).filter(|_| fits) else { return cpu.defer::<General>() };
        if record.len() > 0 {
            let place: Frame = frame.from(callee.params);
            if place.get(0).tag().is_heap() {
                return cpu.defer::<General>();
            }
            std::mem::forget(place.replace(0, closure.clone()));
        }
        Cpu::push_call(cpu.context(), Stop { ip: cpu.ip, frame: cpu.frame });
        cpu.go(start, frame)
    }
    /// Calls a host function that has one result. `wide` has the number of arguments above the import.
    CallImport {
        cpu.outline(|cpu| {
            let arguments: Span = Span { first: cpu.a() / Word::offset(1), count: (cpu.wide() >> 32) as u32 };
            let mut result: [Value; 1] = [Value::NIL];
            general::call_host(cpu, arguments, |context, arguments| {
                context.call_import(ImportId(cpu.wide() as u32), arguments, &mut result)
            })?;
            cpu.frame.at_offset(cpu.b()).set(0, result[0].take());
            Ok(cpu.onward())
        })
    }
    /// Returns the register `a` from a frame of `b` registers.
    Return {
        cpu.outline(|cpu| {
            let result: Value = cpu.frame.at_offset(cpu.a()).take(0);
            cpu.frame.clear(0..cpu.b());
            let caller: Stop = Cpu::pop_call(cpu.context());
            caller.frame.at_offset(caller.ip.word().b).set(0, result);
            Ok(Stop { ip: caller.ip.next(), ..caller })
        })
    }
}

/// As [`Return`], and quick when no register of a frame of `SIZE` holds a reference.
struct ReturnFromSmall<const SIZE: Reg>;

impl<const SIZE: Reg> Step for ReturnFromSmall<SIZE> {
    #[inline(always)]
    fn run(cpu: Cpu) -> Stop {
        let tags: u8 = (0..SIZE).fold(0, |tags, register| tags | cpu.frame.get(register).tag() as u8);
        if tags >= crate::bytecode::Tag::FIRST_HEAP {
            return cpu.defer::<Return>();
        }
        cpu.return_to(Cpu::pop_call(cpu.context()), cpu.frame.at_offset(cpu.a()).take(0))
    }
}

struct BranchOnTruth<const WHEN: bool>;

impl<const WHEN: bool> Step for BranchOnTruth<WHEN> {
    #[inline(always)]
    fn run(cpu: Cpu) -> Stop {
        match cpu.get(cpu.b()).as_bool() {
            Some(truth) => cpu.branch(truth == WHEN),
            None => cpu.defer::<GeneralBranch<WHEN>>(),
        }
    }
}

struct BranchOnTag<const WHEN: bool>;

impl<const WHEN: bool> Step for BranchOnTag<WHEN> {
    #[inline(always)]
    fn run(cpu: Cpu) -> Stop {
        cpu.branch((cpu.get(cpu.b()).tag() as u8 == cpu.wide() as u8) == WHEN)
    }
}

pub(super) struct JumpTable(pub(super) Vec<Ip>);

// SAFETY: the addresses are of words, which are `Send` and `Sync`.
unsafe impl Send for JumpTable {}
// SAFETY: as above.
unsafe impl Sync for JumpTable {}

/// A word that jumps if the test gives `WHEN`. Its distance is filled in later.
pub(super) fn branch<const WHEN: bool>(test: Test) -> Word {
    match test {
        Test::Truth(src) => Word::new(handler::<BranchOnTruth<WHEN>>(), 0, Word::offset(src), 0),
        Test::Is(src, tag) => Word::new(handler::<BranchOnTag<WHEN>>(), 0, Word::offset(src), tag as u64),
        _ => (test.comparison().and_then(|(opcode, operands)| super::arithmetic::branch::<WHEN>(opcode, operands)))
            .unwrap_or(Word::new(handler::<GeneralBranch<WHEN>>(), 0, 0, 0)),
    }
}

/// The word for an action, if one of these handlers serves it.
pub(super) fn word(code: &RegisterCode, action: &Action) -> Option<Word> {
    Some(match *action {
        Action::Charge(fuel) => Word::new(handler::<Charge>(), fuel, 0, 0),
        Action::Call { target, arguments, dst, results } => {
            let (chosen, wide): (Handler, u64) = match (target, results) {
                (Target::Function(id), _) => (handler::<Call>(), id.0.into()),
                (Target::Import(id), Some(1)) => {
                    (handler::<CallImport>(), u64::from(arguments.count) << 32 | u64::from(id.0))
                }
                (Target::Import(_), _) => (handler::<General>(), 0),
                // Most functions have one result, so that is the bet when any number will do.
                (Target::Value(callee), _) => {
                    let shape: u32 = call_shape(arguments.count, results.unwrap_or(1));
                    (handler::<CallValue>(), u64::from(shape) << 32 | u64::from(Word::offset(callee)))
                }
            };
            Word::new(chosen, Word::offset(arguments.first), Word::offset(dst), wide)
        }
        Action::Return(Span { first, count: 1 }) => {
            let chosen: Handler = match code.frame_size {
                0..=2 => handler::<ReturnFromSmall<2>>(),
                3 => handler::<ReturnFromSmall<3>>(),
                4 => handler::<ReturnFromSmall<4>>(),
                5..=6 => handler::<ReturnFromSmall<6>>(),
                7..=8 => handler::<ReturnFromSmall<8>>(),
                _ => handler::<Return>(),
            };
            Word::new(chosen, Word::offset(first), code.frame_size, 0)
        }
        _ => return None,
    })
}
