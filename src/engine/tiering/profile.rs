//! What the interpreter has seen of one function, in all instances on all threads.
//!
//! Threads may lose each other's updates. That only makes for a worse bet, and every bet is checked.

use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU32, Ordering::Relaxed};
use std::sync::{Mutex, OnceLock};

use super::{Installed, Tiers};
use crate::bytecode::{Tag, TypeSet};
use crate::engine::Refusal;
use crate::engine::register::{BlockId, Flow, Reg, RegisterCode};
use crate::engine::threaded::Threaded;
use crate::runtime::Value;

/// How often an instruction's own guards may fail before it stops having any.
const MOST_FAILURES: u8 = 5;

#[derive(Default)]
pub(crate) struct SeenTypes(AtomicU32);

impl SeenTypes {
    #[inline(always)]
    fn add(&self, bit: u32) {
        let seen: u32 = self.0.load(Relaxed);
        if seen & bit == 0 {
            self.0.store(seen | bit, Relaxed);
        }
    }

    #[inline(always)]
    pub(super) fn note(&self, value: &Value) {
        self.add(value.tag().set().0);
    }

    fn get(&self) -> TypeSet {
        TypeSet(self.0.load(Relaxed))
    }
}

/// What has been seen at one instruction.
#[derive(Default)]
pub(crate) struct Feedback {
    pub(super) operands: [SeenTypes; 3],
    pub(super) result: SeenTypes,
    /// What a store found in its place.
    pub(super) overwritten: SeenTypes,
    /// The tag that all of an array's elements had. A mixed array sets a bit that no tag has.
    uniform: SeenTypes,
    /// Shapes or callees, each plus one.
    ids: [AtomicU32; 4],
    flags: AtomicU8,
    failures: AtomicU8,
}

impl Feedback {
    const TRAPPED: u8 = 1;
    const OTHERS: u8 = 2;
    const HOST: u8 = 4;
    const PINNED: u8 = 8;

    fn raise(&self, flag: u8) {
        if !self.has(flag) {
            self.flags.fetch_or(flag, Relaxed);
        }
    }

    fn has(&self, flag: u8) -> bool {
        self.flags.load(Relaxed) & flag == flag
    }

    pub(super) fn note_id(&self, id: u32) {
        match self.ids.iter().find(|slot| [0, id + 1].contains(&slot.load(Relaxed))) {
            Some(slot) => slot.store(id + 1, Relaxed),
            None => self.note_other(),
        }
    }

    /// Records an object or a callee that has no place among the ids.
    pub(super) fn note_other(&self) {
        self.raise(Feedback::OTHERS);
    }

    pub(super) fn note_host(&self) {
        self.raise(Feedback::HOST | Feedback::OTHERS);
    }

    pub(super) fn note_uniform(&self, tag: Option<Tag>) {
        self.uniform.add(tag.map_or(1 << 31, |tag| tag.set().0));
    }

    pub(crate) fn note_trap(&self) {
        self.raise(Feedback::TRAPPED);
    }

    pub(super) fn note_failure(&self) {
        self.failures.store(self.failures.load(Relaxed).saturating_add(1), Relaxed);
    }

    pub(super) fn pin(&self) {
        self.raise(Feedback::PINNED);
    }

    pub(crate) fn operand_types(&self, index: usize) -> TypeSet {
        self.operands[index].get()
    }

    pub(crate) fn result_types(&self) -> TypeSet {
        self.result.get()
    }

    pub(crate) fn overwritten_types(&self) -> TypeSet {
        self.overwritten.get()
    }

    pub(crate) fn uniform_tag(&self) -> Option<Tag> {
        self.uniform.get().only()
    }

    pub(crate) fn ids(&self) -> Vec<u32> {
        self.ids.iter().filter_map(|slot| slot.load(Relaxed).checked_sub(1)).collect()
    }

    pub(crate) fn has_seen_others(&self) -> bool {
        self.has(Feedback::OTHERS)
    }

    pub(crate) fn has_seen_host(&self) -> bool {
        self.has(Feedback::HOST)
    }

    pub(crate) fn has_trapped(&self) -> bool {
        self.has(Feedback::TRAPPED)
    }

    /// Whether its guards must stay in their loops.
    pub(crate) fn is_pinned(&self) -> bool {
        self.has(Feedback::PINNED)
    }

    pub(crate) fn keeps_failing(&self) -> bool {
        self.failures.load(Relaxed) >= MOST_FAILURES
    }
}

/// A place where native code can start: a function's entry, or a loop's header.
#[derive(Default)]
pub(super) struct Hotspot {
    pub(super) header: Option<BlockId>,
    /// For a loop, the highest rank of a block that jumps back to it.
    pub(super) last_rank: u32,
    /// How many more visits make it hot. It stays at 0 while there is native code.
    countdown: AtomicU32,
    pub(super) attempts: Mutex<Attempts>,
}

