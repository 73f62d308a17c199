//! From register code to threaded words.

use super::control::{self, Breathe, Jump, JumpTable, Switch};
use super::cpu::Handler;
use super::general::General;
use super::{Ip, Word, access, arithmetic, handler};
use crate::bytecode::Opcode;
use crate::engine::register::{Action, BlockId, Instruction, Operand, RegisterCode, Test};
use crate::runtime::Program;

/// How many words may follow each other before one spends budget.
const LONGEST_RUN: usize = 96;

/// Extra words that watch a function run. The unit type adds none.
pub(crate) trait Probes {
    /// Before the first block. Native code never resumes before these.
    fn at_entry(&self, _words: &mut Vec<Word>) {}
    /// Where jumps to a block land. Native code that leaves at its first instruction resumes after these.
    fn at_block(&self, _block: BlockId, _words: &mut Vec<Word>) {}
    fn before(&self, _block: BlockId, _instruction: &Instruction, _words: &mut Vec<Word>) {}
}

impl Probes for () {}

/// A function's words. They point into its register code, which must outlive them.
pub(crate) struct Threaded {
    words: Vec<Word>,
    /// Never resized, since words point at its entries.
    tables: Vec<JumpTable>,
    blocks: Vec<u32>,
    /// For each register instruction, its first probe and its own word.
    instructions: Vec<[u32; 2]>,
}

impl Threaded {
    pub(crate) fn encode(program: &Program, code: &RegisterCode, probes: &impl Probes) -> Threaded {
        let mut encoder: Encoder<'_> = Encoder {
            program,
            code,
            threaded: Threaded {
                words: Vec::with_capacity(code.instructions.len() + 1),
                tables: code.tables.iter().map(|_| JumpTable(Vec::new())).collect(),
                blocks: Vec::with_capacity(code.blocks.len()),
                instructions: Vec::with_capacity(code.instructions.len()),
            },
            jumps: Vec::new(),
            claimed: 0,
            last_breath: 0,
        };
        probes.at_entry(&mut encoder.threaded.words);
        (0..code.blocks.len() as BlockId).for_each(|block| encoder.block(block, probes));
        let Encoder { mut threaded, jumps, .. } = encoder;
        for (at, block) in jumps {
            threaded.words[at].a =
                threaded.blocks[block as usize].wrapping_sub(at as u32).wrapping_mul(size_of::<Word>() as u32);
        }
        for (index, blocks) in code.tables.iter().enumerate() {
            threaded.tables[index].0 = blocks.iter().map(|&block| threaded.block(block)).collect();
        }
        threaded
    }

    pub(crate) fn start(&self) -> Ip {
        Ip::at(&self.words, 0)
    }

    pub(crate) fn block(&self, block: BlockId) -> Ip {
        Ip::at(&self.words, self.blocks[block as usize] as usize)
    }

    /// Where to go on so that a register instruction runs next.
    #[cfg(feature = "jit")]
    pub(crate) fn before(&self, instruction: u32) -> Ip {
        Ip::at(&self.words, self.instructions[instruction as usize][0] as usize)
    }

    /// The word that stands for a call or a failure in progress.
    #[cfg(feature = "jit")]
    pub(crate) fn within(&self, instruction: u32) -> Ip {
        Ip::at(&self.words, self.instructions[instruction as usize][1] as usize)
    }
}

struct Encoder<'a> {
    program: &'a Program,
    code: &'a RegisterCode,
    threaded: Threaded,
    /// Words whose distance is still to be filled in.
    jumps: Vec<(usize, BlockId)>,
    /// How many words have been given their origin.
    claimed: usize,
    last_breath: usize,
}

impl Encoder<'_> {
    fn len(&self) -> u32 {
        self.threaded.words.len() as u32
    }

    fn block(&mut self, block: BlockId, probes: &impl Probes) {
        self.threaded.blocks.push(self.len());
        probes.at_block(block, &mut self.threaded.words);
        for instruction in self.code.block(block) {
            if self.threaded.words.len() - self.last_breath > LONGEST_RUN {
                self.last_breath = self.threaded.words.len();
                self.threaded.words.push(Word::new(handler::<Breathe>(), 0, 0, 0));
            }
            let first_probe: u32 = self.len();
            probes.before(block, instruction, &mut self.threaded.words);
            self.threaded.instructions.push([first_probe, self.len()]);
            self.instruction(instruction, block + 1);
            self.threaded.words[self.claimed..].iter_mut().for_each(|word| word.origin = instruction);
            self.claimed = self.threaded.words.len();
        }
    }

    fn jump(&mut self, word: Word, target: BlockId) {
        self.jumps.push((self.threaded.words.len(), target));
        self.threaded.words.push(word);
    }

    fn go_to(&mut self, target: BlockId, following: BlockId) {
        if target != following {
            self.jump(Word::new(handler::<Jump>(), 0, 0, 0), target);
            self.last_breath = self.threaded.words.len();
        }
    }

    fn instruction(&mut self, instruction: &Instruction, following: BlockId) {
        let action: &Action = &instruction.action;
        let word: Option<Word> = match *action {
            Action::Jump(target) => return self.go_to(target, following),
            Action::Branch { test, then, otherwise } if then == following => {
                return self.jump(control::branch::<false>(test), otherwise);
            }
            Action::Branch { test, then, otherwise } => {
                self.fuse_step(instruction, test);
                self.jump(control::branch::<true>(test), then);
                return self.go_to(otherwise, following);
            }
            Action::Switch { index, table } => {
                let default: u32 = self.code.tables[table as usize].len() as u32 - 1;
                Some(Word::pointing(
                    handler::<Switch>(),
                    default,
                    Word::offset(index),
                    &self.threaded.tables[table as usize],
                ))
            }
            Action::Apply { opcode, dst: Some(dst), ref operands } => match **operands {
                [Operand::Reg(src)] => arithmetic::unary(opcode, Word::offset(dst), Word::offset(src)),
                [a, b] => arithmetic::binary(opcode, Word::offset(dst), [a, b]),
                _ => None,
            },
            _ => control::word(self.code, action),
        };
        let word: Option<Word> = word.or_else(|| access::word(self.program, action));
        self.threaded.words.push(word.unwrap_or(Word::new(handler::<General>(), 0, 0, 0)));
    }

    /// Lets the previous word do this branch too, if it steps the register that the branch compares.
    fn fuse_step(&mut self, branch: &Instruction, test: Test) {
        let Test::Compare(comparison, counter, limit) = test else { return };
        let Some(previous) = (branch.index as usize).checked_sub(1) else { return };
        let Action::Apply { opcode: Opcode::Add | Opcode::IAdd, dst, ref operands } =
            self.code.instructions[previous].action
        else {
            return;
        };
        let steps_counter: bool = dst == Some(counter) && operands[0] == Operand::Reg(counter) && limit != operands[0];
        let at: u32 = self.threaded.instructions[previous][1];
        let fused: Option<Handler> = arithmetic::step_and_branch(operands[1], comparison, limit);
        if let Some(fused) = fused.filter(|_| steps_counter && at + 1 == self.len()) {
            self.threaded.words[at as usize].handler = fused;
        }
    }
}
