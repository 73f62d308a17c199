//! `os.execute` and `io.popen`, which run commands through the shell.

use std::fs::File;
use std::io::{self, BufReader};
use std::os::fd::OwnedFd;
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::Duration;

use super::Natives;
use super::arguments::Arguments;
use super::files::{Handle, Stream};
use super::io::{failure, path_argument};
use crate::native::{Result, Scope, Value};

pub(super) const NATIVES: Natives = &[("os.execute", execute), ("io.popen", popen)];

const SHELL: &str = "/bin/sh";
const LONGEST_NAP: Duration = Duration::from_millis(10);

/// The command writes to the process's own streams, so what the program has printed goes first.
fn command<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>) -> Result<'s, Command> {
    let mut command: Command = Command::new(SHELL);
    command.arg("-c").arg(path_argument(arguments, 1)?);
    scope.flush_output().map(|()| command)
}

fn execute<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>) -> Result<'s> {
    if arguments.given(1).is_none() {
        return Ok(std::path::Path::new(SHELL).exists().into());
    }
    match command(scope, arguments)?.spawn() {
        Ok(child) => wait_for(scope, child),
        Err(error) => failure(scope, None, &error),
    }
}

fn popen<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>) -> Result<'s> {
    let mut command: Command = command(scope, arguments)?;
    match &*arguments.text_or(2, b"r")? {
        b"r" => command.stdout(Stdio::piped()),
        b"w" => command.stdin(Stdio::piped()),
        _ => return Err(arguments.bad(2, "invalid mode")),
    };
    let stream: io::Result<Stream> = command.spawn().and_then(|mut child| {
        let pipe: Option<OwnedFd> = child.stdout.take().map(Into::into).or(child.stdin.take().map(Into::into));
        Ok(Stream::File(BufReader::new(File::from(pipe.ok_or(io::ErrorKind::BrokenPipe)?)), Some(child)))
    });
    match stream {
        Ok(stream) => scope.import(Handle(Some(stream))),
        Err(error) => failure(scope, None, &error),
    }
}

/// Gives Lua's three results for a command. A time limit or an interrupt kills it.
pub(super) fn wait_for<'s>(scope: &mut Scope<'s>, mut child: Child) -> Result<'s> {
    let mut nap: Duration = Duration::from_micros(100);
    let status: ExitStatus = loop {
        match child.try_wait() {
            Ok(Some(status)) => break status,
            Ok(None) => scope.poll().inspect_err(|_| drop(child.kill().and_then(|()| child.wait())))?,
            Err(error) => return failure(scope, None, &error),
        }
        std::thread::sleep(nap);
        nap = LONGEST_NAP.min(2 * nap);
    };
    let (how, code) = status.signal().map_or(("exit", status.code().unwrap_or(0)), |signal| ("signal", signal));
    let succeeded: Value<'s> = if status.success() { true.into() } else { Value::NIL };
    scope.array(&[succeeded, scope.string(how.as_bytes())?, i64::from(code).into()])
}
