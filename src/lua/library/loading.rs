//! Compiles a chunk while the program runs.

use super::arguments::Arguments;
use super::{Natives, copy};
use crate::lua::compiler::{self, BIND_CHUNK, DebugSupport, Source};
use crate::lua::syntax;
use crate::native::{Buffer, Result, Scope, Value};
use crate::{Engine, HostFunc, Linker, Module, Type};

pub(super) const NATIVES: Natives = &[
    ("without_file_prefix", |scope, arguments| copy(scope, syntax::skip_file_prefix(&arguments.text(1)?))),
    ("chunk_name", |scope, arguments| {
        let start = scope.start_of(arguments.any(1)?);
        copy(scope, start.as_ref().and_then(|start| start.frame().location()).map_or("", |at| at.file()).as_bytes())
    }),
];

const FUEL_PER_BYTE: u64 = 16;
/// About what the syntax tree and the bytecode take while a chunk is compiled.
const MEMORY_PER_BYTE: usize = 64;
/// Compiling cannot be interrupted, so this bounds how far it can overrun a time limit.
const LONGEST_CHUNK: usize = 16 << 20;
/// The most bytes of a chunk's name that messages show, and that each of its functions keeps.
const SHOWN_NAME: usize = 59;
const KEPT_NAME: usize = 512;

/// Takes a text, its name, whether there is a debug library, and the two kinds of support for that.
/// Gives the function that binds it to an environment, or nil and a message.
pub(super) fn chunk_compiler<T>(engine: &Engine) -> HostFunc<T> {
    let engine: Engine = engine.clone();
    HostFunc::native_variadic([], Type::Any, move |scope, values| {
        compile(scope, Arguments { name: "load", values }, &engine)
    })
}

fn compile<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>, engine: &Engine) -> Result<'s> {
    let (text, name) = (arguments.text(1)?, arguments.text(2)?);
    let name: &[u8] = &name[..memchr::memchr(0, &name).unwrap_or(name.len())];
    let short_name: String = shortened(name);
    let refusal = |scope: &Scope<'s>, place: &str, message: &[u8]| {
        scope.array(&[Value::NIL, scope.string(&[short_name.as_bytes(), place.as_bytes(), b": ", message].concat())?])
    };
    if text.len() > LONGEST_CHUNK {
        return refusal(scope, "", b"chunk is too long");
    }
    scope.charge(FUEL_PER_BYTE * text.len() as u64)?;
    let mut allowance: Buffer<'s> = Buffer::new(scope);
    allowance.reserve(MEMORY_PER_BYTE * text.len())?;
    let name = String::from_utf8_lossy(&name[..name.len().min(KEPT_NAME)]);
    let support: DebugSupport = DebugSupport { has_cells: arguments.is_true(4), has_hooks: arguments.is_true(5) };
    let support: Option<DebugSupport> = arguments.is_true(3).then_some(support);
    let module: Module = match compiler::chunk(&Source { text: &text, name: &name, short_name: &short_name, support }) {
        Err(error) => return refusal(scope, &format!(":{}", error.line), &error.message),
        Ok(bytecode) => match Module::new(engine, bytecode) {
            Err(error) => return refusal(scope, "", error.message().as_bytes()),
            Ok(module) => module,
        },
    };
    drop(allowance);
    // A chunk imports nothing.
    let bind = scope.with_store(|store| Linker::<()>::new(engine).load(store, &module)?.func(store, BIND_CHUNK))?;
    scope.import(bind)
}

/// What messages call a chunk. `=` starts a name to show as it is, and `@` a path. Anything else is source text.
fn shortened(name: &[u8]) -> String {
    const SHOWN_TEXT: usize = SHOWN_NAME - r#"[string "..."]"#.len();
    let shown: Vec<u8> = match name {
        [b'@', path @ ..] if path.len() > SHOWN_NAME => [b"...", &path[path.len() + 3 - SHOWN_NAME..]].concat(),
        [b'=' | b'@', rest @ ..] => rest[..rest.len().min(SHOWN_NAME)].to_vec(),
        _ => {
            let end: usize = memchr::memchr(b'\n', name).unwrap_or(name.len()).min(SHOWN_TEXT);
            let ellipsis: &[u8] = if end < name.len() || end == SHOWN_TEXT { b"..." } else { b"" };
            [b"[string \"", &name[..end], ellipsis, b"\"]"].concat()
        }
    };
    String::from_utf8_lossy(&shown).into_owned()
}
