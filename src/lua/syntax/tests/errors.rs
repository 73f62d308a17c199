//! Messages, and the places that they point to.

use super::super::source::Position;
use super::super::{LineIndex, skip_file_prefix};
use super::{error, report};

#[test]
fn messages_are_worded_as_in_lua() {
    for (source, expected) in [
        ("x = ", "1: unexpected symbol near <eof>"),
        ("x = \0", "1: unexpected symbol"),
        ("x = é", "1: unexpected symbol near '<\\195>'"),
        ("if x then\r\n\n\r\r", "4: 'end' expected (to close 'if' at line 1) near <eof>"),
        ("return 1 'a\\66\\0c'", "1: <eof> expected near ''aB'"),
        ("f() = 1", "1: syntax error near '='"),
        ("for i do end", "1: '=' or 'in' expected near 'do'"),
        ("function f(a,) end", "1: <name> or '...' expected near ')'"),
        ("function f() return ... end", "1: cannot use '...' outside a vararg function near '...'"),
        ("x = 3xy", "1: malformed number near '3x'"),
        ("x = 'a\nb'", "1: unfinished string near ''a'"),
        ("x = '\\65\\q'", "1: invalid escape sequence near ''A\\q'"),
        ("x = '\\256'", "1: decimal escape too large near ''\\256''"),
        ("x = '\\u{80000000}'", "1: UTF-8 value too large near ''\\u{80000000'"),
        ("x = [=x", "1: invalid long string delimiter near '[='"),
        ("--[=[\n]]", "2: unfinished long comment (starting at line 1) near <eof>"),
        ("local a <b>", "1: unknown attribute 'b'"),
        ("local a <close>, b <close>", "1: multiple to-be-closed variables in local list"),
        ("local a <const> = 1 function a()\nend", "2: attempt to assign to const variable 'a'"),
        ("while x do f(function() break end) end", "1: break outside loop at line 1"),
        ("goto a do ::a:: end\n", "2: no visible label 'a' for <goto> at line 1"),
        ("::a::\ndo ::a:: end", "2: label 'a' already defined on line 1"),
        ("repeat goto a local b ::a:: until b", "1: <goto a> at line 1 jumps into the scope of local 'b'"),
    ] {
        assert_eq!(report(&error(source)), expected, "{source:?}");
    }
}

#[test]
fn only_an_early_end_is_incomplete() {
    for source in ["f(", "x = [[", "x = 'a\\", "do"] {
        assert!(error(source).is_incomplete, "{source}");
    }
    for source in ["f(]", "goto a", "x = 'a\n"] {
        assert!(!error(source).is_incomplete, "{source}");
    }
}

#[test]
fn help_names_the_likely_cause() {
    for (source, cause, marked) in [
        (&b"\xff\xfex\0"[..], "UTF-16", 0..1),
        (b"x\0=\0", "UTF-16", 1..2),
        (b"if a != b then end", "`~=`", 5..6),
        ("print(“a”)".as_bytes(), "typographic", 6..9),
        ("local\u{a0}x".as_bytes(), "no-break", 5..7),
    ] {
        let error = error(source);
        assert!(error.help.is_some_and(|help| help.contains(cause)), "{cause}");
        assert_eq!(error.span.range(), marked);
    }
}

#[test]
fn columns_count_characters() {
    let index = LineIndex::new(b"\xc3\xa9\n\r\r\xe2\x82\xac\x80x\r\n");
    assert_eq!(index.position(9), Position { line: 3, column: 3 });
    assert_eq!(index.position(12), Position { line: 4, column: 1 });
}

#[test]
fn a_file_prefix_keeps_its_line() {
    assert_eq!(error(skip_file_prefix(b"\xef\xbb\xbf#!/bin/lua\r\n?")).line, 2);
    assert_eq!(skip_file_prefix(b"# alone"), b"");
}
