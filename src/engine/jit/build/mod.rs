//! From register code to SSA, inlining calls and speculating on the profile on the way.
//!
//! An operation on values of unknown type becomes a branch for each common case. Later passes
//! fold the branches that inference can decide, so nothing here needs to know the final types.

#![forbid(unsafe_code)]

mod calls;
mod emit;
mod fallbacks;
mod lookups;
mod objects;
mod primitives;
mod states;
mod truth;

use std::cmp::Reverse;
use std::collections::BTreeMap;

use self::emit::Join;
use super::ssa::{BlockId, ExitReason, Graph, Helper, Op, Origin, Place, StateId, Val, Vals};
use super::{Entry, Failure, Request, Source};
use crate::bytecode::{FunctionId, Opcode, StringId, TypeSet};
use crate::engine::Refusal;
use crate::engine::frame::FrameLayout;
use crate::engine::frame::Reg;
use crate::engine::jit::Modules;
use crate::engine::profile::Feedback;
use crate::engine::register::{
    self, Action, BitSet, ControlFlow, HeapConst, Instruction, Liveness, Operand, Resume, Span, Test,
};

pub(crate) use calls::LARGEST_INLINED;

/// How much may be built, in nodes and in registers copied, before a function counts as too large.
const MOST_NODES: usize = 60_000;
const MOST_COPIES: usize = 4_000_000;
/// More than building and optimising take for each of those.
const BYTES_PER_NODE: usize = 1000;
const BYTES_PER_COPY: usize = 8;

pub(super) fn build(request: &Request<'_>) -> Result<Graph, Failure> {
    let mut builder: Builder<'_> = Builder {
        request,
        modules: &request.modules,
        graph: Graph::new(),
        block: 0,
        reachable: true,
        frames: Vec::new(),
        state: None,
        inlined: 0,
        copies: 0,
    };
    builder.push_frame(request.id.function, None)?;
    match &request.entry {
        Entry::Call => builder.enter_function(),
        Entry::Loop { header, types, .. } => builder.enter_loop(*header, types),
    }
    builder.run_frame()?;
    Ok(builder.graph)
}

/// The states of the frames around an inlined one, in three forms.
#[derive(Clone, Copy, Default)]
struct Callers {
    /// With all that they need to go on after the call.
    resuming: Option<StateId>,
    /// With only what their handlers need.
    catching: Option<StateId>,
    /// With their positions alone.
    bare: Option<StateId>,
}

/// Where a register block that has several predecessors was built.
#[derive(Clone, Copy)]
struct Merge {
    /// For forward edges. It is a loop's preheader, if this block heads one.
    entry: BlockId,
    /// For edges that close a loop.
    header: BlockId,
}

/// One function being built: the root, or an inlined call.
struct BuildFrame<'a> {
    function: FunctionId,
    source: &'a Source,
    flow: &'a ControlFlow,
    liveness: &'a Liveness,
    /// How many calls deeper than the root it is.
    depth: u32,
    callers: Callers,
    /// How often it runs for each run of the root, at a guess.
    weight: f32,
    /// What each register holds at the point being built.
    registers: Vec<Val>,
    /// The registers that anything writes. The others keep their first values, and need no phis.
    written: BitSet,
    first_values: Vec<Val>,
    /// How many edges lead to each block.
    edges_in: Vec<u32>,
    merges: Vec<Option<Merge>>,
    /// Blocks still to be built, by rank.
    pending: BTreeMap<u32, (register::BlockId, BlockId, Vec<Val>)>,
    block: register::BlockId,
    instruction: u32,
    /// What is live before each instruction of the block being built.
    live: Vec<BitSet>,
    /// What shows that the callee is this function.
    anchor: Val,
    /// Where an inlined call returns to. The root has none.
    returns: Option<Join>,
    /// It has made a tail call, and the callee is being built in its place.
    replaced: bool,
}

struct Builder<'a> {
    request: &'a Request<'a>,
    modules: &'a Modules,
    graph: Graph,
    block: BlockId,
    /// False once the present path has ended.
    reachable: bool,
    frames: Vec<BuildFrame<'a>>,
    /// A state since which nothing has had an effect.
    state: Option<StateId>,
    /// How many register instructions have been inlined.
    inlined: usize,
    copies: usize,
}

fn too_large() -> Failure {
    Refusal::TooLarge("it has too many instructions and variables to compile in bounded time".into()).into()
}

