//! Showing what the tiers have done: statistics, failed guards, and a function's code at each stage.

#![forbid(unsafe_code)]

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::history::{ENTRY, History, Status};
use super::{Tiers, lock};
use crate::bytecode::FunctionId;
use crate::engine::jit::exit::CodeId;
use crate::engine::jit::{self, Failure, Origin, Speculation};
use crate::engine::{FunctionReport, ListingLine, Refusal, Report, Stage, Target};
use crate::runtime::Site;

fn site(tiers: &Tiers, origin: Origin) -> Option<Site> {
    Some(
        tiers
            .home_of(origin.function)?
            .table()
            .code(origin.function)
            .instructions
            .get(origin.instruction as usize)?
            .site,
    )
}

pub(crate) fn report<'a>(all: impl Iterator<Item = &'a Tiers>) -> Report {
    let (mut report, mut functions) = (Report::default(), BTreeMap::new());
    for tiers in all {
        report.osr_entries += tiers.siblings.totals.osr_entries.load(Relaxed);
        report.deopts += tiers.siblings.totals.deopts.load(Relaxed);
        report.compile_time += Duration::from_nanos(tiers.siblings.totals.compile_nanoseconds.load(Relaxed));
        report.compile_wait += Duration::from_nanos(tiers.siblings.totals.wait_nanoseconds.load(Relaxed));
        for member in tiers.siblings.all() {
            report.programs.push(member.table().program.clone());
            for (function, state) in member.table().program.function_ids().zip(&member.functions) {
                if let Some(history) = state.history.get() {
                    let report = functions.entry(function).or_insert_with(|| FunctionReport::new(function));
                    add_history(report, tiers, &lock(history));
                }
            }
        }
    }
    Report { functions: functions.into_values().collect(), ..report }
}

fn add_history(report: &mut FunctionReport, tiers: &Tiers, history: &History) {
    report.interpreted += Duration::from_nanos(history.interpreted);
    for hotspot in &history.hotspots {
        report.compilations += hotspot.compilations;
        report.pending += u32::from(hotspot.status == Status::Compiling);
        if !matches!(report.not_compiled, Some(Refusal::Failed(_))) && hotspot.refusal.is_some() {
            report.not_compiled.clone_from(&hotspot.refusal);
        }
    }
    for (&(origin, reason), &times) in &history.failed_guards {
        let (Some(place), reason) = (site(tiers, origin), reason.description()) else { continue };
        match report.exits.iter_mut().find(|known| (known.0, known.1) == (place, reason)) {
            Some(known) => known.2 += times,
            None => report.exits.push((place, reason, times)),
        }
    }
    report.exits.sort_by_key(|&(place, reason, _)| (place.function, place.pc, reason));
}

pub(crate) fn listing(
    tiers: &Tiers,
    function: FunctionId,
    stage: Stage,
    target: Target,
) -> Result<Vec<ListingLine>, String> {
    // A function that has never been profiled would be one exit, so it is shown as `jit` would compile it.
    let has_run = tiers.interpreter.profile(function).is_some_and(|profile| profile.count(0) > 0);
    let speculation = if has_run { Speculation::Pruning } else { Speculation::NoTraps };
    // The code is never run, so it needs no real stubs, and no executable memory.
    let stubs = super::job::stubs().unwrap_or_default();
    let id = CodeId { function, hotspot: ENTRY as u32, serial: 0 };
    match jit::listing(&tiers.request(id, speculation, Vec::new(), stubs, &|| false), stage, target) {
        Ok(lines) => {
            Ok(lines.into_iter().map(|(origin, line)| (origin.and_then(|origin| site(tiers, origin)), line)).collect())
        }
        Err(Failure::Refused(refusal)) => Err(refusal.to_string()),
        Err(Failure::Cancelled) => Err("it was cancelled".into()),
    }
}
