//! Coroutines as a host meets them, and paused calls as data.

use weft::{EngineKind, Progress, TrapKind, Value, Wait};

use crate::support::{Guest, linker, on_another_thread, on_every_engine};

const PROGRAM: &str = "
global inner
global outer

func ask(x) -> any
    local.get x  call.host receive 1  yield  call.host receive 1  return
end

func relay(x) -> any
    closure ask  coroutine.new  global.set inner
    global.get inner  local.get x  resume  yield
    global.get inner  swap  resume  return
end

func nested(x) -> any
    closure relay  coroutine.new  global.set outer
    global.get outer  local.get x  resume  int 1  add
    global.get outer  swap  resume  return
end

func statuses() -> any, any
    global.get inner  coroutine.status  global.get outer  coroutine.status  return
end

func of_host_function(x) -> any
    closure.host receive  coroutine.new  local.get x  resume  return
end

func yields(x) -> any
    local.get x  yield  return
end

func calls_back(x) -> any
    closure yields  local.get x  call.host apply 2  return
end

func across_host() -> any
    closure calls_back  coroutine.new  nil  resume  return
end

func counter(n) -> any
    local total: int
    local.get n  array.new 1
next:
    dup  int 0  index.get  local.get total  add  dup  local.set total  call yields  drop
    jump next
end

func new_counter() -> any
    closure counter  coroutine.new  return
end

func step(c) -> any
    local.get c  int 3  resume  return
end

func hoard() -> any
    array.new 0
next:
    dup  call new_counter  dup  call step  drop  push
    jump next
end
";

fn guest(kind: EngineKind) -> Guest {
    let mut linker = linker(kind);
    linker.func("receive", |_: i64| Wait::<i64>::for_host());
    Guest::of(linker.instantiate(&linker.assemble("test.wfa", PROGRAM).unwrap(), ()).unwrap())
}

fn start(guest: &mut Guest, name: &str, argument: i64) -> Progress<i64> {
    let function = guest.func(name).unwrap();
    guest.start(&function, argument).unwrap()
}

#[test]
fn a_call_waits_within_nested_coroutines() {
    on_every_engine(|kind| {
        let mut guest = guest(kind);
        assert_eq!(start(&mut guest, "nested", 1), Progress::Waiting);
        assert_eq!(on_another_thread(|| guest.resume_with::<i64>(10).unwrap()), Progress::Waiting);
        assert_eq!(guest.resume_with::<i64>(20).unwrap(), Progress::Done(20));
        assert_eq!(start(&mut guest, "of_host_function", 1), Progress::Waiting);
        assert_eq!(guest.resume_with::<i64>(5).unwrap(), Progress::Done(5));
    });
}

#[test]
fn the_coroutines_of_a_call_that_is_stopped_in_a_pause_have_ended() {
    on_every_engine(|kind| {
        for is_cancelled in [false, true] {
            let mut guest = guest(kind);
            assert_eq!(start(&mut guest, "nested", 1), Progress::Waiting);
            if is_cancelled {
                guest.cancel();
            } else {
                guest.interrupt_handle().interrupt();
                let error = guest.resume::<i64>().unwrap_err();
                assert_eq!((error.trap_kind(), error.stack().count()), (Some(TrapKind::Interrupted), 3));
            }
            assert_eq!(guest.call::<(i64, i64)>("statuses", ()).unwrap(), (4, 4));
        }
    });
}

#[test]
fn a_yield_cannot_cross_a_host_function() {
    on_every_engine(|kind| {
        let error = guest(kind).call::<Value>("across_host", ()).unwrap_err();
        assert_eq!(error.message(), "cannot yield beneath a host function that has called back");
    });
}

#[test]
fn a_coroutine_goes_on_in_plain_and_in_metered_calls() {
    on_every_engine(|kind| {
        let mut guest = guest(kind);
        let counter: Value = guest.call("new_counter", ()).unwrap();
        for pass in 1..=4000 {
            guest.set_fuel((pass % 3 == 0).then_some(1000));
            assert_eq!(guest.call::<i64>("step", counter.clone()).unwrap(), 3 * pass);
        }
    });
}

#[test]
fn suspended_coroutines_count_against_the_cap() {
    on_every_engine(|kind| {
        let mut guest = guest(kind);
        guest.set_max_memory(1 << 20);
        assert_eq!(guest.call::<Value>("hoard", ()).unwrap_err().trap_kind(), Some(TrapKind::OutOfMemory));
    });
}

/// It starts again after each pause, so it must be given ever more fuel at once. Its cost stays the same.
#[test]
fn a_long_instruction_ends_on_small_slices_of_fuel() {
    on_every_engine(|kind| {
        let source = "rows := array(60000, [1])\nfunc work(n) { return len(string(rows)) + n }";
        let mut guest = Guest::new(kind, source);
        guest.run().unwrap();
        guest.set_fuel(1 << 30);
        let before = guest.stats().fuel_used;
        let expected: i64 = guest.call("work", 1).unwrap();
        let (cost, before) = (guest.stats().fuel_used - before, guest.stats().fuel_used);
        guest.set_fuel(10_000);
        let (mut progress, mut pauses) = (start(&mut guest, "work", 1), 0);
        while progress != Progress::Done(expected) {
            guest.set_fuel(10_000);
            (progress, pauses) = (guest.resume().unwrap(), pauses + 1);
        }
        assert_eq!(guest.stats().fuel_used - before, cost);
        assert!((cost / 10_000..=2 * cost / 10_000).contains(&pauses), "{pauses} pauses for {cost}");
    });
}
