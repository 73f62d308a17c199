//! Code that pushes one value. Each `depth` says how many levels of operations it may have.

use super::Generator;
use super::theme::{Feature, Kind};
use super::variables::Variable;
use crate::bytecode::{Label, Op};
use crate::diff::probes::Probe;

/// A way to write a value, which gives `false`, having written nothing, if it does not suit.
type Form<'a> = fn(&mut Generator<'a>, Kind, u32) -> bool;

impl<'a> Generator<'a> {
    pub(super) fn value(&mut self, kind: Kind, depth: u32) {
        if depth > 0 && self.budget > 0 {
            let forms: [(usize, Form<'a>); 14] = [
                (10, Self::operation),
                (14, Self::element),
                (12, Self::result_of_call),
                (if kind.is_object() { 3 } else { 1 }, Self::fresh),
                (1, Self::copied),
                (2, Self::narrowed),
                (self.weight(Feature::Shifts, 3), Self::turning),
                (self.weight(Feature::Branches, 2), Self::either),
                (self.weight(Feature::Waiting, 7), Self::waiting),
                (self.weight(Feature::Shuffles, 6), Self::shuffled),
                (self.weight(Feature::HostCalls, 4), Self::through_host),
                (self.weight(Feature::Tries, 2), Self::attempted),
                (self.weight(Feature::Loops, 1), Self::folded),
                (self.weight(Feature::Coroutines, 10), Self::yielded),
            ];
            for _ in 0..if kind.is_object() { 2 } else { 4 } {
                if self.random.weighted(&forms)(self, kind, depth - 1) {
                    return;
                }
            }
        }
        self.leaf(kind);
    }

    /// A variable, a counter or a constant.
    pub(super) fn leaf(&mut self, kind: Kind) {
        if Kind::Int.fits(kind) && self.random.percent(30) && self.counter() {
            return;
        }
        let is_wanted: bool = kind.is_object() || (self.budget > 0 && self.theme.kinds.contains(&kind));
        if self.random.percent(if kind.is_object() { 12 } else { 25 }) {
            self.literal(kind, 0);
        } else if is_wanted || self.existing(|variable| variable.kind.fits(kind)).is_some() {
            let variable: Variable = self.readable(kind);
            self.emit(variable.home.get());
        } else {
            self.literal(kind, 0);
        }
    }

    /// A constant, or a new object.
    pub(super) fn literal(&mut self, kind: Kind, depth: u32) {
        let op: Op = match kind {
            Kind::Any if !self.is_unusual() => return self.literal(self.theme.usual_any, depth),
            Kind::Any if self.random.percent(15) => Op::Nil,
            Kind::Any => {
                let object: Option<Kind> = self.kind_where(|this, kind| kind.is_object() && this.budget > 0);
                let kind: Kind = object.filter(|_| self.random.percent(35)).unwrap_or(self.random.pick(Kind::SCALARS));
                return self.literal(kind, depth);
            }
            Kind::Bool => Op::Bool(self.random.percent(50)),
            Kind::Number if self.is_unusual() == (self.theme.usual_number == Kind::Float) => Op::Int(self.random.int()),
            Kind::Int => Op::Int(self.random.int()),
            Kind::Float | Kind::Number => Op::Float(self.random.float()),
            Kind::Char => Op::Char(self.random.char()),
            Kind::Text => {
                let text: &str = self.random.text();
                self.emit_text(text);
                // A constant is never freed, so a mistake in its count shows less.
                if self.random.percent(30) {
                    self.emit_all([Op::Dup, Op::Add]);
                }
                return;
            }
            Kind::Holder(holder, element) => return self.new_holder(holder, self.theme.elements[element], depth),
            Kind::Func(prototype) => return self.closure(prototype),
        };
        self.emit(op);
    }

    /// What goes into a new object. At depth 0 it needs no new variable, so it can start one.
    pub(super) fn part(&mut self, kind: Kind, depth: u32) {
        if depth > 0 {
            return self.value(kind, depth - 1);
        }
        if self.wants_unusual {
            // A wild part may be a large object, whose own wild parts would multiply without end.
            let may_be_wild: bool = matches!(kind, Kind::Int | Kind::Float) && self.budget > -20;
            let is_wild: bool = may_be_wild && self.random.percent(30);
            return self.surprise(kind, is_wild);
        }
        if Kind::Int.fits(kind) && self.random.percent(50) && self.counter() {
            return;
        }
        match self.existing(|variable| variable.kind.fits(kind)) {
            Some(variable) if self.budget <= 0 || self.random.percent(50) => self.emit(variable.home.get()),
            _ => self.literal(kind, 0),
        }
    }

    /// A value of some other kind, which the code that gets it is not ready for.
    pub(super) fn stranger(&mut self) {
        let kind: Kind = if self.random.percent(40) { self.kind() } else { self.random.pick(Kind::SCALARS) };
        if self.random.percent(15) { self.emit(Op::Nil) } else { self.literal(kind, 0) }
    }

    /// The letter by which a probe's recipe asks for values of a kind.
    pub(super) fn letter(&mut self, kind: Kind) -> Option<char> {
        let is_wild: bool = self.theme.has(Feature::Shifts) && self.random.percent(20);
        Some(match kind {
            Kind::Any => 'a',
            Kind::Bool => 'b',
            Kind::Int if !is_wild => 'i',
            Kind::Float if !is_wild => 'f',
            Kind::Number if self.theme.usual_number == Kind::Float => 'm',
            Kind::Float => 'm',
            Kind::Int | Kind::Number => 'n',
            Kind::Char => 'h',
            Kind::Text => 's',
            Kind::Holder(..) | Kind::Func(_) => return None,
        })
    }

    fn fresh(&mut self, kind: Kind, depth: u32) -> bool {
        self.literal(kind, depth + 1);
        true
    }

    fn copied(&mut self, kind: Kind, depth: u32) -> bool {
        self.value(kind, depth);
        let op: Op = if kind.is_object() || self.random.percent(30) { Op::Copy } else { Op::Expect(kind.ty()) };
        self.emit(op);
        true
    }

    /// A value of unknown type if it turns out to be of this one, and otherwise a substitute.
    fn narrowed(&mut self, kind: Kind, depth: u32) -> bool {
        let source: Option<Kind> = self.kind_where(|_, source| source != kind && kind.fits(source));
        let Some(source) = source.filter(|_| Kind::SCALARS.contains(&kind)) else { return false };
        self.value(source, depth);
        if self.takes_risk() {
            // The verifier forgets what it knew of the value, and so does not refuse the mistake.
            self.emit(Op::Expect(kind.ty()));
            return true;
        }
        let end: Label = self.label();
        self.emit_all([Op::Dup, Op::Is(kind.ty()), Op::JumpIf(end), Op::Drop]);
        self.leaf(kind);
        self.place(end);
        true
    }

    fn either(&mut self, kind: Kind, depth: u32) -> bool {
        let (other, end): (Label, Label) = (self.label(), self.label());
        self.branch(other);
        self.value(kind, depth);
        self.emit(Op::Jump(end));
        self.place(other);
        self.value(kind, depth);
        self.place(end);
        true
    }

    /// A value that stays on the stack while other code runs, which often overwrites its source.
    fn waiting(&mut self, kind: Kind, depth: u32) -> bool {
        match self.random.below(5) {
            0 | 1 if self.orphan(kind) => {}
            0..3 => {
                let variable: Variable = self.writable(kind);
                self.emit(variable.home.get());
                let overwrite = |this: &mut Self| {
                    this.value(kind, depth);
                    this.set(variable);
                };
                if self.random.percent(25) { self.sometimes(overwrite) } else { overwrite(self) }
            }
            _ => {
                self.value(kind, depth);
                self.without_exits(Self::statement);
            }
        }
        true
    }

    /// Several values, stirred, of which one is left.
    fn shuffled(&mut self, kind: Kind, depth: u32) -> bool {
        let mut height: i64 = self.random.between(1, 3);
        (0..height).for_each(|_| self.value(kind, depth.min(1)));
        for _ in 0..self.random.between(1, 3) {
            let below: u32 = self.random.between(0, height - 1) as u32;
            let op: Op = self.random.pick(&[Op::Dup, Op::Pick(below), Op::Roll(below), Op::Swap, Op::Nop]);
            if op != Op::Swap || height > 1 {
                self.emit(op);
                height += i64::from(matches!(op, Op::Dup | Op::Pick(_)));
            }
        }
        (1..height).for_each(|_| self.combine(kind));
        true
    }

    /// Makes two values of a kind into one.
    pub(super) fn combine(&mut self, kind: Kind) {
        match kind {
            Kind::Int => self.emit_one_of(&[Op::Add, Op::Sub, Op::IAdd, Op::ISub, Op::BitXor]),
            Kind::Float => self.emit_one_of(&[Op::Add, Op::Sub, Op::FAdd, Op::FSub]),
            Kind::Number => self.emit_one_of(&[Op::Add, Op::Sub, Op::Mul]),
            Kind::Bool => self.emit(Op::Ne),
            _ if self.random.percent(50) => self.emit_all([Op::Swap, Op::Drop]),
            _ => self.emit(Op::Drop),
        }
    }

    fn through_host(&mut self, kind: Kind, depth: u32) -> bool {
        let probe: Probe = self.random.pick(&[Probe::Hide, Probe::Edge, Probe::Swap, Probe::Mix]);
        let probe: Probe = if probe == Probe::Edge && kind != Kind::Int { Probe::Hide } else { probe };
        let count: usize = probe.signature().results.len();
        let is_value: bool = probe.shape().is_none() && self.random.percent(35);
        if is_value {
            self.host_closure(probe);
        }
        (0..count).for_each(|_| self.value(kind, depth));
        if is_value {
            self.emit(Op::CallValue(count as u32, count as u32));
        } else {
            self.emit_probe(probe, count);
        }
        (1..count).for_each(|_| self.combine(kind));
        true
    }

    pub(super) fn host_closure(&mut self, probe: Probe) {
        let op: Op = Op::ClosureHost(self.module.import(probe.name(), probe.signature()));
        self.emit(op);
    }

    fn attempted(&mut self, kind: Kind, depth: u32) -> bool {
        let recover = |this: &mut Self| {
            if kind != Kind::Any {
                this.emit(Op::Drop);
                this.leaf(kind);
            }
        };
        let attempt = |this: &mut Self| {
            this.value(kind, depth + 1);
            if this.random.percent(50) {
                this.without_exits(|this| _ = this.raise());
            }
        };
        self.try_catch(attempt, recover);
        true
    }

    /// A value that is carried around a loop on the stack.
    fn folded(&mut self, kind: Kind, depth: u32) -> bool {
        if !self.has_room_for_loop() {
            return false;
        }
        self.leaf(kind);
        self.without_exits(|this| {
            this.short_loop(|this| {
                this.value(kind, depth + 1);
                this.combine(kind);
            });
        });
        true
    }
}
