//! What Hyphae's instructions do. The registers are locals, and a regular scope is the stack's
//! height at each `enter`.

use super::machine::{BIND, CONSTANT, IN_REGISTER, LOOK_UP, NO_FRAME, ON_STACK};
use super::machine::{PANIC, READ_LINE, RESTORE, SHOW_STACK, WRITE};
use super::numbers::Exact;
use super::operations::{BINARY, TERNARY, UNARY};
use super::values::{BELOW_START, END_SHIFT, MOST_WASTE, START_SHIFT};
use super::{Hyphae, Instruction, Opcode, Operand as Written, REGISTERS, Register};
use crate::bytecode::{Local, Op, TrapKind, Type};
use crate::dialect::lower::numbers::Numeric;
use crate::dialect::lower::{Emitter, Flow, Irregular, Lower, Next, Operand, Outline, Subroutine, scopes};
use crate::dialect::program::Definition;
use crate::dialect::support::{Slot, Support};
use crate::dialect::{Host, Program, Value};

const EMPTY_FRAME: &str = "`pop` found the current frame empty";

pub(super) struct Lowering<'a> {
    program: &'a Program<Hyphae>,
    host: &'a Host<Hyphae>,
    /// Whether looking a name up may read the stack.
    binds_stack: bool,
}

impl<'a> Lowering<'a> {
    pub(super) fn new(program: &'a Program<Hyphae>, host: &'a Host<Hyphae>) -> Lowering<'a> {
        let binds_stack = |it: &Instruction| it.opcode == Opcode::Bind && matches!(it.operands[1], Written::Stack(_));
        Lowering { program, host, binds_stack: program.code.iter().any(binds_stack) }
    }

    fn handler(&self, instruction: &Instruction) -> Option<usize> {
        match (instruction.opcode, instruction.operands.as_slice()) {
            (Opcode::Trap, [Written::Literal(Value::Int(number))]) => self.host.by_number(*number),
            _ => None,
        }
    }

    fn trap(&self, out: &mut Emitter<'_>, number: i64, expr: Operand) -> Result<Next, Irregular> {
        match number {
            0 | 1 => _ = out.host(&WRITE, &[expr, Operand::new(Op::Bool(number == 0), Type::Bool)]),
            2 => give(out.host(&READ_LINE, &[]), Register::Expr, Type::Any),
            3 => {
                if self.binds_stack || out.plan().is_hosted {
                    out.flush_or_leave()?;
                }
                out.save_registers();
                give(out.host(&LOOK_UP, &[expr]), Register::Expr, Type::Any);
            }
            _ => return Ok(out.trap(TrapKind::Missing, &format!("the trap vector has no function {number}"))),
        }
        Ok(Next::Continue)
    }
}

