//! Starts the binary in a folder of its own, and checks how it ended.

use std::io::Write;
use std::path::PathBuf;
use std::process::{Command, Stdio};

pub const ENGINES: [&str; 4] = ["reference", "threaded", "jit", "tiered"];

pub const FIB: &str = "\
func fib(n) {
    if n < 2 { return n }
    return fib(n - 1) + fib(n - 2)
}
print(fib(int(args()[0])))
";

/// The binary, behind cargo's runner if it is built for another processor.
pub fn launcher() -> Vec<String> {
    let prefix = format!("CARGO_TARGET_{}_", std::env::consts::ARCH.to_uppercase());
    let runner = std::env::vars().find(|(name, _)| name.starts_with(&prefix) && name.ends_with("_RUNNER"));
    let runner = runner.map(|(_, command)| command).unwrap_or_default();
    runner.split_whitespace().chain([env!("CARGO_BIN_EXE_weft")]).map(String::from).collect()
}

pub struct Folder(tempfile::TempDir);

impl Folder {
    pub fn with(files: &[(&str, &str)]) -> Folder {
        let folder = Folder(tempfile::tempdir().unwrap());
        files.iter().for_each(|(name, text)| std::fs::write(folder.path(name), text).unwrap());
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    pub fn command(&self, arguments: &[&str]) -> Command {
        let launcher = launcher();
        let mut command = Command::new(&launcher[0]);
        command.args(&launcher[1..]).args(arguments).current_dir(self.path(""));
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    /// `line` is split at its spaces.
    pub fn weft(&self, line: &str) -> Ended {
        self.feed(line, "")
    }

    pub fn feed(&self, line: &str, input: impl AsRef<[u8]>) -> Ended {
        finish(self.command(&line.split_whitespace().collect::<Vec<_>>()), input.as_ref())
    }
}

pub fn finish(mut command: Command, input: &[u8]) -> Ended {
    let mut child = command.spawn().unwrap();
    // The command may end without reading.
    _ = child.stdin.take().unwrap().write_all(input);
    let output = child.wait_with_output().unwrap();
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    let (stdout, stderr) = (text(&output.stdout), text(&output.stderr));
    Ended { command: format!("{command:?}"), status: output.status.code(), stdout, stderr }
}

/// Runs a script from standard input.
pub fn script(flags: &str, source: &str) -> Ended {
    Folder::with(&[]).feed(&format!("run - {flags}"), source)
}

pub struct Ended {
    command: String,
    status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Ended {
    #[track_caller]
    fn check(self, holds: bool, expected: impl std::fmt::Debug) -> Ended {
        let Ended { command, status, stdout, stderr } = &self;
        assert!(
            holds,
            "expected {expected:?} of {command}\nstatus {status:?}\n--- stdout\n{stdout}--- stderr\n{stderr}"
        );
        self
    }

    #[track_caller]
    pub fn exits(self, status: i32) -> Ended {
        let holds = self.status == Some(status);
        self.check(holds, status)
    }

    /// Its standard output is exactly this.
    #[track_caller]
    pub fn prints(self, text: &str) -> Ended {
        let holds = self.stdout == text;
        self.check(holds, text)
    }

    /// Its standard output contains this.
    #[track_caller]
    pub fn shows(self, text: &str) -> Ended {
        let holds = self.stdout.contains(text);
        self.check(holds, text)
    }

    /// Its standard error contains this.
    #[track_caller]
    pub fn says(self, text: &str) -> Ended {
        let holds = self.stderr.contains(text);
        self.check(holds, text)
    }

    #[track_caller]
    pub fn says_nothing(self) -> Ended {
        let holds = self.stderr.is_empty();
        self.check(holds, "nothing on standard error")
    }

    /// Neither stream could do anything to a terminal, or flood it.
    #[track_caller]
    pub fn stays_tame(self) -> Ended {
        let both = format!("{}{}", self.stdout, self.stderr);
        let is_wild = |c: char| (c.is_control() && c != '\n') || c == '\u{202e}';
        self.check(!both.contains(is_wild) && both.len() < 20_000, "short output with no control characters")
    }

    /// A figure that `--stats` gave.
    #[track_caller]
    pub fn stat(&self, name: &str) -> f64 {
        let value = self.stderr.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "));
        value.unwrap_or_else(|| panic!("no {name} in {}", self.stderr)).parse().unwrap()
    }
}
