//! Stepping through fallbacks, collections, coroutines and the later modules of an instance.

use weft::{Debugger, EngineKind, Func, Step, Stop, TrapKind, Value};

use crate::support::{Guest, calls, linker, on_every_engine, trap_kind};

const FIRST: &str = "\
func second(a, b) -> any
    local.get b  return
end
func adds(x) -> any
    nil  local.get x  fallback second  add
    return
end
func call(f) -> any
    local.get f  call.value 0 1
    int 1  call adds  add  return
end
func collects(x) -> any
    frames  drop
    collect
    local.get x  return
end
func nested() -> any
    int 1  call collects
    closure collects  coroutine.new  int 2  resume
    add  return
end
func finally()
    try.trap caught
    int 1  int 0  div  return
caught:
    rethrow
end
func holds(cache) -> any
    scoped
    local held
    scope.open cache
    array.new 0  local.set held  scope.open held
    local.get cache  local.get held  field.set it
    local.get cache  call has_it
    scope.close held
    local.get cache  call has_it  pair.new  to.string  return
end
func has_it(cache) -> any
    collect  local.get cache  string it  has  return
end
func weak_cache() -> any
    object.new {} 0  dup  object.new {} 0  dup  int 2  link.weaken  link.set  return
end
";

const LATER: &str = "\
extern adds(any) -> any
func main() -> any
    nop
    nop
    int 5  call adds
    return
end
";

fn debug<'a>(guest: &'a mut Guest, name: &str, arguments: impl weft::IntoValues) -> Debugger<'a> {
    let function = guest.func(name).unwrap();
    guest.debug(&function, arguments).unwrap()
}

/// Each `file:line` at which the same step stops, until the call ends.
fn stops(debugger: &mut Debugger, step: Step) -> Vec<String> {
    let mut stops = Vec::new();
    while debugger.step(step).unwrap() != Stop::Finished {
        let location = debugger.stack().next().unwrap().location().unwrap();
        stops.push(format!("{}:{}", location.file().trim_end_matches(".wfa"), location.line()));
    }
    stops
}

fn with_later(kind: EngineKind) -> (Guest, Func) {
    let linker = linker(kind);
    let (mut guest, later) = (Guest::assembled(&linker, FIRST), linker.assemble("later.wfa", LATER).unwrap());
    let main = linker.load(&mut guest, &later).unwrap().entry(&mut guest).unwrap();
    (guest, main)
}

#[test]
fn a_fallback_is_a_call() {
    on_every_engine(|kind| {
        let (mut guest, _) = with_later(kind);
        assert_eq!(stops(&mut debug(&mut guest, "adds", 7), Step::Over), ["test:6"]);
        assert_eq!(stops(&mut debug(&mut guest, "adds", 7), Step::Into), ["test:2", "test:6"]);
        let mut debugger = debug(&mut guest, "adds", 7);
        let breakpoint = debugger.break_at_function("second").unwrap();
        assert_eq!(debugger.step(Step::Continue).unwrap(), Stop::Breakpoint(breakpoint));
        assert_eq!(debugger.variables(0).unwrap(), [("a".into(), Value::Nil), ("b".into(), Value::Int(7))]);
    });
}

#[test]
fn frames_and_collections_are_stepped_through_and_a_resume_is_one_step() {
    on_every_engine(|kind| {
        let (mut guest, _) = with_later(kind);
        let mut debugger = debug(&mut guest, "nested", ());
        assert_eq!(stops(&mut debugger, Step::Into), ["test:13", "test:14", "test:15", "test:19", "test:20"]);
        assert_eq!(debugger.results::<i64>().unwrap(), 3);
    });
}

#[test]
fn a_collection_clears_what_it_does_in_a_plain_call() {
    on_every_engine(|kind| {
        let (mut guest, _) = with_later(kind);
        let cache: Value = guest.call("weak_cache", ()).unwrap();
        assert_eq!(guest.call::<String>("holds", &cache).unwrap(), "(true . false)");
        let mut debugger = debug(&mut guest, "holds", &cache);
        debugger.step(Step::Continue).unwrap();
        assert_eq!(debugger.results::<String>().unwrap(), "(true . false)");
    });
}

#[test]
fn a_trap_that_is_rethrown_keeps_its_place() {
    let (mut guest, _) = with_later(EngineKind::Threaded);
    let mut debugger = debug(&mut guest, "finally", ());
    let breakpoint = debugger.break_at_line("test.wfa", 26).unwrap();
    assert_eq!(debugger.step(Step::Continue).unwrap(), Stop::Breakpoint(breakpoint));
    assert_eq!(calls(&debugger.step(Step::Continue).unwrap_err()), ["finally:24"]);
}

#[test]
fn a_breakpoint_is_met_only_in_its_own_module() {
    on_every_engine(|kind| {
        let (mut guest, main) = with_later(kind);
        for (file, line, expected) in [("later.wfa", 5, &["later:5"][..]), ("test.wfa", 5, &["test:5", "test:5"])] {
            let mut debugger = debug(&mut guest, "call", &main);
            debugger.break_at_line(file, line).unwrap();
            assert_eq!(stops(&mut debugger, Step::Continue), expected);
            assert_eq!(debugger.results::<i64>().unwrap(), 6);
        }
        let mut debugger = debug(&mut guest, "call", main);
        debugger.break_at_function("main").unwrap();
        debugger.break_at_function("adds").unwrap();
        assert_eq!(trap_kind(debugger.break_at_line("later.wfa", 8)), TrapKind::Missing);
        debugger.collect_garbage();
        assert_eq!(stops(&mut debugger, Step::Continue), ["later:3", "test:5", "test:5"]);
    });
}

#[test]
fn a_scoped_local_is_shown_by_its_name_while_it_is_in_scope() {
    let text =
        "func f(x)\n scoped\n local \"a b\"\n scope.open \"a b\"  nop\n scope.close 1  scope.open 0  return\nend";
    let mut guest = Guest::assembled(&linker(EngineKind::Reference), text);
    let mut debugger = debug(&mut guest, "f", 7);
    assert_eq!(debugger.variables(0).unwrap(), [("a b".into(), Value::Nil)]);
    debugger.step(Step::Instruction).unwrap();
    assert_eq!(debugger.variables(0).unwrap(), [("_0".into(), Value::Int(7))]);
}
