//! Host functions on the runtime's own values.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use weft::bytecode::Op;
use weft::native::{Buffer, StringWriter, Trap, Value};
use weft::{EngineKind, ErrorKind, HostFunc, Linker, Object, Progress, TrapKind, Type};

use crate::support::{Guest, linker, on_every_engine, trap, trap_kind};

fn assembled(kind: EngineKind, source: &str, define: impl FnOnce(&mut Linker)) -> Guest {
    let mut linker = linker(kind);
    define(&mut linker);
    Guest::of(linker.instantiate(&linker.assemble("test.wfa", source).unwrap(), ()).unwrap())
}

#[test]
fn a_scope_makes_and_reads_values_and_turns_them_into_handles() {
    let mut guest = Guest::new(EngineKind::default(), "limit := 7");
    guest.run().unwrap();
    let handle: Object = guest
        .scope(|scope| {
            let (object, key) = (scope.object()?, scope.string(b"list")?);
            let list = scope.array(&[scope.global("limit")?, Value::from(2.5), Value::from('x'), Value::from(true)])?;
            scope.set(&object, &key, list.clone())?;
            assert!(scope.get(&object, &key)?.is_same(&list) && scope.get(&object, &list)?.is_nil());
            assert_eq!(scope.apply(Op::Len, std::slice::from_ref(&list))?.as_int(), Some(4));
            let types: Vec<Type> = list.elements().unwrap().map(|element| element.ty()).collect();
            assert_eq!(types, [Type::Int, Type::Float, Type::Char, Type::Bool]);
            scope.export(&object)
        })
        .unwrap();
    let shown = guest.scope(|scope| {
        let (object, key, mut text) = (scope.import(&handle)?, scope.string(b"list")?, Buffer::new(scope));
        let list = scope.get(&object, &key)?;
        scope.print(&list, &mut text).map(|()| text.to_vec())
    });
    assert_eq!(shown.unwrap(), b"[7, 2.5, 'x', true]");
}

#[test]
fn only_a_primitive_that_calls_nothing_can_be_applied() {
    let mut guest = Guest::new(EngineKind::default(), "");
    for (op, count) in [(Op::Return, 0), (Op::Int(1), 0), (Op::Resume, 2), (Op::Collect, 0), (Op::Add, 1), (Op::Len, 2)]
    {
        let error = guest.scope(|scope| scope.apply(op, &vec![Value::NIL; count]).map(drop)).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Misuse, "{op:?}");
    }
    assert_eq!(trap_kind(guest.scope(|scope| scope.apply(Op::Len, &[Value::NIL]).map(drop))), TrapKind::Type);
}

#[test]
fn its_traps_panics_and_wrong_results_end_as_errors() {
    on_every_engine(|kind| {
        let mut guest = Guest::with(kind, "func f(n) { return fail(n) }\nfunc g() { return fail(nil) }", |linker| {
            let fail = HostFunc::native([Type::Int], Type::Int, |scope, [n]| match n.as_int() {
                Some(0) => Err(Trap::throw(scope.array(&[Value::from(1)])?)),
                Some(1) => Err(Trap::expected(&[Type::Map, Type::Array], n)),
                Some(2) => Ok(StringWriter::new(scope, 3)?.finish()),
                Some(3) => Buffer::<u64>::new(scope).reserve(1 << 20).map(|()| n.clone()),
                _ => Ok(Value::NIL),
            });
            linker.func("fail", fail);
        });
        guest.set_max_memory(1 << 20);
        assert_eq!(trap(guest.call::<i64>("f", 0)), (TrapKind::Thrown, "[1]".into()));
        assert_eq!(trap(guest.call::<i64>("f", 1)).1, "expected array|map, found int");
        assert_eq!(trap_kind(guest.call::<i64>("f", 2)), TrapKind::Host);
        assert_eq!(trap_kind(guest.call::<i64>("f", 3)), TrapKind::OutOfMemory);
        assert_eq!(trap(guest.call::<i64>("f", 4)).1, "`fail`: expected int, found nil");
        assert_eq!(trap(guest.call::<i64>("g", ())).1, "`fail`: expected int, found nil");
    });
}

