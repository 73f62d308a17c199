//! The script language's standard library, as packages of ordinary host functions.
//!
//! [`Linker::with_library`] has them all. The rest of the library, such as `len`, `push` and
//! `math.sqrt`, compiles to instructions and needs nothing from the host.
//!
//! ```
//! use weft::{Engine, Linker, library};
//!
//! // Rules may work on text, but can neither print nor read.
//! let mut linker: Linker = Linker::new(&Engine::default());
//! linker.package(&library::types()).package(&library::strings());
//! ```

#![forbid(unsafe_code)]

mod io;
mod long_pattern;
mod search;
mod strings;
mod template;

use crate::api::{Engine, HostFunc, Linker, Package, Store};
use crate::bytecode::{Signature, Type};
use crate::runtime::{Text, Trap, Value};

/// `print`, `write`, `args` and `read_line`, which use the instance's own streams and arguments.
pub fn io<T: 'static>() -> Package<T> {
    let mut package: Package<T> = Package::new("");
    package
        .func("print", HostFunc::raw(Signature::new([], [Type::Nil]).variadic(), io::print))
        .func("write", HostFunc::raw(Signature::new([], [Type::Nil]).variadic(), io::write))
        .func("args", function([], Type::Array, io::args))
        .func("read_line", function([], Type::Any, io::read_line));
    package
}

/// `type`, which names a value's type.
pub fn types<T: 'static>() -> Package<T> {
    let name =
        |store: &mut Store, [value]: &[Value; 1]| Text::create(&store.context.heap, value.tag().name().as_bytes());
    let mut package: Package<T> = Package::new("");
    package.func("type", function([Type::Any], Type::String, name));
    package
}

/// `strings.upper`, `strings.split` and the other functions on text.
pub fn strings<T: 'static>() -> Package<T> {
    use Type::{Any, Array, Bool, Int, String};
    let mut package: Package<T> = Package::new("strings");
    package
        .func("left", function([String, Int], String, strings::left))
        .func("right", function([String, Int], String, strings::right))
        .func("upper", function([String], String, strings::upper))
        .func("lower", function([String], String, strings::lower))
        .func("trim", function([String], String, strings::trim))
        .func("index", function([String, String], Int, search::index))
        .func("contains", function([String, String], Bool, search::contains))
        .func("split", function([String, String], Array, search::split))
        .func("replace", function([String, String, String], String, search::replace))
        .func("join", function([Array, String], String, strings::join))
        .func("repeat", function([String, Int], String, strings::repeat))
        .func("char", function([Int], String, strings::char))
        .func("fixed", function([Any, Int], String, strings::fixed))
        .func("template", function([String, Any], String, template::template));
    package
}

impl<T: 'static> Linker<T> {
    /// A linker that offers the whole standard [library](crate::library).
    pub fn with_library(engine: &Engine) -> Linker<T> {
        let mut linker: Linker<T> = Linker::new(engine);
        linker.package(&io()).package(&types()).package(&strings());
        linker
    }
}

/// A function with one result. The runtime checks the arguments' number and types before it runs.
/// A call may pause at any charge and start again, so it must have no effect before its last one.
fn function<T, const N: usize>(
    params: [Type; N],
    result: Type,
    body: impl Fn(&mut Store, &[Value; N]) -> Result<Value, Trap> + Send + Sync + 'static,
) -> HostFunc<T> {
    HostFunc::raw(Signature::new(params, [result]), move |store, arguments, results| {
        if let Ok(arguments) = arguments.try_into() {
            results[0] = store.restartable(|store| body(store, arguments))?;
        }
        Ok(())
    })
}

/// The bytes of an argument that is declared to be a string.
#[inline(always)]
fn text(value: &Value) -> &[u8] {
    value.as_text().map_or(&[], Text::as_bytes)
}
