//! The one error type, and how it turns into a trap and back without losing anything.

use std::error::Error as StdError;
use std::fmt;
use std::sync::{Arc, LazyLock};

use super::handle::Owner;
use super::{FromValue, IntoValue, Raw, Store, Value, method_help};
use crate::bytecode::{Function, Op, Position, Source, TrapKind};
use crate::runtime::ops::missing_field::Help;
use crate::runtime::ops::{self, Style};
use crate::runtime::{Meter, Program, Scratch, Site, Trap};
use crate::text::{Diagnostic, Diagnostics, escape};
use crate::verify::VerifyError;

/// How much of a thrown value its message shows, in bytes.
const LONGEST_THROWN: usize = 4096;
/// How many of the innermost and of the outermost calls a rendered stack shows.
const SHOWN_CALLS: usize = 10;

type Cause = Arc<dyn StdError + Send + Sync>;

/// A result whose error is Weft's.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What sort of thing went wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The program was refused for its syntax or size, or by the verifier. See [`Error::diagnostics`].
    Rejected,
    /// The module needs a function or an instruction that the linker does not have.
    Link,
    /// The host broke a rule, as by using a handle with the wrong instance.
    Misuse,
    /// A run, or an operation on a guest's value, failed.
    Trap(TrapKind),
}

/// Why a program was refused or a call failed.
///
/// It displays as one line, with the place and the [`help`](Self::help) if it has them.
/// [`render`](Self::render) adds the source line and the call stack. Neither lets a guest's text
/// send control sequences.
#[derive(Clone)]
pub struct Error(Shared);

/// Unlike the standard library's `Arc`, it can be allocated without the risk of an abort.
type Shared = triomphe::Arc<Details>;

/// The error for when the system refuses the memory for another. It is made with the first instance.
pub(super) static OUT_OF_MEMORY: LazyLock<Error> =
    LazyLock::new(|| Error::trap(TrapKind::OutOfMemory, Trap::BARE_MESSAGE));

struct Details {
    kind: ErrorKind,
    message: String,
    help: Option<String>,
    diagnostics: Diagnostics,
    thrown: Option<Value>,
    cause: Option<Cause>,
    catchable: bool,
    origin: Option<Origin>,
}

/// The run that a trap came out of.
struct Origin {
    instance: Arc<Owner>,
    /// The first module, and the later ones that the stack is in.
    program: Arc<Program>,
    later: Vec<Arc<Program>>,
    stack: Vec<Site>,
}

impl Details {
    fn new(kind: ErrorKind, message: String) -> Details {
        let catchable: bool = !matches!(kind, ErrorKind::Trap(kind) if !kind.is_catchable());
        Details {
            kind,
            message,
            help: None,
            diagnostics: Diagnostics::default(),
            thrown: None,
            cause: None,
            catchable,
            origin: None,
        }
    }
}

impl Error {
    /// A host function's failure. A guest that catches it gets the message.
    pub fn new(message: impl Into<String>) -> Error {
        Error::trap(TrapKind::Host, message)
    }

    /// A trap of this kind, for a host function to raise. [`TrapKind::Halt`] ends the run as `halt` does.
    pub fn trap(kind: TrapKind, message: impl Into<String>) -> Error {
        Error(Shared::new(Details::new(ErrorKind::Trap(kind), message.into())))
    }

    /// Throws a value from a host function. A guest that catches it gets the value.
    pub fn throw(value: impl Into<Value>) -> Error {
        let value: Value = value.into();
        let details: Details = Details::new(ErrorKind::Trap(TrapKind::Thrown), value.to_string());
        Error(Shared::new(Details { thrown: Some(value), ..details }))
    }

    /// A host function's failure, whose [`source`](StdError::source) is the host's own error.
    pub fn host(error: impl Into<Box<dyn StdError + Send + Sync>>) -> Error {
        match error.into().downcast::<Error>() {
            Ok(error) => *error,
            Err(error) => {
                let details: Details = Details::new(ErrorKind::Trap(TrapKind::Host), error.to_string());
                Error(Shared::new(Details { cause: Some(error.into()), ..details }))
            }
        }
    }

    pub(super) fn link(message: impl Into<String>) -> Error {
        Error(Shared::new(Details::new(ErrorKind::Link, message.into())))
    }

