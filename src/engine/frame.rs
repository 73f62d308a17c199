//! The layout of a function's frame, on which every tier agrees.
//!
//! A frame is a run of registers, each holding one value: the parameters, then the closure if the
//! function captures anything, then the other locals, then one register for each height of the
//! operand stack. A callee's frame starts at the registers in which its caller put the arguments.

#![forbid(unsafe_code)]

use crate::bytecode::{Fitting, FunctionId};
use crate::runtime::Program;

/// The number of a register in its frame.
pub(crate) type Reg = u32;

/// How many registers above the operand stack are searched for objects that were popped and still linger there.
/// Any beyond go when the call ends. Searching a huge frame each time would be work that no fuel pays for.
pub(crate) const MOST_SWEPT: usize = 256;

/// All that a caller needs to know of a function. It is known before the function is lowered.
#[derive(Clone, Copy, Debug)]
pub(crate) struct FrameLayout {
    pub(crate) params: u32,
    /// The registers that a caller fills in: the parameters, and the closure if there is one.
    pub(crate) incoming: u32,
    /// The first register of the operand stack.
    pub(crate) first_temporary: Reg,
    pub(crate) size: u32,
    /// They are left in the first registers, so the frame is never smaller than this.
    pub(crate) results: u32,
    /// As [`Program::call_shape`] gives it.
    pub(crate) call_shape: u32,
    pub(crate) fitting: Option<Fitting>,
}

impl FrameLayout {
    pub(crate) fn of(program: &Program, id: FunctionId) -> FrameLayout {
        let function = program.function(id);
        let (params, results) = (function.signature.params.len() as u32, function.signature.results.len() as u32);
        let closure = u32::from(function.captures > 0);
        let first_temporary = function.local_count() as u32 + closure;
        FrameLayout {
            params,
            incoming: params + closure,
            first_temporary,
            size: program.frame_size(id) as u32,
            results,
            fitting: function.signature.fitting(),
            call_shape: program.call_shape(id.0),
        }
    }

    #[inline(always)]
    pub(crate) fn takes_closure(&self) -> bool {
        self.incoming > self.params
    }
}
