//! Handlers for jumps, calls, returns and fuel.

#![forbid(unsafe_code)]

use super::general::{call_host, general, general_branch};
use super::raw::{
    Assembler, Callee, Cpu, JumpTable, Label, Offset, Position, Register, call, call_unless_spread, call_value,
    replace, return_from_small_frame,
};
use super::suspend::unsettled_at;
use crate::bytecode::{ImportId, Opcode};
use crate::engine::register::{Action, CallTarget, Operand, Span, Test};
use crate::runtime::ops::FalseValues;
use crate::runtime::{Value, call_shape};

#[inline(always)]
pub(super) fn jump(cpu: Cpu<'_, Label, (), ()>) -> Position {
    cpu.jump()
}

/// Spends a tick in a long run of words that has no jump.
#[inline(always)]
pub(super) fn tick(cpu: Cpu<'_, (), (), ()>) -> Position {
    cpu.tick()
}

#[inline(always)]
pub(super) fn switch(cpu: Cpu<'_, JumpTable, Register, ()>) -> Position {
    match cpu.b().as_int() {
        Some(index) => cpu.jump_to_entry(index.cast_unsigned()),
        None => general(cpu),
    }
}

#[inline(always)]
fn charge(mut cpu: Cpu<'_, u32, (), ()>) -> Position {
    let cost = i64::from(cpu.a());
    if *cpu.fuel() < cost {
        return general(cpu);
    }
    *cpu.fuel() -= cost;
    cpu.next()
}

/// Calls a host function that has one result. `c` is the import and the number of arguments.
#[inline(always)]
fn call_import(cpu: Cpu<'_, Register, u32, (u32, u32)>) -> Position {
    cpu.outline(
        |cpu| {
            let (first, (import, count)) = (cpu.b(), cpu.c());
            let mut result = [Value::NIL];
            call_host(cpu.activation().lend(), Span { first, count }, |context, arguments| {
                context.call_import(ImportId(import), arguments, &mut result)
            })?;
            cpu.a_mut().assign(result[0].take());
            Ok(())
        },
        |cpu, ()| cpu.tick(),
    )
}

#[inline(always)]
fn yield_value(cpu: Cpu<'_, Offset, Register, ()>) -> Position {
    let suspend = |cpu: &mut Cpu<'_, Offset, Register, ()>| {
        let value = replace(cpu.b_mut(), Value::NIL);
        Err(cpu.activation().context().yield_value(value))
    };
    cpu.outline(suspend, |cpu, ()| cpu.next())
}

/// Leaves a `yield` of the register `b` to the run, where the frame can be saved as it is.
#[inline(always)]
fn yield_from_settled(cpu: Cpu<'_, Offset, u32, ()>) -> Position {
    cpu.stop_at_yield()
}

/// Returns one value from a frame of any size.
#[inline(always)]
pub(super) fn return_one(cpu: Cpu<'_, Register, (), ()>) -> Position {
    cpu.transfer(|activation| {
        if let Action::Return(results) = activation.instruction().action {
            activation.return_one(results.first);
        }
        Ok(())
    })
}

#[inline(always)]
fn branch_on_truth<const WHEN: bool>(cpu: Cpu<'_, Label, Register, ()>) -> Position {
    match cpu.b().as_bool() {
        Some(truth) => cpu.branch(truth == WHEN),
        None => general_branch::<WHEN, _, _>(cpu),
    }
}

#[inline(always)]
fn branch_on_tag<const WHEN: bool>(cpu: Cpu<'_, Label, Register, u32>) -> Position {
    let has_tag = cpu.b().tag() as u8 == cpu.c() as u8;
    cpu.branch(has_tag == WHEN)
}

/// `c` is the set of false values.
#[inline(always)]
fn branch_on_any_value<const WHEN: bool>(cpu: Cpu<'_, Label, Register, u32>) -> Position {
    let is_true = FalseValues(cpu.c()).is_true(cpu.b());
    cpu.branch(is_true == WHEN)
}

