//! Stepping through a call from the host.

use weft::{Caller, Capture, Debugger, EngineKind, ErrorKind, Func, Instance, Linker, Step, Stop, TrapKind, Value};

const PROGRAM: &str = "\
func square(n) {
    result := n * n

    return result
}
func sum(count) {
    total := 0
    for i := range count {
        total += square(i)
    }
    return square(total)
}
func indirectly(n) {
    return twice(square, n) + 1
}
func fail(items) {
    print(len(items))
    return items[9]
}
func forever() { for {} }
func thrice() { for i := range 3 { square(i) } }
";

fn on_every_engine(test: impl Fn(&mut Instance)) {
    for &kind in EngineKind::ALL {
        let mut linker: Linker = Linker::with_library(&kind.into());
        linker.func("twice", |mut caller: Caller<'_>, function: Func, n: i64| -> weft::Result<i64> {
            let once: i64 = function.call(&mut caller, n)?;
            function.call(&mut caller, once)
        });
        let mut instance = linker.instantiate(&linker.compile("dir/steps.weft", PROGRAM).unwrap(), ()).unwrap();
        test(&mut instance);
        assert_eq!(instance.call::<i64>("sum", 3).unwrap(), 25);
        assert_eq!(instance.close(), 0);
    }
}

fn debug<'a>(instance: &'a mut Instance, name: &str, arguments: impl weft::IntoValues) -> Debugger<'a> {
    let function = instance.func(name).unwrap();
    instance.debug(&function, arguments).unwrap()
}

/// The lines at which the same step stops, until the call ends.
fn lines(debugger: &mut Debugger, step: Step) -> Vec<u32> {
    let mut lines = Vec::new();
    while debugger.step(step).unwrap() != Stop::Finished {
        lines.push(debugger.stack().next().unwrap().location().unwrap().line());
    }
    lines
}

#[test]
fn steps_go_into_or_over_calls_and_tail_calls() {
    on_every_engine(|instance| {
        assert_eq!(lines(&mut debug(instance, "sum", 1), Step::Into), [8, 9, 2, 4, 9, 8, 11, 2, 4]);
        assert_eq!(lines(&mut debug(instance, "sum", 2), Step::Over), [8, 9, 8, 9, 8, 11]);
    });
}

#[test]
fn a_breakpoint_is_met_once_in_each_pass() {
    on_every_engine(|instance| {
        let mut debugger = debug(instance, "sum", 2);
        debugger.break_at_line("steps.weft", 9).unwrap();
        debugger.break_at_line("dir/steps.weft", 3).unwrap();
        assert_eq!(lines(&mut debugger, Step::Continue), [9, 4, 9, 4, 4]);
        assert_eq!(debugger.results::<i64>().unwrap(), 1);
        drop(debugger);
        let mut debugger = debug(instance, "thrice", ());
        debugger.break_at_line("steps.weft", 21).unwrap();
        assert_eq!(lines(&mut debugger, Step::Continue), [21, 21], "it starts in the first pass");
    });
}

#[test]
fn each_call_shows_its_own_variables_and_operands() {
    on_every_engine(|instance| {
        let mut debugger = debug(instance, "sum", 5);
        let breakpoint = debugger.break_at_function("square").unwrap();
        for _ in 0..4 {
            assert_eq!(debugger.step(Step::Continue).unwrap(), Stop::Breakpoint(breakpoint));
        }
        assert_eq!(debugger.stack().map(|frame| frame.function()).collect::<Vec<_>>(), ["square", "sum"]);
        let named = |name: &str, int| (name.to_string(), Value::Int(int));
        assert_eq!(debugger.variables(0).unwrap(), [named("n", 3)]);
        assert_eq!(debugger.variables(1).unwrap(), [named("count", 5), named("total", 5), named("i", 3)]);
        assert_eq!(debugger.variables(usize::MAX).unwrap(), []);
        assert_eq!(debugger.step(Step::Out).unwrap(), Stop::Stepped);
        assert_eq!(debugger.operands(0).unwrap(), [Value::Int(5), Value::Int(9)]);
        assert_eq!(debugger.results::<i64>().unwrap_err().kind(), ErrorKind::Misuse);
        assert!(debugger.remove_breakpoint(breakpoint) && !debugger.remove_breakpoint(breakpoint));
        assert_eq!(debugger.step(Step::Continue).unwrap(), Stop::Finished);
    });
}

#[test]
fn a_host_function_can_call_back() {
    on_every_engine(|instance| {
        let mut debugger = debug(instance, "indirectly", 3);
        while debugger.step(Step::Instruction).unwrap() != Stop::Finished {}
        assert_eq!(debugger.results::<i64>().unwrap(), 82);
    });
}

#[test]
fn a_trap_leaves_the_calls_to_be_looked_at() {
    on_every_engine(|instance| {
        let output = Capture::new();
        instance.set_stdout(output.clone());
        let mut debugger = debug(instance, "fail", vec![1, 2]);
        for _ in 0..2 {
            assert_eq!(debugger.step(Step::Continue).unwrap_err().trap_kind(), Some(TrapKind::Index));
        }
        assert_eq!(output.take(), "2\n");
        let (_, items) = debugger.variables(0).unwrap().remove(0);
        assert_eq!(debugger.convert::<Vec<i64>>(items).unwrap(), [1, 2]);
    });
}

#[test]
fn stepping_costs_the_fuel_that_running_does_and_keeps_to_the_limits() {
    on_every_engine(|instance| {
        instance.set_fuel(1000);
        instance.call::<i64>("sum", 4).unwrap();
        let left = instance.fuel();
        instance.set_fuel(1000);
        lines(&mut debug(instance, "sum", 4), Step::Instruction);
        assert_eq!(instance.fuel(), left);

        let stopped_by =
            |instance: &mut Instance| debug(instance, "forever", ()).step(Step::Out).unwrap_err().trap_kind();
        assert_eq!(stopped_by(instance), Some(TrapKind::OutOfFuel));
        instance.set_fuel(None);
        instance.set_timeout(std::time::Duration::from_millis(1));
        assert_eq!(stopped_by(instance), Some(TrapKind::Timeout));
        instance.set_timeout(None);
    });
}

#[test]
fn mistakes_are_errors() {
    on_every_engine(|instance| {
        let sum = instance.func("sum").unwrap();
        assert_eq!(instance.debug(&sum, ()).unwrap_err().trap_kind(), Some(TrapKind::Arity));
        let mut debugger = debug(instance, "sum", 1);
        assert!(debugger.break_at_function("sqare").unwrap_err().message().contains("did you mean `square`"));
        assert!(debugger.break_at_line("other.weft", 1).is_err() && debugger.break_at_line("steps.weft", 99).is_err());
    });
}
