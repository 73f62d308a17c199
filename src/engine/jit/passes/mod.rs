//! The optimisation passes, one to a file, and the order in which they run.

#![forbid(unsafe_code)]

mod bounds;
mod dead_code;
mod escape;
mod fold;
mod fuel;
mod hoist;
mod infer;
mod ownership;
mod redundancy;
mod simplify;
mod sink;
mod thread;

use super::ssa::{Graph, Op};
use super::{Failure, Request};
use crate::engine::Refusal;

/// Cranelift's time grows faster than the code does, and this keeps it to about a second.
const MOST_NODES: usize = 12_000;
/// How many values the states of all nodes may name together. Several passes visit each.
const MOST_STATE_VALUES: usize = 1_000_000;

fn check_size(graph: &Graph, most_nodes: usize) -> Result<(), Failure> {
    let size: usize = graph.placed().count();
    let frames = graph.placed().flat_map(|node| graph.frames(graph[node].state));
    if size > most_nodes {
        Err(Refusal::TooLarge(format!("it needs {size} native operations, and the limit is {most_nodes}")).into())
    } else if frames.map(|frame| frame.registers.len()).sum::<usize>() > MOST_STATE_VALUES {
        Err(Refusal::too_many_live_values().into())
    } else {
        Ok(())
    }
}

pub(super) fn optimise(graph: &mut Graph, request: &Request<'_>) -> Result<(), Failure> {
    let enabled = |name: &str| request.poll().map(|()| request.settings.runs_pass(name));
    let tidy = |graph: &mut Graph| {
        simplify::run(graph);
        infer::run(graph);
        simplify::run(graph);
    };
    let remove_redundancy = |graph: &mut Graph| -> Result<(), Failure> {
        if enabled("redundancy")? {
            redundancy::run(graph, &request.unit.program);
            tidy(graph);
        }
        Ok(())
    };
    tidy(graph);
    // The passes rarely halve a function, so one that is far too large is not worth their time.
    check_size(graph, 2 * MOST_NODES)?;
    remove_redundancy(graph)?;
    dead_code::run(graph);
    if enabled("thread")? {
        thread::run(graph);
    }
    if enabled("sink")? {
        sink::run(graph);
    }
    if enabled("escape")? {
        escape::run(graph);
    }
    remove_redundancy(graph)?;
    if enabled("hoist")? && hoist::run(graph, request.bets) {
        remove_redundancy(graph)?;
    }
    if enabled("bounds")? && request.bets && bounds::run(graph) {
        if enabled("hoist")? {
            hoist::run(graph, request.bets);
        }
        remove_redundancy(graph)?;
    }
    // Nothing more will be hoisted, so the loops' entry states need keep nothing alive.
    graph.nodes.iter_mut().filter(|node| node.op == Op::Jump).for_each(|jump| jump.state = None);
    if enabled("fuel")? && request.unit.metered {
        fuel::run(graph);
    }
    dead_code::run(graph);
    check_size(graph, MOST_NODES)?;
    ownership::run(graph, enabled("borrow")?);
    Ok(())
}
