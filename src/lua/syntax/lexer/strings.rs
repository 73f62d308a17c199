//! String literals and long brackets. A string that needs no decoding is borrowed from the source.

use memchr::{memchr, memchr3};

use super::super::ast::{Bytes, Constant};
use super::super::error::{Parsed, SyntaxError};
use super::super::source::line_break_length;
use super::super::token::Kind;
use super::Lexer;

impl<'s> Lexer<'s> {
    pub(super) fn quoted_string(&mut self, quote: u8) -> Parsed<Kind> {
        let is_plain = |byte| byte != quote && !matches!(byte, b'\\' | b'\n' | b'\r');
        self.offset += 1;
        self.skip_while(is_plain);
        let plain = &self.spelling()[1..];
        let value = if self.peek() == Some(quote) {
            Bytes::Borrowed(plain)
        } else {
            self.decoded.clear();
            self.decoded.extend(plain);
            self.decode_until(quote)?;
            Bytes::Decoded(self.decoded[..].into())
        };
        self.offset += 1;
        self.literal = Constant::String(value);
        Ok(Kind::String)
    }

    fn decode_until(&mut self, quote: u8) -> Parsed<()> {
        loop {
            match self.peek() {
                None => return Err(self.error("unfinished string").near_end()),
                Some(b'\n' | b'\r') => return Err(self.string_error("unfinished string", self.offset)),
                Some(b'\\') => self.escape()?,
                Some(byte) if byte == quote => return Ok(()),
                Some(byte) => {
                    self.decoded.push(byte);
                    self.offset += 1;
                }
            }
        }
    }

    fn escape(&mut self) -> Parsed<()> {
        let backslash = self.offset;
        self.offset += 1;
        // At the end of the source it is the string that is unfinished, and the caller says so.
        let Some(letter) = self.peek() else { return Ok(()) };
        match letter {
            b'\n' | b'\r' => {
                self.skip_line_break();
                self.decoded.push(b'\n');
            }
            b'z' => {
                self.offset += 1;
                self.skip_space();
            }
            b'x' => {
                self.offset += 1;
                let value = self.hex_digit(backslash)? << 4 | self.hex_digit(backslash)?;
                self.decoded.push(value as u8);
            }
            b'u' => self.unicode_escape(backslash)?,
            b'0'..=b'9' => self.decimal_escape(backslash)?,
            _ => {
                let byte =
                    single_escape(letter).ok_or_else(|| self.bad_escape("invalid escape sequence", backslash))?;
                self.decoded.push(byte);
                self.offset += 1;
            }
        }
        Ok(())
    }

    fn peek_digit(&self, radix: u32) -> Option<u32> {
        char::from(self.peek()?).to_digit(radix)
    }

    fn hex_digit(&mut self, backslash: usize) -> Parsed<u32> {
        let digit = self.peek_digit(16).ok_or_else(|| self.bad_escape("hexadecimal digit expected", backslash))?;
        self.offset += 1;
        Ok(digit)
    }

    fn decimal_escape(&mut self, backslash: usize) -> Parsed<()> {
        let mut value = 0;
        while self.offset <= backslash + 3
            && let Some(digit) = self.peek_digit(10)
        {
            value = value * 10 + digit;
            self.offset += 1;
        }
        let byte = u8::try_from(value).map_err(|_| self.bad_escape("decimal escape too large", backslash))?;
        self.decoded.push(byte);
        Ok(())
    }

    fn unicode_escape(&mut self, backslash: usize) -> Parsed<()> {
        self.offset += 1;
        if self.peek() != Some(b'{') {
            return Err(self.bad_escape("missing '{'", backslash));
        }
        self.offset += 1;
        let mut code = self.hex_digit(backslash)?;
        while let Some(digit) = self.peek_digit(16) {
            if code >> 27 != 0 {
                return Err(self.bad_escape("UTF-8 value too large", backslash));
            }
            code = code << 4 | digit;
            self.offset += 1;
        }
        if self.peek() != Some(b'}') {
            return Err(self.bad_escape("missing '}'", backslash));
        }
        self.offset += 1;
        push_utf8(&mut self.decoded, code);
        Ok(())
    }

