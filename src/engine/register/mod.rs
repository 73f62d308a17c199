//! Register code: a function's bytecode with its stack traffic resolved. The threaded interpreter
//! and the compiler both start from it, so deoptimising only means writing registers back.

#![forbid(unsafe_code)]

mod bit_set;
mod control_flow;
mod display;
mod liveness;
mod lower;

pub(crate) use bit_set::BitSet;
pub(crate) use control_flow::{ControlFlow, Loop, postorder};
pub(crate) use display::list;
pub(crate) use liveness::Liveness;
pub(crate) use lower::lower;

use std::ops::Range;
use std::sync::Arc;

use smallvec::SmallVec;

use super::frame::{FrameLayout, Reg};
use crate::bytecode::{Fallback, FunctionId, GlobalId, ImportId, LayoutId, Opcode, StringId, Tag, TrapKind};
pub(crate) use crate::runtime::HeapConst;
use crate::runtime::{Capture, Scalar, Site};

pub(crate) type BlockId = u32;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Operand {
    Reg(Reg),
    Const(Scalar),
}

/// Consecutive registers, whose values an instruction takes away.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Span {
    pub(crate) first: Reg,
    pub(crate) count: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Aggregate {
    Array,
    Struct(LayoutId),
    Object(LayoutId),
    Closure(FunctionId),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum CallTarget {
    Function(FunctionId),
    Value(Reg),
    /// As `Value`, and the last argument is an array of further ones.
    Spread(Reg),
    Import(ImportId),
    /// Whoever resumed the running coroutine, and may resume it again with the one result.
    Yield,
    /// The runtime, once it has the calls in progress in the heap.
    Capture(Capture),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Test {
    /// Traps unless the register holds a bool.
    Truth(Reg),
    Is(Reg, Tag),
    /// A comparison, or `truth`.
    Compare(Opcode, Reg, Operand),
    /// As `Compare`, with the constant as the first operand.
    CompareTo(Opcode, Scalar, Reg),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Action {
    /// Pays for a basic block. Only metered code has it.
    Charge(u32),
    Copy {
        dst: Reg,
        src: Operand,
    },
    /// A copy that leaves nothing behind.
    Take {
        dst: Reg,
        src: Reg,
    },
    /// Lets go of a value that will not be read again.
    Clear(Reg),
    /// Moves the first value to the end, and the others down.
    Rotate(Span),
    LoadHeapConst {
        dst: Reg,
        value: HeapConst,
    },
    LoadGlobal {
        dst: Reg,
        global: GlobalId,
    },
    StoreGlobal {
        global: GlobalId,
        src: Operand,
    },
    LoadCapture {
        dst: Reg,
        closure: Reg,
        index: u32,
    },
    Apply {
        opcode: Opcode,
        dst: Option<Reg>,
        operands: SmallVec<[Operand; 3]>,
    },
    Is {
        dst: Reg,
        src: Reg,
        tag: Tag,
    },
    Expect {
        src: Reg,
        tag: Tag,
    },
    Gather {
        dst: Reg,
        aggregate: Aggregate,
        values: Span,
    },
    GetField {
        dst: Reg,
        object: Reg,
        name: StringId,
    },
    SetField {
        object: Reg,
        name: StringId,
        src: Operand,
    },
    /// The callee's frame starts at the arguments. Its results go to `dst` and on, unless
    /// `results` is `None`, which discards them.
    Call {
        target: CallTarget,
        arguments: Span,
        dst: Reg,
        results: Option<u32>,
    },

    // A block ends with one of the rest, and has no other.
    Jump(BlockId),
    Branch {
        test: Test,
        then: BlockId,
        otherwise: BlockId,
    },
    Switch {
        index: Reg,
        table: u32,
    },
    TailCall {
        target: CallTarget,
        arguments: Span,
    },
    Return(Span),
    Throw(Reg),
    Rethrow(Reg),
    Trap(TrapKind, Reg),
    Halt,
}

#[derive(Debug)]
pub(crate) struct Instruction {
    pub(crate) action: Action,
    /// The bytecode instruction that a trap here is blamed on.
    pub(crate) site: Site,
    /// Its own place in the function.
    pub(crate) index: u32,
    pub(crate) block: BlockId,
    pub(crate) handler: Option<Catch>,
    pub(crate) fallback: Option<FallbackCall>,
    /// If it may call, and its function is scoped: the registers that must keep their values, read again or not.
    pub(crate) kept: Option<Arc<BitSet>>,
}

/// The call that an instruction makes if it has no meaning for its operands.
#[derive(Clone, Copy, Debug)]
pub(crate) struct FallbackCall {
    pub(crate) target: Fallback,
    /// Where the callee's frame starts, which is where the operands would lie on the stack.
    pub(crate) first: Reg,
}

/// Where an instruction that calls has its callee's frame, and what it does with the results.
#[derive(Clone, Copy)]
pub(crate) struct CallPlace {
    pub(crate) frame: Reg,
    /// The first register that holds nothing of the caller's during the call.
    pub(crate) first_dead: Reg,
    pub(crate) dst: Reg,
    pub(crate) results: Option<u32>,
}

impl Instruction {
    #[inline(always)]
    pub(crate) fn hook(&self) -> Option<StringId> {
        self.fallback?.target.hook
    }

    /// `None` unless it is a call, or can become one.
    #[inline(always)]
    pub(crate) fn call_place(&self) -> Option<CallPlace> {
        match self.action {
            Action::Call { target, arguments, dst, results } => {
                let first_dead = arguments.first - u32::from(target.register().is_some());
                Some(CallPlace { frame: arguments.first, first_dead, dst, results })
            }
            Action::TailCall { .. } => None,
            _ => self.fallback.map(|FallbackCall { first, .. }| {
                let written = self.action.writes();
                CallPlace { frame: first, first_dead: first, dst: written.start, results: Some(written.len() as u32) }
            }),
        }
    }
}

/// Where a trap that the guest can catch goes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Catch {
    pub(crate) block: BlockId,
    /// Receives the error. The registers above it are dead.
    pub(crate) error: Reg,
    /// Whether it is the handler of a `try.trap`.
    pub(crate) takes_whole: bool,
}

/// Block 0 is the entry. It gives locals their first values.
#[derive(Debug)]
pub(crate) struct RegisterCode {
    pub(crate) instructions: Vec<Instruction>,
    pub(crate) blocks: Vec<Range<u32>>,
    /// Each table's default comes last.
    pub(crate) tables: Vec<Vec<BlockId>>,
    pub(crate) frame: FrameLayout,
    /// In the order of their calls.
    pub(crate) unsettled: Vec<Unsettled>,
    /// Empty if the function is too large to analyse in time that is proportional to its size.
    pub(crate) flow: ControlFlow,
    /// `None` in that case too. Such a function is only ever interpreted.
    pub(crate) liveness: Option<Liveness>,
}

/// A value that lies on the operand stack during a call, but not in its own register. A saved frame must have it there.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Unsettled {
    /// The call's place in the bytecode.
    pub(crate) pc: u32,
    pub(crate) register: Reg,
    pub(crate) value: Operand,
}

/// A place in a function at which the interpreter can take over.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Resume {
    /// The instruction runs next.
    Before(u32),
    /// The instruction is a call in progress, or has just trapped.
    Within(u32),
    /// As if the block had been jumped to, so a loop there may enter native code again.
    Block(BlockId),
}

