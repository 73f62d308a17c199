//! Runs any register instruction in full. The handlers come here for all that they leave out.

use smallvec::SmallVec;

use super::access::steps;
use super::{Cpu, Frame, Ip, Step, Stop};
use crate::bytecode::{FunctionId, Opcode, TypeSet};
use crate::engine::register::{Action, Aggregate, Eternal, Operand, Reg, Span, Target, Test};
use crate::engine::unit::FunctionCode;
use crate::runtime::{Array, Callee, Context, Trap, Value, ops};

type Results = SmallVec<[Value; 2]>;

steps! { cpu;
    General { cpu.outline(execute) }
}

/// Jumps if the instruction's test gives `WHEN`.
pub(super) struct GeneralBranch<const WHEN: bool>;

impl<const WHEN: bool> Step for GeneralBranch<WHEN> {
    #[inline(always)]
    fn run(cpu: Cpu) -> Stop {
        cpu.outline(|cpu| {
            Ok(Stop { ip: if test(cpu)? == WHEN { cpu.ip.target() } else { cpu.ip.next() }, frame: cpu.frame })
        })
    }
}

fn test(cpu: Cpu) -> Result<bool, Trap> {
    let Action::Branch { test, .. } = cpu.ip.origin().action else { return Ok(false) };
    let outcome: Value = match (test, test.comparison()) {
        (_, Some((opcode, operands))) => apply(cpu, opcode, &operands)?,
        (Test::Is(src, tag), _) => Value::bool(cpu.frame.get(src).tag() == tag),
        (Test::Truth(src) | Test::Compare(_, src, _) | Test::CompareTo(_, _, src), _) => cpu.frame.get(src).clone(),
    };
    outcome.as_bool().ok_or_else(|| Trap::expected(TypeSet::BOOL, &outcome))
}

fn read(cpu: Cpu, operand: Operand) -> Value {
    match operand {
        Operand::Reg(register) => cpu.frame.get(register).clone(),
        Operand::Const(value) => value.value(),
    }
}

#[inline]
fn running<'a>(cpu: Cpu) -> &'a FunctionCode {
    cpu.function(cpu.ip.origin().site.function.0)
}

/// The context, made ready for code that may call back into the guest.
#[inline]
fn lent<'a>(cpu: Cpu) -> &'a mut Context {
    let context: &mut Context = cpu.context();
    super::driver::publish(context, cpu.frame.from(running(cpu).frame_size));
    context
}

#[inline(never)]
fn apply(cpu: Cpu, opcode: Opcode, operands: &[Operand]) -> Result<Value, Trap> {
    let values: [Value; 3] =
        std::array::from_fn(|index| operands.get(index).map_or(Value::NIL, |&from| read(cpu, from)));
    ops::apply(lent(cpu), opcode, &values[..operands.len()])
}

pub(super) fn execute(cpu: Cpu) -> Result<Stop, Trap> {
    let frame: Frame = cpu.frame;
    match cpu.ip.origin().action {
        Action::Charge(fuel) => cpu.context().charge(fuel.into())?,
        Action::Rotate(span) => frame.span(span).rotate_left(1),
        Action::LoadEternal { dst, value: Eternal::Import(id) } => {
            frame.set(dst, cpu.context().import_closure(id).clone())
        }
        Action::Apply { opcode, dst, ref operands } => {
            let result: Value = apply(cpu, opcode, operands)?;
            if let Some(dst) = dst {
                frame.set(dst, result);
            }
        }
        Action::Expect { src, tag } => return Err(Trap::expected(tag.set(), frame.get(src))),
        Action::Switch { index, .. } => return Err(Trap::expected(TypeSet::INT, frame.get(index))),
        Action::Gather { dst, aggregate, values } => {
            let values = frame.span(values).iter_mut().map(Value::take);
            let object: Value = match aggregate {
                Aggregate::Struct(layout) => ops::new_struct(cpu.context(), layout, values)?,
                _ => Array::create(&cpu.context().heap, values)?,
            };
            frame.set(dst, object);
        }
        Action::GetField { dst, object, name } => frame.set(dst, ops::get_field(lent(cpu), frame.get(object), name)?),
        Action::SetField { object, name, src } => ops::set_field(lent(cpu), frame.get(object), name, &read(cpu, src))?,
        Action::Call { target, arguments, dst, results } => return call(cpu, target, arguments, dst, results),
        Action::TailCall { target, arguments } => return tail_call(cpu, target, arguments),
        Action::Return(results) => {
            move_down(frame, results);
            frame.clear(results.count..running(cpu).frame_size);
            return Ok(deliver(cpu.context(), frame, results.count));
        }
        Action::Throw(src) => return Err(Trap::thrown(frame.get(src).clone())),
        Action::Trap(kind, src) => return Err(Trap::raised(kind, frame.get(src))),
        Action::Halt => return Err(Trap::halt()),
        ref other => unreachable!("{other:?} has a handler that covers every case"),
    }
    Ok(cpu.onward())
}

