//! Unary and binary operators, by precedence climbing.

use super::ast::{BinaryOperator, Expr, ExprKind, Operation, UnaryOperator};
use super::{Kind, Parsed, Parser, Start, folding};

/// From the loosest to the tightest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Precedence {
    Lowest,
    Or,
    And,
    Comparison,
    BitOr,
    BitXor,
    BitAnd,
    Shift,
    Concat,
    Sum,
    Product,
    Unary,
    Power,
}

impl<'s> Parser<'s> {
    pub(super) fn expression(&mut self) -> Parsed<Expr<'s>> {
        self.tighter_than(Precedence::Lowest)
    }

    /// Parses an expression that stops at the first operator that binds no tighter than `floor`.
    fn tighter_than(&mut self, floor: Precedence) -> Parsed<Expr<'s>> {
        self.descend()?;
        let start = self.start();
        let mut left = match unary_operator(self.token.kind) {
            Some(operator) => self.unary(operator, start),
            None => self.simple_expression(),
        }?;
        // Each round takes a whole run of operators and leaves only looser ones, so there are five rounds at most.
        loop {
            left = match self.token.kind {
                Kind::Or if floor < Precedence::Or => self.logical(left, start, Precedence::Or, ExprKind::Or),
                Kind::And if floor < Precedence::And => self.logical(left, start, Precedence::And, ExprKind::And),
                Kind::DoubleDot if floor < Precedence::Concat => self.concatenation(left, start),
                kind if binary_operator(kind, floor).is_some() => self.operations(left, start, floor),
                _ => break,
            }?;
        }
        self.depth -= 1;
        Ok(left)
    }

    fn unary(&mut self, operator: UnaryOperator, start: Start) -> Parsed<Expr<'s>> {
        self.advance()?;
        let operand = self.tighter_than(Precedence::Unary)?;
        let folded = match (operator, &operand.kind) {
            (UnaryOperator::Negate, ExprKind::Constant(value)) => folding::unary(operator, value),
            _ => None,
        };
        let kind = folded.map_or_else(|| ExprKind::Unary(operator, Box::new(operand)), ExprKind::Constant);
        Ok(self.finish(kind, start))
    }

    fn logical(
        &mut self,
        first: Expr<'s>,
        start: Start,
        precedence: Precedence,
        combine: fn(Vec<Expr<'s>>) -> ExprKind<'s>,
    ) -> Parsed<Expr<'s>> {
        let operator = self.token.kind;
        let mut operands = Vec::with_capacity(2);
        operands.push(first);
        while self.eat(operator)? {
            operands.push(self.tighter_than(precedence)?);
        }
        Ok(self.finish(combine(operands), start))
    }

    fn concatenation(&mut self, first: Expr<'s>, start: Start) -> Parsed<Expr<'s>> {
        let (depth, mut line) = (self.depth, start.line);
        let mut operands = Vec::with_capacity(3);
        operands.push(first);
        while self.eat(Kind::DoubleDot)? {
            line = self.last_line;
            operands.push(self.tighter_than(Precedence::Concat)?);
            // `..` groups to the right, so to Lua each operand is one level deeper than the one before.
            self.depth += 1;
        }
        self.depth = depth;
        Ok(self.finish(ExprKind::Concat(operands), Start { line, ..start }))
    }

    fn operations(&mut self, first: Expr<'s>, start: Start, floor: Precedence) -> Parsed<Expr<'s>> {
        let mut operations = Vec::with_capacity(1);
        while let Some((operator, precedence)) = binary_operator(self.token.kind, floor) {
            let (span, line) = (self.token.span, self.line());
            self.advance()?;
            // `^` groups to the right, so its operand takes in any further `^`.
            let operand = self.tighter_than(precedence.min(Precedence::Unary))?;
            let line = if operator.is_comparison() { self.last_line } else { line };
            operations.push(Operation { operator, operand, span, line });
        }
        Ok(self.finish(ExprKind::Binary(Box::new(first), operations), start))
    }
}

fn unary_operator(kind: Kind) -> Option<UnaryOperator> {
    Some(match kind {
        Kind::Minus => UnaryOperator::Negate,
        Kind::Not => UnaryOperator::Not,
        Kind::Hash => UnaryOperator::Length,
        Kind::Tilde => UnaryOperator::BitNot,
        _ => return None,
    })
}

/// The operator that a token stands for, if that binds tighter than `floor`.
fn binary_operator(kind: Kind, floor: Precedence) -> Option<(BinaryOperator, Precedence)> {
    let (operator, precedence) = match kind {
        Kind::Equal => (BinaryOperator::Equal, Precedence::Comparison),
        Kind::NotEqual => (BinaryOperator::NotEqual, Precedence::Comparison),
        Kind::Less => (BinaryOperator::Less, Precedence::Comparison),
        Kind::LessOrEqual => (BinaryOperator::LessOrEqual, Precedence::Comparison),
        Kind::Greater => (BinaryOperator::Greater, Precedence::Comparison),
        Kind::GreaterOrEqual => (BinaryOperator::GreaterOrEqual, Precedence::Comparison),
        Kind::Bar => (BinaryOperator::BitOr, Precedence::BitOr),
        Kind::Tilde => (BinaryOperator::BitXor, Precedence::BitXor),
        Kind::Ampersand => (BinaryOperator::BitAnd, Precedence::BitAnd),
        Kind::ShiftLeft => (BinaryOperator::ShiftLeft, Precedence::Shift),
        Kind::ShiftRight => (BinaryOperator::ShiftRight, Precedence::Shift),
        Kind::Plus => (BinaryOperator::Add, Precedence::Sum),
        Kind::Minus => (BinaryOperator::Subtract, Precedence::Sum),
        Kind::Star => (BinaryOperator::Multiply, Precedence::Product),
        Kind::Slash => (BinaryOperator::Divide, Precedence::Product),
        Kind::DoubleSlash => (BinaryOperator::FloorDivide, Precedence::Product),
        Kind::Percent => (BinaryOperator::Modulo, Precedence::Product),
        Kind::Caret => (BinaryOperator::Power, Precedence::Power),
        _ => return None,
    };
    (precedence > floor).then_some((operator, precedence))
}
