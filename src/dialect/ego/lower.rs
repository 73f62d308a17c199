//! What Ego's instructions do.

use std::collections::HashSet;

use super::collections::{LOAD_INDEX, MAKE_ARRAY, MEMBER, PRINT, PRINT_ALL, READONLY, SHOW_STACK, STORE_INDEX, STRUCT};
use super::library::TEMPLATE;
use super::names::Names;
use super::scalars::{BINARY, NEGATE, OPERATORS, TRUTH};
use super::symbols::{CALL_OTHER, ENTRY_SHIFT, RESTORE};
use super::{Ego, Instruction, Step};
use crate::bytecode::{Op, StringId, Type, limits};
use crate::dialect::lower::numbers::Numeric;
use crate::dialect::lower::{Callee, Emitter, Fact, Flow, Irregular, Lower, Next, Operand, Outline, Style};
use crate::dialect::lower::{Subroutine, scopes};
use crate::dialect::program::{Definition, Fault};
use crate::dialect::support::Slot;
use crate::dialect::{Host, Program, Value};
use crate::text::shorten;

pub(super) struct Lowering<'a> {
    host: &'a Host<Ego>,
    steps: Vec<Step<'a>>,
    /// For each address, where its body starts.
    starts: Vec<usize>,
    names: Names<'a>,
}

