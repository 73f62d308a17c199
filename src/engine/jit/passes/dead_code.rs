//! Removes nodes and phis that have no effect and whose values nothing needs.

use super::simplify::retain_phis;
use crate::engine::jit::ssa::{BlockId, Graph, Op, Val};
use crate::runtime::Scalar;

pub(super) fn run(graph: &mut Graph) {
    let order: Vec<BlockId> = graph.order();
    let predecessors = graph.predecessors(&order);
    let mut phi_places: Vec<Option<(BlockId, usize)>> = vec![None; graph.nodes.len()];
    for &block in &order {
        for (index, phi) in graph.block(block).phis.iter().enumerate() {
            phi_places[phi.0 as usize] = Some((block, index));
        }
    }
    let is_optional = |op: Op| op.is_pure() || matches!(op, Op::Assume(_) | Op::Anchor | Op::New(..));
    let mut pending: Vec<Val> = graph.placed().filter(|&node| !is_optional(graph[node].op)).collect();
    let (mut needed, mut seen_states): (Vec<bool>, Vec<bool>) =
        (vec![false; graph.nodes.len()], vec![false; graph.states.len()]);
    while let Some(value) = pending.pop() {
        if std::mem::replace(&mut needed[value.0 as usize], true) {
            continue;
        }
        if let Some((block, index)) = phi_places[value.0 as usize] {
            pending.extend(predecessors[block as usize].iter().map(|&from| graph[graph.end(from)].args[index]));
        } else if graph[value].op != Op::Jump {
            stand_in_for_old_scalar(graph, value);
            pending.extend(&graph[value].args);
        }
        if graph[value].state.is_some_and(|state| !std::mem::replace(&mut seen_states[state as usize], true)) {
            pending.extend(graph.state_values(graph[value].state));
        }
        needed.resize(graph.nodes.len(), false);
        phi_places.resize(graph.nodes.len(), None);
    }
    for &block in &order {
        retain_phis(graph, block, &predecessors[block as usize], |phi| needed[phi.0 as usize]);
        graph.block_mut(block).nodes.retain(|node| needed[node.0 as usize]);
    }
}

/// All that a store needs of a scalar that it overwrites is its tag, so a constant will do.
fn stand_in_for_old_scalar(graph: &mut Graph, store: Val) {
    if matches!(graph[store].op, Op::Store(_))
        && let Some(tag) = (graph[graph[store].args[4]].types).only().filter(|tag| !tag.is_heap())
    {
        graph[store].args[4] = graph.constant(Scalar::zero(tag));
    }
}
