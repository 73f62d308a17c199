//! Loops, each with a counter that nothing else writes.

use super::Generator;
use super::theme::{Feature, Holder, Kind};
use super::variables::Variable;
use crate::bytecode::{Label, Local, Op, Type};

/// More levels than this would make a program slow.
const DEEPEST_NESTING: usize = 3;

#[derive(Clone, Copy)]
pub(super) struct Counter {
    pub(super) local: Local,
    pub(super) least: i64,
    pub(super) most: i64,
    /// A value that it has only when most passes are over.
    pub(super) late: i64,
    /// The sequence that it indexes.
    over: Option<Variable>,
    /// Whether the loop reads that sequence's length on each pass.
    pub(super) follows_length: bool,
}

impl Counter {
    pub(super) fn new(local: Local, least: i64, most: i64, late: i64) -> Counter {
        Counter { local, least, most, late, over: None, follows_length: false }
    }
}

/// Where `continue` and `break` go.
#[derive(Clone, Copy)]
pub(super) struct Exits {
    pub(super) next: Label,
    pub(super) end: Label,
    pub(super) open_tries: usize,
}

/// The head of a loop whose counter has its first value.
struct Course {
    counter: Counter,
    step: i64,
    /// Pushes what the counter is compared with.
    bound: Vec<Op>,
    /// Whether a pass is made when the counter equals the bound.
    is_inclusive: bool,
}

