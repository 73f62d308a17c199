//! The reference interpreter: what bytecode means. It walks the verified instructions one at a
//! time, with no cleverness, and so it also serves the debugger and the tracer.

#![forbid(unsafe_code)]

use std::sync::Arc;

use super::coverage::{Coverage, OpcodeSet};
use crate::bytecode::{
    Fallback, Function, FunctionId, ImportId, Label, Op, Opcode, Tag, TrapKind, Type, TypeSet, primitive,
};
use crate::runtime::{
    Array, Callee, Capture, Context, Coroutine, HeapConst, Parameters, Program, Record, Results, SavedFrame, Scalar,
    Scratch, Site, Trap, Value, check_types, ops,
};
use crate::verify::Handler;

/// A call in progress.
pub(crate) struct Frame {
    pub(crate) function: FunctionId,
    /// The next instruction; or, in a caller, the call.
    pub(crate) pc: usize,
    pub(crate) closure: Value,
    /// Where its locals start on the shared stack. Its operands follow them.
    base: usize,
    keeps_results: bool,
}

pub(crate) struct Interpreter {
    /// Each frame's room is reserved when it is entered.
    stack: Scratch<Value>,
    frames: Scratch<Frame>,
    /// The depth of the host function that started this run.
    outer_depth: usize,
    /// Whether the block that starts at the next instruction has been paid for. It stays set until that has run.
    is_paid: bool,
}

impl Interpreter {
    /// Stands before a function's first instruction. The call must have been [resolved](Context::resolve).
    pub(crate) fn new(
        context: &Context,
        function: FunctionId,
        closure: &Value,
        arguments: &[Value],
    ) -> Result<Interpreter, Trap> {
        let mut interpreter: Interpreter = Interpreter::empty(context);
        interpreter.stack.extend_from_slice(arguments)?;
        interpreter.enter(context, function, closure.clone(), true)?;
        Ok(interpreter)
    }

    fn empty(context: &Context) -> Interpreter {
        let (stack, frames) = (Scratch::new(context), Scratch::new(context));
        Interpreter { stack, frames, outer_depth: context.depth, is_paid: false }
    }

    /// Stands in a coroutine's innermost frame, as [`Executor::resume`](crate::runtime::Executor::resume) describes.
    pub(crate) fn resumed(
        context: &mut Context,
        (coroutine, saved): (&Coroutine, SavedFrame),
        input: Result<&mut [Value], Trap>,
    ) -> Result<Interpreter, Trap> {
        let (program, Site { function: id, pc }) = (context.program_of(saved.site.function.0).clone(), saved.site);
        let (function, pc): (&Function, usize) = (program.function(id), pc as usize);
        let mut this: Interpreter = Interpreter::empty(context);
        this.stack.reserve(program.frame_size(id))?;
        this.frames.reserve(1)?;
        this.stack.reserved().resize(program.frame_size(id), Value::NIL);
        coroutine.pop_frame(&mut this.stack);
        let closure: Value = match function.captures {
            0 => context.closure(id).clone(),
            _ => this.stack.reserved().remove(function.signature.params.len()),
        };
        this.frames.push(Frame { function: id, pc, closure, base: 0, keeps_results: true })?;
        // Another engine need not have saved a local that is overwritten, or dropped as soon as it is read.
        for (local, ty) in this.stack.iter_mut().zip(function.signature.params.iter().chain(&function.locals)) {
            if let Some(tag) = ty.tag().filter(|_| local.tag() == Tag::Nil) {
                *local = Scalar::zero(tag).value();
            }
        }
        let (pops, pushes) = if saved.restarts { (0, 0) } else { program.stack_effect(function, pc) };
        let height: usize = program.facts(id).height(pc).unwrap_or(0);
        this.stack.reserved().truncate(function.local_count() + height - pops);
        match input {
            Err(trap) => this.recover(context, trap)?,
            Ok(_) if saved.restarts => this.is_paid = saved.note == 1,
            Ok(results) => {
                this.stack.reserved().extend(results.iter_mut().take(pushes).map(Value::take));
                this.frame().pc += 1;
            }
        }
        Ok(this)
    }

