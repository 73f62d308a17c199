//! Generated hosts: sequences of calls to the embedding API, for faults that lie in their order.
//!
//! A sequence is first carried out by a control: the reference interpreter, with ample fuel wherever
//! the sequence sets none. Every call of the control is therefore metered from its start, and an
//! engine that misses a limit which was set later differs from it, even if all engines miss it alike.

mod action;
mod functions;
mod guest;
mod host;
mod seat;
mod sequence;

#[cfg(feature = "cli")]
pub(super) use action::simpler;
pub(super) use action::{Action, from_comments, to_comments};

use self::host::{Halt, Log};
use super::plan::engine_name;
use super::random::Random;
use super::run::first_unequal_lines;
use super::{Aspect, Difference, Verdict};
use crate::api::{Module, Result};
use crate::bytecode::Bytecode;
use crate::engine::{EngineKind, Settings};

/// A guest, and what its host does with it.
pub(super) fn generate(random: &mut Random) -> Result<(Bytecode, Vec<Action>)> {
    let module = functions::LINKER.compile("case.weft", guest::source(random))?;
    Ok((module.bytecode().clone(), sequence::actions(random)))
}

/// Carries out the actions on each engine, and finds the first that differs from the control or breaks a promise.
pub(super) fn compare(program: &Module, actions: &[Action], engines: &[Settings]) -> Result<Verdict> {
    let mut verdict = Verdict::default();
    let reference = Settings { kind: EngineKind::Reference, ..Settings::default() };
    let control = host::perform(program, actions, &reference, true, &mut verdict);
    verdict.fuel_used = control.sightings.iter().map(|(_, sighting)| sighting.fuel).sum();
    match &control.halt {
        Some((_, Halt::Invalid(error))) => return Err(error.clone()),
        Some((_, Halt::MayBeEndless)) => return Ok(Verdict { inconclusive_runs: 1, ..verdict }),
        _ => verdict.difference = contrast(&reference, &control, &control),
    }
    verdict.trap = control.sightings.last().and_then(|(_, sighting)| sighting.trap);
    for settings in engines {
        if verdict.difference.is_some() {
            break;
        }
        let log = host::perform(program, actions, settings, false, &mut verdict);
        verdict.difference = contrast(settings, &control, &log).or(verdict.difference);
        verdict.runs += 1;
    }
    Ok(verdict)
}

/// Compares two logs up to where either ran out of memory. A broken promise counts even after that.
fn contrast(settings: &Settings, control: &Log, log: &Log) -> Option<Difference> {
    let pairs = control.sightings.iter().zip(&log.sightings);
    let mut comparable =
        pairs.take_while(|((_, ours), (_, theirs))| !ours.is_out_of_memory && !theirs.is_out_of_memory);
    let (doing, (aspect, [expected, found])) =
        match comparable.find(|((_, ours), (_, theirs))| ours.text != theirs.text) {
            Some(((doing, ours), (_, theirs))) => {
                let texts = [ours, theirs].map(|sighting| sighting.text.as_str());
                let aspect =
                    if texts[0].lines().next() == texts[1].lines().next() { Aspect::Globals } else { Aspect::Ending };
                (doing, (aspect, first_unequal_lines(texts.map(str::as_bytes))))
            }
            None => match &log.halt {
                Some((doing, Halt::Breach(breach))) => (doing, breach.clone()),
                _ => return None,
            },
        };
    Some(Difference { engine: engine_name(settings), conditions: doing.clone(), aspect, expected, found })
}
