//! From SSA to Cranelift's IR. Each node becomes a few instructions, with slow paths out of line.

#![forbid(unsafe_code)]

mod arithmetic;
mod calls;
mod exits;
mod objects;
mod tables;
mod values;

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{F64, I32, I64};
use cranelift_codegen::ir::{self, BlockArg, InstBuilder};
use cranelift_codegen::isa::TargetIsa;
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext, Variable};
use foldhash::HashMap;

use self::exits::Exits;
use self::values::Held;
use super::exit::Exit;
use super::native::RawValue;
use super::ssa::{BlockId, Dominators, ExitReason, Graph, Node, Op, Val};
use super::stubs::{self, TRUSTED};
use super::{Failure, Request, Stubs, helpers};
use crate::bytecode::{Tag, TypeSet};
use crate::engine::planted::planted;
use crate::runtime::{Context, Heap};

/// More than the graph and its lowering take for each node, exits aside.
const BYTES_PER_NODE: usize = 2000;
const FUEL: usize = offset_of!(Context, meter.slice);

struct Lowering<'a> {
    graph: &'a Graph,
    request: &'a Request<'a>,
    isa: &'a dyn TargetIsa,
    stubs: Stubs,
    b: FunctionBuilder<'a>,
    dominators: Dominators,
    /// The block being lowered.
    block: BlockId,
    block_has_call: bool,
    blocks: Vec<Option<ir::Block>>,
    values: Vec<Option<Held>>,
    /// The better-typed names of each value that have been lowered so far, with their blocks.
    names: HashMap<Val, Vec<(BlockId, Val)>>,
    /// Whether a value is narrowed to a float, and so is best loaded as one.
    becomes_float: Vec<bool>,
    /// The function's own: depth left, tags, and the first payloads.
    params: Vec<ir::Value>,
    /// In metered code the slice of fuel stays in a register, and is written back around calls.
    fuel: Option<Variable>,
    exits: Exits,
}

pub(super) fn lower(
    graph: &Graph,
    request: &Request<'_>,
    isa: &dyn TargetIsa,
) -> Result<(ir::Function, Box<[Exit]>), Failure> {
    let mut function: ir::Function = ir::Function::with_name_signature(Default::default(), stubs::guest_signature());
    let mut scratch: FunctionBuilderContext = FunctionBuilderContext::new();
    let mut becomes_float: Vec<bool> = vec![false; graph.nodes.len()];
    for node in graph.placed().filter(|&node| graph[node].op == Op::Narrow(TypeSet::FLOAT)) {
        becomes_float[graph.root(node).0 as usize] = true;
    }
    let mut lowering: Lowering<'_> = Lowering {
        graph,
        request,
        isa,
        stubs: request.stubs,
        b: FunctionBuilder::new(&mut function, &mut scratch),
        dominators: Dominators::of(graph),
        block: 0,
        block_has_call: false,
        blocks: vec![None; graph.blocks.len()],
        values: vec![None; graph.nodes.len()],
        names: HashMap::default(),
        becomes_float,
        params: Vec::new(),
        fuel: None,
        exits: Exits::new(graph),
    };
    lowering.enter();
    for block in lowering.dominators.order.clone() {
        lowering.lower_block(block)?;
    }
    let exits: Box<[Exit]> = lowering.finish_exits();
    lowering.b.seal_all_blocks();
    lowering.b.finalize(isa.frontend_config());
    Ok((function, exits))
}

