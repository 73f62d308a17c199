//! The engines that run verified bytecode.
//!
//! Each part uses only those above it here:
//!
//! | part | job |
//! |---|---|
//! | [`reference`] | Walks the bytecode. It defines what the others must do, and shares nothing with them. |
//! | [`frame`], [`register`], [`code_table`], [`profile`] | What every fast tier shares |
//! | [`threaded`] | Runs register code, writes profiles, and reports where its time goes |
//! | `jit` | Turns register code and a copy of its profile into machine code. It does not use `threaded`. |
//! | `tiering` | Decides what to compile, and carries calls between those two |

mod code_table;
mod coverage;
mod frame;
pub(crate) mod headroom;
#[cfg(feature = "jit")]
mod jit;
pub(crate) mod planted;
mod profile;
pub(crate) mod reference;
mod register;
mod report;
mod settings;
#[cfg(test)]
mod tests;
mod threaded;
#[cfg(feature = "jit")]
mod tiering;

use std::sync::{Arc, OnceLock};

pub(crate) use coverage::OpcodeSet;
pub(crate) use report::{FunctionReport, Refusal, Report};
pub use settings::EngineKind;
pub(crate) use settings::Settings;

use self::code_table::CodeTable;
use self::coverage::Coverage;
use self::threaded::{Interpreter, Observation};
#[cfg(feature = "jit")]
use self::tiering::Tiers;
use crate::bytecode::FunctionId;
use crate::runtime::{Context, Coroutine, Executor, Program, SavedFrame, Switch, Trap, Value};

/// The names of the optimisation passes that [`Settings::disabled_passes`] can switch off.
pub(crate) const PASSES: &[&str] =
    &["inline", "prune", "redundancy", "thread", "sink", "escape", "hoist", "bounds", "fuel", "borrow"];

/// A form that a function takes on its way to native code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stage {
    Register,
    Ssa,
    Clif,
    Native,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Target {
    Host,
    X86_64,
    Aarch64,
}

/// A line of a listing, with the instruction that it came from.
pub(crate) type ListingLine = (Option<crate::runtime::Site>, String);

/// One engine's code for one program, which all instances share, on any thread.
pub(crate) struct Code {
    program: Arc<Program>,
    settings: Arc<Settings>,
    /// For a later module, the code of the first.
    first: Option<Arc<Code>>,
    /// For unmetered runs, then for metered ones.
    runners: [OnceLock<Runner>; 2],
    /// Shared with the code of later modules.
    coverage: Arc<Coverage>,
}

/// What runs one code table.
enum Runner {
    Threaded(Interpreter),
    #[cfg(feature = "jit")]
    Tiered(Arc<Tiers>),
}

impl Runner {
    #[cfg(feature = "jit")]
    fn tiers(&self) -> Option<&Tiers> {
        if let Runner::Tiered(tiers) = self { Some(tiers) } else { None }
    }
}

impl Code {
    pub(crate) fn new(program: Arc<Program>, settings: Settings) -> Arc<Code> {
        Arc::new(Code {
            program,
            settings: Arc::new(settings),
            first: None,
            runners: Default::default(),
            coverage: Arc::default(),
        })
    }

    /// Code for a module that has been placed beside this one's.
    pub(crate) fn beside(self: &Arc<Code>, program: Arc<Program>) -> Arc<Code> {
        Arc::new(Code {
            program,
            settings: self.settings.clone(),
            first: Some(self.clone()),
            runners: Default::default(),
            coverage: self.coverage.clone(),
        })
    }

    pub(crate) fn is_placed_beside(&self, first: &Arc<Code>) -> bool {
        self.first.as_ref().is_some_and(|own| Arc::ptr_eq(own, first))
    }

    pub(crate) fn settings(&self) -> &Settings {
        &self.settings
    }

    /// What the reference interpreter has executed of this code.
    pub(crate) fn executed(&self) -> OpcodeSet {
        self.coverage.get()
    }

    fn new_table(&self, metered: bool) -> Arc<CodeTable> {
        Arc::new(CodeTable::new(self.program.clone(), metered))
    }

    #[inline(always)]
    fn runner(&self, metered: bool) -> Result<&Runner, Trap> {
        self.runners[usize::from(metered)].get().map_or_else(|| self.make_runner(metered), Ok)
    }

