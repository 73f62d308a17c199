//! Fallbacks and hooks, put before any instruction that can have one.

use super::{Generator, Item};
use crate::bytecode::effects::{Calls, TrapSet};
use crate::bytecode::{FunctionBuilder, Op, Signature, primitive};
use crate::diff::probes::Probe;

impl Generator<'_> {
    /// Sometimes writes a prefix for the instruction that is to come next.
    pub(super) fn prefix(&mut self, op: Op) {
        let (effects, Some(effect)) = (op.opcode().effects(), &op.opcode().info().effect) else { return };
        let is_field = matches!(op, Op::FieldGet(_) | Op::FieldSet(_));
        let can_refuse =
            matches!(op, primitive!(Op)) && effects.calls != Calls::Anything && effects.traps != TrapSet::EMPTY;
        let can_hook = is_field || matches!(op, Op::IndexGet | Op::IndexSet | Op::Len | Op::Eq | Op::Ne);
        if !(can_refuse || can_hook) || !self.random.percent(35) {
            return;
        }
        let is_hooked = can_hook && (!(can_refuse || is_field) || self.random.percent(50));
        let params = effect.pops.len() + usize::from(is_field);
        let mut out = FunctionBuilder::new(Signature::dynamic(params, effect.pushes.len()));
        let operands: Vec<Op> = (0..params).map(|place| Op::LocalGet(out.param(place))).collect();
        if self.random.percent(30) {
            let see = self.module.import(Probe::See.name(), Probe::See.signature());
            out.emit_all(operands.iter().copied()).emit(Op::CallHost(see, params as u32));
        }
        match op {
            // A hook takes over from every array and struct, so it must do what the instruction would have.
            Op::FieldGet(_) if is_hooked => out.emit_all(operands).emit(Op::IndexGet),
            Op::FieldSet(_) if is_hooked => out.emit_all(operands).emit(Op::IndexSet),
            _ if is_hooked => out.emit_all(operands).emit(op),
            _ if self.random.percent(50) => out.emit(self.random.pick(&operands)),
            _ => out.emit(self.random.pick(&[Op::Int(1), Op::Int(1), Op::Float(1.5), Op::Bool(true)])),
        };
        out.emit(Op::Return);
        let function = self.helper(out);
        let prefix = if is_hooked { Op::Hook(self.module.string("hook"), function) } else { Op::Fallback(function) };
        self.frame.body.push(Item::Op(prefix));
    }
}
