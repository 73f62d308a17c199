//! Functions that look for one string in another, in time proportional to their lengths.

use memchr::memmem;

use super::strings::{PIECE, append, part};
use super::{long_pattern, text};
use crate::bytecode::TrapKind;
use crate::native::{Result, Scope, StringWriter, Trap, Value};

/// How many matches are handled between looks at the clock.
const MATCHES_PER_POLL: usize = 1 << 14;

/// The offset of the first `pattern` in `bytes`.
#[inline(always)]
pub(super) fn find<'s>(scope: &Scope<'s>, bytes: &[u8], pattern: &[u8]) -> Result<'s, Option<usize>> {
    /// Below this, a plain loop is done before a vector search has started.
    const NEAR: usize = 16;
    if let [first] = *pattern
        && let Some(at) = bytes.iter().take(NEAR).position(|&byte| byte == first)
    {
        return Ok(Some(at));
    }
    if pattern.len() > PIECE {
        return long_pattern::find(scope, bytes, pattern);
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
        scope.poll()?;
        start += PIECE;
    }
}

/// Visits the stretches between matches, the last with `false`, and gives the number of matches.
#[inline(always)]
fn for_each_stretch<'s>(
    scope: &Scope<'s>,
    mut bytes: &[u8],
    pattern: &[u8],
    mut visit: impl FnMut(&[u8], bool) -> Result<'s, ()>,
) -> Result<'s, usize> {
    let (mut matches, mut left_at_poll): (usize, usize) = (0, bytes.len());
    while let Some(at) = find(scope, bytes, pattern)? {
        visit(&bytes[..at], true)?;
        bytes = &bytes[at + pattern.len()..];
        matches += 1;
        if matches.is_multiple_of(MATCHES_PER_POLL) || left_at_poll - bytes.len() > PIECE {
            scope.poll()?;
            left_at_poll = bytes.len();
        }
    }
    visit(bytes, false).map(|()| matches)
}

/// Pays for the search, counts the matches, and pays for handling each.
#[inline(always)]
fn count_matches<'s>(scope: &mut Scope<'s>, bytes: &[u8], pattern: &[u8]) -> Result<'s, usize> {
    if pattern.is_empty() {
        return Err(Trap::new(TrapKind::Value, "the string to look for is empty"));
    }
    scope.charge_bytes(bytes.len())?;
    let matches: usize = match *pattern {
        [byte] if bytes.len() <= PIECE => bytes.iter().filter(|&&other| other == byte).count(),
        _ => for_each_stretch(scope, bytes, pattern, |_, _| Ok(()))?,
    };
    scope.charge(matches as u64)?;
    Ok(matches)
}

fn first_match<'s>(scope: &mut Scope<'s>, [string, pattern]: &[Value<'s>; 2]) -> Result<'s, Option<usize>> {
    scope.charge_bytes(text(string).len())?;
    if text(pattern).len() > text(string).len() { Ok(None) } else { find(scope, text(string), text(pattern)) }
}

pub(super) fn index<'s>(scope: &mut Scope<'s>, arguments: &[Value<'s>; 2]) -> Result<'s> {
    Ok(Value::from(first_match(scope, arguments)?.map_or(-1, |at| at as i64)))
}

pub(super) fn contains<'s>(scope: &mut Scope<'s>, arguments: &[Value<'s>; 2]) -> Result<'s> {
    Ok(Value::from(first_match(scope, arguments)?.is_some()))
}

pub(super) fn split<'s>(scope: &mut Scope<'s>, [string, separator]: &[Value<'s>; 2]) -> Result<'s> {
    let matches: usize = count_matches(scope, text(string), text(separator))?;
    scope.array_with(matches + 1, |push| {
        for_each_stretch(scope, text(string), text(separator), |stretch, _| push(part(scope, string, stretch)?))
            .map(drop)
    })
}

pub(super) fn replace<'s>(scope: &mut Scope<'s>, [string, old, new]: &[Value<'s>; 3]) -> Result<'s> {
    let (old, new): (&[u8], &[u8]) = (text(old), text(new));
    let matches: usize = count_matches(scope, text(string), old)?;
    if matches == 0 {
        return Ok(string.clone());
    }
    let len: usize = (text(string).len() - matches * old.len()).saturating_add(matches.saturating_mul(new.len()));
    scope.charge_bytes(len)?;
    let mut out: StringWriter<'s> = StringWriter::new(scope, len)?;
    let mut next_poll: usize = PIECE;
    for_each_stretch(scope, text(string), old, |stretch, is_matched| {
        if out.written() >= next_poll {
            scope.poll()?;
            next_poll = out.written() + PIECE;
        }
        append(scope, &mut out, stretch)?;
        append(scope, &mut out, if is_matched { new } else { b"" })
    })?;
    Ok(out.finish())
}
