//! Each pass's effect on the SSA form of a small function, beside the form without it.
//!
//! After a change that is meant, `INSTA_UPDATE=always cargo test --lib passes` rewrites the snapshots.

use super::run_with;
use crate::engine::{PASSES, Settings, Stage, Target};

/// A pass, a function `f` that it improves, and a call to warm that up with.
const EXAMPLES: &[(&str, &str, &str)] = &[
    ("inline", "func twice(x) { return x + x }\n func f(x) { return twice(x) + 1 }", "f(i)"),
    ("prune", "func f(x) { if x < 0 { x = 0.5 }\n return x * 2 }", "f(i)"),
    ("redundancy", "func f(p) { p.x = p.x + p.y\n return p.x * p.y }", "f({x: i, y: 2})"),
    (
        "thread",
        "func odd(x) { if x & 1 == 1 { return true }\n return false }\n func f(x) { if odd(x) { return 1 }\n return x }",
        "f(i)",
    ),
    ("sink", "func f(x) { p := {}\n p.x = x\n p.y = 7 / (x + 1)\n p.x++\n return p }", "f(i).x"),
    ("escape", "func f(x, y) { p := {x: x, y: y}\n return p.x / p.y + p.x }", "f(i, 3)"),
    ("hoist", "func f(p, n) { sum := 0\n for i := range n { sum += p.x * i }\n return sum }", "f({x: 2}, 3)"),
    ("bounds", "func f(a, n) { sum := 0\n for i := range n { sum += a[i] }\n return sum }", "f([1, 2, 3], 3)"),
    ("fuel", "func f(x) { if x & 1 == 0 { x++ }\n return x }", "f(i)"),
    ("borrow", "func f(p) { return p.next.next.x }", "f({next: {next: {x: i}}})"),
];

fn ssa(pass: &str, enabled: bool, definition: &str, call: &str) -> (String, String) {
    let disabled_passes = if enabled { Vec::new() } else { vec![pass.to_string()] };
    let settings = Settings { disabled_passes, hot_after: Some(3000), verify_native: true, ..Settings::default() };
    let source = format!("{definition}\n total := 0\n for i := range 3000 {{ total += {call} }}\n print(total)");
    let finished =
        run_with(settings, &source, |_| {}, |instance| instance.set_fuel((pass == "fuel").then_some(u64::MAX)));
    let listing =
        finished.module.code().listing(finished.module.function_id("f").unwrap(), Stage::Ssa, Target::Host).unwrap();
    (listing.into_iter().map(|(_, line)| line + "\n").collect(), finished.output)
}

#[test]
fn each_pass_changes_the_code_and_not_the_result() {
    for &(pass, definition, call) in EXAMPLES {
        let ((without, expected), (with, output)) =
            (ssa(pass, false, definition, call), ssa(pass, true, definition, call));
        assert_eq!(output, expected, "{pass}");
        assert_ne!(with, without, "{pass}");
        insta::assert_snapshot!(pass, format!("{definition}\n\n-- without\n{without}\n-- with\n{with}"), pass);
    }
}

#[test]
fn every_pass_has_an_example() {
    assert_eq!(EXAMPLES.iter().map(|example| example.0).collect::<Vec<_>>(), PASSES);
}
