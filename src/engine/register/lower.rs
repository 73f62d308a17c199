//! From stack bytecode to register code.
//!
//! Pushing a constant or a local emits nothing: the stack remembers where the value is, and the
//! instruction that pops it reads it from there. At the end of a block each value is in its own register.

use std::ops::Range;
use std::sync::Arc;

use smallvec::SmallVec;

use super::{
    Action, Aggregate, BitSet, BlockId, CallTarget, Catch, ControlFlow, FallbackCall, HeapConst, Instruction, Liveness,
    Operand, RegisterCode, Span, Test, Unsettled,
};
use crate::bytecode::effects::Calls;
use crate::bytecode::{
    Function, FunctionId, ImportId, Label, Local, Op, Opcode, Signature, TableId, Tag, Type, TypeSet,
};
use crate::engine::frame::{FrameLayout, Reg};
use crate::runtime::{Capture, Program, Scalar, Site};
use crate::verify::Facts;

/// How many of the topmost values may be elsewhere than in their own register. It bounds the
/// search when a local is overwritten.
const WINDOW: usize = 16;

/// How many operations on words the analyses may take for each instruction of a function.
const WORK_PER_INSTRUCTION: usize = 400;

pub(crate) fn lower(program: &Program, id: FunctionId, frame: FrameLayout, metered: bool) -> RegisterCode {
    let (function, facts): (&Function, &Facts) = (program.function(id), program.facts(id));
    let starts: Vec<usize> = (0..function.code.len()).filter(|&pc| facts.block_fuel(pc) > 0).collect();
    let mut lowering: Lowering<'_> = Lowering {
        program,
        id,
        function,
        starts: &starts,
        code: RegisterCode {
            instructions: Vec::with_capacity(function.code.len() / 2 + 2),
            blocks: Vec::with_capacity(starts.len() + 1),
            tables: vec![Vec::new(); function.tables.len()],
            frame,
            unsettled: Vec::new(),
            flow: ControlFlow::default(),
            liveness: None,
        },
        pc: 0,
        settled: 0,
        window: Vec::new(),
        scope_changes: function.scope_changes().into_iter().peekable(),
        in_scope: function.is_scoped.then(|| {
            let mut registers: BitSet = BitSet::new(frame.size as usize);
            (frame.params..frame.incoming).for_each(|closure| _ = registers.insert(closure));
            Arc::new(registers)
        }),
    };
    lowering.emit(Action::Jump(1));
    lowering.code.blocks.push(0..1);
    for &start in &starts {
        lowering.block(start, metered);
    }
    lowering.finish()
}

#[derive(Clone, Copy)]
struct StackEntry {
    place: Operand,
    types: TypeSet,
}

struct Lowering<'a> {
    program: &'a Program,
    id: FunctionId,
    function: &'a Function,
    /// The first instruction of each reachable basic block.
    starts: &'a [usize],
    code: RegisterCode,
    pc: usize,
    /// How many values lie beneath the window, each in its own register.
    settled: usize,
    window: Vec<StackEntry>,
    /// In a scoped function: the changes still to come, and the registers of the closure and the locals that are in scope.
    scope_changes: std::iter::Peekable<std::vec::IntoIter<(u32, Local, bool)>>,
    in_scope: Option<Arc<BitSet>>,
}

