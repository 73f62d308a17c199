//! Standard input for a guest that cannot have it all to itself, or for ever.

use std::io::{self, BufRead, Read};
use std::sync::mpsc::{self, Receiver};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

/// Never reads past the end of a line, so what follows is left for a prompt.
pub(super) struct LineByLine;

impl Read for LineByLine {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut stdin: io::StdinLock<'_> = io::stdin().lock();
        let mut line: &[u8] = stdin.fill_buf()?.split_inclusive(|&byte| byte == b'\n').next().unwrap_or_default();
        let count: usize = line.read(buffer)?;
        stdin.consume(count);
        Ok(count)
    }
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
            let count: usize = io::stdin().read(buffer)?;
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
    const PATIENCE: Duration = Duration::from_millis(10);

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
            let chunk: Result<_, _> = self.chunks.insert(chunks).recv_timeout(Impatient::PATIENCE);
            self.unread = io::Cursor::new(chunk.map_err(|_| io::ErrorKind::Interrupted)??);
        }
        self.unread.read(buffer)
    }
}
