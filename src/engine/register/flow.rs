//! Control flow and liveness of register code.

use super::{Action, BlockId, Instruction, Reg, RegisterCode};

/// How many word operations liveness may take for each instruction of a function.
const WORK_PER_INSTRUCTION: usize = 400;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct BitSet(smallvec::SmallVec<[u64; 2]>);

impl BitSet {
    pub(crate) fn new(size: usize) -> BitSet {
        BitSet(smallvec::smallvec![0; size.div_ceil(64)])
    }

    /// Says whether the member is new.
    pub(crate) fn insert(&mut self, member: u32) -> bool {
        let is_new: bool = !self.contains(member);
        self.0[member as usize / 64] |= 1 << (member % 64);
        is_new
    }

    pub(crate) fn remove(&mut self, member: u32) {
        self.0[member as usize / 64] &= !(1 << (member % 64));
    }

    pub(crate) fn contains(&self, member: u32) -> bool {
        self.0[member as usize / 64] & (1 << (member % 64)) != 0
    }

    pub(crate) fn add_all(&mut self, other: &BitSet) {
        self.0.iter_mut().zip(&other.0).for_each(|(word, other)| *word |= other);
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = u32> {
        self.0.iter().enumerate().flat_map(|(index, &word)| {
            let rests = std::iter::successors(Some(word), |rest| Some(rest & rest.wrapping_sub(1)));
            rests.take_while(|&rest| rest != 0).map(move |rest| index as u32 * 64 + rest.trailing_zeros())
        })
    }
}

#[derive(Debug)]
pub(crate) struct Flow {
    /// Handlers count as successors.
    pub(crate) successors: Vec<Vec<BlockId>>,
    /// Each block's place in reverse postorder. An edge that does not raise it closes a loop.
    pub(crate) rank: Vec<u32>,
    /// The registers that may be read before they are written, from each block's start.
    pub(crate) live_in: Vec<BitSet>,
}

impl Flow {
    pub(super) fn analyse(code: &RegisterCode) -> Option<Flow> {
        let mut budget: usize = (code.instructions.len() + 1000) * WORK_PER_INSTRUCTION;
        let mut successors: Vec<Vec<BlockId>> = Vec::with_capacity(code.blocks.len());
        for block in 0..code.blocks.len() as BlockId {
            successors.push(successors_of(code, block));
            budget = budget.checked_sub(8 * successors[block as usize].len())?;
        }
        let order: Vec<BlockId> = postorder(&successors);
        let mut rank: Vec<u32> = vec![u32::MAX; code.blocks.len()];
        order.iter().rev().enumerate().for_each(|(place, &block)| rank[block as usize] = place as u32);
        let steps: usize = successors.iter().map(|edges| edges.len() + 1).sum::<usize>()
            + code.instructions.iter().filter(|instruction| instruction.handler.is_some()).count();
        let round: usize = steps * (code.frame_size as usize).div_ceil(64) + code.instructions.len();
        budget = budget.checked_sub(4 * round)?;
        let mut flow: Flow =
            Flow { successors, rank, live_in: vec![BitSet::new(code.frame_size as usize); code.blocks.len()] };
        let mut changed: bool = true;
        while std::mem::take(&mut changed) {
            budget = budget.checked_sub(round)?;
            for &block in &order {
                let mut live: BitSet = flow.live_out(code, block);
                code.block(block).iter().rev().for_each(|instruction| flow.step_back(instruction, &mut live));
                changed |= live != flow.live_in[block as usize];
                flow.live_in[block as usize] = live;
            }
        }
        Some(flow)
    }

    /// The edges that close loops, as their sources and their headers.
    #[cfg(feature = "jit")]
    pub(crate) fn closing_edges(&self) -> impl Iterator<Item = (BlockId, BlockId)> {
        let edges =
            (0..).zip(&self.successors).flat_map(|(block, targets)| targets.iter().map(move |&next| (block, next)));
        edges.filter(|&(block, next)| {
            self.rank[next as usize] <= self.rank[block as usize] && self.rank[block as usize] != u32::MAX
        })
    }

    /// The blocks from which a loop's header comes round again without an outer loop's doing so.
    #[cfg(feature = "jit")]
    pub(crate) fn loop_members(&self, header: BlockId) -> BitSet {
        let mut predecessors: Vec<Vec<BlockId>> = vec![Vec::new(); self.rank.len()];
        for (block, targets) in
            (0..).zip(&self.successors).filter(|&(block, _)| self.rank[block as usize] >= self.rank[header as usize])
        {
            targets.iter().for_each(|&next| predecessors[next as usize].push(block));
        }
        let (mut members, mut pending): (BitSet, Vec<BlockId>) = (BitSet::new(self.rank.len()), vec![header]);
        while let Some(block) = pending.pop() {
            if members.insert(block) {
                pending.extend(&predecessors[block as usize]);
            }
        }
        members
    }

    pub(crate) fn live_out(&self, code: &RegisterCode, block: BlockId) -> BitSet {
        let mut live: BitSet = BitSet::new(code.frame_size as usize);
        jump_targets(code, block).for_each(|next| live.add_all(&self.live_in[next as usize]));
        live
    }

    /// Turns what is live after an instruction into what is live before it.
    pub(crate) fn step_back(&self, instruction: &Instruction, live: &mut BitSet) {
        instruction.action.writes().for_each(|register| live.remove(register));
        if let Some(handler) = instruction.handler {
            let error_was_live: bool = live.contains(handler.error);
            live.add_all(&self.live_in[handler.block as usize]);
            if !error_was_live {
                live.remove(handler.error);
            }
        }
        instruction.action.for_each_read(|register: Reg| _ = live.insert(register));
    }
}

fn jump_targets(code: &RegisterCode, block: BlockId) -> impl Iterator<Item = BlockId> {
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
