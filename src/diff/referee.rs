//! Carries out a plan: runs each trial on each engine, and holds it against the reference interpreter.

use super::difference::{Aspect, Difference, Verdict};
use super::journal::Journal;
use super::plan::{Plan, Trial, engine_family, engine_name};
use super::run::{AMPLE_FUEL, Conditions, Observation, observe};
use crate::api::{Engine, Instance, Module, Result};
use crate::bytecode::{FunctionId, TrapKind};
use crate::engine::{Code, EngineKind, Refusal, Report, Settings};
use crate::runtime::Executor;

/// A run that is given fuel in slices pauses about this often at most.
const MOST_PAUSES: u64 = 150;

pub(super) struct Referee<'a, T> {
    pub(super) module: &'a Module,
    pub(super) entry: FunctionId,
    /// Makes an instance whose host writes to the journal.
    pub(super) instantiate: &'a dyn Fn(&Module) -> Result<Instance<T>>,
    pub(super) journal: &'a Journal,
    /// What no run may go beyond.
    pub(super) limits: Conditions,
}

impl<T: 'static> Referee<'_, T> {
    /// `choose_plans` is told how much fuel the program needs.
    pub(super) fn judge(&self, choose_plans: impl FnOnce(u64) -> Vec<Plan>) -> Result<Verdict> {
        let reference: Module = self.on(Settings { kind: EngineKind::Reference, ..Settings::default() });
        let whole: Conditions = Conditions { fuel: self.limits.fuel.or(Some(AMPLE_FUEL)), ..self.limits };
        let first: Observation = self.run(&reference, whole)?;
        let mut verdict: Verdict = Verdict {
            trap: first.trap,
            fuel_used: first.fuel_used,
            executed: reference.code().executed(),
            ..Verdict::default()
        };
        verdict.inconclusive_runs = first.is_inconclusive().into();
        for plan in choose_plans(first.fuel_used) {
            if first.is_inconclusive() || verdict.difference.is_some() {
                break;
            }
            let engines: Vec<Module> = plan.engines.into_iter().map(|settings| self.on(settings)).collect();
            verdict.difference = self.compare(&plan.trials, (&reference, &engines), (whole, &first), &mut verdict)?;
            for module in &engines {
                verdict.add_report(module.code());
            }
        }
        verdict.output = first.records.output.kept;
        Ok(verdict)
    }

    fn on(&self, settings: Settings) -> Module {
        self.module.with_engine(&Engine::from_settings(settings))
    }

    fn run(&self, module: &Module, under: Conditions) -> Result<Observation> {
        Ok(observe((self.instantiate)(module)?, self.entry, under, self.journal))
    }

    fn compare(
        &self,
        trials: &[Trial],
        (reference, engines): (&Module, &[Module]),
        (whole, first): (Conditions, &Observation),
        verdict: &mut Verdict,
    ) -> Result<Option<Difference>> {
        for &trial in trials {
            // An unmetered run is made only if the metered run before it was seen to end by itself.
            let mut ends: bool = first.trap != Some(TrapKind::OutOfFuel);
            for under in conditions(trial, whole, first.fuel_used) {
                if under.fuel.is_none() && !ends {
                    continue;
                }
                let repeated: Option<Observation> = (under != whole).then(|| self.run(reference, under)).transpose()?;
                let expected: &Observation = repeated.as_ref().unwrap_or(first);
                ends = expected.trap != Some(TrapKind::OutOfFuel) && !expected.is_inconclusive();
                if let Some(difference) = contrast(reference.code(), under, expected, expected) {
                    return Ok(Some(difference));
                }
                for module in engines {
                    let found: Observation = self.run(module, under)?;
                    let is_inconclusive: bool = expected.is_inconclusive() || found.is_inconclusive();
                    *if is_inconclusive { &mut verdict.inconclusive_runs } else { &mut verdict.runs } += 1;
                    // Even a run that was cut short must leave a sound heap.
                    let difference =
                        contrast(module.code(), under, if is_inconclusive { &found } else { expected }, &found);
                    if difference.is_some() {
                        return Ok(difference);
                    }
                }
            }
        }
        Ok(None)
    }
}

fn contrast(code: &Code, under: Conditions, expected: &Observation, found: &Observation) -> Option<Difference> {
    let heap_fault = || Some((Aspect::Heap, ["one count for each reference".into(), found.heap_fault.clone()?]));
    let (aspect, [expected, found]) = expected.contrast(found).or_else(heap_fault)?;
    Some(Difference { engine: engine_name(code.settings()), conditions: under.to_string(), aspect, expected, found })
}

impl Verdict {
    /// Counts what an engine has compiled. A function that failed to compile is a difference.
    pub(super) fn add_report(&mut self, code: &Code) {
        let report: Report = code.report();
        if !self.engines.iter().any(|known| engine_family(known) == engine_family(code.settings())) {
            self.engines.push(code.settings().clone());
        }
        self.loop_entries += report.osr_entries;
        self.guard_failures += report.deopts;
        for function in report.functions {
            self.native_functions += usize::from(function.compilations > 0);
            if let Some(Refusal::Failed(reason)) = function.not_compiled {
                self.difference.get_or_insert_with(|| Difference {
                    engine: engine_name(code.settings()),
                    conditions: "in some run".into(),
                    aspect: Aspect::Compilation,
                    expected: match code.program().bytecode().functions.get(function.function.index()) {
                        Some(function) => format!("native code for `{}`", function.name.escape_debug()),
                        None => "native code for a function of a later module".into(),
                    },
                    found: reason,
                });
            }
        }
    }
}

/// The runs of a trial, for a program that uses `needed` fuel under the `whole` conditions.
fn conditions(trial: Trial, whole: Conditions, needed: u64) -> Box<dyn Iterator<Item = Conditions>> {
    let with_fuel = move |fuel: Option<u64>| Conditions { fuel, ..whole };
    let one = |under: Conditions| Box::new(std::iter::once(under));
    match trial {
        Trial::Unmetered => one(with_fuel(None)),
        Trial::Metered => one(whole),
        Trial::Starved(share) => one(with_fuel(Some((u128::from(needed) * u128::from(share) / 1000) as u64))),
        Trial::Swept => Box::new((0..needed).map(Some).map(with_fuel)),
        Trial::Sliced(slice) | Trial::Meddled(slice) => one(Conditions {
            slice: Some(slice.max(needed / MOST_PAUSES)),
            meddles: matches!(trial, Trial::Meddled(_)),
            // Meddling may make a program run for ever.
            ..with_fuel(whole.fuel.min(Some(needed.saturating_mul(2))))
        }),
        Trial::Shallow(depth) => {
            let depth: Option<usize> = Some(whole.depth.unwrap_or(usize::MAX).min(depth as usize));
            Box::new([whole.fuel, None].into_iter().map(move |fuel| Conditions { depth, ..with_fuel(fuel) }))
        }
    }
}
