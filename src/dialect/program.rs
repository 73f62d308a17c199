//! A program in a dialect's own instructions, and what each dialect must say of itself.

use std::borrow::Cow;
use std::fmt;

use super::lower::{self, Lower, Plan};
use super::printing::{Show, show_plain};
use super::value::{Export, Import};
use super::{Host, Options, Value};
use crate::bytecode::{Bytecode, Position, SourceId, limits};
use crate::text::{Diagnostic, Diagnostics, escape};

/// One of the five machines. Only Weft implements it.
#[allow(private_bounds)]
pub trait Dialect: Definition + Clone + fmt::Debug + 'static {
    /// What lies at one address of a program.
    type Instruction: Clone + fmt::Debug + PartialEq + Send + Sync;
}

/// What is wrong with the instruction at an address.
pub(crate) type Fault = (usize, String);

pub(crate) trait Definition: Sized {
    const NAME: &str;
    const IMPORT: Import;
    const EXPORT: Export = Value::export_plain;
    const SHOW: Show = show_plain;
    const ALWAYS_SHOWS_STACK: bool = false;
    /// What a trace calls the registers.
    const REGISTERS: &[&str] = &[];
    /// What a program has besides its instructions and labels.
    type Data: Clone + fmt::Debug + Default + Send + Sync;

    fn parse(name: &str, bytes: &[u8], host: &Host<Self>) -> Result<Program<Self>, Diagnostics>
    where
        Self: Dialect;

    /// Writes text that parses to the same program.
    fn list(program: &Program<Self>, listing: &mut Listing)
    where
        Self: Dialect;

    /// The instruction at an address, as a trace shows it.
    fn describe(program: &Program<Self>, host: &Host<Self>, address: usize) -> Option<String>
    where
        Self: Dialect;

    /// The named places that a debugger can stop at, in order of address.
    #[cfg(feature = "cli")]
    fn landmarks(program: &Program<Self>) -> Vec<(usize, String)>
    where
        Self: Dialect,
    {
        program.labels.clone()
    }

    /// Checks the program, and makes it ready to be lowered.
    fn prepare<'a>(program: &'a Program<Self>, host: &'a Host<Self>) -> Result<Box<dyn Lower + 'a>, Fault>
    where
        Self: Dialect;
}

/// The text that a program came from.
#[derive(Clone, Debug, Default)]
pub(crate) struct Origin {
    /// The name and text of each file.
    pub(super) sources: Vec<(String, String)>,
    /// One for each address.
    pub(super) places: Vec<Position>,
}

impl Origin {
    pub(super) fn add_source(&mut self, name: &str, text: &str) -> SourceId {
        self.sources.push((name.to_owned(), text.to_owned()));
        SourceId(self.sources.len() as u32 - 1)
    }

    pub(super) fn error_at(&self, position: Position, message: &str) -> Diagnostic {
        let (name, text): &(String, String) = &self.sources[position.source.index()];
        Diagnostic::new(message).at(name, text, position.line, position.column, position.width)
    }

    fn error(&self, (address, message): Fault) -> Diagnostics {
        match self.places.get(address) {
            Some(&position) => self.error_at(position, &message).into(),
            None => Diagnostic::new(message).in_file(&self.sources[0].0).into(),
        }
    }
}

/// A program's text as it is written out.
#[derive(Default)]
pub(crate) struct Listing {
    text: String,
    lines: u32,
    places: Vec<Position>,
}

impl Listing {
    const INDENT: usize = 4;

    pub(super) fn line(&mut self, text: &str) {
        // A tab is harmless, and the formats that have no escapes could not read it back otherwise.
        self.text += &text.split('\t').map(escape).collect::<Vec<Cow<'_, str>>>().join("\t");
        self.text.push('\n');
        self.lines += 1;
    }

    /// A line that takes up an address, and starts at the margin.
    pub(super) fn heading(&mut self, text: &str) {
        self.places.push(Position::new(SourceId(0), self.lines + 1, 1));
        self.line(text);
    }

    /// An instruction that takes up `size` addresses, followed by a comment unless that is empty.
    pub(super) fn instruction(&mut self, text: &str, size: usize, comment: &str) {
        let position: Position = Position::new(SourceId(0), self.lines + 1, Listing::INDENT as u32 + 1);
        self.places.extend(std::iter::repeat_n(position.with_width(text.chars().count() as u32), size));
        self.line(format!("{:indent$}{text:<28} {comment}", "", indent = Listing::INDENT).trim_end());
    }
}

/// A program of one dialect, parsed or built in code. It displays as text of that dialect.
///
/// Building never fails: a mistake is reported when the program is compiled or loaded, and errors
/// then point at the lines of that text.
#[derive(Clone, Debug)]
pub struct Program<D: Dialect> {
    pub(super) name: String,
    pub(super) code: Vec<D::Instruction>,
    pub(super) data: <D as Definition>::Data,
    /// In order of address.
    pub(super) labels: Vec<(usize, String)>,
    /// `None` unless the program is as it was parsed from text.
    pub(super) origin: Option<Origin>,
}

