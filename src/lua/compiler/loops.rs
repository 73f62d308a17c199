//! The four loops.

use super::Generator;
use super::helpers::Helper;
use crate::bytecode::{Label, Local, Op, Type};
use crate::lua::syntax::ast::{ConditionalLoop, Constant, Expr, ExprKind, GenericFor, NumericFor};

fn integer_constant(expression: &Expr<'_>) -> Option<i64> {
    if let ExprKind::Constant(Constant::Integer(value)) = expression.kind { Some(value) } else { None }
}

/// An iterator that a loop can do the work of. Its name is only a hint: the loop checks what it has got.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Shortcut {
    Next,
    Ipairs,
}

impl<'a> Generator<'a> {
    pub(super) fn while_loop(&mut self, repeated: &'a ConditionalLoop<'a>) {
        let [top, end] = self.code.labels();
        self.place(top);
        self.report_pass(repeated.condition.line);
        self.branch(&repeated.condition, false, end);
        self.block(&repeated.body);
        self.emit([Op::Jump(top)]);
        self.place(end);
        self.place_label(repeated.exit);
    }

    pub(super) fn repeat_loop(&mut self, repeated: &'a ConditionalLoop<'a>) {
        let [top, end] = self.code.labels();
        self.place(top);
        repeated.body.statements.iter().for_each(|statement| self.statement(statement));
        self.report_pass(repeated.condition.line);
        self.branch(&repeated.condition, true, end);
        self.close_from(repeated.body.outer_locals);
        self.emit([Op::Jump(top)]);
        self.place(end);
        self.end_scope(repeated.body.outer_locals);
        self.place_label(repeated.exit);
    }

    /// An int local that goes with a slot.
    fn counter(&mut self, slot: u8) -> Local {
        *self.counters.entry(slot).or_insert_with(|| self.code.local(Type::Int))
    }

    pub(super) fn numeric_for(&mut self, repeated: &'a NumericFor<'a>) {
        let (step, end) = (repeated.step.as_ref().map_or(Some(1), integer_constant), self.code.label());
        match (integer_constant(&repeated.start), step) {
            (Some(start), Some(step @ (1 | -1))) => self.count_by_one(repeated, start, step, end),
            _ => self.count_by_step(repeated, step.filter(|&step| step != 0), end),
        }
        self.place(end);
        self.end_scope(self.chunk[repeated.state[0]].slot);
        self.place_label(repeated.exit);
    }

    /// The counter meets the limit exactly, so it cannot overflow.
    fn count_by_one(&mut self, repeated: &'a NumericFor<'a>, start: i64, step: i64, end: Label) {
        let [counter, limit] = [0, 1].map(|index| self.counter(self.chunk[repeated.state[index]].slot));
        let [has_limit, top] = self.code.labels();
        self.value(&repeated.limit);
        self.at(repeated.do_line, repeated.limit.span);
        self.emit([Op::Dup, Op::Is(Type::Int), Op::JumpIf(has_limit), Op::Int(step)]);
        self.call_helper(Helper::ForIntegerLimit);
        self.emit([Op::Dup, Op::Is(Type::Int), Op::JumpIf(has_limit), Op::Drop, Op::Jump(end)]);
        self.place(has_limit);
        let (within, before) = if step > 0 { (Op::ILe, Op::ILt) } else { (Op::IGe, Op::IGt) };
        self.emit([Op::LocalSet(limit), Op::Int(start), Op::LocalSet(counter)]);
        self.emit([Op::LocalGet(counter), Op::LocalGet(limit), within, Op::JumpUnless(end)]);
        self.place(top);
        self.numeric_body(repeated, counter);
        self.emit([Op::LocalGet(counter), Op::LocalGet(limit), before, Op::JumpUnless(end)]);
        self.emit([Op::LocalGet(counter), Op::Int(step), Op::IAdd, Op::LocalSet(counter), Op::Jump(top)]);
    }

    /// Serves ints and floats alike. A counter that moves against its step has overflowed.
    fn count_by_step(&mut self, repeated: &'a NumericFor<'a>, known_step: Option<i64>, end: Label) {
        let [counter, limit, step] = repeated.state.map(|id| self.local_of(id));
        let [convert, top] = self.code.labels();
        self.value(&repeated.start);
        self.value(&repeated.limit);
        match &repeated.step {
            Some(step) => self.value(step),
            None => self.emit([Op::Int(1)]),
        }
        self.declare(&repeated.state);
        self.at(repeated.do_line, repeated.start.span);
        if known_step.is_some() {
            self.jump_unless_type(counter, Type::Int, convert);
            self.emit([Op::LocalGet(limit), Op::Is(Type::Int), Op::JumpIf(top)]);
        }
        self.place(convert);
        for (local, helper) in [(limit, Helper::ForLimit), (step, Helper::ForStep), (counter, Helper::ForStart)] {
            self.emit([Op::LocalGet(local)]);
            self.emit((local == counter).then_some(Op::LocalGet(step)));
            self.call_helper(helper);
            self.emit([Op::LocalSet(local)]);
        }
        // Pops two numbers, and leaves the loop unless they are in the order in which it counts.
        let check_order = |this: &mut Self| {
            if let Some(step) = known_step {
                return this.emit([if step > 0 { Op::Le } else { Op::Ge }, Op::JumpUnless(end)]);
            }
            let [downward, ordered] = this.code.labels();
            this.emit([Op::LocalGet(step), Op::Int(0), Op::Gt, Op::JumpUnless(downward)]);
            this.emit([Op::Le, Op::JumpUnless(end), Op::Jump(ordered)]);
            this.code.place(downward).emit_all([Op::Ge, Op::JumpUnless(end)]).place(ordered);
        };
        self.place(top);
        self.emit([Op::LocalGet(counter), Op::LocalGet(limit)]);
        check_order(self);
        self.numeric_body(repeated, counter);
        self.emit([Op::LocalGet(counter), Op::LocalGet(counter), known_step.map_or(Op::LocalGet(step), Op::Int)]);
        self.emit([Op::NumAdd, Op::LocalSet(counter), Op::LocalGet(counter)]);
        check_order(self);
        self.emit([Op::Jump(top)]);
    }

