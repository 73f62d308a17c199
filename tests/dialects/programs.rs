//! Programs at the edges of the regular lowering, what traps say, and the examples.

use weft::dialect::Language::{self, Ego, Gbc, Hyphae, Vasm, Words};
use weft::dialect::{self, Options};
use weft::{Engine, Module};

use crate::harness::{engines, everywhere, execute, lines, run};

const EXAMPLES: [(Language, &str, &str); 5] = [
    (Vasm, include_str!("../../examples/dialects/gcd.vasm"), "The greatest common divisor of 1071 and 462:\n21\n"),
    (
        Gbc,
        include_str!("../../examples/dialects/root.gbc"),
        "--- stack ---\n\"the square root of two\"\n1.4142135381698608\n",
    ),
    (Words, include_str!("../../examples/dialects/collatz.words"), "97\n118\n"),
    (
        Ego,
        include_str!("../../examples/dialects/hanoi.egobc"),
        "[\"AC\", \"AB\", \"CB\", \"AC\", \"BA\", \"BC\", \"AC\"]\n",
    ),
    (
        Hyphae,
        include_str!("../../examples/dialects/convergents.hyphae"),
        "(1 3/2 7/5 17/12 41/29 99/70 239/169)\n1.4142011834319526\n",
    ),
];

#[test]
fn the_examples_and_their_listings_run() {
    for (language, source, wanted) in EXAMPLES {
        let listing = dialect::list(language, "test", source.as_bytes(), &Options::new()).unwrap();
        for text in [source, &listing] {
            let (output, error) = everywhere(language, text.as_bytes(), &Options::new());
            assert_eq!((output.as_str(), error.map(|error| error.to_string())), (wanted, None));
        }
    }
}

#[test]
fn ordinary_programs_become_plain_functions() {
    let wanted = [&["main", "gcd"][..], &["main", "root"], &["main", "steps"], &["main", "move"], &["main"]];
    for ((language, source, _), wanted) in EXAMPLES.into_iter().zip(wanted) {
        let bytecode = dialect::compile(language, "test", source.as_bytes(), &Options::new()).unwrap();
        let module = Module::new(&Engine::default(), bytecode).unwrap();
        let names: Vec<&str> = module.functions().map(|(name, _)| name).collect();
        assert_eq!(names[..wanted.len()], *wanted);
        // A word program keeps general code for the day that its stack runs into its data.
        assert_eq!(names.contains(&"program"), language == Words, "{names:?}");
    }
}

#[test]
fn a_few_shapes_of_frame_at_one_instruction_are_regular() {
    let programs = [
        (Vasm, "PUSH 7|PUSH 0|JMP_IF a|PUSH 8|a: PUSH 1|ADDI|HALT", "=> 7|9"),
        (Ego, "Push 1|BranchFalse a|SymbolCreate x|a: SymbolCreate y|Load y|Push 2|Add", "=> 2"),
    ];
    for (language, source, wanted) in programs {
        assert_eq!(run(language, source, None), wanted);
        let bytecode = dialect::compile(language, "test", &lines(source), &Options::new()).unwrap();
        assert!(Module::new(&Engine::default(), bytecode).unwrap().functions().all(|(name, _)| name != "program"));
    }
}

#[test]
fn every_limit_stops_both_lowerings_at_the_same_state() {
    let engine = engines().nth(1).unwrap();
    for (language, source, _) in EXAMPLES {
        for limit in 0..70 {
            let [regular, general] = [false, true].map(|is_general_only| {
                let options = Options::new().limit(limit).show_stack(true).general_only(is_general_only);
                execute(&engine, dialect::compile(language, "test", source.as_bytes(), &options).unwrap()).0
            });
            assert_eq!(regular, general, "{language:?} after {limit}");
        }
    }
    assert_eq!(run(Words, "push 7 call f 1 f: loadarg 0 call f 1", 5), "=> 7|1|0|5|7|1|4|10|7");
}

