//! Things that borrow an instance and are dropped after the borrow has ended, or are never dropped.
//!
//! Tests with `forgotten` in their names leak on purpose, which `.ci/memory-checks` allows for.

use std::future::pending;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Arc, Barrier};
use std::task::{Context, Waker};
use std::thread;

use weft::{Debugger, EngineKind, ErrorKind, HostType, Instance, Members, Progress, Step, Stop, TrapKind, Wait};

use crate::support::{Guest, linker, on_every_engine, trap_kind};

const SOURCE: &str = "
    kept := nil
    func hold(n) { a := []; for i := range n { push(a, {v: i}) }; return a }
    func keep(thing) { return [thing] }
    func churn(n) {
        ready()
        wrong, a := 0, array(100, nil)
        for i := range n { a[i % 100] = {v: i}; if i >= 100 { wrong += a[(i + 1) % 100].v - (i - 99) } }
        return wrong
    }
    func wait(thing) { return never() + thing.users }
    func store(thing) { kept = thing }
    func use() { return kept.users }
";

/// Shows by its count whether the guest still holds it.
struct Resource(Arc<()>);

impl HostType for Resource {
    const NAME: &str = "Resource";

    fn describe(members: &mut Members) {
        members.field("users", |resource: &Resource| Arc::strong_count(&resource.0));
    }
}

fn instance(kind: EngineKind, ready: impl Fn() + Send + Sync + 'static) -> Instance {
    let mut linker = linker(kind);
    linker.func("ready", ready).func("never", || Wait::on(pending::<i64>()));
    linker.instantiate(&linker.compile("test.weft", SOURCE).unwrap(), ()).unwrap()
}

fn finished<'a>(instance: &'a mut Instance, name: &str, argument: impl weft::IntoValue) -> Debugger<'a> {
    let function = instance.func(name).unwrap();
    let mut debugger = instance.debug(&function, argument).unwrap();
    assert_eq!(debugger.step(Step::Continue).unwrap(), Stop::Finished);
    debugger
}

#[test]
fn a_debugger_can_be_dropped_while_another_thread_runs_its_instance() {
    on_every_engine(|kind| {
        let barrier = Arc::new(Barrier::new(2));
        let theirs = barrier.clone();
        let mut instance = instance(kind, move || _ = theirs.wait());
        let worker = {
            let _debugger = finished(&mut instance, "hold", 10_000);
            let worker = thread::spawn(move || (instance.call::<i64>("churn", 20_000).unwrap(), instance.close()));
            barrier.wait();
            worker
        };
        assert_eq!(worker.join().unwrap(), (0, 0));
    });
}

#[test]
fn a_debugger_that_outlives_its_instance_holds_nothing_of_it() {
    on_every_engine(|kind| {
        let (mut instance, users) = (instance(kind, || {}), Arc::new(()));
        let _debugger = finished(&mut instance, "keep", Resource(users.clone()));
        assert_eq!(instance.close(), 0);
        assert_eq!(Arc::strong_count(&users), 1);
    });
}

#[test]
fn a_debuggers_values_are_freed_by_the_instance_and_not_by_the_drop() {
    on_every_engine(|kind| {
        let (mut guest, users) = (Guest::of(instance(kind, || {})), Arc::new(()));
        drop(finished(&mut guest, "keep", Resource(users.clone())));
        assert_eq!(Arc::strong_count(&users), 2);
        guest.call::<()>("hold", 0).unwrap();
        assert_eq!(Arc::strong_count(&users), 1);
    });
}

#[test]
fn dropping_an_old_debugger_leaves_a_newer_one_alone() {
    on_every_engine(|kind| {
        let mut guest = Guest::of(instance(kind, || {}));
        let mut newer = {
            let _older = finished(&mut guest, "hold", 3);
            finished(&mut guest, "keep", 7)
        };
        newer.collect_garbage();
        assert_eq!(newer.results::<Vec<i64>>().unwrap(), [7]);
    });
}

#[test]
fn a_forgotten_debugger_leaves_the_instance_usable_and_leaks_no_object() {
    on_every_engine(|kind| {
        let mut guest = Guest::of(instance(kind, || {}));
        let hold = guest.func("hold").unwrap();
        let mut debugger = guest.debug(&hold, 100).unwrap();
        for _ in 0..50 {
            debugger.step(Step::Instruction).unwrap();
        }
        std::mem::forget(debugger);
        assert_eq!(guest.call::<i64>("churn", 300).unwrap(), 0);
    });
}

#[test]
fn a_forgotten_future_leaves_a_paused_call_that_can_be_answered_or_cancelled() {
    on_every_engine(|kind| {
        let (mut guest, users) = (Guest::of(instance(kind, || {})), Arc::new(()));
        let wait = guest.func("wait").unwrap();
        for is_cancelled in [false, true] {
            let mut future = Box::pin(guest.call_async::<i64>(&wait, Resource(users.clone())));
            assert!(future.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending());
            std::mem::forget(future);
            assert_eq!(guest.call::<()>("hold", 1).unwrap_err().kind(), ErrorKind::Misuse);
            if is_cancelled {
                guest.cancel();
            } else {
                assert_eq!(guest.resume_with::<i64>(40).unwrap(), Progress::Done(42));
            }
            assert_eq!(Arc::strong_count(&users), 1);
            assert_eq!(guest.call::<i64>("churn", 300).unwrap(), 0);
        }
    });
}

#[test]
fn a_loan_ends_though_its_handle_is_forgotten_and_the_lender_panics() {
    on_every_engine(|kind| {
        let mut guest = Guest::of(instance(kind, || {}));
        let lent = catch_unwind(AssertUnwindSafe(|| {
            guest.lend::<_, ()>(&Resource(Arc::new(())), |store, object| {
                store.call::<()>("store", object.clone())?;
                assert_eq!(store.call::<i64>("use", ())?, 1);
                std::mem::forget(object);
                resume_unwind(Box::new("on purpose"))
            })
        }));
        assert_eq!(lent.unwrap_err().downcast_ref(), Some(&"on purpose"));
        assert_eq!(trap_kind(guest.call::<i64>("use", ())), TrapKind::Host);
    });
}
