//! Arithmetic, comparisons and conversions, with operands that seldom trap.

use super::Generator;
use super::theme::{Feature, Holder, Kind};
use crate::bytecode::{Op, Type};
use crate::diff::probes::Probe;

/// What an operation wants of an operand.
#[derive(Clone, Copy, PartialEq)]
enum Need {
    Any,
    Bool,
    Int,
    Float,
    Number,
    Char,
    Text,
    /// An int that is not zero.
    Divisor,
    /// An int that checked arithmetic can take.
    Modest,
    CodePoint,
    /// A float that fits in an int.
    Bounded,
    /// A string that reads as a number.
    Digits,
    /// A string that does not grow, so that joining cannot double a string on each pass.
    Suffix,
    Collection,
    /// An int that is a set of false values.
    FalseValues,
    Function,
}

impl Need {
    fn kind(self) -> Kind {
        match self {
            Need::Any | Need::Collection | Need::Function => Kind::Any,
            Need::Bool => Kind::Bool,
            Need::Int | Need::Divisor | Need::Modest | Need::CodePoint | Need::FalseValues => Kind::Int,
            Need::Float | Need::Bounded => Kind::Float,
            Need::Number => Kind::Number,
            Need::Char => Kind::Char,
            Need::Text | Need::Digits | Need::Suffix => Kind::Text,
        }
    }
}

/// A weight, operations that are alike, their operands and their result.
type Family = (usize, &'static [Op], &'static [Need], Kind);

const ARITHMETIC: &[Op] = &[Op::Add, Op::Add, Op::NumAdd, Op::Sub, Op::Mul, Op::Min, Op::Max];
const ORDER: &[Op] = &[Op::Eq, Op::Ne, Op::Lt, Op::Le, Op::Gt, Op::Ge];
const ROUNDING: &[Op] = &[Op::Sqrt, Op::Floor, Op::Ceil, Op::Round32];
const CONVERSIONS: &[Op] = &[Op::ToInt, Op::ToFloat];

const FAMILIES: &[Family] = {
    use Need::*;
    &[
        (6, ARITHMETIC, &[Int, Int], Kind::Int),
        (5, &[Op::IAdd, Op::ISub, Op::IMul], &[Int, Int], Kind::Int),
        (6, &[Op::Div, Op::Rem, Op::IDiv, Op::IRem, Op::FloorDiv, Op::FloorRem], &[Int, Divisor], Kind::Int),
        (3, &[Op::IAddChecked, Op::ISubChecked, Op::IMulChecked], &[Modest, Modest], Kind::Int),
        (6, &[Op::BitAnd, Op::BitOr, Op::BitXor, Op::Shl, Op::Shr, Op::UShr], &[Int, Int], Kind::Int),
        (3, &[Op::Neg, Op::INeg, Op::Abs, Op::BitNot, Op::ToInt, Op::RangeLen], &[Int], Kind::Int),
        (2, &[Op::ToInt], &[Bool], Kind::Int),
        (1, &[Op::ToInt], &[Char], Kind::Int),
        (2, &[Op::ToInt], &[Bounded], Kind::Int),
        (1, &[Op::ToInt], &[Digits], Kind::Int),
        (2, &[Op::Len], &[Text], Kind::Int),
        (4, &[Op::Len], &[Collection], Kind::Int),
        (5, ARITHMETIC, &[Float, Float], Kind::Float),
        (6, &[Op::FAdd, Op::FSub, Op::FMul, Op::FDiv, Op::FRem], &[Float, Float], Kind::Float),
        (2, ARITHMETIC, &[Float, Int], Kind::Float),
        (2, ARITHMETIC, &[Number, Float], Kind::Float),
        (2, &[Op::NumDiv], &[Number, Number], Kind::Float),
        (4, &[Op::Div, Op::Rem, Op::Pow, Op::FloorDiv, Op::FloorRem], &[Number, Float], Kind::Float),
        (1, &[Op::Div, Op::Rem, Op::Pow], &[Float, Number], Kind::Float),
        (2, &[Op::Neg, Op::FNeg, Op::Abs, Op::ToFloat], &[Float], Kind::Float),
        (3, ROUNDING, &[Number], Kind::Float),
        (2, &[Op::Sin, Op::Cos, Op::Exp, Op::Log], &[Number], Kind::Float),
        (2, &[Op::ToFloat, Op::Round32], &[Int], Kind::Float),
        (1, &[Op::ToFloat], &[Digits], Kind::Float),
        (1, &[Op::ToFloat], &[Bool], Kind::Float),
        (1, &[Op::ToFloat], &[Char], Kind::Float),
        (40, ARITHMETIC, &[Number, Number], Kind::Number),
        (12, &[Op::Div, Op::Rem, Op::FloorDiv, Op::FloorRem], &[Number, Divisor], Kind::Number),
        (8, &[Op::Neg, Op::Abs], &[Number], Kind::Number),
        (3, CONVERSIONS, &[Bounded], Kind::Number),
        (4, ORDER, &[Int, Int], Kind::Bool),
        (5, &[Op::IEq, Op::INe, Op::ILt, Op::ILe, Op::IGt, Op::IGe], &[Int, Int], Kind::Bool),
        (3, ORDER, &[Float, Float], Kind::Bool),
        (6, &[Op::FEq, Op::FNe, Op::FLt, Op::FLe, Op::FGt, Op::FGe], &[Float, Float], Kind::Bool),
        (6, ORDER, &[Number, Number], Kind::Bool),
        (3, ORDER, &[Int, Float], Kind::Bool),
        (4, ORDER, &[Text, Text], Kind::Bool),
        (4, ORDER, &[Char, Char], Kind::Bool),
        (4, &[Op::Eq, Op::Ne, Op::DeepEq], &[Any, Any], Kind::Bool),
        (2, &[Op::Is(Type::Any)], &[Any], Kind::Bool),
        (4, &[Op::Truth], &[Any, FalseValues], Kind::Bool),
        (4, &[Op::Truth], &[Number, FalseValues], Kind::Bool),
        (1, &[Op::FuncArity], &[Function], Kind::Int),
        (1, &[Op::FuncName], &[Function], Kind::Text),
        (3, &[Op::Not], &[Bool], Kind::Bool),
        (2, &[Op::ToChar], &[CodePoint], Kind::Char),
        (8, &[Op::Add, Op::Add, Op::StringAdd], &[Text, Suffix], Kind::Text),
        (2, &[Op::Add], &[Suffix, Text], Kind::Text),
        (2, &[Op::ToString], &[Int], Kind::Text),
        (2, &[Op::ToString], &[Any], Kind::Text),
    ]
};