impl Lower for Lowering<'_> {
    fn outline(&self) -> Outline {
        Outline {
            registers: REGISTERS.len(),
            ..Outline::new(Hyphae::NAME, self.program.code.len(), &RESTORE, &SHOW_STACK)
        }
    }

    fn flow(&self, address: usize) -> Flow {
        let Some(instruction) = self.program.code.get(address) else { return Flow::END.uncounted() };
        match (instruction.opcode, instruction.operands.as_slice()) {
            (Opcode::Jmp, &[Written::Address(target)]) => Flow::jump(target),
            (Opcode::JmpIf, &[Written::Address(target)]) => Flow::branch(target, address + 1),
            (Opcode::Halt | Opcode::Panic, _) => Flow::END,
            _ if self.handler(instruction).is_some() => Flow::call(None, address + 1),
            _ => Flow::plain(address + 1),
        }
    }

    fn function_name(&self, address: usize) -> String {
        self.program.function_name(address)
    }

    fn set_up(&mut self, out: &mut Emitter<'_>) {
        out.ops([Op::MapNew, Slot::Symbols.set()]);
    }

    fn lower(&mut self, out: &mut Emitter<'_>, address: usize) -> Result<Next, Irregular> {
        let Some(instruction @ Instruction { opcode, operands }) = self.program.code.get(address) else {
            return Ok(Next::Halt);
        };
        if let Some(handler) = self.handler(instruction) {
            return out.handler(handler, &[], address + 1);
        } else if let (Opcode::Bind, [name, bound]) = (opcode, operands.as_slice()) {
            let (kind, which): (i64, Operand) = match *bound {
                Written::Register(register) => (IN_REGISTER, Operand::index(register as usize)),
                Written::Stack(depth) => (ON_STACK, Operand::index(depth)),
                _ => (CONSTANT, read(out, bound)),
            };
            let name: Operand = read(out, name);
            out.host(&BIND, &[name, Operand::int(kind), which]);
            return Ok(Next::Continue);
        }
        let values: Vec<Operand> = operands.iter().map(|operand| read(out, operand)).collect();
        let expr: Operand = read(out, &Written::Register(Register::Expr));
        match (*opcode, operands.as_slice()) {
            (Opcode::Nop, _) => {}
            (Opcode::Halt, _) => return Ok(Next::Halt),
            (Opcode::Jmp, &[Written::Address(target)]) => return Ok(Next::Jump(target)),
            (Opcode::JmpIf, &[Written::Address(target)]) => {
                out.by_type(&[(expr, Type::Bool)], |out| _ = out.op(expr.op), |out| _ = out.op(Op::Bool(false)));
                return Ok(Next::Branch(target));
            }
            (Opcode::Panic, _) => {
                // A host may look at the machine afterwards.
                if !out.is_regular() {
                    out.flush();
                }
                out.save_registers();
                out.host(&PANIC, &values).op(Op::Halt);
                return Ok(Next::Trapped);
            }
            (Opcode::Trap, _) => return self.trap(out, values[0].as_int().unwrap_or(-1), expr),
            (Opcode::Push, _) => {
                deep_copy(out, values[0]);
                out.push_result(values[0].ty);
            }
            (Opcode::Pop | Opcode::Enter | Opcode::Exit, _) if out.is_regular() => {
                return Ok(regular_frames(out, *opcode));
            }
            (Opcode::Pop | Opcode::Enter | Opcode::Exit, _) => general_frames(out, *opcode),
            (Opcode::Inser | Opcode::SAppend | Opcode::Unbind, _) => change(out, *opcode, &values),
            (Opcode::BoolNot | Opcode::ByteNot, _) => {
                let ty: Type = compute(out, *opcode, &[expr]);
                give(out, Register::Expr, ty);
            }
            (_, written) => {
                let result: Register = match opcode.forms().iter().position(|&form| form == super::Form::Register) {
                    Some(at) if let Written::Register(register) = written[at] => register,
                    _ => Register::Expr,
                };
                let ty: Type = compute(out, *opcode, &values);
                give(out, result, ty);
            }
        }
        Ok(Next::Continue)
    }

    fn spill(&mut self, out: &mut Emitter<'_>) -> Vec<Operand> {
        out.save_registers();
        out.scope.iter().copied().map(Operand::index).collect()
    }
}

fn read(out: &mut Emitter<'_>, operand: &Written) -> Operand {
    match *operand {
        Written::Register(register) => {
            let local: Local = out.register(register as usize);
            out.read(local)
        }
        Written::Stack(depth) => out.peek(depth),
        Written::Address(address) => Operand::index(address),
        Written::Literal(Value::Char(byte)) => Operand::new(Op::Char(byte.into()), Type::Char),
        Written::Literal(Value::Fraction(above, below)) => match Exact::new(above.into(), below.into()) {
            Ok(exact) => exact.integer().map_or_else(|| out.string(exact.to_bytes()), Operand::int),
            Err(_) => Operand::NIL,
        },
        Written::Literal(ref value) => value.operand(out),
    }
}

/// Moves the top of the operand stack to a register.
fn give(out: &mut Emitter<'_>, register: Register, ty: Type) {
    let local: Local = out.register(register as usize);
    out.write(local, ty);
}

fn regular_frames(out: &mut Emitter<'_>, opcode: Opcode) -> Next {
    match (opcode, out.scope.last().copied()) {
        (Opcode::Enter, _) => out.scope.push(out.height()),
        (Opcode::Exit, None) => return out.trap(TrapKind::Index, NO_FRAME),
        (Opcode::Exit, Some(start)) => {
            out.pop_many(out.height() - start);
            out.scope.pop();
        }
        (_, start) if out.height() == start.unwrap_or(0) => return out.trap(TrapKind::Index, EMPTY_FRAME),
        _ => pop(out),
    }
    Next::Continue
}

