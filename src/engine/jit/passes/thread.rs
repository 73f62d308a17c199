//! Jump threading: a path that brings a constant to a branch goes straight to where the branch would
//! send it. That is what is left of a predicate once it has been inlined.

use crate::bytecode::TypeSet;
use crate::engine::jit::ssa::{BlockId, Graph, Op, Val};

pub(super) fn run(graph: &mut Graph) {
    let order: Vec<BlockId> = graph.order();
    let predecessors = graph.predecessors(&order);
    let mut uses: Vec<u32> = vec![0; graph.nodes.len()];
    for node in graph.placed() {
        for used in graph[node].args.iter().copied().chain(graph.state_values(graph[node].state)) {
            uses[used.0 as usize] += 1;
        }
    }
    for &block in &order {
        let (&[phi], &[branch]) = (&graph.block(block).phis[..], &graph.block(block).nodes[..]) else { continue };
        if graph[branch].op != Op::Branch || graph[branch].args[0] != phi || uses[phi.0 as usize] != 1 {
            continue;
        }
        let targets: [BlockId; 2] = [graph.block(block).successors[0], graph.block(block).successors[1]];
        // The targets gain predecessors, so the branch reaches them through blocks of its own.
        graph.block_mut(block).successors =
            targets.iter().map(|&target| forwarding_block(graph, target, branch)).collect();
        for &from in &predecessors[block as usize] {
            let jump: Val = graph.end(from);
            if let Some(truth) = super::infer::truth(graph, graph[jump].args[0]) {
                (graph[jump].args, graph[jump].state) = (Default::default(), None);
                graph.block_mut(from).successors[0] = targets[usize::from(!truth)];
            }
        }
    }
    super::simplify::run(graph);
}

fn forwarding_block(graph: &mut Graph, target: BlockId, branch: Val) -> BlockId {
    let (block, jump): (BlockId, Val) =
        (graph.add_block(false), graph.add(Op::Jump, &[], TypeSet::NIL, graph[branch].origin));
    graph.block_mut(block).nodes.push(jump);
    graph.block_mut(block).successors.push(target);
    block
}
