//! Removes from a module all that its entry function cannot reach.

use indexmap::IndexSet;

use super::edit::{splice, with_operands};
use crate::bytecode::{Bytecode, Function, FunctionId, ImportId, JumpTable, Label, Op, OperandKind, StringId};
use crate::verify::Verified;

/// The entries of a table that are in use, in the order in which they were first met.
#[derive(Default)]
struct Used(IndexSet<u64>);

impl Used {
    /// Keeps an entry, and gives its new index.
    fn keep(&mut self, index: impl Into<u64>) -> u32 {
        self.0.insert_full(index.into()).0 as u32
    }

    fn select<T: Clone>(&self, table: &[T]) -> Vec<T> {
        self.0.iter().map(|&index| table[index as usize].clone()).collect()
    }
}

#[derive(Default)]
struct Tables {
    functions: Used,
    strings: Used,
    globals: Used,
    imports: Used,
    layouts: Used,
    customs: Used,
}

/// The module must have been [stripped](super::edit::strip).
pub(super) fn tidy(verified: &Verified) -> Bytecode {
    let entry = verified.bytecode().entry;
    Bytecode { entry: entry.map(|_| FunctionId(0)), ..reached_from(verified, entry) }
}

/// A module with no entry, whose first function is `root`.
pub(super) fn reached_from(verified: &Verified, root: Option<FunctionId>) -> Bytecode {
    let (old, mut new, mut used): (&Bytecode, Bytecode, Tables) =
        (verified.bytecode(), Bytecode::default(), Tables::default());
    used.functions.0.extend(root.map(|root| u64::from(root.0)));
    while let Some(&id) = used.functions.0.get_index(new.functions.len()) {
        new.functions.push(tidy_function(verified, FunctionId(id as u32), &mut used));
    }
    new.customs = used.customs.select(&old.customs);
    new.customs.iter_mut().for_each(|custom| custom.import = ImportId(used.imports.keep(custom.import.0)));
    new.layouts = used.layouts.select(&old.layouts);
    new.layouts.iter_mut().flatten().for_each(|name| *name = StringId(used.strings.keep(name.0)));
    new.imports = used.imports.select(&old.imports);
    new.strings = used.strings.select(&old.strings);
    new.globals = used.globals.select(&old.globals);
    new
}

fn tidy_function(verified: &Verified, id: FunctionId, used: &mut Tables) -> Function {
    let mut function: Function = verified.function(id).clone();
    for pc in (0..function.code.len()).rev() {
        let is_idle: bool = matches!(function.code[pc], Op::Jump(label) if function.target(label) == pc + 1);
        if is_idle || verified.facts(id).height(pc).is_none() {
            splice(&mut function, pc..pc + 1, &[]);
        }
    }
    let (mut locals, mut labels, mut tables): (Used, Used, Used) = Default::default();
    let params: usize = function.signature.params.len();
    for op in &mut function.code {
        let renumber = |kind: OperandKind, raw: u64| match kind {
            OperandKind::Local if raw >= params as u64 => params as u64 + u64::from(locals.keep(raw - params as u64)),
            OperandKind::Label => labels.keep(raw).into(),
            OperandKind::Table => tables.keep(raw).into(),
            OperandKind::Function => used.functions.keep(raw).into(),
            OperandKind::String => used.strings.keep(raw).into(),
            OperandKind::Global => used.globals.keep(raw).into(),
            OperandKind::Import => used.imports.keep(raw).into(),
            OperandKind::Layout => used.layouts.keep(raw).into(),
            OperandKind::Custom => used.customs.keep(raw).into(),
            _ => raw,
        };
        *op = with_operands(*op, renumber).unwrap_or(*op);
    }
    function.tables = tables.select(&function.tables);
    for JumpTable { targets, default } in &mut function.tables {
        targets.iter_mut().chain([default]).for_each(|label| *label = Label(labels.keep(label.0)));
    }
    function.labels = labels.select(&function.labels);
    function.variables.retain_mut(|variable| {
        let Some(beyond) = variable.local.index().checked_sub(params) else { return true };
        locals.0.get_index_of(&(beyond as u64)).map(|kept| variable.local.0 = (params + kept) as u32).is_some()
    });
    function.locals = locals.select(&function.locals);
    function
}
