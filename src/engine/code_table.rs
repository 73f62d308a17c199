//! What every tier knows of a program's functions: a descriptor for each, and its register code.

#![forbid(unsafe_code)]

use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, OnceLock};

use super::frame::FrameLayout;
use super::register::{self, RegisterCode};
use crate::bytecode::FunctionId;
use crate::runtime::Program;

/// A program has two tables: one whose code counts fuel, and one whose code does not.
pub(crate) struct CodeTable {
    pub(crate) program: Arc<Program>,
    pub(crate) metered: bool,
    descriptors: Box<[Descriptor]>,
}

/// Native code reads descriptors directly, and finds one by shifting a function's id.
#[repr(C, align(64))]
pub(crate) struct Descriptor {
    /// What native callers jump to: the function's native code, or the stub that interprets it.
    pub(crate) native_entry: AtomicUsize,
    pub(crate) frame: FrameLayout,
    code: OnceLock<Arc<RegisterCode>>,
}

impl CodeTable {
    pub(crate) fn new(program: Arc<Program>, metered: bool) -> CodeTable {
        let describe = |id: FunctionId| Descriptor {
            native_entry: AtomicUsize::new(0),
            frame: FrameLayout::of(&program, id),
            code: OnceLock::new(),
        };
        CodeTable { descriptors: program.function_ids().map(describe).collect(), program, metered }
    }

    #[inline(always)]
    pub(crate) fn has(&self, id: FunctionId) -> bool {
        self.index_of(id) < self.descriptors.len()
    }

    /// A function's place among its module's.
    #[inline(always)]
    pub(crate) fn index_of(&self, id: FunctionId) -> usize {
        id.0.wrapping_sub(self.program.base()) as usize
    }

    /// The address that the entry for the id 0 would have, in an array that has one for each of the module's functions.
    pub(crate) fn origin_of<T>(&self, entries: &[T]) -> *const u8 {
        entries.as_ptr().wrapping_sub(self.program.base() as usize).cast()
    }

    pub(crate) fn descriptors(&self) -> &[Descriptor] {
        &self.descriptors
    }

    #[inline(always)]
    pub(crate) fn descriptor(&self, id: FunctionId) -> &Descriptor {
        &self.descriptors[self.index_of(id)]
    }

    /// A function's register code, which is made when it is first needed.
    #[inline]
    pub(crate) fn code(&self, id: FunctionId) -> &Arc<RegisterCode> {
        let descriptor = self.descriptor(id);
        descriptor.code.get_or_init(|| Arc::new(register::lower(&self.program, id, descriptor.frame, self.metered)))
    }
}