    pub(super) fn unverified(error: &VerifyError) -> Error {
        let place: Option<Location<'_>> = error.place.as_ref().map(|(source, at)| Location { source, position: *at });
        Diagnostics::from(point_at(Diagnostic::new(error.to_string()), place)).into()
    }

    /// What sort of thing went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The kind of trap, if it is one.
    pub fn trap_kind(&self) -> Option<TrapKind> {
        if let ErrorKind::Trap(kind) = self.0.kind { Some(kind) } else { None }
    }

    /// What went wrong, without the place. It may hold a guest's text, unescaped.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// How the mistake might be mended, such as the name that a misspelt field was meant to be. It may
    /// hold a guest's text, unescaped.
    pub fn help(&self) -> Option<String> {
        let of_rejection = || Some(self.0.diagnostics.first()?.help()?.into());
        method_help::for_error(self).or_else(|| self.0.help.clone()).or_else(of_rejection)
    }

    /// The value that was thrown, if the kind is [`TrapKind::Thrown`].
    pub fn thrown(&self) -> Option<&Value> {
        self.0.thrown.as_ref()
    }

    /// Why the program was [rejected](ErrorKind::Rejected); empty for any other kind.
    pub fn diagnostics(&self) -> &Diagnostics {
        &self.0.diagnostics
    }

    /// The guest's calls that were in progress, innermost first.
    pub fn stack(&self) -> impl ExactSizeIterator<Item = Frame<'_>> + DoubleEndedIterator {
        let origin: Option<&Origin> = self.0.origin.as_ref();
        let sites: &[Site] = origin.map_or(&[], |origin| &origin.stack);
        sites.iter().map(move |&site| match origin {
            Some(origin) => {
                let later = origin.later.iter().find(|program| program.owns(site.function.0));
                Frame { program: later.unwrap_or(&origin.program), site }
            }
            None => unreachable!("only an origin has sites"),
        })
    }

    /// The whole report for a person: the message, the source line and the call stack, with no final line end.
    pub fn render(&self, color: bool) -> String {
        if !self.0.diagnostics.is_empty() {
            return self.0.diagnostics.render(color);
        }
        let diagnostic = Diagnostic::new(self.message()).with_optional_help(self.help());
        let mut report: String = point_at(diagnostic, self.location()).render(color);
        let hidden: std::ops::Range<usize> = SHOWN_CALLS..self.stack().len().saturating_sub(SHOWN_CALLS);
        for (depth, frame) in self.stack().enumerate() {
            if hidden.len() < 2 || !hidden.contains(&depth) {
                report += &format!("\n  in {frame}");
            } else if depth == hidden.start {
                report += &format!("\n  ... {} more calls", hidden.len());
            }
        }
        report
    }

    /// The same trap with another message, more callers, and none of the calls that have no place in the source.
    #[cfg(any(feature = "dialects", feature = "cli"))]
    pub(crate) fn amended(self, message: String, callers: Vec<Site>) -> Error {
        let Details { kind, thrown, cause, catchable, origin: Some(origin), .. } = &*self.0 else { return self };
        let placed = self.stack().filter(|frame| frame.location().is_some()).map(|frame| frame.site);
        let stack: Vec<Site> = placed.chain(callers).collect();
        let origin: Origin = Origin {
            instance: origin.instance.clone(),
            program: origin.program.clone(),
            later: origin.later.clone(),
            stack,
        };
        let (thrown, cause, catchable) = (thrown.clone(), cause.clone(), *catchable);
        Error(Shared::new(Details { thrown, cause, catchable, origin: Some(origin), ..Details::new(*kind, message) }))
    }

    fn location(&self) -> Option<Location<'_>> {
        self.stack().find_map(|frame| frame.location())
    }
}

fn point_at(diagnostic: Diagnostic, location: Option<Location<'_>>) -> Diagnostic {
    let Some(Location { source, position }) = location else { return diagnostic };
    diagnostic.at(&source.name, &source.text, position.line, position.column, position.width)
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.location() {
            _ if !self.0.diagnostics.is_empty() => return self.0.diagnostics.fmt(out),
            Some(location) => write!(out, "{location}: {}", escape(self.message()))?,
            None => out.write_str(&escape(self.message()))?,
        }
        self.help().map_or(Ok(()), |help| write!(out, " ({})", escape(&help)))
    }
}

