//! The escapes in the string literals of script and assembly.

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
