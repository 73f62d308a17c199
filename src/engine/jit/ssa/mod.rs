//! Weft's own SSA form: typed operations, guards, and the frame states that guards exit to.
//!
//! A value's set of possible types decides how it is held: as a bare payload if there is one
//! type, and with a tag otherwise. Reference counts appear only in the last pass.
//!
//! Only a `Jump` passes arguments, and any other edge leads to a block with one predecessor.
//! A node that is safe only after a guard names that guard, or its result, among its arguments,
//! so a pass may move any node as far as its arguments allow.

#![forbid(unsafe_code)]

mod display;
mod dominators;
mod op;

pub(crate) use dominators::{Dominators, Loop};
pub(crate) use op::ExitReason;
pub(crate) use op::{Helper, Memory, Meta, Op, Place, Search};

use std::ops::{Index, IndexMut};

use foldhash::HashMap;
use smallvec::SmallVec;

use crate::bytecode::{FunctionId, StringId, TypeSet};
use crate::engine::frame::Reg;
use crate::engine::register::{self, HeapConst, Resume};
use crate::runtime::Scalar;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Val(pub(super) u32);
pub(crate) type BlockId = u32;
pub(crate) type StateId = u32;
pub(crate) type Vals = SmallVec<[Val; 4]>;

/// An instruction of register code.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Origin {
    pub(crate) function: FunctionId,
    pub(crate) instruction: u32,
}

#[derive(Clone, Debug)]
pub(crate) struct Node {
    pub(crate) op: Op,
    pub(crate) args: Vals,
    pub(crate) types: TypeSet,
    /// Where a failed guard, or a trap that no edge catches, exits to.
    pub(crate) state: Option<StateId>,
    pub(crate) origin: Origin,
    /// The counts that must be given up when it exits.
    pub(crate) held: Vec<Val>,
    /// For a guard: it has been moved out of a loop, so it may fail where the program would not.
    pub(crate) hoisted: bool,
    /// For a guard: moving it has failed before.
    pub(crate) pinned: bool,
    /// For a branch: its second successor is the one to lay out next.
    pub(crate) usually_fails: bool,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Block {
    pub(crate) phis: Vec<Val>,
    /// The last one ends the block.
    pub(crate) nodes: Vec<Val>,
    pub(crate) successors: SmallVec<[BlockId; 2]>,
    pub(crate) cold: bool,
}

/// An interpreter frame, and by its parent those that it was inlined into.
///
/// It may lie some instructions back, as long as running those again has no effect.
#[derive(Clone, Debug)]
pub(crate) struct State {
    pub(crate) function: FunctionId,
    pub(crate) resume: Resume,
    pub(crate) registers: Vec<(Reg, Val)>,
    pub(crate) parent: Option<StateId>,
}

/// Block 0 is the entry. A block with no nodes has been removed.
#[derive(Debug)]
pub(crate) struct Graph {
    pub(crate) nodes: Vec<Node>,
    pub(crate) blocks: Vec<Block>,
    pub(crate) states: Vec<State>,
    /// For each `Switch`, the successor of each index, and last the default.
    pub(crate) tables: Vec<Vec<u32>>,
    /// How many calls deep the inlined frames go.
    pub(crate) inline_depth: u32,
    floating: HashMap<Op, Val>,
    field_numbers: HashMap<Box<[u8]>, u32>,
}

impl Index<Val> for Graph {
    type Output = Node;
    fn index(&self, value: Val) -> &Node {
        &self.nodes[value.0 as usize]
    }
}

impl IndexMut<Val> for Graph {
    fn index_mut(&mut self, value: Val) -> &mut Node {
        &mut self.nodes[value.0 as usize]
    }
}

impl Graph {
    pub(crate) fn new() -> Graph {
        let blocks: Vec<Block> = vec![Block::default()];
        Graph {
            nodes: Vec::new(),
            blocks,
            states: Vec::new(),
            tables: Vec::new(),
            inline_depth: 0,
            floating: HashMap::default(),
            field_numbers: HashMap::default(),
        }
    }

    /// A node that is not yet in any block.
    pub(crate) fn add(&mut self, op: Op, args: &[Val], types: TypeSet, origin: Origin) -> Val {
        let (held, args): (Vec<Val>, Vals) = (Vec::new(), args.into());
        self.nodes.push(Node {
            op,
            args,
            types,
            state: None,
            origin,
            held,
            hoisted: false,
            pinned: false,
            usually_fails: false,
        });
        Val(self.nodes.len() as u32 - 1)
    }

    fn floating(&mut self, op: Op, types: TypeSet) -> Val {
        if let Some(&known) = self.floating.get(&op) {
            return known;
        }
        let value: Val = self.add(op, &[], types, Origin { function: FunctionId(0), instruction: 0 });
        self.floating.insert(op, value);
        value
    }

    pub(crate) fn constant(&mut self, value: Scalar) -> Val {
        self.floating(Op::Const(value), value.tag().set())
    }

    pub(crate) fn int(&mut self, value: i64) -> Val {
        self.constant(Scalar::int(value))
    }

