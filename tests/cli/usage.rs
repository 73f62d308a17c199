//! Help, the version, completions, and wrong usage.

use crate::harness::Folder;

#[test]
fn each_command_has_help_with_its_summary_and_examples() {
    let folder = Folder::with(&[]);
    let overview = folder.weft("--help").exits(0).shows("Exit status").stays_tame().stdout;
    let commands = overview.lines().skip_while(|line| *line != "Commands:").skip(1);
    let commands: Vec<_> =
        commands.map_while(|line| line.trim().split_once(' ')).filter(|(name, _)| *name != "help").collect();
    assert!(commands.len() >= 9);
    for (name, summary) in commands {
        folder.weft(&format!("{name} --help")).exits(0).shows(summary.trim()).shows("Examples:");
    }
}

#[test]
fn the_version_is_the_packages() {
    Folder::with(&[]).weft("--version").exits(0).prints(concat!("weft ", env!("CARGO_PKG_VERSION"), "\n"));
}

#[test]
fn completions_know_the_flags() {
    for shell in ["bash", "zsh", "fish", "powershell", "elvish"] {
        Folder::with(&[]).weft(&format!("completions {shell}")).exits(0).shows("max-memory");
    }
}

#[test]
fn wrong_usage_names_what_was_meant() {
    let folder = Folder::with(&[("a.weft", "print(1)")]);
    let cases = [
        ("", "Usage"),
        ("chek a.weft", "check"),
        ("run", "<FILE>"),
        ("run a.weft --feul 1", "--fuel"),
        ("run a.weft --engine fast", "tiered"),
        ("run a.weft --fuel many", "whole number"),
        ("run a.weft --timeout 5", "500ms"),
        ("run a.weft --max-memory 1X", "64M"),
        ("run a.weft --max-depth deep", "whole number"),
        ("a.weft", "weft run a.weft"),
        ("run a.weft --limit 1", "dialects"),
        ("run a.weft --stack", "dialects"),
        ("completions cmd", "bash"),
    ];
    for (line, hint) in cases {
        folder.weft(line).exits(2).prints("").says(hint).stays_tame();
    }
}
