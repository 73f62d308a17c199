//! The lowering to plain functions, whose locals hold the stack.

use std::collections::BTreeMap;

use super::analysis::{Analysis, Block, Callee, Function, Version, analyse};
use super::graph::{Graph, steps};
use super::{Emitter, Fact, Lower, Next, Operand, RUN, Style, Unit, end_run, general, set_up};
use crate::bytecode::{Bytecode, FunctionId, Label, Local, Op, Type};
use crate::dialect::support::{SPILL, Slot};

/// Past these sizes the general lowering is used, whose size is always in proportion to the program's.
const BYTECODE_PER_INSTRUCTION: usize = 60;
const BYTECODE_FOR_ANY_PROGRAM: usize = 100_000;
const MOST_BYTECODE: usize = 2_000_000;
const MOST_VARIABLES: usize = 10_000;

/// A block that is reached with frames of different shapes is copied, up to `most_copies` times.
pub(super) fn compile(
    program: &mut dyn Lower,
    graph: &Graph,
    mut unit: Unit<'_>,
    most_copies: usize,
) -> Option<Bytecode> {
    let analysis: Analysis =
        analyse(program, graph, &mut Unit::new(unit.plan, unit.outline, unit.origin), most_copies)?;
    let mut ids: Vec<FunctionId> = vec![unit.declare("main")];
    let others = analysis.functions[1..].iter();
    ids.extend(others.map(|function| unit.declare(&program.function_name(function.callee.address))));
    unit.module.set_entry(ids[0]);

    let budget: usize = (BYTECODE_FOR_ANY_PROGRAM + BYTECODE_PER_INSTRUCTION * unit.outline.end).min(MOST_BYTECODE);
    let mut resume: Option<FunctionId> = None;
    let mut exits: Vec<usize> = Vec::new();
    for (number, function) in analysis.functions.iter().enumerate() {
        let mut out: Emitter<'_> = function.emitter(number, &mut unit);
        let labels: BTreeMap<Version, Label> = function.blocks.keys().map(|&start| (start, out.code.label())).collect();
        let mut body: Body<'_> = Body { out, analysis: &analysis, function, ids: &ids, labels, budget };
        body.emit(program, graph)?;
        body.emit_spills(program, &mut resume)?;
        exits.append(&mut body.out.exits);
        body.out.finish(ids[number]);
    }
    if let Some(resume) = resume {
        emit_resume(program, graph, &mut unit, resume, &exits)?;
    }
    Some(unit.module.finish())
}

/// Emits what follows once every frame has been written out.
fn emit_resume(
    program: &mut dyn Lower,
    graph: &Graph,
    unit: &mut Unit<'_>,
    id: FunctionId,
    exits: &[usize],
) -> Option<()> {
    let mut graph: Graph = graph.clone();
    exits.iter().for_each(|&exit| (graph.starts_block[exit], graph.is_entry[exit]) = (true, true));
    let run: Option<FunctionId> = (!exits.is_empty()).then(|| unit.module.declare(RUN));
    run.into_iter().try_for_each(|run| general::emit(program, &graph, unit, run))?;
    let mut out: Emitter<'_> = Emitter::new(unit, Style::General, 0, 0);
    out.host(out.outline().restore, &[]);
    if let Some(run) = run {
        out.op(Slot::Halted.get()).unless(|out| _ = out.op(Op::Tail(run)));
    }
    end_run(&mut out);
    out.finish(id);
    Some(())
}

struct Body<'a> {
    out: Emitter<'a>,
    analysis: &'a Analysis,
    function: &'a Function,
    ids: &'a [FunctionId],
    labels: BTreeMap<Version, Label>,
    budget: usize,
}

