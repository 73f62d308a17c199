//! Lua on every engine. Each program in `programs` must print what its `-->` comments say.

mod limits;

use std::fs;
use std::path::Path;

use weft::lua::{self, Access};
use weft::{Capture, Config, Engine, EngineKind, ErrorKind, Instance, Linker, Module};

fn instance(kind: EngineKind, source: &str, access: Access) -> (Instance, Capture) {
    let mut linker: Linker = Linker::new(&Engine::new(Config::new().kind(kind)));
    let module: Module = lua::compile(&mut linker, "test.lua", source, access).unwrap();
    let (mut instance, output) = (linker.instantiate(&module, ()).unwrap(), Capture::new());
    instance.set_stdout(output.clone());
    (instance, output)
}

fn printed(kind: EngineKind, source: &str, access: Access) -> String {
    let (mut instance, output) = instance(kind, source, access);
    instance.run().unwrap_or_else(|error| panic!("on {}: {}", kind.name(), error.render(false)));
    output.take()
}

#[test]
fn programs_print_what_they_say() {
    for entry in fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/lua/programs")).unwrap() {
        let path = entry.unwrap().path();
        let source: String = fs::read_to_string(&path).unwrap();
        let expected: Vec<&str> = source.lines().filter_map(|line| Some(line.split_once("--> ")?.1)).collect();
        assert!(!expected.is_empty(), "{} expects nothing", path.display());
        for &kind in EngineKind::ALL {
            let output: String = printed(kind, &source, Access::System).replace('\t', " ");
            assert_eq!(output.lines().collect::<Vec<_>>(), expected, "{} on {}", path.display(), kind.name());
        }
    }
}

#[test]
fn a_sandbox_has_no_way_out() {
    let source: &str = "print(io, os, debug, dofile, loadfile, package.searchpath, (pcall(require, 'os')))";
    assert_eq!(printed(EngineKind::default(), source, Access::Sandboxed), "nil\tnil\tnil\tnil\tnil\tnil\tfalse\n");
}

#[test]
fn a_syntax_error_has_a_place() {
    let mut linker: Linker = Linker::new(&Engine::default());
    let error = lua::compile(&mut linker, "bad.lua", "x = 1\ny = = 2", Access::Sandboxed).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Rejected);
    let diagnostic = &error.diagnostics()[0];
    assert_eq!(diagnostic.message(), "unexpected symbol near '='");
    assert_eq!((diagnostic.line(), diagnostic.column()), (Some(2), Some(5)));
}

#[test]
fn an_uncaught_error_reaches_the_host() {
    let (mut instance, _) = instance(EngineKind::default(), "local t\nreturn t.x", Access::Sandboxed);
    assert_eq!(instance.run().unwrap_err().message(), "test.lua:2: attempt to index a nil value (local 't')");
}

#[test]
fn a_program_has_arguments_and_an_exit_status() {
    let (mut instance, output) = instance(EngineKind::default(), "print(arg[0], #arg, ...) os.exit(7)", Access::System);
    instance.set_args(["a", "b"]);
    instance.run().unwrap();
    assert_eq!((output.take().as_str(), lua::exit_status(&mut instance)), ("test.lua\t2\ta\tb\n", Some(7)));
}

#[test]
#[cfg(unix)]
fn commands_run_through_the_shell() {
    let source: &str =
        "local pipe = io.popen('echo hi; exit 3') print(pipe:read(), pipe:close()) print(os.execute('true'))";
    assert_eq!(printed(EngineKind::default(), source, Access::System), "hi\tnil\texit\t3\ntrue\texit\t0\n");
}

/// A misspelt function in the prelude would silently become a global.
#[test]
fn the_prelude_names_only_what_it_defines() {
    for (access, expected) in [(Access::System, &[][..]), (Access::Sandboxed, &["open_system"])] {
        let module: Module = lua::compile(&mut Linker::<()>::new(&Engine::default()), "empty.lua", "", access).unwrap();
        let undefined: Vec<&str> = module.globals().filter(|name| name.contains(char::is_lowercase)).collect();
        assert_eq!(undefined, expected);
    }
}
