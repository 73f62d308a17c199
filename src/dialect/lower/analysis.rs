//! Finds a program's functions, what each takes and leaves, and the stack at each block.
//!
//! It learns what an instruction does by emitting it into a module that is thrown away. What it
//! cannot follow is marked as an exit to general code. Its work is bounded by the program's size.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::graph::Graph;
use super::{Emitter, Fact, Lower, Next, Style, Unit};
use crate::bytecode::Label;

/// The most values that a function takes from its caller's stack, or gets as arguments.
const MOST_INPUTS: usize = 64;
/// The highest that one function's stack may be between blocks. Its results are fewer than a call allows.
const HIGHEST: usize = 250;
const WORK_PER_INSTRUCTION: usize = 50;
const MOST_WORK: usize = 2_000_000;
const WORK_FOR_ANY_PROGRAM: usize = 200_000;

/// Code that is called with one number of arguments.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Callee {
    pub(crate) address: usize,
    pub(crate) arguments: usize,
}

/// A block's address, and which of its copies is meant. Each is for another shape of frame.
pub(super) type Version = (usize, usize);

pub(super) struct Block {
    /// One for each value on the stack.
    pub(super) facts: Vec<Fact>,
    pub(super) scope: Vec<usize>,
    /// The instruction that general code must run.
    pub(super) exit: Option<usize>,
    pub(super) peak: usize,
}

pub(super) struct Function {
    pub(super) callee: Callee,
    /// How deep it reaches into its caller's stack.
    pub(super) inputs: usize,
    /// What it leaves in place of its inputs, once it is known to return.
    pub(super) outputs: Option<Vec<Fact>>,
    pub(super) blocks: BTreeMap<Version, Block>,
    callers: BTreeSet<(usize, Version)>,
}

impl Function {
    /// The copy of a block that expects a frame of this shape, or else how many copies there are.
    pub(super) fn version(&self, address: usize, height: usize, scope: &[usize]) -> Result<Version, usize> {
        let copies = || self.blocks.range((address, 0)..(address + 1, 0));
        let fitting = copies().find(|(_, block)| block.facts.len() == height && block.scope == scope);
        fitting.map(|(&version, _)| version).ok_or_else(|| copies().count())
    }

    /// An emitter for the function with this number; the first is the main one.
    pub(super) fn emitter<'a>(&self, number: usize, unit: &'a mut Unit<'_>) -> Emitter<'a> {
        let style: Style = if number == 0 { Style::Main } else { Style::Called };
        let results: usize = self.outputs.as_ref().map_or(0, Vec::len);
        let mut out: Emitter<'a> = Emitter::new(unit, style, self.inputs + self.callee.arguments, results);
        out.inputs = self.inputs;
        out
    }
}

#[derive(Default)]
pub(super) struct Analysis {
    pub(super) functions: Vec<Function>,
    pub(super) numbers: HashMap<Callee, usize>,
    /// Whether a call can come back because its frame was written out, and not with results.
    pub(super) calls_may_spill: bool,
    has_exits: bool,
    most_copies: usize,
    /// Functions and blocks to look at again.
    pending: BTreeSet<(usize, Version)>,
    work: usize,
}

/// Keeps only the facts that also hold on another path, and says whether any was lost.
fn weaken(facts: &mut [Fact], other: &[Fact]) -> bool {
    let lost = facts.iter_mut().zip(other).filter(|(fact, other)| **fact != Fact::None && *fact != *other);
    lost.map(|(fact, _)| *fact = Fact::None).count() > 0
}

pub(super) fn analyse(
    program: &mut dyn Lower,
    graph: &Graph,
    scratch: &mut Unit<'_>,
    most_copies: usize,
) -> Option<Analysis> {
    let mut analysis: Analysis =
        Analysis { calls_may_spill: scratch.plan.is_counted(), most_copies, ..Analysis::default() };
    analysis.add_function(program, scratch, Callee { address: scratch.outline.start, arguments: 0 });
    let budget: usize = (WORK_FOR_ANY_PROGRAM + WORK_PER_INSTRUCTION * scratch.outline.end).min(MOST_WORK);
    while let Some((number, start)) = analysis.pending.pop_last() {
        analysis.visit(program, graph, scratch, number, start)?;
        if analysis.work > budget || (analysis.has_exits && scratch.outline.stack_is_memory) {
            return None;
        }
    }
    // Any call may find that the stack is about to run into the rest of memory.
    analysis.calls_may_spill |= scratch.outline.stack_is_memory;
    let main_peak: usize = analysis.functions[0].blocks.values().map(|block| block.peak).max().unwrap_or(0);
    program.accepts(main_peak).then_some(analysis)
}

impl Analysis {
    fn add_function(&mut self, program: &mut dyn Lower, scratch: &mut Unit<'_>, callee: Callee) -> usize {
        let (blocks, callers) = (BTreeMap::new(), BTreeSet::new());
        let inputs: usize = (scratch.outline.pushes_return_address && !self.functions.is_empty()).into();
        self.functions.push(Function { callee, inputs, outputs: None, blocks, callers });
        self.restart(program, scratch, self.functions.len() - 1);
        self.functions.len() - 1
    }

    /// Forgets all about a function but its number of inputs.
    fn restart(&mut self, program: &mut dyn Lower, scratch: &mut Unit<'_>, number: usize) {
        let function: &mut Function = &mut self.functions[number];
        let mut out: Emitter<'_> = function.emitter(number, scratch);
        program.enter(&mut out, function.callee);
        let facts: Vec<Fact> = (0..function.inputs).rev().map(Fact::Input).collect();
        self.work += out.scope.len() + function.callers.len();
        let first: Block = Block { facts, scope: out.scope, exit: None, peak: 0 };
        (function.outputs, function.blocks) = (None, BTreeMap::from([((function.callee.address, 0), first)]));
        self.pending.insert((number, (function.callee.address, 0)));
        self.pending.extend(&function.callers);
    }

