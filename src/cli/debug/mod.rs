//! `weft debug`: steps through a program in any language, from a terminal or from piped commands.

mod commands;
mod inspect;
mod session;

use std::fs::File;
use std::path::PathBuf;

use super::failure::{Failure, Outcome, Status};
use super::input::{InputFile, LineByLine};
use super::interrupt::EndsOnCtrlC;
use super::options::{GuestArguments, Limits};
use super::program::{Program, ProgramFile, Purpose};
use super::prompt::{Line, Prompt};
use super::{dialect, interrupt, terminal};
use crate::api::Breakpoints;
use crate::{Engine, EngineKind, Instance};
use commands::Command;
use session::Session;

const EXAMPLES: &str = "\
Examples:
  weft debug game.weft -- 10
  printf 'break 12\\ncontinue\\nlocals\\n' | weft debug game.weft

At the prompt, `help` lists the commands.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    #[command(flatten)]
    program: ProgramFile,
    #[command(flatten)]
    guest: GuestArguments,
    /// The program's input [default: the next lines of standard input]
    #[arg(long, value_name = "FILE", value_hint = clap::ValueHint::FilePath)]
    input: Option<PathBuf>,
    #[command(flatten)]
    limits: Limits,
    #[command(flatten)]
    dialect: dialect::Options,
}

pub(super) fn run(arguments: &Arguments) -> Outcome {
    let engine: Engine = EngineKind::Reference.into();
    let program: Program = Program::load(&arguments.program.read()?, &engine, &arguments.dialect, Purpose::Stepping)?;
    let (mut prompt, mut breakpoints): (Prompt, Breakpoints) = (Prompt::new("debug"), Breakpoints::default());
    if prompt.is_interactive() {
        interrupt::catch(None);
        terminal::note("Type help for the commands. Enter repeats the last one.");
    }
    loop {
        let mut instance: Instance = instantiate(&program, arguments)?;
        let mut session: Session<'_> = Session::new(&program.module, program.stepper(&mut instance)?, &mut breakpoints);
        if converse(&mut session, &mut prompt)? == Command::Quit {
            return session.trap.map_or(Ok(()), |_| Err(Failure::silent(Status::Trapped)));
        }
    }
}

fn instantiate(program: &Program, arguments: &Arguments) -> Outcome<Instance> {
    let mut instance: Instance = program.instantiate(&program.module)?;
    instance.inherit_stdio();
    let guest = instance.interrupt_handle();
    match &arguments.input {
        Some(path) => {
            let file = File::open(path).map_err(|error| Failure::io(format_args!("read {}", path.display()), &error));
            instance.set_stdin(EndsOnCtrlC { input: InputFile(file?), guest });
        }
        None => instance.set_stdin(EndsOnCtrlC { input: LineByLine, guest }),
    }
    arguments.guest.apply(&mut instance);
    arguments.limits.apply(&mut instance);
    Ok(instance)
}

/// Carries out commands until one ends this run, and gives that.
fn converse(session: &mut Session<'_>, prompt: &mut Prompt) -> Outcome<Command> {
    session.show_place(false);
    let mut last: String = String::new();
    loop {
        if prompt.is_interactive() {
            prompt.offer(commands::names().map(String::from).chain(session.names()));
        }
        match prompt.read("(weft) ")? {
            Line::Text(line) if line.trim().is_empty() => {}
            Line::Text(line) => {
                prompt.remember(&line);
                last = line;
            }
            Line::Cancelled => continue,
            Line::End => return Ok(Command::Quit),
        }
        let outcome: Outcome = match commands::parse(&last) {
            Ok(None) => Ok(()),
            Ok(Some((command @ (Command::Quit | Command::Restart), _))) => return Ok(command),
            Ok(Some((command, operand))) => session.carry_out(command, operand),
            Err(failure) => Err(failure),
        };
        match outcome.map_err(Failure::show) {
            Err(failure) if failure.status() == Status::PipeClosed => return Err(failure),
            _ => {}
        }
    }
}
