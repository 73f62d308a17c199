//! A guest that fills a process whose address space is limited.

use std::process::{Command, Stdio};

use crate::harness::{ENGINES, finish, launcher};

#[test]
fn a_guest_that_fills_the_address_space_gets_a_trap() {
    // An emulator needs address space of its own.
    let [binary] = &launcher()[..] else { return };
    let ways = [
        "a := []; for { push(a, [bytes(2000)]) }",
        "a := nil; for { a = {next: a, text: strings.repeat(\"a\", 3000)}; a.self = a }",
        "m := map(); for { m[len(m)] = array(500, m) }",
        "s := \"a\"; for { s += s }",
    ];
    for (engine, way) in ENGINES.iter().flat_map(|engine| ways.map(|way| (engine, way))) {
        let mut command = Command::new("sh");
        command.args(["-c", "ulimit -v 680000 && exec \"$0\" run - --engine \"$1\"", binary, engine]);
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        finish(command, way.as_bytes()).exits(1).says("out of memory");
    }
}

#[test]
fn a_small_program_needs_little_address_space() {
    let [binary] = &launcher()[..] else { return };
    for engine in ENGINES {
        let mut command = Command::new("sh");
        command.args(["-c", "ulimit -v 400000 && exec \"$0\" eval '6*7' --engine \"$1\"", binary, engine]);
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        finish(command, b"").exits(0).prints("42\n");
    }
}
