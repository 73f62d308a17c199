//! Reads a program in any language, and verifies it.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use clap::{Args, ValueHint};

use super::failure::{Failure, Outcome, Status};
use super::language::{Language, SUFFIXES};
use super::stepper::{BytecodeStepper, Stepper};
use super::{dialect, lua};
use crate::bytecode::file;
use crate::text::MAX_SOURCE_BYTES;
use crate::{Diagnostic, Engine, Instance, Linker, Module};

const MAX_BINARY_BYTES: usize = 1 << 30;

#[derive(Args)]
pub(super) struct ProgramFile {
    /// The program; `-` is standard input
    #[arg(value_hint = ValueHint::FilePath)]
    pub(super) file: PathBuf,
    /// The language, in place of the one that the file's suffix picks
    #[arg(long, value_name = "NAME", ignore_case = true)]
    pub(super) lang: Option<Language>,
    /// Give a Lua program no files, processes, environment or debug library. Other languages never have them
    #[arg(long)]
    sandbox: bool,
}

/// A file's content, ready for its compiler.
pub(super) struct SourceFile {
    /// What messages call it.
    pub(super) name: String,
    pub(super) language: Language,
    pub(super) bytes: Vec<u8>,
    pub(super) is_sandboxed: bool,
}

impl ProgramFile {
    pub(super) fn read(&self) -> Outcome<SourceFile> {
        Ok(SourceFile { is_sandboxed: self.sandbox, ..SourceFile::read(&self.file, self.lang)? })
    }
}

impl SourceFile {
    /// Without a suffix or a chosen language, a file is a binary module if it starts like one, or else a script.
    pub(super) fn read(path: &Path, chosen: Option<Language>) -> Outcome<SourceFile> {
        let is_stdin: bool = path == Path::new("-");
        let name: String = if is_stdin { "<stdin>".into() } else { path.display().to_string() };
        let named: Option<Language> = chosen.or_else(|| Language::of_file(path));
        let most: usize = if named == Some(Language::Binary) { MAX_BINARY_BYTES } else { MAX_SOURCE_BYTES };
        let mut bytes: Vec<u8> = Vec::new();
        let mut fill = |reader: &mut dyn Read| reader.take(most as u64 + 1).read_to_end(&mut bytes);
        let filled: io::Result<usize> =
            if is_stdin { fill(&mut io::stdin()) } else { File::open(path).and_then(|mut file| fill(&mut file)) };
        if filled.map_err(|error| Failure::io(format_args!("read {name}"), &error))? > most {
            let message: String = format!("the file is too large: the limit is {} MiB", most >> 20);
            return Err(Failure::new(Status::Rejected, Diagnostic::new(message).in_file(&name)));
        }
        let language: Language = match named {
            Some(language) => language,
            None if file::is_module_file(&bytes) => Language::Binary,
            None if path.extension().is_none() || bytes.starts_with(b"#!") => Language::Script,
            None => {
                let known: String = SUFFIXES.map(|(suffix, _)| format!(".{suffix}")).join(" ");
                let help: String = format!("name the language with --lang, or use one of {known}");
                return Err(Failure::usage_with_help(format!("cannot tell the language of {name}"), help));
            }
        };
        Ok(SourceFile { name, language, bytes, is_sandboxed: true })
    }
}

/// What a program is loaded for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    Running,
    /// Tracing or debugging, which must be able to stop before each source instruction.
    Stepping,
}

/// A verified program, with the host functions that it may use.
pub(super) struct Program {
    pub(super) module: Module,
    pub(super) linker: Linker,
    pub(super) dialect: Option<dialect::Loaded>,
    pub(super) is_lua: bool,
}

impl Program {
    pub(super) fn load(
        source: &SourceFile,
        engine: &Engine,
        options: &dialect::Options,
        purpose: Purpose,
    ) -> Outcome<Program> {
        if source.language.is_dialect() {
            return dialect::load(source, engine, options, purpose);
        }
        let mut linker: Linker = Linker::with_library(engine);
        let module: Module = match source.language {
            Language::Script => linker.compile(&source.name, &source.bytes)?,
            Language::Lua => lua::compile(&mut linker, source)?,
            Language::Assembly => {
                dialect::link(&mut linker);
                linker.assemble(&source.name, &source.bytes)?
            }
            _ => {
                dialect::link(&mut linker);
                Module::from_bytes(engine, &source.name, &source.bytes)?
            }
        };
        options.refuse()?;
        Ok(Program { module, linker, dialect: None, is_lua: source.language == Language::Lua })
    }

    /// Loads it only to look at it.
    pub(super) fn inspect(source: &SourceFile) -> Outcome<Program> {
        Program::load(source, &Engine::default(), &dialect::Options::default(), Purpose::Running)
    }

    /// An instance to [`run`](Self::run). `module` is the program's own, or that [for another engine](Module::with_engine).
    pub(super) fn instantiate(&self, module: &Module) -> Outcome<Instance> {
        self.check_entry()?;
        Ok(self.linker.instantiate(module, ())?)
    }

    pub(super) fn check_entry(&self) -> Outcome {
        if self.module.bytecode().entry.is_none() {
            let diagnostic: Diagnostic = Diagnostic::new("there is nothing to run: the module has no entry function");
            return Err(Failure::new(Status::Rejected, diagnostic.with_help("in assembly, that is `func main()`")));
        }
        Ok(())
    }

    pub(super) fn run(&self, instance: &mut Instance) -> crate::Result<()> {
        instance
            .run()
            .map_err(|error| if self.is_lua { lua::explain(error) } else { dialect::explain(instance, error) })
    }

    /// Stands before the first instruction of a program that was loaded for [`Purpose::Stepping`].
    pub(super) fn stepper<'a>(&'a self, instance: &'a mut Instance) -> crate::Result<Box<dyn Stepper + 'a>> {
        match &self.dialect {
            Some(dialect) => dialect.stepper(instance),
            None => Ok(Box::new(BytecodeStepper::new(&self.module, instance)?)),
        }
    }
}
