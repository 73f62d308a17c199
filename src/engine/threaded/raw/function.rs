//! A function's encodings, and the pointers by which callers reach them.

use std::ptr::NonNull;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicPtr, Ordering};

use super::assembler::{Encoding, Ip, Word};
use crate::bytecode::FunctionId;
use crate::engine::frame::FrameLayout;
use crate::engine::threaded::interpreter::{FunctionCode, Instrumentation};

/// One cache line, so that a call reads no other.
#[repr(C, align(64))]
pub(crate) struct Function {
    /// The first word for ordinary callers, and for callers that are being profiled. Null until it is needed.
    starts: [AtomicPtr<Word>; 2],
    pub(crate) frame: FrameLayout,
    pub(crate) id: FunctionId,
    code: OnceLock<Box<(FunctionCode, [OnceLock<Encoding>; 3])>>,
}

impl Function {
    pub(crate) fn new(id: FunctionId, frame: FrameLayout) -> Function {
        Function { starts: Default::default(), frame, id, code: OnceLock::new() }
    }

    #[inline(always)]
    pub(crate) fn code(&self) -> Option<&FunctionCode> {
        self.code.get().map(|code| &code.0)
    }

    pub(crate) fn code_or(&self, make: impl FnOnce() -> FunctionCode) -> &FunctionCode {
        &self.code.get_or_init(|| Box::new((make(), Default::default()))).0
    }

    #[inline(always)]
    pub(crate) fn encoding(&self, instrumentation: Instrumentation) -> Option<&Encoding> {
        self.code.get()?.1[instrumentation as usize].get()
    }

    /// The encoding that ordinary calls get, if it exists.
    #[inline(always)]
    pub(crate) fn usual_encoding(&self) -> Option<&Encoding> {
        let (code, encodings) = &**self.code.get()?;
        encodings.get(usize::from(code.instrumentation.load(Ordering::Relaxed)))?.get()
    }

    pub(super) fn encodings(&self) -> impl Iterator<Item = (Instrumentation, &Encoding)> {
        Instrumentation::ALL.into_iter().filter_map(|kind| Some((kind, self.encoding(kind)?)))
    }

    /// Keeps an encoding, unless another thread has just done so. It must be of this function.
    pub(crate) fn add_encoding(&self, instrumentation: Instrumentation, encoding: Encoding) {
        // SAFETY: the encoding is alive, and keeps the origin of each of its words alive.
        let first = unsafe { &*encoding.start().0.as_ref().origin };
        assert!(first.site.function == self.id);
        let encodings = &self.code.get().expect("code comes before its encodings").1;
        drop(encodings[instrumentation as usize].set(encoding));
    }

    #[inline(always)]
    pub(super) fn start(&self, for_profiled_caller: bool) -> Option<Ip> {
        NonNull::new(self.starts[usize::from(for_profiled_caller)].load(Ordering::Acquire)).map(Ip)
    }

    /// Sends calls to an encoding, if it exists. Otherwise the next call takes the slow path, which makes it.
    pub(crate) fn set_start(&self, for_profiled_caller: bool, instrumentation: Instrumentation) {
        let start = self.encoding(instrumentation).map_or(std::ptr::null_mut(), |code| code.start().0.as_ptr());
        self.starts[usize::from(for_profiled_caller)].store(start, Ordering::Release);
    }
}
