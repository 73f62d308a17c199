//! A recursive-descent parser. After an error it goes on at the next statement, to report several at once.

mod expressions;
mod literals;
mod statements;

use super::Mode;
use super::ast::{Binding, Block, Expr, Function, Name, Span, Statement, StatementKind};
use super::lexer::{self, Kind, Token};
use crate::text::{Diagnostic, Diagnostics, SourceText, shorten};

/// How deep brackets, blocks and unary operators may nest, all together.
pub(super) const MOST_NESTING: usize = 1_000;

/// The error has been reported, and the statement is given up.
struct Failed;

type Parsed<T> = Result<T, Failed>;

/// How the text around a token changes its meaning.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Context {
    Statements,
    /// In the header of `if`, `for` or `switch`, where `{` opens the block.
    Header,
    /// Directly inside brackets, where line ends do not count.
    Brackets,
}

struct Parser<'s> {
    source: &'s SourceText<'s>,
    tokens: Vec<Token>,
    next: usize,
    /// The last token taken.
    previous: Span,
    context: Context,
    depth: usize,
    /// How many functions have been parsed.
    functions: usize,
    /// Inside a function, the number of values that its returns give: 0 before the first.
    results: Option<usize>,
    errors: Diagnostics,
    /// Set when going on could only repeat an error.
    has_stopped: bool,
}

pub(super) fn parse<'s>(source: &'s SourceText<'s>, mode: Mode) -> Result<Function<'s>, Diagnostics> {
    let mut parser: Parser<'s> = Parser {
        source,
        tokens: lexer::tokenize(source)?,
        next: 0,
        previous: Span::default(),
        context: Context::Statements,
        depth: 0,
        functions: 0,
        results: None,
        errors: Diagnostics::default(),
        has_stopped: false,
    };
    let mut body: Block<'s> = match mode {
        Mode::Expression => parser.lone_expression().into_iter().collect(),
        Mode::Program | Mode::Evaluated | Mode::Chunk => parser.statements(&[]),
    };
    parser.errors.into_result()?;
    if let Some(Statement { kind: StatementKind::Expr(value), span }) =
        body.pop_if(|last| mode != Mode::Program && matches!(last.kind, StatementKind::Expr(_)))
    {
        body.push(Statement { kind: StatementKind::Result(value), span });
    }
    Ok(Function { results: 1, body, head: parser.tokens[0].span, end: parser.previous, ..Function::default() })
}

