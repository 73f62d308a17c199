//! Locals, globals and captured values, each made when it is first wanted.

use std::mem;

use super::theme::{Feature, Kind};
use super::{Frame, Generator, Item};
use crate::bytecode::{GlobalId, Local, Op, Type};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Home {
    Local(Local),
    Global(GlobalId),
    Capture(u32),
}

impl Home {
    pub(super) fn get(self) -> Op {
        match self {
            Home::Local(local) => Op::LocalGet(local),
            Home::Global(global) => Op::GlobalGet(global),
            Home::Capture(index) => Op::CaptureGet(index),
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Variable {
    pub(super) kind: Kind,
    pub(super) home: Home,
    pub(super) declared: Type,
    /// Whether it, or an object in it, may have been written to.
    pub(super) is_changed: bool,
}

impl Variable {
    pub(super) fn new(kind: Kind, home: Home, declared: Type) -> Variable {
        Variable { kind, home, declared, is_changed: false }
    }
}

impl Generator<'_> {
    /// One of the theme's kinds that may be used here.
    pub(super) fn kind_where(&mut self, suits: impl Fn(&Self, Kind) -> bool) -> Option<Kind> {
        let usable = |&kind: &Kind| self.theme.is_below(kind, self.rank) && suits(self, kind);
        let kinds: Vec<Kind> = self.theme.kinds.iter().copied().filter(usable).collect();
        self.random.any_of(kinds)
    }

    pub(super) fn kind(&mut self) -> Kind {
        self.kind_where(|_, _| true).unwrap_or(Kind::Int)
    }

    pub(super) fn declared_type(&mut self, kind: Kind) -> Type {
        if self.theme.has(Feature::Types) && self.random.percent(80) { kind.ty() } else { Type::Any }
    }

    pub(super) fn existing(&mut self, suits: impl Fn(&Variable) -> bool) -> Option<Variable> {
        let usable = |variable: &&Variable| suits(variable) && self.theme.is_below(variable.kind, self.rank);
        let temporary: Option<&Variable> = self.frame.temporaries.iter().rfind(usable);
        temporary
            .filter(|_| self.random.percent(75))
            .or_else(|| self.random.any_of(self.frame.variables.iter().chain(&self.globals).filter(usable)))
            .copied()
    }

    /// A variable that can be read for a value of this kind.
    pub(super) fn readable(&mut self, kind: Kind) -> Variable {
        match self.existing(|variable| variable.kind.fits(kind)) {
            Some(variable) if self.budget < 4 || self.random.percent(85) => variable,
            _ => self.new_variable(kind, true),
        }
    }

    /// A variable of just this kind that can be set.
    pub(super) fn writable(&mut self, kind: Kind) -> Variable {
        match self.existing(|variable| variable.kind == kind && !matches!(variable.home, Home::Capture(_))) {
            Some(variable) if self.budget < 4 || self.random.percent(85) => variable,
            _ => self.new_variable(kind, false),
        }
    }

    /// Pops into a variable.
    pub(super) fn set(&mut self, variable: Variable) {
        self.mark_changed(variable);
        self.emit(match variable.home {
            Home::Local(local) => Op::LocalSet(local),
            Home::Global(global) => Op::GlobalSet(global),
            Home::Capture(_) => Op::Drop,
        });
    }

    pub(super) fn mark_changed(&mut self, variable: Variable) {
        self.frame.unseen = Some(variable);
        self.frame.variables.iter_mut().for_each(|known| known.is_changed |= known.home == variable.home);
    }

    fn new_variable(&mut self, kind: Kind, may_capture: bool) -> Variable {
        let capturing: Option<usize> = self.frame.routine.filter(|&routine| self.routines[routine].may_capture);
        if let Some(routine) = capturing.filter(|_| may_capture && self.random.percent(80)) {
            self.routines[routine].captures.push(kind);
            let name: String = format!("c{}", self.routines[routine].captures.len());
            let variable: Variable = Variable::new(kind, Home::Capture(self.frame.builder.capture(&name)), Type::Any);
            self.frame.variables.push(variable);
            return variable;
        }
        if self.theme.has(Feature::Globals) && self.random.percent(60) {
            return self.in_entry(|this| this.in_prologue(|this| this.new_global(kind)));
        }
        let declared: Type = self.declared_type(kind);
        let variable: Variable = Variable::new(kind, Home::Local(self.frame.builder.local(declared)), declared);
        let starts_usable: bool = kind == Kind::Any || declared.tag().is_some_and(|tag| !tag.is_heap());
        if !self.random.percent(if starts_usable { 50 } else { 1 }) {
            self.in_prologue(|this| {
                this.first_value(kind);
                this.set(variable);
            });
        }
        self.frame.variables.push(variable);
        variable
    }

    /// A new value, or an object that another variable has too.
    fn first_value(&mut self, kind: Kind) {
        match self.existing(|variable| variable.kind == kind && kind.is_object()) {
            Some(alias) if self.random.percent(40) => self.emit(alias.home.get()),
            _ => self.literal(kind, 0),
        }
    }

    /// Writes code with a local that holds a new object and is not used afterwards, so that the
    /// object need never exist.
    pub(super) fn with_temporary(&mut self, kind: Kind, write: impl FnOnce(&mut Self, Variable)) {
        let declared: Type = self.declared_type(kind);
        let variable: Variable = Variable::new(kind, Home::Local(self.frame.builder.local(declared)), declared);
        self.literal(kind, 1);
        self.set(variable);
        self.frame.temporaries.push(variable);
        write(self, variable);
        self.frame.temporaries.pop();
        self.frame.unseen.take_if(|unseen| unseen.home == variable.home);
    }

    fn new_global(&mut self, kind: Kind) -> Variable {
        self.first_value(kind);
        let global: GlobalId = self.module.global(&format!("g{}", self.globals.len()));
        let variable: Variable = Variable::new(kind, Home::Global(global), Type::Any);
        self.set(variable);
        self.globals.push(variable);
        variable
    }

    /// Pushes the array that collects what the program shows.
    pub(super) fn log(&mut self) {
        let log: GlobalId = self.module.global("log");
        if !mem::replace(&mut self.has_log, true) {
            self.in_entry(|this| this.in_prologue(|this| this.emit_all([Op::ArrayNew(0), Op::GlobalSet(log)])));
        }
        self.emit(Op::GlobalGet(log));
    }

    /// Writes code that runs before the function's body, and after all such code that it needs.
    fn in_prologue<R>(&mut self, write: impl FnOnce(&mut Self) -> R) -> R {
        let (body, counters) = (mem::take(&mut self.frame.body), mem::take(&mut self.frame.counters));
        let (temporaries, unseen) = (mem::take(&mut self.frame.temporaries), self.frame.unseen);
        let was_protected: bool = mem::replace(&mut self.is_protected, false);
        let result: R = write(self);
        let written: Vec<Item> = mem::replace(&mut self.frame.body, body);
        self.frame.prologue.extend(written);
        (self.frame.temporaries, self.frame.unseen) = (temporaries, unseen);
        (self.frame.counters, self.is_protected) = (counters, was_protected);
        result
    }

    fn in_entry<R>(&mut self, write: impl FnOnce(&mut Self) -> R) -> R {
        let mut waiting: Vec<Frame> = mem::take(&mut self.outer);
        waiting.first_mut().into_iter().for_each(|entry| mem::swap(entry, &mut self.frame));
        let result: R = write(self);
        waiting.first_mut().into_iter().for_each(|entry| mem::swap(entry, &mut self.frame));
        self.outer = waiting;
        result
    }
}
