//! Files as users have them: modules written in each version of the format, and text as editors save it.

use weft::{Capture, EngineKind, Module};

use crate::expectations::Expectations;
use crate::harness::{check_each, check_module, files_in, in_project, linker, load, read};

/// `REMAKE_FIXTURES=1` writes the module files from their sources. Once a version is released, its files must stay.
fn check_fixtures(version: u8) {
    let sources =
        files_in(&format!("tests/programs/files/v{version}")).into_iter().filter(|path| !path.ends_with(".wfb"));
    check_each(sources.map(|path| (path.clone(), read(path))), |path, text| {
        let file = in_project(path).with_extension("wfb");
        if std::env::var_os("REMAKE_FIXTURES").is_some() {
            let module = load(path.rsplit('/').next().unwrap(), &text).unwrap();
            std::fs::write(&file, module.bytecode().to_bytes()).unwrap();
        }
        let bytes = std::fs::read(file).unwrap();
        let written_now = load(path.rsplit('/').next().unwrap(), &text).unwrap().bytecode().to_bytes();
        assert_eq!([bytes[8], written_now[8]], [version; 2], "{path}");
        let module = Module::from_bytes(linker().engine(), path, &bytes);
        check_module(&module.map_err(|error| error.to_string())?, &Expectations::of(&text))
    });
}

#[test]
fn version_1_modules_still_run() {
    check_fixtures(1);
}

#[test]
fn version_2_modules_still_run() {
    check_fixtures(2);
}

#[test]
fn version_2_modules_with_external_functions_still_load() {
    let (linker, path) = (linker(), "tests/programs/files/v2-later/external.wfa");
    let (file, assembled) = (in_project(path).with_extension("wfb"), load("external.wfa", read(path)).unwrap());
    if std::env::var_os("REMAKE_FIXTURES").is_some() {
        std::fs::write(&file, assembled.bytecode().to_bytes()).unwrap();
    }
    let bytes = std::fs::read(file).unwrap();
    assert_eq!([bytes[8], assembled.bytecode().to_bytes()[8]], [2; 2]);
    let stored = Module::from_bytes(linker.engine(), path, &bytes).unwrap();
    let reassembled = load("disassembly.wfa", stored.bytecode().disassemble()).unwrap();
    let first = "func halve(n: int) -> any\n local.get n  dup  call.host print 1  drop  int 2  div  return\nend";
    let first = load("first.wfa", first).unwrap();
    for (&kind, later) in EngineKind::ALL.iter().flat_map(|kind| [(kind, &stored), (kind, &reassembled)]) {
        let (mut instance, output) =
            (linker.instantiate(&first.with_engine(&kind.into()), ()).unwrap(), Capture::new());
        instance.set_stdout(output.clone());
        let main = linker.load(&mut instance, later).unwrap().entry(&mut instance).unwrap();
        let error = main.call::<()>(&mut instance, ()).unwrap_err();
        assert_eq!((output.take().as_str(), error.stack().next().unwrap().metadata()), ("84\n42\n", &b"kept \0"[..]));
    }
}

#[test]
fn the_way_that_text_is_saved_changes_nothing() {
    for path in ["tests/programs/script/text.weft", "tests/programs/bytecode/tables.wfa"] {
        let text = read(path);
        let code = |source: Vec<u8>| load(path, source).unwrap().bytecode().disassemble();
        let variants: [Vec<u8>; 6] = [
            format!("\u{feff}{text}").into(),
            text.replace('\n', "\r").into(),
            text.replace('\n', " \t\r\n").into(),
            text.replace("    ", "\t").into(),
            text.trim_end().into(),
            format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        ];
        for variant in variants {
            assert_eq!(code(variant), code(text.clone().into()));
        }
    }
}
