//! What the commands need for the five foreign formats.

use clap::Args;

use super::failure::{Failure, Outcome};
use super::options::parse_count;
use super::program::{Program, Purpose, SourceFile};
use super::stepper::Stepper;
use crate::{Engine, Instance, Linker};

#[derive(Args, Default)]
#[command(next_help_heading = "Dialects")]
pub(super) struct Options {
    /// End normally after exactly N source instructions
    #[arg(long, value_name = "N", value_parser = parse_count)]
    limit: Option<u64>,
    /// Print the final stack
    #[arg(long)]
    stack: bool,
}

impl Options {
    /// Fails if any was given for a program that is in no dialect.
    pub(super) fn refuse(&self) -> Outcome {
        match (self.limit, self.stack) {
            (Some(_), _) => {
                Err(Failure::usage_with_help("--limit is only for the dialects", "--fuel limits any program"))
            }
            (_, true) => Err(Failure::usage("--stack is only for the dialects")),
            _ => Ok(()),
        }
    }
}

/// What is kept of a dialect's program beside its module.
pub(super) enum Loaded {}

/// Compiles a file whose language [is a dialect](super::language::Language::is_dialect).
pub(super) fn load(source: &SourceFile<'_>, _: &Engine, _: &Options, _: Purpose) -> Outcome<Program> {
    Err(Failure::usage(format!("cannot load {}: this weft was built without the dialects", source.path.display())))
}

/// Adds the host functions that a dialect's program still needs as a `.wfb` or `.wfa` file.
pub(super) fn link(_: &mut Linker) {}

impl Loaded {
    /// Runs a new instance to its end, and prints the stack to its output if that was asked for.
    pub(super) fn run(&self, _: &mut Instance) -> crate::Result<()> {
        match *self {}
    }

    /// As [`run`](Self::run), one source instruction at a time.
    pub(super) fn stepper<'a>(&'a self, _: &'a mut Instance) -> crate::Result<Box<dyn Stepper + 'a>> {
        match *self {}
    }

    /// The program in its own dialect, for `dis --show source`.
    pub(super) fn listing(&self) -> String {
        match *self {}
    }
}
