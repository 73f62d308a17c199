//! Ctrl-C and `--timeout` against a program that runs or waits for ever, on a real terminal and on an open pipe.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::{FromRawFd, OwnedFd};
use std::os::unix::process::CommandExt;
use std::process::Child;
use std::ptr::null_mut;
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use crate::harness::{ENGINES, Folder};

const CTRL_C: &str = "\x03";
/// Only a command that hangs takes this long to answer.
const GIVE_UP: Duration = Duration::from_secs(60);

const FILES: &[(&str, &str)] = &[
    ("spin.weft", "kept := 6 * 7\nprint(\"run\" + \"ning\")\nfor {}"),
    ("ask.weft", "kept := 6 * 7\nprint(\"run\" + \"ning\")\ntry { print(read_line()) } catch e { for {} }"),
];

/// A running command whose input stays open. Both its output streams arrive as one.
struct Dialogue {
    child: Child,
    input: File,
    output: Receiver<Vec<u8>>,
    unmatched: String,
    _folder: Folder,
}

impl Dialogue {
    fn on_terminal(line: &str) -> Dialogue {
        let (mut ours, mut theirs) = (0, 0);
        // SAFETY: the call fills in two new descriptors, which nothing else owns.
        let (ours, theirs) = unsafe {
            assert_eq!(libc::openpty(&mut ours, &mut theirs, null_mut(), null_mut(), null_mut()), 0);
            (OwnedFd::from_raw_fd(ours), OwnedFd::from_raw_fd(theirs))
        };
        let copy = |end: &OwnedFd| end.try_clone().unwrap();
        Dialogue::start(line, [copy(&ours), copy(&ours)], [copy(&theirs), copy(&theirs)])
    }

    fn on_pipes(line: &str) -> Dialogue {
        let ((their_input, input), (output, their_output)) = (io::pipe().unwrap(), io::pipe().unwrap());
        Dialogue::start(line, [input.into(), output.into()], [their_input.into(), their_output.into()])
    }

    fn start(line: &str, [input, output]: [OwnedFd; 2], [their_input, their_output]: [OwnedFd; 2]) -> Dialogue {
        let folder = Folder::with(FILES);
        let mut command = folder.command(&line.split(' ').collect::<Vec<_>>());
        command.stdin(their_input).stderr(their_output.try_clone().unwrap()).stdout(their_output);
        command.env("TERM", "xterm").env("NO_COLOR", "1").env("XDG_STATE_HOME", folder.path("state"));
        // SAFETY: these are plain system calls. They make a terminal on standard input the child's own, so
        // that Ctrl-C there signals the child alone.
        unsafe {
            command.pre_exec(|| {
                libc::setsid();
                libc::ioctl(0, libc::TIOCSCTTY as _, 0);
                Ok(())
            });
        }
        let (sender, receiver) = mpsc::channel();
        std::thread::spawn(move || {
            let (mut output, mut buffer) = (File::from(output), [0; 4096]);
            while let Ok(count @ 1..) = output.read(&mut buffer) {
                _ = sender.send(buffer[..count].to_vec());
            }
        });
        let child = command.spawn().unwrap();
        Dialogue { child, input: input.into(), output: receiver, unmatched: String::new(), _folder: folder }
    }

    fn send(&mut self, text: &str) -> &mut Dialogue {
        self.input.write_all(text.as_bytes()).unwrap();
        self
    }

    #[track_caller]
    fn expect(&mut self, text: &str) -> &mut Dialogue {
        self.expect_one_of(&[text]);
        self
    }

    #[track_caller]
    fn expect_one_of<'a>(&mut self, texts: &[&'a str]) -> &'a str {
        loop {
            if let Some(text) = texts.iter().find(|text| self.unmatched.contains(**text)) {
                self.unmatched = self.unmatched.split_once(text).unwrap().1.into();
                return text;
            }
            let Ok(more) = self.output.recv_timeout(GIVE_UP) else { panic!("no {texts:?} in {:?}", self.unmatched) };
            self.unmatched += &String::from_utf8_lossy(&more);
        }
    }

    /// Types a line once the line editor is ready for it, which it shows by asking where the cursor is.
    #[track_caller]
    fn enter(&mut self, line: &str) -> &mut Dialogue {
        self.expect("\x1b[6n").expect("\x1b[K").send(line).send("\r")
    }
}

impl Drop for Dialogue {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

#[test]
fn ctrl_c_while_the_repl_runs_a_file_gives_the_prompt() {
    for engine in ENGINES {
        for file in ["spin.weft", "ask.weft"] {
            let mut repl = Dialogue::on_terminal(&format!("repl {file} --engine {engine}"));
            repl.expect("running").send(CTRL_C).expect("interrupted").enter("kept * 1000").expect("42000");
        }
    }
}

#[test]
fn ctrl_c_ends_a_read_in_the_repl_and_the_next_line_is_not_lost() {
    for engine in ENGINES {
        let mut repl = Dialogue::on_terminal(&format!("repl --engine {engine}"));
        repl.enter(":load ask.weft").expect("running").send(CTRL_C).expect("interrupted");
        repl.enter("print(kept * 1000); strings.upper(read_line())").expect("42000").send("ada\n").expect("\"ADA\"");
    }
}

#[test]
fn ctrl_c_ends_a_read_in_the_debugger_and_pauses_a_loop() {
    let mut debugger = Dialogue::on_terminal("debug ask.weft");
    debugger.enter("continue").expect("running");
    // A Ctrl-C that comes just before the read pauses the program instead, so it is tried again.
    while debugger.send(CTRL_C).expect_one_of(&["Interrupted.", "interrupted"]) == "Interrupted." {
        debugger.enter("continue").expect("\n");
        std::thread::sleep(Duration::from_millis(200));
    }
    debugger.enter("p kept").expect("42");
    debugger.enter("restart").enter("continue").expect("running").send("ada\n").expect("ada").expect("ada");
    let mut debugger = Dialogue::on_terminal("debug spin.weft");
    debugger.enter("continue").expect("running").send(CTRL_C).expect("Interrupted.").enter("p kept").expect("42");
}

#[test]
fn a_timeout_ends_a_read_from_a_terminal_or_a_pipe() {
    const PASSED: &str = "the time limit has passed";
    for engine in ENGINES {
        let line = format!("repl --timeout 300ms --engine {engine}");
        Dialogue::on_terminal(&line).enter("read_line()").expect(PASSED).enter("6 * 7000").expect("42000");
        let mut repl = Dialogue::on_pipes(&line);
        repl.send("read_line()\n").expect(PASSED).send("read_line()\nread ahead\n").expect("\"read ahead\"");
    }
    let line = "debug ask.weft --timeout 300ms";
    Dialogue::on_terminal(line).enter("continue").expect(PASSED).enter("p kept").expect("42");
    Dialogue::on_pipes(line).send("continue\n").expect(PASSED).send("p kept\n").expect("42");
    Dialogue::on_pipes(&format!("{line} --input /dev/stdin")).send("continue\n").expect(PASSED);
    Dialogue::on_pipes("bench ask.weft --timeout 300ms").expect(PASSED);
}
