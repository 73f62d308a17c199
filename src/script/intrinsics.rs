//! The library functions that are one instruction each, and so need no import.

use crate::bytecode::Op;

#[derive(Debug)]
pub(super) struct Intrinsic {
    pub(super) name: &'static str,
    pub(super) params: usize,
    /// How many values the instruction leaves. A script sees nil where it leaves none.
    pub(super) pushes: usize,
    pub(super) op: Op,
}

const fn row(name: &'static str, params: usize, pushes: usize, op: Op) -> Intrinsic {
    Intrinsic { name, params, pushes, op }
}

/// The library's one constant.
pub(super) const PI: &str = "math.pi";

const ALL: &[Intrinsic] = &[
    row("len", 1, 1, Op::Len),
    row("copy", 1, 1, Op::Copy),
    row("int", 1, 1, Op::ToInt),
    row("float", 1, 1, Op::ToFloat),
    row("string", 1, 1, Op::ToString),
    row("array", 2, 1, Op::ArrayFill),
    row("bytes", 1, 1, Op::BytesNew),
    row("map", 0, 1, Op::MapNew),
    row("push", 2, 0, Op::Push),
    row("pop", 1, 1, Op::Pop),
    row("has", 2, 1, Op::Has),
    row("delete", 2, 0, Op::Delete),
    row("keys", 1, 1, Op::Keys),
    row("panic", 1, 0, Op::Throw),
    row("math.sqrt", 1, 1, Op::Sqrt),
    row("math.floor", 1, 1, Op::Floor),
    row("math.ceil", 1, 1, Op::Ceil),
    row("math.sin", 1, 1, Op::Sin),
    row("math.cos", 1, 1, Op::Cos),
    row("math.exp", 1, 1, Op::Exp),
    row("math.log", 1, 1, Op::Log),
    row("math.pow", 2, 1, Op::Pow),
    row("math.abs", 1, 1, Op::Abs),
    row("math.min", 2, 1, Op::Min),
    row("math.max", 2, 1, Op::Max),
];

pub(super) fn find(name: &str) -> Option<&'static Intrinsic> {
    ALL.iter().find(|intrinsic| intrinsic.name == name)
}

pub(super) fn names<'a>() -> impl Iterator<Item = &'a str> {
    ALL.iter().map(|intrinsic| intrinsic.name).chain([PI])
}
