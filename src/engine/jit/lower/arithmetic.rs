//! Tests, and operations on numbers.

use cranelift_codegen::ir::condcodes::{CondCode, FloatCC, IntCC};
use cranelift_codegen::ir::types::{F32, F64, I64};
use cranelift_codegen::ir::{self, AbiParam, InstBuilder, Signature};

use super::Lowering;
use crate::bytecode::{Opcode, TypeSet};
use crate::engine::jit::ssa::{ExitReason, Node, Op, Val};
use crate::engine::jit::{helpers, stubs};
use crate::engine::planted::planted;

fn condition_codes(comparison: Opcode) -> (IntCC, FloatCC) {
    match comparison {
        Opcode::Eq => (IntCC::Equal, FloatCC::Equal),
        Opcode::Ne => (IntCC::NotEqual, FloatCC::NotEqual),
        Opcode::Lt => (IntCC::SignedLessThan, FloatCC::LessThan),
        Opcode::Le => (IntCC::SignedLessThanOrEqual, FloatCC::LessThanOrEqual),
        Opcode::Gt => (IntCC::SignedGreaterThan, FloatCC::GreaterThan),
        _ => (IntCC::SignedGreaterThanOrEqual, FloatCC::GreaterThanOrEqual),
    }
}

impl Lowering<'_> {
    /// A value to branch on, and whether it is nonzero when the condition holds.
    pub(super) fn condition(&mut self, value: Val) -> (ir::Value, bool) {
        let node: &Node = &self.graph[value];
        match node.op {
            Op::Not if self.graph[node.args[0]].op != Op::Not => {
                let (condition, nonzero): (ir::Value, bool) = self.condition(node.args[0]);
                (condition, !nonzero)
            }
            // Comparing again beside the branch is cheaper than keeping the answer.
            Op::Is(_) | Op::Same | Op::IntCompare(_) | Op::Below | Op::FloatCompare(_) | Op::IsFound => {
                (self.test(node), true)
            }
            _ => {
                let truth: ir::Value = self.bits(value);
                (self.b.ins().icmp_imm_s(IntCC::NotEqual, truth, 0), true)
            }
        }
    }

    /// The opposite of a comparison, if it can be had for nothing.
    pub(super) fn inverse(&mut self, condition: ir::Value) -> Option<ir::Value> {
        match self.b.func.dfg.insts[self.b.func.dfg.value_def(condition).inst()?] {
            ir::InstructionData::IntCompare { cond, args: [a, b], .. } => {
                Some(self.b.ins().icmp(cond.complement(), a, b))
            }
            // Cranelift has no unordered comparisons for aarch64.
            ir::InstructionData::FloatCompare { cond, args: [a, b], .. } if self.isa.name() == "x64" => {
                Some(self.b.ins().fcmp(cond.complement(), a, b))
            }
            _ => None,
        }
    }

    pub(super) fn test(&mut self, node: &Node) -> ir::Value {
        let (a, b): (Val, Val) = (node.args[0], node.args[node.args.len() - 1]);
        let code: IntCC = match node.op {
            Op::Is(types) => return self.has_type(a, types),
            Op::IsFound => {
                let (address, nowhere) = (self.bits(a), self.nowhere());
                return self.b.ins().icmp(IntCC::NotEqual, address, nowhere);
            }
            Op::Same => return self.same(a, b),
            Op::Not => {
                let truth: ir::Value = self.bits(a);
                return self.b.ins().icmp_imm_s(IntCC::Equal, truth, 0);
            }
            Op::FloatCompare(opcode) => {
                let (a, b): (ir::Value, ir::Value) = (self.float(a), self.float(b));
                return self.b.ins().fcmp(condition_codes(opcode).1, a, b);
            }
            Op::IntCompare(opcode) => condition_codes(opcode).0,
            _ if planted("negative-index") => IntCC::SignedLessThan,
            _ => IntCC::UnsignedLessThan,
        };
        let (a, b): (ir::Value, ir::Value) = (self.bits(a), self.bits(b));
        self.b.ins().icmp(code, a, b)
    }

    fn same(&mut self, a: Val, b: Val) -> ir::Value {
        let (a_types, b_types): (TypeSet, TypeSet) = (self.graph[a].types, self.graph[b].types);
        let equal = |this: &mut Self, part: fn(&mut Self, Val) -> ir::Value| {
            let (a, b): (ir::Value, ir::Value) = (part(this, a), part(this, b));
            this.b.ins().icmp(IntCC::Equal, a, b)
        };
        if (a_types & b_types).within(TypeSet::NIL) {
            return equal(self, Self::tag);
        }
        let same_payload: ir::Value = equal(self, Self::bits);
        // Two live objects have different addresses, whatever their types.
        if (a_types | b_types).only().is_some() || (a_types | b_types).within(TypeSet::HEAP | TypeSet::NIL) {
            return same_payload;
        }
        let same_tag: ir::Value = equal(self, Self::tag);
        self.b.ins().band(same_tag, same_payload)
    }

    pub(super) fn int_operation(&mut self, opcode: Opcode, args: &[Val]) -> ir::Value {
        let a: ir::Value = self.bits(args[0]);
        let b: ir::Value = args.get(1).map_or(a, |&b| self.bits(b));
        match opcode {
            Opcode::Add => self.b.ins().iadd(a, b),
            Opcode::Sub => self.b.ins().isub(a, b),
            Opcode::Mul => self.multiply_by(a, b, self.graph.as_int(args[1])),
            Opcode::Div | Opcode::Rem
                if let Some(divisor) = self.graph.as_int(args[1]).filter(|&divisor| divisor != 0) =>
            {
                // The remainder does not depend on the divisor's sign.
                let (quotient, size) = (self.divide_by(a, divisor.unsigned_abs()), self.int(divisor.wrapping_abs()));
                match opcode {
                    Opcode::Div if divisor < 0 => self.b.ins().ineg(quotient),
                    Opcode::Div => quotient,
                    _ => {
                        let whole: ir::Value = self.multiply_by(quotient, size, Some(divisor.wrapping_abs()));
                        self.b.ins().isub(a, whole)
                    }
                }
            }
            Opcode::Div => {
                // The processor faults on the least int over -1.
                let (negates, one) = (self.b.ins().icmp_imm_s(IntCC::Equal, b, -1), self.int(1));
                let (negated, divisor) = (self.b.ins().ineg(a), self.b.ins().select(negates, one, b));
                let quotient: ir::Value = self.b.ins().sdiv(a, divisor);
                self.b.ins().select(negates, negated, quotient)
            }
            Opcode::Rem => self.b.ins().srem(a, b),
            Opcode::FloorDiv | Opcode::FloorRem => self.floor_division(opcode, [a, b], args),
            Opcode::Min => self.b.ins().smin(a, b),
            Opcode::Max => self.b.ins().smax(a, b),
            Opcode::Neg => self.b.ins().ineg(a),
            Opcode::Abs => self.b.ins().iabs(a),
            Opcode::BitNot => self.b.ins().bnot(a),
            Opcode::BitAnd => self.b.ins().band(a, b),
            Opcode::BitOr => self.b.ins().bor(a, b),
            Opcode::BitXor => self.b.ins().bxor(a, b),
            Opcode::Shl => self.b.ins().ishl(a, b),
            Opcode::Shr if !planted("wrong-shift") => self.b.ins().sshr(a, b),
            _ => self.b.ins().ushr(a, b),
        }
    }

    fn floor_division(&mut self, opcode: Opcode, [a, b]: [ir::Value; 2], args: &[Val]) -> ir::Value {
        let divisor: Option<i64> = self.graph.as_int(args[1]);
        if let Some(power) = divisor.filter(|&divisor| divisor > 0 && divisor.count_ones() == 1) {
            return match opcode {
                Opcode::FloorDiv => self.b.ins().sshr_imm_s(a, i64::from(power.ilog2())),
                _ => self.b.ins().band_imm_s(a, power - 1),
            };
        }
        let quotient: ir::Value = self.int_operation(Opcode::Div, args);
        let whole: ir::Value = self.b.ins().imul(quotient, b);
        let remainder: ir::Value = self.b.ins().isub(a, whole);
        // Its sign bit says that the remainder is not zero and has the wrong sign.
        let wrong: ir::Value = if divisor.is_some_and(|divisor| divisor > 0) || planted("floor-ignores-divisor") {
            remainder
        } else {
            let (signs, negated) = (self.b.ins().bxor(remainder, b), self.b.ins().ineg(remainder));
            let nonzero: ir::Value = self.b.ins().bor(remainder, negated);
            self.b.ins().band(signs, nonzero)
        };
        let mask: ir::Value = self.b.ins().sshr_imm_s(wrong, 63);
        if opcode == Opcode::FloorDiv {
            return self.b.ins().iadd(quotient, mask);
        }
        let correction: ir::Value = self.b.ins().band(mask, b);
        self.b.ins().iadd(remainder, correction)
    }

    fn multiply_by(&mut self, a: ir::Value, b: ir::Value, known: Option<i64>) -> ir::Value {
        match known.map(i64::cast_unsigned).filter(|factor| factor.is_power_of_two()) {
            Some(factor) => self.b.ins().ishl_imm_s(a, i64::from(factor.ilog2())),
            None => self.b.ins().imul(a, b),
        }
    }

    /// Divides by a positive constant with a multiplication, after Granlund and Montgomery.
    fn divide_by(&mut self, dividend: ir::Value, divisor: u64) -> ir::Value {
        if divisor == 1 {
            return dividend;
        }
        let (bits, sign): (u32, ir::Value) = ((divisor - 1).ilog2() + 1, self.b.ins().sshr_imm_s(dividend, 63));
        if divisor.is_power_of_two() {
            let bias: ir::Value = self.b.ins().ushr_imm_s(sign, i64::from(64 - bits));
            let biased: ir::Value = self.b.ins().iadd(dividend, bias);
            return self.b.ins().sshr_imm_s(biased, i64::from(bits));
        }
        // A reciprocal with one bit fewer fits a signed multiplication, and is exact if it errs little enough.
        let reciprocal = |shift: u32| (1u128 << (64 + shift)) / u128::from(divisor) + 1;
        let is_short: bool = reciprocal(bits - 2) * u128::from(divisor) - (1 << (62 + bits)) <= 1 << (bits - 1);
        let shift: u32 = if is_short { bits - 2 } else { bits - 1 };
        let factor: ir::Value = self.int(reciprocal(shift) as i64);
        let high: ir::Value = self.b.ins().smulhi(dividend, factor);
        let high: ir::Value = if is_short { high } else { self.b.ins().iadd(high, dividend) };
        let floor: ir::Value = self.b.ins().sshr_imm_s(high, i64::from(shift));
        self.b.ins().isub(floor, sign)
    }

    pub(super) fn checked(&mut self, value: Val, opcode: Opcode) -> ir::Value {
        let (a, b): (ir::Value, ir::Value) =
            (self.bits(self.graph[value].args[0]), self.bits(self.graph[value].args[1]));
        let (result, overflowed): (ir::Value, ir::Value) = match opcode {
            Opcode::IAddChecked => self.b.ins().sadd_overflow(a, b),
            Opcode::ISubChecked => self.b.ins().ssub_overflow(a, b),
            _ => self.b.ins().smul_overflow(a, b),
        };
        self.guard(value, (overflowed, false), ExitReason::Arithmetic);
        result
    }

    pub(super) fn float_operation(&mut self, opcode: Opcode, args: &[Val]) -> ir::Value {
        let a: ir::Value = self.float(args[0]);
        let b: ir::Value = args.get(1).map_or(a, |&b| self.float(b));
        match opcode {
            Opcode::Add => self.b.ins().fadd(a, b),
            Opcode::Sub => self.b.ins().fsub(a, b),
            Opcode::Mul => self.b.ins().fmul(a, b),
            Opcode::Div => self.b.ins().fdiv(a, b),
            Opcode::Min => self.b.ins().fmin(a, b),
            Opcode::Max => self.b.ins().fmax(a, b),
            Opcode::Neg => self.b.ins().fneg(a),
            Opcode::Abs => self.b.ins().fabs(a),
            Opcode::Sqrt => self.b.ins().sqrt(a),
            Opcode::Floor if self.isa.has_round() => self.b.ins().floor(a),
            Opcode::Ceil if self.isa.has_round() => self.b.ins().ceil(a),
            Opcode::Round32 => {
                let narrow: ir::Value = self.b.ins().fdemote(F32, a);
                self.b.ins().fpromote(F64, narrow)
            }
            _ => {
                let mut signature: Signature = Signature::new(self.isa.default_call_conv());
                (signature.params, signature.returns) =
                    ([F64, F64, I64].map(AbiParam::new).into(), vec![AbiParam::new(F64)]);
                let (callee, opcode) =
                    (self.int(helpers::float_function(opcode) as *const () as i64), self.int(opcode as i64));
                stubs::call(&mut self.b, signature, callee, &[a, b, opcode])[0]
            }
        }
    }

    pub(super) fn convert(&mut self, node: &Node) -> ir::Value {
        let operand: Val = node.args[0];
        if node.op == Op::Truncate {
            let float: ir::Value = self.float(operand);
            return self.b.ins().fcvt_to_sint_sat(I64, float);
        }
        let bits: ir::Value = self.bits(operand);
        match node.op {
            Op::AsInt => bits,
            Op::IntToBinary32 => {
                let narrow: ir::Value = self.b.ins().fcvt_from_sint(F32, bits);
                self.b.ins().fpromote(F64, narrow)
            }
            _ if self.graph[operand].types == TypeSet::INT => self.b.ins().fcvt_from_sint(F64, bits),
            _ => {
                let (is_int, float) = (self.has_type(operand, TypeSet::INT), self.float(operand));
                let converted: ir::Value = self.b.ins().fcvt_from_sint(F64, bits);
                self.b.ins().select(is_int, converted, float)
            }
        }
    }
}
