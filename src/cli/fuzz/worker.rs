//! The child process that runs cases, and the parent's handle on it.
//!
//! Each request and each reply is one line of JSON. A case gets one reply, so when a worker dies
//! or falls silent, the parent knows which case did it.

use std::fmt;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::ops::Range;
use std::process::{Child, ChildStdin, Command, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use serde_json::{Value as Json, json};

use super::Selection;
use crate::diff::{Case, Summary, Verdict};

const READY: &str = "ready";

/// What can be wrong with a case.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Fault {
    Difference(String),
    Crash(String),
    Hang,
    /// It could not be generated, verified or linked.
    Invalid(String),
}

impl fmt::Display for Fault {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Fault::Difference(text) => out.write_str(text),
            Fault::Crash(text) => write!(out, "the worker crashed: {text}"),
            Fault::Hang => write!(out, "the worker hung"),
            Fault::Invalid(text) => write!(out, "the case is not a valid program: {text}"),
        }
    }
}

/// Answers requests until the input ends.
pub(super) fn serve(selection: &Selection) -> io::Result<()> {
    // The runtime would turn a panic beneath a host function into a trap, on every engine alike.
    std::panic::set_hook(Box::new(|panic| {
        eprintln!("{panic}");
        std::process::exit(101);
    }));
    let (sender, requests) = mpsc::channel();
    thread::spawn(move || {
        io::stdin().lines().map_while(Result::ok).for_each(|line| _ = sender.send(line));
        // The parent has gone, and the case in progress may never end.
        std::process::exit(0);
    });
    writeln!(io::stdout(), "{READY}")?;
    for request in requests {
        let request: Json = serde_json::from_str(&request)?;
        if let Some(assembly) = request["assembly"].as_str() {
            reply(Case::from_assembly(assembly))?;
        }
        if let Some(number) = request["show"].as_u64() {
            let assembly: Option<String> = selection.case(number).ok().map(|case| case.to_assembly());
            writeln!(io::stdout(), "{}", json!(assembly))?;
        }
        let number = |name: &str| request[name].as_u64().unwrap_or(0);
        (number("start")..number("end")).try_for_each(|number| reply(selection.case(number)))?;
    }
    Ok(())
}

fn reply(case: crate::Result<Case>) -> io::Result<()> {
    let checked: crate::Result<(Verdict, Case)> = case.and_then(|case| Ok((case.check()?, case)));
    let reply: Json = match checked {
        Ok((verdict, case)) => {
            let mut summary: Summary = Summary::new();
            summary.add(&case, &verdict);
            let difference: Option<String> = verdict.difference.map(|difference| difference.to_string());
            json!({ "counts": summary.counts, "executed": summary.executed.0, "difference": difference })
        }
        Err(error) => json!({ "invalid": error.render(false) }),
    };
    io::stdout().write_all(format!("{reply}\n").as_bytes())
}

/// A worker, which is started when it is needed and again after any fault.
pub(super) struct Worker<'a> {
    /// The program and its arguments.
    command: &'a [std::ffi::OsString],
    process: Option<Process>,
}

struct Process {
    child: Child,
    requests: ChildStdin,
    replies: Receiver<String>,
    complaints: Option<JoinHandle<String>>,
}

