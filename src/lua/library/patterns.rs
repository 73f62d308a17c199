//! The string functions that take patterns.

use std::cell::RefCell;
use std::rc::Rc;

use foldhash::HashMap;

use super::arguments::{Arguments, start_offset};
use super::base::append;
use super::{Natives, copy, int, payer};
use crate::lua::text::pattern::{self, Capture, Caret, Cursor, Matcher, Pattern};
use crate::native::{Buffer, Result, Scope, Value};

pub(super) const NATIVES: Natives =
    &[("string.find", find), ("string.match", first_match), ("next_match", next_match), ("substitute", substitute)];

const MOST_CACHED: usize = 256;
const LONGEST_CACHED: usize = 128;

type Cache = HashMap<Box<[u8]>, Rc<Pattern>>;

thread_local! {
    /// One for each meaning of `^`. A hit costs the same fuel as a miss, so no instance can tell what another did.
    static CACHES: RefCell<[Cache; 2]> = RefCell::default();
}

/// A long pattern counts against the memory cap for as long as the buffer lives.
fn compiled<'s>(scope: &mut Scope<'s>, text: &[u8], caret: Caret) -> Result<'s, (Rc<Pattern>, Buffer<'s>)> {
    let mut allowance: Buffer<'s> = Buffer::new(scope);
    if text.len() > LONGEST_CACHED {
        allowance.reserve(text.len().saturating_mul(Pattern::MEMORY_PER_BYTE))?;
        return Ok((Rc::new(Pattern::compile(text, caret, &mut payer(scope))?), allowance));
    }
    scope.charge(text.len() as u64)?;
    CACHES.with_borrow_mut(|caches| {
        let cache: &mut Cache = &mut caches[caret as usize];
        if let Some(known) = cache.get(text) {
            return Ok((known.clone(), allowance));
        }
        if cache.len() == MOST_CACHED {
            cache.clear();
        }
        let pattern: Rc<Pattern> = Rc::new(Pattern::compile(text, caret, &mut |_| scope.poll())?);
        cache.insert(text.into(), pattern.clone());
        Ok((pattern, allowance))
    })
}

fn capture_value<'s>(scope: &mut Scope<'s>, capture: Capture<'_>) -> Result<'s> {
    match capture {
        Capture::Text(text) => copy(scope, text),
        Capture::Position(position) => Ok(int(position)),
    }
}

/// The captures, or the whole match if there are none.
fn results<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>, matcher: &Matcher<'_>) -> Result<'s> {
    let mut values: smallvec::SmallVec<[Value<'s>; 4]> = smallvec::SmallVec::new();
    for capture in matcher.results() {
        values.push(capture_value(scope, arguments.check(capture)?)?);
    }
    if let [only] = &values[..] { Ok(only.clone()) } else { scope.array(&values) }
}

fn find<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>) -> Result<'s> {
    let (subject, text) = (arguments.text(1)?, arguments.text(2)?);
    let from: usize = start_offset(arguments.int_or(3, 1)?, subject.len());
    if arguments.is_true(4) || pattern::is_plain(&text, &mut payer(scope))? {
        let found: Option<usize> = pattern::find_plain(&subject, &text, from, &mut payer(scope))?;
        return found.map_or(Ok(Value::NIL), |at| scope.array(&[int(at + 1), int(at + text.len())]));
    }
    let (pattern, _allowance) = compiled(scope, &text, Caret::Anchor)?;
    let mut matcher: Matcher<'_> = Matcher::new(&pattern, &subject);
    let Some(found) = arguments.check(matcher.find(from, &mut payer(scope)))? else { return Ok(Value::NIL) };
    let mut values: smallvec::SmallVec<[Value<'s>; 4]> = smallvec::smallvec![int(found.start + 1), int(found.end)];
    for index in 0..matcher.capture_count() {
        values.push(capture_value(scope, arguments.check(matcher.capture(index))?)?);
    }
    scope.array(&values)
}

fn first_match<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>) -> Result<'s> {
    let (subject, text) = (arguments.text(1)?, arguments.text(2)?);
    let from: usize = start_offset(arguments.int_or(3, 1)?, subject.len());
    let (pattern, _allowance) = compiled(scope, &text, Caret::Anchor)?;
    let mut matcher: Matcher<'_> = Matcher::new(&pattern, &subject);
    let found = arguments.check(matcher.find(from, &mut payer(scope)))?;
    found.map_or(Ok(Value::NIL), |_| results(scope, arguments, &matcher))
}

/// Takes a subject, a pattern, a cursor and whether `^` anchors. The cursor is an array of the last match's end,
/// whether there has been one, and its start.
fn next_match<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>) -> Result<'s> {
    let (subject, text, state) = (arguments.text(1)?, arguments.text(2)?, arguments.any(3)?);
    let [at, follows_match] = [0, 1].map(|index| state.element(index).unwrap_or_default());
    let mut cursor =
        Cursor { at: at.as_int().unwrap_or(0) as usize, follows_match: follows_match.as_bool() == Some(true) };
    let (pattern, _allowance) =
        compiled(scope, &text, if arguments.is_true(4) { Caret::Anchor } else { Caret::Literal })?;
    let mut matcher: Matcher<'_> = Matcher::new(&pattern, &subject);
    let Some(found) = arguments.check(matcher.next_match(&mut cursor, &mut payer(scope)))? else {
        return Ok(Value::NIL);
    };
    let captures: Value<'s> = results(scope, arguments, &matcher)?;
    for (index, value) in [int(found.end), true.into(), int(found.start)].into_iter().enumerate() {
        scope.set(state, &int(index), value)?;
    }
    Ok(captures)
}

/// `gsub` with a string for its replacement.
fn substitute<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>) -> Result<'s> {
    let (subject, replacement, most) = (arguments.text(1)?, arguments.text(3)?, arguments.int(4)?);
    let (pattern, _allowance) = compiled(scope, &arguments.text(2)?, Caret::Anchor)?;
    let (mut matcher, mut cursor) = (Matcher::new(&pattern, &subject), Cursor::new(0));
    let (mut out, mut copied, mut count): (Buffer<'s>, usize, i64) = (Buffer::new(scope), 0, 0);
    while count < most {
        let Some(found) = arguments.check(matcher.next_match(&mut cursor, &mut payer(scope)))? else { break };
        append(scope, &mut out, &subject[copied..found.start])?;
        arguments.check(matcher.expand(&replacement, &mut |piece| append(scope, &mut out, piece)))?;
        (copied, count) = (found.end, count + 1);
    }
    if count == 0 {
        return scope.array(&[arguments.any(1)?.clone(), count.into()]);
    }
    append(scope, &mut out, &subject[copied..])?;
    scope.array(&[scope.string(&out)?, count.into()])
}
