//! The standard streams: writing without panicking, colour, and a progress line.

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::time::Duration;

use clap::builder::styling::{AnsiColor, Style};

use super::failure::{Failure, Outcome};

pub(super) const BOLD: Style = Style::new().bold();
pub(super) const DIM: Style = Style::new().dimmed();
pub(super) const ACCENT: Style = AnsiColor::Cyan.on_default();

#[derive(Clone, Copy)]
pub(super) enum Stream {
    Output,
    Error,
}

impl Stream {
    /// Whether it is a terminal that understands control sequences.
    pub(super) fn is_screen(self) -> bool {
        let is_terminal: bool = match self {
            Stream::Output => io::stdout().is_terminal(),
            Stream::Error => io::stderr().is_terminal(),
        };
        is_terminal && std::env::var_os("TERM").is_none_or(|kind| kind != "dumb")
    }

    pub(super) fn has_color(self) -> bool {
        self.is_screen() && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
    }

    pub(super) fn painter(self) -> Painter {
        Painter { color: self.has_color() }
    }
}

/// Styles text, if its stream has colour.
#[derive(Clone, Copy)]
pub(super) struct Painter {
    color: bool,
}

impl Painter {
    pub(super) fn paint(self, style: Style, text: impl Display) -> String {
        if self.color { format!("{style}{text}{style:#}") } else { text.to_string() }
    }
}

/// Writes to standard output, adding nothing.
pub(super) fn print(bytes: impl AsRef<[u8]>) -> Outcome {
    let mut out: io::StdoutLock<'_> = io::stdout().lock();
    out.write_all(bytes.as_ref()).and_then(|()| out.flush()).map_err(|error| Failure::io("write the output", &error))
}

/// Writes a line to standard error, in one piece.
pub(super) fn try_note(line: impl Display) -> io::Result<()> {
    io::stderr().write_all(format!("{line}\n").as_bytes())
}

/// As [`try_note`], where a failure could only be reported on the stream that has failed.
pub(super) fn note(line: impl Display) {
    _ = try_note(line);
}

/// A line of standard error that is rewritten as work goes on, and then erased. Only a terminal shows it.
pub(super) struct ProgressLine {
    is_shown: bool,
}

impl ProgressLine {
    pub(super) fn new() -> ProgressLine {
        ProgressLine { is_shown: Stream::Error.is_screen() }
    }

    pub(super) fn set(&self, text: impl Display) {
        if self.is_shown {
            _ = io::stderr().write_all(format!("\r{text}\x1b[K").as_bytes());
        }
    }
}

impl Drop for ProgressLine {
    fn drop(&mut self) {
        self.set("");
    }
}

/// A time to three figures, in the unit that suits it.
pub(super) fn show_time(time: Duration) -> String {
    let (number, unit): (f64, &str) = match time.as_secs_f64() {
        seconds @ 1.0.. => (seconds, "s"),
        seconds @ 1e-3.. => (seconds * 1e3, "ms"),
        seconds => (seconds * 1e6, "µs"),
    };
    let decimals: usize = usize::from(number < 100.0) + usize::from(number < 10.0);
    format!("{number:.decimals$} {unit}")
}

/// `1 call` or `2 calls`.
pub(super) fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// Lines up rows under a heading. `alignment` has a `<` or a `>` for each column.
pub(super) fn table<const N: usize>(
    painter: Painter,
    alignment: &[u8; N],
    heading: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> String {
    let rows: Vec<[String; N]> = std::iter::once(heading.map(String::from)).chain(rows).collect();
    let widths: [usize; N] = std::array::from_fn(|n| rows.iter().map(|row| row[n].chars().count()).max().unwrap_or(0));
    let lines = rows.iter().enumerate().map(|(index, row)| {
        let cells: [String; N] = std::array::from_fn(|n| match alignment[n] {
            b'>' => format!("{:>1$}", row[n], widths[n]),
            _ => format!("{:<1$}", row[n], widths[n]),
        });
        painter.paint(if index == 0 { BOLD } else { Style::new() }, cells.join("  ").trim_end())
    });
    lines.collect::<Vec<String>>().join("\n")
}
