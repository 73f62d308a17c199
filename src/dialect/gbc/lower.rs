//! What glVM's instructions do. The machine has no nil, so nil marks a variable that is not set.

use std::collections::HashMap;

use super::{Gbc, Instruction};
use crate::bytecode::{Local, Op, Tag, TrapKind, Type};
use crate::dialect::lower::{Emitter, Flow, Irregular, Lower, Next, Operand, Outline, Style, scopes};
use crate::dialect::printing::{show_plain, show_stack};
use crate::dialect::program::{Definition, Fault};
use crate::dialect::support::{Support, bind, restore_scopes};
use crate::dialect::{Program, Value};
use crate::text::{did_you_mean, shorten};

pub(super) struct Lowering<'a> {
    program: &'a Program<Gbc>,
    /// For each constant that is a string: the first with its text, and the label that it names.
    names: Vec<(usize, Option<usize>)>,
    /// The constants that have been used, so that a long string is looked up once.
    operands: HashMap<usize, Operand>,
}

impl<'a> Lowering<'a> {
    pub(super) fn new(program: &'a Program<Gbc>) -> Result<Lowering<'a>, Fault> {
        let mut labels: HashMap<&str, usize> = HashMap::new();
        if let Some((name, address)) = program.labels().find(|&(name, address)| labels.insert(name, address).is_some())
        {
            return Err((address, format!("the label `{}` is defined twice", shorten(name))));
        }
        labels.entry("main").or_insert(0);
        let mut firsts: HashMap<&str, usize> = HashMap::new();
        let name = |(number, value): (usize, &'a Value)| match value.as_str() {
            Some(text) => (*firsts.entry(text).or_insert(number), labels.get(text).copied()),
            None => (number, None),
        };
        let names: Vec<(usize, Option<usize>)> = program.data.iter().enumerate().map(name).collect();
        for (address, &instruction) in program.code.iter().enumerate() {
            let Some(number) = instruction.operand() else { continue };
            let problem: String = match (instruction, program.data.get(number)) {
                (_, None) => format!("there is no constant `@{number}`"),
                (Instruction::Push(_), Some(value)) if value.is_plain() => continue,
                (Instruction::Push(_), _) => format!("`@{number}` is not an int, a float or a string"),
                (Instruction::Set(_) | Instruction::Get(_), Some(Value::String(_))) => continue,
                (_, Some(Value::String(_))) if names[number].1.is_some() => continue,
                (_, Some(Value::String(label))) => {
                    let help: Option<String> = did_you_mean(label, labels.keys().copied());
                    format!("unknown label `{}`{}", shorten(label), help.map_or(String::new(), |h| format!("; {h}")))
                }
                _ => format!("`@{number}` must be a string, since it is used as a name"),
            };
            return Err((address, problem));
        }
        Ok(Lowering { program, names, operands: HashMap::new() })
    }

    fn target(&self, constant: usize) -> usize {
        self.names[constant].1.unwrap_or_default()
    }

    fn set(&self, out: &mut Emitter<'_>, name: usize) {
        let value: Operand = out.pop();
        if out.is_regular() {
            let variable: Local = out.variable(name);
            return out.assign(variable, value);
        }
        let place: Operand = scopes::find(out, name);
        scopes::is_innermost(out, place);
        out.either(
            |out| scopes::write(out, place, value),
            |out| _ = out.call(&scopes::BIND, &[Operand::index(name), value]),
        );
    }

    fn get(&self, out: &mut Emitter<'_>, name: usize) {
        let text: &str = self.program.data[name].as_str().unwrap_or_default();
        let unset: String = format!("the variable `{}` is not set in this frame", shorten(text));
        if out.is_regular() {
            let variable: Local = out.variable(name);
            if !out.note_set(variable) {
                out.ops([Op::LocalGet(variable), Op::Is(Type::Nil)]).trap_if(TrapKind::Missing, &unset);
            }
            return out.push(out.read(variable));
        }
        let place: Operand = scopes::find(out, name);
        scopes::is_innermost(out, place);
        out.unless(|out| _ = out.trap(TrapKind::Missing, &unset));
        scopes::read(out, place);
        out.push_result(Type::Any);
    }
}

impl Lower for Lowering<'_> {
    fn outline(&self) -> Outline {
        Outline::new(Gbc::NAME, self.program.code.len(), &RESTORE, &SHOW_STACK)
    }

    fn flow(&self, address: usize) -> Flow {
        match self.program.code.get(address) {
            None => Flow::END.uncounted(),
            Some(Instruction::Ret) => Flow::END,
            Some(&Instruction::J(label)) => Flow::jump(self.target(label)),
            Some(&(Instruction::Je(label) | Instruction::Jne(label))) => Flow::branch(self.target(label), address + 1),
            Some(&Instruction::Call(label)) => Flow::call(Some(self.target(label)), address + 1),
            Some(_) => Flow::plain(address + 1),
        }
    }

