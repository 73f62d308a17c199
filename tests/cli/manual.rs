//! Runs the examples in docs/commands.md.
//!
//! A block whose first line is a comment with a file's name is that file. In a `console` block each
//! `$` line is run by the shell, and must give the lines below it, where `…` stands for any text.

use std::process::{Command, Stdio};

use crate::harness::{Folder, finish, launcher};

fn fits(pattern: &str, text: &str) -> bool {
    let Some((start, rest)) = pattern.split_once('…') else { return pattern == text };
    let Some(text) = text.strip_prefix(start) else { return false };
    (0..=text.len()).any(|skipped| text.get(skipped..).is_some_and(|text| fits(rest, text)))
}

/// Columns are as wide as the figures in them.
fn squeezed(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

#[test]
#[cfg_attr(not(all(feature = "jit", feature = "diff")), ignore = "the manual describes the whole product")]
fn the_examples_give_what_the_page_shows() {
    let folder = Folder::with(&[]);
    let weft = format!("exec 2>&1; weft() {{ '{}' \"$@\"; }}", launcher().join("' '"));
    let mut commands = 0;
    for block in include_str!("../../docs/commands.md").split("```").skip(1).step_by(2) {
        let (kind, body) = block.split_once('\n').unwrap();
        if let Some(rest) = body.strip_prefix("// ") {
            std::fs::write(folder.path(rest.lines().next().unwrap()), body).unwrap();
        }
        for example in format!("\n{body}").split("\n$ ").skip(1).filter(|_| kind == "console") {
            let (line, expected) = example.split_once('\n').unwrap_or((example, ""));
            let mut shell = Command::new("sh");
            shell.args(["-c", &format!("{weft}; {line}")]).current_dir(folder.path(""));
            shell.stdin(Stdio::piped()).stdout(Stdio::piped());
            let found = finish(shell, b"").stdout;
            assert!(fits(&squeezed(expected), &squeezed(&found)), "$ {line}\n{found}\nThe page has:\n{expected}");
            commands += 1;
        }
    }
    assert!(commands > 10);
}
