//! Changes to bytecode that the shrinker and the mutator share.

use std::ops::Range;

use crate::bytecode::{Bytecode, Function, Op, OperandKind};

pub(crate) fn instruction_count(module: &Bytecode) -> usize {
    module.functions.iter().map(|function| function.code.len()).sum()
}

/// Replaces some instructions. A label or the edge of a scope among them moves to the start of what replaces them.
pub(super) fn splice(function: &mut Function, range: Range<usize>, replacement: &[Op]) {
    let edges = function.variables.iter_mut().flat_map(|variable| [&mut variable.scope.start, &mut variable.scope.end]);
    let places = function.labels.iter_mut().flatten().chain(edges);
    for pc in places.filter(|pc| **pc as usize > range.start && **pc != u32::MAX) {
        let moved: usize = (*pc as usize).checked_sub(range.end).map_or(0, |beyond| beyond + replacement.len());
        *pc = (range.start + moved) as u32;
    }
    function.code.splice(range, replacement.iter().copied());
}

/// The instruction with each operand passed through `change`, unless one is then out of range.
pub(super) fn with_operands(op: Op, mut change: impl FnMut(OperandKind, u64) -> u64) -> Option<Op> {
    op.opcode().with_operands(&op.operands().map(|(kind, raw)| change(kind, raw)).collect::<Vec<u64>>())
}

/// Drops what ties instructions to a source, which edits would make wrong. A scoped function's variables are part of its meaning.
pub(super) fn strip(module: &mut Bytecode) {
    module.sources.clear();
    for function in &mut module.functions {
        function.positions.clear();
        if !function.is_scoped {
            function.variables.clear();
        }
    }
}
