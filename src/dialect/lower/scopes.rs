//! Frames with named variables, in general code.
//!
//! All frames' variables lie in one array, each as its name's number, its value, and the place of
//! the binding that it hides. Another array has the place of each name's latest binding, so a
//! look-up takes the same time at any depth. The mark is where the innermost frame's bindings start.

use super::{Emitter, Next, Operand, Subroutine};
use crate::bytecode::{Op, TrapKind, Type};
use crate::dialect::support::{MOST_FRAMES, Slot};

/// The number of array elements in one binding.
pub(crate) const BINDING_SIZE: usize = 3;
/// Added to a binding's name if the host has made it a constant.
pub(crate) const CONSTANT: i64 = 1 << 40;

/// Prepares for names with numbers below `count`. Only a host needs to know their texts.
pub(crate) fn set_up<'a>(out: &mut Emitter<'_>, count: usize, names: impl Iterator<Item = (usize, &'a str)>) {
    out.ops([Op::Int(count as i64), Op::Int(-1), Op::ArrayFill, Slot::Latest.set()]);
    if out.plan().is_hosted {
        out.ops([Op::MapNew, Slot::Symbols.set()]);
        for (number, text) in names {
            let text: Operand = out.string(text);
            out.ops([Slot::Symbols.get(), text.op, Op::Int(number as i64), Op::IndexSet]);
        }
    }
}

/// The place of a name's latest binding; negative if it has none.
pub(crate) fn find(out: &mut Emitter<'_>, name: usize) -> Operand {
    out.ops([Slot::Latest.get(), Op::Int(name as i64), Op::IndexGet]).result(Type::Int)
}

/// Leaves whether a binding is the innermost frame's.
pub(crate) fn is_innermost(out: &mut Emitter<'_>, place: Operand) {
    out.ops([place.op, Slot::Mark.get(), Op::IGe]);
}

/// Leaves a binding's value.
pub(crate) fn read(out: &mut Emitter<'_>, place: Operand) {
    out.ops([Slot::Bindings.get(), place.op, Op::Int(1), Op::IAdd, Op::IndexGet]);
}

pub(crate) fn write(out: &mut Emitter<'_>, place: Operand, value: Operand) {
    out.ops([Slot::Bindings.get(), place.op, Op::Int(1), Op::IAdd, value.op, Op::IndexSet]);
}

/// Adds a name and its value to the innermost frame.
pub(crate) const BIND: Subroutine = Subroutine {
    name: "scope.bind",
    result: None,
    body: |out, params| {
        let (name, value, bindings): (Op, Op, Op) = (params[0].op, params[1].op, Slot::Bindings.get());
        let place: Operand = out.ops([bindings, Op::Len]).result(Type::Int);
        out.ops([bindings, name, Op::Push, bindings, value, Op::Push]);
        out.ops([bindings, Slot::Latest.get(), name, Op::IndexGet, Op::Push]);
        out.ops([Slot::Latest.get(), name, place.op, Op::IndexSet]);
    },
};

/// Traps if there is no room for a frame, when each takes `size` elements.
pub(crate) fn check_depth(out: &mut Emitter<'_>, size: usize) {
    out.ops([Slot::Frames.get(), Op::Len, Op::Int((size * MOST_FRAMES) as i64), Op::IGe]);
    out.trap_if(TrapKind::StackOverflow, &format!("stack overflow: more than {MOST_FRAMES} frames"));
}

/// Starts a frame, which keeps the return address and the caller's mark.
pub(crate) fn enter(out: &mut Emitter<'_>, return_address: usize) {
    check_depth(out, 2);
    let frames: Op = Slot::Frames.get();
    out.ops([frames, Op::Int(return_address as i64), Op::Push, frames, Slot::Mark.get(), Op::Push]);
    out.ops([Slot::Bindings.get(), Op::Len, Slot::Mark.set()]);
}

/// Ends the innermost frame and returns. The outermost stays, and returns to the end of the code.
pub(crate) fn leave(out: &mut Emitter<'_>) -> Next {
    let end: Operand = Operand::index(out.outline().end);
    Next::Computed(out.call(&LEAVE, &[end]).result(Type::Int))
}

const LEAVE: Subroutine = Subroutine {
    name: "scope.leave",
    result: Some(Type::Int),
    body: |out, params| {
        let (frames, bindings): (Op, Op) = (Slot::Frames.get(), Slot::Bindings.get());
        out.ops([frames, Op::Len, Op::Int(0), Op::IEq]).when(|out| _ = out.ops([params[0].op, Op::Return]));
        out.repeat([bindings, Op::Len, Slot::Mark.get(), Op::IGt], |out| {
            let hidden: Operand = out.ops([bindings, Op::Pop]).result(Type::Int);
            out.ops([bindings, Op::Pop, Op::Drop, Slot::Latest.get(), bindings, Op::Pop]);
            out.ops([Op::Int(CONSTANT - 1), Op::BitAnd, hidden.op, Op::IndexSet]);
        });
        out.ops([frames, Op::Pop, Slot::Mark.set(), frames, Op::Pop]);
    },
};