    pub(crate) fn nil(&mut self) -> Val {
        self.constant(Scalar::NIL)
    }

    pub(crate) fn heap_const(&mut self, value: HeapConst) -> Val {
        self.floating(Op::HeapConst(value), value.types())
    }

    pub(crate) fn as_constant(&self, value: Val) -> Option<Scalar> {
        if let Op::Const(scalar) = self[value].op { Some(scalar) } else { None }
    }

    pub(crate) fn as_string(&self, value: Val) -> Option<StringId> {
        if let Op::HeapConst(HeapConst::String(id)) = self[self.root(value)].op { Some(id) } else { None }
    }

    /// The memory of the fields and keys that have a name.
    pub(crate) fn field(&mut self, name: &[u8]) -> Memory {
        // Names that start alike may share their memory, which keeps a huge one cheap.
        let (name, next) = (&name[..name.len().min(64)], self.field_numbers.len() as u32);
        let known = self.field_numbers.get(name).copied();
        Memory::field(known.unwrap_or_else(|| *self.field_numbers.entry(name.into()).or_insert(next)))
    }

    pub(crate) fn as_int(&self, value: Val) -> Option<i64> {
        self.as_constant(value)?.value().as_int()
    }

    /// The value of which this one is only a better-typed name.
    pub(crate) fn root(&self, mut value: Val) -> Val {
        while self[value].op.is_alias() {
            value = self[value].args[0];
        }
        value
    }

    pub(crate) fn add_block(&mut self, cold: bool) -> BlockId {
        self.blocks.push(Block { cold, ..Block::default() });
        self.blocks.len() as BlockId - 1
    }

    pub(crate) fn block(&self, block: BlockId) -> &Block {
        &self.blocks[block as usize]
    }

    pub(crate) fn block_mut(&mut self, block: BlockId) -> &mut Block {
        &mut self.blocks[block as usize]
    }

    pub(crate) fn end(&self, block: BlockId) -> Val {
        let nodes: &[Val] = &self.block(block).nodes;
        nodes[nodes.len() - 1]
    }

    /// Adds a node just before a block's end.
    pub(crate) fn append(&mut self, block: BlockId, node: Val) {
        let nodes: &mut Vec<Val> = &mut self.block_mut(block).nodes;
        nodes.insert(nodes.len() - 1, node);
    }

    /// The reachable blocks, each before its successors unless the edge closes a loop.
    pub(crate) fn order(&self) -> Vec<BlockId> {
        let backwards = |block: &Block| block.successors.iter().rev().copied().collect();
        let successors: Vec<SmallVec<[BlockId; 2]>> = self.blocks.iter().map(backwards).collect();
        register::postorder(&successors).into_iter().rev().collect()
    }

    pub(crate) fn predecessors(&self, order: &[BlockId]) -> Vec<SmallVec<[BlockId; 2]>> {
        let mut predecessors: Vec<SmallVec<[BlockId; 2]>> = vec![SmallVec::new(); self.blocks.len()];
        for &block in order {
            for &next in &self.block(block).successors {
                predecessors[next as usize].push(block);
            }
        }
        predecessors
    }

    /// Every node that is in a block, phis aside.
    pub(crate) fn placed(&self) -> impl Iterator<Item = Val> {
        self.blocks.iter().flat_map(|block| block.nodes.iter().copied())
    }

    /// A state and its parents, innermost first.
    pub(crate) fn frames(&self, state: Option<StateId>) -> impl Iterator<Item = &State> {
        let at = |id: Option<StateId>| id.map(|id| &self.states[id as usize]);
        std::iter::successors(at(state), move |state| at(state.parent))
    }

    pub(crate) fn state_values(&self, state: Option<StateId>) -> impl Iterator<Item = Val> {
        self.frames(state).flat_map(|frame| frame.registers.iter().map(|&(_, value)| value))
    }

    /// Redirects every use of a replaced value.
    pub(crate) fn apply(&mut self, replacements: &Replacements) {
        if replacements.0.is_empty() {
            return;
        }
        let arguments = self.nodes.iter_mut().flat_map(|node| node.args.iter_mut());
        let registers = self.states.iter_mut().flat_map(|state| state.registers.iter_mut().map(|(_, value)| value));
        for value in arguments.chain(registers) {
            *value = replacements.get(*value);
        }
    }
}

/// Values that are to stand in for others.
#[derive(Default)]
pub(crate) struct Replacements(Vec<Option<Val>>);

impl Replacements {
    pub(crate) fn set(&mut self, old: Val, new: Val) {
        if self.0.len() <= old.0 as usize {
            self.0.resize(2 * old.0 as usize + 1, None);
        }
        self.0[old.0 as usize] = Some(new);
    }

    pub(crate) fn get(&self, mut value: Val) -> Val {
        while let Some(&Some(new)) = self.0.get(value.0 as usize) {
            value = new;
        }
        value
    }

    pub(crate) fn contains(&self, value: Val) -> bool {
        self.get(value) != value
    }
}
