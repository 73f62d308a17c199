//! The script language's standard library, as packages of [natives](crate::native).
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

use crate::api::{Engine, HostFunc, Linker, Package};
use crate::bytecode::Type;
use crate::native::Value;

/// `print`, `write`, `args` and `read_line`, which use the instance's own streams and arguments.
pub fn io<T: 'static>() -> Package<T> {
    let mut package: Package<T> = Package::new("");
    package
        .func("print", HostFunc::native_variadic([], Type::Nil, io::print))
        .func("write", HostFunc::native_variadic([], Type::Nil, io::write))
        .func("args", HostFunc::native([], Type::Array, io::args))
        .func("read_line", HostFunc::native([], Type::Any, io::read_line));
    package
}

/// `type`, which names a value's type.
pub fn types<T: 'static>() -> Package<T> {
    let mut package: Package<T> = Package::new("");
    package.func(
        "type",
        HostFunc::native([Type::Any], Type::String, |scope, [value]| scope.string(value.ty().name().as_bytes())),
    );
    package
}

/// `strings.upper`, `strings.split` and the other functions on text.
pub fn strings<T: 'static>() -> Package<T> {
    use Type::{Any, Array, Bool, Int, String};
    let mut package: Package<T> = Package::new("strings");
    package
        .func("left", HostFunc::native([String, Int], String, strings::left))
        .func("right", HostFunc::native([String, Int], String, strings::right))
        .func("upper", HostFunc::native([String], String, strings::upper))
        .func("lower", HostFunc::native([String], String, strings::lower))
        .func("trim", HostFunc::native([String], String, strings::trim))
        .func("index", HostFunc::native([String, String], Int, search::index))
        .func("contains", HostFunc::native([String, String], Bool, search::contains))
        .func("split", HostFunc::native([String, String], Array, search::split))
        .func("replace", HostFunc::native([String, String, String], String, search::replace))
        .func("join", HostFunc::native([Array, String], String, strings::join))
        .func("repeat", HostFunc::native([String, Int], String, strings::repeat))
        .func("char", HostFunc::native([Int], String, strings::char))
        .func("fixed", HostFunc::native([Any, Int], String, strings::fixed))
        .func("template", HostFunc::native([String, Any], String, template::template));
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

/// The bytes of an argument that is declared to be a string.
#[inline(always)]
fn text<'a>(value: &'a Value<'_>) -> &'a [u8] {
    value.as_string().unwrap_or_default()
}