#[derive(Default)]
pub(super) struct Attempts {
    pub(super) installed: Option<Installed>,
    /// For a loop, the types that its live registers have had on the way in.
    pub(super) entry_types: Vec<(Reg, TypeSet)>,
    pub(super) compilations: u32,
    /// How often its code has been discarded.
    pub(super) losses: u32,
    pub(super) refusal: Option<Refusal>,
}

impl Hotspot {
    /// Counts visits, and says whether it was hot already.
    #[inline(always)]
    pub(super) fn warm(&self, visits: u32) -> bool {
        let left: u32 = self.countdown.load(Relaxed);
        if left > 0 {
            self.countdown.store(left.saturating_sub(visits), Relaxed);
        }
        left == 0
    }

    pub(super) fn wait_for(&self, visits: u32) {
        self.countdown.store(visits, Relaxed);
    }
}

#[derive(Default)]
pub(crate) struct Profile {
    /// For each instruction, if the function can be compiled at all.
    feedback: Box<[Feedback]>,
    /// How often each block has run, if types are being watched.
    pub(super) counts: Box<[AtomicU32]>,
    pub(super) params: Box<[SeenTypes]>,
    pub(super) entry: Hotspot,
    /// In the order of their headers.
    pub(super) loops: Box<[Hotspot]>,
    pub(super) watched: OnceLock<Threaded>,
    /// Set when nothing more will be compiled, so that watching would be waste.
    pub(super) given_up: AtomicBool,
}

impl Profile {
    pub(crate) fn new(code: &RegisterCode, tiers: Option<&Tiers>) -> Profile {
        fn fresh<T: Default>(count: usize) -> Box<[T]> {
            (0..count).map(|_| T::default()).collect()
        }
        let mut last_ranks: Vec<Option<u32>> = vec![None; code.blocks.len()];
        for (block, next) in code.flow.iter().flat_map(Flow::closing_edges) {
            last_ranks[next as usize] =
                last_ranks[next as usize].max(code.flow.as_ref().map(|flow| flow.rank[block as usize]));
        }
        let hotspot = |header: Option<BlockId>, last_rank: u32| {
            let countdown: u32 = tiers.map_or(0, |tiers| tiers.patience(header.is_some(), 0));
            Hotspot { header, last_rank, countdown: countdown.into(), attempts: Mutex::default() }
        };
        let is_kept: bool = tiers.is_some_and(Tiers::profiles) && code.flow.is_some();
        Profile {
            feedback: fresh(if tiers.is_some() && code.flow.is_some() { code.instructions.len() } else { 0 }),
            counts: fresh(if is_kept { code.blocks.len() } else { 0 }),
            params: fresh(if is_kept { code.incoming as usize } else { 0 }),
            entry: hotspot(None, 0),
            loops: (0..)
                .zip(last_ranks)
                .filter_map(|(header, last_rank)| Some(hotspot(Some(header), last_rank?)))
                .collect(),
            ..Profile::default()
        }
    }

    /// Whether types and counts are recorded.
    pub(super) fn is_kept(&self) -> bool {
        !self.counts.is_empty()
    }

    pub(crate) fn feedback(&self, instruction: u32) -> &Feedback {
        static UNRECORDED: std::sync::LazyLock<Feedback> = std::sync::LazyLock::new(Feedback::default);
        self.feedback.get(instruction as usize).unwrap_or_else(|| &UNRECORDED)
    }

    /// Records a trap that passes through an instruction.
    pub(crate) fn note_trap(&self, instruction: u32) {
        self.feedback.get(instruction as usize).into_iter().for_each(Feedback::note_trap);
    }

    pub(crate) fn count(&self, block: BlockId) -> u32 {
        self.counts.get(block as usize).map_or(0, |count| count.load(Relaxed))
    }

    pub(crate) fn param_types(&self, index: usize) -> TypeSet {
        self.params.get(index).map_or(TypeSet::EMPTY, SeenTypes::get)
    }

    pub(super) fn loop_index(&self, header: BlockId) -> Option<usize> {
        self.loops.binary_search_by_key(&Some(header), |hotspot| hotspot.header).ok()
    }

    pub(super) fn hotspot(&self, header: Option<BlockId>) -> &Hotspot {
        header.and_then(|header| self.loop_index(header)).map_or(&self.entry, |index| &self.loops[index])
    }

    pub(crate) fn is_loop_header(&self, block: BlockId) -> bool {
        self.loop_index(block).is_some()
    }

    pub(crate) fn has_loops(&self) -> bool {
        !self.loops.is_empty()
    }
}
