//! Assignments. All tables, keys and values are evaluated before anything is stored.

use super::Generator;
use super::helpers::Helper;
use super::names::{Name, string_constant};
use crate::bytecode::Op;
use crate::lua::syntax::ast::{Expr, FunctionId, Target, TargetKind};

impl<'a> Generator<'a> {
    pub(super) fn assign(&mut self, targets: &'a [Target<'a>], values: &'a [Expr<'a>], line: u32) {
        let operands: Vec<u32> = targets.iter().map(|target| self.prepare(target)).collect();
        self.adjusted(values, targets.len());
        for (index, (target, operands)) in targets.iter().zip(operands).enumerate().rev() {
            // The target's operands lie beneath the values that are still to be stored.
            if index > 0 && operands > 0 {
                self.emit((0..operands).map(|_| Op::Roll(index as u32 + operands)));
                self.emit([Op::Roll(operands)]);
            }
            self.store(target, line);
        }
    }

    pub(super) fn function_statement(&mut self, target: &'a Target<'a>, function: FunctionId, line: u32) {
        let name: &[u8] = match &target.kind {
            TargetKind::Variable(reference) => self.chunk[reference.variable()].name.as_bytes(),
            TargetKind::Global(global) => global.name.as_bytes(),
            TargetKind::Index { key, .. } => string_constant(key).unwrap_or_default(),
        };
        self.prepare(target);
        self.closure(function, &String::from_utf8_lossy(name), None);
        self.store(target, line);
    }

    /// Pushes a target's table and key, as far as it needs them, and gives their number.
    fn prepare(&mut self, target: &'a Target<'a>) -> u32 {
        match &target.kind {
            TargetKind::Global(global) if self.origin.is_some() => {
                self.read(global.environment);
                1
            }
            TargetKind::Variable(_) | TargetKind::Global(_) => 0,
            TargetKind::Index { table, key } => {
                self.value(table);
                if string_constant(key).is_some() {
                    return 1;
                }
                self.value(key);
                2
            }
        }
    }

    fn store(&mut self, target: &'a Target<'a>, line: u32) {
        self.at(line, target.span);
        let (table, field): (Name<'_>, Option<&[u8]>) = match &target.kind {
            TargetKind::Variable(reference) => return self.write(*reference),
            TargetKind::Global(global) if self.origin.is_none() => {
                let op: Op = Op::GlobalSet(self.unit.module.global(global.name));
                return self.emit([op]);
            }
            TargetKind::Global(global) => (self.name_of_variable(global.environment), Some(global.name.as_bytes())),
            TargetKind::Index { table, key } => (self.name_of(table), string_constant(key)),
        };
        self.hook("__newindex", Helper::NewIndex);
        self.name_operands(table, None);
        let op: Op = field.map_or(Op::IndexSet, |field| Op::FieldSet(self.unit.module.string(field)));
        self.emit([op]);
    }
}
