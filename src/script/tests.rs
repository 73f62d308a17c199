//! Tests of the code that the compiler emits, and of its limits. What programs do is tested in tests/programs.

use proptest::prelude::*;

use super::parser::MOST_NESTING;
use super::*;
use crate::bytecode::assembly::Disassembler;
use crate::bytecode::{FunctionId, Signature, Type};
use crate::verify::verify;

fn host() -> Environment {
    let mut host = Environment::new();
    host.function("print", Signature::dynamic(0, 1).variadic()).function("type", Signature::dynamic(1, 1));
    host.function("net.http.get", Signature::new([Type::String], [])).global("limit");
    host
}

fn verified(source: &str) -> Bytecode {
    let module = compile("t", source.as_bytes(), &host()).unwrap_or_else(|errors| panic!("{errors}"));
    verify(module.clone()).unwrap_or_else(|error| panic!("{error}"));
    module
}

fn code(source: &str, function: &str) -> String {
    let module = verified(source);
    let index = module.functions.iter().position(|one| one.name == function).expect(function);
    let shown = |pc| Disassembler::new(&module).instruction(FunctionId(index as u32), pc);
    (0..module.functions[index].code.len()).map(shown).collect::<Vec<_>>().join("; ")
}

fn errors(source: &str) -> String {
    compile("t", source.as_bytes(), &host()).unwrap_err().to_string()
}

#[test]
fn conditions_are_jumps_and_calls_are_direct() {
    assert_eq!(
        code("func f(n) { if !(n < -2) && type(n) != \"int\" { return f(n) }; return 1 + f(n) }", "f"),
        "local.get n; int -2; lt; jump.if L9; local.get n; is int; jump.if L9; local.get n; tail f; \
         int 1; local.get n; call f; add; return"
    );
}

#[test]
fn loops_test_at_the_bottom() {
    assert_eq!(
        code("func f(n) { for n > 0 { n-- } }", "f"),
        "local.get n; int 0; gt; jump.unless L12; local.get n; int 1; sub; local.set n; \
         local.get n; int 0; gt; jump.if L4; nil; return"
    );
    assert_eq!(
        code("func f() { for i := range 9 { limit = i } }", "f"),
        "int 9; range.len; local.set 0; int 0; local.set 1; local.get 1; local.get 0; ilt; jump.unless L19; \
         local.get i; global.set limit; local.get i; int 1; iadd; local.set i; local.get i; local.get 0; ilt; \
         jump.if L9; nil; return"
    );
}

#[test]
fn only_a_captured_variable_that_changes_has_a_cell() {
    let cells = |body: &str| code(&format!("func f(p) {{ {body} }}"), "f").contains("cell.new");
    assert!(!cells("x := 1; x = 2; return func() { return p }"));
    assert!(!cells("for i := 0; i < 3; i++ { push(p, func() { return i }) }"));
    assert!(!cells("func g() { return g() + p }"));
    assert!(cells("return func() { p = 1 }"));
    assert!(cells("for i := 0; i < 3; i++ { push(p, func() { return i }); i++ }"));
    assert!(cells("for i := 0; i < 3; i = p(func() { return i }) { }"));
}

#[test]
fn a_local_function_reaches_itself_without_a_capture() {
    assert_eq!(code("func f() { func g() { return g() } }", "f.g"), "tail f.g");
    assert_eq!(code("func f(p) { func g() { return g(p) } }", "f.g"), "closure.self; capture.get p; tail.value 1");
}

#[test]
fn slots_are_reused() {
    let module = verified(&format!("func f() {{ {} }}", "if limit { a, b := 1, 2 }\n".repeat(50)));
    assert_eq!(module.functions[1].locals.len(), 2);
}

#[test]
fn only_a_dense_switch_has_a_table() {
    let has_table =
        |labels: &str| code(&format!("func f(x) {{ switch x {{ case {labels}: }} }}"), "f").contains("jump.table");
    assert!(has_table("3, 4, 6"));
    assert!(!has_table("3, 4, 600") && !has_table("3, 4, 5.0"));
    assert!(!has_table("-9223372036854775808, 0, 9223372036854775807"));
}

#[test]
fn a_constant_is_folded_only_where_it_must_have_been_declared() {
    assert_eq!(code("const N = 4; func f() { return N }; f()", "f"), "int 4; return");
    assert_eq!(code("f(); const N = 4; func f() { return N }", "f"), "global.get N; return");
}

#[test]
fn the_host_names_functions_packages_and_globals() {
    assert_eq!(
        code("func f() { return net.http.get(limit) }", "f"),
        "global.get limit; call.host net.http.get 1; nil; return"
    );
    assert_eq!(code("f := net.http.get", "<net.http.get>"), "local.get 0; call.host net.http.get 1; nil; return");
    assert!(verified("net.http.get(1 < 2)").imports.len() == 1, "a wrong type is for the run to find");
    assert_eq!(errors("net.http.gte(1)"), "t:1:1: unknown name `net.http.gte` (did you mean `get`?)");
    let module = compile_expression("t", b"limit\n + 1\n", &host()).unwrap();
    assert_eq!(module.functions[0].code.len(), 4);
    assert!(compile_expression("t", b"x := 1", &host()).is_err());
}