impl<'a> Worker<'a> {
    pub(super) fn new(command: &'a [std::ffi::OsString]) -> Worker<'a> {
        Worker { command, process: None }
    }

    fn send(&mut self, request: &Json) -> io::Result<()> {
        let process: &mut Process = match &mut self.process {
            Some(process) => process,
            none => none.insert(Process::start(self.command)?),
        };
        // If it has died, the missing reply says so.
        _ = process.requests.write_all(format!("{request}\n").as_bytes());
        Ok(())
    }

    /// Asks for these cases. After a fault, those that are left must be asked for again.
    pub(super) fn begin(&mut self, numbers: Range<u64>) -> io::Result<()> {
        self.send(&json!({ "start": numbers.start, "end": numbers.end }))
    }

    /// A case, unless generating it fails. That is left to the worker, since a generator may run programs too.
    pub(super) fn fetch(&mut self, number: u64, patience: Duration) -> io::Result<Option<Case>> {
        self.send(&json!({ "show": number }))?;
        let reply: Json = self.reply(patience).unwrap_or_default();
        Ok(reply.as_str().and_then(|assembly| Case::from_assembly(assembly).ok()))
    }

    fn reply(&mut self, patience: Duration) -> Result<Json, Fault> {
        let mut process: Process = self.process.take().ok_or(Fault::Hang)?;
        process.reply(patience).inspect(|_| self.process = Some(process))
    }

    /// Checks one case, from the very text that would be saved.
    pub(super) fn check(&mut self, case: &Case, patience: Duration) -> io::Result<Option<Fault>> {
        self.send(&json!({ "assembly": case.to_assembly() }))?;
        Ok(self.next(patience).1)
    }

    /// Waits for the next case, for as long as `patience` of the worker's processor time.
    pub(super) fn next(&mut self, patience: Duration) -> (Summary, Option<Fault>) {
        let reply: Result<Json, Fault> = self.reply(patience);
        let mut summary: Summary = Summary::new();
        let fault: Option<Fault> = reply.map_or_else(Some, |mut reply| {
            summary.counts = serde_json::from_value(reply["counts"].take()).unwrap_or_default();
            summary.executed.0 = serde_json::from_value(reply["executed"].take()).unwrap_or_default();
            let text = |name: &str| reply[name].as_str().map(String::from);
            text("difference").map(Fault::Difference).or(text("invalid").map(Fault::Invalid))
        });
        // After a fault its memory cannot be trusted.
        if fault.is_some() {
            self.process = None;
        }
        (summary, fault)
    }
}

impl Process {
    fn start(command: &[std::ffi::OsString]) -> io::Result<Process> {
        let pipe = Stdio::piped;
        let mut child: Child =
            Command::new(&command[0]).args(&command[1..]).stdin(pipe()).stdout(pipe()).stderr(pipe()).spawn()?;
        let (Some(requests), Some(stdout), Some(mut stderr)) =
            (child.stdin.take(), child.stdout.take(), child.stderr.take())
        else {
            return Err(io::ErrorKind::BrokenPipe.into());
        };
        let (sender, replies) = mpsc::channel();
        thread::spawn(move || BufReader::new(stdout).lines().map_while(Result::ok).try_for_each(|it| sender.send(it)));
        let complaints: JoinHandle<String> = thread::spawn(move || {
            let mut start: Vec<u8> = Vec::new();
            _ = stderr.by_ref().take(4096).read_to_end(&mut start);
            _ = io::copy(&mut stderr, &mut io::sink());
            String::from_utf8_lossy(&start).into_owned()
        });
        let mut process: Process = Process { child, requests, replies, complaints: Some(complaints) };
        match process.replies.recv_timeout(Duration::from_secs(120)) {
            Ok(line) if line == READY => Ok(process),
            _ => Err(io::Error::other(format!("it did not answer ({})", process.last_words()))),
        }
    }

    fn reply(&mut self, patience: Duration) -> Result<Json, Fault> {
        /// Time on the clock says little on a busy machine, but it is all that shows a deadlock.
        const SLOWEST_CLOCK: u32 = 20;
        let (start, mut used_before): (Instant, Option<Duration>) = (Instant::now(), None);
        loop {
            match self.replies.recv_timeout(Duration::from_millis(20)) {
                Ok(line) => return serde_json::from_str(&line).map_err(|_| Fault::Crash("it wrote nonsense".into())),
                Err(RecvTimeoutError::Disconnected) => return Err(Fault::Crash(self.last_words())),
                Err(RecvTimeoutError::Timeout) => {}
            }
            let used: Duration = self.processor_time().unwrap_or(start.elapsed());
            if used.saturating_sub(*used_before.get_or_insert(used)).max(start.elapsed() / SLOWEST_CLOCK) > patience {
                return Err(Fault::Hang);
            }
        }
    }

    /// The time that it has run for, where the system says so as Linux does.
    fn processor_time(&self) -> Option<Duration> {
        const TICK: Duration = Duration::from_millis(10);
        let status: String = std::fs::read_to_string(format!("/proc/{}/stat", self.child.id())).ok()?;
        let user_and_system = status.rsplit_once(')')?.1.split_whitespace().skip(11).take(2);
        Some(TICK * user_and_system.map(|ticks| ticks.parse::<u32>().ok()).sum::<Option<u32>>()?)
    }

    /// Ends it, and gives its status and what it wrote as errors.
    fn last_words(&mut self) -> String {
        _ = self.child.kill();
        let status: String = self.child.wait().map_or_else(|error| error.to_string(), |status| status.to_string());
        let complaints: String = self.complaints.take().and_then(|reader| reader.join().ok()).unwrap_or_default();
        format!("{status}\n{complaints}").trim_end().into()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}
