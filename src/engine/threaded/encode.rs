//! From register code to threaded words.

#![forbid(unsafe_code)]

use std::sync::Arc;

use super::general::general;
use super::interpreter::{Instrumentation, Observed};
use super::raw::{Assembler, Encoding, JumpTable, Label, Offset, Register};
use super::{access, arithmetic, control, objects, probes};
use crate::engine::profile::Profile;
use crate::engine::register::{Action, BlockId, Instruction, Liveness, Operand, RegisterCode, Test};
use crate::runtime::Program;

/// How many words may follow each other before one spends a tick.
const LONGEST_RUN: u32 = 96;

pub(super) fn encode(
    program: &Program,
    code: &Arc<RegisterCode>,
    observed: Arc<Observed>,
    instrumentation: Instrumentation,
) -> Encoding {
    Encoding::assemble(program, code, observed, |out, observed| {
        let profiles = instrumentation == Instrumentation::Profile;
        let profile = profiles.then(|| observed.profile.get_or_init(|| Profile::new(code)));
        let triggers = (instrumentation != Instrumentation::None).then_some(&observed.triggers);
        if let Some(triggers) = triggers {
            probes::emit_trigger(out, triggers, 0);
        }
        let mut encoder = Encoder { program, out, profile, last_tick: 0, fused: Vec::new() };
        for block in 0..code.blocks.len() as BlockId {
            encoder.out.begin_block();
            if let Some((triggers, index)) = triggers.and_then(|triggers| Some((triggers, code.flow.loop_at(block)?))) {
                probes::emit_trigger(encoder.out, triggers, 1 + index);
            }
            encoder.block(block);
        }
        for instruction in std::mem::take(&mut encoder.fused) {
            encoder.out.begin_again(instruction.index);
            encoder.instruction(instruction, BlockId::MAX);
        }
    })
}

struct Encoder<'a, 'code> {
    program: &'a Program,
    out: &'a mut Assembler<'code>,
    profile: Option<&'code Profile>,
    /// The last word that every path to the present one spends a tick at or after.
    last_tick: u32,
    /// The instructions that share a word with another, and get their own after all the blocks.
    fused: Vec<&'code Instruction>,
}

impl<'code> Encoder<'_, 'code> {
    fn block(&mut self, block: BlockId) {
        let instructions = self.out.code().block(block);
        for (place, instruction) in instructions.iter().enumerate() {
            let is_last = place + 1 == instructions.len();
            // A fused word skips a fixed number of words, so nothing may come before a block's last instruction.
            let must_tick = self.out.len() - self.last_tick > LONGEST_RUN && (!is_last || place == 0);
            self.out.begin(|out| {
                if must_tick {
                    self.last_tick = out.len();
                    out.emit(control::tick, (), (), ());
                }
                if let Some(profile) = self.profile {
                    probes::emit_probes(out, profile, instruction);
                }
            });
            if let ([step, branch], None) = (&instructions[place..], self.profile) {
                if step.fallback.is_none() {
                    arithmetic::emit_step_and_branch(self.out, &step.action, &branch.action, block + 1);
                } else if self.compare_and_branch(step, branch, block + 1) {
                    return self.out.begin(|_| {});
                }
            }
            self.instruction(instruction, block + 1);
        }
    }

    /// Emits a branch on a comparison that has a fallback, as if it had none, if nothing else needs its result.
    fn compare_and_branch(
        &mut self,
        compare: &'code Instruction,
        branch: &'code Instruction,
        following: BlockId,
    ) -> bool {
        let (Action::Apply { opcode, dst: Some(dst), operands }, &Action::Branch { test, then, otherwise }) =
            (&compare.action, &branch.action)
        else {
            return false;
        };
        let is_dead = |liveness: &Liveness| !liveness.live_out(self.out.code(), branch.block).contains(*dst);
        let is_fusable =
            opcode.is_comparison() && test == Test::Truth(*dst) && compare.handler.is_none_or(|to| to.error <= *dst);
        let test = match **operands {
            _ if !is_fusable || !self.out.code().liveness.as_ref().is_some_and(is_dead) => return false,
            [Operand::Reg(first), second] => Test::Compare(*opcode, first, second),
            [Operand::Const(first), Operand::Reg(second)] => Test::CompareTo(*opcode, first, second),
            _ => return false,
        };
        if then == following {
            control::emit_branch::<false>(self.out, test, Label(otherwise));
        } else {
            control::emit_branch::<true>(self.out, test, Label(then));
            self.out.lead_to(otherwise);
            self.jump(otherwise, following);
        }
        self.fused.extend([compare, branch]);
        true
    }

    fn jump(&mut self, target: BlockId, following: BlockId) {
        if target != following {
            self.out.emit(control::jump, Label(target), (), ());
            self.last_tick = self.out.len();
        }
    }

    /// Emits one word, or for a branch two, or for a jump to the following block none.
    fn instruction(&mut self, instruction: &'code Instruction, following: BlockId) {
        let (action, before) = (&instruction.action, self.out.len());
        match *action {
            Action::Jump(target) => return self.jump(target, following),
            Action::Branch { test, then, otherwise } if then == following => {
                control::emit_branch::<false>(self.out, test, Label(otherwise));
            }
            Action::Branch { test, then, otherwise } => {
                control::emit_branch::<true>(self.out, test, Label(then));
                self.jump(otherwise, following);
            }
            Action::Switch { index, table } => self.out.emit(control::switch, JumpTable(table), Register(index), ()),
            Action::Charge(_) | Action::Call { .. } | Action::Return(_) if self.profile.is_some() => {
                control::emit::<true>(self.out, action);
            }
            Action::Charge(_) | Action::Call { .. } | Action::Return(_) => control::emit::<false>(self.out, action),
            Action::Apply { opcode, dst: Some(dst), ref operands } => match **operands {
                [Operand::Reg(src)] => arithmetic::emit_unary(self.out, opcode, Register(dst), Register(src)),
                [a, b] => arithmetic::emit_binary(self.out, opcode, Register(dst), [a, b]),
                _ => {}
            },
            _ => {}
        }
        if self.out.len() == before && instruction.hook().is_none() {
            access::emit(self.out, self.program, action);
        }
        if self.out.len() == before {
            objects::emit(self.out, action);
        }
        if self.out.len() == before {
            self.out.emit(general, Offset(action.writes().start), (), ());
        }
    }
}
