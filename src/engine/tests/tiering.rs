//! When code is compiled, and what happens when it cannot be or when its speculations fail.

use super::{Finished, run_with};
use crate::engine::{EngineKind, FunctionReport, Refusal, Report, Settings};

/// Runs a program on one engine, checks it against an interpreter, and gives what the engine did.
fn run(kind: EngineKind, source: &str) -> (Finished, Report) {
    let on = |kind| {
        run_with(
            Settings { kind, no_threads: true, verify_native: true, ..Settings::default() },
            source,
            |_| {},
            |_| {},
        )
    };
    let finished = on(kind);
    let oracle = if kind == EngineKind::Jit { EngineKind::Reference } else { EngineKind::Threaded };
    assert_eq!(finished.output, on(oracle).output);
    let report = finished.module.code().report();
    (finished, report)
}

fn about<'a>((finished, report): &'a (Finished, Report), name: &str) -> &'a FunctionReport {
    report.functions.iter().find(|function| Some(function.function) == finished.module.function_id(name)).unwrap()
}

fn compilations((finished, report): &(Finished, Report), name: &str) -> u32 {
    let named = report.functions.iter().filter(|function| Some(function.function) == finished.module.function_id(name));
    named.map(|function| function.compilations).sum()
}

#[test]
fn code_that_has_cost_less_than_compiling_it_stays_interpreted() {
    let functions: String = (0..50).map(|n| format!("func f{n}(x) {{ return x * {n} + 1 }}\n")).collect();
    let loops: String = (0..50).map(|n| format!("for i := range 4000 {{ sum += f{n}(i) }}\n")).collect();
    let (_, report) = run(EngineKind::Tiered, &format!("{functions}sum := 0\n{loops}print(sum)"));
    assert!(!report.functions.is_empty() && report.functions.iter().all(|function| function.compilations == 0));
}

#[test]
fn a_hot_loop_in_a_function_that_is_too_large_is_compiled() {
    let filler = "if x % 7 == 0 { x = x * 3 % 1000 + 1 } else { x++ }\n".repeat(3000);
    let source = format!(
        "func big(x) {{ for _ := range 40 {{ {filler} for i := range 100000 {{ x += i & 1 }} }}\n return x }}\n print(big(1))"
    );
    let outcome = run(EngineKind::Tiered, &source);
    assert!(compilations(&outcome, "big") == 1 && outcome.1.osr_entries > 1, "{:?}", outcome.1.functions);
}

#[test]
fn a_trap_passes_through_native_frames_without_deoptimising() {
    let source = |rounds: u32| {
        format!(
            "func f(d) {{ if d == 0 {{ panic(\"x\") }}; return f(d - 1) + 1 }}\n \
             n := 0\n for i := range {rounds} {{ try {{ f(100) }} catch e {{ n += len(e) }} }}\n print(n)"
        )
    };
    let deopts = |rounds: u32| {
        let finished =
            run_with(Settings { hot_after: Some(200), ..Settings::default() }, &source(rounds), |_| {}, |_| {});
        assert_eq!(finished.output, format!("{rounds}\n"));
        finished.module.code().report().deopts
    };
    assert_eq!(deopts(1500), deopts(3000));
}

#[test]
fn the_limit_on_size_is_given_as_it_is() {
    let source = format!("func big(x) {{ {} return x }}\n print(big(1))", "x = x * 3 + 1\n".repeat(2000));
    let refusal = about(&run(EngineKind::Jit, &source), "big").not_compiled.clone().unwrap();
    assert!(refusal.to_string().ends_with("the limit is 12000"), "{refusal}");
}

#[test]
fn tiered_compiles_only_what_is_hot_and_jit_all_that_is_called() {
    let source = "func cold() { for i := range 3 { write(i) } }\n func hot(n) { return n < 2 ? n : hot(n - 1) + hot(n - 2) }\n \
                  cold()\n print(hot(28))";
    for (kind, cold) in [(EngineKind::Tiered, 0), (EngineKind::Jit, 1)] {
        let outcome = run(kind, source);
        assert_eq!((compilations(&outcome, "cold"), compilations(&outcome, "hot")), (cold, 1), "{kind}");
    }
}

