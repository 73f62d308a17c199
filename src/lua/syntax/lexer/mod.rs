//! Cuts the source into tokens, one at a time, so that the first error in the source is the one reported.

mod strings;

use memchr::memchr2;

use super::ast::Constant;
use super::error::{Parsed, SyntaxError, explain_stray_byte};
use super::numeral::{self, Number};
use super::source::{Span, line_break_length};
use super::token::{Kind, Token};

/// Which bytes may continue a name.
const IS_WORD_BYTE: [bool; 256] = {
    let mut table = [false; 256];
    let mut byte = 0_u8;
    while byte.is_ascii() {
        table[byte as usize] = byte.is_ascii_alphanumeric() || byte == b'_';
        byte += 1;
    }
    table
};

pub(super) struct Lexer<'s> {
    source: &'s [u8],
    /// The longest prefix of the source that is UTF-8, from which names can be cut without checking them again.
    text: &'s str,
    offset: usize,
    /// Where the token that is being read starts.
    start: usize,
    line: u32,
    /// The value of the latest numeral or string. One is enough, as the parser looks ahead only from a name.
    literal: Constant<'s>,
    /// Holds a string whose value differs from its spelling, while it is being read.
    decoded: Vec<u8>,
}

impl<'s> Lexer<'s> {
    pub(super) fn new(source: &'s [u8]) -> Lexer<'s> {
        let text = str::from_utf8(source).or_else(|error| str::from_utf8(&source[..error.valid_up_to()]));
        let text = text.unwrap_or_default();
        Lexer { source, text, offset: 0, start: 0, line: 1, literal: Constant::Nil, decoded: Vec::new() }
    }

    /// The line on which the latest token ends.
    pub(super) fn line(&self) -> u32 {
        self.line
    }

    pub(super) fn take_literal(&mut self) -> Constant<'s> {
        std::mem::replace(&mut self.literal, Constant::Nil)
    }

    /// The spelling of a name or keyword.
    pub(super) fn word(&self, span: Span) -> &'s str {
        self.text.get(span.range()).unwrap_or_else(|| str::from_utf8(&self.source[span.range()]).unwrap_or_default())
    }

    pub(super) fn next_token(&mut self) -> Parsed<Token> {
        self.skip_blanks()?;
        self.start = self.offset;
        let kind = match self.rest() {
            [] => Kind::EndOfSource,
            [b'a'..=b'z' | b'A'..=b'Z' | b'_', ..] => {
                self.skip_while(|byte| IS_WORD_BYTE[usize::from(byte)]);
                Kind::of_word(self.word(self.span()))
            }
            [b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..] => self.numeral()?,
            &[quote @ (b'"' | b'\''), ..] => self.quoted_string(quote)?,
            [b'[', b'[' | b'=', ..] => self.long_string()?,
            rest => {
                let (kind, length) = symbol(rest);
                self.offset += length;
                kind
            }
        };
        Ok(Token { kind, span: self.span() })
    }

    /// An error that quotes `token`, which must be the parser's current one.
    #[cold]
    pub(super) fn error_near(&self, token: Token, message: &str) -> Box<SyntaxError> {
        let error = SyntaxError::new(message, self.line, token.span);
        let text = &self.source[token.span.range()];
        match (token.kind, &self.literal) {
            (Kind::EndOfSource, _) => error.near_end(),
            (Kind::String, Constant::String(value)) => error.near(&strings::with_delimiters(text, value)),
            (Kind::Stray, _) => match text[0] {
                0 => error,
                byte @ b' '..=b'~' => error.near(&[byte]),
                byte => error.near(format!("<\\{byte}>").as_bytes()),
            }
            .with_help(explain_stray_byte(self.source, token.span.start as usize)),
            _ => error.near(text),
        }
    }

    fn rest(&self) -> &'s [u8] {
        &self.source[self.offset..]
    }

    fn peek(&self) -> Option<u8> {
        self.source.get(self.offset).copied()
    }

    fn span(&self) -> Span {
        Span::new(self.start, self.offset)
    }

    fn spelling(&self) -> &'s [u8] {
        &self.source[self.start..self.offset]
    }

    #[cold]
    fn error(&self, message: &str) -> Box<SyntaxError> {
        SyntaxError::new(message, self.line, self.span())
    }

    fn skip_while(&mut self, is_wanted: impl Fn(u8) -> bool) -> usize {
        let rest = self.rest();
        let count = rest.iter().position(|&byte| !is_wanted(byte)).unwrap_or(rest.len());
        self.offset += count;
        count
    }

    fn skip_line_break(&mut self) {
        self.offset += line_break_length(self.rest());
        self.line += 1;
    }

    fn skip_space(&mut self) {
        loop {
            self.skip_while(|byte| matches!(byte, b' ' | b'\t' | b'\x0b' | b'\x0c'));
            let Some(b'\n' | b'\r') = self.peek() else { return };
            self.skip_line_break();
        }
    }

    /// Skips white space and comments.
    fn skip_blanks(&mut self) -> Parsed<()> {
        loop {
            self.skip_space();
            if !self.rest().starts_with(b"--") {
                return Ok(());
            }
            self.comment()?;
        }
    }

    fn comment(&mut self) -> Parsed<()> {
        self.start = self.offset;
        self.offset += 2;
        if self.peek() == Some(b'[')
            && let Some(level) = self.opening_bracket()
        {
            self.long_text(level, "comment")?;
        } else {
            self.offset += memchr2(b'\n', b'\r', self.rest()).unwrap_or(self.rest().len());
        }
        Ok(())
    }

    /// Takes all that looks like part of a numeral before judging it, so `1..2` and `3x` are each one bad token.
    fn numeral(&mut self) -> Parsed<Kind> {
        let is_hexadecimal = matches!(self.rest(), [b'0', b'x' | b'X', ..] | [b'.', b'0', b'x' | b'X', ..]);
        if is_hexadecimal {
            self.offset += 2 + usize::from(self.peek() == Some(b'.'));
        }
        let exponent_mark = if is_hexadecimal { b'p' } else { b'e' };
        while let Some(byte) = self.peek() {
            if byte.to_ascii_lowercase() == exponent_mark {
                self.offset += 1;
                self.offset += usize::from(matches!(self.peek(), Some(b'+' | b'-')));
            } else if byte.is_ascii_hexdigit() || byte == b'.' {
                self.offset += 1;
            } else {
                self.offset += usize::from(IS_WORD_BYTE[usize::from(byte)]);
                break;
            }
        }
        self.literal = match numeral::parse(self.spelling()) {
            Some(Number::Integer(value)) => Constant::Integer(value),
            Some(Number::Float(value)) => Constant::Float(value),
            None => return Err(self.error("malformed number").near(self.spelling())),
        };
        Ok(Kind::Numeral)
    }
}

