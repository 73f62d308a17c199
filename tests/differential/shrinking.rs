//! The shrinker keeps what is asked for, and little else.

use weft::diff::{Case, Origin, shrink};
use weft::{EngineKind, Module, TrapKind};

use crate::library;

fn instructions(module: &Module) -> usize {
    let text = module.bytecode().disassemble();
    let is_declaration = |line: &str| ["local ", "capture ", "table "].iter().any(|word| line.trim().starts_with(word));
    text.lines().filter(|line| line.starts_with(' ') && !line.ends_with(':') && !is_declaration(line)).count()
}

fn trap(module: &Module) -> Option<TrapKind> {
    let mut instance = library().instantiate(module, ()).ok()?;
    instance.set_fuel(3000);
    instance.set_max_depth(20);
    instance.run().err()?.trap_kind()
}

#[test]
fn a_trap_deep_in_a_script_shrinks_to_its_cause() {
    let script = "
        func scale(p, k) { return {x: p.x * k, y: p.y / k} }
        total := 0
        for i := range 4 {
            try { print(scale({x: i, y: 2}, 7).x) } catch e { print(e) }
            total += scale({x: 1, y: total}, 2 - i).y
        }";
    let module = library().compile("test.weft", script).unwrap().with_engine(&EngineKind::Reference.into());
    let small = shrink(&module, |module| trap(module) == Some(TrapKind::DivisionByZero));
    assert_eq!(trap(&small), Some(TrapKind::DivisionByZero));
    assert!(instructions(&small) <= 8, "{}", small.bytecode().disassemble());
}

#[test]
fn generated_programs_shrink_to_an_instruction_that_is_asked_for() {
    let has_store = |module: &Module| module.bytecode().disassemble().contains("index.set");
    let modules = (0..).map(|number| Case::generate_from(Origin::Bytecode, 5, number).unwrap().bytecode().clone());
    let modules = modules.map(|bytecode| Module::new(&EngineKind::Reference.into(), bytecode).unwrap());
    for module in modules.filter(has_store).take(5) {
        let small = shrink(&module, has_store);
        assert!(has_store(&small) && instructions(&small) <= 10, "{}", small.bytecode().disassemble());
    }
}

#[test]
fn a_module_that_cannot_shrink_comes_back_as_it_was() {
    let module = library().compile("test.weft", "print(1 + 2)").unwrap();
    assert_eq!(shrink(&module, |_| false).bytecode().to_bytes(), module.bytecode().to_bytes());
}
