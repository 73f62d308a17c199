//! One run of a program on one engine, and all that can be observed of it.

use std::fmt;
use std::time::Duration;

use super::difference::Aspect;
use super::journal::{Journal, Record, Records};
use super::probes::meddle_with_global;
use super::snapshot::{Snapshot, undercounted};
use crate::api::Instance;
use crate::bytecode::{FunctionId, StringId, TrapKind};
use crate::runtime::{Context, Pause, Program, Progress, Site, Trap, Value};

/// How much text the results and the globals may take.
const ROOM_FOR_STATE: usize = 64 << 20;

/// The limits of one run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Conditions {
    pub(super) fuel: Option<u64>,
    /// How much of the fuel is given at a time, with a pause between.
    pub(super) slice: Option<u64>,
    pub(super) meddles: bool,
    pub(super) depth: Option<usize>,
    pub(super) memory: Option<usize>,
    pub(super) time: Option<Duration>,
}

/// More fuel than any run uses.
pub(super) const AMPLE_FUEL: u64 = 1 << 60;

impl fmt::Display for Conditions {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.fuel, self.slice) {
            (None, _) => write!(out, "unmetered")?,
            (_, Some(slice)) => write!(out, "paused after each {slice} fuel")?,
            (Some(AMPLE_FUEL), _) => write!(out, "metered")?,
            (Some(fuel), _) => write!(out, "with {fuel} fuel")?,
        }
        out.write_str(if self.meddles { ", with a global changed in each pause" } else { "" })?;
        self.depth.map_or(Ok(()), |depth| write!(out, ", at most {depth} calls deep"))
    }
}

pub(super) struct Observation {
    pub(super) records: Records,
    pub(super) trap: Option<TrapKind>,
    /// The results or the trap, as text.
    pub(super) ending: String,
    /// A line for each frame, innermost first.
    stack: String,
    /// A line for each. Objects are numbered together with those of the ending.
    globals: String,
    pub(super) fuel_used: u64,
    /// What is wrong with the heap afterwards, whatever other engines do.
    pub(super) heap_fault: Option<String>,
}

/// Runs the entry function of a new instance, whose host writes to `journal`.
pub(super) fn observe<T: 'static>(
    mut instance: Instance<T>,
    entry: FunctionId,
    under: Conditions,
    journal: &Journal,
) -> Observation {
    under.depth.into_iter().for_each(|depth| instance.set_max_depth(depth));
    instance.set_max_memory(under.memory);
    instance.set_fuel(under.fuel);
    // A deadline would make an unmetered run count its blocks.
    instance.before_run(under.fuel.and(under.time));
    let context: &mut Context = &mut instance.context;
    let closure: Value = context.closure(entry).clone();
    let mut results: Vec<Value> = vec![Value::NIL; context.program().function(entry).signature.results.len()];
    let outcome: Result<Vec<Value>, Trap> = match under.slice {
        Some(slice) => run_in_slices(context, closure, results.len(), slice, under, journal),
        None => context.call(&{ closure }, &[], &mut results).map(|()| results.split_off(0)),
    };
    drop(results);
    let outcome: Result<Vec<Value>, Trap> = instance.after_run(outcome);
    let context: &Context = &instance.context;
    let (ending, globals): (String, String) = final_state(context, &outcome);
    let trap: Option<&Trap> = outcome.as_ref().err();
    let mut observation: Observation = Observation {
        records: journal.take(),
        trap: trap.map(|trap| trap.kind),
        ending,
        stack: trap.iter().flat_map(|trap| &trap.stack).map(|&site| describe(context, site)).collect(),
        globals,
        fuel_used: if under.fuel.is_some() { context.meter.fuel_used() } else { 0 },
        heap_fault: undercounted(&roots(context, &outcome)),
    };
    if observation.heap_fault.is_some() {
        // This heap cannot be taken down safely.
        std::mem::forget((outcome, instance));
        return observation;
    }
    drop(outcome);
    let leaked: usize = instance.close();
    observation.heap_fault = (leaked > 0).then(|| format!("objects alive after the instance was dropped: {leaked}"));
    observation
}

fn run_in_slices(
    context: &mut Context,
    closure: Value,
    results: usize,
    slice: u64,
    under: Conditions,
    journal: &Journal,
) -> Result<Vec<Value>, Trap> {
    context.meter.set_fuel(Some(slice));
    let mut progress: Option<Progress> = Some(context.start(closure, Vec::new(), results));
    for pause in 0_usize.. {
        let needed: u64 = match progress {
            Some(Progress::Finished(outcome)) => return outcome.map(|results| results.into_vec()),
            Some(Progress::Paused(Pause::OutOfFuel { needed })) => needed,
            Some(Progress::Paused(_)) | None => break,
        };
        journal.note(context, &format!("a pause for {needed} fuel, with globals "), context.globals(), None);
        if Some(context.meter.fuel_used().saturating_add(needed)) > under.fuel {
            break;
        }
        if under.meddles {
            meddle_with_global(context, pause)?;
        }
        context.meter.set_fuel(Some(slice.max(needed)));
        progress = context.go_on();
    }
    context.cancel();
    Err(Trap::new(TrapKind::Interrupted, "the paused run was cancelled"))
}

