//! A module for each problem that the verifier can find, and modules just inside its rules.

use super::*;
use crate::bytecode::assembly::{HostNames, assemble};
use crate::bytecode::*;

fn module(text: &str) -> Bytecode {
    assemble("t.wfa", text.as_bytes(), &HostNames::default()).unwrap()
}

/// A module whose `main` has this code, among things for it to use.
fn main(code: &str) -> Bytecode {
    module(&format!(
        "func main()\n{code}\nend
         import host(int) -> string
         import many(...)
         instruction beep immediates 1
         instruction stop halts
         func typed(n: int) -> int\n local.get n  return\nend
         func closed()\n capture x\n return\nend"
    ))
}

fn changed(code: &str, change: impl FnOnce(&mut Bytecode)) -> Bytecode {
    let mut module = main(code);
    change(&mut module);
    module
}

#[track_caller]
fn refuses(module: Bytecode, expected: Problem) {
    assert_eq!(verify(module).unwrap_err().problem, expected);
}

#[test]
fn accepts_what_the_rules_allow() {
    for code in [
        "int 1  int 2  return",
        "return  drop  add",
        "again: jump again",
        "stop",
        "int 1  try caught  dup  drop  pick 0  return  caught: return",
        "bool true  jump.if b  a: bool true  jump.if b  return  b: jump a",
        "string \"only checked when it runs\"  int 1  iadd  return",
        "nil  expect any  call typed  return",
    ] {
        assert!(verify(main(code)).is_ok(), "{code}");
    }
}

#[test]
fn refuses_bad_control_flow() {
    refuses(main(""), Problem::NoBody);
    refuses(main("nop"), Problem::FallsOffEnd);
    refuses(main("a: bool true  jump.if a"), Problem::FallsOffEnd);
    refuses(main("jump past  past:"), Problem::LabelPastEnd);
    refuses(main("int 0  jump.table [past] a  a: return  past:"), Problem::LabelPastEnd);
    refuses(main("try past  return  past:"), Problem::LabelPastEnd);
    refuses(changed("a: jump a", |module| module.functions[0].labels[0] = None), Problem::UnplacedLabel);
}

#[test]
fn refuses_bad_stacks() {
    refuses(main("int 1  add  return"), Problem::StackUnderflow { needs: 2, has: 1 });
    refuses(main("nil  pick 1  return"), Problem::StackUnderflow { needs: 2, has: 1 });
    refuses(main("closure closed  return"), Problem::StackUnderflow { needs: 1, has: 0 });
    refuses(main("again: nil  jump again"), Problem::HeightMismatch { first: 0, second: 1 });
    refuses(
        main("table t [a] a\n int 0  jump.table t  a: nil  int 0  jump.table t"),
        Problem::HeightMismatch { first: 0, second: 1 },
    );
}

#[test]
fn refuses_bad_try_regions() {
    refuses(main("try.end  return"), Problem::TryEndWithoutTry);
    refuses(main("nil  try h  drop  return  h: return"), Problem::ReachesBelowTry);
    refuses(main("again: try h  jump again  h: return"), Problem::TryMismatch);
    refuses(main("try h  tail main  h: return"), Problem::TailCallInTry);
    refuses(main("try h  nil  tail.value 0  h: return"), Problem::TailCallInTry);
}

#[test]
fn refuses_bad_calls() {
    refuses(main("int 1  tail typed"), Problem::TailResultsDiffer);
    refuses(module("func f() -> int\n nil  tail.value 0\nend"), Problem::TailResultsDiffer);
    refuses(main("call closed  return"), Problem::CallsClosureDirectly { callee: "closed".into() });
    refuses(main("call.host host 0  return"), Problem::ArgumentCount { callee: "host".into(), given: 0 });
    refuses(main("call.host 2 1  return"), Problem::WrongImportKind { name: "beep".into() });
    refuses(
        changed("beep 1  return", |module| module.customs[0].import = ImportId(0)),
        Problem::WrongImportKind { name: "host".into() },
    );
    refuses(
        changed("return", |module| module.imports[2].signature = Signature::default()),
        Problem::WrongImportKind { name: "beep".into() },
    );
    refuses(
        changed("beep 1  return", |module| module.customs[0].immediates.clear()),
        Problem::ImmediateCount { instruction: "beep".into(), given: 0 },
    );
}

#[test]
fn refuses_traps_that_would_mislead_the_host() {
    use TrapKind::*;
    for kind in [Thrown, Io, OutOfFuel, OutOfMemory, Timeout, Interrupted, Halt] {
        refuses(main(&format!("string \"\"  trap {kind}")), Problem::Unraisable(kind));
    }
}

