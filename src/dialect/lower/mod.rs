//! Turns a dialect's instructions into bytecode. A dialect says once, through an [`Emitter`], what
//! each instruction does, and the same words serve two lowerings.
//!
//! The [`general`] one can run any program: it keeps the machine's stack in an array and sends
//! computed jumps through a table. The [`regular`] one makes plain functions and locals of what
//! [`analysis`] can follow. Where regular code meets something that it cannot do, or the step limit
//! is near, its calls write their frames out one by one and general code carries on.

mod analysis;
mod emitter;
mod general;
mod graph;
pub(super) mod numbers;
mod regular;
pub(super) mod scopes;
mod stack;

use std::collections::{HashMap, HashSet};

pub(super) use analysis::Callee;
pub(super) use emitter::{Emitter, Fact, Operand, Style, Subroutine};
pub(super) use graph::Flow;
use graph::Graph;

use super::program::Origin;
use super::support::{Slot, Support};
use crate::bytecode::{Bytecode, FunctionId, ModuleBuilder, Op, Type};

/// The function that a hosted module runs from the present address.
pub(super) const RUN: &str = "program";

/// How many shapes of frame regular code can have at one instruction.
const MOST_COPIES: usize = 4;

/// What is asked of one compilation.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Plan {
    pub(super) limit: Option<u64>,
    pub(super) shows_stack: bool,
    pub(super) is_general_only: bool,
    /// The entry function only prepares the machine, and the host may then start it anywhere.
    pub(super) is_hosted: bool,
}

impl Plan {
    pub(super) fn is_counted(self) -> bool {
        self.limit.is_some() || self.is_hosted
    }
}

/// The facts about a program that the shared code needs.
#[derive(Clone, Copy)]
pub(crate) struct Outline {
    pub(super) dialect: &'static str,
    /// The address past the last instruction. It is lowered too, as running off the end.
    pub(super) end: usize,
    pub(super) start: usize,
    pub(super) registers: usize,
    /// Whether a computed jump may name any address, and not only a return point.
    pub(super) jumps_anywhere: bool,
    /// Whether a call leaves its return address on top of the stack, as the function's first input.
    pub(super) pushes_return_address: bool,
    /// Whether the stack lies in a memory of ints, which the dialect writes by itself. What is left
    /// above its top can then be read, so a program is either regular throughout or not at all.
    pub(super) stack_is_memory: bool,
    /// Rebuilds the machine from the frames that regular code wrote out.
    pub(super) restore: &'static Support,
    pub(super) show_stack: &'static Support,
}

/// Where control goes after an instruction.
pub(crate) enum Next {
    Continue,
    Jump(usize),
    /// Goes there if the bool that the instruction left on the operand stack is true.
    Branch(usize),
    /// General code only.
    Computed(Operand),
    /// Regular code only. The function gets these arguments, and what it needs of the stack.
    Call(usize, Vec<Operand>),
    /// Regular code only.
    Return,
    Halt,
    Trapped,
}

/// An instruction that regular code cannot run.
pub(crate) struct Irregular;

/// One program, as its dialect presents it.
pub(crate) trait Lower {
    fn outline(&self) -> Outline;

    fn flow(&self, address: usize) -> Flow;

    /// Where computed jumps are likely to go, besides return points.
    fn entries(&self) -> Vec<usize> {
        Vec::new()
    }

    /// What a call stack calls the function at an address.
    fn function_name(&self, address: usize) -> String;

