//! Generates declarations, assignments and returns, and hands the other statements on.

use std::collections::HashSet;

use super::Generator;
use super::calls::Results;
use crate::bytecode::{Op, Type};
use crate::script::ast::{Binding, Block, Expr, ExprKind, Function, Name, Operation, Statement, StatementKind, Target};

impl Generator<'_> {
    pub(super) fn block(&mut self, block: &Block<'_>) {
        self.scoped(|generator| block.iter().for_each(|statement| generator.statement(statement)));
    }

    pub(super) fn statement(&mut self, Statement { kind, span }: &Statement<'_>) {
        self.at(*span);
        match kind {
            StatementKind::Expr(expr) => match expr.as_call() {
                Some((base, suffixes)) => self.chain(base, suffixes, Results::Discarded),
                None => {
                    self.value(expr);
                    self.emit(Op::Drop);
                }
            },
            StatementKind::Result(expr) => self.result(expr),
            StatementKind::Declare { names, values, .. } => self.declaration(names, values),
            StatementKind::Assign(targets, values) => match (&**targets, &**values) {
                ([target], [value]) => {
                    self.push_operands(target);
                    self.value(value);
                    self.store_target(target);
                }
                _ => self.scoped(|generator| generator.assign_several(targets, values)),
            },
            StatementKind::Update(update) => self.update(&update.0, &update.1),
            StatementKind::Function(declaration) => self.function_statement(&declaration.0, &declaration.1),
            StatementKind::Block(block) => self.block(block),
            StatementKind::If(arms, otherwise) => {
                self.choose(arms, Some(otherwise).filter(|block| !block.is_empty()), Generator::block);
            }
            StatementKind::Loop(plain) => self.scoped(|generator| generator.plain_loop(plain, *span)),
            StatementKind::Range(range) => self.scoped(|generator| generator.range_loop(range)),
            StatementKind::Switch(subject, cases) => self.scoped(|generator| generator.switch(subject, cases)),
            StatementKind::Try(attempt) => self.attempt(attempt),
            StatementKind::Return(values) => self.return_values(values),
            StatementKind::Break => self.leave(self.frame.on_break),
            StatementKind::Continue => self.leave(self.frame.on_continue),
        }
    }

    /// Returns a lone or trailing expression's value. Several results come back as an array.
    fn result(&mut self, expr: &Expr<'_>) {
        let count: usize = match expr.callee() {
            Some(Binding::Function(known)) => known.results as usize,
            Some(Binding::Host(_, signature)) => signature.results().len().max(1),
            _ => 1,
        };
        self.right_side(std::slice::from_ref(expr), count);
        self.frame.code.emit_all((count > 1).then_some(Op::ArrayNew(count as u32)));
        self.emit(Op::Return);
    }

    fn return_values(&mut self, values: &[Expr<'_>]) {
        match values {
            [] => self.emit(Op::Nil),
            [value] => match (&value.kind, value.as_call()) {
                (_, Some((base, suffixes))) if self.frame.open_tries == 0 => {
                    self.chain(base, suffixes, Results::Returned);
                }
                (ExprKind::Conditional(arms, otherwise), _) => self.choose(arms, Some(otherwise), |generator, arm| {
                    generator.value(arm);
                    generator.emit(Op::Return);
                }),
                _ => self.value(value),
            },
            _ => {
                self.values(values);
                // Only the top level can give more values than it has results.
                self.frame.code.emit_all(std::iter::repeat_n(Op::Drop, values.len() - self.frame.results));
            }
        }
        self.emit(Op::Return);
    }

    /// Pushes the values for this many targets.
    fn right_side(&mut self, values: &[Expr<'_>], targets: usize) {
        match values[0].as_call() {
            Some((base, suffixes)) if values.len() == 1 => self.chain(base, suffixes, Results::Kept(targets)),
            _ => self.values(values),
        }
    }

    fn declaration(&mut self, names: &[Name<'_>], values: &[Expr<'_>]) {
        match (names, values) {
            ([name], [Expr { kind: ExprKind::Function(function), .. }]) => self.closure(function, name.binding),
            _ => self.right_side(values, names.len()),
        }
        for (name, value) in names.iter().zip(values) {
            if let Some(id) = self.unchanging(name.binding) {
                self.homes[id].is_never_map = self.is_never_map(value);
            }
        }
        names.iter().rev().for_each(|name| self.initialise(name));
    }

    fn function_statement(&mut self, name: &Name<'_>, function: &Function<'_>) {
        if let Binding::Function(_) = name.binding {
            self.define(function, Vec::new(), None);
        } else if self.cell_of(name.binding).is_some() {
            // The function may capture its own cell, so that comes first.
            self.emit(Op::Nil);
            self.initialise(name);
            self.closure(function, name.binding);
            self.store(name.binding);
        } else {
            self.closure(function, name.binding);
            self.initialise(name);
        }
    }

    /// Pushes what a store needs beneath its value.
    fn push_operands(&mut self, target: &Target<'_>) {
        match target {
            Target::Name(name) => self.cell_of(name.binding).into_iter().for_each(|id| self.push_storage(id)),
            _ => operands(target).for_each(|operand| self.value(operand)),
        }
    }

    /// Pops a value and, beneath it, the target's operands.
    fn store_target(&mut self, target: &Target<'_>) {
        match target {
            Target::Name(name) if self.cell_of(name.binding).is_some() => self.emit(Op::CellSet),
            Target::Name(name) => self.store(name.binding),
            Target::Index { span, .. } => self.emit_at(*span, Op::IndexSet),
            Target::Field { name, span, .. } => {
                let op: Op = Op::FieldSet(self.module.string(name));
                self.emit_at(*span, op);
            }
        }
    }

    fn update(&mut self, target: &Target<'_>, operation: &Operation<'_>) {
        self.push_operands(target);
        match target {
            Target::Name(name) => self.load(name.binding, name.span),
            Target::Index { span, .. } => {
                self.at(*span);
                self.frame.code.emit_all([Op::Pick(1), Op::Pick(1), Op::IndexGet]);
            }
            Target::Field { name, span, .. } => {
                self.at(*span);
                self.frame.code.emit_all([Op::Dup, Op::FieldGet(self.module.string(name))]);
            }
        }
        self.value(&operation.operand);
        self.emit_at(operation.span, operation.op);
        self.store_target(target);
    }

    fn assign_several(&mut self, targets: &[Target<'_>], values: &[Expr<'_>]) {
        let names: Vec<&Name<'_>> = targets
            .iter()
            .filter_map(|target| if let Target::Name(name) = target { Some(name) } else { None })
            .collect();
        let assigned: HashSet<&str> = names.iter().map(|name| name.text).collect();
        // Stores to different variables cannot be told apart by their order.
        if assigned.len() == targets.len() {
            self.right_side(values, targets.len());
            return names.iter().rev().for_each(|name| self.store(name.binding));
        }
        let mut kept_operands: Vec<Vec<Op>> = Vec::new();
        for target in targets {
            kept_operands.push(operands(target).map(|operand| self.keep(operand, &assigned)).collect());
        }
        self.right_side(values, targets.len());
        let kept_values: Vec<Op> = targets.iter().map(|_| Op::LocalGet(self.frame.code.store_new(Type::Any))).collect();
        for ((target, operands), value) in targets.iter().zip(kept_operands).zip(kept_values.into_iter().rev()) {
            if let Target::Name(_) = target {
                self.push_operands(target);
            }
            self.frame.code.emit_all(operands.into_iter().chain([value]));
            self.store_target(target);
        }
    }

    /// Evaluates an expression now, and gives an instruction that pushes its value later, after
    /// other expressions and after stores to the `assigned` names.
    pub(super) fn keep(&mut self, expr: &Expr<'_>, assigned: &HashSet<&str>) -> Op {
        match expr.kind {
            ExprKind::Constant(op) => op,
            // An expression can change a local only through a closure, and so only if it has a cell.
            ExprKind::Bound(Binding::Local(id))
                if !self.variables[id].needs_cell() && !assigned.contains(self.variables[id].name) =>
            {
                self.storage(id)
            }
            _ => {
                self.value(expr);
                Op::LocalGet(self.frame.code.store_new(Type::Any))
            }
        }
    }
}

fn operands<'a, 's>(target: &'a Target<'s>) -> impl Iterator<Item = &'a Expr<'s>> {
    let both: [Option<&Expr<'s>>; 2] = match target {
        Target::Name(_) => [None, None],
        Target::Field { object, .. } => [Some(object), None],
        Target::Index { object, key, .. } => [Some(object), Some(key)],
    };
    both.into_iter().flatten()
}