/// The ending and the globals, as text.
fn final_state(context: &Context, outcome: &Result<Vec<Value>, Trap>) -> (String, String) {
    let mut text: String = String::new();
    let mut snapshot: Snapshot<'_> = Snapshot::new(context, &mut text, ROOM_FOR_STATE);
    match outcome {
        Ok(results) => snapshot.text("returned (").values(results).text(")"),
        Err(trap) => snapshot
            .text(&format!("trap `{}`: {}", trap.kind, trap.message.escape_debug()))
            .values(trap.thrown.as_slice()),
    };
    let added = context.modules.added_globals.iter().map(|(name, &id)| (&**name, id));
    for (name, id) in context.program().globals().chain(added) {
        snapshot.text("\n").text(name).text(" = ").values(&context.globals()[id.index()..][..1]);
    }
    let (ending, globals): (&str, &str) = text.split_once('\n').unwrap_or((&text, ""));
    (ending.into(), globals.into())
}

/// The values that are known to hold a count each.
fn roots<'a>(context: &'a Context, outcome: &'a Result<Vec<Value>, Trap>) -> Vec<&'a Value> {
    let program: &Program = context.program();
    let strings = (0..program.bytecode().strings.len() as u32).map(|id| context.string(StringId(id)));
    let closures = program.function_ids().map(|id| context.closure(id));
    let given: &[Value] = outcome.as_deref().unwrap_or_else(|trap| trap.thrown.as_slice());
    strings.chain(closures).chain(context.globals()).chain(given).collect()
}

impl Observation {
    /// Whether the run met a limit that engines need not agree on.
    pub(super) fn is_inconclusive(&self) -> bool {
        matches!(self.trap, Some(TrapKind::OutOfMemory | TrapKind::Timeout))
    }

    /// The first thing that differs, as this run and as the other saw it.
    pub(super) fn contrast(&self, other: &Observation) -> Option<(Aspect, [String; 2])> {
        let both: [&Observation; 2] = [self, other];
        let records = |part: fn(&Records) -> &Record| first_unequal_lines(both.map(|run| &part(&run.records).kept[..]));
        Some(if self.records.events != other.records.events {
            (Aspect::HostCalls, records(|records| &records.events))
        } else if self.records.output != other.records.output {
            (Aspect::Output, records(|records| &records.output))
        } else if self.ending != other.ending {
            (Aspect::Ending, excerpts(both.map(|run| run.ending.as_bytes())))
        } else if self.stack != other.stack {
            (Aspect::CallStack, first_unequal_lines(both.map(|run| run.stack.as_bytes())))
        } else if self.globals != other.globals {
            (Aspect::Globals, first_unequal_lines(both.map(|run| run.globals.as_bytes())))
        } else if self.fuel_used != other.fuel_used {
            (Aspect::Fuel, both.map(|run| run.fuel_used.to_string()))
        } else {
            return None;
        })
    }
}

fn describe(context: &Context, Site { function, pc }: Site) -> String {
    let program: Option<&Program> = context.modules.get(function.0).map(|module| &*module.program);
    let function = program.and_then(|program| program.bytecode().functions.get((function.0 - program.base()) as usize));
    let Some(function) = function else { return "no function\n".into() };
    let name: &str = function.code.get(pc as usize).map_or("nothing", |op| op.opcode().name());
    let line: String = function.position(pc as usize).map(|at| format!(", line {}", at.line)).unwrap_or_default();
    format!("`{}`, instruction {pc} (`{name}`){line}\n", function.name.escape_debug())
}

fn common_prefix([a, b]: [&[u8]; 2]) -> usize {
    a.iter().zip(b).take_while(|(a, b)| a == b).count()
}

/// The line at which two texts part, as each has it.
pub(super) fn first_unequal_lines(texts: [&[u8]; 2]) -> [String; 2] {
    let same: &[u8] = &texts[0][..common_prefix(texts)];
    let start: usize = same.iter().rposition(|&byte| byte == b'\n').map_or(0, |newline| newline + 1);
    let number: usize = 1 + same.iter().filter(|&&byte| byte == b'\n').count();
    let lines: [&[u8]; 2] =
        texts.map(|text| text[start..].split_inclusive(|&byte| byte == b'\n').next().unwrap_or_default());
    if lines[0] == lines[1] {
        return ["something", "something else"].map(|what| format!("{what}, beyond the part that was kept"));
    }
    excerpts(lines)
        .map(|line| format!("[{number}] {}", if line.is_empty() { "nothing" } else { line.trim_end_matches("\\n") }))
}

/// The parts of two lines around where they part, safe to show on a terminal.
fn excerpts(lines: [&[u8]; 2]) -> [String; 2] {
    const AROUND: usize = 100;
    let start: usize = common_prefix(lines).saturating_sub(AROUND);
    lines.map(|line| {
        let end: usize = line.len().min(start + 2 * AROUND);
        let mut text: String = if start > 0 { "...".into() } else { String::new() };
        for char in String::from_utf8_lossy(&line[start..end]).chars() {
            if char.is_control() { text.extend(char.escape_default()) } else { text.push(char) }
        }
        text + if end < line.len() { "..." } else { "" }
    })
}
