//! Changes to bytecode that the shrinker and the mutator share.

use std::ops::Range;

use crate::bytecode::{Bytecode, Function, Op, OperandKind};

pub(crate) fn instruction_count(module: &Bytecode) -> usize {
    module.functions.iter().map(|function| function.code.len()).sum()
}

/// Replaces some instructions. A label among them moves to the start of what replaces them.
pub(super) fn splice(function: &mut Function, range: Range<usize>, replacement: &[Op]) {
    for pc in function.labels.iter_mut().flatten().filter(|pc| **pc as usize > range.start) {
        let moved: usize = (*pc as usize).checked_sub(range.end).map_or(0, |beyond| beyond + replacement.len());
        *pc = (range.start + moved) as u32;
    }
    function.code.splice(range, replacement.iter().copied());
}

/// The instruction with each operand passed through `change`, unless one is then out of range.
pub(super) fn with_operands(op: Op, mut change: impl FnMut(OperandKind, u64) -> u64) -> Option<Op> {
    op.opcode().with_operands(&op.operands().map(|(kind, raw)| change(kind, raw)).collect::<Vec<u64>>())
}

/// Drops what ties instructions to a source, which edits would make wrong.
pub(super) fn strip(module: &mut Bytecode) {
    module.sources.clear();
    for function in &mut module.functions {
        function.positions.clear();
        function.variables.clear();
    }
}
