//! What stands in for the dialects in a build without them.

use super::Options;
use crate::cli::failure::{Failure, Outcome};
use crate::cli::program::{Program, Purpose, SourceFile};
use crate::cli::stepper::Stepper;
use crate::{Engine, Error, Instance, Linker};

pub(in crate::cli) enum Loaded {}

fn refusal(source: &SourceFile) -> Failure {
    Failure::usage(format!("cannot load {}: this weft was built without the dialects", source.name))
}

pub(in crate::cli) fn load(source: &SourceFile, _: &Engine, _: &Options, _: Purpose) -> Outcome<Program> {
    Err(refusal(source))
}

pub(in crate::cli) fn to_vm(source: &SourceFile) -> Outcome<Vec<u8>> {
    Err(refusal(source))
}

pub(in crate::cli) fn link(_: &mut Linker) {}

pub(in crate::cli) fn explain(_: &Instance, error: Error) -> Error {
    error
}

impl Loaded {
    pub(in crate::cli) fn stepper<'a>(&'a self, _: &'a mut Instance) -> crate::Result<Box<dyn Stepper + 'a>> {
        match *self {}
    }

    pub(in crate::cli) fn listing(&self) -> String {
        match *self {}
    }
}