#[test]
fn it_starts_again_after_a_pause_unless_it_has_changed_something() {
    on_every_engine(|kind| {
        let starts = Arc::new(AtomicU32::new(0));
        let source = "func f(early) { list := []\n work(list, early)\n return len(list) }";
        let mut guest = Guest::with(kind, source, |linker| {
            let starts = starts.clone();
            let work = HostFunc::native([Type::Array, Type::Bool], Type::Nil, move |scope, [list, early]| {
                starts.fetch_add(1, Ordering::Relaxed);
                let (before, after) = if early.as_bool() == Some(true) { (60, 0) } else { (0, 60) };
                scope.charge(before)?;
                scope.apply(Op::Push, &[list.clone(), Value::NIL])?;
                scope.charge(after).map(|()| Value::NIL)
            });
            linker.func("work", work);
        });
        let function = guest.func("f").unwrap();
        for (early, expected) in [(true, 2), (false, 1)] {
            guest.set_fuel(50);
            let mut progress = guest.start::<i64>(&function, early).unwrap();
            if let Progress::OutOfFuel { .. } = progress {
                guest.set_fuel(1000);
                progress = guest.resume().unwrap();
            }
            assert!(matches!(progress, Progress::Done(1)));
            assert_eq!(starts.swap(0, Ordering::Relaxed), expected);
        }
    });
}

#[test]
fn a_limit_that_a_callback_reached_cannot_be_dropped() {
    on_every_engine(|kind| {
        let mut guest =
            Guest::with(kind, "func down() { return down() + 1 }\nfunc f() { return quiet(down) }", |linker| {
                let quiet =
                    HostFunc::native([Type::Func], Type::Any, |scope, [f]| Ok(scope.call(f, &[]).unwrap_or_default()));
                linker.func("quiet", quiet);
            });
        guest.set_max_depth(100);
        assert_eq!(trap_kind(guest.call::<weft::Value>("f", ())), TrapKind::StackOverflow);
    });
}

#[test]
fn it_reads_and_writes_the_locals_of_calls_in_progress() {
    let source = "
func inner(a) -> any
    capture c
    scoped
    local b: int
    scope.open a  int 5  local.set b  scope.open b
    call look  local.get a  local.get b  array.new 3  return
end

func look() -> any
    frames  call.host inspect 1  return
end

func outer(x) -> any
    int 9  closure inner  local.get x  call.value 1 1  return
end";
    on_every_engine(|kind| {
        let mut guest = assembled(kind, source, |linker| {
            let inspect = HostFunc::native([Type::Coroutine], Type::Any, |scope, [frames]| {
                let places: Vec<_> = scope.calls(frames).collect();
                assert_eq!(places.iter().map(|place| place.frame().function()).collect::<Vec<_>>(), ["inner", "outer"]);
                let [(_, a), ("b", b)] = places[0].variables().collect::<Vec<_>>()[..] else { panic!("{places:?}") };
                assert!(scope.local(frames, 1, a).is_none() && scope.local(frames, 2, a).is_none());
                assert!(scope.set_local(frames, 0, b, Value::NIL).is_err());
                let sum = scope.apply(Op::Add, &[a, b].map(|local| scope.local(frames, 0, local).unwrap()))?;
                scope.set_local(frames, 0, b, sum)?;
                let callee = scope.callee(frames, 0).unwrap();
                assert_eq!(scope.start_of(&callee).unwrap().frame().function(), "inner");
                Ok(callee.capture(0).unwrap())
            });
            linker.func("inspect", inspect);
        });
        (0..2000).for_each(|x| assert_eq!(guest.call::<Vec<i64>>("outer", x).unwrap(), [9, x, x + 5]));
    });
}
