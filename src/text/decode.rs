//! Turns the bytes of a text file, however an editor saved it, into UTF-8 with `\n` line ends.

use std::borrow::Cow;

use super::{Diagnostic, Diagnostics};

/// The size of the largest source file.
pub(crate) const MAX_SOURCE_BYTES: usize = 64 << 20;

/// An encoding whose code units are wider than a byte.
#[derive(Clone, Copy)]
struct Wide {
    unit: usize,
    big_endian: bool,
}

/// Reads UTF-8, UTF-16 or UTF-32, drops a byte-order mark, and ends every line with `\n` alone.
pub(crate) fn decode<'a>(name: &str, bytes: &'a [u8]) -> Result<Cow<'a, str>, Diagnostics> {
    if bytes.len() > MAX_SOURCE_BYTES {
        let message: String = format!("the source is too large: the limit is {} MiB", MAX_SOURCE_BYTES >> 20);
        return Err(Diagnostic::new(message).in_file(name).into());
    }
    match detect_wide(bytes) {
        Some(wide) => Ok(tidy(&decode_wide(name, bytes, wide)?).into_owned().into()),
        None => str::from_utf8(bytes).map(tidy).map_err(|error| not_utf8(name, bytes, error.valid_up_to())),
    }
}

/// Without a byte-order mark, the zero byte of an ASCII first character gives UTF-16 away.
fn detect_wide(bytes: &[u8]) -> Option<Wide> {
    let (unit, big_endian): (usize, bool) = match bytes {
        [0xff, 0xfe, 0, 0, ..] => (4, false),
        [0, 0, 0xfe, 0xff, ..] => (4, true),
        [0xff, 0xfe, ..] | [b'\t'..=b'~', 0, ..] => (2, false),
        [0xfe, 0xff, ..] | [0, b'\t'..=b'~', ..] => (2, true),
        _ => return None,
    };
    Some(Wide { unit, big_endian })
}

fn decode_wide(name: &str, bytes: &[u8], Wide { unit, big_endian }: Wide) -> Result<String, Diagnostics> {
    let append = |value: u32, &byte: &u8| value << 8 | u32::from(byte);
    let units = bytes
        .chunks_exact(unit)
        .map(|bytes| if big_endian { bytes.iter().fold(0, append) } else { bytes.iter().rev().fold(0, append) });
    let mut text: String = String::new();
    let mut push = |character: Option<char>| character.map(|character| text.push(character)).is_some();
    let is_whole: bool = match unit {
        2 => char::decode_utf16(units.map(|unit| unit as u16)).all(|character| push(character.ok())),
        _ => units.map(char::from_u32).all(push),
    };
    if is_whole && bytes.len().is_multiple_of(unit) {
        return Ok(text);
    }
    let message: String = format!("the file looks like UTF-{}, but it is damaged or cut short here", unit * 8);
    Err(after(name, &text, "", Diagnostic::new(message).with_help("save the file as UTF-8")))
}

fn not_utf8(name: &str, bytes: &[u8], valid: usize) -> Diagnostics {
    let problem: Diagnostic = Diagnostic::new(format!("the file is not UTF-8 text: byte 0x{:02x}", bytes[valid]))
        .with_help("it may be in a legacy code page such as Windows-1252; save it as UTF-8");
    let rest: &[u8] = &bytes[valid..bytes.len().min(valid + 200)];
    after(name, &String::from_utf8_lossy(&bytes[..valid]), &String::from_utf8_lossy(rest), problem)
}

/// Places a problem just after the part of a file that could be read.
fn after(name: &str, good: &str, rest: &str, problem: Diagnostic) -> Diagnostics {
    let good: Cow<'_, str> = tidy(good);
    let line: usize = good.matches('\n').count() + 1;
    let start: &str = good.rsplit('\n').next().unwrap_or_default();
    let text: String = format!("{start}{}", rest.split(['\r', '\n']).next().unwrap_or_default());
    problem.on_line(name, &text, line as u32, start.chars().count() as u32 + 1, 1).into()
}

fn tidy(text: &str) -> Cow<'_, str> {
    // DOS editors end a file with Control-Z.
    let text: &str = text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}');
    if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n").into() } else { text.into() }
}

/// For a character that word processors and web pages put in place of a plain one: what it is and what to do.
pub(crate) fn lookalike(character: char) -> Option<(&'static str, &'static str)> {
    Some(match character {
        '\u{a0}' | '\u{2007}' | '\u{202f}' => ("a no-break space", "replace it with an ordinary space"),
        '\u{2000}'..='\u{200a}' | '\u{205f}' | '\u{3000}' => {
            ("a typographic space", "replace it with an ordinary space")
        }
        '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{ad}' => ("an invisible character", "delete it"),
        '\u{feff}' => ("a byte-order mark in mid-file", "delete it"),
        '\u{85}' | '\u{2028}' | '\u{2029}' => ("a Unicode line separator", "replace it with an ordinary line end"),
        '“' | '”' | '„' | '«' | '»' | '″' | '＂' => ("a typographic quote", "replace it with `\"`"),
        '‘' | '’' | '‚' | '′' | '´' => ("a typographic quote", "replace it with `'`"),
        '\u{2010}'..='\u{2015}' | '−' => ("a typographic dash", "replace it with `-`"),
        '\u{ff01}'..='\u{ff5e}' => ("a full-width character", "replace it with its ASCII form"),
        _ => return None,
    })
}
