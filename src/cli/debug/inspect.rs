//! Looking at a run that stands still: its place, values and calls.

use super::session::Session;
use crate::api::Target;
use crate::bytecode::{Position, SourceId};
use crate::cli::failure::{Failure, Outcome};
use crate::cli::preview::{Key, preview, visit_parts};
use crate::cli::sources::{cut, safe_name};
use crate::cli::stepper::Call;
use crate::cli::terminal::{self, ACCENT, BOLD};
use crate::runtime::{Context, Value};
use crate::text::did_you_mean;

/// About how many bytes of a value are shown, when it is asked for and when it is one of a list.
const ROOM_ALONE: usize = 2000;
const ROOM_IN_LIST: usize = 100;
const MOST_OPERANDS: usize = 50;
/// How many of the innermost and of the outermost calls are listed.
const CALLS_AT_EACH_END: usize = 10;
/// How many lines are listed before and after the chosen one.
const LINES_AROUND: u32 = 5;

impl Session<'_> {
    /// Shows where the run stands. The instruction is shown too if there is no source line.
    pub(super) fn show_place(&self, with_instruction: bool) {
        let Some(call) = self.stepper.call(self.frame) else { return terminal::note("The program has finished.") };
        terminal::note(self.painter.paint(BOLD, self.describe_call(&call)));
        let line: Option<String> = call.position.and_then(|at| self.source_line(at.source, at.line));
        line.iter().for_each(terminal::note);
        if self.frame == 0 && (with_instruction || line.is_none()) {
            let instruction: String = cut(&self.stepper.instruction(), ROOM_IN_LIST);
            terminal::note(format_args!("   next  {instruction}    stack {}", self.stepper.stack_line(0)));
        }
    }

    fn describe_call(&self, call: &Call) -> String {
        let place: Option<String> = call.position.map(|at| format!(" at {}", self.sources.place(at)));
        safe_name(&call.name) + &place.unwrap_or_default()
    }

    /// A numbered line, with `*` if it has a breakpoint and `>` if the run stands there.
    fn source_line(&self, source: SourceId, line: u32) -> Option<String> {
        let text: String = self.sources.line(source, line)?;
        let has_breakpoint: bool = self.breakpoints.iter().any(|(_, target)| *target == Target::Line(source, line));
        let is_here: bool = self.position().is_some_and(|at| (at.source, at.line) == (source, line));
        let margin: String =
            format!("{}{}{line:>5}", if has_breakpoint { '*' } else { ' ' }, if is_here { '>' } else { ' ' });
        Some(format!("{}  {text}", self.painter.paint(ACCENT, margin)).trim_end().into())
    }

    pub(super) fn list(&self, chosen: Option<u32>) -> Outcome {
        let here: Position = self.position().unwrap_or(Position::new(SourceId(0), 1, 1));
        let middle: u32 = chosen.unwrap_or(here.line);
        let numbers = middle.saturating_sub(LINES_AROUND)..=middle.saturating_add(LINES_AROUND);
        let lines: Vec<String> = numbers.filter_map(|line| self.source_line(here.source, line)).collect();
        if lines.is_empty() {
            return Err(Failure::usage(format!("the module has no source text near line {middle}")));
        }
        terminal::note(lines.join("\n"));
        Ok(())
    }

    pub(super) fn show_calls(&self) {
        let depth: usize = self.stepper.place().map_or(0, |place| place.depth);
        if depth == 0 {
            return terminal::note("No call is in progress.");
        }
        let is_listed = |frame: &usize| frame.min(&(depth - 1 - frame)) < &CALLS_AT_EACH_END || *frame == self.frame;
        let mut expected: usize = 0;
        for (frame, call) in (0..depth).filter(is_listed).filter_map(|frame| Some((frame, self.stepper.call(frame)?))) {
            if frame > expected {
                terminal::note(format_args!("  ... {} more calls", frame - expected));
            }
            let mark: char = if frame == self.frame { '>' } else { ' ' };
            terminal::note(format_args!("{mark} #{frame} {}", self.describe_call(&call)));
            expected = frame + 1;
        }
    }

    pub(super) fn show_stack(&self) {
        let (height, top): (usize, Vec<Value>) = self.stepper.stack(self.frame, MOST_OPERANDS);
        let below: usize = height - top.len();
        match (height, below) {
            (0, _) => terminal::note("The stack is empty."),
            (_, 1..) => terminal::note(format_args!("... {below} more")),
            _ => {}
        }
        for (index, value) in (below..).zip(&top) {
            terminal::note(format_args!("{index:>3}  {}", self.stepper.show(value, ROOM_IN_LIST)));
        }
    }

    pub(super) fn show_named(&self, values: &[(String, Value)], if_none: &str) {
        if values.is_empty() {
            terminal::note(if_none);
        }
        for (name, value) in values {
            terminal::note(format_args!("{} = {}", safe_name(name), self.stepper.show(value, ROOM_IN_LIST)));
        }
    }

    /// The variables and then the globals, so the first of a name is the one that it means.
    fn visible(&self) -> Vec<(String, Value)> {
        self.stepper.variables(self.frame).into_iter().chain(self.stepper.globals()).collect()
    }

    /// What Tab may complete.
    pub(super) fn names(&self) -> impl Iterator<Item = String> {
        let context = self.stepper.context();
        let functions = context.modules.programs().flat_map(|program| &program.bytecode().functions);
        let functions: Vec<String> = functions.map(|function| function.name.clone()).collect();
        self.visible().into_iter().map(|(name, _)| name).chain(functions)
    }

    pub(super) fn print(&self, path: &str) -> Outcome {
        let value: Value = follow(&self.stepper.context(), &self.visible(), path)?;
        terminal::note(format_args!("{} = {}", cut(path, ROOM_IN_LIST), self.stepper.show(&value, ROOM_ALONE)));
        Ok(())
    }
}

