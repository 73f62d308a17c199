//! What the interpreter has seen of one function, in all instances on all threads. The interpreter
//! writes it, and the compiler speculates on a copy.
//!
//! Threads may lose each other's updates. That only makes for worse guesses, and a guard checks every guess.

#![forbid(unsafe_code)]

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{LazyLock, OnceLock};

use super::register::{BlockId, RegisterCode};
use crate::bytecode::{Tag, TypeSet};
use crate::runtime::Value;

#[derive(Clone)]
pub(crate) struct Profile {
    /// For each instruction.
    pub(crate) feedback: Box<[Feedback]>,
    /// How often each block has run while it was being profiled.
    pub(crate) counts: Box<[Counter]>,
    /// The types of each incoming register.
    pub(crate) params: Box<[SeenTypes]>,
    /// Set once the function has native code, or has cost enough to get some.
    is_hot: Counter,
}

impl Profile {
    pub(crate) fn new(code: &RegisterCode) -> Profile {
        Profile {
            feedback: vec![Feedback::default(); code.instructions.len()].into(),
            counts: vec![Counter::default(); code.blocks.len()].into(),
            params: vec![SeenTypes::default(); code.frame.incoming as usize].into(),
            is_hot: Counter::default(),
        }
    }

    pub(crate) fn feedback(&self, instruction: u32) -> &Feedback {
        &self.feedback[instruction as usize]
    }

    pub(crate) fn count(&self, block: BlockId) -> u32 {
        self.counts[block as usize].get()
    }

    pub(crate) fn param_types(&self, index: usize) -> TypeSet {
        self.params[index].get()
    }

    pub(crate) fn is_hot(&self) -> bool {
        self.is_hot.get() != 0
    }

    pub(crate) fn note_hot(&self) {
        self.is_hot.set_bits(1);
    }
}

/// How often an instruction's own guards may fail before it stops having any.
const MOST_FAILURES: u32 = 5;

/// A number that any thread may update, and whose copy is its value at that moment.
#[derive(Default)]
pub(crate) struct Counter(AtomicU32);

impl Counter {
    #[inline(always)]
    fn get(&self) -> u32 {
        self.0.load(Relaxed)
    }

    #[inline(always)]
    pub(crate) fn increment(&self) {
        self.0.store(self.get().saturating_add(1), Relaxed);
    }

    /// Writes only if that is news, so that threads do not fight over the cache line.
    #[inline(always)]
    fn set_bits(&self, bits: u32) {
        if self.get() & bits != bits {
            self.0.store(self.get() | bits, Relaxed);
        }
    }
}

impl Clone for Counter {
    fn clone(&self) -> Counter {
        Counter(self.get().into())
    }
}

#[derive(Clone, Default)]
pub(crate) struct SeenTypes(Counter);

impl SeenTypes {
    #[inline(always)]
    pub(crate) fn note(&self, value: &Value) {
        self.0.set_bits(value.tag().set().0);
    }

    fn get(&self) -> TypeSet {
        TypeSet(self.0.get())
    }
}

/// What has been seen at one instruction.
#[derive(Clone, Default)]
pub(crate) struct Feedback {
    pub(crate) operands: [SeenTypes; 3],
    pub(crate) result: SeenTypes,
    /// What a store found in its place.
    pub(crate) overwritten: SeenTypes,
    /// The tag that all of an array's elements had. A mixed array sets a bit that no tag has.
    uniform: SeenTypes,
    /// Shapes or callees, each plus one.
    ids: [Counter; 4],
    flags: Counter,
    failures: Counter,
    /// The calls of a value that went to a function that was not [hot](Profile::is_hot).
    cold_calls: Counter,
    /// How often a coroutine has been suspended in this call.
    yields: Counter,
    steps: OnceLock<Box<[Feedback; MOST_STEPS]>>,
}

/// Enough for a key that is found by way of four links.
const MOST_STEPS: usize = 9;

/// Something that has happened at an instruction, or in one of its steps.
#[derive(Clone, Copy)]
pub(crate) enum Seen {
    Fallback = 16,
    /// An int key lay in an object's dense part.
    Dense = 32,
    /// It could have been added to that without more ado.
    AfterDense = 64,
    OutsideDense = 128,
    /// A key was a string that costs fuel.
    LongKey = 256,
}

impl Feedback {
    const TRAPPED: u32 = 1;
    const OTHERS: u32 = 2;
    const HOST: u32 = 4;
    const PINNED: u32 = 8;

    fn has(&self, flag: u32) -> bool {
        self.flags.get() & flag == flag
    }

    pub(crate) fn note(&self, seen: Seen) {
        self.flags.set_bits(seen as u32);
    }

    pub(crate) fn has_seen(&self, seen: Seen) -> bool {
        self.has(seen as u32)
    }

    /// What was seen in one search of one object. An even step looks for the instruction's key, and its first
    /// operand is that object's link. The odd step after it looks for the hook in that link.
    pub(crate) fn step(&self, index: usize) -> &Feedback {
        static UNSEEN: LazyLock<Feedback> = LazyLock::new(Feedback::default);
        self.steps.get().and_then(|steps| steps.get(index)).unwrap_or(&UNSEEN)
    }

    pub(crate) fn step_to_write(&self, index: usize) -> Option<&Feedback> {
        self.steps.get_or_init(Box::default).get(index)
    }

    pub(crate) fn note_id(&self, id: u32) {
        match self.ids.iter().find(|slot| [0, id + 1].contains(&slot.get())) {
            Some(slot) if slot.get() == 0 => slot.0.store(id + 1, Relaxed),
            Some(_) => {}
            None => self.note_other(),
        }
    }

    /// Records an object or a callee that has no place among the ids.
    pub(crate) fn note_other(&self) {
        self.flags.set_bits(Feedback::OTHERS);
    }

    pub(crate) fn note_host(&self) {
        self.flags.set_bits(Feedback::HOST | Feedback::OTHERS);
    }

    pub(crate) fn note_uniform(&self, tag: Option<Tag>) {
        self.uniform.0.set_bits(tag.map_or(1 << 31, |tag| tag.set().0));
    }

    pub(crate) fn note_trap(&self) {
        self.flags.set_bits(Feedback::TRAPPED);
    }

    pub(crate) fn note_failure(&self) {
        self.failures.increment();
    }

    pub(crate) fn note_cold_call(&self) {
        self.cold_calls.increment();
    }

    pub(crate) fn note_yield(&self) {
        self.yields.increment();
    }

    pub(crate) fn yields(&self) -> u32 {
        self.yields.get()
    }

    pub(crate) fn cold_calls(&self) -> u32 {
        self.cold_calls.get()
    }

    /// Records that one of its guards failed after it was hoisted out of a loop.
    pub(crate) fn pin(&self) {
        self.flags.set_bits(Feedback::PINNED);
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
        self.ids.iter().filter_map(|slot| slot.get().checked_sub(1)).collect()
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
        self.failures.get() >= MOST_FAILURES
    }
}