impl Span {
    pub(crate) fn registers(self) -> Range<Reg> {
        self.first..self.first + self.count
    }

    /// The same, to slice a frame with.
    pub(crate) fn indices(self) -> Range<usize> {
        self.first as usize..(self.first + self.count) as usize
    }
}

impl Operand {
    pub(crate) fn register(self) -> Option<Reg> {
        match self {
            Operand::Reg(register) => Some(register),
            Operand::Const(_) => None,
        }
    }
}

impl CallTarget {
    /// Where the callee is, if it is a value.
    pub(crate) fn register(self) -> Option<Reg> {
        if let CallTarget::Value(register) | CallTarget::Spread(register) = self { Some(register) } else { None }
    }
}

impl Test {
    /// The primitive and its operands, if it is a comparison.
    pub(crate) fn comparison(self) -> Option<(Opcode, [Operand; 2])> {
        match self {
            Test::Compare(opcode, a, b) => Some((opcode, [Operand::Reg(a), b])),
            Test::CompareTo(opcode, a, b) => Some((opcode, [Operand::Const(a), Operand::Reg(b)])),
            Test::Truth(_) | Test::Is(..) => None,
        }
    }
}

impl Action {
    /// The instruction that it does, if it is a primitive or the use of a field.
    #[inline]
    pub(crate) fn opcode(&self) -> Option<Opcode> {
        match *self {
            Action::Apply { opcode, .. } => Some(opcode),
            Action::GetField { .. } => Some(Opcode::FieldGet),
            Action::SetField { .. } => Some(Opcode::FieldSet),
            _ => None,
        }
    }

