//! Merges fuel checks. One check is enough for the costliest path up to the next loop header or call, and
//! the blocks on the way only subtract. If it fails, the interpreter finds the exact place to stop.

use crate::engine::jit::ssa::{BlockId, Dominators, Graph, Op, Val};

pub(super) fn run(graph: &mut Graph) {
    let dominators: Dominators = Dominators::of(graph);
    let mut is_checked: Vec<bool> = vec![false; graph.nodes.len()];
    // An edge that closes a loop comes from a block that has not been seen yet, so no check counts as made on it.
    let mut is_checked_at_end: Vec<bool> = vec![false; graph.blocks.len()];
    for &block in &dominators.order {
        let sources: &[BlockId] = &dominators.predecessors[block as usize];
        let mut is_paid_for: bool = block != 0 && sources.iter().all(|&from| is_checked_at_end[from as usize]);
        for &node in &graph.block(block).nodes {
            if matches!(graph[node].op, Op::Charge { .. }) {
                is_checked[node.0 as usize] = !std::mem::replace(&mut is_paid_for, true);
            }
            is_paid_for &= !graph[node].op.is_call();
        }
        is_checked_at_end[block as usize] = is_paid_for;
    }
    let mut needed_at_start: Vec<u32> = vec![0; graph.blocks.len()];
    for &block in dominators.order.iter().rev() {
        let mut needed: u32 =
            graph.block(block).successors.iter().map(|&next| needed_at_start[next as usize]).max().unwrap_or(0);
        for index in (0..graph.block(block).nodes.len()).rev() {
            let node: Val = graph.block(block).nodes[index];
            let Op::Charge { fuel, .. } = graph[node].op else { continue };
            needed += fuel;
            if is_checked[node.0 as usize] {
                graph[node].op = Op::Charge { fuel, needs: std::mem::take(&mut needed) };
            } else {
                (graph[node].op, graph[node].state) = (Op::Charge { fuel, needs: 0 }, None);
            }
        }
        needed_at_start[block as usize] = needed;
    }
}
