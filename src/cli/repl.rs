//! `weft repl`: runs script a line at a time. Definitions last, and an error loses nothing.

use std::path::Path;

use super::failure::{Failure, Outcome, Status};
use super::input::LineByLine;
use super::language::Language;
use super::options::{EngineOptions, Limits};
use super::preview::preview;
use super::program::SourceFile;
use super::prompt::{Line, Prompt};
use super::{interrupt, terminal};
use crate::bytecode::Bytecode;
use crate::script::{Environment, Session};
use crate::{Diagnostics, Func, Instance, IntoValue, Linker, Module, Value};

/// About how many bytes of a result, and of each value in a list, are shown.
const ROOM_FOR_RESULT: usize = 4000;
const ROOM_IN_LIST: usize = 100;

const HELP: &str = "\
Type statements to run them, or an expression to see its value. An unfinished one goes on over more lines.
  :globals     list what has been defined
  :load FILE   run a script here, and keep its definitions
  :help        show this
  :quit        leave; so does Ctrl-D
Ctrl-C drops the input or stops the program. Tab completes a name.";

const EXAMPLES: &str = "\
Examples:
  weft repl
  weft repl helpers.weft --timeout 2s
  echo '1 + 2' | weft repl";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    /// Scripts to run first
    #[arg(value_name = "FILE", value_hint = clap::ValueHint::FilePath)]
    files: Vec<std::path::PathBuf>,
    #[command(flatten)]
    limits: Limits,
    #[command(flatten)]
    engine: EngineOptions,
}

struct Repl<'a> {
    linker: Linker,
    environment: Environment,
    session: Session,
    instance: Instance,
    /// They hold for each input afresh.
    limits: &'a Limits,
    inputs: usize,
}

pub(super) fn run(arguments: &Arguments) -> Outcome {
    let mut repl: Repl<'_> = Repl::new(arguments)?;
    let mut prompt: Prompt = Prompt::new("repl");
    if prompt.is_interactive() {
        interrupt::catch(Some(repl.instance.interrupt_handle()));
    }
    match arguments.files.iter().try_for_each(|path| repl.load(path)) {
        Err(failure) if failure.status() == Status::Trapped && interrupt::was_pressed() => _ = failure.show(),
        outcome => outcome?,
    }
    if prompt.is_interactive() {
        terminal::note(concat!("Weft ", env!("CARGO_PKG_VERSION"), ". Type :help for help, Ctrl-D to leave."));
    }
    let mut pending: String = String::new();
    loop {
        prompt.offer(repl.environment.names().chain(repl.instance.declared_globals().map(|(name, _)| name)));
        let is_last: bool = match prompt.read(if pending.is_empty() { "> " } else { ". " })? {
            Line::Text(line) => {
                pending += &line;
                false
            }
            Line::Cancelled => {
                pending.clear();
                continue;
            }
            Line::End => true,
        };
        // This uses up a Ctrl-C that came too late for the last input.
        _ = repl.instance.context.meter.poll();
        let outcome: Outcome = match pending.trim() {
            "" => Ok(()),
            ":quit" | ":q" | ":exit" => return Ok(()),
            command if command.starts_with(':') => repl.command(command),
            text => match repl.compile_input(&pending) {
                // These are what people try first, and they are free unless the session has defined them.
                Err(_) if matches!(text, "exit" | "exit()" | "quit" | "quit()") => return Ok(()),
                Err(_) if text == "help" => repl.command(":help"),
                Err(errors) if errors.is_incomplete() && !is_last => {
                    pending.push('\n');
                    continue;
                }
                compiled => compiled.map_err(Failure::from).and_then(|compiled| repl.evaluate(compiled)),
            },
        };
        prompt.remember(&std::mem::take(&mut pending));
        match outcome.map_err(Failure::show) {
            Err(failure) if failure.status() == Status::PipeClosed => return Err(failure),
            _ if is_last => return Ok(()),
            _ => {}
        }
    }
}

impl<'a> Repl<'a> {
    fn new(arguments: &'a Arguments) -> Outcome<Repl<'a>> {
        let linker: Linker = Linker::with_library(&arguments.engine.engine());
        let (environment, mut session): (Environment, Session) = (linker.environment(), Session::new());
        let empty: Module = Module::new(linker.engine(), session.compile("<start>", b"", &environment)?)?;
        let mut instance: Instance = linker.instantiate(&empty, ())?;
        instance.inherit_stdio();
        instance.set_stdin(LineByLine);
        Ok(Repl { linker, environment, session, instance, limits: &arguments.limits, inputs: 0 })
    }

    /// The session moves on only once the instance has, so this works on a copy.
    fn compile(&self, name: &str, source: &[u8]) -> Result<(Session, Bytecode), Diagnostics> {
        let mut session: Session = self.session.clone();
        let bytecode: Bytecode = session.compile_apart(name, source, &self.environment)?;
        Ok((session, bytecode))
    }

    fn compile_input(&self, text: &str) -> Result<(Session, Bytecode), Diagnostics> {
        let name: String = format!("<input {}>", self.inputs + 1);
        let compile = |text: &str| self.compile(&name, text.as_bytes());
        // At a prompt, `{name: 1}` is meant as a struct, though a statement cannot start with one.
        let field: Option<&str> =
            text.trim_start().strip_prefix('{').and_then(|rest| Some(rest.split_once(':')?.0.trim()));
        let is_name =
            |field: &str| field.chars().all(|character| character.is_ascii_alphanumeric() || character == '_');
        if field.is_some_and(is_name) {
            compile(text).or_else(|_| compile(&format!("return {text}")))
        } else {
            compile(text)
        }
    }

    fn evaluate(&mut self, (session, bytecode): (Session, Bytecode)) -> Outcome {
        let module: Module = Module::new(self.linker.engine(), bytecode)?;
        self.instance.unload_modules_if_due();
        // Even with the heap at its cap, there must be a way to say what to free.
        self.instance.set_max_memory(None);
        let entry: Func = self.linker.load(&mut self.instance, &module)?.entry(&mut self.instance)?;
        (self.session, self.inputs) = (session, self.inputs + 1);
        self.limits.apply(&mut self.instance);
        let value: Value = entry.call(&mut self.instance, ())?;
        if value == Value::Nil {
            return Ok(());
        }
        let text: String = self.instance.attempt(|store| {
            let raw: crate::runtime::Value = value.into_raw(store)?;
            Ok(preview(&store.context, &raw, ROOM_FOR_RESULT))
        })?;
        terminal::print(text + "\n")
    }

    fn load(&mut self, path: &Path) -> Outcome {
        let source: SourceFile = SourceFile::read(path, None)?;
        if source.language != Language::Script {
            return Err(Failure::usage(format!("cannot load {}: only a script can join a session", source.name)));
        }
        self.evaluate(self.compile(&source.name, &source.bytes)?)
    }

    fn command(&mut self, text: &str) -> Outcome {
        match text.split_once(char::is_whitespace).unwrap_or((text, "")) {
            (":help" | ":h" | ":?", _) => terminal::note(HELP),
            (":load" | ":l", "") => return Err(Failure::usage(":load needs the name of a file")),
            (":load" | ":l", path) => return self.load(Path::new(path.trim())),
            (":globals" | ":g", _) => {
                for (name, value) in self.instance.declared_globals() {
                    terminal::print(format!("{name} = {}\n", preview(&self.instance.context, value, ROOM_IN_LIST)))?;
                }
            }
            (unknown, _) => {
                return Err(Failure::usage_with_help(format!("there is no command `{unknown}`"), ":help lists them"));
            }
        }
        Ok(())
    }
}
