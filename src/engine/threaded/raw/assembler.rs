//! Words, and the only way to make them.

use std::any::Any;
use std::ops::Range;
use std::ptr::{self, NonNull};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use super::cpu::{self, Cpu, Position, RawHandler};
use super::operand::{Bounds, Destination, Offset, Operand, narrow};
use crate::engine::register::{Action, BlockId, Instruction, RegisterCode, Resume};
use crate::runtime::{Program, Site};

/// The most words that a handler may pass over, beyond its own.
pub(super) const MOST_SKIPPED: usize = 2;

/// One threaded instruction. Registers are byte offsets in the frame, and jumps are byte distances.
#[repr(C, align(32))]
pub(super) struct Word {
    pub(super) handler: RawHandler,
    pub(super) a: u32,
    pub(super) b: u32,
    pub(super) c: AtomicU64,
    /// The register instruction that it came from. The words of [`OUTERMOST`], and those that end an encoding, have none.
    pub(super) origin: *const Instruction,
}

// SAFETY: a word points only at things that are `Sync` and that its encoding keeps alive.
unsafe impl Send for Word {}
// SAFETY: as above, and its one changing field is atomic.
unsafe impl Sync for Word {}

impl Word {
    const fn bare(handler: RawHandler) -> Word {
        Word { handler, a: 0, b: 0, c: AtomicU64::new(0), origin: ptr::null() }
    }
}

/// Stands for the call that began a run. Its results go to the start of the first frame, and then the run ends.
pub(super) static OUTERMOST: [Word; 2] = [const { Word::bare(cpu::finish) }; 2];

/// The address of a word.
#[derive(Clone, Copy, PartialEq)]
#[repr(transparent)]
pub(super) struct Ip(pub(super) NonNull<Word>);

impl Ip {
    #[inline(always)]
    pub(super) fn at(words: &[Word], index: u32) -> Ip {
        assert!((index as usize) < words.len());
        // SAFETY: the index is in range.
        Ip(unsafe { NonNull::from(words).cast::<Word>().add(index as usize) })
    }
}

/// One function as words.
pub(crate) struct Encoding {
    words: Vec<Word>,
    blocks: Vec<u32>,
    /// For each register instruction, the words that come before its own: its probes.
    probes: Vec<Range<u32>>,
    /// What the words point into.
    owners: (Arc<RegisterCode>, Arc<dyn Any + Send + Sync>),
}

impl Encoding {
    /// `emit` must go through every instruction in order. Its operands may borrow from the code and from `data`.
    pub(crate) fn assemble<D: Send + Sync + 'static>(
        program: &Program,
        code: &Arc<RegisterCode>,
        data: Arc<D>,
        emit: impl for<'code> FnOnce(&mut Assembler<'code>, &'code D),
    ) -> Encoding {
        let globals = program.global_limit();
        let mut assembler = Assembler {
            code,
            origin: &code.instructions[0],
            bounds: Bounds { registers: code.frame.size, program, globals },
            words: Vec::with_capacity(code.instructions.len() + MOST_SKIPPED + 2),
            blocks: Vec::with_capacity(code.blocks.len()),
            probes: Vec::with_capacity(code.instructions.len()),
            jumps: Vec::new(),
            invariant: std::marker::PhantomData,
        };
        emit(&mut assembler, &data);
        assembler.link();
        let Assembler { words, blocks, probes, .. } = assembler;
        Encoding { words, blocks, probes, owners: (code.clone(), data) }
    }

    pub(super) fn start(&self) -> Ip {
        Ip::at(&self.words, 0)
    }

    #[inline(always)]
    pub(super) fn code(&self) -> &RegisterCode {
        &self.owners.0
    }

    #[inline(always)]
    pub(super) fn find(&self, place: Resume) -> Ip {
        Ip::at(
            &self.words,
            match place {
                Resume::Before(instruction) => self.probes[instruction as usize].start,
                Resume::Within(instruction) => self.probes[instruction as usize].end,
                Resume::Block(block) => self.blocks[block as usize],
            },
        )
    }

    /// The word of the instruction with this index, if that is the call at a site and has one result.
    #[inline(always)]
    pub(super) fn call_at(&self, index: u32, site: Site) -> Option<Ip> {
        let word = self.probes.get(index as usize)?.end;
        // SAFETY: an encoding keeps the origin of each of its words alive.
        let origin = unsafe { self.words.get(word as usize)?.origin.as_ref() }?;
        (origin.site == site && matches!(origin.action, Action::Call { results: Some(1), .. }))
            .then(|| Ip::at(&self.words, word))
    }

    pub(super) fn contains(&self, ip: Ip) -> bool {
        self.words.as_ptr_range().contains(&ip.0.as_ptr().cast_const())
    }
}

