//! Each command, on the dialects.

use crate::harness::Folder;

const DOUBLE: &str = "PUSH 21\nCALL double\nPRINT\nPUSH 1\nHALT\ndouble: SWAP 1\nDUP 0\nADDI\nSWAP 1\nRET\n";

#[test]
fn a_built_module_runs_alone_and_prints_the_same() {
    let folder = Folder::with(&[("a.vasm", DOUBLE)]);
    let wanted = "42\n--- stack ---\n1\n";
    assert_eq!(folder.weft("run a.vasm --stack").stdout, wanted);
    for line in ["check a.vasm", "build a.vasm --stack", "build a.vasm -o a.vm"] {
        assert_eq!(folder.weft(line).stderr, "");
    }
    std::fs::write(folder.path("a.wfa"), folder.weft("dis a.vasm --stack").stdout).unwrap();
    std::fs::write(folder.path("b.vasm"), folder.weft("dis a.vm --show source").stdout).unwrap();
    for line in ["run a.wfb", "run a.wfa", "run a.vm --stack", "run b.vasm --stack"] {
        assert_eq!(folder.weft(line).stdout, wanted, "{line}");
    }
}

#[test]
fn includes_come_from_the_working_directory_and_then_from_beside_the_file() {
    let folder = Folder::with(&[("one.vasm", "PUSH 1")]);
    std::fs::create_dir(folder.path("in")).unwrap();
    let main = "INCLUDE \"one.vasm\"\nINCLUDE \"two.vasm\"\nHALT";
    for (name, text) in [("in/main.vasm", main), ("in/one.vasm", "PUSH 9"), ("in/two.vasm", "PUSH 2")] {
        std::fs::write(folder.path(name), text).unwrap();
    }
    assert_eq!(folder.weft("run in/main.vasm --stack").stdout, "--- stack ---\n1\n2\n");
    assert!(folder.feed("run - --lang vasm", "INCLUDE \"in\"").stderr.contains("it is not a regular file"));
}

#[test]
fn a_trace_has_the_dialects_instructions_and_obeys_the_limit() {
    let ended = Folder::with(&[("a.vasm", DOUBLE)]).weft("run a.vasm --trace --limit 3 --stack");
    let trace = ended.stderr.split_whitespace().collect::<Vec<_>>().join(" ");
    assert_eq!(trace, "a.vasm:1 PUSH 21 [] a.vasm:2 CALL double [21] a.vasm:6 SWAP 1 [21, 2]");
    assert_eq!(ended.stdout, "--- stack ---\n2\n21\n");
}

#[test]
fn the_debugger_shows_calls_variables_and_registers() {
    let ego = "func f(n)\nLoad n\nPrint\nend\nLoad f\nPush \"x\"\nCall 1\nNewline\n";
    let folder = Folder::with(&[("a.egobc", ego), ("a.hyphae", "cons 1/2, 3\nstop: halt\n")]);
    let ended = folder.feed("debug a.egobc", "break f\ncontinue\nlocals\nbacktrace\nfinish\ncontinue\n");
    for wanted in ["n = \"x\"", "#0 f at a.egobc:2", "#1 main at a.egobc:7", "main at a.egobc:8"] {
        assert!(ended.stderr.contains(wanted), "{wanted} is not in {}", ended.stderr);
    }
    assert!(ended.stdout.contains("x\n"));
    assert!(folder.feed("debug a.hyphae", "break stop\ncontinue\nprint $expr\n").stderr.contains("$expr = (1/2 3)"));
}

#[test]
#[cfg(feature = "diff")]
fn the_engines_are_compared() {
    assert!(Folder::with(&[("a.vasm", DOUBLE)]).weft("diff a.vasm --limit 5").stderr.starts_with("The engines agree"));
}