    fn numeric_body(&mut self, repeated: &'a NumericFor<'a>, counter: Local) {
        self.emit([Op::LocalGet(counter)]);
        self.declare(&[repeated.variable]);
        self.block(&repeated.body);
        self.end_scope(self.chunk[repeated.variable].slot);
        self.report_pass(repeated.start.line);
    }

    fn shortcut_for(&self, first: &'a Expr<'a>) -> Option<Shortcut> {
        let named: &Expr<'_> = if let ExprKind::Suffixed(callee, _) = &first.kind { callee } else { first };
        match self.name_of(named)?.1 {
            b"pairs" | b"next" => Some(Shortcut::Next),
            b"ipairs" => Some(Shortcut::Ipairs),
            _ => None,
        }
    }

    pub(super) fn generic_for(&mut self, repeated: &'a GenericFor<'a>) {
        let [iterator, state, control, _] = repeated.state.map(|id| self.local_of(id));
        let first_slot: u8 = self.chunk[repeated.state[0]].slot;
        let [top, general, body, has_values, end] = self.code.labels();
        self.adjusted(&repeated.values, repeated.state.len());
        self.declare(&repeated.state);
        self.at(repeated.do_line, Default::default());
        if repeated.values.len() >= repeated.state.len() || repeated.values.last().is_some_and(Expr::is_multiple) {
            self.close_later(repeated.state[3]);
        }
        self.at(repeated.call_line, repeated.values[0].span);
        let count: usize = repeated.variables.len();
        if let Some(shortcut) = self.shortcut_for(&repeated.values[0]) {
            // The cursor starts at 0 if the shortcut applies, and otherwise stays at -1.
            let cursor: Local = self.counter(first_slot);
            self.emit([Op::LocalGet(iterator), Op::LocalGet(control)]);
            self.emit((shortcut == Shortcut::Next).then_some(Op::LocalGet(state)));
            self.call_helper(if shortcut == Shortcut::Next { Helper::IsNext } else { Helper::IsIpairs });
            self.emit([Op::LocalSet(cursor)]);
            self.place(top);
            self.emit([Op::LocalGet(cursor), Op::Int(0), Op::ILt, Op::JumpIf(general)]);
            self.advance(shortcut, state, cursor, count, end);
            self.emit([Op::Jump(body)]);
        } else {
            self.place(top);
        }
        self.place(general);
        self.emit([Op::LocalGet(iterator), Op::LocalGet(state), Op::LocalGet(control)]);
        self.call_value(Op::CallValue(2, 1), Some(("for iterator", b"for iterator")));
        self.emit([Op::Dup, Op::Int(0), Op::ValuesGet, Op::LocalSet(control)]);
        self.jump_unless_type(control, Type::Nil, has_values);
        self.emit([Op::Drop, Op::Jump(end)]);
        self.place(has_values);
        self.unpack(count);
        self.place(body);
        self.declare(&repeated.variables);
        self.block(&repeated.body);
        self.end_scope(self.chunk[repeated.variables[0]].slot);
        self.report_pass(repeated.call_line);
        self.emit([Op::Jump(top)]);
        self.place(end);
        self.end_scope(first_slot);
        self.place_label(repeated.exit);
    }

    /// Pushes `count` values for the next pass, or goes to `end`.
    fn advance(&mut self, shortcut: Shortcut, table: Local, cursor: Local, count: usize, end: Label) {
        let at_cursor: [Op; 2] = [Op::LocalGet(table), Op::LocalGet(cursor)];
        if shortcut == Shortcut::Next {
            self.code.emit_all(at_cursor).emit_all([Op::CursorNext, Op::LocalSet(cursor)]);
            self.emit([Op::LocalGet(cursor), Op::Int(0), Op::IEq, Op::JumpIf(end)]);
            for op in [Op::CursorKey, Op::CursorValue].into_iter().take(count) {
                self.code.emit_all(at_cursor).emit(op);
            }
        } else {
            let present: Label = self.code.label();
            self.emit([Op::LocalGet(cursor), Op::Int(1), Op::IAdd, Op::LocalSet(cursor), Op::LocalGet(cursor)]);
            self.emit(at_cursor);
            self.hook("__index", Helper::Index);
            self.emit([Op::IndexGet, Op::Dup, Op::Is(Type::Nil), Op::JumpUnless(present)]);
            self.emit([Op::Drop, Op::Drop, Op::Jump(end)]);
            self.place(present);
            self.emit((count == 1).then_some(Op::Drop));
        }
        self.emit((2..count).map(|_| Op::Nil));
    }
}
