//! Building, stepping, and changing machines from Rust, on every engine.

use std::collections::BTreeMap;

use weft::dialect::{Dialect, Ego, Gbc, Host, Hyphae, Machine, Program, Status, Value, Vasm, Words};
use weft::dialect::{ego, gbc, hyphae, words};
use weft::{Capture, Error, ErrorKind, TrapKind};

use crate::harness::{engines, lines};

fn machines<D: Dialect>(program: &Program<D>, host: &Host<D>) -> Vec<Machine<D>> {
    engines().map(|engine| program.load(&engine, host).unwrap().machine().unwrap()).collect()
}

fn parsed<D: Dialect>(source: &str, host: &Host<D>) -> Vec<Machine<D>> {
    machines(&Program::parse_with("test", lines(source), host).unwrap(), host)
}

fn ints<const N: usize>(values: [i64; N]) -> Vec<Value> {
    values.map(Value::Int).into()
}

#[test]
fn a_machine_steps_traces_and_starts_anywhere() {
    for mut machine in parsed::<Vasm>("PUSH 1|PUSH 2|ADDI|PRINT|HALT", &Host::new()) {
        let (output, trace) = (Capture::new(), Capture::new());
        machine.instance().set_stdout(output.clone());
        assert_eq!(machine.step().unwrap(), Status::Paused);
        machine.set_trace(trace.clone());
        assert_eq!(machine.run_for(2).unwrap(), Status::Paused);
        assert_eq!(trace.take(), "    1  PUSH 2                   [1]\n    2  ADDI                     [1, 2]\n");
        assert_eq!(machine.loaded().location(3), Some(("test", 4)));
        assert_eq!(machine.run_for(9).unwrap(), Status::Halted);
        assert_eq!(machine.step().unwrap(), Status::Halted);

        machine.state().push("again").unwrap();
        machine.run_from(3).unwrap();
        assert_eq!(output.take(), "3\nagain\n");
        assert_eq!(machine.state().push(true).unwrap_err().trap_kind(), Some(TrapKind::Type));
        assert_eq!(machine.state().pop().unwrap_err().trap_kind(), Some(TrapKind::Index));
        assert_eq!(machine.into_instance().close(), 0);
    }
}

#[test]
fn a_machine_obeys_its_instance_limits() {
    for mut machine in parsed::<Hyphae>("l: jmp @l", &Host::new()) {
        machine.instance().set_fuel(10_000);
        assert_eq!(machine.run().unwrap_err().trap_kind(), Some(TrapKind::OutOfFuel));
        assert!(machine.state().is_halted());
    }
}

#[test]
fn gbc_is_built_read_and_checked() {
    let mut program: Program<Gbc> = Program::new("built");
    program.emit_with(gbc::Instruction::Push, 0.1);
    program.emit_with(gbc::Instruction::J, "end");
    let refusal = program.load(&Default::default(), &Host::new()).unwrap_err();
    assert_eq!((refusal.kind(), refusal.to_string().as_str()), (ErrorKind::Rejected, "built:5:5: unknown label `end`"));

    program.label("end");
    assert_eq!(program.to_string(), "@0: F(0.1)\n@1: S(\"end\")\n\n    PUSH @0\n    J @1\n#end:\n");
    assert_eq!(program.labels().collect::<Vec<_>>(), [("end", 2)]);
    for mut machine in machines(&program, &Host::new()) {
        machine.run().unwrap();
        assert_eq!(machine.state().stack().unwrap(), program.constants()[..1]);
    }
}

