//! Builds bytecode in code. No method fails: the verifier reports every mistake, with its place.

use std::borrow::Borrow;
use std::collections::HashMap;
use std::hash::Hash;
use std::sync::Arc;

use super::{
    Bytecode, Custom, CustomId, Function, FunctionId, GlobalId, Import, ImportId, ImportKind, InstructionShape,
    JumpTable, Label, LayoutId, Local, Op, Position, Signature, Source, SourceId, StringId, TableId, Type,
    VariableName,
};
use crate::text::Diagnostic;

/// Builds a module. Asking twice for the same string, global, import or layout gives the same id.
#[derive(Clone, Debug, Default)]
pub struct ModuleBuilder {
    module: Bytecode,
    strings: HashMap<Arc<[u8]>, u32>,
    globals: HashMap<String, u32>,
    imports: HashMap<Import, u32>,
    layouts: HashMap<Vec<StringId>, u32>,
    customs: HashMap<Custom, u32>,
}

impl ModuleBuilder {
    /// An empty module.
    pub fn new() -> ModuleBuilder {
        ModuleBuilder::default()
    }

    /// Names a function, so that code can refer to it before [`define`](Self::define) gives it a body.
    pub fn declare(&mut self, name: &str) -> FunctionId {
        FunctionId(append(&mut self.module.functions, Function { name: name.into(), ..Function::default() }))
    }

    /// Gives a declared function its body.
    ///
    /// # Panics
    /// If `id` came from another builder and is not known to this one.
    pub fn define(&mut self, id: FunctionId, body: FunctionBuilder) {
        let slot: &mut Function = &mut self.module.functions[id.index()];
        *slot = Function { name: std::mem::take(&mut slot.name), ..body.function };
    }

    /// Declares a function that the first module of an instance must have, with this name and signature. A module
    /// that has any can only be [loaded](crate::Linker::load) beside that one. Calls to them cost what any others do.
    pub fn external(&mut self, name: &str, signature: Signature) -> FunctionId {
        let function: Function = Function { name: name.into(), signature, is_external: true, ..Function::default() };
        FunctionId(append(&mut self.module.functions, function))
    }

    pub(super) fn is_external(&self, id: FunctionId) -> bool {
        self.module.functions[id.index()].is_external
    }

    /// Declares and defines a function in one step.
    pub fn function(&mut self, name: &str, body: FunctionBuilder) -> FunctionId {
        let id: FunctionId = self.declare(name);
        self.define(id, body);
        id
    }

    /// Chooses the function that runs the program. It takes no arguments and captures nothing.
    pub fn set_entry(&mut self, id: FunctionId) {
        self.module.entry = Some(id);
    }

    /// A string constant or field name.
    pub fn string(&mut self, text: impl AsRef<[u8]>) -> StringId {
        StringId(intern(&mut self.strings, &mut self.module.strings, text.as_ref(), |text| text.into()))
    }

    /// A global, which starts as nil.
    pub fn global(&mut self, name: &str) -> GlobalId {
        GlobalId(intern(&mut self.globals, &mut self.module.globals, name, str::to_owned))
    }

    /// The names of the globals so far, in the order of their ids.
    pub fn global_names(&self) -> impl Iterator<Item = &str> {
        self.module.globals.iter().map(String::as_str)
    }

    /// A function that the host must provide.
    pub fn import(&mut self, name: &str, signature: Signature) -> ImportId {
        self.add_import(Import { name: name.into(), signature, kind: ImportKind::Function })
    }

    /// An instruction that the host must provide, with the immediates of one use of it.
    pub fn custom(&mut self, name: &str, shape: InstructionShape, immediates: &[i64]) -> CustomId {
        let kind: ImportKind = ImportKind::Instruction(shape);
        let import: ImportId = self.add_import(Import { name: name.into(), signature: shape.signature(), kind });
        let custom: Custom = Custom { import, immediates: immediates.into() };
        CustomId(intern(&mut self.customs, &mut self.module.customs, &custom, Custom::clone))
    }

    pub(crate) fn add_import(&mut self, import: Import) -> ImportId {
        ImportId(intern(&mut self.imports, &mut self.module.imports, &import, Import::clone))
    }

    /// The field names, in order, of the structs that [`Op::StructNew`] makes.
    pub fn layout(&mut self, fields: impl IntoIterator<Item = impl AsRef<[u8]>>) -> LayoutId {
        let names: Vec<StringId> = fields.into_iter().map(|name| self.string(name)).collect();
        self.layout_of(names)
    }

    /// As [`layout`](Self::layout), for names that are already string constants.
    pub fn layout_of(&mut self, names: Vec<StringId>) -> LayoutId {
        LayoutId(intern(&mut self.layouts, &mut self.module.layouts, &names, Vec::clone))
    }

    /// A source file for positions to refer to. Errors show lines of `text`, which may be empty.
    pub fn source(&mut self, name: &str, text: &str) -> SourceId {
        SourceId(append(&mut self.module.sources, Source { name: name.into(), text: text.into() }))
    }

    /// A compile error at a position, which shows its line as the verifier's errors and traps do.
    pub fn diagnostic(&self, at: Position, message: impl AsRef<str>) -> Diagnostic {
        let diagnostic: Diagnostic = Diagnostic::new(message);
        match self.module.sources.get(at.source.index()) {
            Some(source) => diagnostic.at(&source.name, &source.text, at.line, at.column, at.width),
            None => diagnostic,
        }
    }

