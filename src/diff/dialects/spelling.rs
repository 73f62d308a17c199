//! Writes an outline's steps in each dialect, with what only that dialect has.
//!
//! In the fragments here `|` ends a line, `?` becomes a digit, and `~` a number that is the same
//! throughout the fragment and in no other.

use super::outline::{Step, VARIABLES};
use crate::dialect::Language;
use crate::diff::random::Random;

/// What a dialect has of its own.
struct Fragments {
    binary: &'static [&'static str],
    values: &'static [&'static str],
    statements: &'static [&'static str],
    /// These are put anywhere, and most break the rules of regular code.
    oddities: &'static [&'static str],
}

const VASM: Fragments = Fragments {
    binary: &["ADDI", "SUBI", "MULI", "EQI", "DUP 0|NOT|ADDI|DIVI", "SWAP 1|DROP", "SWAP 1|SUBI"],
    values: &[
        "PUSH ?.5|PUSH ?.5|EQF",
        "DUP ?|NOT",
        "PUSH ?|NOT",
        "PUSH ?|CALL t~|JMP u~|t~:|SWAP 1|DUP 0|ADDI|SWAP 1|RET|u~:",
    ],
    statements: &[
        "PUSH ?.25|PUSH 1e?|MULF|PUSH 0.?1|DIVF|PUSH 2.|SUBF|PUSH -.5|ADDF|PRINT",
        "PUSH text|PRINT",
        "PUSH 6?|PRINT_ASC",
        "PUSH text|JMP_IF t~|NOP|t~:",
        "SWAP 2|SWAP 1|SWAP 1|SWAP 2",
    ],
    oddities: &[
        "DROP",
        "DUP ?",
        "SWAP ?",
        "RET",
        "HALT",
        "PUSH 1.5",
        "PUSH ??|RET",
        "CALL t~|t~:",
        "CALL t~|t~:|DROP",
        "JMP ??",
    ],
};

const GBC: Fragments = Fragments {
    binary: &["ADD", "SUB", "MUL", "ADD", "SUB", "PUSH F(0.5)|ADD|DIV", "SET S(\"w\")"],
    values: &[
        "PUSH F(?.?)",
        "PUSH I(1677721?)|PUSH F(1)|MUL",
        "PUSH I(??)|PUSH I(-1?)|DIV",
        "PUSH I(?)|SET S(\"w\")|GET S(\"w\")",
    ],
    statements: &[
        "PUSH S(\"a?\")|PUSH S(\"b\")|ADD|SET S(\"text\")",
        "GET S(\"v0\")|GET S(\"v1\")|JNE S(\"t~\")|NOOP|#t~:",
        "GET S(\"v2\")|PUSH F(?)|JE S(\"t~\")|PUSH I(?)|SET S(\"v2\")|#t~:",
        "GET S(\"v1\")|PUSH I(?)|CALL S(\"t~\")|SET S(\"w\")|SET S(\"v1\")|J S(\"u~\")|#t~:|ADD|PUSH I(1)|RET|#u~:",
    ],
    oddities: &[
        "RET",
        "PUSH I(?)",
        "PUSH S(\"text\")",
        "SET S(\"w\")",
        "GET S(\"w\")",
        "CALL S(\"t~\")|#t~:",
        "PUSH F(nan)",
    ],
};

const WORDS: Fragments = Fragments {
    binary: &["add", "sub", "mul", "and", "or", "xor", "shl", "shr", "push 1|or|div", "push 1|or|mod", "pop"],
    values: &["load 4?", "load 9?", "load 9?|not", "push ??|push ?|shl", "push -??|push 6?|shr", "load 0"],
    statements: &[
        "load 9?|store 9?",
        "push ??|store 9?",
        "push ?|push ??|print 2",
        "print 0",
        "load 1|store 2",
        "push ?|jnz t~|t~:",
    ],
    oddities: &[
        "pop",
        "push ?",
        "ret",
        "halt",
        "load ?",
        "push ?|store ?",
        "load 1?",
        "loadarg ?",
        "push ?|storarg ?",
        "push 0|jz ??",
    ],
};

