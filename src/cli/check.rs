//! `weft check`: loads and verifies programs without running them, and warns of likely mistakes in scripts.

use std::path::{Path, PathBuf};

use super::failure::{Failure, Outcome, Status};
use super::language::Language;
use super::program::{Program, SourceFile};
use super::terminal::{self, Stream};
use crate::{Diagnostic, script};

const EXAMPLES: &str = "\
Examples:
  weft check rules/*.weft
  weft check --lang assembly - < module.txt";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    /// The programs; `-` is standard input
    #[arg(value_name = "FILE", required = true, value_hint = clap::ValueHint::FilePath)]
    files: Vec<PathBuf>,
    /// The language, in place of the one that each file's suffix picks
    #[arg(long, value_name = "NAME", ignore_case = true)]
    lang: Option<Language>,
}

/// Goes on after a bad file. A file that could not be read decides the status, since it went unchecked.
pub(super) fn run(arguments: &Arguments) -> Outcome {
    let mut status: Option<Status> = None;
    for failure in arguments.files.iter().filter_map(|path| check(path, arguments.lang).err()) {
        status.iter().for_each(|_| terminal::note(""));
        let latest: Status = failure.show().status();
        status = status.filter(|&earlier| earlier == Status::Usage).or(Some(latest));
    }
    status.map_or(Ok(()), |status| Err(Failure::silent(status)))
}

fn check(path: &Path, language: Option<Language>) -> Outcome {
    let source: SourceFile = SourceFile::read(path, language)?;
    let program: Program = Program::inspect(&source)?;
    let unlinked = |error: crate::Error| Diagnostic::new(error.message()).in_file(&source.name);
    program.linker.instantiate(&program.module, ()).map_err(|error| Failure::new(Status::Rejected, unlinked(error)))?;
    if source.language == Language::Script {
        for warning in script::warnings(&source.name, &source.bytes, &program.linker.environment())?.iter() {
            terminal::note(warning.render(Stream::Error.has_color()) + "\n");
        }
    }
    Ok(())
}
