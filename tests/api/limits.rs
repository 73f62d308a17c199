//! Fuel, time, interruption, memory and depth, wherever a guest may try to escape them.

use std::sync::{Mutex, mpsc};
use std::thread;
use std::time::Duration;

use weft::{Caller, EngineKind, Error, Func, TrapKind};

use crate::support::{Guest, calls, linker, on_every_engine, trap, trap_kind};

/// Ways to run for ever. Each calls `begun` first, and none may reach a `print`.
const ENDLESS: &str = r#"
    func empty() { begun(); for {} }
    func ping() { return pong() }
    func pong() { return ping() }
    func tail() { begun(); return ping() }
    func closure() { begun(); f := nil; f = func() { return f() }; return f() }
    func caught() { for { try { empty() } catch e { print(e) } } }
    func throwing() { begun(); for { try { panic(1) } catch e { } } }
    func callback() { apply(empty); print(1) }
    func swallowed() { ignore(empty); print(1) }
    func retried() { insist(empty); print(1) }
    func library() { s := strings.repeat("ab", 50000); begun(); for { strings.contains(s, "ba") } }
    func laughs() { a := [1]; for _ := range 80 { a = [a, a] }; begun(); print(len(string(a))) }
    func fine() { a := []; for i := range 10 { push(a, string(i)) }; return strings.join(a, "") }
"#;

const WAYS: [&str; 10] =
    ["empty", "tail", "closure", "caught", "throwing", "callback", "swallowed", "retried", "library", "laughs"];

fn endless(kind: EngineKind, begun: impl Fn() + Send + Sync + 'static) -> Guest {
    Guest::with(kind, ENDLESS, |linker| {
        linker.func("begun", begun).func("insist", |mut caller: Caller, f: Func| {
            (0..3).for_each(|_| _ = f.call::<()>(&mut caller, ()));
            Err::<(), _>(Error::new("an error that could be caught"))
        });
    })
}

#[track_caller]
fn assert_usable(guest: &mut Guest) {
    guest.set_fuel(None);
    guest.set_timeout(None);
    assert_eq!((guest.call::<String>("fine", ()).unwrap(), guest.output.take()), ("0123456789".into(), String::new()));
}

#[test]
fn fuel_stops_every_endless_run() {
    on_every_engine(|kind| {
        let mut guest = endless(kind, || ());
        for way in WAYS {
            guest.set_fuel(20_000);
            assert_eq!(trap_kind(guest.call::<()>(way, ())), TrapKind::OutOfFuel, "{way}");
            assert_usable(&mut guest);
        }
    });
}

#[test]
fn a_timeout_stops_every_endless_run() {
    on_every_engine(|kind| {
        let mut guest = endless(kind, || ());
        for way in WAYS {
            guest.set_timeout(Duration::from_millis(10));
            assert_eq!(trap_kind(guest.call::<()>(way, ())), TrapKind::Timeout, "{way}");
            assert_usable(&mut guest);
        }
        guest.set_timeout(Duration::MAX);
        guest.call::<()>("fine", ()).unwrap();
    });
}

#[test]
fn another_thread_stops_every_endless_run() {
    on_every_engine(|kind| {
        let (begun, has_begun) = mpsc::channel();
        let mut guest = endless(kind, move || begun.send(()).unwrap());
        let handle = guest.interrupt_handle();
        handle.interrupt();
        assert_eq!(trap_kind(guest.call::<()>("fine", ())), TrapKind::Interrupted);
        let watcher = thread::spawn(move || {
            for () in has_begun {
                thread::sleep(Duration::from_millis(5));
                handle.interrupt();
            }
        });
        for way in WAYS {
            assert_eq!(trap_kind(guest.call::<()>(way, ())), TrapKind::Interrupted, "{way}");
            assert_usable(&mut guest);
        }
        drop(guest);
        watcher.join().unwrap();
    });
}

