//! Runs a test file, and holds the outcome against what the file expects.

use std::path::{Path, PathBuf};

use weft::bytecode::InstructionShape;
use weft::{Caller, Capture, Engine, EngineKind, Error, ErrorKind, Func, Linker, Module, Result, Value, Variadic};

use crate::expectations::Expectations;

/// The standard library, and a few functions and instructions under `test.`.
pub fn linker() -> Linker {
    let call = |mut caller: Caller, function: Func, arguments: Variadic<Value>| -> Result<Value> {
        function.call(&mut caller, arguments)
    };
    // Gives a call's result, if it has one, or the kind of its trap, which `try` does not tell.
    let attempt = |mut caller: Caller, function: Func, arguments: Variadic<Value>| -> Result<Value> {
        match function.call::<Variadic<Value>>(&mut caller, arguments) {
            Ok(results) => Ok(results.0.into_iter().next().unwrap_or_default()),
            Err(error) => error.trap_kind().map(|kind| Value::String(format!("trap {kind}"))).ok_or(error),
        }
    };
    let mut linker = Linker::with_library(&Engine::from(EngineKind::Reference));
    linker
        .func("test.call", call)
        .func("test.attempt", attempt)
        .func("test.swap", |a: Value, b: Value| (b, a))
        .func("test.nothing", || ())
        .instruction("test.scale", InstructionShape::new(1, 1).immediates(1), |by: i64, value: i64| by * value)
        .instruction("test.stop", InstructionShape::new(0, 0).halting(), || ());
    linker
}

pub fn in_project(path: impl AsRef<Path>) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

pub fn read(path: impl AsRef<Path>) -> String {
    std::fs::read_to_string(in_project(path)).unwrap()
}

pub fn files_in(folder: &str) -> Vec<String> {
    let entries = std::fs::read_dir(in_project(folder)).unwrap();
    let mut paths: Vec<String> =
        entries.map(|entry| format!("{folder}/{}", entry.unwrap().file_name().display())).collect();
    paths.sort();
    assert!(!paths.is_empty(), "{folder} is empty");
    paths
}

/// Checks each named item that `PROGRAMS` selects, and reports all that fail.
pub fn check_each<T>(items: impl IntoIterator<Item = (String, T)>, check: impl Fn(&str, T) -> Result<(), String>) {
    let filter = std::env::var("PROGRAMS").unwrap_or_default();
    let mut failures = Vec::new();
    for (name, item) in items.into_iter().filter(|(name, _)| name.contains(&filter)) {
        // With `--nocapture`, this tells which one crashed the process.
        println!("{name}");
        failures.extend(check(&name, item).err().map(|failure| format!("FAILED {name}: {failure}")));
    }
    assert!(failures.is_empty(), "\n{}", failures.join("\n\n"));
}

pub fn check_folder(folder: &str) {
    check_each(files_in(folder).into_iter().map(|path| (path.clone(), read(path))), |path, text| {
        check_source(path, &text)
    });
}

pub fn load(name: &str, source: impl AsRef<[u8]>) -> Result<Module> {
    if name.ends_with(".wfa") { linker().assemble(name, source) } else { linker().compile(name, source) }
}

pub fn check_source(name: &str, text: &str) -> Result<(), String> {
    let expected = Expectations::of(text);
    if !expected.expects_something() {
        return Err("it expects nothing".into());
    }
    match load(name, text) {
        Ok(module) if expected.errors.is_empty() => check_module(&module, &expected),
        Ok(_) => Err("it was not rejected".into()),
        Err(error) => check_rejection(&error, &expected),
    }
}

fn check_rejection(error: &Error, expected: &Expectations) -> Result<(), String> {
    let found = error.diagnostics();
    let matches = found
        .iter()
        .zip(&expected.errors)
        .all(|(diagnostic, (line, text))| diagnostic.line() == Some(*line) && diagnostic.to_string().contains(text));
    let is_right = error.kind() == ErrorKind::Rejected && matches && found.len() == expected.errors.len();
    if is_right { Ok(()) } else { Err(format!("expected the errors {:?}, but got\n{error}", expected.errors)) }
}

