//! Guards, and the cold code that writes live values out when one fails.
//!
//! Guards that would write the same values share that code, since it is most of a function.

use std::mem::offset_of;
use std::sync::Arc;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{self, InstBuilder};
use foldhash::HashMap;
use indexmap::IndexMap;

use super::Lowering;
use super::values::Held;
use crate::engine::Refusal;
use crate::engine::jit::Entry;
use crate::engine::jit::exit::{Exit, ExitFrame, Frames, Source, Version};
use crate::engine::jit::native::{LEAVING, Raw};
use crate::engine::jit::ssa::{ExitReason, Node, Op, Val};
use crate::engine::jit::stubs::{self, slot_offset};
use crate::engine::planted::planted;
use crate::runtime::Context;
use crate::runtime::stacks::{EXIT_SLOTS, TRANSFER_SLOTS};

/// How many values all of a function's exits may write together.
const MOST_WORDS: usize = 40_000;

pub(super) struct Exits<'a> {
    version: &'a Arc<Version>,
    /// The block that writes each list of words. Its parameter is the exit.
    writers: IndexMap<Vec<ir::Value>, ir::Block, foldhash::fast::RandomState>,
    /// Each exit, the block that a guard branches to, and its writer.
    exits: Vec<(Arc<Exit>, ir::Block, ir::Block)>,
    words: usize,
}

impl<'a> Exits<'a> {
    pub(super) fn new(version: &'a Arc<Version>) -> Exits<'a> {
        Exits { version, writers: IndexMap::default(), exits: Vec::new(), words: 0 }
    }

    /// Records that something does not fit in the transfer slots.
    pub(super) fn refuse(&mut self) {
        self.words = MOST_WORDS + 1;
    }

    pub(super) fn check_size(&self) -> Result<(), Refusal> {
        if self.words > MOST_WORDS { Err(Refusal::too_many_live_values()) } else { Ok(()) }
    }
}

/// An exit's values, as they are collected.
#[derive(Default)]
struct Collected {
    frames: Frames,
    words: Vec<ir::Value>,
    sources: HashMap<Val, u32>,
}

impl Lowering<'_> {
    /// Goes on if whether the value is nonzero is as given, and otherwise goes to `exit`.
    pub(super) fn continue_if(&mut self, (condition, nonzero): (ir::Value, bool), exit: ir::Block) {
        let cold: bool = self.b.current_block().is_some_and(|block| self.b.func.layout.is_cold(block));
        let next: ir::Block = self.new_block(cold);
        let (then, otherwise): (ir::Block, ir::Block) = if nonzero { (next, exit) } else { (exit, next) };
        self.b.ins().brif(condition, then, &[], otherwise, &[]);
        self.b.switch_to_block(next);
    }

    pub(super) fn exit_unless(&mut self, value: Val, condition: (ir::Value, bool), reason: ExitReason) -> ir::Block {
        let exit: ir::Block = self.exit_block(value, reason);
        self.continue_if(condition, exit);
        exit
    }

    /// As [`exit_unless`](Self::exit_unless), for a guard that the stress setting may fail on purpose.
    pub(super) fn guard(&mut self, value: Val, condition: (ir::Value, bool), reason: ExitReason) {
        let exit: ir::Block = self.exit_unless(value, condition, reason);
        if let Some(period) = self.request.settings.fail_every_guard {
            const PASSED: usize = offset_of!(Context, interpreter.guards_passed);
            let passed: ir::Value = self.load_context(PASSED);
            let passed: ir::Value = self.b.ins().iadd_imm_s(passed, 1);
            self.store_context(PASSED, passed);
            let is_early: ir::Value =
                self.b.ins().icmp_imm_u(IntCC::UnsignedLessThan, passed, i64::from(period.max(1)));
            self.continue_if((is_early, true), exit);
        }
    }

    pub(super) fn exit_here(&mut self, value: Val, reason: ExitReason) {
        let exit: ir::Block = self.exit_block(value, reason);
        self.b.ins().jump(exit, &[]);
    }

