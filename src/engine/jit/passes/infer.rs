//! Type inference. It starts by assuming that no block runs and that no phi has any type, so a
//! loop's variable is an int if it would stay one. Branches and guards that types decide are folded.

use crate::bytecode::TypeSet;
use crate::engine::jit::ssa::{BlockId, ExitReason, Graph, Node, Op, Val};

pub(super) fn run(graph: &mut Graph) {
    let order: Vec<BlockId> = graph.order();
    for &block in &order {
        for index in 0..graph.block(block).phis.len() {
            let phi: Val = graph.block(block).phis[index];
            graph[phi].types = TypeSet::EMPTY;
        }
    }
    let mut reached: Vec<bool> = vec![false; graph.blocks.len()];
    reached[0] = true;
    let mut changed: bool = true;
    while std::mem::take(&mut changed) {
        let mut done: Vec<bool> = vec![false; graph.blocks.len()];
        for &block in &order {
            done[block as usize] = true;
            if !reached[block as usize] || update_aliases(graph, block).is_some() {
                continue;
            }
            let (end, taken): (Val, Option<usize>) = (graph.end(block), decided_successor(graph, block));
            for place in
                (0..graph.block(block).successors.len()).filter(|&place| taken.is_none_or(|taken| taken == place))
            {
                let next: BlockId = graph.block(block).successors[place];
                let mut grew: bool = !std::mem::replace(&mut reached[next as usize], true);
                for index in 0..graph.block(next).phis.len() {
                    let (phi, types): (Val, TypeSet) =
                        (graph.block(next).phis[index], graph[graph[end].args[index]].types);
                    grew |= !types.within(graph[phi].types);
                    graph[phi].types |= types;
                }
                changed |= grew && done[next as usize];
            }
        }
    }
    for &block in order.iter().filter(|&&block| reached[block as usize]) {
        fold_end(graph, block);
    }
}

/// Brings a block's narrowed values up to date, and finds the first one that can have no type.
fn update_aliases(graph: &mut Graph, block: BlockId) -> Option<usize> {
    (0..graph.block(block).nodes.len()).find(|&index| {
        let node: Val = graph.block(block).nodes[index];
        match graph[node].op {
            Op::Narrow(types) | Op::Assume(types) => {
                graph[node].types = graph[graph[node].args[0]].types & types;
                graph[node].types.is_empty()
            }
            Op::Guard(_) => truth(graph, graph[node].args[0]) == Some(false),
            _ => false,
        }
    })
}

pub(super) fn truth(graph: &Graph, condition: Val) -> Option<bool> {
    let node: &Node = &graph[condition];
    match node.op {
        Op::Const(value) => value.value().as_bool(),
        Op::Not if graph[node.args[0]].op != Op::Not => truth(graph, node.args[0]).map(|truth| !truth),
        Op::Is(types) if !graph[node.args[0]].types.meets(types) => Some(false),
        Op::Is(types) if graph[node.args[0]].types.within(types) => Some(true),
        _ => None,
    }
}

fn decided_successor(graph: &Graph, block: BlockId) -> Option<usize> {
    let end: &Node = &graph[graph.end(block)];
    match end.op {
        Op::Branch => truth(graph, end.args[0]).map(|truth| usize::from(!truth)),
        Op::Switch(table) => {
            let table: &[u32] = &graph.tables[table as usize];
            Some(table[(graph.as_int(end.args[0])? as usize).min(table.len() - 1)] as usize)
        }
        _ => None,
    }
}

fn fold_end(graph: &mut Graph, block: BlockId) {
    let (end, op, successor): (Val, Op, Option<BlockId>) = if let Some(index) = update_aliases(graph, block) {
        graph.block_mut(block).nodes.truncate(index + 1);
        let op: Op = match graph[graph.end(block)].op {
            Op::Narrow(_) => Op::Exit(ExitReason::Type),
            Op::Guard(reason) => Op::Exit(reason),
            _ => Op::Unreachable,
        };
        (graph.end(block), op, None)
    } else if let Some(taken) = decided_successor(graph, block) {
        (graph.end(block), Op::Jump, Some(graph.block(block).successors[taken]))
    } else {
        return;
    };
    (graph[end].op, graph[end].types) = (op, TypeSet::NIL);
    graph[end].args.clear();
    graph.block_mut(block).successors = successor.into_iter().collect();
}
