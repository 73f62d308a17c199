//! Dispatch must keep the native stack flat, whether or not Rust turned its calls into jumps.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::run_with;
use crate::engine::{EngineKind, Settings};

/// How far apart the native stack stands at the calls that a program makes to `probe`.
fn spread(kind: EngineKind, source: &str) -> usize {
    let extremes = Arc::new([AtomicUsize::new(usize::MAX), AtomicUsize::new(0)]);
    let seen = extremes.clone();
    let probe = move || {
        let marker = 0u8;
        let here = std::ptr::from_ref(std::hint::black_box(&marker)).addr();
        seen[0].fetch_min(here, Relaxed);
        seen[1].fetch_max(here, Relaxed);
    };
    let finished =
        run_with(Settings { kind, ..Settings::default() }, source, |linker| _ = linker.func("probe", probe), |_| {});
    assert_eq!(finished.output, "done\n");
    extremes[1].load(Relaxed) - extremes[0].load(Relaxed)
}

const FLAT: usize = 1 << 20;

#[test]
fn loops_and_straight_code_take_no_stack() {
    let work = "s.f = a[0] + 1.5; a[0] = i * 2 % 7; m[i % 3] = \"x\" + \"y\"; c := func() { return i }; x = c() < 3 ? s : nil\n";
    let blocks = format!("{{ {work} }}").repeat(400).replace("} {", "}\n{").replace("}{", "}\n{");
    let source = format!(
        "func f() {{ s, a, m, x := {{f: 0}}, [0], map(), nil\n probe()\n for i := range 20000 {{ {work} probe() }}\n \
         i := 1\n {blocks}\n probe() }}\n f()\n print(\"done\")"
    );
    assert!(spread(EngineKind::Threaded, &source) < FLAT);
}

#[test]
fn interpreted_recursion_takes_no_native_stack() {
    let source = "func down(n) { probe(); return n == 0 ? 0 : 1 + down(n - 1) }\n down(100000)\n print(\"done\")";
    assert!(spread(EngineKind::Threaded, source) < FLAT);
}

#[test]
fn tail_calls_take_no_stack_within_or_between_tiers() {
    // `big` is too large to compile, so each round crosses from native code to the interpreter and back.
    let filler = "x = [x, n]\n".repeat(13000);
    let source = format!(
        "func small(n) {{ probe(); if n == 0 {{ return 0 }}\n return big(n - 1) }}\n \
         func big(n) {{ if n == 59999 {{ x := 0\n {filler} }}\n return small(n) }}\n small(60000)\n print(\"done\")"
    );
    for &kind in EngineKind::ALL {
        assert!(spread(kind, &source) < FLAT, "{kind}");
    }
}
