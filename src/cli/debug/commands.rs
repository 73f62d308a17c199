//! The debugger's commands: their names, short forms and help.

use crate::Step;
use crate::cli::failure::{Failure, Outcome};
use crate::cli::terminal::{Stream, table};
use crate::text::did_you_mean;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Command {
    Go(Step),
    Break,
    Delete,
    Print,
    Locals,
    Globals,
    Stack,
    Backtrace,
    Up,
    Down,
    List,
    Restart,
    Help,
    Quit,
}

/// Each command with its names, the first of which is the full one, its operand and its job.
const COMMANDS: [(Command, &[&str], &str, &str); 18] = [
    (Command::Go(Step::Into), &["step", "s"], "[N]", "run to the next line, into calls"),
    (Command::Go(Step::Over), &["next", "n", "over"], "[N]", "run to the next line, over calls"),
    (Command::Go(Step::Instruction), &["stepi", "si"], "[N]", "run one instruction"),
    (Command::Go(Step::Out), &["out", "o", "finish"], "[N]", "run until this call returns"),
    (Command::Go(Step::Continue), &["continue", "c", "run"], "[N]", "run to a breakpoint, a trap or the end"),
    (Command::Break, &["break", "b"], "[PLACE]", "stop at LINE, FILE:LINE or a name; alone, list them"),
    (Command::Delete, &["delete", "d"], "[N]", "remove a breakpoint, or all"),
    (Command::Print, &["print", "p"], "PATH", "show a variable or a part of one: a.b[2]"),
    (Command::Locals, &["locals", "l", "vars"], "", "show the variables of this call"),
    (Command::Globals, &["globals", "g"], "", "show the globals"),
    (Command::Stack, &["stack"], "", "show the operand stack"),
    (Command::Backtrace, &["backtrace", "bt", "where"], "", "show the calls in progress"),
    (Command::Up, &["up"], "[N]", "look at the caller"),
    (Command::Down, &["down"], "[N]", "look at the callee"),
    (Command::List, &["list"], "[LINE]", "show the source around a line"),
    (Command::Restart, &["restart"], "", "start again, and keep the breakpoints"),
    (Command::Help, &["help", "h"], "", "show this"),
    (Command::Quit, &["quit", "q", "exit"], "", "leave; so does Ctrl-D"),
];

pub(super) fn names() -> impl Iterator<Item = &'static str> {
    COMMANDS.iter().map(|(_, names, ..)| names[0])
}

/// A line's command and operand, unless it is empty or a `#` comment.
pub(super) fn parse(line: &str) -> Outcome<Option<(Command, &str)>> {
    let (word, operand): (&str, &str) = line.trim().split_once(char::is_whitespace).unwrap_or((line.trim(), ""));
    match COMMANDS.iter().find(|(_, names, ..)| names.contains(&word)) {
        Some((_, names, "", _)) if !operand.is_empty() => Err(Failure::usage(format!("`{}` takes nothing", names[0]))),
        Some(&(command, ..)) => Ok(Some((command, operand.trim()))),
        None if word.is_empty() || word.starts_with('#') => Ok(None),
        None => {
            let help: String = did_you_mean(word, names()).unwrap_or_else(|| "`help` lists them".into());
            Err(Failure::usage_with_help(format!("there is no command `{word}`"), help))
        }
    }
}

pub(super) fn help() -> String {
    let rows =
        COMMANDS.map(|(_, names, operand, job)| [format!("{} {operand}", names[0]), names[1..].join(" "), job.into()]);
    table(Stream::Error.painter(), b"<<<", ["command", "or", ""], rows)
}
