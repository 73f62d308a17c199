//! Code that leaves the stack as it found it, and makes what it computed visible.

use super::Generator;
use super::theme::{Feature, Kind, Sink};
use super::variables::Variable;
use crate::bytecode::Op;
use crate::diff::probes::Probe;

/// A way to write a statement, which gives `false`, having written nothing, if it does not suit.
type Form<'a> = fn(&mut Generator<'a>) -> bool;

impl<'a> Generator<'a> {
    /// At least one statement, and about this many instructions.
    pub(super) fn block(&mut self, size: i64) {
        let end: i64 = (self.budget - size).max(0);
        self.statement();
        while self.budget > end {
            self.statement();
        }
    }

    pub(super) fn statement(&mut self) {
        let mut forms: [(usize, Form<'a>); 18] = [
            (5, Self::assignment),
            (8, Self::shown),
            (9, Self::store),
            (self.weight(Feature::Resizing, 8), Self::resize),
            (self.weight(Feature::Shuffles, 4), Self::exchange),
            (if self.routines.len() < self.theme.prototypes.len() { 20 } else { 4 }, Self::call_statement),
            (self.weight(Feature::Coroutines, 14), Self::yield_statement),
            (self.weight(Feature::Saving, 12), Self::save_frames),
            (self.weight(Feature::Aliases, 16), Self::reread),
            (
                self.weight(Feature::Temporaries, if self.frame.temporaries.is_empty() { 25 } else { 3 }),
                Self::temporary,
            ),
            (self.weight(Feature::Shifts, 5), Self::shift),
            (self.weight(Feature::Branches, 7), Self::conditional),
            (self.weight(Feature::Switches, 14), Self::switch),
            (self.weight(Feature::Loops, 14), Self::inner_loop),
            (self.weight(Feature::Tangles, 10), Self::tangle),
            (self.weight(Feature::Exits, 8), Self::exit),
            (self.weight(Feature::Tries, if self.frame.open_tries == 0 { 16 } else { 3 }), Self::try_statement),
            (if self.is_protected { self.weight(Feature::Tries, 10) } else { 0 }, Self::raise),
        ];
        // The later forms hold statements of their own.
        if self.budget <= 0 {
            forms[5..].iter_mut().for_each(|(weight, _)| *weight = 0);
        }
        while !self.random.weighted(&forms)(self) {}
    }

    fn assignment(&mut self) -> bool {
        let kind: Kind = self.kind();
        let variable: Variable = self.writable(kind);
        if !kind.is_object() && kind != Kind::Any && self.random.percent(55) {
            self.emit(variable.home.get());
            self.update(kind, 2);
        } else if kind.is_object() && self.random.percent(50) {
            self.literal(kind, 1);
        } else {
            self.value(kind, 3);
        }
        self.set(variable);
        true
    }

    /// Assigns several variables at once, as `a, b = b, a` does.
    fn exchange(&mut self) -> bool {
        let kind: Kind = self.kind();
        let variables: Vec<Variable> = (0..self.random.between(2, 3)).map(|_| self.writable(kind)).collect();
        variables.iter().for_each(|variable| self.emit(variable.home.get()));
        variables.into_iter().for_each(|variable| self.set(variable));
        true
    }

    /// Computes a value and shows it. Mostly it is not an object, since showing one makes it escape.
    fn shown(&mut self) -> bool {
        let kind: Kind = match self.kind() {
            Kind::Holder(_, element) if self.random.percent(85) => self.theme.elements[element],
            _ if self.random.percent(20) => self.random.pick(&[Kind::Bool, Kind::Bool, Kind::Int, Kind::Text]),
            kind => kind,
        };
        let depth: u32 = self.random.between(1, 3) as u32;
        self.show(kind, |this| this.value(kind, depth));
        true
    }

    pub(super) fn show(&mut self, kind: Kind, push: impl FnOnce(&mut Self)) {
        if self.theme.sink == Sink::Host {
            push(self);
            self.emit_probe(Probe::See, 1);
        } else if self.theme.sink == Sink::Sum && kind == Kind::Int {
            push(self);
            self.consume(kind);
        } else {
            self.log();
            push(self);
            self.emit(Op::Push);
        }
        self.frame.unseen = None;
    }

    /// Shows what a variable has now: one of its elements, or what it returns, if it is an object.
    pub(super) fn show_variable(&mut self, variable: Variable) {
        match variable.kind {
            Kind::Holder(_, element) if self.random.percent(85) => {
                self.show(self.theme.elements[element], |this| this.element_of(variable));
            }
            Kind::Func(prototype) if prototype < self.rank => self.call_variable(variable, prototype),
            // Arithmetic makes an engine speculate on the type.
            kind @ (Kind::Int | Kind::Float | Kind::Number) if self.random.percent(40) => self.show(kind, |this| {
                this.emit(variable.home.get());
                this.update(kind, 0);
            }),
            kind => self.show(kind, |this| this.emit(variable.home.get())),
        }
    }

    /// Mostly shows the latest change, which the next pass might otherwise wipe out.
    pub(super) fn witness(&mut self) {
        let is_usable = |unseen: &Variable| self.theme.is_below(unseen.kind, self.rank);
        if let Some(unseen) = self.frame.unseen.take().filter(is_usable).filter(|_| self.random.percent(80)) {
            self.show_variable(unseen);
        }
    }

    /// Makes an object, uses it for a moment, and lets it escape only late or never.
    fn temporary(&mut self) -> bool {
        let Some(kind) = self.kind_where(|_, kind| kind.is_object()) else { return false };
        self.with_temporary(kind, |this, temporary| {
            match this.random.below(10) {
                0..2 => _ = this.store(),
                2 => this.sometimes(|this| _ = this.store()),
                3 | 4 => _ = this.late(|this| this.show(kind, |this| this.emit(temporary.home.get()))),
                5..9 => this.block(this.budget / 2),
                _ => {}
            }
            this.show_variable(temporary);
        });
        true
    }

    /// Pops a value, mostly in a way that leaves a trace of it.
    pub(super) fn consume(&mut self, kind: Kind) {
        if kind == Kind::Int && self.theme.sink == Sink::Sum {
            let sum: Variable = self.writable(kind);
            self.emit(sum.home.get());
            self.combine(kind);
            self.set(sum);
            self.frame.unseen = None;
        } else if self.random.percent(10) {
            self.emit(Op::Drop);
        } else if self.theme.sink != Sink::Host && self.random.percent(60) {
            let variable: Variable = self.writable(kind);
            self.set(variable);
        } else {
            self.emit_probe(Probe::See, 1);
        }
    }
}
