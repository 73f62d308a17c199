//! `weft dis`: shows a program at one stage of its way to native code.

use std::fmt::Write;

use clap::ValueEnum;

use super::dialect;
use super::failure::{Failure, Outcome};
use super::options::{CompilerOptions, GuestArguments, Limits};
use super::program::{Program, ProgramFile, Purpose};
use super::sources::{Sources, cut, safe_name};
use super::terminal::{self, BOLD, DIM, Painter, Stream};
use crate::bytecode::{FunctionId, Position, SourceId, assembly};
use crate::engine::{ListingLine, Stage, Target};
use crate::text::{did_you_mean, escape};
use crate::{Engine, EngineKind, Instance, Module};

const EXAMPLES: &str = "\
Examples:
  weft dis game.weft > game.wfa
  weft dis game.weft --show native --target aarch64 --function update
  weft dis game.weft --show ssa --warm -- 1000";

/// In a warm-up, all code is profiled for this many calls or passes.
const WARM_VISITS: u32 = 3000;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Show {
    /// The loaded program in its own language
    Source,
    /// Assembly, which `run` accepts as a .wfa file
    Bytecode,
    /// The code that the threaded engine runs
    Register,
    /// The optimiser's form, after its passes
    Ssa,
    /// What Cranelift is given
    Clif,
    /// Machine instructions
    Native,
}

#[derive(Clone, Copy, ValueEnum)]
enum Machine {
    #[value(name = "x86_64", aliases = ["x86-64", "amd64"])]
    X86_64,
    #[value(alias = "arm64")]
    Aarch64,
}

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    #[command(flatten)]
    program: ProgramFile,
    #[command(flatten)]
    guest: GuestArguments,
    /// The stage to show [default: `bytecode`, or with --target `native`]
    #[arg(long, value_name = "STAGE", ignore_case = true)]
    show: Option<Show>,
    /// The processor for `clif` and `native` [default: this one]
    #[arg(long, ignore_case = true)]
    target: Option<Machine>,
    /// Show only this function; may be repeated
    #[arg(long, value_name = "NAME")]
    function: Vec<String>,
    /// Run the program first, without its output, and show the code that speculates on what the run saw
    #[arg(long)]
    warm: bool,
    /// Leave out the source lines
    #[arg(long)]
    no_source: bool,
    #[command(flatten)]
    compiler: CompilerOptions,
    #[command(flatten)]
    limits: Limits,
    #[command(flatten)]
    dialect: dialect::Options,
}

pub(super) fn run(arguments: &Arguments) -> Outcome {
    let mut config = arguments.compiler.config(if arguments.warm { EngineKind::Tiered } else { EngineKind::Jit });
    if arguments.warm {
        // The usual policy profiles only what is hot, and a warm-up may be short.
        config.compile_after(WARM_VISITS);
    }
    let engine = Engine::new(&config);
    let program: Program = Program::load(&arguments.program.read()?, &engine, &arguments.dialect, Purpose::Running)?;
    let functions: Vec<FunctionId> = chosen_functions(&program.module, &arguments.function)?;
    let usual: Show = if arguments.target.is_some() { Show::Native } else { Show::Bytecode };
    let stage: Stage = match arguments.show.unwrap_or(usual) {
        Show::Source => return terminal::print(source_text(&program)?),
        Show::Bytecode => return terminal::print(assembly_text(&program.module, &functions, arguments)),
        Show::Register => Stage::Register,
        Show::Ssa => Stage::Ssa,
        Show::Clif => Stage::Clif,
        Show::Native => Stage::Native,
    };
    if stage != Stage::Register && !cfg!(feature = "jit") {
        return Err(Failure::usage("this weft was built without the JIT, so `register` is its last stage"));
    }
    if arguments.warm {
        let mut instance: Instance = program.instantiate(&program.module)?;
        instance.set_stdin(std::io::stdin());
        arguments.guest.apply(&mut instance);
        arguments.limits.apply(&mut instance);
        // A limit is a fair way to end a warm-up, and the profile is good whatever ended it.
        if let Err(error) = program.run(&mut instance) {
            terminal::note(format_args!("note: the run ended early: {error}"));
        }
    }
    show_stage(&program.module, &functions, stage, arguments)
}