const EGO: Fragments = Fragments {
    binary: &[
        "Add",
        "Add",
        "Sub",
        "Sub",
        "Mul",
        "Drop|Push 1?|Div",
        "Drop",
        "Equal|Push 1|Add",
        "NotEqual|Push 0|Add",
        "LessThan|Push 0|Add",
        "GreaterThanOrEqual|Push 1|Mul",
        "And|Push 1|Sub",
        "Or|Push 2|Mul",
    ],
    values: &[
        "Push ?.5",
        "Load shared",
        "Load v1|Negate",
        "Load len|Load v1|Push \"text\"|Add|Call 1",
        "Load int|Push \"??\"|Call 1",
        "Load v1|Push ?|Array 2|Push 0|LoadIndex",
        "Load v2|Push \"a\"|Push 2|Push ?|Struct 2|Member a",
        "Load list|Push ?|LoadIndex",
    ],
    statements: &[
        "Load v1|Store shared",
        "Load v2|Load list|Push ?|StoreIndex",
        "SymbolCreate t~|Push ?|Store t~|Load t~|Print|SymbolDelete t~",
        "Load strings|Member left|Load list|Push 0|LoadIndex|Push ?|Call 2|Print|Newline",
        "Load list|Push ?|Sub|Negate|Push true|Push \"b\"|Print 3",
        "AtLine ??",
        "SymbolCreate t~|Push 1|Push \"a\"|Struct 1|Store t~|Load v1|Load t~|Push \"a\"|StoreIndex true|Print|SymbolDelete t~",
        "Load v1|Push \"?\"|Add|Push \"??\"|LessThan|Print",
        "Push 1|Push \"a\"|Struct 1|Load v1|Push \"b\"|Struct 1|Add|Print",
    ],
    oddities: &[
        "Drop",
        "Push ?",
        "Stop",
        "Return true",
        "SymbolCreate v1",
        "SymbolDelete v1",
        "SymbolDelete shared",
        "Load v3",
        "SymbolCreate len",
        "SymbolDelete len",
        "Push 1|Store strings",
        "Load f0|Store v2",
        "Load v2|Push 0|Call 1",
        "SymbolCreate f0",
        "SymbolCreate _c|Push 1|Store _c",
        "Array 9",
    ],
};

const HYPHAE: Fragments = Fragments {
    binary: &[
        "add $expr, $oper1",
        "sub $expr, $oper1",
        "add $oper1, $expr",
        "mul $expr, 3|modulo $expr, 100?",
        "rem $oper1, -1?",
        "fdiv $expr, 1?",
        "modulo $expr, -?1",
        "mul $oper1, 1/2",
        "lt $expr, $oper1|link $oper1, $expr",
    ],
    values: &[
        "push ?/4",
        "push ?.5",
        "idiv -??, 7|push $expr",
        "pow ?, 2|push $expr",
        "cons $oper2, 1|cons $expr, ?|cdr $expr|cons $expr, 2|car $expr|push $expr",
        "const $expr, 'a'|byte_not|xor $expr, 'b'|cton $expr|push $expr",
    ],
    statements: &[
        "enter|push $oper2|push ?|add %0, %2|trap 0|exit",
        "mkvec|inser $expr, $oper3, 0|inser $expr, $expr, 1|dupl $expr, $oper1|index $oper1, 1|trap 1",
        "mkstr|s_append $expr, 'x'|bind $expr, $oper2|trap 3|trap 0",
        "cons 1, 2|link $expr, $oper1|cons $oper1, 3|cons $oper1, $expr|subsl $expr, 1, 3|trap 0",
        "gte $oper2, ?|bool_not|bool_or $expr, false|jmpif @t~|inc $oper3|t~:",
        "mkstr|s_append $expr, 'y'|concat $expr, $expr|length $expr|ntoi $expr|ntoe $expr|trap 0",
    ],
    oddities: &[
        "pop",
        "push ?",
        "enter",
        "exit",
        "halt",
        "push %?",
        "clear $oper2",
        "mkstr|bind $expr, %?|trap 3",
        "panic $oper3",
    ],
};

pub(super) struct Speller {
    language: Language,
    fragments: &'static Fragments,
    functions: usize,
    lines: Vec<String>,
    /// How many parameters the present function has; `None` in the main body.
    params: Option<usize>,
    /// How many values an expression has pushed so far.
    height: usize,
    fragments_used: usize,
}

impl Speller {
    pub(super) fn new(language: Language, functions: usize) -> Speller {
        let fragments: &Fragments = match language {
            Language::Gbc => &GBC,
            Language::Words => &WORDS,
            Language::Ego => &EGO,
            Language::Hyphae => &HYPHAE,
            _ => &VASM,
        };
        Speller { language, fragments, functions, lines: Vec::new(), params: None, height: 0, fragments_used: 0 }
    }

    fn expand(&mut self, fragment: &str, random: &mut Random) -> Vec<String> {
        self.fragments_used += 1;
        let digit =
            |character: char| if character == '?' { char::from(b'0' + random.below(10) as u8) } else { character };
        let text: String = fragment.replace('~', &self.fragments_used.to_string()).chars().map(digit).collect();
        text.split('|').filter(|line| !line.is_empty()).map(str::to_owned).collect()
    }

