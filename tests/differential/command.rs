//! `weft fuzz`. A runner that misbehaves stands in for an engine that crashes or hangs.

#![cfg(all(unix, feature = "cli"))]

use std::fs;
use std::path::Path;
use std::process::Command;

/// What Cargo runs this test through, if anything.
fn emulator() -> String {
    let prefix = format!("CARGO_TARGET_{}_", std::env::consts::ARCH.to_uppercase());
    let runner = std::env::vars().find(|(name, _)| name.starts_with(&prefix) && name.ends_with("_RUNNER"));
    runner.map(|(_, command)| command).unwrap_or_default()
}

/// The exit status, the standard output and the standard error.
fn weft(folder: &Path, arguments: &[&str]) -> (i32, String, String) {
    let emulator = emulator();
    let words: Vec<&str> = emulator.split_whitespace().chain([env!("CARGO_BIN_EXE_weft")]).collect();
    let output = Command::new(words[0]).args(&words[1..]).args(arguments).current_dir(folder).output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    (output.status.code().unwrap(), text(output.stdout), text(output.stderr))
}

/// Runs three cases on a stand-in worker, which does `misdeed` for case 1 and for any program with an `imul`.
fn campaign_with(misdeed: &str, patience: &str, folder: &Path) -> (i32, String) {
    let script = format!(
        r#"echo ready
        while read -r request; do
          case $request in
            *show*) printf '%s\n' '"func main()\nint 5\nint 6\nimul\nint 7\niadd\ndrop\nreturn\nend"' ;;
            *imul*) {misdeed} ;;
            *assembly*) echo '{{}}' ;;
            *'"start":0'*) echo '{{"counts":{{"cases":1}}}}'; {misdeed} ;;
            *) echo '{{"counts":{{"cases":1}}}}' ;;
          esac
        done"#
    );
    fs::write(folder.join("worker.sh"), script).unwrap();
    let arguments = ["fuzz", "--seed", "1", "--cases", "3", "--patience", patience, "--runner", "sh worker.sh"];
    let (status, report, _) = weft(folder, &arguments);
    (status, report)
}

#[test]
fn a_campaign_is_the_same_on_any_number_of_workers() {
    let folder = tempfile::tempdir().unwrap();
    let summaries = ["1", "2"].map(|jobs| {
        let (status, summary, errors) = weft(folder.path(), &["fuzz", "--seed", "9", "--cases", "30", "--jobs", jobs]);
        assert_eq!((status, errors.as_str()), (0, ""), "{summary}");
        summary.lines().filter(|line| !line.starts_with("time:")).collect::<Vec<_>>().join("\n")
    });
    assert_eq!(summaries[0], summaries[1]);
    assert!(summaries[0].starts_with("seed: 9\ncases: 30\n") && summaries[0].ends_with("findings: 0"));
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 0);
}

#[test]
fn a_crash_is_shrunk_and_saved_and_the_campaign_goes_on() {
    let folder = tempfile::tempdir().unwrap();
    let (status, report) = campaign_with("echo oops >&2; exit 9", "5s", folder.path());
    assert_eq!(status, 4);
    assert!(report.contains("case 1: the worker crashed") && report.contains("\ncases: 3\n"), "{report}");
    let file = "weft-findings/seed-1-case-1.wfa";
    let finding = fs::read_to_string(folder.path().join(file)).unwrap();
    assert!(finding.contains("; oops") && finding.contains("imul") && !finding.contains("iadd"), "{finding}");
    assert_eq!(weft(folder.path(), &["diff", file]).0, 0);
}

#[test]
fn a_hang_is_reported_and_the_campaign_goes_on() {
    let folder = tempfile::tempdir().unwrap();
    let (status, report) = campaign_with("read -r never", "50ms", folder.path());
    assert_eq!(status, 4);
    assert!(report.contains("case 1: the worker hung") && report.contains("\ncases: 3\n"), "{report}");
}

#[test]
fn a_worker_that_cannot_start_is_no_finding() {
    let folder = tempfile::tempdir().unwrap();
    for runner in ["false", "./absent"] {
        let (status, _, errors) = weft(folder.path(), &["fuzz", "--runner", runner]);
        assert!(status == 2 && errors.contains("cannot start a worker"), "{errors}");
    }
}

#[test]
fn a_case_that_is_shown_can_be_compared() {
    let folder = tempfile::tempdir().unwrap();
    let (_, case, _) = weft(folder.path(), &["fuzz", "--seed", "1", "--show", "2"]);
    fs::write(folder.path().join("case.wfa"), case).unwrap();
    let (status, _, verdict) = weft(folder.path(), &["diff", "case.wfa"]);
    assert!(status == 0 && verdict.contains("agree"), "{verdict}");
}
