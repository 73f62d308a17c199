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
mod thread;

use super::Request;
use super::ssa::{Graph, Op};

pub(super) fn optimise(graph: &mut Graph, request: &Request<'_>) {
    let enabled = |name: &str| request.settings.runs_pass(name);
    let tidy = |graph: &mut Graph| {
        simplify::run(graph);
        infer::run(graph);
        simplify::run(graph);
    };
    let remove_redundancy = |graph: &mut Graph| {
        if enabled("redundancy") {
            redundancy::run(graph, &request.unit.program);
            tidy(graph);
        }
    };
    tidy(graph);
    remove_redundancy(graph);
    dead_code::run(graph);
    if enabled("thread") {
        thread::run(graph);
    }
    if enabled("escape") {
        escape::run(graph);
    }
    remove_redundancy(graph);
    if enabled("hoist") && hoist::run(graph, request.bets) {
        remove_redundancy(graph);
    }
    if enabled("bounds") && request.bets && bounds::run(graph) {
        if enabled("hoist") {
            hoist::run(graph, request.bets);
        }
        remove_redundancy(graph);
    }
    // Nothing more will be hoisted, so the loops' entry states need keep nothing alive.
    graph.nodes.iter_mut().filter(|node| node.op == Op::Jump).for_each(|jump| jump.state = None);
    if enabled("fuel") && request.unit.metered {
        fuel::run(graph);
    }
    dead_code::run(graph);
    ownership::run(graph, enabled("borrow"));
}
