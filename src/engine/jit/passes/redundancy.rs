//! Removes operations, guards and loads that an earlier one on every path has made needless.
//!
//! Each kind of memory has a version, which changes at a write and where paths with writes meet.
//! A load is then just an operation with that version as one more argument, and a store records
//! what a load would give.

use foldhash::HashMap;
use smallvec::SmallVec;

use super::fold::fold;
use crate::bytecode::{Tag, TypeSet};
use crate::engine::jit::Modules;
use crate::engine::jit::ssa::{BlockId, Dominators, Graph, Memory, Meta, Node, Op, Place, Replacements, Val};
use crate::engine::planted::planted;
use crate::runtime::{Scalar, ShapeId};

type Versions = [u32; Memory::KINDS];
type Key = (Op, [Option<Val>; 2], u32);

/// Things learned in some block, which hold in the blocks that it dominates.
struct Scoped<K, V>(HashMap<K, SmallVec<[(BlockId, V); 2]>>);

impl<K: Eq + std::hash::Hash, V: Copy> Scoped<K, V> {
    /// How many entries a search looks at, which keeps the pass linear.
    const MOST_TRIED: usize = 16;

    fn insert(&mut self, key: K, block: BlockId, value: V) {
        self.0.entry(key).or_default().push((block, value));
    }

    fn get(&self, key: &K, block: BlockId, dominators: &Dominators) -> Option<V> {
        let entries: &[(BlockId, V)] = self.0.get(key)?;
        let mut tried = entries.iter().rev().take(Self::MOST_TRIED).chain(entries.first());
        tried.find(|(home, _)| dominators.dominates(*home, block)).map(|&(_, value)| value)
    }
}

struct Pass<'a> {
    graph: &'a mut Graph,
    modules: &'a Modules,
    dominators: &'a Dominators,
    replacements: Replacements,
    results: Scoped<Key, Val>,
    /// The best-typed name of each value.
    names: Scoped<Val, Val>,
    /// Conditions whose truth is known, each with the guard or anchor that shows it.
    facts: Scoped<Val, (bool, Val)>,
    block: BlockId,
    versions: Versions,
    last_version: u32,
}

pub(super) fn run(graph: &mut Graph, modules: &Modules) {
    let dominators: Dominators = Dominators::of(graph);
    let writes_of = |nodes: &[Val]| nodes.iter().fold(Memory::NONE, |writes, &node| writes | graph.writes(node));
    let writes: Vec<Memory> = graph.blocks.iter().map(|block| writes_of(&block.nodes)).collect();
    let mut versions_at_end: HashMap<BlockId, Versions> = HashMap::default();
    let mut pass: Pass<'_> = Pass {
        graph,
        modules,
        dominators: &dominators,
        replacements: Replacements::default(),
        results: Scoped(HashMap::default()),
        names: Scoped(HashMap::default()),
        facts: Scoped(HashMap::default()),
        block: 0,
        versions: [0; Memory::KINDS],
        last_version: 0,
    };
    for &block in &dominators.order {
        let (parent, sources) = (dominators.immediate[block as usize], &dominators.predecessors[block as usize]);
        (pass.block, pass.versions) = (block, versions_at_end.get(&parent).copied().unwrap_or([0; Memory::KINDS]));
        let mut nodes: Vec<Val> = Vec::with_capacity(pass.graph.block(block).nodes.len());
        match sources[..] {
            [only] => pass.learn_from_branch(only, &mut nodes),
            _ => pass.forget(
                dominators.reaching(sources, parent).iter().fold(Memory::NONE, |all, from| all | writes[from as usize]),
            ),
        }
        for node in std::mem::take(&mut pass.graph.block_mut(block).nodes) {
            match pass.visit(node) {
                Some(equal) => pass.replacements.set(node, equal),
                None => nodes.push(node),
            }
        }
        pass.graph.block_mut(block).nodes = nodes;
        versions_at_end.insert(block, pass.versions);
    }
    let replacements: Replacements = pass.replacements;
    graph.apply(&replacements);
}