impl<'a> Builder<'a> {
    fn frame(&self) -> &BuildFrame<'a> {
        &self.frames[self.frames.len() - 1]
    }

    fn frame_mut(&mut self) -> &mut BuildFrame<'a> {
        let innermost: usize = self.frames.len() - 1;
        &mut self.frames[innermost]
    }

    fn layout(&self, function: FunctionId) -> &'a FrameLayout {
        &self.modules.descriptor(function).frame
    }

    fn origin(&self) -> Origin {
        Origin { function: self.frame().function, instruction: self.frame().instruction }
    }

    fn current(&self) -> &'a Instruction {
        &self.frame().source.code.instructions[self.frame().instruction as usize]
    }

    fn string(&mut self, id: StringId) -> Val {
        self.heap_const(HeapConst::String(id))
    }

    /// An instance need not have the module of an inlined function, so its constants stay where the call is known.
    fn heap_const(&mut self, constant: HeapConst) -> Val {
        let value: Val = self.graph.heap_const(constant);
        if self.modules.is_always_loaded(constant.id()) {
            return value;
        }
        self.emit(Op::Anchored, &[value, self.frame().anchor], constant.types())
    }

    /// The address of a global, which likewise need not exist.
    fn global_address(&mut self) -> [Val; 4] {
        let nil: Val = self.graph.nil();
        [nil, nil, nil, if self.modules.is_always_loaded(self.frame().function.0) { nil } else { self.frame().anchor }]
    }

    fn feedback(&self) -> &'a Feedback {
        self.frame().source.profile.feedback(self.frame().instruction)
    }

    /// Starts a frame. An inlined one is given its depth, callers, weight and place to return to.
    fn push_frame(
        &mut self,
        function: FunctionId,
        inlined: Option<(u32, Callers, f32, Option<Join>)>,
    ) -> Result<(), Failure> {
        let source: &'a Source = &self.request.sources[&function];
        let (code, flow) = (&source.code, &source.code.flow);
        let liveness = code.liveness.as_ref().ok_or_else(too_large)?;
        // Of a function whose loop is being compiled, only that loop is built.
        let blocks: Vec<register::BlockId> = match &self.request.entry {
            Entry::Loop { members, .. } if inlined.is_none() => members.iter().collect(),
            _ => flow.order.clone(),
        };
        let mut written: BitSet = BitSet::new(code.frame.size as usize);
        let mut edges_in: Vec<u32> = vec![0; code.blocks.len()];
        edges_in[if inlined.is_none() { self.request.entry.block() as usize } else { 0 }] = 1;
        for &next in blocks.iter().flat_map(|&block| &flow.successors[block as usize]) {
            edges_in[next as usize] += 1;
        }
        for instruction in blocks.iter().flat_map(|&block| code.block(block)) {
            for register in instruction.action.writes() {
                written.insert(register);
            }
            if let Some(handler) = instruction.handler {
                written.insert(handler.error);
                edges_in[handler.block as usize] += 2;
            }
            if let Action::Branch { then, otherwise, .. } = instruction.action {
                edges_in[then as usize] += u32::from(then == otherwise);
            }
        }
        let (depth, callers, weight, returns) = inlined.unwrap_or((0, Callers::default(), 1.0, None));
        self.graph.inline_depth = self.graph.inline_depth.max(depth);
        let registers: Vec<Val> = vec![self.graph.nil(); code.frame.size as usize];
        self.frames.push(BuildFrame {
            function,
            source,
            flow,
            liveness,
            depth,
            callers,
            weight,
            first_values: registers.clone(),
            registers,
            written,
            edges_in,
            merges: vec![None; code.blocks.len()],
            pending: BTreeMap::new(),
            block: 0,
            instruction: 0,
            live: vec![liveness.live_in[0].clone()],
            anchor: self.graph.nil(),
            returns,
            replaced: false,
        });
        self.state = None;
        Ok(())
    }

    fn enter_function(&mut self) {
        let params = &self.modules.function(self.request.id.function).signature.params;
        let types = params.iter().map(|ty| ty.set()).chain([TypeSet::FUNC]);
        let incoming = (0..self.frame().source.code.frame.incoming).zip(types);
        let arguments: Vals = incoming.map(|(index, types)| self.emit(Op::Param(index), &[], types)).collect();
        self.frame_mut().registers[..arguments.len()].copy_from_slice(&arguments);
        self.emit_guard(Op::CheckEntry, &[], TypeSet::NIL);
        self.begin_call(&arguments);
    }

    /// Gives the innermost frame its arguments, speculates on their types, and goes to its first block.
    fn begin_call(&mut self, arguments: &[Val]) {
        self.frame_mut().registers[..arguments.len()].copy_from_slice(arguments);
        for (register, &argument) in arguments.iter().enumerate() {
            if self.frame().liveness.live_in[0].contains(register as Reg) {
                let seen: TypeSet = self.frame().source.profile.param_types(register);
                self.frame_mut().registers[register] = self.speculate_type(argument, seen);
            }
        }
        self.frame_mut().first_values = self.frame().registers.clone();
        self.go_to(0);
    }

    fn enter_loop(&mut self, header: register::BlockId, types: &[(Reg, TypeSet)]) {
        (self.frame_mut().block, self.frame_mut().instruction) =
            (0, self.frame().source.code.blocks[header as usize].start);
        for &(register, types) in types {
            self.frame_mut().registers[register as usize] = self.emit(Op::Register(register), &[], types);
        }
        self.frame_mut().first_values = self.frame().registers.clone();
        self.go_to(header);
    }

    /// Builds the innermost frame's blocks until none is pending.
    fn run_frame(&mut self) -> Result<(), Failure> {
        while let Some((_, (block, start, registers))) = self.frame_mut().pending.pop_first() {
            self.request.poll()?;
            (self.block, self.reachable, self.state) = (start, true, None);
            let frame: &mut BuildFrame<'a> = self.frame_mut();
            let instructions: &'a [Instruction] = frame.source.code.block(block);
            let mut live: BitSet = frame.liveness.live_out(&frame.source.code, block);
            let cost: usize = instructions.len() * (1 + registers.len() / 16);
            self.copies += cost;
            if self.copies > MOST_COPIES {
                return Err(too_large());
            }
            self.request.claim_memory(BYTES_PER_COPY * self.copies)?;
            let frame: &mut BuildFrame<'a> = self.frame_mut();
            let step_back = |instruction: &Instruction| {
                frame.liveness.step_back(instruction, &mut live);
                live.clone()
            };
            frame.live = instructions.iter().rev().map(step_back).collect();
            frame.live.reverse();
            (frame.block, frame.registers) = (block, registers);
            for instruction in instructions {
                if self.graph.nodes.len() > MOST_NODES || self.copies > MOST_COPIES {
                    return Err(too_large());
                }
                self.request.claim_memory(BYTES_PER_NODE * self.graph.nodes.len() + BYTES_PER_COPY * self.copies)?;
                if self.reachable {
                    self.frame_mut().instruction = instruction.index;
                    self.instruction(&instruction.action)?;
                }
            }
        }
        Ok(())
    }

    /// Ends the present path with a jump to a block of the innermost frame.
    fn go_to(&mut self, target: register::BlockId) {
        self.go_to_in(self.frames.len() - 1, target, self.frame().registers.clone());
    }

    fn go_to_in(&mut self, level: usize, target: register::BlockId, registers: Vec<Val>) {
        let frame: &BuildFrame<'a> = &self.frames[level];
        let (flow, liveness, first) = (frame.flow, frame.liveness, frame.source.code.blocks[target as usize].start);
        let live: &'a BitSet = &liveness.live_in[target as usize];
        self.copies += registers.len();
        let exit: Option<(ExitReason, Resume)> = match &self.request.entry {
            Entry::Loop { members, .. } if level == 0 && !members.contains(target) => {
                Some((ExitReason::LoopDone, Resume::Block(target)))
            }
            _ if self.request.prunes() && frame.source.profile.count(target) == 0 => {
                Some((ExitReason::Unreached, Resume::Before(first)))
            }
            _ => None,
        };
        if let Some((reason, resume)) = exit {
            let origin: Origin = Origin { function: frame.function, instruction: first };
            let state: StateId = self.add_state(level, resume, live.iter(), &registers, frame.callers.resuming);
            self.graph.block_mut(self.block).cold |= reason == ExitReason::Unreached;
            let exit: Val = self.end(Op::Exit(reason), &[], &[]);
            (self.graph[exit].state, self.graph[exit].origin) = (Some(state), origin);
        } else if frame.edges_in[target as usize] == 1 {
            self.frames[level].pending.insert(flow.rank[target as usize], (target, self.block, registers));
            self.abandon_path();
        } else {
            let closes_loop: bool = flow.rank[target as usize] <= flow.rank[frame.block as usize];
            let is_first: bool = frame.merges[target as usize].is_none();
            let merge: Merge = frame.merges[target as usize].unwrap_or_else(|| self.add_merge(level, target));
            let arguments: Vals =
                self.merged_registers(level, target).map(|register| registers[register as usize]).collect();
            self.end(Op::Jump, &arguments, &[if closes_loop && !is_first { merge.header } else { merge.entry }]);
        }
    }

    fn merged_registers(&self, level: usize, block: register::BlockId) -> impl Iterator<Item = Reg> {
        let frame: &BuildFrame<'a> = &self.frames[level];
        frame.liveness.live_in[block as usize].iter().filter(|&register| frame.written.contains(register))
    }

    fn add_merge(&mut self, level: usize, target: register::BlockId) -> Merge {
        let merged: Vec<Reg> = self.merged_registers(level, target).collect();
        let frame: &BuildFrame<'a> = &self.frames[level];
        let (source, flow, liveness, callers) = (frame.source, frame.flow, frame.liveness, frame.callers);
        let first: u32 = source.code.blocks[target as usize].start;
        let origin: Origin = Origin { function: frame.function, instruction: first };
        let mut registers: Vec<Val> = frame.first_values.clone();
        let with_phis = |graph: &mut Graph, registers: &mut [Val]| {
            let block: BlockId = graph.add_block(false);
            for &register in &merged {
                registers[register as usize] = graph.add(Op::Phi, &[], TypeSet::ANY, origin);
                graph.block_mut(block).phis.push(registers[register as usize]);
            }
            block
        };
        let entry: BlockId = with_phis(&mut self.graph, &mut registers);
        let mut header: BlockId = entry;
        if flow.loop_at(target).is_some() {
            let live = liveness.live_in[target as usize].iter();
            let state: StateId = self.add_state(level, Resume::Before(first), live, &registers, callers.resuming);
            let arguments: Vec<Val> = self.graph.block(entry).phis.clone();
            let jump: Val = self.graph.add(Op::Jump, &arguments, TypeSet::NIL, origin);
            header = with_phis(&mut self.graph, &mut registers);
            self.graph[jump].state = Some(state);
            self.graph.block_mut(entry).nodes.push(jump);
            self.graph.block_mut(entry).successors.push(header);
        }
        self.frames[level].pending.insert(flow.rank[target as usize], (target, header, registers));
        *self.frames[level].merges[target as usize].insert(Merge { entry, header })
    }

    fn get(&self, register: Reg) -> Val {
        self.frame().registers[register as usize]
    }

    fn set(&mut self, register: Reg, value: Val) {
        self.frame_mut().registers[register as usize] = value;
    }

    fn operand(&mut self, operand: Operand) -> Val {
        match operand {
            Operand::Reg(register) => self.get(register),
            Operand::Const(value) => self.graph.constant(value),
        }
    }

    fn span(&self, span: Span) -> Vals {
        span.registers().map(|register| self.get(register)).collect()
    }

    /// Writes an instruction's result, and speculates that it has the type that it has always had.
    fn set_observed(&mut self, dst: Reg, value: Val) {
        let seen: TypeSet = self.feedback().result_types();
        self.set(dst, value);
        if self.reachable
            && self.would_speculate(value, seen)
            && self.live_before(self.frame().instruction + 1).contains(dst)
        {
            self.frame_mut().instruction += 1;
            // A guard exits to a point after the instruction, if that had an effect, but is blamed on it.
            self.state_here();
            self.frame_mut().instruction -= 1;
            let value: Val = self.speculate_type(value, seen);
            self.set(dst, value);
        }
    }

    fn instruction(&mut self, action: &Action) -> Result<(), Failure> {
        match *action {
            // A block that ends the call is part of a loop if a handler in the loop protects some of it.
            Action::Return(_) | Action::TailCall { .. }
                if self.frames.len() == 1 && matches!(self.request.entry, Entry::Loop { .. }) =>
            {
                self.exit_here(ExitReason::LoopDone);
            }
            Action::Charge(fuel) => {
                self.state = None;
                self.emit_guard(Op::Charge { fuel, needs: fuel }, &[], TypeSet::NIL);
                self.state = None;
            }
            Action::Copy { dst, src } => {
                let value: Val = self.operand(src);
                self.set(dst, value);
            }
            Action::Take { dst, src } => self.set(dst, self.get(src)),
            Action::Clear(_) => {}
            Action::Rotate(span) => {
                self.frame_mut().registers[span.first as usize..][..span.count as usize].rotate_left(1)
            }
            Action::LoadHeapConst { dst, value } => {
                let value: Val = self.heap_const(value);
                self.set(dst, value);
            }
            Action::LoadGlobal { dst, global } => {
                let address: [Val; 4] = self.global_address();
                let value: Val = self.load(Place::Global(global), &address);
                self.set_observed(dst, value);
            }
            Action::StoreGlobal { global, src } => {
                let (address, value): ([Val; 4], Val) = (self.global_address(), self.operand(src));
                self.store(Place::Global(global), &address, value);
            }
            Action::LoadCapture { dst, closure, index } => {
                let value: Val = self.load_capture(self.get(closure), index);
                self.set_observed(dst, value);
            }
            Action::Apply { opcode: Opcode::CollectPoll, .. } => {
                self.emit_guard(Op::Poll, &[], TypeSet::NIL);
                self.had_effect();
            }
            Action::Apply { opcode, dst, ref operands } => {
                let operands: Vals = operands.iter().map(|&operand| self.operand(operand)).collect();
                let result: Val = self.operation(opcode, &operands)?;
                if let Some(dst) = dst {
                    self.set_observed(dst, result);
                }
            }
            Action::Is { dst, src, tag } => {
                let truth: Val = self.emit(Op::Is(tag.set()), &[self.get(src)], TypeSet::BOOL);
                self.set(dst, truth);
            }
            Action::Expect { src, tag } => {
                let value: Val = self.require(self.get(src), tag.set());
                self.set(src, value);
            }
            Action::Gather { dst, aggregate, values } => {
                let object: Val = self.gather(aggregate, &self.span(values));
                self.set(dst, object);
            }
            Action::GetField { dst, object, name } => {
                let operands: [Val; 2] = [self.get(object), self.string(name)];
                let value: Val = self.operation(Opcode::FieldGet, &operands)?;
                self.set_observed(dst, value);
            }
            Action::SetField { object, name, src } => {
                let operands: [Val; 3] = [self.get(object), self.string(name), self.operand(src)];
                self.operation(Opcode::FieldSet, &operands)?;
            }
            Action::Call { target, arguments, dst, results } => self.call(target, arguments, dst, results)?,
            Action::TailCall { target, arguments } => self.tail_call(target, arguments)?,
            Action::Return(results) => self.return_from_frame(&self.span(results)),
            Action::Jump(target) => self.go_to(target),
            Action::Branch { test, then, otherwise } => self.branch_to(test, then, otherwise),
            Action::Switch { index, table } => self.switch(index, table),
            Action::Throw(src) => self.raise(Helper::Throw, &[self.get(src)]),
            Action::Rethrow(src) => self.raise(Helper::Rethrow, &[self.get(src)]),
            Action::Trap(kind, src) => self.raise(Helper::Raise(kind), &[self.get(src)]),
            Action::Halt => self.raise(Helper::Halt, &[]),
        }
        Ok(())
    }

    fn raise(&mut self, helper: Helper, arguments: &[Val]) {
        self.runtime(helper, arguments, TypeSet::NIL);
        self.end(Op::Unreachable, &[], &[]);
    }

    fn branch_to(&mut self, test: Test, then: register::BlockId, otherwise: register::BlockId) {
        let condition: Val = match (test, test.comparison()) {
            (_, Some((opcode, operands))) => {
                let operands: [Val; 2] = operands.map(|operand| self.operand(operand));
                self.primitive(opcode, &operands)
            }
            (Test::Is(src, tag), _) => self.emit(Op::Is(tag.set()), &[self.get(src)], TypeSet::BOOL),
            (Test::Truth(src) | Test::Compare(_, src, _) | Test::CompareTo(_, _, src), _) => {
                self.require(self.get(src), TypeSet::BOOL)
            }
        };
        if !self.reachable {
            return;
        }
        let (frame, from): (&BuildFrame<'a>, BlockId) = (self.frame(), self.block);
        // With no counts to go by, a loop goes round and other code runs in the order written.
        let likelihood =
            |block: register::BlockId| (frame.source.profile.count(block), Reverse(frame.flow.rank[block as usize]));
        let usually_fails: bool = likelihood(otherwise) > likelihood(then);
        let (other_path, branch): (BlockId, Val) = (self.fork(condition, false), self.graph.end(from));
        self.graph[branch].usually_fails = usually_fails;
        self.go_to(then);
        self.continue_in(other_path);
        self.go_to(otherwise);
    }

    fn switch(&mut self, index: Reg, table: u32) {
        let index: Val = self.require(self.get(index), TypeSet::INT);
        let table: &'a [register::BlockId] = &self.frame().source.code.tables[table as usize];
        let mut targets: Vec<register::BlockId> = table.to_vec();
        targets.sort_unstable();
        targets.dedup();
        self.copies += 64 * table.len();
        self.graph
            .tables
            .push(table.iter().map(|block| targets.partition_point(|other| other < block) as u32).collect());
        let paths: Vec<BlockId> = targets.iter().map(|_| self.graph.add_block(false)).collect();
        self.end(Op::Switch(self.graph.tables.len() as u32 - 1), &[index], &paths);
        for (&path, &target) in paths.iter().zip(&targets) {
            self.continue_in(path);
            self.go_to(target);
        }
    }
}
