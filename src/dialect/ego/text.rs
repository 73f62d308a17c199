//! Reads and writes Ego's bytecode as text.

use super::{Ego, Function, Instruction, Step};
use crate::bytecode::Position;
use crate::dialect::printing::json_quote;
use crate::dialect::program::{Listing, Origin};
use crate::dialect::reader::{Labels, Reader, Syntax, is_identifier, name_of, named, split_word};
use crate::dialect::{Host, Program, Value};
use crate::text::{Diagnostic, Diagnostics};

pub(super) const SYNTAX: Syntax = Syntax { comments: &["//", "#"], quote: Some(b'"'), has_escapes: true };

/// Each opcode, with what it has when its operand is left out.
const OPCODES: &[(&str, Instruction)] = &[
    ("Push", Instruction::Push(Value::Nil)),
    ("Drop", Instruction::Drop(1)),
    ("AtLine", Instruction::AtLine(0)),
    ("Add", Instruction::Add),
    ("Sub", Instruction::Sub),
    ("Mul", Instruction::Mul),
    ("Div", Instruction::Div),
    ("Negate", Instruction::Negate),
    ("And", Instruction::And),
    ("Or", Instruction::Or),
    ("Equal", Instruction::Equal),
    ("NotEqual", Instruction::NotEqual),
    ("LessThan", Instruction::LessThan),
    ("LessThanOrEqual", Instruction::LessThanOrEqual),
    ("GreaterThan", Instruction::GreaterThan),
    ("GreaterThanOrEqual", Instruction::GreaterThanOrEqual),
    ("SymbolCreate", Instruction::SymbolCreate(String::new())),
    ("SymbolDelete", Instruction::SymbolDelete(String::new())),
    ("Load", Instruction::Load(String::new())),
    ("Store", Instruction::Store(String::new())),
    ("Array", Instruction::Array(0)),
    ("MakeArray", Instruction::MakeArray(false)),
    ("Struct", Instruction::Struct(0)),
    ("Member", Instruction::Member(None)),
    ("LoadIndex", Instruction::LoadIndex),
    ("StoreIndex", Instruction::StoreIndex(false)),
    ("Print", Instruction::Print(1)),
    ("Newline", Instruction::Newline),
    ("Branch", Instruction::Branch(0)),
    ("BranchTrue", Instruction::BranchTrue(0)),
    ("BranchFalse", Instruction::BranchFalse(0)),
    ("Call", Instruction::Call(0)),
    ("Return", Instruction::Return(false)),
    ("Stop", Instruction::Stop),
    ("Template", Instruction::Template(String::new())),
];

#[derive(Default)]
struct Body {
    code: Vec<Instruction>,
    labels: Labels,
    places: Vec<Position>,
}

impl Body {
    /// Gives the instructions, and adds their places and that of the body's end.
    fn finish(self, origin: &mut Origin, end: Position) -> Result<Vec<Instruction>, Diagnostics> {
        let Body { mut code, labels, places } = self;
        labels.resolve(origin, |user, at| code[user].target_mut().into_iter().for_each(|target| *target = at))?;
        origin.places.extend(places.into_iter().chain([end]));
        Ok(code)
    }
}

