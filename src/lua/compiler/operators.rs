//! Operators. Each is one instruction, whose fallback sees to coercions, metamethods and errors.

use super::helpers::Helper;
use super::names::Name;
use super::{FALSE_VALUES, Generator};
use crate::bytecode::Op;
use crate::lua::syntax::ast::{BinaryOperator, Constant, Expr, ExprKind, Operation, UnaryOperator};

impl<'a> Generator<'a> {
    pub(super) fn unary(&mut self, whole: &Expr<'_>, operator: UnaryOperator, operand: &'a Expr<'a>) {
        self.value(operand);
        self.at(whole.line, whole.span);
        let (op, helper) = match operator {
            UnaryOperator::Not => return self.emit([Op::Int(FALSE_VALUES), Op::Truth, Op::Not]),
            UnaryOperator::Negate => (Op::Neg, Helper::Negate),
            UnaryOperator::BitNot => (Op::BitNot, Helper::BitNot),
            UnaryOperator::Length => (Op::Len, Helper::Length),
        };
        if op == Op::Len {
            self.hook("__len", helper)
        } else {
            self.fallback(helper)
        }
        self.name_operands(self.name_of(operand), None);
        self.emit([op]);
    }

    pub(super) fn binary(&mut self, first: &'a Expr<'a>, operations: &'a [Operation<'a>]) {
        self.value(first);
        let mut left: Name<'_> = self.name_of(first);
        for operation in operations {
            self.value(&operation.operand);
            self.at(operation.line, operation.span);
            self.operation(operation, left.take());
        }
    }

    fn operation(&mut self, Operation { operator, operand, .. }: &'a Operation<'a>, left: Name<'_>) {
        use BinaryOperator::*;
        let (op, helper) = match operator {
            Equal | NotEqual => {
                if !matches!(operand.kind, ExprKind::Constant(_)) {
                    self.hook("__eq", Helper::Equal);
                    self.emit([Op::Eq]);
                    return self.emit((*operator == NotEqual).then_some(Op::Not));
                }
                return self.emit([if *operator == Equal { Op::Eq } else { Op::Ne }]);
            }
            Add => (Op::NumAdd, Helper::Add),
            Subtract => (Op::Sub, Helper::Subtract),
            Multiply => (Op::Mul, Helper::Multiply),
            Divide => (Op::NumDiv, Helper::Divide),
            FloorDivide => (Op::FloorDiv, Helper::FloorDivide),
            Modulo => (Op::FloorRem, Helper::Modulo),
            Power => (Op::Pow, Helper::Power),
            BitAnd => (Op::BitAnd, Helper::BitAnd),
            BitOr => (Op::BitOr, Helper::BitOr),
            BitXor => (Op::BitXor, Helper::BitXor),
            ShiftLeft => (Op::Shl, Helper::ShiftLeft),
            ShiftRight => (Op::UShr, Helper::ShiftRight),
            Less => (Op::Lt, Helper::Less),
            LessOrEqual => (Op::Le, Helper::LessOrEqual),
            Greater => (Op::Gt, Helper::Greater),
            GreaterOrEqual => (Op::Ge, Helper::GreaterOrEqual),
        };
        // The instructions take a shift's count modulo 64, and Lua does not.
        let is_small: bool = matches!(operand.kind, ExprKind::Constant(Constant::Integer(0..64)));
        let needs_call: bool = matches!(operator, ShiftLeft | ShiftRight) && !is_small;
        if !needs_call {
            self.fallback(helper);
        }
        if !operator.is_comparison() {
            self.name_operands(left, self.name_of(operand));
        }
        if needs_call { self.call_helper(helper) } else { self.emit([op]) }
    }

    pub(super) fn concat(&mut self, whole: &Expr<'_>, operands: &'a [Expr<'a>]) {
        self.poll_collector();
        operands.iter().for_each(|operand| self.value(operand));
        self.at(whole.line, whole.span);
        let mut right: Name<'_> = operands.last().and_then(|last| self.name_of(last));
        for operand in operands.iter().rev().skip(1) {
            self.fallback(Helper::Concat);
            self.name_operands(self.name_of(operand), right.take());
            self.emit([Op::StringAdd]);
        }
    }
}
