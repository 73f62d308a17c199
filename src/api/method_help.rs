//! Help for a script that writes a library function as a method, such as `a.push(3)` for `push(a, 3)`.
//!
//! Only the run can tell that `a` has no such field, and a trap knows no syntax. So the call is read
//! back from the source line, and only when somebody asks for the help.

use super::Error;
use crate::bytecode::{Op, TrapKind};

/// How much of the receiver, and of the arguments, is quoted.
const LONGEST_QUOTE: usize = 60;

/// Each library function that people take for a method, with the names that other languages give it.
const FUNCTIONS: &[(&str, &[&str])] = &[
    ("push", &["append", "add"]),
    ("pop", &[]),
    ("len", &["length", "size"]),
    ("has", &["hasOwnProperty", "containsKey", "contains_key"]),
    ("delete", &[]),
    ("keys", &[]),
    ("copy", &["clone"]),
    ("string", &["toString", "to_string"]),
    ("type", &[]),
    ("int", &[]),
    ("float", &[]),
    ("bytes", &[]),
    ("math.abs", &[]),
    ("math.sqrt", &[]),
    ("math.floor", &[]),
    ("math.ceil", &[]),
    ("math.pow", &[]),
    ("strings.left", &[]),
    ("strings.right", &[]),
    ("strings.upper", &["toUpperCase", "to_uppercase"]),
    ("strings.lower", &["toLowerCase", "to_lowercase"]),
    ("strings.trim", &["strip"]),
    ("strings.index", &["indexOf", "find"]),
    ("strings.contains", &["includes"]),
    ("strings.split", &[]),
    ("strings.replace", &["replaceAll"]),
    ("strings.join", &[]),
    ("strings.repeat", &[]),
    ("strings.fixed", &["toFixed"]),
    ("strings.template", &[]),
];

pub(super) fn for_error(error: &Error) -> Option<String> {
    let frame = error.stack().next()?;
    let lacks_field = match (error.trap_kind()?, frame.op()) {
        (TrapKind::Type, Op::FieldGet(_)) => error.message().starts_with("cannot use the field"),
        (TrapKind::Missing, Op::FieldGet(_)) => error.message().starts_with("there is no field"),
        // A map gives nil for a key that it lacks, so there it is the call that fails.
        (TrapKind::Type, Op::CallValue(..) | Op::CallDiscard(_) | Op::TailValue(_)) => {
            error.message() == "cannot call nil"
        }
        _ => false,
    };
    let location = frame.location().filter(|_| lacks_field)?;
    let line = location.line_text();
    let (before, after) = line.split_at(line.char_indices().nth(location.column().checked_sub(1)? as usize)?.0);
    let (name, after) = after.split_at(after.find(|character| !is_in_name(character)).unwrap_or(after.len()));
    let &(function, _) = FUNCTIONS
        .iter()
        .find(|(function, others)| function.rsplit('.').next() == Some(name) || others.contains(&name))?;
    let receiver = receiver(before.trim_end().strip_suffix('.')?).unwrap_or("…");
    let arguments = match after.trim_start().strip_prefix('(') {
        Some(rest) => arguments(rest).unwrap_or("…"),
        None if function == "len" => "",
        None => return None,
    };
    let comma = if arguments.is_empty() { "" } else { ", " };
    Some(format!("did you mean `{function}({receiver}{comma}{arguments})`?"))
}

fn is_in_name(character: char) -> bool {
    character.is_ascii_alphanumeric() || character == '_'
}

/// The operand with which `text` ends, if it is short and starts on this line.
fn receiver(text: &str) -> Option<&str> {
    let (mut depth, mut in_string, mut start) = (0, false, text.len());
    for (at, character) in text.char_indices().rev().take(LONGEST_QUOTE + 1) {
        match character {
            '"' => in_string = !in_string,
            _ if in_string => {}
            ')' | ']' => depth += 1,
            '(' | '[' if depth > 0 => depth -= 1,
            _ if depth > 0 || is_in_name(character) || character == '.' => {}
            _ => break,
        }
        start = at;
    }
    let operand = &text[start..];
    (depth == 0 && !in_string && (1..=LONGEST_QUOTE).contains(&operand.chars().count())).then_some(operand)
}

/// What comes before the `)` that closes a call, if it is short and ends on this line.
fn arguments(text: &str) -> Option<&str> {
    let (mut depth, mut quote, mut is_escaped) = (0, None, false);
    for (at, character) in text.char_indices().take(LONGEST_QUOTE + 1) {
        match (quote, character) {
            _ if is_escaped => is_escaped = false,
            (Some('"' | '\''), '\\') => is_escaped = true,
            (Some(opening), _) if opening == character => quote = None,
            (None, '"' | '\'' | '`') => quote = Some(character),
            (None, '(') => depth += 1,
            (None, ')') if depth == 0 => return Some(text[..at].trim()),
            (None, ')') => depth -= 1,
            _ => {}
        }
    }
    None
}
