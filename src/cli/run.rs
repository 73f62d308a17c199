//! `weft run`: verifies a program and runs it.

use super::failure::{Failure, Outcome, Status};
use super::options::{EngineOptions, GuestArguments, Limits};
use super::program::{Program, ProgramFile, Purpose};
use super::{count, dialect, lua, report, trace};
use crate::Instance;

const EXAMPLES: &str = "\
Examples:
  weft run game.weft -- 10
  weft run rule.weft --fuel 1M --timeout 500ms --max-memory 64M
  weft run slow.weft --profile
  weft run loop.vasm --limit 100 --stack --trace
  echo 'print(6 * 7)' | weft run -";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    #[command(flatten)]
    program: ProgramFile,
    #[command(flatten)]
    guest: GuestArguments,
    #[command(flatten)]
    reports: Reports,
    #[command(flatten)]
    limits: Limits,
    #[command(flatten)]
    engine: EngineOptions,
    #[command(flatten)]
    dialect: dialect::Options,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Reports (on standard error)")]
struct Reports {
    /// Show fuel, memory and compilation figures as `name: value` lines
    #[arg(long)]
    stats: bool,
    /// Show what was compiled or refused, and which guards failed on which line
    #[arg(long, conflicts_with_all = ["trace", "count"])]
    profile: bool,
    /// Show the functions and lines that ran the most instructions. Runs on `reference`
    #[arg(long, conflicts_with = "trace")]
    count: bool,
    /// Show each instruction with the stack before it. Runs on `reference`
    #[arg(long)]
    trace: bool,
}

pub(super) fn run(arguments: &Arguments) -> Outcome {
    let Arguments { reports, limits, .. } = arguments;
    let purpose: Purpose = if reports.trace || reports.count { Purpose::Stepping } else { Purpose::Running };
    let program: Program =
        Program::load(&arguments.program.read()?, &arguments.engine.engine(), &arguments.dialect, purpose)?;
    let mut instance: Instance = program.instantiate(&program.module)?;
    limits.give_streams(&mut instance);
    arguments.guest.apply(&mut instance);
    limits.apply(&mut instance);

    let outcome: Outcome = if reports.trace {
        trace::run(&program, &mut instance, limits.timeout)
    } else if reports.count {
        count::run(&program, &mut instance)
    } else {
        program.run(&mut instance).map_err(Failure::from)
    };
    let outcome: Outcome = outcome.map_err(Failure::show);
    if outcome.as_ref().is_err_and(|failure| failure.status() == Status::PipeClosed) {
        return outcome;
    }
    let chosen_status: Option<i32> = program.is_lua.then(|| lua::exit_status(&mut instance)).flatten();
    if reports.profile {
        report::show_profile(&program.module);
    }
    if reports.stats {
        report::show_stats(instance, limits);
    } else {
        // The process is about to end, which frees a large heap far sooner than dropping it does.
        std::mem::forget((instance, program));
    }
    match chosen_status {
        Some(status) if outcome.is_ok() => std::process::exit(status),
        _ => outcome,
    }
}
