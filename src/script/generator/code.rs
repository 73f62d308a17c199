//! One function's code as it is written. This leaves out what cannot be reached, and reuses local slots.

use crate::bytecode::{FunctionBuilder, Label, Local, Op, Position, Signature, Type};

pub(super) struct Code {
    builder: FunctionBuilder,
    is_reachable: bool,
    /// For each label, whether an instruction leads to it.
    is_targeted: Vec<bool>,
    /// The slots of all open scopes, in order.
    taken: Vec<(Local, Type)>,
    free: Vec<Local>,
    free_ints: Vec<Local>,
}

/// Marks the slots that were taken when a scope began.
pub(super) struct Scope(usize);

impl Code {
    pub(super) fn new(params: usize, results: usize) -> Code {
        Code {
            builder: FunctionBuilder::new(Signature::dynamic(params, results)),
            is_reachable: true,
            is_targeted: Vec::new(),
            taken: Vec::new(),
            free: Vec::new(),
            free_ints: Vec::new(),
        }
    }

    /// The builder, for what is not an instruction.
    pub(super) fn builder(&mut self) -> &mut FunctionBuilder {
        &mut self.builder
    }

    pub(super) fn finish(self) -> FunctionBuilder {
        self.builder
    }

    pub(super) fn is_reachable(&self) -> bool {
        self.is_reachable
    }

    pub(super) fn at(&mut self, position: Position) {
        self.builder.at(position);
    }

    pub(super) fn emit(&mut self, op: Op) {
        if !self.is_reachable {
            return;
        }
        if let Op::Jump(label) | Op::JumpIf(label) | Op::JumpUnless(label) | Op::Try(label) = op {
            self.is_targeted[label.index()] = true;
        }
        self.builder.emit(op);
        self.is_reachable = !matches!(
            op,
            Op::Jump(_) | Op::JumpTable(_) | Op::Return | Op::Tail(_) | Op::TailValue(_) | Op::Throw | Op::Trap(_)
        );
    }

    pub(super) fn emit_all(&mut self, ops: impl IntoIterator<Item = Op>) {
        ops.into_iter().for_each(|op| self.emit(op));
    }

    pub(super) fn jump_table(&mut self, targets: Vec<Label>, default: Label) {
        if self.is_reachable {
            targets.iter().chain([&default]).for_each(|label| self.is_targeted[label.index()] = true);
            let op: Op = Op::JumpTable(self.builder.table(targets, default));
            self.emit(op);
        }
    }

    pub(super) fn label(&mut self) -> Label {
        self.is_targeted.push(false);
        self.builder.label()
    }

    pub(super) fn place(&mut self, label: Label) {
        self.is_reachable |= self.is_targeted[label.index()];
        self.builder.place(label);
    }

    fn pool(&mut self, ty: Type) -> &mut Vec<Local> {
        if ty == Type::Int { &mut self.free_ints } else { &mut self.free }
    }

    /// Pops a value into a slot, of type `any` or `int`, that is taken until the scope closes.
    pub(super) fn store_new(&mut self, ty: Type) -> Local {
        let local: Local = self.pool(ty).pop().unwrap_or_else(|| self.builder.local(ty));
        self.taken.push((local, ty));
        self.emit(Op::LocalSet(local));
        local
    }

    pub(super) fn open_scope(&self) -> Scope {
        Scope(self.taken.len())
    }

    pub(super) fn close_scope(&mut self, Scope(outer): Scope) {
        for (local, ty) in self.taken.split_off(outer).into_iter().rev() {
            self.builder.unname(local);
            self.pool(ty).push(local);
        }
    }
}
