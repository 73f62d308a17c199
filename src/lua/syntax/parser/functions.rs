//! Function bodies, and the state that the parser keeps for each function that it is inside.

use std::mem;

use super::ast::{Function, FunctionId, VariableId};
use super::jumps::Jumps;
use super::scopes::Locals;
use super::{Kind, Name, Parsed, Parser, Span, Start};

pub(super) struct OpenFunction<'s> {
    pub(super) id: FunctionId,
    /// The variable that it is declared as, if it is a `local function`.
    pub(super) own_variable: Option<VariableId>,
    pub(super) locals: Locals,
    pub(super) jumps: Jumps<'s>,
}

impl OpenFunction<'_> {
    pub(super) fn main() -> Self {
        OpenFunction::new(FunctionId::MAIN, None)
    }

    fn new(id: FunctionId, own_variable: Option<VariableId>) -> Self {
        OpenFunction { id, own_variable, locals: Locals::default(), jumps: Jumps::default() }
    }
}

/// What the text before the parameters says about a function.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Form {
    Plain,
    Method,
    Local(VariableId),
}

impl<'s> Parser<'s> {
    pub(super) fn main_function(&mut self) -> Parsed<()> {
        self.chunk.functions.push(Function { is_vararg: true, ..Function::default() });
        self.declare_environment();
        let body = self.block()?;
        if !self.is_at(Kind::EndOfSource) {
            return Err(self.expected(Kind::EndOfSource));
        }
        self.check_jumps_are_resolved()?;
        let main = self.current_function();
        main.span = body.span;
        main.body = body;
        Ok(())
    }

    /// Parses from the `(` to the `end`. The line of `start` becomes the one on which the function is defined.
    pub(super) fn function_body(&mut self, start: Start, form: Form) -> Parsed<FunctionId> {
        let id = self.open_function(start.line, form);
        let scope = self.open_scope();
        self.parameters(form)?;
        let body = self.block()?;
        self.expect_closer(Kind::End, Kind::Function, start.line)?;
        self.check_jumps_are_resolved()?;
        self.close_scope(scope);
        self.chunk[id].span = self.span_from(start);
        self.chunk[id].end_line = body.end_line;
        self.chunk[id].body = body;
        self.close_function();
        Ok(id)
    }

    pub(super) fn current_function(&mut self) -> &mut Function<'s> {
        &mut self.chunk[self.function.id]
    }

    fn open_function(&mut self, line: u32, form: Form) -> FunctionId {
        let id = FunctionId(self.chunk.functions.len() as u32);
        self.chunk.functions.push(Function { line, ..Function::default() });
        let own_variable = if let Form::Local(variable) = form { Some(variable) } else { None };
        self.enclosing.push(mem::replace(&mut self.function, OpenFunction::new(id, own_variable)));
        id
    }

    fn close_function(&mut self) {
        if let Some(parent) = self.enclosing.pop() {
            self.function = parent;
        }
    }

    fn parameters(&mut self, form: Form) -> Parsed<()> {
        self.expect(Kind::OpenParen)?;
        if form == Form::Method {
            self.parameter(Name { text: "self", span: Span { start: self.last_end, end: self.last_end } })?;
        }
        let mut has_more = !self.is_at(Kind::CloseParen);
        while has_more {
            if self.eat(Kind::Ellipsis)? {
                self.current_function().is_vararg = true;
                break;
            }
            if !self.is_at(Kind::Name) {
                return Err(self.error_here("<name> or '...' expected"));
            }
            let name = self.name()?;
            self.parameter(name)?;
            has_more = self.eat(Kind::Comma)?;
        }
        self.expect(Kind::CloseParen)
    }

    fn parameter(&mut self, name: Name<'s>) -> Parsed<()> {
        let variable = self.declare(name)?;
        self.activate(&[variable]);
        self.current_function().parameter_count += 1;
        Ok(())
    }
}