#[test]
fn a_session_only_appends() {
    let mut session = Session::new();
    let first = session.compile("1", b"x := \"a\"; func f() { return x }", &host()).unwrap();
    assert!(session.compile("2", b"y := 1; nope", &host()).is_err());
    assert!(session.compile("3", b"y", &host()).is_err());
    let second = session.compile("4", b"x := \"b\"; func f(a) { return a }; f(x)", &host()).unwrap();
    assert!(second.strings.starts_with(&first.strings) && second.globals == first.globals);
    assert_eq!(second.functions.len(), 4);
    assert_ne!(second.entry, first.entry);
    assert!(verify(second).is_ok());
}

#[test]
fn incomplete_input_is_told_from_wrong_input() {
    let is_incomplete = |text: &str| Session::new().compile("t", text.as_bytes(), &host()).unwrap_err().is_incomplete();
    for text in ["func f() {\n", "print(1,\n", "1 +", "x := [", "`raw\n", "/* note", "try { }\n", "switch 1 {\ncase 1:"]
    {
        assert!(is_incomplete(text), "{text}");
    }
    for text in ["1 + )", "\"open", "nope", "}", "func f() { ) \n", "print(1 2"] {
        assert!(!is_incomplete(text), "{text}");
    }
}

#[test]
fn several_errors_come_at_once_without_echoes() {
    let lines =
        |source| errors(source).lines().map(|line| line.split(':').nth(1).unwrap().to_owned()).collect::<Vec<_>>();
    assert_eq!(
        lines("a := )\nfunc f() {\n  print(1 2,\n  3)\n  if x = 1 {\n  }\n  else { }\n}\nb := 1 1"),
        ["1", "3", "5", "9"]
    );
    assert_eq!(lines("func f() { one }\ntwo\nthree"), ["1", "2", "3"]);
    assert_eq!(errors(&"nope\n".repeat(1000)).lines().count(), 20);
}

fn on_small_stack(test: fn()) {
    std::thread::Builder::new().stack_size(256 << 10).spawn(test).unwrap().join().unwrap();
}

#[test]
fn nesting_has_a_limit_whatever_the_stack() {
    on_small_stack(|| {
        let forms = [
            ("(", "1", ")"),
            ("[", "1", "]"),
            ("- ", "limit", ""),
            ("limit[", "1", "]"),
            ("limit ? ", "1", " : 2"),
            ("print(limit || limit && 1 == 1 + 1 * ", "1", ")"),
            ("{", "", "}"),
            ("for i := range 1 {", "", "}"),
            ("switch 1 { case 1: ", "", "}"),
            ("try {", "", "} catch e { }"),
            ("_ = limit || limit && 1 == 1 + 1 * func() {", "", "}()"),
        ];
        for (open, middle, close) in forms {
            let nest = |depth: usize| format!("{}{middle}{}", open.repeat(depth), close.repeat(depth));
            verified(&nest(MOST_NESTING));
            assert!(
                errors(&nest(20 * MOST_NESTING)).ends_with("the nesting is too deep: the limit is 1000 levels"),
                "{open}"
            );
        }
    });
}

#[test]
fn length_is_not_nesting() {
    on_small_stack(|| {
        let forms = [
            ("limit", " + limit", ""),
            ("limit", " && limit", ""),
            ("limit", "(1)[2].x", ""),
            ("", "limit ? 1 : ", "2"),
            ("if limit { }", " else if limit { }", ""),
            ("x := [", "1, ", "]"),
            ("switch limit {", "case 1: 2\n", "}"),
        ];
        for (start, repeated, end) in forms {
            verified(&format!("{start}{}{end}", repeated.repeat(70_000)));
        }
        let long = "é".repeat(500_000);
        verified(&format!("// {long}\n/* {long} */ {} := \"{long}\"{}", "n".repeat(500_000), " ".repeat(500_000)));
    });
}

#[test]
fn counts_have_limits() {
    let names = |count: usize| (0..count).map(|index| format!("v{index}")).collect::<Vec<_>>().join(", ");
    let capturing = |count| format!("{{ {} := {}0; func() {{ [{0}] }} }}", names(count), "0, ".repeat(count - 1));
    verified(&format!("func f({0}) {{ return {0} }}", names(255)));
    verified(&capturing(255));
    assert!(
        errors(&format!("func f({}) {{ }}", names(256))).contains("too many parameters: 256, and the limit is 255")
    );
    assert!(errors(&format!("print({})", "1, ".repeat(256))).contains("too many arguments"));
    assert!(errors(&capturing(256)).contains("too many captured variables"));
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(2000))]

    #[test]
    fn any_tokens_give_an_error_with_a_place_or_a_module_that_verifies(
        words in prop::collection::vec(prop::sample::select(
            "a b _ 1 1.5 \"s\" ' é := = += ++ , ; \n . : ? - ! && ( ) [ ] { } {} () func func(){ if else for range \
             switch case default try catch return break continue const math print panic(1) limit limit"
                .split(' ').collect::<Vec<_>>()), 0..10),
    ) {
        match compile("t", format!("a := 0\n{}", words.join(" ")).as_bytes(), &host()) {
            Ok(module) => prop_assert!(verify(module).is_ok()),
            Err(errors) => prop_assert!(!errors.is_empty() && errors.iter().all(|error| error.line().is_some())),
        }
    }
}
