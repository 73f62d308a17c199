//! Finds what one compilation covers: a function or a loop, and the callees that may be inlined into it.

#![forbid(unsafe_code)]

use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use super::Tiers;
use super::costs;
use super::history::{Balance, ENTRY, loop_of};
use super::policy::Assessment;
use crate::bytecode::{FunctionId, TypeSet};
use crate::engine::frame::Reg;
use crate::engine::jit::{Entry, LARGEST_INLINED, Modules, Source, Speculation};
use crate::engine::profile::{Profile, Seen};
use crate::engine::register::{
    Action, Aggregate, BitSet, BlockId, CallTarget, HeapConst, Instruction, Loop, RegisterCode,
};

/// How many instructions of callees are gathered. The compiler inlines far fewer, but picks among these.
const MOST_GATHERED: usize = 4000;
/// About how many it does inline, at most.
const MOST_INLINED: usize = 500;

/// The blocks that are worth compiling: with a profile, those that have run.
fn live_blocks<'a>(blocks: &'a [BlockId], profile: Option<&'a Profile>) -> impl Iterator<Item = BlockId> + Clone {
    blocks.iter().copied().filter(move |&block| profile.is_none_or(|profile| profile.count(block) > 0))
}

fn blocks_of(code: &RegisterCode, hotspot: usize) -> &[BlockId] {
    loop_of(code, hotspot).map_or(&code.flow.order, |found| code.flow.span_of(found))
}

/// Adds the guest functions that a block may call.
fn add_callees(code: &RegisterCode, profile: Option<&Profile>, block: BlockId, callees: &mut Vec<FunctionId>) {
    for instruction in code.block(block) {
        let has_fallen_back =
            profile.is_some_and(|profile| profile.feedback(instruction.index).has_seen(Seen::Fallback));
        callees.extend(instruction.fallback.filter(|_| has_fallen_back).map(|call| call.target.function));
        match instruction.action {
            Action::Call { target, .. } | Action::TailCall { target, .. } => match (target, profile) {
                (CallTarget::Function(id), _) => callees.push(id),
                (CallTarget::Value(_) | CallTarget::Spread(_), Some(profile)) => {
                    callees.extend(profile.feedback(instruction.index).ids().into_iter().map(FunctionId));
                }
                _ => {}
            },
            // A closure that is made here may be called here, or in a callee, whatever else that call has met.
            Action::LoadHeapConst { value: HeapConst::Closure(id), .. }
            | Action::Gather { aggregate: Aggregate::Closure(id), .. } => callees.push(id),
            _ => {}
        }
    }
}

/// The registers that some blocks read or write.
pub(super) fn used_registers(code: &RegisterCode, members: &BitSet) -> BitSet {
    let mut used = BitSet::new(code.frame.size as usize);
    for instruction in members.iter().flat_map(|block| code.block(block)) {
        instruction.action.for_each_read(|register| _ = used.insert(register));
        for register in instruction.action.writes().chain(instruction.handler.map(|handler| handler.error)) {
            used.insert(register);
        }
    }
    used
}

pub(super) fn loop_entry(code: &RegisterCode, found: Loop, mut types: Vec<(Reg, TypeSet)>) -> Entry {
    let members = code.flow.members_of(found);
    let used = used_registers(code, &members);
    types.retain(|&(register, _)| used.contains(register));
    Entry::Loop { header: found.header, members, used, types }
}

impl Tiers {
    /// Visits a hotspot's function, and then the callees that are small enough to inline, nearest first and
    /// once for each call. Each comes with its size. It stops when the callees' sizes add up to `budget`.
    fn visit_sources(
        &self,
        (function, hotspot): (FunctionId, usize),
        prunes: bool,
        budget: usize,
        mut visit: impl FnMut(&Tiers, FunctionId, usize) -> bool,
    ) {
        let (mut pending, mut next, mut spent) = (vec![function], 0, 0);
        while let Some(&id) = pending.get(next).filter(|_| spent < budget) {
            let is_root = next == 0;
            next += 1;
            let Some(home) = self.home_of(id) else { continue };
            let profile = home.interpreter.profile(id);
            // Lowering a function only to learn that it is too large, or has never run, would be waste.
            let is_small = home.table().program.function(id).code.len() <= 16 * LARGEST_INLINED;
            if !is_root && (!is_small || (prunes && profile.is_none())) {
                continue;
            }
            let code = home.table().code(id);
            let blocks =
                live_blocks(blocks_of(code, if is_root { hotspot } else { ENTRY }), profile.filter(|_| prunes));
            let size: usize = blocks.clone().map(|block| code.weight_of(block)).sum();
            if is_root || size <= LARGEST_INLINED {
                spent += if is_root { 0 } else { size.max(1) };
                if visit(&home, id, size) {
                    for block in blocks {
                        add_callees(code, profile, block, &mut pending);
                    }
                }
            }
        }
    }

