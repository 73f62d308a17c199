//! Tests that are one small file each, with their expectations inside as comments. See `expectations`.
//!
//! Each runs on the reference interpreter, and is then compared on every engine. To run only the
//! files whose paths contain some text: `PROGRAMS=switch cargo test --test programs`.

mod docs;
mod expectations;
mod files;
mod harness;
mod tables;

use std::collections::HashSet;

use harness::{check_folder, files_in, read};

#[test]
fn script() {
    check_folder("tests/programs/script");
}

#[test]
fn bytecode() {
    check_folder("tests/programs/bytecode");
}

#[test]
fn errors() {
    check_folder("tests/programs/errors");
}

#[test]
fn hot() {
    check_folder("tests/programs/hot");
}

#[test]
fn limits() {
    check_folder("tests/programs/limits");
}

#[test]
fn every_opcode_has_a_test() {
    let mut used: HashSet<String> = HashSet::new();
    for path in files_in("tests/programs/bytecode") {
        let text = read(&path);
        let code = text.lines().flat_map(|line| line.split(';').next());
        used.extend(code.flat_map(str::split_whitespace).map(String::from));
    }
    for path in files_in("tests/programs/tables") {
        used.extend(tables::rows(&read(&path)).into_iter().map(|row| row.opcode.into()));
    }
    // A unit test keeps the reference page's list the same as the opcode table.
    let reference = read("docs/bytecode.md").split_once("## Opcode reference").unwrap().1.to_owned();
    let names: Vec<&str> =
        reference.lines().filter_map(|line| line.strip_prefix("| `")?.split(['`', ' ']).next()).collect();
    assert!(names.len() > 100);
    let missing: Vec<&str> = names.into_iter().filter(|&name| !used.contains(name)).collect();
    assert_eq!(missing, [""; 0]);
}