impl<'s> Parser<'s> {
    fn lone_expression(&mut self) -> Parsed<Statement<'s>> {
        self.context = Context::Brackets;
        let value: Expr<'s> = self.expression()?;
        self.eat(Kind::Semicolon);
        self.expect(Kind::End, "an operator or the end of the expression")?;
        Ok(Statement { span: value.span, kind: StatementKind::Result(value) })
    }

    fn peek(&mut self) -> Token {
        if self.context == Context::Brackets && self.tokens[self.next].kind == Kind::LineEnd {
            self.next += 1;
        }
        self.tokens[self.next]
    }

    /// The token after the next one.
    fn peek_second(&mut self) -> Kind {
        self.peek();
        self.tokens.get(self.next + 1).map_or(Kind::End, |token| token.kind)
    }

    fn at(&mut self, kind: Kind) -> bool {
        self.peek().kind == kind
    }

    fn advance(&mut self) -> Token {
        let token: Token = self.peek();
        if token.kind != Kind::End {
            self.next += 1;
            self.previous = token.span;
        }
        token
    }

    fn eat(&mut self, kind: Kind) -> bool {
        let is_there: bool = self.at(kind);
        if is_there {
            self.advance();
        }
        is_there
    }

    fn expect(&mut self, kind: Kind, expected: &str) -> Parsed<Span> {
        if self.at(kind) { Ok(self.advance().span) } else { Err(self.unexpected(expected)) }
    }

    /// Takes the bracket that closes the one at `open`.
    fn close(&mut self, open: Span, kind: Kind, expected: &str) -> Parsed<Span> {
        if !self.at(Kind::End) {
            return self.expect(kind, expected);
        }
        Err(self.ended_early(open, format!("this `{}` is never closed", self.text(open))))
    }

    fn name(&mut self, expected: &str) -> Parsed<Name<'s>> {
        let span: Span = self.expect(Kind::Name, expected)?;
        Ok(Name { text: self.text(span), span, binding: Binding::Nothing })
    }

    fn text(&self, span: Span) -> &'s str {
        &self.source.text()[span.range()]
    }

    /// Parses something one level deeper.
    fn nested<T>(&mut self, context: Context, parse: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        if self.depth == MOST_NESTING {
            self.error(self.previous, format!("the nesting is too deep: the limit is {MOST_NESTING} levels"));
            self.has_stopped = true;
            return Err(Failed);
        }
        let outer: Context = std::mem::replace(&mut self.context, context);
        self.depth += 1;
        let parsed: Parsed<T> = parse(self);
        self.depth -= 1;
        self.context = outer;
        parsed
    }

    /// Parses items with commas between, from just after an opening bracket to its closing one.
    fn list<T>(&mut self, closer: Kind, mut item: impl FnMut(&mut Self) -> Parsed<T>) -> Parsed<Box<[T]>> {
        let open: Span = self.previous;
        self.nested(Context::Brackets, |parser| {
            let mut items: Vec<T> = Vec::new();
            while !parser.at(closer) && !parser.at(Kind::End) {
                items.push(item(parser)?);
                if !parser.eat(Kind::Comma) {
                    break;
                }
            }
            let expected: &str = match closer {
                Kind::CloseParen => "`,` or `)`",
                Kind::CloseBracket => "`,` or `]`",
                _ => "`,` or `}`",
            };
            parser.close(open, closer, expected).map(|_| items.into())
        })
    }

    fn report(&mut self, make: impl FnOnce(&SourceText<'_>) -> Diagnostic) -> Failed {
        if !self.has_stopped {
            self.errors.push(make(self.source));
        }
        self.has_stopped |= self.errors.is_full();
        Failed
    }

    fn error(&mut self, span: Span, message: impl AsRef<str>) -> Failed {
        self.report(|source| source.error(span.range(), message))
    }

    fn error_with_help(&mut self, span: Span, message: impl AsRef<str>, help: Option<&str>) -> Failed {
        self.report(|source| source.error(span.range(), message).with_optional_help(help))
    }

    /// Reports an error that more text could mend.
    fn ended_early(&mut self, span: Span, message: impl AsRef<str>) -> Failed {
        if self.errors.is_empty() {
            self.errors.mark_incomplete();
        }
        self.error(span, message);
        self.has_stopped = true;
        Failed
    }

    fn unexpected(&mut self, expected: &str) -> Failed {
        let Token { kind, span } = self.peek();
        let found: String = match kind {
            Kind::Invalid => return self.invalid(span),
            Kind::End => return self.ended_early(span, format!("expected {expected}, but the text ends here")),
            Kind::LineEnd => "the end of the line".into(),
            _ => format!("`{}`", shorten(self.text(span))),
        };
        let help: Option<&str> = match (kind, self.text(self.previous)) {
            (Kind::Assign, _) if self.context != Context::Statements => Some("to compare, write `==`"),
            (Kind::LineEnd, _) if self.peek_second() == Kind::OpenBrace => Some("put the `{` on this line"),
            (Kind::Colon, _) if self.context == Context::Statements => {
                Some("here `{` opens a block; put a struct literal in parentheses")
            }
            (Kind::Dot, _) | (_, ".") if self.is_beside_number() => {
                Some("a float has digits on both sides of its point")
            }
            (_, "var" | "let" | "local") => Some("declare a variable with `name := value`"),
            (_, "while") => Some("write `for condition { }`"),
            (_, "function" | "fn" | "def") => Some("declare a function with `func`"),
            (_, "elif" | "elseif") => Some("write `else if`"),
            _ => None,
        };
        self.error_with_help(span, format!("expected {expected}, found {found}"), help)
    }

    fn is_beside_number(&mut self) -> bool {
        self.peek_second() == Kind::Number || (self.next >= 2 && self.tokens[self.next - 2].kind == Kind::Number)
    }

    fn invalid(&mut self, span: Span) -> Failed {
        let text: &str = self.text(span);
        match text.as_bytes()[0] {
            b'`' => self.ended_early(span, "this raw string is never closed"),
            b'/' => self.ended_early(span, "this comment is never closed"),
            b'"' | b'\'' => {
                let help: Option<&str> =
                    text.contains(['“', '”', '‘', '’']).then_some("a typographic quote closes nothing");
                self.error_with_help(span, "this literal is not closed on its line", help)
            }
            _ => self.report(|source| source.unexpected_character(span.start as usize)),
        }
    }

    /// Skips the rest of the failed statement that began at token `start`, with all its brackets.
    fn recover(&mut self, start: usize) {
        let failed_at: usize = self.next.max(start + 1);
        // The brackets that are open inside each open brace, and outside them all.
        let mut open: Vec<usize> = vec![0];
        for index in start..self.tokens.len() {
            self.next = index;
            let (is_outermost, innermost) = (open.len() == 1, open.len() - 1);
            match self.tokens[index].kind {
                Kind::OpenParen | Kind::OpenBracket => open[innermost] += 1,
                Kind::CloseParen | Kind::CloseBracket => open[innermost] = open[innermost].saturating_sub(1),
                Kind::OpenBrace => open.push(0),
                Kind::CloseBrace if !is_outermost => open.truncate(innermost),
                Kind::CloseBrace if index >= failed_at && self.depth > 0 => return,
                Kind::LineEnd if matches!(self.tokens[index + 1].kind, Kind::Else | Kind::Catch) => {}
                Kind::LineEnd if open == [0] && index >= failed_at => return,
                _ => {}
            }
        }
        // The blocks around it may well be closed by what was skipped.
        self.has_stopped = true;
    }
}
