//! The resolved syntax tree.
//!
//! Functions, variables, labels and jumps live in the tables of the [`Chunk`], and the tree names them by id. That
//! lets a node point to facts that are learnt later, such as whether a local is captured or where a `goto` lands.
//!
//! Whatever can repeat without nesting is a list, so the depth of a tree is a small multiple of the limit on nesting.
//!
//! Locals form a stack, as in Lua. A local's *slot* is the number of locals of its function that are active where it
//! is declared, and leaving a scope ends those from some slot upwards.

mod expressions;
mod statements;

use std::ops::{Index, IndexMut};

use super::source::Span;
pub(crate) use expressions::*;
pub(crate) use statements::*;

#[derive(Debug, Default)]
pub(crate) struct Chunk<'s> {
    /// In the order in which they start, so a function comes before those inside it.
    pub(crate) functions: Vec<Function<'s>>,
    /// In the order of their declarations.
    pub(crate) variables: Vec<Variable<'s>>,
    pub(crate) labels: Vec<Label<'s>>,
    pub(crate) jumps: Vec<Jump>,
}

/// Defines an id, and lets a chunk be indexed with it.
macro_rules! id {
    ($id:ident, $table:ident, $entry:ty) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub(crate) struct $id(pub(crate) u32);

        impl<'s> Index<$id> for Chunk<'s> {
            type Output = $entry;

            fn index(&self, id: $id) -> &$entry {
                &self.$table[id.0 as usize]
            }
        }

        impl<'s> IndexMut<$id> for Chunk<'s> {
            fn index_mut(&mut self, id: $id) -> &mut $entry {
                &mut self.$table[id.0 as usize]
            }
        }
    };
}

id!(FunctionId, functions, Function<'s>);
id!(VariableId, variables, Variable<'s>);
id!(LabelId, labels, Label<'s>);
id!(JumpId, jumps, Jump);

impl FunctionId {
    pub(crate) const MAIN: FunctionId = FunctionId(0);
}

impl VariableId {
    /// The `_ENV` that the main function gets from its loader, as upvalue 0.
    pub(crate) const ENVIRONMENT: VariableId = VariableId(0);
}

#[derive(Debug, Default)]
pub(crate) struct Function<'s> {
    /// The parameters and then the other locals, in order. Compile-time constants are not among them.
    pub(crate) locals: Vec<VariableId>,
    /// This counts the `self` of a method.
    pub(crate) parameter_count: u8,
    /// The most locals that are active at once.
    pub(crate) slot_count: u8,
    /// In the order of their first use, which is how Lua numbers them.
    pub(crate) upvalues: Vec<Upvalue>,
    pub(crate) is_vararg: bool,
    /// Whether `...` occurs in the body.
    pub(crate) uses_varargs: bool,
    pub(crate) body: Block<'s>,
    pub(crate) span: Span,
    /// Lua's `linedefined`, which is 0 for the main function.
    pub(crate) line: u32,
    /// Lua's `lastlinedefined`, which is 0 for the main function.
    pub(crate) end_line: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Upvalue {
    /// The original, however many functions further out it was declared.
    pub(crate) variable: VariableId,
    pub(crate) source: UpvalueSource,
}

/// Where a new closure gets an upvalue from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum UpvalueSource {
    ParentLocal,
    ParentUpvalue(u8),
    /// Only for the `_ENV` of the main function.
    Loader,
}

#[derive(Debug, Default)]
pub(crate) struct Variable<'s> {
    /// The hidden locals of a `for` loop are called `(for state)`, as in Lua.
    pub(crate) name: &'s str,
    pub(crate) span: Span,
    pub(crate) attribute: Option<Attribute>,
    /// The function that declares it. Only [`VariableId::ENVIRONMENT`] has none.
    pub(crate) owner: Option<FunctionId>,
    /// Its place in the owner's [`Function::locals`].
    pub(crate) index: u32,
    pub(crate) slot: u8,
    /// The value of a compile-time constant. That is neither a local nor an upvalue, so it has no index and no slot.
    pub(crate) constant: Option<Constant<'s>>,
    /// Some function other than the main one has it as an upvalue.
    pub(crate) is_captured: bool,
    /// It is a target of an assignment or of a `function` statement. Its declaration does not count.
    pub(crate) is_assigned: bool,
    pub(crate) is_local_function: bool,
    /// It is a `local function` that is named inside its own body, and so is captured before it has a value.
    pub(crate) is_recursive: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Attribute {
    Const,
    Close,
}

#[derive(Debug)]
pub(crate) struct Label<'s> {
    /// The exit of a loop has none.
    #[cfg_attr(not(test), expect(dead_code, reason = "the tests of resolution read it"))]
    pub(crate) name: Option<&'s str>,
    pub(crate) active_locals: u8,
    /// Whether any jump lands here.
    pub(crate) is_used: bool,
    pub(crate) span: Span,
    pub(crate) line: u32,
}

/// A `goto` or a `break`. It leaves the locals whose slots lie in `label.active_locals..jump.active_locals`.
#[derive(Debug)]
pub(crate) struct Jump {
    pub(crate) label: LabelId,
    #[cfg_attr(not(test), expect(dead_code, reason = "the tests of resolution read it"))]
    pub(crate) active_locals: u8,
    /// The label comes first in the source, so the jump may form a loop.
    pub(crate) is_backward: bool,
}
