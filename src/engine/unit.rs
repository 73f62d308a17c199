//! A program's code for the fast engines, made a function at a time and shared by all instances.

use std::ptr::{self, NonNull};
#[cfg(feature = "jit")]
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::atomic::{AtomicPtr, Ordering};
use std::sync::{Arc, OnceLock};

use super::register::{self, RegisterCode};
use super::threaded::driver::{self, Ended};
use super::threaded::{Frame, Ip, Threaded, Word};
#[cfg(feature = "jit")]
use super::tiering;
use crate::bytecode::{Function, FunctionId};
use crate::runtime::{Context, Program, Trap, Value};

/// All the code for metered runs, or all that for unmetered ones.
pub(crate) struct Unit {
    pub(crate) program: Arc<Program>,
    pub(crate) metered: bool,
    functions: Box<[FunctionCode]>,
    /// `None` if nothing is to be compiled.
    #[cfg(feature = "jit")]
    pub(crate) tiers: Option<tiering::Tiers>,
}

/// What a caller needs to know of a function.
#[repr(C, align(64))]
pub(crate) struct FunctionCode {
    /// What native callers call: its native code, or the way back into the interpreter.
    #[cfg(feature = "jit")]
    pub(crate) native: AtomicUsize,
    #[cfg(feature = "jit")]
    is_native: AtomicBool,
    /// Its first word, once it has been encoded.
    start: AtomicPtr<Word>,
    pub(crate) id: FunctionId,
    pub(crate) frame_size: u32,
    /// As [`Program::call_shape`] gives it.
    pub(crate) call_shape: u32,
    pub(crate) params: u32,
    /// The parameters and the closure.
    pub(crate) incoming: u32,
    pub(crate) results: u32,
    pub(crate) first_temporary: u32,
    body: OnceLock<Box<Body>>,
}

pub(crate) struct Body {
    pub(crate) code: RegisterCode,
    plain: OnceLock<Threaded>,
    #[cfg(feature = "jit")]
    pub(crate) profile: tiering::Profile,
}

impl FunctionCode {
    fn new(program: &Program, id: FunctionId) -> FunctionCode {
        let function: &Function = program.function(id);
        let (params, results) = (function.signature.params.len() as u32, function.signature.results.len() as u32);
        let closure: u32 = u32::from(function.captures > 0);
        FunctionCode {
            #[cfg(feature = "jit")]
            native: AtomicUsize::new(0),
            #[cfg(feature = "jit")]
            is_native: AtomicBool::new(false),
            start: AtomicPtr::default(),
            id,
            frame_size: register::frame_size(program, id),
            call_shape: program.call_shape(id.0),
            params,
            incoming: params + closure,
            results,
            first_temporary: function.local_count() as u32 + closure,
            body: OnceLock::new(),
        }
    }

    #[inline(always)]
    pub(crate) fn start(&self) -> Option<Ip> {
        NonNull::new(self.start.load(Ordering::Acquire)).map(Ip)
    }

    #[inline(always)]
    pub(crate) fn takes_closure(&self) -> bool {
        self.incoming > self.params
    }
}

#[cfg(feature = "jit")]
impl FunctionCode {
    #[inline(always)]
    pub(crate) fn is_native(&self) -> bool {
        self.is_native.load(Ordering::Acquire)
    }

    #[inline(always)]
    pub(crate) fn native_address(&self) -> usize {
        self.native.load(Ordering::Acquire)
    }

    pub(crate) fn set_native(&self, address: usize, is_native: bool) {
        self.native.store(address, Ordering::Release);
        self.is_native.store(is_native, Ordering::Release);
    }

    /// Its register code and profile, if anything has needed them yet.
    pub(crate) fn existing_body(&self) -> Option<&Body> {
        self.body.get().map(|body| &**body)
    }
}

