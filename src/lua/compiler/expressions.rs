//! Expressions, lists of them, and conditions.

use super::helpers::Helper;
use super::names::{Name, string_constant};
use super::{FALSE_VALUES, Generator};
use crate::bytecode::{Label, Op};
use crate::lua::syntax::ast::{Constant, Expr, ExprKind, UnaryOperator};

/// The most values that are gathered on the stack for one array or table.
pub(super) const MOST_GATHERED: usize = 1000;

impl<'a> Generator<'a> {
    /// Pushes exactly one value.
    pub(super) fn value(&mut self, expression: &'a Expr<'a>) {
        self.values(expression);
        if self.is_multiple(expression) {
            self.emit([Op::Int(0), Op::ValuesGet]);
        }
    }

    pub(super) fn is_multiple(&self, expression: &Expr<'_>) -> bool {
        expression.is_multiple() && self.intrinsic_of(expression).is_none_or(|name| name == b"spread")
    }

    /// Pushes a value, or for a call or `...` what may be an array of them.
    pub(super) fn values(&mut self, expression: &'a Expr<'a>) {
        match &expression.kind {
            ExprKind::Constant(constant) => self.constant(constant),
            ExprKind::Varargs => self.emit(self.rest.map(Op::LocalGet)),
            ExprKind::Variable(reference) => self.read(*reference),
            ExprKind::Global(global) if self.origin.is_none() => self.read_symbol(global.name),
            ExprKind::Global(global) => {
                self.read(global.environment);
                self.at(expression.line, expression.span);
                self.get_field(global.name.as_bytes(), self.name_of_variable(global.environment));
            }
            ExprKind::Function(id) => self.closure(*id, "anonymous function", None),
            ExprKind::Table(fields) => self.table(fields),
            ExprKind::Parenthesized(inner) => self.value(inner),
            ExprKind::Suffixed(first, suffixes) => self.suffixed(first, suffixes, false),
            ExprKind::Unary(operator, operand) => self.unary(expression, *operator, operand),
            ExprKind::Binary(first, operations) => self.binary(first, operations),
            ExprKind::Concat(operands) => self.concat(expression, operands),
            ExprKind::And(operands) => self.first_that_is(false, operands),
            ExprKind::Or(operands) => self.first_that_is(true, operands),
        }
    }

    pub(super) fn constant(&mut self, constant: &Constant<'_>) {
        let op: Op = match constant {
            Constant::Nil => Op::Nil,
            Constant::Boolean(value) => Op::Bool(*value),
            Constant::Integer(value) => Op::Int(*value),
            Constant::Float(value) => Op::Float(*value),
            Constant::String(text) => Op::String(self.unit.module.string(&**text)),
        };
        self.emit([op]);
    }

    pub(super) fn get_field(&mut self, field: &[u8], table: Name<'_>) {
        self.hook("__index", Helper::Index);
        self.name_operands(table, None);
        let op: Op = Op::FieldGet(self.unit.module.string(field));
        self.emit([op]);
    }

    /// Replaces the table on the stack with its value at a key.
    pub(super) fn index(&mut self, key: &'a Expr<'a>, table: Name<'_>, locate: impl FnOnce(&mut Self)) {
        if let Some(field) = string_constant(key) {
            locate(self);
            return self.get_field(field, table);
        }
        self.value(key);
        locate(self);
        self.hook("__index", Helper::Index);
        self.name_operands(table, None);
        self.emit([Op::IndexGet]);
    }

    /// Pushes exactly `count` values of a list.
    pub(super) fn adjusted(&mut self, list: &'a [Expr<'a>], count: usize) {
        for (index, expression) in list.iter().enumerate() {
            if index + 1 == list.len() && count > list.len() {
                if self.intrinsic_of(expression) == Some(b"attempt") {
                    return self.values(expression);
                } else if self.is_multiple(expression) {
                    self.values(expression);
                    return self.unpack(count - index);
                }
            }
            self.value(expression);
            self.emit((index >= count).then_some(Op::Drop));
        }
        self.emit((list.len()..count).map(|_| Op::Nil));
    }

    /// Replaces the list on the stack with its first `count` values, which is at least one.
    pub(super) fn unpack(&mut self, count: usize) {
        for index in 0..count as i64 - 1 {
            self.emit([Op::Dup, Op::Int(index), Op::ValuesGet, Op::Swap]);
        }
        self.emit([Op::Int(count as i64 - 1), Op::ValuesGet]);
    }

    /// Pushes one thing that stands for all the values of a list.
    pub(super) fn packed(&mut self, list: &'a [Expr<'a>]) {
        let Some((last, others)) = list.split_last() else { return self.push_no_values() };
        if others.is_empty() {
            return self.values(last);
        }
        let gathered: usize = (others.len() + usize::from(!self.is_multiple(last))).min(MOST_GATHERED);
        list[..gathered].iter().for_each(|expression| self.value(expression));
        self.emit([Op::ArrayNew(gathered as u32)]);
        for (index, expression) in list.iter().enumerate().skip(gathered) {
            if index == others.len() {
                self.values(expression)
            } else {
                self.value(expression)
            }
            self.call_helper(Helper::AppendValues);
        }
    }

    /// The value of `and` or `or`: the first operand with this truth, or else the last.
    fn first_that_is(&mut self, truth: bool, operands: &'a [Expr<'a>]) {
        let Some((last, others)) = operands.split_last() else { return };
        let end: Label = self.code.label();
        for operand in others {
            self.value(operand);
            self.emit([Op::Dup, Op::Int(FALSE_VALUES), Op::Truth, jump_if(truth, end), Op::Drop]);
        }
        self.value(last);
        self.place(end);
    }

    /// Goes to `target` if the condition has this truth.
    pub(super) fn branch(&mut self, condition: &'a Expr<'a>, truth: bool, target: Label) {
        match &condition.kind {
            ExprKind::Constant(constant) => self.emit((constant.is_truthy() == truth).then_some(Op::Jump(target))),
            ExprKind::Parenthesized(inner) => self.branch(inner, truth, target),
            ExprKind::Unary(UnaryOperator::Not, operand) => self.branch(operand, !truth, target),
            ExprKind::And(operands) | ExprKind::Or(operands) => {
                let Some((last, others)) = operands.split_last() else { return };
                let (deciding, past) = (matches!(condition.kind, ExprKind::Or(_)), self.code.label());
                for operand in others {
                    self.branch(operand, deciding, if deciding == truth { target } else { past });
                }
                self.branch(last, truth, target);
                self.place(past);
            }
            ExprKind::Binary(_, operations) if operations.last().is_some_and(|last| last.operator.is_comparison()) => {
                self.value(condition);
                self.emit([jump_if(truth, target)]);
            }
            _ => {
                self.value(condition);
                self.emit([Op::Int(FALSE_VALUES), Op::Truth, jump_if(truth, target)]);
            }
        }
    }
}

fn jump_if(truth: bool, target: Label) -> Op {
    if truth { Op::JumpIf(target) } else { Op::JumpUnless(target) }
}
