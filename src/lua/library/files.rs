//! What a file handle holds, and how it reads and writes.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Seek, SeekFrom, Write};
use std::process::Child;

use super::base::append;
use crate::HostType;
use crate::native::{Buffer, Scope, Trap};

const BUFFER_SIZE: usize = 8192;

/// The userdata. It is empty once closed, and while a native works on it.
pub(super) struct Handle(pub(super) Option<Stream>);

impl HostType for Handle {
    const NAME: &'static str = "FILE*";
}

pub(super) enum Stream {
    /// The instance's input, and what has been taken from that but not yet read.
    Input(io::Cursor<Vec<u8>>),
    Output,
    Error,
    /// Writes are not buffered, so none is lost however the program ends. A pipe has its process.
    File(BufReader<File>, Option<Child>),
}

pub(super) enum Problem<'s> {
    /// Lua gives this to the program as a result.
    System(io::Error),
    Trap(Trap<'s>),
}

impl From<io::Error> for Problem<'_> {
    fn from(error: io::Error) -> Self {
        Problem::System(error)
    }
}

impl<'s> From<Trap<'s>> for Problem<'s> {
    fn from(trap: Trap<'s>) -> Self {
        Problem::Trap(trap)
    }
}

pub(super) type Outcome<'s, T> = Result<T, Problem<'s>>;

fn wrong_direction<'s>() -> Problem<'s> {
    io::Error::other("Bad file descriptor").into()
}

impl Stream {
    pub(super) fn write<'s>(&mut self, scope: &mut Scope<'s>, bytes: &[u8]) -> Outcome<'s, ()> {
        scope.charge_bytes(bytes.len())?;
        match self {
            Stream::Input(_) => return Err(wrong_direction()),
            Stream::Output => scope.output(bytes).and_then(|()| scope.end_output())?,
            Stream::Error => scope.with_store(|store| store.write_stderr(bytes))?,
            Stream::File(reader, _) => {
                // What was read ahead must be given back first.
                if !reader.buffer().is_empty() {
                    let position: u64 = reader.stream_position()?;
                    reader.seek(SeekFrom::Start(position))?;
                }
                reader.get_mut().write_all(bytes)?;
            }
        }
        Ok(())
    }

    /// The bytes that come next, which are none only at the end.
    pub(super) fn peek<'s>(&mut self, scope: &mut Scope<'s>) -> Outcome<'s, &[u8]> {
        match self {
            Stream::File(reader, _) => Ok(reader.fill_buf()?),
            Stream::Input(held) => {
                if held.fill_buf()?.is_empty() {
                    let mut bytes: Vec<u8> = vec![0; BUFFER_SIZE];
                    let count: usize = scope.with_store(|store| store.read_stdin(&mut bytes))?;
                    bytes.truncate(count);
                    *held = io::Cursor::new(bytes);
                }
                Ok(held.fill_buf()?)
            }
            Stream::Output | Stream::Error => Err(wrong_direction()),
        }
    }

    fn consume(&mut self, count: usize) {
        match self {
            Stream::File(reader, _) => reader.consume(count),
            Stream::Input(held) => held.consume(count),
            Stream::Output | Stream::Error => {}
        }
    }

    /// Reads at most `most` bytes, and stops after the byte `last`.
    pub(super) fn read<'s>(&mut self, scope: &mut Scope<'s>, most: usize, last: Option<u8>) -> Outcome<'s, Buffer<'s>> {
        let mut out: Buffer<'s> = Buffer::new(scope);
        while out.len() < most && (last.is_none() || out.last().copied() != last) {
            let ahead: &[u8] = self.peek(scope)?;
            let end: usize = last.and_then(|last| memchr::memchr(last, ahead)).map_or(ahead.len(), |at| at + 1);
            let count: usize = end.min(most - out.len());
            if count == 0 {
                break;
            }
            append(scope, &mut out, &ahead[..count])?;
            self.consume(count);
        }
        Ok(out)
    }

    /// Reads the longest run that could start a numeral, after any white space. It is empty if that is too long.
    pub(super) fn read_numeral<'s>(&mut self, scope: &mut Scope<'s>) -> Outcome<'s, Vec<u8>> {
        const LONGEST: usize = 200;
        while self.peek(scope)?.first().is_some_and(|&byte| crate::lua::numeral::is_space(byte)) {
            scope.charge(1).and_then(|()| scope.poll())?;
            self.consume(1);
        }
        let mut text: Vec<u8> = Vec::new();
        while let Some(&byte) = self.peek(scope)?.first().filter(|&&byte| continues_numeral(&text, byte)) {
            if text.len() == LONGEST {
                return Ok(Vec::new());
            }
            text.push(byte.to_ascii_lowercase());
            self.consume(1);
        }
        Ok(text)
    }
}

/// `text` is in lower case.
fn continues_numeral(text: &[u8], byte: u8) -> bool {
    let unsigned: &[u8] = text.strip_prefix(b"-").or(text.strip_prefix(b"+")).unwrap_or(text);
    let (digits, mark): (&[u8], u8) = unsigned.strip_prefix(b"0x").map_or((unsigned, b'e'), |digits| (digits, b'p'));
    let in_exponent: bool = digits.contains(&mark);
    match byte.to_ascii_lowercase() {
        b'0'..=b'9' => true,
        b'+' | b'-' => text.is_empty() || digits.last() == Some(&mark),
        b'x' => unsigned == b"0",
        b'.' => !in_exponent && !digits.contains(&b'.'),
        letter if letter == mark => !in_exponent && digits.iter().any(u8::is_ascii_hexdigit),
        letter => mark == b'p' && !in_exponent && letter.is_ascii_hexdigit(),
    }
}
