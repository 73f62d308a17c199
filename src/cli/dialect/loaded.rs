//! Loads a dialect's file, with the files that it includes.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use super::Options;
use super::stepper::MachineStepper;
use crate::bytecode::Bytecode;
use crate::cli::failure::{Failure, Outcome};
use crate::cli::language::SUFFIXES;
use crate::cli::program::{Program, Purpose, SourceFile};
use crate::cli::stepper::Stepper;
use crate::dialect::inspect::{self, Inspect};
use crate::dialect::{self, Host, Language, Vasm};
use crate::text::MAX_SOURCE_BYTES;
use crate::{Engine, Error, Instance, Linker, Module};

/// What is kept of a dialect's program beside its module.
pub(in crate::cli) struct Loaded {
    pub(super) program: Box<dyn Inspect>,
    pub(super) limit: Option<u64>,
    pub(super) shows_stack: bool,
}

/// Looks in the working directory, and then in the including file's folder.
fn resolve(path: &str, including: &str) -> io::Result<(String, Vec<u8>)> {
    let beside: PathBuf = Path::new(including).with_file_name(path);
    let found: &Path = if !Path::new(path).exists() && beside.exists() { &beside } else { Path::new(path) };
    // Opening a pipe or a terminal could wait for ever.
    if !found.metadata()?.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    }
    let mut bytes: Vec<u8> = Vec::new();
    File::open(found)?.take(MAX_SOURCE_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    Ok((found.display().to_string(), bytes))
}

/// Compiles a file whose language is a dialect.
pub(in crate::cli) fn load(
    source: &SourceFile,
    engine: &Engine,
    options: &Options,
    purpose: Purpose,
) -> Outcome<Program> {
    let suffix = SUFFIXES.iter().find(|&&(_, language)| language == source.language);
    let language: Option<Language> = suffix.and_then(|(suffix, _)| Language::from_name(suffix));
    let language: Language = language.ok_or_else(|| Failure::usage(format!("{} is in no dialect", source.name)))?;
    let settings: dialect::Options =
        dialect::Options::new().limit(options.limit).show_stack(options.stack).includes(resolve);
    let program: Box<dyn Inspect> =
        inspect::open(language, &source.name, &source.bytes, &settings).map_err(Error::from)?;
    let compiled = if purpose == Purpose::Stepping { program.compile_for_steps() } else { program.compile(&settings) };
    let bytecode: Bytecode = compiled.map_err(Error::from)?;
    let mut linker: Linker = Linker::new(engine);
    dialect::link(&mut linker);
    let loaded: Loaded = Loaded { program, limit: options.limit, shows_stack: options.stack };
    Ok(Program { module: Module::new(engine, bytecode)?, linker, dialect: Some(loaded), is_lua: false })
}

/// Assembles VASM text to vm-go's binary format.
pub(in crate::cli) fn to_vm(source: &SourceFile) -> Outcome<Vec<u8>> {
    let program = dialect::Program::<Vasm>::parse_with(&source.name, &source.bytes, Host::new().includes(resolve));
    Ok(program.and_then(|program| program.to_binary()).map_err(Error::from)?)
}

impl Loaded {
    /// Stands before the first instruction of a program that was loaded for stepping.
    pub(in crate::cli) fn stepper<'a>(&'a self, instance: &'a mut Instance) -> crate::Result<Box<dyn Stepper + 'a>> {
        Ok(Box::new(MachineStepper::new(self, instance)?))
    }

    /// The program in its own dialect, for `dis --show source`.
    pub(in crate::cli) fn listing(&self) -> String {
        self.program.listing()
    }
}
