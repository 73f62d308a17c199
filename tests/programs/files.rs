//! Files as users have them: modules written in each version of the format, and text as editors save it.

use weft::Module;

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