    /// Runs to the end of the outermost call.
    #[inline(never)]
    pub(super) fn finish(
        mut self,
        context: &mut Context,
        results: &mut [Value],
        coverage: &Coverage,
    ) -> Result<(), Trap> {
        let (mut executed, mut outcome): (OpcodeSet, Result<(), Trap>) = (OpcodeSet::default(), Ok(()));
        while let (Some(frame), Ok(())) = (self.frames.last(), &outcome) {
            let program: Arc<Program> = context.program_of(frame.function.0).clone();
            while let Some(frame) = self.frames.last().filter(|frame| outcome.is_ok() && program.owns(frame.function.0))
            {
                let opcode: Opcode = program.function(frame.function).code[frame.pc].opcode();
                outcome = self.execute(context, &program);
                if !outcome.as_ref().is_err_and(|trap| trap.kind == TrapKind::OutOfFuel) {
                    executed.insert(opcode);
                }
                outcome = self.end_step(context, outcome);
            }
        }
        coverage.add_all(executed);
        outcome.map(|()| results.swap_with_slice(&mut self.stack))
    }

    pub(crate) fn is_finished(&self) -> bool {
        self.frames.is_empty()
    }

    /// The function's results, once it has finished.
    pub(crate) fn results(&self) -> &[Value] {
        &self.stack
    }

    /// The calls in progress, outermost first.
    pub(crate) fn frames(&self) -> &[Frame] {
        &self.frames
    }

    /// A frame's locals, followed by its operand stack.
    pub(crate) fn values(&self, frame: usize) -> &[Value] {
        &self.stack[self.frames[frame].base..self.frames.get(frame + 1).map_or(self.stack.len(), |next| next.base)]
    }

    /// Runs one instruction of an unfinished run. After a trap that nothing catches, the frames
    /// stay as they were for a debugger to look at, and the run must not be stepped again.
    pub(crate) fn step(&mut self, context: &mut Context) -> Result<(), Trap> {
        let program: Arc<Program> = context.program_of(self.frame().function.0).clone();
        let mut outcome: Result<(), Trap> = self.execute(context, &program);
        while let Err(trap) = &outcome
            && trap.capture().is_some()
        {
            outcome = outcome.or_else(|trap| self.capture_in_place(context, &program, trap));
        }
        self.end_step(context, outcome)
    }

    #[inline]
    fn end_step(&mut self, context: &mut Context, outcome: Result<(), Trap>) -> Result<(), Trap> {
        let outcome: Result<(), Trap> = outcome.or_else(|trap| self.recover(context, trap));
        (context.depth, self.is_paid) = (self.outer_depth, false);
        outcome
    }

    /// Serves `frames` or `collect` for a debugger, whose frames stay where they are. `frames` gives copies of them.
    fn capture_in_place(&mut self, context: &mut Context, program: &Program, trap: Trap) -> Result<(), Trap> {
        let (copies, is_own): (Value, bool) =
            (Coroutine::for_frames(&context.heap)?, trap.restarts_frame() == Some(false));
        let is_wanted: bool = trap.capture() == Some(Capture::Frames);
        for (index, frame) in self.frames[..self.frames.len() - 1].iter().enumerate().filter(|_| is_wanted) {
            let (function, mut values) = (context.function(frame.function), self.values(index).to_vec());
            if function.captures > 0 {
                values.insert(function.signature.params.len(), frame.closure.clone());
            }
            let site: Site = Site { function: frame.function, pc: frame.pc as u32 };
            copies
                .as_coroutine()
                .map_or(Ok(()), |to| to.push_frame(SavedFrame { site, restarts: false, note: 0 }, &mut values))?;
        }
        // The collection does this only for frames that are in the heap.
        for frame in self.frames.iter().filter(|_| !is_wanted) {
            for local in context.function(frame.function).locals_out_of_scope(frame.pc as u32) {
                self.stack[frame.base + local.index()] = Value::NIL;
            }
        }
        let pushed: Value = context.end_capture(trap, &copies)?;
        if !is_own {
            return self.execute(context, program);
        }
        self.stack.reserved().extend(is_wanted.then_some(pushed));
        self.frame().pc += 1;
        Ok(())
    }

