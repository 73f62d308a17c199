//! How a command fails: what it says, and with which exit status.

use std::error::Error as _;
use std::fmt::Display;
use std::io;

use super::terminal::{self, Stream};
use crate::bytecode::TrapKind;
use crate::{Diagnostic, Diagnostics, Error, ErrorKind};

pub(super) type Outcome<T = ()> = Result<T, Failure>;

/// Scripts rely on these numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Status {
    /// Nobody reads the output any more, which is no fault.
    PipeClosed = 0,
    Trapped = 1,
    Usage = 2,
    Rejected = 3,
    Disagreement = 4,
}

/// Why a command ends early.
#[derive(Debug)]
pub(super) struct Failure {
    status: Status,
    /// What is still to be shown.
    report: Option<String>,
}

impl Failure {
    pub(super) fn new(status: Status, diagnostic: Diagnostic) -> Failure {
        let color: bool = Stream::Error.has_color();
        let report: String = match (diagnostic.file(), diagnostic.help()) {
            // With no source line above it, the help needs no margin.
            (None, Some(help)) => format!("{}\nhelp: {help}", Diagnostic::new(diagnostic.message()).render(color)),
            _ => diagnostic.render(color),
        };
        Failure { status, report: Some(report) }
    }

    /// A failure about which all has been said.
    pub(super) fn silent(status: Status) -> Failure {
        Failure { status, report: None }
    }

    pub(super) fn usage(message: impl AsRef<str>) -> Failure {
        Failure::new(Status::Usage, Diagnostic::new(message))
    }

    pub(super) fn usage_with_help(message: impl AsRef<str>, help: impl AsRef<str>) -> Failure {
        Failure::new(Status::Usage, Diagnostic::new(message).with_help(help))
    }

    /// `action` completes "cannot …".
    pub(super) fn io(action: impl Display, error: &io::Error) -> Failure {
        if error.kind() == io::ErrorKind::BrokenPipe {
            return Failure::silent(Status::PipeClosed);
        }
        let reason: String = error.to_string();
        Failure::usage(format!("cannot {action}: {}", reason.split(" (os error").next().unwrap_or_default()))
    }

    pub(super) fn status(&self) -> Status {
        self.status
    }

    /// Shows it now, so that more can follow.
    pub(super) fn show(self) -> Failure {
        self.report.iter().for_each(terminal::note);
        Failure::silent(self.status)
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Failure {
        let status: Status = match (error.kind(), error.source().and_then(|cause| cause.downcast_ref::<io::Error>())) {
            (_, Some(cause)) if cause.kind() == io::ErrorKind::BrokenPipe => {
                return Failure::silent(Status::PipeClosed);
            }
            (ErrorKind::Trap(TrapKind::Io), Some(_)) => Status::Usage,
            (ErrorKind::Rejected | ErrorKind::Link, _) => Status::Rejected,
            _ => Status::Trapped,
        };
        Failure { status, report: Some(error.render(Stream::Error.has_color())) }
    }
}

impl From<Diagnostics> for Failure {
    fn from(diagnostics: Diagnostics) -> Failure {
        Error::from(diagnostics).into()
    }
}