    /// Prepares the machine. It comes before all else that is emitted into a module that is kept.
    fn set_up(&mut self, _out: &mut Emitter<'_>) {}

    /// Starts a regular function.
    fn enter(&mut self, _out: &mut Emitter<'_>, _callee: Callee) {}

    /// Starts a block. In regular code the stack will be at most `peak` high in it.
    fn begin_block(&mut self, _out: &mut Emitter<'_>, _address: usize, _peak: usize) {}

    /// Emits one instruction. [`Irregular`] is an answer only for regular code.
    fn lower(&mut self, out: &mut Emitter<'_>, address: usize) -> Result<Next, Irregular>;

    /// Gives up a regular frame, and lists what [`Outline::restore`] needs of it besides its stack.
    fn spill(&mut self, _out: &mut Emitter<'_>) -> Vec<Operand> {
        Vec::new()
    }

    /// Has the last word on a regular lowering whose main function's stack gets this high.
    fn accepts(&mut self, _main_peak: usize) -> bool {
        true
    }
}

/// The module that is being built.
pub(crate) struct Unit<'a> {
    module: ModuleBuilder,
    plan: Plan,
    outline: Outline,
    origin: &'a Origin,
    subroutines: HashMap<&'static str, FunctionId>,
    names: HashSet<String>,
    /// The number of instructions so far.
    size: usize,
}

impl<'a> Unit<'a> {
    fn new(plan: Plan, outline: Outline, origin: &'a Origin) -> Unit<'a> {
        let mut module: ModuleBuilder = ModuleBuilder::new();
        Slot::declare_all(&mut module);
        for (name, text) in &origin.sources {
            module.source(name, text);
        }
        let names: HashSet<String> = HashSet::from([RUN.to_owned()]);
        Unit { module, plan, outline, origin, subroutines: HashMap::new(), names, size: 0 }
    }

    /// Declares a function, under a name that no other has.
    fn declare(&mut self, name: &str) -> FunctionId {
        let mut unique: String = name.to_owned();
        while !self.names.insert(unique.clone()) {
            unique = format!("{name}.{}", self.names.len() + unique.len());
        }
        self.module.declare(&unique)
    }
}

/// `None` if the module would be too large.
pub(super) fn compile(program: &mut dyn Lower, origin: &Origin, plan: Plan) -> Option<Bytecode> {
    let outline: Outline = program.outline();
    let graph: Graph = Graph::new(program);
    if !plan.is_general_only && !plan.is_hosted {
        // Copies of blocks keep more programs regular, but may make one too large to be so at all.
        let regular = |copies: usize| regular::compile(program, &graph, Unit::new(plan, outline, origin), copies);
        if let Some(module) = [MOST_COPIES, 1].into_iter().find_map(regular) {
            return Some(module);
        }
    }
    let mut unit: Unit<'_> = Unit::new(plan, outline, origin);
    let (entry, run): (FunctionId, FunctionId) = (unit.declare("start"), unit.module.declare(RUN));
    let mut out: Emitter<'_> = Emitter::new(&mut unit, Style::General, 0, 0);
    set_up(program, &mut out);
    out.op(if plan.is_hosted { Op::Return } else { Op::Tail(run) });
    out.finish(entry);
    general::emit(program, &graph, &mut unit, run)?;
    unit.module.set_entry(entry);
    Some(unit.module.finish())
}

fn set_up(program: &mut dyn Lower, out: &mut Emitter<'_>) {
    for slot in [Slot::Stack, Slot::Frames, Slot::Bindings] {
        out.ops([Op::ArrayNew(0), slot.set()]);
    }
    let dialect: Operand = out.string(out.outline().dialect);
    out.ops([dialect.op, Slot::Dialect.set()]);
    out.ops([Op::Int(0), Slot::Mark.set(), Op::Bool(false), Slot::Halted.set()]);
    out.ops([Op::Int(out.outline().start as i64), Slot::Address.set()]);
    if out.plan().is_counted() {
        out.ops([Op::Int(out.plan().limit.unwrap_or(0).min(i64::MAX as u64) as i64), Slot::StepsLeft.set()]);
    }
    program.set_up(out);
}

/// Ends a run whose state is all in the machine's globals.
fn end_run(out: &mut Emitter<'_>) {
    if out.plan().shows_stack {
        out.host(out.outline().show_stack, &[]);
    }
    out.op(Op::Return);
}

impl Outline {
    /// A program that starts at 0, has no registers, and jumps only where its instructions say.
    pub(super) fn new(
        dialect: &'static str,
        end: usize,
        restore: &'static Support,
        show_stack: &'static Support,
    ) -> Outline {
        Outline {
            dialect,
            end,
            start: 0,
            registers: 0,
            jumps_anywhere: false,
            pushes_return_address: false,
            stack_is_memory: false,
            restore,
            show_stack,
        }
    }

    /// What the locals that hold the machine's values are declared as.
    fn value_type(self) -> Type {
        if self.stack_is_memory { Type::Int } else { Type::Any }
    }
}
