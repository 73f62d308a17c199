//! The host's own types, owned by a guest or lent to it.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use weft::{Caller, EngineKind, Func, HostType, Members, Object, TrapKind, Value};

use crate::support::{Guest, on_every_engine, trap, trap_kind};

#[derive(Default)]
struct Counter {
    count: i64,
    listener: Option<Func>,
    /// Its count of references tells how many counters are alive.
    _alive: Arc<()>,
}

impl HostType for Counter {
    const NAME: &str = "Counter";

    fn describe(members: &mut Members) {
        members
            .field("count", |counter: &Counter| counter.count)
            .setter("count", |counter: &mut Counter, count: i64| counter.count = count)
            .setter("listener", |counter: &mut Counter, listener: Func| counter.listener = Some(listener))
            .field("heard", |mut caller: Caller, counter: &Counter| {
                counter.listener.as_ref().unwrap().call::<Value>(&mut caller, ())
            })
            .method("add", |counter: &mut Counter, other: &Counter| counter.count += other.count);
    }
}

struct Row(Vec<i64>);

impl HostType for Row {
    const NAME: &str = "Row";

    fn describe(members: &mut Members) {
        members.index(|row: &Row, at: usize| row.0.get(at).copied());
        members.index_setter(|row: &mut Row, at: usize, value: i64| row.0[at] = value);
    }
}

/// A guest with `counter(n)`, `row()` and `alive()`, which counts the counters.
fn guest(kind: EngineKind, source: &str) -> (Guest, impl Fn() -> usize + use<>) {
    let token = Arc::new(());
    let weak = Arc::downgrade(&token);
    let alive = move || weak.strong_count().saturating_sub(1);
    let guest = Guest::with(kind, source, |linker| {
        linker.func("counter", move |count: i64| Counter { count, listener: None, _alive: token.clone() });
        linker.func("row", || Row(vec![0; 2])).func("alive", alive.clone()).func("touch", |_: Object| ());
    });
    (guest, alive)
}

#[test]
fn fields_methods_and_indices_reach_the_host() {
    on_every_engine(|kind| {
        let source = r#"
            a, b, r := counter(1), counter(10), row()
            for _ := range 2000 { a.count += 2
                a.add(b) }
            add := b.add
            add(a)
            r[1] = 5
            print(a.count, b["count"], a, type(a), r[1], r[2], strings.template("{{.count}}", a))
            try { print(a.cuont) } catch e { print(e) }
            try { a.add = 1 } catch e { print(e) }
            try { a.count = "1" } catch e { print(e) }
            try { a.add(r) } catch e { print(e) }
            try { a.add(a) } catch e { print(e) }
            try { a.add() } catch e { print(e) }
            try { print(a[0]) } catch e { print(e) }
        "#;
        let expected = "24001 24011 <Counter> host 5 nil 24001
Counter has no field `cuont` to read; did you mean `count`?
Counter has no field `add` to set
`Counter.count`: argument 2: expected int, found string
`Counter.add`: argument 2: expected Counter, found Row
`Counter.add`: argument 2: the Counter is in use by a call that has not returned
wrong number of arguments: `Counter.add` has 1, and the call has 0
cannot index Counter with int
";
        let (mut guest, _) = guest(kind, source);
        assert_eq!(guest.printed(), expected);
        let a: Object = guest.global("a").unwrap();
        a.with_mut(&mut guest, |counter: &mut Counter| counter.count = 3).unwrap();
        assert_eq!(a.get::<i64>(&mut guest, "count").unwrap(), 3);
        assert_eq!(trap(a.with(&mut guest, |_: &Row| ())).1, "expected Row, found Counter");
        let r: Object = guest.global("r").unwrap();
        assert!(trap(r.set(&mut guest, 2, 1)).1.starts_with("`Row.[]` panicked"));
    });
}

