//! Blocks, and the statements other than loops and jumps.

use super::ast::{
    Attribute, Block, Branch, Expr, ExprKind, Statement, StatementKind, Suffix, SuffixKind, Target, TargetKind,
    VariableId,
};
use super::folding::constant_value;
use super::functions::Form;
use super::{Kind, Parsed, Parser, Span, Start};

impl<'s> Parser<'s> {
    /// Parses up to the token that closes the block, which is left for the caller.
    pub(super) fn block(&mut self) -> Parsed<Block<'s>> {
        let scope = self.open_scope();
        let block = self.block_with_open_scope();
        self.close_scope(scope);
        block
    }

    /// As [`block`](Self::block), but its locals stay in scope.
    pub(super) fn block_with_open_scope(&mut self) -> Parsed<Block<'s>> {
        let label_scope = self.open_label_scope();
        let mut block = Block { outer_locals: self.function.locals.active, ..Block::default() };
        block.span.start = self.last_end;
        while !self.is_at_block_end() {
            match self.token.kind {
                Kind::Semicolon => self.advance()?,
                Kind::DoubleColon => self.labels(&mut block, label_scope)?,
                Kind::Return => {
                    self.statement(&mut block.statements)?;
                    self.eat(Kind::Semicolon)?;
                    break;
                }
                _ => self.statement(&mut block.statements)?,
            }
        }
        self.close_label_scope(label_scope);
        block.span.end = self.token.span.start;
        block.last_line = self.last_line;
        block.end_line = self.line();
        Ok(block)
    }

    pub(super) fn is_at_block_end(&self) -> bool {
        matches!(self.token.kind, Kind::End | Kind::Else | Kind::Elseif | Kind::Until | Kind::EndOfSource)
    }

    fn statement(&mut self, statements: &mut Vec<Statement<'s>>) -> Parsed<()> {
        let start = self.start();
        self.descend()?;
        let kind = match self.token.kind {
            Kind::Local => self.local_statement(start),
            Kind::Function => self.function_statement(start),
            Kind::If => self.if_statement(start),
            Kind::Do => self.do_statement(start),
            Kind::While | Kind::Repeat | Kind::For => self.loop_statement(start),
            Kind::Goto => self.goto_statement(start),
            Kind::Break => self.break_statement(start),
            Kind::Return => self.return_statement(),
            _ => self.call_or_assignment(),
        }?;
        self.depth -= 1;
        if !matches!(&kind, StatementKind::Local { variables, .. } if variables.is_empty()) {
            statements.push(Statement {
                kind,
                span: self.span_from(start),
                line: start.line,
                end_line: self.last_line,
            });
        }
        Ok(())
    }

    fn do_statement(&mut self, start: Start) -> Parsed<StatementKind<'s>> {
        self.advance()?;
        let body = self.block()?;
        self.expect_closer(Kind::End, Kind::Do, start.line)?;
        Ok(StatementKind::Do(Box::new(body)))
    }

    fn if_statement(&mut self, start: Start) -> Parsed<StatementKind<'s>> {
        let mut branches = Vec::with_capacity(1);
        while branches.is_empty() || self.is_at(Kind::Elseif) {
            self.advance()?;
            let condition = self.expression()?;
            self.expect(Kind::Then)?;
            branches.push(Branch { condition, body: self.block()? });
        }
        let otherwise = if self.eat(Kind::Else)? { Some(Box::new(self.block()?)) } else { None };
        self.expect_closer(Kind::End, Kind::If, start.line)?;
        Ok(StatementKind::If { branches, otherwise })
    }

    fn return_statement(&mut self) -> Parsed<StatementKind<'s>> {
        self.advance()?;
        let is_bare = self.is_at_block_end() || self.is_at(Kind::Semicolon);
        let values = if is_bare { Vec::new() } else { self.expression_list()? };
        let is_tail_call = matches!(&values[..], [only] if only.is_call()) && !self.function.locals.has_pending_close;
        Ok(StatementKind::Return { values, is_tail_call })
    }

    fn local_statement(&mut self, start: Start) -> Parsed<StatementKind<'s>> {
        self.advance()?;
        if self.eat(Kind::Function)? { self.local_function(start) } else { self.local_variables() }
    }

    fn local_function(&mut self, start: Start) -> Parsed<StatementKind<'s>> {
        let name = self.name()?;
        let variable = self.declare(name)?;
        self.chunk[variable].is_local_function = true;
        self.activate(&[variable]);
        let function = self.function_body(Start { line: self.line(), ..start }, Form::Local(variable))?;
        Ok(StatementKind::LocalFunction(variable, function))
    }

    fn local_variables(&mut self) -> Parsed<StatementKind<'s>> {
        let mut variables = self.names_with_attributes()?;
        let mut values = if self.eat(Kind::Assign)? { self.expression_list()? } else { Vec::new() };
        // Only the last of a list can be a compile-time constant, and only if each name has a value of its own.
        let mut constant = None;
        if variables.len() == values.len()
            && let (Some(&last), Some(value)) = (variables.last(), values.last())
            && self.chunk[last].attribute == Some(Attribute::Const)
            && let Some(value) = constant_value(value, &self.chunk)
        {
            self.chunk[last].constant = Some(value);
            constant = variables.pop();
            values.pop();
        }
        self.activate(&variables);
        self.activate(constant.as_slice());
        Ok(StatementKind::Local { variables, values })
    }

    fn names_with_attributes(&mut self) -> Parsed<Vec<VariableId>> {
        let mut variables = Vec::new();
        let mut has_close = false;
        loop {
            let name = self.name()?;
            let variable = self.declare(name)?;
            let attribute = self.attribute()?;
            if attribute == Some(Attribute::Close) {
                if has_close {
                    return Err(self.error_about(name.span, "multiple to-be-closed variables in local list"));
                }
                has_close = true;
            }
            self.chunk[variable].attribute = attribute;
            variables.push(variable);
            if !self.eat(Kind::Comma)? {
                return Ok(variables);
            }
        }
    }

    fn attribute(&mut self) -> Parsed<Option<Attribute>> {
        if !self.eat(Kind::Less)? {
            return Ok(None);
        }
        let name = self.name()?;
        self.expect(Kind::Greater)?;
        match name.text {
            "const" => Ok(Some(Attribute::Const)),
            "close" => Ok(Some(Attribute::Close)),
            other => Err(self.error_about(name.span, &format!("unknown attribute '{other}'"))),
        }
    }

    fn function_statement(&mut self, start: Start) -> Parsed<StatementKind<'s>> {
        self.advance()?;
        let (name, form) = self.function_name()?;
        let function = self.function_body(start, form)?;
        Ok(StatementKind::Function(Box::new(self.target(name)?), function))
    }

    fn function_name(&mut self) -> Parsed<(Expr<'s>, Form)> {
        let start = self.start();
        let first = self.variable()?;
        let (mut suffixes, mut form) = (Vec::new(), Form::Plain);
        while form == Form::Plain && (self.is_at(Kind::Dot) || self.is_at(Kind::Colon)) {
            if self.is_at(Kind::Colon) {
                form = Form::Method;
            }
            suffixes.push(self.field_suffix()?);
        }
        Ok((self.with_suffixes(first, suffixes, start), form))
    }

    fn call_or_assignment(&mut self) -> Parsed<StatementKind<'s>> {
        let first = self.suffixed_expression()?;
        match self.token.kind {
            Kind::Assign | Kind::Comma => self.assignment(first),
            _ if first.is_call() => Ok(StatementKind::Call(first)),
            _ => Err(self.error_here("syntax error")),
        }
    }

    fn assignment(&mut self, first: Expr<'s>) -> Parsed<StatementKind<'s>> {
        let depth = self.depth;
        let mut targets = vec![self.target(first)?];
        while self.eat(Kind::Comma)? {
            let next = self.suffixed_expression()?;
            // Lua counts each further target as a level, which bounds their number.
            self.descend()?;
            targets.push(self.target(next)?);
        }
        self.expect(Kind::Assign)?;
        let values = self.expression_list()?;
        self.depth = depth;
        Ok(StatementKind::Assign { targets, values })
    }

    /// Reads an expression again as the place that it names.
    fn target(&mut self, expr: Expr<'s>) -> Parsed<Target<'s>> {
        let Expr { kind, span, line } = expr;
        let kind = match kind {
            ExprKind::Variable(reference) => {
                self.assign(reference, span)?;
                TargetKind::Variable(reference)
            }
            ExprKind::Global(global) => TargetKind::Global(global),
            ExprKind::Suffixed(first, mut suffixes) => {
                let Some(Suffix { kind: SuffixKind::Index(key), .. }) = suffixes.pop() else {
                    return Err(self.error_here("syntax error"));
                };
                let table = match suffixes.last().map(|last| Span { end: last.span.end, ..span }) {
                    Some(span) => Expr { kind: ExprKind::Suffixed(first, suffixes), span, line },
                    None => *first,
                };
                TargetKind::Index { table, key }
            }
            _ => return Err(self.error_here("syntax error")),
        };
        Ok(Target { kind, span })
    }
}
