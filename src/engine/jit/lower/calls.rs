//! Entering and returning from functions, and calling other functions and the runtime.

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I32, I64};
use cranelift_codegen::ir::{self, InstBuilder};
use cranelift_codegen::isa::CallConv;

use super::Lowering;
use super::values::Held;
use crate::bytecode::Tag;
use crate::engine::code_table::Descriptor;
use crate::engine::jit::helpers::{self, Linkage};
use crate::engine::jit::native::Target;
use crate::engine::jit::ssa::{ExitReason, Helper, Node, Op, Val};
use crate::engine::jit::stubs::{self, REGISTER_ARGUMENTS, TRUSTED, slot_offset};
use crate::engine::planted::planted;
use crate::runtime::stacks::{EXIT_SLOTS, TRANSFER_SLOTS};
use crate::runtime::{Context, Record};

impl Lowering<'_> {
    pub(super) fn param(&mut self, index: usize) -> Held {
        if index >= REGISTER_ARGUMENTS {
            return self.transferred(index);
        }
        let tags: ir::Value =
            if index == 0 { self.params[1] } else { self.b.ins().ushr_imm_s(self.params[1], 8 * index as i64) };
        Held { tag: Some(self.b.ins().band_imm_s(tags, 0xff)), bits: self.params[2 + index] }
    }

    pub(super) fn transferred(&mut self, index: usize) -> Held {
        let (transfer, offset): (ir::Value, usize) = (stubs::load_transfer(&mut self.b), slot_offset(index) as usize);
        Held { tag: Some(self.load(transfer, offset)), bits: self.load(transfer, offset + 8) }
    }

    /// Writes values to the transfer slots, from `first` on.
    fn transfer(&mut self, first: usize, values: &[Val]) {
        if first + values.len() > TRANSFER_SLOTS + EXIT_SLOTS {
            return self.exits.refuse();
        }
        if !values.is_empty() {
            let transfer: ir::Value = stubs::load_transfer(&mut self.b);
            for (index, &value) in (first..).zip(values) {
                self.store_value(value, transfer, slot_offset(index) as usize);
            }
        }
    }

    pub(super) fn check_entry(&mut self, value: Val) {
        let deepest: i64 = if planted("inlined-depth-uncounted") { 0 } else { self.graph.inline_depth.into() };
        let exit: ir::Block = self.exit_block(value, ExitReason::Stack);
        let has_depth: ir::Value = self.b.ins().icmp_imm_s(IntCC::SignedGreaterThanOrEqual, self.params[0], deepest);
        self.continue_if((has_depth, true), exit);
        // Without a call to guest code there is no recursion, and the red zone holds one frame.
        if self.graph.placed().any(|node| matches!(self.graph[node].op, Op::Call { .. } | Op::CallIndirect { .. })) {
            let (here, limit) =
                (self.b.ins().get_stack_pointer(I64), self.load_context(offset_of!(Context, limits.native)));
            let has_stack: ir::Value = self.b.ins().icmp(IntCC::UnsignedGreaterThanOrEqual, here, limit);
            self.continue_if((has_stack, true), exit);
        }
    }

    /// The tags of some values, a byte each, below an immediate.
    pub(super) fn tags_word(&mut self, values: &[Val], fixed: i64) -> ir::Value {
        let known = |(index, &value): (usize, &Val)| {
            self.graph[value].types.only().map_or(0, |tag| (tag as i64) << (8 * index))
        };
        let constant: i64 = values.iter().enumerate().map(known).fold(fixed, |word, tag| word | tag);
        let mut word: ir::Value = self.int(constant);
        for (index, &value) in values.iter().enumerate().filter(|&(_, &value)| self.graph[value].types.only().is_none())
        {
            let tag: ir::Value = self.tag(value);
            let shifted: ir::Value = self.b.ins().ishl_imm_s(tag, 8 * index as i64);
            word = self.b.ins().bor(word, shifted);
        }
        word
    }

    /// The payloads of some values, padded to `count`. Unused registers may hold anything.
    fn payloads(&mut self, values: &[Val], count: usize) -> Vec<ir::Value> {
        (0..count).map(|index| if index < values.len() { self.bits(values[index]) } else { self.int(0) }).collect()
    }

    /// The code to call and its arguments, for a call that is `depth` deeper than this function's.
    fn guest_call(&mut self, node: &Node, depth: u32) -> (ir::Value, Vec<ir::Value>) {
        let is_indirect: bool = matches!(node.op, Op::CallIndirect { .. } | Op::TailCallIndirect);
        let arguments: &[Val] = &node.args[usize::from(is_indirect)..];
        let (in_registers, in_slots): (&[Val], &[Val]) = arguments.split_at(arguments.len().min(REGISTER_ARGUMENTS));
        self.transfer(REGISTER_ARGUMENTS, in_slots);
        let (entry, tags): (ir::Value, ir::Value) = if let Op::Call { function, .. } | Op::TailCall(function) = node.op
        {
            let entry: usize = std::ptr::from_ref(self.request.modules.descriptor(function)).expose_provenance();
            (self.int(entry as i64), self.tags_word(in_registers, i64::from(function.0) << 32))
        } else {
            let (target, tags): (ir::Value, ir::Value) = (self.bits(node.args[0]), self.tags_with_closure(arguments));
            let high: ir::Value = self.b.ins().ishl_imm_s(target, 32);
            (self.descriptor_of(target), self.b.ins().bor(tags, high))
        };
        let (mut code, depth_left): (ir::Value, ir::Value) =
            (self.load(entry, offset_of!(Descriptor, native_entry)), self.depth_left(depth));
        if is_indirect {
            let (target, stub) = (self.bits(node.args[0]), self.int(self.stubs.interpret as i64));
            let is_fitted = self.b.ins().icmp_imm_u(IntCC::UnsignedGreaterThan, target, i64::from(Target::ID_MASK));
            code = self.b.ins().select(is_fitted, stub, code);
        }
        self.save_fuel();
        (code, [depth_left, tags].into_iter().chain(self.payloads(in_registers, REGISTER_ARGUMENTS)).collect())
    }

    fn descriptor_of(&mut self, target: ir::Value) -> ir::Value {
        let id: ir::Value = self.b.ins().band_imm_s(target, i64::from(Target::ID_MASK));
        self.function_entry(id)
    }

    /// The last argument is a lent closure, which SSA holds as an int so that it is not counted.
    fn tags_with_closure(&mut self, arguments: &[Val]) -> ir::Value {
        let last: usize = arguments.len() - 1;
        if last < REGISTER_ARGUMENTS {
            return self.tags_word(&arguments[..last], (Tag::Func as i64) << (8 * last));
        }
        let (transfer, tag): (ir::Value, ir::Value) = (stubs::load_transfer(&mut self.b), self.int(Tag::Func as i64));
        self.store(transfer, slot_offset(last) as usize, tag);
        self.tags_word(&arguments[..REGISTER_ARGUMENTS], 0)
    }

    fn depth_left(&mut self, depth: u32) -> ir::Value {
        if depth == 0 { self.params[0] } else { self.b.ins().iadd_imm_s(self.params[0], -i64::from(depth)) }
    }

    /// A closure that captures nothing lives as long as its instance, and its function ignores it.
    pub(super) fn lend(&mut self, closure: Val) -> ir::Value {
        let closure: ir::Value = self.bits(closure);
        let captures: ir::Value = self.b.ins().load(I32, TRUSTED, closure, Record::LEN_OFFSET as i32);
        let is_taken: ir::Value = self.b.ins().icmp_imm_s(IntCC::NotEqual, captures, 0);
        let amount: ir::Value = self.b.ins().uextend(I32, is_taken);
        self.add_to_count(closure, amount);
        closure
    }

    /// Takes a call's results, and exits if it trapped and no edge catches that.
    fn after_call(&mut self, value: Val, result: Held) -> Held {
        self.reload_fuel();
        if self.graph[value].state.is_some() {
            let succeeded: ir::Value = self.succeeded(result);
            self.exit_unless(value, (succeeded, true), ExitReason::Trapped);
        }
        result
    }

    pub(super) fn call(&mut self, value: Val) -> Held {
        let node: &Node = &self.graph[value];
        let depth: u32 = if let Op::Call { depth, .. } | Op::CallIndirect { depth, .. } = node.op { depth } else { 0 };
        let (code, arguments): (ir::Value, Vec<ir::Value>) = self.guest_call(node, depth + 1);
        let results: Vec<ir::Value> = stubs::call(&mut self.b, stubs::guest_signature(), code, &arguments);
        let result: Held = Held { tag: Some(results[0]), bits: results[1] };
        match node.op {
            Op::CallIndirect { discards: true, .. } => {
                let target: ir::Value = self.bits(node.args[0]);
                let entry: ir::Value = self.descriptor_of(target);
                let count: ir::Value =
                    self.b.ins().uload32(TRUSTED, entry, offset_of!(Descriptor, frame.results) as i32);
                let (has_extra, succeeded) =
                    (self.b.ins().icmp_imm_s(IntCC::UnsignedGreaterThan, count, 1), self.succeeded(result));
                let must_discard: ir::Value = self.b.ins().band(has_extra, succeeded);
                self.when(must_discard, true, |this| this.call_cold(helpers::discard_extra_results, 0, [count; 2]));
                self.after_call(value, result)
            }
            _ => self.after_call(value, result),
        }
    }

    pub(super) fn tail_call(&mut self, node: &Node) {
        let (code, arguments): (ir::Value, Vec<ir::Value>) = self.guest_call(node, 0);
        let signature: ir::SigRef = stubs::import(&mut self.b, stubs::guest_signature());
        self.b.ins().return_call_indirect(signature, code, &arguments);
    }

    pub(super) fn return_values(&mut self, results: &[Val]) {
        self.transfer(1, results.get(1..).unwrap_or(&[]));
        self.save_fuel();
        let first: [ir::Value; 2] = match results.first() {
            Some(&first) => [self.tag(first), self.bits(first)],
            None => [self.int(0); 2],
        };
        self.b.ins().return_(&first);
    }

    pub(super) fn runtime(&mut self, value: Val, helper: Helper, depth: u32) -> Held {
        let (Linkage { function, immediate, takes_list }, operands) =
            (helpers::linkage(helper, self.graph[value].args.len()), &self.graph[value].args[..]);
        let word: ir::Value = self.tags_word(if takes_list { &[] } else { operands }, i64::from(immediate) << 32);
        let payloads: Vec<ir::Value> = if takes_list {
            self.transfer(0, operands);
            vec![self.int(operands.len() as i64); 3]
        } else {
            self.payloads(operands, 3)
        };
        let (callee, depth_left): (ir::Value, ir::Value) = (self.int(function as usize as i64), self.depth_left(depth));
        self.save_fuel();
        let mut arguments: Vec<ir::Value> = [callee, depth_left, word].into_iter().chain(payloads).collect();
        let result: Held = if self.graph.block(self.block).cold {
            self.call_saving_registers(&arguments);
            self.transferred(0)
        } else {
            arguments[0] = self.b.ins().get_pinned_reg(I64);
            let results: Vec<ir::Value> =
                stubs::call(&mut self.b, stubs::signature(self.isa.default_call_conv(), 6, 2), callee, &arguments);
            Held { tag: Some(results[0]), bits: results[1] }
        };
        self.after_call(value, result)
    }

    /// A plain call that rejoins the hot path would make that path keep its values on the stack.
    fn call_saving_registers(&mut self, arguments: &[ir::Value]) {
        let stub: ir::Value = self.int(self.stubs.cold_helper as i64);
        stubs::call(&mut self.b, stubs::signature(CallConv::PreserveAll, 6, 0), stub, arguments);
    }

    /// Calls a helper that runs no guest code and uses no fuel. Its outcome is in transfer slot 0.
    pub(super) fn call_cold(&mut self, helper: helpers::Function, tags: i64, [a, b]: [ir::Value; 2]) {
        let (callee, tags): (ir::Value, ir::Value) = (self.int(helper as usize as i64), self.int(tags));
        self.call_saving_registers(&[callee, tags, tags, a, b, b]);
    }
}
