//! The warnings of `weft check`.

use crate::harness::{Ended, Folder};

fn check(source: &str) -> Ended {
    Folder::with(&[]).feed("check -", source).exits(0).prints("")
}

#[test]
fn comparing_a_byte_with_a_string_gets_a_warning() {
    check("s := \"abc\"\nprint(s[0] == \"a\")").says("warning: this compares an int").says(":2:12").says("`'a'`");
    check(r#"read_line()[0] == "\n""#).says(r"`'\n'`");
    for source in [
        r#"s := "abc"; "a" != s[len(s) - 1]"#,
        r#"s := bytes(3); c := s[0]; c >= "a""#,
        r#"for _, c := range "abc" { if c == " " { } }"#,
        r#"switch args()[0][0] { case "-": }"#,
        r#"const DASH = "-"; for _, w := range strings.split("a b", " ") { w[0] == DASH }"#,
        r#"func starts(s) { return s[0] == "a" }; starts("abc")"#,
        r#"func first(s) { return s[0] }; func f(x) { return first(x + "!") == "a" }"#,
        r#"s := nil; func f() { return s[1:][0] == "a" }; s = string(1); s += "x""#,
        r#"s := "abc"; s[0:1] == 'a'"#,
    ] {
        assert_eq!(check(source).stderr.matches("warning:").count(), 1, "{source}");
    }
}

#[test]
fn a_comparison_that_may_hold_gets_none() {
    for source in [
        r#"s := "abc"; s[0] == 'a'; s[0:1] == "a"; s == "abc""#,
        r#"a := ["a"]; a[0] == "a"; args()[0] == "a""#,
        r#"func starts(words) { return words[0] == "a" }"#,
        r#"func starts(s) { return s[0] == "a" }; starts("abc"); starts(["a"])"#,
        r#"func starts(s) { return s[0] == "a" }; starts("abc"); f := starts; f(["a"])"#,
        r#"s := "abc"; func change() { s = ["a"] }; change(); s[0] == "a""#,
        r#"m := map(); m[0] == "a"; for k, v := range m { k == "a"; v == "a" }"#,
        r#"func two() { return 1, "a" }; n, s := two(); s == "a""#,
        r#"try { } catch e { e[0] == "a" }"#,
    ] {
        check(source).says_nothing();
    }
}

#[test]
fn warnings_are_bounded_and_belong_to_check_alone() {
    let source = format!("s := \"abc\"\n{}", "s[0] == \"a\"\n".repeat(500));
    assert_eq!(check(&source).stays_tame().stderr.matches("warning:").count(), 20);
    Folder::with(&[]).feed("run -", source).exits(0).says_nothing();
    check(&format!("{}1{}", "[".repeat(990), "]".repeat(990))).says_nothing();
}
