//! Runs any register instruction in full. The handlers come here for all that they leave out.

#![forbid(unsafe_code)]

use super::raw::{Cpu, Label, Position};
use super::{Activation, Instrumentation};
use crate::bytecode::{FunctionId, Opcode, TypeSet};
use crate::engine::frame::{MOST_SWEPT, Reg};
use crate::engine::register::{Action, Aggregate, CallTarget, HeapConst, Operand, Span, Test};
use crate::runtime::{Array, Callee, Context, Parameters, Results, Trap, Value, nils, ops};

/// Leaves a word of any kind to [`execute`].
#[inline(always)]
pub(super) fn general<A, B, C>(cpu: Cpu<'_, A, B, C>) -> Position {
    #[inline(always)]
    fn run(cpu: Cpu<'_, (), (), ()>) -> Position {
        cpu.transfer(execute)
    }
    cpu.untyped().defer(run)
}

/// Jumps if the instruction's test gives `WHEN`.
#[inline(always)]
pub(super) fn general_branch<const WHEN: bool, B, C>(cpu: Cpu<'_, Label, B, C>) -> Position {
    #[inline(always)]
    fn run<const WHEN: bool>(cpu: Cpu<'_, Label, (), ()>) -> Position {
        cpu.outline(test, |cpu, holds| if holds == WHEN { cpu.jump() } else { cpu.tick() })
    }
    cpu.with_only_a().defer(run::<WHEN>)
}

fn test(cpu: &mut Cpu<'_, Label, (), ()>) -> Result<bool, Trap> {
    let Action::Branch { test, .. } = cpu.origin().action else { return Ok(false) };
    let mut activation = cpu.activation();
    let (context, registers) = activation.lend();
    let outcome = match (test, test.comparison()) {
        (_, Some((opcode, operands))) => apply(context, registers, opcode, &operands)?,
        (Test::Is(src, tag), _) => Value::bool(registers[src as usize].tag() == tag),
        (Test::Truth(src) | Test::Compare(_, src, _) | Test::CompareTo(_, _, src), _) => {
            registers[src as usize].clone()
        }
    };
    outcome.as_bool().ok_or_else(|| Trap::expected(TypeSet::BOOL, &outcome))
}

#[inline(always)]
pub(super) fn read<'a>(registers: &'a [Value], operand: &'a Operand) -> &'a Value {
    match operand {
        Operand::Reg(register) => &registers[*register as usize],
        Operand::Const(value) => value.as_value(),
    }
}

#[inline(never)]
fn apply(context: &mut Context, registers: &[Value], opcode: Opcode, operands: &[Operand]) -> Result<Value, Trap> {
    let values: [Value; 3] =
        std::array::from_fn(|index| operands.get(index).map_or(Value::NIL, |from| read(registers, from).clone()));
    ops::execute(context, opcode, &values[..operands.len()])
}

pub(super) fn execute(activation: &mut Activation<'_>) -> Result<(), Trap> {
    let action = &activation.instruction().action;
    let (context, registers) = activation.lend();
    let at = |register: Reg| register as usize;
    match *action {
        Action::Charge(fuel) => context.charge_block(fuel.into())?,
        Action::Rotate(span) => registers[span.indices()].rotate_left(1),
        Action::LoadHeapConst { dst, value: HeapConst::Import(id) } => {
            registers[at(dst)].assign(context.import_closure(id).clone());
        }
        Action::Apply { opcode, dst, ref operands } => {
            let result = apply(context, registers, opcode, operands)?;
            if let Some(dst) = dst {
                registers[at(dst)].assign(result);
            }
        }
        Action::Expect { src, tag } => return Err(Trap::expected(tag.set(), &registers[at(src)])),
        Action::Switch { index, .. } => return Err(Trap::expected(TypeSet::INT, &registers[at(index)])),
        Action::Gather { dst, aggregate, values } => {
            let values = registers[values.indices()].iter_mut().map(Value::take);
            let object = match aggregate {
                Aggregate::Struct(layout) => ops::new_struct(context, layout, values)?,
                _ => Array::create(&context.heap, values)?,
            };
            registers[at(dst)].assign(object);
        }
        Action::GetField { dst, object, name } => {
            let value = ops::get_field(context, &registers[at(object)], name)?;
            registers[at(dst)].assign(value);
        }
        Action::SetField { object, name, ref src } => {
            ops::set_field(context, &registers[at(object)], name, read(registers, src))?;
        }
        Action::Call { target, arguments, dst, results } => return call(activation, target, arguments, dst, results),
        Action::TailCall { target, arguments } => return tail_call(activation, target, arguments),
        Action::Return(results) => {
            activation.return_from(results.first);
            return Ok(());
        }
        Action::Throw(src) => return Err(Trap::thrown(registers[at(src)].clone())),
        Action::Trap(kind, src) => return Err(Trap::raised(kind, &registers[at(src)])),
        Action::Halt => return Err(Trap::halt()),
        ref other => unreachable!("{other:?} has a handler that covers every case"),
    }
    activation.advance();
    Ok(())
}

