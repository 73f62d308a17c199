//! Register code as text.

use std::fmt;

use super::{Action, Aggregate, BlockId, CallTarget, HeapConst, Operand, RegisterCode, Span, Test};
use crate::bytecode::{FunctionId, GlobalId, StringId};
use crate::engine::ListingLine;
use crate::runtime::Program;

impl RegisterCode {
    pub(crate) fn listing(&self, program: &Program) -> Vec<ListingLine> {
        let mut lines: Vec<ListingLine> = Vec::new();
        for block in 0..self.blocks.len() as BlockId {
            lines.push((None, format!("b{block}:")));
            for instruction in self.block(block) {
                let handler: String =
                    instruction.handler.map_or(String::new(), |to| format!("  [catch b{}]", to.block));
                let fallback: String = instruction.fallback.map_or(String::new(), |call| {
                    let hook = call.target.hook.map(|name| format!("{} ", program.string(name).escape_ascii()));
                    format!(
                        "  [else {}{}]",
                        hook.unwrap_or_default(),
                        program.function(call.target.function).name.escape_debug()
                    )
                });
                lines.push((
                    Some(instruction.site),
                    format!("    {}{fallback}{handler}", self.describe(program, &instruction.action)),
                ));
            }
        }
        lines
    }

    fn describe(&self, program: &Program, action: &Action) -> String {
        let text = |id: StringId| program.string(id).escape_ascii().to_string();
        let function = |id: FunctionId| program.function(id).name.escape_debug().to_string();
        let callee = |target: CallTarget| match target {
            CallTarget::Function(id) => function(id),
            CallTarget::Value(register) => format!("r{register}"),
            CallTarget::Spread(register) => format!("spreading r{register}"),
            CallTarget::Yield => "yield".into(),
            CallTarget::Capture(capture) => format!("{capture:?}").to_lowercase(),
            CallTarget::Import(id) => format!("host {}", program.import(id).name.escape_debug()),
        };
        let global =
            |id: GlobalId| program.globals().find(|global| global.1 == id).map_or("", |global| global.0).escape_debug();
        let effect: String = match *action {
            Action::Charge(fuel) => format!("charge {fuel}"),
            Action::Copy { src, .. } => src.to_string(),
            Action::Take { src, .. } => format!("take r{src}"),
            Action::Clear(register) => format!("clear r{register}"),
            Action::Rotate(span) => format!("rotate {span}"),
            Action::LoadHeapConst { value: HeapConst::String(id), .. } => format!("\"{}\"", text(id)),
            Action::LoadHeapConst { value: HeapConst::Closure(id), .. } => format!("closure {}", function(id)),
            Action::LoadHeapConst { value: HeapConst::Import(id), .. } => {
                format!("closure {}", callee(CallTarget::Import(id)))
            }
            Action::LoadGlobal { global: id, .. } => format!("global {}", global(id)),
            Action::StoreGlobal { global: id, src } => format!("global {} = {src}", global(id)),
            Action::LoadCapture { closure, index, .. } => format!("capture {index} of r{closure}"),
            Action::Apply { opcode, ref operands, .. } => format!("{} {}", opcode.name(), list(operands.iter())),
            Action::Is { src, tag, .. } => format!("r{src} is {}", tag.name()),
            Action::Expect { src, tag } => format!("expect r{src} is {}", tag.name()),
            Action::Gather { aggregate: Aggregate::Array, values, .. } => format!("array {values}"),
            Action::Gather { aggregate: Aggregate::Closure(id), values, .. } => {
                format!("closure {} {values}", function(id))
            }
            Action::Gather {
                aggregate: aggregate @ (Aggregate::Struct(id) | Aggregate::Object(id)), values, ..
            } => {
                let kind: &str = if aggregate == Aggregate::Struct(id) { "struct" } else { "object" };
                format!("{kind} {{{}}} {values}", list(program.layout(id).map(text)))
            }
            Action::GetField { object, name, .. } => format!("r{object}.{}", text(name)),
            Action::SetField { object, name, src } => format!("r{object}.{} = {src}", text(name)),
            Action::Call { target, arguments, .. } => format!("call {}{arguments}", callee(target)),
            Action::TailCall { target, arguments } => format!("tail {}{arguments}", callee(target)),
            Action::Jump(block) => format!("jump b{block}"),
            Action::Branch { test, then, otherwise } => format!("if {test} b{then} else b{otherwise}"),
            Action::Switch { index, table } => {
                format!(
                    "switch r{index} [{}]",
                    list(self.tables[table as usize].iter().map(|block| format!("b{block}")))
                )
            }
            Action::Return(span) => format!("return {span}"),
            Action::Throw(register) => format!("throw r{register}"),
            Action::Rethrow(register) => format!("rethrow r{register}"),
            Action::Trap(kind, register) => format!("trap {kind} r{register}"),
            Action::Halt => "halt".into(),
        };
        let written: String = list(action.writes().map(Operand::Reg));
        if written.is_empty() { effect } else { format!("{written} = {effect}") }
    }
}

pub(crate) fn list(items: impl Iterator<Item = impl ToString>) -> String {
    items.map(|item| item.to_string()).collect::<Vec<String>>().join(", ")
}

impl fmt::Display for Operand {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Operand::Reg(register) => write!(out, "r{register}"),
            Operand::Const(value) => write!(out, "{:?}", value.value()),
        }
    }
}

impl fmt::Display for Span {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "({})", list(self.registers().map(Operand::Reg)))
    }
}

impl fmt::Display for Test {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Test::Truth(register) => write!(out, "r{register}"),
            Test::Is(register, tag) => write!(out, "r{register} is {}", tag.name()),
            Test::Compare(opcode, a, b) => write!(out, "{} r{a}, {b}", opcode.name()),
            Test::CompareTo(opcode, a, b) => write!(out, "{} {}, r{b}", opcode.name(), Operand::Const(a)),
        }
    }
}
