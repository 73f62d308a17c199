//! The prelude's `op.name(…)`, which reaches the VM's instructions. Each gives one value, which may be an array.

use super::Generator;
use super::names::string_constant;
use crate::bytecode::{Op, TrapKind, Type};
use crate::lua::syntax::ast::{Expr, ExprKind, SuffixKind};

impl<'a> Generator<'a> {
    /// The name of the intrinsic that an expression calls.
    pub(super) fn intrinsic_of<'e>(&self, expression: &'e Expr<'e>) -> Option<&'e [u8]> {
        let (None, ExprKind::Suffixed(first, suffixes)) = (self.origin, &expression.kind) else { return None };
        match (&first.kind, &suffixes.first()?.kind) {
            (ExprKind::Global(global), SuffixKind::Index(key)) if global.name == "op" => string_constant(key),
            _ => None,
        }
    }

    pub(super) fn intrinsic(&mut self, name: &str, arguments: &'a [Expr<'a>]) -> Option<()> {
        match name {
            // `pack` makes one value of a list, which is not to be changed, and `spread` undoes that.
            "pack" | "spread" => self.packed(arguments),
            // A new array of single values.
            "array" => {
                arguments.iter().for_each(|argument| self.value(argument));
                self.emit([Op::ArrayNew(arguments.len() as u32)]);
            }
            // Gives two values: the packed list and true, or what `try.trap` caught and false.
            "attempt" => {
                let [handler, end] = self.code.labels();
                self.emit([Op::TryTrap(handler)]);
                self.packed(arguments);
                self.emit([Op::TryEnd, Op::Bool(true), Op::Jump(end)]);
                self.code.place(handler).emit(Op::Bool(false)).place(end);
            }
            "library" => self.library(str::from_utf8(string_constant(arguments.first()?)?).ok()?),
            _ => {
                let ops: &[Op] = instructions(name)?;
                arguments.iter().for_each(|argument| self.value(argument));
                self.emit(ops.iter().copied());
            }
        }
        Some(())
    }

    /// Pushes a new table of a library's functions.
    fn library(&mut self, library: &str) {
        let mut names: Vec<&str> = Vec::new();
        for (name, symbol) in &self.unit.symbols {
            if let Some(member) = name.strip_prefix(library).and_then(|rest| rest.strip_prefix('.')) {
                names.push(member);
                self.code.emit(symbol.as_value());
            }
        }
        self.code.emit(Op::ObjectNew(self.unit.module.layout(names), 0));
    }
}

fn instructions(name: &str) -> Option<&'static [Op]> {
    Some(match name {
        "is_boolean" => &[Op::Is(Type::Bool)],
        "is_integer" => &[Op::Is(Type::Int)],
        "is_float" => &[Op::Is(Type::Float)],
        "is_string" => &[Op::Is(Type::String)],
        "is_table" => &[Op::Is(Type::Object)],
        "is_function" => &[Op::Is(Type::Func)],
        "is_thread" => &[Op::Is(Type::Coroutine)],
        "is_userdata" => &[Op::Is(Type::Host)],
        "is_array" => &[Op::Is(Type::Array)],
        "is_cell" => &[Op::Is(Type::Cell)],
        "cell_get" => &[Op::CellGet],
        "cell_set" => &[Op::CellSet, Op::Nil],
        "get" => &[Op::IndexGet],
        "set" => &[Op::IndexSet, Op::Nil],
        "len" => &[Op::Len],
        "same" => &[Op::Eq],
        "push" => &[Op::Push, Op::Nil],
        "slice" => &[Op::Slice],
        "nth" => &[Op::ValuesGet],
        "metatable" => &[Op::LinkGet],
        "set_metatable" => &[Op::LinkSet, Op::Nil],
        "weaken" => &[Op::LinkWeaken, Op::Nil],
        "watch" => &[Op::FinaliserAdd, Op::Nil],
        "next_to_finalise" => &[Op::FinaliserNext],
        "collect" => &[Op::Collect, Op::Nil],
        "find_cursor" => &[Op::CursorFind],
        "next_cursor" => &[Op::CursorNext],
        "key_at" => &[Op::CursorKey],
        "value_at" => &[Op::CursorValue],
        "shl" => &[Op::Shl],
        "shr" => &[Op::UShr],
        "abs" => &[Op::Abs],
        "floor" => &[Op::Floor],
        "ceil" => &[Op::Ceil],
        "sqrt" => &[Op::Sqrt],
        "sin" => &[Op::Sin],
        "cos" => &[Op::Cos],
        "exp" => &[Op::Exp],
        "to_integer" => &[Op::ToInt],
        "to_float" => &[Op::ToFloat],
        "new_thread" => &[Op::CoroutineNew],
        "resume" => &[Op::Resume],
        "resume_throw" => &[Op::ResumeThrow],
        "yield" => &[Op::Yield],
        "status" => &[Op::CoroutineStatus],
        "running" => &[Op::CoroutineSelf],
        "can_yield" => &[Op::CoroutineCanYield],
        "frames" => &[Op::Frames],
        "throw" => &[Op::Throw],
        "rethrow" => &[Op::Rethrow],
        "halt" => &[Op::Halt],
        // See `library::errors` for how these two become Lua's messages.
        "fail" => &[Op::Trap(TrapKind::Value)],
        "fail_operand" => &[Op::Trap(TrapKind::Type)],
        _ => return None,
    })
}