fn chosen_functions(module: &Module, names: &[String]) -> Outcome<Vec<FunctionId>> {
    let all = || module.bytecode().functions.iter().map(|function| function.name.as_str());
    if let Some(unknown) = names.iter().find(|&name| all().all(|known| known != name)) {
        let help: String = did_you_mean(unknown, all()).unwrap_or_else(|| "`weft dis FILE` lists them all".into());
        return Err(Failure::usage_with_help(format!("there is no function `{unknown}`"), help));
    }
    let is_chosen = |id: &FunctionId| names.is_empty() || names.contains(&module.program().function(*id).name);
    Ok(module.program().function_ids().filter(is_chosen).collect())
}

fn source_text(program: &Program) -> Outcome<String> {
    if let Some(dialect) = &program.dialect {
        return Ok(dialect.listing());
    }
    let lines = program.module.bytecode().sources.iter().flat_map(|source| source.text.lines());
    let text: String = lines.map(|line| cut(line, usize::MAX) + "\n").collect();
    if text.is_empty() { Err(Failure::usage("the module holds no source text")) } else { Ok(text) }
}

fn assembly_text(module: &Module, functions: &[FunctionId], arguments: &Arguments) -> String {
    let disassemble = if arguments.no_source { assembly::disassemble } else { assembly::disassemble_with_source };
    let (text, painter): (String, Painter) = (disassemble(module.bytecode()), Stream::Output.painter());
    let mut ids = module.program().function_ids();
    let mut is_shown: bool = arguments.function.is_empty();
    let mut out: String = String::with_capacity(text.len());
    for line in text.lines() {
        let is_heading: bool = line.starts_with("func ") || line.starts_with("extern ");
        if is_heading {
            is_shown =
                ids.next().is_some_and(|id| functions.binary_search_by_key(&id.index(), |id| id.index()).is_ok());
        }
        _ = match line {
            _ if !is_shown => Ok(()),
            _ if is_heading => writeln!(out, "{}", painter.paint(BOLD, line)),
            _ if line.trim_start().starts_with(';') => writeln!(out, "{}", painter.paint(DIM, line)),
            _ => writeln!(out, "{line}"),
        };
    }
    out
}

fn show_stage(module: &Module, functions: &[FunctionId], stage: Stage, arguments: &Arguments) -> Outcome {
    let target: Target = match arguments.target {
        None => Target::Host,
        Some(Machine::X86_64) => Target::X86_64,
        Some(Machine::Aarch64) => Target::Aarch64,
    };
    let (mut sources, painter) = (Sources::new(module), Stream::Output.painter());
    sources.add(&module.code().report().programs);
    if let Some(external) = module.first_external() {
        let message = format!("the module needs `{}` from another, so alone it has only bytecode", safe_name(external));
        return Err(Failure::usage(message));
    }
    for (index, &id) in functions.iter().enumerate() {
        let heading: String = painter.paint(BOLD, format_args!("func {}", sources.function_name(id)));
        let mut out: String = format!("{}{heading}\n", if index == 0 { "" } else { "\n" });
        let listing: Result<Vec<ListingLine>, String> = module.code().listing(id, stage, target);
        let mut shown_line: Option<(SourceId, u32)> = None;
        for (site, text) in listing.unwrap_or_else(|why| vec![(None, format!("; not available: {why}"))]) {
            let position: Option<Position> =
                site.and_then(|site| sources.position(site)).filter(|_| !arguments.no_source);
            if let Some(at) = position
                && shown_line.replace((at.source, at.line)) != Some((at.source, at.line))
            {
                let comment: String = format!("; {}: {}", at.line, sources.trimmed_line(at));
                _ = writeln!(out, "    {}", painter.paint(DIM, comment.trim_end()));
            }
            text.lines().for_each(|line| _ = writeln!(out, "{}", escape(&line.replace('\t', "    "))));
        }
        terminal::print(out)?;
    }
    Ok(())
}
