//! A guest's standard streams and its arguments.

use std::io::{self, BufRead, BufReader, IsTerminal, Read, Write};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::{Instance, Result, Store};
use crate::bytecode::TrapKind;
use crate::runtime::{Scratch, Trap};

/// Output is written once this much has gathered, and input is read in pieces of this size.
const BUFFER: usize = 32 << 10;

/// A stream that is `None` discards, or is empty.
#[derive(Default)]
pub(super) struct Streams {
    stdout: Option<Box<dyn Write + Send>>,
    stderr: Option<Box<dyn Write + Send>>,
    stdin: Option<BufReader<Box<dyn Read + Send>>>,
    /// Output that the writer has not been given yet.
    pending: Vec<u8>,
    /// Whether there has been output since the last flush.
    is_dirty: bool,
    /// Whether a person is watching, and so each write goes out at once.
    is_interactive: bool,
    arguments: Vec<Box<[u8]>>,
}

#[cold]
fn failed(action: &str, error: io::Error) -> Trap {
    let mut trap: Trap = Trap::new(TrapKind::Io, format!("cannot {action}: {error}"));
    trap.cause = Some(Box::new(error));
    trap
}

impl Streams {
    #[inline]
    fn hold(&mut self, bytes: &[u8]) -> Result<(), Trap> {
        self.pending.try_reserve(bytes.len()).map_err(|_| Trap::allocation_refused(bytes.len()))?;
        self.pending.extend_from_slice(bytes);
        Ok(())
    }

    /// Hands the pending output to the writer. If that fails it is dropped, so the next run starts clean.
    fn drain(&mut self, then_flush: bool) -> Result<(), Trap> {
        let mut pending: Vec<u8> = std::mem::take(&mut self.pending);
        self.is_dirty = false;
        if let Some(stdout) = &mut self.stdout {
            let written: io::Result<()> = stdout.write_all(&pending);
            written
                .and_then(|()| if then_flush { stdout.flush() } else { Ok(()) })
                .map_err(|error| failed("write the output", error))?;
        }
        pending.clear();
        (self.pending, self.is_dirty) = (pending, !then_flush);
        Ok(())
    }

    #[inline(always)]
    pub(super) fn flush(&mut self) -> Result<(), Trap> {
        if self.is_dirty { self.drain(true) } else { Ok(()) }
    }

    /// Reads ahead if nothing is waiting, and says whether the reader was interrupted.
    fn fill(&mut self) -> Result<bool, Trap> {
        if self.input().is_empty() && self.stdin.is_some() {
            // A prompt must be seen before the program waits for its answer.
            self.flush()?;
        }
        match self.stdin.as_mut().map(BufRead::fill_buf) {
            Some(Err(error)) if error.kind() == io::ErrorKind::Interrupted => Ok(true),
            Some(Err(error)) => Err(failed("read the input", error)),
            _ => Ok(false),
        }
    }

    /// The input that has been read ahead.
    fn input(&self) -> &[u8] {
        self.stdin.as_ref().map_or(&[], BufReader::buffer)
    }

    fn consume(&mut self, count: usize) {
        self.stdin.iter_mut().for_each(|stdin| stdin.consume(count));
    }
}

impl<T: 'static> Instance<T> {
    /// Sends the guest's output to a writer. It is buffered, and flushed whenever a call ends or
    /// pauses and before the guest waits for input. A failed write is [`TrapKind::Io`], whose
    /// [`source`](std::error::Error::source) is the [`io::Error`].
    pub fn set_stdout(&mut self, writer: impl Write + Send + 'static) {
        let streams: &mut Streams = &mut self.state_mut().streams;
        streams.stdout = Some(Box::new(writer));
        streams.is_interactive = false;
    }

    /// Sends what host functions [write as errors](Store::write_stderr) to a writer.
    pub fn set_stderr(&mut self, writer: impl Write + Send + 'static) {
        self.state_mut().streams.stderr = Some(Box::new(writer));
    }

    /// Takes the guest's input from a reader, which is read ahead.
    pub fn set_stdin(&mut self, reader: impl Read + Send + 'static) {
        self.state_mut().streams.stdin = Some(BufReader::with_capacity(BUFFER, Box::new(reader)));
    }

    /// Gives the guest the process's three standard streams. Output to a terminal is not held back.
    pub fn inherit_stdio(&mut self) {
        self.set_stdin(io::stdin());
        self.set_stdout(io::stdout());
        self.set_stderr(io::stderr());
        self.state_mut().streams.is_interactive = io::stdout().is_terminal();
    }

    /// Sets what the library's `args()` gives.
    pub fn set_args(&mut self, arguments: impl IntoIterator<Item = impl AsRef<[u8]>>) {
        self.state_mut().streams.arguments = arguments.into_iter().map(|argument| argument.as_ref().into()).collect();
    }
}

impl Store {
    /// Writes to the guest's output, in order with what `print` writes.
    ///
    /// # Errors
    /// [`TrapKind::Io`] if the writer fails, or a limit that the run reaches.
    pub fn write_stdout(&mut self, bytes: impl AsRef<[u8]>) -> Result<()> {
        self.attempt(|store| {
            store.pay_for_bytes(bytes.as_ref().len())?;
            store.output(bytes.as_ref())?;
            if store.is_in_host_call() { store.end_output() } else { store.flush_output() }
        })
    }

