//! Writes one function, on behalf of a dialect's instructions.

use std::collections::{BTreeMap, HashMap};

use super::{Irregular, Lower, Next, Outline, Plan, Unit};
use crate::bytecode::{
    FunctionBuilder, FunctionId, ImportId, Label, Local, ModuleBuilder, Op, Signature, TrapKind, Type,
};
use crate::dialect::program::Origin;
use crate::dialect::support::{Slot, Support, handler_import};

/// A value that one bytecode instruction can push, as often as it is wanted.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Operand {
    pub(crate) op: Op,
    /// `Any` unless the type is known.
    pub(crate) ty: Type,
    pub(crate) fact: Fact,
}

/// What the analysis follows of a value from block to block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fact {
    None,
    /// It is what lay this many places below the top when the function was called.
    Input(usize),
    /// It is the function at this address.
    Function(usize),
}

impl Operand {
    pub(crate) const NIL: Operand = Operand::new(Op::Nil, Type::Nil);

    pub(crate) const fn new(op: Op, ty: Type) -> Operand {
        Operand { op, ty, fact: Fact::None }
    }

    pub(crate) const fn int(value: i64) -> Operand {
        Operand::new(Op::Int(value), Type::Int)
    }

    pub(crate) const fn index(value: usize) -> Operand {
        Operand::int(value as i64)
    }

    pub(crate) const fn local(local: Local, ty: Type) -> Operand {
        Operand::new(Op::LocalGet(local), ty)
    }

    pub(crate) fn as_int(self) -> Option<i64> {
        if let Op::Int(value) = self.op { Some(value) } else { None }
    }

    pub(crate) fn may_be(self, ty: Type) -> bool {
        self.ty == Type::Any || self.ty == ty
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Style {
    General,
    /// The outermost function of regular code.
    Main,
    /// Any other function of regular code.
    Called,
}

/// A bytecode function that instructions share. It is made when it is first called.
pub(crate) struct Subroutine {
    pub(crate) name: &'static str,
    pub(crate) result: Option<Type>,
    /// Leaves the result on the operand stack.
    pub(crate) body: fn(&mut Emitter<'_>, &[Operand]),
}

/// The part of a [`Unit`] that a function's emitter may change.
pub(super) struct Shared<'a> {
    pub(super) module: &'a mut ModuleBuilder,
    subroutines: &'a mut HashMap<&'static str, FunctionId>,
    pub(super) size: &'a mut usize,
    origin: &'a Origin,
    plan: Plan,
    outline: Outline,
}

pub(crate) struct Emitter<'a> {
    pub(super) unit: Shared<'a>,
    pub(super) code: FunctionBuilder,
    pub(crate) style: Style,
    /// The whole stack of a regular function. In general code, what has not yet been put in the array.
    pub(super) stack: Vec<Operand>,
    /// The dialect's own account of the frame, which must be the same on all paths of regular code.
    pub(crate) scope: Vec<usize>,
    /// How many values a regular function takes from its caller's stack. Its arguments follow them.
    pub(super) inputs: usize,
    /// The locals that hold a regular function's stack between blocks.
    pub(super) slots: Vec<Local>,
    /// How many more values than the stack holds an instruction has asked for.
    pub(super) shortfall: usize,
    pub(super) peak: usize,
    /// How far the array has shrunk since it was last checked, in general code.
    pub(super) taken: usize,
    /// Where each shape of frame is written out, and the addresses at which general code takes over.
    pub(super) spills: BTreeMap<(usize, Vec<usize>), Label>,
    pub(super) exits: Vec<usize>,
    pub(super) stack_array: Option<Local>,
    registers: Vec<Local>,
    variables: BTreeMap<usize, Local>,
    /// The variables and registers that this block has set, with their types.
    known: HashMap<Local, Type>,
    temporaries: Vec<Local>,
    free_temporaries: Vec<Local>,
}

impl<'a> Emitter<'a> {
    pub(super) fn new(unit: &'a mut Unit<'_>, style: Style, params: usize, results: usize) -> Emitter<'a> {
        let ty: Type = unit.outline.value_type();
        let Unit { module, subroutines, size, .. } = unit;
        let shared: Shared<'a> =
            Shared { module, subroutines, size, origin: unit.origin, plan: unit.plan, outline: unit.outline };
        Emitter::with_signature(shared, style, Signature::new(vec![ty; params], vec![ty; results]))
    }

