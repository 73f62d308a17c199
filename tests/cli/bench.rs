//! `weft bench`, and the programs of the benchmark suite.

use crate::harness::{ENGINES, FIB, Folder, script};

#[test]
fn the_table_has_a_row_for_each_engine() {
    let ended = Folder::with(&[("fib.weft", FIB)]).weft("bench fib.weft --runs 2 -- 5").exits(0).says_nothing();
    let ended = ended.shows("█").shows("1.0x").shows("the same in 8 timed runs").stays_tame();
    let first_words: Vec<&str> = ended.stdout.lines().filter_map(|line| line.split(' ').next()).collect();
    assert_eq!(first_words[1..5], ENGINES);
}

#[test]
fn json_has_each_run_and_all_runs_read_the_same_input() {
    let folder = Folder::with(&[("echo.weft", "print(read_line())")]);
    let ended = folder.feed("bench echo.weft --json --runs 3 --warmup 0 --engines threaded,jit", "a\nb\n").exits(0);
    let report: serde_json::Value = serde_json::from_str(&ended.stdout).unwrap();
    let (first, second) = (&report["engines"][0], &report["engines"][1]);
    assert!(report["baseline"] == "threaded" && first["speedup"] == 1.0 && second["engine"] == "jit");
    assert_eq!(second["runs_ms"].as_array().unwrap().len(), 3);
    assert_eq!(second["median_ms"], second["runs_ms"][1]);
}

#[test]
fn a_program_that_fails_is_not_timed() {
    let folder = Folder::with(&[("fib.weft", FIB)]);
    folder.weft("bench fib.weft").exits(1).prints("").says("out of range");
    folder.weft("bench fib.weft --runs 0 5").exits(2);
    folder.feed("bench -", "(").exits(3);
}

/// Each program's source, and its small argument and output.
fn suite() -> Vec<[String; 3]> {
    let benches = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("benches");
    let read = |path: &str| std::fs::read_to_string(benches.join(path)).unwrap();
    let suite: serde_json::Map<_, _> = serde_json::from_str(&read("suite.json")).unwrap();
    assert_eq!(suite.len(), std::fs::read_dir(benches.join("programs")).unwrap().count());
    let case = |(name, sizes): (String, serde_json::Value)| {
        let small = |key: &str| sizes["small"][key].as_str().unwrap().to_owned();
        [read(&format!("programs/{name}/main.weft")), small("arg"), small("stdout")]
    };
    suite.into_iter().map(case).collect()
}

#[test]
fn the_suite_loads() {
    for [source, ..] in suite() {
        Folder::with(&[]).feed("check -", source).exits(0);
    }
}

#[test]
#[cfg_attr(debug_assertions, ignore = "too slow unoptimised; run it with --release")]
fn the_suite_gives_its_expected_output() {
    for [source, argument, output] in suite() {
        for engine in ENGINES {
            script(&format!("--engine {engine} {argument}"), &source).exits(0).prints(&output);
        }
    }
}