impl<'a> Lowering<'a> {
    pub(super) fn new(program: &'a Program<Ego>, host: &'a Host<Ego>) -> Result<Lowering<'a>, Fault> {
        let steps: Vec<Step<'a>> = program.steps().collect();
        let mut starts: Vec<usize> = Vec::with_capacity(steps.len());
        let mut functions: HashSet<&str> = HashSet::new();
        let (mut start, mut length): (usize, usize) = (0, program.code.len());
        for (address, &step) in steps.iter().enumerate() {
            let problem: Option<String> = match step {
                Step::Entry(function) if !functions.insert(&function.name) => {
                    Some(format!("the function `{}` is defined twice", shorten(&function.name)))
                }
                Step::Entry(function) => {
                    (start, length) = (address + 1, function.code.len());
                    let mut params: HashSet<&str> = HashSet::new();
                    let repeated: Option<&String> = function.params.iter().find(|param| !params.insert(param));
                    repeated.map(|param| format!("the parameter `{}` is repeated", shorten(param)))
                }
                Step::Instruction(instruction) => check(instruction, host, length),
                Step::End => None,
            };
            problem.map_or(Ok(()), |problem| Err((address, problem)))?;
            starts.push(start);
        }
        Ok(Lowering { host, names: Names::new(&steps), steps, starts })
    }

    fn leave(&self, out: &mut Emitter<'_>, address: usize, has_result: bool) -> Next {
        let result: Option<Operand> = has_result.then(|| out.pop());
        if self.starts[address] == 0 {
            return Next::Halt;
        }
        result.into_iter().for_each(|result| out.push(result));
        if out.style == Style::General {
            return scopes::leave(out);
        }
        self.names.unbind_all(out);
        Next::Return
    }

    fn call(&self, out: &mut Emitter<'_>, address: usize, count: usize) -> Result<Next, Irregular> {
        let callee: Operand = out.peek(count);
        let is_native: bool = callee.ty == Type::Func && out.height() > count;
        if count < limits::ARITY && (is_native || out.is_regular()) {
            if !matches!(callee.fact, Fact::Function(_)) {
                out.by_type(&[(callee, Type::Func)], |_| {}, |out| out.leave_to_retry(address));
            }
            let mut values: Vec<Operand> = out.pop_many(count + 1).ok_or(Irregular)?;
            let Fact::Function(entry) = callee.fact else {
                out.load(&values).op(Op::CallValue(count as u32, 1)).push_result(Type::Any);
                return Ok(Next::Continue);
            };
            let fits: bool = matches!(self.steps[entry], Step::Entry(function) if function.params.len() == count);
            return if fits { Ok(Next::Call(entry + 1, values.split_off(1))) } else { Err(Irregular) };
        }
        out.flush_or_leave()?;
        let other =
            |out: &mut Emitter<'_>| _ = out.host(&CALL_OTHER, &[Operand::index(count)]).op(Op::Int(address as i64 + 1));
        let enter = |out: &mut Emitter<'_>| {
            out.ops([callee.op, Op::PairFirst, Op::Int(u32::MAX.into()), Op::BitAnd, Op::Int(count as i64), Op::IEq]);
            let fits = |out: &mut Emitter<'_>| {
                scopes::enter(out, address + 1);
                out.ops([callee.op, Op::PairFirst, Op::Int(ENTRY_SHIFT), Op::Shr]);
            };
            out.either(fits, other);
        };
        out.by_type(&[(callee, Type::Pair)], enter, other);
        Ok(Next::Computed(out.result(Type::Int)))
    }

    fn lower_instruction(&self, out: &mut Emitter<'_>, address: usize, it: &Instruction) -> Result<Next, Irregular> {
        use Instruction::*;
        match *it {
            Push(ref value) => {
                let value: Operand = value.operand(out);
                out.push(value);
            }
            Drop(count) => {
                if out.pop_many(count).is_none() {
                    out.take(count);
                }
            }
            AtLine(line) => _ = out.ops([Op::Int(line as i64), Slot::Note.set()]),
            Add => operator(out, 0, Op::IAdd, Op::FAdd),
            Sub => operator(out, 1, Op::ISub, Op::FSub),
            Mul => operator(out, 2, Op::IMul, Op::FMul),
            Div => operator(out, 3, Op::IDiv, Op::FDiv),
            Equal => operator(out, 4, Op::IEq, Op::FEq),
            NotEqual => operator(out, 5, Op::INe, Op::FNe),
            LessThan => operator(out, 6, Op::ILt, Op::FLt),
            LessThanOrEqual => operator(out, 7, Op::ILe, Op::FLe),
            GreaterThan => operator(out, 8, Op::IGt, Op::FGt),
            GreaterThanOrEqual => operator(out, 9, Op::IGe, Op::FGe),
            Negate => {
                let value: Operand = out.pop();
                out.call(&NEGATION, &[value]).push_result(value.ty);
            }
            And | Or => {
                let [a, b]: [Operand; 2] = out.pop_two();
                let decided = |out: &mut Emitter<'_>| _ = out.op(Op::Bool(*it == Or));
                truth(out, a);
                if *it == And {
                    out.either(|out| truth(out, b), decided)
                } else {
                    out.either(decided, |out| truth(out, b))
                }
                out.push_result(Type::Bool);
            }
            SymbolCreate(ref name) => return self.names.create(out, name),
            SymbolDelete(ref name) => return self.names.delete(out, name),
            Load(ref name) => return self.names.load(out, name),
            Store(ref name) => return self.names.store(out, name),
            Array(count) => {
                let array: Operand = out.take(count);
                out.push(array);
            }
            MakeArray(has_value) => {
                let value: Operand = if has_value { out.pop() } else { Operand::NIL };
                let size: Operand = out.pop();
                out.host(&MAKE_ARRAY, &[size, value]).push_result(Type::Array);
            }
            Struct(count) => new_struct(out, count),
            Member(ref name) => {
                let name: Operand = if let Some(name) = name { out.string(name) } else { out.pop() };
                let fields: Operand = out.pop();
                by_name(out, fields, name, |out| _ = out.host(&MEMBER, &[fields, name]));
                out.push_result(Type::Any);
            }
            LoadIndex => {
                let [from, key]: [Operand; 2] = out.pop_two();
                let other =
                    |out: &mut Emitter<'_>| by_name(out, from, key, |out| _ = out.host(&LOAD_INDEX, &[from, key]));
                let element = |out: &mut Emitter<'_>| _ = out.load(&[from, key]).op(Op::IndexGet);
                out.by_type(&[(from, Type::Array), (key, Type::Int)], element, other);
                out.push_result(Type::Any);
            }
            StoreIndex(keeps) => {
                let [into, key]: [Operand; 2] = out.pop_two();
                let value: Operand = out.pop();
                let is_public = |step: &Step<'_>| matches!(step, Step::Instruction(Push(Value::String(name))) if !name.starts_with('_'));
                match key.op {
                    Op::String(name) if self.steps[..address].last().is_some_and(is_public) => {
                        store_field(out, into, name, value)
                    }
                    _ => {
                        let all: &[Operand] = &[into, key, value];
                        let element = |out: &mut Emitter<'_>| _ = out.load(all).op(Op::IndexSet);
                        out.by_type(&[(into, Type::Array), (key, Type::Int)], element, |out| {
                            _ = out.host(&STORE_INDEX, all)
                        });
                    }
                }
                if keeps {
                    out.push(into);
                }
            }
            Print(count) if count <= out.height().max(1) || (out.is_regular() && count < limits::ARITY) => {
                for _ in 0..count {
                    let value: Operand = out.pop();
                    out.host(&PRINT, &[value]);
                }
            }
            Print(count) => _ = out.flush_or_leave().map(|()| out.host(&PRINT_ALL, &[Operand::index(count)]))?,
            Newline => {
                let newline: Operand = out.string("\n");
                out.host(&PRINT, &[newline]);
            }
            Branch(target) => return Ok(Next::Jump(self.starts[address] + target)),
            BranchTrue(target) | BranchFalse(target) => {
                let value: Operand = out.pop();
                truth(out, value);
                out.ops(matches!(it, BranchFalse(_)).then_some(Op::Not));
                return Ok(Next::Branch(self.starts[address] + target));
            }
            Call(count) => return self.call(out, address, count),
            Return(has_result) => return Ok(self.leave(out, address, has_result)),
            Stop => return Ok(self.leave(out, address, false)),
            Template(ref name) => {
                let (text, name): (Operand, Operand) = (out.pop(), out.string(name));
                out.host(&TEMPLATE, &[text, name]).push_result(Type::Bytes);
            }
            Custom(ref name, ref operand) => {
                let operand: Operand = operand.operand(out);
                return out.handler(self.host.by_name(name).unwrap_or_default(), &[operand], address + 1);
            }
        }
        Ok(Next::Continue)
    }
}

