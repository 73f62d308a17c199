//! Generated hosts, whose actions on the embedding API are carried out on every engine.

use std::collections::BTreeSet;

use weft::ErrorKind;
use weft::diff::{Case, Comparison, Origin, Verdict};

use crate::library;

fn generate(number: u64) -> Case {
    Case::generate_from(Origin::Host, 1, number).unwrap_or_else(|error| panic!("{}", error.render(false)))
}

fn replay(text: &str) -> weft::Result<Verdict> {
    let linker = library();
    Comparison::new(&linker, &linker.assemble("case.wfa", text)?, ()).replay(text).run()
}

#[test]
fn generated_hosts_see_the_same_on_every_engine() {
    let mut native_functions = 0;
    for case in (0..12).map(generate) {
        let verdict = case.check_everywhere().unwrap();
        if let Some(difference) = verdict.difference {
            panic!("{difference}\n{}", case.to_assembly());
        }
        assert!(verdict.runs > 0 && verdict.fuel_used > 0, "{}", case.to_assembly());
        native_functions += verdict.native_functions;
    }
    let has_jit = cfg!(all(feature = "jit", unix, any(target_arch = "x86_64", target_arch = "aarch64")));
    assert!(native_functions > 0 || !has_jit);
}

#[test]
fn the_generator_uses_every_action_that_the_manual_lists() {
    let manual = include_str!("../../docs/fuzzing.md").split_once("## Generated hosts").unwrap().1;
    let rows = manual.split("\n## ").next().unwrap().lines().filter(|line| line.starts_with("| `"));
    let listed: BTreeSet<_> =
        rows.flat_map(|row| row.split('|').nth(1).unwrap().split('`').skip(1).step_by(2)).collect();
    let cases: String = (0..60).map(|number| generate(number).to_assembly()).collect();
    let used: BTreeSet<_> = cases.lines().filter_map(|line| line.strip_prefix("; host: ")?.split(' ').next()).collect();
    assert_eq!(used, listed);
}

#[test]
fn a_host_is_replayed_from_its_text() {
    let case = generate(1);
    let (direct, replayed) = (case.check_everywhere().unwrap(), replay(&case.to_assembly()).unwrap());
    assert_eq!((replayed.difference, replayed.runs, replayed.fuel_used), (None, direct.runs, direct.fuel_used));
}

#[test]
fn an_action_that_cannot_be_read_is_refused_with_its_line() {
    for action in ["dance 0", "call 9 run0", "call 0 run0 -1", "fuel"] {
        let error = replay(&format!("; weft fuzz: threaded\n; host: {action}\nfunc main()\nreturn\nend")).unwrap_err();
        assert_eq!((error.kind(), error.message()), (ErrorKind::Rejected, "line 2 is not one of a host's actions"));
    }
}