    #[inline]
    fn execute(&mut self, context: &mut Context, program: &Program) -> Result<(), Trap> {
        let &mut Frame { function: id, pc, base, .. } = self.frame();
        let function: &Function = program.function(id);
        if context.metered && !self.is_paid {
            context.charge_block(program.facts(id).block_fuel(pc).into())?;
            self.is_paid = true;
        }
        // A host function may call back, and so may a host object's field.
        context.depth = self.outer_depth + self.frames.len();
        let op: Op = program.placed(function.code[pc]);
        if let Some(fallback) = program.fallback(function, pc)
            && (!op.calls_value() || self.top(program.stack_effect(function, pc).0)[0].tag() != Tag::Func)
        {
            return self.attempt(context, op, program.stack_effect(function, pc), fallback);
        }
        match op {
            Op::Nop
            | Op::Try(_)
            | Op::TryTrap(_)
            | Op::TryEnd
            | Op::Fallback(_)
            | Op::Hook(..)
            | Op::CollectPoll(_) => {}
            Op::Nil => self.push(Value::NIL),
            Op::Bool(value) => self.push(Value::bool(value)),
            Op::Int(value) => self.push(Value::int(value)),
            Op::Float(value) => self.push(Value::float(value)),
            Op::Char(value) => self.push(Value::char(value)),
            Op::String(id) => self.push(context.string(id).clone()),

            Op::Drop => drop(self.pop()),
            Op::Dup => self.push(self.top(1)[0].clone()),
            Op::Pick(depth) => self.push(self.top(depth as usize + 1)[0].clone()),
            Op::Swap => self.roll(1),
            Op::Roll(depth) => self.roll(depth as usize),

            Op::LocalGet(local) => {
                self.push(self.stack[base + local.index()].clone());
                check_types(&[function.local_type(local)], self.top(1))?;
            }
            Op::LocalSet(local) => {
                check_types(&[function.local_type(local)], self.top(1))?;
                self.stack[base + local.index()] = self.pop();
            }
            Op::GlobalGet(global) => self.push(context.globals()[global.index()].clone()),
            Op::GlobalSet(global) => context.globals_mut()[global.index()] = self.pop(),
            Op::CaptureGet(index) => {
                let captured: Option<Value> = self.frame().closure.as_func().map(|closure| closure.get(index as usize));
                self.push(captured.unwrap_or_default());
            }
            Op::Closure(id) => match program.function(id).captures as usize {
                0 => self.push(context.closure(id).clone()),
                captures => self.gather(captures, |values| Record::create(&context.heap, Tag::Func, id.0, values))?,
            },
            Op::ClosureSelf => {
                let closure: Value = self.frame().closure.clone();
                self.push(closure);
            }
            Op::ClosureHost(import) => self.push(context.constant(HeapConst::Import(import)).clone()),

            Op::Jump(label) => return self.jump(function, label),
            Op::JumpIf(label) | Op::JumpUnless(label) => {
                let condition: Value = self.pop();
                let truth: bool = condition.as_bool().ok_or_else(|| Trap::expected(TypeSet::BOOL, &condition))?;
                if truth == matches!(op, Op::JumpIf(_)) {
                    return self.jump(function, label);
                }
            }
            Op::JumpTable(table) => {
                let (table, index) = (&function.tables[table.index()], self.pop());
                let index: i64 = index.as_int().ok_or_else(|| Trap::expected(TypeSet::INT, &index))?;
                return self.jump(function, table.targets.get(index as usize).copied().unwrap_or(table.default));
            }
            Op::Call(callee) | Op::Tail(callee) => {
                let params: &[Type] = &program.function(callee).signature.params;
                check_types(params, self.top(params.len()))?;
                return self.call(context, op, callee, context.closure(callee).clone());
            }
            Op::CallValue(arguments, results) => {
                return self.call_value(context, op, arguments, Some(results as usize));
            }
            Op::CallDiscard(arguments) => return self.call_value(context, op, arguments, None),
            Op::TailValue(arguments) => {
                return self.call_value(context, op, arguments, Some(function.signature.results.len()));
            }
            Op::CallSpread(arguments, results) => return self.call_spread(context, op, arguments, results as usize),
            Op::TailSpread(arguments) => {
                return self.call_spread(context, op, arguments, function.signature.results.len());
            }
            Op::CallHost(import, arguments) => self.call_import(context, import, &[], arguments as usize)?,
            Op::Custom(id) => {
                let (import, immediates) = program.custom(id);
                let pops: usize = program.stack_effect(function, pc).0;
                self.call_import(context, import, immediates, pops)?;
                if program.import(import).halts() {
                    return Err(Trap::halt());
                }
            }
            Op::Return => {
                let results: &[Type] = &function.signature.results;
                check_types(results, self.top(results.len()))?;
                self.leave(results.len());
                return Ok(());
            }
            Op::Throw => return Err(Trap::thrown(self.pop())),
            Op::Trap(kind) => return Err(Trap::raised(kind, &self.pop())),
            Op::Rethrow => return Err(context.rethrow(&self.pop())),
            Op::Frames => return Err(context.capture(Capture::Frames)),
            Op::Collect => return Err(context.capture(Capture::Collect)),
            Op::Halt => return Err(Trap::halt()),
            Op::Yield => return Err(context.yield_value(self.pop())),

            Op::Is(ty) => self.replace(1, |operands| Ok(Some(Value::bool(ty.set().contains(operands[0].tag())))))?,
            Op::Expect(ty) => check_types(&[ty], self.top(1))?,
            Op::ArrayNew(length) => self.gather(length as usize, |values| Array::create(&context.heap, values))?,
            Op::StructNew(layout) => {
                let fields: usize = program.layout(layout).len();
                self.gather(fields, |values| ops::new_struct(context, layout, values))?;
            }
            Op::ObjectNew(layout, _) => {
                let count: usize = program.stack_effect(function, pc).0;
                self.gather(count, |values| ops::objects::create(context, layout, values))?;
            }
            Op::FieldGet(name) => {
                let name: Value = context.string(name).clone();
                self.replace(1, |operands| ops::get_field(context, &operands[0], &name).map(Some))?;
            }
            Op::FieldSet(name) => {
                let name: Value = context.string(name).clone();
                self.replace(2, |operands| ops::set_field(context, &operands[0], &name, &operands[1]).map(|()| None))?;
            }
            primitive!(Op) => {
                let (pops, pushes) = program.stack_effect(function, pc);
                self.replace(pops, |operands| {
                    Ok(Some(ops::execute(context, op.opcode(), operands)?).filter(|_| pushes == 1))
                })?;
            }
        }
        self.frame().pc += 1;
        Ok(())
    }

