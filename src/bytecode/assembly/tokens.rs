//! Splits assembly text into tokens, and reads names and literals from them.

use std::num::IntErrorKind;
use std::ops::Range;

use super::names::{Name, continues_word, starts_word};
use crate::text::{BadEscape, Diagnostic, SourceText, did_you_mean, parse_unsigned, scan_quoted, shorten, unescape};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Word,
    Number,
    String,
    Char,
    Symbol,
    Invalid,
    /// Also the end of the text.
    LineEnd,
}

#[derive(Clone, Copy)]
struct Token {
    kind: Kind,
    start: u32,
    end: u32,
}

/// A mistake, which becomes a diagnostic only if there is room to report it.
pub(super) struct Mistake {
    pub(super) span: Range<usize>,
    pub(super) problem: Problem,
}

pub(super) enum Problem {
    Character,
    Message(String, Option<String>),
}

impl Mistake {
    pub(super) fn new(span: Range<usize>, message: impl Into<String>, help: Option<String>) -> Mistake {
        Mistake { span, problem: Problem::Message(message.into(), help) }
    }

    pub(super) fn unknown<'a>(
        span: Range<usize>,
        what: &str,
        name: &str,
        known: impl Iterator<Item = &'a str>,
    ) -> Self {
        let mut known: Vec<&str> = known.collect();
        known.sort_unstable();
        Mistake::new(span, format!("unknown {what} `{}`", shorten(name)), did_you_mean(name, known))
    }

    pub(super) fn diagnostic(self, source: &SourceText<'_>) -> Diagnostic {
        match self.problem {
            Problem::Character => source.unexpected_character(self.span.start),
            Problem::Message(message, help) => source.error(self.span, message).with_optional_help(help),
        }
    }
}

pub(super) type Read<T> = Result<T, Mistake>;

pub(super) struct Tokens<'s> {
    text: &'s str,
    all: Vec<Token>,
    pub(super) next: usize,
}

/// The kind and length of the token at the start of `rest`. Blanks, commas and comments have no kind.
fn scan(rest: &str) -> (Option<Kind>, usize) {
    let run = |belongs: fn(u8) -> bool| 1 + rest.bytes().skip(1).take_while(|&byte| belongs(byte)).count();
    let (kind, length): (Kind, usize) = match *rest.as_bytes() {
        [b' ' | b'\t' | b'\x0c' | b',', ..] => return (None, 1),
        [b';', ..] | [b'/', b'/', ..] | [b'#', b'!', ..] => return (None, run(|byte| byte != b'\n')),
        [b'\n', ..] => (Kind::LineEnd, 1),
        [b'-', b'>', ..] => (Kind::Symbol, 2),
        [b'.', b'.', b'.', ..] => (Kind::Symbol, 3),
        [b'(' | b')' | b'[' | b']' | b'{' | b'}' | b':' | b'#', ..] => (Kind::Symbol, 1),
        [b'0'..=b'9' | b'-', ..] => (Kind::Number, run(|byte| byte.is_ascii_alphanumeric() || b"_.+-".contains(&byte))),
        [quote @ (b'"' | b'\''), ..] => match scan_quoted(&rest[1..], quote) {
            (length, false) => (Kind::Invalid, length + 1),
            (length, true) => (if quote == b'"' { Kind::String } else { Kind::Char }, length + 1),
        },
        [first, ..] if starts_word(first) => (Kind::Word, run(continues_word)),
        _ => (Kind::Invalid, rest.chars().next().map_or(1, char::len_utf8)),
    };
    (Some(kind), length)
}

impl<'s> Tokens<'s> {
    pub(super) fn new(text: &'s str) -> Tokens<'s> {
        let mut all: Vec<Token> = Vec::new();
        let mut start: usize = 0;
        while start < text.len() {
            let (kind, length) = scan(&text[start..]);
            all.extend(kind.map(|kind| Token { kind, start: start as u32, end: (start + length) as u32 }));
            start += length;
        }
        all.push(Token { kind: Kind::LineEnd, start: start as u32, end: start as u32 });
        Tokens { text, all, next: 0 }
    }

    pub(super) fn kind(&self) -> Kind {
        self.all[self.next].kind
    }

    fn span_of(&self, index: usize) -> Range<usize> {
        self.all.get(index).map_or(0..0, |token| token.start as usize..token.end as usize)
    }

    pub(super) fn span(&self) -> Range<usize> {
        self.span_of(self.next)
    }

    /// From the start of a span to the end of the last token taken.
    pub(super) fn since(&self, start: &Range<usize>) -> Range<usize> {
        start.start..self.span_of(self.next.saturating_sub(1)).end
    }

    pub(super) fn peek(&self) -> &'s str {
        &self.text[self.span()]
    }

    /// Whether the next tokens define a label.
    pub(super) fn at_label(&self) -> bool {
        self.kind() == Kind::Word && &self.text[self.span_of(self.next + 1)] == ":"
    }

    pub(super) fn is_finished(&self) -> bool {
        self.next + 1 == self.all.len()
    }