/// Whatever is at hand belongs to the current frame, since `enter` flushes.
fn general_frames(out: &mut Emitter<'_>, opcode: Opcode) {
    let (stack, frames): (Op, Op) = (out.array().op, Slot::Frames.get());
    let has_values: [Op; 4] = [stack, Op::Len, Slot::Mark.get(), Op::IGt];
    match opcode {
        Opcode::Enter => {
            out.flush();
            scopes::check_depth(out, 1);
            out.ops([frames, Slot::Mark.get(), Op::Push, stack, Op::Len, Slot::Mark.set()]);
        }
        Opcode::Exit => {
            out.pop_many(out.height());
            out.ops([frames, Op::Len, Op::Int(0), Op::IEq]).trap_if(TrapKind::Index, NO_FRAME);
            out.repeat(has_values, |out| _ = out.ops([stack, Op::Pop, Op::Drop]));
            out.ops([frames, Op::Pop, Slot::Mark.set()]);
        }
        _ => {
            if out.height() == 0 {
                out.ops(has_values).unless(|out| _ = out.trap(TrapKind::Index, EMPTY_FRAME));
            }
            pop(out);
        }
    }
}

fn pop(out: &mut Emitter<'_>) {
    let value: Operand = out.pop();
    give(out.op(value.op), Register::Expr, value.ty);
}

/// Leaves what the host makes of an instruction's operands.
fn by_host(out: &mut Emitter<'_>, opcode: Opcode, values: &[Operand]) {
    let support: &Support = [&UNARY, &BINARY, &TERNARY][values.len() - 1];
    out.op(Op::Int(opcode as i64)).host(support, values);
}

/// Leaves what some instructions make of operands that all have one type, or else what the host does.
fn with_type(out: &mut Emitter<'_>, opcode: Opcode, values: &[Operand], ty: Type, fast: impl FnOnce(&mut Emitter<'_>)) {
    let wanted: Vec<(Operand, Type)> = values.iter().map(|&value| (value, ty)).collect();
    out.by_type(&wanted, fast, |out| by_host(out, opcode, values));
}

fn deep_copy(out: &mut Emitter<'_>, value: Operand) {
    let itself = |out: &mut Emitter<'_>| _ = out.op(value.op);
    match value.ty {
        Type::Nil | Type::Bool | Type::Int | Type::Float | Type::Char | Type::String => itself(out),
        _ => out
            .by_type(&[(value, Type::Int)], itself, |out| with_type(out, Opcode::Dupl, &[value], Type::Float, itself)),
    }
}

/// The instructions that have no result.
fn change(out: &mut Emitter<'_>, opcode: Opcode, values: &[Operand]) {
    let slow = |out: &mut Emitter<'_>| {
        by_host(out, opcode, values);
        out.op(Op::Drop);
    };
    match *values {
        [string, byte] => {
            let append = |out: &mut Emitter<'_>| _ = out.load(values).ops([Op::ToInt, Op::Push]);
            out.by_type(&[(string, Type::Bytes), (byte, Type::Char)], append, slow);
        }
        [vector, value, at] => {
            let insert = |out: &mut Emitter<'_>| {
                deep_copy(out.load(&[vector, at]), value);
                out.op(Op::Insert);
            };
            out.by_type(&[(vector, Type::Array), (at, Type::Int)], insert, slow);
        }
        _ => slow(out),
    }
}

/// Leaves an instruction's result, and gives its type if that is known.
fn compute(out: &mut Emitter<'_>, opcode: Opcode, values: &[Operand]) -> Type {
    use Opcode::*;
    let (a, b): (Operand, Operand) =
        (*values.first().unwrap_or(&Operand::NIL), *values.last().unwrap_or(&Operand::NIL));
    let mut inline = |operands: Type, ops: &[Op], result: Type| {
        with_type(out, opcode, values, operands, |out| _ = out.ops(ops.iter().copied()));
        result
    };
    let bits = |op: Op, last: &[Op]| [&[a.op, Op::ToInt, b.op, Op::ToInt, op], last].concat();
    let (ops, ty): (&[Op], Type) = match opcode {
        Const => (&[b.op], b.ty),
        Link => (&[a.op], a.ty),
        Clear => (&[Op::Nil], Type::Nil),
        MkStr => (&[Op::Int(0), Op::BytesNew], Type::Bytes),
        MkBVec => (&[Op::Int(0), Op::BytesNew, Op::CellNew], Type::Cell),
        MkVec => (&[Op::ArrayNew(0)], Type::Array),
        BoolAnd => return inline(Type::Bool, &bits(Op::BitAnd, &[Op::Int(0), Op::INe]), Type::Bool),
        BoolOr => return inline(Type::Bool, &bits(Op::BitOr, &[Op::Int(0), Op::INe]), Type::Bool),
        BoolNot => return inline(Type::Bool, &[a.op, Op::Not], Type::Bool),
        ByteAnd => return inline(Type::Char, &bits(Op::BitAnd, &[Op::ToChar]), Type::Char),
        ByteOr => return inline(Type::Char, &bits(Op::BitOr, &[Op::ToChar]), Type::Char),
        Xor => return inline(Type::Char, &bits(Op::BitXor, &[Op::ToChar]), Type::Char),
        ByteNot => return inline(Type::Char, &[a.op, Op::ToInt, Op::Int(0xff), Op::BitXor, Op::ToChar], Type::Char),
        CToN => return inline(Type::Char, &[a.op, Op::ToInt], Type::Int),
        NToI => return inline(Type::Int, &[a.op, Op::ToFloat], Type::Float),
        Rem => {
            return inline(
                Type::Int,
                &[a.op, b.op, Op::IRem],
                if (a.ty, b.ty) == (Type::Int, Type::Int) { Type::Int } else { Type::Any },
            );
        }
        Eq if a.ty == Type::Char || b.ty == Type::Char => return inline(Type::Char, &[a.op, b.op, Op::Eq], Type::Bool),
        Eq if a.ty == Type::Bool || b.ty == Type::Bool => return inline(Type::Bool, &[a.op, b.op, Op::Eq], Type::Bool),
        Inc | Dec => return arithmetic(out, opcode, a, Operand::int(1)),
        Eq | Lt | Gt | Lte | Gte | Add | Sub | Mul | FDiv => return arithmetic(out, opcode, a, b),
        _ => return compute_with_branches(out, opcode, values, a, b),
    };
    out.ops(ops.iter().copied());
    ty
}

