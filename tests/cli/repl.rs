//! `weft repl`, with its input piped in.

use crate::harness::{ENGINES, Ended, Folder};

fn repl(flags: &str, input: &str) -> Ended {
    let folder = Folder::with(&[("lib.weft", "func double(n) { return 2 * n }"), ("bad.weft", "(")]);
    folder.feed(&format!("repl {flags}"), input)
}

#[test]
fn definitions_last_and_can_be_replaced() {
    let input = "x := 2\nfunc f(n) {\n\n  return n * x\n}\nfunc g() { return f(10) }\ng()\nx = 3\ng()\nfunc f(n) { return -n }\ng()";
    for engine in ENGINES {
        repl(&format!("--engine {engine}"), input).exits(0).prints("20\n30\n-10\n").says_nothing();
    }
}

#[test]
fn an_error_loses_nothing() {
    let input = "a := [1]\npush(a, 2); 1 / 0\na +* 1\nunknown\nfor {}\nfunc f() { f() }; f()\n:nope\na";
    for engine in ENGINES {
        let ended = repl(&format!("--engine {engine} --fuel 10k --max-depth 50"), input).exits(0).prints("[1, 2]\n");
        ended.says("division by zero").says("`unknown`").says("out of fuel").says("stack overflow").says("`:nope`");
    }
}

#[test]
fn memory_can_be_freed_after_it_ran_out() {
    let input = "a := nil\nfor { a = [a] }\na = nil\nlen(array(100, 0))";
    repl("--max-memory 1M", input).exits(0).prints("100\n").says("out of memory");
}

#[test]
fn values_are_quoted_and_cut_short() {
    repl("", "\"a\"\nnil\n{a: 1,\nb: [\n2]}\nprint(\"a\")").prints("\"a\"\n{a: 1, b: [2]}\na\n").says_nothing();
    repl("", "array(100000, \"\\x1b[2J\")").shows(" more]").stays_tame();
}

#[test]
fn unfinished_input_is_an_error_at_the_end() {
    repl("", "1\nfunc f() {\n").exits(0).prints("1\n").says("error");
}

#[test]
fn the_program_reads_the_next_line() {
    repl("", "name := read_line()\nAda\nname").exits(0).prints("\"Ada\"\n");
}

#[test]
fn commands_load_list_and_quit() {
    repl("", ":load lib.weft\nx := double(4)\n:globals\n:quit\n1").exits(0).prints("double = func double\nx = 8\n");
    repl("", ":load absent.weft\n:load\n:help\n1").exits(0).prints("1\n").says("cannot read").says(":load FILE");
    repl("", "help\nquit := 1\nquit\nexit\n2").exits(0).prints("1\n").says(":globals");
    repl("lib.weft", "double(2)").exits(0).prints("4\n");
    repl("bad.weft", "1").exits(3).prints("");
}

#[test]
fn an_error_names_the_input_of_each_call() {
    let input = "func f(n) {\n  return 1 / n\n}\nfunc g() { return f(0) + 1 }\ng()";
    for engine in ENGINES {
        let ended = repl(&format!("--engine {engine}"), input).exits(0).says("return 1 / n");
        ended.says("in f at <input 1>:2").says("g at <input 2>:1");
    }
}

#[test]
fn hot_code_follows_a_definition_from_a_later_input() {
    let input = "func f(p) { return p.x }\nfunc sum() { t := 0; for i := range 20000 { t += f({x: 1}) }; return t }\nsum()\n\
        func f(p) { p.y = 2; return p.x + p.y }\nsum()";
    for engine in ENGINES {
        repl(&format!("--engine {engine}"), input).exits(0).prints("20000\n60000\n").says_nothing();
    }
}

#[test]
fn a_long_session_keeps_only_the_inputs_that_it_uses() {
    let input =
        format!("n := 0\nfunc next() {{ n += 1 }}\n{}len(array(n, 0))", "next(); _ = array(1000, 0)\n".repeat(400));
    repl("--max-memory 500K", &input).exits(0).prints("400\n").says_nothing();
}
