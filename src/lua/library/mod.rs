//! The natives of the standard library. Those with no dot in their name serve the prelude.

mod arguments;
mod base;
mod debug;
mod errors;
mod files;
mod formatting;
mod io;
mod loading;
mod math;
mod os;
mod packing;
mod patterns;
#[cfg(unix)]
mod processes;
mod strings;
mod utf8;

use super::Access;
use crate::native::{Result, Scope, Value};
use crate::{HostFunc, Linker, Type};
use arguments::Arguments;

type Body = for<'s> fn(&mut Scope<'s>, Arguments<'_, 's>) -> Result<'s>;
type Natives = &'static [(&'static str, Body)];

const SANDBOXED: [Natives; 9] = [
    base::NATIVES,
    errors::NATIVES,
    formatting::NATIVES,
    loading::NATIVES,
    math::NATIVES,
    packing::NATIVES,
    patterns::NATIVES,
    strings::NATIVES,
    utf8::NATIVES,
];
const SYSTEM: &[Natives] = &[
    debug::NATIVES,
    io::NATIVES,
    os::NATIVES,
    #[cfg(unix)]
    processes::NATIVES,
];

/// Defines the natives in a linker, and gives the names that the prelude knows them by.
pub(super) fn define<T: 'static>(linker: &mut Linker<T>, access: Access) -> Vec<&'static str> {
    let system: &[Natives] = if access == Access::System { SYSTEM } else { &[] };
    let mut names: Vec<&str> = vec!["compile_chunk"];
    for &(name, body) in SANDBOXED.iter().chain(system).copied().flatten() {
        let native =
            HostFunc::native_variadic([], Type::Any, move |scope, values| body(scope, Arguments { name, values }));
        linker.func(&format!("lua.{name}"), native);
        names.push(name);
    }
    let compiler: HostFunc<T> = loading::chunk_compiler(linker.engine());
    linker.func("lua.compile_chunk", compiler);
    names
}

/// What the algorithms of `text` report their work to.
fn payer<'a, 's>(scope: &'a mut Scope<'s>) -> impl FnMut(u64) -> Result<'s, ()> + 'a {
    |fuel| scope.charge(fuel).and_then(|()| scope.poll())
}

fn int<'s>(count: usize) -> Value<'s> {
    Value::from(count as i64)
}

/// A new string, paid for.
fn copy<'s>(scope: &mut Scope<'s>, content: &[u8]) -> Result<'s> {
    scope.charge_bytes(content.len())?;
    scope.string(content)
}

/// A table's raw field.
fn field<'s>(scope: &mut Scope<'s>, table: &Value<'s>, name: &str) -> Result<'s> {
    let key: Value<'s> = scope.string(name.as_bytes())?;
    scope.get(table, &key)
}

fn set_field<'s>(scope: &mut Scope<'s>, table: &Value<'s>, name: &str, value: impl Into<Value<'s>>) -> Result<'s, ()> {
    let key: Value<'s> = scope.string(name.as_bytes())?;
    scope.set(table, &key, value.into())
}
