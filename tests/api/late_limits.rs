//! Limits that are set while a call is paused, when the call started with none.

use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use weft::{EngineKind, Error, Progress, TrapKind, Wait};

use crate::support::{Guest, on_every_engine, trap_kind};

const SOURCE: &str = "
    table, pad := nil, nil
    func work(n) { total := 0; for i := range n { s := pad + pad; total += table[i] + len(s) }; return total }
    func sum() { return work(receive()) + 0 }
    func spin() { receive(); running(); for {} }
    func hoard() { receive(); kept := []; for { push(kept, array(100, 0)) } }
    func shrug() { try { receive() } catch e { }; return 1 }
    func down(n) { return n == 0 ? 0 : down(n - 1) + 1 }
    func dive() { return down(receive()) + 0 }
";
const HOUR: Duration = Duration::from_secs(3600);

fn guest(kind: EngineKind, running: impl Fn() + Send + Sync + 'static) -> Guest {
    Guest::with(kind, SOURCE, |linker| _ = linker.func("receive", Wait::<i64>::for_host).func("running", running))
}

fn start_waiting(guest: &mut Guest, name: &str) {
    let function = guest.func(name).unwrap();
    assert_eq!(guest.start::<i64>(&function, ()).unwrap(), Progress::Waiting);
}

#[test]
fn fuel_set_in_a_pause_is_counted_and_the_heap_may_change_in_the_next() {
    const ROWS: usize = 3000;
    let expected = std::sync::OnceLock::new();
    on_every_engine(|kind| {
        let mut guest = guest(kind, || {});
        guest.set_global("table", vec![1; ROWS]).unwrap();
        guest.set_global("pad", "x".repeat(100)).unwrap();
        for _ in 0..4000 {
            assert_eq!(guest.call::<i64>("work", 2).unwrap(), 402);
        }
        start_waiting(&mut guest, "sum");
        guest.set_fuel(10);
        let (mut progress, mut pauses) = (guest.resume_with::<i64>(ROWS).unwrap(), 0);
        while let Progress::OutOfFuel { .. } = progress {
            // The old table is freed, and the first pause comes before any row is read.
            guest.set_global("table", vec![2; ROWS]).unwrap();
            guest.set_fuel(1000);
            (progress, pauses) = (guest.resume().unwrap(), pauses + 1);
        }
        assert_eq!(progress, Progress::Done(ROWS as i64 * 202));
        assert!(pauses > ROWS * 10 / 1000, "only {pauses} pauses");
        assert_eq!((pauses, guest.fuel()), *expected.get_or_init(|| (pauses, guest.fuel())));
    });
}

#[test]
fn fuel_set_in_a_pause_stops_an_empty_loop() {
    on_every_engine(|kind| {
        let mut guest = guest(kind, || {});
        start_waiting(&mut guest, "spin");
        guest.set_fuel(100_000);
        assert!(matches!(guest.resume_with::<i64>(0).unwrap(), Progress::OutOfFuel { .. }));
    });
}

#[test]
fn a_timeout_set_in_a_pause_replaces_the_one_before() {
    on_every_engine(|kind| {
        let mut guest = guest(kind, || {});
        for before in [None, Some(HOUR)] {
            guest.set_timeout(before);
            start_waiting(&mut guest, "spin");
            guest.set_timeout(Duration::from_millis(20));
            assert_eq!(trap_kind(guest.resume_with::<i64>(0)), TrapKind::Timeout);
        }
        guest.set_timeout(HOUR);
        start_waiting(&mut guest, "dive");
        guest.set_timeout(Duration::ZERO);
        guest.set_timeout(None);
        assert_eq!(guest.resume_with::<i64>(5).unwrap(), Progress::Done(5));
    });
}

#[test]
fn a_call_with_no_time_left_does_not_go_on_even_to_catch_an_error() {
    on_every_engine(|kind| {
        let mut guest = guest(kind, || {});
        start_waiting(&mut guest, "shrug");
        guest.interrupt_handle().interrupt();
        assert_eq!(trap_kind(guest.resume_with::<i64>(Err::<i64, _>(Error::new("no")))), TrapKind::Interrupted);
        start_waiting(&mut guest, "shrug");
        guest.set_timeout(Duration::ZERO);
        assert_eq!(trap_kind(guest.resume_with::<i64>(Err::<i64, _>(Error::new("no")))), TrapKind::Timeout);
    });
}

#[test]
fn an_interrupt_handle_taken_in_a_pause_stops_the_call_from_another_thread() {
    on_every_engine(|kind| {
        let (sender, running) = mpsc::channel();
        let mut guest = guest(kind, move || sender.send(()).unwrap());
        start_waiting(&mut guest, "spin");
        let handle = guest.interrupt_handle();
        let watcher = thread::spawn(move || {
            running.recv().unwrap();
            // The flag is read after each host function. This lets the call get past that, into its loop.
            thread::sleep(Duration::from_millis(20));
            handle.interrupt();
        });
        assert_eq!(trap_kind(guest.resume_with::<i64>(0)), TrapKind::Interrupted);
        watcher.join().unwrap();
    });
}

#[test]
fn a_memory_cap_set_in_a_pause_holds() {
    on_every_engine(|kind| {
        let mut guest = guest(kind, || {});
        start_waiting(&mut guest, "hoard");
        guest.set_max_memory(1 << 20);
        assert_eq!(trap_kind(guest.resume_with::<i64>(0)), TrapKind::OutOfMemory);
        assert!(guest.stats().peak_heap_bytes <= 1 << 20);
    });
}

#[test]
fn a_depth_limit_set_in_a_pause_holds_from_the_next_call() {
    on_every_engine(|kind| {
        for is_cancelled in [false, true] {
            let mut guest = guest(kind, || {});
            start_waiting(&mut guest, "dive");
            guest.set_max_depth(10);
            if is_cancelled {
                guest.cancel();
            } else {
                assert_eq!(guest.resume_with::<i64>(50).unwrap(), Progress::Done(50));
            }
            assert_eq!(guest.call::<i64>("down", 9).unwrap(), 9);
            assert_eq!(trap_kind(guest.call::<i64>("down", 10)), TrapKind::StackOverflow);
        }
    });
}
