//! What is rejected and how, listings, `.vm` files, and programs of awkward sizes.

use weft::dialect::Language::{self, Ego, Gbc, Hyphae, Vasm, VasmBinary, Words};
use weft::dialect::{self, Host, Options, Program};
use weft::{Engine, Module};

use crate::harness::{everywhere, lines, run};

#[test]
fn a_rejection_names_its_cause_and_place() {
    let cases = [
        (Vasm, "PUSH 1|PRNT", "2:1: unknown mnemonic `PRNT` (did you mean `PRINT`?)"),
        (Vasm, "loop: JMP lop", "1:11: unknown label `lop` (did you mean `loop`?)"),
        (Vasm, "PUSH “a”", "1:6: unexpected character: a typographic quote (U+201C) (replace it with `\"`)"),
        (Vasm, "INCLUDE \"a.vasm\"", "1:9: cannot include `a.vasm`: the host allows no includes"),
        (Gbc, "@0: I(1)|@2: I(1)", "2:1: constants are numbered in order, and this one is `@1`"),
        (Gbc, "@0: I(1)|J @0", "2:1: `@0` must be a string, since it is used as a name"),
        (Words, "push 1 prnt 1", "1:8: unknown opcode or label `prnt` (did you mean `print`?)"),
        (Words, ".memory 16777217", "1:9: memory can be at most 16777216 words"),
        (Words, ".start", "1:7: expected a decimal int, found nothing"),
        (Ego, "func f(a, a)|end", "1:1: the parameter `a` is repeated"),
        (Ego, "Branch 2", "1:1: the target 2 is past the end of this body, which is 1"),
        (Hyphae, "link 1, %0", "1:1: `link` takes a register as its second operand"),
        (Hyphae, "push 1/0", "1:6: a fraction's denominator cannot be 0"),
    ];
    for (language, source, wanted) in cases {
        assert_eq!(run(language, source, None), format!("! test:{wanted}"));
    }
}

#[test]
fn quotes_hide_what_would_end_a_token() {
    assert_eq!(run(Vasm, "a:DEFINE S \"x: # y\" # z|PUSH S|HALT", None), "=> \"x: # y\"");
    assert_eq!(run(Ego, "a : Push \"\\\": // #\" // z", None), "=> \"\\\": // #\"");
    assert_eq!(run(Ego, "Push \"\\u001b\\u202e\"", None), "=> \"\\u001b\\u202e\"");
    assert_eq!(run(Hyphae, "push ';'|push ':' ; z|eq ',', '\\''|push '\\x41'", None), "=> ';'|':'|'A'");
}

#[test]
fn no_prefix_of_a_program_panics() {
    let sources: [(Language, &str); 5] = [
        (Vasm, "é: DEFINE é \"é\"|PUSH é|JMP_IF é|DUP 0|INCLUDE \"é\""),
        (Gbc, "@0: S(\"é\")|#é: J @0|@1: F(-1e3)"),
        (Words, ".start a a:b: push -1,.memory 3 é: //"),
        (Ego, "func f(a, b)|l: Push \"é\\u00e9\\é\"|end|Member \"é\""),
        (Hyphae, "l: bind $expr, @l|push '\\xé'|push 'é', %1, -1/2"),
    ];
    for (language, source) in sources {
        let source = lines(source);
        let compiled =
            (0..=source.len()).map(|end| dialect::compile(language, "test", &source[..end], &Options::new()));
        let verified: Result<Vec<Module>, _> =
            compiled.flatten().map(|code| Module::new(&Engine::default(), code)).collect();
        assert!(!verified.unwrap().is_empty());
    }
}

#[test]
fn a_vm_file_keeps_the_program_and_lists_as_text() {
    let source = "DEFINE S \"PUSH é\"\nPUSH S\nPUSH -0.5\nCALL 5\nHALT\nSWAP 1\nPRINT\nRET\n";
    let program: Program<dialect::Vasm> = Program::parse("test", source).unwrap();
    let binary = program.to_binary().unwrap();
    assert_eq!(Program::from_binary("test", &binary).unwrap().instructions(), program.instructions());
    let listing = dialect::list(VasmBinary, "test", &binary, &Options::new()).unwrap();
    for (language, bytes) in [(VasmBinary, &binary[..]), (Vasm, listing.as_bytes())] {
        let output = everywhere(language, bytes, &Options::new().show_stack(true)).0;
        assert_eq!(output, "-0.500000\n--- stack ---\n\"PUSH é\"\n");
    }
    let too_deep: Program<dialect::Vasm> = Program::parse("test", "DUP 65536").unwrap();
    assert_eq!(too_deep.to_binary().unwrap_err().to_string(), "test:1:1: a `.vm` file cannot hold this operand");
}

#[test]
fn includes_are_bounded() {
    let refusal = |resolver: fn(&str) -> (String, String)| {
        let mut host = Host::new();
        host.includes(move |path, _| Ok(resolver(path)).map(|(name, text)| (name, text.into_bytes())));
        Program::<dialect::Vasm>::parse_with("test", "INCLUDE \"a\"", &host).unwrap_err()[0].message().to_owned()
    };
    assert!(refusal(|path| (path.into(), "INCLUDE \"a\"".into())).ends_with("it includes itself"));
    assert!(refusal(|path| (path.into(), format!("INCLUDE \"./{path}\""))).ends_with("nested more than 64 deep"));
    let doubling =
        |path: &str| (path.into(), format!("INCLUDE \"{path}a\"\n").repeat(2 * usize::from(path.len() < 50)));
    assert!(refusal(doubling).ends_with("more than 10000 includes"));
}

#[test]
fn bytecode_stays_in_proportion_to_the_program() {
    const COUNT: usize = 600;
    let numbered = |line: &dyn Fn(usize) -> String| (0..COUNT).map(line).collect::<String>();
    let programs = [
        // Each function falls into the next, so as plain functions they would hold all that follows.
        (Vasm, numbered(&|n| format!("CALL f{n}|")) + "HALT|" + &numbered(&|n| format!("f{n}: PUSH 1|PRINT|")) + "RET"),
        // Each block has a frame of another shape to write out.
        (Ego, numbered(&|n| format!("SymbolCreate v{n}|Branch l{n}|l{n}:|"))),
        (Words, numbered(&|n| format!("load {} store {n} load 0 jz l{n} l{n}:|", n + 1))),
    ];
    for (language, source) in programs {
        let bytecode = dialect::compile(language, "test", &lines(&source), &Options::new().limit(5)).unwrap();
        let size = bytecode.to_bytes().len();
        assert!(size < 2_000 * COUNT, "{language:?} took {size} bytes");
    }
}
