//! Writing values, to any depth, and the final stack.

use std::collections::HashSet;
use std::fmt::Write;

use super::support::{Raw, Slot, array};
use crate::api::Store;
use crate::bytecode::TrapKind;
use crate::runtime::{Context, Scratch, Trap, View};
use crate::text::escape;

/// Part of a value's text.
pub(super) enum Piece {
    Text(&'static str),
    /// A value as it is written by itself.
    Alone(Raw),
    /// A value as it is written inside another.
    Nested(Raw),
    /// The end of the value with this identity.
    End(u64),
}

/// Writes a value's own text, and lists in order the pieces that follow it.
pub(super) type Expand = fn(&mut Context, &Raw, bool, &mut Scratch<u8>, &mut Scratch<Piece>) -> Result<(), Trap>;

pub(super) fn print(context: &mut Context, value: &Raw, expand: Expand, text: &mut Scratch<u8>) -> Result<(), Trap> {
    let mut pending: Scratch<Piece> = Scratch::new(context);
    let mut open: HashSet<u64> = HashSet::new();
    let mut next: Option<Piece> = Some(Piece::Alone(value.clone()));
    while let Some(piece) = next {
        let (written, before): (usize, usize) = (text.len(), pending.len());
        match &piece {
            Piece::Text(plain) => text.extend_from_slice(plain.as_bytes())?,
            Piece::End(identity) => _ = open.remove(identity),
            Piece::Alone(value) | Piece::Nested(value) => {
                expand(context, value, matches!(piece, Piece::Nested(_)), text, &mut pending)?;
                if pending.len() > before {
                    if !open.insert(value.bits()) {
                        return Err(Trap::new(TrapKind::Value, "cannot print a value that contains itself"));
                    }
                    pending.push(Piece::End(value.bits()))?;
                    pending[before..].reverse();
                }
            }
        }
        context.charge(1)?;
        context.charge_bytes(text.len() - written)?;
        next = pending.pop();
    }
    Ok(())
}

/// Lists the pieces of a sequence that follow its opening bracket.
pub(super) fn list(
    elements: impl Iterator<Item = Raw>,
    between: &'static str,
    close: &'static str,
    pieces: &mut Scratch<Piece>,
) -> Result<(), Trap> {
    for (index, element) in elements.enumerate() {
        if index > 0 {
            pieces.push(Piece::Text(between))?;
        }
        pieces.push(Piece::Nested(element))?;
    }
    pieces.push(Piece::Text(close))
}

/// Sends text to the guest's output.
pub(super) fn write(store: &mut Store, text: &[u8]) -> Result<Raw, Trap> {
    store.context.charge_bytes(text.len())?;
    if let Some(&last) = text.last() {
        Slot::MidLine.write(&mut store.context, Raw::bool(last != b'\n'));
    }
    store.output(text)?;
    store.end_output()?;
    Ok(Raw::NIL)
}

/// A string in JSON's syntax, which is safe to show. Bytes that are not UTF-8 become U+FFFD.
pub(super) fn json_quote(bytes: &[u8]) -> String {
    let mut quoted: String = String::from('"');
    for character in String::from_utf8_lossy(bytes).chars() {
        match character {
            '"' | '\\' => quoted.extend(['\\', character]),
            '\n' => quoted.push_str("\\n"),
            '\r' => quoted.push_str("\\r"),
            '\t' => quoted.push_str("\\t"),
            _ if escape(character.encode_utf8(&mut [0; 4])).starts_with('\\') => {
                _ = write!(quoted, "\\u{:04x}", u32::from(character))
            }
            _ => quoted.push(character),
        }
    }
    quoted + "\""
}

/// Writes a value as the final stack shows it.
pub(super) type Show = fn(&mut Context, &Raw, &mut Scratch<u8>) -> Result<(), Trap>;

/// Shows an int, a float, a bool or a string.
pub(super) fn show_plain(context: &mut Context, value: &Raw, text: &mut Scratch<u8>) -> Result<(), Trap> {
    let shown: String = match value.view() {
        View::String(string) => context.charge_bytes(string.len()).map(|()| json_quote(string.as_bytes()))?,
        _ => format!("{value:?}"),
    };
    text.extend_from_slice(shown.as_bytes())
}

/// Writes the marker line, and then the first `height` values of the stack's array, or all.
pub(super) fn show_stack(store: &mut Store, height: Option<usize>, show: Show) -> Result<Raw, Trap> {
    if Slot::MidLine.read(&store.context).as_bool() == Some(true) {
        write(store, b"\n")?;
    }
    write(store, b"--- stack ---\n")?;
    let stack: Raw = Slot::Stack.read(&store.context);
    let mut line: Scratch<u8> = Scratch::new(&store.context);
    for value in array(&stack)?.iter().take(height.unwrap_or(usize::MAX)) {
        store.context.charge(1)?;
        line.reserved().clear();
        show(&mut store.context, &value, &mut line)?;
        line.push(b'\n')?;
        write(store, &line)?;
    }
    Ok(Raw::NIL)
}