/// Lends the arguments to a host function, and releases them afterwards.
#[inline(always)]
pub(super) fn call_host(
    (context, registers): (&mut Context, &mut [Value]),
    arguments: Span,
    call: impl FnOnce(&mut Context, &[Value]) -> Result<(), Trap>,
) -> Result<(), Trap> {
    let (arguments, above) = registers[arguments.first as usize..].split_at_mut(arguments.count as usize);
    // Values that were popped may linger in registers, and the host must not see them stay alive.
    let swept = above.len().min(MOST_SWEPT);
    super::raw::clear(&mut above[..swept]);
    call(context, arguments)?;
    super::raw::clear(arguments);
    Ok(())
}

/// A guest function to enter, with its closure if it needs one; or a host function's results.
enum Resolved {
    Guest(FunctionId, Option<Value>),
    /// The same, with all its incoming registers. The arguments have been cleared.
    Fitted(FunctionId, Parameters),
    Returned(Results),
}

#[inline]
fn resolve(
    activation: &mut Activation<'_>,
    target: CallTarget,
    arguments: Span,
    results: Option<u32>,
) -> Result<Resolved, Trap> {
    let (interpreter, first_temporary) = (activation.interpreter(), activation.function().frame.first_temporary);
    let (context, registers) = activation.lend();
    match target {
        CallTarget::Function(id) => Ok(Resolved::Guest(id, None)),
        CallTarget::Yield => unreachable!("a yield has a handler that covers every case"),
        CallTarget::Import(import) => {
            let mut results = nils(results.unwrap_or(0) as usize)?;
            call_host((context, registers), arguments, |context, arguments| {
                context.call_import(import, arguments, &mut results)
            })?;
            Ok(Resolved::Returned(results))
        }
        CallTarget::Spread(register) => {
            let (callee, results) = (registers[register as usize].clone(), results.unwrap_or(0) as usize);
            let operands = &mut registers[arguments.indices()];
            match context.resolve_spread(&callee, operands, results)? {
                Some(id) => fit(context, id, callee, operands, true),
                None => {
                    let results = context.call_host_spread(&callee, operands, results)?;
                    super::raw::clear(operands);
                    Ok(Resolved::Returned(results))
                }
            }
        }
        CallTarget::Value(register) => {
            let callee = registers[register as usize].clone();
            match context.resolve(&callee, &registers[arguments.indices()], results.map(|count| count as usize))? {
                Callee::Guest(id) => {
                    Ok(Resolved::Guest(id, Some(callee).filter(|_| interpreter.function(id).frame.takes_closure())))
                }
                Callee::Variadic(id) => fit(context, id, callee, &mut registers[arguments.indices()], false),
                Callee::Host { closure, results } => {
                    let mut results = nils(results)?;
                    call_host((context, registers), arguments, |context, arguments| {
                        context.call_host_closure(closure, arguments, &mut results)
                    })?;
                    // A bound method holds its object, so the operand stack must let go of it.
                    if register + 1 == arguments.first && register >= first_temporary {
                        registers[register as usize].assign(Value::NIL);
                    }
                    Ok(Resolved::Returned(results))
                }
            }
        }
    }
}

fn fit(
    context: &Context,
    id: FunctionId,
    callee: Value,
    operands: &mut [Value],
    spreads: bool,
) -> Result<Resolved, Trap> {
    let mut incoming = context.fit_arguments(id, operands, spreads)?;
    incoming.extend((context.program().function(id).captures > 0).then_some(callee));
    super::raw::clear(operands);
    Ok(Resolved::Fitted(id, incoming))
}

fn fill(activation: &mut Activation<'_>, incoming: Parameters) {
    activation.registers().iter_mut().zip(incoming).for_each(|(register, value)| register.assign(value));
}

fn is_profiled(activation: &Activation<'_>) -> bool {
    activation.instrumentation() == Instrumentation::Profile
}

fn call(
    activation: &mut Activation<'_>,
    target: CallTarget,
    arguments: Span,
    dst: Reg,
    wanted: Option<u32>,
) -> Result<(), Trap> {
    match resolve(activation, target, arguments, wanted)? {
        Resolved::Returned(results) => {
            let destinations = activation.registers()[dst as usize..].iter_mut().take(wanted.unwrap_or(0) as usize);
            for (destination, result) in destinations.zip(results) {
                destination.assign(result);
            }
            activation.advance();
        }
        Resolved::Fitted(id, incoming) => {
            activation.push_frame(id, is_profiled(activation))?;
            fill(activation, incoming);
        }
        Resolved::Guest(id, closure) => {
            activation.push_frame(id, is_profiled(activation))?;
            if let Some(closure) = closure {
                activation.registers()[arguments.count as usize].assign(closure);
            }
        }
    }
    Ok(())
}

fn tail_call(activation: &mut Activation<'_>, target: CallTarget, arguments: Span) -> Result<(), Trap> {
    match resolve(activation, target, arguments, Some(activation.function().frame.results))? {
        Resolved::Returned(results) => {
            for (register, result) in activation.registers().iter_mut().zip(results) {
                register.assign(result);
            }
            activation.return_from(0);
        }
        Resolved::Fitted(id, incoming) => {
            activation.replace_frame(id, 0, 0, is_profiled(activation))?;
            fill(activation, incoming);
        }
        Resolved::Guest(id, closure) => {
            activation.replace_frame(id, arguments.first, arguments.count, is_profiled(activation))?;
            if let Some(closure) = closure {
                activation.registers()[arguments.count as usize].assign(closure);
            }
        }
    }
    Ok(())
}
