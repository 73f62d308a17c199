//! Shrinks a failing case, with each attempt made in a worker, and saves it.

use std::io;
use std::time::{Duration, Instant};

use super::worker::{Fault, Worker};
use crate::diff::{Case, shrink_bytecode};

/// While shrinking, many attempts never end, so each gets this fraction of the usual patience.
const IMPATIENCE: u32 = 40;
/// Shrinking one case may take this many times the patience for one run.
const SHRINKING_TIME: u32 = 8;

pub(super) struct Finding {
    pub(super) case: Case,
    pub(super) fault: Fault,
    /// Whether it failed again in a new worker, read from its text.
    pub(super) repeats: bool,
}

struct Search<'a, 'b> {
    worker: &'a mut Worker<'b>,
    best: Finding,
    /// The patience for one attempt.
    haste: Duration,
    start: Instant,
    patience: Duration,
}

impl Finding {
    pub(super) fn shrink(case: Case, fault: Fault, worker: &mut Worker<'_>, patience: Duration) -> io::Result<Finding> {
        let start: Instant = Instant::now();
        let again: Option<Fault> = match fault {
            Fault::Invalid(_) => return Ok(Finding { case, fault, repeats: true }),
            Fault::Hang => worker.check(&case, patience / IMPATIENCE)?,
            _ => worker.check(&case, patience)?,
        };
        let original: Finding = Finding { case: case.clone(), fault: fault.clone(), repeats: again.is_some() };
        if !original.repeats {
            return Ok(original);
        }
        // A case that is slow by nature needs more.
        let own_time: Duration = if fault == Fault::Hang { Duration::ZERO } else { start.elapsed() };
        let haste: Duration = (patience / IMPATIENCE).max(own_time * 2);
        let best: Finding = Finding { case, fault, repeats: true };
        let mut search: Search<'_, '_> = Search { worker, best, haste, start, patience };
        search.run();
        let Search { worker, best, .. } = search;
        // A hang was judged in haste, so it is confirmed at leisure.
        Ok(worker.check(&best.case, patience)?.map_or(original, |fault| Finding { fault, ..best }))
    }

    /// The text of its file: what went wrong, as comments, and then the case.
    pub(super) fn to_assembly(&self, source: &str) -> String {
        let caveat: &str = if self.repeats { "" } else { "\nIt did not fail again when it was run alone." };
        let comments: String = format!("{source}: {}{caveat}", self.fault);
        comments.lines().map(|line| format!("; {line}\n")).chain([self.case.to_assembly()]).collect()
    }
}

impl Search<'_, '_> {
    fn run(&mut self) {
        loop {
            let before: usize = self.best.case.instructions();
            self.simplify_plan();
            self.best.case.plan.widen();
            shrink_bytecode(self.best.case.bytecode.clone(), &mut |bytecode| {
                self.attempt(self.best.case.with_bytecode(bytecode.clone()))
            });
            if self.best.case.instructions() == before {
                return self.simplify_plan();
            }
        }
    }

    /// Simplifies how the program is run: its engines, its trials and its host's actions.
    fn simplify_plan(&mut self) {
        'again: loop {
            let best = self.best.case.clone();
            for case in best.simpler() {
                match self.attempt(case) {
                    Some(true) => continue 'again,
                    Some(false) => {}
                    None => break,
                }
            }
            return;
        }
    }

    /// Whether the reference interpreter is done well within the time after which an engine counts as hung.
    fn is_quick_by_nature(&mut self, case: &Case) -> Option<bool> {
        let mut control: Case = case.clone();
        control.plan.engines.clear();
        Some(self.worker.check(&control, self.haste / 4).ok()?.is_none())
    }

    /// Keeps a case if it fails too. `None` means that the search must end.
    fn attempt(&mut self, case: Case) -> Option<bool> {
        if self.start.elapsed() / SHRINKING_TIME > self.patience {
            return None;
        }
        let fault: Option<Fault> = match self.worker.check(&case, self.haste).ok()? {
            None | Some(Fault::Invalid(_)) => None,
            // Any other fault is quicker to show and easier to study.
            Some(Fault::Hang) if self.best.fault != Fault::Hang => None,
            Some(Fault::Hang) => self.is_quick_by_nature(&case)?.then_some(Fault::Hang),
            // An earlier attempt may have damaged that worker, so a new one must agree.
            Some(_) => self.worker.check(&case, self.haste).ok()?.filter(|fault| *fault != Fault::Hang),
        };
        Some(fault.map(|fault| self.best = Finding { case, fault, repeats: true }).is_some())
    }
}
