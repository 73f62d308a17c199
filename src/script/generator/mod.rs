//! Turns a resolved tree into bytecode. This file has functions and variables.
//!
//! The operand stack is empty between statements. A closure holds copies of what it captures,
//! which for a variable that changes is its cell.

mod calls;
mod code;
mod control;
mod expressions;
mod statements;

use std::collections::HashMap;

use self::code::Code;
use super::ast::{Binding, Function, KnownFunction, Name, Span, StatementKind, VariableId};
use super::resolver::Variable;
use crate::bytecode::{FunctionId, Label, Local, ModuleBuilder, Op, Position, SourceId, TrapKind, Type, limits};
use crate::text::{Diagnostics, SourceText, shorten};

/// The functions that stand in for library functions used as values, by the name of each.
pub(super) type Wrappers = HashMap<String, FunctionId>;

/// What has been decided about a variable.
#[derive(Clone, Copy, Default)]
struct Home {
    /// Its slot in the function that declares it.
    slot: Option<Local>,
    /// The function that it always holds, if that captures nothing.
    function: Option<KnownFunction>,
    is_never_map: bool,
    /// Whether its slot is a range loop's own counter, which is declared `int`.
    is_counter: bool,
}

/// A function whose code is being generated.
struct Frame {
    code: Code,
    results: usize,
    captures: Vec<VariableId>,
    /// The variable that always holds this function's own closure.
    own_name: Option<VariableId>,
    open_tries: usize,
    on_break: Option<Exit>,
    on_continue: Option<Exit>,
}

impl Frame {
    fn new(params: usize, results: usize) -> Frame {
        let code: Code = Code::new(params, results);
        Frame { code, results, captures: Vec::new(), own_name: None, open_tries: 0, on_break: None, on_continue: None }
    }
}

/// Where `break` or `continue` goes, and how many `try` regions are open there.
#[derive(Clone, Copy)]
struct Exit {
    label: Label,
    open_tries: usize,
}

struct Generator<'a> {
    source: &'a SourceText<'a>,
    source_id: SourceId,
    module: &'a mut ModuleBuilder,
    wrappers: &'a mut Wrappers,
    variables: &'a [Variable<'a>],
    homes: Vec<Home>,
    frame: Frame,
    /// How many `try.end`s all jumps out of `try` have needed. Nothing else can outgrow its source.
    tries_left: usize,
}

pub(super) fn generate<'a>(
    program: &Function<'_>,
    variables: &'a [Variable<'a>],
    source: &'a SourceText<'a>,
    wrappers: &'a mut Wrappers,
    module: &'a mut ModuleBuilder,
) -> Result<(), Diagnostics> {
    let source_id: SourceId = module.source(source.name(), source.text());
    let homes: Vec<Home> = vec![Home::default(); variables.len()];
    let mut generator: Generator<'a> =
        Generator { source, source_id, module, wrappers, variables, homes, frame: Frame::new(0, 1), tries_left: 0 };
    generator.define(program, Vec::new(), None);
    program.id.into_iter().for_each(|entry| generator.module.set_entry(entry));
    if generator.tries_left > limits::INSTRUCTIONS {
        return Err(source.error(0..0, format!("too many instructions: the limit is {}", limits::INSTRUCTIONS)).into());
    }
    Ok(())
}

