//! Primitives, as lists of cases: the types of operands that each takes, and the code for them.

use super::Builder;
use super::emit::Join;
use crate::bytecode::{Opcode, Tag, TypeSet};
use crate::engine::jit::ssa::{BlockId, ExitReason, Helper, Memory, Meta, Op, StateId, Val, Vals};
use crate::engine::planted::planted;
use crate::runtime::ops::FalseValues;
use crate::runtime::{Scalar, Text};

type Emit = for<'a> fn(&mut Builder<'a>, Opcode, &[Val]) -> Val;

#[derive(Clone, Copy)]
struct Case {
    operands: [TypeSet; 3],
    emit: Emit,
    /// It may exit native code on operands of the right types.
    guarded: bool,
}

const fn case<const N: usize>(operands: [TypeSet; N], emit: Emit) -> Case {
    let mut all: [TypeSet; 3] = [ANY; 3];
    all.split_at_mut(N).0.copy_from_slice(&operands);
    Case { operands: all, emit, guarded: false }
}

const fn guarded<const N: usize>(operands: [TypeSet; N], emit: Emit) -> Case {
    Case { guarded: true, ..case(operands, emit) }
}

const ANY: TypeSet = TypeSet::ANY;
const INT: TypeSet = TypeSet::INT;
const FLOAT: TypeSet = TypeSet::FLOAT;
const NUMBER: TypeSet = TypeSet::NUMBER;
const STRING: TypeSet = TypeSet::STRING;
const ARRAY: TypeSet = TypeSet::ARRAY;
const BYTES: TypeSet = TypeSet::BYTES;
const OBJECT: TypeSet = TypeSet::OBJECT;
const NOT_FLOAT: TypeSet = TypeSet(ANY.0 & !FLOAT.0);
/// Equal only to a value with the same tag and payload, unless that is a float.
const BY_IDENTITY: TypeSet = TypeSet(NOT_FLOAT.0 & !STRING.0);
const NOT_NUMBER_OR_STRING: TypeSet = TypeSet(ANY.0 & !TypeSet::ADDEND.0);

const INTS: Case = case([INT, INT], |b, opcode, x| b.emit(Op::Int(opcode.untyped()), x, INT));
/// Comes after a case for two ints, if there is one.
const NUMBERS: Case = case([NUMBER, NUMBER], |b, opcode, x| b.float_operation(opcode, x));
/// Spares two floats the conversions that mixed numbers need.
const FLOATS: Case = case([FLOAT, FLOAT], NUMBERS.emit);
/// Two numbers that are not both ints.
const MIXED: [Case; 2] = [case([FLOAT, NUMBER], NUMBERS.emit), case([NUMBER, FLOAT], NUMBERS.emit)];
const ON_FLOAT: Case = case([NUMBER], |b, opcode, x| b.float_operation(opcode, x));
const ON_INT: Case = case([INT], INTS.emit);
const NAMED_FIELD: Case = case([TypeSet::STRUCT, STRING], |b, opcode, x| b.named_field(opcode, x));
const UNCHANGED: Emit = |_, _, x| x[0];
const LENGTH: Emit = |b, _, x| b.len(x[0]);

