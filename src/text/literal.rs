//! The string and int literals of script and assembly.

use std::num::IntErrorKind;
use std::ops::Range;

/// An escape that means nothing, with its place in the literal's body.
#[derive(Debug, PartialEq)]
pub(crate) struct BadEscape {
    pub(crate) span: Range<usize>,
    pub(crate) message: &'static str,
}

impl BadEscape {
    pub(crate) const HELP: &str = r#"the escapes are \n \r \t \0 \\ \" \' \xNN and \u{N}"#;
}

/// The bytes that the text between a literal's quotes stands for.
pub(crate) fn unescape(body: &str) -> Result<Vec<u8>, BadEscape> {
    let mut bytes: Vec<u8> = Vec::with_capacity(body.len());
    let mut rest: &str = body;
    while let Some((plain, escape)) = rest.split_once('\\') {
        bytes.extend_from_slice(plain.as_bytes());
        let length: usize = push_escape(&mut bytes, escape).map_err(|message| {
            let end: usize = body.len() - escape.len();
            BadEscape { span: end - 1..end + escape.chars().next().map_or(0, char::len_utf8), message }
        })?;
        rest = &escape[length..];
    }
    bytes.extend_from_slice(rest.as_bytes());
    Ok(bytes)
}

/// Appends the escape at the start of `text`, which follows a backslash, and gives its length.
fn push_escape(bytes: &mut Vec<u8>, text: &str) -> Result<usize, &'static str> {
    let hex = |digits: &str| u32::from_str_radix(digits, 16).ok().filter(|_| !digits.starts_with('+'));
    let byte: u8 = match text.bytes().next() {
        Some(b'n') => b'\n',
        Some(b'r') => b'\r',
        Some(b't') => b'\t',
        Some(b'0') => 0,
        Some(itself @ (b'\\' | b'"' | b'\'')) => itself,
        Some(b'x') => {
            bytes.push(text.get(1..3).and_then(hex).ok_or("`\\x` needs two hex digits")? as u8);
            return Ok(3);
        }
        Some(b'u') => {
            let (digits, _) = text
                .strip_prefix("u{")
                .and_then(|rest| rest.split_once('}'))
                .ok_or("`\\u` needs hex digits in braces, as in `\\u{e9}`")?;
            let character: char = hex(digits).and_then(char::from_u32).ok_or("this is not a Unicode character")?;
            bytes.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes());
            return Ok(digits.len() + 3);
        }
        _ => return Err("unknown escape"),
    };
    bytes.push(byte);
    Ok(1)
}

/// Given the text after an opening quote: how much of it belongs to the literal, and whether that
/// ends with the closing quote. A literal that is not closed stops at the end of its line.
pub(crate) fn scan_quoted(rest: &str, quote: u8) -> (usize, bool) {
    let mut is_escaped: bool = false;
    for (at, byte) in rest.bytes().enumerate() {
        match byte {
            b'\n' => return (at, false),
            _ if byte == quote && !is_escaped => return (at + 1, true),
            _ => is_escaped = byte == b'\\' && !is_escaped,
        }
    }
    (rest.len(), false)
}

/// Reads `255`, `0xff` or `0b101`, with underscores after the first digit, and tells whether it was decimal.
pub(crate) fn parse_unsigned(text: &str) -> Result<(u64, bool), IntErrorKind> {
    let (radix, digits): (u32, &str) = match text.get(..2) {
        Some("0x" | "0X") => (16, &text[2..]),
        Some("0b" | "0B") => (2, &text[2..]),
        _ => (10, text),
    };
    if !text.starts_with(|first: char| first.is_ascii_digit()) || !digits.chars().all(|c| c == '_' || c.is_digit(radix))
    {
        return Err(IntErrorKind::InvalidDigit);
    }
    let value: u64 = u64::from_str_radix(&digits.replace('_', ""), radix).map_err(|error| *error.kind())?;
    Ok((value, radix == 10))
}
