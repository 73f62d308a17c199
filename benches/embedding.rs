//! What a host pays: calls in each direction, a new instance, and a rule and a recursive function
//! side by side with Rhai and Rune, which the feature `bench-rivals` adds.

#![allow(missing_docs, reason = "criterion's macros make public items")]

use std::hint::black_box;

use criterion::measurement::WallTime;
use criterion::{BenchmarkGroup, Criterion, Throughput, criterion_group, criterion_main};
use weft::{Engine, EngineKind, Func, Global, Instance, Linker, Module};

#[allow(dead_code, reason = "only its compiler is used here")]
#[path = "../examples/lisp.rs"]
mod lisp;

type Group<'a> = BenchmarkGroup<'a, WallTime>;

const ENGINES: [EngineKind; 2] = [EngineKind::Tiered, EngineKind::Threaded];
const HOST_CALLS: i64 = 1000;
const RULE: &str = r#"age + 10 > limit && name == "Tom""#;
const FIB: (i64, i64) = (25, 75_025);

const SCRIPT: &str = "
    func add(a, b) { return a + b }
    func count(n) { total := 0; for _ := range n { total = host_add(total, 1) }; return total }
";

fn load(kind: EngineKind) -> (Linker, Module) {
    let mut linker: Linker = Linker::with_library(&kind.into());
    linker.func("host_add", |a: i64, b: i64| a + b);
    let module: Module = linker.compile("calls.weft", SCRIPT).unwrap();
    (linker, module)
}

fn function(kind: EngineKind, name: &str) -> (Func, Instance) {
    let (linker, module): (Linker, Module) = load(kind);
    let mut instance: Instance = linker.instantiate(&module, ()).unwrap();
    (instance.func(name).unwrap(), instance)
}

/// Times `work`, once it has given the right answer.
fn time<R: PartialEq + std::fmt::Debug>(group: &mut Group<'_>, name: &str, expected: R, mut work: impl FnMut() -> R) {
    assert_eq!(work(), expected, "{name}");
    group.bench_function(name, |bencher| bencher.iter(&mut work));
}

fn host_to_guest(criterion: &mut Criterion) {
    let mut group: Group<'_> = criterion.benchmark_group("host_to_guest");
    for kind in ENGINES {
        let (add, mut instance): (Func, Instance) = function(kind, "add");
        time(&mut group, kind.name(), 42i64, || add.call(&mut instance, black_box((40i64, 2i64))).unwrap());
    }
}

fn guest_to_host(criterion: &mut Criterion) {
    let mut group: Group<'_> = criterion.benchmark_group("guest_to_host");
    group.throughput(Throughput::Elements(HOST_CALLS as u64));
    for kind in ENGINES {
        let (count, mut instance): (Func, Instance) = function(kind, "count");
        time(&mut group, kind.name(), HOST_CALLS, || count.call(&mut instance, black_box(HOST_CALLS)).unwrap());
    }
}

fn new_instance(criterion: &mut Criterion) {
    let mut group: Group<'_> = criterion.benchmark_group("new_instance");
    for kind in ENGINES {
        let (linker, module): (Linker, Module) = load(kind);
        time(&mut group, kind.name(), 42i64, || linker.instantiate(&module, ()).unwrap().call("add", (40, 2)).unwrap());
    }
}

/// Times a rule that is true of the values that it is given.
fn time_rule(group: &mut Group<'_>, name: &str, mut rule: impl FnMut(i64, i64, &str) -> bool) {
    assert!(!rule(30, 45, "Tom") && !rule(40, 45, "Tim"), "{name}");
    time(group, name, true, || rule(black_box(40), black_box(45), black_box("Tom")));
}

