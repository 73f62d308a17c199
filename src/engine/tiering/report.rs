//! Showing what the tiers have done: statistics, lost bets, and a function's code at each stage.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::profile::Profile;
use super::{Tiers, lock};
use crate::bytecode::FunctionId;
use crate::engine::jit::{self, Entry, Failure, Origin, Request};
use crate::engine::unit::Unit;
use crate::engine::{FunctionReport, ListingLine, Refusal, Report, Settings, Stage, Target};
use crate::runtime::Site;

fn site(unit: &Unit, origin: Origin) -> Site {
    unit.body(origin.function).code.instructions[origin.instruction as usize].site
}

pub(crate) fn report<'a>(units: impl Iterator<Item = &'a Unit>) -> Report {
    let (mut report, mut functions): (Report, BTreeMap<FunctionId, FunctionReport>) = Default::default();
    for (unit, tiers) in units.filter_map(|unit| Some((unit, unit.tiers.as_ref()?))) {
        report.osr_entries += tiers.osr_entries.load(Relaxed);
        report.deopts += tiers.deopts.load(Relaxed);
        report.compile_time += Duration::from_nanos(tiers.compile_nanoseconds.load(Relaxed));
        for function in unit.program.function_ids() {
            if let Some(body) = unit.function(function).existing_body() {
                let blank =
                    || FunctionReport { function, heat: 0, compilations: 0, not_compiled: None, exits: Vec::new() };
                add_profile(functions.entry(function).or_insert_with(blank), &body.profile);
            }
        }
        for exit in lock(&tiers.store).exits.iter().filter(|exit| exit.times_lost.load(Relaxed) > 0) {
            let Some(FunctionReport { exits, .. }) = functions.get_mut(&exit.version.function) else { continue };
            let (place, reason, times) =
                (site(unit, exit.origin), exit.reason.description(), exit.times_lost.load(Relaxed));
            match exits.iter_mut().find(|known| (known.0, known.1) == (place, reason)) {
                Some(known) => known.2 += times,
                None => exits.push((place, reason, times)),
            }
        }
    }
    Report { functions: functions.into_values().collect(), ..report }
}

fn add_profile(report: &mut FunctionReport, profile: &Profile) {
    for hotspot in std::iter::once(&profile.entry).chain(&profile.loops) {
        let attempts = lock(&hotspot.attempts);
        report.heat += u64::from(profile.count(hotspot.header.unwrap_or(0)));
        report.compilations += attempts.compilations;
        if !matches!(report.not_compiled, Some(Refusal::Failed(_))) && attempts.refusal.is_some() {
            report.not_compiled.clone_from(&attempts.refusal);
        }
    }
}

pub(crate) fn listing(
    unit: &Unit,
    settings: &Settings,
    function: FunctionId,
    stage: Stage,
    target: Target,
) -> Result<Vec<ListingLine>, String> {
    let mut request: Request<'_> = Tiers::request(unit, settings, function, Entry::Call, 0);
    // A function that has never run would be one exit, so it is shown as `jit` would compile it.
    if unit.body(function).profile.count(0) == 0 {
        (request.bets, request.prunes) = (false, false);
    }
    match jit::listing(&request, stage, target) {
        Ok(lines) => {
            Ok(lines.into_iter().map(|(origin, line)| (origin.map(|origin| site(unit, origin)), line)).collect())
        }
        Err(Failure::Refused(Refusal::TooLarge(reason) | Refusal::Failed(reason))) => Err(reason),
        Err(Failure::Stopped) => Err("it was interrupted".into()),
    }
}
