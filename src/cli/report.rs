//! What an engine did with a program, for `--stats` and `--profile`.

use std::cmp::Reverse;

use super::options::Limits;
use super::sources::Sources;
use super::terminal::{self, Painter, Stream, counted, show_time, table};
use crate::engine::{FunctionReport, Refusal, Report};
use crate::runtime::Site;
use crate::text::escape;
use crate::{EngineKind, Instance, Module, Stats};

/// How many rows a table of a profile has at most.
pub(super) const MOST_ROWS: usize = 20;

fn reason(refusal: &Refusal) -> String {
    escape(&refusal.to_string()).to_string()
}

/// Why nothing can be compiled in this process, if that has been found out. It is the same for every function.
fn common_refusal(report: &Report) -> Option<&Refusal> {
    let mut refusals = report.functions.iter().filter_map(|entry| entry.not_compiled.as_ref());
    refusals.find(|refusal| matches!(refusal, Refusal::NoExecutableMemory(_)))
}

/// Ends the instance, since only then can leaks be counted.
pub(super) fn show_stats(instance: Instance, limits: &Limits) {
    let (stats, module): (Stats, Module) = (instance.stats(), instance.module().clone());
    let mut lines: Vec<String> = Vec::new();
    lines
        .extend((limits.fuel.is_some() || limits.timeout.is_some()).then(|| format!("fuel_used: {}", stats.fuel_used)));
    lines.push(format!("functions_compiled: {}", stats.functions_compiled));
    lines.push(format!("functions_not_compiled: {}", stats.functions_not_compiled));
    let (report, mut sources) = (module.code().report(), Sources::new(&module));
    sources.add(&report.programs);
    lines.extend(common_refusal(&report).map(|refusal| format!("interpreted_because: {}", reason(refusal))));
    for FunctionReport { function, not_compiled, pending, .. } in &report.functions {
        let name = sources.function_name(*function);
        if let Some(refusal) =
            not_compiled.as_ref().filter(|refusal| !matches!(refusal, Refusal::NoExecutableMemory(_)))
        {
            lines.push(format!("stayed_threaded: {name} ({})", reason(refusal)));
        }
        if *pending > 0 {
            lines.push(format!("still_compiling: {name} (the run ended before its code arrived)"));
        }
    }
    lines.push(format!("osr_entries: {}", stats.osr_entries));
    lines.push(format!("deopts: {}", stats.deopts));
    lines.push(format!("compile_ms: {:.3}", stats.compile_time.as_secs_f64() * 1e3));
    lines.push(format!("compile_wait_ms: {:.3}", stats.compile_wait.as_secs_f64() * 1e3));
    lines.push(format!("peak_heap_bytes: {}", stats.peak_heap_bytes));
    lines.push(format!("leaked_objects: {}", instance.close()));
    terminal::note(lines.join("\n"));
}

pub(super) fn show_profile(module: &Module) {
    let (mut report, painter): (Report, Painter) = (module.code().report(), Stream::Error.painter());
    let kind: EngineKind = module.code().settings().kind;
    if report.functions.is_empty() {
        return terminal::note(format_args!("The `{kind}` engine compiled nothing. --count shows where the work is."));
    }
    let mut sources = Sources::new(module);
    sources.add(&report.programs);
    report
        .functions
        .sort_by_key(|entry| Reverse((entry.not_compiled.is_some(), entry.compilations > 0, entry.interpreted)));
    let functions = report.functions.iter().take(MOST_ROWS).map(|entry| {
        let state: String = match (&entry.not_compiled, entry.compilations) {
            (Some(refusal), _) => format!("threaded; {}", reason(refusal)),
            (None, 0) if entry.pending > 0 => "threaded; the run ended before its code arrived".into(),
            (None, 0) => "threaded, or inlined".into(),
            (None, 1) => "native".into(),
            (None, times) => format!("native; compiled {times} times"),
        };
        let place: String = sources.site(Site { function: entry.function, pc: 0 });
        let interpreted = if kind == EngineKind::Tiered { show_time(entry.interpreted) } else { "-".into() };
        [sources.function_name(entry.function), place, interpreted, state]
    });
    terminal::note(table(painter, b"<<><", ["function", "at", "interpreted", "code"], functions));
    note_omitted(report.functions.len());

    let mut exits: Vec<&(Site, &str, u64)> = report.functions.iter().flat_map(|entry| &entry.exits).collect();
    exits.sort_by_key(|&&(_, _, times)| Reverse(times));
    if !exits.is_empty() {
        let rows = exits.iter().take(MOST_ROWS).map(|&&(site, guard, times)| {
            let text: String = sources.position(site).map(|at| sources.trimmed_line(at)).unwrap_or_default();
            [guard.into(), times.to_string(), sources.function_name(site.function), sources.site(site), text]
        });
        let heading: [&str; 5] = ["failed guard", "times", "function", "at", "source"];
        terminal::note(format_args!("\n{}", table(painter, b"<><<<", heading, rows)));
        note_omitted(exits.len());
    }
    terminal::note(format_args!(
        "\nCompiling took {}, and the program waited for {}.\nNative code took over {} and handed back {}.\n\
         The times in the interpreter are estimated from samples. --count shows all the work.",
        show_time(report.compile_time),
        show_time(report.compile_wait),
        counted(report.osr_entries, "running loop"),
        counted(report.deopts, "call"),
    ));
}

pub(super) fn note_omitted(rows: usize) {
    if rows > MOST_ROWS {
        terminal::note(format_args!("... and {} more", rows - MOST_ROWS));
    }
}
