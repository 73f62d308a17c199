//! More modules in an instance that exists already.

use std::time::Duration;

use weft::bytecode::InstructionShape;
use weft::{Caller, EngineKind, ErrorKind, Func, Linker, Module, Progress, Store, TrapKind, Value, Wait};

use crate::support::{Guest, calls, linker, on_another_thread, on_every_engine, trap, trap_kind};

const FIRST: &str = "\
global count

func double(x) -> any
    local.get x  int 2  mul  return
end

func call(f, x) -> any
    local.get f  local.get x  call.value 1 1  return
end

func sum(f, passes) -> any
    int 0
next:
    local.get f  local.get passes  call.value 1 1  add
    local.get passes  int 1  sub  dup  local.set passes  int 0  gt  jump.if next
    return
end

func x_of(o) -> any
    local.get o  field.get x  return
end

func step(c) -> any
    local.get c  nil  resume  return
end

func collects()
    collect  return
end

; Has the host load each text, and runs it.
func evaluate(text, times) -> any
    int 0
next:
    local.get text  call.host load 1  call.value 0 1  add
    collect.poll collects
    local.get times  int 1  sub  dup  local.set times  int 0  gt  jump.if next
    return
end
";

const LATER: &str = "\
extern double(any) -> any
global extra, count

func quadruple(x) -> any
    local.get x  call double  tail double
end

func bump() -> any
    global.get count  global.get extra  add  dup  global.set count  return
end

func point(x) -> any
    int 0  local.get x  object.new {y, x} 0  return
end

func add(x) -> any
    capture by
    local.get x  capture.get by  add  return
end

func adder(by) -> any
    local.get by  closure add  return
end

func yields(x) -> any
    string first  yield  drop  string second  return
end

func generator() -> any
    closure yields  coroutine.new  return
end

func external() -> any
    closure double  return
end
";

const ONE: &str = "func main() -> any\n int 1  return\nend";

/// With `load(text)`, which assembles a module into the calling instance and gives its entry.
fn loading_linker(kind: EngineKind) -> Linker {
    let (inner, mut outer) = (linker(kind), linker(kind));
    outer.func("load", move |mut caller: Caller, text: String| {
        inner.load(&mut caller, &inner.assemble("loaded.wfa", text)?)?.entry(&mut caller)
    });
    outer
}

fn start(kind: EngineKind) -> (Linker, Guest, Module) {
    let linker = loading_linker(kind);
    let (guest, later) = (Guest::assembled(&linker, FIRST), linker.assemble("later.wfa", LATER).unwrap());
    (linker, guest, later)
}

fn loaded(linker: &Linker, store: &mut Store, module: &Module, name: &str) -> Func {
    linker.load(store, module).unwrap().func(store, name).unwrap()
}

#[test]
fn calls_and_values_cross_in_both_directions() {
    on_every_engine(|kind| {
        let (linker, mut guest, later) = start(kind);
        let [quadruple, point, external] =
            ["quadruple", "point", "external"].map(|name| loaded(&linker, &mut guest, &later, name));
        assert_eq!(guest.call::<i64>("sum", (&quadruple, 5000)).unwrap(), 4 * 5000 * 5001 / 2);
        let point: Value = point.call(&mut guest, 7).unwrap();
        assert_eq!(guest.call::<i64>("x_of", point).unwrap(), 7);
        assert_eq!(external.call::<Func>(&mut guest, ()).unwrap(), guest.func("double").unwrap());
        assert_eq!(loaded(&linker, &mut guest, &later, "quadruple"), quadruple, "it is loaded only once");
    });
}

