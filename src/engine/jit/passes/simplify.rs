//! Tidies control flow: drops what cannot be reached, phis that have one value, and needless jumps.

use crate::engine::jit::ssa::{Block, BlockId, Graph, Op, Replacements, Val};

pub(super) fn run(graph: &mut Graph) {
    let order: Vec<BlockId> = graph.order();
    let mut reachable: Vec<bool> = vec![false; graph.blocks.len()];
    for &block in &order {
        reachable[block as usize] = true;
    }
    for (block, _) in graph.blocks.iter_mut().zip(reachable).filter(|(_, reachable)| !reachable) {
        *block = Block::default();
    }
    let predecessors = graph.predecessors(&order);

    let mut replacements: Replacements = Replacements::default();
    let mut changed: bool = true;
    while std::mem::take(&mut changed) {
        for &block in &order {
            let phis: Vec<Val> = graph.block(block).phis.clone();
            for (index, &phi) in phis.iter().enumerate() {
                let inputs = predecessors[block as usize].iter().map(|&from| graph[graph.end(from)].args[index]);
                if !replacements.contains(phi)
                    && let Some(only) = only_input(graph, &replacements, phi, inputs)
                {
                    replacements.set(phi, only);
                    changed = true;
                }
            }
        }
    }
    for &block in &order {
        retain_phis(graph, block, &predecessors[block as usize], |phi| !replacements.contains(phi));
    }
    graph.apply(&replacements);

    for &block in &order {
        while let [next] = graph.block(block).successors[..]
            && predecessors[next as usize].len() == 1
            && graph[graph.end(block)].op == Op::Jump
        {
            let absorbed: Block = std::mem::take(graph.block_mut(next));
            let merged: &mut Block = graph.block_mut(block);
            merged.nodes.pop();
            merged.nodes.extend(absorbed.nodes);
            (merged.successors, merged.cold) = (absorbed.successors, merged.cold && absorbed.cold && block != 0);
        }
    }
}

/// The one value, besides itself, that a phi can be. Better-typed names of one value count as that value.
fn only_input(graph: &Graph, replacements: &Replacements, phi: Val, inputs: impl Iterator<Item = Val>) -> Option<Val> {
    let root = |mut value: Val| {
        while graph[value].op.is_alias() {
            value = replacements.get(graph[value].args[0]);
        }
        value
    };
    let mut others = inputs.map(|input| replacements.get(input)).filter(|&input| root(input) != phi);
    let first: Val = others.next()?;
    // A phi's users may rely on the type that all its inputs share.
    let as_root = |only: Val| Some(root(only)).filter(|&root| graph[root].types.within(graph[phi].types));
    others.try_fold(
        first,
        |only, input| if input == only { Some(only) } else { as_root(only).filter(|&only| only == root(input)) },
    )
}

/// Keeps some of a block's phis, and the arguments that go with them.
pub(super) fn retain_phis(graph: &mut Graph, block: BlockId, predecessors: &[BlockId], keep: impl Fn(Val) -> bool) {
    let kept: Vec<bool> = graph.block(block).phis.iter().map(|&phi| keep(phi)).collect();
    if kept.contains(&false) {
        graph.block_mut(block).phis.retain(|&phi| keep(phi));
        for &from in predecessors {
            let (jump, mut flags) = (graph.end(from), kept.iter());
            graph[jump].args.retain(|_| flags.next() == Some(&true));
        }
    }
}
