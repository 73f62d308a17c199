//! Reads and writes glVM's text.

use super::{Gbc, Instruction};
use crate::dialect::program::{Listing, Origin};
use crate::dialect::reader::{Labels, Reader, Syntax, decimal, is_digits, name_of, named, split_word};
use crate::dialect::{Program, Value};
use crate::text::{Diagnostic, Diagnostics, shorten};

const SYNTAX: Syntax = Syntax { comments: &[], quote: None, has_escapes: false };

const MNEMONICS: &[(&str, Instruction)] = &[
    ("NOOP", Instruction::Noop),
    ("PUSH", Instruction::Push(0)),
    ("SET", Instruction::Set(0)),
    ("GET", Instruction::Get(0)),
    ("ADD", Instruction::Add),
    ("SUB", Instruction::Sub),
    ("MUL", Instruction::Mul),
    ("DIV", Instruction::Div),
    ("J", Instruction::J(0)),
    ("JE", Instruction::Je(0)),
    ("JNE", Instruction::Jne(0)),
    ("CALL", Instruction::Call(0)),
    ("RET", Instruction::Ret),
];

pub(super) fn parse(name: &str, bytes: &[u8]) -> Result<Program<Gbc>, Diagnostics> {
    let (mut program, mut origin): (Program<Gbc>, Origin) = (Program::new(name), Origin::default());
    let mut labels: Labels = Labels::default();
    let reader: Reader<'_> = Reader::new(name, bytes, &mut origin)?;
    reader.each_line(SYNTAX, |mut line| {
        if line.starts_with('@') {
            // A bad constant keeps its number, so that those after it are not blamed too.
            let number: usize = program.constant(0);
            return read_constant(&reader, line, number).map(|value| program.data[number] = value);
        } else if let Some(labelled) = line.strip_prefix('#') {
            let no_colon = || reader.error(line, "a label needs a `:` after it").with_help("glVM has no comments");
            let (label, rest): (&str, &str) = labelled.split_once(':').ok_or_else(no_colon)?;
            labels.define(&reader, label.trim(), program.mark())?;
            line = rest.trim();
        }
        if !line.is_empty() {
            program.emit(read_instruction(&reader, line)?);
            origin.places.push(reader.position(line));
        }
        Ok(())
    })?;
    Ok(Program { labels: labels.resolve(&origin, |_, _| {})?, origin: Some(origin), ..program })
}

fn read_number(reader: &Reader<'_>, token: &str) -> Result<usize, Diagnostic> {
    let digits: Option<&str> = token.strip_prefix('@').map(str::trim_start).filter(|digits| is_digits(digits));
    reader.count(digits.ok_or_else(|| reader.expected(token, "a constant's number, such as `@0`"))?)
}

fn read_instruction(reader: &Reader<'_>, line: &str) -> Result<Instruction, Diagnostic> {
    let (mnemonic, rest): (&str, &str) = split_word(line);
    let mut instruction: Instruction = *reader.choose(MNEMONICS, mnemonic, "mnemonic")?;
    match instruction.operand_mut() {
        Some(constant) => *constant = read_number(reader, rest)?,
        None => reader.end(rest)?,
    }
    Ok(instruction)
}

fn read_constant(reader: &Reader<'_>, line: &str, expected: usize) -> Result<Value, Diagnostic> {
    let malformed = || reader.expected(line, "a constant, such as `@0: I(1)`");
    let (number, value): (&str, &str) = line.split_once(':').ok_or_else(malformed)?;
    if read_number(reader, number.trim_end())? != expected {
        return Err(reader.error(number, format!("constants are numbered in order, and this one is `@{expected}`")));
    }
    let (kind, body): (&str, &str) = value.strip_suffix(')').and_then(|v| v.split_once('(')).ok_or_else(malformed)?;
    let (kind, body): (&str, &str) = (kind.trim(), body.trim());
    match kind {
        "I" | "i" => reader.int(body).map(Value::Int),
        "F" | "f" => read_float(reader, body).map(|float| Value::Float(float.into())),
        "S" | "s" => {
            let text: Option<&str> = body.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
            text.map(Value::from).ok_or_else(|| reader.expected(body, "a string in double quotes"))
        }
        _ => Err(reader.expected(kind, "`I`, `F` or `S`")),
    }
}

fn read_float(reader: &Reader<'_>, token: &str) -> Result<f32, Diagnostic> {
    const NAMED: &[(&str, f32)] =
        &[("inf", f32::INFINITY), ("+inf", f32::INFINITY), ("-inf", f32::NEG_INFINITY), ("nan", f32::NAN)];
    match decimal::<f32>(token) {
        Some(float) if float.is_finite() => Ok(float),
        Some(_) => Err(reader.error(token, format!("`{}` is too large for a 32-bit float", shorten(token)))),
        None => named(NAMED, token).copied().ok_or_else(|| reader.expected(token, "a decimal number")),
    }
}

pub(super) fn constant(value: &Value) -> String {
    match value {
        Value::Float(float) => format!("F({:?})", *float as f32),
        Value::String(text) => format!("S(\"{text}\")"),
        other => format!("I({})", other.literal()),
    }
}

pub(super) fn describe(instruction: Instruction) -> String {
    let mnemonic: &str = name_of(MNEMONICS, &instruction);
    instruction.operand().map_or_else(|| mnemonic.to_owned(), |number| format!("{mnemonic} @{number}"))
}

pub(super) fn list(program: &Program<Gbc>, listing: &mut Listing) {
    for (number, value) in program.data.iter().enumerate() {
        listing.line(&format!("@{number}: {}", constant(value)));
    }
    listing.line("");
    for address in 0..=program.code.len() {
        program.labels_at(address).for_each(|label| listing.line(&format!("#{label}:")));
        program.code.get(address).into_iter().for_each(|&found| listing.instruction(&describe(found), 1, ""));
    }
}
