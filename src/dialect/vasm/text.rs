//! Reads and writes VASM text.

use std::collections::HashMap;

use super::{Instruction, MNEMONICS, Vasm};
use crate::dialect::host::Resolver;
use crate::dialect::program::{Listing, Origin};
use crate::dialect::reader::{Labels, Reader, Syntax, is_digits, name_of, named, split_word};
use crate::dialect::{Program, Value};
use crate::text::{Diagnostic, Diagnostics, MAX_SOURCE_BYTES, shorten};

const SYNTAX: Syntax = Syntax { comments: &["#"], quote: Some(b'"'), has_escapes: false };
const IGNORE_HALT: &str = "IGNORE_HALT";

/// These two keep files that include each other many times over from taking for ever.
const DEEPEST_INCLUDE: usize = 64;
const MOST_INCLUDES: usize = 10_000;

#[derive(Default)]
struct Assembler<'a> {
    resolver: Option<&'a Resolver>,
    code: Vec<Instruction>,
    origin: Origin,
    labels: Labels,
    constants: HashMap<String, Value>,
    /// The files that are being read, outermost first.
    open: Vec<String>,
    /// The size of all the files, and of each use of a string.
    bytes: usize,
    problems: Diagnostics,
}

pub(super) fn parse(name: &str, bytes: &[u8], resolver: Option<&Resolver>) -> Result<Program<Vasm>, Diagnostics> {
    let mut assembler: Assembler<'_> = Assembler { resolver, ..Assembler::default() };
    assembler.file(name, bytes);
    let Assembler { mut code, origin, labels, problems, .. } = assembler;
    problems.into_result()?;
    let patch = |user: usize, address: usize| code[user].target_mut().into_iter().for_each(|target| *target = address);
    let labels: Vec<(usize, String)> = labels.resolve(&origin, patch)?;
    Ok(Program { code, labels, origin: Some(origin), ..Program::new(name) })
}

fn unquote<'t>(reader: &Reader<'_>, token: &'t str) -> Result<&'t str, Diagnostic> {
    let inside: Option<&str> = token.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    inside.filter(|inside| !inside.contains('"')).ok_or_else(|| reader.expected(token, "a string in double quotes"))
}

fn is_name(token: &str) -> bool {
    token.starts_with(|first: char| !first.is_ascii_digit()) && !token.contains(['"', ':'])
}

