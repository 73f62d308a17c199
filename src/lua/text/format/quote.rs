//! `%q`: values written so that Lua reads the same values back.

use super::float::hexadecimal;
use super::write_int;

pub(crate) fn quote_int(out: &mut Vec<u8>, number: i64) {
    // In decimal, the least integer would be read as the negation of a float.
    if number == i64::MIN { out.extend_from_slice(b"0x8000000000000000") } else { write_int(out, number) }
}

pub(crate) fn quote_float(out: &mut Vec<u8>, number: f64) {
    if number.is_nan() {
        return out.extend_from_slice(b"(0/0)");
    }
    if number.is_sign_negative() {
        out.push(b'-');
    }
    if number.is_infinite() {
        return out.extend_from_slice(b"1e9999");
    }
    out.extend_from_slice(b"0x");
    hexadecimal(out, number.abs(), None, false);
}

/// Appends `quoted_len(text)` bytes.
pub(crate) fn quote_text(out: &mut Vec<u8>, text: &[u8]) {
    out.push(b'"');
    for_each_piece(text, |piece| out.extend_from_slice(piece));
    out.push(b'"');
}

/// At most four times the text's length, and two for the quotes.
pub(crate) fn quoted_len(text: &[u8]) -> usize {
    let mut len: usize = 2;
    for_each_piece(text, |piece| len = len.saturating_add(piece.len()));
    len
}

/// Visits the stretches that need no escape, and the escapes between them.
fn for_each_piece(mut text: &[u8], mut visit: impl FnMut(&[u8])) {
    while let Some(at) = text.iter().position(|&byte| byte.is_ascii_control() || byte == b'"' || byte == b'\\') {
        visit(&text[..at]);
        let byte = text[at];
        text = &text[at + 1..];
        let [hundreds, tens, ones] = [byte / 100, byte / 10 % 10, byte % 10].map(|digit| b'0' + digit);
        match byte {
            b'"' | b'\\' | b'\n' => visit(&[b'\\', byte]),
            // A digit that follows would be taken for part of a shorter escape.
            _ if byte >= 100 || text.first().is_some_and(u8::is_ascii_digit) => visit(&[b'\\', hundreds, tens, ones]),
            10.. => visit(&[b'\\', tens, ones]),
            _ => visit(&[b'\\', ones]),
        }
    }
    visit(text);
}
