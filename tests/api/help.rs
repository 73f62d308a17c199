//! What an error says about common mistakes in a script.

use weft::{EngineKind, Error, TrapKind};

use crate::support::{Guest, on_every_engine};

fn failure(kind: EngineKind, source: &str) -> Error {
    Guest::new(kind, source).run().expect_err(source)
}

#[test]
fn a_string_is_said_to_be_unchangeable() {
    on_every_engine(|kind| {
        for change in ["s[0] = 65", r#"s[0] = "a""#, "s[0]++", "push(s, 65)", "pop(s)", "delete(s, 0)"] {
            let error = failure(kind, &format!("s := \"abc\"; {change}"));
            assert_eq!(error.trap_kind(), Some(TrapKind::Type));
            assert!(error.message().starts_with("a string cannot be changed"), "{change}: {error}");
        }
        for (source, message) in [
            (r#"b := bytes(1); b[0] = "a""#, "bytes hold ints, and cannot hold string"),
            (r#"a := [1]; a["k"] = 1"#, "cannot index array with string"),
            ("n := nil; n[0] = 1", "cannot store an element in nil"),
        ] {
            assert_eq!(failure(kind, source).message(), message);
        }
    });
}

#[test]
fn a_misspelt_field_gets_the_nearest_name() {
    on_every_engine(|kind| {
        for source in [
            "p := {name: 1}; p.nmae",
            r#"p := {name: 1}; p["Name"]"#,
            "p := {name: 1}; p.nam++",
            "p := {name: 1, gone: 2}; delete(p, \"gone\"); p.nmae",
            r#"p := {}; for i := range 500 { p["f" + string(i)] = i }; p.name = 1; p.nmae"#,
            "func f(p) { return p.nmae }; for _ := range 9000 { f({nmae: 1}) }; f({name: 1})",
            "apply(func() { return ({name: 1}).nmae })",
            r#"strings.template("{{.nmae}}", {name: 1})"#,
            r#"m := map(); m.name = 1; strings.template("{{.nmae}}", m)"#,
        ] {
            let error = failure(kind, source);
            assert_eq!(error.help().as_deref(), Some("did you mean `name`?"), "{source}");
            assert!(error.to_string().ends_with("` (did you mean `name`?)"), "{error}");
            assert!(error.render(false).contains("help: did you mean `name`?"));
        }
        assert_eq!(failure(kind, "p := {name: 1}; p.age").help(), None);
        let long = r#"p := {}; p[strings.repeat("k", 100000)] = 1; p[strings.repeat("k", 99999)]"#;
        assert_eq!(failure(kind, long).help(), None);
        let caught = "p := {name: 1}; try { p.nmae } catch e { print(e) }";
        assert_eq!(Guest::new(kind, caught).printed(), "there is no field `nmae`\n");
    });
}

#[test]
fn a_method_call_gets_the_function_that_was_meant() {
    const VALUES: &str = r#"a, s, m, p := [1], "é", map(), {items: [[]], n: nil}; "#;
    on_every_engine(|kind| {
        for (call, meant) in [
            ("a.push(3)", "push(a, 3)"),
            (r#"p.items[len("]") - 1].append(int(")" == s))"#, r#"push(p.items[len("]") - 1], int(")" == s))"#),
            ("print(1 + a.length)", "len(a)"),
            ("x := -a.pop()", "pop(a)"),
            (r#""a b".split(" ")"#, r#"strings.split("a b", " ")"#),
            ("s.toUpperCase()", "strings.upper(s)"),
            ("p.keys()", "keys(p)"),
            (r#"m.has("k")"#, r#"has(m, "k")"#),
            ("return m.keys()", "keys(m)"),
            ("a.push(\n3)", "push(a, …)"),
        ] {
            let help = failure(kind, &format!("{VALUES}{call}")).help();
            assert_eq!(help, Some(format!("did you mean `{meant}`?")), "{call}");
        }
        for call in ["a.frobnicate(3)", "a.push", "p.n()", "p.push = func(x) { x() }; p.push(nil)"] {
            assert_eq!(failure(kind, &format!("{VALUES}{call}")).help(), None, "{call}");
        }
    });
}

#[test]
fn a_function_literal_is_named_after_where_it_is_put() {
    on_every_engine(|kind| {
        for (source, name) in [
            ("p := {area: func() { panic(1) }}; p.area()", "<main>.area"),
            (r#"p := {a: {"two words": func() { panic(1) }}}; p.a["two words"]()"#, "<main>.two words"),
            ("func make() { p := {}; p.area = func() { panic(1) }; return p }; make().area()", "make.area"),
            ("n, f := 1, func() { panic(1) }; f()", "<main>.f"),
            ("f := nil; f = func() { g := func() { panic(1) }; g() }; f()", "f.g"),
            ("a := [func() { panic(1) }]; a[0]()", "<main>.<func>"),
        ] {
            assert_eq!(failure(kind, source).stack().next().unwrap().function(), name);
        }
    });
}
