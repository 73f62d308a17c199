//! An awaited call shares its thread, and can be stopped, whatever its host functions wait for.

use std::future::pending;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use weft::{EngineKind, Progress, TrapKind, Wait};

use crate::support::{Guest, calls, on_every_engine, trap_kind};

const SOURCE: &str = "
    func count(n) { t := 0; for _ := range n { t += at_once() }; return t }
    func spin() { for { try { at_once() } catch e { } } }
    func stuck() { try { never() } catch e { print(e) } }
";

fn guest(kind: EngineKind) -> Guest {
    Guest::with(kind, SOURCE, |linker| {
        linker.func("at_once", || Wait::on(async { 1 }));
        linker.func("never", || Wait::on(pending::<i64>()));
    })
}

#[derive(Default)]
struct Wakes(AtomicUsize);

impl Wake for Wakes {
    fn wake(self: Arc<Self>) {
        self.0.fetch_add(1, Ordering::SeqCst);
    }
}

/// Gives the output of a future that always wakes itself, and how often it yielded.
fn turns<R>(future: impl Future<Output = R>) -> (R, usize) {
    let (mut future, wakes) = (pin!(future), Arc::new(Wakes::default()));
    for turn in 0.. {
        assert_eq!(wakes.0.load(Ordering::SeqCst), turn);
        if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(&wakes.clone().into())) {
            return (output, turn);
        }
    }
    unreachable!()
}

#[test]
fn a_loop_of_ready_futures_yields_as_a_busy_guest_does() {
    on_every_engine(|kind| {
        for timeout in [None, Some(Duration::from_secs(3600))] {
            let mut guest = guest(kind);
            guest.set_timeout(timeout);
            let count = guest.func("count").unwrap();
            assert!(matches!(turns(guest.call_async(&count, 10)), (Ok(10), 0)));
            let (total, yields) = turns(guest.call_async::<i64>(&count, 15_000));
            assert_eq!(total.unwrap(), 15_000);
            assert!(yields >= 2);
            assert_eq!(yields as u64, guest.stats().fuel_used / 50_000);
        }
    });
}

#[test]
fn a_loop_of_ready_futures_meets_every_limit() {
    on_every_engine(|kind| {
        let mut guest = guest(kind);
        let (spin, handle) = (guest.func("spin").unwrap(), guest.interrupt_handle());
        {
            let mut call = pin!(guest.call_async::<()>(&spin, ()));
            assert!(call.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending());
            handle.interrupt();
            assert_eq!(trap_kind(turns(call).0), TrapKind::Interrupted);
        }
        guest.set_timeout(Duration::from_millis(5));
        assert_eq!(trap_kind(turns(guest.call_async::<()>(&spin, ())).0), TrapKind::Timeout);
        guest.set_timeout(None);
        guest.set_fuel(70_000);
        assert_eq!(trap_kind(turns(guest.call_async::<()>(&spin, ())).0), TrapKind::OutOfFuel);
    });
}

#[test]
fn an_interruption_ends_a_wait_for_a_future() {
    on_every_engine(|kind| {
        let mut guest = guest(kind);
        let (stuck, handle) = (guest.func("stuck").unwrap(), guest.interrupt_handle());
        let wakes = Arc::new(Wakes::default());
        {
            let mut call = pin!(guest.call_async::<()>(&stuck, ()));
            // Only the task that polled last is to be woken.
            assert!(call.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending());
            assert!(call.as_mut().poll(&mut Context::from_waker(&wakes.clone().into())).is_pending());
            std::thread::scope(|scope| scope.spawn(|| handle.interrupt()).join().unwrap());
            assert_eq!(wakes.0.load(Ordering::SeqCst), 1);
            let error = turns(call).0.unwrap_err();
            assert_eq!((error.trap_kind(), calls(&error)), (Some(TrapKind::Interrupted), vec!["stuck:4".into()]));
        }
        assert_eq!(guest.start::<()>(&stuck, ()).unwrap(), Progress::Waiting);
        assert_eq!(guest.resume::<()>().unwrap(), Progress::Waiting);
        handle.interrupt();
        assert_eq!(trap_kind(guest.resume::<()>()), TrapKind::Interrupted);
        assert_eq!(guest.call::<i64>("count", 0).unwrap(), 0);
        assert_eq!((guest.output.take().as_str(), Arc::strong_count(&wakes)), ("", 1));
    });
}
