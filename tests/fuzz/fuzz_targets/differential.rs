//! Lets the input make the generator's choices, and compares the engines on the program.

#![no_main]

use weft::diff::{Case, Verdict};

libfuzzer_sys::fuzz_target!(|choices: &[u8]| {
    let case: Case = Case::from_choices(choices).expect("generated source compiles");
    let verdict: Verdict = case.check().unwrap_or_else(|error| panic!("{error}\n{}", case.to_assembly()));
    if let Some(difference) = verdict.difference {
        panic!("{difference}\n{}", case.to_assembly());
    }
});
