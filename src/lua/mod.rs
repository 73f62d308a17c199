//! Lua 5.4, compiled to bytecode.
//!
#![doc = include_str!("../../docs/lua.md")]
#![forbid(unsafe_code)]

mod compiler;
mod library;
mod metadata;
mod numeral;
mod syntax;
mod text;

use crate::{Diagnostic, Linker, Module, Result, Store};
use compiler::{DebugSupport, Source};
use syntax::{LineIndex, SyntaxError};

const SANDBOXED_PRELUDE: [&str; 9] = [
    include_str!("prelude/operators.lua"),
    include_str!("prelude/statements.lua"),
    include_str!("prelude/arguments.lua"),
    include_str!("prelude/base.lua"),
    include_str!("prelude/loading.lua"),
    include_str!("prelude/coroutine.lua"),
    include_str!("prelude/table.lua"),
    include_str!("prelude/math.lua"),
    include_str!("prelude/string.lua"),
];

const SYSTEM_PRELUDE: [&str; 4] = [
    include_str!("prelude/system.lua"),
    include_str!("prelude/io.lua"),
    include_str!("prelude/debug.lua"),
    include_str!("prelude/hooks.lua"),
];

/// What a Lua program can reach.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Access {
    /// Only the instance's own output and arguments.
    #[default]
    Sandboxed,
    /// Also `io`, `os`, `debug`, `dofile`, `loadfile` and modules in files, with all the rights of the process.
    System,
}

/// Compiles the content of a Lua file to a module whose entry runs it, and defines the module's imports in `linker`.
/// Their names start with `lua.`, and any other module that the linker instantiates can import them too.
///
/// # Errors
/// [`ErrorKind::Rejected`](crate::ErrorKind::Rejected) if the source is not Lua, or is too large.
pub fn compile<T: 'static>(
    linker: &mut Linker<T>,
    name: &str,
    source: impl AsRef<[u8]>,
    access: Access,
) -> Result<Module> {
    let text: &[u8] = syntax::skip_file_prefix(source.as_ref());
    let system: &[&str] = if access == Access::System { &SYSTEM_PRELUDE } else { &[] };
    let support: Option<DebugSupport> = (access == Access::System).then(DebugSupport::default);
    let source: Source<'_> = Source { text, name: &format!("@{}", name.replace('\0', "")), short_name: name, support };
    let bytecode = compiler::program(&source, &[&SANDBOXED_PRELUDE, system].concat(), &library::define(linker, access));
    Module::new(linker.engine(), bytecode.map_err(|error| diagnose(&error, name, text))?)
}

/// The status that the program in an instance gave to `os.exit`, if it called that.
pub fn exit_status(store: &mut Store) -> Option<i64> {
    store.global("EXIT_STATUS").ok()
}

fn diagnose(error: &SyntaxError, name: &str, text: &[u8]) -> Diagnostic {
    let lines: LineIndex = LineIndex::new(text);
    let (start, end) = (lines.position(error.span.start), lines.position(error.span.end));
    let width: u32 = if start.line == end.line { end.column - start.column } else { 0 };
    let diagnostic: Diagnostic = Diagnostic::new(String::from_utf8_lossy(&error.message));
    let diagnostic: Diagnostic = diagnostic.at(name, &String::from_utf8_lossy(text), start.line, start.column, width);
    error.help.into_iter().fold(diagnostic, Diagnostic::with_help)
}
