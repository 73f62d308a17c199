//! `weft run` and `weft check`.

use std::io::Read;

use crate::harness::{ENGINES, FIB, Folder, finish, script};

#[test]
fn a_program_gets_its_arguments_and_input() {
    let folder = Folder::with(&[("echo.weft", "print(args(), read_line(), read_line())")]);
    for engine in ENGINES {
        let ended = folder.feed(&format!("run echo.weft --engine {engine} a -- --fuel -1"), "line\n");
        ended.exits(0).prints("[\"a\", \"--fuel\", \"-1\"] line nil\n").says_nothing();
    }
}

#[test]
fn the_suffix_or_the_flag_picks_the_language() {
    let assembly = "func main()\n    int 7\n    call.host print 1\n    return\nend\n";
    let files = [
        ("A.WEFT", "print(7)"),
        ("b.Wfa", assembly),
        ("c.txt", assembly),
        ("d", "print(7)"),
        ("e.sh", "#!x\nprint(7)"),
    ];
    let folder = Folder::with(&files);
    for line in ["run A.WEFT", "run b.Wfa", "run c.txt --lang assembly", "run c.txt --lang wfa", "run d", "run e.sh"] {
        folder.weft(line).exits(0).prints("7\n");
    }
    folder.weft("run c.txt").exits(2).says("--lang");
    folder.weft("run b.Wfa --lang script").exits(3);
}

#[test]
fn a_trap_shows_its_place_after_the_output() {
    for engine in ENGINES {
        let ended = script(&format!("--engine {engine}"), "print(1)\nfunc f(n) { return 1 / n }\nf(0)");
        ended
            .exits(1)
            .prints("1\n")
            .says("division by zero")
            .says("<stdin>:2:")
            .says("return 1 / n")
            .says("<stdin>:3:1");
    }
}

#[test]
fn a_rejected_program_prints_nothing_and_has_all_its_errors_shown() {
    script("", "print(1)\ntotal := 0\nprint(totl)\npritn(2)").exits(3).prints("").says("`total`").says("`print`");
    script("--lang assembly", "func main()\n    add\n    return\nend").exits(3).says("<stdin>:2:");
    script("--lang assembly", "func other()\n    return\nend").exits(3).says("main");
    script("--lang assembly", "import prnit(any)\nfunc main()\n    return\nend").exits(3).says("did you mean `print`");
    script("--lang binary", "print(1)").exits(3);
}

#[test]
fn each_limit_is_a_trap_on_every_engine() {
    let cases = [
        ("--fuel 1k", "for {}", "out of fuel"),
        ("--timeout 20ms", "for {}", "time limit"),
        ("--max-memory 1M", "s := \"x\"; for { s += s }", "out of memory"),
        ("--max-depth 500", "func f() { f() }; f()", "more than 500 calls"),
    ];
    for (engine, (flag, source, message)) in ENGINES.into_iter().flat_map(|engine| cases.map(|case| (engine, case))) {
        script(&format!("--engine {engine} {flag}"), source).exits(1).says(message).stays_tame();
    }
}

#[test]
fn the_last_of_a_repeated_flag_counts() {
    script("--fuel 1 --fuel 1M --max-depth 1T", "print(1)").exits(0).prints("1\n");
}

#[test]
fn calls_nest_deeply_by_default() {
    for engine in ENGINES {
        let source = "func depth(n) { return n == 0 ? 0 : 1 + depth(n - 1) }; print(depth(100000))";
        script(&format!("--engine {engine}"), source).exits(0).prints("100000\n");
    }
}

#[test]
fn a_guest_cannot_reach_the_terminal_through_a_message() {
    script("", "panic(\"\\x1b[2J\\r\\u{9b}\\u{202e}\") // \x1b]0;title\x07").exits(1).says("\\x1b[2J").stays_tame();
    script("", "x := \x1b[2J").exits(3).stays_tame();
    script("", "panic(array(100000, \"long\"))").exits(1).stays_tame();
    Folder::with(&[]).weft("run \x1b[2J.weft").exits(2).stays_tame();
}

