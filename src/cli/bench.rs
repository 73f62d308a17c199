//! `weft bench`: times the engines side by side, and checks that their outputs agree.

use std::io::{self, Write};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use serde_json::json;

use super::dialect;
use super::failure::{Failure, Outcome, Status};
use super::input::Replay;
use super::options::{CompilerOptions, GuestArguments, Limits, engine_parser};
use super::program::{Program, ProgramFile, Purpose, SourceFile};
use super::terminal::{self, ACCENT, Painter, ProgressLine, Stream, counted, show_time, table};
use crate::{Diagnostic, Engine, EngineKind, Instance, Module, Stats};

/// Unless the number is given, an engine runs until it has used this much time, within these counts.
const TIME_FOR_EACH: Duration = Duration::from_secs(1);
const FEWEST_RUNS: usize = 3;
const MOST_RUNS: usize = 100;
const BAR_WIDTH: usize = 20;

const EXAMPLES: &str = "\
Examples:
  weft bench fib.weft -- 30
  weft bench fib.weft --engines jit,tiered --runs 20 --json -- 35
  weft bench fib.weft --fuel 1T -- 30        what counting fuel costs";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    #[command(flatten)]
    program: ProgramFile,
    #[command(flatten)]
    guest: GuestArguments,
    /// The engines to time. Speed-ups are over the first [default: all]
    #[arg(long, alias = "engine", value_name = "A,B", value_delimiter = ',', value_parser = engine_parser())]
    engines: Vec<EngineKind>,
    /// The timed runs of each engine [default: 3 to 100, for about a second]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    runs: Option<u32>,
    /// The runs before those, which warm the engine's code
    #[arg(long, value_name = "N", default_value_t = 1)]
    warmup: u32,
    /// Print JSON instead of a table
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    compiler: CompilerOptions,
    #[command(flatten)]
    limits: Limits,
    #[command(flatten)]
    dialect: dialect::Options,
}

/// Takes a run's output, and keeps its length and checksum.
#[derive(Clone, Default)]
struct Fingerprint(Arc<Mutex<(u64, crc32fast::Hasher)>>);

impl Fingerprint {
    fn value(&self) -> (u64, u32) {
        let (length, hasher) = self.0.lock().unwrap_or_else(PoisonError::into_inner).clone();
        (length, hasher.finalize())
    }
}

impl Write for Fingerprint {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let (length, hasher) = &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner);
        *length += bytes.len() as u64;
        hasher.update(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

struct Timing {
    kind: EngineKind,
    /// The very first run, with the compiling that it did.
    first: Duration,
    /// The timed runs without their waits for the compiler, shortest first.
    runs: Vec<Duration>,
    /// As they stood after the last run.
    stats: Stats,
}

impl Timing {
    fn median(&self) -> Duration {
        (self.runs[(self.runs.len() - 1) / 2] + self.runs[self.runs.len() / 2]) / 2
    }

    /// The median distance from the median, as a share of it.
    fn spread(&self) -> f64 {
        let mut distances: Vec<Duration> = self.runs.iter().map(|run| run.abs_diff(self.median())).collect();
        distances.sort();
        ratio(distances[distances.len() / 2], self.median())
    }
}

fn ratio(time: Duration, to: Duration) -> f64 {
    time.div_duration_f64(to.max(Duration::from_nanos(1)))
}

struct Bench<'a> {
    arguments: &'a Arguments,
    program: Program,
    input: Replay,
    progress: ProgressLine,
    /// The first run's engine and output.
    expected: Option<(EngineKind, (u64, u32))>,
}

pub(super) fn run(arguments: &Arguments) -> Outcome {
    let source: SourceFile = arguments.program.read()?;
    let started: Instant = Instant::now();
    let program: Program = Program::load(&source, &Engine::default(), &arguments.dialect, Purpose::Running)?;
    let loading: Duration = started.elapsed();
    let kinds: &[EngineKind] = if arguments.engines.is_empty() { EngineKind::ALL } else { &arguments.engines };
    let mut bench: Bench<'_> =
        Bench { arguments, program, input: Replay::default(), progress: ProgressLine::new(), expected: None };
    let timings: Vec<Timing> = kinds.iter().map(|&kind| bench.time(kind)).collect::<Outcome<_>>()?;
    drop(bench);
    terminal::print(if arguments.json { as_json(&source.name, loading, &timings) } else { as_table(loading, &timings) })
}

