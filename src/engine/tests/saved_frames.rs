//! A frame that one engine has saved in a coroutine means the same to every other.

use crate::engine::{Code, EngineKind, Settings};
use crate::{Linker, Value};

/// A constant, a local and a copy wait on the stack across the call, and `dead` is read only to be dropped.
const PROGRAM: &str = "
func wait(x) -> any
    local.get x  yield  return
end

func body(step) -> any
    capture scale
    local total: int
    local dead: int
next:
    int 100  local.get total  capture.get scale  dup  local.get total  call wait
    mul  add  add  add  local.set total
    local.get dead  drop
    jump next
end

func new() -> any
    int 2  closure body  coroutine.new  return
end

func step(c) -> any
    local.get c  int 5  resume  return
end
";

#[test]
fn a_coroutine_goes_on_under_any_other_engine() {
    let linker: Linker = Linker::new(&EngineKind::Reference.into());
    let module = linker.assemble("test.wfa", PROGRAM).unwrap();
    for (&first, &second) in EngineKind::ALL.iter().flat_map(|a| EngineKind::ALL.iter().map(move |b| (a, b))) {
        let mut instance = linker.instantiate(&module, ()).unwrap();
        let code = |kind| Code::new(module.program().clone(), Settings { kind, ..Settings::default() });
        let (codes, coroutine) = ([code(first), code(second)], instance.call::<Value>("new", ()).unwrap());
        for pass in 0..60 {
            instance.context.switch_engine(codes[pass % 2].clone());
            let total: i64 = instance.call("step", coroutine.clone()).unwrap();
            assert_eq!(total, 112 * pass as i64, "{first} and {second}");
        }
        drop(coroutine);
        assert_eq!(instance.close(), 0);
    }
}
