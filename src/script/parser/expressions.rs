//! Parses expressions, from the loosest operators to the tightest.

use std::collections::HashSet;

use super::{Context, Parsed, Parser};
use crate::bytecode::Op;
use crate::script::ast::{Expr, ExprKind, Field, Operation, Span, Suffix, SuffixKind};
use crate::script::lexer::{Kind, Token, is_word};
use crate::text::shorten;

/// A binary operator's instruction, and how tightly it binds.
pub(super) fn binary_operator(text: &str) -> Option<(Op, u8)> {
    Some(match text {
        "==" => (Op::Eq, 0),
        "!=" => (Op::Ne, 0),
        "<" => (Op::Lt, 0),
        "<=" => (Op::Le, 0),
        ">" => (Op::Gt, 0),
        ">=" => (Op::Ge, 0),
        "+" => (Op::Add, 1),
        "-" => (Op::Sub, 1),
        "|" => (Op::BitOr, 1),
        "^" => (Op::BitXor, 1),
        "*" => (Op::Mul, 2),
        "/" => (Op::Div, 2),
        "%" => (Op::Rem, 2),
        "<<" => (Op::Shl, 2),
        ">>" => (Op::Shr, 2),
        ">>>" => (Op::UShr, 2),
        "&" => (Op::BitAnd, 2),
        _ => return None,
    })
}

impl<'s> Parser<'s> {
    /// An expression that reaches from `start` to the last token taken.
    fn finish(&self, start: Span, kind: ExprKind<'s>) -> Parsed<Expr<'s>> {
        Ok(Expr { kind, span: start.to(self.previous) })
    }

    /// One or more expressions with commas between.
    pub(super) fn expressions(&mut self) -> Parsed<Box<[Expr<'s>]>> {
        let mut all: Vec<Expr<'s>> = vec![self.expression()?];
        while self.eat(Kind::Comma) {
            all.push(self.expression()?);
        }
        Ok(all.into())
    }

    pub(super) fn expression(&mut self) -> Parsed<Expr<'s>> {
        let start: Span = self.peek().span;
        let mut last: Expr<'s> = self.logical(true)?;
        let mut arms: Vec<(Expr<'s>, Expr<'s>)> = Vec::new();
        while self.eat(Kind::Question) {
            arms.push((last, self.nested(self.context, Parser::expression)?));
            self.expect(Kind::Colon, "`:`")?;
            last = self.logical(true)?;
        }
        if arms.is_empty() { Ok(last) } else { self.finish(start, ExprKind::Conditional(arms.into(), last.into())) }
    }

