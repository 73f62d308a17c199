//! Escape analysis. A struct, closure, pair or cell that is only ever read is never made: its
//! readers get the values that it was made from, and a frame state says how to make it after all.

use crate::engine::jit::ssa::{Graph, Meta, Node, Op, Place, Replacements, Val};

/// Each round can uncover a record that was only held by one that has gone.
const MOST_ROUNDS: usize = 4;

pub(super) fn run(graph: &mut Graph) {
    for _ in 0..MOST_ROUNDS {
        if !round(graph) {
            break;
        }
    }
}

fn round(graph: &mut Graph) -> bool {
    let placed: Vec<Val> = graph.placed().collect();
    let mut is_local: Vec<bool> = graph.nodes.iter().map(|node| matches!(node.op, Op::New(..))).collect();
    for &user in &placed {
        let read: usize = usize::from(only_reads(graph, &graph[user]));
        graph[user].args[read..].iter().for_each(|&used| is_local[graph.root(used).0 as usize] = false);
    }
    if !placed.iter().any(|node| is_local[node.0 as usize]) {
        return false;
    }
    let mut replacements: Replacements = Replacements::default();
    for &user in &placed {
        let Some(record) = graph[user].args.first().map(|&first| graph.root(first)) else { continue };
        let (Op::New(_, id, _), true) =
            (graph[record].op, is_local[record.0 as usize] && only_reads(graph, &graph[user]))
        else {
            continue;
        };
        let known: Val = match graph[user].op {
            Op::Meta(Meta::Id, _) => graph.int(id.into()),
            // A load past the last slot lies behind a test of the shape that is about to be folded.
            Op::Load(_) => {
                slot(graph, &graph[user]).and_then(|slot| graph[record].args.get(slot).copied()).unwrap_or(graph.nil())
            }
            _ => graph.nil(),
        };
        replacements.set(user, known);
    }
    for &record in placed.iter().filter(|node| is_local[node.0 as usize]) {
        if let Op::New(tag, id, _) = graph[record].op {
            (graph[record].op, graph[record].state) = (Op::Virtual(tag, id), None);
        }
    }
    for block in &mut graph.blocks {
        block.nodes.retain(|&node| !replacements.contains(node) && !is_local[node.0 as usize]);
    }
    graph.apply(&replacements);
    true
}

fn slot(graph: &Graph, load: &Node) -> Option<usize> {
    graph.as_int(load.args[2]).map(|index| index as usize)
}

/// Whether a node does no more with its first argument than look into it.
fn only_reads(graph: &Graph, node: &Node) -> bool {
    match node.op {
        Op::Meta(Meta::Id | Meta::Slots | Meta::InlineSlots, _) => true,
        Op::Load(Place::Slot(_)) => slot(graph, node).is_some(),
        _ => false,
    }
}