impl<D: Dialect> Program<D> {
    /// An empty program. Errors call it by this name.
    pub fn new(name: &str) -> Program<D> {
        Program { name: name.to_owned(), code: Vec::new(), data: Default::default(), labels: Vec::new(), origin: None }
    }

    /// Reads a program's text.
    ///
    /// # Errors
    /// All that the dialect rejects at load, with its place.
    pub fn parse(name: &str, source: impl AsRef<[u8]>) -> Result<Program<D>, Diagnostics> {
        Program::parse_with(name, source, &Host::new())
    }

    /// Reads text that may use a host's instructions, or include files that the host resolves.
    ///
    /// # Errors
    /// As for [`parse`](Self::parse).
    pub fn parse_with(name: &str, source: impl AsRef<[u8]>, host: &Host<D>) -> Result<Program<D>, Diagnostics> {
        let program: Program<D> = D::parse(name, source.as_ref(), host)?;
        D::prepare(&program, host).map_err(|fault| program.origin().error(fault))?;
        Ok(program)
    }

    /// Appends an instruction and gives its address.
    pub fn emit(&mut self, instruction: D::Instruction) -> usize {
        self.origin = None;
        self.code.push(instruction);
        self.code.len() - 1
    }

    /// The address of the next instruction to be emitted.
    pub fn mark(&self) -> usize {
        self.code.len()
    }

    /// The instructions, by address. For Ego, those of the main body.
    pub fn instructions(&self) -> &[D::Instruction] {
        &self.code
    }

    /// The instructions, to patch.
    pub fn instructions_mut(&mut self) -> &mut [D::Instruction] {
        self.origin = None;
        &mut self.code
    }

    /// The name and address of each label, in order of address.
    pub fn labels(&self) -> impl Iterator<Item = (&str, usize)> {
        self.labels.iter().map(|(address, name)| (name.as_str(), *address))
    }

    /// Compiles the program to a module that runs it once, from its start, as fast as can be. The
    /// module needs the functions that [`link`](super::link) defines.
    ///
    /// # Errors
    /// If the program is too large, was built wrongly, or has an instruction of a host's.
    pub fn compile(&self, options: &Options) -> Result<Bytecode, Diagnostics> {
        let shows_stack: bool = options.plan.shows_stack || D::ALWAYS_SHOWS_STACK;
        self.lower(&Host::new(), Plan { shows_stack, ..options.plan })
    }

    pub(super) fn lower(&self, host: &Host<D>, plan: Plan) -> Result<Bytecode, Diagnostics> {
        let origin: Cow<'_, Origin> = self.origin();
        let mut program: Box<dyn Lower + '_> = D::prepare(self, host).map_err(|fault| origin.error(fault))?;
        lower::compile(&mut *program, &origin, plan).ok_or_else(|| {
            let message: String =
                format!("the program is too large: its bytecode passes {} instructions", limits::INSTRUCTIONS);
            let help: Option<&str> = plan.is_counted().then_some("it takes less without a step limit or stepping");
            Diagnostic::new(message).in_file(&self.name).with_optional_help(help).into()
        })
    }

    pub(super) fn origin(&self) -> Cow<'_, Origin> {
        self.origin.as_ref().map(Cow::Borrowed).unwrap_or_else(|| {
            let Listing { text, places, .. } = self.listing();
            Cow::Owned(Origin { sources: vec![(self.name.clone(), text)], places })
        })
    }

    fn listing(&self) -> Listing {
        let mut listing: Listing = Listing::default();
        D::list(self, &mut listing);
        listing
    }

    pub(super) fn labels_at(&self, address: usize) -> impl Iterator<Item = &str> {
        let first: usize = self.labels.partition_point(|&(at, _)| at < address);
        self.labels[first..].iter().take_while(move |&&(at, _)| at == address).map(|(_, name)| name.as_str())
    }

    /// An address as a listing writes it: by a label if it has one.
    pub(super) fn target(&self, address: usize) -> String {
        self.labels_at(address).next().map_or_else(|| address.to_string(), str::to_owned)
    }

    /// What a call stack calls the code at an address.
    pub(super) fn function_name(&self, address: usize) -> String {
        self.labels_at(address).next().map_or_else(|| format!("@{address}"), str::to_owned)
    }

    pub(super) fn list_labels(&self, address: usize, listing: &mut Listing) {
        self.labels_at(address).for_each(|label| listing.line(&format!("{label}:")));
    }
}

impl<D: Dialect> Extend<D::Instruction> for Program<D> {
    fn extend<I: IntoIterator<Item = D::Instruction>>(&mut self, instructions: I) {
        self.origin = None;
        self.code.extend(instructions);
    }
}

impl<D: Dialect> fmt::Display for Program<D> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.listing().text)
    }
}