    /// The block that leaves to a node's state. It is filled in last.
    pub(super) fn exit_block(&mut self, value: Val, reason: ExitReason) -> ir::Block {
        let node: &Node = &self.graph[value];
        let mut collected: Collected = Collected::default();
        for state in self.graph.frames(node.state) {
            let registers =
                state.registers.iter().map(|&(register, value)| (register, self.source(&mut collected, value)));
            let frame: ExitFrame =
                ExitFrame { function: state.function, resume: state.resume, registers: registers.collect() };
            collected.frames.frames.insert(0, frame);
        }
        for &held in node.held.iter().skip(usize::from(planted("count-kept-at-exit"))) {
            let source: u32 = self.source(&mut collected, held);
            collected.frames.held.push(source);
        }
        if collected.words.len() > 2 * EXIT_SLOTS {
            self.exits.refuse();
        }
        let writer: ir::Block = self.exits.writers.get(&collected.words).copied().unwrap_or_else(|| {
            let writer: ir::Block = self.new_block(true);
            self.b.append_block_param(writer, I64);
            self.exits.words += collected.words.len();
            self.exits.writers.insert(collected.words, writer);
            writer
        });
        self.exits.words += collected.frames.sources.len() / 16;
        let (origin, hoisted, version) = (node.origin, node.hoisted, self.exits.version.clone());
        let exit: Exit = Exit { reason, origin, hoisted, frames: collected.frames, version, times_lost: 0.into() };
        let block: ir::Block = self.new_block(true);
        self.exits.exits.push((Arc::new(exit), block, writer));
        block
    }

    fn source(&mut self, collected: &mut Collected, value: Val) -> u32 {
        let (root, value): (Val, Val) = (self.graph.root(value), self.best_name(value));
        if let Some(&known) = collected.sources.get(&root) {
            return known;
        }
        let word: u32 = collected.words.len() as u32;
        let source: Source = match (self.graph[root].op, self.graph[value].types.only(), self.values[value.0 as usize])
        {
            (Op::Const(scalar), ..) => Source::Scalar(scalar),
            (Op::Eternal(eternal), ..) => Source::Eternal(eternal),
            (Op::Virtual(tag, id), ..) => Source::Record {
                tag,
                id,
                slots: self.graph[root].args.iter().map(|&slot| self.source(collected, slot)).collect(),
            },
            (_, Some(tag), Some(held)) => {
                collected.words.push(held.bits);
                Source::Payload { tag, word }
            }
            (_, _, Some(Held { tag: Some(tag), bits })) => {
                collected.words.extend([tag, bits]);
                Source::Tagged { word }
            }
            _ => unreachable!("a state names only values that dominate it"),
        };
        collected.frames.sources.push(source);
        *collected.sources.entry(root).or_insert(collected.frames.sources.len() as u32 - 1)
    }

    pub(super) fn finish_exits(&mut self) -> Vec<Arc<Exit>> {
        let (exits, writers) = (std::mem::take(&mut self.exits.exits), std::mem::take(&mut self.exits.writers));
        self.b.set_srcloc(ir::SourceLoc::default());
        for (exit, block, writer) in &exits {
            self.b.switch_to_block(*block);
            let address: ir::Value = self.int(Arc::as_ptr(exit).expose_provenance() as i64);
            self.b.ins().jump(*writer, &[address.into()]);
        }
        if !exits.is_empty() {
            let last: ir::Block = self.new_block(true);
            let exit: ir::Value = self.b.append_block_param(last, I64);
            for (words, writer) in writers {
                self.b.switch_to_block(writer);
                self.write_words(&words);
                let address: ir::Value = self.b.block_params(writer)[0];
                self.b.ins().jump(last, &[address.into()]);
            }
            self.b.switch_to_block(last);
            self.hand_over(exit);
        }
        exits.into_iter().map(|(exit, ..)| exit).collect()
    }

    fn write_words(&mut self, words: &[ir::Value]) {
        if !planted("fuel-not-saved-at-exit") {
            self.save_fuel();
        }
        if !words.is_empty() {
            let transfer: ir::Value = stubs::load_transfer(&mut self.b);
            for (index, &word) in words.iter().enumerate() {
                self.store(transfer, slot_offset(TRANSFER_SLOTS) as usize + 8 * index, word);
            }
        }
    }

    /// A loop returns to the interpreter that entered it. A call becomes a call to the interpreter.
    fn hand_over(&mut self, exit: ir::Value) {
        if let Entry::Loop { .. } = self.request.entry {
            let status: ir::Value = self.int(Raw::LEFT as i64);
            self.b.ins().return_(&[status, exit]);
        } else {
            let (stub, leaving) = (self.int(self.stubs.interpret as i64), self.int(i64::from(LEAVING) << 32));
            let signature: ir::SigRef = stubs::import(&mut self.b, stubs::guest_signature());
            self.b.ins().return_call_indirect(signature, stub, &[self.params[0], leaving, exit, exit, exit, exit]);
        }
    }
}