/// The kind and the whole report, since this is what `unwrap` and `main` show.
impl fmt::Debug for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{:?}\n{}", self.kind(), self.render(false))
    }
}

impl StdError for Error {
    fn source(&self) -> Option<&(dyn StdError + 'static)> {
        self.0.cause.as_deref().map(|cause| cause as &dyn StdError)
    }
}

impl From<Diagnostics> for Error {
    fn from(diagnostics: Diagnostics) -> Error {
        let message: String = diagnostics.first().map(Diagnostic::message).unwrap_or_default().into();
        Error(Shared::new(Details { diagnostics, ..Details::new(ErrorKind::Rejected, message) }))
    }
}

impl From<Diagnostic> for Error {
    fn from(diagnostic: Diagnostic) -> Error {
        Diagnostics::from(diagnostic).into()
    }
}

/// As [`Error::host`], so that `?` works in a host function.
impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Error {
        Error::host(error)
    }
}

/// As [`Error::host`], so that `?` works in a host function.
impl From<Box<dyn StdError + Send + Sync>> for Error {
    fn from(error: Box<dyn StdError + Send + Sync>) -> Error {
        Error::host(error)
    }
}

/// One of the guest's calls in an [`Error`]'s stack.
#[derive(Clone, Copy)]
pub struct Frame<'a> {
    program: &'a Program,
    site: Site,
}

impl<'a> Frame<'a> {
    pub(super) fn new(program: &'a Program, site: Site) -> Frame<'a> {
        Frame { program, site }
    }

    /// The function's name.
    pub fn function(&self) -> &'a str {
        &self.program.function(self.site.function).name
    }

    /// The number of the instruction that it had reached, counted from 0.
    pub fn instruction(&self) -> usize {
        self.site.pc as usize
    }

    /// What the function's compiler [kept with it](crate::bytecode::FunctionBuilder::set_metadata).
    pub fn metadata(&self) -> &'a [u8] {
        &self.program.function(self.site.function).metadata
    }

    pub(super) fn op(&self) -> Op {
        self.program.function(self.site.function).code[self.instruction()]
    }

    /// Where that instruction came from, if the module says.
    pub fn location(&self) -> Option<Location<'a>> {
        let function: &Function = self.program.function(self.site.function);
        let position: Position = function.position(self.instruction())?;
        Some(Location { source: &self.program.bytecode().sources[position.source.index()], position })
    }
}

impl fmt::Display for Frame<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.location() {
            Some(location) => write!(out, "{} at {location}", escape(self.function())),
            None => write!(out, "{} at instruction {}", escape(self.function()), self.instruction()),
        }
    }
}

impl fmt::Debug for Frame<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}

/// A place in a source file. It displays as `file:line:column`.
#[derive(Clone, Copy)]
pub struct Location<'a> {
    source: &'a Source,
    position: Position,
}

impl<'a> Location<'a> {
    /// The file's name.
    pub fn file(&self) -> &'a str {
        &self.source.name
    }

    /// The line, counted from 1.
    pub fn line(&self) -> u32 {
        self.position.line
    }

    /// The column in characters, counted from 1.
    pub fn column(&self) -> u32 {
        self.position.column
    }

    /// The line's text; empty if the module has none.
    pub(super) fn line_text(&self) -> &'a str {
        let index = self.line().checked_sub(1);
        index.and_then(|index| self.source.text.lines().nth(index as usize)).unwrap_or_default()
    }
}

impl fmt::Display for Location<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}:{}:{}", escape(self.file()), self.line(), self.column())
    }
}

impl fmt::Debug for Location<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}

/// The cause that marks a trap as an [`ErrorKind::Misuse`].
#[derive(Debug)]
struct Misuse;

impl fmt::Display for Misuse {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("the host broke a rule of the API")
    }
}

impl StdError for Misuse {}

#[cold]
pub(super) fn misuse(message: impl Into<String>) -> Trap {
    let mut trap: Trap = Trap::new(TrapKind::Host, message.into());
    trap.cause = Some(Box::new(Misuse));
    trap
}