impl Lowering<'_> {
    /// Analyses the code, and gives a first value to each local that may be read before it is written.
    fn finish(self) -> RegisterCode {
        let budget = (self.code.instructions.len() + 1000) * WORK_PER_INSTRUCTION;
        let flow = ControlFlow::of(&self.code, budget / 8);
        let liveness = flow.as_ref().and_then(|flow| Liveness::of(&self.code, flow, budget));
        let params = self.function.signature.params.len();
        let locals = (params..self.function.local_count()).map(|local| Local(local as u32));
        let site = Site { function: self.id, pc: 0 };
        let firsts: Vec<Instruction> = locals
            .map(|local| (self.register_of(local), self.function.local_type(local).tag().unwrap_or(Tag::Nil)))
            .filter(|&(dst, _)| liveness.as_ref().is_none_or(|liveness| liveness.live_in[1].contains(dst)))
            .map(|(dst, tag)| Action::Copy { dst, src: Operand::Const(Scalar::zero(tag)) })
            .map(|action| Instruction { action, site, index: 0, block: 0, handler: None, fallback: None, kept: None })
            .collect();
        let added = firsts.len() as u32;
        let mut code = self.code;
        code.instructions.splice(..0, firsts);
        for (index, instruction) in (0..).zip(&mut code.instructions) {
            instruction.index = index;
        }
        for block in &mut code.blocks {
            *block = block.start + added..block.end + added;
        }
        code.blocks[0].start = 0;
        code.flow = flow.unwrap_or_default();
        // A self tail call loops through the entry, so the new writes change what is live around it.
        code.liveness =
            if added == 0 { liveness } else { liveness.and_then(|_| Liveness::of(&code, &code.flow, budget)) };
        code
    }

    fn block(&mut self, start: usize, metered: bool) {
        let facts: &Facts = self.program.facts(self.id);
        let first: u32 = self.code.instructions.len() as u32;
        (self.pc, self.settled) = (start, facts.height(start).unwrap_or(0));
        self.window.clear();
        if metered {
            self.emit(Action::Charge(facts.block_fuel(start)));
        }
        let end: Action = loop {
            self.follow_scopes();
            if let Some(end) = self.instruction(self.program.placed(self.function.code[self.pc])) {
                break end;
            }
            if self.next_op().is_none() {
                self.settle_all();
                break Action::Jump(self.block_at(self.pc + 1));
            }
            self.pc += 1;
        };
        self.emit(end);
        self.code.blocks.push(first..self.code.instructions.len() as u32);
    }

    /// Whether a collection may come while the present instruction waits for another function.
    fn may_call(&self) -> bool {
        let op: Op = self.function.code[self.pc];
        self.function.fallback_source(self.pc).is_some()
            || (op.opcode().effects().calls != Calls::Nothing && op.fallback().is_none() && !op.is_tail_call())
    }

    /// Moves to the present instruction's scopes. A local outside its scope may be cleared during a call, so the
    /// stack cannot leave a value in it.
    fn follow_scopes(&mut self) {
        let Some(in_scope) = &mut self.in_scope else { return };
        while let Some((_, local, opens)) = self.scope_changes.next_if(|change| change.0 as usize <= self.pc) {
            let (registers, register) = (Arc::make_mut(in_scope), self.function.register_of(local));
            if opens { _ = registers.insert(register) } else { registers.remove(register) }
        }
        let (in_scope, locals) = (in_scope.clone(), self.code.frame.first_temporary);
        // Its frame is saved as it is, where a register that stands empty for a waiting value could hold an old one.
        if matches!(self.function.code[self.pc], Op::Resume | Op::ResumeThrow) {
            return self.settle_all();
        }
        for height in (self.settled..self.height()).take(if self.may_call() { WINDOW } else { 0 }) {
            if self
                .entry(height)
                .place
                .register()
                .is_some_and(|register| register < locals && !in_scope.contains(register))
            {
                self.settle(height);
            }
        }
    }

    fn emit(&mut self, action: Action) {
        let handler: Option<Catch> = (self.program.facts(self.id).handler(self.function, self.pc)).map(|to| Catch {
            block: self.block_at(to.pc),
            error: self.slot(to.height),
            takes_whole: to.takes_whole,
        });
        let site: Site = Site { function: self.id, pc: self.pc as u32 };
        let is_main: bool =
            action.opcode().is_some() || matches!(action, Action::Call { .. } | Action::TailCall { .. });
        let fallback: Option<FallbackCall> = (self.program.fallback(self.function, self.pc).filter(|_| is_main))
            .map(|target| FallbackCall { target, first: self.slot(self.height()) });
        if matches!(action, Action::Call { .. }) || fallback.is_some() {
            let entries = (self.slot(self.settled)..).zip(&self.window);
            let elsewhere = entries.filter(|&(register, entry)| entry.place != Operand::Reg(register));
            self.code.unsettled.extend(elsewhere.map(|(register, entry)| Unsettled {
                pc: site.pc,
                register,
                value: entry.place,
            }));
        }
        self.code.instructions.push(Instruction {
            action,
            site,
            index: 0,
            block: self.code.blocks.len() as BlockId,
            handler,
            fallback,
            kept: self.in_scope.as_ref().filter(|_| is_main && self.may_call()).cloned(),
        });
    }

    fn block_at(&self, pc: usize) -> BlockId {
        self.starts.partition_point(|&start| start < pc) as BlockId + 1
    }

    fn block_of(&self, label: Label) -> BlockId {
        self.block_at(self.function.target(label))
    }

    /// The next instruction, if it is in this block.
    fn next_op(&self) -> Option<Op> {
        self.function
            .code
            .get(self.pc + 1)
            .copied()
            .filter(|_| self.program.facts(self.id).block_fuel(self.pc + 1) == 0)
    }

    fn register_of(&self, local: Local) -> Reg {
        self.function.register_of(local)
    }

    fn slot(&self, height: usize) -> Reg {
        self.code.frame.first_temporary + height as u32
    }

    fn height(&self) -> usize {
        self.settled + self.window.len()
    }

    fn entry(&self, height: usize) -> StackEntry {
        match height.checked_sub(self.settled) {
            Some(index) => self.window[index],
            None => StackEntry { place: Operand::Reg(self.slot(height)), types: TypeSet::ANY },
        }
    }

    fn push(&mut self, place: Operand, types: TypeSet) {
        if self.window.len() == WINDOW {
            self.settle(self.settled);
            self.window.remove(0);
            self.settled += 1;
        }
        self.window.push(StackEntry { place, types });
    }

    fn push_constant(&mut self, value: Scalar) {
        self.push(Operand::Const(value), value.tag().set());
    }

    fn pop(&mut self) -> StackEntry {
        let entry: StackEntry = self.entry(self.height() - 1);
        if self.window.pop().is_none() {
            self.settled -= 1;
        }
        entry
    }

    /// Pops a value that must be in some register.
    fn pop_register(&mut self) -> Reg {
        let register: Reg = self.in_register(self.height() - 1);
        self.pop();
        register
    }

    fn in_register(&mut self, height: usize) -> Reg {
        self.entry(height).place.register().unwrap_or_else(|| self.settle(height))
    }

    /// Puts a value in its own register.
    fn settle(&mut self, height: usize) -> Reg {
        let (dst, src): (Reg, Operand) = (self.slot(height), self.entry(height).place);
        if src != Operand::Reg(dst) {
            self.emit(Action::Copy { dst, src });
            self.window[height - self.settled].place = Operand::Reg(dst);
        }
        dst
    }

    fn settle_top(&mut self, count: usize) -> Span {
        let first: usize = self.height() - count;
        for height in first.max(self.settled)..self.height() {
            self.settle(height);
        }
        Span { first: self.slot(first), count: count as u32 }
    }

    fn settle_all(&mut self) {
        self.settle_top(self.height());
    }

    fn pop_span(&mut self, count: usize) -> Span {
        let span: Span = self.settle_top(count);
        for _ in 0..count {
            self.pop();
        }
        span
    }

    /// A value waiting on the stack keeps its content when its local is overwritten.
    fn before_writing(&mut self, register: Reg) {
        for height in self.settled..self.height() {
            if self.entry(height).place == Operand::Reg(register) {
                self.settle(height);
            }
        }
    }

    /// Emits an instruction with one result, straight into a local if the next instruction would put it there.
    fn produce(&mut self, types: TypeSet, action: impl FnOnce(Reg) -> Action) {
        match self.next_op() {
            Some(Op::LocalSet(local)) if types.within(self.function.local_type(local).set()) => {
                self.before_writing(self.register_of(local));
                self.emit(action(self.register_of(local)));
                self.pc += 1;
            }
            _ => {
                let dst: Reg = self.slot(self.height());
                self.emit(action(dst));
                self.push(Operand::Reg(dst), types);
            }
        }
    }

    /// Checks the topmost `count` values against as many as are declared, unless their types are known.
    fn expect(&mut self, declared: &[Type], count: usize) {
        for (height, ty) in (self.height() - count..).zip(declared) {
            if let Some(tag) = ty.tag().filter(|tag| !self.entry(height).types.within(tag.set())) {
                let src: Reg = self.in_register(height);
                self.emit(Action::Expect { src, tag });
                if let Some(index) = height.checked_sub(self.settled) {
                    self.window[index].types = tag.set();
                }
            }
        }
    }

    /// Lowers one instruction, and gives the block's end if it is that.
    fn instruction(&mut self, op: Op) -> Option<Action> {
        let closure: Reg = self.function.signature.params.len() as Reg;
        match op {
            Op::Nop | Op::TryEnd | Op::Fallback(_) | Op::Hook(..) => {}
            // The block ends here, which puts every value beneath the region in its own register.
            Op::Try(_) | Op::TryTrap(_) => {}
            Op::Nil => self.push_constant(Scalar::NIL),
            Op::Bool(value) => self.push_constant(Scalar::bool(value)),
            Op::Int(value) => self.push_constant(Scalar::int(value)),
            Op::Float(value) => self.push_constant(Scalar::float(value)),
            Op::Char(value) => self.push_constant(Scalar::char(value)),
            Op::String(id) => self.load_heap_const(HeapConst::String(id)),
            Op::ClosureHost(id) => self.load_heap_const(HeapConst::Import(id)),
            Op::ClosureSelf if self.function.captures > 0 => self.push(Operand::Reg(closure), TypeSet::FUNC),
            Op::ClosureSelf => self.load_heap_const(HeapConst::Closure(self.id)),
            Op::Closure(id) => match self.program.function(id).captures {
                0 => self.load_heap_const(HeapConst::Closure(id)),
                captures => self.gather(Aggregate::Closure(id), captures as usize, TypeSet::FUNC),
            },
            Op::ArrayNew(length) => self.gather(Aggregate::Array, length as usize, TypeSet::ARRAY),
            Op::StructNew(id) => {
                self.gather(Aggregate::Struct(id), self.program.layout(id).len(), TypeSet::STRUCT);
            }
            Op::ObjectNew(id, _) => {
                let count: usize = self.program.stack_effect(self.function, self.pc).0;
                self.gather(Aggregate::Object(id), count, TypeSet::OBJECT);
            }
            Op::Drop => {
                let (entry, own): (StackEntry, Reg) = (self.pop(), self.slot(self.height()));
                if entry.place == Operand::Reg(own) && entry.types.meets(TypeSet::HEAP) {
                    self.emit(Action::Clear(own));
                }
            }
            Op::Dup => self.pick(0),
            Op::Pick(depth) => self.pick(depth as usize),
            Op::Swap => self.roll(2),
            Op::Roll(depth) => self.roll(depth as usize + 1),
            Op::LocalGet(local) => {
                let ty: Type = self.function.local_type(local);
                let may_be_unset: bool = ty.tag().is_some_and(Tag::is_heap) && local.0 >= closure;
                self.push(Operand::Reg(self.register_of(local)), if may_be_unset { TypeSet::ANY } else { ty.set() });
                self.expect(&[ty], 1);
            }
            Op::LocalSet(local) => {
                self.expect(&[self.function.local_type(local)], 1);
                let (entry, dst): (StackEntry, Reg) = (self.pop(), self.register_of(local));
                self.before_writing(dst);
                self.move_popped(dst, entry.place);
            }
            Op::GlobalGet(global) => self.produce(TypeSet::ANY, |dst| Action::LoadGlobal { dst, global }),
            Op::GlobalSet(global) => self.store(1, |_, src| Action::StoreGlobal { global, src }),
            Op::CaptureGet(index) => self.produce(TypeSet::ANY, |dst| Action::LoadCapture { dst, closure, index }),
            Op::FieldGet(name) => {
                let object: Reg = self.pop_register();
                self.produce(TypeSet::ANY, |dst| Action::GetField { dst, object, name });
            }
            Op::FieldSet(name) => self.store(2, |object, src| Action::SetField { object, name, src }),
            Op::Expect(ty) => self.expect(&[ty], 1),
            Op::Is(ty) => return self.is(ty),
            Op::Call(id) => self.call_declared(CallTarget::Function(id), &self.program.function(id).signature, op),
            Op::CallHost(id, _) => self.call_import(id, op),
            Op::Custom(id) => {
                let import: ImportId = self.program.custom(id).0;
                self.call_import(import, op);
                return self.program.import(import).halts().then_some(Action::Halt);
            }
            Op::CallValue(arguments, results) => self.call_value(CallTarget::Value, arguments, Some(results)),
            Op::CallSpread(arguments, results) => self.call_value(CallTarget::Spread, arguments + 1, Some(results)),
            Op::CallDiscard(arguments) => self.call_value(CallTarget::Value, arguments, None),
            Op::Yield => {
                let yielded: Span = self.pop_span(1);
                self.call(CallTarget::Yield, yielded, Some(&[Type::Any]));
            }
            Op::Frames | Op::Collect => {
                let none: Span = self.pop_span(0);
                match op {
                    Op::Frames => self.call(CallTarget::Capture(Capture::Frames), none, Some(&[Type::Coroutine])),
                    _ => self.call(CallTarget::Capture(Capture::Collect), none, Some(&[])),
                }
            }
            Op::Rethrow => return Some(Action::Rethrow(self.pop_register())),
            Op::Jump(label) => {
                self.settle_all();
                return Some(Action::Jump(self.block_of(label)));
            }
            Op::JumpIf(label) | Op::JumpUnless(label) => {
                let condition: Reg = self.pop_register();
                return Some(self.branch(Test::Truth(condition), matches!(op, Op::JumpIf(_)), label, self.pc + 1));
            }
            Op::JumpTable(table) => return Some(self.switch(table)),
            Op::Tail(id) => return Some(self.tail_call(id)),
            Op::TailValue(arguments) => {
                let arguments: Span = self.pop_span(arguments as usize);
                return Some(Action::TailCall { target: CallTarget::Value(self.pop_register()), arguments });
            }
            Op::TailSpread(arguments) => {
                let arguments: Span = self.pop_span(arguments as usize + 1);
                return Some(Action::TailCall { target: CallTarget::Spread(self.pop_register()), arguments });
            }
            Op::Return => {
                let results: &[Type] = &self.function.signature.results;
                self.expect(results, results.len());
                return Some(Action::Return(match results.len() {
                    1 => Span { first: self.pop_register(), count: 1 },
                    count => self.settle_top(count),
                }));
            }
            Op::Throw => return Some(Action::Throw(self.pop_register())),
            Op::Trap(kind) => return Some(Action::Trap(kind, self.pop_register())),
            Op::Halt => return Some(Action::Halt),
            _ => return self.primitive(op),
        }
        None
    }

    fn load_heap_const(&mut self, value: HeapConst) {
        self.produce(value.types(), |dst| Action::LoadHeapConst { dst, value });
    }

    fn gather(&mut self, aggregate: Aggregate, count: usize, types: TypeSet) {
        let values: Span = self.pop_span(count);
        self.produce(types, |dst| Action::Gather { dst, aggregate, values });
    }

    /// A copy may name the register of a value beneath it, which cannot go before the copy does.
    fn pick(&mut self, depth: usize) {
        let StackEntry { place, types } = self.entry(self.height() - 1 - depth);
        self.push(place, types);
    }

    fn roll(&mut self, count: usize) {
        let in_window: Option<usize> = self.window.len().checked_sub(count);
        let lowest: Reg = self.slot(self.height() - count);
        let stays_put = |entry: &StackEntry| entry.place.register().is_none_or(|register| register < lowest);
        if let Some(first) = in_window.filter(|&first| self.window[first..].iter().all(stays_put)) {
            return self.window[first..].rotate_left(1);
        }
        let span: Span = self.settle_top(count);
        self.emit(Action::Rotate(span));
        for entry in &mut self.window[in_window.unwrap_or(0)..] {
            entry.types = TypeSet::ANY;
        }
    }

    /// Moves the value that was just popped.
    fn move_popped(&mut self, dst: Reg, src: Operand) {
        match src {
            Operand::Reg(src) if src == dst => {}
            Operand::Reg(src) if src == self.slot(self.height()) => self.emit(Action::Take { dst, src }),
            _ => self.emit(Action::Copy { dst, src }),
        }
    }

    /// Pops a value to be stored, and the object beneath it if `pops` is 2.
    fn store(&mut self, pops: usize, action: impl FnOnce(Reg, Operand) -> Action) {
        let src: Operand = self.pop().place;
        let object: Reg = if pops == 2 { self.pop_register() } else { 0 };
        self.emit(action(object, src));
    }

    /// Ends the block if the next instruction branches on the test.
    fn fused_branch(&mut self, test: Test, holds: bool) -> Option<Action> {
        let (taken, on): (Label, bool) = match self.next_op()? {
            Op::JumpIf(label) => (label, true),
            Op::JumpUnless(label) => (label, false),
            _ => return None,
        };
        Some(self.branch(test, on == holds, taken, self.pc + 2))
    }

    fn branch(&mut self, test: Test, taken_if: bool, taken: Label, next: usize) -> Action {
        self.settle_all();
        let (taken, next): (BlockId, BlockId) = (self.block_of(taken), self.block_at(next));
        let (then, otherwise): (BlockId, BlockId) = if taken_if { (taken, next) } else { (next, taken) };
        Action::Branch { test, then, otherwise }
    }

    fn is(&mut self, ty: Type) -> Option<Action> {
        let types: TypeSet = self.entry(self.height() - 1).types;
        let Some(tag) = ty.tag().filter(|tag| types.contains(*tag) && types != tag.set()) else {
            self.instruction(Op::Drop);
            self.push_constant(Scalar::bool(types.meets(ty.set())));
            return None;
        };
        let src: Reg = self.pop_register();
        self.fused_branch(Test::Is(src, tag), true).or_else(|| {
            self.produce(TypeSet::BOOL, |dst| Action::Is { dst, src, tag });
            None
        })
    }

    fn primitive(&mut self, op: Op) -> Option<Action> {
        let (pops, pushes) = self.program.stack_effect(self.function, self.pc);
        let opcode: Opcode = op.opcode();
        let heights: Range<usize> = self.height() - pops..self.height();
        if pops > 0 && heights.clone().all(|height| self.entry(height).place.register().is_none()) {
            self.settle(heights.start);
        }
        let entries: SmallVec<[StackEntry; 3]> = heights.map(|height| self.entry(height)).collect();
        let operands: SmallVec<[Operand; 3]> = entries.iter().map(|entry| entry.place).collect();
        for _ in 0..pops {
            self.pop();
        }
        let test: Option<(Test, bool)> = match (opcode, operands.as_slice()) {
            (Opcode::Eq | Opcode::Ne, &[Operand::Reg(src), Operand::Const(Scalar::NIL)]) => {
                Some((Test::Is(src, Tag::Nil), opcode == Opcode::Eq))
            }
            (Opcode::Not, &[Operand::Reg(src)]) if entries[0].types == TypeSet::BOOL => Some((Test::Truth(src), false)),
            (_, &[Operand::Reg(a), b]) if opcode.is_comparison() || opcode == Opcode::Truth => {
                Some((Test::Compare(opcode, a, b), true))
            }
            (_, &[Operand::Const(a), Operand::Reg(b)]) if opcode.is_comparison() => {
                Some((Test::CompareTo(opcode, a, b), true))
            }
            _ => None,
        };
        // A fallback is a call, and a call cannot end a block.
        let may_fall_back: bool = self.function.fallback_source(self.pc).is_some();
        if let Some(branch) = test.filter(|_| !may_fall_back).and_then(|(test, holds)| self.fused_branch(test, holds)) {
            return Some(branch);
        }
        if pushes == 0 {
            self.emit(Action::Apply { opcode, dst: None, operands });
        } else {
            let types: SmallVec<[TypeSet; 3]> = entries.iter().map(|entry| entry.types).collect();
            // An operation that must trap has no result, but the code after it is still lowered.
            let types: TypeSet = Some(opcode.result_types(&types))
                .filter(|types| !types.is_empty() && !may_fall_back)
                .unwrap_or(TypeSet::ANY);
            self.produce(types, |dst| Action::Apply { opcode, dst: Some(dst), operands });
        }
        None
    }

    fn call_import(&mut self, import: ImportId, op: Op) {
        self.call_declared(CallTarget::Import(import), &self.program.import(import).signature, op);
    }

    fn call_declared(&mut self, target: CallTarget, signature: &Signature, op: Op) {
        let pops: usize = self.program.stack_effect(self.function, self.pc).0;
        // The runtime checks a host function's arguments itself.
        if let CallTarget::Function(_) = target {
            self.expect(&signature.params, pops);
        }
        let mut arguments: Span = self.pop_span(pops);
        if let Op::Custom(id) = op {
            let immediates: &[i64] = self.program.custom(id).1;
            for src in arguments.registers().rev().filter(|_| !immediates.is_empty()) {
                self.emit(Action::Take { dst: src + immediates.len() as Reg, src });
            }
            for (dst, &immediate) in (arguments.first..).zip(immediates) {
                self.emit(Action::Copy { dst, src: Operand::Const(Scalar::int(immediate)) });
            }
            arguments.count += immediates.len() as u32;
        }
        self.call(target, arguments, Some(&signature.results));
    }

    fn call_value(&mut self, target: fn(Reg) -> CallTarget, arguments: u32, results: Option<u32>) {
        let arguments: Span = self.pop_span(arguments as usize);
        let callee: Reg = self.pop_register();
        self.call(target(callee), arguments, results.map(|count| vec![Type::Any; count as usize]).as_deref());
    }

    fn call(&mut self, target: CallTarget, arguments: Span, results: Option<&[Type]>) {
        let action =
            |dst: Reg| Action::Call { target, arguments, dst, results: results.map(|types| types.len() as u32) };
        if let Some([only]) = results {
            return self.produce(only.set(), action);
        }
        let dst: Reg = self.slot(self.height());
        self.emit(action(dst));
        for (register, ty) in (dst..).zip(results.unwrap_or(&[])) {
            self.push(Operand::Reg(register), ty.set());
        }
    }

    fn switch(&mut self, table: TableId) -> Action {
        let index: Reg = self.pop_register();
        self.settle_all();
        if self.code.tables[table.index()].is_empty() {
            let blocks = self.function.tables[table.index()].labels().map(|label| self.block_of(label));
            self.code.tables[table.index()] = blocks.collect();
        }
        Action::Switch { index, table: table.0 }
    }

    /// A function that calls itself in tail position becomes a loop.
    fn tail_call(&mut self, id: FunctionId) -> Action {
        let params: &[Type] = &self.program.function(id).signature.params;
        self.expect(params, params.len());
        let arguments: Span = self.pop_span(params.len());
        if id != self.id {
            return Action::TailCall { target: CallTarget::Function(id), arguments };
        }
        for (dst, src) in (0..).zip(arguments.registers()) {
            self.emit(Action::Take { dst, src });
        }
        Action::Jump(0)
    }
}