#[test]
fn time_in_a_host_function_counts() {
    on_every_engine(|kind| {
        let mut guest = Guest::with(kind, "nap()\nprint(1)", |linker| {
            linker.func("nap", || thread::sleep(Duration::from_millis(20)));
        });
        guest.set_timeout(Duration::from_millis(10));
        assert_eq!((trap_kind(guest.run()), guest.output.take()), (TrapKind::Timeout, String::new()));
    });
}

/// Work on `s`, a megabyte of text, or on `a`, an array of 100,000 strings.
const HEAVY: [&str; 20] = [
    "print(s)",
    "print([s])",
    "strings.left(s, 1 << 19)",
    "strings.right(s, 1 << 19)",
    "strings.upper(s)",
    "strings.lower(s)",
    "strings.trim(s)",
    "strings.index(s, \"z\")",
    "strings.contains(s, \"zz\")",
    "strings.split(s, \"z\")",
    "strings.replace(\"aaaa\", \"a\", s)",
    "strings.join(a, \"\")",
    "strings.join([s, 1], s)",
    "strings.repeat(\"a\", 1 << 20)",
    "strings.fixed(1, 1 << 20)",
    "strings.template(s, {})",
    "strings.template(\"{{.s}}\", {s: s})",
    "copy(a)",
    "owned(s)",
    "listed(a)",
];

#[test]
fn work_on_large_data_is_paid_for_first() {
    let functions: String = HEAVY.iter().enumerate().map(|(n, work)| format!("func f{n}() {{ {work} }}\n")).collect();
    let source = format!("s, a := strings.repeat(\"ab\", 1 << 19), array(100000, \"a\")\n{functions}");
    on_every_engine(|kind| {
        let mut guest = Guest::with(kind, &source, |linker| {
            linker.func("owned", |_: String| ()).func("listed", |_: Vec<String>| ());
        });
        guest.run().unwrap();
        let peak = guest.stats().peak_heap_bytes;
        for (n, work) in HEAVY.iter().enumerate() {
            guest.set_fuel(5000);
            assert_eq!(trap_kind(guest.call::<()>(&format!("f{n}"), ())), TrapKind::OutOfFuel, "{work}");
            assert!(guest.stats().peak_heap_bytes < peak + 200_000 && guest.output.take().is_empty(), "{work}");
        }
    });
}

#[test]
fn huge_library_calls_look_at_the_clock() {
    let huge = [
        "strings.repeat(\"abc\", 1 << 30)",
        "strings.fixed(1, 1 << 32)",
        "strings.join(array(4000, s), \"\")",
        "strings.replace(strings.left(s, 4000), \"a\", s)",
    ];
    on_every_engine(|kind| {
        for work in huge {
            let mut guest = Guest::new(kind, &format!("s := strings.repeat(\"a\", 1 << 20)\nfunc f() {{ {work} }}"));
            guest.run().unwrap();
            guest.set_timeout(Duration::from_millis(5));
            // A system that will not even promise gigabytes refuses at once.
            assert!(
                matches!(trap_kind(guest.call::<()>("f", ())), TrapKind::Timeout | TrapKind::OutOfMemory),
                "{work}"
            );
        }
    });
}

#[test]
fn depth_is_limited_on_every_route() {
    let source = "
        func direct(n) { return n == 0 ? 0 : 1 + direct(n - 1) }
        func closure(n) { func f(n) { return n == 0 ? 0 : 1 + f(n - 1) }\n return f(n) }
        func hosted(n) { return n == 0 ? 0 : 1 + apply(hosted, n - 1) }
        func caught(n) { try { return n == 0 ? 0 : 1 + caught(n - 1) } catch e { return -1 } }
        func tail(n) { if n == 0 { return 0 }\n return tail(n - 1) }";
    on_every_engine(|kind| {
        let mut guest = Guest::new(kind, source);
        assert_eq!(guest.call::<i64>("direct", 100_000).unwrap(), 100_000);
        assert_eq!(trap_kind(guest.call::<i64>("hosted", 100_000)), TrapKind::StackOverflow);
        guest.set_max_depth(50);
        for route in ["direct", "closure", "hosted", "caught"] {
            assert_eq!(
                trap(guest.call::<i64>(route, 50)).1,
                "stack overflow: more than 50 calls are nested",
                "{route}"
            );
            assert_eq!(guest.call::<i64>(route, 49).unwrap(), 49, "{route}");
        }
        assert_eq!(guest.call::<i64>("tail", 1000).unwrap(), 0);
    });
}

