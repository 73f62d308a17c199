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
use crate::engine::jit::exit::{Exit, ExitFrame, ExitMap, ExitValue};
use crate::engine::jit::native::{EXITING, RawValue};
use crate::engine::jit::ssa::{ExitReason, Graph, Node, Op, Val};
use crate::engine::jit::stubs::{self, slot_offset};
use crate::engine::planted::planted;
use crate::engine::register::Resume;
use crate::runtime::Context;
use crate::runtime::stacks::{EXIT_SLOTS, TRANSFER_SLOTS};

/// How many words all of a function's exits may write together: a fixed allowance, and more for each node.
/// Code that exceeds it keeps ever more values alive, and Cranelift's time and memory would grow with the square.
const MOST_WORDS: usize = 40_000;
const LEAST_WORDS: usize = 3000;
const WORDS_PER_NODE: usize = 8;

pub(super) struct Exits {
    /// The block that writes each list of words. Its parameter is the exit.
    writers: IndexMap<Vec<ir::Value>, ir::Block, foldhash::fast::RandomState>,
    exits: Vec<Exit>,
    /// For each exit, the block that a guard branches to, and its writer.
    blocks: Vec<(ir::Block, ir::Block)>,
    words: usize,
    most_words: usize,
}

impl Exits {
    pub(super) fn new(graph: &Graph) -> Exits {
        let most_words = (LEAST_WORDS + WORDS_PER_NODE * graph.placed().count()).min(MOST_WORDS);
        Exits { writers: IndexMap::default(), exits: Vec::new(), blocks: Vec::new(), words: 0, most_words }
    }

    /// Records that something does not fit in the transfer slots.
    pub(super) fn refuse(&mut self) {
        self.words = self.most_words + 1;
    }

    pub(super) fn check_size(&self) -> Result<(), Refusal> {
        if self.words > self.most_words { Err(Refusal::too_many_live_values()) } else { Ok(()) }
    }

    /// More than the exits so far will take until they are lowered.
    pub(super) fn bytes(&self) -> usize {
        1000 * self.words
    }
}

/// An exit's values, as they are collected.
#[derive(Default)]
struct Collected {
    map: ExitMap,
    words: Vec<ir::Value>,
    indices: HashMap<Val, u32>,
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
            const PASSED: usize = offset_of!(Context, engine.guards_passed);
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

    /// The block that exits to a node's state. It is filled in last.
    pub(super) fn exit_block(&mut self, value: Val, reason: ExitReason) -> ir::Block {
        let node: &Node = &self.graph[value];
        let mut collected: Collected = Collected::default();
        for state in self.graph.frames(node.state) {
            let registers =
                state.registers.iter().map(|&(register, value)| (register, self.source(&mut collected, value)));
            let frame: ExitFrame =
                ExitFrame { function: state.function, resume: state.resume, registers: registers.collect() };
            collected.map.frames.insert(0, frame);
            if let Resume::Within(index) = state.resume {
                let instruction = &self.request.sources[&state.function].code.instructions[index as usize];
                collected.map.interrupted.push(instruction.site);
                collected.map.has_handler |= instruction.handler.is_some();
            }
        }
        for &held in node.held.iter().skip(usize::from(planted("count-kept-at-exit"))) {
            let source: u32 = self.source(&mut collected, held);
            collected.map.held.push(source);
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
        self.exits.words += collected.map.values.len() / 16;
        let (code, map) = (self.request.id, Arc::new(collected.map));
        self.exits.exits.push(Exit { code, reason, origin: node.origin, hoisted: node.hoisted, map });
        let block: ir::Block = self.new_block(true);
        self.exits.blocks.push((block, writer));
        block
    }

    fn source(&mut self, collected: &mut Collected, value: Val) -> u32 {
        let (root, value): (Val, Val) = (self.graph.root(value), self.best_name(value));
        if let Some(&known) = collected.indices.get(&root) {
            return known;
        }
        let word: u32 = collected.words.len() as u32;
        let source = match (self.graph[root].op, self.graph[value].types.only(), self.values[value.0 as usize]) {
            (Op::Const(scalar), ..) => ExitValue::Scalar(scalar),
            (Op::HeapConst(heap_const), ..) => ExitValue::HeapConst(heap_const),
            (Op::Virtual(tag, id), ..) => ExitValue::Record {
                tag,
                id,
                slots: self.graph[root].args.iter().map(|&slot| self.source(collected, slot)).collect(),
            },
            (_, Some(tag), Some(held)) => {
                collected.words.push(held.bits);
                ExitValue::Payload { tag, word }
            }
            (_, _, Some(Held { tag: Some(tag), bits })) => {
                collected.words.extend([tag, bits]);
                ExitValue::Tagged { word }
            }
            _ => unreachable!("a state names only values that dominate it"),
        };
        collected.map.values.push(source);
        *collected.indices.entry(root).or_insert(collected.map.values.len() as u32 - 1)
    }

    pub(super) fn finish_exits(&mut self) -> Box<[Exit]> {
        // From here on the exits do not move, so the code can hold their addresses.
        let exits = std::mem::take(&mut self.exits.exits).into_boxed_slice();
        let writers = std::mem::take(&mut self.exits.writers);
        self.b.set_srcloc(ir::SourceLoc::default());
        for (exit, (block, writer)) in exits.iter().zip(std::mem::take(&mut self.exits.blocks)) {
            self.b.switch_to_block(block);
            let address: ir::Value = self.int(std::ptr::from_ref(exit).expose_provenance() as i64);
            self.b.ins().jump(writer, &[address.into()]);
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
        exits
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
            let status: ir::Value = self.int(RawValue::EXITED as i64);
            self.b.ins().return_(&[status, exit]);
        } else {
            let (stub, exiting) = (self.int(self.stubs.interpret as i64), self.int(i64::from(EXITING) << 32));
            let signature: ir::SigRef = stubs::import(&mut self.b, stubs::guest_signature());
            self.b.ins().return_call_indirect(signature, stub, &[self.params[0], exiting, exit, exit, exit, exit]);
        }
    }
}