impl Generator<'_> {
    pub(super) fn operation(&mut self, kind: Kind, depth: u32) -> bool {
        if self.random.percent(15) && self.inspection(kind, depth) {
            return true;
        }
        // Operands of the theme's kinds are likely to be variables, and others to be constants.
        let weigh = |family: &'static Family| {
            let is_on_theme: bool = self.theme.kinds.contains(&family.2[0].kind()) || family.2[0] == Need::Collection;
            (usize::from(family.3.fits(kind)) * family.0 * if is_on_theme { 5 } else { 1 }, family)
        };
        let families: Vec<(usize, &Family)> = FAMILIES.iter().map(weigh).filter(|&(weight, _)| weight > 0).collect();
        if families.is_empty() {
            return false;
        }
        let &(_, ops, needs, _) = self.random.weighted(&families);
        self.operands(needs, depth);
        let op: Op = match self.random.pick(ops) {
            Op::Is(_) if self.random.percent(25) => Op::Is(self.random.pick(Type::ALL)),
            Op::Is(_) => Op::Is(self.kind().ty()),
            op => op,
        };
        self.emit(op);
        true
    }

    /// Pushes operands, which are often such that a compiler may be tempted to simplify.
    fn operands(&mut self, needs: &[Need], depth: u32) {
        let is_numeric = |need: Need| matches!(need, Need::Int | Need::Float | Need::Number);
        match (needs, self.random.below(20)) {
            (&[a, b], 0..3 | 19) if is_numeric(b) => {
                self.operand(a, depth);
                self.neutral(b);
            }
            (&[a, b], 3) if is_numeric(a) => {
                self.neutral(a);
                self.operand(b, depth);
            }
            (&[a, b], 4) if a == b => {
                self.operand(a, depth);
                self.emit(Op::Dup);
            }
            // An int beside the float that is nearest to it.
            (&[Need::Int | Need::Number, Need::Float | Need::Number], 5..9) => {
                self.value(Kind::Int, depth);
                self.emit_all([Op::Dup, Op::ToFloat]);
                self.emit_one_of(&[Op::Nop, Op::Swap]);
            }
            _ => needs.iter().for_each(|&need| self.operand(need, depth)),
        }
    }

    /// A constant that some operation leaves its other operand alone with, or nearly.
    fn neutral(&mut self, need: Need) {
        let is_float: bool = need == Need::Float || (need == Need::Number && self.random.percent(50));
        let op: Op = match is_float {
            true => Op::Float(self.random.pick(&[0.0, 0.0, -0.0, 1.0, -1.0, 2.0, 0.5])),
            false => Op::Int(self.random.pick(&[0, 0, 1, -1, 2, 8, 64])),
        };
        self.emit(op);
    }

    fn operand(&mut self, need: Need, depth: u32) {
        let is_risky: bool = self.takes_risk();
        match need {
            _ if is_risky && self.random.percent(4) => self.stranger(),
            Need::Any => {
                let kind: Kind = self.kind();
                self.value(kind, depth);
            }
            Need::Collection => {
                let has_length = |_: &Self, kind: Kind| {
                    matches!(
                        kind,
                        Kind::Holder(Holder::Array | Holder::Bytes | Holder::Map | Holder::Struct | Holder::Object, _)
                    )
                };
                let kind: Kind = self.kind_where(has_length).unwrap_or(Kind::Text);
                self.value(kind, depth);
            }
            Need::Suffix if self.random.percent(30) && self.counter() => self.emit(Op::ToString),
            Need::Suffix => self.literal(Kind::Text, 0),
            _ if is_risky => self.value(need.kind(), depth),
            Need::Divisor | Need::Modest if self.theme.has(Feature::Shifts) && self.random.percent(10) => {
                self.emit_int(1, 9);
                self.turn(|this| this.emit_one_of(&[0, -1, i64::MIN, i64::MAX].map(Op::Int)));
            }
            Need::Divisor if self.random.percent(65) => {
                let divisor: i64 = self.random.int();
                self.emit(Op::Int(if divisor == 0 { -1 } else { divisor }));
            }
            Need::FalseValues if self.random.percent(10) => self.adjusted(depth, 127, Op::BitAnd),
            Need::FalseValues if self.random.percent(70) => self.emit_one_of(&[3, 63, 63, 111].map(Op::Int)),
            Need::FalseValues => self.emit_int(0, 127),
            Need::Function => match self.kind_where(|_, kind| matches!(kind, Kind::Func(_))) {
                Some(kind) => self.value(kind, depth),
                None => self.host_closure(Probe::Swap),
            },
            Need::Divisor => self.adjusted(depth, 1, Op::BitOr),
            Need::Modest if self.random.percent(40) => self.adjusted(depth, 33, Op::Shr),
            Need::Modest if self.random.percent(60) && self.counter() => {}
            Need::Modest => self.emit_int(-9, 9),
            Need::CodePoint => self.adjusted(depth, 0x7ff, Op::BitAnd),
            Need::Bounded => {
                let divisor: f64 = self.random.pick(&[1.5, -2.5, 1024.0]);
                self.adjusted_by(Kind::Int, depth, Op::Float(divisor), Op::Div);
            }
            Need::Digits => {
                self.value(Kind::Int, depth);
                self.emit(Op::ToString);
            }
            _ => self.value(need.kind(), depth),
        }
    }

    /// An int, combined with a constant.
    pub(super) fn adjusted(&mut self, depth: u32, constant: i64, op: Op) {
        self.adjusted_by(Kind::Int, depth, Op::Int(constant), op);
    }

    fn adjusted_by(&mut self, kind: Kind, depth: u32, constant: Op, op: Op) {
        if !(self.random.percent(40) && self.counter()) {
            self.value(kind, depth);
        }
        self.emit_all([constant, op]);
    }

    /// Applies an operation to the value on the stack, as `x += y` does.
    pub(super) fn update(&mut self, kind: Kind, depth: u32) {
        match kind {
            Kind::Text => {
                self.operand(Need::Suffix, depth);
                self.emit(Op::Add);
            }
            Kind::Int | Kind::Number if self.random.percent(35) => {
                let step: i64 = if self.random.percent(60) { 1 } else { self.random.int() };
                self.emit(Op::Int(step));
                self.combine(kind);
            }
            _ => {
                self.value(kind, depth);
                self.combine(kind);
            }
        }
    }
}
