//! What has become of a function and of each loop in it: the state that the policy works on.

#![forbid(unsafe_code)]

use super::costs::{self, Nanoseconds};
use crate::bytecode::TypeSet;
use crate::engine::Refusal;
use crate::engine::frame::Reg;
use crate::engine::headroom::Claim;
use crate::engine::jit::exit::Exit;
use crate::engine::jit::{ExecutableCode, ExitReason, Origin};
use crate::engine::register::{BlockId, Loop, RegisterCode};

/// The hotspot of a function's entry. Those of its loops follow, so hotspots are numbered as triggers are.
pub(super) const ENTRY: usize = 0;
/// How many of the loops around a block are looked at. Only generated code nests more.
const DEEPEST_NEST: usize = 12;

pub(super) struct History {
    pub(super) hotspots: Vec<Hotspot>,
    /// For each block, the innermost hotspot that it is part of.
    innermost: Vec<u32>,
    /// The time that the function has spent in the interpreter.
    pub(super) interpreted: Nanoseconds,
    pub(super) window: Option<Window>,
    /// How many hotspots have code.
    pub(super) installed: usize,
    /// How often each guard has failed, in any of its code.
    pub(super) failed_guards: foldhash::HashMap<(Origin, ExitReason), u64>,
}

/// A stretch for which the function is profiled, because a hotspot is due for review.
#[derive(Clone, Copy)]
pub(super) struct Window {
    pub(super) hotspot: usize,
    /// In the function's time in the interpreter.
    pub(super) ends_at: Nanoseconds,
}

/// A place where native code can start: a function's entry, or a loop's header.
#[derive(Default)]
pub(super) struct Hotspot {
    /// The hotspot around it. The entry has none.
    outer: Option<usize>,
    pub(super) status: Status,
    /// What it has cost since it was last compiled, and native code could have saved.
    pub(super) heat: Nanoseconds,
    /// The heat at which it is next considered for compiling.
    pub(super) review_at: Nanoseconds,
    /// What compiling it was last estimated to cost.
    pub(super) compile_cost: Nanoseconds,
    /// As it stood at the last review.
    pub(super) balance: Balance,
    pub(super) code: Option<NativeCode>,
    /// How often a speculation in that code has failed.
    pub(super) failures: u32,
    /// For a loop, the types that its live registers have had on the way in.
    pub(super) entry_types: Vec<(Reg, TypeSet)>,
    pub(super) compilations: u32,
    /// How often its code has turned out wrong for the program. Each time it speculates less.
    pub(super) setbacks: u32,
    /// Why the last compilation gave no code, if it did not.
    pub(super) refusal: Option<Refusal>,
}

/// What native code would have changed, over all the time for which a hotspot has been profiled.
#[derive(Clone, Copy, Default)]
pub(super) struct Balance {
    /// By not interpreting its instructions.
    pub(super) saved: Nanoseconds,
    /// By calling functions that are still interpreted, and by leaving native code to yield.
    pub(super) lost: Nanoseconds,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Status {
    /// It is interpreted or has its code, and nothing is planned.
    #[default]
    Settled,
    /// A loop that will be compiled when its header is next reached, which shows the types to compile it for.
    Wanted,
    Compiling,
    /// It can never be compiled.
    Refused,
}

/// Installed code, with all that it points at.
pub(super) struct NativeCode {
    pub(super) memory: ExecutableCode,
    pub(super) serial: u32,
    /// How many calls deep its inlined frames go.
    pub(super) inline_depth: u32,
    /// For a loop, the types that registers must have for it to be entered.
    pub(super) entry_types: Vec<(Reg, TypeSet)>,
    pub(super) _exits: Box<[Exit]>,
    pub(super) _claim: Claim,
    /// It tests for the ids of these modules' functions, so those must never come to mean others.
    pub(super) _leases: Vec<std::sync::Arc<crate::runtime::Lease>>,
}

impl History {
    pub(super) fn new(code: &RegisterCode) -> History {
        let (flow, review_at) = (&code.flow, costs::first_review(code));
        let mut hotspots: Vec<Hotspot> =
            (0..=flow.loops.len()).map(|_| Hotspot { review_at, ..Hotspot::default() }).collect();
        let mut innermost = vec![ENTRY as u32; code.blocks.len()];
        // In this order a loop's blocks lie together, so the loops that are open form a stack.
        let mut open: Vec<usize> = Vec::new();
        for (rank, &block) in (0..).zip(&flow.order) {
            while open.pop_if(|&mut index| flow.loops[index].last_rank < rank).is_some() {}
            let around = |open: &[usize]| open.last().map_or(ENTRY, |index| index + 1);
            if let Some(index) = flow.loop_at(block) {
                hotspots[index + 1].outer = Some(around(&open));
                open.push(index);
            }
            innermost[block as usize] = around(&open) as u32;
        }
        History { hotspots, innermost, interpreted: 0, window: None, installed: 0, failed_guards: Default::default() }
    }

    pub(super) fn hotspot_at(&self, block: BlockId) -> usize {
        self.innermost[block as usize] as usize
    }

    /// A hotspot and those around it, innermost first.
    pub(super) fn nest(&self, hotspot: usize) -> smallvec::SmallVec<[usize; DEEPEST_NEST + 1]> {
        let loops = std::iter::successors(Some(hotspot), |&inner| self.hotspots[inner].outer);
        loops.take_while(|&index| index != ENTRY).take(DEEPEST_NEST).chain([ENTRY]).collect()
    }
}

/// The loop that a hotspot stands for, if it is not the entry.
pub(super) fn loop_of(code: &RegisterCode, hotspot: usize) -> Option<Loop> {
    hotspot.checked_sub(1).map(|index| code.flow.loops[index])
}
