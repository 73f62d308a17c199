//! Folds stores into the allocation that they follow. A record that is filled in field by field is
//! then made whole in one step, which also lets escape analysis remove it.

use foldhash::{HashMap, HashSet};

use crate::bytecode::Tag;
use crate::engine::jit::ssa::{BlockId, Graph, Meta, Op, Place, State, StateId, Val, Vals};
use crate::runtime::{Object, Record};

/// How far back from a store its allocation is looked for.
const FURTHEST: usize = 64;

pub(super) fn run(graph: &mut Graph) {
    // What an earlier form of some record holds cannot change, since that form would not follow.
    let mut frozen: HashSet<Val> = HashSet::default();
    for block in 0..graph.blocks.len() as BlockId {
        let mut nodes: Vec<Val> = Vec::with_capacity(graph.block(block).nodes.len());
        for node in std::mem::take(&mut graph.block_mut(block).nodes) {
            if absorb(graph, &mut nodes, node, &mut frozen).is_none() {
                nodes.push(node);
            }
        }
        graph.block_mut(block).nodes = nodes;
    }
}

/// Moves an allocation among `nodes` to their end, with a store's effect, if nothing has seen it since.
fn absorb(graph: &mut Graph, nodes: &mut Vec<Val>, store: Val, frozen: &mut HashSet<Val>) -> Option<()> {
    let record: Val = *graph[store].args.first()?;
    let Op::New(tag, id) = graph[record].op else { return None };
    let mut slots: Vals = graph[record].args.clone();
    let most: usize = if tag == Tag::Object { Object::MOST_INLINE } else { Record::MOST_INLINE };
    let updated: Op = match graph[store].op {
        Op::Store(Place::Slot(_)) => {
            *slots.get_mut(graph.as_int(graph[store].args[2])? as usize)? = graph[store].args[3];
            Op::New(tag, id)
        }
        Op::AddField { slot, grown, .. } if slot as usize == slots.len() && slots.len() < most => {
            slots.push(graph[store].args[1]);
            Op::New(tag, grown)
        }
        _ => return None,
    };
    let start: usize = (nodes.len().saturating_sub(FURTHEST)..nodes.len()).find(|&at| nodes[at] == record)?;
    let uses_record = |node: &Val| graph[*node].args.contains(&record);
    let (addresses, others): (Vec<Val>, Vec<Val>) = nodes[start + 1..].iter().partition(|node| uses_record(node));
    let is_address = |node: &Val| matches!(graph[*node].op, Op::Meta(Meta::Slots | Meta::InlineSlots, _));
    if frozen.contains(&record) || slots.contains(&record) || !addresses.iter().all(is_address) {
        return None;
    }
    let (before, origin) = (graph[record].args.clone(), graph[record].origin);
    frozen.extend(before.iter().map(|&held| graph.root(held)));
    let earlier: Val = graph.add(Op::Virtual(tag, id), &before, tag.set(), origin);
    let mut copies: HashMap<StateId, StateId> = HashMap::default();
    for &node in &others {
        graph[node].state = graph[node].state.map(|state| with_earlier(graph, state, [record, earlier], &mut copies));
    }
    (graph[record].op, graph[record].args) = (updated, slots);
    nodes.truncate(start);
    nodes.extend(others.into_iter().chain([record]).chain(addresses));
    Some(())
}

/// A state with a record's earlier form in its place. The original may also serve later nodes.
fn with_earlier(
    graph: &mut Graph,
    id: StateId,
    [record, earlier]: [Val; 2],
    copies: &mut HashMap<StateId, StateId>,
) -> StateId {
    if let Some(&known) = copies.get(&id) {
        return known;
    }
    let mut copy: StateId = id;
    if graph.state_values(Some(id)).any(|value| value == record) {
        let mut state: State = graph.states[id as usize].clone();
        state.parent = state.parent.map(|parent| with_earlier(graph, parent, [record, earlier], copies));
        for (_, value) in state.registers.iter_mut().filter(|(_, value)| *value == record) {
            *value = earlier;
        }
        copy = graph.states.len() as StateId;
        graph.states.push(state);
    }
    *copies.entry(id).or_insert(copy)
}