#[test]
fn refuses_known_wrong_types() {
    let not_int = |found| Problem::TypeMismatch { declared: Type::Int, found };
    refuses(main("local n: int\n float 1.0  local.set n  return"), not_int(TypeSet::FLOAT));
    refuses(main("nil  int 1  swap  call typed  return"), not_int(TypeSet::NIL));
    refuses(main("int 1  call.host host  call.host host  return"), not_int(TypeSet::STRING));
    refuses(module("func f() -> int\n bool true  return\nend"), not_int(TypeSet::BOOL));
}

#[test]
fn refuses_bad_declarations() {
    refuses(module("func main(a)\n return\nend"), Problem::BadEntry);
    refuses(main("capture x\n return"), Problem::BadEntry);
    refuses(module("extern f()\nentry f"), Problem::ExternalEntry);
    refuses(changed("return", |module| module.functions[0].is_external = true), Problem::ExternalEntry);
    let external_with_body = |module: &mut Bytecode| (module.functions[0].is_external, module.entry) = (true, None);
    refuses(changed("return", external_with_body), Problem::ExternalWithBody);
    refuses(module("func f(rest: array, given: int, ...)\n return\nend"), Problem::VariadicParameters);
    refuses(changed("nop  return", |module| module.functions[0].positions.reverse()), Problem::UnsortedPositions);
    let repeated = |what| Problem::Repeated { what, name: "a".into() };
    refuses(main("struct.new {a, a}"), repeated("field"));
    refuses(changed("return", |module| module.globals = vec!["a".into(); 2]), repeated("global"));
    refuses(changed("return", |module| module.strings = vec![b"a"[..].into(); 2]), repeated("string constant"));
}

#[test]
fn refuses_every_index_that_names_nothing() {
    let has_index = |opcode: &&Opcode| {
        use OperandKind::*;
        let is_scalar = |kind: &OperandKind| matches!(kind, Int | Float | Bool | Char | Count | Type | TrapKind);
        **opcode == Opcode::CaptureGet || !opcode.info().operands.iter().all(is_scalar)
    };
    let mut modules: Vec<Bytecode> = (Opcode::ALL.iter().filter(has_index))
        .map(|opcode| {
            changed("return", |module| module.functions[0].code.push(opcode.with_operands(&[99, 0]).unwrap()))
        })
        .collect();
    modules.extend([
        changed("return", |module| module.entry = Some(FunctionId(99))),
        changed("return", |module| module.layouts.push(vec![StringId(99)])),
        changed("beep 1", |module| module.customs[0].import = ImportId(99)),
        changed("return", |module| module.functions[0].positions[0].1.source = SourceId(99)),
        changed("local x\n return", |module| module.functions[0].variables[0].local = Local(99)),
        changed("a: jump.table [a] a", |module| module.functions[0].tables[0].targets[0] = Label(99)),
    ]);
    for module in modules {
        assert!(matches!(verify(module).unwrap_err().problem, Problem::Unknown { index: 99, .. }));
    }
}

#[test]
fn limits_hold_exactly() {
    type Make = fn(usize) -> Bytecode;
    let cases: [(&str, usize, Make); 9] = [
        ("parameters", limits::ARITY, |n| module(&format!("import f({})", "any ".repeat(n)))),
        ("results", limits::ARITY, |n| module(&format!("import f() -> {}", "any ".repeat(n)))),
        ("arguments", limits::ARITY, |n| main(&format!("return  call.host many {n}"))),
        ("arguments", limits::ARITY, |n| main(&format!("return  call.value {n} 0"))),
        ("values to roll over", limits::ARITY, |n| main(&format!("return  roll {n}"))),
        ("captured values", limits::ARITY, |n| changed("return", |module| module.functions[2].captures = n as u32)),
        ("locals", limits::LOCALS, |n| changed("return", |module| module.functions[0].locals = vec![Type::Any; n])),
        ("values on the stack", limits::STACK_HEIGHT, |n| {
            changed("return", |module| drop(module.functions[0].code.splice(..0, vec![Op::Nil; n])))
        }),
        ("fields", limits::LAYOUT_FIELDS, |n| {
            let mut builder = ModuleBuilder::new();
            builder.layout((0..n).map(|field| field.to_string()));
            builder.finish()
        }),
    ];
    for (what, limit, make) in cases {
        assert!(verify(make(limit)).is_ok(), "{what}");
        refuses(make(limit + 1), Problem::TooMany { what, count: limit + 1, limit });
    }
    let (what, limit) = ("layouts", limits::TABLE_ENTRIES);
    let crowded = changed("return", |module| module.layouts.resize(limit + 1, Vec::new()));
    refuses(crowded, Problem::TooMany { what, count: limit + 1, limit });
}

#[test]
fn an_error_names_the_function_the_instruction_and_the_place() {
    let error = verify(main("nop\n  drop")).unwrap_err();
    assert!(error.to_string().ends_with("(in `main`, instruction 1, `drop`)"), "{error}");
    let (source, position) = error.place.unwrap();
    assert_eq!((source.name.as_str(), position.line, position.column), ("t.wfa", 3, 3));
}
