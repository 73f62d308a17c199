//! What the five text formats share: lines, comments, labels and numbers.

use std::collections::HashMap;
use std::ops::Range;

use super::Value;
use super::program::Origin;
use crate::bytecode::{Position, SourceId};
use crate::text::{Diagnostic, Diagnostics, SourceText, did_you_mean, lookalike, shorten};

/// One source file. Its tokens are slices of its text, and so they carry their own places.
pub(super) struct Reader<'a> {
    source: SourceText<'a>,
    id: SourceId,
}

/// How a format writes comments, and the quoted text in which they do not start.
#[derive(Clone, Copy)]
pub(super) struct Syntax {
    pub(super) comments: &'static [&'static str],
    pub(super) quote: Option<u8>,
    pub(super) has_escapes: bool,
}

impl Syntax {
    /// Where the first of some markers lies outside quotes.
    pub(super) fn find(self, text: &str, markers: &[&str]) -> Option<usize> {
        let (mut is_quoted, mut is_escaped): (bool, bool) = (false, false);
        text.bytes().enumerate().position(|(at, byte)| {
            if !std::mem::take(&mut is_escaped) {
                is_escaped = is_quoted && self.has_escapes && byte == b'\\';
                is_quoted ^= Some(byte) == self.quote;
            }
            !is_quoted && markers.iter().any(|marker| text.as_bytes()[at..].starts_with(marker.as_bytes()))
        })
    }

    /// Splits a line into the label at its start, if it has one, and the rest.
    pub(super) fn split_label(self, line: &str) -> (Option<&str>, &str) {
        match self.find(line, &[":"]).filter(|&colon| !line[..colon].trim().contains(char::is_whitespace)) {
            Some(colon) => (Some(line[..colon].trim()), line[colon + 1..].trim()),
            None => (None, line),
        }
    }
}

impl<'a> Reader<'a> {
    /// Decodes a file and adds it to a program's sources.
    pub(super) fn new(name: &'a str, bytes: &'a [u8], origin: &mut Origin) -> Result<Reader<'a>, Diagnostics> {
        let source: SourceText<'a> = SourceText::read(name, bytes)?;
        Ok(Reader { id: origin.add_source(name, source.text()), source })
    }

    pub(super) fn name(&self) -> &'a str {
        self.source.name()
    }

    pub(super) fn text(&self) -> &str {
        self.source.text()
    }

    /// The lines that hold anything, without their comments and outer spaces.
    pub(super) fn lines(&self, syntax: Syntax) -> impl Iterator<Item = &str> {
        let lines = self.source.text().split('\n');
        let lines = lines.map(move |line| line[..syntax.find(line, syntax.comments).unwrap_or(line.len())].trim());
        lines.filter(|line| !line.is_empty())
    }

    /// Reads each line, and gathers what is wrong with them.
    pub(super) fn each_line<'r>(
        &'r self,
        syntax: Syntax,
        mut read: impl FnMut(&'r str) -> Result<(), Diagnostic>,
    ) -> Result<(), Diagnostics> {
        let mut problems: Diagnostics = Diagnostics::default();
        for line in self.lines(syntax) {
            read(line).unwrap_or_else(|problem| problems.push(problem));
            if problems.is_full() {
                break;
            }
        }
        problems.into_result()
    }

    fn span(&self, token: &str) -> Range<usize> {
        let start: usize = token.as_ptr().addr().wrapping_sub(self.source.text().as_ptr().addr());
        start..start.saturating_add(token.len())
    }

    pub(super) fn position(&self, token: &str) -> Position {
        let (line, column, width) = self.source.locate(self.span(token));
        Position::new(self.id, line, column).with_width(width)
    }

    /// A complaint about a token; or about a character in it that a word processor put there.
    pub(super) fn error(&self, token: &str, message: impl AsRef<str>) -> Diagnostic {
        match token.find(|character| lookalike(character).is_some()) {
            Some(at) => self.source.unexpected_character(self.span(token).start + at),
            None => self.source.error(self.span(token), message),
        }
    }

    pub(super) fn expected(&self, token: &str, what: &str) -> Diagnostic {
        let found: String = if token.is_empty() { "nothing".into() } else { format!("`{}`", shorten(token)) };
        self.error(token, format!("expected {what}, found {found}"))
    }

    pub(super) fn unknown<'k>(&self, token: &str, what: &str, known: impl IntoIterator<Item = &'k str>) -> Diagnostic {
        self.error(token, format!("unknown {what} `{}`", shorten(token))).with_optional_help(did_you_mean(token, known))
    }

    /// The entry of a table that a token names, in any letter case.
    pub(super) fn choose<'t, T>(&self, table: &'t [(&str, T)], token: &str, what: &str) -> Result<&'t T, Diagnostic> {
        named(table, token).ok_or_else(|| self.unknown(token, what, table.iter().map(|(name, _)| *name)))
    }

    /// Checks that nothing follows an instruction.
    pub(super) fn end(&self, rest: &str) -> Result<(), Diagnostic> {
        if rest.is_empty() { Ok(()) } else { Err(self.expected(rest, "the end of the line")) }
    }

    pub(super) fn int(&self, token: &str) -> Result<i64, Diagnostic> {
        if !is_digits(token.strip_prefix(['+', '-']).unwrap_or(token)) {
            return Err(self.expected(token, "a decimal int"));
        }
        token.parse().map_err(|_| self.error(token, format!("`{}` does not fit in 64 bits", shorten(token))))
    }

    /// An int that is not negative.
    pub(super) fn count(&self, token: &str) -> Result<usize, Diagnostic> {
        self.int(token)?.try_into().map_err(|_| self.expected(token, "an int that is 0 or more"))
    }

    /// A float if it has a point or an exponent, otherwise an int. `what` is all that may stand here.
    pub(super) fn number(&self, token: &str, what: &str) -> Result<Value, Diagnostic> {
        match decimal::<f64>(token) {
            None => Err(self.expected(token, what)),
            Some(_) if !token.contains(['.', 'e', 'E']) => self.int(token).map(Value::Int),
            Some(float) if float.is_finite() => Ok(Value::Float(float)),
            Some(_) => Err(self.error(token, format!("`{}` is too large for a float", shorten(token)))),
        }
    }
}