#[test]
fn vasm_return_addresses_are_plain_ints() {
    assert_eq!(run(Vasm, "CALL f|HALT|f: DUP 0|PRINT|RET", None), "1|=>");
    assert_eq!(run(Vasm, "CALL f|PUSH 1|PUSH 2|HALT|f: PUSH 1|ADDI|RET", None), "=> 2");
    // The inner function reads beneath, and then returns through, its caller's return address.
    assert_eq!(run(Vasm, "PUSH 5|CALL f|HALT|f: CALL g|PRINT|RET|g: DUP 2|SWAP 1|RET", None), "5|=> 5");
    assert_eq!(run(Vasm, "CALL f|HALT|f: CALL g|PUSH 9|RET|g: DROP|RET", None), "=>");
}

#[test]
fn vasm_calls_that_drop_their_return_addresses_take_no_depth() {
    for drop in ["DROP", "SWAP 1|DROP"] {
        let source = lines(&format!("PUSH 0|CALL f|f: {drop}|CALL f"));
        let bytecode = dialect::compile(Vasm, "test", &source, &Options::new().limit(900_000)).unwrap();
        assert!(execute(&engines().nth(1).unwrap(), bytecode).1.is_none());
    }
}

#[test]
fn a_word_stack_that_grows_into_its_data_overwrites_it() {
    let deep = "f: loadarg 0 jz out  loadarg 0 push 1 sub call f 1 ret  out: load 20 ret";
    assert_eq!(run(Words, &format!("push 77 store 20  push 3 call f 1 halt {deep}"), None), "=> 77");
    assert_eq!(run(Words, &format!("push 77 store 20  push 9 call f 1 halt {deep}"), None), "=> 4");
    // The main function's stack serves as globals, and as leftovers.
    assert_eq!(run(Words, "push 1 push 2 call f 0 pop add halt  f: push 40 store 1 load 0 ret", None), "=> 41");
    assert_eq!(run(Words, "push 5 push 6 pop pop load 1 halt", None), "=> 6");
}

#[test]
fn a_large_word_memory_allows_more_calls_than_the_engines_do() {
    let source = b".memory 16777216 push 210000 call f 1 print 1 halt
        f: loadarg 0 jz out  loadarg 0 push 1 sub call f 1 push 1 add ret  out: push 0 ret";
    let bytecode = dialect::compile(Words, "test", source, &Options::new()).unwrap();
    assert_eq!(execute(&Engine::default(), bytecode).0, "210000\n");
}

#[test]
fn ego_scope_is_dynamic_in_regular_code_too() {
    let show = "func show()|Load x|Print|end|func hide(x)|Load show|Call 0|end|SymbolCreate x|Push 1|Store x";
    assert_eq!(run(Ego, &format!("{show}|Load hide|Push 2|Call 1|Load show|Call 0"), None), "21|=>");
    let deletes = "func f()|SymbolCreate b|SymbolDelete a|Load a|Print|end|func g(a, c)|Load f|Call 0|Load c|Print|end";
    assert_eq!(run(Ego, &format!("{deletes}|SymbolCreate a|Load g|Push 1|Push 2|Call 2"), None), "<nil>2|=>");
    let applies = "func twice(f, x)|Load f|Load f|Load x|Call 1|Call 1|Return true|end|func inc(x)|Load x|Push 1|Add|Return true|end";
    assert_eq!(
        run(Ego, &format!("{applies}|Load twice|Load inc|Push 5|Call 2|Load twice|Load len|Push 500|Call 2"), None),
        "=> 7|1"
    );
}

#[test]
fn ego_values_at_the_edges() {
    let call = |name: &str, text: &str| run(Ego, &format!("Load strings|Member {name}|Push \"{text}\"|Call 1"), None);
    assert_eq!(call("upper", "straße ǆ ᾳ"), "=> \"STRAßE Ǆ ᾼ\"");
    assert_eq!(call("lower", "İΣ\\ud83d\\ude00"), "=> \"iσ😀\"");
    assert_eq!(run(Ego, "Push \"a\"|Template t|Push \"a\"|Template t|Equal", None), "=> false");
    assert_eq!(run(Ego, "Push 9007199254740993|Push 9007199254740992.0|Equal", None), "=> true");
    let store = |into: &str| run(Ego, &format!("Push 2|{into}|Push \"left\"|StoreIndex true"), None);
    assert_eq!(store("Push 1|Push \"left\"|Struct 1"), "=> { left: 2 }");
    assert_eq!(store("Load strings"), "! test:4:1: the struct is read-only");
    assert_eq!(store("Load len|Push \"left\"|Struct 1"), "! test:6:1: the field `left` is read-only");
    let holds_itself = "SymbolCreate a|Push 1|MakeArray|Store a|Load a|Load a|Push 0|StoreIndex|Load a|Print";
    assert_eq!(run(Ego, holds_itself, None), "! test:10:1: cannot print a value that contains itself");
    assert_eq!(
        run(Ego, "Push 1|Print 9223372036854775807", None),
        "1! test:2:1: there are too few values on the stack"
    );
    for opcode in ["Drop", "Array", "Struct", "Call"] {
        assert!(run(Ego, &format!("Push 1|{opcode} 9223372036854775807"), None).contains("too few values"));
    }
}