    pub(crate) fn for_each_read(&self, mut read: impl FnMut(Reg)) {
        match *self {
            Action::Charge(_) | Action::Clear(_) | Action::LoadHeapConst { .. } | Action::LoadGlobal { .. } => {}
            Action::Jump(_) | Action::Halt => {}
            Action::Copy { src, .. } | Action::StoreGlobal { src, .. } => src.register().into_iter().for_each(read),
            Action::Take { src, .. } | Action::Is { src, .. } | Action::Expect { src, .. } => read(src),
            Action::LoadCapture { closure: src, .. } | Action::GetField { object: src, .. } => read(src),
            Action::Switch { index: src, .. } | Action::Throw(src) | Action::Rethrow(src) | Action::Trap(_, src) => {
                read(src)
            }
            Action::Rotate(span) | Action::Gather { values: span, .. } | Action::Return(span) => {
                span.registers().for_each(read);
            }
            Action::Apply { ref operands, .. } => {
                operands.iter().filter_map(|operand| operand.register()).for_each(read)
            }
            Action::SetField { object, src, .. } => src.register().into_iter().chain([object]).for_each(read),
            Action::Call { target, arguments, .. } | Action::TailCall { target, arguments } => {
                if let Some(callee) = target.register() {
                    read(callee);
                }
                arguments.registers().for_each(read);
            }
            Action::Branch { test, .. } => match test {
                Test::Truth(src) | Test::Is(src, _) | Test::CompareTo(_, _, src) => read(src),
                Test::Compare(_, a, b) => b.register().into_iter().chain([a]).for_each(read),
            },
        }
    }

    /// The registers that get a new value when it succeeds.
    pub(crate) fn writes(&self) -> Range<Reg> {
        match *self {
            Action::Copy { dst, .. }
            | Action::Take { dst, .. }
            | Action::LoadHeapConst { dst, .. }
            | Action::LoadGlobal { dst, .. }
            | Action::LoadCapture { dst, .. }
            | Action::Apply { dst: Some(dst), .. }
            | Action::Is { dst, .. }
            | Action::Gather { dst, .. }
            | Action::GetField { dst, .. } => dst..dst + 1,
            Action::Rotate(span) => span.registers(),
            Action::Call { dst, results, .. } => dst..dst + results.unwrap_or(0),
            _ => 0..0,
        }
    }
}

impl RegisterCode {
    /// How many of a block's instructions become native code of their own.
    #[cfg(feature = "jit")]
    pub(crate) fn weight_of(&self, block: BlockId) -> usize {
        use Action::*;
        let is_free =
            |action: &Action| matches!(action, Charge(_) | Copy { .. } | Take { .. } | Clear(_) | Rotate(_) | Jump(_));
        self.block(block).iter().filter(|instruction| !is_free(&instruction.action)).count()
    }

    pub(crate) fn block(&self, block: BlockId) -> &[Instruction] {
        let range: &Range<u32> = &self.blocks[block as usize];
        &self.instructions[range.start as usize..range.end as usize]
    }
}