    pub(super) fn advance(&mut self) -> &'s str {
        let text: &str = self.peek();
        self.next += usize::from(!self.is_finished());
        text
    }

    pub(super) fn skip_line_ends(&mut self) {
        while self.kind() == Kind::LineEnd && !self.is_finished() {
            self.advance();
        }
    }

    pub(super) fn skip_rest_of_line(&mut self) {
        while self.kind() != Kind::LineEnd {
            self.advance();
        }
    }

    pub(super) fn eat(&mut self, text: &str) -> bool {
        let is_there: bool = self.peek() == text;
        self.next += usize::from(is_there);
        is_there
    }

    pub(super) fn expected(&self, what: &str) -> Mistake {
        let message: String = match self.kind() {
            Kind::Invalid if self.peek().starts_with(['"', '\'']) => "this literal is not closed on its line".into(),
            Kind::Invalid => return Mistake { span: self.span(), problem: Problem::Character },
            Kind::LineEnd => format!("expected {what}, found the end of the line"),
            _ => format!("expected {what}, found `{}`", shorten(self.peek())),
        };
        Mistake::new(self.span(), message, None)
    }

    pub(super) fn end_of_line(&self) -> Read<()> {
        if self.kind() == Kind::LineEnd { Ok(()) } else { Err(self.expected("the end of the line")) }
    }

    /// Takes the next token if `convert` can make something of its text.
    pub(super) fn take<T>(&mut self, what: &str, convert: impl FnOnce(&'s str) -> Option<T>) -> Read<T> {
        let value: T = convert(self.peek()).ok_or_else(|| self.expected(what))?;
        self.advance();
        Ok(value)
    }

    /// Takes a word that names one of a fixed set of things.
    pub(super) fn choice<T: Copy>(&mut self, what: &str, all: &[T], name: fn(T) -> &'static str) -> Read<T> {
        let span: Range<usize> = self.span();
        let word: &str =
            self.take(&format!("a {what}"), |text| text.bytes().next().is_some_and(starts_word).then_some(text))?;
        let found: Option<T> = all.iter().copied().find(|&one| name(one) == word);
        found.ok_or_else(|| Mistake::unknown(span, what, word, all.iter().copied().map(name)))
    }

    /// Reads items between brackets, which may stand on several lines.
    pub(super) fn list<T>(
        &mut self,
        [open, close]: [&str; 2],
        mut item: impl FnMut(&mut Self) -> Read<T>,
    ) -> Read<Vec<T>> {
        let start: Range<usize> = self.span();
        if !self.eat(open) {
            return Err(self.expected(&format!("`{open}`")));
        }
        let mut items: Vec<T> = Vec::new();
        loop {
            self.skip_line_ends();
            if self.eat(close) {
                return Ok(items);
            } else if self.is_finished() {
                return Err(Mistake::new(start, format!("this `{open}` is never closed"), None));
            }
            items.push(item(self)?);
        }
    }

    pub(super) fn unsigned<T: TryFrom<u64>>(&mut self, what: &str) -> Read<T> {
        self.take(what, |text| parse_unsigned(text).ok()?.0.try_into().ok())
    }

    /// A hex or binary int may use all 64 bits.
    pub(super) fn int(&mut self) -> Read<i64> {
        let (digits, is_negative) = self.peek().strip_prefix('-').map_or((self.peek(), false), |rest| (rest, true));
        match parse_unsigned(digits) {
            Ok((value, is_decimal)) if !is_decimal || value <= i64::MAX.cast_unsigned() + u64::from(is_negative) => {
                self.advance();
                Ok(if is_negative { value.wrapping_neg() } else { value }.cast_signed())
            }
            Ok(_) | Err(IntErrorKind::PosOverflow) => {
                Err(Mistake::new(self.span(), "this int does not fit in 64 bits", None))
            }
            Err(_) => Err(self.expected("an int")),
        }
    }

    /// `nan#N` gives a NaN with those bits.
    pub(super) fn float(&mut self) -> Read<f64> {
        let value: f64 = self.take("a float", |text| text.replace('_', "").parse().ok())?;
        if value.is_nan() && self.eat("#") { self.unsigned("a float's bits").map(f64::from_bits) } else { Ok(value) }
    }

    fn quoted(&mut self) -> Read<Vec<u8>> {
        let body: usize = self.span().start + 1;
        let text: &str = self.advance();
        unescape(&text[1..text.len() - 1]).map_err(|BadEscape { span, message }| {
            Mistake::new(body + span.start..body + span.end, message, Some(BadEscape::HELP.into()))
        })
    }

    pub(super) fn character(&mut self) -> Read<char> {
        let span: Range<usize> = self.span();
        if self.kind() != Kind::Char {
            return Err(self.expected("a character in single quotes"));
        }
        let character: Option<char> = String::from_utf8(self.quoted()?).ok().and_then(|text| text.parse().ok());
        character.ok_or_else(|| Mistake::new(span, "single quotes hold exactly one character", None))
    }

    /// A string in quotes, or a bare word.
    pub(super) fn bytes(&mut self, what: &str) -> Read<Vec<u8>> {
        match self.kind() {
            Kind::String => self.quoted(),
            Kind::Word => Ok(self.advance().into()),
            _ => Err(self.expected(what)),
        }
    }

    pub(super) fn name(&mut self, what: &str) -> Read<Name> {
        let start: Range<usize> = self.span();
        let text: String = String::from_utf8(self.bytes(what)?)
            .map_err(|_| Mistake::new(start.clone(), "a name must be UTF-8", None))?;
        let copy: u32 = if self.eat("#") { self.unsigned("a number")? } else { 1 };
        Ok(Name { text, copy })
    }
}
