//! The modules that one compilation meets: that of its function, and those of the functions that it calls.

#![forbid(unsafe_code)]

use std::sync::Arc;

use crate::bytecode::{Function, FunctionId, StringId};
use crate::engine::code_table::{CodeTable, Descriptor};
use crate::runtime::{Program, Shapes};

/// The function's own module comes first.
pub(crate) struct Modules(pub(crate) Vec<Arc<CodeTable>>);

impl Modules {
    pub(crate) fn own(&self) -> &CodeTable {
        &self.0[0]
    }

    fn table_of(&self, id: u32) -> &CodeTable {
        self.0.iter().find(|table| table.program.owns(id)).expect("a request has every module that its code names")
    }

    /// The module that has an id of any kind.
    pub(crate) fn of(&self, id: u32) -> &Program {
        &self.table_of(id).program
    }

    /// A callee in a profile may be of a module that is gone.
    pub(crate) fn has(&self, function: FunctionId) -> bool {
        self.0.iter().any(|table| table.has(function))
    }

    /// Whether every instance that runs the function has an id's module.
    pub(crate) fn is_always_loaded(&self, id: u32) -> bool {
        self.own().program.owns(id) || self.own().program.first().owns(id)
    }

    pub(crate) fn descriptor(&self, id: FunctionId) -> &Descriptor {
        self.table_of(id.0).descriptor(id)
    }

    pub(crate) fn function(&self, id: FunctionId) -> &Function {
        self.of(id.0).function(id)
    }

    pub(crate) fn string(&self, id: StringId) -> &[u8] {
        self.of(id.0).string(id)
    }

    pub(crate) fn shapes(&self) -> &Shapes {
        self.own().program.shapes()
    }
}
