//! Natives that hand control to the guest.

use weft::bytecode::Signature;
use weft::native::{Step, Value};
use weft::{EngineKind, HostFunc, Progress, TrapKind, Type, Wait};

use crate::support::{Guest, calls, linker, on_every_engine, trap, trap_kind};

const PROGRAM: &str = r#"
func add_yielded(x) -> any
    local.get x  yield  local.get x  add  return
end

func by_import(x) -> any
    int 1000  closure add_yielded  local.get x  int 3  call.host times 3  add  return
end

func by_value(x) -> any
    int 1000  closure.host times  closure add_yielded  local.get x  int 3  call.value 3 1  add  return
end

func in_tail(x) -> any
    closure.host times  closure add_yielded  local.get x  int 3  tail.value 3
end

func by_tail(x) -> any
    int 1000  local.get x  call in_tail  add  return
end

; Sends 10 at each yield, and adds up what is yielded and returned.
func drain(f) -> any
    local c
    local total
    local.get f  coroutine.new  local.set c
    local.get c  int 1  resume  local.set total
next:
    local.get c  int 10  resume  local.get total  add  local.set total
    local.get c  coroutine.status  int 4  ne  jump.if next
    local.get total  return
end

func throws_later(x) -> any
    local.get x  yield  throw
end

func guarded(x) -> any
    closure throws_later  local.get x  call.host attempt 2  return
end

func unguarded(x) -> any
    closure throws_later  local.get x  int 1  call.host times 3  return
end

func deep(n) -> any
    local.get n  int 0  eq  jump.if bottom
    closure deep  local.get n  int 1  sub  int 1  call.host times 3  int 1  add  return
bottom:
    frames  drop  collect  int 0  return
end

func increment(x) -> any
    local.get x  int 1  add  return
end

func counts(n) -> any
    closure increment  int 0  local.get n  call.host times 3  return
end

func asks() -> any
    closure.host ask  int 0  int 2  call.host times 3  return
end

func only_host(n) -> any
    closure.host type  nil  local.get n  call.host times 3  return
end

func spins(x) -> any
again:
    jump again
end

func guards_spin() -> any
    closure spins  nil  call.host attempt 2  return
end
"#;

/// `times(f, x, n)` applies `f` so often, and `attempt(f, x)` gives `f(x)` or else minus what it threw.
fn guest(kind: EngineKind) -> Guest {
    let mut linker = linker(kind);
    let times = HostFunc::continued(
        Signature::new([Type::Func, Type::Any, Type::Int], [Type::Any]),
        |scope, all| Ok(Step::call(all[0].clone(), &all[1..2], scope.array(&[all[0].clone(), all[2].clone()])?)),
        |scope, state, outcome| {
            let (result, left) = (outcome?, state.element(1).unwrap().as_int().unwrap() - 1);
            scope.set(&state, &Value::from(1), Value::from(left))?;
            Ok(if left == 0 { Step::done(result) } else { Step::call(state.element(0).unwrap(), &[result], state) })
        },
    );
    let attempt = HostFunc::continued(
        Signature::new([Type::Func, Type::Any], [Type::Int]),
        |_, all| Ok(Step::call(all[0].clone(), &all[1..], Value::NIL)),
        |scope, _, outcome| {
            let negated = |thrown: Value<'_>| -thrown.as_int().unwrap();
            outcome.or_else(|trap| scope.catch(trap).map(|thrown| Value::from(negated(thrown)))).map(Step::done)
        },
    );
    linker.func("times", times).func("attempt", attempt).func("ask", |_: i64| Wait::<i64>::for_host());
    Guest::of(linker.instantiate(&linker.assemble("test.wfa", PROGRAM).unwrap(), ()).unwrap())
}

fn drain(guest: &mut Guest, name: &str) -> weft::Result<i64> {
    let function = guest.func(name).unwrap();
    guest.call("drain", function)
}

#[test]
fn the_guest_yields_across_one_however_it_was_called() {
    on_every_engine(|kind| {
        let mut guest = guest(kind);
        for name in ["by_import", "by_value", "by_tail"] {
            (0..1500).for_each(|_| assert_eq!(drain(&mut guest, name).unwrap(), 1 + 11 + 21 + 1031, "{name}"));
        }
    });
}

#[test]
fn it_sees_a_trap_after_a_yield_and_may_pass_it_on() {
    on_every_engine(|kind| {
        let mut guest = guest(kind);
        assert_eq!(drain(&mut guest, "guarded").unwrap(), 1 - 10);
        let error = drain(&mut guest, "unguarded").unwrap_err();
        let functions: Vec<String> = calls(&error).iter().map(|call| call.split(':').next().unwrap().into()).collect();
        assert_eq!(
            (error.message(), &functions[..]),
            ("10", &["throws_later", "unguarded", "drain"].map(String::from)[..])
        );
    });
}

#[test]
fn only_the_depth_limit_bounds_their_nesting() {
    on_every_engine(|kind| {
        let mut guest = guest(kind);
        guest.set_max_depth(6001);
        assert_eq!(guest.call::<i64>("deep", 3000).unwrap(), 3000);
        assert_eq!(trap_kind(guest.call::<i64>("deep", 3001)), TrapKind::StackOverflow);
    });
}

#[test]
fn a_call_pauses_across_one_and_uses_the_same_fuel() {
    on_every_engine(|kind| {
        for (name, n, expected) in [("counts", 50, "50"), ("deep", 40, "40"), ("only_host", 50, "string")] {
            let mut guest = guest(kind);
            guest.set_fuel(1 << 20);
            assert_eq!(guest.call::<weft::Value>(name, n).unwrap().to_string(), expected);
            let (whole, function) = ((1 << 20) - guest.fuel().unwrap(), guest.func(name).unwrap());
            guest.set_fuel(0);
            let (mut progress, mut given) = (guest.start::<weft::Value>(&function, n).unwrap(), 0);
            while let Progress::OutOfFuel { needed } = progress {
                given += needed - guest.fuel().unwrap();
                guest.set_fuel(needed);
                progress = guest.resume().unwrap();
            }
            assert!(matches!(progress, Progress::Done(result) if result.to_string() == expected));
            assert_eq!(given - guest.fuel().unwrap(), whole, "{name}");
        }
    });
}

#[test]
fn its_callee_may_be_a_host_function_that_waits() {
    on_every_engine(|kind| {
        let mut guest = guest(kind);
        let asks = guest.func("asks").unwrap();
        assert!(matches!(guest.start::<i64>(&asks, ()).unwrap(), Progress::Waiting));
        assert!(matches!(guest.resume_with::<i64>(5).unwrap(), Progress::Waiting));
        assert!(matches!(guest.resume_with::<i64>(7).unwrap(), Progress::Done(7)));
        assert!(matches!(guest.start::<i64>(&asks, ()).unwrap(), Progress::Waiting));
        assert_eq!(trap(guest.resume_with::<i64>(Err::<i64, _>(weft::Error::new("no")))).1, "no");
        assert!(matches!(guest.start::<i64>(&asks, ()).unwrap(), Progress::Waiting));
        guest.cancel();
    });
}

#[test]
fn it_can_neither_catch_nor_outlast_a_limit() {
    on_every_engine(|kind| {
        let mut guest = guest(kind);
        guest.set_fuel(10_000);
        assert_eq!(trap_kind(guest.call::<i64>("guards_spin", ())), TrapKind::OutOfFuel);
        guest.set_fuel(10_000);
        assert_eq!(trap_kind(guest.call::<String>("only_host", i64::MAX)), TrapKind::OutOfFuel);
    });
}
