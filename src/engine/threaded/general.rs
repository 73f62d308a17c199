//! Runs any register instruction in full. The handlers come here for all that they leave out.

#![forbid(unsafe_code)]

use smallvec::SmallVec;

use super::raw::{Cpu, Label, Position};
use super::{Activation, Instrumentation};
use crate::bytecode::{FunctionId, Opcode, Tag, TypeSet};
use crate::engine::frame::{MOST_SWEPT, Reg};
use crate::engine::profile::Seen;
use crate::engine::register::{Action, Aggregate, CallTarget, Instruction, Operand, Resume, Span, Test};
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
        cpu.outline(test, |cpu, holds| match holds {
            Some(holds) if holds == WHEN => cpu.jump(),
            Some(_) => cpu.tick(),
            // The comparison has a word of its own, from which its fallback can be called.
            None => cpu.transfer(|activation| {
                activation.go_to(Resume::Within(activation.instruction().index), activation.instrumentation());
                Ok(())
            }),
        })
    }
    cpu.with_only_a().defer(run::<WHEN>)
}

fn test(cpu: &mut Cpu<'_, Label, (), ()>) -> Result<Option<bool>, Trap> {
    let (at, mut activation) = (cpu.origin(), cpu.activation());
    let (context, registers) = activation.lend();
    let Action::Branch { test, .. } = at.action else {
        let operands = operands_of(context, registers, &at.action);
        return Ok(attempt(context, at, &operands)?.and_then(|outcome| outcome.as_bool()));
    };
    let outcome = match (test, test.comparison()) {
        (_, Some((opcode, operands))) => apply(context, registers, opcode, &operands)?,
        (Test::Is(src, tag), _) => Value::bool(registers[src as usize].tag() == tag),
        (Test::Truth(src) | Test::Compare(_, src, _) | Test::CompareTo(_, _, src), _) => {
            registers[src as usize].clone()
        }
    };
    outcome.as_bool().map(Some).ok_or_else(|| Trap::expected(TypeSet::BOOL, &outcome))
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

/// The operands of a primitive or of the use of a field, whose name is the second.
#[inline]
pub(super) fn operands_of(context: &Context, registers: &[Value], action: &Action) -> SmallVec<[Value; 3]> {
    let mut values = SmallVec::new();
    match *action {
        Action::Apply { ref operands, .. } => {
            operands.iter().for_each(|from| values.push(read(registers, from).clone()))
        }
        Action::GetField { object, name, .. } | Action::SetField { object, name, .. } => {
            values.push(registers[object as usize].clone());
            values.push(context.string(name).clone());
        }
        _ => {}
    }
    if let Action::SetField { src, .. } = action {
        values.push(read(registers, src).clone());
    }
    values
}

/// `None` asks for the instruction's fallback.
#[inline(never)]
fn attempt(context: &mut Context, at: &Instruction, operands: &[Value]) -> Result<Option<Value>, Trap> {
    let opcode = at.action.opcode().unwrap_or(Opcode::Nop);
    match at.hook().map(|hook| context.string(hook).clone()) {
        Some(hook) => ops::attempt_hooked(context, opcode, operands, &hook),
        None => ops::attempt(context, opcode, operands),
    }
}

fn note_fallback(activation: &Activation<'_>) {
    let at = activation.instruction();
    if let Some(profile) = activation.interpreter().profile(at.site.function) {
        profile.feedback(at.index).note(Seen::Fallback);
    }
}

/// Runs an instruction that has a fallback and is no call.
fn execute_or_fall_back(activation: &mut Activation<'_>, fallback: FunctionId) -> Result<(), Trap> {
    let at = activation.instruction();
    let (context, registers) = activation.lend();
    let operands = operands_of(context, registers, &at.action);
    if let Some(result) = attempt(context, at, &operands)? {
        if let Some(dst) = at.action.writes().next() {
            registers[dst as usize].assign(result);
        }
        activation.advance();
        return Ok(());
    }
    note_fallback(activation);
    activation.push_frame(fallback, is_profiled(activation))?;
    fill(activation, operands);
    Ok(())
}

pub(super) fn execute(activation: &mut Activation<'_>) -> Result<(), Trap> {
    let Instruction { action, fallback, .. } = activation.instruction();
    if let Some(fallback) = fallback.filter(|_| action.opcode().is_some()) {
        return execute_or_fall_back(activation, fallback.target.function);
    }
    let (context, registers) = activation.lend();
    let at = |register: Reg| register as usize;
    match *action {
        Action::Charge(fuel) => context.charge_block(fuel.into())?,
        Action::Rotate(span) => registers[span.indices()].rotate_left(1),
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
                Aggregate::Object(layout) => ops::objects::create(context, layout, values)?,
                _ => Array::create(&context.heap, values)?,
            };
            registers[at(dst)].assign(object);
        }
        Action::GetField { dst, object, name } => {
            let name = context.string(name).clone();
            let value = ops::get_field(context, &registers[at(object)], &name)?;
            registers[at(dst)].assign(value);
        }
        Action::SetField { object, name, ref src } => {
            let name = context.string(name).clone();
            ops::set_field(context, &registers[at(object)], &name, read(registers, src))?;
        }
        Action::Call { target, arguments, dst, results } => return call(activation, target, arguments, dst, results),
        Action::TailCall { target, arguments } => return tail_call(activation, target, arguments),
        Action::Return(results) => {
            activation.return_from(results.first);
            return Ok(());
        }
        Action::Throw(src) => return Err(Trap::thrown(registers[at(src)].clone())),
        Action::Rethrow(src) => return Err(context.rethrow(&registers[at(src)])),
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
    let first_temporary = activation.function().frame.first_temporary;
    if let Some((fallback, callee)) = activation.instruction().fallback.zip(target.register())
        && activation.registers()[callee as usize].tag() != Tag::Func
    {
        note_fallback(activation);
        let (context, registers) = activation.lend();
        let mut operands = Parameters::new();
        let count = 1 + arguments.count as usize;
        operands.try_reserve_exact(count).map_err(|_| Trap::allocation_refused(count * size_of::<Value>()))?;
        operands.extend([&registers[callee as usize]].into_iter().chain(&registers[arguments.indices()]).cloned());
        let (id, spreads) = (fallback.target.function, matches!(target, CallTarget::Spread(_)));
        let incoming = context.fit_to_fallback(id, &operands, spreads)?;
        super::raw::clear(&mut registers[arguments.indices()]);
        return Ok(Resolved::Fitted(id, incoming));
    }
    let (context, registers) = activation.lend();
    match target {
        CallTarget::Function(id) => Ok(Resolved::Guest(id, None)),
        CallTarget::Yield => unreachable!("a yield has a handler that covers every case"),
        CallTarget::Capture(capture) => Err(context.capture(capture)),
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
                    Ok(Resolved::Guest(id, Some(callee).filter(|_| context.function(id).captures > 0)))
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
    incoming.extend((context.function(id).captures > 0).then_some(callee));
    super::raw::clear(operands);
    Ok(Resolved::Fitted(id, incoming))
}

fn fill(activation: &mut Activation<'_>, incoming: impl IntoIterator<Item = Value>) {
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
