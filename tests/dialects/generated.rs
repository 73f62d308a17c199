//! Short campaigns of generated programs.

use weft::dialect::Language;
use weft::diff::{Case, DialectCase, Origin};

#[test]
fn the_lowerings_agree_and_stop_at_the_same_state() {
    for language in [Language::Vasm, Language::Gbc, Language::Words, Language::Ego, Language::Hyphae] {
        (0..8).for_each(|number| DialectCase::generate(language, 1, number).check_lowerings().unwrap());
    }
}

#[test]
fn the_engines_agree() {
    for number in 0..5 {
        let case = Case::generate_from(Origin::Dialect, 1, number).unwrap();
        assert_eq!(case.check().unwrap().difference, None, "case {number}");
    }
}
