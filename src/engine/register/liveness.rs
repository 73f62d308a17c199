//! Which registers may still be read at each point of register code.

use super::control_flow::jump_targets;
use super::{BitSet, BlockId, ControlFlow, Instruction, RegisterCode};

#[derive(Debug)]
pub(crate) struct Liveness {
    /// The registers that may be read before they are written, from each block's start.
    pub(crate) live_in: Vec<BitSet>,
}

impl Liveness {
    /// `None` if finding it would take more than `budget` operations on words.
    pub(super) fn of(code: &RegisterCode, flow: &ControlFlow, mut budget: usize) -> Option<Liveness> {
        let steps = flow.successors.iter().map(|edges| edges.len() + 1).sum::<usize>()
            + code
                .instructions
                .iter()
                .filter(|instruction| instruction.handler.is_some() || instruction.kept.is_some())
                .count();
        let round = steps * (code.frame.size as usize).div_ceil(64) + code.instructions.len();
        // The sets themselves take memory in proportion to a round, so that is paid for first.
        budget = budget.checked_sub(4 * round)?;
        let mut liveness = Liveness { live_in: vec![BitSet::new(code.frame.size as usize); code.blocks.len()] };
        let mut changed = true;
        while std::mem::take(&mut changed) {
            budget = budget.checked_sub(round)?;
            for &block in flow.order.iter().rev() {
                let mut live = liveness.live_out(code, block);
                for instruction in code.block(block).iter().rev() {
                    liveness.step_back(instruction, &mut live);
                }
                // Without a loop, every successor was settled before this block.
                changed |= !flow.loops.is_empty() && live != liveness.live_in[block as usize];
                liveness.live_in[block as usize] = live;
            }
        }
        Some(liveness)
    }

    pub(crate) fn live_out(&self, code: &RegisterCode, block: BlockId) -> BitSet {
        let mut live = BitSet::new(code.frame.size as usize);
        for next in jump_targets(code, block) {
            live.add_all(&self.live_in[next as usize]);
        }
        live
    }

    /// Turns what is live after an instruction into what is live before it.
    pub(crate) fn step_back(&self, instruction: &Instruction, live: &mut BitSet) {
        for register in instruction.action.writes() {
            live.remove(register);
        }
        if let Some(handler) = instruction.handler {
            let error_was_live = live.contains(handler.error);
            live.add_all(&self.live_in[handler.block as usize]);
            if !error_was_live {
                live.remove(handler.error);
            }
        }
        if let Some(kept) = &instruction.kept {
            live.add_all(kept);
        }
        instruction.action.for_each_read(|register| _ = live.insert(register));
    }
}
