//! Reads, checks and writes Hyphae's instructions.

use super::numbers::Exact;
use super::{Form, Hyphae, Instruction, OPCODES, Operand, REGISTERS};
use crate::dialect::program::Origin;
use crate::dialect::reader::{Labels, Reader, Syntax, is_digits, is_identifier, split_word};
use crate::dialect::{Program, Value};
use crate::text::{Diagnostic, Diagnostics};

const SYNTAX: Syntax = Syntax { comments: &[";"], quote: Some(b'\''), has_escapes: true };
const ESCAPES: &[(&str, u8)] =
    &[("\\n", b'\n'), ("\\t", b'\t'), ("\\r", b'\r'), ("\\0", 0), ("\\\\", b'\\'), ("\\'", b'\'')];

pub(super) fn parse(name: &str, bytes: &[u8]) -> Result<Program<Hyphae>, Diagnostics> {
    let (mut program, mut origin): (Program<Hyphae>, Origin) = (Program::new(name), Origin::default());
    let mut labels: Labels = Labels::default();
    let reader: Reader<'_> = Reader::new(name, bytes, &mut origin)?;
    reader.each_line(SYNTAX, |line| {
        let (label, statement): (Option<&str>, &str) = SYNTAX.split_label(line);
        if let Some(label) = label {
            labels.define_identifier(&reader, label, program.mark())?;
        }
        let (mnemonic, rest): (&str, &str) = split_word(statement);
        if mnemonic.is_empty() {
            return Ok(());
        }
        let mut instruction: Instruction = Instruction::new(reader.choose(OPCODES, mnemonic, "mnemonic")?.0, []);
        let mut rest: Option<&str> = Some(rest).filter(|rest| !rest.is_empty());
        while let Some(text) = rest {
            let comma: Option<usize> = SYNTAX.find(text, &[","]);
            let token: &str = text[..comma.unwrap_or(text.len())].trim();
            instruction.operands.push(operand(&reader, token, &mut labels, program.mark())?);
            rest = comma.map(|comma| &text[comma + 1..]);
        }
        check(&instruction, usize::MAX).map_err(|problem| reader.error(statement, problem))?;
        program.emit(instruction);
        origin.places.push(reader.position(statement));
        Ok(())
    })?;
    // An address is always the last operand.
    let labels: Vec<(usize, String)> = labels.resolve(&origin, |user, address| {
        program.code[user].operands.last_mut().into_iter().for_each(|last| *last = Operand::Address(address));
    })?;
    Ok(Program { labels, origin: Some(origin), ..program })
}

fn operand(reader: &Reader<'_>, token: &str, labels: &mut Labels, user: usize) -> Result<Operand, Diagnostic> {
    Ok(match token.split_at_checked(1) {
        Some(("$", _)) => Operand::Register(*reader.choose(REGISTERS, token, "register")?),
        Some(("%", depth)) if is_digits(depth) => Operand::Stack(reader.count(depth)?),
        Some(("@", address)) if is_digits(address) => Operand::Address(reader.count(address)?),
        Some(("@", label)) if is_identifier(label) => {
            labels.refer(reader, label, user);
            Operand::Address(0)
        }
        Some(("'", rest)) => {
            let byte: Option<u8> = rest.strip_suffix('\'').and_then(character);
            Operand::Literal(Value::Char(byte.ok_or_else(|| reader.expected(token, "one ASCII character or escape"))?))
        }
        _ => Operand::Literal(match (token.parse::<bool>(), token.split_once('/')) {
            (Ok(truth), _) => truth.into(),
            (_, Some((numerator, denominator))) if is_digits(denominator) => {
                let exact = Exact::new(reader.int(numerator)?.into(), reader.int(denominator)?.into());
                exact.map_err(|_| reader.error(token, "a fraction's denominator cannot be 0"))?.into()
            }
            _ => reader.number(token, "a register, `%N`, `@label`, a number, a char or a bool")?,
        }),
    })
}

fn character(inside: &str) -> Option<u8> {
    match inside.as_bytes() {
        [b'\'' | b'\\'] => None,
        [plain @ b' '..=b'~'] => Some(*plain),
        [b'\\', b'x', high, _] if high.is_ascii_hexdigit() => u8::from_str_radix(&inside[2..], 16).ok(),
        _ => ESCAPES.iter().find(|(escape, _)| *escape == inside).map(|&(_, byte)| byte),
    }
}

pub(super) fn is_literal(value: &Value) -> bool {
    match *value {
        Value::Fraction(numerator, denominator) => Exact::new(numerator.into(), denominator.into()).is_ok(),
        _ => matches!(value, Value::Bool(_) | Value::Int(_) | Value::Float(_) | Value::Char(_)),
    }
}

/// Checks an instruction of a program of this length.
pub(super) fn check(Instruction { opcode, operands }: &Instruction, length: usize) -> Result<(), String> {
    let (name, forms): (&str, &[Form]) = (opcode.name(), opcode.forms());
    if operands.len() != forms.len() {
        let wanted: &str = ["no operands", "one operand", "two operands", "three operands"][forms.len()];
        return Err(format!("`{name}` takes {wanted}, and this has {}", operands.len()));
    }
    for (ordinal, (form, operand)) in ["first", "second", "third"].iter().zip(forms.iter().zip(operands)) {
        let wanted: &str = match (form, operand) {
            (Form::Address | Form::Any, &Operand::Address(address)) if address > length => {
                return Err(format!("`@{address}` is past the end of the program, which is `@{length}`"));
            }
            (_, Operand::Literal(value)) if !is_literal(value) => "no literal but a number, a char or a bool",
            (Form::Any, _)
            | (Form::Register | Form::Value, Operand::Register(_))
            | (Form::Value, Operand::Stack(_))
            | (Form::Value | Form::Literal, Operand::Literal(_))
            | (Form::Address, Operand::Address(_))
            | (Form::TrapNumber, Operand::Literal(Value::Int(0..=255))) => continue,
            (Form::Register, _) => "a register",
            (Form::Value, _) => "a register, `%N` or a literal",
            (Form::Literal, _) => "a literal",
            (Form::Address, _) => "`@label` or `@N`",
            (Form::TrapNumber, _) => "an integer from 0 to 255",
        };
        return Err(format!("`{name}` takes {wanted} as its {ordinal} operand"));
    }
    Ok(())
}

pub(super) fn describe(program: &Program<Hyphae>, instruction: &Instruction) -> String {
    let show = |operand: &Operand| match *operand {
        Operand::Register(register) => REGISTERS[register as usize].0.to_owned(),
        Operand::Stack(depth) => format!("%{depth}"),
        Operand::Address(address) => format!("@{}", program.target(address)),
        Operand::Literal(Value::Fraction(numerator, denominator)) => format!("{numerator}/{denominator}"),
        Operand::Literal(Value::Char(byte)) => quote(byte),
        Operand::Literal(ref value) => value.literal(),
    };
    let operands: Vec<String> = instruction.operands.iter().map(show).collect();
    format!("{} {}", instruction.opcode.name(), operands.join(", ")).trim_end().to_owned()
}

/// A char as a literal.
pub(super) fn quote(byte: u8) -> String {
    match ESCAPES.iter().find(|&&(_, escaped)| escaped == byte) {
        Some((escape, _)) => format!("'{escape}'"),
        None if (b' '..=b'~').contains(&byte) => format!("'{}'", char::from(byte)),
        None => format!("'\\x{byte:02x}'"),
    }
}
