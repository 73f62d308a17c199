//! `weft diff`: runs a program on every engine, and reports the first difference.

use super::dialect;
use super::failure::{Failure, Outcome, Status};
use super::input::Replay;
use super::options::{GuestArguments, Limits};
use super::program::{Program, ProgramFile, Purpose, SourceFile};
use super::terminal::{self, ProgressLine, counted};
use crate::diff::{Comparison, Verdict};
use crate::text::escape;
use crate::{Diagnostic, Engine, TrapKind};

const EXAMPLES: &str = "\
Examples:
  weft diff game.weft -- 10
  weft diff endless.weft --fuel 1M        compare the start of a long run
  weft diff finding.wfa                   replay what `weft fuzz` found";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    #[command(flatten)]
    program: ProgramFile,
    #[command(flatten)]
    guest: GuestArguments,
    /// Also run with every amount of fuel that is too little. For short programs
    #[arg(long)]
    sweep_fuel: bool,
    /// Leave out the program's output
    #[arg(short, long)]
    quiet: bool,
    #[command(flatten)]
    limits: Limits,
    #[command(flatten)]
    dialect: dialect::Options,
}

pub(super) fn run(arguments: &Arguments) -> Outcome {
    let source: SourceFile = arguments.program.read()?;
    let program: Program = Program::load(&source, &Engine::default(), &arguments.dialect, Purpose::Running)?;
    program.check_entry()?;
    let (Limits { fuel, timeout, max_memory, max_depth }, input) = (arguments.limits, Replay::default());
    let mut comparison: Comparison<'_> = Comparison::new(&program.linker, &program.module, ());
    comparison.fuel(fuel).timeout(timeout).max_memory(max_memory).max_depth(max_depth).replay(&source.bytes);
    comparison.prepare(|instance| {
        instance.set_stdin(input.clone());
        arguments.guest.apply(instance);
        Ok(())
    });
    if arguments.sweep_fuel {
        comparison.sweep_fuel();
    }
    let progress: ProgressLine = ProgressLine::new();
    progress.set("comparing the engines");
    let verdict: Verdict = comparison.run()?;
    drop(progress);

    // A closed pipe must not hide a difference.
    let printed: Outcome = if arguments.quiet { Ok(()) } else { terminal::print(&verdict.output) };
    let summary: String = conclude(&verdict)?;
    printed.map(|()| terminal::note(summary))
}

fn conclude(verdict: &Verdict) -> Outcome<String> {
    if let Some(difference) = &verdict.difference {
        let report: String = difference.to_string();
        let mut lines = report.lines();
        let failure: Failure =
            Failure::new(Status::Disagreement, Diagnostic::new(lines.next().unwrap_or_default())).show();
        lines.for_each(|line| terminal::note(escape(line)));
        return Err(failure);
    }
    if verdict.runs == 0 {
        let diagnostic: Diagnostic = Diagnostic::new("nothing was compared, because time or memory ran out");
        return Err(Failure::new(Status::Trapped, diagnostic.with_help("--fuel stops every engine at the same place")));
    }
    let mut summary: String = format!("The engines agree in {}.", counted(verdict.runs as u64, "run"));
    if let Some(kind) = verdict.trap.filter(|&kind| kind != TrapKind::Halt) {
        summary += &format!(" The program traps with `{kind}`.");
    }
    if verdict.inconclusive_runs > 0 {
        summary += &format!(" Time or memory ran out in {} more.", verdict.inconclusive_runs);
    }
    Ok(summary)
}
