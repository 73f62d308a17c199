//! Names, patterns and numbers that are far longer than anyone would write.

use std::sync::Mutex;

use weft::TrapKind;

use crate::support::{Guest, on_every_engine, trap_kind};

/// Were a name copied or compared in each pass, these loops would move hundreds of gigabytes.
#[test]
fn the_length_of_a_field_name_costs_nothing_that_is_not_paid_for() {
    let stem = "k".repeat(1 << 20);
    let ways = [
        "keys(s)".into(),
        "delete(make(), \"short\")".into(),
        "make().added = 1".into(),
        "copy(s)".into(),
        format!("s.{stem}b += 1"),
        format!("copy(twin).{stem}b = twin.{stem}a"),
    ];
    let functions: String =
        ways.iter().enumerate().map(|(n, way)| format!("func f{n}() {{ for {{ {way} }} }}\n")).collect();
    let source = format!(
        "func make() {{ return {{{stem}a: 1, {stem}b: 2, short: 3}} }}
        s, twin := make(), {{}}
        for _, end := range [\"c\", \"b\", \"a\"] {{ twin[strings.repeat(\"k\", 1 << 20) + end] = 0 }}
        {functions}"
    );
    let fuel_left = Mutex::new(Vec::new());
    on_every_engine(|kind| {
        let mut guest = Guest::new(kind, &source);
        guest.run().unwrap();
        let used = guest.stats().heap_bytes;
        guest.set_max_memory(used + 200_000);
        let left = (0..ways.len()).map(|n| {
            guest.set_fuel(100_000);
            assert_eq!(trap_kind(guest.call::<()>(&format!("f{n}"), ())), TrapKind::OutOfFuel, "f{n}");
            guest.fuel()
        });
        fuel_left.lock().unwrap().push(left.collect::<Vec<_>>());
    });
    assert!(fuel_left.into_inner().unwrap().windows(2).all(|pair| pair[0] == pair[1]));
}

#[test]
fn long_keys_are_equal_only_if_their_bytes_are() {
    let source = r#"
        func key(end) { return strings.repeat("k", 300) + end }
        m, a, b := map(), key("a"), key("b")
        m[key("a")], m[key("b")] = 1, 2
        for _ := range 2 { print(m[a], m[b], m[key("b")], m[key("c")], len(m)) }
    "#;
    on_every_engine(|kind| assert_eq!(Guest::new(kind, source).printed(), "1 2 2 nil 2\n".repeat(2)));
}

#[test]
fn a_pattern_of_megabytes_is_found() {
    let source = r#"
        pattern := strings.repeat("ab", 524300) + "c"
        print(strings.index("xabab" + pattern + "ab", pattern), strings.index(pattern, pattern))
        print(strings.contains(strings.repeat("ab", 524400), pattern))
    "#;
    on_every_engine(|kind| assert_eq!(Guest::new(kind, source).printed(), "5 0\nfalse\n"));
}

#[test]
fn numbers_of_thousands_of_digits_parse_as_rust_parses_them() {
    // `Z` and `N` stand for a thousand zeros and nines. 2^53 + 1 lies halfway between two floats.
    let numbers = "Z Z7 -Z7 +Z9223372036854775807 -Z9223372036854775808 Z9223372036854775808 N Z-1 --Z Zx \
        Z. .Z -.Z Z.5 .Z1e1001 1Ze-1000 N.Ne-1000 -0.N 9007199254740993.Z 9007199254740993.Z1 9007199254740993Z1e-1001 \
        1eZ2 1E+Z2 1e-N 1eN 0eN .eZ Ze Ze+ Z.1.1 Z1e1x eZ infZ";
    let source = "func to_int(s) { return int(s) }\nfunc to_float(s) { return float(s) }";
    on_every_engine(|kind| {
        let mut guest = Guest::new(kind, source);
        for short in numbers.split(' ') {
            let text = short.replace('Z', &"0".repeat(1000)).replace('N', &"9".repeat(1000));
            assert_eq!(guest.call::<i64>("to_int", text.as_str()).ok(), text.parse().ok(), "{short}");
            let float = guest.call::<f64>("to_float", text.as_str()).ok();
            assert_eq!(float.map(f64::to_bits), text.parse().ok().map(f64::to_bits), "{short}");
        }
    });
}
