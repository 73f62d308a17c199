//! Labels, `goto` and `break`.
//!
//! A jump to a label that is already visible is resolved at once. Any other waits under its name. Ids grow with the
//! source, so comparing them tells whether a waiting jump lies inside a block, and which locals came after it. Thus
//! the end of a block does not have to touch the jumps that leave it.

use foldhash::HashMap;

use super::ast::{Block, Jump, JumpId, Label, LabelId, Statement, StatementKind, VariableId};
use super::{Kind, Parsed, Parser, Span, Start};

/// A `break` outside any loop waits under this name, which no label can have.
const BREAK: &str = "break";

/// The state of one function's labels and jumps at the current token.
#[derive(Default)]
pub(super) struct Jumps<'s> {
    visible: HashMap<&'s str, LabelId>,
    /// The names in `visible`, outermost first.
    visible_names: Vec<&'s str>,
    /// Each list is in the order of the source.
    waiting: HashMap<&'s str, Vec<WaitingJump>>,
    /// The exit of the innermost loop.
    pub(super) loop_exit: Option<LabelId>,
}

struct WaitingJump {
    id: JumpId,
    /// This variable and all later ones were declared after the jump.
    next_variable: VariableId,
    span: Span,
    line: u32,
}

/// Where a block starts, in terms of labels and jumps.
#[derive(Clone, Copy)]
pub(super) struct LabelScope {
    first_jump: JumpId,
    visible_count: usize,
}

impl<'s> Parser<'s> {
    pub(super) fn open_label_scope(&self) -> LabelScope {
        LabelScope { first_jump: self.next_jump(), visible_count: self.function.jumps.visible_names.len() }
    }

    pub(super) fn close_label_scope(&mut self, scope: LabelScope) {
        let jumps = &mut self.function.jumps;
        for name in jumps.visible_names.drain(scope.visible_count..) {
            jumps.visible.remove(name);
        }
    }

    pub(super) fn new_label(&mut self, name: Option<&'s str>, span: Span, line: u32) -> LabelId {
        let active_locals = self.function.locals.active;
        self.chunk.labels.push(Label { name, active_locals, is_used: false, span, line });
        LabelId(self.chunk.labels.len() as u32 - 1)
    }

    /// Parses a run of labels and semicolons, since what follows the run decides which locals are in scope in it.
    pub(super) fn labels(&mut self, block: &mut Block<'s>, scope: LabelScope) -> Parsed<()> {
        let mut run = Vec::new();
        while self.is_at(Kind::DoubleColon) {
            let start = self.start();
            self.advance()?;
            let name = self.name()?.text;
            self.expect(Kind::DoubleColon)?;
            run.push((name, self.new_label(Some(name), self.span_from(start), start.line)));
            while self.eat(Kind::Semicolon)? {}
        }
        let ends_scope = self.is_at_block_end() && !self.is_at(Kind::Until);
        // Lua defines the labels of a run from the last to the first, which shows in its messages.
        for &(name, label) in run.iter().rev() {
            self.make_visible(name, label)?;
            self.resolve_waiting_jumps(name, label, scope, ends_scope)?;
        }
        for (_, label) in run {
            if ends_scope {
                self.chunk[label].active_locals = block.outer_locals;
                block.end_labels.push(label);
            } else {
                let Label { span, line, .. } = self.chunk[label];
                block.statements.push(Statement { kind: StatementKind::Label(label), span, line, end_line: line });
            }
        }
        Ok(())
    }

    fn make_visible(&mut self, name: &'s str, label: LabelId) -> Parsed<()> {
        if let Some(other) = self.function.jumps.visible.insert(name, label) {
            let message = format!("label '{name}' already defined on line {}", self.chunk[other].line);
            return Err(self.error_about(self.chunk[label.max(other)].span, &message));
        }
        self.function.jumps.visible_names.push(name);
        Ok(())
    }

    fn resolve_waiting_jumps(&mut self, name: &str, label: LabelId, scope: LabelScope, ends_scope: bool) -> Parsed<()> {
        let Some(waiting) = self.function.jumps.waiting.get_mut(name) else { return Ok(()) };
        let arriving = waiting.split_off(waiting.partition_point(|jump| jump.id < scope.first_jump));
        // The first jump skips every declaration that a later one does.
        if !ends_scope
            && let Some(first) = arriving.first()
            && let Some(skipped) = self.first_in_scope_from(first.next_variable)
        {
            let (line, local) = (first.line, self.chunk[skipped].name);
            let message = format!("<goto {name}> at line {line} jumps into the scope of local '{local}'");
            return Err(self.error_about(first.span, &message));
        }
        for jump in arriving {
            self.link(jump.id, label);
        }
        Ok(())
    }

    pub(super) fn goto_statement(&mut self, start: Start) -> Parsed<StatementKind<'s>> {
        self.advance()?;
        let start = Start { line: self.line(), ..start };
        let name = self.name()?.text;
        let label = self.function.jumps.visible.get(name).copied();
        let jump = self.new_jump(name, label, start);
        self.chunk[jump].is_backward = label.is_some();
        Ok(StatementKind::Goto(jump))
    }

    pub(super) fn break_statement(&mut self, start: Start) -> Parsed<StatementKind<'s>> {
        self.advance()?;
        Ok(StatementKind::Break(self.new_jump(BREAK, self.function.jumps.loop_exit, start)))
    }

    fn next_jump(&self) -> JumpId {
        JumpId(self.chunk.jumps.len() as u32)
    }

    fn new_jump(&mut self, name: &'s str, label: Option<LabelId>, start: Start) -> JumpId {
        const UNRESOLVED: LabelId = LabelId(u32::MAX);
        let (id, active_locals) = (self.next_jump(), self.function.locals.active);
        self.chunk.jumps.push(Jump { label: UNRESOLVED, active_locals, is_backward: false });
        if let Some(label) = label {
            self.link(id, label);
        } else {
            let (next_variable, span) = (self.next_variable(), self.span_from(start));
            let jump = WaitingJump { id, next_variable, span, line: start.line };
            self.function.jumps.waiting.entry(name).or_default().push(jump);
        }
        id
    }

    fn link(&mut self, jump: JumpId, label: LabelId) {
        self.chunk[jump].label = label;
        self.chunk[label].is_used = true;
    }

    /// At the end of a function, reports the first jump that is still waiting.
    pub(super) fn check_jumps_are_resolved(&self) -> Parsed<()> {
        let waiting = self.function.jumps.waiting.iter().filter_map(|(&name, jumps)| Some((name, jumps.first()?)));
        let Some((name, jump)) = waiting.min_by_key(|(_, jump)| jump.id) else { return Ok(()) };
        let message = match name {
            BREAK => format!("break outside loop at line {}", jump.line),
            _ => format!("no visible label '{name}' for <goto> at line {}", jump.line),
        };
        Err(self.error_about(jump.span, &message))
    }
}
