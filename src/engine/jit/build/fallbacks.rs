//! Instructions whose fallback may take over. Until it has been seen to, that is an exit. Afterwards it is a
//! call like any other, and may be inlined.

use super::Builder;
use super::emit::Join;
use crate::bytecode::{Fallback, Opcode, TypeSet};
use crate::engine::jit::Failure;
use crate::engine::jit::ssa::{BlockId, ExitReason, Helper, Op, StateId, Val};
use crate::engine::profile::Seen;
use crate::runtime::Scalar;

impl Builder<'_> {
    pub(super) fn fallback(&self) -> Option<Fallback> {
        self.current().fallback.map(|call| call.target)
    }

    /// Whether the present instruction may exit native code where its fallback is needed.
    pub(super) fn may_exit_to_fall_back(&self) -> bool {
        self.may_guard() && !self.feedback().has_seen(Seen::Fallback)
    }

    /// Any instruction that turns its operands into at most one result. The name of a field is the second operand.
    pub(super) fn operation(&mut self, opcode: Opcode, operands: &[Val]) -> Result<Val, Failure> {
        if self.is_keyed(opcode) {
            return self.keyed(opcode, operands);
        }
        let Some(fallback) = self.fallback() else {
            return Ok(match (opcode, operands.get(1).and_then(|&name| self.graph.as_string(name))) {
                (Opcode::FieldGet | Opcode::FieldSet, Some(name)) => {
                    self.field(operands[0], name, operands.get(2).copied())
                }
                _ => self.primitive(opcode, operands),
            });
        };
        if let Some(hook) = fallback.hook {
            return self.hooked_primitive(opcode, operands, hook);
        }
        let (state, mut declined, mut join) = (self.state_here(), Vec::new(), Join::default());
        let result = self.primitive_cases(opcode, operands, &mut declined);
        self.arrive(&mut join, &[result]);
        self.fall_back(&declined, state, operands, &mut join)?;
        Ok(self.finish(join, 1)[0])
    }

    /// Has the runtime try an instruction, and goes on where it succeeds. The other path goes to `declined`.
    pub(super) fn attempt(&mut self, opcode: Opcode, operands: &[Val], declined: &mut Vec<BlockId>) -> Val {
        let types: Vec<TypeSet> = operands.iter().map(|&operand| self.types(operand)).collect();
        let hook = self.fallback().and_then(|fallback| fallback.hook);
        let is_access = matches!(opcode, Opcode::FieldGet | Opcode::FieldSet | Opcode::IndexGet | Opcode::IndexSet);
        let results = if is_access { TypeSet::ANY } else { opcode.result_types(&types) };
        if results.is_empty() {
            declined.push(self.block);
            self.abandon_path();
            return self.graph.nil();
        }
        let (outcome, marker) = (
            self.runtime(Helper::Attempt(opcode, hook), operands, TypeSet::ANY),
            self.graph.constant(Scalar::FALLS_BACK),
        );
        let is_declined = self.emit(Op::Same, &[outcome, marker], TypeSet::BOOL);
        let succeeded = self.emit(Op::Not, &[is_declined], TypeSet::BOOL);
        declined.push(self.fork(succeeded, !self.feedback().has_seen(Seen::Fallback)));
        self.emit(Op::Assume(results), &[outcome], results)
    }

    /// Calls the fallback on some paths. `state` is from before the instruction.
    pub(super) fn fall_back(
        &mut self,
        paths: &[BlockId],
        state: StateId,
        operands: &[Val],
        join: &mut Join,
    ) -> Result<(), Failure> {
        let Some(fallback) = self.fallback().filter(|_| !paths.is_empty()) else { return Ok(()) };
        self.state = Some(state);
        self.merge_paths(paths, !self.feedback().has_seen(Seen::Fallback));
        // The interpreter would try the instruction again, and a conversion may have paid before it failed.
        let may_have_paid = fallback.hook.is_none()
            && self.current().action.opcode().is_some_and(|opcode| {
                opcode.effects().charges && opcode.untyped() != Opcode::Add && !opcode.is_comparison()
            });
        if self.may_exit_to_fall_back() && !may_have_paid {
            self.exit_here(ExitReason::Fallback);
            return Ok(());
        }
        let result = self.call_fallback(fallback.function, operands)?;
        self.arrive(join, &[result]);
        Ok(())
    }
}