fn arithmetic(out: &mut Emitter<'_>, opcode: Opcode, a: Operand, b: Operand) -> Type {
    let (ints, floats): (Option<Op>, Op) = match opcode {
        Opcode::Eq => (Some(Op::IEq), Op::FEq),
        Opcode::Lt => (Some(Op::ILt), Op::FLt),
        Opcode::Gt => (Some(Op::IGt), Op::FGt),
        Opcode::Lte => (Some(Op::ILe), Op::FLe),
        Opcode::Gte => (Some(Op::IGe), Op::FGe),
        Opcode::Add | Opcode::Inc => (Some(Op::IAddChecked), Op::FAdd),
        Opcode::Sub | Opcode::Dec => (Some(Op::ISubChecked), Op::FSub),
        Opcode::Mul => (Some(Op::IMulChecked), Op::FMul),
        _ => (None, Op::FDiv),
    };
    Numeric { name: opcode.name(), ints, floats, others: &BINARY, code: opcode as usize }.emit(out, a, b)
}

fn compute_with_branches(out: &mut Emitter<'_>, opcode: Opcode, values: &[Operand], a: Operand, b: Operand) -> Type {
    match opcode {
        Opcode::Dupl => {
            deep_copy(out, a);
            return a.ty;
        }
        Opcode::IDiv => with_type(out, opcode, values, Type::Int, |out| {
            let divide = |out: &mut Emitter<'_>| _ = out.load(values).op(Op::IDiv);
            let negate = |out: &mut Emitter<'_>| _ = out.ops([Op::Int(0), a.op, Op::ISubChecked]);
            match b.as_int() {
                Some(0..) => divide(out),
                _ => out.ops([b.op, Op::Int(-1), Op::IEq]).either(negate, divide),
            }
        }),
        Opcode::Modulo => with_type(out, opcode, values, Type::Int, |out| {
            let add_divisor = |out: &mut Emitter<'_>| _ = out.ops([b.op, Op::IAdd]);
            out.load(values).ops([Op::IRem, Op::Dup, Op::Int(0)]);
            match b.as_int() {
                Some(0..) => out.op(Op::ILt).when(add_divisor),
                _ => out
                    .op(Op::INe)
                    .when(|out| out.ops([Op::Dup, b.op, Op::BitXor, Op::Int(0), Op::ILt]).when(add_divisor)),
            }
        }),
        Opcode::NToC => with_type(out, opcode, values, Type::Int, |out| {
            out.trap_outside(a, 256, "`ntoc` takes an integer from 0 to 255");
            out.ops([a.op, Op::ToChar]);
        }),
        Opcode::Length => _ = out.call(&LENGTH, values),
        Opcode::Index => _ = out.call(&INDEX, values),
        Opcode::Cons => _ = out.call(&CONS, values),
        Opcode::Car => _ = out.call(&CAR, values),
        Opcode::Cdr => _ = out.call(&CDR, values),
        _ => by_host(out, opcode, values),
    }
    match opcode {
        Opcode::IDiv | Opcode::Length => Type::Int,
        Opcode::Modulo if (a.ty, b.ty) == (Type::Int, Type::Int) => Type::Int,
        Opcode::NToC => Type::Char,
        Opcode::Bound => Type::Bool,
        Opcode::Cons | Opcode::Cdr => Type::Pair,
        _ => Type::Any,
    }
}

