//! Calls that pause, go on, are cancelled or are awaited.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::thread;
use std::time::Duration;

use weft::{Caller, EngineKind, Error, ErrorKind, Object, Progress, Result, TrapKind, Wait};

use crate::support::{Guest, calls, on_another_thread, on_every_engine, trap_kind};

const SOURCE: &str = r#"
    list := []
    func fib(n) { return n < 2 ? n : fib(n - 1) + fib(n - 2) }
    func work(n) { s := ""; for i := range n { s += string(fib(i % 8)); write(i % 10) }; return len(strings.upper(s)) }
    func hosted(n) { return apply(work, n) + size(strings.repeat("a", 6400)) }
    func sum(n) { total := 0; for i := range n { try { total += ask(i) } catch e { print(e) } }; return total }
    func beneath() { return apply(sum, 1) }
    func spin() { kept := [list]; for { try { for {} } catch e { print(e) } } }
    func follow() { total := 0; for i := 0; i < len(list); i++ { total += list[i] }; return total }
    func fetch(n) { total := 0; for i := range n { try { total += later(i) } catch e { print(e) } }; return total }
"#;

/// Is pending once, and is then woken from another thread.
async fn pass_a_turn() {
    let mut has_waited = false;
    poll_fn(|task| {
        if std::mem::replace(&mut has_waited, true) {
            return Poll::Ready(());
        }
        let waker = task.waker().clone();
        thread::spawn(|| waker.wake());
        Poll::Pending
    })
    .await;
}

fn guest(kind: EngineKind) -> Guest {
    let mut guest = Guest::with(kind, SOURCE, |linker| {
        linker.func("size", |text: String| text.len());
        linker.func("ask", |mut caller: Caller, n: i64| -> Result<Wait<i64>> {
            caller.set_global("question", n)?;
            Ok(if n == 2 { Wait::ready(1000) } else { Wait::for_host() })
        });
        linker.func("later", |n: i64| {
            Wait::on(async move {
                pass_a_turn().await;
                if n == 1 { Err(Error::new("no ones")) } else { Ok(n * 10) }
            })
        });
    });
    guest.run().unwrap();
    guest
}

fn start(guest: &mut Guest, name: &str, arguments: impl weft::IntoValues) -> Result<Progress<i64>> {
    let function = guest.func(name)?;
    guest.start(&function, arguments)
}

/// Gives the future's output, and how often it was pending.
fn block_on<R>(future: impl Future<Output = R>) -> (R, usize) {
    struct Unpark(thread::Thread);
    impl Wake for Unpark {
        fn wake(self: Arc<Self>) {
            self.0.unpark();
        }
    }
    let (mut future, waker) = (pin!(future), Waker::from(Arc::new(Unpark(thread::current()))));
    for pending in 0.. {
        match future.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(output) => return (output, pending),
            Poll::Pending => thread::park(),
        }
    }
    unreachable!()
}

#[test]
fn pausing_changes_neither_the_result_nor_the_fuel() {
    on_every_engine(|kind| {
        for (name, n, turn) in [("work", 8, 0), ("hosted", 8, 0), ("work", 200, 3000)] {
            let (mut whole, mut cut) = (guest(kind), guest(kind));
            whole.set_fuel(1 << 40);
            let expected: i64 = whole.call(name, n).unwrap();
            cut.set_fuel(0);
            let mut progress = start(&mut cut, name, n).unwrap();
            while let Progress::OutOfFuel { needed } = progress {
                assert!(cut.is_paused() && needed > cut.fuel().unwrap());
                cut.set_fuel(needed + turn);
                progress = if turn > 0 { on_another_thread(|| cut.resume()) } else { cut.resume() }.unwrap();
            }
            assert_eq!((progress, cut.output.take()), (Progress::Done(expected), whole.output.take()));
            assert_eq!((cut.stats().fuel_used, cut.is_paused()), (whole.stats().fuel_used, false));
        }
    });
}