impl Bench<'_> {
    fn time(&mut self, kind: EngineKind) -> Outcome<Timing> {
        let module: Module = self.program.module.with_engine(&Engine::new(&self.arguments.compiler.config(kind)));
        let mut timing: Timing = Timing { kind, first: Duration::ZERO, runs: Vec::new(), stats: Stats::default() };
        let (warmup, started): (usize, Instant) = (self.arguments.warmup as usize, Instant::now());
        let wants_more = |done: usize| match self.arguments.runs {
            Some(runs) => done < runs as usize,
            None => done < FEWEST_RUNS || (done < MOST_RUNS && started.elapsed() < TIME_FOR_EACH),
        };
        for number in 0_usize.. {
            match timing.runs.len() {
                _ if number < warmup => self.progress.set(format_args!("{kind}: warming up")),
                done if wants_more(done) => self.progress.set(format_args!("{kind}: run {}", done + 1)),
                _ => break,
            }
            let (time, stats) = self.run_once(kind, &module)?;
            if number == 0 {
                timing.first = time;
            }
            if number >= warmup {
                timing.runs.push(time.saturating_sub(stats.compile_wait - timing.stats.compile_wait));
            }
            timing.stats = stats;
        }
        timing.runs.sort();
        Ok(timing)
    }

    /// The time of a new instance's run, and its statistics, which cover all the compiling of its module so far.
    fn run_once(&mut self, kind: EngineKind, module: &Module) -> Outcome<(Duration, Stats)> {
        let (mut instance, output): (Instance, Fingerprint) =
            (self.program.instantiate(module)?, Fingerprint::default());
        instance.set_stdin(self.input.clone());
        instance.set_stdout(output.clone());
        self.arguments.guest.apply(&mut instance);
        self.arguments.limits.apply(&mut instance);
        let started: Instant = Instant::now();
        let outcome: crate::Result<()> = self.program.run(&mut instance);
        let time: Duration = started.elapsed();
        let disagreement = |message: String| {
            Failure::new(Status::Disagreement, Diagnostic::new(message).with_help("`weft diff` shows how they differ"))
        };
        match (outcome, self.expected) {
            (Ok(()), Some((first, expected))) if expected != output.value() => {
                return Err(disagreement(format!("the output on `{kind}` differs from that on `{first}`")));
            }
            (Err(error), Some((first, _))) if !is_up_to_the_engine(&error) => {
                return Err(disagreement(format!("the program ends well on `{first}`, but on `{kind}`: {error}")));
            }
            (outcome, _) => outcome?,
        }
        self.expected.get_or_insert((kind, output.value()));
        Ok((time, instance.stats()))
    }
}

/// Engines need not agree on when time or memory runs out.
fn is_up_to_the_engine(error: &crate::Error) -> bool {
    use crate::bytecode::TrapKind::{OutOfMemory, Timeout};
    matches!(error.trap_kind(), Some(Timeout | OutOfMemory))
}

fn as_table(loading: Duration, timings: &[Timing]) -> String {
    let painter: Painter = Stream::Output.painter();
    let speedup = |timing: &Timing| ratio(timings[0].median(), timing.median());
    let best: f64 = timings.iter().map(speedup).fold(f64::MIN_POSITIVE, f64::max);
    let unless_zero = |time: Duration| if time.is_zero() { "-".into() } else { show_time(time) };
    let rows = timings.iter().map(|timing| {
        [
            timing.kind.to_string(),
            show_time(timing.median()),
            format!("±{:.1}%", 100.0 * timing.spread()),
            timing.runs.len().to_string(),
            show_time(timing.first),
            unless_zero(timing.stats.compile_time),
            unless_zero(timing.stats.compile_wait),
            format!("{:.1}x", speedup(timing)),
            painter.paint(ACCENT, bar(speedup(timing) / best)),
        ]
    });
    let heading = ["engine", "median", "spread", "runs", "first run", "compile", "waited", "speed-up", ""];
    let runs: u64 = timings.iter().map(|timing| timing.runs.len() as u64).sum();
    let mut summary =
        format!("Loading took {}. The output was the same in {}.", show_time(loading), counted(runs, "timed run"));
    for timing in timings.iter().filter(|timing| timing.stats.compilations_pending > 0) {
        summary += &format!("\nThe runs on `{}` ended before all their code arrived. Try more --warmup.", timing.kind);
    }
    format!("{}\n\n{summary}\n", table(painter, b"<>>>>>>><", heading, rows))
}

/// A bar whose length is true to an eighth of a character.
fn bar(share: f64) -> String {
    let eighths: usize = ((share * (8 * BAR_WIDTH) as f64).round() as usize).max(1);
    "█".repeat(eighths / 8) + ["", "▏", "▎", "▍", "▌", "▋", "▊", "▉"][eighths % 8]
}

fn as_json(file: &str, loading: Duration, timings: &[Timing]) -> String {
    let milliseconds = |time: &Duration| time.as_nanos() as f64 / 1e6;
    let engines = timings.iter().map(|timing| {
        json!({
            "engine": timing.kind.name(),
            "median_ms": milliseconds(&timing.median()),
            "spread": timing.spread(),
            "runs_ms": timing.runs.iter().map(milliseconds).collect::<Vec<f64>>(),
            "first_run_ms": milliseconds(&timing.first),
            "compile_ms": milliseconds(&timing.stats.compile_time),
            "compile_wait_ms": milliseconds(&timing.stats.compile_wait),
            "compilations_pending": timing.stats.compilations_pending,
            "speedup": ratio(timings[0].median(), timing.median()),
        })
    });
    let (baseline, engines): (&str, Vec<serde_json::Value>) = (timings[0].kind.name(), engines.collect());
    format!(
        "{:#}\n",
        json!({"file": file, "load_ms": milliseconds(&loading), "baseline": baseline, "engines": engines})
    )
}