#[test]
fn a_loop_at_the_top_level_goes_native_in_mid_run() {
    let (_, report) = run(EngineKind::Tiered, "sum := 0\n for i := range 1000000 { sum += i }\n print(sum)");
    assert_eq!((report.osr_entries, report.deopts), (1, 0));
}

#[test]
fn a_failed_speculation_is_not_made_again() {
    let outcome = run(
        EngineKind::Tiered,
        "func f() { x := 0\n for i := range 3000000 { x += i < 1000000 ? 1 : 0.5 }\n print(x) }\n f()",
    );
    assert!((2..=3).contains(&about(&outcome, "f").compilations));
    assert!((1..10_000).contains(&outcome.1.deopts));
    assert!(!about(&outcome, "f").exits.is_empty());
}

#[test]
fn a_function_that_keeps_changing_settles_on_native_code() {
    let arms: String = (0..30).map(|arm| format!("case {arm}: return x + {arm}\n")).collect();
    let source = |rounds: u32| {
        format!(
            "func f(k, x) {{ switch k {{\n{arms} }} }}\n kinds := [1, 2.5]\n sum := 0\n \
             for i := range {rounds} {{ sum += f(i / 300 % 30, kinds[i / 1000 % 2]) }}\n print(sum)"
        )
    };
    let exits = |rounds: u32| {
        let settings = Settings { hot_after: Some(20), ..Settings::default() };
        run_with(settings, &source(rounds), |_| {}, |_| {}).module.code().report().deopts
    };
    assert!(exits(20_000) > 5);
    assert_eq!(exits(20_000), exits(60_000));
}

#[test]
fn jit_catches_without_leaving_native_code() {
    let source = "func fail(i) { if i % 2 == 0 { panic(i) } }\n \
                  func f() { n := 0\n for i := range 100 { try { fail(i) } catch e { n += e } }\n print(n) }\n f()";
    let (_, report) = run(EngineKind::Jit, source);
    assert_eq!((report.osr_entries, report.deopts), (0, 0));
}

#[test]
fn a_function_that_is_too_large_stays_threaded_and_says_so() {
    let source = format!("func big(x) {{ {} return x }}\n print(big(1))", "x = x * 3 % 1000 + 1\n".repeat(8000));
    let outcome = run(EngineKind::Jit, &source);
    assert!(matches!(about(&outcome, "big").not_compiled, Some(Refusal::TooLarge(_))));
}

#[test]
fn division_by_any_constant_is_exact() {
    let powers = (1..63).step_by(4).flat_map(|bit| [(1i64 << bit) - 1, 1 << bit, (1 << bit) + 1]);
    let divisors = [1, 3, 5, 6, 7, 10, 23, 641, 1_000_003, i64::MAX]
        .into_iter()
        .chain(powers)
        .flat_map(|d| [d, -d])
        .chain([i64::MIN]);
    let source: String =
        divisors.map(|d| format!("check({d}, func(n) {{ return n / {d} * 31 + n % {d} }})\n")).collect();
    let check = "const MAX = 9223372036854775807\n func check(d, f) { top := MAX / d * d\n \
                 for _, n := range [0, d, top, MAX, MAX / 3] { for k := range 3 { write(f(n + k - 1), \" \", f(1 - k - n), \" \") } } }\n";
    let (_, report) = run(EngineKind::Jit, &format!("{check}{source}"));
    assert!(report.functions.iter().all(|function| function.not_compiled.is_none()));
}

#[test]
#[cfg(target_os = "linux")]
fn no_memory_is_writable_and_executable() {
    let (_alive, report) = run(EngineKind::Jit, "print(1)");
    assert_eq!(report.functions[0].compilations, 1);
    let maps = std::fs::read_to_string("/proc/self/maps").unwrap();
    assert_eq!(maps.lines().find(|line| line.contains(" rwx")), None);
}

#[test]
fn a_loop_that_only_calls_cold_functions_stays_interpreted() {
    let functions: String = (0..500).map(|n| format!("func f{n}(x) {{ return x + {n} }}\n")).collect();
    let names: String = (0..500).map(|n| format!("f{n}, ")).collect();
    let driver = "func drive(all) { x := 0\nfor _ := range 2000 { for _, f := range all { x = f(x) } }\nreturn x }";
    let ran = run(EngineKind::Tiered, &format!("{functions}{driver}\nprint(drive([{names}]))"));
    assert!(about(&ran, "drive").compilations == 0);
}