#[test]
fn a_word_machine_keeps_its_memory_between_runs() {
    for mut machine in parsed::<Words>(".memory 100000 load 99999 add halt  ret", &Host::new()) {
        machine.state().set_memory(99_999, 5).unwrap();
        machine.state().push(1).unwrap();
        machine.run().unwrap();
        machine.run_from(0).unwrap();
        assert_eq!(machine.state().stack().unwrap(), ints([11]));
        assert!(machine.state().memory(100_000).is_err() && machine.state().set_height(100_001).is_err());

        // A frame that the host makes, far above the stack, returns to the `halt`.
        machine.state().set_memory(50_002, 3).unwrap();
        machine.state().set_frame_pointer(50_003);
        machine.run_from(4).unwrap();
        let mut state = machine.state();
        assert_eq!((state.height(), state.frame_pointer(), state.pop().unwrap()), (50_001, 0, Value::Int(11)));
    }
}

#[test]
fn the_word_instruction_set_can_be_replaced() {
    let mut host: Host<Words> = Host::new();
    host.instruction(words::ADD, "plus", 1, false, |state, operands| {
        let top = state.pop()?.as_int().unwrap();
        state.push(top + operands[0])
    });
    host.instruction(40, "goto", 1, false, |state, operands| {
        state.set_address(operands[0] as usize);
        Ok(())
    });
    host.instruction(41, "bye", 0, true, |state, _| state.store().write_stdout("bye"));
    host.remove(words::MUL);
    for mut machine in parsed("push 0  l: plus 1 load 0 push 5000 sub jz out goto l  out: bye mul", &host) {
        let output = Capture::new();
        machine.instance().set_stdout(output.clone());
        machine.run().unwrap();
        assert_eq!((machine.state().stack().unwrap(), output.take().as_str()), (ints([5000]), "bye"));
        let next = machine.state().address();
        assert_eq!(machine.run_from(next).unwrap_err().message(), "7 is not an opcode");
    }
}

#[test]
fn ego_streams_are_patched_and_appended() {
    use ego::Instruction::*;
    let mut choice: Program<Ego> = Program::new("choice");
    let branch = choice.emit(BranchFalse(0));
    choice.extend([Load("twice".into()), Push(4.into()), Call(1)]);
    assert!(choice.patch(branch, choice.mark()) && !choice.patch(1, 0));
    let mut body = Program::expression("twice", "2 * n").unwrap();
    body.emit(Return(true));
    choice.function("twice", &["n"], body);

    let mut program: Program<Ego> = Program::new("all");
    program.emit(Push(0.into()));
    program.emit(Add);
    program.append(choice);
    assert_eq!(program.instructions()[2], BranchFalse(6));
    for (mut machine, condition) in machines(&program, &Host::new()).into_iter().zip([0, 1, 0, 1]) {
        machine.state().push(condition).unwrap();
        machine.run().unwrap();
        assert_eq!(machine.state().stack().unwrap(), ints([8])[..condition as usize]);
    }
}

#[test]
fn ego_tables_hold_variables_constants_packages_and_natives() {
    let sum = Value::native(|values| Ok(values.iter().filter_map(Value::as_int).sum::<i64>().into()));
    let package = BTreeMap::from([("sum".into(), sum), ("fail".into(), Value::native(|_| Err(Error::new("no"))))]);
    let source = "SymbolCreate x|Load math|Member sum|Load pi|Load y|Call 2|Store x|Stop|Push 4|Store pi|Load math|Member fail|Call 0";
    for mut machine in parsed::<Ego>(source, &Host::new()) {
        let mut state = machine.state();
        state.define("math", package.clone()).unwrap();
        state.define_constant("pi", 3).unwrap();
        ["x", "y", "y", "unused"].into_iter().for_each(|name| state.define(name, 1).unwrap());
        state.nest().unwrap();
        state.set_variable("y", 10).unwrap();
        machine.run().unwrap();
        assert_eq!(machine.state().variable("x").unwrap(), Some(Value::Int(13)));
        assert_eq!(machine.state().variable("nothing").unwrap(), None);
        assert_eq!(machine.run_from(8).unwrap_err().to_string(), "test:10:1: the variable `pi` is read-only");
        assert_eq!(machine.run_from(10).unwrap_err().to_string(), "test:13:1: no");
    }
}

