//! The utf8 library.

use super::arguments::{Arguments, fail};
use super::base::append;
use super::strings::MOST_RESULTS;
use super::{Natives, int, payer};
use crate::lua::text::utf8::{self, Length, Strictness};
use crate::native::{Buffer, Result, Scope, Value};

pub(super) const NATIVES: Natives = &[
    ("utf8.char", char),
    ("utf8.codepoint", codepoint),
    ("utf8.len", len),
    ("utf8.offset", offset),
    ("next_code", |scope, arguments| next_code(scope, arguments, Strictness::Strict)),
    ("next_lax_code", |scope, arguments| next_code(scope, arguments, Strictness::Lax)),
];

fn strictness(arguments: Arguments<'_, '_>) -> Strictness {
    if arguments.is_true(4) { Strictness::Lax } else { Strictness::Strict }
}

fn char<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>) -> Result<'s> {
    let (mut out, mut sequence): (Buffer<'s>, Vec<u8>) =
        (Buffer::new(scope), Vec::with_capacity(utf8::MAX_SEQUENCE_LEN));
    for position in 1..=arguments.len() {
        sequence.clear();
        utf8::encode(&mut sequence, arguments.int(position)?).map_err(|misuse| arguments.refuse(misuse, position))?;
        append(scope, &mut out, &sequence)?;
    }
    scope.string(&out)
}

fn codepoint<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>) -> Result<'s> {
    let (text, first) = (arguments.text(1)?, arguments.int_or(2, 1)?);
    let mut codes =
        arguments.check(utf8::code_points(&text, first, arguments.int_or(3, first)?, strictness(arguments)))?;
    if codes.max_len() > MOST_RESULTS {
        return Err(fail("string slice too long"));
    }
    scope.charge(codes.max_len() as u64)?;
    scope.array_with(0, |add| codes.try_for_each(|code| add(i64::from(arguments.check(code)?).into())))
}

fn len<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>) -> Result<'s> {
    let (text, first, last) = (arguments.text(1)?, arguments.int_or(2, 1)?, arguments.int_or(3, -1)?);
    let length: Length = arguments.check(utf8::len(&text, first, last, strictness(arguments), &mut payer(scope)))?;
    match length {
        Length::Characters(count) => Ok(int(count)),
        Length::InvalidAt(position) => scope.array(&[Value::NIL, int(position)]),
    }
}

fn offset<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>) -> Result<'s> {
    let (text, count) = (arguments.text(1)?, arguments.int(2)?);
    let from: Option<i64> = arguments.given(3).map(|_| arguments.int(3)).transpose()?;
    Ok(arguments.check(utf8::offset(&text, count, from, &mut payer(scope)))?.map(int).unwrap_or_default())
}

fn next_code<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>, strictness: Strictness) -> Result<'s> {
    let (text, position) = (arguments.text(1)?, arguments.int_or(2, 0)?);
    let next = arguments.check(utf8::next_code(&text, position, strictness, &mut payer(scope)))?;
    next.map_or_else(|| scope.array(&[]), |(position, code)| scope.array(&[int(position), i64::from(code).into()]))
}