impl Lowering<'_> {
    fn enter(&mut self) {
        let entry: ir::Block = self.b.create_block();
        self.b.append_block_params_for_function_params(entry);
        self.b.switch_to_block(entry);
        self.params = self.b.block_params(entry).to_vec();
        self.fuel = self.request.is_metered().then(|| self.b.declare_var(I64));
        self.reload_fuel();
        self.blocks[0] = Some(entry);
    }

    /// A block's counterpart, which has parameters for its phis.
    fn target(&mut self, block: BlockId) -> ir::Block {
        if let Some(known) = self.blocks[block as usize] {
            return known;
        }
        let target: ir::Block = self.new_block(self.graph.block(block).cold);
        for &phi in &self.graph.block(block).phis {
            let only: Option<Tag> = self.graph[phi].types.only();
            let tag: Option<ir::Value> = only.is_none().then(|| self.b.append_block_param(target, I64));
            let bits: ir::Value = self.b.append_block_param(target, if only == Some(Tag::Float) { F64 } else { I64 });
            self.values[phi.0 as usize] = Some(Held { tag, bits });
        }
        *self.blocks[block as usize].insert(target)
    }

    fn new_block(&mut self, cold: bool) -> ir::Block {
        let block: ir::Block = self.b.create_block();
        if cold {
            self.b.set_cold_block(block);
        }
        block
    }

    /// A block in which the present one goes on after some branching of its own.
    fn continuation(&mut self) -> ir::Block {
        self.new_block(self.graph.block(self.block).cold)
    }

    /// Emits `work` for when a condition is not zero.
    fn when(&mut self, condition: ir::Value, cold: bool, work: impl FnOnce(&mut Self)) {
        let (then, after): (ir::Block, ir::Block) =
            (self.new_block(cold || self.graph.block(self.block).cold), self.continuation());
        self.b.ins().brif(condition, then, &[], after, &[]);
        self.b.switch_to_block(then);
        work(self);
        self.b.ins().jump(after, &[]);
        self.b.switch_to_block(after);
    }

    fn load_context(&mut self, offset: usize) -> ir::Value {
        let context: ir::Value = self.b.ins().get_pinned_reg(I64);
        self.load(context, offset)
    }

    fn store_context(&mut self, offset: usize, value: ir::Value) {
        let context: ir::Value = self.b.ins().get_pinned_reg(I64);
        self.store(context, offset, value);
    }

    fn load(&mut self, address: ir::Value, offset: usize) -> ir::Value {
        self.b.ins().load(I64, TRUSTED, address, offset as i32)
    }

    fn store(&mut self, address: ir::Value, offset: usize, value: ir::Value) {
        self.b.ins().store(TRUSTED, value, address, offset as i32);
    }

    fn save_fuel(&mut self) {
        if let Some(fuel) = self.fuel {
            let fuel: ir::Value = self.b.use_var(fuel);
            self.store_context(FUEL, fuel);
        }
    }

    fn reload_fuel(&mut self) {
        if let Some(fuel) = self.fuel {
            let loaded: ir::Value = self.load_context(FUEL);
            self.b.def_var(fuel, loaded);
        }
    }

    fn lower_block(&mut self, block: BlockId) -> Result<(), Failure> {
        self.request.poll()?;
        self.block = block;
        let has_call: bool = self.graph.block(block).nodes.iter().any(|&node| self.graph[node].op.is_call());
        self.block_has_call = has_call && !self.graph.block(block).cold;
        if block != 0 {
            let start: ir::Block = self.target(block);
            self.b.switch_to_block(start);
        }
        for &value in &self.graph.block(block).nodes {
            self.b.set_srcloc(ir::SourceLoc::new(value.0));
            self.values[value.0 as usize] = self.lower_node(value);
            if self.graph[value].op.is_alias() {
                self.names.entry(self.graph.root(value)).or_default().push((block, value));
            }
            self.exits.check_size()?;
            self.request.claim_memory(BYTES_PER_NODE * self.graph.nodes.len() + self.exits.bytes())?;
        }
        Ok(())
    }

    /// Emits a node, and gives its value if it has one.
    fn lower_node(&mut self, value: Val) -> Option<Held> {
        let node: &Node = &self.graph[value];
        let args: &[Val] = &node.args;
        match node.op {
            Op::Const(_) | Op::HeapConst(_) | Op::Virtual(..) | Op::Phi | Op::Anchor => {}
            Op::Param(index) => return Some(self.param(index as usize)),
            Op::Register(register) => return Some(self.take_register(value, register)),
            Op::Poll => {
                let heap: ir::Value = self.load_context(offset_of!(Context, heap));
                let left: ir::Value = self.load(heap, Heap::POLLS_LEFT_OFFSET);
                let is_early: ir::Value = self.b.ins().icmp_imm_s(IntCC::SignedGreaterThan, left, 1);
                self.exit_unless(value, (is_early, true), ExitReason::Collection);
                let left: ir::Value = self.b.ins().iadd_imm_s(left, -1);
                self.store(heap, Heap::POLLS_LEFT_OFFSET, left);
            }
            Op::CheckEntry => self.check_entry(value),
            Op::Charge { fuel, needs } => self.charge(value, fuel, needs),
            Op::Narrow(types) => {
                let fits: ir::Value = self.has_type(args[0], types);
                let holds: ir::Value =
                    if planted("missing-type-guard") && types == TypeSet::FLOAT { self.int(1) } else { fits };
                self.guard(value, (holds, true), ExitReason::Type);
                return Some(self.held(args[0]));
            }
            Op::Assume(_) | Op::Anchored => return Some(self.held(args[0])),
            Op::Guard(reason) => {
                let condition: (ir::Value, bool) = self.condition(args[0]);
                self.guard(value, condition, reason);
            }
            Op::Is(_) | Op::Same | Op::Not | Op::IntCompare(_) | Op::Below | Op::FloatCompare(_) | Op::IsFound => {
                let truth: ir::Value = self.test(node);
                return Some(Held::bare(self.b.ins().uextend(I64, truth)));
            }
            Op::Int(opcode) => return Some(Held::bare(self.int_operation(opcode, args))),
            Op::Checked(opcode) => return Some(Held::bare(self.checked(value, opcode))),
            Op::Float(opcode) => return Some(Held::bare(self.float_operation(opcode, args))),
            Op::ToFloat | Op::IntToBinary32 | Op::Truncate | Op::AsInt => return Some(Held::bare(self.convert(node))),
            Op::Meta(meta, _) => return Some(Held::bare(self.meta(meta, args[0]))),
            Op::Load(place) => return Some(self.load_from(value, place)),
            Op::Store(place) => self.store_to(place, args),
            Op::Locate(search) => return Some(Held::bare(self.locate(search, args[0], args[1]))),
            Op::Push => self.push(value),
            Op::AddField { slot, grown, .. } => self.add_field(value, slot, grown),
            Op::Shrink => self.shrink(args),
            Op::New(tag, id) => return Some(Held::bare(self.new_record(value, tag, id))),
            Op::Retain => self.retain(args[0]),
            Op::Release => self.release(args[0]),
            Op::Call { .. } | Op::CallIndirect { .. } => return Some(self.call(value)),
            Op::Lend => return Some(Held::bare(self.lend(args[0]))),
            Op::ExtraResult(index) => return Some(self.transferred(index as usize)),
            Op::Runtime { helper, depth, .. } => return Some(self.runtime(value, helper, depth)),
            Op::Return => self.return_values(args),
            Op::TailCall(_) | Op::TailCallIndirect => self.tail_call(node),
            Op::Exit(reason) => self.exit_here(value, reason),
            Op::Unreachable => _ = self.b.ins().trap(ir::TrapCode::unwrap_user(1)),
            Op::Jump => self.jump(args),
            Op::Branch => {
                // Cranelift lays out next the block that a zero leads to.
                let (condition, nonzero): (ir::Value, bool) = self.condition(args[0]);
                let inverse: Option<ir::Value> =
                    if nonzero == node.usually_fails { None } else { self.inverse(condition) };
                self.branch(inverse.map_or((condition, nonzero), |inverse| (inverse, !nonzero)));
            }
            Op::Caught => {
                let succeeded: ir::Value = self.succeeded(self.values[args[0].0 as usize]?);
                self.branch((succeeded, true));
            }
            Op::Switch(table) => self.switch(args[0], table),
        }
        None
    }

    fn succeeded(&mut self, result: Held) -> ir::Value {
        let status: ir::Value = result.tag.unwrap_or(result.bits);
        self.b.ins().icmp_imm_s(IntCC::NotEqual, status, RawValue::TRAPPED as i64)
    }

    fn jump(&mut self, arguments: &[Val]) {
        let next: BlockId = self.graph.block(self.block).successors[0];
        let mut passed: Vec<BlockArg> = Vec::with_capacity(2 * arguments.len());
        for (&phi, &argument) in self.graph.block(next).phis.iter().zip(arguments) {
            match self.graph[phi].types.only() {
                Some(Tag::Float) => passed.push(self.float(argument).into()),
                Some(_) => passed.push(self.bits(argument).into()),
                None => passed.extend([self.tag(argument), self.bits(argument)].map(BlockArg::from)),
            }
        }
        let target: ir::Block = self.target(next);
        self.b.ins().jump(target, &passed);
    }

    /// Goes to the first successor if whether the value is nonzero is as given.
    fn branch(&mut self, (condition, nonzero): (ir::Value, bool)) {
        let successors: &[BlockId] = &self.graph.block(self.block).successors;
        let [then, otherwise] =
            [successors[usize::from(!nonzero)], successors[usize::from(nonzero)]].map(|next| self.target(next));
        self.b.ins().brif(condition, then, &[], otherwise, &[]);
    }

    fn switch(&mut self, index: Val, table: u32) {
        let (graph, index): (&Graph, ir::Value) = (self.graph, self.bits(index));
        let mut entries: Vec<ir::BlockCall> = Vec::new();
        for &place in &graph.tables[table as usize] {
            let target: ir::Block = self.target(graph.block(self.block).successors[place as usize]);
            entries.push(self.b.func.dfg.block_call(target, &[]));
        }
        let default: usize = entries.len() - 1;
        // Cranelift's tables take 32 bits, so the rest are checked here.
        let in_range: ir::Value = self.b.ins().icmp_imm_u(IntCC::UnsignedLessThan, index, default as i64);
        let (dispatch, fallback) = (self.continuation(), entries[default].block(&self.b.func.dfg.value_lists));
        self.b.ins().brif(in_range, dispatch, &[], fallback, &[]);
        self.b.switch_to_block(dispatch);
        let (table, index) = (
            self.b.create_jump_table(ir::JumpTableData::new(entries[default], &entries[..default])),
            self.b.ins().ireduce(I32, index),
        );
        self.b.ins().br_table(index, table);
    }

    fn charge(&mut self, value: Val, cost: u32, needs: u32) {
        let Some(fuel) = self.fuel else { return };
        if needs > 0 {
            let is_short = |this: &mut Self| {
                let left: ir::Value = this.b.use_var(fuel);
                this.b.ins().icmp_imm_s(IntCC::SignedLessThan, left, i64::from(needs))
            };
            let short: ir::Value = is_short(self);
            self.when(short, true, |this| {
                let needs: ir::Value = this.int(needs.into());
                this.save_fuel();
                this.call_cold(helpers::refuel, 0, [needs; 2]);
                this.reload_fuel();
                let still_short: ir::Value = is_short(this);
                this.exit_unless(value, (still_short, false), ExitReason::Fuel);
            });
        }
        let cost: i64 = i64::from(cost) - i64::from(planted("wrong-fuel") && needs == 0);
        let left: ir::Value = self.b.use_var(fuel);
        let left: ir::Value = self.b.ins().iadd_imm_s(left, -cost);
        self.b.def_var(fuel, left);
    }
}
