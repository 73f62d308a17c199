//! The engines that run verified bytecode, and the policy that moves code between them.

#[cfg(feature = "jit")]
mod jit;
pub(crate) mod planted;
pub(crate) mod reference;
mod register;
mod report;
mod settings;
#[cfg(test)]
mod tests;
mod threaded;
#[cfg(feature = "jit")]
mod tiering;
mod unit;

use std::sync::{Arc, OnceLock};

pub(crate) use report::{FunctionReport, Refusal, Report};
pub use settings::EngineKind;
pub(crate) use settings::Settings;

use self::unit::Unit;
use crate::bytecode::FunctionId;
use crate::runtime::{Context, Executor, Program, Trap, Value};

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
    settings: Settings,
    /// For unmetered runs, then for metered ones.
    units: [OnceLock<Unit>; 2],
}

impl Code {
    pub(crate) fn new(program: Arc<Program>, settings: Settings) -> Arc<Code> {
        Arc::new(Code { program, settings, units: Default::default() })
    }

    pub(crate) fn settings(&self) -> &Settings {
        &self.settings
    }

    #[inline(always)]
    fn unit(&self, metered: bool) -> &Unit {
        self.units[usize::from(metered)].get_or_init(|| Unit::new(self.program.clone(), metered, &self.settings))
    }

    #[cfg(feature = "jit")]
    pub(crate) fn report(&self) -> Report {
        tiering::report(self.units.iter().filter_map(OnceLock::get))
    }

    #[cfg(not(feature = "jit"))]
    pub(crate) fn report(&self) -> Report {
        Report::default()
    }

    /// Shows a function at one stage, using what this code's runs have profiled so far.
    pub(crate) fn listing(
        &self,
        function: FunctionId,
        stage: Stage,
        target: Target,
    ) -> Result<Vec<ListingLine>, String> {
        let unit: &Unit = self.unit(self.units[0].get().is_none() && self.units[1].get().is_some());
        match (stage, target) {
            (Stage::Register, _) => Ok(unit.body(function).code.listing(&self.program)),
            #[cfg(feature = "jit")]
            _ => tiering::listing(unit, &self.settings, function, stage, target),
            #[cfg(not(feature = "jit"))]
            _ => Err("this build of Weft has no JIT".into()),
        }
    }
}

impl Executor for Code {
    fn program(&self) -> &Arc<Program> {
        &self.program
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
            return reference::call(context, function, closure, arguments, results);
        }
        self.unit(context.metered).execute(context, function, closure, arguments, results)
    }
}
