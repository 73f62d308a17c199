//! Functions that look for one string in another, in time proportional to their lengths.

use memchr::memmem;

use super::strings::{PIECE, append, part};
use super::{long_pattern, text};
use crate::api::Store;
use crate::bytecode::TrapKind;
use crate::runtime::{Array, Context, TextWriter, Trap, Value};

/// How many matches are handled between looks at the clock.
const MATCHES_PER_POLL: usize = 1 << 14;

/// The offset of the first `pattern` in `bytes`.
#[inline(always)]
pub(super) fn find(context: &Context, bytes: &[u8], pattern: &[u8]) -> Result<Option<usize>, Trap> {
    /// Below this, a plain loop is done before a vector search has started.
    const NEAR: usize = 16;
    if let [first] = *pattern
        && let Some(at) = bytes.iter().take(NEAR).position(|&byte| byte == first)
    {
        return Ok(Some(at));
    }
    if pattern.len() > PIECE {
        return long_pattern::find(context, bytes, pattern);
    }
    // Windows overlap by at most half, so that a match is never cut and the work stays linear.
    let mut start: usize = 0;
    loop {
        let end: usize = bytes.len().min(start + PIECE + pattern.len());
        let found: Option<usize> = match *pattern {
            [first] => memchr::memchr(first, &bytes[start..end]),
            _ => memmem::find(&bytes[start..end], pattern),
        };
        if found.is_some() || end == bytes.len() {
            return Ok(found.map(|at| start + at));
        }
        context.meter.poll()?;
        start += PIECE;
    }
}

/// Visits the stretches between matches, the last with `false`, and gives the number of matches.
#[inline(always)]
fn for_each_stretch(
    context: &Context,
    mut bytes: &[u8],
    pattern: &[u8],
    mut visit: impl FnMut(&[u8], bool) -> Result<(), Trap>,
) -> Result<usize, Trap> {
    let (mut matches, mut left_at_poll): (usize, usize) = (0, bytes.len());
    while let Some(at) = find(context, bytes, pattern)? {
        visit(&bytes[..at], true)?;
        bytes = &bytes[at + pattern.len()..];
        matches += 1;
        if matches.is_multiple_of(MATCHES_PER_POLL) || left_at_poll - bytes.len() > PIECE {
            context.meter.poll()?;
            left_at_poll = bytes.len();
        }
    }
    visit(bytes, false).map(|()| matches)
}

/// Pays for the search, counts the matches, and pays for handling each.
#[inline(always)]
fn count_matches(context: &mut Context, bytes: &[u8], pattern: &[u8]) -> Result<usize, Trap> {
    if pattern.is_empty() {
        return Err(Trap::new(TrapKind::Value, "the string to look for is empty"));
    }
    context.charge_bytes(bytes.len())?;
    let matches: usize = match *pattern {
        [byte] if bytes.len() <= PIECE => bytes.iter().filter(|&&other| other == byte).count(),
        _ => for_each_stretch(context, bytes, pattern, |_, _| Ok(()))?,
    };
    context.charge(matches as u64)?;
    Ok(matches)
}

fn first_match(context: &mut Context, [string, pattern]: &[Value; 2]) -> Result<Option<usize>, Trap> {
    context.charge_bytes(text(string).len())?;
    if text(pattern).len() > text(string).len() { Ok(None) } else { find(context, text(string), text(pattern)) }
}

pub(super) fn index(store: &mut Store, arguments: &[Value; 2]) -> Result<Value, Trap> {
    Ok(Value::int(first_match(&mut store.context, arguments)?.map_or(-1, |at| at as i64)))
}

pub(super) fn contains(store: &mut Store, arguments: &[Value; 2]) -> Result<Value, Trap> {
    Ok(Value::bool(first_match(&mut store.context, arguments)?.is_some()))
}

pub(super) fn split(store: &mut Store, [string, separator]: &[Value; 2]) -> Result<Value, Trap> {
    let context: &mut Context = &mut store.context;
    let matches: usize = count_matches(context, text(string), text(separator))?;
    let list: Value = Array::with_capacity(&context.heap, matches + 1)?;
    if let Some(array) = list.as_array() {
        for_each_stretch(context, text(string), text(separator), |stretch, _| {
            array.push(part(context, string, stretch)?)
        })?;
    }
    Ok(list)
}

pub(super) fn replace(store: &mut Store, [string, old, new]: &[Value; 3]) -> Result<Value, Trap> {
    let (context, old, new): (&mut Context, &[u8], &[u8]) = (&mut store.context, text(old), text(new));
    let matches: usize = count_matches(context, text(string), old)?;
    if matches == 0 {
        return Ok(string.clone());
    }
    let len: usize = (text(string).len() - matches * old.len()).saturating_add(matches.saturating_mul(new.len()));
    context.charge_bytes(len)?;
    let mut out: TextWriter = TextWriter::new(&context.heap, len)?;
    let mut next_poll: usize = PIECE;
    for_each_stretch(context, text(string), old, |stretch, is_matched| {
        if out.len() >= next_poll {
            context.meter.poll()?;
            next_poll = out.len() + PIECE;
        }
        append(context, &mut out, stretch)?;
        append(context, &mut out, if is_matched { new } else { b"" })
    })?;
    Ok(out.finish())
}
