//! `weft fuzz`: differential fuzzing.

use super::failure::{Failure, Outcome};

#[derive(clap::Args)]
pub(super) struct Arguments {}

pub(super) fn run(_: &Arguments) -> Outcome {
    Err(Failure::usage("this weft has no fuzzer"))
}