/// The module must run as expected on every engine, and also after a trip through each file format.
pub fn check_module(module: &Module, expected: &Expectations) -> Result<(), String> {
    let linker = linker();
    check_run(module, expected, true)?;
    let (text, file) = (module.bytecode().disassemble(), module.bytecode().to_bytes());
    let stored = Module::from_bytes(linker.engine(), "stored", &file).map_err(|error| error.to_string())?;
    if stored.bytecode().to_bytes() != file {
        return Err("its module file does not round-trip".into());
    }
    let reassembled = linker.assemble("disassembly", text).map_err(|error| error.render(false))?;
    check_run(&reassembled, expected, false).map_err(|failure| format!("after disassembly, {failure}"))?;
    compare_engines(module, expected)
}

fn check_run(module: &Module, expected: &Expectations, has_its_lines: bool) -> Result<(), String> {
    let mut instance = linker().instantiate(module, ()).map_err(|error| error.to_string())?;
    let output = Capture::new();
    instance.set_stdout(output.clone());
    instance.set_stdin(std::io::Cursor::new(expected.input.clone()));
    instance.set_args(&expected.args);
    instance.set_fuel(expected.fuel);
    instance.set_max_memory(expected.max_memory);
    expected.max_depth.into_iter().for_each(|depth| instance.set_max_depth(depth));
    let error = instance.run().err();
    let trap = error.as_ref().map(|error| {
        let line = error.stack().find_map(|frame| frame.location()).map_or(0, |location| location.line());
        (line, error.trap_kind().map(|kind| kind.to_string()).unwrap_or_default())
    });
    let comparable =
        |trap: &Option<(u32, String)>| trap.clone().map(|(line, kind)| (has_its_lines.then_some(line), kind));
    if comparable(&trap) != comparable(&expected.trap) {
        return Err(format!("expected the trap {:?}, but got {error:?}", expected.trap));
    }
    let output = output.take();
    if output != expected.output {
        let (wanted, found) = (expected.output.lines().chain(["(the end)"]), output.lines().chain(["(the end)"]));
        let unequal = wanted.zip(found).filter(|(wanted, found)| wanted != found);
        return Err(unequal.fold("wrong output".into(), |all, (wanted, found)| {
            format!("{all}\n  expected: {wanted}\n  found:    {found}")
        }));
    }
    drop(error);
    match instance.close() {
        0 => Ok(()),
        leaked => Err(format!("{leaked} objects leaked")),
    }
}

#[cfg(feature = "diff")]
fn compare_engines(module: &Module, expected: &Expectations) -> Result<(), String> {
    let linker = linker();
    let mut comparison = weft::diff::Comparison::new(&linker, module, ());
    comparison.args(&expected.args).input(&expected.input);
    comparison.fuel(expected.fuel).max_depth(expected.max_depth).max_memory(expected.max_memory);
    if expected.sweeps_fuel {
        comparison.sweep_fuel();
    }
    let verdict = comparison.run().map_err(|error| error.to_string())?;
    if let Some(difference) = verdict.difference {
        return Err(difference.to_string());
    }
    // The comparison lets a run that reaches the memory cap pass, but these tests say whether it should.
    if expected.max_memory.is_some() || verdict.inconclusive_runs > 0 {
        run_on_each_engine(module, expected)
    } else {
        Ok(())
    }
}

#[cfg(not(feature = "diff"))]
use run_on_each_engine as compare_engines;

fn run_on_each_engine(module: &Module, expected: &Expectations) -> Result<(), String> {
    EngineKind::ALL.iter().try_for_each(|&kind| {
        check_run(&module.with_engine(&kind.into()), expected, true).map_err(|failure| format!("on {kind}, {failure}"))
    })
}