impl Store {
    /// A trap as the host sees it. If no guest could catch it, then no host function can either.
    #[cold]
    pub(crate) fn error(&mut self, trap: Trap) -> Error {
        let details = (!trap.is_bare()).then(|| self.error_details(trap));
        let error =
            details.and_then(|details| Shared::try_new(details).ok()).map_or_else(|| OUT_OF_MEMORY.clone(), Error);
        if !error.0.catchable && self.is_in_host_call() {
            self.state_mut().stopped.get_or_insert_with(|| error.clone());
        }
        error
    }

    fn error_details(&mut self, trap: Trap) -> Details {
        let trap = trap.into_details();
        let is_misuse: bool = trap.cause.as_ref().is_some_and(|cause| cause.is::<Misuse>());
        let share =
            |cause: Box<dyn StdError + Send + Sync>| cause.downcast::<Cause>().map_or_else(Cause::from, |cause| *cause);
        let (instance, program) = (self.state().roots.owner.clone(), self.context.program().clone());
        let mut later: Vec<Arc<Program>> = Vec::new();
        for id in trap.stack.iter().map(|site| site.function.0).filter(|&id| !program.owns(id)) {
            if !later.iter().rev().any(|known| known.owns(id)) {
                later.push(self.context.program_of(id).clone());
            }
        }
        let (thrown, message): (Option<Value>, String) = match &trap.thrown {
            Some(thrown) => {
                let value: Value = Value::from_raw(thrown, self).unwrap_or_else(|_| Value::Object(self.root(thrown)));
                (Some(value), self.describe_thrown(thrown))
            }
            None => (None, trap.message),
        };
        Details {
            help: trap.help.and_then(|help| help.into_text(&self.context)),
            thrown,
            cause: trap.cause.filter(|_| !is_misuse).map(share),
            catchable: trap.catchable,
            origin: Some(Origin { instance, program, later, stack: trap.stack }),
            ..Details::new(if is_misuse { ErrorKind::Misuse } else { ErrorKind::Trap(trap.kind) }, message)
        }
    }

    /// The start of a value's text. A little fuel of its own keeps that quick, however large the value is.
    fn describe_thrown(&mut self, thrown: &Raw) -> String {
        let (mut meter, mut printed): (Meter, Scratch<u8>) = (Meter::default(), Scratch::new(&self.context));
        meter.set_fuel(Some(LONGEST_THROWN as u64));
        let (text, is_whole): (&[u8], bool) = match thrown.as_text() {
            Some(text) => (text.as_bytes(), true),
            None => {
                let outcome = self.with_meter(meter, |context| ops::print(context, thrown, Style::Plain, &mut printed));
                (&printed, outcome.is_ok())
            }
        };
        let end: &str = if is_whole && text.len() <= LONGEST_THROWN { "" } else { "..." };
        format!("{}{end}", String::from_utf8_lossy(&text[..text.len().min(LONGEST_THROWN)]))
    }

    /// The host's error as the guest meets it.
    #[cold]
    pub(crate) fn trap(&mut self, error: Error) -> Trap {
        let details: &Details = &error.0;
        let is_ours = |origin: &Origin| Arc::ptr_eq(&origin.instance, &self.state().roots.owner);
        let mut trap: Trap = match (details.kind, &details.thrown) {
            (ErrorKind::Misuse, _) if details.origin.as_ref().is_some_and(is_ours) => misuse(error.message()),
            (ErrorKind::Trap(kind), thrown) if details.origin.as_ref().is_none_or(is_ours) => match thrown {
                Some(thrown) => thrown.into_raw(self).map_or_else(|trap| trap, Trap::thrown),
                None => Trap::new(kind, error.message()),
            },
            // Another instance's limits and stack are not this one's.
            _ => {
                let mut trap: Trap = Trap::new(TrapKind::Host, error.to_string());
                trap.cause = Some(Box::new(error));
                return trap;
            }
        };
        trap.catchable &= details.catchable;
        trap.help = details.help.clone().map(Help::Text);
        trap.stack = details.origin.as_ref().map(|origin| origin.stack.clone()).unwrap_or_default();
        // A module may have been unloaded since.
        trap.stack.retain(|site| self.context.modules.get(site.function.0).is_some());
        if let Some(cause) = &details.cause {
            trap.cause = Some(Box::new(Cause::clone(cause)));
        }
        trap
    }
}
