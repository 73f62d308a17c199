//! Operations on two values of unknown type, with fast paths for ints and floats.

use super::{Emitter, Operand};
use crate::bytecode::{Op, Type};
use crate::dialect::support::Support;

/// An operation in which an int beside a float becomes a float.
pub(crate) struct Numeric {
    /// Names the function that holds all but the int path.
    pub(crate) name: &'static str,
    /// Without it, two ints are taken as floats.
    pub(crate) ints: Option<Op>,
    /// It is `fdiv` only for a divisor that is not zero.
    pub(crate) floats: Op,
    /// Does the rest, given `code` and the two operands.
    pub(crate) others: &'static Support,
    pub(crate) code: usize,
}

impl Numeric {
    /// Leaves the result on the operand stack, and gives its type if that is known.
    pub(crate) fn emit(&self, out: &mut Emitter<'_>, a: Operand, b: Operand) -> Type {
        let is_test: bool = matches!(self.floats, Op::FEq | Op::FNe | Op::FLt | Op::FLe | Op::FGt | Op::FGe);
        let result: Type = if is_test { Type::Bool } else { Type::Any };
        let shared = |out: &mut Emitter<'_>| {
            out.call_shared(self.name, Some(result), &[a, b], |out, params| self.emit_shared(out, params));
        };
        // Where one operand is known to be a float, the other probably is too.
        let not_ints = |out: &mut Emitter<'_>| match self.floats {
            Op::FDiv => shared(out),
            _ if a.ty == Type::Float || b.ty == Type::Float => {
                out.by_type(&[(a, Type::Float), (b, Type::Float)], |out| _ = out.load(&[a, b]).op(self.floats), shared);
            }
            _ => shared(out),
        };
        match self.ints {
            Some(ints) => {
                out.by_type(&[(a, Type::Int), (b, Type::Int)], |out| _ = out.load(&[a, b]).op(ints), not_ints)
            }
            None => not_ints(out),
        }
        match (a.ty, b.ty) {
            _ if is_test => Type::Bool,
            (Type::Int, Type::Int) if self.ints.is_some() => Type::Int,
            (Type::Int | Type::Float, Type::Int | Type::Float) => Type::Float,
            _ => Type::Any,
        }
    }

    fn emit_shared(&self, out: &mut Emitter<'_>, params: &[Operand]) {
        let others = |out: &mut Emitter<'_>| {
            out.host(self.others, &[Operand::index(self.code), params[0], params[1]]).op(Op::Return);
        };
        for param in params {
            out.ops([param.op, Op::Is(Type::Float)]);
            out.unless(|out| out.ops([param.op, Op::Is(Type::Int)]).unless(others));
        }
        if self.floats == Op::FDiv {
            out.ops([params[1].op, Op::ToFloat, Op::Float(0.0), Op::FEq]).when(others);
        }
        out.ops([params[0].op, Op::ToFloat, params[1].op, Op::ToFloat, self.floats]);
    }
}
