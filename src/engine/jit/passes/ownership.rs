//! Adds reference counting, as little of it as is safe.
//!
//! A value that may be a reference is owned or borrowed. An owned one is released after its last
//! use, unless that use takes its count. A loaded one is borrowed, and costs nothing, if its place
//! cannot be overwritten while it is live; the object that holds it is then kept alive instead.

use crate::bytecode::TypeSet;
use crate::engine::jit::ssa::{BlockId, Graph, Memory, Node, Op, Val};
use crate::engine::planted::planted;
use crate::engine::register::BitSet;

struct Ownership<'a> {
    graph: &'a Graph,
    /// The values that may be references, which the sets below are indexed by.
    references: Vec<Val>,
    numbers: Vec<Option<u32>>,
    borrowed: BitSet,
    live_in: Vec<BitSet>,
}

/// The counting that goes with one node.
#[derive(Default)]
struct Counting {
    retained: Vec<Val>,
    released: Vec<Val>,
    held: Vec<Val>,
    /// It is a load whose result is owned.
    retains_result: bool,
}

pub(super) fn run(graph: &mut Graph, may_borrow: bool) {
    let order: Vec<BlockId> = graph.order();
    let mut analysis: Ownership<'_> = Ownership::new(graph, may_borrow);
    analysis.find_liveness(&order);
    while analysis.own_what_may_be_overwritten(&order) {
        analysis.find_liveness(&order);
    }
    let mut on_entry: Vec<Vec<Val>> = vec![Vec::new(); graph.blocks.len()];
    let plans: Vec<Vec<Counting>> = order.iter().map(|&block| analysis.plan(block, &mut on_entry)).collect();
    for (&block, plan) in order.iter().zip(plans) {
        let old: Vec<Val> = std::mem::take(&mut graph.block_mut(block).nodes);
        let mut nodes: Vec<Val> = Vec::with_capacity(old.len());
        let count = |graph: &mut Graph, nodes: &mut Vec<Val>, op: Op, values: &[Val], beside: Val| {
            nodes.extend(values.iter().map(|&value| graph.add(op, &[value], TypeSet::NIL, graph[beside].origin)));
        };
        count(graph, &mut nodes, Op::Release, &on_entry[block as usize], old[0]);
        for (&node, counting) in old.iter().zip(plan.into_iter().rev()) {
            count(graph, &mut nodes, Op::Retain, &counting.retained, node);
            let is_end: bool = Some(&node) == old.last();
            nodes.extend((!is_end).then_some(node));
            count(graph, &mut nodes, Op::Retain, counting.retains_result.then_some(node).as_slice(), node);
            count(graph, &mut nodes, Op::Release, &counting.released, node);
            nodes.extend(is_end.then_some(node));
            graph[node].held = counting.held;
        }
        graph.block_mut(block).nodes = nodes;
    }
}