    pub(super) fn write(&mut self, step: Step, random: &mut Random) {
        if let Step::BeginFunction(_, params) = step {
            (self.params, self.height) = (Some(params), 0);
        }
        let fragment: String = match (step, self.language) {
            (Step::OwnValue, _) => random.pick(self.fragments.values).into(),
            (Step::OwnStatement, _) => random.pick(self.fragments.statements).into(),
            (Step::Binary, Language::Hyphae) => on_two(random.pick(self.fragments.binary)),
            (Step::Binary, _) => random.pick(self.fragments.binary).into(),
            (Step::Label(label), Language::Gbc) => format!("#l{label}:"),
            (Step::Label(label), _) => format!("l{label}:"),
            (_, Language::Gbc) => self.gbc(step),
            (_, Language::Words) => self.words(step, random),
            (_, Language::Ego) => self.ego(step, random),
            (_, Language::Hyphae) => self.hyphae(step),
            _ => self.vasm(step),
        };
        let lines: Vec<String> = self.expand(&fragment, random);
        self.lines.extend(lines);
        match step {
            Step::Int(_) | Step::Get(_) | Step::OwnValue => self.height += 1,
            Step::Set(_) | Step::Subtract | Step::Binary | Step::Print | Step::JumpIfZero(_) | Step::Return => {
                self.height -= 1
            }
            Step::Call(_, arguments) => self.height -= arguments - 1,
            _ => {}
        }
    }

    /// The variables that are not parameters, each spelt by `spell`.
    fn locals(&self, spell: impl Fn(usize) -> String) -> String {
        (self.params.unwrap_or(0)..VARIABLES).map(spell).collect()
    }

    /// A frame is the parameters, the return address and the other variables.
    fn vasm(&self, step: Step) -> String {
        let params: usize = self.params.unwrap_or(VARIABLES);
        let depth = |variable: usize| {
            self.height + VARIABLES - 1 - variable + usize::from(self.params.is_some() && variable < params)
        };
        match step {
            Step::BeginMain => format!("DEFINE text \"a: # b\"|{}", "PUSH ?|".repeat(VARIABLES + 5)),
            Step::EndMain => "HALT".into(),
            Step::BeginFunction(function, _) => format!("f{function}:|{}", self.locals(|_| "PUSH ?|".into())),
            Step::Return => {
                let (locals, arguments) = ("DROP|".repeat(VARIABLES - params + 1), "SWAP 1|DROP|".repeat(params - 1));
                format!("SWAP {}|{locals}{arguments}RET", depth(0))
            }
            Step::Call(function, _) => format!("CALL f{function}"),
            Step::Int(value) => format!("PUSH {value}"),
            Step::Get(variable) => format!("DUP {}", depth(variable)),
            Step::Set(variable) => format!("SWAP {}|DROP", depth(variable)),
            Step::Subtract => "SUBI".into(),
            Step::Print => "PRINT".into(),
            Step::Jump(label) => format!("JMP l{label}"),
            Step::JumpIfZero(label) => format!("NOT|JMP_IF l{label}"),
            _ => String::new(),
        }
    }

    /// Constants are written in place, and numbered at the end.
    fn gbc(&self, step: Step) -> String {
        let locals: String = self.locals(|variable| format!("PUSH I(?)|SET S(\"v{variable}\")|"));
        match step {
            Step::BeginMain => locals,
            Step::BeginFunction(function, params) => {
                let params: String = (0..params).rev().map(|param| format!("SET S(\"v{param}\")|")).collect();
                format!("#f{function}:|{params}{locals}")
            }
            Step::EndMain | Step::Return => "RET".into(),
            Step::Call(function, _) => format!("CALL S(\"f{function}\")"),
            Step::Int(value) => format!("PUSH I({value})"),
            Step::Get(variable) => format!("GET S(\"v{variable}\")"),
            Step::Set(variable) => format!("SET S(\"v{variable}\")"),
            Step::Subtract => "SUB".into(),
            Step::Print => "GET S(\"v1\")|ADD|SET S(\"v1\")".into(),
            Step::Jump(label) => format!("J S(\"l{label}\")"),
            Step::JumpIfZero(label) => format!("PUSH I(0)|JE S(\"l{label}\")"),
            _ => String::new(),
        }
    }

