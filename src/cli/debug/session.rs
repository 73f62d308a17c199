//! One run under the debugger: moving through it, and its breakpoints.

use super::commands::{self, Command};
use crate::api::{Breakpoints, Target};
use crate::bytecode::{Position, SourceId};
use crate::cli::failure::{Failure, Outcome, Status};
use crate::cli::interrupt;
use crate::cli::sources::{Sources, safe_name};
use crate::cli::stepper::Stepper;
use crate::cli::terminal::{self, Painter, Stream};
use crate::{Breakpoint, Module, Step, Stop};

pub(super) struct Session<'a> {
    pub(super) sources: Sources,
    pub(super) stepper: Box<dyn Stepper + 'a>,
    pub(super) breakpoints: &'a mut Breakpoints,
    pub(super) painter: Painter,
    /// The call that is being looked at, counted from the innermost.
    pub(super) frame: usize,
    /// What ended the run, if it has trapped.
    pub(super) trap: Option<Status>,
}

impl<'a> Session<'a> {
    pub(super) fn new(
        module: &'a Module,
        stepper: Box<dyn Stepper + 'a>,
        breakpoints: &'a mut Breakpoints,
    ) -> Session<'a> {
        let (sources, painter) = (Sources::new(module), Stream::Error.painter());
        Session { sources, stepper, breakpoints, painter, frame: 0, trap: None }
    }

    pub(super) fn carry_out(&mut self, command: Command, operand: &str) -> Outcome {
        match command {
            Command::Go(step) => self.go(step, number(operand)?.unwrap_or(1))?,
            Command::Break if operand.is_empty() => self.list_breakpoints(),
            Command::Break => self.add_breakpoint(operand)?,
            Command::Delete => self.delete_breakpoints(number(operand)?)?,
            Command::Print => self.print(operand)?,
            Command::Locals => self.show_named(&self.stepper.variables(self.frame), "There are no variables here."),
            Command::Globals => self.show_named(&self.stepper.globals(), "There are no globals."),
            Command::Stack => self.show_stack(),
            Command::Backtrace => self.show_calls(),
            Command::Up => self.look_at(self.frame.checked_add(number(operand)?.unwrap_or(1) as usize))?,
            Command::Down => self.look_at(self.frame.checked_sub(number(operand)?.unwrap_or(1) as usize))?,
            Command::List => self.list(number(operand)?)?,
            Command::Help => terminal::note(commands::help()),
            Command::Restart | Command::Quit => {}
        }
        Ok(())
    }

    fn go(&mut self, step: Step, times: u32) -> Outcome {
        if self.trap.is_some() || self.stepper.place().is_none() {
            return Err(Failure::usage_with_help("the program has ended", "`restart` runs it again"));
        }
        self.frame = 0;
        interrupt::was_pressed();
        let mut is_cancelled: bool = false;
        for left in (0..times).rev() {
            let mut cancels = || {
                is_cancelled = interrupt::was_pressed();
                is_cancelled
            };
            let stop = self.breakpoints.run(&mut *self.stepper, step, &mut cancels);
            self.sources.add(self.stepper.context().modules.programs());
            match stop {
                Ok(Stop::Breakpoint(_)) if step == Step::Continue && left > 0 => {}
                Ok(Stop::Breakpoint(breakpoint)) => {
                    terminal::note(format_args!("Breakpoint {breakpoint}."));
                    break;
                }
                Ok(Stop::Stepped) if is_cancelled => {
                    terminal::note("\nInterrupted.");
                    break;
                }
                Ok(Stop::Stepped) => {}
                Ok(Stop::Finished) => break,
                Err(error) => {
                    let failure: Failure = Failure::from(error).show();
                    if failure.status() == Status::PipeClosed {
                        return Err(failure);
                    }
                    self.trap = Some(failure.status());
                    terminal::note("The program has trapped. Its variables and calls can still be looked at.");
                    return Ok(());
                }
            }
        }
        self.show_place(step == Step::Instruction);
        Ok(())
    }

    fn look_at(&mut self, frame: Option<usize>) -> Outcome {
        let frame: Option<usize> = frame.filter(|&frame| self.stepper.call(frame).is_some());
        self.frame =
            frame.ok_or_else(|| Failure::usage_with_help("there is no call there", "`backtrace` lists them"))?;
        self.show_place(false);
        Ok(())
    }

    /// The place in the call that is being looked at.
    pub(super) fn position(&self) -> Option<Position> {
        self.stepper.call(self.frame)?.position
    }

    fn add_breakpoint(&mut self, place: &str) -> Outcome {
        let (file, line): (&str, &str) = place.rsplit_once(':').unwrap_or(("", place));
        let here: SourceId = self.position().map_or(SourceId(0), |at| at.source);
        let programs: Vec<_> = self.stepper.context().modules.programs().cloned().collect();
        let target: crate::Result<Target> = match (line.parse::<u32>(), self.stepper.label(place)) {
            (Ok(line), _) if file.is_empty() => Target::line_of(&programs, here, line),
            (Ok(line), _) => Target::line(&programs, file, line),
            (_, Some((source, line))) => Target::line_of(&programs, source, line),
            _ => Target::function(&programs, place),
        };
        let target: Target = target?;
        let description: String = self.describe(&target);
        terminal::note(format_args!("Breakpoint {} is at {description}.", self.breakpoints.add(target)));
        Ok(())
    }

    fn describe(&self, target: &Target) -> String {
        match target {
            Target::Line(source, line) => self.sources.place(Position::new(*source, *line, 1)),
            Target::Functions(name, _) => format!("the start of {}", safe_name(name)),
        }
    }

    fn list_breakpoints(&self) {
        if self.breakpoints.iter().next().is_none() {
            terminal::note("There are no breakpoints.");
        }
        self.breakpoints
            .iter()
            .for_each(|(id, target)| terminal::note(format_args!("{id}  {}", self.describe(target))));
    }

    fn delete_breakpoints(&mut self, chosen: Option<u32>) -> Outcome {
        let all = self.breakpoints.iter().map(|(id, _)| id);
        let doomed: Vec<Breakpoint> = chosen.map_or_else(|| all.collect(), |number| vec![Breakpoint(number)]);
        match doomed.into_iter().find(|&id| !self.breakpoints.remove(id)) {
            Some(id) => Err(Failure::usage_with_help(format!("there is no breakpoint {id}"), "`break` lists them")),
            None => Ok(()),
        }
    }
}

fn number(operand: &str) -> Outcome<Option<u32>> {
    match operand.parse::<u32>() {
        _ if operand.is_empty() => Ok(None),
        Ok(number @ 1..) => Ok(Some(number)),
        _ => Err(Failure::usage(format!("expected a number from 1 up, found `{operand}`"))),
    }
}