    #[cold]
    fn make_runner(&self, metered: bool) -> Result<&Runner, Trap> {
        let bytes = 256 * self.program.bytecode().functions.len();
        if !headroom::is_available(bytes) {
            return Err(Trap::allocation_refused(bytes));
        }
        #[cfg(feature = "jit")]
        let first = self.first.as_ref().map(|first| first.runner(metered)).transpose()?.and_then(Runner::tiers);
        Ok(self.runners[usize::from(metered)].get_or_init(|| {
            #[cfg(feature = "jit")]
            if Tiers::are_wanted(&self.settings) {
                return Runner::Tiered(Tiers::new(self.new_table(metered), self.settings.clone(), first));
            }
            Runner::Threaded(Interpreter::new(self.new_table(metered), Observation::NONE))
        }))
    }

    #[cfg(feature = "jit")]
    fn tiers(&self) -> impl Iterator<Item = &Tiers> {
        self.runners.iter().filter_map(|runner| runner.get()?.tiers())
    }

    pub(crate) fn report(&self) -> Report {
        #[cfg(feature = "jit")]
        return tiering::report(self.tiers());
        #[cfg(not(feature = "jit"))]
        Report::default()
    }

    /// Shows a function at one stage, using what this code's runs have profiled so far.
    pub(crate) fn listing(
        &self,
        function: FunctionId,
        stage: Stage,
        target: Target,
    ) -> Result<Vec<ListingLine>, String> {
        let metered = self.runners[0].get().is_none() && self.runners[1].get().is_some();
        match (stage, target) {
            (Stage::Register, _) => Ok(self.new_table(metered).code(function).listing(&self.program)),
            #[cfg(feature = "jit")]
            _ => match self.tiers().next() {
                Some(tiers) => tiering::listing(tiers, function, stage, target),
                None => tiering::listing(
                    &Tiers::new(self.new_table(metered), self.settings.clone(), None),
                    function,
                    stage,
                    target,
                ),
            },
            #[cfg(not(feature = "jit"))]
            _ => Err("this build of Weft has no JIT".into()),
        }
    }
}

impl Executor for Code {
    fn program(&self) -> &Arc<Program> {
        &self.program
    }

    fn bind(&self, context: &mut Context) -> Result<(), Trap> {
        if self.settings.kind == EngineKind::Reference {
            return Ok(());
        }
        match self.runner(context.metered)? {
            Runner::Threaded(interpreter) => interpreter.bind(context, std::ptr::null()),
            #[cfg(feature = "jit")]
            Runner::Tiered(tiers) => tiers.interpreter.bind(context, Arc::as_ptr(tiers).cast()),
        }
    }

    fn execute(
        &self,
        context: &mut Context,
        function: FunctionId,
        closure: &Value,
        arguments: &[Value],
        results: &mut [Value],
    ) -> Result<(), Trap> {
        if self.settings.kind == EngineKind::Reference {
            return reference::Interpreter::new(context, function, closure, arguments)?.finish(
                context,
                results,
                &self.coverage,
            );
        }
        match self.runner(context.metered)? {
            Runner::Threaded(interpreter) => interpreter.execute(context, function, closure, arguments, results),
            #[cfg(feature = "jit")]
            Runner::Tiered(tiers) => tiers.execute(context, function, closure, arguments, results),
        }
    }

    fn resume(
        &self,
        context: &mut Context,
        saved: (&Coroutine, SavedFrame),
        input: Result<&mut [Value], Trap>,
        results: &mut [Value],
    ) -> Result<(), Trap> {
        if self.settings.kind == EngineKind::Reference {
            return reference::Interpreter::resumed(context, saved, input)?.finish(context, results, &self.coverage);
        }
        match self.runner(context.metered)? {
            Runner::Threaded(interpreter) => interpreter.resume(context, saved, input, results),
            #[cfg(feature = "jit")]
            Runner::Tiered(tiers) => tiers.resume(context, saved, input, results),
        }
    }

    fn switch(
        &self,
        context: &mut Context,
        saved: (&Coroutine, SavedFrame),
        value: &mut Value,
    ) -> Result<Switch, Trap> {
        if self.settings.kind == EngineKind::Reference {
            return Ok(Switch::Declined);
        }
        threaded::switch(context, saved, value, |run, event, results| {
            #[cfg(feature = "jit")]
            if Tiers::are_wanted(&self.settings) {
                return Tiers::take_over(run, event, results);
            }
            Interpreter::finish_from(run, event, results)
        })
    }
}
