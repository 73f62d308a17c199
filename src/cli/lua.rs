//! Lua programs, which a build without the `lua` feature refuses.

use super::failure::Outcome;
use super::program::SourceFile;
use crate::{Error, Linker, Module, Store};

#[cfg(feature = "lua")]
pub(super) fn compile(linker: &mut Linker, source: &SourceFile) -> Outcome<Module> {
    use crate::lua::{self, Access};
    let access: Access = if source.is_sandboxed { Access::Sandboxed } else { Access::System };
    Ok(lua::compile(linker, &source.name, &source.bytes, access)?)
}

#[cfg(not(feature = "lua"))]
pub(super) fn compile(_: &mut Linker, _: &SourceFile) -> Outcome<Module> {
    Err(super::failure::Failure::usage("this build has no Lua: it needs the feature `lua`"))
}

/// What the program gave to `os.exit`.
pub(super) fn exit_status(store: &mut Store) -> Option<i32> {
    #[cfg(feature = "lua")]
    return crate::lua::exit_status(store).map(|status| status as i32);
    #[cfg(not(feature = "lua"))]
    return None;
}

/// Leaves the calls within Lua's library out of a report.
pub(super) fn explain(error: Error) -> Error {
    let message: String = error.message().to_owned();
    error.amended(message, Vec::new())
}
