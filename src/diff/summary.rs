//! What a number of cases have covered.

use std::collections::BTreeMap;
use std::fmt;

use super::plan::engine_family;
use super::{Case, Verdict};
use crate::bytecode::{Opcode, TrapKind};
use crate::engine::OpcodeSet;

/// Counts over many cases. It displays as the summary that `weft fuzz` prints.
#[derive(Clone, Debug, Default)]
pub struct Summary {
    /// Counts that are shown together have names like `group/member`.
    pub(crate) counts: BTreeMap<String, u64>,
    pub(crate) executed: OpcodeSet,
}

impl Summary {
    /// A summary of no cases.
    pub fn new() -> Summary {
        Summary::default()
    }

    /// Counts a case that has been checked.
    pub fn add(&mut self, case: &Case, verdict: &Verdict) {
        let outcome: &str = verdict.trap.map_or("returned", TrapKind::name);
        let engines = verdict.engines.iter().map(|settings| format!("engine/{}", engine_family(settings)));
        let names = ["cases".into(), format!("origin/{}", case.origin.name()), format!("outcome/{outcome}")];
        names.into_iter().chain(engines).for_each(|name| self.increase(name, 1));
        for (name, count) in [
            ("instructions", case.instructions() as u64),
            ("fuel", verdict.fuel_used),
            ("refusals", case.refusals),
            ("runs", verdict.runs as u64),
            ("inconclusive", verdict.inconclusive_runs as u64),
            ("native", verdict.native_functions as u64),
            ("entered", u64::from(verdict.loop_entries > 0)),
            ("deoptimised", u64::from(verdict.guard_failures > 0)),
        ] {
            self.increase(name.into(), count);
        }
        self.executed.add_all(verdict.executed);
    }

    /// Adds the cases of another summary.
    pub fn merge(&mut self, other: Summary) {
        other.counts.into_iter().for_each(|(name, count)| self.increase(name, count));
        self.executed.add_all(other.executed);
    }

    /// Counts a case that gave no verdict.
    #[cfg(feature = "cli")]
    pub(crate) fn add_unfinished(&mut self, outcome: &str) {
        ["cases".into(), format!("outcome/{outcome}")].into_iter().for_each(|name| self.increase(name, 1));
    }

    fn increase(&mut self, name: String, count: u64) {
        *self.counts.entry(name).or_default() += count;
    }

    fn count(&self, name: &str) -> u64 {
        self.counts.get(name).copied().unwrap_or(0)
    }

    /// How many cases there were.
    pub fn cases(&self) -> u64 {
        self.count("cases")
    }

    /// How many of them returned or halted, and did not trap.
    pub fn normal_endings(&self) -> u64 {
        self.count("outcome/returned") + self.count("outcome/halt")
    }

    /// The names of the instructions that no case executed.
    pub fn unreached_opcodes(&self) -> Vec<&'static str> {
        self.executed.missing().map(Opcode::name).collect()
    }

    /// The members of a group with their counts, commonest first.
    fn group(&self, prefix: &str) -> String {
        let members = self.counts.iter().filter_map(|(name, &count)| Some((name.strip_prefix(prefix)?, count)));
        let mut members: Vec<(&str, u64)> = members.collect();
        members.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
        members.iter().map(|(name, count)| format!("{name} {count}")).collect::<Vec<String>>().join(", ")
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mean = |name: &str| self.count(name) / self.cases().max(1);
        let unreached: Vec<&str> = self.unreached_opcodes();
        writeln!(out, "cases: {}", self.cases())?;
        writeln!(out, "generators: {}", self.group("origin/"))?;
        writeln!(out, "mean case: {} instructions, {} fuel", mean("instructions"), mean("fuel"))?;
        writeln!(out, "outcomes: {}", self.group("outcome/"))?;
        writeln!(out, "mutants refused by the verifier: {}", self.count("refusals"))?;
        writeln!(out, "cases per engine: {}", self.group("engine/"))?;
        writeln!(out, "runs compared with the reference: {}", self.count("runs"))?;
        writeln!(out, "inconclusive runs: {}", self.count("inconclusive"))?;
        write!(out, "opcodes reached: {} of {}", Opcode::ALL.len() - unreached.len(), Opcode::ALL.len())?;
        if !unreached.is_empty() {
            write!(out, " (not {})", unreached.join(", "))?;
        }
        writeln!(out, "\nnative functions run: {}", self.count("native"))?;
        writeln!(out, "cases with a loop entry: {}", self.count("entered"))?;
        write!(out, "cases with a guard failure: {}", self.count("deoptimised"))
    }
}