/// As that, for the set that has only nil and false.
#[inline(always)]
fn branch_on_presence<const WHEN: bool>(cpu: Cpu<'_, Label, Register, ()>) -> Position {
    let is_true = FalseValues(FalseValues::NIL | FalseValues::FALSE).is_true(cpu.b());
    cpu.branch(is_true == WHEN)
}

/// Emits one word, which jumps if the test gives `WHEN`.
pub(super) fn emit_branch<const WHEN: bool>(out: &mut Assembler<'_>, test: Test, target: Label) {
    let before = out.len();
    match (test, test.comparison()) {
        (Test::Truth(src), _) => out.emit(branch_on_truth::<WHEN>, target, Register(src), ()),
        (Test::Is(src, tag), _) => out.emit(branch_on_tag::<WHEN>, target, Register(src), tag as u32),
        (Test::Compare(Opcode::Truth, src, Operand::Const(set)), _) => match FalseValues::of(set.as_value()) {
            Some(FalseValues(set)) if set == FalseValues::NIL | FalseValues::FALSE => {
                out.emit(branch_on_presence::<WHEN>, target, Register(src), ());
            }
            Some(FalseValues(set)) => out.emit(branch_on_any_value::<WHEN>, target, Register(src), set),
            None => {}
        },
        (_, Some((opcode, operands))) => super::arithmetic::emit_branch::<WHEN>(out, opcode, target, operands),
        (_, None) => {}
    }
    if out.len() == before {
        out.emit(general_branch::<WHEN, (), ()>, target, (), ());
    }
}

/// Emits the word for an action, if one of these handlers serves it.
pub(super) fn emit<const PROFILED: bool>(out: &mut Assembler<'_>, action: &Action) {
    match *action {
        Action::Charge(fuel) => out.emit(charge, fuel, (), ()),
        Action::Call { target, arguments, dst, results } => match (target, results) {
            (CallTarget::Function(id), _) => {
                out.emit(call::<PROFILED>, Offset(dst), Offset(arguments.first), Callee(id))
            }
            (CallTarget::Import(id), Some(1)) => {
                out.emit(call_import, Register(dst), arguments.first, (id.0, arguments.count));
            }
            (CallTarget::Yield, _) if !PROFILED && unsettled_at(out.code(), out.origin().site.pc).next().is_none() => {
                out.emit(yield_from_settled, Offset(dst), arguments.first, ());
            }
            (CallTarget::Yield, _) => out.emit(yield_value, Offset(dst), Register(arguments.first), ()),
            (CallTarget::Import(_) | CallTarget::Capture(_), _) => out.emit(general, Offset(dst), (), ()),
            (CallTarget::Spread(callee), _) => {
                let callee = (Register(callee), call_shape(arguments.count, results.unwrap_or(1)));
                out.emit(call_unless_spread::<PROFILED>, Offset(dst), Offset(arguments.first), callee);
            }
            (CallTarget::Value(callee), _) => {
                // Most functions have one result, so that is the guess when any number will do.
                let shape = call_shape(arguments.count, results.unwrap_or(1));
                out.emit(call_value::<PROFILED>, Offset(dst), Offset(arguments.first), (Register(callee), shape));
            }
        },
        Action::Return(Span { first, count: 1 }) => match out.code().frame.size {
            0..=2 => out.emit(return_from_small_frame::<2>, Register(first), (), ()),
            3 => out.emit(return_from_small_frame::<3>, Register(first), (), ()),
            4 => out.emit(return_from_small_frame::<4>, Register(first), (), ()),
            5..=6 => out.emit(return_from_small_frame::<6>, Register(first), (), ()),
            7..=8 => out.emit(return_from_small_frame::<8>, Register(first), (), ()),
            _ => out.emit(return_one, Register(first), (), ()),
        },
        _ => {}
    }
}
