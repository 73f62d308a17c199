//! Rebuilding interpreter frames, inlined ones too, from what native code wrote as it left.

use smallvec::SmallVec;

use crate::bytecode::Tag;
use crate::engine::jit::exit::{Exit, ExitFrame, Source};
use crate::engine::jit::native::{Raw, Transfer};
use crate::engine::jit::{ExitReason, Resume};
use crate::engine::planted::planted;
use crate::engine::register::{Action, Eternal, Instruction, Reg};
use crate::engine::threaded::{Cpu, Frame, Ip, Stop, Threaded, driver};
use crate::engine::unit::Unit;
use crate::runtime::{Array, Context, Record, Trap, Value};

/// The instruction that a frame is in the middle of.
fn interrupted<'a>(unit: &'a Unit, frame: &ExitFrame) -> Option<&'a Instruction> {
    let Resume::Within(index) = frame.resume else { return None };
    Some(&unit.body(frame.function).code.instructions[index as usize])
}

pub(super) fn has_handler(unit: &Unit, exit: &Exit) -> bool {
    exit.frames
        .frames
        .iter()
        .filter_map(|frame| interrupted(unit, frame))
        .any(|instruction| instruction.handler.is_some())
}

/// Where the frame that a frame is calling starts.
fn callee_offset(unit: &Unit, frame: &ExitFrame) -> Reg {
    match interrupted(unit, frame).map(|instruction| &instruction.action) {
        Some(Action::Call { arguments, .. }) => arguments.first,
        _ => 0,
    }
}

fn written(transfer: Transfer, source: &Source) -> Option<Raw> {
    match *source {
        Source::Payload { tag, word } => Some(Raw { tag: tag as u64, bits: transfer.exit_word(word) }),
        Source::Tagged { word } => Some(Raw { tag: transfer.exit_word(word), bits: transfer.exit_word(word + 1) }),
        _ => None,
    }
}

fn eternal(context: &Context, value: Eternal) -> &Value {
    match value {
        Eternal::String(id) => context.string(id),
        Eternal::Closure(id) => context.closure(id),
        Eternal::Import(id) => context.import_closure(id),
    }
}

/// Gives up the counts that native code held.
fn release_held(context: &Context, exit: &Exit) {
    for source in exit.frames.held.iter().map(|&index| &exit.frames.sources[index as usize]) {
        let raw: Option<Raw> = match *source {
            Source::Eternal(value) => {
                Some(Raw { tag: eternal(context, value).tag() as u64, bits: eternal(context, value).bits() })
            }
            _ => written(Transfer::of(context), source),
        };
        drop(raw.map(Raw::owned));
    }
}

/// Lets go of a call whose frames cannot be rebuilt.
pub(super) fn abandon(context: &mut Context, exit: &Exit) {
    context.pending = None;
    release_held(context, exit);
}

/// Each source's value, with a count of its own.
fn values(context: &Context, exit: &Exit) -> Result<SmallVec<[Value; 16]>, Trap> {
    let mut values: SmallVec<[Value; 16]> = SmallVec::new();
    for source in &exit.frames.sources {
        values.push(match *source {
            Source::Scalar(scalar) => scalar.value(),
            Source::Eternal(value) => eternal(context, value).clone(),
            Source::Record { tag, id, ref slots } => {
                let slot = |&index: &u32| {
                    if planted("virtual-field-lost") { Value::int(0) } else { values[index as usize].clone() }
                };
                match tag {
                    Tag::Array => Array::create(&context.heap, slots.iter().map(slot))?,
                    _ => Record::create(&context.heap, tag, id, slots.iter().map(slot))?,
                }
            }
            _ => written(Transfer::of(context), source).map_or(Value::NIL, |raw| Value::clone(&raw.borrowed())),
        });
    }
    Ok(values)
}

fn make_room(unit: &Unit, context: &mut Context, exit: &Exit, mut frame: Frame) -> Result<(), Trap> {
    for (level, state) in exit.frames.frames.iter().enumerate() {
        if level > 0 {
            context.cover_call(driver::depth(context) + level - 1)?;
        }
        context.cover_registers(frame.from(unit.function(state.function).frame_size).0)?;
        frame = frame.from(callee_offset(unit, state));
    }
    Ok(())
}

/// Rebuilds an exit's frames from `frame` up, and gives the place to go on, with the trap to unwind
/// if there is one. The outermost frame's call must have its record. The memory cap does not apply,
/// so this fails only if the system does, and then no frame is made.
pub(super) fn frames(
    unit: &Unit,
    context: &mut Context,
    exit: &Exit,
    mut frame: Frame,
) -> Result<(Stop, Option<Trap>), Trap> {
    let prepared =
        context.uncapped(|context| make_room(unit, context, exit, frame).and_then(|()| values(context, exit)));
    let values: SmallVec<[Value; 16]> = prepared.inspect_err(|_| abandon(context, exit))?;
    release_held(context, exit);
    let mut caller: Option<Stop> = None;
    for (level, state) in exit.frames.frames.iter().enumerate() {
        caller.into_iter().for_each(|caller| Cpu::push_call(context, caller));
        let is_caller: bool = level + 1 < exit.frames.frames.len();
        for &(register, source) in
            state.registers.iter().skip(usize::from(is_caller && planted("caller-register-lost")))
        {
            frame.set(register, values[source as usize].clone());
        }
        let code: &Threaded = unit.threaded(state.function);
        let ip: Ip = match state.resume {
            Resume::Before(instruction) => code.before(instruction),
            Resume::Within(instruction) => code.within(instruction),
            Resume::Block(block) => code.block(block),
        };
        caller = Some(Stop { ip, frame });
        frame = frame.from(callee_offset(unit, state));
    }
    let trap: Option<Trap> = (exit.reason == ExitReason::Trapped).then(|| context.take_pending());
    Ok((caller.expect("every state has a frame"), trap))
}
