//! Tests single instructions at their edges, from the rows of the files in `tables/`.
//!
//! A row is `opcode|opcode OPERAND... -> RESULT`, where the result may be `trap KIND`. Engines have
//! separate code for constant, typed and untyped operands, so each row is run in all those forms.

use std::collections::{BTreeMap, BTreeSet};

use crate::expectations::Expectations;
use crate::harness::{check_each, check_module, files_in, load, read};

pub struct Row<'a> {
    pub opcode: &'a str,
    operands: Vec<&'a str>,
    result: &'a str,
}

pub fn rows(text: &str) -> Vec<Row<'_>> {
    let mut rows = Vec::new();
    for line in text.lines().filter(|line| !line.is_empty() && !line.starts_with('#')) {
        let (question, result) = line.split_once(" -> ").expect(line);
        let words: Vec<&str> = question.split(' ').map(spell_out).collect();
        rows.extend(words[0].split('|').map(|opcode| Row {
            opcode,
            operands: words[1..].into(),
            result: spell_out(result),
        }));
    }
    rows
}

fn spell_out(word: &str) -> &str {
    match word {
        "MIN" => "-9223372036854775808",
        "MAX" => "9223372036854775807",
        _ => word,
    }
}

/// A literal's type, which is also the name of the instruction that pushes it.
fn type_of(literal: &str) -> &'static str {
    match literal {
        "nil" => "nil",
        "true" | "false" => "bool",
        _ if literal.starts_with('"') => "string",
        _ if literal.starts_with('\'') => "char",
        _ if literal.parse::<i64>().is_ok() => "int",
        _ => "float",
    }
}

fn push(literal: &str) -> String {
    if literal == "nil" { "nil  ".into() } else { format!("{} {literal}  ", type_of(literal)) }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Form {
    Constant,
    Typed,
    Untyped,
}

/// The parameters and code of a function that applies a row's instruction to operands in these forms.
fn function(row: &Row<'_>, forms: &[Form], branches: bool) -> String {
    let (mut params, mut code) = (Vec::new(), String::new());
    for (index, (operand, form)) in row.operands.iter().zip(forms).enumerate() {
        params.push(format!("p{index}: {}", if *form == Form::Typed { type_of(operand) } else { "any" }));
        code += &if *form == Form::Constant { push(operand) } else { format!("local.get p{index}  ") };
    }
    let branch = if branches { "jump.if yes  bool false  array.new 1  return  yes: bool true" } else { "" };
    // In an array, a string or a char is printed with its quotes.
    format!("({}) -> any\n{code}{}  {branch}  array.new 1  return\nend\n", params.join(", "), row.opcode)
}

/// One program for all of an instruction's rows. They share a function where its code is the same,
/// so that it meets operands of changing types.
fn program(rows: &[Row<'_>]) -> (String, Expectations) {
    let mut functions: BTreeMap<String, usize> = BTreeMap::new();
    let mut calls = String::new();
    let mut expected = Expectations::default();
    for row in rows {
        let count = row.operands.len();
        let all = |form| vec![form; count];
        let one_constant =
            |at| (0..count).map(|index| if index == at { Form::Constant } else { Form::Untyped }).collect();
        let forms: BTreeSet<Vec<Form>> = [Form::Constant, Form::Typed, Form::Untyped]
            .map(all)
            .into_iter()
            .chain((0..count).map(one_constant))
            .collect();
        let is_test = type_of(row.result) == "bool";
        let variants = forms.into_iter().map(|forms| (forms, false));
        let fused = [all(Form::Untyped), all(Form::Typed), one_constant(count - 1)].map(|forms| (forms, true));
        let title = row.operands.join(" ");
        let result = if row.result.starts_with("trap ") { row.result.into() } else { format!("[{}]", row.result) };
        for (forms, branches) in variants.chain(fused.into_iter().filter(|_| is_test)) {
            let next = functions.len();
            let id = *functions.entry(function(row, &forms, branches)).or_insert(next);
            let arguments: String = row.operands.iter().copied().map(push).collect();
            calls += &format!("string {title:?}  closure f{id}  {arguments}call.host test.attempt {}", count + 1);
            calls += "  call.host print 2  drop\n";
            expected.output += &format!("{title} {}\n", result.replace("\\u{e000}", "\u{e000}"));
        }
    }
    let functions: String = functions.iter().map(|(text, id)| format!("func f{id}{text}")).collect();
    (format!("{functions}func main()\n{calls}return\nend\n"), expected)
}

fn check_table(name: &str) {
    let path = format!("tests/programs/tables/{name}.txt");
    let text = read(&path);
    let mut by_opcode: BTreeMap<String, Vec<Row<'_>>> = BTreeMap::new();
    rows(&text).into_iter().for_each(|row| by_opcode.entry(format!("{path}: {}", row.opcode)).or_default().push(row));
    check_each(by_opcode, |_, rows| {
        let (source, expected) = program(&rows);
        check_module(&load("table.wfa", source).map_err(|error| error.render(false))?, &expected)
    });
}

macro_rules! tables {
    ($($name:ident)*) => {
        $(#[test] fn $name() { check_table(stringify!($name)); })*

        #[test]
        fn every_table_is_run() {
            assert_eq!(files_in("tests/programs/tables"), [$(concat!("tests/programs/tables/", stringify!($name), ".txt")),*]);
        }
    };
}

tables!(comparisons conversions floats ints numbers truth);