/// What is wrong with an instruction in a body of this length.
fn check(instruction: &Instruction, host: &Host<Ego>, length: usize) -> Option<String> {
    use Instruction::*;
    let is_literal = |value: &Value| value.is_plain() || matches!(value, Value::Bool(_));
    Some(match instruction {
        Branch(target) | BranchTrue(target) | BranchFalse(target) if *target > length => {
            format!("the target {target} is past the end of this body, which is {length}")
        }
        Custom(name, _) if host.by_name(name).is_none() => format!("the host has no opcode `{}`", shorten(name)),
        Custom(_, Value::Nil) => return None,
        Push(value) | Custom(_, value) if !is_literal(value) => {
            "a literal is an int, a float, a string or a bool".into()
        }
        _ => return None,
    })
}

impl Lower for Lowering<'_> {
    fn outline(&self) -> Outline {
        Outline::new(Ego::NAME, self.steps.len(), &RESTORE, &SHOW_STACK)
    }

    fn flow(&self, address: usize) -> Flow {
        use Instruction::*;
        match self.steps.get(address) {
            None | Some(Step::End) => Flow::END.uncounted(),
            Some(Step::Entry(_)) => Flow::jump(address + 1).uncounted(),
            Some(Step::Instruction(instruction)) => match instruction {
                Branch(target) => Flow::jump(self.starts[address] + target),
                BranchTrue(target) | BranchFalse(target) => Flow::branch(self.starts[address] + target, address + 1),
                Call(_) | Custom(..) => Flow::call(None, address + 1),
                Return(_) | Stop => Flow::END,
                _ => Flow::plain(address + 1),
            },
        }
    }

    fn entries(&self) -> Vec<usize> {
        (0..=self.steps.len())
            .filter(|&address| matches!(self.steps.get(address), None | Some(Step::Entry(_))))
            .collect()
    }

    fn function_name(&self, address: usize) -> String {
        match self.steps[address - 1] {
            Step::Entry(function) => function.name.clone(),
            _ => format!("@{address}"),
        }
    }

    fn set_up(&mut self, out: &mut Emitter<'_>) {
        self.names.set_up(out);
    }

    fn enter(&mut self, out: &mut Emitter<'_>, callee: Callee) {
        if let Some(Step::Entry(function)) = callee.address.checked_sub(1).map(|entry| self.steps[entry]) {
            for (index, param) in function.params.iter().enumerate() {
                self.names.bind_param(out, param, Operand::local(out.argument(index), Type::Any));
            }
        }
    }

    fn lower(&mut self, out: &mut Emitter<'_>, address: usize) -> Result<Next, Irregular> {
        match self.steps.get(address) {
            None => Ok(Next::Halt),
            Some(Step::End) => Ok(self.leave(out, address, false)),
            Some(Step::Instruction(instruction)) => self.lower_instruction(out, address, instruction),
            // Only general code comes here, with the function and its arguments still in the array.
            Some(Step::Entry(function)) => {
                let value: Operand = out.op(Op::Nil).result(Type::Any);
                for param in function.params.iter().rev() {
                    out.ops([out.array().op, Op::Pop]).overwrite(value);
                    self.names.bind_param(out, param, value);
                }
                out.pop();
                Ok(Next::Jump(address + 1))
            }
        }
    }

    fn spill(&mut self, out: &mut Emitter<'_>) -> Vec<Operand> {
        self.names.spill(out)
    }
}

