//! `weft build`: writes a program as a binary module.

use std::fs;
use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};

use super::failure::{Failure, Outcome};
use super::language::Language;
use super::program::{Program, ProgramFile, Purpose, SourceFile};
use super::replace::replace;
use super::{dialect, terminal};
use crate::Engine;
use crate::bytecode::{Bytecode, file};

const EXAMPLES: &str = "\
Examples:
  weft build game.weft                      writes game.wfb
  weft build game.weft -o out.wfb --strip
  weft build sum.vasm -o sum.vm             writes vm-go's own format";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    #[command(flatten)]
    program: ProgramFile,
    /// The file to write; `-` is standard output [default: FILE with the suffix .wfb]
    #[arg(short, long, value_name = "OUT", value_hint = clap::ValueHint::FilePath)]
    output: Option<PathBuf>,
    /// Leave out the source text. Traps still give the file and line
    #[arg(long)]
    strip: bool,
    #[command(flatten)]
    dialect: dialect::Options,
}

pub(super) fn run(arguments: &Arguments) -> Outcome {
    let (input, standard): (&Path, &Path) = (&arguments.program.file, Path::new("-"));
    let beside = || if input == standard { standard.into() } else { input.with_extension("wfb") };
    let output: PathBuf = arguments.output.clone().unwrap_or_else(beside);
    let is_input: bool = output != standard
        && fs::canonicalize(&output).is_ok_and(|output| fs::canonicalize(input).is_ok_and(|input| input == output));
    let source: SourceFile = arguments.program.read()?;
    if source.language == Language::Lua {
        return Err(Failure::usage("a Lua program cannot be built, because only its source links to Lua's library"));
    }
    let is_vm: bool = (source.language, Language::of_file(&output)) == (Language::Vasm, Some(Language::Vm));
    if is_input || Language::of_file(&output).is_some_and(|language| language != Language::Binary && !is_vm) {
        let message: String = format!("will not write a binary module over the source file {}", output.display());
        return Err(Failure::usage_with_help(message, "give -o another name, which ends in .wfb"));
    }
    if output == standard && io::stdout().is_terminal() {
        return Err(Failure::usage_with_help("will not write a binary module to a terminal", "name a file with -o"));
    }

    let program: Program = Program::load(&source, &Engine::default(), &arguments.dialect, Purpose::Running)?;
    let mut module: Bytecode = program.module.bytecode().clone();
    if arguments.strip {
        module.sources.iter_mut().for_each(|source| source.text = "".into());
    }
    let bytes: Vec<u8> = if is_vm { dialect::to_vm(&source)? } else { file::encode(&module) };
    if output == standard {
        return terminal::print(bytes);
    }
    replace(&output, &bytes).map_err(|error| Failure::io(format_args!("write {}", output.display()), &error))
}
