//! Declares variables and resolves names.

use foldhash::HashMap;

use super::ast::{Attribute, ExprKind, FunctionId, Global, Reference, Upvalue, UpvalueSource, Variable, VariableId};
use super::functions::OpenFunction;
use super::{Name, Parsed, Parser, Span, SyntaxError};

const MOST_LOCALS: u8 = 200;
const MOST_UPVALUES: usize = 255;

const ENVIRONMENT_NAME: &str = "_ENV";

/// The variables in scope, in all the open functions together.
#[derive(Default)]
pub(super) struct Bindings<'s> {
    by_name: HashMap<&'s str, VariableId>,
    /// Outermost first, and so in the order of their ids.
    stack: Vec<Binding>,
}

struct Binding {
    variable: VariableId,
    shadowed: Option<VariableId>,
}

/// The state of one function's locals at the current token.
#[derive(Clone, Copy, Default)]
pub(super) struct Locals {
    /// The number of slots in use.
    pub(super) active: u8,
    /// What counts against the limit. This includes constants, and variables whose scope is yet to begin.
    declared: u8,
    pub(super) has_pending_close: bool,
}

/// What to go back to when a scope ends.
#[derive(Clone, Copy)]
pub(super) struct Scope {
    pub(super) locals: Locals,
    binding_count: usize,
}

impl<'s> Parser<'s> {
    pub(super) fn open_scope(&self) -> Scope {
        Scope { locals: self.function.locals, binding_count: self.bindings.stack.len() }
    }

    pub(super) fn close_scope(&mut self, scope: Scope) {
        self.function.locals = scope.locals;
        for Binding { variable, shadowed } in self.bindings.stack.drain(scope.binding_count..).rev() {
            let name = self.chunk[variable].name;
            match shadowed {
                Some(shadowed) => self.bindings.by_name.insert(name, shadowed),
                None => self.bindings.by_name.remove(name),
            };
        }
    }

    pub(super) fn declare_environment(&mut self) {
        let variable = VariableId::ENVIRONMENT;
        self.chunk.variables.push(Variable { name: ENVIRONMENT_NAME, ..Variable::default() });
        self.bindings.by_name.insert(ENVIRONMENT_NAME, variable);
        self.current_function().upvalues.push(Upvalue { variable, source: UpvalueSource::Loader });
    }

    /// Adds a variable that no name refers to yet, so that in `local x = x` the second `x` is the outer one.
    pub(super) fn declare(&mut self, name: Name<'s>) -> Parsed<VariableId> {
        if self.function.locals.declared == MOST_LOCALS {
            return Err(self.too_many("local variables", MOST_LOCALS.into(), self.function.id));
        }
        self.function.locals.declared += 1;
        let (id, owner) = (self.next_variable(), Some(self.function.id));
        self.chunk.variables.push(Variable { name: name.text, span: name.span, owner, ..Variable::default() });
        Ok(id)
    }

    /// Begins the scope of declared variables, and gives a slot to each that is not a constant.
    pub(super) fn activate(&mut self, variables: &[VariableId]) {
        for &id in variables {
            let variable = &mut self.chunk.variables[id.0 as usize];
            let shadowed = self.bindings.by_name.insert(variable.name, id);
            self.bindings.stack.push(Binding { variable: id, shadowed });
            if variable.constant.is_some() {
                continue;
            }
            let (function, locals) =
                (&mut self.chunk.functions[self.function.id.0 as usize], &mut self.function.locals);
            variable.index = function.locals.len() as u32;
            variable.slot = locals.active;
            locals.active += 1;
            locals.has_pending_close |= variable.attribute == Some(Attribute::Close);
            function.locals.push(id);
            function.slot_count = function.slot_count.max(locals.active);
        }
    }

    pub(super) fn next_variable(&self) -> VariableId {
        VariableId(self.chunk.variables.len() as u32)
    }

    /// The outermost variable in scope whose id is `first` or later.
    pub(super) fn first_in_scope_from(&self, first: VariableId) -> Option<VariableId> {
        let stack = &self.bindings.stack;
        stack.get(stack.partition_point(|binding| binding.variable < first)).map(|binding| binding.variable)
    }

    pub(super) fn resolve(&mut self, name: &'s str) -> Parsed<ExprKind<'s>> {
        if let Some(&variable) = self.bindings.by_name.get(name) {
            return self.reference(variable).map(ExprKind::Variable);
        }
        let environment = self.reference(self.bindings.by_name[ENVIRONMENT_NAME])?;
        Ok(ExprKind::Global(Global { environment, name }))
    }

    /// Notes that the variable, which is named at `span`, is assigned to.
    pub(super) fn assign(&mut self, reference: Reference, span: Span) -> Parsed<()> {
        let variable = &mut self.chunk[reference.variable()];
        if variable.attribute.is_some() {
            let message = format!("attempt to assign to const variable '{}'", variable.name);
            return Err(self.error_about(span, &message));
        }
        variable.is_assigned = true;
        Ok(())
    }

    fn reference(&mut self, variable: VariableId) -> Parsed<Reference> {
        Ok(if self.chunk[variable].constant.is_some() {
            Reference::Constant(variable)
        } else if self.chunk[variable].owner == Some(self.function.id) {
            Reference::Local(variable)
        } else {
            Reference::Upvalue(self.capture(variable, self.enclosing.len())?, variable)
        })
    }

    /// The index of `variable` among the upvalues of the open function at `level`. If it is new there, it is added,
    /// and first to each function further out that has to pass it on. The main function ends that search: it
    /// starts with its only possible upvalue.
    fn capture(&mut self, variable: VariableId, level: usize) -> Parsed<u8> {
        let &OpenFunction { id, own_variable, .. } = self.enclosing.get(level).unwrap_or(&self.function);
        let upvalues = &self.chunk[id].upvalues;
        if let Some(index) = upvalues.iter().position(|upvalue| upvalue.variable == variable) {
            return Ok(index as u8);
        }
        let index = upvalues.len();
        let source = if self.chunk[variable].owner == Some(self.enclosing[level - 1].id) {
            UpvalueSource::ParentLocal
        } else {
            UpvalueSource::ParentUpvalue(self.capture(variable, level - 1)?)
        };
        if index == MOST_UPVALUES {
            return Err(self.too_many("upvalues", MOST_UPVALUES, id));
        }
        self.chunk[id].upvalues.push(Upvalue { variable, source });
        self.chunk[variable].is_captured = true;
        self.chunk[variable].is_recursive |= own_variable == Some(variable);
        Ok(index as u8)
    }

    #[cold]
    fn too_many(&self, what: &str, limit: usize, function: FunctionId) -> Box<SyntaxError> {
        let place = match function {
            FunctionId::MAIN => "main function".into(),
            _ => format!("function at line {}", self.chunk[function].line),
        };
        let mut error = self.error_here(&format!("too many {what} (limit is {limit}) in {place}"));
        // More input would not help, even when this is noticed at the end of the source.
        error.is_incomplete = false;
        error
    }
}
