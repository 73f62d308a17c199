//! Makes up a structured program, as steps that each dialect spells in its own way.

use super::spelling::Speller;
use crate::dialect::Language;
use crate::diff::random::Random;

/// Each body has this many variables: first its parameters, and last one counter for each level of loop.
pub(super) const VARIABLES: usize = 5;
const LOOP_LEVELS: usize = 2;

/// A step of a machine with a stack and variables.
#[derive(Clone, Copy)]
pub(super) enum Step {
    BeginMain,
    EndMain,
    /// A function's number, and its number of parameters.
    BeginFunction(usize, usize),
    EndFunction,
    Return,
    /// Comes before the arguments.
    BeginCall(usize),
    Call(usize, usize),
    Int(i64),
    Get(usize),
    Set(usize),
    Subtract,
    /// Any operation on two values.
    Binary,
    /// Something that only the dialect has, which pushes one value.
    OwnValue,
    /// Likewise, which leaves the stack as it was.
    OwnStatement,
    Print,
    Label(usize),
    Jump(usize),
    JumpIfZero(usize),
}

struct Outliner<'a> {
    random: &'a mut Random,
    speller: Speller,
    /// The number of parameters of each function. The first counts down, and so ends any recursion.
    functions: Vec<usize>,
    is_main: bool,
    labels: usize,
}

pub(super) fn source(language: Language, random: &mut Random) -> String {
    let count: usize = if language == Language::Hyphae { 0 } else { random.below(4) };
    let functions: Vec<usize> = (0..count).map(|_| 1 + random.below(VARIABLES - LOOP_LEVELS)).collect();
    let speller: Speller = Speller::new(language, count);
    let mut outliner: Outliner<'_> = Outliner { random, speller, functions, is_main: true, labels: 0 };
    outliner.step(Step::BeginMain).statements(5, 0);
    (0..count).for_each(|function| _ = outliner.call(function, 1));
    outliner.step(Step::Get(0)).step(Step::Get(1)).step(Step::EndMain).is_main = false;
    (0..count).for_each(|function| outliner.function(function));
    outliner.speller.finish(outliner.random)
}

impl Outliner<'_> {
    fn step(&mut self, step: Step) -> &mut Self {
        self.speller.write(step, self.random);
        self
    }

    fn label(&mut self) -> usize {
        self.labels += 1;
        self.labels
    }

    fn function(&mut self, number: usize) {
        let last: usize = self.label();
        self.step(Step::BeginFunction(number, self.functions[number])).step(Step::Get(0)).step(Step::JumpIfZero(last));
        self.statements(2, 1);
        self.expression(2, true).step(Step::Return).step(Step::Label(last));
        self.expression(1, false).step(Step::Return).step(Step::EndFunction);
    }

    fn statements(&mut self, most: usize, level: usize) {
        for _ in 0..=self.random.below(most) {
            self.statement(level);
        }
    }

    fn statement(&mut self, level: usize) {
        let (top, end): (usize, usize) = (self.label(), self.label());
        match self.random.below(if level < LOOP_LEVELS { 10 } else { 6 }) {
            0..3 => {
                let variable: usize = self.random.between((!self.is_main).into(), 2) as usize;
                self.expression(2, true).step(Step::Set(variable));
            }
            3 => _ = self.expression(2, true).step(Step::Print),
            4..6 => _ = self.step(Step::OwnStatement),
            6..8 => {
                self.expression(1, true).step(Step::JumpIfZero(top)).statements(2, level + 1);
                self.step(Step::Jump(end)).step(Step::Label(top)).statements(1, level + 1);
                self.step(Step::Label(end));
            }
            _ => {
                let (counter, passes) =
                    (VARIABLES - 1 - level, self.random.between(1, if level == 0 { 40 } else { 4 }));
                self.step(Step::Int(passes)).step(Step::Set(counter)).step(Step::Label(top));
                self.step(Step::Get(counter)).step(Step::JumpIfZero(end)).statements(3, level + 1);
                self.step(Step::Get(counter)).step(Step::Int(1)).step(Step::Subtract).step(Step::Set(counter));
                self.step(Step::Jump(top)).step(Step::Label(end));
            }
        }
    }

    fn call(&mut self, function: usize, depth: usize) -> &mut Self {
        let fuel: i64 = self.random.between(0, 4);
        self.step(Step::BeginCall(function));
        match self.is_main {
            true => self.step(Step::Int(fuel)),
            false => self.step(Step::Get(0)).step(Step::Int(1)).step(Step::Subtract),
        };
        (1..self.functions[function]).for_each(|_| _ = self.expression(depth - 1, true));
        self.step(Step::Call(function, self.functions[function]))
    }

    fn expression(&mut self, depth: usize, may_call: bool) -> &mut Self {
        let step: Step = match self.random.below(if depth == 0 { 6 } else { 13 }) {
            0..3 => Step::Get(self.random.below(VARIABLES)),
            3 if self.random.percent(10) => Step::Int(self.random.int()),
            3..5 => Step::Int(self.random.between(1, 9)),
            5 => Step::OwnValue,
            11.. if may_call && !self.functions.is_empty() => {
                let function: usize = self.random.below(self.functions.len());
                return self.call(function, depth);
            }
            _ => {
                self.expression(depth - 1, may_call).expression(depth - 1, may_call);
                Step::Binary
            }
        };
        self.step(step)
    }
}