pub(super) fn parse(name: &str, bytes: &[u8], host: &Host<Ego>) -> Result<Program<Ego>, Diagnostics> {
    let mut origin: Origin = Origin::default();
    let reader: Reader<'_> = Reader::new(name, bytes, &mut origin)?;
    let mut main: Body = Body::default();
    let mut open: Option<(&str, Function, Body)> = None;
    let mut closed: Vec<(&str, Function, Body, &str)> = Vec::new();
    reader.each_line(SYNTAX, |line| {
        let (label, statement): (Option<&str>, &str) = SYNTAX.split_label(line);
        let body: &mut Body = open.as_mut().map_or(&mut main, |(_, _, body)| body);
        if let Some(label) = label {
            body.labels.define_identifier(&reader, label, body.code.len())?;
        }
        let (word, rest): (&str, &str) = split_word(statement);
        if word.eq_ignore_ascii_case("func") {
            if open.is_some() {
                return Err(reader.error(word, "functions do not nest; the one before this has no `end`"));
            }
            // It is opened even if its heading is wrong, so that its `end` is not blamed too.
            let blank: Function = Function { name: String::new(), params: Vec::new(), code: Vec::new() };
            heading(&reader, rest, &mut open.insert((statement, blank, Body::default())).1)?;
        } else if word.eq_ignore_ascii_case("end") {
            let (start, function, body) = open.take().ok_or_else(|| reader.error(word, "this `end` has no `func`"))?;
            closed.push((start, function, body, statement));
            reader.end(rest)?;
        } else if !word.is_empty() {
            let instruction: Instruction = instruction(&reader, host, body, word, rest)?;
            body.code.push(instruction);
            body.places.push(reader.position(statement));
        }
        Ok(())
    })?;
    if let Some((start, ..)) = open {
        return Err(reader.error(start, "this function has no `end`").into());
    }
    let end: Position = main.places.last().copied().unwrap_or_else(|| reader.position(""));
    let mut program: Program<Ego> = Program { code: main.finish(&mut origin, end)?, ..Program::new(name) };
    for (start, function, body, end) in closed {
        origin.places.push(reader.position(start));
        program.data.push(Function { code: body.finish(&mut origin, reader.position(end))?, ..function });
    }
    Ok(Program { origin: Some(origin), ..program })
}

fn heading(reader: &Reader<'_>, text: &str, function: &mut Function) -> Result<(), Diagnostic> {
    let identifier = |token: &str| match is_identifier(token.trim()) {
        true => Ok(token.trim().to_owned()),
        false => Err(reader.expected(token.trim(), "a name")),
    };
    let parts: Option<(&str, &str)> = text.strip_suffix(')').and_then(|text| text.split_once('('));
    let (name, params) = parts.ok_or_else(|| reader.expected(text, "a name and parameters, as in `f(a, b)`"))?;
    function.name = identifier(name)?;
    if !params.trim().is_empty() {
        function.params = params.split(',').map(identifier).collect::<Result<_, Diagnostic>>()?;
    }
    Ok(())
}

fn instruction(
    reader: &Reader<'_>,
    host: &Host<Ego>,
    body: &mut Body,
    opcode: &str,
    operand: &str,
) -> Result<Instruction, Diagnostic> {
    use Instruction::*;
    if let Some(custom) = host.by_name(opcode).filter(|_| named(OPCODES, opcode).is_none()) {
        let value: Value = match operand {
            "" => Value::Nil,
            _ if is_identifier(operand) && operand.parse::<bool>().is_err() => operand.into(),
            _ => literal(reader, operand)?,
        };
        return Ok(Custom(host.instructions[custom].name.clone(), value));
    }
    let mut instruction: Instruction = reader.choose(OPCODES, opcode, "opcode")?.clone();
    match &mut instruction {
        Drop(_) | MakeArray(_) | Member(_) | StoreIndex(_) | Print(_) | Return(_) if operand.is_empty() => {}
        Push(value) => *value = literal(reader, operand)?,
        Drop(n) | AtLine(n) | Array(n) | Struct(n) | Print(n) | Call(n) => *n = reader.count(operand)?,
        SymbolCreate(text) | SymbolDelete(text) | Load(text) | Store(text) | Template(text) => {
            *text = name(reader, operand)?;
        }
        Member(field) => *field = Some(name(reader, operand)?),
        MakeArray(has_value) => match reader.count(operand)? {
            count @ (1 | 2) => *has_value = count == 2,
            _ => return Err(reader.expected(operand, "1 or 2")),
        },
        StoreIndex(flag) | Return(flag) => {
            *flag = operand.parse().map_err(|_| reader.expected(operand, "`true` or `false`"))?;
        }
        other => match other.target_mut() {
            Some(_) if is_identifier(operand) => body.labels.refer(reader, operand, body.code.len()),
            Some(target) => *target = reader.count(operand)?,
            None => reader.end(operand)?,
        },
    }
    Ok(instruction)
}