    /// The module, ready to be verified.
    pub fn finish(self) -> Bytecode {
        self.module
    }
}

/// Builds one function. It borrows nothing, so a compiler can have several open at once.
#[derive(Clone, Debug)]
pub struct FunctionBuilder {
    function: Function,
    /// For each named local, its entry in the function's variables.
    open_names: HashMap<Local, usize>,
}

impl FunctionBuilder {
    /// An empty function.
    pub fn new(signature: Signature) -> FunctionBuilder {
        FunctionBuilder { function: Function { signature, ..Function::default() }, open_names: HashMap::new() }
    }

    /// Replaces the result types, for a compiler that learns them from the body.
    pub fn set_results(&mut self, results: impl IntoIterator<Item = Type>) {
        self.function.signature.results = results.into_iter().collect();
    }

    /// The local that holds a parameter, counted from 0.
    pub fn param(&self, index: usize) -> Local {
        Local(saturated(index))
    }

    /// A new local. It starts as nil, or as zero or `false` if its type has one.
    pub fn local(&mut self, ty: Type) -> Local {
        self.function.locals.push(ty);
        Local(saturated(self.function.local_count() - 1))
    }

    /// Adds a captured value, and gives its index for [`Op::CaptureGet`].
    pub fn capture(&mut self, name: &str) -> u32 {
        self.function.captures = self.function.captures.saturating_add(1);
        append(&mut self.function.capture_names, name.into())
    }

    /// A new label, to be placed with [`place`](Self::place).
    pub fn label(&mut self) -> Label {
        Label(append(&mut self.function.labels, None))
    }

    /// Several new labels: `let [otherwise, end] = code.labels();`.
    pub fn labels<const N: usize>(&mut self) -> [Label; N] {
        std::array::from_fn(|_| self.label())
    }

    /// Makes a label mark the next instruction.
    ///
    /// # Panics
    /// If `label` came from another builder and is not known to this one.
    pub fn place(&mut self, label: Label) -> &mut FunctionBuilder {
        self.function.labels[label.index()] = Some(self.next_pc());
        self
    }

    /// A jump table for [`Op::JumpTable`].
    pub fn table(&mut self, targets: impl IntoIterator<Item = Label>, default: Label) -> TableId {
        TableId(append(&mut self.function.tables, JumpTable { targets: targets.into_iter().collect(), default }))
    }

    /// Appends an instruction.
    pub fn emit(&mut self, op: Op) -> &mut FunctionBuilder {
        self.function.code.push(op);
        self
    }

    /// Appends several instructions.
    pub fn emit_all(&mut self, ops: impl IntoIterator<Item = Op>) -> &mut FunctionBuilder {
        self.function.code.extend(ops);
        self
    }

    /// Sets the source position of the instructions that follow.
    pub fn at(&mut self, position: Position) -> &mut FunctionBuilder {
        let pc: u32 = self.next_pc();
        let positions: &mut Vec<(u32, Position)> = &mut self.function.positions;
        positions.pop_if(|&mut (start, _)| start == pc);
        if positions.last().is_none_or(|&(_, last)| last != position) {
            positions.push((pc, position));
        }
        self
    }

    /// Gives a local a name for the debugger, from here until it is renamed or [`unname`](Self::unname)d.
    pub fn name(&mut self, local: Local, name: &str) {
        self.unname(local);
        self.open_names.insert(local, self.function.variables.len());
        let scope: std::ops::Range<u32> = self.next_pc()..u32::MAX;
        self.function.variables.push(VariableName { name: name.into(), local, scope });
    }

    /// Ends the scope of a local's name.
    pub fn unname(&mut self, local: Local) {
        if let Some(entry) = self.open_names.remove(&local) {
            self.function.variables[entry].scope.end = self.next_pc();
        }
    }

    /// Makes each local of type `any` live exactly while it has a [name](Self::name), whether or not it is read again.
    /// Outside that, `collect` sets it to nil. This is for a language whose programs can tell when an object dies.
    pub fn scope_locals(&mut self) {
        self.function.is_scoped = true;
    }

    /// Keeps any bytes with the function, for [`Frame::metadata`](crate::Frame::metadata).
    pub fn set_metadata(&mut self, metadata: impl Into<Vec<u8>>) {
        self.function.metadata = metadata.into();
    }

    pub(super) fn forget_names(&mut self) {
        self.function.variables.clear();
        self.open_names.clear();
    }

    /// The number of instructions so far, which is that of the next.
    pub fn next_pc(&self) -> u32 {
        saturated(self.function.code.len())
    }
}

/// An index too large for an id is far past the verifier's limits, which will name it.
fn saturated(index: usize) -> u32 {
    index.try_into().unwrap_or(u32::MAX)
}

fn append<T>(table: &mut Vec<T>, entry: T) -> u32 {
    table.push(entry);
    saturated(table.len() - 1)
}

fn intern<T, Key>(known: &mut HashMap<T, u32>, table: &mut Vec<T>, key: &Key, own: impl FnOnce(&Key) -> T) -> u32
where
    T: Borrow<Key> + Clone + Eq + Hash,
    Key: Eq + Hash + ?Sized,
{
    if let Some(&id) = known.get(key) {
        return id;
    }
    let entry: T = own(key);
    let id: u32 = append(table, entry.clone());
    known.insert(entry, id);
    id
}