impl Pass<'_> {
    fn forget(&mut self, memory: Memory) {
        self.last_version += 1;
        for kind in memory.kinds() {
            self.versions[kind] = self.last_version;
        }
    }

    fn best_name(&self, value: Val) -> Val {
        let value: Val = self.replacements.get(value);
        let named: Option<Val> = self.names.get(&self.graph.root(value), self.block, self.dominators);
        named.filter(|&name| self.graph[name].types.within(self.graph[value].types)).unwrap_or(value)
    }

    /// Starts a block with what the branch that leads to it has shown. Unused nodes are removed later.
    fn learn_from_branch(&mut self, from: BlockId, nodes: &mut Vec<Val>) {
        let branch: Node = self.graph[self.graph.end(from)].clone();
        if branch.op != Op::Branch {
            return;
        }
        let (mut condition, mut holds): (Val, bool) =
            (branch.args[0], self.graph.block(from).successors[0] == self.block);
        if self.graph[condition].op == Op::Not {
            (condition, holds) = (self.graph[condition].args[0], !holds);
        }
        let first: Val = self.graph.block(self.block).nodes[0];
        let anchor: Val = if self.graph[first].op == Op::Anchor {
            self.graph.block_mut(self.block).nodes.remove(0)
        } else {
            self.graph.add(Op::Anchor, &[], TypeSet::NIL, branch.origin)
        };
        nodes.push(anchor);
        self.facts.insert(condition, self.block, (holds, anchor));
        if let Op::Is(tested) = self.graph[condition].op {
            let value: Val = self.best_name(self.graph[condition].args[0]);
            let shown: TypeSet = if holds { tested } else { TypeSet::ANY - tested };
            let types: TypeSet = self.graph[value].types & shown;
            if !types.is_empty() && types != self.graph[value].types {
                let name: Val = self.graph.add(Op::Assume(shown), &[value], types, branch.origin);
                nodes.push(name);
                self.names.insert(self.graph.root(value), self.block, name);
            }
        }
    }

    /// Gives a value that can stand for a node, or else remembers what the node shows.
    fn visit(&mut self, value: Val) -> Option<Val> {
        for index in 0..self.graph[value].args.len() {
            self.graph[value].args[index] = self.best_name(self.graph[value].args[index]);
        }
        if let Some(folded) = fold(self.graph, self.modules, value) {
            return Some(folded);
        }
        let (op, args) = (self.graph[value].op, self.graph[value].args.clone());
        match op {
            Op::Narrow(types) | Op::Assume(types) => {
                let both: TypeSet = self.graph[args[0]].types & types;
                if !both.is_empty() {
                    self.graph[value].types = both;
                    self.names.insert(self.graph.root(value), self.block, value);
                }
            }
            Op::Anchored => {}
            Op::Guard(_) => match self.facts.get(&args[0], self.block, self.dominators) {
                Some((true, proof)) => return Some(proof),
                _ => self.facts.insert(args[0], self.block, (true, value)),
            },
            Op::Branch => {
                if let Some((holds, _)) = self.facts.get(&args[0], self.block, self.dominators) {
                    self.graph[value].args[0] = self.graph.constant(Scalar::bool(holds));
                }
            }
            Op::New(tag, id) => {
                let (is_shaped, number) = (matches!(tag, Tag::Struct | Tag::Object), self.graph.int(id.into()));
                self.remember(
                    Op::Meta(Meta::Id, if is_shaped { Memory::SHAPE } else { Memory::NONE }),
                    &[value],
                    number,
                );
                for (index, &field) in args.iter().enumerate() {
                    let memory: Memory = match index.checked_sub(usize::from(tag == Tag::Object)) {
                        Some(slot) if is_shaped => self.graph.field(&self.modules.shapes().names(ShapeId(id))[slot]),
                        Some(slot) => Memory::slot(tag, slot),
                        None => Memory::LINK,
                    };
                    let address: [Val; 3] = [value, value, self.graph.int(index as i64)];
                    self.remember(Op::Load(Place::Slot(memory)), &address, field);
                }
            }
            _ if op.is_pure() || op.is_guard() => {
                let known: Option<Val> = self.results.get(&self.key(op, &args), self.block, self.dominators);
                // A stored value may be less well typed than the load that it would stand for.
                let known: Option<Val> = known.map(|known| self.best_name(known));
                if let Some(known) = known.filter(|&known| self.graph[known].types.within(self.graph[value].types)) {
                    return Some(known);
                }
                self.remember(op, &args, value);
            }
            _ => {
                if !(planted("stale-load") && matches!(op, Op::Store(_))) {
                    self.forget(self.graph.writes(value));
                }
                // A byte is not stored whole.
                if let Op::Store(place @ (Place::Global(_) | Place::Slot(_) | Place::Element(_) | Place::Entry(_))) = op
                {
                    self.remember(Op::Load(place), &args, args[3]);
                } else if let Op::AddField { slot, grown, field } = op {
                    let (slot, grown): (Val, Val) = (self.graph.int(slot.into()), self.graph.int(grown.into()));
                    self.remember(Op::Meta(Meta::Id, Memory::SHAPE), &args[..1], grown);
                    self.remember(Op::Load(Place::Slot(field)), &[args[0], args[0], slot], args[1]);
                }
            }
        }
        None
    }

    /// Guards and base addresses are left out: they say when an operation is safe, not what it gives.
    fn key(&self, op: Op, args: &[Val]) -> Key {
        let second: usize = match op {
            Op::Load(_) => 2,
            Op::Truncate => 0,
            _ => 1,
        };
        let root = |index: usize| args.get(index).map(|&value| self.graph.root(value));
        (op, [root(0), root(second)], op.reads().kinds().map(|kind| self.versions[kind]).max().unwrap_or(0))
    }

    fn remember(&mut self, op: Op, args: &[Val], result: Val) {
        self.results.insert(self.key(op, args), self.block, result);
    }
}
