//! Turns a syntax tree into bytecode.
//!
//! Every Lua function is variadic and has one result. An array stands for any number of values, and anything else
//! for itself. No Lua value is an array: tables are objects, and metatables are their links.

mod assignments;
mod calls;
mod events;
mod expressions;
mod functions;
mod helpers;
mod intrinsics;
mod loops;
mod names;
mod operators;
mod prelude;
mod statements;
mod support;
mod tables;

use std::collections::HashMap;

use super::syntax::ast::{self, Chunk, LabelId, VariableId};
use super::syntax::{self, LineIndex, Span, SyntaxError};
use crate::bytecode::{
    Bytecode, FunctionBuilder, FunctionId, Label, Local, ModuleBuilder, Op, Position, Signature, SourceId, Type,
};
use helpers::Helper;
use prelude::Symbols;
pub(super) use support::DebugSupport;

/// The function of a chunk's module that takes an environment and gives the chunk as a closure.
pub(super) const BIND_CHUNK: &str = "bind_chunk";
/// The global that holds the empty list of values.
const NO_VALUES: &str = "NO_VALUES";
/// Closures that pass upvalues on, and jumps that close variables, make code that is quadratic in its source.
/// A chunk may have this many instructions, and so many more for each of its bytes.
const FREE_INSTRUCTIONS: usize = 100_000;
const INSTRUCTIONS_PER_BYTE: usize = 8;
/// For `truth`: nil and false.
const FALSE_VALUES: i64 = 3;

/// A chunk's text and its names.
pub(super) struct Source<'a> {
    pub(super) text: &'a [u8],
    /// What `debug.getinfo` calls `source`.
    pub(super) name: &'a str,
    /// What messages call it.
    pub(super) short_name: &'a str,
    /// What the chunks before it had. A sandbox has no debug library, and so none.
    pub(super) support: Option<DebugSupport>,
}

/// A module of one chunk, to be loaded beside a [`program`].
pub(super) fn chunk(source: &Source<'_>) -> Result<Bytecode, Box<SyntaxError>> {
    let mut unit: Unit = Unit::default();
    unit.add_chunk(source)?;
    Ok(unit.module.finish())
}

/// A module of the prelude and a chunk, whose entry runs that chunk.
pub(super) fn program(source: &Source<'_>, preludes: &[&str], natives: &[&str]) -> Result<Bytecode, Box<SyntaxError>> {
    let mut unit: Unit = Unit::default();
    let bind: FunctionId = unit.module.declare(BIND_CHUNK);
    unit.bind_chunk = Some(bind);
    unit.add_prelude(preludes, natives)?;
    unit.add_chunk(source)?;
    let mut entry: FunctionBuilder = FunctionBuilder::new(Signature::dynamic(0, 0));
    entry.emit_all([Op::Closure(bind), Op::Tail(unit.helper(Helper::RunProgram))]);
    let entry: FunctionId = unit.module.function("main", entry);
    unit.module.set_entry(entry);
    Ok(unit.module.finish())
}

/// A module under construction.
#[derive(Default)]
struct Unit {
    module: ModuleBuilder,
    /// The helpers that the module defines, or has named as externals.
    helpers: HashMap<Helper, FunctionId>,
    symbols: Symbols,
    bind_chunk: Option<FunctionId>,
    /// How many more instructions the chunk may have. Once that is 0, the rest of it is skipped.
    room: usize,
}

impl Unit {
    fn helper(&mut self, helper: Helper) -> FunctionId {
        *self.helpers.entry(helper).or_insert_with(|| self.module.external(helper.name(), helper.signature()))
    }

