//! How large a module may be. The verifier refuses anything larger, by name.

/// Functions in a module.
pub(crate) const FUNCTIONS: usize = 1_000_000;
/// Instructions in a module, all functions together.
pub(crate) const INSTRUCTIONS: usize = 16_000_000;
/// Entries in each of a module's tables: strings, globals, imports, layouts and custom instructions.
pub(crate) const TABLE_ENTRIES: usize = 4_000_000;
/// Parameters, results, arguments or captured values of one function or call.
pub(crate) const ARITY: usize = 255;
/// Locals in a function, parameters included.
pub(crate) const LOCALS: usize = 65_535;
/// Locals in a function whose locals are scoped, and the scopes that they have.
pub(crate) const SCOPED_LOCALS: usize = 1024;
pub(crate) const SCOPES: usize = 65_535;
/// Values on a function's operand stack.
pub(crate) const STACK_HEIGHT: usize = 65_535;
/// Fields in one struct layout.
pub(crate) const LAYOUT_FIELDS: usize = 65_535;
