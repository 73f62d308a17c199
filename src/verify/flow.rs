//! The checks that follow control flow: stack heights, `try` regions and declared types.
//!
//! Each block is visited once. Types are followed only within a block, which keeps that so.

use super::Problem;
use super::declarations::at_most;
use crate::bytecode::{Bytecode, Function, Label, Op, Signature, Type, TypeSet, limits};

const NONE: u32 = u32::MAX;
const SLOTS_PER_FUEL: usize = 32;

/// What the verifier learned of one function.
#[derive(Debug)]
pub(crate) struct Facts {
    instructions: Vec<InstructionFacts>,
    pub(crate) max_height: usize,
}

#[derive(Clone, Copy, Debug)]
struct InstructionFacts {
    /// The stack's height before it; `NONE` if it cannot be reached.
    height: u32,
    /// The innermost open `try` instruction, or `NONE`.
    open_try: u32,
    /// The fuel of the basic block that it starts; 0 if it starts none.
    block_fuel: u32,
}

impl Facts {
    /// The height of the operand stack before an instruction, if it can be reached.
    #[inline]
    pub(crate) fn height(&self, pc: usize) -> Option<usize> {
        Some(self.instructions[pc].height).filter(|&height| height != NONE).map(|height| height as usize)
    }

    /// The fuel to charge on reaching an instruction, which is 0 unless it starts a basic block.
    #[inline]
    pub(crate) fn block_fuel(&self, pc: usize) -> u32 {
        self.instructions[pc].block_fuel
    }

    /// Where an error at an instruction is caught.
    pub(crate) fn handler(&self, function: &Function, pc: usize) -> Option<Handler> {
        let open_try: usize = self.instructions[pc].open_try as usize;
        let &op @ (Op::Try(label) | Op::TryTrap(label)) = function.code.get(open_try)? else { return None };
        let (pc, height) = (function.target(label), self.instructions[open_try].height as usize);
        Some(Handler { pc, height, takes_whole: matches!(op, Op::TryTrap(_)) })
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Handler {
    pub(crate) pc: usize,
    /// That of the stack beneath the error.
    pub(crate) height: usize,
    /// Whether it is that of a `try.trap`.
    pub(crate) takes_whole: bool,
}

/// How many values an instruction pops and pushes. Its indices must be good.
pub(crate) fn stack_effect(module: &Bytecode, function: &Function, op: Op) -> (usize, usize) {
    let counts = |signature: &Signature| (signature.params.len(), signature.results.len());
    match op {
        Op::Pick(depth) => (depth as usize + 1, depth as usize + 2),
        Op::Roll(depth) => (depth as usize + 1, depth as usize + 1),
        Op::Closure(id) => (module.functions[id.index()].captures as usize, 1),
        Op::Call(id) => counts(&module.functions[id.index()].signature),
        Op::CallValue(arguments, results) => (arguments as usize + 1, results as usize),
        Op::CallDiscard(arguments) | Op::TailValue(arguments) => (arguments as usize + 1, 0),
        Op::CallSpread(arguments, results) => (arguments as usize + 2, results as usize),
        Op::TailSpread(arguments) => (arguments as usize + 2, 0),
        Op::CallHost(id, arguments) => (arguments as usize, module.imports[id.index()].signature.results.len()),
        Op::Custom(id) => {
            let custom = &module.customs[id.index()];
            let (params, results) = counts(&module.imports[custom.import.index()].signature);
            (params - custom.immediates.len(), results)
        }
        Op::Tail(id) => (module.functions[id.index()].signature.params.len(), 0),
        Op::Return => (function.signature.results.len(), 0),
        Op::ArrayNew(length) => (length as usize, 1),
        Op::ObjectNew(id, elements) => (module.layouts[id.index()].len().saturating_add(elements as usize), 1),
        Op::StructNew(id) => (module.layouts[id.index()].len(), 1),
        _ => op.opcode().info().effect.as_ref().map_or((0, 0), |effect| (effect.pops.len(), effect.pushes.len())),
    }
}

/// Whether control can pass from an instruction to the one after it.
fn continues(module: &Bytecode, op: Op) -> bool {
    match op {
        Op::Custom(id) => !module.imports[module.customs[id.index()].import.index()].halts(),
        Op::Jump(_) | Op::JumpTable(_) | Op::Return | Op::Throw | Op::Rethrow | Op::Trap(_) | Op::Halt => false,
        _ => !op.is_tail_call(),
    }
}

fn block_starts(module: &Bytecode, function: &Function) -> Vec<bool> {
    let mut starts: Vec<bool> = vec![false; function.code.len() + 1];
    let mut seen_tables: Vec<bool> = vec![false; function.tables.len()];
    starts[0] = true;
    starts[function.code.len()] = true;
    for (pc, &op) in function.code.iter().enumerate() {
        starts[pc + 1] |= !continues(module, op);
        match op {
            Op::Jump(label) | Op::JumpIf(label) | Op::JumpUnless(label) | Op::Try(label) | Op::TryTrap(label) => {
                starts[function.target(label)] = true;
                starts[pc + 1] = true;
            }
            Op::JumpTable(table) if !std::mem::replace(&mut seen_tables[table.index()], true) => {
                function.tables[table.index()].labels().for_each(|label| starts[function.target(label)] = true);
            }
            _ => {}
        }
    }
    starts
}

pub(super) fn analyse(module: &Bytecode, function: &Function) -> Result<Facts, (usize, Problem)> {
    let unreached: InstructionFacts = InstructionFacts { height: NONE, open_try: NONE, block_fuel: 0 };
    let mut flow: Flow<'_> = Flow {
        module,
        function,
        starts: block_starts(module, function),
        facts: Facts { instructions: vec![unreached; function.code.len()], max_height: 0 },
        pending: Vec::new(),
        followed_tables: vec![false; function.tables.len()],
        height: 0,
        open_try: NONE,
        known: Vec::new(),
        saving_blocks: Vec::new(),
    };
    if function.is_external {
        return Ok(flow.facts);
    }
    flow.reach(0)?;
    while let Some(start) = flow.pending.pop() {
        flow.block(start)?;
    }
    // Setting up and clearing a frame take time in proportion to its size.
    let frame_fuel: u32 = ((function.local_count() + flow.facts.max_height) / SLOTS_PER_FUEL) as u32;
    // So does moving it to the heap and back.
    for start in flow.saving_blocks.into_iter().chain([0]) {
        let fuel: &mut u32 = &mut flow.facts.instructions[start].block_fuel;
        *fuel = fuel.saturating_add(frame_fuel);
    }
    Ok(flow.facts)
}

struct Flow<'a> {
    module: &'a Bytecode,
    function: &'a Function,
    starts: Vec<bool>,
    facts: Facts,
    pending: Vec<usize>,
    followed_tables: Vec<bool>,
    height: usize,
    open_try: u32,
    /// The types of the topmost values. Those beneath came from another block and may be anything.
    known: Vec<TypeSet>,
    /// The block of each instruction that moves the frame to the heap.
    saving_blocks: Vec<usize>,
}

