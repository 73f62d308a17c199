//! The primitive `truth`, for a set of false values that is a constant.

use super::Builder;
use super::emit::Join;
use crate::bytecode::{Opcode, TypeSet};
use crate::engine::jit::ssa::{BlockId, Helper, Op, Val};
use crate::engine::planted::planted;
use crate::runtime::Scalar;
use crate::runtime::ops::FalseValues;

impl Builder<'_> {
    /// Tests for each type that has a false value. Inference then drops the tests that cannot succeed.
    pub(super) fn truth(&mut self, value: Val, set: Val, false_values: FalseValues) -> Val {
        let seen: TypeSet = self.feedback().operand_types(0);
        let value: Val = self.speculate_type(value, seen);
        let mut join: Join = Join::default();
        for (kinds, types) in [
            (FalseValues::NIL, TypeSet::NIL),
            (FalseValues::FALSE, TypeSet::BOOL),
            (FalseValues::INT_ZERO, TypeSet::INT),
            (FalseValues::FLOAT_ZERO | FalseValues::NAN, TypeSet::FLOAT),
            (FalseValues::EMPTY_STRING, TypeSet::STRING),
            (FalseValues::EMPTY_COLLECTION, TypeSet::ARRAY),
            (FalseValues::EMPTY_COLLECTION, TypeSet::BYTES | TypeSet::TABLE),
        ] {
            if !self.reachable || !false_values.has(kinds) || !self.types(value).meets(types) {
                continue;
            }
            let (state, mut others): (_, Vec<BlockId>) = (self.state, Vec::new());
            let typed: Val = self.test_type(value, types, &mut others);
            let truth: Val = match types {
                TypeSet::NIL => self.graph.constant(Scalar::bool(false)),
                TypeSet::BOOL => typed,
                TypeSet::INT => self.is_not_zero(typed),
                TypeSet::FLOAT => self.float_truth(typed, false_values),
                TypeSet::STRING | TypeSet::ARRAY => {
                    let len: Val = self.len(typed);
                    self.is_not_zero(len)
                }
                _ => self.runtime(Helper::Apply(Opcode::Truth), &[typed, set], TypeSet::BOOL),
            };
            self.arrive(&mut join, &[truth]);
            self.state = state;
            self.merge_paths(&others, false);
        }
        let always: Val = self.graph.constant(Scalar::bool(true));
        self.arrive(&mut join, &[always]);
        self.finish(join, 1)[0]
    }

    fn is_not_zero(&mut self, int: Val) -> Val {
        let zero: Val = self.graph.int(0);
        self.emit(Op::IntCompare(Opcode::Ne), &[int, zero], TypeSet::BOOL)
    }

    fn float_truth(&mut self, float: Val, false_values: FalseValues) -> Val {
        let zero: Val = self.graph.constant(Scalar::float(0.0));
        let nan_is_false: bool = false_values.has(FalseValues::NAN) && !planted("nan-counts-as-true");
        let (comparison, operands) = match (false_values.has(FalseValues::FLOAT_ZERO), nan_is_false) {
            (true, true) => (Opcode::Gt, [self.emit(Op::Float(Opcode::Abs), &[float], TypeSet::FLOAT), zero]),
            (true, false) => (Opcode::Ne, [float, zero]),
            (false, _) => (Opcode::Eq, [float, float]),
        };
        self.emit(Op::FloatCompare(comparison), &operands, TypeSet::BOOL)
    }
}