    fn entries(&self) -> Vec<usize> {
        vec![self.program.code.len()]
    }

    fn function_name(&self, address: usize) -> String {
        self.program.function_name(address)
    }

    fn set_up(&mut self, out: &mut Emitter<'_>) {
        // Those that the analysis used belong to another module.
        self.operands.clear();
        let names = self.names.iter().zip(&self.program.data).filter_map(|(name, text)| Some((name.0, text.as_str()?)));
        scopes::set_up(out, self.names.len(), names);
    }

    fn lower(&mut self, out: &mut Emitter<'_>, address: usize) -> Result<Next, Irregular> {
        let Some(&instruction) = self.program.code.get(address) else { return Ok(Next::Halt) };
        match instruction {
            Instruction::Noop => {}
            Instruction::Push(number) => {
                let value: Operand =
                    *self.operands.entry(number).or_insert_with(|| self.program.data[number].operand(out));
                out.push(value);
            }
            Instruction::Set(number) => self.set(out, self.names[number].0),
            Instruction::Get(number) => self.get(out, self.names[number].0),
            Instruction::Add => arithmetic(out, Op::Add),
            Instruction::Sub => arithmetic(out, Op::Sub),
            Instruction::Mul => arithmetic(out, Op::Mul),
            Instruction::Div => arithmetic(out, Op::Div),
            Instruction::J(label) => return Ok(Next::Jump(self.target(label))),
            Instruction::Je(label) | Instruction::Jne(label) => {
                compare(out, matches!(instruction, Instruction::Je(_)));
                return Ok(Next::Branch(self.target(label)));
            }
            Instruction::Call(label) if out.is_regular() => return Ok(Next::Call(self.target(label), Vec::new())),
            Instruction::Call(label) => {
                scopes::enter(out, address + 1);
                return Ok(Next::Jump(self.target(label)));
            }
            Instruction::Ret => {
                return Ok(match out.style {
                    Style::Main => Next::Halt,
                    Style::Called => Next::Return,
                    Style::General => scopes::leave(out),
                });
            }
        }
        Ok(Next::Continue)
    }

    fn spill(&mut self, out: &mut Emitter<'_>) -> Vec<Operand> {
        out.variables().into_iter().flat_map(|(name, local)| [Operand::index(name), out.read(local)]).collect()
    }
}

/// The generic operation is right for ints, strings and every trap. A float result is worked out
/// again in binary32, which binary64 and one more rounding give exactly.
fn arithmetic(out: &mut Emitter<'_>, op: Op) {
    let [a, b]: [Operand; 2] = out.pop_two();
    let in_binary32 = |out: &mut Emitter<'_>| {
        for operand in [a, b] {
            out.op(operand.op).ops((operand.ty != Type::Float).then_some(Op::Round32));
        }
        out.ops([op, Op::Round32]);
    };
    match (a.ty, b.ty) {
        (Type::Int, Type::Int) | (Type::String, Type::String) => out.load(&[a, b]).op(op).push_result(a.ty),
        (Type::Int | Type::Float, Type::Int | Type::Float) => {
            in_binary32(out);
            out.push_result(Type::Float);
        }
        _ => {
            let is_float: bool = a.ty == Type::Float || b.ty == Type::Float;
            let result: Operand = out.load(&[a, b]).op(op).result(if is_float { Type::Float } else { Type::Any });
            let round = |out: &mut Emitter<'_>| {
                in_binary32(out);
                out.overwrite(result);
            };
            out.by_type(&[(result, Type::Float)], round, |_| {});
            out.push(result);
        }
    }
}

/// Leaves whether two values have the same type and value, or with `is_equal` false the opposite.
fn compare(out: &mut Emitter<'_>, is_equal: bool) {
    let [a, b]: [Operand; 2] = out.pop_two();
    let by_value = |out: &mut Emitter<'_>| _ = out.load(&[a, b]).op(if is_equal { Op::Eq } else { Op::Ne });
    let differ = |out: &mut Emitter<'_>| _ = out.op(Op::Bool(!is_equal));
    match (a.ty, b.ty) {
        (Type::Any, Type::Any) => {
            out.ops([a.op, Op::Is(Type::Float), b.op, Op::Is(Type::Float), Op::Eq]).either(by_value, differ);
        }
        (Type::Any, ty) | (ty, _) => out.by_type(&[(a, ty), (b, ty)], by_value, differ),
    }
}

const RESTORE: Support = Support::procedure("gbc.restore", 0, |store, _| {
    restore_scopes(&mut store.context, |context, name, value| match value.tag() {
        Tag::Nil => Ok(()),
        _ => bind(context, name, value),
    })
});

const SHOW_STACK: Support = Support::procedure("gbc.show_stack", 0, |store, _| show_stack(store, None, show_plain));

pub(in crate::dialect) const SUPPORT: &[&Support] = &[&RESTORE, &SHOW_STACK];
