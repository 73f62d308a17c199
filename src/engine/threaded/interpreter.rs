//! A program's threaded code, made a function at a time and shared by all its instances.

#![forbid(unsafe_code)]

use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use super::encode::encode;
use super::probes::{Trigger, new_triggers};
use super::raw::{Encoding, Function};
use super::{Event, Run};
use crate::bytecode::FunctionId;
use crate::engine::code_table::CodeTable;
use crate::engine::headroom;
use crate::engine::profile::Profile;
use crate::runtime::{CodePage, Context, Coroutine, SavedFrame, Trap, Value};

/// More than lowering and encoding take for one bytecode instruction, probes included.
const BYTES_PER_INSTRUCTION: usize = 600;

/// Which extra words an encoding of a function has. The ordinary handlers know nothing of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Instrumentation {
    None,
    /// A [`Trigger`] at the entry and at each loop header.
    Triggers,
    /// Those, and the probes that write a profile. The functions that it calls are profiled too.
    Profile,
}

impl Instrumentation {
    pub(super) const ALL: [Instrumentation; 3] = [Self::None, Self::Triggers, Self::Profile];
}

/// How every function is observed at first.
#[derive(Clone, Copy)]
pub(crate) struct Observation {
    pub(crate) instrumentation: Instrumentation,
    /// After how many visits the trigger at the entry fires, and that of each loop.
    pub(crate) entry_countdown: Option<u32>,
    pub(crate) loop_countdown: Option<u32>,
}

impl Observation {
    pub(crate) const NONE: Observation =
        Observation { instrumentation: Instrumentation::None, entry_countdown: None, loop_countdown: None };
}

/// What the encodings of one function share.
pub(crate) struct FunctionCode {
    /// What ordinary calls get.
    pub(super) instrumentation: AtomicU8,
    pub(super) observed: Arc<Observed>,
}

/// What probes write to.
pub(super) struct Observed {
    pub(super) triggers: Box<[Trigger]>,
    pub(super) profile: OnceLock<Profile>,
}

pub(crate) struct Interpreter {
    pub(crate) table: Arc<CodeTable>,
    functions: Box<[Function]>,
    initially: Observation,
}

impl Interpreter {
    pub(crate) fn new(table: Arc<CodeTable>, initially: Observation) -> Interpreter {
        let functions = table.program.function_ids().map(|id| Function::new(id, table.descriptor(id).frame)).collect();
        Interpreter { table, functions, initially }
    }

    /// Lets the other modules of an instance, which has this one's, call it. `driver` is what runs it, if not itself.
    pub(crate) fn bind(&self, context: &mut Context, driver: *const ()) -> Result<(), Trap> {
        let (table, kind) = (&self.table, usize::from(self.table.metered));
        let (module, pages) = (context.modules.of_mut(table.program.base()), table.program.pages());
        assert!(Arc::ptr_eq(&module.program, &table.program));
        let page =
            CodePage { functions: table.origin_of(&self.functions), descriptors: table.origin_of(table.descriptors()) };
        let known = &mut context.engine.code_pages[kind];
        known
            .try_reserve(pages.end.saturating_sub(known.len()))
            .map_err(|_| Trap::allocation_refused(16 * pages.end))?;
        known.resize(known.len().max(pages.end), page);
        known[pages].fill(page);
        module.runners[kind] = [std::ptr::from_ref(self).cast(), driver];
        Ok(())
    }

    #[inline(always)]
    pub(super) fn function(&self, id: FunctionId) -> &Function {
        &self.functions[self.table.index_of(id)]
    }

    fn code(&self, id: FunctionId) -> &FunctionCode {
        self.function(id).code_or(|| FunctionCode {
            instrumentation: AtomicU8::new(self.initially.instrumentation as u8),
            observed: Arc::new(Observed {
                triggers: new_triggers(self.table.code(id), self.initially),
                profile: OnceLock::new(),
            }),
        })
    }

    #[inline]
    pub(super) fn encoding(&self, id: FunctionId, instrumentation: Instrumentation) -> Result<&Encoding, Trap> {
        let function = self.function(id);
        loop {
            if let Some(encoding) = function.encoding(instrumentation) {
                return Ok(encoding);
            }
            let bytes = self.table.program.function(id).code.len() * BYTES_PER_INSTRUCTION;
            if !headroom::is_available(bytes) {
                return Err(Trap::allocation_refused(bytes));
            }
            let observed = self.code(id).observed.clone();
            let encoding = encode(&self.table.program, self.table.code(id), observed, instrumentation);
            function.add_encoding(instrumentation, encoding);
        }
    }

