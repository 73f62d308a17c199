//! The control-flow graph of register code: its edges, an order of its blocks, and its loops.

use super::{Action, BitSet, BlockId, RegisterCode};

#[derive(Debug, Default)]
pub(crate) struct ControlFlow {
    /// Handlers count as successors.
    pub(crate) successors: Vec<Vec<BlockId>>,
    /// The reachable blocks in reverse postorder, which puts each before its successors unless the edge closes a loop.
    pub(crate) order: Vec<BlockId>,
    /// Each block's place in that order, or `u32::MAX` if it cannot be reached.
    pub(crate) rank: Vec<u32>,
    /// Sorted by header.
    pub(crate) loops: Vec<Loop>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Loop {
    pub(crate) header: BlockId,
    /// The highest rank of a block that jumps back to the header. All of the loop is ranked between the two.
    pub(crate) last_rank: u32,
}

impl ControlFlow {
    /// `None` if the graph has more than `most_edges` edges, as many switches that share a large table have.
    pub(super) fn of(code: &RegisterCode, mut most_edges: usize) -> Option<ControlFlow> {
        let mut successors = Vec::with_capacity(code.blocks.len());
        for block in 0..code.blocks.len() as BlockId {
            successors.push(successors_of(code, block));
            most_edges = most_edges.checked_sub(successors[block as usize].len())?;
        }
        let mut order = postorder(&successors);
        order.reverse();
        let mut rank = vec![u32::MAX; code.blocks.len()];
        let mut last_ranks: Vec<Option<u32>> = vec![None; code.blocks.len()];
        for (place, &block) in (0..).zip(&order) {
            rank[block as usize] = place;
            // A successor that already has a rank comes no later than this block, so the edge closes a loop.
            for &next in successors[block as usize].iter().filter(|&&next| rank[next as usize] != u32::MAX) {
                last_ranks[next as usize] = Some(place);
            }
        }
        let loops =
            (0..).zip(last_ranks).filter_map(|(header, last)| Some(Loop { header, last_rank: last? })).collect();
        Some(ControlFlow { successors, order, rank, loops })
    }

    /// The place among [`loops`](Self::loops) of the one that a block heads.
    pub(crate) fn loop_at(&self, header: BlockId) -> Option<usize> {
        self.loops.binary_search_by_key(&header, |found| found.header).ok()
    }

    /// A loop's blocks, and any others that are ranked among them.
    #[cfg(feature = "jit")]
    pub(crate) fn span_of(&self, found: Loop) -> &[BlockId] {
        &self.order[self.rank[found.header as usize] as usize..=found.last_rank as usize]
    }

    /// The blocks from which a loop's header is reached again without going round an outer loop.
    #[cfg(feature = "jit")]
    pub(crate) fn members_of(&self, found: Loop) -> BitSet {
        let mut predecessors: foldhash::HashMap<BlockId, Vec<BlockId>> = Default::default();
        for &block in &self.order[self.rank[found.header as usize] as usize..] {
            for &next in &self.successors[block as usize] {
                predecessors.entry(next).or_default().push(block);
            }
        }
        let (mut members, mut pending) = (BitSet::new(self.rank.len()), vec![found.header]);
        while let Some(block) = pending.pop() {
            if members.insert(block) {
                pending.extend(predecessors.get(&block).into_iter().flatten());
            }
        }
        members
    }
}

/// Where a block goes when nothing in it traps.
pub(super) fn jump_targets(code: &RegisterCode, block: BlockId) -> impl Iterator<Item = BlockId> {
    let (pair, table): ([Option<BlockId>; 2], &[BlockId]) = match code.block(block).last().map(|last| &last.action) {
        Some(&Action::Jump(target)) => ([Some(target), None], &[]),
        Some(&Action::Branch { then, otherwise, .. }) => ([Some(then), Some(otherwise)], &[]),
        Some(&Action::Switch { table, .. }) => ([None, None], &code.tables[table as usize]),
        _ => ([None, None], &[]),
    };
    pair.into_iter().flatten().chain(table.iter().copied())
}

fn successors_of(code: &RegisterCode, block: BlockId) -> Vec<BlockId> {
    let handlers = code.block(block).iter().filter_map(|instruction| Some(instruction.handler?.block));
    let mut successors: Vec<BlockId> = jump_targets(code, block).chain(handlers).collect();
    // Visiting later blocks first makes reverse postorder follow the source where it can.
    successors.sort_unstable_by(|a, b| b.cmp(a));
    successors.dedup();
    successors
}

/// The nodes that can be reached from node 0, each after all that a depth-first walk finds from it.
pub(crate) fn postorder(successors: &[impl AsRef<[u32]>]) -> Vec<u32> {
    let mut seen: BitSet = BitSet::new(successors.len());
    let (mut order, mut path): (Vec<u32>, Vec<(u32, usize)>) = (Vec::new(), vec![(0, 0)]);
    seen.insert(0);
    while let Some((node, visited)) = path.pop() {
        match successors[node as usize].as_ref().get(visited) {
            None => order.push(node),
            Some(&next) => {
                path.push((node, visited + 1));
                if seen.insert(next) {
                    path.push((next, 0));
                }
            }
        }
    }
    order
}