impl Unit {
    #[cfg_attr(not(feature = "jit"), expect(unused_variables))]
    pub(crate) fn new(program: Arc<Program>, metered: bool, settings: &super::Settings) -> Unit {
        let functions: Box<[FunctionCode]> = program.function_ids().map(|id| FunctionCode::new(&program, id)).collect();
        Unit {
            program,
            metered,
            functions,
            #[cfg(feature = "jit")]
            tiers: tiering::Tiers::new(settings),
        }
    }

    /// The unit whose code is running in a context.
    #[inline(always)]
    pub(crate) fn running<'a>(context: &Context) -> &'a Unit {
        // SAFETY: only code that `execute` started asks, and that call holds the unit until it ends.
        unsafe { &*context.interpreter.unit.cast() }
    }

    #[inline(always)]
    pub(crate) fn function(&self, id: FunctionId) -> &FunctionCode {
        &self.functions[id.index()]
    }

    #[inline]
    pub(crate) fn body(&self, id: FunctionId) -> &Body {
        self.function(id).body.get_or_init(|| {
            let code: RegisterCode = register::lower(&self.program, id, self.metered);
            Box::new(Body {
                #[cfg(feature = "jit")]
                profile: tiering::Profile::new(&code, self.tiers.as_ref()),
                code,
                plain: OnceLock::new(),
            })
        })
    }

    /// The words that a function runs on for now: with probes, while native code may yet take over.
    pub(crate) fn threaded(&self, id: FunctionId) -> &Threaded {
        let body: &Body = self.body(id);
        #[cfg(feature = "jit")]
        if let Some(watched) = tiering::watched_code(self, body) {
            return watched;
        }
        self.plain(id)
    }

    pub(crate) fn plain(&self, id: FunctionId) -> &Threaded {
        let body: &Body = self.body(id);
        body.plain.get_or_init(|| Threaded::encode(&self.program, &body.code, &()))
    }

    #[inline(always)]
    pub(crate) fn start(&self, id: FunctionId) -> Ip {
        self.function(id).start().unwrap_or_else(|| self.set_start(id, self.threaded(id)))
    }

    pub(crate) fn set_start(&self, id: FunctionId, code: &Threaded) -> Ip {
        self.function(id).start.store(code.start().0.as_ptr(), Ordering::Release);
        code.start()
    }

    /// Runs a function for the host, as [`Executor::execute`](crate::runtime::Executor::execute) describes.
    #[inline(always)]
    pub(crate) fn execute(
        &self,
        context: &mut Context,
        id: FunctionId,
        closure: &Value,
        arguments: &[Value],
        results: &mut [Value],
    ) -> Result<(), Trap> {
        // Nested runs of a context all use one unit, so these need not be put back.
        context.interpreter.unit = ptr::from_ref(self).cast();
        context.interpreter.functions = self.functions.as_ptr().cast();
        #[cfg(feature = "jit")]
        if let Some(callee) = Some(self.function(id)).filter(|callee| callee.is_native()) {
            let closure: Option<&Value> = callee.takes_closure().then_some(closure);
            return tiering::call_for_host(self, context, callee, (arguments.iter().cloned(), closure), results);
        }
        self.interpret(context, id, closure, arguments, results)
    }

    #[inline(never)]
    fn interpret(
        &self,
        context: &mut Context,
        id: FunctionId,
        closure: &Value,
        arguments: &[Value],
        results: &mut [Value],
    ) -> Result<(), Trap> {
        let depth: usize = context.depth;
        let (ended, frame): (Ended, Frame) = driver::call(self, context, id, closure, arguments)?;
        context.depth = depth;
        match ended {
            Ended::Returned => {
                (0..).zip(results).for_each(|(register, result): (u32, &mut Value)| result.assign(frame.take(register)))
            }
            #[cfg(feature = "jit")]
            Ended::TailCall(callee) => {
                let arguments = (0..self.function(callee).incoming).map(|register| frame.take(register));
                tiering::call_for_host(self, context, self.function(callee), (arguments, None), results)?;
            }
        }
        Ok(())
    }
}