impl Flow<'_> {
    /// Records that control can arrive at a block in the present state.
    fn reach(&mut self, pc: usize) -> Result<(), (usize, Problem)> {
        let facts: &mut InstructionFacts = &mut self.facts.instructions[pc];
        if facts.height == NONE {
            (facts.height, facts.open_try) = (self.height as u32, self.open_try);
            self.pending.push(pc);
        } else if facts.height as usize != self.height {
            return Err((pc, Problem::HeightMismatch { first: facts.height as usize, second: self.height }));
        } else if facts.open_try != self.open_try {
            return Err((pc, Problem::TryMismatch));
        }
        Ok(())
    }

    fn reach_label(&mut self, label: Label) -> Result<(), (usize, Problem)> {
        self.reach(self.function.target(label))
    }

    fn block(&mut self, start: usize) -> Result<(), (usize, Problem)> {
        if self.function.fallback_source(start).is_some_and(|source| source < start) {
            return Err((start - 1, Problem::JumpPastFallback));
        }
        let entry: InstructionFacts = self.facts.instructions[start];
        (self.height, self.open_try) = (entry.height as usize, entry.open_try);
        self.facts.max_height = self.facts.max_height.max(self.height);
        at_most("values on the stack", self.height, limits::STACK_HEIGHT).map_err(|problem| (start, problem))?;
        self.known.clear();
        for pc in start.. {
            let op: Op = self.function.code[pc];
            let facts: &mut InstructionFacts = &mut self.facts.instructions[pc];
            (facts.height, facts.open_try) = (self.height as u32, self.open_try);
            let fuel: &mut u32 = &mut self.facts.instructions[start].block_fuel;
            *fuel = fuel.saturating_add(op.opcode().info().fuel);
            self.saving_blocks.extend(matches!(op, Op::Frames | Op::Collect).then_some(start));
            self.step(op).map_err(|problem| (pc, problem))?;
            if let Some(result) = self.known.last_mut().filter(|_| self.function.fallback_source(pc).is_some()) {
                *result = TypeSet::ANY;
            }
            self.follow_branches(pc, op)?;
            if !continues(self.module, op) {
                break;
            } else if pc + 1 == self.function.code.len() {
                return Err((pc, Problem::FallsOffEnd));
            } else if self.starts[pc + 1] {
                return self.reach(pc + 1);
            }
        }
        Ok(())
    }

    fn follow_branches(&mut self, pc: usize, op: Op) -> Result<(), (usize, Problem)> {
        match op {
            Op::Jump(label) | Op::JumpIf(label) | Op::JumpUnless(label) => self.reach_label(label),
            Op::JumpTable(id) => {
                let table = &self.function.tables[id.index()];
                // After one use all of a table's targets share a state, so the default speaks for them.
                if std::mem::replace(&mut self.followed_tables[id.index()], true) {
                    return self.reach_label(table.default);
                }
                table.labels().try_for_each(|label| self.reach_label(label))
            }
            Op::Try(handler) | Op::TryTrap(handler) => {
                self.height += 1;
                self.reach_label(handler)?;
                self.height -= 1;
                self.open_try = pc as u32;
                Ok(())
            }
            _ => Ok(()),
        }
    }

    fn step(&mut self, op: Op) -> Result<(), Problem> {
        let (pops, pushes) = stack_effect(self.module, self.function, op);
        if pops > self.height {
            return Err(Problem::StackUnderflow { needs: pops, has: self.height });
        }
        let open_try: Option<InstructionFacts> = self.facts.instructions.get(self.open_try as usize).copied();
        match (op, open_try) {
            (Op::TryEnd, None) => return Err(Problem::TryEndWithoutTry),
            (Op::TryEnd, Some(region)) => self.open_try = region.open_try,
            // Only a frame's innermost handler is asked, and this one would hide a stack overflow from the outer.
            (Op::Try(_), Some(_)) if matches!(self.function.code[self.open_try as usize], Op::TryTrap(_)) => {
                return Err(Problem::TryInTryTrap);
            }
            (_, Some(_)) if op.is_tail_call() => return Err(Problem::TailCallInTry),
            (Op::Pick(_) | Op::Dup | Op::Return, _) => {}
            (_, Some(region)) if self.height - pops < region.height as usize => return Err(Problem::ReachesBelowTry),
            _ => {}
        }
        self.follow_types(op, pops, pushes)?;
        self.height = self.height - pops + pushes;
        self.facts.max_height = self.facts.max_height.max(self.height);
        at_most("values on the stack", self.height, limits::STACK_HEIGHT)
    }

    fn type_at(&self, depth: usize) -> TypeSet {
        self.known.iter().rev().nth(depth).copied().unwrap_or(TypeSet::ANY)
    }

    /// Checks the `count` topmost values, deepest first, against as many of them as are declared.
    fn require(&self, declared: &[Type], count: usize) -> Result<(), Problem> {
        for (index, &declared) in declared.iter().enumerate() {
            let found: TypeSet = self.type_at(count - 1 - index);
            if !found.meets(declared.set()) {
                return Err(Problem::TypeMismatch { declared, found });
            }
        }
        Ok(())
    }

    fn follow_types(&mut self, op: Op, pops: usize, pushes: usize) -> Result<(), Problem> {
        let (module, function) = (self.module, self.function);
        let signature: Option<&Signature> = match op {
            Op::Call(id) | Op::Tail(id) => Some(&module.functions[id.index()].signature),
            Op::CallHost(id, _) => Some(&module.imports[id.index()].signature),
            _ => None,
        };
        match op {
            Op::LocalSet(local) => self.require(&[function.local_type(local)], 1)?,
            Op::Return => self.require(&function.signature.results, pops)?,
            Op::Dup | Op::Pick(_) => {
                self.known.push(self.type_at(pops - 1));
                return Ok(());
            }
            Op::Swap | Op::Roll(_) => {
                let moved: Option<TypeSet> = self.known.len().checked_sub(pops).map(|index| self.known.remove(index));
                self.known.push(moved.unwrap_or(TypeSet::ANY));
                return Ok(());
            }
            _ => self.require(signature.map_or(&[], |signature| &signature.params), pops)?,
        }
        self.known.truncate(self.known.len().saturating_sub(pops));
        for index in 0..pushes {
            self.known.push(match (op, signature, &op.opcode().info().effect) {
                (Op::LocalGet(local), ..) => function.local_type(local).set(),
                (Op::Expect(ty), ..) => ty.set(),
                (_, Some(signature), _) => signature.results[index].set(),
                (_, _, Some(effect)) => effect.pushes[index],
                _ => TypeSet::ANY,
            });
        }
        Ok(())
    }
}
