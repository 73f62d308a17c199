//! Sources just inside and just beyond the limits, and long ones that have none.

use super::{chunk, error, report};

fn numbered(count: usize, item: impl Fn(usize) -> String, separator: &str) -> String {
    (0..count).map(item).collect::<Vec<_>>().join(separator)
}

fn names(prefix: char, count: usize) -> String {
    numbered(count, |index| format!("{prefix}{index}"), ",")
}

#[test]
fn nesting_is_limited() {
    chunk(&("do ".repeat(200) + &"end ".repeat(200)));
    for (head, level) in [
        ("", "do "),
        ("", "while x do "),
        ("", "function f() "),
        ("x = ", "("),
        ("x = ", "{"),
        ("x = ", "a:b{c="),
        ("x = ", "- "),
        ("x = ", "a.."),
        ("x = ", "a^"),
        ("", "a,"),
    ] {
        assert_eq!(report(&error(head.to_owned() + &level.repeat(201))), "1: C stack overflow", "{level}");
    }
}

#[test]
fn locals_are_limited() {
    chunk(&format!("local {} for i = 1, 2 do end", names('a', 196)));
    let error = error(format!("local {} for i = 1, 2 do end", names('a', 197)));
    assert_eq!(report(&error), "1: too many local variables (limit is 200) in main function near '='");
}

#[test]
fn upvalues_are_limited() {
    let source = |count| {
        let (outer, inner) = (names('a', 200), names('b', count));
        format!("local {outer} function f() local {inner}\nreturn function() return {outer},{inner} end end")
    };
    assert_eq!(chunk(&source(55)).functions[2].upvalues.len(), 255);
    assert_eq!(report(&error(source(56))), "2: too many upvalues (limit is 255) in function at line 2 near 'end'");
}

#[test]
fn long_chains_do_not_nest() {
    const LENGTH: usize = 100_000;
    for link in ["+a", "*a-a", "==a", ".b", "()", ":m''", " and a", " or a and a"] {
        chunk(&format!("return a{}", link.repeat(LENGTH)));
    }
    chunk(&format!("local c <const> = 0{}", "+1".repeat(LENGTH)));
    chunk(&format!("if a then {} end", "elseif a then ".repeat(LENGTH)));
    let jumps = numbered(LENGTH, |index| format!("goto l{index}"), " ");
    chunk(&(jumps + &numbered(LENGTH, |index| format!("::l{index}::"), " ")));
}