#[test]
fn a_file_that_cannot_be_read_is_named() {
    let folder = Folder::with(&[]);
    folder.weft("run absent.weft").exits(2).says("cannot read absent.weft");
    folder.weft("run .").exits(2).says("cannot read .");
}

#[test]
fn a_closed_pipe_ends_the_run_quietly() {
    let folder = Folder::with(&[("yes.weft", "for { try { print(\"y\") } catch e {} }")]);
    for engine in ENGINES {
        let mut child = folder.command(&["run", "yes.weft", "--stats", "--engine", engine]).spawn().unwrap();
        child.stdout.take().unwrap().read_exact(&mut [0; 10]).unwrap();
        let output = child.wait_with_output().unwrap();
        assert_eq!((output.status.code(), output.stderr.as_slice()), (Some(0), &b""[..]));
    }
}

#[test]
#[cfg(target_os = "linux")]
fn output_that_cannot_be_written_is_an_error() {
    let folder = Folder::with(&[("fib.weft", FIB)]);
    for arguments in [&["run", "fib.weft", "5"][..], &["dis", "fib.weft"], &["eval", "1"]] {
        let mut command = folder.command(arguments);
        command.stdout(std::fs::OpenOptions::new().write(true).open("/dev/full").unwrap());
        finish(command, b"").exits(2).says("cannot write the output");
    }
}

#[test]
fn check_runs_nothing_and_goes_on_after_a_bad_file() {
    let unlinked = "import absent()\nfunc main()\n    return\nend";
    let folder = Folder::with(&[("good.weft", "print(1 / 0)"), ("bad.weft", "x := "), ("unlinked.wfa", unlinked)]);
    folder.weft("check good.weft").exits(0).prints("").says_nothing();
    folder.weft("check bad.weft good.weft unlinked.wfa").exits(3).says("bad.weft:1:").says("unlinked.wfa");
    folder.weft("check absent.weft bad.weft").exits(2).says("absent.weft").says("bad.weft:1:");
    folder.weft("check").exits(2);
}

#[test]
fn a_timeout_ends_a_wait_for_input_and_loses_none() {
    let folder = Folder::with(&[("echo.weft", "for l := read_line(); l != nil; l = read_line() { print(l) }")]);
    let lines = "some input\n".repeat(2000);
    for engine in ENGINES {
        folder.feed(&format!("run echo.weft --timeout 5m --engine {engine}"), &lines).exits(0).prints(&lines);

        let mut child = folder.command(&["run", "echo.weft", "--timeout", "50ms", "--engine", engine]).spawn().unwrap();
        let _held_open = child.stdin.take();
        let ended = child.wait_with_output().unwrap();
        assert_eq!(ended.status.code(), Some(1));
        assert!(String::from_utf8_lossy(&ended.stderr).contains("time limit"));
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_program_that_fragments_the_heap_cannot_swell_the_process() {
    let source = "
        keep, room := [], 50_000_000
        for size := 300; size < 20_000_000; size = size * 8 + 64 {
            blocks := []
            for _ := range room / (size + 120) { push(blocks, bytes(size)) }
            for i := 0; i < len(blocks); i += 8 { push(keep, blocks[i]); room -= size + 120 }
        }
        print(len(keep))
        read_line()";
    let folder = Folder::with(&[("gaps.weft", source)]);
    for engine in ENGINES {
        let mut child =
            folder.command(&["run", "gaps.weft", "--max-memory", "64M", "--engine", engine]).spawn().unwrap();
        child.stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();
        let status = std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap();
        let peak: usize = status.split_once("VmHWM:").unwrap().1.split_whitespace().next().unwrap().parse().unwrap();
        assert!(child.wait().unwrap().success());
        assert!(peak < 156_000, "{peak} KiB on {engine}");
    }
}