impl Generator<'_> {
    /// Pushes a counter, if there is one.
    pub(super) fn counter(&mut self) -> bool {
        let counter: Option<Local> = self.random.any_of(&self.frame.counters).map(|counter| counter.local);
        counter.inspect(|&local| self.emit(Op::LocalGet(local))).is_some()
    }

    /// Pushes a sequence of this kind that a loop is going over, and the index that it has reached.
    pub(super) fn scanned(&mut self, kind: Kind) -> bool {
        let scans = self.frame.counters.iter().filter_map(|counter| Some((counter.over?, counter.local)));
        let Some((sequence, index)) = self.random.any_of(scans.filter(|(sequence, _)| sequence.kind == kind)) else {
            return false;
        };
        self.mark_changed(sequence);
        self.emit_all([sequence.home.get(), Op::LocalGet(index)]);
        if self.is_off_by_one() {
            self.emit_one_of(&[Op::Int(1), Op::Int(1), Op::Int(-1), Op::Int(i64::MAX)]);
            self.emit_either(Op::IAdd, Op::Add);
        }
        true
    }

    /// Reads or writes the element that a loop over a sequence has reached.
    fn visit(&mut self, sequence: Kind) {
        let element: Kind =
            if let Kind::Holder(_, element) = sequence { self.theme.elements[element] } else { Kind::Int };
        self.scanned(sequence);
        if sequence != Kind::Text && self.random.percent(35) {
            self.value(element, 1);
            self.emit(Op::IndexSet);
        } else {
            self.emit(Op::IndexGet);
            self.consume(element);
        }
    }

    fn is_off_by_one(&mut self) -> bool {
        self.random.percent(if self.is_protected { 20 } else { 8 })
    }

    pub(super) fn has_room_for_loop(&self) -> bool {
        self.budget > 4 && self.frame.counters.len() + self.outer.len() < DEEPEST_NESTING + 1
    }

    /// The loop that makes the program hot.
    pub(super) fn hot_loop(&mut self) {
        let scan: Option<Course> = if self.theme.span >= 8 && self.random.percent(70) { self.scan() } else { None };
        let course: Course = scan.unwrap_or_else(|| self.count(self.theme.passes, true));
        self.run_course(course, |this| {
            this.budget = this.budget.max(8);
            let size: i64 = if this.budget > 40 { this.budget * 3 / 4 } else { this.budget };
            // The change comes last, so that it is likely to be to a variable that the rest uses.
            let shifts: bool = this.theme.has(Feature::Shifts) && this.random.percent(65);
            this.block(size - if shifts { 10 } else { 0 });
            if shifts { _ = this.shift() } else { this.witness() }
        });
    }

    pub(super) fn inner_loop(&mut self) -> bool {
        let has_room: bool = self.has_room_for_loop();
        if has_room {
            self.short_loop(|this| {
                this.budget = this.budget.max(4);
                this.block(this.budget / 2);
            });
        }
        has_room
    }

    pub(super) fn short_loop(&mut self, body: impl FnOnce(&mut Self)) {
        let passes: i64 = self.random.between(1, if self.frame.counters.len() > 1 { 3 } else { 7 });
        let scan: Option<Course> = if self.random.percent(70) { self.scan() } else { None };
        let mut course: Course = scan.unwrap_or_else(|| self.count(passes, false));
        // A loop that makes no pass must not trap for what was hoisted out of it.
        let is_plain: bool = course.counter.over.is_none() && (course.counter.least, course.step) == (0, 1);
        if let Some(outer) = self.frame.counters.first().filter(|_| is_plain && self.random.percent(40)) {
            course.bound = vec![Op::LocalGet(outer.local), Op::Int(3), Op::BitAnd];
            course.counter.most = 3;
        }
        self.run_course(course, body);
    }

    fn new_counter(&mut self) -> (Local, Type) {
        let declared: Type = self.declared_type(Kind::Int);
        (self.frame.builder.local(declared), declared)
    }

    fn count(&mut self, passes: i64, runs_once: bool) -> Course {
        let (local, declared): (Local, Type) = self.new_counter();
        let step: i64 = self.random.weighted(&[(16, 1), (3, -1), (1, 2), (1, -3)]);
        let reach: i64 = passes * step.abs();
        let least: i64 = self.random.weighted(&[
            (30, 0),
            (2, -reach / 2),
            (1, i64::MAX - reach),
            (1, i64::MIN + step.abs()),
            (1, i64::from(i32::MAX) - reach / 2),
        ]);
        let most: i64 = least + (reach - step.abs());
        let (first, last): (i64, i64) = if step > 0 { (least, most) } else { (most, least) };
        if !(runs_once && first == 0 && declared == Type::Int) {
            self.emit_all([Op::Int(first), Op::LocalSet(local)]);
        }
        let late: i64 = first + step * self.random.between(passes * 2 / 3, (passes - 2).max(passes * 2 / 3));
        let is_inclusive: bool = self.random.percent(30);
        let bound: Vec<Op> = vec![Op::Int(if is_inclusive { last } else { last + step.signum() })];
        Course { counter: Counter::new(local, least, most, late), step, bound, is_inclusive }
    }

    /// A course over a sequence's indices, which now and then goes one too far.
    fn scan(&mut self) -> Option<Course> {
        let is_list = |kind: Kind| matches!(kind, Kind::Holder(Holder::Array | Holder::Bytes, _));
        let may_be_text: bool = self.random.percent(25);
        let kind: Kind = self.kind_where(|_, kind| is_list(kind) || (may_be_text && kind == Kind::Text))?;
        let sequence: Variable = self.readable(kind);
        let (local, span): (Local, i64) = (self.new_counter().0, self.theme.span);
        let length: [Op; 2] = [sequence.home.get(), self.random.pick(&[Op::Len, Op::Len, Op::RangeLen])];
        // The sequence may be longer than the span, so the counter is no safe index for another.
        let mut counter: Counter = Counter { over: Some(sequence), ..Counter::new(local, 0, span, span * 3 / 4) };
        if self.random.percent(20) {
            self.emit_all(length);
            if !(self.is_protected && self.is_off_by_one()) {
                self.emit_all([Op::Int(1), Op::Sub]);
            }
            self.emit(Op::LocalSet(local));
            counter.late = span / 4;
            let last: i64 = -i64::from(self.is_off_by_one());
            return Some(Course { counter, step: -1, bound: vec![Op::Int(last)], is_inclusive: true });
        }
        let first: i64 = -i64::from(self.is_protected && self.is_off_by_one());
        self.emit_all([Op::Int(first), Op::LocalSet(local)]);
        counter.follows_length = kind != Kind::Text && self.random.percent(65);
        let mut bound: Vec<Op> = length.into();
        if self.random.percent(20) {
            (bound, counter.follows_length) = (vec![Op::Int(span + i64::from(self.is_off_by_one()))], false);
        } else if !counter.follows_length {
            let saved: Local = self.new_counter().0;
            self.emit_all(length.into_iter().chain([Op::LocalSet(saved)]));
            bound = vec![Op::LocalGet(saved)];
        }
        let is_inclusive: bool = self.random.percent(35);
        // Going too far traps in the last pass, which is soon enough unless an outer loop has more to do.
        let may_overrun: bool = self.is_protected || self.frame.counters.is_empty();
        if is_inclusive && self.random.percent(if may_overrun { 40 } else { 85 }) {
            bound.extend([Op::Int(1), Op::Sub]);
        }
        Some(Course { counter, step: self.random.pick(&[1, 1, 1, 2]), bound, is_inclusive })
    }

    fn run_course(&mut self, course: Course, body: impl FnOnce(&mut Self)) {
        let (top, next, end): (Label, Label, Label) = (self.label(), self.label(), self.label());
        let side_door: Option<Label> =
            (self.theme.has(Feature::Tangles) && self.random.percent(70)).then(|| self.label());
        let tests_first: bool = self.random.percent(60);
        if let Some(side_door) = side_door {
            self.branch(side_door);
        }
        self.place(top);
        if tests_first {
            self.test(&course, false, end);
        }
        // The step and the closing jump are paid for now, so that the body knows what is left.
        self.budget -= 5;
        self.frame.counters.push(course.counter);
        self.frame.exits.push(Exits { next, end, open_tries: self.frame.open_tries });
        if let Some(side_door) = side_door {
            self.statement();
            self.place(side_door);
        }
        if let Some(sequence) = course.counter.over.filter(|_| self.random.percent(65)) {
            self.visit(sequence.kind);
        }
        body(self);
        self.frame.exits.pop();
        self.frame.counters.pop();
        self.budget += 5;
        self.place(next);
        self.advance(course.counter.local, course.step);
        if tests_first {
            self.emit(Op::Jump(top))
        } else {
            self.test(&course, true, top)
        }
        self.place(end);
    }

    fn advance(&mut self, counter: Local, step: i64) {
        self.emit_all([Op::LocalGet(counter), Op::Int(step.abs())]);
        match step > 0 {
            true if self.random.percent(5) => self.emit(Op::IAddChecked),
            true => self.emit_either(Op::IAdd, Op::Add),
            false => self.emit_either(Op::ISub, Op::Sub),
        }
        self.emit(Op::LocalSet(counter));
    }

    /// Jumps if the loop is to go on, or else if it is to end, by any of the equivalent comparisons.
    fn test(&mut self, course: &Course, jumps_to_go_on: bool, target: Label) {
        let (is_mirrored, is_negated): (bool, bool) = (self.random.percent(15), self.random.percent(20));
        let counter: Op = Op::LocalGet(course.counter.local);
        let mut operands: Vec<Op> = course.bound.clone();
        operands.insert(if is_mirrored { operands.len() } else { 0 }, counter);
        self.emit_all(operands);
        match ((course.step > 0) ^ is_mirrored ^ is_negated, course.is_inclusive ^ is_negated) {
            (true, false) => self.emit_either(Op::ILt, Op::Lt),
            (true, true) => self.emit_either(Op::ILe, Op::Le),
            (false, false) => self.emit_either(Op::IGt, Op::Gt),
            (false, true) => self.emit_either(Op::IGe, Op::Ge),
        }
        self.emit(if jumps_to_go_on ^ is_negated { Op::JumpIf(target) } else { Op::JumpUnless(target) });
    }

    /// Blocks that jump to each other in any order, until they have run a number of times in all.
    pub(super) fn tangle(&mut self) -> bool {
        if self.budget < 12 || !self.has_room_for_loop() {
            return false;
        }
        let passes: i64 = self.random.between(3, 9);
        let course: Course = self.count(passes, false);
        let blocks: Vec<Label> = (0..2 + (self.budget / 30).min(3)).map(|_| self.label()).collect();
        let end: Label = self.label();
        self.jump_among(&blocks);
        self.frame.counters.push(course.counter);
        for &block in &blocks {
            self.place(block);
            self.statement();
            self.advance(course.counter.local, course.step);
            self.test(&course, false, end);
            if self.random.percent(50) {
                let target: Label = self.random.pick(&blocks);
                self.branch(target);
            }
        }
        self.frame.counters.pop();
        self.emit(Op::Jump(blocks[0]));
        self.place(end);
        true
    }
}