impl Body<'_> {
    fn is_within_bounds(&self) -> Option<()> {
        (*self.out.unit.size <= self.budget && self.out.variable_count() <= MOST_VARIABLES).then_some(())
    }

    fn emit(&mut self, program: &mut dyn Lower, graph: &Graph) -> Option<()> {
        if self.out.style == Style::Main {
            set_up(program, &mut self.out);
        }
        let first: Version = (self.function.callee.address, 0);
        program.enter(&mut self.out, self.function.callee);
        let others = self.function.blocks.keys().copied().filter(|&start| start != first);
        let starts: Vec<Version> = std::iter::once(first).chain(others).collect();
        for (index, &start) in starts.iter().enumerate() {
            self.emit_block(program, graph, start, starts.get(index + 1).copied());
            self.is_within_bounds()?;
        }
        Some(())
    }

    fn emit_block(&mut self, program: &mut dyn Lower, graph: &Graph, version: Version, following: Option<Version>) {
        let (start, block): (usize, &Block) = (version.0, &self.function.blocks[&version]);
        let mut addresses: Vec<usize> = graph.block(program, start);
        addresses.truncate(addresses.iter().position(|&address| Some(address) == block.exit).unwrap_or(usize::MAX));
        self.out.assume(&block.facts, &block.scope);
        self.out.begin_block(self.labels[&version], start);
        program.begin_block(&mut self.out, start, block.peak);
        let steps: i64 = steps(program, &addresses);
        if self.out.plan().is_counted() && steps > 0 {
            self.out.ops([Slot::StepsLeft.get(), Op::Int(steps), Op::ILt]).when(|out| out.leave(start));
            self.out.ops([Slot::StepsLeft.get(), Op::Int(steps), Op::ISub, Slot::StepsLeft.set()]);
        }
        let (last, next) = self.out.run(program, &addresses);
        if let Some(exit) = block.exit {
            return self.out.leave(exit);
        }
        let mut onward: Option<usize> = program.flow(last).next;
        match next {
            Ok(Next::Continue) => {}
            Ok(Next::Jump(target)) => onward = Some(target),
            Ok(Next::Branch(target)) => {
                self.out.settle();
                match self.version(target) {
                    Some(version) => _ = self.out.op(Op::JumpIf(self.labels[&version])),
                    None => self.out.when(|out| out.leave(target)),
                }
            }
            Ok(Next::Call(address, arguments)) => {
                onward = onward.filter(|&onward| self.emit_call(address, &arguments, onward));
            }
            Ok(Next::Return) => {
                let results: Vec<Operand> = std::mem::take(&mut self.out.stack);
                self.out.load(&results).op(Op::Return);
                return;
            }
            Ok(Next::Halt) if self.out.plan().shows_stack => {
                return self.out.ops([Op::Bool(true), Slot::Halted.set()]).spill_frame(last);
            }
            Ok(Next::Halt) => {
                self.out.op(if self.out.style == Style::Main { Op::Return } else { Op::Halt });
                return;
            }
            Ok(Next::Trapped) => return,
            _ => unreachable!("the analysis made an exit of it"),
        }
        let Some(target) = onward else { return };
        self.out.settle();
        match self.version(target) {
            Some(version) if Some(version) == following => {}
            Some(version) => _ = self.out.op(Op::Jump(self.labels[&version])),
            None => self.out.leave(target),
        }
    }

    /// The copy of a block that expects the frame as it is now.
    fn version(&self, address: usize) -> Option<Version> {
        self.function.version(address, self.out.height(), &self.out.scope).ok()
    }

    /// Says whether the call can return.
    fn emit_call(&mut self, address: usize, arguments: &[Operand], return_address: usize) -> bool {
        let called: usize = self.analysis.numbers[&Callee { address, arguments: arguments.len() }];
        let after: Option<Vec<Fact>> = self.analysis.after_call(called, self.out.facts());
        let kept: usize = self.out.height() - self.analysis.functions[called].inputs;
        let inputs: Vec<Operand> = self.out.stack.split_off(kept);
        self.out.load(&inputs).load(arguments).settle();
        self.out.op(Op::Call(self.ids[called]));
        for index in (kept..after.as_ref().map_or(kept, Vec::len)).rev() {
            let slot: Local = self.out.slot(index);
            self.out.op(Op::LocalSet(slot));
        }
        if self.analysis.calls_may_spill {
            self.out.ops([Slot::Spilled.get(), Op::Is(Type::Nil)]).unless(|out| out.spill_frame(return_address));
        }
        let scope: Vec<usize> = std::mem::take(&mut self.out.scope);
        match &after {
            Some(after) => self.out.assume(after, &scope),
            None => _ = self.out.op(Op::Halt),
        }
        after.is_some()
    }

    /// Emits the code that writes out each shape of frame. It finds the frame's address on the operand stack.
    fn emit_spills(&mut self, program: &mut dyn Lower, resume: &mut Option<FunctionId>) -> Option<()> {
        for ((height, scope), label) in std::mem::take(&mut self.out.spills) {
            self.out.assume(&vec![Fact::None; height], &scope);
            self.out.begin_block(label, self.function.callee.address);
            let values: Vec<Operand> = self.out.stack.clone();
            self.out.load(&values).op(Op::ArrayNew(height as u32));
            let rest: Vec<Operand> = program.spill(&mut self.out);
            self.out.load(&rest).op(Op::ArrayNew(rest.len() as u32)).host(&SPILL, &[]);
            if self.out.style == Style::Main {
                let resume: FunctionId = *resume.get_or_insert_with(|| self.out.module().declare("program.resume"));
                self.out.op(Op::Tail(resume));
            } else {
                let results: usize = self.function.outputs.as_ref().map_or(0, Vec::len);
                self.out.ops(vec![Op::Int(0); results]).op(Op::Return);
            }
            self.is_within_bounds()?;
        }
        Some(())
    }
}
