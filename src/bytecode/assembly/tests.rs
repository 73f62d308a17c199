//! Tests of assembly text: round trips, and what its errors say.

use proptest::prelude::*;

use super::*;
use crate::bytecode::{Function, FunctionId, Label, Op, Opcode, OperandKind, arbitrary};

fn read(text: &str) -> Result<Bytecode, Diagnostics> {
    assemble("t.wfa", text.as_bytes(), &HostNames::default())
}

/// What a module means, with every index that the assembler may renumber looked up.
fn meaning(module: &Bytecode) -> Vec<String> {
    let operand = |function: &Function, (kind, raw): (OperandKind, u64)| match (kind, raw as usize) {
        (OperandKind::String, index) => format!("{:?}", module.strings[index]),
        (OperandKind::Label, _) => function.target(Label(raw as u32)).to_string(),
        (OperandKind::Custom, index) => format!("{:?}", module.customs[index]),
        (OperandKind::Table, index) => {
            format!("{:?}", function.tables[index].labels().map(|label| function.target(label)).collect::<Vec<_>>())
        }
        (OperandKind::Layout, index) => {
            format!("{:?}", module.layouts[index].iter().map(|name| &module.strings[name.index()]).collect::<Vec<_>>())
        }
        _ => raw.to_string(),
    };
    let mut lines = vec![format!("{:?}", (module.entry, &module.globals, &module.imports))];
    for function in &module.functions {
        lines.push(format!("{:?}", (&function.name, &function.signature, &function.locals, &function.capture_names)));
        for op in &function.code {
            lines.push(op.operands().fold(op.opcode().name().into(), |line, one| line + " " + &operand(function, one)));
        }
    }
    lines
}

proptest! {
    #[test]
    fn disassembly_round_trips(module in arbitrary::module()) {
        let text = disassemble(&module);
        for text in [&text, &disassemble_with_source(&module)] {
            prop_assert!(!text.contains(|character: char| character.is_control() && character != '\n'));
            let again = read(text).map_err(|errors| TestCaseError::fail(format!("{errors}\n{text}")))?;
            prop_assert_eq!(meaning(&again), meaning(&module), "{}", text);
        }
        prop_assert_eq!(disassemble(&read(&text).unwrap()), text);
    }

    #[test]
    fn damaged_text_is_refused_with_a_place(module in arbitrary::module(), cuts in any::<[prop::sample::Index; 2]>()) {
        let text: Vec<char> = disassemble(&module).chars().collect();
        let spliced: String = text[..cuts[0].index(text.len())].iter().chain(&text[cuts[1].index(text.len())..]).collect();
        if let Err(errors) = read(&spliced) {
            prop_assert!(!errors.is_empty() && errors.iter().all(|error| error.line().is_some()));
        }
    }
}

#[test]
fn operands_that_name_nothing_are_shown_as_numbers() {
    let code: Vec<Op> = Opcode::ALL.iter().filter_map(|opcode| opcode.with_operands(&[900, 900])).collect();
    let function = Function { code, captures: u32::MAX, ..Function::default() };
    let module = Bytecode { functions: vec![function], entry: Some(FunctionId(5)), ..Bytecode::default() };
    let text = disassemble_with_source(&module);
    assert!(["entry 5", "call 900", "jump unplaced900", "custom 900"].iter().all(|part| text.contains(part)), "{text}");
    assert_eq!(Disassembler::new(&module).instruction(FunctionId(0), 9999), "");
}

#[test]
fn the_host_may_declare_functions_and_instructions() {
    let mut host = HostNames::default();
    host.functions.insert("twice".into(), Signature::dynamic(1, 1));
    host.instructions.insert("emit".into(), InstructionShape::new(1, 0).immediates(2));
    let module = assemble("t", b"func main()\n int 1  call.host twice  emit 3, -4\n return\nend", &host).unwrap();
    let expected = "import twice(any) -> any\ninstruction emit immediates 2 pops 1 pushes 0\n\n\
        func main()\n    int 1\n    call.host twice 1\n    emit 3 -4\n    return\nend\n";
    assert_eq!(disassemble(&module), expected);
}

#[test]
fn instructions_keep_their_places_and_names() {
    let module = read("func f(n)\n  nop\n  nil  local.set n\n  return\nend").unwrap();
    let position = module.functions[0].position(2).unwrap();
    assert_eq!((position.line, position.column, position.width), (3, 8, 11));
    assert_eq!(Disassembler::new(&module).instruction(FunctionId(0), 2), "local.set n");
    assert!(disassemble_with_source(&module).contains("; 3: nil  local.set n\n    nil\n    local.set n\n"));
}

#[test]
fn errors_name_the_cause() {
    let body = |code: &str| format!("global count\nfunc main()\n{code}\nend\n");
    let cases = [
        (body("retrun"), "3:1: unknown instruction `retrun` (did you mean `return`?)"),
        (body("global.get cuont"), "3:12: unknown global `cuont` (did you mean `count`?)"),
        (body("again: jump agian"), "3:13: unknown label `agian` (did you mean `again`?)"),
        (body("a: nop a:"), "3:8: the label `a` is defined twice"),
        (body("local x, x"), "3:10: the local `x` is declared twice"),
        (body("is flaot"), "3:4: unknown type `flaot` (did you mean `float`?)"),
        (body("int"), "3:4: expected an int, found the end of the line"),
        (body("int 1 2"), "3:7: expected an instruction, found `2`"),
        (body("int 9223372036854775808"), "3:5: this int does not fit in 64 bits"),
        (body("char 'ab'"), "3:6: single quotes hold exactly one character"),
        (body("string \"a"), "3:8: this literal is not closed on its line"),
        (
            body("int\u{a0}1"),
            "3:4: unexpected character: a no-break space (U+00A0) (replace it with an ordinary space)",
        ),
        (body("call.host print 1"), "3:11: unknown host function `print`"),
        ("func main()\nreturn".into(), "1:1: this function has no `end` on a line of its own"),
        ("int 1".into(), "1:1: this instruction is outside any function (put code between `func main()` and `end`)"),
        ("entry start".into(), "1:7: unknown function `start`"),
    ];
    for (text, expected) in cases {
        assert_eq!(read(&text).unwrap_err().to_string(), format!("t.wfa:{expected}"));
    }
    assert_eq!(read(&body("foo\nnop\nbar\njump x")).unwrap_err().len(), 3);
}