#[test]
fn ego_contexts_run_at_once_on_threads() {
    let program =
        Program::expression("rule", "!(age + 10 > 30 && {a: [name]}.a[0] == \"T\\\"m\") || -1.5e+0 >= len(name)");
    for engine in engines() {
        let loaded = program.as_ref().unwrap().load(&engine, &Host::new()).unwrap();
        let threads = [20, 21].map(|age| {
            let mut machine = loaded.machine().unwrap();
            std::thread::spawn(move || {
                machine.state().define("age", age)?;
                machine.state().define("name", "T\"m")?;
                machine.run().and_then(|()| machine.state().pop())
            })
        });
        assert_eq!(threads.map(|thread| thread.join().unwrap().unwrap()), [true, false].map(Value::Bool));
    }
    assert_eq!(Program::expression("e", "f(1 2)").unwrap_err().to_string(), "e:1:5: expected `)`, found `2`");
    assert!(Program::expression("e", &"(".repeat(100_000)).unwrap_err().to_string().contains("nested"));
}

#[test]
fn an_ego_opcode_sees_the_tables_of_its_call() {
    let mut host: Host<Ego> = Host::new();
    host.opcode("Peek", |state, name| {
        let value = state.variable(name.as_str().unwrap())?;
        state.push(value.unwrap_or_default())
    });
    let source = "func f(a)|peek a|Peek \"f\"|end|Load f|Push 1|Push \"k\"|Struct 1|Call 1|Peek a";
    for mut machine in parsed(source, &host) {
        machine.run().unwrap();
        let fields = BTreeMap::from([("k".into(), Value::Int(1))]);
        let stack = machine.state().stack().unwrap();
        assert_eq!((&stack[0], &stack[2]), (&fields.into(), &Value::Nil));
        assert!(matches!(&stack[1], Value::Opaque(function) if function.to_string() == "func <f>"));
        let mut other = machine.loaded().machine().unwrap();
        assert_eq!(other.state().push(stack[1].clone()).unwrap_err().kind(), ErrorKind::Misuse);
    }
    let program = Program::parse_with("test", "Peek", &host).unwrap();
    assert_eq!(
        program.compile(&Default::default()).unwrap_err().to_string(),
        "test:1:1: the host has no opcode `Peek`"
    );
}

#[test]
fn a_hyphae_trap_may_change_any_part_of_the_machine() {
    use hyphae::{Operand, Register};
    let all =
        Value::List(vec![Value::Char(b'a'), Value::Bytes(vec![1]), vec![Value::Fraction(1, 2), "s".into()].into()]);
    let (mut host, given) = (Host::<Hyphae>::new(), all.clone());
    host.trap(0, move |state| {
        assert_eq!(state.register(Register::Oper1)?, Value::Int(7));
        state.enter()?;
        assert!(state.pop().is_err());
        state.push(1)?;
        state.exit()?;
        state.set_register(Register::Oper2, given.clone())?;
        state.bind("x", Operand::Stack(0))?;
        state.set_register(Register::Expr, "x")
    });
    for mut machine in parsed("const $oper1, 7|push 5|trap 0|trap 3|push $expr|trap 2|push $expr|panic $oper2", &host) {
        machine.instance().set_stdin(&b"line\r\nmore"[..]);
        assert_eq!(machine.state().error().unwrap(), None);
        assert_eq!(machine.run().unwrap_err().message(), "panic: (a #u8(1) #(1/2 s))");
        assert_eq!(machine.state().error().unwrap(), Some(all.clone()));
        assert_eq!(machine.state().stack().unwrap(), [5.into(), 5.into(), "line".into()]);
        machine.state().unbind("x").unwrap();
        assert_eq!(machine.state().look_up("x").unwrap(), None);
    }
}

#[test]
fn a_panic_in_a_host_instruction_is_a_trap() {
    for mut machine in parsed("trap 5", Host::<Hyphae>::new().trap(5, |_| panic!("broken"))) {
        assert!(machine.run().unwrap_err().message().ends_with("broken"));
    }
}