impl Generator<'_> {
    fn emit(&mut self, op: Op) {
        self.frame.code.emit(op);
    }

    fn position(&self, span: Span) -> Position {
        let (line, column, width) = self.source.locate(span.range());
        Position::new(self.source_id, line, column).with_width(width)
    }

    /// Sets the place of the instructions that follow.
    fn at(&mut self, span: Span) {
        let position: Position = self.position(span);
        self.frame.code.at(position);
    }

    fn emit_at(&mut self, span: Span, op: Op) {
        self.at(span);
        self.emit(op);
    }

    /// Generates something whose slots are free again afterwards.
    fn scoped(&mut self, generate: impl FnOnce(&mut Self)) {
        let scope: code::Scope = self.frame.code.open_scope();
        generate(self);
        self.frame.code.close_scope(scope);
    }

    /// Gives a function its body.
    fn define(&mut self, function: &Function<'_>, captures: Vec<VariableId>, own_name: Option<VariableId>) {
        let mut frame: Frame = Frame { captures, own_name, ..Frame::new(function.params.len(), function.results) };
        // One mention of a name can copy it into a thousand nested functions, so a huge one is cut.
        frame.captures.iter().for_each(|&id| _ = frame.code.builder().capture(&shorten(self.variables[id].name)));
        let outer: Frame = std::mem::replace(&mut self.frame, frame);
        self.prologue(function);
        function.body.iter().for_each(|statement| self.statement(statement));
        self.at(function.end);
        if function.results == 1 {
            self.frame.code.emit_all([Op::Nil, Op::Return]);
        } else if self.frame.code.is_reachable() {
            let message: String = format!("the function ended without giving its {} results", function.results);
            self.frame.code.emit_all([Op::String(self.module.string(message)), Op::Trap(TrapKind::Arity)]);
        }
        let finished: Frame = std::mem::replace(&mut self.frame, outer);
        self.module.define(id_of(function), finished.code.finish());
    }

    fn prologue(&mut self, function: &Function<'_>) {
        self.at(function.head);
        for (index, param) in function.params.iter().enumerate() {
            let Binding::Local(id) = param.binding else { continue };
            let slot: Local = self.frame.code.builder().param(index);
            if self.variables[id].needs_cell() {
                self.frame.code.emit_all([Op::LocalGet(slot), Op::CellNew, Op::LocalSet(slot)]);
            }
            self.settle(id, slot);
        }
        // A session's top-level functions are visible from the start of their chunk.
        for statement in &function.body {
            if let StatementKind::Function(declaration) = &statement.kind
                && let Binding::Function(KnownFunction { id, global: Some(global), .. }) = declaration.0.binding
            {
                self.frame.code.emit_all([Op::Closure(id), Op::GlobalSet(global)]);
            }
        }
    }

    /// Defines an inner function and pushes its closure. `holder` is the variable that is declared with it.
    fn closure(&mut self, function: &Function<'_>, holder: Binding<'_>) {
        let own_name: Option<VariableId> = self.unchanging(holder);
        let must_capture = |&id: &VariableId| Some(id) != own_name && self.homes[id].function.is_none();
        let captures: Vec<VariableId> = function.captures.iter().copied().filter(must_capture).collect();
        let id: FunctionId = id_of(function);
        if let Some(variable) = own_name.filter(|_| captures.is_empty()) {
            let (params, results) = (function.params.len() as u32, function.results as u32);
            self.homes[variable].function = Some(KnownFunction { id, params, results, global: None });
        }
        captures.iter().for_each(|&variable| self.push_storage(variable));
        self.emit_at(function.head, Op::Closure(id));
        self.define(function, captures, own_name);
    }

    /// The local that a name means, if nothing assigns it.
    fn unchanging(&self, binding: Binding<'_>) -> Option<VariableId> {
        match binding {
            Binding::Local(id) if !self.variables[id].is_assigned => Some(id),
            _ => None,
        }
    }

    fn cell_of(&self, binding: Binding<'_>) -> Option<VariableId> {
        match binding {
            Binding::Local(id) if self.variables[id].needs_cell() => Some(id),
            _ => None,
        }
    }

    fn settle(&mut self, id: VariableId, slot: Local) {
        self.homes[id].slot = Some(slot);
        self.frame.code.builder().name(slot, self.variables[id].name);
    }

    fn slot(&self, id: VariableId) -> Local {
        self.homes[id].slot.expect("a variable is declared before it is used")
    }

    /// The instruction that pushes a variable's value, or its cell if it has one.
    fn storage(&self, id: VariableId) -> Op {
        match (self.homes[id].function, self.frame.captures.iter().position(|&captured| captured == id)) {
            (Some(known), _) => Op::Closure(known.id),
            (None, Some(index)) => Op::CaptureGet(index as u32),
            (None, None) if self.frame.own_name == Some(id) => Op::ClosureSelf,
            (None, None) => Op::LocalGet(self.slot(id)),
        }
    }

    fn push_storage(&mut self, id: VariableId) {
        self.emit(self.storage(id));
    }

    /// Pushes what a name means.
    fn load(&mut self, binding: Binding<'_>, span: Span) {
        let op: Op = match binding {
            Binding::Nothing => Op::Nil,
            Binding::Local(id) if self.variables[id].needs_cell() => {
                self.push_storage(id);
                Op::CellGet
            }
            Binding::Local(id) => self.storage(id),
            Binding::Global(global) => Op::GlobalGet(global),
            Binding::Function(known) => known.global.map_or(Op::Closure(known.id), Op::GlobalGet),
            Binding::Intrinsic(intrinsic) => Op::Closure(self.wrapper(intrinsic.name, intrinsic.params, binding, span)),
            // Whoever calls it through the value expects a result.
            Binding::Host(name, signature)
                if signature.results().is_empty() && !signature.accepts(signature.params().len() + 1) =>
            {
                Op::Closure(self.wrapper(name, signature.params().len(), binding, span))
            }
            Binding::Host(name, signature) => Op::ClosureHost(self.module.import(name, signature.clone())),
        };
        self.emit(op);
    }

    /// Pops a value into a variable that exists.
    fn store(&mut self, binding: Binding<'_>) {
        let op: Op = match binding {
            Binding::Local(id) if self.variables[id].needs_cell() => {
                self.frame.code.emit_all([self.storage(id), Op::Swap]);
                Op::CellSet
            }
            Binding::Local(id) => Op::LocalSet(self.slot(id)),
            Binding::Global(global) => Op::GlobalSet(global),
            _ => Op::Drop,
        };
        self.emit(op);
    }

    /// Pops a value into a variable that is being declared.
    fn initialise(&mut self, name: &Name<'_>) {
        let Binding::Local(id) = name.binding else { return self.store(name.binding) };
        if self.variables[id].needs_cell() {
            self.emit_at(name.span, Op::CellNew);
        }
        let slot: Local = self.frame.code.store_new(Type::Any);
        self.settle(id, slot);
    }
}

fn id_of(function: &Function<'_>) -> FunctionId {
    function.id.expect("the resolver declares every function")
}