/// Moves values to the start of the frame.
#[inline]
fn move_down(frame: Frame, values: Span) {
    (0..).zip(values.registers()).for_each(|(dst, src)| frame.set(dst, frame.take(src)));
}

/// Ends the innermost call, whose results are all that is left in its frame.
pub(crate) fn deliver(context: &mut Context, frame: Frame, count: Reg) -> Stop {
    let caller: Stop = Cpu::pop_call(context);
    let is_outermost: bool = super::driver::is_outermost(caller);
    if !is_outermost && matches!(caller.ip.origin().action, Action::Call { results: None, .. }) {
        frame.clear(0..count);
    } else {
        let dst: Frame = caller.frame.at_offset(caller.ip.word().b);
        (0..count).for_each(|index| dst.set(index, frame.take(index)));
    }
    Stop { ip: caller.ip.next(), ..caller }
}

/// Lends the arguments to a host function, and releases them afterwards.
#[inline(always)]
pub(super) fn call_host(
    cpu: Cpu,
    arguments: Span,
    call: impl FnOnce(&mut Context, &[Value]) -> Result<(), Trap>,
) -> Result<(), Trap> {
    // Values that were popped may linger in registers, and the host must not see them stay alive.
    cpu.frame.clear(arguments.registers().end..running(cpu).frame_size);
    call(lent(cpu), cpu.frame.span(arguments))?;
    cpu.frame.clear(arguments.registers());
    Ok(())
}

/// A guest function to enter, with its closure if it needs one; or a host function's results.
enum Resolved {
    Guest(FunctionId, Option<Value>),
    Returned(Results),
}

#[inline]
fn resolve(cpu: Cpu, target: Target, arguments: Span, results: Option<u32>) -> Result<Resolved, Trap> {
    let nils = |count: usize| -> Results { (0..count).map(|_| Value::NIL).collect() };
    match target {
        Target::Function(id) => Ok(Resolved::Guest(id, None)),
        Target::Import(import) => {
            let mut results: Results = nils(results.unwrap_or(0) as usize);
            call_host(cpu, arguments, |context, arguments| context.call_import(import, arguments, &mut results))?;
            Ok(Resolved::Returned(results))
        }
        Target::Value(register) => {
            let callee: Value = cpu.frame.get(register).clone();
            match cpu.context().resolve(&callee, cpu.frame.span(arguments), results.map(|count| count as usize))? {
                Callee::Guest(id) => {
                    Ok(Resolved::Guest(id, Some(callee).filter(|_| cpu.function(id.0).takes_closure())))
                }
                Callee::Host { closure, results } => {
                    let mut results: Results = nils(results);
                    call_host(cpu, arguments, |context, arguments| {
                        context.call_host_closure(closure, arguments, &mut results)
                    })?;
                    // A bound method holds its object, so the operand stack must let go of it.
                    if register + 1 == arguments.first && register >= running(cpu).first_temporary {
                        cpu.frame.clear(register..register + 1);
                    }
                    Ok(Resolved::Returned(results))
                }
            }
        }
    }
}

/// Pays for a callee's frame, and finds its first word.
#[inline]
fn prepare(cpu: Cpu, id: FunctionId, frame: Frame) -> Result<Ip, Trap> {
    cpu.context().cover_registers(frame.from(cpu.function(id.0).frame_size).0)?;
    Ok(cpu.unit().start(id))
}

fn call(cpu: Cpu, target: Target, arguments: Span, dst: Reg, wanted: Option<u32>) -> Result<Stop, Trap> {
    match resolve(cpu, target, arguments, wanted)? {
        Resolved::Returned(results) => {
            (dst..dst + wanted.unwrap_or(0)).zip(results).for_each(|(dst, result)| cpu.frame.set(dst, result));
            Ok(cpu.onward())
        }
        Resolved::Guest(id, closure) => {
            let frame: Frame = cpu.frame.from(arguments.first);
            cpu.context().cover_call(super::driver::depth(cpu.context()))?;
            let ip: Ip = prepare(cpu, id, frame)?;
            if let Some(closure) = closure {
                frame.set(arguments.count, closure);
            }
            Cpu::push_call(cpu.context(), Stop { ip: cpu.ip, frame: cpu.frame });
            Ok(Stop { ip, frame })
        }
    }
}

fn tail_call(cpu: Cpu, target: Target, arguments: Span) -> Result<Stop, Trap> {
    let (frame, caller): (Frame, &FunctionCode) = (cpu.frame, running(cpu));
    match resolve(cpu, target, arguments, Some(caller.results))? {
        Resolved::Returned(results) => {
            frame.clear(0..caller.frame_size);
            (0..).zip(results).for_each(|(dst, result)| frame.set(dst, result));
            Ok(deliver(cpu.context(), frame, caller.results))
        }
        Resolved::Guest(id, closure) => {
            let ip: Ip = prepare(cpu, id, frame)?;
            move_down(frame, arguments);
            frame.clear(arguments.count..caller.frame_size);
            if let Some(closure) = closure {
                frame.set(arguments.count, closure);
            }
            Ok(Stop { ip, frame })
        }
    }
}
