//! Resolves statements.

use super::{Resolver, counted};
use crate::bytecode::Op;
use crate::script::Mode;
use crate::script::ast::{Expr, ExprKind, Loop, Name, Span, Statement, StatementKind, Target, VariableId};

impl<'s> Resolver<'s, '_> {
    fn block(&mut self, block: &mut [Statement<'s>]) {
        self.scoped(|resolver| block.iter_mut().for_each(|statement| resolver.statement(statement)));
    }

    pub(super) fn statement(&mut self, Statement { kind, span }: &mut Statement<'s>) {
        match kind {
            StatementKind::Expr(expr) => self.expression(expr, None),
            StatementKind::Result(expr) => self.expression(expr, (self.mode == Mode::Expression).then_some(1)),
            StatementKind::Declare { names, values, is_constant } => {
                self.right_side(*span, names.iter().map(|name| name.text), values);
                self.declaration(names, values, *is_constant);
            }
            StatementKind::Assign(targets, values) => {
                targets.iter_mut().for_each(|target| self.target(target));
                self.right_side(*span, targets.iter().map(Target::name), values);
            }
            StatementKind::Update(update) => {
                if let Target::Name(Name { text: "_", span, .. }) = update.0 {
                    self.error(span, "`_` discards a value, and cannot be read");
                }
                self.target(&mut update.0);
                self.value(&mut update.1.operand);
            }
            StatementKind::Function(declaration) => {
                self.declare(&mut declaration.0);
                self.inner_function(declaration.0.text, &mut declaration.1);
            }
            StatementKind::Block(block) => self.block(block),
            StatementKind::If(arms, otherwise) => {
                for (condition, block) in arms {
                    self.value(condition);
                    self.block(block);
                }
                self.block(otherwise);
            }
            StatementKind::Loop(plain) => self.scoped(|resolver| resolver.plain_loop(plain)),
            StatementKind::Range(range) => {
                self.value(&mut range.subject);
                self.scoped(|resolver| {
                    [&mut range.key].into_iter().chain(&mut range.value).for_each(|name| _ = resolver.declare(name));
                    resolver.loop_body(&mut range.body);
                });
            }
            StatementKind::Switch(subject, cases) => {
                self.switch_head(subject, cases);
                self.current.switches += 1;
                cases.iter_mut().for_each(|case| self.block(&mut case.body));
                self.current.switches -= 1;
            }
            StatementKind::Try(attempt) => {
                self.block(&mut attempt.body);
                self.scoped(|resolver| {
                    resolver.declare(&mut attempt.error);
                    resolver.block(&mut attempt.handler);
                });
            }
            StatementKind::Return(values) => values.iter_mut().for_each(|value| self.value(value)),
            StatementKind::Break if self.current.loops + self.current.switches == 0 => {
                self.error(*span, "`break` is outside any loop or `switch` of this function");
            }
            StatementKind::Continue if self.current.loops == 0 => {
                self.error(*span, "`continue` is outside any loop of this function");
            }
            StatementKind::Break | StatementKind::Continue => {}
        }
    }

    /// Resolves the values for targets with these names: one each, or a single call that gives them all.
    fn right_side(&mut self, span: Span, mut names: impl ExactSizeIterator<Item = &'s str>, values: &mut [Expr<'s>]) {
        let targets = names.len();
        if let [call] = values
            && call.as_call().is_some()
        {
            self.check_arity(span, "results", targets);
            return self.expression(call, Some(targets));
        }
        if values.len() != targets {
            self.error(span, format!("{} cannot take {}", counted(targets, "target"), counted(values.len(), "value")));
        }
        for value in values {
            self.named_value(names.next().unwrap_or_default(), value);
        }
    }

    fn declaration(&mut self, names: &mut [Name<'s>], values: &[Expr<'s>], is_constant: bool) {
        let value: Option<Op> = match values[0].kind {
            ExprKind::Constant(op) if is_constant => Some(op),
            _ => None,
        };
        for name in names {
            if self.block_depth == 0 {
                self.set_top_level_value(name.text, value);
            } else if let Some(variable) = self.declare(name) {
                (variable.is_constant, variable.value) = (is_constant, value);
            }
        }
    }

    fn target(&mut self, target: &mut Target<'s>) {
        match target {
            Target::Name(name) => self.assign(name),
            Target::Field { object, .. } => self.value(object),
            Target::Index { object, key, .. } => {
                self.value(object);
                self.value(key);
            }
        }
    }

    fn plain_loop(&mut self, Loop { init, condition, post, body, .. }: &mut Loop<'s>) {
        let outer: usize = self.declared.len();
        init.iter_mut().for_each(|init| self.statement(init));
        condition.iter_mut().for_each(|condition| self.value(condition));
        let own: Vec<VariableId> = self.declared[outer..].to_vec();
        own.iter().for_each(|&id| self.variables[id].is_in_post = true);
        post.iter_mut().for_each(|post| self.statement(post));
        own.iter().for_each(|&id| self.variables[id].is_in_post = false);
        self.loop_body(body);
    }

    fn loop_body(&mut self, body: &mut [Statement<'s>]) {
        self.current.loops += 1;
        self.block(body);
        self.current.loops -= 1;
    }
}
