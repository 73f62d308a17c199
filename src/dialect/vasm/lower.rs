//! What VASM's instructions do.
//!
//! A return address is an int like any other, so a regular function takes it as its first input,
//! and `RET` is a return where the analysis has followed that value to the top of the stack.

use super::{Instruction, Vasm};
use crate::bytecode::{Op, TrapKind, Type};
use crate::dialect::Program;
use crate::dialect::lower::{Emitter, Fact, Flow, Irregular, Lower, Next, Operand, Outline};
use crate::dialect::printing::{show_plain, show_stack, write};
use crate::dialect::program::Definition;
use crate::dialect::support::{Raw, Slot, Support, array, extend, int, restore};
use crate::runtime::View;

const BAD_TARGET: &str = "the target is not the index of an instruction";

pub(super) struct Lowering<'a>(pub(super) &'a Program<Vasm>);

impl Lower for Lowering<'_> {
    fn outline(&self) -> Outline {
        Outline {
            jumps_anywhere: self.0.code.contains(&Instruction::Ret),
            pushes_return_address: true,
            ..Outline::new(Vasm::NAME, self.0.code.len(), &RESTORE, &SHOW_STACK)
        }
    }

    fn flow(&self, address: usize) -> Flow {
        let end: usize = self.0.code.len();
        match self.0.code.get(address) {
            Some(&Instruction::Jmp(target)) if target < end => Flow::jump(target),
            Some(&Instruction::JmpIf(target)) if target < end => Flow::branch(target, address + 1),
            Some(&Instruction::Call(target)) if target < end => Flow::call(Some(target), address + 1),
            Some(Instruction::Jmp(_) | Instruction::JmpIf(_) | Instruction::Call(_)) => Flow::END,
            Some(Instruction::Ret | Instruction::Halt) | None => Flow::END,
            Some(_) => Flow::plain(address + 1),
        }
    }

    fn function_name(&self, address: usize) -> String {
        self.0.function_name(address)
    }

    fn lower(&mut self, out: &mut Emitter<'_>, address: usize) -> Result<Next, Irregular> {
        let end: usize = self.0.code.len();
        let Some(instruction) = self.0.code.get(address) else {
            return Ok(out.trap(TrapKind::Index, "the program ran past its last instruction without a `HALT`"));
        };
        match *instruction {
            Instruction::Push(ref value) => {
                let value: Operand = value.operand(out);
                out.push(value);
            }
            Instruction::Drop => _ = out.pop(),
            Instruction::Dup(depth) => {
                let value: Operand = out.peek(depth);
                out.push(value);
            }
            Instruction::Swap(depth) => {
                let top: Operand = out.pop();
                let other: Operand = depth.checked_sub(1).map_or(top, |depth| out.exchange(depth, top));
                out.push(other);
            }
            Instruction::AddI => binary(out, Type::Int, Op::IAdd),
            Instruction::SubI => binary(out, Type::Int, Op::ISub),
            Instruction::MulI => binary(out, Type::Int, Op::IMul),
            Instruction::DivI => binary(out, Type::Int, Op::IDiv),
            Instruction::AddF => binary(out, Type::Float, Op::FAdd),
            Instruction::SubF => binary(out, Type::Float, Op::FSub),
            Instruction::MulF => binary(out, Type::Float, Op::FMul),
            Instruction::DivF => binary(out, Type::Float, Op::FDiv),
            Instruction::EqI => binary(out, Type::Int, Op::IEq),
            Instruction::EqF => binary(out, Type::Float, Op::FEq),
            Instruction::Not => {
                out.push(Operand::int(0));
                binary(out, Type::Int, Op::IEq);
            }
            Instruction::Jmp(target) | Instruction::JmpIf(target) | Instruction::Call(target) if target >= end => {
                return Ok(out.trap(TrapKind::Index, BAD_TARGET));
            }
            Instruction::Jmp(target) => return Ok(Next::Jump(target)),
            Instruction::JmpIf(target) => {
                let value: Operand = out.pop();
                let is_not_zero = |out: &mut Emitter<'_>| _ = out.ops([value.op, Op::Int(0), Op::INe]);
                out.by_type(&[(value, Type::Int)], is_not_zero, |out| _ = out.op(Op::Bool(false)));
                return Ok(Next::Branch(target));
            }
            Instruction::Call(target) => {
                out.push(Operand::index(address + 1));
                return Ok(if out.is_regular() { Next::Call(target, Vec::new()) } else { Next::Jump(target) });
            }
            Instruction::Ret => {
                let target: Operand = out.pop();
                if out.is_regular() {
                    return if target.fact == Fact::Input(0) { Ok(Next::Return) } else { Err(Irregular) };
                }
                let target: Operand = out.load_as(target, Type::Int).result(Type::Int);
                out.trap_outside(target, end, BAD_TARGET);
                return Ok(Next::Computed(target));
            }
            Instruction::Print => {
                let value: Operand = out.pop();
                out.host(&PRINT, &[value]);
            }
            Instruction::PrintAsc => {
                let value: Operand = out.pop();
                out.load_as(value, Type::Int).host(&PRINT_ASC, &[]);
            }
            Instruction::Halt => return Ok(Next::Halt),
            Instruction::Nop | Instruction::Define | Instruction::Include => {}
        }
        Ok(Next::Continue)
    }
}

fn binary(out: &mut Emitter<'_>, ty: Type, op: Op) {
    let [a, b]: [Operand; 2] = out.pop_two();
    out.load_as(a, ty).load_as(b, ty);
    if op == Op::FDiv && !matches!(b.op, Op::Float(divisor) if divisor != 0.0) {
        out.ops([b.op, Op::Float(0.0), Op::FEq]).trap_if(TrapKind::DivisionByZero, "division by zero");
    }
    match op {
        Op::IEq | Op::FEq => out.ops([op, Op::ToInt]).push_result(Type::Int),
        _ => out.op(op).push_result(ty),
    }
}

const PRINT: Support = Support::procedure("vasm.print", 1, |store, given| {
    let line: String = match given[0].view() {
        View::String(text) => return write(store, text.as_bytes()).and_then(|_| write(store, b"\n")),
        View::Float(f64::INFINITY) => "+Inf\n".into(),
        View::Float(f64::NEG_INFINITY) => "-Inf\n".into(),
        View::Float(float) => format!("{float:.6}\n"),
        _ => format!("{}\n", int(&given[0])?),
    };
    write(store, line.as_bytes())
});

const PRINT_ASC: Support = Support::procedure("vasm.print_asc", 1, |store, given| {
    let character: Option<char> = u32::try_from(int(&given[0])?).ok().and_then(char::from_u32);
    write(store, character.unwrap_or(char::REPLACEMENT_CHARACTER).encode_utf8(&mut [0; 4]).as_bytes())
});

const RESTORE: Support = Support::procedure("vasm.restore", 0, |store, _| {
    let stack: Raw = Slot::Stack.read(&store.context);
    restore(&mut store.context, |context, frame| extend(context, array(&stack)?, frame.stack))
});

const SHOW_STACK: Support = Support::procedure("vasm.show_stack", 0, |store, _| show_stack(store, None, show_plain));

pub(in crate::dialect) const SUPPORT: &[&Support] = &[&PRINT, &PRINT_ASC, &RESTORE, &SHOW_STACK];
