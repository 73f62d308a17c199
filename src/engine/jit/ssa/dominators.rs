//! Dominators and natural loops.

use smallvec::SmallVec;

use super::{BlockId, Graph, Memory, Op};
use crate::engine::register::BitSet;

pub(crate) struct Dominators {
    /// The reachable blocks, in reverse postorder.
    pub(crate) order: Vec<BlockId>,
    pub(crate) predecessors: Vec<SmallVec<[BlockId; 2]>>,
    pub(crate) rank: Vec<u32>,
    pub(crate) immediate: Vec<BlockId>,
    /// Each block's place in a walk of the dominator tree, and the size of its subtree.
    subtrees: Vec<(u32, u32)>,
}

/// A loop that has one way in.
pub(crate) struct Loop {
    pub(crate) header: BlockId,
    /// Ends with the jump into the header.
    pub(crate) preheader: BlockId,
    /// The blocks that jump back.
    pub(crate) latches: Vec<BlockId>,
    /// In reverse postorder.
    pub(crate) blocks: Vec<BlockId>,
    pub(crate) members: BitSet,
    pub(crate) writes: Memory,
}

impl Dominators {
    /// Cooper, Harvey and Kennedy's iteration.
    pub(crate) fn of(graph: &Graph) -> Dominators {
        const UNKNOWN: BlockId = BlockId::MAX;
        let order: Vec<BlockId> = graph.order();
        let predecessors: Vec<SmallVec<[BlockId; 2]>> = graph.predecessors(&order);
        let mut rank: Vec<u32> = vec![u32::MAX; graph.blocks.len()];
        for (place, &block) in order.iter().enumerate() {
            rank[block as usize] = place as u32;
        }
        let mut immediate: Vec<BlockId> = vec![UNKNOWN; graph.blocks.len()];
        immediate[0] = 0;
        let mut changed: bool = true;
        while std::mem::take(&mut changed) {
            for &block in &order[1..] {
                let common = |mut a: BlockId, mut b: BlockId| {
                    while a != b {
                        let later: &mut BlockId = if rank[a as usize] > rank[b as usize] { &mut a } else { &mut b };
                        *later = immediate[*later as usize];
                    }
                    a
                };
                let known =
                    predecessors[block as usize].iter().copied().filter(|&from| immediate[from as usize] != UNKNOWN);
                let found: BlockId = known.reduce(common).unwrap_or(UNKNOWN);
                changed |= std::mem::replace(&mut immediate[block as usize], found) != found;
            }
        }
        let mut subtrees: Vec<(u32, u32)> = vec![(0, 1); graph.blocks.len()];
        for &block in order[1..].iter().rev() {
            subtrees[immediate[block as usize] as usize].1 += subtrees[block as usize].1;
        }
        let mut next_free: Vec<u32> = vec![1; graph.blocks.len()];
        for &block in &order[1..] {
            let (block, parent): (usize, usize) = (block as usize, immediate[block as usize] as usize);
            subtrees[block].0 = next_free[parent];
            next_free[block] = next_free[parent] + 1;
            next_free[parent] += subtrees[block].1;
        }
        Dominators { order, predecessors, rank, immediate, subtrees }
    }

    /// Whether every path to `b` passes through `a`. A block dominates itself.
    pub(crate) fn dominates(&self, a: BlockId, b: BlockId) -> bool {
        let (start, size): (u32, u32) = self.subtrees[a as usize];
        (start..start + size).contains(&self.subtrees[b as usize].0)
    }

    /// The blocks from which `starts` can be reached without passing through `stop`, with `starts`.
    pub(crate) fn reaching(&self, starts: &[BlockId], stop: BlockId) -> BitSet {
        let mut found: BitSet = BitSet::new(self.rank.len());
        let mut pending: Vec<BlockId> = starts.to_vec();
        while let Some(block) = pending.pop() {
            if block != stop && found.insert(block) {
                pending.extend(&self.predecessors[block as usize]);
            }
        }
        found
    }

    /// The loops, inner ones first.
    pub(crate) fn loops(&self, graph: &Graph) -> Vec<Loop> {
        self.order.iter().rev().filter_map(|&header| self.loop_at(graph, header)).collect()
    }

    fn loop_at(&self, graph: &Graph, header: BlockId) -> Option<Loop> {
        let sources: &[BlockId] = Some(&self.predecessors[header as usize]).filter(|sources| sources.len() > 1)?;
        let (latches, entries): (Vec<BlockId>, Vec<BlockId>) =
            sources.iter().partition(|&&from| self.dominates(header, from));
        let [preheader] = entries[..] else { return None };
        let entry = &graph[graph.end(preheader)];
        if entry.op != Op::Jump || entry.state.is_none() {
            return None;
        }
        let mut members: BitSet = self.reaching(&latches, header);
        members.insert(header);
        let mut blocks: Vec<BlockId> = members.iter().collect();
        blocks.sort_by_key(|&block| self.rank[block as usize]);
        let nodes = blocks.iter().flat_map(|&block| &graph.block(block).nodes);
        let writes: Memory = nodes.fold(Memory::NONE, |writes, &node| writes | graph.writes(node));
        Some(Loop { header, preheader, latches, blocks, members, writes })
    }

    /// The block of each placed node and phi. Floating nodes count as the entry's.
    pub(crate) fn homes(&self, graph: &Graph) -> Vec<BlockId> {
        let mut homes: Vec<BlockId> = vec![0; graph.nodes.len()];
        for &block in &self.order {
            for node in graph.block(block).phis.iter().chain(&graph.block(block).nodes) {
                homes[node.0 as usize] = block;
            }
        }
        homes
    }
}

impl Loop {
    /// Whether a block runs in every pass that goes round again.
    pub(crate) fn always_runs(&self, dominators: &Dominators, block: BlockId) -> bool {
        self.latches.iter().all(|&latch| dominators.dominates(block, latch))
    }
}