/// The value that a name leads to, through any `.field` and `[key]`. A key is a literal or a variable.
fn follow(context: &Context, visible: &[(String, Value)], path: &str) -> Outcome<Value> {
    let find = |name: &str| visible.iter().find(|(known, _)| known == name).map(|(_, value)| value.clone());
    let malformed = || Failure::usage_with_help("expected a variable or a part of one", "for example, print a.b[2]");
    // In assembly and the dialects, a name may itself hold any character.
    let (name, mut rest): (&str, &str) = if find(path).is_some() { (path, "") } else { split_name(path) };
    let mut value: Value =
        find(name).ok_or_else(|| match did_you_mean(name, visible.iter().map(|(name, _)| name.as_str())) {
            _ if name.is_empty() || name.contains(' ') => malformed(),
            Some(help) => Failure::usage_with_help(format!("there is no variable `{name}` here"), help),
            None => Failure::usage(format!("there is no variable `{name}` here")),
        })?;
    while !rest.is_empty() {
        let so_far: &str = &path[..path.len() - rest.len()];
        let wanted: String;
        if let Some((field, after)) = rest.strip_prefix('.').map(split_name) {
            (wanted, rest) = (format!("\"{field}\""), after);
        } else {
            let (key, after) =
                rest.strip_prefix('[').and_then(|inside| inside.split_once(']')).ok_or_else(malformed)?;
            (wanted, rest) = (find(key).map_or(key.into(), |key| preview(context, &key, ROOM_ALONE)), after);
        }
        value =
            part(context, &value, &wanted).ok_or_else(|| Failure::usage(format!("`{so_far}` has no part {wanted}")))?;
    }
    Ok(value)
}

fn split_name(text: &str) -> (&str, &str) {
    text.split_at(text.find(['.', '[']).unwrap_or(text.len()))
}

/// The part whose key is written as `wanted`.
fn part(context: &Context, value: &Value, wanted: &str) -> Option<Value> {
    if let Some(array) = value.as_array() {
        return array.get(wanted.parse().ok()?);
    }
    let mut found: Option<Value> = None;
    visit_parts(context, value, &mut |key, part| {
        let written: String = match key {
            Key::Index(index) => index.to_string(),
            Key::Field(name) => crate::text::quote(name),
            Key::Entry(key) => preview(context, key, ROOM_ALONE),
        };
        found = (written == wanted).then_some(part);
        found.is_none()
    });
    found
}
