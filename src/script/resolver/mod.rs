//! Binds each name to what it means, learns how each variable is used, and checks what the parser cannot.

mod expressions;
mod names;
mod statements;

use std::collections::{BTreeMap, HashMap, HashSet};

use super::ast::{Binding, Function, KnownFunction, Name, Span, Statement, StatementKind, VariableId};
use super::{Environment, Mode};
use crate::bytecode::{FunctionId, GlobalId, ModuleBuilder, Op, limits};
use crate::text::{Diagnostics, SourceText, shorten};

/// What the top level has declared. A session keeps it from one chunk to the next.
pub(super) type TopLevel = BTreeMap<String, TopLevelName>;

#[derive(Clone, Copy, Debug)]
pub(super) enum TopLevelName {
    Variable(GlobalId),
    /// It has a value once every use that is still to be resolved must run after its declaration.
    Constant(GlobalId, Option<Op>),
    Function(KnownFunction),
}

/// A parameter or a local variable.
#[derive(Default)]
pub(super) struct Variable<'s> {
    pub(super) name: &'s str,
    pub(super) is_read: bool,
    pub(super) is_assigned: bool,
    is_captured: bool,
    /// Whether an assignment could reach a closure's view of it. That of a loop's post statement
    /// cannot, because it goes to the next pass's copy.
    changes_in_place: bool,
    /// Set while the post statement of the loop that declared it is being resolved.
    is_in_post: bool,
    is_constant: bool,
    value: Option<Op>,
    /// How many functions and blocks lie around its declaration.
    function_depth: usize,
    block_depth: usize,
    shadows: Option<VariableId>,
}

impl Variable<'_> {
    /// Closures copy what they capture, so they share a changing variable through a cell.
    pub(super) fn needs_cell(&self) -> bool {
        self.is_captured && self.changes_in_place
    }
}

/// A function whose body is being resolved.
#[derive(Default)]
struct OpenFunction {
    /// Shortened, since it is only a prefix for the names of the functions inside it.
    name: String,
    captures: Vec<VariableId>,
    loops: usize,
    switches: usize,
}

struct Resolver<'s, 'm> {
    source: &'s SourceText<'s>,
    mode: Mode,
    host: &'s Environment,
    top_level: &'m mut TopLevel,
    module: &'m mut ModuleBuilder,
    variables: Vec<Variable<'s>>,
    /// The innermost variable of each name.
    visible: HashMap<&'s str, VariableId>,
    /// The variables of all open blocks, in order.
    declared: Vec<VariableId>,
    block_depth: usize,
    current: OpenFunction,
    enclosing: Vec<OpenFunction>,
    /// Whether the top level may already have called one of the program's functions.
    may_have_called: bool,
    errors: Diagnostics,
}

const ENTRY_NAME: &str = "<main>";

pub(super) fn resolve<'s>(
    program: &mut Function<'s>,
    source: &'s SourceText<'s>,
    mode: Mode,
    host: &'s Environment,
    top_level: &mut TopLevel,
    module: &mut ModuleBuilder,
) -> Result<Vec<Variable<'s>>, Diagnostics> {
    host.globals().iter().for_each(|name| _ = module.global(name));
    program.id = Some(module.declare(ENTRY_NAME));
    let mut resolver: Resolver<'s, '_> = Resolver {
        source,
        mode,
        host,
        top_level,
        module,
        variables: Vec::new(),
        visible: HashMap::new(),
        declared: Vec::new(),
        block_depth: 0,
        current: OpenFunction { name: ENTRY_NAME.into(), ..OpenFunction::default() },
        enclosing: Vec::new(),
        may_have_called: false,
        errors: Diagnostics::default(),
    };
    resolver.program(&mut program.body);
    resolver.errors.into_result().map(|()| resolver.variables)
}

