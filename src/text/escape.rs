//! Makes a guest's text safe to show on a terminal.

use std::borrow::Cow;
use std::fmt::Write;

/// Whether a character could move the cursor, start a control sequence or reorder the text around it.
pub(super) fn is_unsafe(character: char) -> bool {
    character.is_control()
        || matches!(character, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

pub(super) fn push_escaped(out: &mut String, character: char) {
    match character {
        '\n' => out.push_str("\\n"),
        '\r' => out.push_str("\\r"),
        '\t' => out.push_str("\\t"),
        _ if !is_unsafe(character) => out.push(character),
        _ if character.is_ascii() => _ = write!(out, "\\x{:02x}", u32::from(character)),
        _ => _ = write!(out, "\\u{{{:x}}}", u32::from(character)),
    }
}

/// Spells out control characters, line ends included, and leaves all else as it is.
pub(crate) fn escape(text: &str) -> Cow<'_, str> {
    if !text.contains(is_unsafe) {
        return text.into();
    }
    let mut out: String = String::with_capacity(text.len());
    text.chars().for_each(|character| push_escaped(&mut out, character));
    out.into()
}

/// Any bytes as a string literal that is safe to show, and that script and assembly read back.
pub(crate) fn quote(bytes: &[u8]) -> String {
    let mut out: String = String::from('"');
    for chunk in bytes.utf8_chunks() {
        for character in chunk.valid().chars() {
            if matches!(character, '"' | '\\') {
                out.push('\\');
            }
            push_escaped(&mut out, character);
        }
        chunk.invalid().iter().for_each(|byte| _ = write!(out, "\\x{byte:02x}"));
    }
    out.push('"');
    out
}

/// Cuts a name or a token down to a length that suits a message.
pub(crate) fn shorten(text: &str) -> Cow<'_, str> {
    const LONGEST: usize = 60;
    text.char_indices().nth(LONGEST).map_or(text.into(), |(end, _)| format!("{}...", &text[..end]).into())
}