/// A primitive's cases, in order, and whether all other operands trap.
fn cases(opcode: Opcode) -> (&'static [Case], bool) {
    use Opcode::*;
    macro_rules! cases {
        ($complete:literal: $($case:expr),* $(,)?) => { (const { &[$($case),*] }, $complete) };
    }
    match opcode.untyped() {
        Add => {
            cases![true: INTS, FLOATS, NUMBERS, case([STRING, STRING], |b, _, x| b.runtime(Helper::Concat, x, STRING))]
        }
        Sub | Mul | Min | Max => cases![true: INTS, FLOATS, NUMBERS],
        Div | Rem | FloorDiv | FloorRem => {
            cases![true: guarded([INT, INT], |b, opcode, x| b.divide(opcode, x)), FLOATS, MIXED[0], MIXED[1]]
        }
        NumDiv => cases![true: case([NUMBER, NUMBER], |b, _, x| b.float_operation(Div, x))],
        BitAnd | BitOr | BitXor | Shl | Shr | UShr => cases![true: INTS],
        IAddChecked | ISubChecked | IMulChecked => {
            cases![true: guarded([INT, INT], |b, opcode, x| b.emit_guard(Op::Checked(opcode), x, INT))]
        }
        Neg | Abs => cases![true: ON_INT, ON_FLOAT],
        BitNot => cases![true: ON_INT],
        Sqrt | Floor | Ceil | Sin | Cos | Exp | Log => cases![true: ON_FLOAT],
        Pow => cases![true: case([NUMBER, NUMBER], |b, _, x| b.power(x[0], x[1]))],
        Round32 => cases![true: case([INT], |b, _, x| b.emit(Op::IntToBinary32, x, FLOAT)), ON_FLOAT],
        Not => cases![true: case([TypeSet::BOOL], |b, _, x| b.emit(Op::Not, x, TypeSet::BOOL))],
        Eq | Ne => cases![false:
            case([NOT_NUMBER_OR_STRING, ANY], |b, opcode, x| b.same(opcode, x)),
            case([ANY, NOT_NUMBER_OR_STRING], |b, opcode, x| b.same(opcode, x)),
            case([INT, INT], |b, opcode, x| b.same(opcode, x)),
            case([FLOAT, FLOAT], |b, opcode, x| b.compare_numbers(opcode, x)),
            case([STRING, STRING], |b, opcode, x| b.same_text(opcode, x)),
            case([BY_IDENTITY, NOT_FLOAT], |b, opcode, x| b.same(opcode, x)),
            guarded([NUMBER, NUMBER], |b, opcode, x| b.compare_numbers(opcode, x)),
        ],
        Lt | Le | Gt | Ge => cases![false:
            case([INT, INT], |b, opcode, x| b.emit(Op::IntCompare(opcode.untyped()), x, TypeSet::BOOL)),
            case([FLOAT, FLOAT], |b, opcode, x| b.compare_numbers(opcode, x)),
            guarded([NUMBER, NUMBER], |b, opcode, x| b.compare_numbers(opcode, x)),
            case([STRING, STRING], |b, opcode, x| b.order_texts(opcode, x)),
        ],
        ToInt => cases![false:
            case([INT], UNCHANGED),
            guarded([FLOAT], |b, _, x| b.truncate(x[0])),
            case([TypeSet::BOOL.union(TypeSet::CHAR)], |b, _, x| b.emit(Op::AsInt, x, INT)),
        ],
        ToFloat => cases![false: case([NUMBER], |b, _, x| b.as_float(x[0]))],
        ToString => cases![false: case([STRING], UNCHANGED)],
        PairNew => cases![true: case([], |b, _, x| b.new_record(Tag::Pair, 0, x))],
        CellNew => cases![true: case([], |b, _, x| b.new_record(Tag::Cell, 0, x))],
        PairFirst | PairSetFirst => cases![true: case([TypeSet::PAIR], |b, _, x| b.fixed_slot(Tag::Pair, 0, x))],
        PairSecond | PairSetSecond => cases![true: case([TypeSet::PAIR], |b, _, x| b.fixed_slot(Tag::Pair, 1, x))],
        CellGet | CellSet => cases![true: case([TypeSet::CELL], |b, _, x| b.fixed_slot(Tag::Cell, 0, x))],
        Len => {
            cases![false: case([ARRAY], LENGTH), case([STRING], LENGTH), case([BYTES], LENGTH), case([OBJECT], LENGTH)]
        }
        LinkGet => cases![false: case([OBJECT], |b, _, x| b.link(x[0])), case([STRING], |b, _, x| b.link(x[0]))],
        LinkSet => cases![false: case([OBJECT, TypeSet::LINK], |b, _, x| b.set_link(x[0], x[1]))],
        ValuesGet => cases![true:
            case([TypeSet(ANY.0 & !ARRAY.0), INT], |b, _, x| b.only_value(x[0], x[1])),
            case([ARRAY, INT], |b, _, x| b.element_or_nil(x[0], x[1])),
        ],
        RangeLen => {
            cases![false: case([INT], UNCHANGED), case([ARRAY], LENGTH), case([STRING], LENGTH), case([BYTES], LENGTH)]
        }
        RangeKeys => cases![false: case([TypeSet::SEQUENCE.union(INT)], |b, _, _| b.graph.nil())],
        RangeKey => {
            cases![true: case([TypeSet::NIL, INT], |_, _, x| x[1]), guarded([ARRAY, INT], |b, _, x| b.element(x))]
        }
        IndexGet => cases![false:
            guarded([ARRAY, INT], |b, _, x| b.element(x)),
            guarded([BYTES, INT], |b, _, x| b.byte(x)),
            guarded([STRING, INT], |b, _, x| b.byte(x)),
            case([TypeSet::MAP], |b, _, x| b.runtime(Helper::MapGet, x, ANY)),
            NAMED_FIELD,
        ],
        IndexSet => cases![false:
            guarded([ARRAY, INT], |b, _, x| b.element(x)),
            guarded([BYTES, INT, INT], |b, _, x| b.byte(x)),
            case([TypeSet::MAP], |b, _, x| b.runtime(Helper::MapSet, x, TypeSet::NIL)),
            NAMED_FIELD,
        ],
        Has => cases![false: case([TypeSet::MAP], |b, _, x| b.runtime(Helper::MapHas, x, TypeSet::BOOL))],
        Slice => {
            cases![false: case([STRING, INT, INT], |b, _, x| b.runtime(Helper::TextSlice, x, STRING))]
        }
        Push => {
            cases![true: case([ARRAY], |b, _, x| b.grow(Op::Push, x)), case([BYTES, INT], |b, _, x| b.grow(Op::Push, x))]
        }
        Pop => cases![true: guarded([ARRAY], |b, _, x| b.pop(x[0])), guarded([BYTES], |b, _, x| b.pop(x[0]))],
        _ => (&[], false),
    }
}