impl<'s> Resolver<'s, '_> {
    fn program(&mut self, body: &mut [Statement<'s>]) {
        let mut seen: HashSet<&'s str> = HashSet::new();
        body.iter_mut().for_each(|statement| self.hoist(statement, &mut seen));
        // These constants are declared too late for a top-level function to count on their values.
        let mut late: Vec<&'s str> = Vec::new();
        for statement in body.iter_mut().filter(|statement| !matches!(statement.kind, StatementKind::Function(_))) {
            self.statement(statement);
            if let StatementKind::Declare { names, is_constant: true, .. } = &statement.kind
                && self.may_have_called
            {
                late.push(names[0].text);
            }
        }
        late.into_iter().for_each(|name| self.set_top_level_value(name, None));
        for statement in body {
            if let StatementKind::Function(declaration) = &mut statement.kind {
                self.function(declaration.0.text, &mut declaration.1);
            }
        }
    }

    /// Declares a top-level statement's names, which the whole file sees.
    fn hoist(&mut self, statement: &mut Statement<'s>, seen: &mut HashSet<&'s str>) {
        match &mut statement.kind {
            StatementKind::Declare { names, is_constant, .. } => {
                for name in names.iter_mut().filter(|name| name.text != "_") {
                    let global: GlobalId = self.module.global(name.text);
                    let meaning: TopLevelName = if *is_constant {
                        TopLevelName::Constant(global, None)
                    } else {
                        TopLevelName::Variable(global)
                    };
                    name.binding = Binding::Global(global);
                    self.declare_top_level(name, meaning, seen);
                }
            }
            StatementKind::Function(declaration) => {
                let (name, function) = &mut **declaration;
                let id: FunctionId = *function.id.insert(self.module.declare(name.text));
                let global: Option<GlobalId> = (self.mode == Mode::Chunk).then(|| self.module.global(name.text));
                let (params, results) = (function.params.len() as u32, function.results as u32);
                let known: KnownFunction = KnownFunction { id, params, results, global };
                name.binding = Binding::Function(known);
                self.declare_top_level(name, TopLevelName::Function(known), seen);
            }
            _ => {}
        }
    }

    fn declare_top_level(&mut self, name: &Name<'s>, meaning: TopLevelName, seen: &mut HashSet<&'s str>) {
        if !seen.insert(name.text) && self.mode != Mode::Chunk {
            return self.declared_twice(name);
        }
        self.top_level.insert(name.text.into(), meaning);
    }

    fn set_top_level_value(&mut self, name: &str, known: Option<Op>) {
        // A later chunk may declare the name again.
        if let Some(TopLevelName::Constant(_, value)) =
            self.top_level.get_mut(name).filter(|_| self.mode != Mode::Chunk)
        {
            *value = known;
        }
    }

    /// Resolves a function that is not at the top level, under a name that no top-level one can have.
    fn inner_function(&mut self, name: &str, function: &mut Function<'s>) {
        function.id = Some(self.module.declare(&format!("{}.{name}", self.current.name)));
        self.function(name, function);
    }

    fn function(&mut self, name: &str, function: &mut Function<'s>) {
        self.check_arity(function.head, "parameters", function.params.len());
        self.check_arity(function.head, "results", function.results);
        let opened: OpenFunction = OpenFunction { name: shorten(name).into(), ..OpenFunction::default() };
        self.enclosing.push(std::mem::replace(&mut self.current, opened));
        // What a body calls has no effect until the body itself is called.
        let may_have_called: bool = self.may_have_called;
        self.scoped(|resolver| {
            function.params.iter_mut().for_each(|param| _ = resolver.declare(param));
            function.body.iter_mut().for_each(|statement| resolver.statement(statement));
        });
        self.may_have_called = may_have_called;
        function.captures = std::mem::replace(&mut self.current, self.enclosing.pop().unwrap_or_default()).captures;
    }

    fn check_arity(&mut self, span: Span, what: &str, count: usize) {
        if count > limits::ARITY {
            self.error(span, format!("too many {what}: {count}, and the limit is {}", limits::ARITY));
        }
    }

    fn error(&mut self, span: Span, message: impl AsRef<str>) {
        self.error_with_help(span, message, |_| None);
    }

    fn error_with_help(&mut self, span: Span, message: impl AsRef<str>, help: impl FnOnce(&Self) -> Option<String>) {
        if !self.errors.is_full() {
            self.errors.push(self.source.error(span.range(), message).with_optional_help(help(self)));
        }
    }
}

/// `1 result`, `2 results`.
fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
