use std::convert::Infallible;

use super::super::misuse::Failure;
use super::*;

fn free(_: u64) -> Result<(), Infallible> {
    Ok(())
}

fn compile(text: &str, caret: Caret) -> Pattern {
    let Ok(pattern) = Pattern::compile(text.as_bytes(), caret, &mut free);
    pattern
}

fn shown(result: Result<String, Failure<Infallible>>) -> String {
    result.unwrap_or_else(|Failure::Misuse(misuse)| String::from_utf8_lossy(&misuse.message).into())
}

/// The results of `string.match` with commas between them, or `nil`, or the error.
fn matched(subject: &str, pattern: &str) -> String {
    let pattern = compile(pattern, Caret::Anchor);
    let mut matcher = Matcher::new(&pattern, subject.as_bytes());
    shown(matcher.find(0, &mut free).and_then(|found| {
        if found.is_none() {
            return Ok("nil".into());
        }
        let text = |capture| match capture {
            Capture::Text(text) => String::from_utf8_lossy(text).into(),
            Capture::Position(position) => position.to_string(),
        };
        Ok(matcher.results().map(|capture| capture.map(text)).collect::<Result<Vec<String>, _>>()?.join(","))
    }))
}

fn replaced(subject: &str, pattern: &str, caret: Caret, replacement: &str) -> String {
    let pattern = compile(pattern, caret);
    let (mut matcher, mut cursor) = (Matcher::new(&pattern, subject.as_bytes()), Cursor::new(0));
    let mut run = || {
        let (mut out, mut copied) = (String::new(), 0);
        while let Some(found) = matcher.next_match(&mut cursor, &mut free)? {
            out += &subject[copied..found.start];
            copied = found.end;
            matcher.expand(replacement.as_bytes(), &mut |piece| {
                out += &String::from_utf8_lossy(piece);
                Ok(())
            })?;
        }
        Ok(out + &subject[copied..])
    };
    shown(run())
}

/// What a search pays, or `None` if that is more than `budget`.
fn cost(subject: &str, pattern: &str, budget: u64) -> Option<u64> {
    let (pattern, mut paid) = (compile(pattern, Caret::Anchor), 0);
    let mut pay = |units| {
        assert!(units <= 512, "an instalment of {units}");
        paid += units;
        if paid <= budget { Ok(()) } else { Err(()) }
    };
    Matcher::new(&pattern, subject.as_bytes()).find(0, &mut pay).ok().map(|_| paid)
}

#[test]
fn matches() {
    for (subject, pattern, expected) in [
        ("  two words ", "^%s*(.-)%s*$", "two words"),
        ("key = 12", "(%a+)%s*=%s*()(%d+)", "key,7,12"),
        ("a/b/c.txt", "(.*)/(.-)%.", "a/b,c"),
        ("aaab", "a?a?aab", "aaab"),
        ("f(a(b))c)", "%b()", "(a(b))"),
        ("say 'x' 'y'", "%b''", "'x'"),
        ("other the", "%f[%a]the%f[%A]()", "10"),
        ("xaab-ab", "(%a+)%-%1", "ab"),
        ("aa", "()a%1", "nil"),
        ("a$^b", "a$^", "a$^"),
        ("x]-y", "[]-]+", "]-"),
        ("a%]", "[%%-%]]+", "%]"),
        ("a\0\0b", "\0+%Z", "\0\0b"),
        ("\x0b", "%s", "\x0b"),
        ("ab", "^b", "nil"),
    ] {
        assert_eq!(matched(subject, pattern), expected, "{pattern:?}");
    }
}

#[test]
fn a_flaw_is_reported_only_when_reached() {
    for (pattern, message) in [
        ("a%", "malformed pattern (ends with '%')"),
        ("a[]", "malformed pattern (missing ']')"),
        ("a%b(", "malformed pattern (missing arguments to '%b')"),
        ("a%fx", "missing '[' after '%f' in pattern"),
        ("(a%1)", "invalid capture index %1"),
        ("a)", "invalid pattern capture"),
        ("(a", "unfinished capture"),
    ] {
        assert_eq!([matched("a", pattern), matched("b", pattern)], [message, "nil"]);
    }
}

#[test]
fn limits_are_those_of_lua() {
    assert_eq!(matched("", &"()".repeat(32)), ["1"; 32].join(","));
    assert_eq!(matched("", &"()".repeat(33)), "too many captures");
    assert_eq!(matched(&"a".repeat(199), &"a?".repeat(300)), "a".repeat(199));
    assert_eq!(matched(&"a".repeat(200), &"a?".repeat(300)), "pattern too complex");
}

#[test]
fn replaces() {
    for (subject, pattern, replacement, expected) in [
        ("ab  c", "%a*", "<%0>", "<ab> <> <c>"),
        ("a=b", "(.)=()(.)", "%3%%%2%1", "b%3a"),
        ("aaa", "^a", "%1b", "abaa"),
        ("a", "a", "%2", "invalid capture index %2"),
        ("a", "a", "%", "invalid use of '%' in replacement string"),
    ] {
        assert_eq!(replaced(subject, pattern, Caret::Anchor, replacement), expected);
    }
    assert_eq!(replaced("a^a^a", "^a", Caret::Literal, "-"), "a--");
}

#[test]
fn finds_text_across_the_edge_of_a_window() {
    for before in 4080..4120 {
        let subject = "a".repeat(before) + "ab";
        assert_eq!(matched(&subject, "()aab"), before.to_string());
        for len in [1, 3, 300] {
            let (subject, start) = (subject.as_bytes(), subject.len() - len);
            assert_eq!(find_plain(subject, &subject[start..], 0, &mut free), Ok(Some(start)));
        }
    }
    assert_eq!([2, 3].map(|from| find_plain(b"ab", b"", from, &mut free)), [Ok(Some(2)), Ok(None)]);
    assert_eq!([b"a)]", b"a\0."].map(|text| is_plain(text, &mut free)), [Ok(true), Ok(false)]);
}

#[test]
fn work_is_paid_for() {
    let long = "a".repeat(160_000);
    assert_eq!(cost("2024-01-15", "(%d+)-(%d+)-(%d+)", 0), Some(0));
    for linear in ["b", "bc", "%d", "a+b", "(.-)b", ".*b", "^%bab", "%f[b]"] {
        assert!(cost(&long, linear, 40_000).is_some_and(|paid| paid > 9_000), "{linear}");
    }
    for endless in ["a*a*a*a*b", "a-a-a-b", "(a*)%1b", "%bab", &("a?".repeat(100) + "b")] {
        assert_eq!(cost(&long, endless, 50_000), None, "{endless}");
    }
    assert!(Pattern::compile(long.as_bytes(), Caret::Anchor, &mut |_| Err(())).is_err());
}

#[test]
fn a_pattern_can_be_shared_between_threads() {
    fn share(_: impl Send + Sync) {}
    share(compile("ab+", Caret::Anchor));
}
