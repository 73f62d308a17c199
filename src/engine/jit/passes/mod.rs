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

/// Gives the number of values that its states name.
/// `slack` is how many times too large the graph may still be, at a stage after which it will shrink.
fn check_size(graph: &Graph, slack: usize) -> Result<usize, Failure> {
    let size: usize = graph.placed().count();
    let frames = graph.placed().flat_map(|node| graph.frames(graph[node].state));
    let state_values: usize = frames.map(|frame| frame.registers.len()).sum();
    if size > slack * MOST_NODES {
        Err(Refusal::TooLarge(format!("it needs {size} native operations, and the limit is {MOST_NODES}")).into())
    } else if state_values > MOST_STATE_VALUES {
        Err(Refusal::too_many_live_values().into())
    } else {
        Ok(state_values)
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
            redundancy::run(graph, &request.modules);
            tidy(graph);
        }
        Ok(())
    };
    tidy(graph);
    // The passes rarely halve a function, so one that is far too large is not worth their time.
    check_size(graph, 2)?;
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
    if enabled("hoist")? && hoist::run(graph, request.speculates()) {
        remove_redundancy(graph)?;
    }
    if enabled("bounds")? && request.speculates() && bounds::run(graph) {
        if enabled("hoist")? {
            hoist::run(graph, request.speculates());
        }
        remove_redundancy(graph)?;
    }
    // Nothing more will be hoisted, so the loops' entry states need keep nothing alive.
    for jump in graph.nodes.iter_mut().filter(|node| node.op == Op::Jump) {
        jump.state = None;
    }
    if enabled("fuel")? && request.is_metered() {
        fuel::run(graph);
    }
    dead_code::run(graph);
    let state_values = check_size(graph, 1)?;
    // Ownership keeps a set of the references for each block, and a list of them for each exit.
    request.claim_memory(graph.nodes.len() * (1000 + graph.blocks.len() / 4) + 8 * state_values)?;
    ownership::run(graph, enabled("borrow")?);
    Ok(())
}
