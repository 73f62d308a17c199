//! Moves guards, loads and arithmetic that are the same in every pass out of their loops.
//!
//! A hoisted guard may fail although the loop would never have reached it. That costs a
//! recompilation with the guard pinned, and changes nothing that the program can see.

use crate::engine::jit::ssa::{BlockId, Dominators, ExitReason, Graph, Node, Op, StateId, Val};
use crate::engine::planted::planted;

/// Says whether anything moved.
pub(super) fn run(graph: &mut Graph, profiled: bool) -> bool {
    let dominators: Dominators = Dominators::of(graph);
    let mut homes: Vec<BlockId> = dominators.homes(graph);
    let mut moved: bool = false;
    for found in dominators.loops(graph) {
        let state: Option<StateId> = graph[graph.end(found.preheader)].state;
        for &block in &found.blocks {
            let (always_runs, is_cold): (bool, bool) = (found.always_runs(&dominators, block), graph.block(block).cold);
            let mut nodes: Vec<Val> = std::mem::take(&mut graph.block_mut(block).nodes);
            nodes.retain(|&value| {
                let node: &Node = &graph[value];
                // What a profile shows of a value's type does not usually depend on the path.
                let is_about_type: bool =
                    matches!(node.op, Op::Narrow(_) | Op::Guard(ExitReason::Shape | ExitReason::Elements));
                let may_move: bool = if node.op.is_guard() {
                    !node.pinned && (always_runs || (profiled && is_about_type))
                } else {
                    node.op.is_pure() && (!node.op.reads().meets(found.writes) || planted("hoisted-past-store"))
                };
                if is_cold || !may_move || node.args.iter().any(|used| found.members.contains(homes[used.0 as usize])) {
                    return true;
                }
                if node.op.is_guard() {
                    (graph[value].state, graph[value].hoisted) = (state, true);
                }
                graph.append(found.preheader, value);
                (homes[value.0 as usize], moved) = (found.preheader, true);
                false
            });
            graph.block_mut(block).nodes = nodes;
        }
    }
    moved
}