    #[inline(always)]
    fn frame(&mut self) -> &mut Frame {
        let innermost: usize = self.frames.len() - 1;
        &mut self.frames[innermost]
    }

    #[inline(always)]
    fn push(&mut self, value: Value) {
        self.stack.reserved().push(value);
    }

    #[inline(always)]
    fn pop(&mut self) -> Value {
        self.stack.pop().unwrap_or_default()
    }

    #[inline(always)]
    fn top(&self, count: usize) -> &[Value] {
        &self.stack[self.stack.len() - count..]
    }

    fn roll(&mut self, depth: usize) {
        let start: usize = self.stack.len() - 1 - depth;
        self.stack[start..].rotate_left(1);
    }

    /// Replaces the topmost values with what an operation makes of them, if it succeeds.
    #[inline(always)]
    fn replace<R: IntoIterator<Item = Value>>(
        &mut self,
        count: usize,
        operation: impl FnOnce(&[Value]) -> Result<R, Trap>,
    ) -> Result<(), Trap> {
        let results: R = operation(self.top(count))?;
        let kept: usize = self.stack.len() - count;
        self.stack.reserved().truncate(kept);
        self.stack.reserved().extend(results);
        Ok(())
    }

    /// Replaces the topmost values with one object that holds them.
    fn gather(
        &mut self,
        count: usize,
        make: impl FnOnce(std::vec::Drain<'_, Value>) -> Result<Value, Trap>,
    ) -> Result<(), Trap> {
        let start: usize = self.stack.len() - count;
        let object: Value = make(self.stack.reserved().drain(start..))?;
        self.push(object);
        Ok(())
    }

    fn jump(&mut self, function: &Function, label: Label) -> Result<(), Trap> {
        self.frame().pc = function.target(label);
        Ok(())
    }

    /// Runs an instruction that has a fallback. If it is a call, what it calls is no function.
    fn attempt(
        &mut self,
        context: &mut Context,
        op: Op,
        (pops, pushes): (usize, usize),
        fallback: Fallback,
    ) -> Result<(), Trap> {
        let (at, closure) = (self.stack.len() - pops, context.closure(fallback.function).clone());
        let mut operands: Parameters = Parameters::new();
        if op.calls_value() {
            let spreads: bool = matches!(op, Op::CallSpread(..) | Op::TailSpread(_));
            operands = context.fit_to_fallback(fallback.function, &self.stack[at..], spreads)?;
        } else {
            operands.extend(self.top(pops).iter().cloned());
            if let Op::FieldGet(name) | Op::FieldSet(name) = op {
                operands.insert(1, context.string(name).clone());
            }
            let outcome: Option<Value> = match fallback.hook.map(|hook| context.string(hook).clone()) {
                Some(hook) => ops::attempt_hooked(context, op.opcode(), &operands, &hook)?,
                None => ops::attempt(context, op.opcode(), &operands)?,
            };
            if let Some(result) = outcome {
                self.frame().pc += 1;
                return self.replace(pops, |_| Ok((pushes == 1).then_some(result)));
            }
        }
        self.stack.reserved().truncate(at);
        self.stack.extend_from_slice(&operands)?;
        self.call(context, op, fallback.function, closure)
    }

    fn call_value(
        &mut self,
        context: &mut Context,
        op: Op,
        arguments: u32,
        results: Option<usize>,
    ) -> Result<(), Trap> {
        let at: usize = self.stack.len() - arguments as usize - 1;
        let callee: Value = self.stack[at].clone();
        match context.resolve(&callee, &self.stack[at + 1..], results)? {
            Callee::Guest(function) => {
                self.stack.reserved().remove(at);
                self.call(context, op, function, callee)
            }
            Callee::Variadic(function) => self.call_fitted(context, op, function, at),
            // A host function has no frame, so even in a tail call its caller stays until it returns.
            Callee::Host { closure, results: count } => {
                self.call_host(at, count, |operands, given| context.call_host_closure(closure, &operands[1..], given))?;
                self.stack.reserved().truncate(at + results.unwrap_or(0));
                self.after_host_value(op, count);
                Ok(())
            }
        }
    }

    fn after_host_value(&mut self, op: Op, results: usize) {
        if op.is_tail_call() { self.leave(results) } else { self.frame().pc += 1 }
    }

    fn call_spread(&mut self, context: &mut Context, op: Op, arguments: u32, results: usize) -> Result<(), Trap> {
        let at: usize = self.stack.len() - arguments as usize - 2;
        let (callee, operands): (&Value, &[Value]) = (&self.stack[at], &self.stack[at + 1..]);
        if let Some(function) = context.resolve_spread(callee, operands, results)? {
            return self.call_fitted(context, op, function, at);
        }
        let given: Results = context.call_host_spread(callee, operands, results)?;
        self.stack.reserved().truncate(at);
        self.stack.extend_from_slice(&given)?;
        self.after_host_value(op, results);
        Ok(())
    }

    /// Calls the function value at a place on the stack, with parameters made of the operands above it.
    fn call_fitted(&mut self, context: &Context, op: Op, function: FunctionId, at: usize) -> Result<(), Trap> {
        let spreads: bool = matches!(op, Op::CallSpread(..) | Op::TailSpread(_));
        let parameters: Parameters = context.fit_arguments(function, &self.stack[at + 1..], spreads)?;
        self.stack.reserved().truncate(at + 1);
        let callee: Value = self.pop();
        self.stack.extend_from_slice(&parameters)?;
        self.call(context, op, function, callee)
    }

    fn call_import(
        &mut self,
        context: &mut Context,
        import: ImportId,
        immediates: &[i64],
        pops: usize,
    ) -> Result<(), Trap> {
        let count: usize = context.program_of(import.0).import(import).signature.results.len();
        self.call_host(self.stack.len() - pops, count, |operands, results| {
            if immediates.is_empty() {
                return context.call_import(import, operands, results);
            }
            let mut arguments: Scratch<Value> = Scratch::new(context);
            for argument in immediates.iter().copied().map(Value::int).chain(operands.iter().cloned()) {
                arguments.push(argument)?;
            }
            context.call_import(import, &arguments, results)
        })
    }

    /// Replaces the values from `start` up with the `count` results that the host makes of them, if it succeeds.
    fn call_host(
        &mut self,
        start: usize,
        count: usize,
        call: impl FnOnce(&[Value], &mut [Value]) -> Result<(), Trap>,
    ) -> Result<(), Trap> {
        let end: usize = self.stack.len();
        self.stack.reserve(count)?;
        self.stack.reserved().resize(end + count, Value::NIL);
        let (operands, results) = self.stack[start..].split_at_mut(end - start);
        let outcome: Result<(), Trap> = call(operands, results);
        self.stack.reserved().drain(if outcome.is_ok() { start..end } else { end..end + count });
        outcome
    }

    /// Calls a function whose arguments are on top of the stack.
    fn call(&mut self, context: &Context, op: Op, function: FunctionId, closure: Value) -> Result<(), Trap> {
        if !op.is_tail_call() {
            return self.enter(context, function, closure, !matches!(op, Op::CallDiscard(_)));
        }
        // The room comes first, because once the frame is gone there is no place to blame.
        self.reserve(context.program_of(function.0), function)?;
        let Frame { base, keeps_results, .. } = *self.frame();
        let arguments: usize = self.stack.len() - context.function(function).signature.params.len();
        self.frames.pop();
        self.stack.reserved().drain(base..arguments);
        self.enter(context, function, closure, keeps_results)
    }

    fn reserve(&mut self, program: &Program, function: FunctionId) -> Result<(), Trap> {
        self.stack.reserve(program.function(function).locals.len() + program.facts(function).max_height)
    }

    fn enter(&mut self, context: &Context, id: FunctionId, closure: Value, keeps_results: bool) -> Result<(), Trap> {
        if self.outer_depth + self.frames.len() >= context.max_depth() {
            return Err(Trap::stack_overflow(context.max_depth()));
        }
        self.reserve(context.program_of(id.0), id)?;
        let function: &Function = context.function(id);
        let base: usize = self.stack.len() - function.signature.params.len();
        self.frames.push(Frame { function: id, pc: 0, closure, base, keeps_results })?;
        self.stack
            .reserved()
            .extend(function.locals.iter().map(|ty| ty.tag().map_or(Scalar::NIL, Scalar::zero).value()));
        Ok(())
    }

    /// Ends the innermost call, whose results are on top of the stack.
    fn leave(&mut self, results: usize) {
        let Frame { base, keeps_results, .. } = *self.frame();
        let end: usize = self.stack.len() - if keeps_results { results } else { 0 };
        self.frames.pop();
        self.stack.reserved().drain(base..end);
        if let Some(caller) = self.frames.last_mut() {
            caller.pc += 1;
        }
    }

    /// Moves a frame, whose values are the topmost, to the coroutine that is being suspended.
    fn save(&mut self, context: &mut Context, trap: &mut Trap, frame: Frame, restarts: bool) -> Result<(), Trap> {
        let Frame { function: id, pc, closure, base, .. } = frame;
        let (function, size) = (context.function(id), context.program_of(id.0).frame_size(id));
        self.stack.reserve(size)?;
        if function.captures > 0 {
            self.stack.reserved().insert(base + function.signature.params.len(), closure);
        }
        self.stack.reserved().resize(base + size, Value::NIL);
        let saved = SavedFrame { site: Site { function: id, pc: pc as u32 }, restarts, note: self.is_paid.into() };
        context.save_frame(trap, saved, &mut self.stack[base..])?;
        self.stack.reserved().truncate(base);
        Ok(())
    }

    /// Goes on at the innermost handler, or gives the trap back with its call stack.
    #[cold]
    fn recover(&mut self, context: &mut Context, mut trap: Trap) -> Result<(), Trap> {
        while let Some((restarts, frame)) =
            trap.restarts_frame().and_then(|restarts| Some((restarts, self.frames.pop()?)))
        {
            if let Err(refused) = self.save(context, &mut trap, frame, restarts) {
                trap = refused;
            }
        }
        for index in (0..self.frames.len()).rev() {
            let Frame { function: id, pc, base, .. } = self.frames[index];
            let (function, site) = (context.function(id), Site { function: id, pc: pc as u32 });
            let locals: usize = function.local_count();
            if let Some(Handler { pc: handler, height, takes_whole }) =
                context.program_of(id.0).facts(id).handler(function, pc)
            {
                trap = match context.catch(trap, takes_whole, &[site]) {
                    Err(uncaught) => uncaught,
                    Ok(error) => {
                        self.frames.reserved().truncate(index + 1);
                        self.stack.reserved().truncate(base + locals + height);
                        self.push(error);
                        self.frame().pc = handler;
                        return Ok(());
                    }
                };
            }
            trap.leave(site);
        }
        Err(trap)
    }
}