    /// Copies what the compiler needs.
    pub(super) fn sources(
        &self,
        root: (FunctionId, usize),
        speculation: Speculation,
    ) -> (HashMap<FunctionId, Source>, Modules) {
        let (mut sources, mut tables) = (HashMap::default(), vec![self.table().clone()]);
        let mut add_module = |home: &Tiers| {
            if !tables.iter().any(|table| Arc::ptr_eq(table, home.table())) {
                tables.push(home.table().clone());
            }
        };
        self.first.as_deref().into_iter().for_each(&mut add_module);
        self.visit_sources(root, speculation == Speculation::Pruning, usize::MAX, {
            let mut gathered = 0;
            let (sources, add_module) = (&mut sources, &mut add_module);
            move |home, id, size| {
                if sources.contains_key(&id) || gathered > MOST_GATHERED {
                    // A function whose loop is compiled may also be inlined into that loop, whole.
                    return false;
                }
                gathered += if sources.is_empty() { 0 } else { size };
                let code = home.table().code(id).clone();
                let profile = home.interpreter.profile(id).cloned().unwrap_or_else(|| Profile::new(&code));
                add_module(home);
                sources.insert(id, Source { code, profile });
                true
            }
        });
        let callees = sources.values().flat_map(|source| {
            let is_call = |at: &&Instruction| matches!(at.action, Action::Call { .. } | Action::TailCall { .. });
            source.code.instructions.iter().filter(is_call).flat_map(|at| source.profile.feedback(at.index).ids())
        });
        callees.filter_map(|id| self.home_of(FunctionId(id))).for_each(|home| add_module(&home));
        (sources, Modules(tables))
    }

    pub(super) fn compile_cost(&self, root: (FunctionId, usize)) -> costs::Nanoseconds {
        self.foresee(root).0
    }

    /// About what a compilation will cost, and the functions that it will cover.
    fn foresee(&self, root: (FunctionId, usize)) -> (costs::Nanoseconds, HashSet<FunctionId>) {
        let (mut size, mut recursions, mut covered) = (0, 0, HashSet::default());
        self.visit_sources(root, self.profiles(), MOST_INLINED, |_, id, added| {
            // A function is inlined into itself only a few times.
            recursions += usize::from(id == root.0);
            let is_inlined = id != root.0 || recursions <= 6;
            size += if is_inlined { added } else { 0 };
            covered.insert(id);
            is_inlined
        });
        (costs::compiling(size), covered)
    }

    /// What a block's profiled calls would have cost in going from its native code to the interpreter.
    fn crossings(
        &self,
        code: &RegisterCode,
        profile: &Profile,
        block: BlockId,
        covered: &HashSet<FunctionId>,
    ) -> costs::Nanoseconds {
        let calls = code.block(block).iter().map(|instruction| {
            let (Action::Call { target, .. } | Action::TailCall { target, .. }) = instruction.action else { return 0 };
            let feedback = profile.feedback(instruction.index);
            let cold_calls = match target {
                CallTarget::Function(id) => {
                    let is_native = covered.contains(&id)
                        || self
                            .home_of(id)
                            .is_some_and(|home| home.interpreter.profile(id).is_some_and(Profile::is_hot));
                    if is_native { 0 } else { profile.count(block) }
                }
                CallTarget::Value(_) | CallTarget::Spread(_) => {
                    let are_inlined = feedback.ids().into_iter().all(|id| covered.contains(&FunctionId(id)));
                    if are_inlined && !feedback.has_seen_others() { 0 } else { feedback.cold_calls() }
                }
                _ => 0,
            };
            costs::CALL_CROSSING * u64::from(cold_calls) + costs::LOOP_CROSSING * u64::from(feedback.yields())
        });
        calls.sum()
    }

    pub(super) fn assess(&self, function: FunctionId, hotspot: usize) -> Assessment {
        let (code, profile) = (self.table().code(function), self.interpreter.profile_to_write(function));
        let blocks = blocks_of(code, hotspot);
        let work = blocks.iter().map(|&block| u64::from(profile.count(block)) * code.block(block).len() as u64).sum();
        let (visits, entries, crossing) = match loop_of(code, hotspot) {
            None => (profile.count(0), profile.count(0), costs::CALL_CROSSING),
            // The block that is ranked before a header nearly always leads to it.
            Some(Loop { header, .. }) => {
                let before = (code.flow.rank[header as usize] as usize).checked_sub(1);
                (
                    profile.count(header),
                    before.map_or(0, |rank| profile.count(code.flow.order[rank])),
                    costs::LOOP_CROSSING,
                )
            }
        };
        let (compile_cost, covered) = self.foresee((function, hotspot));
        let (mut callees, mut lost) = (Vec::new(), 0);
        for block in live_blocks(blocks, Some(profile)) {
            add_callees(code, Some(profile), block, &mut callees);
            lost += self.crossings(code, profile, block, &covered);
        }
        let is_reached_by_crossing = hotspot == ENTRY && self.is_called_from_outside(function);
        let is_stressed = self.settings.sample_every.is_some();
        // What it calls is inlined, or is reached without a crossing of its own.
        let repays_crossing = is_reached_by_crossing
            || !callees.is_empty()
            || costs::interpreting(work) >= crossing * u64::from(entries)
            || is_stressed;
        let lost = if is_stressed { 0 } else { lost };
        Assessment {
            visits,
            repays_crossing,
            balance: Balance { saved: costs::interpreting(work), lost },
            compile_cost,
        }
    }
}