#[test]
fn a_later_module_uses_the_first_ones_fallbacks_and_its_own_imports() {
    let runtime = "\
func second(a, b) -> any
    local.get b  return
end
func asks(callee, rest: array, ...) -> any
    local.get rest  len  yield  return
end
func new_class() -> any
    int 100  nil  object.new {inherited, index} 0  dup  dup  field.set index  return
end";
    let chunk = "\
extern second(any, any) -> any
extern asks(any, array, ...) -> any
extern new_class() -> any
func body(x) -> any
    object.new {} 0  dup  call new_class  link.set  local.set x
next:
    local.get x  hook index second  field.get inherited
    nil  int 10  fallback second  add  add
    nil  nil  nil  fallback asks  call.value 2 1  add
    scale 3  call.host negate 1  yield  drop  jump next
end
func main() -> any
    local c, i: int
    closure body  coroutine.new  local.set c  int 0
next:
    local.get c  local.get c  nil  resume  resume  add
    local.get i  int 1  iadd  dup  local.set i  int 4000  ilt  jump.if next
    return
end";
    on_every_engine(|kind| {
        let mut linker = linker(kind);
        let mut guest = Guest::assembled(&linker, runtime);
        linker.func("negate", |int: i64| -int);
        linker.instruction("scale", InstructionShape::new(1, 1).immediates(1), |by: i64, int: i64| by * int);
        let main = loaded(&linker, &mut guest, &linker.assemble("chunk.wfa", chunk).unwrap(), "main");
        for fuel in [None, Some(1_000_000)] {
            guest.set_fuel(fuel);
            assert_eq!(main.call::<i64>(&mut guest, ()).unwrap(), 4000 * -3 * (100 + 10 + 2));
        }
    });
}

#[test]
fn a_module_can_be_loaded_for_a_call_that_waits() {
    on_every_engine(|kind| {
        let mut linker = loading_linker(kind);
        linker.func("fetch", Wait::<Func>::for_host);
        let imports = "func imports() -> any\n call.host fetch 0  int 5  tail.value 1\nend";
        let mut guest = Guest::assembled(&linker, &format!("{FIRST}{imports}"));
        let imports = guest.func("imports").unwrap();
        assert!(!matches!(guest.start::<i64>(&imports, ()).unwrap(), Progress::Done(_)));
        let quadruple = loaded(&linker, &mut guest, &linker.assemble("later.wfa", LATER).unwrap(), "quadruple");
        assert!(matches!(guest.resume_with::<i64>(quadruple).unwrap(), Progress::Done(20)));
    });
}

#[test]
fn a_name_means_one_global_in_all_the_modules_of_an_instance() {
    on_every_engine(|kind| {
        let (linker, mut guest, later) = start(kind);
        let mut other = Guest::of(linker.instantiate(guest.module(), ()).unwrap());
        guest.set_global("count", 1).unwrap();
        guest.set_global("extra", 10).unwrap();
        assert_eq!(loaded(&linker, &mut guest, &later, "bump").call::<i64>(&mut guest, ()).unwrap(), 11);
        assert_eq!(guest.global::<i64>("count").unwrap(), 11);

        guest.collect_garbage();
        let reader = linker.assemble("reader.wfa", "global extra\nfunc get() -> any\n global.get extra  return\nend");
        let reader = reader.unwrap();
        assert_eq!(loaded(&linker, &mut guest, &reader, "get").call::<i64>(&mut guest, ()).unwrap(), 10);
        assert_eq!(guest.globals().collect::<Vec<_>>(), ["count", "extra"]);
        assert_eq!(trap_kind(other.global::<Value>("extra")), TrapKind::Missing);
        assert_eq!(loaded(&linker, &mut other, &reader, "get").call::<Value>(&mut other, ()).unwrap(), Value::Nil);
    });
}

#[test]
fn what_cannot_be_linked_is_named() {
    let (linker, mut guest, later) = start(EngineKind::Threaded);
    let mut refusal = |text: &str| {
        let error = linker.load(&mut guest, &linker.assemble("bad.wfa", text).unwrap()).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Link);
        error.message().to_owned()
    };
    assert!(refusal("extern doubel(any) -> any").ends_with("no function `doubel`; did you mean `double`?"));
    assert!(refusal("extern double(int) -> any").contains("declares `double` otherwise"));
    assert!(refusal("extern main()").contains("no function `main`"));
    assert!(refusal("import absent()").contains("does not provide `absent`"));
    assert_eq!(linker.instantiate(&later, ()).unwrap_err().kind(), ErrorKind::Link);
    assert_eq!(Linker::<u8>::new(linker.engine()).load(&mut guest, &later).unwrap_err().kind(), ErrorKind::Misuse);

    let module = linker.load(&mut guest, &later).unwrap();
    assert_eq!(trap(module.entry(&mut guest)), (TrapKind::Missing, "the module has no entry function".into()));
    for name in ["add", "double", "absent"] {
        assert_eq!(trap_kind(module.func(&mut guest, name)), TrapKind::Missing);
    }
    assert_eq!(module.func(&mut Guest::assembled(&linker, FIRST), "bump").unwrap_err().kind(), ErrorKind::Misuse);
}