/// Reads a decimal number, but not the names that Rust has for the infinities and NaN.
pub(super) fn decimal<F: std::str::FromStr>(token: &str) -> Option<F> {
    token.parse().ok().filter(|_| token.ends_with(|last: char| last.is_ascii_digit() || last == '.'))
}

pub(super) fn is_digits(token: &str) -> bool {
    !token.is_empty() && token.bytes().all(|byte| byte.is_ascii_digit())
}

pub(super) fn is_identifier(token: &str) -> bool {
    token.starts_with(|first: char| !first.is_ascii_digit())
        && token.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
}

/// Splits off the first word. The rest has no spaces before it.
pub(super) fn split_word(text: &str) -> (&str, &str) {
    let (word, rest): (&str, &str) = text.split_at(text.find(char::is_whitespace).unwrap_or(text.len()));
    (word, rest.trim_start())
}

/// The entry of a table that has a name, in any letter case.
pub(super) fn named<'t, T>(table: &'t [(&str, T)], name: &str) -> Option<&'t T> {
    table.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)).map(|(_, entry)| entry)
}

/// The name that a table has for an instruction, whatever its operands.
pub(super) fn name_of<T>(table: &[(&'static str, T)], instruction: &T) -> &'static str {
    let is_same = |other: &T| std::mem::discriminant(instruction) == std::mem::discriminant(other);
    table.iter().find(|(_, other)| is_same(other)).map_or("", |(name, _)| name)
}

/// Labels, which may be used before they are defined.
#[derive(Default)]
pub(super) struct Labels {
    addresses: HashMap<String, usize>,
    /// The number by which the parser knows each use, with the label's name and place.
    uses: Vec<(usize, String, Position)>,
    opcodes: Vec<&'static str>,
}

impl Labels {
    /// For a format in which a misspelt opcode looks like a label.
    pub(super) fn among(opcodes: Vec<&'static str>) -> Labels {
        Labels { opcodes, ..Labels::default() }
    }

    pub(super) fn define(&mut self, reader: &Reader<'_>, name: &str, address: usize) -> Result<(), Diagnostic> {
        match self.addresses.insert(name.to_owned(), address) {
            None => Ok(()),
            Some(_) => Err(reader.error(name, format!("the label `{}` is defined twice", shorten(name)))),
        }
    }

    /// As [`define`](Self::define), for a format whose labels are identifiers.
    pub(super) fn define_identifier(&mut self, reader: &Reader<'_>, name: &str, at: usize) -> Result<(), Diagnostic> {
        if is_identifier(name) { self.define(reader, name, at) } else { Err(reader.expected(name, "a label's name")) }
    }

    pub(super) fn refer(&mut self, reader: &Reader<'_>, name: &str, user: usize) {
        self.uses.push((user, name.to_owned(), reader.position(name)));
    }

    /// Gives each use its address, and lists the labels by address.
    pub(super) fn resolve(
        self,
        origin: &Origin,
        mut patch: impl FnMut(usize, usize),
    ) -> Result<Vec<(usize, String)>, Diagnostics> {
        let mut problems: Diagnostics = Diagnostics::default();
        for (user, name, position) in &self.uses {
            match self.addresses.get(name) {
                Some(&address) => patch(*user, address),
                None if problems.is_full() => break,
                None => {
                    let known = self.opcodes.iter().copied().chain(self.addresses.keys().map(String::as_str));
                    let help: Option<String> = did_you_mean(name, known);
                    let what: &str = if self.opcodes.is_empty() { "label" } else { "opcode or label" };
                    let message: String = format!("unknown {what} `{}`", shorten(name));
                    problems.push(origin.error_at(*position, &message).with_optional_help(help));
                }
            }
        }
        problems.into_result()?;
        let mut labels: Vec<(usize, String)> = self.addresses.into_iter().map(|(name, at)| (at, name)).collect();
        labels.sort();
        Ok(labels)
    }
}
