//! The `weft` command: one file for each subcommand, thin over the library.
//!
//! A program's output, and a listing or table that was asked for, go to standard output. All else
//! goes to standard error. Whatever came from a guest is escaped before it is shown.

mod bench;
mod build;
mod check;
mod count;
mod debug;
mod dialect;
#[cfg(feature = "diff")]
mod diff;
mod dis;
mod eval;
mod failure;
mod footprint;
#[cfg(feature = "diff")]
mod fuzz;
mod input;
mod interrupt;
mod language;
mod lua;
mod options;
mod preview;
mod program;
mod prompt;
mod repl;
mod replace;
mod report;
mod run;
mod sources;
mod stepper;
mod terminal;
mod trace;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{CommandFactory, Parser};
use clap_complete::Shell;

use failure::{Failure, Outcome};
use language::Language;

const EXAMPLES: &str = "\
Examples:
  weft run game.weft -- 10             run a script with one argument
  weft run untrusted.weft --fuel 1M    stop it after about a million instructions
  weft eval 'x * 2' --set x=21         print the value of an expression
  weft help run                        show all that `run` can do

Exit status:
  0  success
  1  the program trapped
  2  wrong usage, or a file that cannot be read or written
  3  the program was rejected
  4  engines disagree";

/// Runs, checks and inspects programs for Weft, a verified bytecode VM with hard limits and a JIT.
#[derive(Parser)]
#[command(name = "weft", version, defer = true, args_override_self = true, after_help = EXAMPLES)]
enum Command {
    /// Verify and run a program
    Run(run::Arguments),
    /// Print the value of a script expression
    Eval(eval::Arguments),
    /// Load and verify programs without running them
    Check(check::Arguments),
    /// Write a program as a binary module
    Build(build::Arguments),
    /// Show a program's bytecode, or a later stage of its compilation
    Dis(dis::Arguments),
    /// Step through a program
    Debug(debug::Arguments),
    /// Try the script language, a line at a time
    Repl(repl::Arguments),
    /// Time the engines side by side
    Bench(bench::Arguments),
    /// Run a program on every engine and report the first difference
    #[cfg(feature = "diff")]
    Diff(diff::Arguments),
    /// Look for random programs on which the engines disagree
    #[cfg(feature = "diff")]
    Fuzz(fuzz::Arguments),
    /// Print a shell's completion script
    #[command(after_help = "Examples:\n  source <(weft completions bash)\n  weft completions fish | source")]
    Completions {
        /// The shell
        shell: Shell,
    },
}

/// Carries out the process's command line.
pub fn main() -> ExitCode {
    keep_freed_memory();
    let outcome: Outcome = parse().and_then(carry_out);
    outcome.map_or_else(|failure| ExitCode::from(failure.show().status() as u8), |()| ExitCode::SUCCESS)
}

/// glibc keeps for reuse up to twice the largest block that it has seen freed, and returns the rest to
/// the system. A program that builds and drops large values would otherwise spend half its time on page faults.
fn keep_freed_memory() {
    drop(std::hint::black_box(Vec::<u8>::with_capacity(8 << 20)));
}

fn parse() -> Outcome<Command> {
    Command::try_parse().map_err(|error| match std::env::args_os().nth(1).map(PathBuf::from) {
        Some(file) if Language::of_file(&file).is_some() => Failure::usage_with_help(
            "a command must come before the file",
            format!("try `weft run {}`", file.display()),
        ),
        _ => error.exit(),
    })
}

fn carry_out(command: Command) -> Outcome {
    match command {
        Command::Run(arguments) => run::run(&arguments),
        Command::Eval(arguments) => eval::run(&arguments),
        Command::Check(arguments) => check::run(&arguments),
        Command::Build(arguments) => build::run(&arguments),
        Command::Dis(arguments) => dis::run(&arguments),
        Command::Debug(arguments) => debug::run(&arguments),
        Command::Repl(arguments) => repl::run(&arguments),
        Command::Bench(arguments) => bench::run(&arguments),
        #[cfg(feature = "diff")]
        Command::Diff(arguments) => diff::run(&arguments),
        #[cfg(feature = "diff")]
        Command::Fuzz(arguments) => fuzz::run(&arguments),
        Command::Completions { shell } => print_completions(shell),
    }
}

fn print_completions(shell: Shell) -> Outcome {
    // Straight to standard output, the generator would panic on a closed pipe.
    let mut script: Vec<u8> = Vec::new();
    clap_complete::generate(shell, &mut Command::command(), "weft", &mut script);
    terminal::print(script)
}
