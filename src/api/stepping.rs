//! Where a step ends and which breakpoint it meets, for any machine that can say where it stands.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use super::{Error, Result};
use crate::bytecode::{FunctionId, Position, SourceId, TrapKind};
use crate::runtime::Program;
use crate::text::{did_you_mean, shorten};

/// How far a [`Debugger`](crate::Debugger) runs. A breakpoint on the way stops it sooner.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Step {
    /// One instruction.
    Instruction,
    /// To the next source line, in whichever call that is.
    Into,
    /// To the next source line of this call, or of a caller.
    Over,
    /// Until this call has ended.
    Out,
    /// To the end.
    Continue,
}

/// Why a step ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stop {
    /// It went as far as was asked.
    Stepped,
    /// It met this breakpoint.
    Breakpoint(Breakpoint),
    /// The call has returned or halted.
    Finished,
}

/// One of a debugger's breakpoints. It displays as its number, counted from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Breakpoint(pub(crate) u32);

impl fmt::Display for Breakpoint {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(out)
    }
}

/// The instruction that a run stands before.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Place {
    pub(crate) function: FunctionId,
    /// The instruction's number.
    #[cfg_attr(not(feature = "cli"), allow(dead_code))]
    pub(crate) address: usize,
    /// As [`Program::position`] gives it.
    pub(crate) position: Option<Position>,
    /// How many calls are in progress.
    pub(crate) depth: usize,
    /// Whether the last instruction was a call, or a tail call, that led here.
    pub(crate) starts_call: bool,
    /// Whether the instruction above this one is of another line.
    pub(crate) starts_line: bool,
    /// Whether the last instruction jumped back here, in a loop that lies wholly on this line.
    pub(crate) repeats_line: bool,
}

impl Place {
    pub(crate) fn line(&self) -> Option<(SourceId, u32)> {
        self.position.map(|at| (at.source, at.line))
    }

    /// Whether a pass over a line begins here. A return to the middle of one does not count.
    fn begins_pass(&self, previous: &Place) -> bool {
        match self.depth == previous.depth {
            _ if self.starts_call => true,
            true => self.line() != previous.line() || self.repeats_line || self.position.is_none(),
            false => self.starts_line,
        }
    }
}

/// A run that can stop between any two instructions of its language.
pub(crate) trait Walk {
    /// `None` once it has finished. After a trap, it is the instruction that trapped.
    fn place(&self) -> Option<Place>;

    /// Runs one instruction, and more while there are any and `goes_on` agrees to the next.
    fn advance(&mut self, goes_on: &mut dyn FnMut(Place) -> bool) -> Result<()>;
}

/// What a breakpoint is set on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Target {
    Line(SourceId, u32),
    /// The start of each function of this name.
    Functions(String, Vec<FunctionId>),
}

fn missing<'a>(what: &str, name: &str, known: impl Iterator<Item = &'a str>) -> Error {
    let help: String = did_you_mean(name, known).map(|help| format!("; {help}")).unwrap_or_default();
    Error::trap(TrapKind::Missing, format!("there is no {what} `{}`{help}", shorten(name)))
}

/// The modules in which a breakpoint's place is looked for, oldest first.
type Programs = [Arc<Program>];

impl Target {
    /// `file` is a source's name, or the last parts of its path. Of several modules that have it, the newest is meant.
    pub(crate) fn line(programs: &Programs, file: &str, line: u32) -> Result<Target> {
        let sources = || {
            programs.iter().rev().flat_map(|program| {
                (program.base()..).map(SourceId).zip(program.bytecode().sources.iter().map(|source| &*source.name))
            })
        };
        let found = sources().find(|&(_, name)| name == file);
        let found = found.or_else(|| sources().find(|(_, name)| Path::new(name).ends_with(file)));
        let (source, _) = found.ok_or_else(|| missing("source file", file, sources().map(|(_, name)| name)))?;
        Target::line_of(programs, source, line)
    }