fn rule(criterion: &mut Criterion) {
    let mut group: Group<'_> = criterion.benchmark_group("rule");
    for kind in ENGINES {
        let (linker, names): (Linker, [&str; 3]) = (Linker::new(&kind.into()), ["age", "limit", "name"]);
        let module: Module = linker.compile_expression(RULE, &names).unwrap();
        let globals: [Global; 3] = names.map(|name| module.global(name).unwrap());
        let mut instance: Instance = linker.instantiate(&module, ()).unwrap();
        time_rule(&mut group, &format!("weft-{kind}"), |age, limit, name| {
            instance.set_global(globals[0], age).unwrap();
            instance.set_global(globals[1], limit).unwrap();
            instance.set_global(globals[2], name).unwrap();
            instance.eval().unwrap()
        });
    }
    #[cfg(feature = "bench-rivals")]
    rivals::rule(&mut group);
}

fn fib(criterion: &mut Criterion) {
    let mut group: Group<'_> = criterion.benchmark_group("fib");
    group.sample_size(20);
    for kind in ENGINES {
        let mut instance: Instance = lisp::load(&Engine::from(kind), "fib.lisp", lisp::DEMONSTRATION).unwrap();
        let fib: Func = instance.func("fib").unwrap();
        time(&mut group, &format!("weft-{kind}"), FIB.1, || fib.call(&mut instance, black_box(FIB.0)).unwrap());
    }
    #[cfg(feature = "bench-rivals")]
    rivals::fib(&mut group);
}

/// Each compiles once, and reuses its scope or its machine.
#[cfg(feature = "bench-rivals")]
mod rivals {
    use std::hint::black_box;
    use std::sync::Arc;

    use super::{FIB, Group, RULE, time, time_rule};

    const FIB_FUNCTION: &str = "fn fib(n) { if n < 2 { n } else { fib(n - 1) + fib(n - 2) } }";

    fn rune_machine(source: &str) -> rune::Vm {
        let context: rune::Context = rune::Context::with_default_modules().unwrap();
        let mut sources: rune::Sources = rune::Sources::new();
        sources.insert(rune::Source::memory(source).unwrap()).unwrap();
        let unit: rune::Unit = rune::prepare(&mut sources).with_context(&context).build().unwrap();
        rune::Vm::new(Arc::new(context.runtime().unwrap()), Arc::new(unit))
    }

    pub(super) fn rule(group: &mut Group<'_>) {
        let (engine, mut scope): (rhai::Engine, rhai::Scope<'_>) = (rhai::Engine::new(), rhai::Scope::new());
        let expression: rhai::AST = engine.compile_expression(RULE).unwrap();
        time_rule(group, "rhai", |age, limit, name| {
            scope.set_value("age", age).set_value("limit", limit).set_value("name", rhai::ImmutableString::from(name));
            engine.eval_ast_with_scope(&mut scope, &expression).unwrap()
        });

        // Rune has no globals that a host can set, so the variables are arguments.
        let mut machine: rune::Vm = rune_machine(&format!("pub fn rule(age, limit, name) {{ {RULE} }}"));
        let rule: rune::Hash = rune::Hash::type_hash(["rule"]);
        time_rule(group, "rune", |age, limit, name| {
            rune::from_value(machine.call(rule, (age, limit, name)).unwrap()).unwrap()
        });
    }

    pub(super) fn fib(group: &mut Group<'_>) {
        let engine: rhai::Engine = rhai::Engine::new();
        let script: rhai::AST = engine.compile(FIB_FUNCTION).unwrap();
        time(group, "rhai", FIB.1, || {
            engine.call_fn(&mut rhai::Scope::new(), &script, "fib", (black_box(FIB.0),)).unwrap()
        });

        let mut machine: rune::Vm = rune_machine(&format!("pub {FIB_FUNCTION}"));
        let fib: rune::Hash = rune::Hash::type_hash(["fib"]);
        time(group, "rune", FIB.1, || rune::from_value(machine.call(fib, (black_box(FIB.0),)).unwrap()).unwrap());
    }
}

criterion_group!(benches, host_to_guest, guest_to_host, new_instance, rule, fib);
criterion_main!(benches);
