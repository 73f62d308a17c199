//! Heaps that are full, emptied, or in the middle of their own work when a limit is reached.

use std::time::Duration;

use weft::TrapKind;

use crate::support::{Guest, on_every_engine, trap_kind};

const AT_THE_CAP: &str = "
    live := nil
    func fill() { for { live = {next: live} } }
    func spare(cells) { for _ := range cells { live = live.next } }
    func churn(rounds) { for _ := range rounds { c := {next: nil}; c.next = c } }";

/// A guest whose heap has room for only so many more cells.
fn at_the_cap(guest: &mut Guest, cap: usize, cells: i64) {
    guest.set_max_memory(cap);
    assert_eq!(trap_kind(guest.call::<()>("fill", ())), TrapKind::OutOfMemory);
    guest.call::<()>("spare", cells).unwrap();
}

#[test]
fn a_heap_that_is_collected_for_every_few_cells_counts_as_full() {
    on_every_engine(|kind| {
        let mut guest = Guest::new(kind, AT_THE_CAP);
        at_the_cap(&mut guest, 2_300_000, 5);
        assert_eq!(trap_kind(guest.call::<()>("churn", 1000)), TrapKind::OutOfMemory);
        guest.call::<()>("spare", 5000).unwrap();
        guest.call::<()>("churn", 40_000).unwrap();
    });
}

/// A small heap never counts as full, so only the clock can end this. A slice of fuel would last for minutes.
#[test]
fn the_collector_does_not_outrun_a_timeout_or_an_interruption() {
    on_every_engine(|kind| {
        let mut guest = Guest::new(kind, AT_THE_CAP);
        at_the_cap(&mut guest, 1_500_000, 3);
        guest.set_timeout(Duration::from_millis(20));
        assert_eq!(trap_kind(guest.call::<()>("churn", i64::MAX)), TrapKind::Timeout);
        guest.set_timeout(None);
        let handle = guest.interrupt_handle();
        let watcher = std::thread::spawn(move || {
            std::thread::sleep(Duration::from_millis(20));
            handle.interrupt();
        });
        assert_eq!(trap_kind(guest.call::<()>("churn", i64::MAX)), TrapKind::Interrupted);
        watcher.join().unwrap();
        guest.call::<()>("churn", 10).unwrap();
    });
}

/// Each way fills a collection `c`, and takes all or nearly all of it out again.
fn assert_memory_is_given_back(ways: &[&str]) {
    on_every_engine(|kind| {
        for way in ways {
            let mut guest = Guest::new(kind, &format!("kept := []; for _ := range 5 {{ {way}; push(kept, c) }}"));
            guest.run().unwrap();
            guest.collect_garbage();
            let stats = guest.stats();
            assert!(stats.heap_bytes < 100_000, "{way}: {stats:?}");
        }
    });
}

#[test]
fn popped_arrays_and_bytes_give_memory_back() {
    assert_memory_is_given_back(&[
        "c := []; for i := range 20000 { push(c, i) }; for len(c) > 0 { pop(c) }",
        "c := array(20000, nil); c[1] = c; for len(c) > 2 { pop(c) }; if c[1] != c || c[0] != nil { panic(c) }",
        "c := bytes(60000); c[0] = 7; for len(c) > 1 { pop(c) }; if c[0] != 7 { panic(c) }",
    ]);
}

#[test]
fn emptied_maps_and_structs_give_memory_back() {
    assert_memory_is_given_back(&[
        "c := map(); for i := range 2000 { c[i] = i }; for i := range 2000 { delete(c, i) }",
        "c := {}; for i := range 1000 { c[string(i)] = i }; for _, name := range keys(c) { delete(c, name) }",
    ]);
}
