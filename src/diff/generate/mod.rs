//! Generates valid modules that run hot and then end.
//!
//! Code is written for a [`Kind`](theme::Kind) of value, so that nearly every operation gets
//! operands that it accepts. Compiling costs far more than running, so a program is short and
//! dwells on the few features of its [`Theme`]. It ends because loops are counted, recursion counts
//! down, and a function otherwise calls only those of an earlier prototype.

mod calls;
mod control;
mod coroutines;
mod fallbacks;
mod holders;
mod loops;
mod operations;
mod saving;
mod shifts;
mod statements;
mod theme;
mod values;
mod variables;
mod variadics;

use super::probes::Probe;
use super::random::Random;
use crate::bytecode::{Bytecode, FunctionBuilder, Label, ModuleBuilder, Op, Signature, Type};
use calls::Routine;
use loops::{Counter, Exits};
use theme::{Feature, Theme};
use variables::Variable;

pub(super) fn module(random: &mut Random) -> Bytecode {
    let theme: Theme = Theme::choose(random);
    let mut generator: Generator<'_> = Generator {
        random,
        budget: theme.size,
        rank: theme.prototypes.len(),
        theme,
        module: ModuleBuilder::new(),
        frame: Frame::new(Signature::default(), None),
        outer: Vec::new(),
        routines: Vec::new(),
        globals: Vec::new(),
        has_log: false,
        helpers: 0,
        is_protected: false,
        wants_unusual: false,
    };
    generator.main();
    generator.module.finish()
}

struct Generator<'a> {
    random: &'a mut Random,
    theme: Theme,
    module: ModuleBuilder,
    /// The function that is being written.
    frame: Frame,
    /// Those that wait for it, the entry first.
    outer: Vec<Frame>,
    routines: Vec<Routine>,
    globals: Vec<Variable>,
    has_log: bool,
    /// How many functions have been added that are no routines.
    helpers: usize,
    /// How many more instructions are wanted. Below zero, only what is needed is written.
    budget: i64,
    /// Only prototypes before this one may be used.
    rank: usize,
    /// Whether a trap here is likely to be caught.
    is_protected: bool,
    /// Whether the value that is being written is meant to break a habit.
    wants_unusual: bool,
}

#[derive(Clone, Copy)]
enum Item {
    Op(Op),
    Place(Label),
}

/// A function that is being written.
struct Frame {
    builder: FunctionBuilder,
    /// Which routine it is; `None` for the entry.
    routine: Option<usize>,
    /// Gives each variable its first value. It grows as the body asks for variables.
    prologue: Vec<Item>,
    body: Vec<Item>,
    variables: Vec<Variable>,
    temporaries: Vec<Variable>,
    /// The counters of the loops around this point, outermost first.
    counters: Vec<Counter>,
    /// The loops that may be left from this point.
    exits: Vec<Exits>,
    open_tries: usize,
    recursions: usize,
    /// The variable that was last written to, or into, unless something was shown since.
    unseen: Option<Variable>,
}

impl Frame {
    fn new(signature: Signature, routine: Option<usize>) -> Frame {
        Frame {
            builder: FunctionBuilder::new(signature),
            routine,
            prologue: Vec::new(),
            body: Vec::new(),
            variables: Vec::new(),
            temporaries: Vec::new(),
            counters: Vec::new(),
            exits: Vec::new(),
            open_tries: 0,
            recursions: 0,
            unseen: None,
        }
    }

    fn finish(mut self) -> FunctionBuilder {
        for item in self.prologue.into_iter().chain(self.body) {
            match item {
                Item::Op(op) => self.builder.emit(op),
                Item::Place(label) => self.builder.place(label),
            };
        }
        self.builder
    }
}

impl Generator<'_> {
    fn main(&mut self) {
        let mut results: Vec<Type> = Vec::new();
        if self.theme.is_driven {
            self.drive();
            results.push(Type::Array);
        } else {
            self.hot_loop();
            if self.budget > 0 {
                self.block(self.budget);
            }
        }
        // A variable that is not returned may die early, or never need to exist.
        for variable in self.frame.variables.clone() {
            if variable.is_changed && self.random.percent(90) {
                self.emit(variable.home.get());
                results.push(Type::Any);
            }
        }
        self.emit(Op::Return);
        let result_count: usize = results.len();
        self.frame.builder.set_results(results);
        let frame: Frame = std::mem::replace(&mut self.frame, Frame::new(Signature::default(), None));
        let mut entry = self.module.function("main", frame.finish());
        if self.theme.has(Feature::Coroutines) && self.random.percent(75) {
            entry = self.entry_in_coroutine(entry, result_count);
        }
        self.module.set_entry(entry);
    }

    fn emit(&mut self, op: Op) {
        if self.theme.has(Feature::Fallbacks) {
            self.prefix(op);
        }
        self.budget -= 1;
        self.frame.body.push(Item::Op(op));
    }

    fn emit_all(&mut self, ops: impl IntoIterator<Item = Op>) {
        ops.into_iter().for_each(|op| self.emit(op));
    }

    fn emit_one_of(&mut self, ops: &[Op]) {
        let op: Op = self.random.pick(ops);
        self.emit(op);
    }

    fn emit_int(&mut self, least: i64, most: i64) {
        let int: i64 = self.random.between(least, most);
        self.emit(Op::Int(int));
    }

    fn emit_text(&mut self, text: &str) {
        let op: Op = Op::String(self.module.string(text));
        self.emit(op);
    }

    /// Calls a probe whose arguments are on the stack.
    fn emit_probe(&mut self, probe: Probe, arguments: usize) {
        let op: Op = match probe.shape() {
            Some(shape) => {
                let immediates: Vec<i64> = (0..shape.immediates).map(|_| self.random.int()).collect();
                Op::Custom(self.module.custom(probe.name(), shape, &immediates))
            }
            None => Op::CallHost(self.module.import(probe.name(), probe.signature()), arguments as u32),
        };
        self.emit(op);
    }

    /// Emits the int form of an operation on ints, or the generic form.
    fn emit_either(&mut self, for_ints: Op, generic: Op) {
        let is_typed: bool = self.random.percent(if self.theme.has(Feature::Types) { 80 } else { 20 });
        self.emit(if is_typed { for_ints } else { generic });
    }

    fn label(&mut self) -> Label {
        self.frame.builder.label()
    }

    fn place(&mut self, label: Label) {
        self.frame.body.push(Item::Place(label));
    }

    /// A choice's weight, which is 0 unless the theme has its feature.
    fn weight(&self, feature: Feature, weight: usize) -> usize {
        if self.theme.has(feature) { weight } else { 0 }
    }

    /// Whether to leave out the care that keeps an operation from trapping.
    fn takes_risk(&mut self) -> bool {
        self.random.percent(if self.is_protected { 35 } else { 2 + self.weight(Feature::Fallbacks, 8) })
    }

    /// Writes code in which traps will be caught.
    fn protected(&mut self, write: impl FnOnce(&mut Self)) {
        let was_protected: bool = std::mem::replace(&mut self.is_protected, true);
        write(self);
        self.is_protected = was_protected;
    }
}
