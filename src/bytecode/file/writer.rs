//! Writes the body of a module file. The reader mirrors this file, function for function.

use crate::bytecode::{Bytecode, Function, Import, ImportKind, Op, OperandKind, Signature, Type};

struct Writer(Vec<u8>);

pub(super) fn write(module: &Bytecode) -> Vec<u8> {
    let mut out: Writer = Writer(Vec::new());
    out.list(&module.strings, |out, text| out.bytes(text));
    out.list(&module.globals, |out, name| out.text(name));
    out.list(&module.imports, Writer::import);
    out.list(&module.layouts, |out, layout| out.list(layout, |out, name| out.number(name.0)));
    out.list(&module.customs, |out, custom| {
        out.number(custom.import.0);
        out.list(&custom.immediates, |out, &immediate| out.signed(immediate));
    });
    out.list(&module.sources, |out, source| {
        out.text(&source.name);
        out.text(&source.text);
    });
    out.list(&module.functions, Writer::function);
    out.optional(module.entry.map(|entry| entry.0));
    let extras: Vec<(u32, &Function)> =
        (0..).zip(&module.functions).filter(|(_, function)| function.has_extras()).collect();
    if !extras.is_empty() {
        out.list(&extras, |out, &(index, function)| {
            [index, function.is_scoped.into(), function.is_external.into()]
                .into_iter()
                .for_each(|part| out.number(part));
            out.bytes(&function.metadata);
        });
    }
    out.0
}

impl Writer {
    /// LEB128: seven bits a byte, lowest first.
    fn number(&mut self, value: impl Into<u64>) {
        let mut rest: u64 = value.into();
        while rest >= 0x80 {
            self.0.push(rest as u8 | 0x80);
            rest >>= 7;
        }
        self.0.push(rest as u8);
    }

    /// The sign goes in the lowest bit, so that small negative numbers stay short.
    fn signed(&mut self, value: i64) {
        self.number(((value << 1) ^ (value >> 63)).cast_unsigned());
    }

    fn optional(&mut self, value: Option<u32>) {
        self.number(value.map_or(0, |value| u64::from(value) + 1));
    }

    fn bytes(&mut self, bytes: &[u8]) {
        self.number(bytes.len() as u64);
        self.0.extend_from_slice(bytes);
    }

    fn text(&mut self, text: &str) {
        self.bytes(text.as_bytes());
    }

    fn list<T>(&mut self, items: &[T], mut item: impl FnMut(&mut Writer, &T)) {
        self.number(items.len() as u64);
        items.iter().for_each(|one| item(self, one));
    }

    fn types(&mut self, types: &[Type]) {
        self.list(types, |out, ty| out.0.push(ty.code()));
    }

    fn signature(&mut self, signature: &Signature) {
        self.types(&signature.params);
        self.types(&signature.results);
        self.number(signature.variadic);
    }

    fn import(&mut self, import: &Import) {
        self.text(&import.name);
        self.number(import.kind != ImportKind::Function);
        match import.kind {
            ImportKind::Function => self.signature(&import.signature),
            ImportKind::Instruction(shape) => {
                self.0.extend([shape.immediates, shape.pops, shape.pushes, shape.halts.into()])
            }
        }
    }

    fn function(&mut self, function: &Function) {
        self.text(&function.name);
        self.signature(&function.signature);
        self.types(&function.locals);
        self.number(function.captures);
        self.list(&function.code, Writer::op);
        self.list(&function.labels, |out, &pc| out.optional(pc));
        self.list(&function.tables, |out, table| {
            out.list(&table.targets, |out, label| out.number(label.0));
            out.number(table.default.0);
        });
        self.list(&function.positions, |out, &(pc, at)| {
            [pc, at.source.0, at.line, at.column, at.width].into_iter().for_each(|part| out.number(part));
        });
        self.list(&function.variables, |out, variable| {
            out.text(&variable.name);
            [variable.local.0, variable.scope.start, variable.scope.end].into_iter().for_each(|part| out.number(part));
        });
        self.list(&function.capture_names, |out, name| out.text(name));
    }

    fn op(&mut self, op: &Op) {
        self.0.push(op.opcode() as u8);
        for (kind, raw) in op.operands() {
            match kind {
                OperandKind::Int => self.signed(raw.cast_signed()),
                OperandKind::Float => self.0.extend(raw.to_le_bytes()),
                _ => self.number(raw),
            }
        }
    }
}