impl Builder<'_> {
    /// A primitive that has no fallback.
    pub(super) fn primitive(&mut self, opcode: Opcode, operands: &[Val]) -> Val {
        self.primitive_cases(opcode, operands, &mut Vec::new())
    }

    /// Goes on where a primitive has a meaning. The paths on which its fallback takes over go to `declined`.
    pub(super) fn primitive_cases(&mut self, opcode: Opcode, operands: &[Val], declined: &mut Vec<BlockId>) -> Val {
        // The cases of these call helpers that trap by themselves.
        let may_trap = matches!(
            opcode,
            Opcode::FieldGet | Opcode::FieldSet | Opcode::IndexGet | Opcode::IndexSet | Opcode::Has | Opcode::Slice
        );
        if may_trap && self.fallback().is_some() {
            return self.attempt(opcode, operands, declined);
        }
        if let (Opcode::Truth, &[value, set]) = (opcode, operands)
            && let Some(false_values) = self.graph.as_constant(set).and_then(|set| FalseValues::of(set.as_value()))
        {
            return self.truth(value, set, false_values);
        }
        let (cases, complete): (&[Case], bool) = cases(opcode);
        let mut operands: Vals = operands.into();
        for (index, operand) in operands.iter_mut().enumerate() {
            if cases.iter().any(|case| case.operands[index] != ANY) {
                let seen: TypeSet = self.feedback().operand_types(index);
                // Testing for many types costs more than it tells.
                *operand = match seen.0.count_ones() {
                    0..=2 => self.speculate_types(*operand, seen),
                    _ if opcode == Opcode::ValuesGet && !seen.meets(ARRAY) => {
                        self.speculate_types(*operand, ANY - ARRAY)
                    }
                    _ => *operand,
                };
            }
        }
        // A typed opcode shares the cases of its generic one, cut down to what it accepts.
        let accepted = |case: &Case| -> Case {
            let cut = |index: usize| {
                if opcode == opcode.untyped() || index >= operands.len() { ANY } else { opcode.accepts(index) }
            };
            Case { operands: std::array::from_fn(|index| case.operands[index] & cut(index)), ..*case }
        };
        let is_possible =
            |case: &Case| operands.iter().zip(case.operands).all(|(&operand, types)| self.types(operand).meets(types));
        let mut cases: Vec<Case> = cases.iter().map(accepted).filter(is_possible).collect();
        let is_certain = |case: &&Case| {
            operands.iter().zip(case.operands).all(|(&operand, types)| self.types(operand).within(types))
        };
        if let Some(&identity) = cases
            .iter()
            .find(is_certain)
            .filter(|case| matches!(opcode.untyped(), Opcode::Eq | Opcode::Ne) && !case.guarded)
        {
            cases = vec![identity];
        }
        cases.retain(|case| self.may_guard() || !case.guarded);
        let all: Vec<Case> = cases.clone();
        let covers =
            |earlier: &Case, case: &Case| (0..3).all(|index| case.operands[index].within(earlier.operands[index]));
        cases = (0..all.len())
            .filter(|&at| !all[..at].iter().any(|earlier| covers(earlier, &all[at])))
            .map(|at| all[at])
            .collect();
        let is_complete: bool = (complete || opcode != opcode.untyped()) && self.may_exit_to_fall_back();
        self.dispatch(opcode, &operands, &cases, is_complete, declined)
    }

    /// Tries each case in turn. If they are `complete`, the last one is guarded instead of tested.
    fn dispatch(
        &mut self,
        opcode: Opcode,
        operands: &[Val],
        cases: &[Case],
        complete: bool,
        declined: &mut Vec<BlockId>,
    ) -> Val {
        let mut join: Join = Join::default();
        let state: Option<StateId> = if cases.len() > 1 { Some(self.state_here()) } else { self.state };
        for (index, case) in cases.iter().enumerate() {
            let mut failures: Vec<BlockId> = Vec::new();
            let is_last: bool = complete && index + 1 == cases.len();
            let narrowed: Vals =
                (operands.iter().zip(case.operands))
                    .map(|(&operand, types)| {
                        if is_last {
                            self.narrow(operand, types)
                        } else {
                            self.test_type(operand, types, &mut failures)
                        }
                    })
                    .collect();
            let result: Val = (case.emit)(self, opcode, &narrowed);
            self.arrive(&mut join, &[result]);
            if failures.is_empty() {
                return self.finish(join, 1)[0];
            }
            self.state = state;
            self.merge_paths(&failures, index > 0 && !self.request.speculates());
        }
        let result: Val = match self.fallback() {
            Some(_) => self.attempt(opcode, operands, declined),
            None => self.apply_in_runtime(opcode, operands),
        };
        self.arrive(&mut join, &[result]);
        self.finish(join, 1)[0]
    }

    pub(super) fn apply_in_runtime(&mut self, opcode: Opcode, operands: &[Val]) -> Val {
        let types: Vec<TypeSet> = operands.iter().map(|&operand| self.types(operand)).collect();
        let results: TypeSet =
            Some(opcode.result_types(&types)).filter(|types| !types.is_empty()).unwrap_or(TypeSet::NIL);
        self.runtime(Helper::Apply(opcode), operands, results)
    }

    fn as_float(&mut self, number: Val) -> Val {
        if self.types(number) == FLOAT { number } else { self.emit(Op::ToFloat, &[number], FLOAT) }
    }

    fn float_operation(&mut self, opcode: Opcode, operands: &[Val]) -> Val {
        let floats: Vals = operands.iter().map(|&operand| self.as_float(operand)).collect();
        if opcode == Opcode::FloorDiv {
            let quotient: Val = self.emit(Op::Float(Opcode::Div), &floats, FLOAT);
            return self.emit(Op::Float(Opcode::Floor), &[quotient], FLOAT);
        }
        self.emit(Op::Float(opcode.untyped()), &floats, FLOAT)
    }

    fn power(&mut self, base: Val, exponent: Val) -> Val {
        if [Scalar::int(2), Scalar::float(2.0)].map(Op::Const).contains(&self.graph[exponent].op) {
            self.float_operation(Opcode::Mul, &[base, base])
        } else {
            self.float_operation(Opcode::Pow, &[base, exponent])
        }
    }

    fn divide(&mut self, opcode: Opcode, operands: &[Val]) -> Val {
        let zero: Val = self.graph.int(0);
        let possible: Val = self.emit(Op::IntCompare(Opcode::Ne), &[operands[1], zero], TypeSet::BOOL);
        let guard: Val = self.guard(possible, ExitReason::Arithmetic);
        self.emit(Op::Int(opcode.untyped()), &[operands[0], operands[1], guard], INT)
    }

    fn negate_for(&mut self, opcode: Opcode, equal: Val) -> Val {
        if opcode.untyped() == Opcode::Ne { self.emit(Op::Not, &[equal], TypeSet::BOOL) } else { equal }
    }

    fn same(&mut self, opcode: Opcode, operands: &[Val]) -> Val {
        let same: Val = self.emit(Op::Same, operands, TypeSet::BOOL);
        self.negate_for(opcode, same)
    }

    /// Strings of different lengths differ, which settles most comparisons without a call.
    fn same_text(&mut self, opcode: Opcode, operands: &[Val]) -> Val {
        let lengths: [Val; 2] = [self.len(operands[0]), self.len(operands[1])];
        let same_length: Val = self.emit(Op::Same, &lengths, TypeSet::BOOL);
        let (mut join, different): (Join, BlockId) = (Join::default(), self.fork(same_length, false));
        let constant_length = |&text: &Val| self.graph.as_string(text).map(|id| self.modules.string(id).len());
        let equal: Val = match operands.iter().find_map(constant_length).filter(|&len| len <= Text::SHORT) {
            Some(len) => self.same_words(operands, len.div_ceil(8) as u8),
            None => self.runtime(Helper::TextEq, operands, TypeSet::BOOL),
        };
        self.arrive(&mut join, &[equal]);
        self.continue_in(different);
        let unequal: Val = self.graph.constant(Scalar::bool(false));
        self.arrive(&mut join, &[unequal]);
        let equal: Val = self.finish(join, 1)[0];
        self.negate_for(opcode, equal)
    }

    fn same_words(&mut self, strings: &[Val], count: u8) -> Val {
        let mut differences: Val = self.graph.int(0);
        for index in 0..count {
            let words: [Val; 2] = [strings[0], strings[1]].map(|text| self.meta(Meta::Word(index), Memory::NONE, text));
            let difference: Val = self.emit(Op::Int(Opcode::BitXor), &words, INT);
            differences = if index == 0 {
                difference
            } else {
                self.emit(Op::Int(Opcode::BitOr), &[differences, difference], INT)
            };
        }
        self.equals(differences, 0)
    }

    fn order_texts(&mut self, opcode: Opcode, strings: &[Val]) -> Val {
        let operands: [Val; 2] = [self.runtime(Helper::TextOrder, strings, INT), self.graph.int(0)];
        self.emit(Op::IntCompare(opcode), &operands, TypeSet::BOOL)
    }

    /// Compares as floats, which is exact as long as an int among them is below 2⁵³.
    fn compare_numbers(&mut self, opcode: Opcode, operands: &[Val]) -> Val {
        let floats: Vals = operands.iter().map(|&operand| self.as_float(operand)).collect();
        for (&operand, &float) in operands.iter().zip(&floats) {
            if self.types(operand) != FLOAT && !planted("inexact-comparison") {
                self.guard_magnitude(float, (1u64 << 53) as f64);
            }
        }
        self.emit(Op::FloatCompare(opcode.untyped()), &floats, TypeSet::BOOL)
    }

    fn guard_magnitude(&mut self, float: Val, limit: f64) -> Val {
        let (size, limit): (Val, Val) =
            (self.emit(Op::Float(Opcode::Abs), &[float], FLOAT), self.graph.constant(Scalar::float(limit)));
        let fits: Val = self.emit(Op::FloatCompare(Opcode::Lt), &[size, limit], TypeSet::BOOL);
        self.guard(fits, ExitReason::Arithmetic)
    }

    fn truncate(&mut self, float: Val) -> Val {
        let guard: Val = self.guard_magnitude(float, (1u64 << 63) as f64);
        self.emit(Op::Truncate, &[float, guard], INT)
    }
}