#[test]
fn an_error_has_each_modules_own_positions_and_outlives_them() {
    on_every_engine(|kind| {
        let (linker, mut guest, later) = start(kind);
        let quadruple = loaded(&linker, &mut guest, &later, "quadruple");
        let error = guest.call::<Value>("call", (quadruple, "text")).unwrap_err();
        guest.collect_garbage();
        drop((guest, later));
        assert_eq!(calls(&error), ["double:4", "quadruple:5", "call:8"]);
        let files: Vec<&str> = error.stack().map(|frame| frame.location().unwrap().file()).collect();
        assert_eq!(files, ["test.wfa", "later.wfa", "test.wfa"]);
        assert!(error.render(false).contains("local.get x  int 2  mul"));
    });
}

#[test]
fn a_module_stays_exactly_while_something_uses_it() {
    on_every_engine(|kind| {
        let (linker, mut guest, _) = start(kind);
        let padding = 1 << 20;
        let large = linker.assemble("large.wfa", format!("{LATER}\n;{}", "x".repeat(padding))).unwrap();
        let is_loaded = |guest: &mut Guest| {
            guest.collect_garbage();
            guest.stats().heap_bytes > padding
        };
        let handle = linker.load(&mut guest, &large).unwrap();
        assert!(is_loaded(&mut guest));
        drop(handle);
        assert!(!is_loaded(&mut guest));

        let quadruple = loaded(&linker, &mut guest, &large, "quadruple");
        assert!(is_loaded(&mut guest));
        assert_eq!(quadruple.call::<i64>(&mut guest, 2).unwrap(), 8);
        drop(quadruple);
        assert!(!is_loaded(&mut guest));

        let add_five: Func = loaded(&linker, &mut guest, &large, "adder").call(&mut guest, 5).unwrap();
        assert!(is_loaded(&mut guest));
        assert_eq!(add_five.call::<i64>(&mut guest, 2).unwrap(), 7);
        drop(add_five);
        assert!(!is_loaded(&mut guest));

        let generator: Value = loaded(&linker, &mut guest, &large, "generator").call(&mut guest, ()).unwrap();
        for expected in ["first", "second"] {
            assert!(is_loaded(&mut guest));
            assert_eq!(guest.call::<String>("step", &generator).unwrap(), expected);
        }
        assert!(!is_loaded(&mut guest));

        let point: Value = loaded(&linker, &mut guest, &large, "point").call(&mut guest, 7).unwrap();
        assert!(!is_loaded(&mut guest));
        assert_eq!(guest.display(point).unwrap(), r#"object{"y": 0, "x": 7}"#);
    });
}

#[test]
fn a_running_or_paused_call_keeps_its_module() {
    let text = "\
extern collects()
func main() -> any
    tail work
end
func work() -> any
    int 0
next:
    call collects  string abc  len  add  dup  int 30  lt  jump.if next
    return
end";
    on_every_engine(|kind| {
        let (linker, mut guest, _) = start(kind);
        assert_eq!(guest.call::<i64>("evaluate", (text, 2)).unwrap(), 60);

        let main = loaded(&linker, &mut guest, &linker.assemble("paused.wfa", text).unwrap(), "main");
        guest.set_fuel(0);
        let mut progress = guest.start::<i64>(&main, ()).unwrap();
        drop(main);
        while let Progress::OutOfFuel { needed } = progress {
            guest.collect_garbage();
            guest.set_fuel(needed);
            progress = guest.resume().unwrap();
        }
        assert!(matches!(progress, Progress::Done(30)));
    });
}

#[test]
fn hot_code_does_not_take_a_new_module_for_one_that_is_gone() {
    on_every_engine(|kind| {
        let (linker, mut guest, _) = start(kind);
        for result in 1..6 {
            let text = format!("func f(x) -> any\n int {result}  return\nend");
            let f = loaded(&linker, &mut guest, &linker.assemble("f.wfa", text).unwrap(), "f");
            assert_eq!(guest.call::<i64>("sum", (f, 4000)).unwrap(), 4000 * result);
            guest.collect_garbage();
        }
    });
}

#[test]
fn code_that_a_guest_loads_stays_within_its_limits() {
    on_every_engine(|kind| {
        let (_, mut guest, _) = start(kind);
        let padded = format!("{ONE}\n;{}", "x".repeat(100_000));
        guest.set_max_memory(4 << 20);
        assert_eq!(guest.call::<i64>("evaluate", (&padded, 100)).unwrap(), 100, "modules that are dropped are freed");
        let hoarder = format!(
            "global kept\n{}",
            padded.replace("int 1", "global.get kept  closure.self  pair.new  global.set kept  int 1")
        );
        assert_eq!(trap_kind(guest.call::<i64>("evaluate", (&hoarder, 100))), TrapKind::OutOfMemory);
        guest.remove_global("kept");
        guest.collect_garbage();

        let unreached = format!("{ONE}\nfunc unreached()\n{}return\nend", "nop\n".repeat(2000));
        guest.set_fuel(1500);
        assert_eq!(guest.call::<i64>("evaluate", (ONE, 1)).unwrap(), 1);
        assert_eq!(trap_kind(guest.call::<i64>("evaluate", (&unreached, 1))), TrapKind::OutOfFuel);
        guest.set_fuel(None);

        guest.set_max_depth(50);
        let recursive = "func main() -> any\n call main  return\nend";
        assert_eq!(trap_kind(guest.call::<i64>("evaluate", (recursive, 1))), TrapKind::StackOverflow);
        guest.set_timeout(Duration::from_millis(20));
        let endless = "func main() -> any\nnext: jump next\nend";
        assert_eq!(trap_kind(guest.call::<i64>("evaluate", (endless, 1))), TrapKind::Timeout);
    });
}

#[test]
fn a_small_cap_does_not_fill_with_modules_that_nothing_uses() {
    on_every_engine(|kind| {
        let (linker, mut guest, _) = start(kind);
        let padded = format!("{ONE}\n;{}", "x".repeat(20_000));
        guest.set_max_memory(500_000);
        assert_eq!(guest.call::<i64>("evaluate", (&padded, 60)).unwrap(), 60);
        for _ in 0..60 {
            linker.load(&mut guest, &linker.assemble("one.wfa", &padded).unwrap()).unwrap();
        }
    });
}

#[test]
fn a_module_serves_many_first_modules_and_threads() {
    on_every_engine(|kind| {
        let (linker, _, later) = start(kind);
        let mut guests: Vec<(Guest, Func)> = Vec::new();
        for factor in 1..8 {
            let mut guest = Guest::assembled(&linker, &FIRST.replace("int 2  mul", &format!("int {factor}  mul")));
            let quadruple = on_another_thread(|| loaded(&linker, &mut guest, &later, "quadruple"));
            guests.push((guest, quadruple));
        }
        for (factor, (mut guest, quadruple)) in (1..).zip(guests) {
            assert_eq!(quadruple.call::<i64>(&mut guest, 1).unwrap(), factor * factor);
        }
    });
}

#[cfg(feature = "jit")]
#[test]
fn native_code_is_shared_and_outlasts_loading() {
    let (linker, mut guest, later) = start(EngineKind::Jit);
    let run = |guest: &mut Guest| {
        let quadruple = loaded(&linker, guest, &later, "quadruple");
        assert_eq!(guest.call::<i64>("sum", (quadruple, 10)).unwrap(), 220);
        let stats = guest.stats();
        (stats.functions_compiled, stats.compile_time, stats.deopts)
    };
    let before = run(&mut guest);
    assert!(before.0 >= 2);
    linker.load(&mut guest, &linker.assemble("one.wfa", ONE).unwrap()).unwrap();
    assert_eq!(run(&mut guest), before);
    guest.collect_garbage();
    assert_eq!(run(&mut guest), before);
    assert_eq!(run(&mut Guest::of(linker.instantiate(guest.module(), ()).unwrap())), before);
}

#[test]
fn a_module_with_no_functions_can_be_loaded_and_can_be_the_first() {
    on_every_engine(|kind| {
        let (linker, mut guest, later) = start(kind);
        let empty = linker.assemble("empty.wfa", "global spare").unwrap();
        assert_eq!(trap_kind(linker.load(&mut guest, &empty).unwrap().entry(&mut guest)), TrapKind::Missing);
        let quadruple = loaded(&linker, &mut guest, &later, "quadruple");
        assert_eq!(guest.call::<i64>("sum", (&quadruple, 5000)).unwrap(), 4 * 5000 * 5001 / 2);

        let mut instance = linker.instantiate(&empty, ()).unwrap();
        let one = loaded(&linker, &mut instance, &linker.assemble("one.wfa", ONE).unwrap(), "main");
        assert_eq!(one.call::<i64>(&mut instance, ()).unwrap(), 1);
    });
}
