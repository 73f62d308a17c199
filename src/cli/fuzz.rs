//! `weft fuzz`: compares the engines on generated programs, in child processes.

mod campaign;
mod finding;
mod worker;

use std::ffi::OsString;
use std::num::NonZero;
use std::path::PathBuf;
use std::sync::Mutex;
use std::time::{Duration, Instant, SystemTime};

use clap::builder::{PossibleValuesParser, TypedValueParser};

use super::failure::{Failure, Outcome, Status};
use super::options::{engine_parser, parse_count, parse_duration};
use super::terminal;
use crate::diff::{Case, Origin};
use crate::engine::{EngineKind, planted};
use campaign::{Campaign, Progress};

const EXAMPLES: &str = "\
Examples:
  weft fuzz                               a minute of new cases, on all cores
  weft fuzz --seed 7 --cases 100k         the same cases on any machine
  weft fuzz --seed 7 --show 1234          print one case as assembly";

const USUAL_TIME: Duration = Duration::from_secs(60);

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    /// Chooses the cases [default: from the clock]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Stop after this many cases
    #[arg(long, value_name = "N", value_parser = parse_count)]
    cases: Option<u64>,
    /// Stop after this long [default: 60s, unless --cases is given]
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    time: Option<Duration>,
    /// How many workers to run [default: one for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    jobs: Option<u16>,
    /// Where to save findings
    #[arg(long, value_name = "DIR", default_value = "weft-findings")]
    out: PathBuf,
    /// The number of the first case
    #[arg(long, value_name = "N", default_value = "0", value_parser = parse_count)]
    first: u64,
    /// Stop after this many findings
    #[arg(long, value_name = "N", default_value = "10")]
    max_findings: NonZero<u64>,
    /// Use this engine in place of each case's own choice. May be repeated
    #[arg(long = "engine", value_name = "NAME", value_parser = engine_parser())]
    engines: Vec<EngineKind>,
    /// Use only this generator
    #[arg(long, value_name = "NAME", value_parser = origin_parser())]
    only: Option<Origin>,
    /// Print this case as assembly, and run nothing
    #[arg(long, value_name = "N", requires = "seed")]
    show: Option<u64>,
    /// The processor time after which a case counts as hung [default: 5s, or 60s under a runner]
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    patience: Option<Duration>,
    /// Start workers through this command, such as an emulator [default: CARGO_TARGET_*_RUNNER]
    #[arg(long, value_name = "COMMAND")]
    runner: Option<String>,
    #[arg(long, hide = true)]
    worker: bool,
    #[arg(long, hide = true)]
    list_planted_faults: bool,
}

/// All that turns a number into a case.
struct Selection {
    seed: u64,
    only: Option<Origin>,
    engines: Vec<EngineKind>,
}

impl Selection {
    fn case(&self, number: u64) -> crate::Result<Case> {
        Case::select(self.seed, number, self.only, &self.engines)
    }

    /// The arguments that start a worker with the same selection.
    fn worker_arguments(&self) -> impl Iterator<Item = String> {
        let only = self.only.map(|origin| format!("--only={}", origin.name()));
        let engines = self.engines.iter().map(|engine| format!("--engine={engine}"));
        ["fuzz".into(), "--worker".into(), format!("--seed={}", self.seed)].into_iter().chain(only).chain(engines)
    }
}

fn origin_parser() -> impl TypedValueParser<Value = Origin> {
    let origins = || Origin::SHARES.iter().map(|&(_, origin)| origin);
    PossibleValuesParser::new(origins().map(Origin::name))
        .map(move |name| origins().find(|origin| origin.name() == name).unwrap_or(Origin::Bytecode))
}

pub(super) fn run(arguments: &Arguments) -> Outcome {
    let from_clock = || SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_micros() as u64 % 1_000_000_000);
    let seed: u64 = arguments.seed.unwrap_or_else(from_clock);
    let selection: Selection = Selection { seed, only: arguments.only, engines: arguments.engines.clone() };
    if arguments.worker {
        worker::serve(&selection).map_err(|error| Failure::io("answer the campaign", &error))
    } else if arguments.list_planted_faults {
        let faults = planted::FAULTS.iter().filter(|_| cfg!(feature = "planted-faults"));
        terminal::print(faults.map(|(name, mistake)| format!("{name}\t{mistake}\n")).collect::<String>())
    } else if let Some(number) = arguments.show {
        terminal::print(selection.case(number)?.to_assembly())
    } else {
        run_campaign(arguments, &selection)
    }
}

fn run_campaign(arguments: &Arguments, selection: &Selection) -> Outcome {
    let runner: String = arguments.runner.clone().or_else(cargo_runner).unwrap_or_default();
    let weft: PathBuf = std::env::current_exe().map_err(|error| Failure::io("find this program's own file", &error))?;
    let runner_words = runner.split_whitespace().map(OsString::from);
    let is_slow: bool = cfg!(debug_assertions) || !runner.is_empty();
    let end: u64 = arguments.first.saturating_add(arguments.cases.unwrap_or(u64::MAX));
    let start: Instant = Instant::now();
    let campaign: Campaign<'_> = Campaign {
        selection,
        command: runner_words.chain([weft.into()]).chain(selection.worker_arguments().map(OsString::from)).collect(),
        time: arguments.time.or(arguments.cases.is_none().then_some(USUAL_TIME)),
        patience: arguments.patience.unwrap_or(Duration::from_secs(if is_slow { 60 } else { 5 })),
        max_findings: arguments.max_findings.get(),
        out: &arguments.out,
        start,
        progress: Mutex::new(Progress { left: arguments.first..end, ..Progress::default() }),
    };
    let cores = || std::thread::available_parallelism().map_or(1, NonZero::get);
    let Progress { summary, findings, .. } =
        campaign.run(arguments.jobs.map_or_else(cores, usize::from)).map_err(|error| {
            let through: String = if runner.is_empty() { String::new() } else { format!(" through `{runner}`") };
            Failure::io(format!("start a worker{through}"), &error)
        })?;
    let seconds: f64 = start.elapsed().as_secs_f64();
    let speed: String = format!("time: {seconds:.1}s, {:.0} cases a second", summary.cases() as f64 / seconds);
    let printed: Outcome =
        terminal::print(format!("seed: {}\n{summary}\n{speed}\nfindings: {findings}\n", selection.seed));
    if findings > 0 { Err(Failure::silent(Status::Disagreement)) } else { printed }
}

/// What Cargo would run a program for this architecture with.
fn cargo_runner() -> Option<String> {
    let prefix: String = format!("CARGO_TARGET_{}_", std::env::consts::ARCH.to_uppercase());
    let is_runner = |name: &str| name.starts_with(&prefix) && name.ends_with("_RUNNER");
    std::env::vars_os().find(|(name, _)| name.to_str().is_some_and(is_runner))?.1.into_string().ok()
}