    /// The main body's variables are the bottom of its stack, and calls can grow into the cell that it reads last.
    fn words(&self, step: Step, random: &mut Random) -> String {
        let access = |direct: &str, framed: &str, variable: usize| match self.params {
            None => format!("{direct} {variable}"),
            Some(params) => format!("{framed} {}", if variable < params { variable } else { variable + 3 }),
        };
        let locals: String = self.locals(|_| "push ?|".into());
        match step {
            Step::BeginMain => format!(".memory {}|{locals}", random.pick(&[100, 1024, 100_000])),
            Step::EndMain => format!("load {}?|halt", random.pick(&[1, 1, 2, 2, 3, 9])),
            Step::BeginFunction(function, _) => format!("f{function}:|{locals}"),
            Step::Return => "ret".into(),
            Step::Call(function, arguments) => format!("call f{function} {arguments}"),
            Step::Int(value) => format!("push {value}"),
            Step::Get(variable) => access("load", "loadarg", variable),
            Step::Set(variable) => access("store", "storarg", variable),
            Step::Subtract => "sub".into(),
            Step::Print => "print 1".into(),
            Step::Jump(label) => format!("push 0|jz l{label}"),
            Step::JumpIfZero(label) => format!("jz l{label}"),
            _ => String::new(),
        }
    }

    /// Some functions hide `shared` from those that they call, and some use their caller's `v2`.
    fn ego(&self, step: Step, random: &mut Random) -> String {
        let create = |name: &str| format!("SymbolCreate {name}|Push ?|Store {name}|");
        match step {
            Step::BeginMain => {
                let list: &str = "SymbolCreate list|Push 10|Push 1|MakeArray 2|Store list";
                format!("{}{}{list}", self.locals(|variable| create(&format!("v{variable}"))), create("shared"))
            }
            Step::BeginFunction(function, params) => {
                let (borrows, hides): (bool, bool) = (random.percent(20), random.percent(30));
                let params: Vec<String> = (0..params).map(|param| format!("v{param}")).collect();
                let locals: String =
                    self.locals(|n| if n == 2 && borrows { String::new() } else { create(&format!("v{n}")) });
                format!(
                    "func f{function}({})|{locals}{}",
                    params.join(", "),
                    if hides { create("shared") } else { "Load shared|Push 1|Add|Store shared".into() }
                )
            }
            Step::EndMain => "Load shared|Load v2".into(),
            Step::EndFunction => "end".into(),
            Step::Return => "Return true".into(),
            Step::BeginCall(function) => format!("Load f{function}"),
            Step::Call(_, arguments) => format!("Call {arguments}"),
            Step::Int(value) => format!("Push {value}"),
            Step::Get(variable) => format!("Load v{variable}"),
            Step::Set(variable) => format!("Store v{variable}"),
            Step::Subtract => "Sub".into(),
            Step::Print => "Print|Newline".into(),
            Step::Jump(label) => format!("Branch l{label}"),
            Step::JumpIfZero(label) => format!("BranchFalse l{label}"),
            _ => String::new(),
        }
    }

    /// Three registers hold the variables: one the first three, and one each counter.
    fn hyphae(&self, step: Step) -> String {
        let register = |variable: usize| ["$oper2", "$oper3", "$oper4"][variable.saturating_sub(2)];
        match step {
            Step::BeginMain => "const $oper2, ?|const $oper3, ?|const $oper4, ?|push ?".into(),
            Step::Int(value) => format!("push {value}"),
            Step::Get(variable) => format!("push {}", register(variable)),
            Step::Set(variable) => format!("pop|link $expr, {}", register(variable)),
            Step::Subtract => on_two("sub $expr, $oper1"),
            Step::Print => "pop|trap 0".into(),
            Step::Jump(label) => format!("jmp @l{label}"),
            Step::JumpIfZero(label) => format!("pop|lte $expr, 0|jmpif @l{label}"),
            _ => String::new(),
        }
    }

    pub(super) fn finish(mut self, random: &mut Random) -> String {
        for _ in 0..random.pick(&[0, 0, 0, 1, 1, 2]) {
            let at: usize = 1 + random.below(self.lines.len() - 1);
            let is_structure: bool = self.lines[at].ends_with([':', ')']) || self.lines[at] == "end";
            let oddity: &str = random.pick(self.fragments.oddities);
            if random.percent(25) && !is_structure {
                self.lines.remove(at);
            } else if self.functions > 0 || !oddity.contains("f0") {
                let lines: Vec<String> = self.expand(oddity, random);
                self.lines.splice(at..at, lines);
            }
        }
        if self.language == Language::Gbc {
            self.number_constants();
        }
        self.lines.join("\n") + "\n"
    }

    fn number_constants(&mut self) {
        let mut constants: Vec<String> = Vec::new();
        for line in &mut self.lines {
            if let Some((mnemonic, constant)) = line.split_once(' ') {
                constants.push(format!("@{}: {constant}", constants.len()));
                *line = format!("{mnemonic} @{}", constants.len() - 1);
            }
        }
        self.lines.extend(constants);
    }
}

/// Hyphae's instructions for the two topmost values, which they find in `$expr` and `$oper1`.
fn on_two(instructions: &str) -> String {
    format!("pop|link $expr, $oper1|pop|{instructions}|push $expr")
}
