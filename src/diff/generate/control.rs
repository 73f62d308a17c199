//! Branches, early exits, and errors that are raised and caught.

use super::Generator;
use super::loops::Counter;
use super::theme::{Feature, Kind};
use crate::bytecode::{Label, Op, TrapKind};
use crate::diff::probes::Probe;

impl Generator<'_> {
    /// Goes to a label on some passes.
    pub(super) fn branch(&mut self, target: Label) {
        match self.random.any_of(&self.frame.counters).copied() {
            Some(counter) if self.random.percent(30) => {
                self.emit(Op::LocalGet(counter.local));
                self.emit_int(counter.least, counter.most);
                self.emit_one_of(&[Op::Lt, Op::Ge, Op::Eq, Op::ILe, Op::IGt, Op::INe]);
            }
            Some(counter) if self.random.percent(25) => {
                self.emit_all([Op::LocalGet(counter.local), Op::Int(1), Op::BitAnd, Op::Int(0)]);
                self.emit_either(Op::IEq, Op::Eq);
            }
            _ if self.random.percent(75) && self.operation(Kind::Bool, 1) => {}
            _ => self.value(Kind::Bool, 1),
        }
        self.emit_one_of(&[Op::JumpIf(target), Op::JumpUnless(target)]);
    }

    /// Writes code that runs on some passes.
    pub(super) fn sometimes(&mut self, write: impl FnOnce(&mut Self)) {
        let end: Label = self.label();
        self.branch(end);
        write(self);
        self.place(end);
    }

    /// Writes code that first runs when the code around it is hot, if there is a counter to tell by.
    pub(super) fn late(&mut self, write: impl FnOnce(&mut Self)) -> bool {
        let Some(&Counter { local, late, .. }) = self.frame.counters.first() else { return false };
        let end: Label = self.label();
        self.emit_all([Op::LocalGet(local), Op::Int(late)]);
        self.emit_either(Op::IEq, Op::Eq);
        self.emit(Op::JumpUnless(end));
        write(self);
        self.place(end);
        true
    }

    pub(super) fn conditional(&mut self) -> bool {
        if self.random.percent(25) && self.late(Self::statement) {
            return true;
        }
        let (other, end): (Label, Label) = (self.label(), self.label());
        let has_other: bool = self.random.percent(45);
        self.branch(other);
        self.block(self.budget / 4);
        if has_other {
            self.emit(Op::Jump(end));
        }
        self.place(other);
        if has_other {
            self.block(self.budget / 4);
            self.place(end);
        }
        true
    }

    pub(super) fn switch(&mut self) -> bool {
        let labels: Vec<Label> = (0..self.random.between(2, 4)).map(|_| self.label()).collect();
        self.jump_among(&labels);
        let end: Label = labels[labels.len() - 1];
        for &arm in &labels[..labels.len() - 1] {
            self.place(arm);
            self.statement();
            if self.random.percent(65) {
                self.emit(Op::Jump(end));
            }
        }
        self.place(end);
        true
    }

    /// Goes through a table to one of the labels.
    pub(super) fn jump_among(&mut self, labels: &[Label]) {
        match self.random.below(3) {
            0 => self.value(Kind::Int, 1),
            1 if self.counter() => {}
            _ => self.adjusted(1, 3, Op::BitAnd),
        }
        let targets: Vec<Label> = (0..self.random.between(0, 6)).map(|_| self.random.pick(labels)).collect();
        let op: Op = Op::JumpTable(self.frame.builder.table(targets, self.random.pick(labels)));
        self.emit(op);
    }

    /// Writes code above a waiting value, from where no loop outside can be left.
    pub(super) fn without_exits(&mut self, write: impl FnOnce(&mut Self)) {
        let exits = std::mem::take(&mut self.frame.exits);
        write(self);
        self.frame.exits = exits;
    }

    /// Leaves a pass, a loop, the function or the program early.
    pub(super) fn exit(&mut self) -> bool {
        let exits = self.random.any_of(&self.frame.exits).copied().filter(|_| self.random.percent(75));
        if let Some(exits) = exits {
            let goes_on: bool = self.random.percent(55);
            let leave = |this: &mut Self| {
                (exits.open_tries..this.frame.open_tries).for_each(|_| this.emit(Op::TryEnd));
                this.emit(Op::Jump(if goes_on { exits.next } else { exits.end }));
            };
            if goes_on || !self.late(leave) {
                self.sometimes(leave);
            }
        } else if self.frame.routine.is_some() && self.random.percent(85) {
            self.sometimes(Self::leave_function);
        } else {
            return self.late(|this| match this.random.percent(60) {
                true => this.emit(Op::Halt),
                false => {
                    this.leaf(Kind::Any);
                    this.emit_probe(Probe::Stop, 1);
                }
            });
        }
        true
    }

    /// Writes a protected region, and a handler that finds the error on the stack.
    pub(super) fn try_catch(&mut self, body: impl FnOnce(&mut Self), handler: impl FnOnce(&mut Self)) {
        let (caught, end): (Label, Label) = (self.label(), self.label());
        let takes_whole = self.theme.has(Feature::WholeTraps);
        self.emit(if takes_whole { Op::TryTrap(caught) } else { Op::Try(caught) });
        self.frame.open_tries += 1;
        self.protected(body);
        self.frame.open_tries -= 1;
        self.emit_all([Op::TryEnd, Op::Jump(end)]);
        self.place(caught);
        if takes_whole {
            self.unwrap_trap();
        }
        handler(self);
        self.place(end);
    }

    /// Makes of what `try.trap` caught what `try` would have. It may show the frames first, or send the trap on.
    fn unwrap_trap(&mut self) {
        if self.random.percent(60) {
            self.emit_all([Op::Dup, Op::Int(2), Op::IndexGet]);
            self.emit_probe(Probe::Frames, 1);
            self.emit_probe(Probe::See, 1);
        }
        if self.random.percent(if self.is_protected { 50 } else { 5 }) {
            self.sometimes(|this| this.emit(Op::Rethrow));
        }
        self.emit_all([Op::Int(1), Op::IndexGet]);
    }

    pub(super) fn try_statement(&mut self) -> bool {
        let body = |this: &mut Self| {
            this.block(this.budget / 2);
            if this.random.percent(45) {
                this.raise();
            }
        };
        self.try_catch(body, |this| {
            this.consume(Kind::Any);
            if this.budget > 0 && this.random.percent(35) {
                this.statement();
            }
        });
        true
    }

    pub(super) fn raise(&mut self) -> bool {
        let fail = |this: &mut Self| {
            let kind: Kind = this.kind();
            if this.random.percent(20) {
                let raisable = TrapKind::ALL.iter().copied().filter(|kind| kind.is_raisable());
                let trap: TrapKind = this.random.any_of(raisable).unwrap_or(TrapKind::Value);
                this.leaf(Kind::Text);
                this.emit(Op::Trap(trap));
            } else if this.theme.has(Feature::HostCalls) && this.random.percent(60) {
                this.leaf(kind);
                this.emit_probe(Probe::Fail, 1);
            } else {
                this.value(kind, 1);
                this.emit(Op::Throw);
            }
        };
        match self.random.below(10) {
            0 => fail(self),
            1..4 if self.late(fail) => {}
            _ => self.sometimes(fail),
        }
        true
    }
}