    /// The encoding that an ordinary call of one of its functions gets.
    #[inline(always)]
    pub(super) fn usual_encoding<'a>(&'a self, function: &'a Function) -> Result<&'a Encoding, Trap> {
        function.usual_encoding().map_or_else(|| self.link(function.id, false), Ok)
    }

    /// The encoding that a call gets. Later calls reach it without coming here.
    #[cold]
    pub(super) fn link(&self, id: FunctionId, for_profiled_caller: bool) -> Result<&Encoding, Trap> {
        loop {
            let wanted = || if for_profiled_caller { Instrumentation::Profile } else { self.instrumentation(id) };
            let chosen = wanted();
            let encoding = self.encoding(id, chosen).or_else(|refused| {
                // Running matters more than observing.
                self.function(id).encoding(Instrumentation::None).ok_or(refused)
            })?;
            self.function(id).set_start(for_profiled_caller, chosen);
            // Another thread may have changed its mind meanwhile, and its pointer must not be overwritten for good.
            std::sync::atomic::fence(std::sync::atomic::Ordering::SeqCst);
            if wanted() == chosen {
                return Ok(encoding);
            }
        }
    }

    pub(crate) fn instrumentation(&self, id: FunctionId) -> Instrumentation {
        let chosen = |code: &FunctionCode| Instrumentation::ALL[usize::from(code.instrumentation.load(Relaxed))];
        self.function(id).code().map_or(self.initially.instrumentation, chosen)
    }

    /// Chooses what later calls of a function get. Calls in progress keep theirs until they are moved.
    pub(crate) fn set_instrumentation(&self, id: FunctionId, instrumentation: Instrumentation) {
        self.code(id).instrumentation.store(instrumentation as u8, Relaxed);
        std::sync::atomic::fence(std::sync::atomic::Ordering::SeqCst);
        self.function(id).set_start(false, instrumentation);
    }

    /// Encodes a function now, so that no call has to.
    pub(crate) fn prepare(&self, id: FunctionId, instrumentation: Instrumentation) {
        drop(self.encoding(id, instrumentation));
    }

    /// The trigger at the entry, and then one for each [loop](crate::engine::register::ControlFlow::loops).
    pub(crate) fn triggers(&self, id: FunctionId) -> &[Trigger] {
        &self.code(id).observed.triggers
    }

    /// A function's profile, if anything has been recorded.
    #[inline]
    pub(crate) fn profile(&self, id: FunctionId) -> Option<&Profile> {
        self.function(id).code()?.observed.profile.get()
    }

    /// A function's profile, to record something in.
    pub(crate) fn profile_to_write(&self, id: FunctionId) -> &Profile {
        self.code(id).observed.profile.get_or_init(|| Profile::new(self.table.code(id)))
    }

    /// Makes a whole call for the host, where nothing else is interested in its events.
    #[inline(never)]
    pub(crate) fn execute(
        &self,
        context: &mut Context,
        id: FunctionId,
        closure: &Value,
        arguments: &[Value],
        results: &mut [Value],
    ) -> Result<(), Trap> {
        let depth = context.depth;
        let mut run = Run::begin(self, context, id, depth)?;
        run.pass_arguments(closure, arguments);
        Interpreter::finish(&mut run, results)
    }

    /// As [`execute`](Self::execute), for a saved frame.
    #[inline(never)]
    pub(crate) fn resume(
        &self,
        context: &mut Context,
        saved: (&Coroutine, SavedFrame),
        input: Result<&mut [Value], Trap>,
        results: &mut [Value],
    ) -> Result<(), Trap> {
        let mut run = Run::in_saved_frame(self, context, saved.1)?;
        run.restore_frame(saved, input)?;
        Interpreter::finish(&mut run, results)
    }

    /// Runs to its end a run that has just reported an event.
    #[inline(never)]
    pub(crate) fn finish_from(run: &mut Run<'_>, event: Event, results: &mut [Value]) -> Result<(), Trap> {
        if event != Event::Returned {
            return Interpreter::finish(run, results);
        }
        run.give_results(results);
        Ok(())
    }

    #[inline(always)]
    fn finish(run: &mut Run<'_>, results: &mut [Value]) -> Result<(), Trap> {
        loop {
            *run.ticks_to_sample() = u32::MAX;
            if run.resume()? == Event::Returned {
                run.give_results(results);
                return Ok(());
            }
        }
    }
}