    fn logical(&mut self, is_or: bool) -> Parsed<Expr<'s>> {
        let start: Span = self.peek().span;
        let mut operands: Vec<Expr<'s>> = Vec::new();
        loop {
            let operand: Expr<'s> = if is_or { self.logical(false)? } else { self.binary(0)? };
            let continues: bool = self.eat(if is_or { Kind::Or } else { Kind::And });
            if !continues && operands.is_empty() {
                return Ok(operand);
            }
            operands.push(operand);
            if !continues {
                return self.finish(start, ExprKind::Logical { stops_on: is_or, operands: operands.into() });
            }
        }
    }

    fn binary(&mut self, loosest: u8) -> Parsed<Expr<'s>> {
        let start: Span = self.peek().span;
        let first: Expr<'s> = self.unary()?;
        let mut operations: Vec<Operation<'s>> = Vec::new();
        while let Token { kind: Kind::Operator, span } = self.peek()
            && let Some((op, level)) = binary_operator(self.text(span))
            && level >= loosest
        {
            self.advance();
            operations.push(Operation { op, span, operand: self.binary(level + 1)? });
        }
        operations.shrink_to_fit();
        if operations.is_empty() { Ok(first) } else { self.finish(start, ExprKind::Binary(first.into(), operations)) }
    }

    fn unary(&mut self) -> Parsed<Expr<'s>> {
        let start: Span = self.peek().span;
        let op: Op = match self.text(start) {
            "-" => Op::Neg,
            "^" => Op::BitNot,
            "!" => Op::Not,
            _ => return self.chain(),
        };
        self.advance();
        let operand: Expr<'s> = self.nested(self.context, Parser::unary)?;
        let kind: ExprKind<'s> = match (op, &operand.kind) {
            (Op::Neg, ExprKind::Constant(Op::Int(value))) => ExprKind::Constant(Op::Int(value.wrapping_neg())),
            (Op::Neg, ExprKind::Constant(Op::Float(value))) => ExprKind::Constant(Op::Float(-value)),
            _ => ExprKind::Unary(op, operand.into()),
        };
        self.finish(start, kind)
    }

    fn chain(&mut self) -> Parsed<Expr<'s>> {
        let start: Span = self.peek().span;
        let base: Expr<'s> = self.primary()?;
        let mut suffixes: Vec<Suffix<'s>> = Vec::new();
        // A call's place starts at the name that it calls, if there is one.
        let mut name: Option<Span> = matches!(base.kind, ExprKind::Name(_)).then_some(start);
        loop {
            let mut from: Span = self.peek().span;
            let kind: SuffixKind<'s> = if self.eat(Kind::OpenParen) {
                from = name.unwrap_or(from);
                SuffixKind::Call(self.list(Kind::CloseParen, Parser::expression)?)
            } else if self.eat(Kind::OpenBracket) {
                self.nested(Context::Brackets, Parser::subscript)?
            } else if self.eat(Kind::Dot) {
                from = self.expect(Kind::Name, "a field name")?;
                SuffixKind::Field(self.text(from))
            } else {
                break;
            };
            name = matches!(kind, SuffixKind::Field(_)).then_some(from);
            suffixes.push(Suffix { kind, span: from.to(self.previous) });
        }
        suffixes.shrink_to_fit();
        if suffixes.is_empty() { Ok(base) } else { self.finish(start, ExprKind::Chain(base.into(), suffixes)) }
    }

    /// An index or a slice, after its `[`.
    fn subscript(&mut self) -> Parsed<SuffixKind<'s>> {
        let open: Span = self.previous;
        let first: Option<Box<Expr<'s>>> = if self.at(Kind::Colon) { None } else { Some(self.expression()?.into()) };
        let kind: SuffixKind<'s> = match (self.eat(Kind::Colon), first) {
            (false, Some(index)) => SuffixKind::Index(index),
            (_, start) if self.at(Kind::CloseBracket) => SuffixKind::Slice(start, None),
            (_, start) => SuffixKind::Slice(start, Some(self.expression()?.into())),
        };
        self.eat(Kind::Comma);
        self.close(open, Kind::CloseBracket, "`]`").map(|_| kind)
    }

    fn primary(&mut self) -> Parsed<Expr<'s>> {
        let Token { kind, span } = self.peek();
        let leaf: ExprKind<'s> = match kind {
            Kind::Nil => ExprKind::Constant(Op::Nil),
            Kind::True | Kind::False => ExprKind::Constant(Op::Bool(kind == Kind::True)),
            Kind::Number => ExprKind::Constant(self.number(span, self.follows_unary_minus())),
            Kind::Byte => ExprKind::Constant(self.byte(span)),
            Kind::String | Kind::RawString => ExprKind::String(self.string(span).unwrap_or_default().into()),
            Kind::Name => ExprKind::Name(self.text(span)),
            Kind::OpenBrace if self.context == Context::Header => {
                let help: &str = "here `{` opens the block; put a struct literal in parentheses";
                return Err(self.error_with_help(span, "expected an expression, found `{`", Some(help)));
            }
            Kind::OpenParen | Kind::OpenBracket | Kind::OpenBrace | Kind::Func => return self.compound(),
            _ => return Err(self.unexpected("an expression")),
        };
        self.advance();
        self.finish(span, leaf)
    }

    fn follows_unary_minus(&self) -> bool {
        let mut before = self.tokens[..self.next].iter().rev();
        before.next().is_some_and(|token| self.text(token.span) == "-")
            && before
                .find(|token| token.kind != Kind::LineEnd || self.context != Context::Brackets)
                .is_none_or(|token| !token.kind.can_end_operand())
    }

    fn compound(&mut self) -> Parsed<Expr<'s>> {
        let Token { kind, span } = self.advance();
        let kind: ExprKind<'s> = match kind {
            Kind::OpenParen => {
                return self.nested(Context::Brackets, |parser| {
                    let inner: Expr<'s> = parser.expression()?;
                    parser.eat(Kind::Comma);
                    parser.close(span, Kind::CloseParen, "`)`").map(|_| inner)
                });
            }
            Kind::OpenBracket => ExprKind::Array(self.list(Kind::CloseBracket, Parser::expression)?),
            Kind::OpenBrace => {
                let mut seen: HashSet<Box<[u8]>> = HashSet::new();
                ExprKind::Struct(self.list(Kind::CloseBrace, |parser| parser.field(&mut seen))?)
            }
            _ => ExprKind::Function(self.function(span)?.into()),
        };
        self.finish(span, kind)
    }

    fn field(&mut self, seen: &mut HashSet<Box<[u8]>>) -> Parsed<Field<'s>> {
        let Token { kind, span } = self.peek();
        let name: Box<[u8]> = match kind {
            Kind::String => self.string(span).unwrap_or_default().into(),
            _ if is_word(self.text(span)) => self.text(span).as_bytes().into(),
            _ => return Err(self.unexpected("a field name")),
        };
        self.advance();
        if !seen.insert(name.clone()) {
            self.error(span, format!("the field `{}` is given twice", shorten(self.text(span))));
        }
        self.expect(Kind::Colon, "`:`")?;
        Ok(Field { name, value: self.expression()? })
    }
}
