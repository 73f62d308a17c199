//! The compiler under the limits of a process, and what the command says of it.

use std::process::{Command, Stdio};

use crate::harness::{Ended, finish, launcher, script};

/// A hot function that makes many objects and keeps them all alive, which is the compiler's worst case for memory.
fn many_live_objects(name: &str, item: &str, count: usize) -> String {
    format!(
        "func {name}(x) {{ return [{}] }}\nfor i := range 300 {{ total += len({name}(i)) }}\n",
        vec![item; count].join(", ")
    )
}

/// Runs a script after a shell command. An emulator has limits of its own, so under one there is no result.
fn after_shell(first: &str, flags: &str, source: &str) -> Option<Ended> {
    let [binary] = &launcher()[..] else { return None };
    let mut command = Command::new("sh");
    command.args(["-c", &format!("{first} && exec \"$0\" run - {flags}"), binary]);
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    Some(finish(command, source.as_bytes()))
}

#[test]
fn the_compiler_does_not_abort_a_process_that_is_short_of_address_space() {
    let wide =
        format!("func wide(x) {{ {} return x }}\ntotal += wide(0) * 0\n", "if x % 3 == 0 { x += 2 }\n".repeat(400));
    let source = format!("total := 0\n{}{wide}print(total)", many_live_objects("f", "[x]", 250));
    // A debug build is itself larger.
    let least = if cfg!(debug_assertions) { 590_000 } else { 552_960 };
    for limit in [0, 3000, 10_000, 20_000, 60_000].map(|more| least + more) {
        for engine in ["jit", "tiered"] {
            let Some(ended) = after_shell(&format!("ulimit -v {limit}"), &format!("--engine {engine}"), &source) else {
                return;
            };
            ended.exits(0).prints("75000\n");
        }
    }
}

#[test]
fn what_the_compiler_takes_is_not_held_against_the_guest() {
    let functions: String = (0..24).map(|n| many_live_objects(&format!("f{n}"), "[x]", 250)).collect();
    let source = format!("total := 0\n{functions}{}print(total)", many_live_objects("g", "{v: x}", 1000));
    for engine in ["threaded", "jit", "tiered"] {
        script(&format!("--max-memory 4M --engine {engine}"), &source).exits(0).prints("2100000\n");
    }
}

#[test]
fn a_run_that_ends_before_its_code_arrives_says_so() {
    // It ends as soon as the long function has been found hot, which takes a small part of the time to compile it.
    let clauses = "if x % 3 == 0 { y += x } else { y -= 1 }\n".repeat(700);
    let source =
        |calls: u32| format!("func long(x) {{ y := 0\n{clauses}return y }}\nfor i := range {calls} {{ long(i) }}");
    let mut runs = (0..8).map(|step| script("--stats --profile", &source(250 << step)).exits(0));
    let ended = runs.find(|ended| ended.stderr.contains("still_compiling")).unwrap();
    let ended = ended.says("still_compiling: long (the run ended before its code arrived)");
    assert_eq!(ended.says("threaded; the run ended before its code arrived").stat("functions_compiled"), 0.0);
}

#[test]
fn without_threads_all_compiling_is_waited_for() {
    let ended = script("--stats --no-threads", "n := 0; for i := range 2000000 { n += i }").exits(0);
    assert!(ended.stat("compile_ms") > 0.0 && ended.stat("compile_wait_ms") >= ended.stat("compile_ms"));
}

#[test]
#[cfg(target_os = "linux")]
fn where_executable_memory_is_denied_one_line_says_so() {
    use std::os::unix::process::CommandExt;

    let [binary] = &launcher()[..] else { return };
    // SAFETY: asking for the setting changes nothing.
    if unsafe { libc::prctl(libc::PR_GET_MDWE, 0, 0, 0, 0) } < 0 {
        return eprintln!("skipped: this kernel cannot deny executable memory");
    }
    let mut command = Command::new(binary);
    command.args(["run", "-", "--engine", "jit", "--stats"]).env("RUST_BACKTRACE", "1");
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    // SAFETY: the closure makes one system call, which affects only the child.
    unsafe { command.pre_exec(|| Ok(_ = libc::prctl(libc::PR_SET_MDWE, libc::PR_MDWE_REFUSE_EXEC_GAIN, 0, 0, 0))) };
    let ended = finish(command, b"func f(x) { return x + 1 }\nprint(f(f(1)))").exits(0).prints("3\n");
    let ended = ended.says("interpreted_because: the system refuses executable memory: ");
    assert_eq!(ended.stderr.matches("executable memory").count(), 1);
    assert!(ended.stderr.lines().all(|line| line.contains(": ")) && ended.stat("functions_compiled") == 0.0);
}