/// Runs one of the [`OPERATORS`].
fn operator(out: &mut Emitter<'_>, code: usize, ints: Op, floats: Op) {
    let [a, b]: [Operand; 2] = out.pop_two();
    let numeric: Numeric = Numeric { name: OPERATORS[code].0, ints: Some(ints), floats, others: &BINARY, code };
    let generic: Option<Op> =
        OPERATORS[code].1.with_operands(&[]).filter(|op| !matches!(op, Op::Sub | Op::Mul | Op::Div));
    let ty: Type = match generic.filter(|_| a.ty == Type::String || b.ty == Type::String) {
        Some(op) => {
            let other = |out: &mut Emitter<'_>| _ = out.host(&BINARY, &[Operand::index(code), a, b]);
            out.by_type(&[(a, Type::String), (b, Type::String)], |out| _ = out.load(&[a, b]).op(op), other);
            if op == Op::Add { Type::Any } else { Type::Bool }
        }
        None => numeric.emit(out, a, b),
    };
    out.push_result(ty);
}

const NEGATION: Subroutine = Subroutine {
    name: "Negate",
    result: Some(Type::Any),
    body: |out, params| {
        let value: Op = params[0].op;
        for (ty, ops) in [
            (Type::Int, &[value, Op::INeg][..]),
            (Type::Float, &[Op::Float(0.0), value, Op::FSub]),
            (Type::Bool, &[value, Op::Not]),
        ] {
            out.ops([value, Op::Is(ty)]).when(|out| _ = out.ops(ops.iter().copied()).op(Op::Return));
        }
        out.host(&NEGATE, params);
    },
};

/// Leaves a value's truth.
fn truth(out: &mut Emitter<'_>, value: Operand) {
    let of_other = |out: &mut Emitter<'_>| {
        let of_int = |out: &mut Emitter<'_>| _ = out.ops([value.op, Op::Int(0), Op::INe]);
        out.by_type(&[(value, Type::Int)], of_int, |out| _ = out.host(&TRUTH, &[value]));
    };
    out.by_type(&[(value, Type::Bool)], |out| _ = out.op(value.op), of_other);
}

/// Leaves a field whose name is a constant, or else runs `other`.
fn by_name(out: &mut Emitter<'_>, fields: Operand, name: Operand, other: impl FnOnce(&mut Emitter<'_>)) {
    let Op::String(name) = name.op else { return other(out) };
    out.by_type(&[(fields, Type::Struct)], |out| _ = out.ops([fields.op, Op::FieldGet(name)]), other);
}

/// Sets a field whose name does not start with `_`. The host sees to all but replacing an ordinary value.
fn store_field(out: &mut Emitter<'_>, fields: Operand, name: StringId, value: Operand) {
    let (key, flag): (Operand, Operand) = (Operand::new(Op::String(name), Type::String), out.string(READONLY));
    let conditions: [&[Op]; 4] = [
        &[fields.op, Op::Is(Type::Struct)],
        &[fields.op, flag.op, Op::Has, Op::Not],
        &[fields.op, key.op, Op::Has],
        &[fields.op, Op::FieldGet(name), Op::Is(Type::Func), Op::Not],
    ];
    let replace = |out: &mut Emitter<'_>| _ = out.ops([fields.op, value.op, Op::FieldSet(name)]);
    out.if_all(conditions, replace, |out| _ = out.host(&STORE_INDEX, &[fields, key, value]));
}

fn new_struct(out: &mut Emitter<'_>, count: usize) {
    let key = |field: usize| if let Op::String(name) = out.at_hand(2 * field)?.op { Some(name) } else { None };
    let keys: Option<Vec<StringId>> = (0..count).rev().map(key).collect();
    let is_distinct = |keys: &Vec<StringId>| keys.iter().collect::<HashSet<&StringId>>().len() == keys.len();
    match keys.filter(|keys| is_distinct(keys) && out.height() >= 2 * count) {
        Some(keys) => {
            let values: Vec<Operand> = out.pop_many(2 * count).into_iter().flatten().step_by(2).collect();
            let new: Op = Op::StructNew(out.module().layout_of(keys));
            out.load(&values).op(new);
        }
        None => {
            let parts: Operand = out.take(count.saturating_mul(2));
            out.host(&STRUCT, &[parts]);
        }
    }
    out.push_result(Type::Struct);
}