    fn add_chunk(&mut self, source: &Source<'_>) -> Result<(), Box<SyntaxError>> {
        let chunk: Chunk<'_> = syntax::parse(source.text)?;
        let id: SourceId = self.module.source(source.short_name, &String::from_utf8_lossy(source.text));
        let support: DebugSupport = source.support.map(|support| support.after(source.text)).unwrap_or_default();
        let origin: Origin<'_> = Origin { id, name: source.name, lines: LineIndex::new(source.text), support };
        let main: FunctionId = self.module.declare("main chunk");
        self.room = FREE_INSTRUCTIONS + INSTRUCTIONS_PER_BYTE * source.text.len();
        Generator::new(self, &chunk, Some(&origin), ast::FunctionId::MAIN).define(main);
        if self.room == 0 {
            return Err(SyntaxError::new("chunk is too complex", 1, Span::default()));
        }

        let mut bind: FunctionBuilder = FunctionBuilder::new(Signature::dynamic(1, 1));
        for name in support.globals() {
            bind.emit_all([Op::Bool(true), Op::GlobalSet(self.module.global(name))]);
        }
        bind.emit(Op::LocalGet(bind.param(0)));
        bind.emit_all((support.has_cells || chunk[VariableId::ENVIRONMENT].is_assigned).then_some(Op::CellNew));
        bind.emit_all([Op::Closure(main), Op::Return]);
        let id: FunctionId = self.bind_chunk.unwrap_or_else(|| self.module.declare(BIND_CHUNK));
        self.module.define(id, bind);
        Ok(())
    }
}

/// Where a user's chunk came from.
struct Origin<'a> {
    id: SourceId,
    name: &'a str,
    lines: LineIndex,
    support: DebugSupport,
}

/// Writes one function.
struct Generator<'a> {
    unit: &'a mut Unit,
    chunk: &'a Chunk<'a>,
    /// The prelude has none, so no error points into it.
    origin: Option<&'a Origin<'a>>,
    function: &'a ast::Function<'a>,
    code: FunctionBuilder,
    metadata: String,
    /// The local for each of Lua's slots.
    slots: Vec<Local>,
    /// How many slots are in scope.
    active: u8,
    /// The int locals of loops, by slot.
    counters: HashMap<u8, Local>,
    /// The array of a vararg function's spare arguments.
    rest: Option<Local>,
    /// The variable that always holds the running closure.
    own_variable: Option<VariableId>,
    /// The slots that wait to be closed, each with the handler of its protected region.
    to_close: Vec<(u8, Label)>,
    labels: HashMap<LabelId, Label>,
    has_result: bool,
    /// The line that the code so far has last told a hook of.
    reported_line: u32,
}

impl Generator<'_> {
    fn emit(&mut self, ops: impl IntoIterator<Item = Op>) {
        let start: u32 = self.code.next_pc();
        let count: u32 = self.code.emit_all(ops).next_pc() - start;
        self.unit.room = self.unit.room.saturating_sub(count as usize);
    }

    fn is_out_of_room(&self) -> bool {
        self.origin.is_some() && self.unit.room == 0
    }

    fn place(&mut self, label: Label) {
        self.code.place(label);
    }

    fn call_helper(&mut self, helper: Helper) {
        let id: FunctionId = self.unit.helper(helper);
        self.emit([Op::Call(id)]);
    }

    fn fallback(&mut self, helper: Helper) {
        let id: FunctionId = self.unit.helper(helper);
        self.emit([Op::Fallback(id)]);
    }

    fn hook(&mut self, event: &str, helper: Helper) {
        let op: Op = Op::Hook(self.unit.module.string(event), self.unit.helper(helper));
        self.emit([op]);
    }

    /// Gives a collection, and so finalisers, a chance to run.
    fn poll_collector(&mut self) {
        if self.origin.is_some() {
            let id: FunctionId = self.unit.helper(Helper::Collect);
            self.emit([Op::CollectPoll(id)]);
        }
    }

    fn push_no_values(&mut self) {
        let op: Op = Op::GlobalGet(self.unit.module.global(NO_VALUES));
        self.emit([op]);
    }

    fn jump_unless_type(&mut self, local: Local, ty: Type, target: Label) {
        self.emit([Op::LocalGet(local), Op::Is(ty), Op::JumpUnless(target)]);
    }

    /// The line is the one that Lua reports. The span is marked only if it starts there.
    fn at(&mut self, line: u32, span: Span) {
        let Some(origin) = self.origin else { return };
        let (start, end) = (origin.lines.position(span.start), origin.lines.position(span.end));
        let column: u32 = if start.line == line { start.column } else { 1 };
        let width: u32 = if (start.line, end.line) == (line, line) { end.column - start.column } else { 0 };
        self.code.at(Position::new(origin.id, line, column).with_width(width));
    }
}