#[test]
fn a_callback_can_borrow_only_so_much_fuel() {
    on_every_engine(|kind| {
        let mut guest = Guest::new(kind, r#"func f() { return apply(func() { for { bytes(64000) } }) }"#);
        guest.set_fuel(100);
        assert_eq!(trap_kind(start(&mut guest, "f", ())), TrapKind::OutOfFuel);
        assert!((990_000..=1_000_100).contains(&guest.stats().fuel_used));
        guest.set_fuel(100);
        assert_eq!(trap_kind(guest.call::<()>("f", ())), TrapKind::OutOfFuel);
        assert!(guest.fuel().unwrap() > 50);
    });
}

#[test]
fn the_host_may_change_values_while_a_call_is_paused() {
    on_every_engine(|kind| {
        let mut guest = guest(kind);
        guest.set_global("list", vec![1; 5000]).unwrap();
        guest.set_fuel(50_000);
        assert!(matches!(start(&mut guest, "follow", ()).unwrap(), Progress::OutOfFuel { .. }));
        let list: Object = guest.global("list").unwrap();
        (0..5000).for_each(|_| list.push(&mut guest, 2).unwrap());
        assert_eq!(guest.display(&list).unwrap().len(), 30_000);
        guest.collect_garbage();
        guest.set_fuel(None);
        assert_eq!(guest.resume().unwrap(), Progress::Done(15_000));
    });
}

#[test]
fn a_host_function_waits_for_its_answer() {
    on_every_engine(|kind| {
        let mut guest = guest(kind);
        assert_eq!(start(&mut guest, "sum", 5).unwrap(), Progress::Waiting);
        assert_eq!(guest.resume_with::<i64>(7).unwrap(), Progress::Waiting);
        assert_eq!(
            on_another_thread(|| guest.resume_with::<i64>(Err::<i64, _>(Error::new("no")))).unwrap(),
            Progress::Waiting
        );
        assert_eq!((guest.output.take(), guest.global::<i64>("question").unwrap()), ("no\n".into(), 3));
        assert_eq!(guest.resume_with::<i64>("text").unwrap(), Progress::Waiting);
        assert_eq!(guest.resume_with(20).unwrap(), Progress::Done(1027));
        assert_eq!(guest.output.take(), "`ask`: expected int, found string\n");

        assert_eq!(guest.call::<i64>("sum", 1).unwrap(), 0);
        assert_eq!(start(&mut guest, "beneath", ()).unwrap(), Progress::Done(0));
        assert_eq!(guest.output.take(), "a host function asked to wait in a call that cannot\n".repeat(2));
    });
}

#[test]
fn a_paused_call_must_end_before_another_starts() {
    on_every_engine(|kind| {
        let mut guest = guest(kind);
        assert_eq!(guest.resume::<i64>().unwrap_err().kind(), ErrorKind::Misuse);
        guest.set_fuel(5000);
        assert!(matches!(start(&mut guest, "spin", ()).unwrap(), Progress::OutOfFuel { .. }));
        let refused =
            [guest.call::<i64>("fib", 1).map(Progress::Done), start(&mut guest, "fib", 1), guest.resume_with(1)];
        assert_eq!(refused.map(|outcome| outcome.unwrap_err().kind()), [ErrorKind::Misuse; 3]);
        on_another_thread(|| guest.cancel());
        guest.set_fuel(5000);
        assert_eq!((guest.call::<i64>("fib", 6).unwrap(), guest.output.take()), (8, String::new()));
        // It is dropped while it waits.
        assert_eq!(start(&mut guest, "sum", 1).unwrap(), Progress::Waiting);
    });
}

#[test]
fn limits_hold_across_pauses() {
    on_every_engine(|kind| {
        let mut guest = guest(kind);
        guest.set_timeout(Duration::from_millis(10));
        guest.set_fuel(1000);
        let mut progress = start(&mut guest, "spin", ());
        while progress.is_ok() {
            guest.set_fuel(1000);
            progress = guest.resume();
        }
        assert_eq!(trap_kind(progress), TrapKind::Timeout);

        guest.set_timeout(None);
        guest.set_fuel(None);
        let handle = guest.interrupt_handle();
        assert_eq!(start(&mut guest, "sum", 1).unwrap(), Progress::Waiting);
        handle.interrupt();
        let error = guest.resume_with::<i64>(1).unwrap_err();
        assert_eq!((error.trap_kind(), calls(&error)), (Some(TrapKind::Interrupted), vec!["sum:6".into()]));
    });
}

#[test]
fn an_awaited_call_waits_for_futures_on_any_thread() {
    on_every_engine(|kind| {
        let mut guest = guest(kind);
        let fetch = guest.func("fetch").unwrap();
        {
            let mut call = pin!(guest.call_async::<i64>(&fetch, 4));
            assert!(call.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending());
            assert_eq!(on_another_thread(|| block_on(call)).0.unwrap(), 50);
        }
        assert_eq!(guest.output.take(), "no ones\n");
        assert_eq!(start(&mut guest, "fetch", 1).unwrap(), Progress::Waiting);
        assert_eq!([(); 2].map(|()| guest.resume().unwrap()), [Progress::Waiting, Progress::Done(0)]);
    });
}

#[test]
fn an_awaited_call_takes_turns_and_can_be_dropped() {
    on_every_engine(|kind| {
        let mut guest = guest(kind);
        let [spin, fib] = ["spin", "fib"].map(|name| guest.func(name).unwrap());
        assert!(pin!(guest.call_async::<()>(&spin, ())).poll(&mut Context::from_waker(Waker::noop())).is_pending());
        assert!(!guest.is_paused());
        assert!(matches!(block_on(guest.call_async(&fib, 10)), (Ok(55), 0)));
        guest.set_fuel(160_000);
        let (outcome, turns) = block_on(guest.call_async::<()>(&spin, ()));
        assert!(trap_kind(outcome) == TrapKind::OutOfFuel && (3..=4).contains(&turns), "{turns}");
    });
}
