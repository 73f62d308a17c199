//! Functions, and the variables that they own or capture.

use std::collections::HashMap;

use super::names::abridged;
use super::{Generator, Origin, Unit};
use crate::bytecode::{FunctionBuilder, FunctionId, Local, Op, Signature, Type};
use crate::lua::metadata::{self, Header};
use crate::lua::syntax::ast::{self, Chunk, Reference, UpvalueSource, VariableId};

/// In the prelude, a last parameter of this name gets the number of arguments.
const ARGUMENT_COUNT: &str = "argument_count";

pub(super) fn signature_of(chunk: &Chunk<'_>, function: &ast::Function<'_>, is_prelude: bool) -> Signature {
    let parameters: &[VariableId] = &function.locals[..function.parameter_count.into()];
    let type_of = |&id: &VariableId| if is_prelude && chunk[id].name == ARGUMENT_COUNT { Type::Int } else { Type::Any };
    let rest: Option<Type> = function.uses_varargs.then_some(Type::Array);
    Signature::new(parameters.iter().map(type_of).chain(rest), [Type::Any]).variadic()
}

impl<'a> Generator<'a> {
    pub(super) fn new(
        unit: &'a mut Unit,
        chunk: &'a Chunk<'a>,
        origin: Option<&'a Origin<'a>>,
        id: ast::FunctionId,
    ) -> Generator<'a> {
        let function: &ast::Function<'_> = &chunk[id];
        let mut code: FunctionBuilder = FunctionBuilder::new(signature_of(chunk, function, origin.is_none()));
        for upvalue in &function.upvalues {
            code.capture(abridged(chunk[upvalue.variable].name));
        }
        // Without a capture, all closures of the function would be one object.
        if function.upvalues.is_empty() {
            code.capture("(identity)");
        }
        let header = |origin: &Origin<'_>| {
            let names: Vec<&str> =
                function.upvalues.iter().map(|upvalue| abridged(chunk[upvalue.variable].name)).collect();
            let (parameters, upvalues) = (function.parameter_count.into(), &names.join(" "));
            let &ast::Function { line, end_line, is_vararg, .. } = function;
            Header { source: origin.name, line, end_line, parameters, upvalues, is_vararg }.encode()
        };
        Generator {
            unit,
            chunk,
            origin,
            function,
            code,
            metadata: origin.map_or_else(|| metadata::LIBRARY.to_owned(), header),
            slots: Vec::new(),
            active: 0,
            counters: HashMap::new(),
            rest: None,
            own_variable: None,
            to_close: Vec::new(),
            labels: HashMap::new(),
            has_result: true,
            reported_line: 0,
        }
    }

    pub(super) fn define(mut self, id: FunctionId) {
        let function: &ast::Function<'_> = self.function;
        let parameters: usize = function.parameter_count.into();
        self.slots = (0..parameters).map(|index| self.code.param(index)).collect();
        self.slots.resize_with(parameters.max(function.slot_count.into()), || self.code.local(Type::Any));
        self.rest = function.uses_varargs.then(|| self.code.param(parameters));
        if self.origin.is_some() {
            self.code.scope_locals();
        }
        self.at(function.line.max(1), function.span);
        for &parameter in &function.locals[..parameters] {
            self.open_scope(parameter);
            if self.is_cell(parameter) {
                let local: Local = self.local_of(parameter);
                self.emit([Op::LocalGet(local), Op::CellNew, Op::LocalSet(local)]);
            }
        }
        self.report_call();
        self.block(&function.body);
        self.report_line(if function.line == 0 { function.body.last_line } else { function.end_line });
        self.at(function.body.end_line, Default::default());
        self.return_values(&[]);
        self.code.set_metadata(self.metadata);
        self.unit.module.define(id, self.code);
    }

    /// Pushes a new closure. `holder` is a variable that will hold it for good.
    pub(super) fn closure(&mut self, id: ast::FunctionId, name: &str, holder: Option<VariableId>) {
        if self.is_out_of_room() {
            return;
        }
        let function: &ast::Function<'_> = &self.chunk[id];
        let declared: FunctionId = self.unit.module.declare(name);
        let inner: Generator<'_> = Generator::new(self.unit, self.chunk, self.origin, id);
        Generator { own_variable: holder, ..inner }.define(declared);
        self.poll_collector();
        for upvalue in &function.upvalues {
            let is_unused: bool = self.origin.is_none() && upvalue.variable == VariableId::ENVIRONMENT;
            match upvalue.source {
                _ if is_unused || holder == Some(upvalue.variable) => self.emit([Op::Nil]),
                UpvalueSource::ParentUpvalue(index) => self.storage(Reference::Upvalue(index, upvalue.variable)),
                UpvalueSource::ParentLocal | UpvalueSource::Loader => self.storage(Reference::Local(upvalue.variable)),
            }
        }
        self.emit(function.upvalues.is_empty().then_some(Op::Nil));
        self.emit([Op::Closure(declared)]);
    }

    /// A variable that never changes is captured by value.
    pub(super) fn is_cell(&self, id: VariableId) -> bool {
        let may_change: bool = self.chunk[id].is_assigned || self.origin.is_some_and(|origin| origin.support.has_cells);
        may_change && (self.chunk[id].is_captured || id == VariableId::ENVIRONMENT)
    }

    pub(super) fn local_of(&self, id: VariableId) -> Local {
        self.slots[usize::from(self.chunk[id].slot)]
    }

    /// Pushes a variable's cell if it has one, or else its value.
    fn storage(&mut self, reference: Reference) {
        match reference {
            Reference::Local(id) => self.emit([Op::LocalGet(self.local_of(id))]),
            Reference::Upvalue(_, id) if self.own_variable == Some(id) => self.emit([Op::ClosureSelf]),
            Reference::Upvalue(index, _) => self.emit([Op::CaptureGet(index.into())]),
            Reference::Constant(id) => self.constant(self.chunk[id].constant.as_ref().unwrap_or(&ast::Constant::Nil)),
        }
    }

    pub(super) fn read(&mut self, reference: Reference) {
        self.storage(reference);
        self.emit(self.is_cell(reference.variable()).then_some(Op::CellGet));
    }

    /// Pops into a variable.
    pub(super) fn write(&mut self, reference: Reference) {
        if self.is_cell(reference.variable()) {
            self.storage(reference);
            self.emit([Op::Swap, Op::CellSet]);
        } else {
            self.emit([Op::LocalSet(self.local_of(reference.variable()))]);
        }
    }

    /// Pops the first values of new variables, and brings them into scope.
    pub(super) fn declare(&mut self, variables: &[VariableId]) {
        for &id in variables.iter().rev() {
            self.emit(self.is_cell(id).then_some(Op::CellNew));
            self.emit([Op::LocalSet(self.local_of(id))]);
        }
        variables.iter().for_each(|&id| self.open_scope(id));
    }

    fn open_scope(&mut self, id: VariableId) {
        self.code.name(self.local_of(id), self.chunk[id].name);
        self.active = self.chunk[id].slot + 1;
    }
}
