//! Standard input for a guest that cannot have it all to itself, or for ever.

use std::fs::File;
use std::io::{self, BufRead, Read};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

/// How long a read waits before it gives way, so that the run's clock and interrupt flag are looked at.
const LONGEST_WAIT: Duration = Duration::from_millis(10);

/// Whether standard input's buffer holds bytes that [`LineByLine`] left there. The buffer cannot be asked without waiting.
static HAS_READ_AHEAD: AtomicBool = AtomicBool::new(false);

/// Standard input, shared by a prompt and a guest. It never reads past the end of a line, so what follows is
/// left for the other. A long wait ends with [`io::ErrorKind::Interrupted`], and takes nothing.
pub(super) struct LineByLine;

impl Read for LineByLine {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut stdin = io::stdin().lock();
        if !HAS_READ_AHEAD.load(Ordering::Relaxed) {
            wait_briefly(&stdin)?;
        }
        let available = stdin.fill_buf()?;
        let count = available.split_inclusive(|&byte| byte == b'\n').next().unwrap_or_default().read(buffer)?;
        HAS_READ_AHEAD.store(count < available.len(), Ordering::Relaxed);
        stdin.consume(count);
        Ok(count)
    }
}

/// A file that may be a pipe or a terminal. A long wait ends as it does for [`LineByLine`].
pub(super) struct InputFile(pub(super) File);

impl Read for InputFile {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        wait_briefly(&self.0)?;
        self.0.read(buffer)
    }
}

/// Succeeds once a read would not wait.
#[cfg(unix)]
fn wait_briefly(input: &impl std::os::fd::AsRawFd) -> io::Result<()> {
    let mut request = libc::pollfd { fd: input.as_raw_fd(), events: libc::POLLIN, revents: 0 };
    // SAFETY: the pointer is to one request, which outlives the call.
    match unsafe { libc::poll(&mut request, 1, LONGEST_WAIT.as_millis() as libc::c_int) } {
        0 => Err(io::ErrorKind::Interrupted.into()),
        -1 => Err(io::Error::last_os_error()),
        _ => Ok(()),
    }
}

#[cfg(not(unix))]
fn wait_briefly<T>(_: &T) -> io::Result<()> {
    Ok(())
}

/// Gives many runs the same input. It is read only when a run asks, and each clone starts from where the original is.
#[derive(Clone, Default)]
pub(super) struct Replay {
    recording: Arc<Mutex<Recording>>,
    offset: usize,
}

#[derive(Default)]
struct Recording {
    bytes: Vec<u8>,
    has_ended: bool,
}

impl Read for Replay {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut recording: MutexGuard<'_, Recording> = self.recording.lock().unwrap_or_else(PoisonError::into_inner);
        if self.offset == recording.bytes.len() && !recording.has_ended && !buffer.is_empty() {
            let count: usize = LineByLine.read(buffer)?;
            recording.bytes.try_reserve(count)?;
            recording.bytes.extend_from_slice(&buffer[..count]);
            recording.has_ended = count == 0;
        }
        let count: usize = (&recording.bytes[self.offset..]).read(buffer)?;
        self.offset += count;
        Ok(count)
    }
}

/// Breaks off a wait now and then, so that the run's clock is looked at. A read cannot be called
/// off, so a thread of its own does it.
#[derive(Default)]
pub(super) struct Impatient {
    chunks: Option<Receiver<io::Result<Vec<u8>>>>,
    unread: io::Cursor<Vec<u8>>,
}

impl Impatient {
    fn start_reading() -> io::Result<Receiver<io::Result<Vec<u8>>>> {
        let (sender, receiver) = mpsc::sync_channel(0);
        let read = || {
            let mut stdin: io::StdinLock<'_> = io::stdin().lock();
            let chunk: Vec<u8> = stdin.fill_buf()?.to_vec();
            stdin.consume(chunk.len());
            Ok(chunk)
        };
        std::thread::Builder::new().spawn(move || while sender.send(read()).is_ok() {})?;
        Ok(receiver)
    }
}

impl Read for Impatient {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.unread.fill_buf()?.is_empty() {
            let chunks: Receiver<_> = self.chunks.take().map_or_else(Impatient::start_reading, Ok)?;
            let chunk: Result<_, _> = self.chunks.insert(chunks).recv_timeout(LONGEST_WAIT);
            self.unread = io::Cursor::new(chunk.map_err(|_| io::ErrorKind::Interrupted)??);
        }
        self.unread.read(buffer)
    }
}
