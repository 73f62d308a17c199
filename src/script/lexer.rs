//! Splits source into tokens, and marks the line ends at which a statement can end.

use logos::{Lexer, Logos};

use super::ast::Span;
use crate::text::{Diagnostic, SourceText};

/// This bounds the memory that a syntax tree can take.
const MOST_TOKENS: usize = 16_000_000;

// Long tokens are finished by callbacks, because the generated lexer may recurse for each character.
#[derive(Logos, Clone, Copy, Debug, PartialEq, Eq)]
#[rustfmt::skip]
pub(super) enum Kind {
    #[regex("[ \t\x0c]+")]
    #[token("//", line_comment)]
    Blank,
    #[token("/*", |lexer| close(lexer, "*/"))] BlockComment,
    #[token("\n")] LineEnd,

    #[regex("[A-Za-z_][A-Za-z0-9_]*")] Name,
    #[regex("[0-9]", number)] Number,
    #[token("\"", |lexer| quoted(lexer, b'"'))] String,
    #[token("'", |lexer| quoted(lexer, b'\''))] Byte,
    #[token("`", |lexer| close(lexer, "`"))] RawString,

    #[token("break")] Break,       #[token("case")] Case,       #[token("catch")] Catch,
    #[token("const")] Const,       #[token("continue")] Continue, #[token("default")] Default,
    #[token("else")] Else,         #[token("false")] False,     #[token("for")] For,
    #[token("func")] Func,         #[token("if")] If,           #[token("nil")] Nil,
    #[token("range")] Range,       #[token("return")] Return,   #[token("switch")] Switch,
    #[token("true")] True,         #[token("try")] Try,

    #[token("(")] OpenParen,       #[token("[")] OpenBracket,   #[token("{")] OpenBrace,
    #[token(")")] CloseParen,      #[token("]")] CloseBracket,  #[token("}")] CloseBrace,
    #[token(",")] Comma,           #[token(";")] Semicolon,     #[token(":")] Colon,
    #[token(".")] Dot,             #[token("?")] Question,      #[token("!")] Bang,
    #[token("&&")] And,            #[token("||")] Or,
    #[token("=")] Assign,          #[token(":=")] Declare,
    #[token("++")] Increment,      #[token("--")] Decrement,

    #[regex(r"[-+*/%&|^<>]|<<|>>|>>>|[=!<>]=")] Operator,
    #[regex(r"([-+*/%&|^]|<<|>>|>>>)=")] OperatorAssign,

    /// A character that starts no token, or a literal or comment that is never closed.
    Invalid,
    End,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Token {
    pub(super) kind: Kind,
    pub(super) span: Span,
}

impl Kind {
    pub(super) fn can_end_operand(self) -> bool {
        use Kind::*;
        matches!(self, Name | Number | String | Byte | RawString | Nil | True | False)
            || matches!(self, CloseParen | CloseBracket | CloseBrace)
    }

    /// Whether a line end after it ends the statement.
    fn can_end_statement(self) -> bool {
        use Kind::*;
        self.can_end_operand() || matches!(self, Increment | Decrement | Break | Continue | Return | Invalid)
    }
}

/// Whether a token's text is a name or a keyword. Either can name a field.
pub(super) fn is_word(text: &str) -> bool {
    text.starts_with(|first: char| first.is_ascii_alphabetic() || first == '_')
}

fn line_comment(lexer: &mut Lexer<'_, Kind>) {
    lexer.bump(lexer.remainder().find('\n').unwrap_or(lexer.remainder().len()));
}

fn close(lexer: &mut Lexer<'_, Kind>, closer: &str) -> bool {
    let found: Option<usize> = lexer.remainder().find(closer);
    lexer.bump(found.map_or(lexer.remainder().len(), |at| at + closer.len()));
    found.is_some()
}

fn quoted(lexer: &mut Lexer<'_, Kind>, quote: u8) -> bool {
    let (length, is_closed) = crate::text::scan_quoted(lexer.remainder(), quote);
    lexer.bump(length);
    is_closed
}

/// Takes all that could belong to a number, so that the parser can say what is wrong with `12ab`.
fn number(lexer: &mut Lexer<'_, Kind>) {
    let rest: &[u8] = lexer.remainder().as_bytes();
    let is_decimal: bool = !matches!(rest.first(), Some(b'x' | b'X' | b'b' | b'B'));
    let belongs = |at: usize| {
        let digit_follows: bool = is_decimal && rest.get(at + 1).is_some_and(u8::is_ascii_digit);
        match rest[at] {
            b'.' => digit_follows,
            b'+' | b'-' => digit_follows && matches!(rest[..at].last(), Some(b'e' | b'E')),
            byte => byte.is_ascii_alphanumeric() || byte == b'_',
        }
    };
    lexer.bump((0..rest.len()).take_while(|&at| belongs(at)).count());
}

/// The tokens of a source, of which the last is [`Kind::End`].
pub(super) fn tokenize(source: &SourceText<'_>) -> Result<Vec<Token>, Diagnostic> {
    let mut lexer: Lexer<'_, Kind> = Kind::lexer(source.text());
    if source.text().starts_with("#!") {
        line_comment(&mut lexer);
    }
    let mut tokens: Vec<Token> = Vec::new();
    while let Some(lexed) = lexer.next() {
        let previous: Kind = tokens.last().map_or(Kind::LineEnd, |token| token.kind);
        let kind: Kind = match lexed.unwrap_or(Kind::Invalid) {
            Kind::LineEnd | Kind::BlockComment if previous.can_end_statement() && lexer.slice().contains('\n') => {
                Kind::LineEnd
            }
            Kind::LineEnd | Kind::BlockComment | Kind::Blank => continue,
            _ if previous == Kind::Dot && is_word(lexer.slice()) => Kind::Name,
            kind => kind,
        };
        if tokens.len() == MOST_TOKENS {
            return Err(source.error(lexer.span(), format!("too many tokens: the limit is {MOST_TOKENS}")));
        }
        tokens.push(Token { kind, span: Span { start: lexer.span().start as u32, end: lexer.span().end as u32 } });
    }
    // A final line end makes no difference, not even to the place of an error.
    tokens.pop_if(|token| token.kind == Kind::LineEnd);
    let end: u32 = tokens.last().map_or(0, |token| token.span.end);
    tokens.push(Token { kind: Kind::End, span: Span { start: end, end } });
    Ok(tokens)
}