impl<'a> Ownership<'a> {
    fn new(graph: &'a Graph, may_borrow: bool) -> Ownership<'a> {
        let defined = graph.blocks.iter().flat_map(|block| block.phis.iter().chain(&block.nodes)).copied();
        let references: Vec<Val> =
            defined.filter(|&value| graph[value].types.meets(TypeSet::HEAP) && !graph[value].op.is_alias()).collect();
        let (mut numbers, mut borrowed) = (vec![None; graph.nodes.len()], BitSet::new(references.len()));
        for (number, &value) in (0..).zip(&references) {
            numbers[value.0 as usize] = Some(number);
            if may_borrow && matches!(graph[value].op, Op::Load(_)) {
                borrowed.insert(number);
            }
        }
        Ownership { graph, references, numbers, borrowed, live_in: Vec::new() }
    }

    fn empty(&self) -> BitSet {
        BitSet::new(self.references.len())
    }

    fn number(&self, value: Val) -> Option<u32> {
        self.numbers[self.graph.root(value).0 as usize].filter(|_| self.graph[value].types.meets(TypeSet::HEAP))
    }

    /// Adds a value to a set, with what must stay alive for its sake.
    fn add_use(&self, set: &mut BitSet, value: Val) {
        let mut pending: smallvec::SmallVec<[Val; 4]> = smallvec::smallvec![value];
        let mut virtuals: Vec<Val> = Vec::new();
        while let Some(value) = pending.pop() {
            let root: Val = self.graph.root(value);
            if matches!(self.graph[root].op, Op::Virtual(..)) && !virtuals.contains(&root) {
                virtuals.push(root);
                pending.extend_from_slice(&self.graph[root].args);
            } else if self.number(value).is_some_and(|number| set.insert(number) && self.borrowed.contains(number)) {
                pending.push(self.graph[root].args[0]);
            }
        }
    }

    fn uses(&self, values: impl Iterator<Item = Val>) -> BitSet {
        let mut set: BitSet = self.empty();
        for value in values {
            self.add_use(&mut set, value);
        }
        set
    }

    /// What must be alive all through a node: its state, and the arguments whose counts it does not take.
    fn needed_during(&self, node: &Node) -> BitSet {
        let consumed = node.op.consumes(node.args.len());
        let kept = node.args.iter().enumerate().filter(|(index, _)| !consumed.contains(index)).map(|(_, &value)| value);
        self.uses(kept.chain(self.graph.state_values(node.state)))
    }

    fn all_uses(&self, node: &Node) -> BitSet {
        self.uses(node.args.iter().copied().chain(self.graph.state_values(node.state)))
    }

    fn live_out(&self, block: BlockId) -> BitSet {
        let mut live: BitSet = self.empty();
        for &next in &self.graph.block(block).successors {
            live.add_all(&self.live_in[next as usize]);
        }
        live
    }

    /// Visits a block backwards, showing each node what is live after it, its own result aside,
    /// and whether that result is. Gives what is live after the phis.
    fn walk(&self, block: BlockId, mut live: BitSet, mut visit: impl FnMut(Val, &BitSet, bool)) -> BitSet {
        for &node in self.graph.block(block).nodes.iter().rev() {
            let result: Option<u32> = self.numbers[node.0 as usize].filter(|&number| live.contains(number));
            if let Some(number) = result {
                live.remove(number);
            }
            visit(node, &live, result.is_some());
            live.add_all(&self.all_uses(&self.graph[node]));
        }
        live
    }

    fn find_liveness(&mut self, order: &[BlockId]) {
        let summary = |&block: &BlockId| {
            let (mut used, mut defined): (BitSet, Vec<u32>) =
                (self.walk(block, self.empty(), |_, _, _| {}), Vec::new());
            let values = self.graph.block(block).phis.iter().chain(&self.graph.block(block).nodes);
            defined.extend(values.filter_map(|value| self.numbers[value.0 as usize]));
            for &number in &defined {
                used.remove(number);
            }
            (used, defined)
        };
        let summaries: Vec<(BitSet, Vec<u32>)> = order.iter().map(summary).collect();
        self.live_in = vec![self.empty(); self.graph.blocks.len()];
        let mut changed: bool = true;
        while std::mem::take(&mut changed) {
            for (&block, (used, defined)) in order.iter().zip(&summaries).rev() {
                let mut live: BitSet = self.live_out(block);
                for &number in defined {
                    live.remove(number);
                }
                live.add_all(used);
                changed |= live != self.live_in[block as usize];
                self.live_in[block as usize] = live;
            }
        }
    }

    /// The places from which a node may remove a reference.
    fn overwrites(&self, value: Val) -> Memory {
        let node: &Node = &self.graph[value];
        match (node.op, node.args.last()) {
            (Op::Store(_) | Op::Shrink, Some(&old)) if !self.graph[old].types.meets(TypeSet::HEAP) => Memory::NONE,
            (Op::Store(_), _) if planted("borrowed-past-store") => Memory::NONE,
            _ => self.graph.writes(value),
        }
    }

    /// Says whether any borrowed value had to become owned.
    fn own_what_may_be_overwritten(&mut self, order: &[BlockId]) -> bool {
        let mut exposed: Vec<u32> = Vec::new();
        for &block in order {
            self.walk(block, self.live_out(block), |node, live, _| {
                let overwritten: Memory = self.overwrites(node);
                if overwritten != Memory::NONE {
                    let mut at_risk: BitSet = if self.graph[node].op.is_call() {
                        self.needed_during(&self.graph[node])
                    } else {
                        self.empty()
                    };
                    at_risk.add_all(live);
                    let reads = |number: u32| self.graph[self.references[number as usize]].op.reads();
                    exposed.extend(
                        at_risk
                            .iter()
                            .filter(|&number| self.borrowed.contains(number) && reads(number).meets(overwritten)),
                    );
                }
            });
        }
        for &number in &exposed {
            self.borrowed.remove(number);
        }
        !exposed.is_empty()
    }

    fn owned(&self, numbers: impl Iterator<Item = u32>) -> impl Iterator<Item = Val> {
        numbers.filter(|&number| !self.borrowed.contains(number)).map(|number| self.references[number as usize])
    }

    /// The counting for each node of a block, last first. Releases that belong on an edge go in `on_entry`.
    fn plan(&self, block: BlockId, on_entry: &mut [Vec<Val>]) -> Vec<Counting> {
        let (end, live_out): (&Node, BitSet) = (&self.graph[self.graph.end(block)], self.live_out(block));
        let mut plan: Vec<Counting> = Vec::new();
        let live: BitSet =
            self.walk(block, live_out.clone(), |node, live, is_used| plan.push(self.counting(node, live, is_used)));
        let phis = self.graph.block(block).phis.iter().filter_map(|phi| self.numbers[phi.0 as usize]);
        on_entry[block as usize].extend(self.owned(phis.filter(|&number| !live.contains(number))));
        if matches!(end.op, Op::Branch | Op::Switch(_) | Op::Caught) {
            let dying: Vec<Val> = std::mem::take(&mut plan[0].released);
            for (place, &next) in self.graph.block(block).successors.iter().enumerate() {
                let unneeded =
                    self.owned(live_out.iter().filter(|&number| !self.live_in[next as usize].contains(number)));
                // A call that trapped gave nothing.
                let exists =
                    |value: &Val| !(end.op == Op::Caught && place == 1 && *value == self.graph.root(end.args[0]));
                on_entry[next as usize].extend(unneeded.chain(dying.iter().copied()).filter(exists));
            }
        } else if matches!(end.op, Op::Exit(_)) {
            plan[0].released.clear();
        }
        plan
    }

    fn counting(&self, value: Val, live_after: &BitSet, result_is_used: bool) -> Counting {
        let node: &Node = &self.graph[value];
        let (mut counting, mut alive): (Counting, BitSet) = (Counting::default(), self.all_uses(node));
        let consumed: &[Val] = &node.args[node.op.consumes(node.args.len())];
        let needed: BitSet = if consumed.is_empty() { self.empty() } else { self.needed_during(node) };
        for &argument in consumed.iter().filter(|&&argument| self.graph[argument].types.meets(TypeSet::HEAP)) {
            let can_move = |&number: &u32| {
                alive.contains(number)
                    && !(self.borrowed.contains(number) || live_after.contains(number) || needed.contains(number))
            };
            match self.number(argument).filter(can_move) {
                Some(number) => alive.remove(number),
                None => counting.retained.push(argument),
            }
        }
        counting.released.extend(self.owned(alive.iter().filter(|&number| !live_after.contains(number))));
        if node.state.is_some() {
            alive.add_all(live_after);
            counting.held.extend(self.owned(alive.iter()));
            // These fail before they take their arguments.
            if matches!(node.op, Op::New(..) | Op::Push | Op::AddField { .. }) {
                counting.held.extend(consumed);
            }
        }
        let owns_result: bool = self.numbers[value.0 as usize].is_some_and(|number| !self.borrowed.contains(number));
        counting.retains_result = owns_result && matches!(node.op, Op::Load(_));
        if owns_result && !result_is_used && !planted("lost-decrement") {
            counting.released.push(value);
        }
        counting
    }
}
