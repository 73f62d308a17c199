//! The one comparison that tests, `weft diff` and `weft fuzz` share.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::difference::Verdict;
use super::hosts::{self, Action};
use super::journal::Journal;
use super::plan::{Plan, Trial};
use super::probes::Probe;
use super::referee::Referee;
use super::run::Conditions;
use super::twins::Twins;
use crate::api::{Error, Instance, Linker, Module, Result};
use crate::bytecode::{FunctionId, Import, TrapKind};
use crate::runtime::HostFunction;

type Preparation<'a, T> = dyn Fn(&mut Instance<T>) -> Result<()> + 'a;

/// Runs a module's entry function on every engine, and finds the first thing on which they differ.
///
/// The program is run many times, so the host's functions must behave alike in each new instance.
/// Besides the linker's, the program may use the `fuzz.` functions that generated programs do.
pub struct Comparison<'a, T = ()> {
    linker: &'a Linker<T>,
    module: &'a Module,
    data: T,
    preparations: Vec<Box<Preparation<'a, T>>>,
    limits: Conditions,
    /// What to run first, if not only the usual trials.
    plan: Option<Plan>,
    /// What the host of a finding did, if that was more than to run the entry function.
    actions: Result<Vec<Action>>,
    is_thorough: bool,
    sweeps_fuel: bool,
}

impl<'a, T: Clone + 'static> Comparison<'a, T> {
    /// Each run gets a new instance with a clone of `data`. The module's own engine plays no part.
    pub fn new(linker: &'a Linker<T>, module: &'a Module, data: T) -> Comparison<'a, T> {
        let (preparations, limits) = (Vec::new(), Conditions::default());
        Comparison {
            linker,
            module,
            data,
            preparations,
            limits,
            plan: None,
            actions: Ok(Vec::new()),
            is_thorough: true,
            sweeps_fuel: false,
        }
    }

    /// Does something to each instance before it runs, such as setting a global. The comparison
    /// takes over the output and the limits afterwards.
    pub fn prepare(&mut self, prepare: impl Fn(&mut Instance<T>) -> Result<()> + 'a) -> &mut Self {
        self.preparations.push(Box::new(prepare));
        self
    }

    /// Sets the program's arguments.
    pub fn args(&mut self, arguments: impl IntoIterator<Item = impl AsRef<[u8]>>) -> &mut Self {
        let arguments: Vec<Vec<u8>> = arguments.into_iter().map(|argument| argument.as_ref().into()).collect();
        self.prepare(move |instance| {
            instance.set_args(&arguments);
            Ok(())
        })
    }

    /// Sets what each run reads as its input.
    pub fn input(&mut self, input: impl AsRef<[u8]>) -> &mut Self {
        let input: Arc<[u8]> = input.as_ref().into();
        self.prepare(move |instance| {
            instance.set_stdin(std::io::Cursor::new(input.clone()));
            Ok(())
        })
    }

    /// Limits each run's fuel. A program that needs more is compared up to there, and never runs unmetered.
    pub fn fuel(&mut self, fuel: impl Into<Option<u64>>) -> &mut Self {
        self.limits.fuel = fuel.into();
        self
    }

    /// Limits how deep calls may nest.
    pub fn max_depth(&mut self, calls: impl Into<Option<usize>>) -> &mut Self {
        self.limits.depth = calls.into();
        self
    }

    /// Caps each run's memory. A run that reaches the cap is [inconclusive](Verdict::inconclusive_runs).
    pub fn max_memory(&mut self, bytes: impl Into<Option<usize>>) -> &mut Self {
        self.limits.memory = bytes.into();
        self
    }

    /// Limits each metered run's time. A run that passes it is [inconclusive](Verdict::inconclusive_runs).
    pub fn timeout(&mut self, timeout: impl Into<Option<Duration>>) -> &mut Self {
        self.limits.time = timeout.into();
        self
    }

    /// Also runs the program with every amount of fuel that is too little. That suits short programs only.
    pub fn sweep_fuel(&mut self) -> &mut Self {
        self.sweeps_fuel = true;
        self
    }

    /// If `source` is the text of a finding that `weft fuzz` saved, first repeats the very runs that
    /// showed it, under the fuzzer's limits where none are set. Any other text changes nothing.
    ///
    /// A finding with a generated host is run by that host alone, with its own functions and limits.
    pub fn replay(&mut self, source: impl AsRef<[u8]>) -> &mut Self {
        let text = String::from_utf8_lossy(source.as_ref());
        match Plan::of_finding(&text) {
            Some(plan) => self.follow(plan, hosts::from_comments(&text), true),
            None => self,
        }
    }

    /// Uses a generated case's plan and limits, and then perhaps the usual plan too.
    pub(super) fn follow(&mut self, plan: Plan, actions: Result<Vec<Action>>, is_thorough: bool) -> &mut Self {
        self.limits.fuel.get_or_insert(60_000);
        self.limits.depth.get_or_insert(150);
        self.limits.memory.get_or_insert(256 << 20);
        (self.plan, self.actions, self.is_thorough) = (Some(plan), actions, is_thorough);
        self
    }

    /// Makes the runs. An engine that crashes or never stops takes this process with it; `weft fuzz`
    /// guards against that with child processes.
    ///
    /// # Errors
    /// If the module has no entry function, cannot be linked, or an instance cannot be prepared.
    /// A trap in the program is no error, as long as the engines agree on it.
    pub fn run(&self) -> Result<Verdict> {
        let actions = self.actions.as_ref().map_err(Error::clone)?;
        if !actions.is_empty() {
            let engines: Vec<_> = self.plans(0).into_iter().flat_map(|plan| plan.engines).collect();
            return hosts::compare(self.module, actions, &engines);
        }
        let missing = || Error::trap(TrapKind::Missing, "the module has no entry function");
        let entry: FunctionId = self.module.bytecode().entry.ok_or_else(missing)?;
        let (journal, twins) = (Journal::default(), Twins::default());
        let link = |import: &Import| {
            let probe = |error: Error| {
                twins.for_import(import).or_else(|| Probe::for_import(import)).map(Arc::new).ok_or(error)
            };
            Ok(journal.watch(self.linker.resolve(import).or_else(probe)?))
        };
        let imports: Vec<Arc<HostFunction>> = self.module.bytecode().imports.iter().map(link).collect::<Result<_>>()?;
        let instantiate = |module: &Module| {
            let mut instance: Instance<T> = Instance::new(module, imports.clone(), self.data.clone())?;
            twins.serve(module, &imports);
            self.preparations.iter().try_for_each(|prepare| prepare(&mut instance))?;
            instance.set_stdout(journal.clone());
            Ok(instance)
        };
        let (module, limits) = (self.module, self.limits);
        let referee = Referee { module, entry, instantiate: &instantiate, journal: &journal, limits };
        let verdict = referee.judge(|fuel| self.plans(fuel));
        twins.clear();
        verdict
    }

    fn plans(&self, fuel: u64) -> Vec<Plan> {
        let mut usual: Plan = Plan::thorough(fuel);
        usual.trials.extend(self.sweeps_fuel.then_some(Trial::Swept));
        self.plan.clone().into_iter().chain(self.is_thorough.then_some(usual)).collect()
    }
}

impl<T> fmt::Debug for Comparison<'_, T> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Comparison").field("module", self.module).finish_non_exhaustive()
    }
}