    /// Writes to the guest's error stream at once, after any output that is waiting.
    ///
    /// # Errors
    /// [`TrapKind::Io`] if a writer fails, or a limit that the run reaches.
    pub fn write_stderr(&mut self, bytes: impl AsRef<[u8]>) -> Result<()> {
        self.attempt(|store| {
            store.pay_for_bytes(bytes.as_ref().len())?;
            store.flush_output()?;
            let Some(stderr) = &mut store.state_mut().streams.stderr else { return Ok(()) };
            let written: io::Result<()> = stderr.write_all(bytes.as_ref()).and_then(|()| stderr.flush());
            written.map_err(|error| failed("write to the error stream", error))
        })
    }

    /// Reads some of the guest's input, and gives the number of bytes, which is 0 at its end.
    ///
    /// # Errors
    /// [`TrapKind::Io`] if the reader fails.
    pub fn read_stdin(&mut self, buffer: &mut [u8]) -> Result<usize> {
        self.attempt(|store| {
            let streams: &mut Streams = store.await_input()?;
            let count: usize = streams.input().read(buffer).unwrap_or(0);
            streams.consume(count);
            Ok(count)
        })
    }

    /// Adds to the output, which has been paid for. [`end_output`](Self::end_output) must follow.
    #[inline]
    pub(crate) fn output(&mut self, bytes: &[u8]) -> Result<(), Trap> {
        let streams: &mut Streams = &mut self.state_mut().streams;
        if streams.stdout.is_none() {
            return Ok(());
        }
        if streams.pending.len() + bytes.len() > BUFFER {
            return self.output_in_pieces(bytes);
        }
        streams.is_dirty = true;
        streams.hold(bytes)
    }

    #[cold]
    fn output_in_pieces(&mut self, bytes: &[u8]) -> Result<(), Trap> {
        for piece in bytes.chunks(BUFFER) {
            self.state_mut().streams.drain(false)?;
            self.context.meter.poll()?;
            self.state_mut().streams.hold(piece)?;
        }
        Ok(())
    }

    #[inline]
    pub(crate) fn end_output(&mut self) -> Result<(), Trap> {
        if self.state().streams.is_interactive { self.flush_output() } else { Ok(()) }
    }

    pub(crate) fn flush_output(&mut self) -> Result<(), Trap> {
        self.state_mut().streams.flush()
    }

    /// Waits until there is input or it has ended. An interrupted reader lets the limits end the wait.
    fn await_input(&mut self) -> Result<&mut Streams, Trap> {
        while self.state_mut().streams.fill()? {
            self.context.meter.poll()?;
        }
        Ok(&mut self.state_mut().streams)
    }

    /// The next line of input with its end, or nothing if there is no more. It is paid for as it is
    /// read, by its length alone, so that the fuel does not depend on how the reader cuts it up.
    pub(crate) fn input_line(&mut self) -> Result<Scratch<u8>, Trap> {
        /// Whole units of fuel pay for this many bytes.
        const STRETCH: usize = 4096;
        let mut line: Scratch<u8> = Scratch::new(&self.context);
        loop {
            let streams: &mut Streams = self.await_input()?;
            let input: &[u8] = streams.input();
            let input: &[u8] = &input[..input.len().min(STRETCH - line.len() % STRETCH)];
            let end: Option<usize> = memchr::memchr(b'\n', input).map(|at| at + 1);
            let taken: usize = end.unwrap_or(input.len());
            line.extend_from_slice(&input[..taken])?;
            streams.consume(taken);
            if taken > 0 && line.len().is_multiple_of(STRETCH) {
                self.pay_for_bytes(STRETCH)?;
            }
            if end.is_some() || taken == 0 {
                self.pay_for_bytes(line.len() % STRETCH)?;
                return Ok(line);
            }
            self.context.meter.poll()?;
        }
    }

    pub(crate) fn arguments(&self) -> &[Box<[u8]>] {
        &self.state().streams.arguments
    }
}

/// A writer that keeps what it is given, for a host that wants a guest's output. Clones share the content.
///
/// It is the host's memory, and does not count against any cap.
#[derive(Clone, Debug, Default)]
pub struct Capture(Arc<Mutex<Vec<u8>>>);

impl Capture {
    /// An empty one.
    pub fn new() -> Capture {
        Capture::default()
    }

    /// Takes what has been written since the last take.
    pub fn take_bytes(&self) -> Vec<u8> {
        std::mem::take(&mut self.content())
    }

    /// As [`take_bytes`](Self::take_bytes), as text. Bytes that are not UTF-8 become U+FFFD.
    pub fn take(&self) -> String {
        String::from_utf8_lossy(&self.take_bytes()).into_owned()
    }

    fn content(&self) -> MutexGuard<'_, Vec<u8>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Write for Capture {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut content: MutexGuard<'_, Vec<u8>> = self.content();
        content.try_reserve(bytes.len())?;
        content.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
