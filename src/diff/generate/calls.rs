//! Functions, closures, and every way to call them.

use std::mem;

use super::loops::Counter;
use super::theme::{Feature, Kind, Lead, Prototype};
use super::variables::{Home, Variable};
use super::{Frame, Generator};
use crate::bytecode::{FunctionId, Label, Local, Op, Signature, Type};
use crate::diff::probes::Probe;

const DEEPEST_RECURSION: i64 = 5;

/// A function of the module.
pub(super) struct Routine {
    id: FunctionId,
    prototype: usize,
    results: Vec<Type>,
    pub(super) may_capture: bool,
    pub(super) captures: Vec<Kind>,
    is_finished: bool,
}

/// What becomes of a call's results.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Use {
    Keep,
    Discard,
    Return,
}

impl Generator<'_> {
    /// Has the host call a function many times, and pushes all that it returned.
    pub(super) fn drive(&mut self) {
        // The driven prototype is the last, and nothing else calls it.
        self.rank -= 1;
        let prototype: usize = self.rank;
        let params: Vec<Kind> = self.theme.prototypes[prototype].params.clone();
        let letters: String = params.into_iter().filter_map(|kind| self.letter(kind)).collect();
        let recipe: String = format!("c{letters} {} {}", self.theme.passes, self.random.below(1000));
        self.protected(|this| this.closure(prototype));
        self.emit_text(&recipe);
        self.emit_probe(Probe::Drive, 2);
    }

    pub(super) fn closure(&mut self, prototype: usize) {
        let may_capture: bool =
            self.theme.has(Feature::Captures) && self.random.percent(75 - self.weight(Feature::Modules, 40));
        let routine: usize = self.routine(prototype, may_capture, if self.wants_unusual { 90 } else { 30 });
        // Below its prototype, a captured value cannot need a closure of this function in turn.
        let rank: usize = mem::replace(&mut self.rank, prototype);
        for kind in self.routines[routine].captures.clone() {
            // A shared object shows what the closure did to it.
            if kind.is_object() && self.random.percent(50) {
                let variable: Variable = self.readable(kind);
                self.mark_changed(variable);
                self.emit(variable.home.get());
            } else {
                self.part(kind, 0);
            }
        }
        self.rank = rank;
        self.emit(Op::Closure(self.routines[routine].id));
        if self.theme.has(Feature::Modules) && !may_capture && self.random.percent(75) {
            self.take_twin();
        }
    }

    /// A function of a prototype, which is a new one this often, if there is room.
    fn routine(&mut self, prototype: usize, may_capture: bool, percent_new: usize) -> usize {
        let suits = |&index: &usize| {
            let routine: &Routine = &self.routines[index];
            let is_plain: bool = !routine.may_capture || (routine.is_finished && routine.captures.is_empty());
            routine.prototype == prototype && (is_plain || (may_capture && routine.is_finished))
        };
        let known: Vec<usize> = (0..self.routines.len()).filter(suits).collect();
        let has_room: bool = (known.len() as i64) < 2 + self.theme.size / 60;
        match self.random.any_of(known) {
            Some(routine) if !(has_room && self.random.percent(percent_new)) => routine,
            _ => self.write_routine(prototype, may_capture),
        }
    }

    fn write_routine(&mut self, index: usize, may_capture: bool) -> usize {
        let prototype: Prototype = self.theme.prototypes[index].clone();
        let lead: Option<Kind> = (prototype.lead != Lead::None).then_some(Kind::Int);
        let params: Vec<Type> = lead.iter().chain(&prototype.params).map(|&kind| self.declared_type(kind)).collect();
        let results: Vec<Type> = prototype.results.iter().map(|&kind| self.declared_type(kind)).collect();
        let routine: usize = self.routines.len();
        let id: FunctionId = self.module.declare(&format!("f{routine}"));
        let mut frame: Frame = Frame::new(Signature::new(params.clone(), results.clone()), Some(routine));
        for (place, &kind) in (lead.iter().count()..).zip(&prototype.params) {
            frame.variables.push(Variable::new(kind, Home::Local(frame.builder.param(place)), params[place]));
        }
        let (first, passes): (Local, i64) = (frame.builder.param(0), self.theme.passes);
        frame.counters.extend(match prototype.lead {
            Lead::None => None,
            Lead::Depth => Some(Counter::new(first, 0, DEEPEST_RECURSION, 2)),
            Lead::Clock => Some(Counter::new(first, 0, passes, self.random.between(passes * 2 / 3, passes - 2))),
        });
        let captures: Vec<Kind> = Vec::new();
        self.routines.push(Routine { id, prototype: index, results, may_capture, captures, is_finished: false });
        self.outer.push(mem::replace(&mut self.frame, frame));
        let rank: usize = mem::replace(&mut self.rank, index);
        let wants_unusual: bool = mem::take(&mut self.wants_unusual);
        if self.theme.is_formulas {
            self.formulas(&prototype)
        } else {
            self.function_body(&prototype)
        }
        (self.rank, self.wants_unusual) = (rank, wants_unusual);
        if let Some(caller) = self.outer.pop() {
            self.module.define(id, mem::replace(&mut self.frame, caller).finish());
        }
        self.routines[routine].is_finished = true;
        routine
    }

    fn formulas(&mut self, prototype: &Prototype) {
        // The parameters take edge values, and the counter does not.
        self.frame.counters.clear();
        for &kind in &prototype.results {
            // With so little left, an operand is a parameter or a constant and never a new variable.
            self.budget = 3;
            let depth: u32 = self.random.percent(30).into();
            self.operation(kind, depth);
        }
        self.emit(Op::Return);
    }

    fn function_body(&mut self, prototype: &Prototype) {
        let is_driven: bool = self.theme.is_driven && self.rank + 1 == self.theme.prototypes.len();
        // Even when the budget is spent, a few functions get enough to do something.
        let least: i64 = if self.routines.len() <= 3 { 5 } else { 0 };
        let share: i64 = if is_driven { self.budget } else { (self.budget * 3 / 5).clamp(least, 40) };
        let left: i64 = mem::replace(&mut self.budget, share) - share;
        if prototype.lead == Lead::Depth {
            let deeper: Label = self.label();
            self.emit_all([Op::LocalGet(Local(0)), Op::Int(0)]);
            self.emit_either(Op::IGt, Op::Gt);
            self.emit(Op::JumpIf(deeper));
            prototype.results.iter().for_each(|&kind| self.leaf(kind));
            self.emit(Op::Return);
            self.place(deeper);
            self.budget += 4;
        }
        if prototype.results.is_empty() || self.budget > 8 || self.random.percent(40) {
            self.block(self.budget - 6);
        }
        if is_driven && self.theme.has(Feature::Shifts) && self.random.percent(40) {
            self.shift();
        }
        // The caller can see other changes for itself, and a function with no effects is treated otherwise.
        if is_driven || self.random.percent(35) {
            self.witness();
        }
        self.budget = self.budget.max(least.min(3));
        self.leave_function();
        self.budget += left;
    }

    /// Returns, or makes a tail call.
    pub(super) fn leave_function(&mut self) {
        let Some(routine) = self.frame.routine else { return };
        let own: usize = self.routines[routine].prototype;
        let results: Vec<Kind> = self.theme.prototypes[own].results.clone();
        let must_recur: bool = self.frame.recursions == 0 && self.can_call(own);
        let may_tail: bool = self.theme.has(Feature::TailCalls) && self.frame.open_tries == 0;
        let callee: Option<usize> =
            if must_recur { Some(own) } else { self.callee(|callee| callee.results == results) };
        if let Some(callee) = callee.filter(|_| may_tail && self.random.percent(70)) {
            return self.call(callee, 1, Use::Return);
        }
        if must_recur {
            self.call(own, 1, Use::Keep);
            if let Some(&kind) = results.last().filter(|_| self.random.percent(70)) {
                self.update(kind, 1);
            }
        } else if may_tail && self.routines[routine].results == [Type::Any] && self.random.percent(15) {
            self.host_closure(Probe::Hide);
            self.value(results[0], 2);
            return self.emit(Op::TailValue(1));
        } else {
            results.iter().for_each(|&kind| self.value(kind, 2));
        }
        self.emit(Op::Return);
    }

    fn can_call(&self, prototype: usize) -> bool {
        let is_own: bool = self.frame.routine.is_some_and(|routine| self.routines[routine].prototype == prototype);
        let may_recur: bool = self.frame.recursions < 2 && self.frame.counters.len() == 1;
        prototype < self.rank || (is_own && may_recur && self.theme.prototypes[prototype].lead == Lead::Depth)
    }

    fn callee(&mut self, suits: impl Fn(&Prototype) -> bool) -> Option<usize> {
        let usable = |&prototype: &usize| self.can_call(prototype) && suits(&self.theme.prototypes[prototype]);
        let prototypes: Vec<usize> = (0..self.theme.prototypes.len()).filter(usable).collect();
        self.random.any_of(prototypes)
    }

    pub(super) fn result_of_call(&mut self, kind: Kind, depth: u32) -> bool {
        let Some(callee) = self.callee(|callee| callee.results.first().is_some_and(|first| first.fits(kind))) else {
            return false;
        };
        self.call(callee, depth, Use::Keep);
        (1..self.theme.prototypes[callee].results.len()).for_each(|_| self.emit(Op::Drop));
        true
    }

    pub(super) fn call_statement(&mut self) -> bool {
        let Some(callee) = self.callee(|_| true) else { return false };
        if self.random.percent(20) {
            self.call(callee, 1, Use::Discard);
        } else {
            self.call(callee, 1, Use::Keep);
            self.consume_results(callee);
        }
        true
    }

    /// Calls the function in a variable, and consumes its results.
    pub(super) fn call_variable(&mut self, variable: Variable, callee: usize) {
        self.emit(variable.home.get());
        let arguments: u32 = self.arguments(callee, false, 0);
        self.emit(Op::CallValue(arguments, self.theme.prototypes[callee].results.len() as u32));
        self.consume_results(callee);
    }

    fn consume_results(&mut self, callee: usize) {
        self.theme.prototypes[callee].results.clone().into_iter().rev().for_each(|kind| self.consume(kind));
    }

    fn call(&mut self, callee: usize, depth: u32, usage: Use) {
        let is_recursion: bool = callee >= self.rank;
        self.frame.recursions += usize::from(is_recursion);
        let direct: Option<usize> = self.push_callee(callee, is_recursion, depth);
        let arguments: u32 = self.arguments(callee, is_recursion, depth);
        let results: usize = self.theme.prototypes[callee].results.len();
        let declared: &[Type] = self.frame.routine.map_or(&[], |routine| &self.routines[routine].results);
        let can_tail: bool = usage == Use::Return
            && declared.iter().enumerate().all(|(place, &ty)| {
                ty == Type::Any || direct.is_some_and(|routine| self.routines[routine].results[place] == ty)
            });
        match direct.map(|routine| self.routines[routine].id) {
            Some(id) if can_tail => return self.emit(Op::Tail(id)),
            Some(id) => self.emit(Op::Call(id)),
            None if self.theme.has(Feature::Variadics) && self.random.percent(75) => {
                self.call_inexactly(arguments, results as u32, can_tail);
                if can_tail {
                    return;
                }
            }
            None if can_tail => return self.emit(Op::TailValue(arguments)),
            None if usage == Use::Discard => return self.emit(Op::CallDiscard(arguments)),
            None if results == 1 && self.theme.has(Feature::Coroutines) && self.random.percent(50) => {
                self.call_in_coroutine(arguments);
            }
            None if results == 1 && self.theme.has(Feature::HostCalls) && self.random.percent(50) => {
                self.emit_probe(Probe::Call, arguments as usize + 1);
            }
            None => self.emit(Op::CallValue(arguments, results as u32)),
        }
        match usage {
            Use::Keep => {}
            Use::Discard => (0..results).for_each(|_| self.emit(Op::Drop)),
            Use::Return => self.emit(Op::Return),
        }
    }

    /// Pushes a function value, or else names the routine that is to be called directly.
    fn push_callee(&mut self, callee: usize, is_recursion: bool, depth: u32) -> Option<usize> {
        let wants_values =
            [Feature::Coroutines, Feature::Variadics, Feature::Modules].into_iter().any(|it| self.theme.has(it));
        if is_recursion {
            let may_capture: bool = self.frame.routine.is_some_and(|routine| self.routines[routine].may_capture);
            if !may_capture && self.random.percent(75) {
                return Some(self.routine(callee, false, 15));
            }
            self.emit(Op::ClosureSelf);
        } else if self.theme.kinds.contains(&Kind::Func(callee)) && self.random.percent(85) {
            self.value(Kind::Func(callee), depth.max(1));
        } else if self.random.percent(if wants_values { 45 } else { 15 }) {
            self.closure(callee);
        } else {
            return Some(self.routine(callee, false, 15));
        }
        None
    }

    fn arguments(&mut self, callee: usize, is_recursion: bool, depth: u32) -> u32 {
        let Prototype { lead, params, .. } = self.theme.prototypes[callee].clone();
        match (lead, self.frame.counters.first()) {
            (Lead::None, _) => {}
            _ if is_recursion => {
                self.emit(Op::LocalGet(Local(0)));
                self.emit_int(1, 2);
                self.emit_either(Op::ISub, Op::Sub);
            }
            (Lead::Depth, _) if self.random.percent(40) => self.adjusted(0, 3, Op::BitAnd),
            (Lead::Clock, Some(counter)) => self.emit(Op::LocalGet(counter.local)),
            _ => self.emit_int(1, DEEPEST_RECURSION),
        }
        params.iter().for_each(|&kind| self.value(kind, depth));
        params.len() as u32 + u32::from(lead != Lead::None)
    }
}
