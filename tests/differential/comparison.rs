//! The comparison notices each kind of difference. A host that changes its mind stands in for a faulty engine.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use weft::diff::{Aspect, Case, Comparison, Difference, Verdict};
use weft::{ErrorKind, TrapKind};

use crate::library;

/// What is found in a script whose `fickle()` is true in the first run only.
fn difference(script: &str) -> Option<Difference> {
    let (mut linker, is_first) = (library(), AtomicBool::new(true));
    linker.func("fickle", move || is_first.swap(false, Ordering::Relaxed));
    let module = linker.compile("fickle.weft", script).unwrap();
    // The first run is the reference's metered one, and only a metered run is held against it.
    Comparison::new(&linker, &module, ()).run().unwrap().difference
}

fn compare(script: &str, configure: impl FnOnce(&mut Comparison<'_>)) -> Verdict {
    let linker = library();
    let module = linker.compile("test.weft", script).unwrap();
    let mut comparison = Comparison::new(&linker, &module, ());
    configure(&mut comparison);
    let verdict = comparison.run().unwrap();
    assert_eq!(verdict.difference, None);
    verdict
}

#[test]
fn each_aspect_is_compared() {
    for (script, aspect) in [
        ("type(int(fickle()))", Aspect::HostCalls),
        ("return fickle()", Aspect::Ending),
        ("panic([fickle()])", Aspect::Ending),
        ("return [][int(fickle())]", Aspect::Ending),
        ("return [0.0, -0.0][int(fickle())]", Aspect::Ending),
        ("func f() { panic(1) }\nif fickle() { f() } else { f() }", Aspect::CallStack),
        ("x := [{a: [fickle()]}]", Aspect::Globals),
        ("a := [1]; b := [[1], a][int(fickle())]", Aspect::Globals),
        ("x := 0; if fickle() { x = x * 2 }", Aspect::Fuel),
    ] {
        assert_eq!(difference(script).map(|found| found.aspect), Some(aspect), "{script}");
    }
}

#[test]
fn output_is_compared() {
    // A host call's record shows only the start of a long argument.
    let found = difference("print(strings.repeat(\"x\", 5000) + string(int(fickle())))").unwrap();
    assert_eq!(found.aspect, Aspect::Output);
    assert!(found.expected.ends_with("xxx1") && found.found.ends_with("xxx0"), "{found}");
}

#[test]
fn what_a_program_cannot_see_is_no_difference() {
    assert_eq!(difference("n := 0.0 / 0.0; return [n, -n][int(fickle())]"), None);
    let dictionary = "func f() { d := {a: 1, b: 2}; delete(d, \"b\"); return [{a: 1}, d][int(fickle())] }\nreturn f()";
    assert_eq!(difference(dictionary), None);
}

#[test]
fn deep_and_cyclic_values_are_compared_to_the_end() {
    let script = "x := [fickle()]; first := x; for i := range 3000 { x = [x] }; push(first, x); first = nil";
    assert_eq!(difference(script).map(|found| found.aspect), Some(Aspect::Globals));
}

#[test]
fn each_run_gets_the_arguments_and_the_input() {
    let verdict = compare("print(args()[0], read_line())", |comparison| _ = comparison.args(["a"]).input("b\n"));
    assert_eq!((verdict.output.as_slice(), verdict.trap), (&b"a b\n"[..], None));
}

#[test]
fn an_endless_program_is_compared_up_to_its_fuel() {
    let verdict = compare("for { }", |comparison| _ = comparison.fuel(500));
    assert_eq!(verdict.trap, Some(TrapKind::OutOfFuel));
    assert!(verdict.runs > 0);
}

#[test]
fn running_out_of_time_or_memory_is_inconclusive() {
    let slow = compare("for { }", |comparison| _ = comparison.timeout(Duration::from_millis(5)));
    let large = compare("x := array(1000000, 0)", |comparison| _ = comparison.max_memory(1 << 20));
    assert_eq!([slow, large].map(|verdict| (verdict.runs, verdict.inconclusive_runs)), [(0, 1); 2]);
}

#[test]
fn a_sweep_adds_a_run_for_each_budget() {
    let script = "x := 0; for i := range 3 { x += i }";
    let (plain, swept) = (compare(script, |_| {}), compare(script, |comparison| _ = comparison.sweep_fuel()));
    assert_eq!((swept.runs - plain.runs) as u64, plain.fuel_used * 6);
}

#[test]
fn a_missing_import_is_an_error() {
    let linker = library();
    let module = linker.assemble("a.wfa", "import absent()\nfunc main()\ncall.host absent 0\nreturn\nend").unwrap();
    assert_eq!(Comparison::new(&linker, &module, ()).run().unwrap_err().kind(), ErrorKind::Link);
}

#[test]
fn a_case_is_replayed_from_its_text() {
    let linker = library();
    for number in 0..4 {
        let case = Case::generate(3, number).unwrap();
        let text = case.to_assembly();
        assert_eq!(text, Case::generate(3, number).unwrap().to_assembly());
        let module = linker.assemble("case.wfa", &text).unwrap();
        let replayed = Comparison::new(&linker, &module, ()).replay(&text).run().unwrap();
        let direct = case.check_everywhere().unwrap();
        assert_eq!((replayed.runs, replayed.fuel_used, replayed.trap), (direct.runs, direct.fuel_used, direct.trap));
    }
}
