//! `weft run --count`: finds where a program does its work, by counting every instruction.

use std::cmp::Reverse;
use std::hash::Hash;

use foldhash::HashMap;

use super::failure::{Failure, Outcome};
use super::program::Program;
use super::report::{MOST_ROWS, note_omitted};
use super::sources::Sources;
use super::stepper::Stepper;
use super::terminal::{self, Stream, counted, table};
use crate::Instance;
use crate::api::Place;
use crate::bytecode::{FunctionId, Position};

pub(super) fn run(program: &Program, instance: &mut Instance) -> Outcome {
    let mut functions: HashMap<FunctionId, (u64, u64)> = HashMap::default();
    let mut lines: HashMap<Position, u64> = HashMap::default();
    let mut count = |place: Place| {
        let (instructions, calls) = functions.entry(place.function).or_default();
        (*instructions, *calls) = (*instructions + 1, *calls + u64::from(place.starts_call));
        if let Some(at) = place.position {
            *lines.entry(Position::new(at.source, at.line, 1)).or_default() += 1;
        }
        true
    };
    let mut stepper: Box<dyn Stepper> = program.stepper(instance)?;
    stepper.place().map(&mut count);
    let outcome: Outcome = stepper.advance(&mut count).map_err(|error| Failure::from(error).show());

    let (mut sources, painter) = (Sources::new(&program.module), Stream::Error.painter());
    sources.add(stepper.context().modules.programs());
    let total: u64 = functions.values().map(|&(instructions, _)| instructions).sum();
    let share = |part: u64| format!("{:.1}%", 100.0 * part as f64 / total as f64);
    let rows = largest(&functions, |id| id.index()).map(|(id, (instructions, calls))| {
        [share(instructions), instructions.to_string(), calls.to_string(), sources.function_name(id)]
    });
    terminal::note(table(painter, b">>><", ["share", "instructions", "calls", "function"], rows));
    note_omitted(functions.len());
    let rows = largest(&lines, |at| (at.source.index(), at.line)).map(|(at, instructions)| {
        [share(instructions), instructions.to_string(), sources.place(at), sources.trimmed_line(at)]
    });
    terminal::note(format_args!("\n{}", table(painter, b">><<", ["share", "instructions", "line", "source"], rows)));
    note_omitted(lines.len());
    terminal::note(format_args!("\n{} in all.", counted(total, "instruction")));
    outcome
}

/// The entries that a table has room for, largest first.
fn largest<Key: Copy + Hash, Count: Copy + Ord, Order: Ord>(
    counts: &HashMap<Key, Count>,
    tie_break: impl Fn(Key) -> Order,
) -> impl Iterator<Item = (Key, Count)> {
    let mut entries: Vec<(Key, Count)> = counts.iter().map(|(&key, &count)| (key, count)).collect();
    entries.sort_by_key(|&(key, count)| (Reverse(count), tie_break(key)));
    entries.into_iter().take(MOST_ROWS)
}
