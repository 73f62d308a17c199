//! Opening files, and their methods.

use std::fs::OpenOptions;
use std::io::{self, BufReader, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use super::Natives;
use super::arguments::{Arguments, fail, number_of};
use super::files::{Handle, Outcome, Problem, Stream};
use crate::native::{Buffer, Result, Scope, Value};
use crate::{Object, Type};

pub(super) const NATIVES: Natives = &[
    ("io.open", open),
    ("io.type", handle_type),
    ("file.close", close),
    ("file.flush", flush),
    ("file.read", |scope, arguments| read(scope, arguments, 0)),
    ("file.write", |scope, arguments| write(scope, arguments, 0)),
    ("file.seek", seek),
    ("file.setvbuf", setvbuf),
    ("read_default", |scope, arguments| read(scope, Arguments { name: "io.read", ..arguments }, 1)),
    ("write_default", |scope, arguments| write(scope, Arguments { name: "io.write", ..arguments }, 1)),
    ("standard_files", |scope, _| {
        let streams: [Stream; 3] = [Stream::Input(Default::default()), Stream::Output, Stream::Error];
        let [input, output, error] = streams.map(|stream| scope.import(Handle(Some(stream))));
        scope.array(&[input?, output?, error?])
    }),
];

pub(super) fn path_argument<'s>(arguments: Arguments<'_, 's>, position: usize) -> Result<'s, PathBuf> {
    let text = arguments.text(position)?;
    #[cfg(unix)]
    return Ok(<std::ffi::OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(&text).into());
    #[cfg(not(unix))]
    return Ok(String::from_utf8_lossy(&text).into_owned().into());
}

/// Nil, a message and the system's code.
pub(super) fn failure<'s>(scope: &Scope<'s>, path: Option<&Path>, error: &io::Error) -> Result<'s> {
    let (reason, place) = (error.to_string(), path.map(|path| format!("{}: ", path.display())).unwrap_or_default());
    let message: String = place + reason.split(" (os error").next().unwrap_or_default();
    scope.array(&[Value::NIL, scope.string(message.as_bytes())?, i64::from(error.raw_os_error().unwrap_or(0)).into()])
}

fn open<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>) -> Result<'s> {
    let (path, mode) = (path_argument(arguments, 1)?, arguments.text_or(2, b"r")?);
    let (kind, updates): (u8, bool) = match *mode.strip_suffix(b"b").unwrap_or(&mode) {
        [kind @ (b'r' | b'w' | b'a')] => (kind, false),
        [kind @ (b'r' | b'w' | b'a'), b'+'] => (kind, true),
        _ => return Err(arguments.bad(2, "invalid mode")),
    };
    let mut options: OpenOptions = OpenOptions::new();
    options.read(kind == b'r' || updates).write(kind != b'r' || updates);
    options.create(kind != b'r').truncate(kind == b'w').append(kind == b'a');
    scope.commit();
    match options.open(&path) {
        Ok(file) => scope.import(Handle(Some(Stream::File(BufReader::new(file), None)))),
        Err(error) => failure(scope, Some(&path), &error),
    }
}

fn with_handle<'s, R>(scope: &mut Scope<'s>, value: &Value<'s>, work: impl FnOnce(&mut Handle) -> R) -> Result<'s, R> {
    let object: Object = scope.export(value)?;
    scope.with_store(|store| object.with_mut(store, work))
}

fn handle_type<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>) -> Result<'s> {
    let value: &Value<'s> = arguments.any(1)?;
    if value.ty() != Type::Host {
        return Ok(Value::NIL);
    }
    let is_open: bool = with_handle(scope, value, |handle| handle.0.is_some())?;
    scope.string(if is_open { b"file" } else { b"closed file" })
}

/// Lends out the stream of the first argument.
fn with_stream<'s>(
    scope: &mut Scope<'s>,
    arguments: Arguments<'_, 's>,
    work: impl FnOnce(&mut Scope<'s>, &mut Stream) -> Outcome<'s, Value<'s>>,
) -> Result<'s> {
    let value =
        arguments.given(1).filter(|value| value.ty() == Type::Host).ok_or_else(|| arguments.wrong_type(1, "FILE*"))?;
    let stream: Option<Stream> = with_handle(scope, value, |handle| handle.0.take())?;
    let mut stream: Stream = stream.ok_or_else(|| fail("attempt to use a closed file"))?;
    let outcome: Outcome<'s, Value<'s>> = work(scope, &mut stream);
    with_handle(scope, value, |handle| handle.0 = Some(stream))?;
    outcome.or_else(|problem| match problem {
        Problem::System(error) => failure(scope, None, &error),
        Problem::Trap(trap) => Err(trap),
    })
}