    /// The first line from this one on that has code.
    pub(crate) fn line_of(programs: &Programs, source: SourceId, line: u32) -> Result<Target> {
        let first_line = |program: &Arc<Program>| {
            let local = SourceId(source.0 - program.base());
            let positions = program.bytecode().functions.iter().flat_map(|function| &function.positions);
            positions.filter(|(_, at)| at.source == local && at.line >= line).map(|(_, at)| at.line).min()
        };
        let no_code = || Error::trap(TrapKind::Missing, format!("there is no code at or after line {line}"));
        let found = programs.iter().find(|program| program.owns(source.0)).and_then(first_line);
        found.map(|line| Target::Line(source, line)).ok_or_else(no_code)
    }

    /// An inner function, such as `outer.inner`, is found by its last part too.
    pub(crate) fn function(programs: &Programs, name: &str) -> Result<Target> {
        let functions = || {
            let all = programs.iter().flat_map(|program| program.function_ids().zip(&program.bytecode().functions));
            all.filter(|(_, function)| !function.is_external).map(|(id, function)| (id, function.name.as_str()))
        };
        let is_meant =
            |full: &str| full.strip_suffix(name).is_some_and(|outer| outer.is_empty() || outer.ends_with('.'));
        let ids: Vec<FunctionId> = functions().filter(|(_, full)| is_meant(full)).map(|(id, _)| id).collect();
        if ids.is_empty() {
            return Err(missing("function", name, functions().map(|(_, name)| name)));
        }
        Ok(Target::Functions(name.into(), ids))
    }

    fn is_met(&self, place: &Place, previous: &Place) -> bool {
        match self {
            Target::Line(source, line) => place.line() == Some((*source, *line)) && place.begins_pass(previous),
            Target::Functions(_, ids) => place.starts_call && ids.contains(&place.function),
        }
    }
}

#[derive(Debug, Default)]
pub(crate) struct Breakpoints {
    list: Vec<(Breakpoint, Target)>,
    ever_added: u32,
}

impl Breakpoints {
    pub(crate) fn add(&mut self, target: Target) -> Breakpoint {
        if let Some((id, _)) = self.iter().find(|(_, known)| **known == target) {
            return id;
        }
        self.ever_added += 1;
        self.list.push((Breakpoint(self.ever_added), target));
        Breakpoint(self.ever_added)
    }

    pub(crate) fn remove(&mut self, id: Breakpoint) -> bool {
        self.list.extract_if(.., |(known, _)| *known == id).count() > 0
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (Breakpoint, &Target)> {
        self.list.iter().map(|(id, target)| (*id, target))
    }

    /// Makes one step. It ends early, as [`Stop::Stepped`], if `cancels` says so.
    pub(crate) fn run<W: Walk + ?Sized>(
        &self,
        walk: &mut W,
        step: Step,
        cancels: &mut dyn FnMut() -> bool,
    ) -> Result<Stop> {
        let Some(start) = walk.place() else { return Ok(Stop::Finished) };
        let (mut previous, mut step, mut stop): (Place, Step, Option<Stop>) = (start, step, None);
        walk.advance(&mut |place| {
            // A tail call has taken this call's place, and is stepped over by leaving it.
            if step == Step::Over && place.starts_call && place.depth == start.depth {
                step = Step::Out;
            }
            let has_arrived: bool = match step {
                Step::Instruction => true,
                Step::Continue => false,
                _ if place.depth < start.depth => true,
                Step::Into => place.begins_pass(&previous),
                Step::Over => place.depth == start.depth && place.begins_pass(&previous),
                Step::Out => false,
            };
            let met: Option<Breakpoint> =
                self.iter().find(|(_, target)| target.is_met(&place, &previous)).map(|(id, _)| id);
            stop = met.map(Stop::Breakpoint).or_else(|| (has_arrived || cancels()).then_some(Stop::Stepped));
            previous = place;
            stop.is_none()
        })?;
        Ok(stop.unwrap_or(Stop::Finished))
    }
}