/// The longest symbol that `text` starts with, and its length.
fn symbol(text: &[u8]) -> (Kind, usize) {
    match text {
        [b'.', b'.', b'.', ..] => (Kind::Ellipsis, 3),
        [b'.', b'.', ..] => (Kind::DoubleDot, 2),
        [b'/', b'/', ..] => (Kind::DoubleSlash, 2),
        [b':', b':', ..] => (Kind::DoubleColon, 2),
        [b'<', b'<', ..] => (Kind::ShiftLeft, 2),
        [b'>', b'>', ..] => (Kind::ShiftRight, 2),
        [b'=', b'=', ..] => (Kind::Equal, 2),
        [b'~', b'=', ..] => (Kind::NotEqual, 2),
        [b'<', b'=', ..] => (Kind::LessOrEqual, 2),
        [b'>', b'=', ..] => (Kind::GreaterOrEqual, 2),
        [b'+', ..] => (Kind::Plus, 1),
        [b'-', ..] => (Kind::Minus, 1),
        [b'*', ..] => (Kind::Star, 1),
        [b'/', ..] => (Kind::Slash, 1),
        [b'%', ..] => (Kind::Percent, 1),
        [b'^', ..] => (Kind::Caret, 1),
        [b'#', ..] => (Kind::Hash, 1),
        [b'&', ..] => (Kind::Ampersand, 1),
        [b'~', ..] => (Kind::Tilde, 1),
        [b'|', ..] => (Kind::Bar, 1),
        [b'<', ..] => (Kind::Less, 1),
        [b'>', ..] => (Kind::Greater, 1),
        [b'=', ..] => (Kind::Assign, 1),
        [b'(', ..] => (Kind::OpenParen, 1),
        [b')', ..] => (Kind::CloseParen, 1),
        [b'{', ..] => (Kind::OpenBrace, 1),
        [b'}', ..] => (Kind::CloseBrace, 1),
        [b'[', ..] => (Kind::OpenBracket, 1),
        [b']', ..] => (Kind::CloseBracket, 1),
        [b';', ..] => (Kind::Semicolon, 1),
        [b':', ..] => (Kind::Colon, 1),
        [b',', ..] => (Kind::Comma, 1),
        [b'.', ..] => (Kind::Dot, 1),
        _ => (Kind::Stray, character_length(text)),
    }
}

/// An excerpt should mark a whole character, though Lua's message names only its first byte.
#[cold]
fn character_length(text: &[u8]) -> usize {
    let first = text[..text.len().min(4)].utf8_chunks().next().and_then(|chunk| chunk.valid().chars().next());
    first.map_or(1, char::len_utf8)
}
