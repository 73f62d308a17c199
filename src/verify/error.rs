//! What the verifier says when it refuses a module.

use std::fmt;

use crate::bytecode::{Bytecode, Function, Position, Source, TrapKind, Type, TypeSet};

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Problem {
    TooMany { what: &'static str, count: usize, limit: usize },
    Unknown { what: &'static str, index: u64 },
    Repeated { what: &'static str, name: String },
    BadEntry,
    NoBody,
    VariadicParameters,
    UnsortedPositions,
    UnplacedLabel,
    LabelPastEnd,
    FallsOffEnd,
    StackUnderflow { needs: usize, has: usize },
    ReachesBelowTry,
    HeightMismatch { first: usize, second: usize },
    TryMismatch,
    TryEndWithoutTry,
    TailCallInTry,
    TailResultsDiffer,
    CallsClosureDirectly { callee: String },
    ArgumentCount { callee: String, given: usize },
    ImmediateCount { instruction: String, given: usize },
    WrongImportKind { name: String },
    Unraisable(TrapKind),
    TakesNoFallback { hooked: bool },
    UnsuitableFallback { callee: String, params: Option<usize>, results: Option<usize> },
    JumpPastFallback,
    TryInTryTrap,
    ExternalWithBody,
    ExternalEntry,
    TypeMismatch { declared: Type, found: TypeSet },
}

impl fmt::Display for Problem {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Problem::TooMany { what, count, limit } => {
                write!(out, "too many {what}: {count}, and the limit is {limit}")
            }
            Problem::Unknown { what, index } => write!(out, "there is no {what} {index}"),
            Problem::Repeated { what, name } => write!(out, "the {what} `{name}` is declared twice"),
            Problem::BadEntry => write!(out, "the entry function must take no arguments and capture nothing"),
            Problem::NoBody => write!(out, "the function has no instructions"),
            Problem::VariadicParameters => write!(
                out,
                "a variadic function's parameters must be `any`, but for an `int` and then an `array` at the end"
            ),
            Problem::UnsortedPositions => write!(out, "the source positions are out of order"),
            Problem::UnplacedLabel => write!(out, "the label was never placed"),
            Problem::LabelPastEnd => write!(out, "the label lies past the last instruction"),
            Problem::FallsOffEnd => write!(out, "control runs off the end of the function; is a `return` missing?"),
            Problem::StackUnderflow { needs, has } => {
                write!(out, "stack underflow: the instruction needs {needs} values and the stack has {has}")
            }
            Problem::ReachesBelowTry => write!(out, "the instruction takes a value that was pushed before its `try`"),
            Problem::HeightMismatch { first, second } => {
                write!(out, "the stack has {first} values on one path to here and {second} on another")
            }
            Problem::TryMismatch => write!(out, "paths to here are inside different `try` regions"),
            Problem::TryEndWithoutTry => write!(out, "there is no `try` to end"),
            Problem::TailCallInTry => write!(out, "a tail call cannot be inside `try`"),
            Problem::TailResultsDiffer => {
                write!(out, "the tail call may not give the results that this function declares")
            }
            Problem::CallsClosureDirectly { callee } => {
                write!(out, "`{callee}` captures values, so it must be called through its closure")
            }
            Problem::ArgumentCount { callee, given } => write!(out, "`{callee}` does not take {given} arguments"),
            Problem::ImmediateCount { instruction, given } => {
                write!(out, "`{instruction}` does not take {given} immediates")
            }
            Problem::WrongImportKind { name } => {
                write!(out, "`{name}` is used as a function and declared as an instruction, or the reverse")
            }
            Problem::TakesNoFallback { hooked: true } => {
                write!(
                    out,
                    "a hook must come before `index.get`, `index.set`, `field.get`, `field.set`, `len`, `eq` or `ne`"
                )
            }
            Problem::TakesNoFallback { hooked: false } => {
                write!(out, "a fallback must come before a call of a value, or an operation that can trap")
            }
            Problem::UnsuitableFallback { callee, params, results } => {
                let plural = |count: usize| if count == 1 { "" } else { "s" };
                write!(out, "the fallback `{callee}` must capture nothing, and ")?;
                match params {
                    Some(count) => write!(out, "have {count} parameter{} of type `any`", plural(*count))?,
                    None => write!(out, "be variadic")?,
                }
                results.map_or(Ok(()), |count| write!(out, ", with {count} result{}", plural(count)))
            }
            Problem::TryInTryTrap => write!(out, "a `try` cannot lie inside a `try.trap` of the same function"),
            Problem::ExternalWithBody => {
                write!(out, "an external function can have no code, locals or captured values")
            }
            Problem::ExternalEntry => write!(out, "the entry function cannot be external"),
            Problem::JumpPastFallback => write!(out, "a label lies between the fallback and its instruction"),
            Problem::Unraisable(kind) => write!(out, "a program cannot raise the trap `{kind}`"),
            Problem::TypeMismatch { declared, found } => {
                write!(out, "{declared} is declared, but the value is {found}")
            }
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct VerifyError {
    pub(crate) problem: Problem,
    pub(crate) function: Option<String>,
    /// The instruction's number and name.
    pub(crate) instruction: Option<(usize, &'static str)>,
    pub(crate) place: Option<(Source, Position)>,
}

impl VerifyError {
    pub(super) fn in_module(problem: Problem) -> Box<VerifyError> {
        Box::new(VerifyError { problem, function: None, instruction: None, place: None })
    }

    pub(super) fn in_function(
        module: &Bytecode,
        function: &Function,
        pc: Option<usize>,
        problem: Problem,
    ) -> Box<VerifyError> {
        let position: Option<Position> = function.position(pc.unwrap_or(0));
        Box::new(VerifyError {
            problem,
            function: Some(function.name.clone()),
            instruction: pc.map(|pc| (pc, function.code[pc].opcode().name())),
            place: position.and_then(|at| Some((module.sources.get(at.source.index())?.clone(), at))),
        })
    }
}

impl fmt::Display for VerifyError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}", self.problem)?;
        match (&self.function, self.instruction) {
            (Some(function), Some((pc, name))) => write!(out, " (in `{function}`, instruction {pc}, `{name}`)"),
            (Some(function), None) => write!(out, " (in `{function}`)"),
            (None, _) => Ok(()),
        }
    }
}
