//! What the commands need for the five foreign formats.

#[cfg(not(feature = "dialects"))]
mod absent;
#[cfg(feature = "dialects")]
mod loaded;
#[cfg(feature = "dialects")]
mod stepper;

#[cfg(not(feature = "dialects"))]
pub(super) use absent::{Loaded, explain, link, load, to_vm};
use clap::Args;
#[cfg(feature = "dialects")]
pub(super) use loaded::{Loaded, load, to_vm};

use super::failure::{Failure, Outcome};
use super::options::parse_count;
#[cfg(feature = "dialects")]
pub(super) use crate::dialect::{explain, link};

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