#[test]
fn a_field_may_call_back_under_the_same_limits() {
    on_every_engine(|kind| {
        let source = "c := counter(0)
            func sum(n) { c.listener = func() { a, b := [1], [2]\n return a[0] + b[0] }
                total, kept := 0, [7]\n for _ := range n { total += c.heard }\n return total + kept[0] }
            func depth(n, f) { if n == 0 { return f() + 0 }\n return 1 + depth(n - 1, f) }
            func nest(n) { c.listener = func() { return 0 + depth(n, func() { return 0 }) }
                return 0 + depth(n, func() { return c.heard }) }
            func spin() { c.listener = func() { for {} } }";
        let (mut guest, _) = guest(kind, source);
        guest.run().unwrap();
        assert_eq!(guest.call::<i64>("sum", 3000).unwrap(), 9007);
        guest.set_max_depth(100);
        assert_eq!(guest.call::<i64>("nest", 40).unwrap(), 80);
        assert_eq!(trap_kind(guest.call::<i64>("nest", 60)), TrapKind::StackOverflow);
        guest.call::<()>("spin", ()).unwrap();
        guest.set_fuel(1000);
        let c: Object = guest.global("c").unwrap();
        assert_eq!(trap_kind(c.get::<Value>(&mut guest, "heard")), TrapKind::OutOfFuel);
    });
}

#[test]
fn an_object_is_dropped_as_soon_as_nothing_holds_it() {
    on_every_engine(|kind| {
        let source = "kept := nil
            func brief() { touch(counter(1)) }
            func passing() { brief()\n return alive() }
            func make() { return counter(1) }
            func failing() { c := [counter(1)]\n panic(len(c)) }
            func cycle() { a := [counter(1)]\n push(a, a) }
            func through_host() { c := counter(1)\n c.listener = func() { return c } }";
        let (mut guest, alive) = guest(kind, source);
        assert_eq!(guest.call::<i64>("passing", ()).unwrap(), 0);
        guest.call::<()>("failing", ()).unwrap_err();
        assert_eq!(alive(), 0);

        let handle: Object = guest.call("make", ()).unwrap();
        guest.set_global("kept", &handle).unwrap();
        std::thread::spawn(move || drop(handle)).join().unwrap();
        assert_eq!(guest.call::<i64>("passing", ()).unwrap(), 1);
        guest.remove_global("kept");
        assert_eq!(alive(), 0);

        guest.call::<()>("cycle", ()).unwrap();
        guest.collect_garbage();
        assert_eq!(alive(), 0);

        guest.call::<()>("through_host", ()).unwrap();
        let _outlives: Object = guest.call("make", ()).unwrap();
        drop(guest);
        assert_eq!(alive(), 0);
    });
}

#[test]
fn a_panic_in_drop_stays_in_the_host() {
    #[derive(Debug)]
    struct Fragile;
    impl HostType for Fragile {
        const NAME: &str = "Fragile";
    }
    impl Drop for Fragile {
        fn drop(&mut self) {
            panic!("dropped");
        }
    }
    impl std::fmt::Display for Fragile {
        fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
            out.write_str("fragile")
        }
    }
    impl std::error::Error for Fragile {}
    on_every_engine(|kind| {
        let mut guest = Guest::with(kind, "fragile()\ntry { fail() } catch e { print(e) }\nexplode()", |linker| {
            linker.func("fragile", || Fragile).func("fail", || Err::<(), _>(weft::Error::host(Fragile)));
            linker.func("explode", || -> () { std::panic::panic_any(Fragile) });
        });
        assert_eq!(
            (trap(guest.run()).1, guest.output.take()),
            ("`explode` panicked: no message".into(), "fragile\n".into())
        );
    });
}

#[test]
fn a_loan_ends_with_its_call() {
    on_every_engine(|kind| {
        let source = "kept := nil\nfunc bump(c) { kept = c\n c.count++ }\nfunc read() { return kept.count }";
        let (mut guest, _) = guest(kind, source);
        let mut counter = Counter::default();
        guest.lend_mut(&mut counter, |store, lent| store.call::<()>("bump", lent)).unwrap();
        assert_eq!(counter.count, 1);
        let ended = "`Counter.count`: argument 1: the Counter was lent for a call that has ended";
        assert_eq!(trap(guest.call::<i64>("read", ())).1, ended);

        let read = guest.lend(&counter, |store, lent| {
            assert!(trap(store.call::<()>("bump", lent)).1.ends_with("the Counter is read-only"));
            store.call::<i64>("read", ())
        });
        assert_eq!(read.unwrap(), 1);

        let keep_and_panic =
            |store: &mut weft::Store, lent| store.set_global("kept", lent).map(|()| panic!("left early"));
        catch_unwind(AssertUnwindSafe(|| guest.lend::<_, ()>(&counter, keep_and_panic))).unwrap_err();
        assert_eq!(trap(guest.call::<i64>("read", ())).1, ended);
    });
}
