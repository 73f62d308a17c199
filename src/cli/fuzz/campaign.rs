//! Shares cases out among workers, and gathers what they report.

use std::ffi::OsString;
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread::{self, ScopedJoinHandle};
use std::time::{Duration, Instant};

use super::Selection;
use super::finding::Finding;
use super::worker::{Fault, Worker};
use crate::cli::terminal::{self, ProgressLine, Stream, counted};
use crate::diff::{Case, Summary};
use crate::text::escape;

/// How many cases a worker is given at a time.
const BATCH: u64 = 20;

pub(super) struct Campaign<'a> {
    pub(super) selection: &'a Selection,
    /// The program and arguments that start a worker.
    pub(super) command: Vec<OsString>,
    pub(super) time: Option<Duration>,
    pub(super) patience: Duration,
    pub(super) max_findings: u64,
    pub(super) out: &'a Path,
    pub(super) start: Instant,
    pub(super) progress: Mutex<Progress>,
}

#[derive(Default)]
pub(super) struct Progress {
    /// The cases that no worker has been given yet.
    pub(super) left: Range<u64>,
    pub(super) summary: Summary,
    pub(super) findings: u64,
}

impl Campaign<'_> {
    pub(super) fn run(self, jobs: usize) -> io::Result<Progress> {
        thread::scope(|scope| {
            let work = || self.work().inspect_err(|_| self.stop());
            let threads: Vec<ScopedJoinHandle<'_, io::Result<()>>> = (0..jobs).map(|_| scope.spawn(work)).collect();
            let line: ProgressLine = ProgressLine::new();
            while Stream::Error.is_screen() && !threads.iter().all(ScopedJoinHandle::is_finished) {
                line.set(self.status());
                thread::sleep(Duration::from_millis(200));
            }
            threads.into_iter().try_for_each(|thread| thread.join().unwrap_or_else(|it| std::panic::resume_unwind(it)))
        })?;
        Ok(self.progress.into_inner().unwrap_or_else(PoisonError::into_inner))
    }

    fn progress(&self) -> MutexGuard<'_, Progress> {
        self.progress.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn stop(&self) {
        let left: &mut Range<u64> = &mut self.progress().left;
        left.end = left.start;
    }

    fn status(&self) -> String {
        let (progress, seconds): (MutexGuard<'_, Progress>, f64) =
            (self.progress(), self.start.elapsed().as_secs_f64());
        let (cases, findings): (u64, u64) = (progress.summary.cases(), progress.findings);
        let rate: f64 = cases as f64 / seconds;
        format!(
            "seed {}, {seconds:.0}s: {cases} cases, {rate:.0} a second, {}",
            self.selection.seed,
            counted(findings, "finding")
        )
    }

    fn next_batch(&self) -> Range<u64> {
        if self.time.is_some_and(|time| self.start.elapsed() >= time) {
            self.stop();
        }
        let left: &mut Range<u64> = &mut self.progress().left;
        let batch: Range<u64> = left.start..left.end.min(left.start.saturating_add(BATCH));
        left.start = batch.end;
        batch
    }

    fn work(&self) -> io::Result<()> {
        let mut worker: Worker<'_> = Worker::new(&self.command);
        let mut batch: Range<u64> = self.next_batch();
        while !batch.is_empty() && self.progress().findings < self.max_findings {
            worker.begin(batch.clone())?;
            for number in batch.by_ref() {
                let (mut summary, fault): (Summary, Option<Fault>) = worker.next(self.patience);
                if summary.cases() == 0 {
                    summary.add_unfinished(if fault == Some(Fault::Hang) { "hang" } else { "crash" });
                }
                self.progress().summary.merge(summary);
                if let Some(fault) = fault {
                    self.investigate(number, fault, &mut worker)?;
                    break;
                }
            }
            if batch.is_empty() {
                batch = self.next_batch();
            }
        }
        Ok(())
    }

    fn investigate(&self, number: u64, fault: Fault, worker: &mut Worker<'_>) -> io::Result<()> {
        {
            let findings: &mut u64 = &mut self.progress().findings;
            if *findings >= self.max_findings {
                return Ok(());
            }
            *findings += 1;
        }
        let (source, found_after) =
            (format!("seed {}, case {number}", self.selection.seed), self.start.elapsed().as_secs_f64());
        let Some(case) = worker.fetch(number, self.patience)? else {
            report(&format!("{source}: {fault}\n"));
            return Ok(());
        };
        let size: usize = case.instructions();
        let finding: Finding = Finding::shrink(case, fault, worker, self.patience)?;
        let path: PathBuf = self.out.join(format!("seed-{}-case-{number}.wfa", self.selection.seed));
        let (text, case): (String, &Case) = (finding.to_assembly(&source), &finding.case);
        let place: String = match std::fs::create_dir_all(self.out).and_then(|()| std::fs::write(&path, &text)) {
            Ok(()) => format!("saved as {}", path.display()),
            Err(error) => format!("cannot write {}: {error}; here it is instead:\n{text}", path.display()),
        };
        let shrinking: String = match finding.repeats {
            true => format!("shrunk from {size} to {} instructions", case.instructions()),
            false => "did not fail again when run alone".into(),
        };
        report(&format!("{source}: {}\n  found after {found_after:.1}s, {shrinking}, {place}\n", finding.fault));
        Ok(())
    }
}

/// The finding is in its file too, so a closed output is no reason to stop.
fn report(text: &str) {
    // Dropping a progress line clears the screen's last line.
    drop(ProgressLine::new());
    _ = terminal::print(text.lines().map(|line| format!("{}\n", escape(line))).collect::<String>() + "\n");
}
