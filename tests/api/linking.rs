//! Modules built in code, and how their imports meet the host's functions and instructions.

use weft::bytecode::{FunctionBuilder, InstructionShape, ModuleBuilder, Op, Signature};
use weft::{Caller, Capture, Engine, EngineKind, ErrorKind, HostFunc, Linker, Module, TrapKind, Type, Value, Variadic};

/// A module whose entry function has `results` results and the code that `code` gives.
fn module(kind: EngineKind, results: usize, code: impl FnOnce(&mut ModuleBuilder) -> Vec<Op>) -> Module {
    let mut module = ModuleBuilder::new();
    let mut main = FunctionBuilder::new(Signature::dynamic(0, results));
    main.emit_all(code(&mut module));
    let main = module.function("main", main);
    module.set_entry(main);
    Module::new(&kind.into(), module.finish()).unwrap()
}

fn calling(kind: EngineKind, name: &str, signature: Signature, arguments: &[Op]) -> Module {
    module(kind, signature.results().len(), |module| {
        [arguments, &[Op::CallHost(module.import(name, signature), arguments.len() as u32), Op::Return]].concat()
    })
}

#[test]
fn host_functions_get_arguments_data_and_output() {
    for &kind in EngineKind::ALL {
        let module = module(kind, 2, |module| {
            let note = module.import("note", Signature::new([Type::String, Type::Int], [Type::Int]));
            let print = module.import("print", Signature::dynamic(0, 0).variadic());
            let text = Op::String(module.string("hi"));
            vec![
                text,
                Op::Float(1.0),
                Op::CallHost(print, 2),
                text,
                Op::Int(3),
                Op::CallHost(note, 2),
                text,
                Op::Return,
            ]
        });
        let mut linker = Linker::with_library(&kind.into());
        linker.func("note", |mut caller: Caller<String>, text: &str, times: usize| {
            caller.data_mut().push_str(&text.repeat(times));
            caller.data().len()
        });
        let (mut instance, output) = (linker.instantiate(&module, String::new()).unwrap(), Capture::new());
        instance.set_stdout(output.clone());
        assert_eq!(instance.eval::<(i64, String)>().unwrap(), (6, "hi".into()));
        assert_eq!((output.take(), instance.into_data()), ("hi 1.0\n".into(), "hihihi".into()));
    }
}

#[test]
fn a_missing_or_different_import_is_named() {
    let mut linker: Linker = Linker::new(&Engine::default());
    linker.func("square", |x: i64| x * x).instruction("twice", InstructionShape::new(1, 1), |x: i64| 2 * x);
    let refusal = |name, signature: Signature| {
        let arguments = vec![Op::Int(1); signature.params().len()];
        let error = linker.instantiate(&calling(EngineKind::Tiered, name, signature, &arguments), ()).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Link);
        error.to_string()
    };
    assert_eq!(refusal("sqare", Signature::dynamic(1, 1)), "the host does not provide `sqare`; did you mean `square`?");
    assert_eq!(refusal("print", Signature::dynamic(1, 1)), "the host does not provide `print`");
    assert_eq!(
        refusal("square", Signature::dynamic(2, 1)),
        "the module needs `square` to be a function (any, any) -> (any), but the host's is a function (any) -> (int)"
    );
    assert!(refusal("square", Signature::dynamic(1, 2)).contains("-> (any, any), but"));
    assert!(refusal("square", Signature::new([Type::Int], [Type::String])).contains("-> (string), but"));
    assert!(refusal("twice", Signature::dynamic(1, 1)).contains("the host's is an instruction"));
}

#[test]
fn a_result_is_checked_against_what_the_module_declares() {
    for &kind in EngineKind::ALL {
        let mut linker: Linker = Linker::new(&kind.into());
        linker.func("same", |value: Value| value);
        let run = |op| {
            let module = calling(kind, "same", Signature::new([Type::Any], [Type::Int]), &[op]);
            linker.instantiate(&module, ()).unwrap().eval::<i64>()
        };
        assert_eq!(run(Op::Int(4)).unwrap(), 4);
        assert_eq!(run(Op::Nil).unwrap_err().message(), "`same`: expected int, found nil");
    }
}

#[test]
fn a_signature_can_be_chosen_at_run_time() {
    for &kind in EngineKind::ALL {
        let reverse = |values: Variadic<i64>| Variadic(values.0.into_iter().rev().collect());
        let mut linker: Linker = Linker::new(&kind.into());
        linker.func("reverse", HostFunc::with_signature(Signature::dynamic(3, 3), reverse));
        linker.func("liar", HostFunc::with_signature(Signature::dynamic(3, 2), reverse));
        let run = |name, results| {
            let module = calling(kind, name, Signature::dynamic(3, results), &[Op::Int(1), Op::Int(2), Op::Int(3)]);
            linker.instantiate(&module, ()).unwrap().eval::<Variadic<i64>>()
        };
        assert_eq!(run("reverse", 3).unwrap().0, [3, 2, 1]);
        assert_eq!(run("liar", 2).unwrap_err().trap_kind(), Some(TrapKind::Arity));
    }
}

#[test]
fn instructions_take_immediates_and_may_halt() {
    let (scale, exit) = (InstructionShape::new(1, 1).immediates(2), InstructionShape::new(1, 0).halting());
    for &kind in EngineKind::ALL {
        let module = module(kind, 0, |module| {
            let scale = Op::Custom(module.custom("scale", scale, &[10, 3]));
            vec![Op::Int(4), scale, scale, Op::Custom(module.custom("exit", exit, &[]))]
        });
        let mut linker = Linker::new(&kind.into());
        linker.instruction("scale", scale, |times: i64, plus: i64, x: i64| x * times + plus);
        linker.instruction("exit", exit, |mut caller: Caller<i64>, code: i64| *caller.data_mut() = code);
        let mut instance = linker.instantiate(&module, 0).unwrap();
        instance.run().unwrap();
        assert_eq!(*instance.data(), 433);
    }
}

#[test]
fn halt_fails_only_a_caller_that_needs_results() {
    for &kind in EngineKind::ALL {
        let mut instance = Linker::new(&kind.into()).instantiate(&module(kind, 1, |_| vec![Op::Halt]), ()).unwrap();
        instance.run().unwrap();
        assert_eq!(instance.eval::<Value>().unwrap_err().trap_kind(), Some(TrapKind::Halt));
    }
}

#[test]
fn bad_bytecode_is_rejected_with_its_place() {
    let mut module = ModuleBuilder::new();
    let mut broken = FunctionBuilder::new(Signature::dynamic(0, 1));
    broken.emit_all([Op::Int(1), Op::Add, Op::Return]);
    module.function("broken", broken);
    let error = Module::new(&Engine::default(), module.finish()).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Rejected);
    assert!(error.diagnostics()[0].message().contains("in `broken`, instruction 1"), "{error}");
}

#[test]
fn a_hosts_instruction_keeps_a_name_that_later_bytecode_has_taken() {
    let names = ["collect", "hook", "num.add", "metadata", "scoped", "extern"];
    let mut linker: Linker = Linker::new(&EngineKind::Reference.into());
    for name in names {
        linker.instruction(name, InstructionShape::new(1, 1), |int: i64| int + 1);
    }
    let module =
        linker.assemble("old.wfa", format!("func f() -> any\nint 0\n{}\nreturn\nend", names.join("\n"))).unwrap();
    let again = linker.assemble("again.wfa", module.bytecode().disassemble()).unwrap();
    for module in [module, again] {
        assert_eq!(linker.instantiate(&module, ()).unwrap().call::<usize>("f", ()).unwrap(), names.len());
    }
}
