//! Escape analysis. A record or an array literal that is only ever read is never made: its readers
//! get the values that it was made from, and a frame state says how to make it after all.

use crate::bytecode::{Tag, TypeSet};
use crate::engine::jit::ssa::{Graph, Helper, Meta, Node, Op, Place, Replacements, Val};
use crate::engine::register::Aggregate;

/// Each round can uncover an object that was only held by one that has gone.
const MOST_ROUNDS: usize = 4;

pub(super) fn run(graph: &mut Graph) {
    for _ in 0..MOST_ROUNDS {
        if !round(graph) {
            break;
        }
    }
}

/// The tag and id of the object that a node makes, if the node can be done without.
fn allocation(node: &Node) -> Option<(Tag, u32)> {
    match node.op {
        Op::New(tag, id) => Some((tag, id)),
        // With no state it has an edge to a handler, which needs the call.
        Op::Runtime { helper: Helper::Gather(Aggregate::Array), .. } => node.state.map(|_| (Tag::Array, 0)),
        _ => None,
    }
}

fn round(graph: &mut Graph) -> bool {
    let placed: Vec<Val> = graph.placed().collect();
    let mut is_local: Vec<bool> = graph.nodes.iter().map(|node| allocation(node).is_some()).collect();
    let reads: Vec<Option<Val>> = placed.iter().map(|&user| read(graph, user)).collect();
    for (&user, read) in placed.iter().zip(&reads) {
        let passed: &[Val] = &graph[user].args[usize::from(read.is_some())..];
        for &used in passed {
            if let Some(local) = is_local.get_mut(graph.root(used).0 as usize) {
                *local = false;
            }
        }
    }
    let locals: Vec<Val> = placed.iter().copied().filter(|node| is_local[node.0 as usize]).collect();
    let mut replacements: Replacements = Replacements::default();
    for (&user, read) in placed.iter().zip(reads) {
        if let Some(known) = read.filter(|_| is_local[graph[user].args[0].0 as usize]) {
            replacements.set(user, known);
        }
    }
    for &object in &locals {
        if let Some((tag, id)) = allocation(&graph[object]) {
            (graph[object].op, graph[object].state) = (Op::Virtual(tag, id), None);
        }
    }
    for block in &mut graph.blocks {
        block.nodes.retain(|&node| !replacements.contains(node) && !is_local[node.0 as usize]);
    }
    graph.apply(&replacements);
    !locals.is_empty()
}

/// What a node gives, if all that it does with a new object is to look into it, and nothing changes that.
fn read(graph: &mut Graph, user: Val) -> Option<Val> {
    let node: &Node = &graph[user];
    let object: &Node = &graph[*node.args.first()?];
    let (tag, id): (Tag, u32) = allocation(object)?;
    let number: i64 = match node.op {
        // A new object has no dense part.
        Op::Meta(Meta::Len | Meta::Flags, _) if tag == Tag::Object => 0,
        Op::Load(Place::Element(_)) | Op::Meta(Meta::Data | Meta::Uniform, _) if tag == Tag::Object => return None,
        Op::Load(Place::Slot(_) | Place::Element(_)) => {
            let found: Val = *object.args.get(graph.as_int(node.args[2])? as usize)?;
            return graph[found].types.within(node.types).then_some(found);
        }
        // Only loads use an address, and they are going too.
        Op::Meta(Meta::Slots | Meta::InlineSlots | Meta::Data, _) => 0,
        Op::Meta(Meta::Id, _) => id.into(),
        Op::Meta(Meta::Len, _) => object.args.len() as i64,
        Op::Meta(Meta::Uniform, _) => {
            object.args.iter().fold(TypeSet::EMPTY, |types, &element| types | graph[element].types).only()? as i64
        }
        _ => return None,
    };
    Some(graph.int(number))
}