#[test]
fn hyphae_lists_that_share_storage_never_change() {
    let two_ways = "cons 1, 2|link $expr, $oper1|cons $oper1, 3|link $expr, $oper2|cons $oper1, 4|push $expr|push $oper2|push $oper1";
    assert_eq!(run(Hyphae, two_ways, None), "=> (1 2 4)|(1 2 3)|(1 2)");
    // A copy duplicates a string that it meets twice.
    let twice = "mkstr|cons $expr, $expr|dupl $expr, $oper1|car $oper1|s_append $expr, 'x'|push $oper1";
    assert_eq!(run(Hyphae, twice, None), "=> (x )");
    let queue =
        "cons 0, 0|link $expr, $oper1|const $oper2, 0|l: inc $oper2|cons $oper1, $oper2|cdr $expr|link $expr, $oper1";
    assert_eq!(run(Hyphae, &format!("{queue}|lt $oper2, 200|jmpif @l|push $oper1"), None), "=> (199 200)");
}

#[test]
fn deep_values_are_copied_compared_and_printed() {
    let nest = "mkstr|link $expr, $oper1|const $oper2, 20000|l: cons 0, $oper1|link $expr, $oper1|dec $oper2|gt $oper2, 0|jmpif @l";
    let source = lines(&format!("{nest}|dupl $oper1, $oper3|eq $oper1, $oper3|trap 0|link $oper3, $expr|trap 1"));
    let (output, _) = execute(&Engine::default(), dialect::compile(Hyphae, "test", &source, &Options::new()).unwrap());
    assert!(output == format!("true\n{}{}", "(0 ".repeat(20_000), ")".repeat(20_000)));
}

#[test]
fn traps_speak_of_the_dialect() {
    assert_eq!(run(Vasm, "PUSH 1|PUSH 2.0|ADDI", None), "! test:3:1: expected int, found float");
    assert_eq!(run(Gbc, "@0: S(\"x\")|GET @0", None), "! test:2:1: the variable `x` is not set in this frame");
    assert_eq!(run(Words, "push 1|jnz 99", None), "! test:2:1: the target is outside the code");
    assert_eq!(
        run(Ego, "AtLine 12|Push true|Push true|Sub", None),
        "! test:4:1: `Sub` cannot take bool and bool (at line 12)"
    );
    assert_eq!(run(Hyphae, "mkstr|add $expr, 1/2", None), "! test:2:1: `add` cannot take string and fraction");
}

#[test]
fn a_trap_names_the_line_of_each_call() {
    let programs = [
        (Gbc, "CALL @0|#f: CALL @1|#g: GET @0|@0: S(\"f\")|@1: S(\"g\")", [3, 2, 1]),
        (Words, "call f 0|f: call g 0|g: push 1 push 0 div", [3, 2, 1]),
        (Ego, "Load f|Call 0|func f()|Load g|Call 0|end|func g()|Push 1|Push 0.0|Div|end", [10, 5, 2]),
    ];
    for (language, source, wanted) in programs {
        for (engine, is_general_only) in engines().flat_map(|engine| [(engine.clone(), false), (engine, true)]) {
            let options = Options::new().general_only(is_general_only);
            let error =
                execute(&engine, dialect::compile(language, "test", &lines(source), &options).unwrap()).1.unwrap();
            let found: Vec<u32> = error.stack().map(|frame| frame.location().unwrap().line()).collect();
            assert_eq!(found, wanted, "{error:?}");
        }
    }
}
