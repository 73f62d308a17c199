//! The interpreter's raw pointers, behind types that are safe to use in any way.
//!
//! All the `unsafe` here leans on three invariants, which only this module can break:
//!
//! 1. **Words are well typed.** A word's handler was made for the types of its operands, and the
//!    [`Assembler`] checked each operand against the function's frame and the program's tables.
//! 2. **Positions are whole.** A position pairs a word of the running interpreter's code with a
//!    frame of that word's function, and the frame and its call record have been reserved.
//! 3. **Registers own their values.** Every register of the stack holds a valid value at all times,
//!    and those above the running frames hold no object.
//!
//! In the checked mode, each access to a register also tests that it lies in the reserved stack.

mod activation;
mod assembler;
mod calls;
mod cpu;
mod function;
mod operand;
mod run;

pub(crate) use activation::Activation;
pub(super) use activation::clear;
pub(super) use assembler::{Assembler, Encoding};
pub(super) use calls::{call, call_unless_spread, call_value, return_from_small_frame};
pub(super) use cpu::{Cpu, Position, replace, replace_slot};
pub(super) use function::Function;
pub(super) use operand::{
    Callee, Constant, FieldCache, Float, Global, Int, JumpTable, Label, Offset, Register, Registers, SmallInt, Source,
};
pub(crate) use run::{Event, Run};

use crate::runtime::heap::CHECKED;