    /// The quotation takes in the byte that spoils the escape.
    #[cold]
    fn bad_escape(&mut self, message: &str, backslash: usize) -> Box<SyntaxError> {
        self.offset += usize::from(self.peek().is_some());
        let mut error = self.string_error(message, backslash);
        error.span.start = backslash as u32;
        error
    }

    /// Lua quotes the part of the string that it has decoded, and then the rest as it is spelled.
    #[cold]
    fn string_error(&self, message: &str, undecoded: usize) -> Box<SyntaxError> {
        let quotation = [&self.spelling()[..1], &self.decoded, &self.source[undecoded..self.offset]].concat();
        self.error(message).near(&quotation)
    }

    pub(super) fn long_string(&mut self) -> Parsed<Kind> {
        let Some(level) = self.opening_bracket() else {
            return Err(self.error("invalid long string delimiter").near(self.spelling()));
        };
        let text = self.long_text(level, "string")?;
        let text = &text[line_break_length(text)..];
        self.literal = Constant::String(match memchr(b'\r', text) {
            None => Bytes::Borrowed(text),
            Some(_) => Bytes::Decoded(with_plain_line_breaks(text).into()),
        });
        Ok(Kind::String)
    }

    /// At a `[`, reads an opening long bracket and gives its level, which is the number of `=` in it.
    pub(super) fn opening_bracket(&mut self) -> Option<usize> {
        self.offset += 1;
        let level = self.skip_while(|byte| byte == b'=');
        if self.peek() != Some(b'[') {
            return None;
        }
        self.offset += 1;
        Some(level)
    }

    /// Reads up to and past the closing long bracket of `level`, and gives what lies before it.
    pub(super) fn long_text(&mut self, level: usize, what: &str) -> Parsed<&'s [u8]> {
        let (start, first_line) = (self.offset, self.line);
        while let Some(distance) = memchr3(b']', b'\n', b'\r', self.rest()) {
            self.offset += distance;
            if self.peek() != Some(b']') {
                self.skip_line_break();
                continue;
            }
            let end = self.offset;
            self.offset += 1;
            if self.skip_while(|byte| byte == b'=') == level && self.peek() == Some(b']') {
                self.offset += 1;
                return Ok(&self.source[start..end]);
            }
        }
        self.offset = start;
        Err(self.error(&format!("unfinished long {what} (starting at line {first_line})")).near_end())
    }
}

/// How Lua quotes a whole string token: its value, between the delimiters that it was written with.
pub(super) fn with_delimiters(spelling: &[u8], value: &[u8]) -> Vec<u8> {
    let width = match spelling {
        [b'[', rest @ ..] => 2 + rest.iter().take_while(|&&byte| byte == b'=').count(),
        _ => 1,
    };
    [&spelling[..width], value, &spelling[spelling.len() - width..]].concat()
}

fn single_escape(letter: u8) -> Option<u8> {
    Some(match letter {
        b'a' => 0x07,
        b'b' => 0x08,
        b'f' => 0x0c,
        b'n' => b'\n',
        b'r' => b'\r',
        b't' => b'\t',
        b'v' => 0x0b,
        b'\\' | b'"' | b'\'' => letter,
        _ => return None,
    })
}

fn with_plain_line_breaks(mut text: &[u8]) -> Vec<u8> {
    let mut plain = Vec::with_capacity(text.len());
    while let Some(&byte) = text.first() {
        let length = line_break_length(text);
        plain.push(if length == 0 { byte } else { b'\n' });
        text = &text[length.max(1)..];
    }
    plain
}

/// Lua allows surrogates and codes of up to 31 bits, which `char` cannot hold.
fn push_utf8(bytes: &mut Vec<u8>, code: u32) {
    if code < 0x80 {
        bytes.push(code as u8);
        return;
    }
    // Each further byte brings six bits, and takes one from the first byte.
    let further = (code.ilog2() - 1) / 5;
    bytes.push(!(0x7f >> further) | (code >> (6 * further)) as u8);
    bytes.extend((0..further).rev().map(|index| 0x80 | (code >> (6 * index)) as u8 & 0x3f));
}
