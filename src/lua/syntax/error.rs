//! What is wrong with a source, in Lua's words, and a guess at the cause where those words would puzzle.

use super::source::{BYTE_ORDER_MARK, Span};

/// The error is boxed to keep results, and so the frames of the recursive parser, small.
pub(super) type Parsed<T> = Result<T, Box<SyntaxError>>;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct SyntaxError {
    /// What Lua puts after `chunk:line: `. It may quote the source, so it need not be UTF-8 or safe to print.
    pub(crate) message: Vec<u8>,
    /// The line that Lua reports, which is the one that the lexer had reached. The span may start on an earlier one.
    pub(crate) line: u32,
    /// What to mark in an excerpt. It is empty at the end of the source.
    pub(crate) span: Span,
    pub(crate) help: Option<&'static str>,
    /// The source ended too early, so a REPL should ask for another line.
    pub(crate) is_incomplete: bool,
}

impl SyntaxError {
    pub(crate) fn new(message: impl Into<Vec<u8>>, line: u32, span: Span) -> Box<SyntaxError> {
        Box::new(SyntaxError { message: message.into(), line, span, help: None, is_incomplete: false })
    }

    /// Quotes the text at which the error was noticed. Lua's quotation stops at a zero byte.
    pub(super) fn near(mut self: Box<Self>, text: &[u8]) -> Box<SyntaxError> {
        self.message.extend(b" near '");
        self.message.extend(text.iter().take_while(|&&byte| byte != 0));
        self.message.push(b'\'');
        self
    }

    pub(super) fn near_end(mut self: Box<Self>) -> Box<SyntaxError> {
        self.message.extend(b" near <eof>");
        self.is_incomplete = true;
        self
    }

    pub(super) fn with_help(mut self: Box<Self>, help: Option<&'static str>) -> Box<SyntaxError> {
        self.help = help;
        self
    }
}

/// Why a byte that starts no token might be at `offset`.
pub(super) fn explain_stray_byte(source: &[u8], offset: usize) -> Option<&'static str> {
    if offset < 2
        && matches!(source, [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [1..=0xff, 0, _, 0, ..] | [0, 1..=0xff, 0, ..])
    {
        return Some("the source seems to be UTF-16; save it as UTF-8");
    }
    match &source[offset..] {
        [b'!', b'=', ..] => Some("Lua writes \"not equal\" as `~=`"),
        // The single bytes are the same characters in Windows-1252.
        [0xe2, 0x80, 0x98..=0x9f, ..] | [0x91..=0x94, ..] => {
            Some("this is a typographic quote; a string needs plain ones, \" or '")
        }
        [0xc2, 0xa0, ..] | [0xe2, 0x80, 0x87 | 0xaf, ..] | [0xa0, ..] => {
            Some("this is a no-break space; replace it with an ordinary space")
        }
        rest if rest.starts_with(BYTE_ORDER_MARK) => {
            Some("this is a byte order mark, which is skipped only at the start of a file")
        }
        _ => None,
    }
}
