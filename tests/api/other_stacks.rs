//! Host functions that call back from a stack that is not the instance's own.

use std::sync::Mutex;

use corosensei::stack::DefaultStack;
use weft::{Caller, Func, TrapKind};

use crate::support::{Guest, linker, on_every_engine, trap_kind};

const DOWN: &str = "
    func down(n) { if n == 0 { return 0 }; a, b := [n], string(n); return down(n - 1) + len(a) + int(b) - n }
    func main(n) { return elsewhere(down, n) + 0 }
    func nested(n) { return n == 0 ? down(1000) : elsewhere(nested, n - 1) + 1 }
    func often(n) { total := 0; for _ := range n { total += elsewhere(down, 2000) }; return total }";

#[test]
fn a_callback_from_a_small_stack_has_the_whole_depth() {
    on_every_engine(|kind| {
        // A stack that is made before the instance's own lies on the other side of it from those made after.
        let early = Mutex::new(DefaultStack::new(256 << 10).ok());
        let mut guest = Guest::with(kind, DOWN, |linker| {
            linker.func("elsewhere", move |mut caller: Caller, work: Func, n: i64| {
                let stack = early.lock().unwrap().take().unwrap_or_else(|| DefaultStack::new(256 << 10).unwrap());
                corosensei::on_stack(stack, || work.call::<i64>(&mut caller, n))
            });
        });
        for depth in [50_000, 10, 50_000] {
            assert_eq!(guest.call::<i64>("main", depth).unwrap(), depth);
        }
        assert_eq!(guest.call::<i64>("nested", 5).unwrap(), 1005);
        guest.set_max_depth(3000);
        assert_eq!(trap_kind(guest.call::<i64>("main", 5000)), TrapKind::StackOverflow);
        // Each callback gives back the stack that it was charged for.
        guest.set_max_memory(4 << 20);
        assert_eq!(guest.call::<i64>("often", 60).unwrap(), 120_000);
    });
}

#[test]
fn another_instance_can_run_on_the_foreign_stack_too() {
    on_every_engine(|kind| {
        let mut guest = Guest::with(kind, DOWN, |outer| {
            outer.func("elsewhere", move |mut caller: Caller, work: Func, n: i64| {
                let stack = DefaultStack::new(1 << 20).unwrap();
                let linker = linker(kind);
                let mut other = linker.instantiate(&linker.compile("other.weft", "func one() { return 1 }")?, ())?;
                corosensei::on_stack(stack, || {
                    Ok::<i64, weft::Error>(other.call::<i64>("one", ())? * work.call::<i64>(&mut caller, n)?)
                })
            });
        });
        assert_eq!(guest.call::<i64>("main", 20_000).unwrap(), 20_000);
    });
}
