//! Changes that come once the code is hot, so that what an engine has speculated on stops being true.
//!
//! A branch that has never been taken is itself a speculation, and fails before the change behind it is
//! made. So most changes are made with no branch, and reach the guards on types and shapes.

use super::Generator;
use super::loops::Counter;
use super::theme::{Feature, Kind};
use super::variables::Variable;
use crate::bytecode::{Op, Type};
use crate::diff::probes::Probe;

impl Generator<'_> {
    /// Whether a new value should have a type, shape or function other than the theme's usual one.
    pub(super) fn is_unusual(&mut self) -> bool {
        self.random.percent(if self.wants_unusual { 85 } else { self.theme.variety })
    }

    /// Pushes a value that the code is not used to. A wild one is not even of the right kind.
    pub(super) fn surprise(&mut self, kind: Kind, is_wild: bool) {
        let wanted: bool = std::mem::replace(&mut self.wants_unusual, true);
        match kind {
            Kind::Float if is_wild && self.random.percent(60) => self.literal(Kind::Int, 0),
            Kind::Int if is_wild && self.random.percent(60) => self.literal(Kind::Float, 0),
            _ if is_wild => self.stranger(),
            _ => self.literal(kind, 0),
        }
        self.wants_unusual = wanted;
    }

    /// Replaces the value on the stack with another in one late pass, with no branch.
    pub(super) fn turn(&mut self, other: impl FnOnce(&mut Self)) {
        let Some(&Counter { local, late, .. }) = self.frame.counters.first() else { return };
        other(self);
        if self.random.percent(50) {
            self.emit_all([Op::LocalGet(local), Op::Int(late)]);
            self.emit_probe(Probe::Turn, 4);
        } else {
            self.emit_all([Op::ArrayNew(2), Op::LocalGet(local), Op::Int(late), Op::Eq, Op::ToInt, Op::IndexGet]);
        }
    }

    /// Whether to give a kind a wild surprise. One whose values are all alike can have no other.
    fn is_wild(&mut self, kind: Kind) -> bool {
        let can_vary: bool = kind.is_object() || kind.ty() == Type::Any;
        !can_vary || self.random.percent(if self.is_protected { 30 } else { 10 })
    }

    /// A value that is a surprise in one late pass.
    pub(super) fn turning(&mut self, kind: Kind, depth: u32) -> bool {
        let is_wild: bool = self.is_wild(kind);
        if self.frame.counters.is_empty() || (is_wild && !self.is_protected && self.random.percent(70)) {
            return false;
        }
        self.value(kind, depth.min(1));
        self.turn(|this| this.surprise(kind, is_wild));
        true
    }

    /// Late in a loop, changes what a variable or a holder has. Mostly it is used on every pass.
    pub(super) fn shift(&mut self) -> bool {
        if self.frame.counters.is_empty() {
            return false;
        }
        let object: Option<Kind> = self.kind_where(|_, kind| kind.is_object()).filter(|_| self.random.percent(70));
        let kind: Kind = object.unwrap_or_else(|| self.kind());
        let variable: Variable = self.writable(kind);
        let is_used_first: bool = self.random.percent(40);
        if is_used_first {
            self.show_variable(variable);
        }
        self.change(variable);
        if !is_used_first && self.random.percent(70) {
            self.show_variable(variable);
        }
        true
    }

    fn change(&mut self, variable: Variable) {
        let changes_element: bool = matches!(variable.kind, Kind::Holder(..)) && self.random.percent(45);
        let kind: Kind = match variable.kind {
            Kind::Holder(_, element) if changes_element => self.theme.elements[element],
            kind => kind,
        };
        let is_wild: bool = self.is_wild(kind);
        if self.theme.has(Feature::Resizing) && variable.kind.is_object() && self.random.percent(25) {
            self.late(|this| _ = this.resize());
            return;
        }
        // The verifier would refuse a wild value that it saw going into a declared variable.
        if self.random.percent(75) || variable.declared != Type::Any {
            let turn = |this: &mut Self| this.turn(|this| this.surprise(kind, is_wild));
            if changes_element {
                self.change_element(variable, true, turn);
            } else {
                self.emit(variable.home.get());
                turn(self);
                self.set(variable);
            }
            return;
        }
        self.late(|this| {
            if changes_element {
                this.change_element(variable, false, |this| this.surprise(kind, is_wild));
            } else {
                this.surprise(kind, is_wild);
                this.set(variable);
            }
        });
    }
}