/// Returns what some instructions make of operands of these types.
fn return_if(out: &mut Emitter<'_>, wanted: &[(Operand, Type)], ops: &[Op]) {
    out.by_type(wanted, |out| _ = out.ops(ops.iter().copied()).op(Op::Return), |_| {});
}

const LENGTH: Subroutine = Subroutine {
    name: "length",
    result: Some(Type::Int),
    body: |out, params| {
        let of: Operand = params[0];
        return_if(out, &[(of, Type::Array)], &[of.op, Op::Len]);
        return_if(out, &[(of, Type::Bytes)], &[of.op, Op::Len]);
        return_if(out, &[(of, Type::Pair)], &[&end(of)[..], &start(of), &[Op::ISub]].concat());
        by_host(out, Opcode::Length, params);
    },
};

const INDEX: Subroutine = Subroutine {
    name: "index",
    result: Some(Type::Any),
    body: |out, params| {
        let (of, at): (Operand, Operand) = (params[0], params[1]);
        return_if(out, &[(of, Type::Array), (at, Type::Int)], &[of.op, at.op, Op::IndexGet]);
        return_if(out, &[(of, Type::Bytes), (at, Type::Int)], &[of.op, at.op, Op::IndexGet, Op::ToChar]);
        return_if(out, &[(of, Type::Cell), (at, Type::Int)], &[of.op, Op::CellGet, at.op, Op::IndexGet, Op::ToChar]);
        by_host(out, Opcode::Index, params);
    },
};

fn start(list: Operand) -> [Op; 4] {
    [list.op, Op::PairSecond, Op::Int(START_SHIFT), Op::Shr]
}

fn end(list: Operand) -> [Op; 6] {
    [list.op, Op::PairSecond, Op::Int(BELOW_START), Op::BitAnd, Op::Int(END_SHIFT), Op::Shr]
}

/// Returns a list with the same array, and a range that differs by this much.
fn return_moved(out: &mut Emitter<'_>, list: Operand, change: i64) {
    out.ops([list.op, Op::PairFirst, list.op, Op::PairSecond, Op::Int(change), Op::IAdd, Op::PairNew, Op::Return]);
}

/// Runs `fast` for a list that is not empty, and leaves the rest to the host.
fn with_first(out: &mut Emitter<'_>, opcode: Opcode, list: Operand, fast: impl FnOnce(&mut Emitter<'_>)) {
    out.by_type(&[(list, Type::Pair)], |out| out.ops(start(list)).ops(end(list)).op(Op::ILt).when(fast), |_| {});
    by_host(out, opcode, &[list]);
}

const CAR: Subroutine = Subroutine {
    name: "car",
    result: Some(Type::Any),
    body: |out, params| {
        with_first(out, Opcode::Car, params[0], |out| {
            out.ops([params[0].op, Op::PairFirst]).ops(start(params[0])).ops([Op::IndexGet, Op::Return]);
        });
    },
};

const CDR: Subroutine = Subroutine {
    name: "cdr",
    result: Some(Type::Pair),
    body: |out, params| with_first(out, Opcode::Cdr, params[0], |out| return_moved(out, params[0], 1 << START_SHIFT)),
};

const CONS: Subroutine = Subroutine {
    name: "cons",
    result: Some(Type::Pair),
    body: |out, params| {
        let (list, last): (Operand, Operand) = (params[0], params[1]);
        let extend = |out: &mut Emitter<'_>| {
            // One test finds both that the list ends with its array and that it holds nothing mutable.
            out.ops([list.op, Op::PairSecond, Op::Int(BELOW_START), Op::BitAnd]);
            out.ops([list.op, Op::PairFirst, Op::Len, Op::Int(END_SHIFT), Op::Shl, Op::IEq]).when(|out| {
                out.ops(start(list)).ops([Op::Int(2), Op::IMul]).ops(end(list)).ops([
                    Op::Int(MOST_WASTE),
                    Op::IAdd,
                    Op::ILe,
                ]);
                out.when(|out| {
                    return_moved(out.ops([list.op, Op::PairFirst, last.op, Op::Push]), list, 1 << END_SHIFT)
                });
            });
        };
        out.by_type(&[(list, Type::Pair), (last, Type::Int)], extend, |_| {});
        by_host(out, Opcode::Cons, params);
    },
};
