//! Replaces the bounds checks of a counted loop with checks before it.
//!
//! Say that `i` starts in range, grows by a small step that is not negative, and goes round again
//! only while it is below a limit that is no more than the length. Then every `i` is in range:
//! lengths are far below 2⁶³, so adding the step cannot wrap.

use crate::bytecode::{Opcode, TypeSet};
use crate::engine::jit::ssa::{BlockId, Dominators, ExitReason, Graph, Loop, Node, Op, Replacements, Val};
use crate::engine::planted::planted;

/// Steps and offsets are below this.
const SMALL: i64 = 1 << 31;

struct Counter {
    first: Val,
    step: Val,
    limit: Val,
    /// `Lt` or `Le`: how the next value compares with the limit when the loop goes round.
    comparison: Opcode,
}

/// Says whether any check was replaced.
pub(super) fn run(graph: &mut Graph) -> bool {
    let dominators: Dominators = Dominators::of(graph);
    let homes: Vec<BlockId> = dominators.homes(graph);
    let (mut replacements, mut replaced): (Replacements, bool) = (Replacements::default(), false);
    for found in dominators.loops(graph) {
        let is_invariant = |value: Val| homes.get(value.0 as usize).is_some_and(|&home| !found.members.contains(home));
        for &block in found.blocks.iter().filter(|&&block| found.always_runs(&dominators, block)) {
            for guard in graph.block(block).nodes.clone() {
                let node: &Node = &graph[guard];
                if node.op != Op::Guard(ExitReason::Bounds) || node.pinned || graph[node.args[0]].op != Op::Below {
                    continue;
                }
                let [index, len] = graph[node.args[0]].args[..] else { continue };
                let (phi, offset): (Val, i64) = split_offset(graph, index);
                let Some(counter) = counter(graph, &dominators, &found, phi) else { continue };
                if matches!(graph[len].op, Op::Meta(..))
                    && [len, counter.step, counter.limit].into_iter().all(is_invariant)
                {
                    check_before(graph, &found, guard, &counter, offset, len);
                    // The access needs no guard to hold it in place, since its index changes in the loop.
                    replacements.set(guard, graph.nil());
                    replaced = true;
                }
            }
            graph.block_mut(block).nodes.retain(|&node| !replacements.contains(node));
        }
    }
    graph.apply(&replacements);
    replaced
}

/// An index as a value plus a small constant.
fn split_offset(graph: &Graph, index: Val) -> (Val, i64) {
    let node: &Node = &graph[index];
    let small: Option<i64> =
        node.args.get(1).and_then(|&second| graph.as_int(second)).filter(|offset| (-SMALL..SMALL).contains(offset));
    match (node.op, small) {
        (Op::Int(Opcode::Add), Some(offset)) => (node.args[0], offset),
        (Op::Int(Opcode::Sub), Some(offset)) => (node.args[0], -offset),
        _ => (index, 0),
    }
}

fn counter(graph: &Graph, dominators: &Dominators, found: &Loop, phi: Val) -> Option<Counter> {
    let place: usize = graph.block(found.header).phis.iter().position(|&other| other == phi)?;
    let [latch] = found.latches[..] else { return None };
    let [test] = dominators.predecessors[latch as usize][..] else { return None };
    let (next, branch): (Val, &Node) = (graph[graph.end(latch)].args[place], &graph[graph.end(test)]);
    if branch.op != Op::Branch || graph.block(test).successors[0] != latch || graph[phi].types != TypeSet::INT {
        return None;
    }
    let (sum, condition): (&Node, &Node) = (&graph[next], &graph[branch.args[0]]);
    let Op::IntCompare(comparison @ (Opcode::Lt | Opcode::Le)) = condition.op else { return None };
    let first: Val = graph[graph.end(found.preheader)].args[place];
    (sum.op == Op::Int(Opcode::Add) && sum.args[0] == phi && condition.args[0] == next).then(|| Counter {
        first,
        step: sum.args[1],
        limit: condition.args[1],
        comparison,
    })
}

fn check_before(graph: &mut Graph, found: &Loop, guard: Val, counter: &Counter, offset: i64, len: Val) {
    let (origin, state) = (graph[guard].origin, graph[graph.end(found.preheader)].state);
    let (offset, small): (Val, Val) = (graph.int(offset), graph.int(SMALL));
    let mut emit = |op: Op, args: &[Val], types: TypeSet| {
        let node: Val = graph.add(op, args, types, origin);
        if op.is_guard() {
            (graph[node].state, graph[node].hoisted) = (state, true);
        }
        graph.append(found.preheader, node);
        node
    };
    let first: Val = emit(Op::Int(Opcode::Add), &[counter.first, offset], TypeSet::INT);
    let room: Val = emit(Op::Int(Opcode::Sub), &[len, offset], TypeSet::INT);
    let is_strict: bool = counter.comparison == Opcode::Lt || planted("bounds-off-by-one");
    let conditions: [Val; 3] = [
        emit(Op::Below, &[first, len], TypeSet::BOOL),
        emit(Op::Below, &[counter.step, small], TypeSet::BOOL),
        emit(Op::IntCompare(if is_strict { Opcode::Le } else { Opcode::Lt }), &[counter.limit, room], TypeSet::BOOL),
    ];
    for condition in conditions {
        emit(Op::Guard(ExitReason::Bounds), &[condition], TypeSet::NIL);
    }
}
