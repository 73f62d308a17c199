//! `weft run --trace`: shows each instruction, with the stack that it finds.

use std::time::{Duration, Instant};

use super::failure::{Failure, Outcome};
use super::program::Program;
use super::sources::{Sources, cut, safe_name};
use super::stepper::Stepper;
use super::terminal::{self, DIM, Stream};
use crate::api::Place;
use crate::bytecode::TrapKind;
use crate::{Error, Instance};

const LONGEST_INSTRUCTION: usize = 80;

/// Each line is written at once, so that it falls in order with the program's own output.
pub(super) fn run(program: &Program, instance: &mut Instance, timeout: Option<Duration>) -> Outcome {
    let (mut sources, painter) = (Sources::new(&program.module), Stream::Error.painter());
    let write = |line: String| terminal::try_note(line).map_err(|error| Failure::io("write the trace", &error));
    let started: Instant = Instant::now();
    let mut stepper: Box<dyn Stepper> = program.stepper(instance)?;
    let mut previous: Option<Place> = None;
    while let Some(place) = stepper.place() {
        if previous.is_none_or(|previous| previous.function != place.function) {
            sources.add([stepper.context().program_of(place.function.0)]);
        }
        let is_new_line: bool = previous.is_none_or(|previous| {
            place.starts_call || (previous.depth, previous.line()) != (place.depth, place.line())
        });
        // A dialect's instruction is its source line already.
        if is_new_line && program.dialect.is_none() {
            let name: String = stepper.call(0).map(|call| safe_name(&call.name)).unwrap_or_default();
            let line = place.position.map(|at| format!(" at {}  {}", sources.place(at), sources.trimmed_line(at)));
            write(painter.paint(DIM, format!("; {name}{}", line.unwrap_or_default()).trim_end()))?;
        }
        let number: String = match place.position.filter(|_| program.dialect.is_some()) {
            // Room for four digits keeps the columns straight.
            Some(at) => sources.place(at) + &" ".repeat(3_u32.saturating_sub(at.line.max(1).ilog10()) as usize),
            None => place.address.to_string(),
        };
        let instruction: String = cut(&stepper.instruction(), LONGEST_INSTRUCTION);
        write(format!("{number:>6}  {instruction:<28} {}", stepper.stack_line(0)))?;
        // The instance's own limit starts afresh with each step.
        if timeout.is_some_and(|timeout| started.elapsed() >= timeout) {
            return Err(Error::trap(TrapKind::Timeout, "the time limit has passed").into());
        }
        stepper.advance(&mut |_| false)?;
        previous = Some(place);
    }
    Ok(())
}