impl Assembler<'_> {
    fn file(&mut self, name: &str, bytes: &[u8]) {
        self.open.push(name.to_owned());
        let mut ignores_halt: bool = false;
        let read: Result<(), Diagnostics> = Reader::new(name, bytes, &mut self.origin)
            .and_then(|reader| reader.each_line(SYNTAX, |line| self.line(&reader, line, &mut ignores_halt)));
        if let Err(problems) = read {
            problems.iter().for_each(|problem| self.problems.push(problem.clone()));
        }
        self.open.pop();
    }

    fn line(&mut self, reader: &Reader<'_>, line: &str, ignores_halt: &mut bool) -> Result<(), Diagnostic> {
        let (label, statement): (Option<&str>, &str) = SYNTAX.split_label(line);
        if let Some(label) = label {
            if named(MNEMONICS, label).is_some() || label.eq_ignore_ascii_case(IGNORE_HALT) {
                return Err(reader.error(label, format!("`{label}` is a mnemonic, and so it cannot be a label")));
            } else if !is_name(label) {
                return Err(reader.expected(label, "a label that does not start with a digit"));
            }
            self.labels.define(reader, label, self.code.len())?;
        }
        let (mnemonic, operands): (&str, &str) = split_word(statement);
        let instruction: Instruction = match named(MNEMONICS, mnemonic) {
            Some(Instruction::Halt) if *ignores_halt => reader.end(operands).map(|()| Instruction::Nop)?,
            Some(blank) => self.instruction(reader, blank.clone(), operands)?,
            None if mnemonic.is_empty() => return Ok(()),
            None if mnemonic.eq_ignore_ascii_case(IGNORE_HALT) => {
                *ignores_halt = true;
                reader.end(operands).map(|()| Instruction::Nop)?
            }
            None => {
                return Err(reader.unknown(mnemonic, "mnemonic", MNEMONICS.iter().map(|m| m.0).chain([IGNORE_HALT])));
            }
        };
        self.code.push(instruction);
        self.origin.places.push(reader.position(statement));
        Ok(())
    }

    fn instruction(
        &mut self,
        reader: &Reader<'_>,
        mut blank: Instruction,
        all: &str,
    ) -> Result<Instruction, Diagnostic> {
        let (first, rest): (&str, &str) = split_word(all);
        match &mut blank {
            Instruction::Define => return self.define(reader, first, rest).map(|()| blank),
            Instruction::Include => return self.include(reader, all).map(|()| blank),
            Instruction::Push(value) => *value = self.value(reader, first)?,
            Instruction::Dup(depth) | Instruction::Swap(depth) => *depth = reader.count(first)?,
            other => match other.target_mut() {
                Some(target) if is_digits(first) => *target = reader.count(first)?,
                Some(_) if is_name(first) => self.labels.refer(reader, first, self.code.len()),
                Some(_) => return Err(reader.expected(first, "a label or an instruction's number")),
                None => reader.end(all)?,
            },
        }
        reader.end(rest).map(|()| blank)
    }

    fn spend(&mut self, reader: &Reader<'_>, token: &str, bytes: usize) -> Result<(), Diagnostic> {
        self.bytes = self.bytes.saturating_add(bytes);
        if self.bytes <= MAX_SOURCE_BYTES {
            return Ok(());
        }
        let most: usize = MAX_SOURCE_BYTES >> 20;
        Err(reader.error(token, format!("with its includes and strings the program is larger than {most} MiB")))
    }

    fn value(&mut self, reader: &Reader<'_>, token: &str) -> Result<Value, Diagnostic> {
        match self.constants.get(token).cloned() {
            Some(value) => self.spend(reader, token, value.as_str().map_or(0, str::len)).map(|()| value),
            None if token.starts_with('"') => Err(reader
                .error(token, "`PUSH` cannot take a string directly")
                .with_help("name it with `DEFINE`, and push the name")),
            None if token.starts_with(|first: char| first.is_alphabetic() || first == '_') => {
                Err(reader.unknown(token, "constant", self.constants.keys().map(String::as_str)))
            }
            None => reader.number(token, "a number or a constant"),
        }
    }

    fn define(&mut self, reader: &Reader<'_>, name: &str, value: &str) -> Result<(), Diagnostic> {
        if name.is_empty() || name.contains('"') {
            return Err(reader.expected(name, "a constant's name"));
        }
        let value: Value = match value.starts_with('"') {
            true => unquote(reader, value)?.into(),
            false => reader.number(value, "a number or a string")?,
        };
        match self.constants.insert(name.to_owned(), value) {
            None => Ok(()),
            Some(_) => Err(reader.error(name, format!("the constant `{}` is defined twice", shorten(name)))),
        }
    }

    fn include(&mut self, reader: &Reader<'_>, quoted: &str) -> Result<(), Diagnostic> {
        let path: &str = unquote(reader, quoted)?;
        let refuse = |reason: &str| reader.error(quoted, format!("cannot include `{}`: {reason}", shorten(path)));
        let resolver: &Resolver = self.resolver.ok_or_else(|| refuse("the host allows no includes"))?;
        if self.open.len() > DEEPEST_INCLUDE {
            return Err(refuse(&format!("includes are circular, or nested more than {DEEPEST_INCLUDE} deep")));
        } else if self.origin.sources.len() > MOST_INCLUDES {
            return Err(refuse(&format!("there are more than {MOST_INCLUDES} includes")));
        } else if self.problems.is_full() {
            return Ok(());
        }
        let (name, bytes): (String, Vec<u8>) =
            resolver(path, reader.name()).map_err(|error| refuse(&error.to_string()))?;
        if self.open.contains(&name) {
            return Err(refuse("it includes itself"));
        }
        self.spend(reader, quoted, bytes.len())?;
        self.file(&name, &bytes);
        Ok(())
    }
}

pub(super) fn describe(program: &Program<Vasm>, instruction: &Instruction) -> String {
    let mnemonic: &str = name_of(MNEMONICS, instruction);
    match *instruction {
        Instruction::Push(ref value) => format!("{mnemonic} {}", value.literal()),
        Instruction::Dup(depth) | Instruction::Swap(depth) => format!("{mnemonic} {depth}"),
        Instruction::Jmp(target) | Instruction::JmpIf(target) | Instruction::Call(target) => {
            format!("{mnemonic} {}", program.target(target))
        }
        _ => mnemonic.to_owned(),
    }
}

/// A string can be written only in a `DEFINE`, which takes up an address. So each string gets an
/// earlier instruction that does nothing, as there is in any program that came from text.
pub(super) fn list(program: &Program<Vasm>, listing: &mut Listing) {
    let mut idle: Vec<usize> = Vec::new();
    let mut homes: HashMap<&str, usize> = HashMap::new();
    let mut lines: Vec<String> = Vec::with_capacity(program.code.len());
    for (address, instruction) in program.code.iter().enumerate() {
        let mut line: String = describe(program, instruction);
        match instruction {
            Instruction::Define | Instruction::Include | Instruction::Nop => {
                line = "NOP".into();
                idle.push(address);
            }
            Instruction::Push(Value::String(text)) => {
                if let Some(home) = idle.pop_if(|_| !homes.contains_key(text.as_str())) {
                    lines[home] = format!("DEFINE text{home} \"{text}\"");
                    homes.insert(text, home);
                }
                line = homes.get(text.as_str()).map_or(line, |home| format!("PUSH text{home}"));
            }
            _ => {}
        }
        lines.push(line);
    }
    for (address, line) in lines.iter().enumerate() {
        program.list_labels(address, listing);
        listing.instruction(line, 1, &format!("# {address}"));
    }
    program.list_labels(lines.len(), listing);
}
