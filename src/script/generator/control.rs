//! Generates loops, `switch` and `try`.
//!
//! A loop tests once before its first pass and then at the bottom, so a pass takes one branch.

use std::collections::HashSet;

use super::{Exit, Generator};
use crate::bytecode::{Label, Local, Op, Type, limits};
use crate::script::ast::{Binding, Block, Case, Expr, ExprKind, Loop, RangeLoop, Span, Statement, StatementKind, Try};

/// A `switch` gets a jump table if it has this many int labels, and one for so many of the table's entries.
const FEWEST_TABLE_LABELS: usize = 3;
const MOST_ENTRIES_PER_LABEL: u64 = 4;

impl Generator<'_> {
    fn exit(&self, label: Label) -> Option<Exit> {
        Some(Exit { label, open_tries: self.frame.open_tries })
    }

    /// Generates `break` or `continue`.
    pub(super) fn leave(&mut self, exit: Option<Exit>) {
        let Some(Exit { label, open_tries }) = exit else { return };
        let count: usize = self.frame.open_tries - open_tries;
        self.tries_left += count;
        if self.tries_left <= limits::INSTRUCTIONS {
            self.frame.code.emit_all(std::iter::repeat_n(Op::TryEnd, count));
        }
        self.emit(Op::Jump(label));
    }

    /// Generates a loop's body, at whose end `continue` arrives.
    fn loop_body(&mut self, body: &Block<'_>, end: Label) {
        let next: Label = self.frame.code.label();
        let outer: (Option<Exit>, Option<Exit>) = (self.frame.on_break, self.frame.on_continue);
        (self.frame.on_break, self.frame.on_continue) = (self.exit(end), self.exit(next));
        self.block(body);
        (self.frame.on_break, self.frame.on_continue) = outer;
        self.frame.code.place(next);
    }

    pub(super) fn plain_loop(&mut self, plain: &Loop<'_>, span: Span) {
        let (top, end) = (self.frame.code.label(), self.frame.code.label());
        plain.init.iter().for_each(|init| self.statement(init));
        let rotated: Option<&Expr<'_>> = plain.condition.as_ref().filter(|_| !plain.condition_has_function);
        rotated.into_iter().for_each(|condition| self.branch(condition, false, end));
        self.frame.code.place(top);
        plain.condition.iter().filter(|_| rotated.is_none()).for_each(|condition| self.branch(condition, false, end));
        self.loop_body(&plain.body, end);
        self.at(span);
        // The closures of this pass keep its cells, and the next pass gets its own.
        if let Some(Statement { kind: StatementKind::Declare { names, .. }, .. }) = &plain.init {
            for name in names {
                if let Some(slot) = self.cell_of(name.binding).map(|id| self.slot(id)) {
                    self.frame.code.emit_all([Op::LocalGet(slot), Op::CellGet, Op::CellNew, Op::LocalSet(slot)]);
                }
            }
        }
        plain.post.iter().for_each(|post| self.statement(post));
        match rotated {
            Some(condition) => self.branch(condition, true, top),
            None => self.emit(Op::Jump(top)),
        }
        self.frame.code.place(end);
    }

    pub(super) fn range_loop(&mut self, RangeLoop { key, value, subject, body }: &RangeLoop<'_>) {
        let value = value.as_ref().filter(|value| !matches!(value.binding, Binding::Nothing));
        let reads_key: bool = matches!(key.binding, Binding::Local(id) if self.variables[id].is_read);
        let needs_keys: bool = (reads_key || value.is_some()) && !self.is_never_map(subject);
        self.value(subject);
        self.at(subject.span);
        let mut store_copy = |op: Option<Op>| {
            self.frame.code.emit_all([Op::Dup].into_iter().chain(op));
            self.frame.code.store_new(Type::Any)
        };
        let collection: Option<Local> = value.map(|_| store_copy(None));
        let keys: Option<Local> = needs_keys.then(|| store_copy(Some(Op::RangeKeys)));
        self.emit(Op::RangeLen);
        let count: Local = self.frame.code.store_new(Type::Int);
        self.emit(Op::Int(0));
        let counter: Local = self.frame.code.store_new(Type::Int);

        let (top, end) = (self.frame.code.label(), self.frame.code.label());
        let test: [Op; 3] = [Op::LocalGet(counter), Op::LocalGet(count), Op::ILt];
        self.frame.code.emit_all(test.into_iter().chain([Op::JumpUnless(end)]));
        self.frame.code.place(top);
        let mut push_key: Vec<Op> = match keys {
            Some(keys) => vec![Op::LocalGet(keys), Op::LocalGet(counter), Op::RangeKey],
            None => vec![Op::LocalGet(counter)],
        };
        match (key.binding, self.unchanging(key.binding)) {
            (_, Some(id)) if keys.is_none() && self.is_never_map(subject) => {
                self.settle(id, counter);
                (self.homes[id].is_counter, self.homes[id].is_never_map) = (true, true);
            }
            (Binding::Local(id), unchanging) if reads_key || unchanging.is_none() => {
                self.frame.code.emit_all(push_key.iter().copied());
                self.initialise(key);
                self.homes[id].is_never_map = unchanging.is_some();
                if !self.variables[id].needs_cell() {
                    push_key = vec![self.storage(id)];
                }
            }
            _ => {}
        }
        if let Some((value, collection)) = value.zip(collection) {
            self.at(value.span);
            self.frame.code.emit_all([Op::LocalGet(collection)].into_iter().chain(push_key).chain([Op::IndexGet]));
            self.initialise(value);
        }
        self.loop_body(body, end);
        self.at(subject.span);
        self.frame.code.emit_all([Op::LocalGet(counter), Op::Int(1), Op::IAdd, Op::LocalSet(counter)]);
        self.frame.code.emit_all(test.into_iter().chain([Op::JumpIf(top)]));
        self.frame.code.place(end);
    }

    pub(super) fn switch(&mut self, subject: &Expr<'_>, cases: &[Case<'_>]) {
        let push_subject: Op = self.keep(subject, &HashSet::new());
        let end: Label = self.frame.code.label();
        let starts: Vec<Label> = cases.iter().map(|_| self.frame.code.label()).collect();
        let default: Label = cases.iter().position(|case| case.labels.is_empty()).map_or(end, |index| starts[index]);
        let tests: Vec<(&Expr<'_>, Label)> = (cases.iter().zip(&starts))
            .flat_map(|(case, &start)| case.labels.iter().map(move |label| (label, start)))
            .collect();
        self.at(subject.span);
        if let Some((least, targets)) = dense_table(&tests, default) {
            // A float can equal an int label, so other subjects still need the comparisons.
            let compare: Label = self.frame.code.label();
            self.frame.code.emit_all([push_subject, Op::Is(Type::Int), Op::JumpUnless(compare), push_subject]);
            self.frame.code.emit_all([Op::Int(least), Op::ISub].into_iter().filter(|_| least != 0));
            self.frame.code.jump_table(targets, default);
            self.frame.code.place(compare);
        }
        for (label, start) in tests {
            self.emit_at(label.span, push_subject);
            self.value(label);
            // A label that tests a type has given the answer already.
            let compares: bool = !matches!(label.kind, ExprKind::Constant(Op::Is(_)));
            self.frame.code.emit_all(compares.then_some(Op::Eq).into_iter().chain([Op::JumpIf(start)]));
        }
        self.emit(Op::Jump(default));
        let outer: Option<Exit> = self.frame.on_break;
        self.frame.on_break = self.exit(end);
        for (index, (case, start)) in cases.iter().zip(starts).enumerate() {
            self.frame.code.emit_all((index > 0).then_some(Op::Jump(end)));
            self.frame.code.place(start);
            self.block(&case.body);
        }
        self.frame.on_break = outer;
        self.frame.code.place(end);
    }

    pub(super) fn attempt(&mut self, Try { body, error, handler }: &Try<'_>) {
        let (caught, end) = (self.frame.code.label(), self.frame.code.label());
        self.emit(Op::Try(caught));
        self.frame.open_tries += 1;
        self.block(body);
        self.frame.open_tries -= 1;
        self.frame.code.emit_all([Op::TryEnd, Op::Jump(end)]);
        self.frame.code.place(caught);
        self.scoped(|generator| {
            generator.at(error.span);
            generator.initialise(error);
            generator.block(handler);
        });
        self.frame.code.place(end);
    }
}

/// If all labels are ints that lie close together: the least, and where each int from that one on goes.
fn dense_table(tests: &[(&Expr<'_>, Label)], default: Label) -> Option<(i64, Vec<Label>)> {
    let int = |label: &Expr<'_>| if let ExprKind::Constant(Op::Int(value)) = label.kind { Some(value) } else { None };
    let values: Vec<i64> = tests.iter().map(|(label, _)| int(label)).collect::<Option<_>>()?;
    let least: i64 = *values.iter().min()?;
    let spread: u64 = values.iter().max()?.abs_diff(least);
    if values.len() < FEWEST_TABLE_LABELS || spread >= values.len() as u64 * MOST_ENTRIES_PER_LABEL {
        return None;
    }
    let mut targets: Vec<Label> = vec![default; spread as usize + 1];
    // Of two equal labels, the first wins.
    for (value, &(_, start)) in values.iter().zip(tests).rev() {
        targets[value.abs_diff(least) as usize] = start;
    }
    Some((least, targets))
}
