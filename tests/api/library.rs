//! The standard library's functions on text, against Rust's own.

use proptest::prelude::*;
use weft::{Bytes, TrapKind};

use crate::support::{Guest, on_every_engine, trap};

const WRAPPERS: &str = "
    func ends(s, n) { return strings.left(s, n), strings.right(s, n) }
    func cases(s) { return strings.upper(s), strings.lower(s), strings.trim(s) }
    func find(s, part) { return strings.index(s, part), strings.contains(s, part) }
    func cut(s, old, new) { return strings.split(s, old), strings.replace(s, old, new), strings.join(strings.split(s, old), new) }
    func repeat(s, n) { return strings.repeat(s, n) }
";

fn agrees_with_rust(guest: &mut Guest, text: &str, part: &str, new: &str, count: usize) {
    let characters: Vec<char> = text.chars().collect();
    let ends = (
        characters.iter().take(count).collect(),
        characters[characters.len().saturating_sub(count)..].iter().collect(),
    );
    assert!(guest.call::<(String, String)>("ends", (text, count)).unwrap() == ends);
    let cases = (text.to_ascii_uppercase(), text.to_ascii_lowercase(), text.trim().into());
    assert!(guest.call::<(String, String, String)>("cases", text).unwrap() == cases);
    let found = (text.find(part).map_or(-1, |at| at as i64), text.contains(part));
    assert_eq!(guest.call::<(i64, bool)>("find", (text, part)).unwrap(), found);
    if !part.is_empty() {
        let cut = (text.split(part).map(String::from).collect(), text.replace(part, new), text.replace(part, new));
        assert!(guest.call::<(Vec<String>, String, String)>("cut", (text, part, new)).unwrap() == cut);
    }
    assert!(guest.call::<String>("repeat", (part, count)).unwrap() == part.repeat(count));
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(16))]
    #[test]
    fn short_strings_agree_with_rust(cases in prop::collection::vec(("[aB é€\t]{0,300}", "[aB é]{0,3}", "[x€]{0,2}", 0..320usize), 8)) {
        on_every_engine(|kind| {
            let mut guest = Guest::new(kind, WRAPPERS);
            cases.iter().for_each(|(text, part, new, count)| agrees_with_rust(&mut guest, text, part, new, *count));
        });
    }
}

#[test]
fn strings_longer_than_a_piece_of_work_agree_with_rust() {
    // The match lies across the first megabyte's end. No engine has any part in this work.
    let text = format!("{}needle{}", "a".repeat((1 << 20) - 3), " ".repeat(1 << 20));
    let mut guest = Guest::new(Default::default(), WRAPPERS);
    agrees_with_rust(&mut guest, &text, "needle", "pin", 600_000);
    assert!(guest.call::<String>("repeat", (&text, 2)).unwrap() == text.repeat(2));
}

#[test]
fn numbers_characters_and_templates_print_as_specified() {
    let source = r#"
        print(strings.fixed(2.5, 0), strings.fixed(-0.0, 1), strings.fixed(1, 2), strings.fixed(1.005, 2), strings.fixed(1e21, 0))
        print(strings.fixed(0.0 / 0.0, 1), strings.fixed(-1.0 / 0.0, 1), len(strings.fixed(-1.7e308, 70000)))
        print(strings.char(8364), strings.join([1, "a", [2.0]], "-"), strings.join([], "-") == "", type(type), type(1.0))
        print(strings.template("{{.a}} {{{ .b.c }}} {{x}} {{.d}} {{", {a: "{{.a}}", b: {c: [1]}, d: bytes("z")}))
    "#;
    let expected = "2 -0.0 1.00 1.00 1000000000000000000000\nnan -inf 70311\n€ 1-a-[2.0] true func float\n{{.a}} {[1]} {{x}} z {{\n";
    on_every_engine(|kind| assert_eq!(Guest::new(kind, source).printed(), expected));
}

#[test]
fn text_that_is_not_utf8_is_kept() {
    let cut = weft::eval::<Vec<Bytes>>(
        r#"s := "\x80a\xe2\x82"; [strings.left(s, 1), strings.right(s, 1), strings.right(s, 9), strings.upper(s)]"#,
    );
    let expected: [&[u8]; 4] = [b"\x80a", b"\xe2\x82", b"\x80a\xe2\x82", b"\x80A\xe2\x82"];
    assert_eq!(cut.unwrap(), expected.map(|bytes| Bytes(bytes.into())));
}

#[test]
fn bad_arguments_trap() {
    let cases = [
        ("strings.left(\"a\", -1)", TrapKind::Value, "the count -1 is negative"),
        ("strings.upper([1][0])", TrapKind::Type, "`strings.upper`: expected string, found int"),
        ("strings.split(\"a\", \"\")", TrapKind::Value, "the string to look for is empty"),
        ("strings.replace(\"\", \"\", \"a\")", TrapKind::Value, "the string to look for is empty"),
        ("strings.char(55296)", TrapKind::Value, "55296 is not a Unicode scalar value"),
        ("strings.fixed(\"1\", 1)", TrapKind::Type, "expected int|float, found string"),
        ("strings.template(\"{{.b}}\", {a: 1})", TrapKind::Missing, "there is no field `b`"),
        ("strings.template(\"{{.a.b}}\", {a: 1})", TrapKind::Type, "cannot use the field `b` of int"),
    ];
    on_every_engine(|kind| {
        for (source, expected, message) in cases {
            assert_eq!(trap(Guest::new(kind, source).run()), (expected, message.into()));
        }
    });
}