    fn with_signature(unit: Shared<'a>, style: Style, signature: Signature) -> Emitter<'a> {
        Emitter {
            unit,
            code: FunctionBuilder::new(signature),
            style,
            stack: Vec::new(),
            scope: Vec::new(),
            inputs: 0,
            slots: Vec::new(),
            shortfall: 0,
            peak: 0,
            taken: 0,
            spills: BTreeMap::new(),
            exits: Vec::new(),
            stack_array: None,
            registers: Vec::new(),
            variables: BTreeMap::new(),
            known: HashMap::new(),
            temporaries: Vec::new(),
            free_temporaries: Vec::new(),
        }
    }

    pub(super) fn finish(self, id: FunctionId) {
        self.unit.module.define(id, self.code);
    }

    pub(crate) fn plan(&self) -> Plan {
        self.unit.plan
    }

    pub(super) fn outline(&self) -> Outline {
        self.unit.outline
    }

    pub(crate) fn module(&mut self) -> &mut ModuleBuilder {
        self.unit.module
    }

    pub(crate) fn is_regular(&self) -> bool {
        self.style != Style::General
    }

    pub(super) fn begin_block(&mut self, label: Label, address: usize) {
        self.code.place(label);
        self.known.clear();
        (self.taken, self.peak) = (0, self.stack.len());
        self.begin_instruction(address);
    }

    fn begin_instruction(&mut self, address: usize) {
        let places = &self.unit.origin.places;
        if let Some(&position) = places.get(address).or(places.last()) {
            self.code.at(position);
        }
        let is_free = |local: &&Local| self.stack.iter().all(|operand| operand.op != Op::LocalGet(**local));
        self.free_temporaries = self.temporaries.iter().rev().filter(is_free).copied().collect();
    }

    /// Emits instructions of one block, up to the first that does not simply continue. Gives the
    /// address of the last that it tried.
    pub(super) fn run(&mut self, program: &mut dyn Lower, block: &[usize]) -> (usize, Result<Next, Irregular>) {
        let mut last: (usize, Result<Next, Irregular>) = (0, Ok(Next::Continue));
        for &address in block {
            self.begin_instruction(address);
            last = (address, program.lower(self, address));
            if self.shortfall > 0 || !matches!(last.1, Ok(Next::Continue)) {
                break;
            }
        }
        last
    }

    pub(crate) fn op(&mut self, op: Op) -> &mut Self {
        *self.unit.size += 1;
        self.code.emit(op);
        self
    }

    pub(crate) fn ops(&mut self, ops: impl IntoIterator<Item = Op>) -> &mut Self {
        ops.into_iter().fold(self, Emitter::op)
    }

    pub(crate) fn load(&mut self, operands: &[Operand]) -> &mut Self {
        self.ops(operands.iter().map(|operand| operand.op))
    }

    /// Loads a value, and traps unless it has this type.
    pub(crate) fn load_as(&mut self, operand: Operand, ty: Type) -> &mut Self {
        self.op(operand.op).ops((operand.ty != ty).then_some(Op::Expect(ty)))
    }

    pub(crate) fn string(&mut self, text: impl AsRef<[u8]>) -> Operand {
        Operand::new(Op::String(self.unit.module.string(text)), Type::String)
    }

    /// Moves the top of the operand stack to a local, which is kept for as long as the machine's stack holds it.
    pub(crate) fn result(&mut self, ty: Type) -> Operand {
        let local: Local = self.free_temporaries.pop().unwrap_or_else(|| {
            let local: Local = self.new_local();
            self.temporaries.push(local);
            local
        });
        self.op(Op::LocalSet(local));
        Operand::local(local, ty)
    }

    /// Replaces what [`result`](Self::result) gave with the top of the operand stack.
    pub(crate) fn overwrite(&mut self, result: Operand) {
        if let Op::LocalGet(local) = result.op {
            self.op(Op::LocalSet(local));
        }
    }

    /// Moves the top of the operand stack to the machine's stack.
    pub(crate) fn push_result(&mut self, ty: Type) {
        let result: Operand = self.result(ty);
        self.push(result);
    }

    pub(super) fn new_local(&mut self) -> Local {
        self.code.local(self.unit.outline.value_type())
    }

    pub(crate) fn argument(&self, index: usize) -> Local {
        self.code.param(self.inputs + index)
    }

    /// The local that a regular function keeps under a number of the dialect's choosing.
    pub(crate) fn variable(&mut self, key: usize) -> Local {
        let ty: Type = self.unit.outline.value_type();
        *self.variables.entry(key).or_insert_with(|| self.code.local(ty))
    }

    /// Makes an argument serve as a variable.
    pub(crate) fn adopt(&mut self, key: usize, argument: Local) {
        self.variables.insert(key, argument);
    }

    pub(crate) fn variables(&self) -> Vec<(usize, Local)> {
        self.variables.iter().map(|(&key, &local)| (key, local)).collect()
    }

    pub(super) fn variable_count(&self) -> usize {
        self.variables.len()
    }

    pub(crate) fn register(&mut self, index: usize) -> Local {
        while self.registers.len() <= index {
            let local: Local = self.new_local();
            self.registers.push(local);
        }
        self.registers[index]
    }

    pub(crate) fn save_registers(&mut self) {
        for index in 0..self.unit.outline.registers {
            let local: Local = self.register(index);
            self.ops([Op::LocalGet(local), Slot::REGISTERS[index].set()]);
        }
    }

    pub(super) fn load_registers(&mut self) {
        for index in 0..self.unit.outline.registers {
            let local: Local = self.register(index);
            self.ops([Slot::REGISTERS[index].get(), Op::LocalSet(local)]);
        }
    }

    /// What a variable or a register holds now.
    pub(crate) fn read(&self, local: Local) -> Operand {
        Operand::local(local, self.known.get(&local).copied().unwrap_or(self.unit.outline.value_type()))
    }

    /// Notes that a variable is set from here to the end of the block, and says whether that was known.
    pub(crate) fn note_set(&mut self, local: Local) -> bool {
        let was_known: bool = self.known.contains_key(&local);
        self.known.entry(local).or_default();
        was_known
    }

    /// Moves the top of the operand stack to a variable or a register. Never call it on only some paths.
    pub(crate) fn write(&mut self, local: Local, ty: Type) {
        // What waits on the machine's stack must keep the old content.
        let mut copy: Option<Op> = None;
        for index in 0..self.stack.len() {
            if self.stack[index].op == Op::LocalGet(local) {
                self.stack[index].op = *copy.get_or_insert_with(|| self.op(Op::LocalGet(local)).result(Type::Any).op);
            }
        }
        self.known.insert(local, ty);
        self.op(Op::LocalSet(local));
    }

    pub(crate) fn assign(&mut self, local: Local, value: Operand) {
        self.op(value.op).write(local, value.ty);
    }

    fn skipping(&mut self, jump: fn(Label) -> Op, body: impl FnOnce(&mut Self)) {
        let after: Label = self.code.label();
        body(self.op(jump(after)));
        self.code.place(after);
    }

    /// Pops a bool, and runs `body` if it is true. Code on one path must not touch the machine's stack.
    pub(crate) fn when(&mut self, body: impl FnOnce(&mut Self)) {
        self.skipping(Op::JumpUnless, body);
    }

    pub(crate) fn unless(&mut self, body: impl FnOnce(&mut Self)) {
        self.skipping(Op::JumpIf, body);
    }

    /// Pops a bool, and runs one of two bodies.
    pub(crate) fn either(&mut self, if_true: impl FnOnce(&mut Self), if_false: impl FnOnce(&mut Self)) {
        let after: Label = self.code.label();
        self.when(|out| {
            if_true(out);
            out.op(Op::Jump(after));
        });
        if_false(self);
        self.code.place(after);
    }

    /// Runs `body` for as long as `condition` leaves true.
    pub(crate) fn repeat(&mut self, condition: impl IntoIterator<Item = Op>, body: impl FnOnce(&mut Self)) {
        let again: Label = self.code.label();
        self.code.place(again);
        self.ops(condition).when(|out| {
            body(out);
            out.op(Op::Jump(again));
        });
    }

    /// Runs `fast` if the operands have these types and `slow` if not. It tests only what is not known.
    pub(crate) fn by_type(
        &mut self,
        wanted: &[(Operand, Type)],
        fast: impl FnOnce(&mut Self),
        slow: impl FnOnce(&mut Self),
    ) {
        if wanted.iter().all(|&(operand, ty)| operand.ty == ty) {
            return fast(self);
        } else if wanted.iter().any(|&(operand, ty)| !operand.may_be(ty)) {
            return slow(self);
        }
        let unknown = wanted.iter().filter(|&&(operand, ty)| operand.ty != ty);
        self.if_all(unknown.map(|&(operand, ty)| [operand.op, Op::Is(ty)]), fast, slow);
    }

    /// Runs `fast` if each condition in turn leaves true, and `slow` as soon as one does not.
    pub(crate) fn if_all(
        &mut self,
        conditions: impl IntoIterator<Item = impl AsRef<[Op]>>,
        fast: impl FnOnce(&mut Self),
        slow: impl FnOnce(&mut Self),
    ) {
        let (otherwise, after): (Label, Label) = (self.code.label(), self.code.label());
        for condition in conditions {
            self.ops(condition.as_ref().iter().copied()).op(Op::JumpUnless(otherwise));
        }
        fast(self);
        self.op(Op::Jump(after)).code.place(otherwise);
        slow(self);
        self.code.place(after);
    }

    pub(crate) fn trap(&mut self, kind: TrapKind, message: &str) -> Next {
        let message: Operand = self.string(message);
        self.ops([message.op, Op::Trap(kind)]);
        Next::Trapped
    }

    /// Pops a bool, and traps if it is true.
    pub(crate) fn trap_if(&mut self, kind: TrapKind, message: &str) {
        self.when(|out| _ = out.trap(kind, message));
    }

    /// Traps unless an int is 0 or more, and less than `end`.
    pub(crate) fn trap_outside(&mut self, value: Operand, end: usize, message: &str) {
        self.ops([value.op, Op::Int(0), Op::ILt]).trap_if(TrapKind::Index, message);
        self.ops([value.op, Op::Int(end as i64), Op::IGe]).trap_if(TrapKind::Index, message);
    }

    pub(crate) fn import(&mut self, function: &Support) -> ImportId {
        self.unit.module.import(function.name, function.signature())
    }

    /// Calls one of the dialects' host functions, and leaves its result on the operand stack.
    pub(crate) fn host(&mut self, function: &Support, arguments: &[Operand]) -> &mut Self {
        let import: ImportId = self.import(function);
        self.load(arguments).op(Op::CallHost(import, function.params as u32))
    }

    /// Calls a subroutine, and leaves its result on the operand stack.
    pub(crate) fn call(&mut self, subroutine: &Subroutine, arguments: &[Operand]) -> &mut Self {
        self.call_shared(subroutine.name, subroutine.result, arguments, subroutine.body)
    }

    pub(super) fn call_shared(
        &mut self,
        name: &'static str,
        result: Option<Type>,
        arguments: &[Operand],
        body: impl FnOnce(&mut Emitter<'_>, &[Operand]),
    ) -> &mut Self {
        let id: FunctionId = self.unit.subroutines.get(name).copied().unwrap_or_else(|| {
            let Shared { module, subroutines, size, origin, plan, outline } = &mut self.unit;
            let id: FunctionId = module.declare(name);
            subroutines.insert(name, id);
            let unit: Shared<'_> = Shared { module, subroutines, size, origin, plan: *plan, outline: *outline };
            let signature: Signature = Signature::new(vec![Type::Any; arguments.len()], result);
            let mut out: Emitter<'_> = Emitter::with_signature(unit, Style::General, signature);
            let params: Vec<Operand> =
                (0..arguments.len()).map(|index| Operand::local(out.argument(index), Type::Any)).collect();
            body(&mut out, &params);
            out.op(Op::Return);
            out.finish(id);
            id
        });
        self.load(arguments).op(Op::Call(id))
    }

    /// Runs an instruction of the host's, which may change any part of the machine.
    pub(crate) fn handler(&mut self, index: usize, operands: &[Operand], next: usize) -> Result<Next, Irregular> {
        self.flush_or_leave()?;
        self.save_registers();
        let (name, signature): (String, Signature) = handler_import(index);
        let import: ImportId = self.unit.module.import(&name, signature);
        self.ops([Op::Int(next as i64), Slot::Address.set()]).load(operands);
        self.ops([Op::ArrayNew(operands.len() as u32), Op::CallHost(import, 1), Slot::Halted.get()]);
        self.when(|out| _ = out.op(Op::Return));
        self.load_registers();
        Ok(Next::Computed(Operand::new(Slot::Address.get(), Type::Int)))
    }
}