fn name(reader: &Reader<'_>, token: &str) -> Result<String, Diagnostic> {
    match token {
        _ if is_identifier(token) => Ok(token.to_owned()),
        _ if token.starts_with('"') && token != "\"\"" => string(reader, token),
        _ => Err(reader.expected(token, "a name, or a string that is not empty")),
    }
}

pub(super) fn literal(reader: &Reader<'_>, token: &str) -> Result<Value, Diagnostic> {
    match token.parse::<bool>() {
        Ok(truth) => Ok(truth.into()),
        Err(_) if token.starts_with('"') => string(reader, token).map(Value::String),
        Err(_) => reader.number(token, "a number, a string, `true` or `false`"),
    }
}

/// Reads a string in JSON's syntax. Half a surrogate pair becomes U+FFFD.
fn string(reader: &Reader<'_>, token: &str) -> Result<String, Diagnostic> {
    let (mut units, mut rest): (Vec<u16>, &str) = (Vec::new(), &token[1..]);
    loop {
        let stop: usize =
            rest.find(['"', '\\']).ok_or_else(|| reader.error(token, "the string has no closing quote"))?;
        units.extend(rest[..stop].encode_utf16());
        let (marked, after): (&str, &str) = (&rest[stop..=stop], &rest[stop + 1..]);
        if marked == "\"" {
            return reader.end(after.trim_start()).map(|()| String::from_utf16_lossy(&units));
        }
        let hex: Option<&str> = after.get(1..5).filter(|hex| hex.bytes().all(|digit| digit.is_ascii_hexdigit()));
        let escape: Option<(u16, usize)> = match after.bytes().next() {
            Some(b'u') => hex.and_then(|hex| u16::from_str_radix(hex, 16).ok()).map(|unit| (unit, 5)),
            Some(letter) => {
                b"\"\\/bfnrt".iter().position(|&known| known == letter).map(|at| (b"\"\\/\x08\x0c\n\r\t"[at].into(), 1))
            }
            None => None,
        };
        let help: &str = r#"the escapes are \" \\ \/ \b \f \n \r \t and \uXXXX"#;
        let (unit, length): (u16, usize) =
            escape.ok_or_else(|| reader.error(marked, "unknown escape").with_help(help))?;
        units.push(unit);
        rest = &after[length..];
    }
}

pub(super) fn describe(step: Step<'_>) -> String {
    use Instruction::*;
    let instruction: &Instruction = match step {
        Step::Entry(function) => return format!("func {}({})", function.name, function.params.join(", ")),
        Step::End => return "end".into(),
        Step::Instruction(Custom(name, Value::Nil)) => return name.clone(),
        Step::Instruction(Custom(name, operand)) => return format!("{name} {}", operand.literal()),
        Step::Instruction(instruction) => instruction,
    };
    let operand: String = match instruction {
        Drop(1) | Print(1) => String::new(),
        Push(value) => value.literal(),
        Drop(n) | AtLine(n) | Array(n) | Struct(n) | Print(n) | Call(n) => n.to_string(),
        Branch(target) | BranchTrue(target) | BranchFalse(target) => target.to_string(),
        SymbolCreate(name) | SymbolDelete(name) | Load(name) | Store(name) | Template(name) | Member(Some(name)) => {
            if is_identifier(name) {
                name.clone()
            } else {
                json_quote(name.as_bytes())
            }
        }
        MakeArray(true) => "2".into(),
        StoreIndex(true) | Return(true) => "true".into(),
        _ => String::new(),
    };
    format!("{} {operand}", name_of(OPCODES, instruction)).trim_end().to_owned()
}

pub(super) fn list(program: &Program<Ego>, listing: &mut Listing) {
    let mut start: usize = 0;
    for (address, step) in program.steps().enumerate() {
        match step {
            Step::Instruction(_) => listing.instruction(&describe(step), 1, &format!("// {}", address - start)),
            Step::End if start == 0 => listing.heading(""),
            _ => {
                listing.heading(&describe(step));
                start = address + 1;
            }
        }
    }
}