#[test]
fn the_cap_holds_for_the_total_and_cannot_be_caught() {
    let greedy = [
        "a := []; for { push(a, array(100, 0)) }",
        "a := nil; for { a = [a, a, a, a, a, a, a, a] }",
        "s := \"a\"; for { s += s }",
        "m := map(); for { m[len(m)] = 0 }",
        "s := {}; for { s[string(len(s))] = 0 }",
        "a := []; for { push(a, strings.repeat(\"a\", 10000)) }",
        "strings.split(strings.repeat(\"a,\", 50000), \",\")",
        "a := [1]; for _ := range 80 { a = [a, a] }; print(a)",
        "func f() { f(); f() }; f()",
        "ignore(func() { bytes(1 << 20) })",
        "a := []; for { push(a, text()) }",
    ];
    on_every_engine(|kind| {
        for work in greedy {
            let source = format!(
                "func work() {{ try {{ {work} }} catch e {{ print(e) }} }}\nfunc fine() {{ return len(bytes(100000)) }}"
            );
            let mut guest = Guest::with(kind, &source, |linker| _ = linker.func("text", || "a".repeat(5000)));
            guest.set_max_memory(300_000);
            assert_eq!(trap_kind(guest.call::<()>("work", ())), TrapKind::OutOfMemory, "{work}");
            assert_eq!(guest.call::<i64>("fine", ()).unwrap(), 100_000, "{work}");
            // Leaving native code may take one more step of each stack, since it must not fail.
            let is_native = work.contains("f()") && guest.stats().functions_compiled > 0;
            let (peak, most) = (guest.stats().peak_heap_bytes, 300_000 + if is_native { 3 * (64 << 10) } else { 0 });
            assert!(peak <= most && guest.output.take().is_empty(), "{work}: {peak}");
        }
    });
}

#[test]
fn an_impossible_allocation_traps_with_no_cap() {
    let most = i64::MAX;
    let impossible = [
        format!("array({most}, 0)"),
        "array(1 << 40, nil)".into(),
        format!("bytes({most})"),
        format!("strings.repeat(\"abc\", {most})"),
        "strings.repeat(\"a\", 1 << 45)".into(),
        format!("strings.fixed(1, {most})"),
        "strings.join(array(100000, strings.repeat(\"a\", 1 << 22)), \"\")".into(),
    ];
    on_every_engine(|kind| {
        for source in &impossible {
            assert_eq!(trap_kind(Guest::new(kind, source).run()), TrapKind::OutOfMemory, "{source}");
        }
    });
}

/// A little of everything that allocates, calls or catches.
const VARIED: &str = r#"
    func walk(n) { return n < 2 ? [n] : [walk(n - 1), {n: string(n)}] }
    m, text := map(), ""
    for i := range 3 {
        node := {id: i}
        node.self = node
        m[strings.repeat("k", 30 * i)] = func() { return node.id + len(m) }
        try { write(10 / i, " ") } catch e { text += strings.upper(e) }
    }
    for _, f := range m { write(apply(f), " ") }
    print(copy(walk(3)), strings.join(strings.split(text, " "), "_"), strings.template("{{.a}}", {a: keys(m)}) != "")
"#;

