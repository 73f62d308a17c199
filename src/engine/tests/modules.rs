//! Native code that spans the modules of an instance.

use crate::engine::{Stage, Target};
use crate::{Config, Engine, Linker};

const FIRST: &str = "
func scale(x) -> any
    local.get x  int 1234  mul  return
end

func sum(f, passes) -> any
    int 0
next:
    local.get f  local.get passes  call.value 1 1  add
    local.get passes  int 1  sub  dup  local.set passes  int 0  gt  jump.if next
    return
end";

const LATER: &str = "
extern scale(any) -> any
func shifted(x) -> any
    local.get x  call scale  int 5678  add  return
end";

#[test]
fn a_hot_call_into_a_later_module_and_back_is_inlined() {
    let linker: Linker = Linker::new(&Engine::new(Config::new().compile_after(50)));
    let [first, later] = [FIRST, LATER].map(|text| linker.assemble("test.wfa", text).unwrap());
    let mut instance = linker.instantiate(&first, ()).unwrap();
    let shifted = linker.load(&mut instance, &later).unwrap().func(&mut instance, "shifted").unwrap();
    assert_eq!(instance.call::<i64>("sum", (&shifted, 1000)).unwrap(), 1234 * 500_500 + 5678 * 1000);

    let listing = first.code().listing(first.function_id("sum").unwrap(), Stage::Ssa, Target::Host).unwrap();
    let listing: String = listing.into_iter().map(|(_, line)| line + "\n").collect();
    assert!(listing.contains("1234") && listing.contains("5678") && !listing.contains(" call"), "{listing}");
}
