//! Parses statements and functions.

use super::expressions::binary_operator;
use super::{Context, Failed, Parsed, Parser};
use crate::bytecode::Op;
use crate::script::ast::{
    Binding, Block, Case, Expr, ExprKind, Function, Loop, Name, Operation, RangeLoop, Span, Statement, StatementKind,
    Suffix, SuffixKind, Target, Try,
};
use crate::script::lexer::{Kind, Token};

impl<'s> Parser<'s> {
    /// Parses statements up to the end of the text or one of `enders`.
    pub(super) fn statements(&mut self, enders: &[Kind]) -> Block<'s> {
        let mut block: Block<'s> = Vec::new();
        loop {
            while self.eat(Kind::LineEnd) || self.eat(Kind::Semicolon) {}
            if self.has_stopped || self.at(Kind::End) || enders.contains(&self.peek().kind) {
                block.shrink_to_fit();
                return block;
            }
            let start: usize = self.next;
            match self.statement().and_then(|statement| self.end_statement().map(|()| statement)) {
                Ok(statement) => block.push(statement),
                Err(Failed) if self.has_stopped => {}
                Err(Failed) => self.recover(start),
            }
        }
    }

    fn at_statement_end(&mut self) -> bool {
        matches!(self.peek().kind, Kind::LineEnd | Kind::Semicolon | Kind::CloseBrace | Kind::End)
    }

    fn end_statement(&mut self) -> Parsed<()> {
        if self.at_statement_end() { Ok(()) } else { Err(self.unexpected("the end of the statement")) }
    }

    fn block(&mut self) -> Parsed<Block<'s>> {
        let open: Span = self.expect(Kind::OpenBrace, "`{`")?;
        self.nested(Context::Statements, |parser| {
            let block: Block<'s> = parser.statements(&[Kind::CloseBrace]);
            parser.close(open, Kind::CloseBrace, "`}`").map(|_| block)
        })
    }

    fn statement(&mut self) -> Parsed<Statement<'s>> {
        let Token { kind, span } = self.peek();
        let parse: fn(&mut Self) -> Parsed<StatementKind<'s>> = match kind {
            Kind::OpenBrace => return Ok(Statement { kind: StatementKind::Block(self.block()?), span }),
            Kind::Func if self.peek_second() != Kind::OpenParen => Parser::function_statement,
            Kind::Const => Parser::const_statement,
            Kind::If => Parser::if_statement,
            Kind::For => Parser::for_statement,
            Kind::Switch => Parser::switch_statement,
            Kind::Try => Parser::try_statement,
            Kind::Return => Parser::return_statement,
            Kind::Break => |_| Ok(StatementKind::Break),
            Kind::Continue => |_| Ok(StatementKind::Continue),
            _ => return self.simple_statement(),
        };
        self.advance();
        Ok(Statement { kind: parse(self)?, span })
    }

    /// An expression, a declaration or an assignment.
    fn simple_statement(&mut self) -> Parsed<Statement<'s>> {
        let start: Span = self.peek().span;
        let mut left: Vec<Expr<'s>> = self.expressions()?.into();
        let Token { kind, span } = self.peek();
        let kind: StatementKind<'s> = if self.eat(Kind::Declare) {
            let names: Box<[Name<'s>]> = left.into_iter().map(|name| self.declared(name)).collect::<Parsed<_>>()?;
            if self.at(Kind::Range) && self.context == Context::Header {
                return self.range_header(names.into());
            }
            StatementKind::Declare { names, values: self.expressions()?, is_constant: false }
        } else if self.eat(Kind::Assign) {
            let targets: Box<[Target<'s>]> = left.into_iter().map(|place| self.target(place)).collect::<Parsed<_>>()?;
            StatementKind::Assign(targets, self.expressions()?)
        } else if left.len() > 1 {
            return Err(self.unexpected("`:=` or `=`"));
        } else if matches!(kind, Kind::OperatorAssign | Kind::Increment | Kind::Decrement) {
            let target: Target<'s> = self.target(left.remove(0))?;
            self.advance();
            // Each of `+=` and `++` is its operator and one more character.
            let text: &str = self.text(span);
            let op: Op = binary_operator(&text[..text.len() - 1]).map_or(Op::Nop, |(op, _)| op);
            let one: Expr<'s> = Expr { kind: ExprKind::Constant(Op::Int(1)), span };
            let operand: Expr<'s> = if kind == Kind::OperatorAssign { self.expression()? } else { one };
            StatementKind::Update((target, Operation { op, span, operand }).into())
        } else {
            StatementKind::Expr(left.remove(0))
        };
        Ok(Statement { kind, span: start.to(self.previous) })
    }

    fn declared(&mut self, Expr { kind, span }: Expr<'s>) -> Parsed<Name<'s>> {
        match kind {
            ExprKind::Name(text) => Ok(Name { text, span, binding: Binding::Nothing }),
            _ => Err(self.error_with_help(span, "only a name can be declared", Some("to assign, write `=`"))),
        }
    }

    fn target(&mut self, place: Expr<'s>) -> Parsed<Target<'s>> {
        let whole: Span = place.span;
        match place.kind {
            ExprKind::Name(_) => return self.declared(place).map(Target::Name),
            ExprKind::Chain(base, mut suffixes) => {
                let last: Option<Suffix<'s>> = suffixes.pop();
                let object: Expr<'s> = if suffixes.is_empty() {
                    *base
                } else {
                    Expr { kind: ExprKind::Chain(base, suffixes), span: whole }
                };
                match last.map(|Suffix { kind, span }| (kind, span)) {
                    Some((SuffixKind::Field(name), span)) => return Ok(Target::Field { object, name, span }),
                    Some((SuffixKind::Index(key), span)) => return Ok(Target::Index { object, key: *key, span }),
                    _ => {}
                }
            }
            _ => {}
        }
        Err(self.error(whole, "only a variable, an element or a field can be assigned"))
    }

    fn const_statement(&mut self) -> Parsed<StatementKind<'s>> {
        let name: Name<'s> = self.name("the constant's name")?;
        self.expect(Kind::Assign, "`=`")?;
        Ok(StatementKind::Declare { names: [name].into(), values: [self.expression()?].into(), is_constant: true })
    }

    fn function_statement(&mut self) -> Parsed<StatementKind<'s>> {
        let name: Name<'s> = self.name("the function's name")?;
        let function: Function<'s> = self.function(name.span)?;
        Ok(StatementKind::Function((name, function).into()))
    }

    /// A function's parameters and body.
    pub(super) fn function(&mut self, head: Span) -> Parsed<Function<'s>> {
        self.functions += 1;
        self.expect(Kind::OpenParen, "`(`")?;
        let params: Vec<Name<'s>> = self.list(Kind::CloseParen, |parser| parser.name("a parameter's name"))?.into();
        let outer: Option<usize> = self.results.replace(0);
        let body: Parsed<Block<'s>> = self.block();
        let results: usize = std::mem::replace(&mut self.results, outer).unwrap_or(0).max(1);
        Ok(Function { params, results, body: body?, head, end: self.previous, ..Function::default() })
    }

    fn return_statement(&mut self) -> Parsed<StatementKind<'s>> {
        let start: Span = self.previous;
        let values: Box<[Expr<'s>]> = if self.at_statement_end() { Box::default() } else { self.expressions()? };
        let count: usize = values.len().max(1);
        match self.results {
            Some(0) => self.results = Some(count),
            Some(earlier) if earlier != count => {
                let message: String = format!("the returns disagree: this gives {count}, and an earlier one {earlier}");
                self.error(start.to(self.previous), message);
            }
            _ => {}
        }
        Ok(StatementKind::Return(values))
    }

    /// Takes `else` or `catch`, which may start a new line.
    fn eat_continuation(&mut self, keyword: Kind) -> bool {
        if self.peek_second() == keyword {
            self.eat(Kind::LineEnd);
        }
        self.eat(keyword)
    }

    fn header<T>(&mut self, parse: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        self.nested(Context::Header, |parser| {
            let parsed: T = parse(parser)?;
            if parser.at(Kind::OpenBrace) { Ok(parsed) } else { Err(parser.unexpected("`{`")) }
        })
    }

    fn if_statement(&mut self) -> Parsed<StatementKind<'s>> {
        let mut arms: Vec<(Expr<'s>, Block<'s>)> = Vec::new();
        loop {
            arms.push((self.header(Parser::expression)?, self.block()?));
            if !self.eat_continuation(Kind::Else) {
                return Ok(StatementKind::If(arms.into(), Block::new()));
            } else if !self.eat(Kind::If) {
                return Ok(StatementKind::If(arms.into(), self.block()?));
            }
        }
    }

    fn for_statement(&mut self) -> Parsed<StatementKind<'s>> {
        let mut statement: StatementKind<'s> = self.header(Parser::for_header)?;
        let body: Block<'s> = self.block()?;
        match &mut statement {
            StatementKind::Range(range) => range.body = body,
            StatementKind::Loop(plain) => plain.body = body,
            _ => {}
        }
        Ok(statement)
    }

    /// Gives a loop that has no body yet.
    fn for_header(&mut self) -> Parsed<StatementKind<'s>> {
        let mut plain: Box<Loop<'s>> = Box::default();
        let mut functions_before: usize = self.functions;
        let is_empty: bool = self.at(Kind::OpenBrace) || self.at(Kind::Semicolon);
        let first: Option<Statement<'s>> = if is_empty { None } else { Some(self.simple_statement()?) };
        match first {
            Some(Statement { kind: range @ StatementKind::Range(_), .. }) => return Ok(range),
            Some(Statement { kind: StatementKind::Expr(test), .. }) if !self.at(Kind::Semicolon) => {
                plain.condition = Some(test);
            }
            None if self.at(Kind::OpenBrace) => {}
            init => {
                plain.init = init;
                self.expect(Kind::Semicolon, "`;`")?;
                functions_before = self.functions;
                plain.condition = if self.at(Kind::Semicolon) { None } else { Some(self.expression()?) };
                self.expect(Kind::Semicolon, "`;`")?;
                plain.post = if self.at(Kind::OpenBrace) { None } else { Some(self.simple_statement()?) };
            }
        }
        plain.condition_has_function = self.functions > functions_before;
        if let Some(Statement { kind: StatementKind::Declare { .. } | StatementKind::Range(_), span }) = plain.post {
            return Err(self.error(span, "the last clause of `for` cannot declare a variable"));
        }
        Ok(StatementKind::Loop(plain))
    }

    fn range_header(&mut self, mut names: Vec<Name<'s>>) -> Parsed<Statement<'s>> {
        if let Some(third) = names.get(2) {
            return Err(self.error(third.span, "`range` gives at most two values"));
        }
        self.advance();
        let key: Name<'s> = names.remove(0);
        let span: Span = key.span;
        let range: RangeLoop<'s> =
            RangeLoop { key, value: names.pop(), subject: self.expression()?, body: Block::new() };
        Ok(Statement { kind: StatementKind::Range(range.into()), span })
    }

    fn switch_statement(&mut self) -> Parsed<StatementKind<'s>> {
        let subject: Expr<'s> = self.header(Parser::expression)?;
        let open: Span = self.advance().span;
        self.nested(Context::Statements, |parser| {
            let mut cases: Vec<Case<'s>> = Vec::new();
            let mut has_default: bool = false;
            while let Token { kind: kind @ (Kind::Case | Kind::Default), span } = parser.peek() {
                parser.advance();
                if kind == Kind::Default && std::mem::replace(&mut has_default, true) {
                    parser.error(span, "this `switch` already has a `default`");
                }
                let labels: Box<[Expr<'s>]> = if kind == Kind::Case { parser.expressions()? } else { Box::default() };
                parser.expect(Kind::Colon, "`:`")?;
                cases.push(Case { labels, body: parser.statements(&[Kind::Case, Kind::Default, Kind::CloseBrace]) });
            }
            parser.close(open, Kind::CloseBrace, "`case`, `default` or `}`")?;
            Ok(StatementKind::Switch(subject.into(), cases))
        })
    }

    fn try_statement(&mut self) -> Parsed<StatementKind<'s>> {
        let body: Block<'s> = self.block()?;
        if !self.eat_continuation(Kind::Catch) {
            return Err(self.unexpected("`catch`"));
        }
        let error: Name<'s> = self.name("a name for the error, or `_`")?;
        Ok(StatementKind::Try(Try { body, error, handler: self.block()? }.into()))
    }
}