    fn note_exit(&mut self, number: usize) {
        self.has_exits = true;
        self.calls_may_spill |= number != 0;
    }

    fn reach(&mut self, number: usize, address: usize, facts: Vec<Fact>, scope: &[usize]) {
        let function: &mut Function = &mut self.functions[number];
        let changed: Option<Version> = match function.version(address, facts.len(), scope) {
            Ok(version) => {
                function.blocks.get_mut(&version).and_then(|block| weaken(&mut block.facts, &facts).then_some(version))
            }
            Err(copies) if copies < self.most_copies && facts.len() <= HIGHEST => {
                function.blocks.insert((address, copies), Block { facts, scope: scope.to_vec(), exit: None, peak: 0 });
                Some((address, copies))
            }
            Err(_) => return self.note_exit(number),
        };
        self.pending.extend(changed.map(|version| (number, version)));
    }

    /// Follows one block. `None` gives the whole analysis up.
    fn visit(
        &mut self,
        program: &mut dyn Lower,
        graph: &Graph,
        scratch: &mut Unit<'_>,
        number: usize,
        start: Version,
    ) -> Option<()> {
        let Some(block) = self.functions[number].blocks.get(&start) else { return Some(()) };
        let addresses: Vec<usize> = graph.block(program, start.0);
        self.work += addresses.len() + block.facts.len() + block.scope.len();
        let mut out: Emitter<'_> = self.functions[number].emitter(number, scratch);
        out.assume(&block.facts, &block.scope);
        let label: Label = out.code.label();
        out.begin_block(label, start.0);
        let (last, next) = out.run(program, &addresses);
        let (mut shortfall, peak, facts): (usize, usize, Vec<Fact>) = (out.shortfall, out.peak, out.facts());
        let (has_exits, scope): (bool, Vec<usize>) = (!out.exits.is_empty(), out.scope);
        let onward: Option<usize> = program.flow(last).next;

        let mut is_exit: bool = false;
        match next {
            _ if shortfall > 0 => {}
            Ok(Next::Continue) => self.reach(number, onward?, facts, &scope),
            Ok(Next::Jump(target)) => self.reach(number, target, facts, &scope),
            Ok(Next::Branch(target)) => {
                self.reach(number, onward?, facts.clone(), &scope);
                self.reach(number, target, facts, &scope);
            }
            Ok(Next::Call(address, arguments)) if arguments.len() <= MOST_INPUTS => {
                let callee: Callee = Callee { address, arguments: arguments.len() };
                let called: usize = match self.numbers.get(&callee) {
                    Some(&called) => called,
                    None => self.add_function(program, scratch, callee),
                };
                self.numbers.insert(callee, called);
                self.functions[called].callers.insert((number, start));
                shortfall = self.functions[called].inputs.saturating_sub(facts.len());
                is_exit = scratch.outline.pushes_return_address && !self.deepens(number, called, &facts);
                if let Some(after) = self.after_call(called, facts).filter(|_| !is_exit) {
                    self.reach(number, onward?, after, &scope);
                }
            }
            Ok(Next::Return) => is_exit = !self.note_return(number, facts),
            Ok(Next::Halt) => self.calls_may_spill |= number != 0 && scratch.plan.shows_stack,
            Ok(Next::Trapped) => {}
            _ => is_exit = true,
        }
        if shortfall > 0 && number != 0 {
            let function: &mut Function = &mut self.functions[number];
            function.inputs = function.inputs.checked_add(shortfall).filter(|&inputs| inputs <= MOST_INPUTS)?;
            self.restart(program, scratch, number);
            return Some(());
        }
        is_exit |= shortfall > 0;
        if is_exit || has_exits {
            self.note_exit(number);
        }
        let block: &mut Block = self.functions[number].blocks.get_mut(&start)?;
        (block.exit, block.peak) = (is_exit.then_some(last), peak);
        Some(())
    }

    /// Whether a call takes up room on the machine's stack. If calls that do not were made as calls,
    /// a loop that drops its return addresses would run out of depth.
    fn deepens(&self, caller: usize, called: usize, facts: &[Fact]) -> bool {
        let kept: &[Fact] = &facts[..facts.len().saturating_sub(self.functions[called].inputs)];
        facts.len() > self.functions[caller].inputs || kept.contains(&Fact::Input(0))
    }

    /// The caller's stack once a call has returned, if it is known to.
    pub(super) fn after_call(&self, called: usize, mut facts: Vec<Fact>) -> Option<Vec<Fact>> {
        let function: &Function = &self.functions[called];
        let inputs: Vec<Fact> = facts.split_off(facts.len().checked_sub(function.inputs)?);
        facts.extend(function.outputs.as_ref()?.iter().map(|&fact| match fact {
            Fact::Input(depth) => inputs[inputs.len() - 1 - depth],
            other => other,
        }));
        Some(facts)
    }

    /// Says whether a return agrees with the function's others.
    fn note_return(&mut self, number: usize, facts: Vec<Fact>) -> bool {
        let function: &mut Function = &mut self.functions[number];
        let is_changed: bool = match &mut function.outputs {
            Some(outputs) if outputs.len() == facts.len() => weaken(outputs, &facts),
            None if facts.len() <= HIGHEST => {
                function.outputs = Some(facts);
                true
            }
            _ => return false,
        };
        if is_changed {
            self.work += function.callers.len();
            self.pending.extend(&function.callers);
        }
        true
    }
}