/// Collects one function's words. Each belongs to the instruction that was last [begun](Self::begin).
pub(crate) struct Assembler<'code> {
    code: &'code RegisterCode,
    origin: &'code Instruction,
    bounds: Bounds<'code>,
    words: Vec<Word>,
    blocks: Vec<u32>,
    probes: Vec<Range<u32>>,
    jumps: Vec<(usize, Destination)>,
    /// Keeps `'code` from being shortened to suit an operand.
    invariant: std::marker::PhantomData<fn(&'code ()) -> &'code ()>,
}

impl<'code> Assembler<'code> {
    pub(crate) fn code(&self) -> &'code RegisterCode {
        self.code
    }

    /// The instruction whose words are being emitted.
    pub(crate) fn origin(&self) -> &'code Instruction {
        self.origin
    }

    pub(crate) fn len(&self) -> u32 {
        self.words.len() as u32
    }

    /// Starts the next block. Jumps to it land here, before the probes of its first instruction.
    pub(crate) fn begin_block(&mut self) {
        self.origin = &self.code.block(self.blocks.len() as BlockId)[0];
        self.blocks.push(self.len());
    }

    /// Starts the next instruction: `emit_probes` makes the words that come before its own.
    pub(crate) fn begin(&mut self, emit_probes: impl FnOnce(&mut Self)) {
        self.origin = &self.code.instructions[self.probes.len()];
        let start = self.len();
        emit_probes(self);
        self.probes.push(start..self.len());
    }

    /// Starts an instruction again, after all the blocks. Whatever goes to that instruction then comes here.
    pub(crate) fn begin_again(&mut self, instruction: u32) {
        self.origin = &self.code.instructions[instruction as usize];
        self.probes[instruction as usize] = self.len()..self.len();
    }

    /// Makes the next words part of the start of a block, to which they only jump.
    pub(crate) fn lead_to(&mut self, block: BlockId) {
        self.origin = &self.code.block(block)[0];
    }

    /// Adds a word. The handler must be a function, or a closure that captures nothing.
    pub(crate) fn emit<A, B, C, H>(&mut self, handler: H, a: A, b: B, c: C)
    where
        A: Operand + 'code,
        B: Operand + 'code,
        C: Operand + 'code,
        H: Fn(Cpu<'_, A, B, C>) -> Position + Copy,
    {
        let bits = [a.encode(&self.bounds), b.encode(&self.bounds), c.encode(&self.bounds)];
        self.push(cpu::raw_handler(handler), a.destination(), bits);
    }

    /// The part of `emit` that need not be compiled once for each handler.
    #[inline(never)]
    fn push(&mut self, handler: RawHandler, destination: Option<Destination>, [a, b, c]: [u64; 3]) {
        self.jumps.extend(destination.map(|destination| (self.words.len(), destination)));
        self.words.push(Word { handler, a: narrow(a), b: narrow(b), c: c.into(), origin: self.origin });
    }

    /// Adds the jump tables and the end, and gives each jump its distance.
    fn link(&mut self) {
        assert!(self.blocks.len() == self.code.blocks.len() && self.probes.len() == self.code.instructions.len());
        // Nothing runs off the end. A table's words are never run either: they only hold distances.
        let filler = || Word::bare(cpu::unreachable);
        self.words.extend((0..=MOST_SKIPPED).map(|_| filler()));
        let mut tables = Vec::with_capacity(self.code.tables.len());
        for table in &self.code.tables {
            tables.push(self.len());
            for &block in table {
                self.jumps.push((self.words.len(), Destination::Block(block)));
                self.words.push(filler());
            }
        }
        assert!(size_of_val(&self.words[..]) <= i32::MAX as usize);
        for &(at, destination) in &self.jumps {
            let target = match destination {
                Destination::Block(block) => self.blocks[block as usize],
                Destination::Table(table) => {
                    // The table's first word says which entry is the last, and so the default.
                    let last = self.code.tables[table as usize].len().checked_sub(1).expect("a table has a default");
                    self.words[tables[table as usize] as usize].b = last as u32;
                    tables[table as usize]
                }
            };
            self.words[at].a = target.wrapping_sub(at as u32).wrapping_mul(size_of::<Word>() as u32);
        }
        // A return puts its results where the caller's word says, whichever handler made the call.
        for (instruction, probes) in self.code.instructions.iter().zip(&self.probes) {
            if let Some(place) = instruction.call_place().filter(|place| place.results != Some(0)) {
                assert_eq!(u64::from(self.words[probes.end as usize].a), Offset(place.dst).encode(&self.bounds));
            }
        }
    }
}
