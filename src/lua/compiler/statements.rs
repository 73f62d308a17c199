//! Blocks, statements, and the ways of leaving a scope.

use super::helpers::Helper;
use super::{FALSE_VALUES, Generator};
use crate::bytecode::{Label, Local, Op};
use crate::lua::syntax::ast::{
    Attribute, Block, Branch, Expr, ExprKind, FunctionId, LabelId, Reference, Statement, StatementKind, VariableId,
};

impl<'a> Generator<'a> {
    pub(super) fn block(&mut self, block: &'a Block<'a>) {
        block.statements.iter().for_each(|statement| self.statement(statement));
        if !self.to_close.is_empty() {
            self.at(block.last_line, Default::default());
        }
        self.end_scope(block.outer_locals);
        block.end_labels.iter().for_each(|&label| self.place_label(label));
    }

    pub(super) fn statement(&mut self, statement: &'a Statement<'a>) {
        match statement.kind {
            StatementKind::Do(_) | StatementKind::While(_) | StatementKind::Repeat(_) | StatementKind::Label(_) => {}
            StatementKind::Goto(jump) if self.chunk[jump].is_backward => self.report_pass(statement.line),
            _ => self.report_line(statement.line),
        }
        self.at(statement.line, statement.span);
        match &statement.kind {
            StatementKind::Local { variables, values } => {
                self.adjusted(values, variables.len());
                self.declare(variables);
                for &id in variables.iter().filter(|&&id| self.chunk[id].attribute == Some(Attribute::Close)) {
                    self.at(statement.end_line, self.chunk[id].span);
                    self.close_later(id);
                }
            }
            StatementKind::LocalFunction(variable, function) => self.local_function(*variable, *function),
            StatementKind::Assign { targets, values } => self.assign(targets, values, statement.end_line),
            StatementKind::Function(target, function) => self.function_statement(target, *function, statement.line),
            StatementKind::Call(call) => {
                self.values(call);
                self.emit([Op::Drop]);
            }
            StatementKind::Do(block) => self.block(block),
            StatementKind::If { branches, otherwise } => self.conditional(branches, otherwise.as_deref()),
            StatementKind::While(repeated) => self.while_loop(repeated),
            StatementKind::Repeat(repeated) => self.repeat_loop(repeated),
            StatementKind::NumericFor(repeated) => self.numeric_for(repeated),
            StatementKind::GenericFor(repeated) => self.generic_for(repeated),
            StatementKind::Label(label) => self.place_label(*label),
            StatementKind::Goto(jump) | StatementKind::Break(jump) => {
                let target: LabelId = self.chunk[*jump].label;
                self.close_from(self.chunk[target].active_locals);
                let label: Label = self.label(target);
                self.emit([Op::Jump(label)]);
            }
            StatementKind::Return { values, is_tail_call } => match values.first().map(|value| &value.kind) {
                Some(ExprKind::Suffixed(first, suffixes)) if *is_tail_call && self.has_result => {
                    self.suffixed(first, suffixes, true);
                }
                _ => self.return_values(values),
            },
        }
    }

    fn local_function(&mut self, variable: VariableId, function: FunctionId) {
        let name: &str = self.chunk[variable].name;
        if self.is_cell(variable) {
            self.emit([Op::Nil]);
            self.declare(&[variable]);
            self.closure(function, name, None);
            self.write(Reference::Local(variable));
        } else {
            self.closure(function, name, Some(variable));
            self.declare(&[variable]);
        }
    }

    fn conditional(&mut self, branches: &'a [Branch<'a>], otherwise: Option<&'a Block<'a>>) {
        let end: Label = self.code.label();
        for (index, Branch { condition, body }) in branches.iter().enumerate() {
            let next: Label = self.code.label();
            self.report_line(condition.line);
            self.branch(condition, false, next);
            self.block(body);
            self.emit((otherwise.is_some() || index + 1 < branches.len()).then_some(Op::Jump(end)));
            self.place(next);
        }
        otherwise.into_iter().for_each(|block| self.block(block));
        self.place(end);
    }

    pub(super) fn return_values(&mut self, values: &'a [Expr<'a>]) {
        if self.has_result || !values.is_empty() {
            self.packed(values);
        }
        self.close_from(0);
        self.report_return();
        self.emit([Op::Return]);
    }

    fn label(&mut self, id: LabelId) -> Label {
        *self.labels.entry(id).or_insert_with(|| self.code.label())
    }

    pub(super) fn place_label(&mut self, id: LabelId) {
        if self.chunk[id].is_used {
            let label: Label = self.label(id);
            self.place(label);
        }
    }

    /// Starts the protected region of a to-be-closed variable.
    pub(super) fn close_later(&mut self, id: VariableId) {
        let [handler, checked] = self.code.labels();
        let (local, name) = (self.local_of(id), self.unit.module.string(self.chunk[id].name));
        self.emit([Op::LocalGet(local), Op::Int(FALSE_VALUES), Op::Truth, Op::JumpUnless(checked)]);
        self.emit([Op::LocalGet(local), Op::String(name)]);
        self.call_helper(Helper::CheckClosable);
        self.place(checked);
        self.emit([Op::TryTrap(handler)]);
        self.to_close.push((self.chunk[id].slot, handler));
    }

    /// Closes the variables from a slot up, on a path that leaves their scope.
    pub(super) fn close_from(&mut self, first: u8) {
        if self.is_out_of_room() {
            return;
        }
        let pending: Vec<u8> =
            self.to_close.iter().rev().map(|&(slot, _)| slot).filter(|&slot| slot >= first).collect();
        pending.into_iter().for_each(|slot| self.close(slot));
    }

    fn close(&mut self, slot: u8) {
        let (local, closed): (Local, Label) = (self.slots[usize::from(slot)], self.code.label());
        self.emit([Op::TryEnd, Op::LocalGet(local), Op::Int(FALSE_VALUES), Op::Truth, Op::JumpUnless(closed)]);
        self.emit([Op::LocalGet(local)]);
        self.call_helper(Helper::Close);
        self.place(closed);
    }

    /// Ends the variables from a slot up.
    pub(super) fn end_scope(&mut self, first: u8) {
        while let Some((slot, handler)) = self.to_close.pop_if(|&mut (slot, _)| slot >= first) {
            let past: Label = self.code.label();
            self.close(slot);
            self.emit([Op::Jump(past)]);
            self.place(handler);
            self.emit([Op::LocalGet(self.slots[usize::from(slot)])]);
            self.call_helper(Helper::CloseAfterError);
            self.emit([Op::Rethrow]);
            self.place(past);
        }
        for slot in first..self.active {
            self.code.unname(self.slots[usize::from(slot)]);
        }
        self.active = first;
    }
}
