//! Generated programs, run on every engine.

use weft::diff::{Case, Origin, Summary};

fn generate(origin: Origin, number: u64) -> Case {
    Case::generate_from(origin, 1, number).unwrap_or_else(|error| panic!("case {number}: {}", error.render(false)))
}

fn check(case: &Case, summary: &mut Summary) {
    let verdict = case.check_everywhere().unwrap_or_else(|error| panic!("{error}\n{}", case.to_assembly()));
    if let Some(difference) = &verdict.difference {
        panic!("{difference}\n{}", case.to_assembly());
    }
    assert_eq!(verdict.inconclusive_runs, 0, "{}", case.to_assembly());
    summary.add(case, &verdict);
}

fn campaign(origin: Origin, cases: u64) -> Summary {
    let mut summary = Summary::new();
    (0..cases).for_each(|number| check(&generate(origin, number), &mut summary));
    summary
}

#[test]
fn generated_bytecode_runs_alike_and_reaches_every_opcode() {
    let mut summary = campaign(Origin::Bytecode, 50);
    assert!(summary.normal_endings() * 100 >= summary.cases() * 70, "{summary}");
    // Most cases add no opcode, so from here on only those that might are run.
    for number in 50..5000 {
        let unreached = summary.unreached_opcodes();
        if unreached.is_empty() {
            return;
        }
        let case = generate(if number % 4 == 0 { Origin::Object } else { Origin::Bytecode }, number);
        let text = case.to_assembly();
        let first_words = text.lines().filter_map(|line| line.split_whitespace().next());
        // A host's instruction is written under its own name, so only its declaration gives it away.
        let mut opcodes = first_words.map(|word| if word == "instruction" { "custom" } else { word });
        if opcodes.any(|opcode| unreached.contains(&opcode)) {
            check(&case, &mut summary);
        }
    }
    panic!("{summary}");
}

#[test]
fn generated_objects_run_alike() {
    let summary = campaign(Origin::Object, 20);
    assert!(summary.normal_endings() >= 12, "{summary}");
}

#[test]
fn mutants_that_verify_run_alike() {
    assert_eq!(campaign(Origin::Mutant, 15).cases(), 15);
}

#[test]
fn generated_scripts_compile_and_run_alike() {
    let summary = campaign(Origin::Script, 10);
    assert!(summary.normal_endings() >= 7, "{summary}");
}

#[test]
fn frames_are_rebuilt_along_chains_of_calls() {
    let summary = campaign(Origin::Chain, 12);
    assert!(summary.normal_endings() >= 6, "{summary}");
}
