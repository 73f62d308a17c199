//! The operands of operators: literals, names, suffixes and table constructors.

use super::ast::{Constant, Expr, ExprKind, Field, Suffix, SuffixKind};
use super::functions::Form;
use super::{Kind, Parsed, Parser, Start};

impl<'s> Parser<'s> {
    /// Makes an expression that ends with the last token taken.
    pub(super) fn finish(&self, kind: ExprKind<'s>, start: Start) -> Expr<'s> {
        Expr { kind, span: self.span_from(start), line: start.line }
    }

    pub(super) fn expression_list(&mut self) -> Parsed<Vec<Expr<'s>>> {
        let first = self.expression()?;
        // Most lists have one entry, and should not pay for the room that a growing vector starts with.
        let mut list = Vec::with_capacity(if self.is_at(Kind::Comma) { 3 } else { 1 });
        list.push(first);
        while self.eat(Kind::Comma)? {
            list.push(self.expression()?);
        }
        Ok(list)
    }

    pub(super) fn simple_expression(&mut self) -> Parsed<Expr<'s>> {
        let kind = match self.token.kind {
            Kind::Numeral | Kind::String => ExprKind::Constant(self.lexer.take_literal()),
            Kind::Nil => ExprKind::Constant(Constant::Nil),
            Kind::True => ExprKind::Constant(Constant::Boolean(true)),
            Kind::False => ExprKind::Constant(Constant::Boolean(false)),
            Kind::Ellipsis => {
                if !self.current_function().is_vararg {
                    return Err(self.error_here("cannot use '...' outside a vararg function"));
                }
                self.current_function().uses_varargs = true;
                ExprKind::Varargs
            }
            Kind::OpenBrace => return self.table(),
            Kind::Function => return self.function_expression(),
            _ => return self.suffixed_expression(),
        };
        let start = self.start();
        self.advance()?;
        Ok(self.finish(kind, start))
    }

    fn function_expression(&mut self) -> Parsed<Expr<'s>> {
        let start = self.start();
        self.advance()?;
        let function = self.function_body(Start { line: self.line(), ..start }, Form::Plain)?;
        Ok(self.finish(ExprKind::Function(function), Start { line: self.last_line, ..start }))
    }

    pub(super) fn variable(&mut self) -> Parsed<Expr<'s>> {
        let start = self.start();
        let name = self.name()?;
        let kind = self.resolve(name.text)?;
        Ok(self.finish(kind, start))
    }

    fn parenthesized(&mut self, start: Start) -> Parsed<Expr<'s>> {
        self.advance()?;
        let inner = self.expression()?;
        self.expect_closer(Kind::CloseParen, Kind::OpenParen, start.line)?;
        Ok(self.finish(ExprKind::Parenthesized(Box::new(inner)), start))
    }

    pub(super) fn suffixed_expression(&mut self) -> Parsed<Expr<'s>> {
        let start = self.start();
        let first = match self.token.kind {
            Kind::Name => self.variable(),
            Kind::OpenParen => self.parenthesized(start),
            _ => Err(self.error_here("unexpected symbol")),
        }?;
        let mut suffixes = Vec::new();
        loop {
            let suffix = match self.token.kind {
                Kind::Dot => self.field_suffix(),
                Kind::OpenBracket => self.index_suffix(),
                Kind::Colon => self.method_suffix(start.line),
                Kind::OpenParen | Kind::OpenBrace | Kind::String => self.call_suffix(start.line),
                _ => return Ok(self.with_suffixes(first, suffixes, start)),
            }?;
            if suffixes.is_empty() {
                suffixes.reserve_exact(2);
            }
            suffixes.push(suffix);
        }
    }

    pub(super) fn with_suffixes(&self, first: Expr<'s>, suffixes: Vec<Suffix<'s>>, start: Start) -> Expr<'s> {
        if suffixes.is_empty() { first } else { self.finish(ExprKind::Suffixed(Box::new(first), suffixes), start) }
    }

    pub(super) fn field_suffix(&mut self) -> Parsed<Suffix<'s>> {
        let start = self.start();
        self.advance()?;
        let kind = SuffixKind::Index(self.name_as_key()?);
        Ok(Suffix { kind, span: self.span_from(start), line: self.last_line })
    }

    fn index_suffix(&mut self) -> Parsed<Suffix<'s>> {
        let start = self.start();
        let kind = SuffixKind::Index(self.bracketed_key()?);
        Ok(Suffix { kind, span: self.span_from(start), line: self.last_line })
    }

    fn bracketed_key(&mut self) -> Parsed<Expr<'s>> {
        self.advance()?;
        let key = self.expression()?;
        self.expect(Kind::CloseBracket)?;
        Ok(key)
    }

    fn method_suffix(&mut self, line: u32) -> Parsed<Suffix<'s>> {
        let start = self.start();
        self.advance()?;
        let name = self.name()?.text;
        let kind = SuffixKind::Method { name, name_line: self.last_line, arguments: self.arguments(line)? };
        Ok(Suffix { kind, span: self.span_from(start), line })
    }

    fn call_suffix(&mut self, line: u32) -> Parsed<Suffix<'s>> {
        let start = self.start();
        let kind = SuffixKind::Call(self.arguments(line)?);
        Ok(Suffix { kind, span: self.span_from(start), line })
    }

    /// Lua says that an unclosed `(` is on `call_line`, even if it is on a later one.
    fn arguments(&mut self, call_line: u32) -> Parsed<Vec<Expr<'s>>> {
        match self.token.kind {
            Kind::OpenParen => {
                self.advance()?;
                let arguments = if self.is_at(Kind::CloseParen) { Vec::new() } else { self.expression_list()? };
                self.expect_closer(Kind::CloseParen, Kind::OpenParen, call_line)?;
                Ok(arguments)
            }
            Kind::OpenBrace | Kind::String => self.simple_expression().map(|only| vec![only]),
            _ => Err(self.error_here("function arguments expected")),
        }
    }

    fn table(&mut self) -> Parsed<Expr<'s>> {
        let start = self.start();
        self.advance()?;
        let mut fields = Vec::new();
        while !self.is_at(Kind::CloseBrace) {
            let key = self.field_key()?;
            let value = self.expression()?;
            fields.push(Field { key, value, line: self.last_line });
            if !self.eat(Kind::Comma)? && !self.eat(Kind::Semicolon)? {
                break;
            }
        }
        self.expect_closer(Kind::CloseBrace, Kind::OpenBrace, start.line)?;
        Ok(self.finish(ExprKind::Table(fields), start))
    }

    /// Parses a key and its `=`, if the entry has them.
    fn field_key(&mut self) -> Parsed<Option<Expr<'s>>> {
        let key = if self.is_at(Kind::OpenBracket) {
            self.bracketed_key()?
        } else if self.is_at(Kind::Name) && self.look_ahead()? == Kind::Assign {
            self.name_as_key()?
        } else {
            return Ok(None);
        };
        self.expect(Kind::Assign)?;
        Ok(Some(key))
    }
}