#[test]
fn every_fuel_budget_stops_all_engines_alike() {
    let sweeps = Mutex::new(Vec::new());
    on_every_engine(|kind| {
        let linker = linker(kind);
        let module = linker.compile("varied.weft", VARIED).unwrap();
        let mut sweep = Vec::new();
        for budget in 0.. {
            let mut guest = Guest::of(linker.instantiate(&module, ()).unwrap());
            guest.set_fuel(budget);
            let stop = guest.run().err().map(|error| (error.trap_kind().unwrap(), error.to_string(), calls(&error)));
            assert_eq!(guest.stats().fuel_used + guest.fuel().unwrap(), budget);
            let is_done = stop.is_none();
            assert!(stop.as_ref().is_none_or(|stop| stop.0 == TrapKind::OutOfFuel));
            sweep.push((stop, guest.output.take(), guest.fuel()));
            if is_done {
                break;
            }
        }
        sweeps.lock().unwrap().push(sweep);
    });
    let sweeps = sweeps.into_inner().unwrap();
    let (_, output, left) = sweeps[0].last().unwrap();
    assert!(output.starts_with("10 5 3 4 5 [[[1], {n: \"2\"}], {n: \"3\"}] ") && *left == Some(0), "{output}");
    for (kind, sweep) in EngineKind::ALL.iter().zip(&sweeps) {
        sweep.iter().zip(&sweeps[0]).for_each(|(found, expected)| assert_eq!(found, expected, "{kind}"));
    }
}

#[test]
fn every_memory_cap_gives_a_trap_or_the_right_answer() {
    on_every_engine(|kind| {
        let expected = Guest::new(kind, VARIED).printed();
        let linker = linker(kind);
        let module = linker.compile("varied.weft", VARIED).unwrap();
        // Without chunks of cells, the program needs far less memory.
        let step = if cfg!(feature = "no-free-lists") { 100 } else { 1000 };
        let failures = (0..).step_by(step).take_while(|&cap| {
            let mut guest = Guest::of(linker.instantiate(&module, ()).unwrap());
            let floor = guest.stats().heap_bytes;
            guest.set_max_memory(cap);
            let outcome = guest.run().map_err(|error| error.trap_kind());
            let output = guest.output.take();
            assert!(guest.stats().peak_heap_bytes <= floor.max(cap) && expected.starts_with(&output));
            assert!(outcome == Err(Some(TrapKind::OutOfMemory)) || (outcome.is_ok() && output == expected));
            guest.set_max_memory(None);
            assert_eq!(guest.printed(), expected);
            outcome.is_err()
        });
        assert!(failures.count() > 20);
    });
}

#[test]
fn very_deep_and_cyclic_values_are_printed_copied_compared_and_freed() {
    let source = r#"
        func wrap(v, i) {
            if i % 3 == 0 { return [v] }
            if i % 3 == 1 { return {next: v} }
            m := map(); m[0] = v
            return m
        }
        func deep(end) { v := end; for i := range 9000 { v = wrap(v, i) }; return v }
        func chain() { f := nil; for _ := range 9000 { g := f; f = func() { return g } } }
        end := [0]
        a := deep(end)
        print(len(string(a)), same(a, copy(a)), same(a, deep([1])))
        end[0] = a
        print(len(string(a)), same(a, copy(a)))
        chain()
    "#;
    on_every_engine(|kind| {
        let module =
            linker(kind).compile("t", format!("func same(a, b) {{ return string(a) == string(b) }}{source}")).unwrap();
        // Script has no deep comparison, so `same` is replaced in the assembly text.
        let text = module.bytecode().disassemble();
        let (before, rest) = text.split_once("func same(").unwrap();
        let text = format!(
            "{before}func same(a, b) -> any\n local.get a local.get b deep_eq return\nend{}",
            rest.split_once("\nend").unwrap().1
        );
        let mut guest = Guest::of(linker(kind).instantiate(&linker(kind).assemble("t", text).unwrap(), ()).unwrap());
        assert_eq!(guest.printed(), "54003 true false\n54005 true\n");
    });
}

#[test]
fn keys_chosen_to_collide_stay_fast() {
    // Were these to collide, the probes would take hundreds of times as long as all else here.
    let source = r#"
        ints, texts := map(), map()
        for i := range 8192 {
            ints[i << 50] = i
            ints[(i + 1) << 20] = i
            texts["a common beginning " + string(i * 65536) + " and a common end"] = i
        }
        print(len(ints), len(texts), ints[5 << 50], texts["a common beginning 65536 and a common end"])
    "#;
    on_every_engine(|kind| assert_eq!(Guest::new(kind, source).printed(), "16384 8192 5 1\n"));
}
