//! Memory stays flat, as the system allocator sees it.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use weft::{EngineKind, Object, Progress, TrapKind};

use crate::support::{Guest, linker, on_every_engine};

struct Counting;

thread_local! {
    /// What this thread has allocated and not freed. Other tests run on other threads.
    static HELD: Cell<isize> = const { Cell::new(0) };
    static REQUESTS: Cell<usize> = const { Cell::new(0) };
}

fn note(change: isize) {
    HELD.set(HELD.get() + change);
    REQUESTS.set(REQUESTS.get() + 1);
}

// SAFETY: it passes every request on to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        note(layout.size() as isize);
        // SAFETY: as the caller promises.
        unsafe { System.alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        note(layout.size() as isize);
        // SAFETY: as the caller promises.
        unsafe { System.alloc_zeroed(layout) }
    }

    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        note(-(layout.size() as isize));
        // SAFETY: as the caller promises.
        unsafe { System.dealloc(memory, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// Asserts that a leak of even a few bytes in each round would have shown.
#[track_caller]
fn assert_flat(rounds: isize, mut round: impl FnMut()) {
    let held = [(); 3].map(|()| {
        (0..rounds).for_each(|_| round());
        HELD.get()
    });
    // Code that becomes hot is compiled once, in one stretch or the other.
    assert!((held[1] - held[0]).min(held[2] - held[1]) < rounds, "{held:?}");
}

const SOURCE: &str = r#"
    kept := nil
    func work() { a := [strings.repeat("x", 300), map()]; push(a, a); kept = a; return apply(copy, a) }
    func fail() { panic(work()) }
    func spin() { a := work(); for { a[0] = string(len(a)) } }
"#;

#[test]
fn instances_leave_nothing_behind() {
    on_every_engine(|kind| {
        let linker = linker(kind);
        let module = linker.compile("t", SOURCE).unwrap();
        assert_flat(60, || {
            let mut instance = linker.instantiate(&module, ()).unwrap();
            let _outlives: Object = instance.call("work", ()).unwrap();
            let _error = instance.call::<()>("fail", ()).unwrap_err();
            let spin = instance.func("spin").unwrap();
            instance.set_fuel(200);
            assert!(matches!(instance.start::<()>(&spin, ()).unwrap(), Progress::OutOfFuel { .. }));
        });
    });
}

#[test]
fn modules_leave_nothing_behind() {
    on_every_engine(|kind| {
        let linker = linker(kind);
        assert_flat(8, || {
            let module = linker.compile("t", "n := 0; for i := range 2000 { n += i }; return n").unwrap();
            assert_eq!(linker.instantiate(&module, ()).unwrap().eval::<i64>().unwrap(), 1_999_000);
        });
    });
}

#[test]
fn handles_and_errors_leave_nothing_behind() {
    on_every_engine(|kind| {
        let mut guest = Guest::new(kind, SOURCE);
        assert_flat(60, || {
            guest.call::<Object>("work", ()).unwrap();
            guest.call::<()>("fail", ()).unwrap_err();
            guest.collect_garbage();
        });
    });
}

#[test]
#[cfg_attr(feature = "no-free-lists", ignore = "it is the free lists that save the allocations")]
fn warm_calls_in_both_directions_allocate_nothing() {
    on_every_engine(|kind| {
        let mut linker = linker(kind);
        linker.func("longer", |text: &str, than: usize| text.len() > than);
        let module =
            linker.compile_with("t", "func f(n) { return longer(strings.upper(name), n), n }", &["name"]).unwrap();
        let mut guest = Guest::of(linker.instantiate(&module, ()).unwrap());
        let (f, name) = (guest.func("f").unwrap(), module.global("name").unwrap());
        let requests = [(); 4].map(|()| {
            let before = REQUESTS.get();
            for _ in 0..1000 {
                guest.set_global(name, "Tom").unwrap();
                assert_eq!(f.call::<(bool, i64)>(&mut guest, 2).unwrap(), (true, 2));
            }
            REQUESTS.get() - before
        });
        // The reference interpreter makes its stacks for each call.
        assert!(requests.contains(&0) || kind == EngineKind::Reference, "{requests:?}");
    });
}

#[test]
fn garbage_cycles_are_collected_with_and_without_a_cap() {
    let source = "for i := range 3000 { a := {data: bytes(10000)}; a.self = func() { return a } }";
    on_every_engine(|kind| {
        for cap in [None, Some(200_000)] {
            let mut guest = Guest::new(kind, source);
            guest.set_max_memory(cap);
            guest.run().unwrap();
            assert!(guest.stats().peak_heap_bytes <= cap.unwrap_or(5 << 20));
        }
    });
}

#[test]
fn a_heap_that_sits_at_its_cap_is_not_collected_for_ever() {
    let source = "kept := bytes(4000000)\nfunc churn() { for _ := range 200 { a := [bytes(10000)]; push(a, a) } }";
    on_every_engine(|kind| {
        let mut guest = Guest::new(kind, source);
        guest.run().unwrap();
        let full = guest.stats().heap_bytes;
        guest.set_max_memory(full + 50_000);
        assert_eq!(guest.call::<()>("churn", ()).unwrap_err().trap_kind(), Some(TrapKind::OutOfMemory));
        guest.set_max_memory(full + 300_000);
        guest.call::<()>("churn", ()).unwrap();
    });
}

#[cfg(target_os = "linux")]
#[test]
fn no_memory_is_writable_and_executable_at_once() {
    let both = || {
        let maps = std::fs::read_to_string("/proc/self/maps").unwrap();
        maps.lines().filter(|line| line.split(' ').nth(1).unwrap().starts_with("rwx")).count()
    };
    // A tool such as a sanitizer may have mappings of its own.
    let before = both();
    on_every_engine(|kind| {
        let source = "n := 0; for i := range 20000 { n += i }; return both()";
        let mut guest = Guest::with(kind, source, |linker| _ = linker.func("both", both));
        assert!(before > 0 || guest.eval::<usize>().unwrap() == 0);
    });
}

/// Unlike the tests above, this sees native code and stacks too.
#[cfg(target_os = "linux")]
#[test]
#[ignore = "takes minutes; run it alone, with --release"]
fn the_process_stays_flat_at_full_scale() {
    use std::time::Duration;

    fn assert_flat_process(what: &str, rounds: usize, mut round: impl FnMut()) {
        let [warm, .., last] = [(); 10].map(|()| {
            (0..rounds / 10).for_each(|_| round());
            let status = std::fs::read_to_string("/proc/self/status").unwrap();
            status.split_once("VmRSS:").unwrap().1.split_whitespace().next().unwrap().parse::<usize>().unwrap()
        });
        println!("{what}: {warm} KiB after a tenth, {last} KiB at the end");
        assert!(last < warm + 4096, "{what}");
    }
    let (tiered, jit) = (linker(EngineKind::Tiered), linker(EngineKind::Jit));
    let module = tiered.compile("t", SOURCE).unwrap();
    assert_flat_process("instances", 100_000, || tiered.instantiate(&module, ()).unwrap().call("work", ()).unwrap());
    assert_flat_process("modules", 10_000, || {
        jit.instantiate(&jit.compile("t", SOURCE).unwrap(), ()).unwrap().call("work", ()).unwrap()
    });
    let mut guest = Guest::new(EngineKind::Tiered, "for { a := {list: []}; push(a.list, func() { return a }) }");
    guest.set_timeout(Duration::from_secs(6));
    assert_flat_process("cycles", 10, || assert_eq!(guest.run().unwrap_err().trap_kind(), Some(TrapKind::Timeout)));
}