fn close<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>) -> Result<'s> {
    let can_close = with_stream(scope, arguments, |_, stream| Ok(matches!(stream, Stream::File(..)).into()))?;
    if can_close.as_bool() != Some(true) {
        return scope.array(&[Value::NIL, scope.string(b"cannot close standard file")?]);
    }
    match with_handle(scope, arguments.any(1)?, |handle| handle.0.take())? {
        #[cfg(unix)]
        Some(Stream::File(pipe, Some(child))) => {
            drop(pipe);
            super::processes::wait_for(scope, child)
        }
        _ => Ok(true.into()),
    }
}

fn flush<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>) -> Result<'s> {
    with_stream(scope, arguments, |scope, stream| {
        if let Stream::Output = stream {
            scope.flush_output()?;
        }
        Ok(true.into())
    })
}

fn option<'s>(arguments: Arguments<'_, 's>, text: &[u8], options: [&str; 3]) -> Result<'s, usize> {
    let invalid = || arguments.bad(2, format_args!("invalid option '{}'", String::from_utf8_lossy(text)));
    options.iter().position(|option| option.as_bytes() == text).ok_or_else(invalid)
}

/// Files are never buffered for writing, so this only checks its arguments.
fn setvbuf<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>) -> Result<'s> {
    option(arguments, &arguments.text(2)?, ["no", "full", "line"])?;
    flush(scope, arguments)
}

fn seek<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>) -> Result<'s> {
    with_stream(scope, arguments, |_, stream| {
        let origin: usize = option(arguments, &arguments.text_or(2, b"cur")?, ["set", "cur", "end"])?;
        let offset: i64 = arguments.int_or(3, 0)?;
        let target: SeekFrom =
            [SeekFrom::Start(offset.cast_unsigned()), SeekFrom::Current(offset), SeekFrom::End(offset)][origin];
        let Stream::File(reader, _) = stream else { return Err(io::Error::other("Illegal seek").into()) };
        Ok(reader.seek(target)?.cast_signed().into())
    })
}

/// `hidden` is 1 if the file was not among the caller's arguments, and otherwise 0.
fn write<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>, hidden: usize) -> Result<'s> {
    with_stream(scope, arguments, |scope, stream| {
        let shown: Arguments<'_, 's> = Arguments { values: &arguments.values[hidden..], ..arguments };
        for position in 2 - hidden..=shown.len() {
            stream.write(scope, &shown.text(position)?)?;
        }
        Ok(arguments.any(1)?.clone())
    })
}

fn read<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>, hidden: usize) -> Result<'s> {
    with_stream(scope, arguments, |scope, stream| {
        let shown: Arguments<'_, 's> = Arguments { values: &arguments.values[hidden..], ..arguments };
        let mut values: Buffer<'s, Value<'s>> = Buffer::new(scope);
        for position in 2 - hidden..=shown.len().max(2 - hidden) {
            values.push(read_one(scope, stream, shown, position)?)?;
            if values.last().is_some_and(Value::is_nil) {
                break;
            }
        }
        Ok(scope.array(&values)?)
    })
}

fn read_one<'s>(
    scope: &mut Scope<'s>,
    stream: &mut Stream,
    formats: Arguments<'_, 's>,
    position: usize,
) -> Outcome<'s, Value<'s>> {
    if formats.given(position).is_some_and(|format| format.as_number().is_some()) {
        let count: usize = formats.int(position)? as usize;
        if stream.peek(scope)?.is_empty() {
            return Ok(Value::NIL);
        }
        let bytes: Buffer<'s> = stream.read(scope, count, None)?;
        return Ok(scope.string(&bytes)?);
    }
    let format = formats.text_or(position, b"l")?;
    Ok(match format.strip_prefix(b"*").unwrap_or(&format).first() {
        Some(b'n') => {
            let numeral: Vec<u8> = stream.read_numeral(scope)?;
            number_of(&scope.string(&numeral)?).unwrap_or_default()
        }
        Some(b'a') => {
            let all: Buffer<'s> = stream.read(scope, usize::MAX, None)?;
            scope.string(&all)?
        }
        Some(&letter @ (b'l' | b'L')) => match &stream.read(scope, usize::MAX, Some(b'\n'))?[..] {
            [] => Value::NIL,
            [line @ .., b'\n'] if letter == b'l' => scope.string(line)?,
            line => scope.string(line)?,
        },
        _ => return Err(formats.bad(position, "invalid format").into()),
    })
}
