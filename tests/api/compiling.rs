//! Native code arrives while a host goes on making calls, and changes nothing but their speed.

use std::time::{Duration, Instant};

use weft::{Config, Engine, EngineKind, Instance, Linker, Module};

use crate::support::{linker, on_every_engine};

/// Far longer than any compilation takes. It only keeps a failing test from hanging.
const GIVE_UP_AFTER: Duration = Duration::from_secs(300);

fn rule(clauses: i64) -> String {
    let clause = |n| format!("if (amount + {n}) % {} == 0 {{ score += amount }} else {{ score -= {n} }}\n", 2 + n % 5);
    format!("func rule(amount) {{ score := 0\n{}return score }}", (0..clauses).map(clause).collect::<String>())
}

fn expected_score(clauses: i64, amount: i64) -> i64 {
    (0..clauses).map(|n| if (amount + n) % (2 + n % 5) == 0 { amount } else { -n }).sum()
}

/// Checks the rule's result for one amount after another, until `is_done`.
fn call_until(instance: &mut Instance, clauses: i64, is_done: impl Fn(&Instance) -> bool) {
    let started = Instant::now();
    for amount in 0.. {
        assert_eq!(instance.call::<i64>("rule", amount).unwrap(), expected_score(clauses, amount));
        if is_done(instance) {
            return;
        }
        assert!(started.elapsed() < GIVE_UP_AFTER, "{:?}", instance.stats());
    }
}

fn compiles(kind: EngineKind) -> bool {
    cfg!(feature = "jit") && matches!(kind, EngineKind::Jit | EngineKind::Tiered)
}

fn is_native(instance: &Instance) -> bool {
    instance.stats().functions_compiled == 1
}

fn instance_of(config: &Config, source: &str) -> (Module, Instance) {
    let linker: Linker = Linker::new(&Engine::new(config));
    let module = linker.compile("rule.weft", source).unwrap();
    (module.clone(), linker.instantiate(&module, ()).unwrap())
}

#[test]
fn instances_share_compiled_code() {
    on_every_engine(|kind| {
        let module = linker(kind).compile("rule.weft", rule(5)).unwrap();
        let mut first = linker(kind).instantiate(&module, ()).unwrap();
        call_until(&mut first, 5, |instance| !compiles(kind) || is_native(instance));
        let mut second = linker(kind).instantiate(&module, ()).unwrap();
        call_until(&mut second, 5, |_| true);
        assert_eq!(second.stats().functions_compiled, usize::from(compiles(kind)));
        assert_eq!(second.stats().compile_time, first.stats().compile_time);
    });
}

#[test]
fn calls_that_each_have_a_new_instance_make_code_hot() {
    on_every_engine(|kind| {
        let (linker, started) = (linker(kind), Instant::now());
        let module = linker.compile("rule.weft", rule(5)).unwrap();
        loop {
            let mut instance = linker.instantiate(&module, ()).unwrap();
            call_until(&mut instance, 5, |_| true);
            if !compiles(kind) || is_native(&instance) {
                break;
            }
            assert!(started.elapsed() < GIVE_UP_AFTER);
        }
    });
}

#[test]
fn a_call_uses_the_same_fuel_before_and_after_its_code_arrives() {
    on_every_engine(|kind| {
        let linker = linker(kind);
        let mut instance = linker.instantiate(&linker.compile("rule.weft", rule(20)).unwrap(), ()).unwrap();
        let fuel_for_one_call = |instance: &mut Instance| {
            instance.set_fuel(1_000_000);
            assert_eq!(instance.call::<i64>("rule", 7).unwrap(), expected_score(20, 7));
            instance.fuel()
        };
        let (first, started) = (fuel_for_one_call(&mut instance), Instant::now());
        while compiles(kind) && !is_native(&instance) {
            assert!(fuel_for_one_call(&mut instance) == first && started.elapsed() < GIVE_UP_AFTER);
        }
        assert_eq!(fuel_for_one_call(&mut instance), first);
    });
}

#[test]
#[cfg(feature = "jit")]
fn calls_go_on_while_their_code_is_compiled() {
    let (_, mut instance) = instance_of(&Config::new(), &rule(100));
    call_until(&mut instance, 100, |instance| instance.stats().compilations_pending == 1);
    assert!(!is_native(&instance));
    call_until(&mut instance, 100, is_native);
    assert_eq!(instance.stats().compilations_pending, 0);
}

#[test]
#[cfg(feature = "jit")]
fn without_threads_the_call_that_makes_code_hot_compiles_it() {
    let (_, mut instance) = instance_of(Config::new().threads(false), &rule(5));
    call_until(&mut instance, 5, |instance| {
        assert_eq!(instance.stats().compilations_pending, 0);
        is_native(instance)
    });
    assert!(instance.stats().compile_wait >= instance.stats().compile_time);
}

#[test]
#[cfg(feature = "jit")]
fn a_module_can_be_dropped_at_any_point_of_its_compilation() {
    for delay in [0, 1, 3, 10, 30] {
        let (module, mut instance) = instance_of(&Config::new(), &rule(40));
        call_until(&mut instance, 40, |instance| instance.stats().compilations_pending == 1 || is_native(instance));
        std::thread::sleep(Duration::from_millis(delay));
        assert_eq!(instance.close(), 0);
        drop(module);
    }
    call_until(&mut instance_of(&Config::new(), &rule(5)).1, 5, is_native);
}

#[test]
fn threads_run_one_module_while_its_code_is_replaced() {
    let source = "func step(x) { return x * 2 + 1 }
        func sum(items) { total := 0; for _ := range 200 { for _, x := range items { total += step(x) } }; return total }";
    on_every_engine(|kind| {
        let linker = linker(kind);
        let module = linker.compile("sum.weft", source).unwrap();
        std::thread::scope(|scope| {
            for _ in 0..3 {
                let mut instance = linker.instantiate(&module, ()).unwrap();
                scope.spawn(move || {
                    for round in 0..60 {
                        match round / 20 {
                            0 => assert_eq!(instance.call::<i64>("sum", vec![1; 10]).unwrap(), 6000),
                            1 => assert_eq!(instance.call::<f64>("sum", vec![0.5; 10]).unwrap(), 4000.0),
                            _ => assert!(instance.call::<i64>("sum", vec!["x"; 10]).is_err()),
                        }
                    }
                    assert_eq!(instance.close(), 0);
                });
            }
        });
    });
}
