//! The four kinds of loop.

use super::ast::{Attribute, Block, ConditionalLoop, GenericFor, LabelId, NumericFor, StatementKind, VariableId};
use super::{Kind, Name, Parsed, Parser, Span, Start};

impl<'s> Parser<'s> {
    /// Parses any loop. Its scope holds the variables of a `for`, and the locals that an `until` can see.
    pub(super) fn loop_statement(&mut self, start: Start) -> Parsed<StatementKind<'s>> {
        let keyword = self.token;
        let exit = self.new_label(None, keyword.span, start.line);
        let outer_exit = self.function.jumps.loop_exit.replace(exit);
        let scope = self.open_scope();
        self.advance()?;
        let statement = match keyword.kind {
            Kind::While => self.while_loop(start, exit),
            Kind::Repeat => self.repeat_loop(start, exit),
            _ => self.for_loop(start, exit),
        }?;
        self.close_scope(scope);
        self.function.jumps.loop_exit = outer_exit;
        Ok(statement)
    }

    fn while_loop(&mut self, start: Start, exit: LabelId) -> Parsed<StatementKind<'s>> {
        let condition = self.expression()?;
        let body = self.loop_body(Kind::While, start)?;
        Ok(StatementKind::While(Box::new(ConditionalLoop { condition, body, exit })))
    }

    fn repeat_loop(&mut self, start: Start, exit: LabelId) -> Parsed<StatementKind<'s>> {
        let body = self.block_with_open_scope()?;
        self.expect_closer(Kind::Until, Kind::Repeat, start.line)?;
        let condition = self.expression()?;
        Ok(StatementKind::Repeat(Box::new(ConditionalLoop { condition, body, exit })))
    }

    fn for_loop(&mut self, start: Start, exit: LabelId) -> Parsed<StatementKind<'s>> {
        let name = self.name()?;
        match self.token.kind {
            Kind::Assign => self.numeric_for(name, start, exit),
            Kind::Comma | Kind::In => self.generic_for(name, start, exit),
            _ => Err(self.error_here("'=' or 'in' expected")),
        }
    }

    fn numeric_for(&mut self, name: Name<'s>, keyword: Start, exit: LabelId) -> Parsed<StatementKind<'s>> {
        let state = self.declare_loop_state(name.span)?;
        let variable = self.declare(name)?;
        self.advance()?;
        let start = self.expression()?;
        self.expect(Kind::Comma)?;
        let limit = self.expression()?;
        let step = if self.eat(Kind::Comma)? { Some(self.expression()?) } else { None };
        self.activate(&state);
        self.activate(&[variable]);
        let do_line = self.line();
        let body = self.loop_body(Kind::For, keyword)?;
        Ok(StatementKind::NumericFor(Box::new(NumericFor { state, variable, start, limit, step, body, exit, do_line })))
    }

    fn generic_for(&mut self, first: Name<'s>, keyword: Start, exit: LabelId) -> Parsed<StatementKind<'s>> {
        let state @ [_, _, _, closing] = self.declare_loop_state(first.span)?;
        self.chunk[closing].attribute = Some(Attribute::Close);
        let mut variables = vec![self.declare(first)?];
        while self.eat(Kind::Comma)? {
            let name = self.name()?;
            variables.push(self.declare(name)?);
        }
        self.expect(Kind::In)?;
        let call_line = self.line();
        let values = self.expression_list()?;
        self.activate(&state);
        self.activate(&variables);
        let do_line = self.line();
        let body = self.loop_body(Kind::For, keyword)?;
        Ok(StatementKind::GenericFor(Box::new(GenericFor { state, variables, values, body, exit, do_line, call_line })))
    }

    fn declare_loop_state<const COUNT: usize>(&mut self, span: Span) -> Parsed<[VariableId; COUNT]> {
        let mut state = [self.next_variable(); COUNT];
        for variable in &mut state {
            *variable = self.declare(Name { text: "(for state)", span })?;
        }
        Ok(state)
    }

    fn loop_body(&mut self, keyword: Kind, start: Start) -> Parsed<Block<'s>> {
        self.expect(Kind::Do)?;
        let body = self.block()?;
        self.expect_closer(Kind::End, keyword, start.line)?;
        Ok(body)
    }
}
