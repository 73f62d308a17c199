//! A recursive-descent parser that resolves names and jumps as it goes. This file holds its state and its cursor.

mod expressions;
mod functions;
mod jumps;
mod loops;
mod operators;
mod scopes;
mod statements;

use super::ast::{Bytes, Chunk, Constant, Expr, ExprKind};
use super::error::{Parsed, SyntaxError};
use super::lexer::Lexer;
use super::source::Span;
use super::token::{Kind, Token};
use super::{ast, folding};
use functions::OpenFunction;
use scopes::Bindings;

/// How deep statements and expressions may nest, all together.
const MOST_NESTING: u32 = 200;

/// Offsets, lines and ids are 32 bits wide, and each grows no faster than the source.
const MOST_SOURCE_BYTES: usize = i32::MAX as usize;

/// Parses a chunk. The text of a file should go through `skip_file_prefix` first.
pub(crate) fn parse(source: &[u8]) -> Result<Chunk<'_>, Box<SyntaxError>> {
    if source.len() > MOST_SOURCE_BYTES {
        return Err(SyntaxError::new("chunk is too long", 1, Span::default()));
    }
    let mut lexer = Lexer::new(source);
    let mut parser = Parser {
        token: lexer.next_token()?,
        lexer,
        lookahead: None,
        last_end: 0,
        last_line: 1,
        depth: 0,
        chunk: Chunk::default(),
        function: OpenFunction::main(),
        enclosing: Vec::new(),
        bindings: Bindings::default(),
    };
    parser.main_function()?;
    Ok(parser.chunk)
}

struct Parser<'s> {
    lexer: Lexer<'s>,
    /// The first token that has not been taken.
    token: Token,
    lookahead: Option<Token>,
    /// Where the last token that was taken ends.
    last_end: u32,
    last_line: u32,
    depth: u32,
    chunk: Chunk<'s>,
    function: OpenFunction<'s>,
    /// The functions around the current one, outermost first.
    enclosing: Vec<OpenFunction<'s>>,
    bindings: Bindings<'s>,
}

/// Where a construct begins.
#[derive(Clone, Copy)]
struct Start {
    offset: u32,
    line: u32,
}

#[derive(Clone, Copy)]
struct Name<'s> {
    text: &'s str,
    span: Span,
}

impl<'s> Parser<'s> {
    /// The line that Lua counts as current: the one where the token ends, or the lookahead if there is one.
    fn line(&self) -> u32 {
        self.lexer.line()
    }

    fn start(&self) -> Start {
        Start { offset: self.token.span.start, line: self.line() }
    }

    fn span_from(&self, start: Start) -> Span {
        Span { start: start.offset, end: self.last_end }
    }

    fn advance(&mut self) -> Parsed<()> {
        self.last_end = self.token.span.end;
        self.last_line = self.line();
        self.token = match self.lookahead.take() {
            Some(token) => token,
            None => self.lexer.next_token()?,
        };
        Ok(())
    }

    /// The kind of the token after the current one. This may be asked only once for each token.
    fn look_ahead(&mut self) -> Parsed<Kind> {
        Ok(self.lookahead.insert(self.lexer.next_token()?).kind)
    }

    fn is_at(&self, kind: Kind) -> bool {
        self.token.kind == kind
    }

    fn eat(&mut self, kind: Kind) -> Parsed<bool> {
        let is_there = self.is_at(kind);
        if is_there {
            self.advance()?;
        }
        Ok(is_there)
    }

    fn expect(&mut self, kind: Kind) -> Parsed<()> {
        if self.is_at(kind) { self.advance() } else { Err(self.expected(kind)) }
    }

    /// Takes the token that closes what `opener` began on `line`.
    fn expect_closer(&mut self, closer: Kind, opener: Kind, line: u32) -> Parsed<()> {
        if self.is_at(closer) || line == self.line() {
            return self.expect(closer);
        }
        let (closer, opener) = (closer.description(), opener.description());
        Err(self.error_here(&format!("{closer} expected (to close {opener} at line {line})")))
    }

    fn name(&mut self) -> Parsed<Name<'s>> {
        let span = self.token.span;
        self.expect(Kind::Name)?;
        Ok(Name { text: self.lexer.word(span), span })
    }

    /// Takes a name that stands for a string, as in `table.name`.
    fn name_as_key(&mut self) -> Parsed<Expr<'s>> {
        let Name { text, span } = self.name()?;
        let kind = ExprKind::Constant(Constant::String(Bytes::Borrowed(text.as_bytes())));
        Ok(Expr { kind, span, line: self.last_line })
    }

    /// Goes one level deeper. The caller comes back by lowering `depth`, which it need not do after an error.
    fn descend(&mut self) -> Parsed<()> {
        self.depth += 1;
        if self.depth > MOST_NESTING {
            let help = "blocks, brackets, assignment targets and chains of `..` or `^` can go 200 levels deep in all";
            return Err(self.error_about(self.token.span, "C stack overflow").with_help(Some(help)));
        }
        Ok(())
    }

    #[cold]
    fn expected(&self, kind: Kind) -> Box<SyntaxError> {
        self.error_here(&format!("{} expected", kind.description()))
    }

    /// An error that quotes the current token.
    #[cold]
    fn error_here(&self, message: &str) -> Box<SyntaxError> {
        self.lexer.error_near(self.token, message)
    }

    /// An error that quotes no token. It still has the current line, however far back `span` lies.
    #[cold]
    fn error_about(&self, span: Span, message: &str) -> Box<SyntaxError> {
        SyntaxError::new(message, self.line(), span)
    }
}
