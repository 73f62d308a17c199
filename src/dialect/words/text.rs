//! Reads and writes word programs as text.

use super::{CALL, Decoded, JNZ, JZ, LARGEST_MEMORY, Layout, OPCODES, Words};
use crate::dialect::program::{Listing, Origin};
use crate::dialect::reader::{Labels, Reader, Syntax, is_identifier};
use crate::dialect::{Host, Program};
use crate::text::{Diagnostic, Diagnostics};

const SYNTAX: Syntax = Syntax { comments: &["//", "#"], quote: None, has_escapes: false };
/// Stands for `.start` among the words that use a label.
const START: usize = usize::MAX;

struct Assembler<'a> {
    reader: &'a Reader<'a>,
    host: &'a Host<Words>,
    program: Program<Words>,
    origin: Origin,
    labels: Labels,
    directives: Vec<String>,
}

pub(super) fn parse(name: &str, bytes: &[u8], host: &Host<Words>) -> Result<Program<Words>, Diagnostics> {
    let mut origin: Origin = Origin::default();
    let reader: &Reader<'_> = &Reader::new(name, bytes, &mut origin)?;
    let labels: Labels = Labels::among(OPCODES.iter().map(|&(name, ..)| name).collect());
    let mut assembler: Assembler<'_> =
        Assembler { reader, host, program: Program::new(name), origin, labels, directives: Vec::new() };
    let mut tokens = reader
        .lines(SYNTAX)
        .flat_map(|line| line.split(|character: char| character.is_whitespace() || character == ','))
        .flat_map(|token| token.split_inclusive(':'));
    let mut problems: Diagnostics = Diagnostics::default();
    while let Some(token) = tokens.next().filter(|_| !problems.is_full()) {
        let read: Result<(), Diagnostic> = match token.starts_with('.') {
            true => assembler.directive(token, tokens.next().unwrap_or(&token[token.len()..])),
            false => assembler.token(token),
        };
        read.unwrap_or_else(|problem| problems.push(problem));
    }
    problems.into_result()?;
    let Assembler { mut program, origin, labels, .. } = assembler;
    let patch = |user: usize, at: usize| *program.code.get_mut(user).unwrap_or(&mut program.data.start) = at as i64;
    let labels: Vec<(usize, String)> = labels.resolve(&origin, patch)?;
    Ok(Program { labels, origin: Some(origin), ..program })
}

impl Assembler<'_> {
    fn opcode(&self, token: &str) -> Option<i64> {
        let is_named = |&(name, go_name, _): &(&str, &str, usize)| {
            name.eq_ignore_ascii_case(token) || go_name.eq_ignore_ascii_case(token)
        };
        let custom: Option<i64> = self.host.by_name(token).and_then(|index| self.host.instructions[index].number);
        custom.or_else(|| OPCODES.iter().position(is_named).map(|opcode| opcode as i64))
    }

    /// A number, or a label whose address is filled in later.
    fn word(&mut self, token: &str, user: usize) -> Result<i64, Diagnostic> {
        if !is_identifier(token) {
            return self.reader.int(token);
        }
        self.labels.refer(self.reader, token, user);
        Ok(0)
    }

    fn token(&mut self, token: &str) -> Result<(), Diagnostic> {
        let address: usize = self.program.mark();
        if let Some(label) = token.strip_suffix(':') {
            if self.opcode(label).is_some() {
                return Err(self.reader.error(label, format!("`{label}` is an opcode, and so it cannot be a label")));
            }
            return self.labels.define_identifier(self.reader, label, address);
        }
        let word: i64 = self.opcode(token).map_or_else(|| self.word(token, address), Ok)?;
        self.program.emit(word);
        self.origin.places.push(self.reader.position(token));
        Ok(())
    }

    fn directive(&mut self, token: &str, operand: &str) -> Result<(), Diagnostic> {
        let name: String = token.to_ascii_lowercase();
        match name.as_str() {
            _ if self.directives.contains(&name) => {
                return Err(self.reader.error(token, format!("`{name}` may appear only once")));
            }
            ".start" => self.program.data.start = self.word(operand, START)?,
            ".memory" => match self.reader.count(operand)? {
                words @ 0..=LARGEST_MEMORY => self.program.data.memory = words,
                _ => return Err(self.reader.error(operand, format!("memory can be at most {LARGEST_MEMORY} words"))),
            },
            _ => return Err(self.reader.unknown(token, "directive", [".memory", ".start"])),
        }
        self.directives.push(name);
        Ok(())
    }
}

fn address(program: &Program<Words>, word: i64) -> String {
    usize::try_from(word).map_or_else(|_| word.to_string(), |address| program.target(address))
}

pub(super) fn describe(program: &Program<Words>, found: &Decoded<'_>) -> String {
    let jumps: bool = found.custom.is_none() && matches!(found.opcode, JZ | JNZ | CALL);
    let mut text: String = found.name.to_owned();
    for (index, &word) in found.operands.iter().enumerate() {
        text += &format!(" {}", if jumps && index == 0 { address(program, word) } else { word.to_string() });
    }
    text
}

/// Any word may be code or data, so this decodes from the start, and again from each label.
pub(super) fn list(program: &Program<Words>, listing: &mut Listing) {
    let (Layout { memory, start }, host): (Layout, Host<Words>) = (program.data.clone(), Host::new());
    if memory != Layout::default().memory {
        listing.line(&format!(".memory {memory}"));
    }
    if start != 0 {
        listing.line(&format!(".start {}", address(program, start)));
    }
    let mut at: usize = 0;
    while let Some(word) = program.code.get(at) {
        let is_unbroken = |found: &Decoded<'_>| (at + 1..found.next).all(|at| program.labels_at(at).next().is_none());
        let (text, next): (String, usize) = match program.decode(&host, at).ok().filter(is_unbroken) {
            Some(found) => (describe(program, &found), found.next),
            None => (word.to_string(), at + 1),
        };
        program.list_labels(at, listing);
        listing.instruction(&text, next - at, &format!("// {at}"));
        at = next;
    }
    program.list_labels(at, listing);
}
