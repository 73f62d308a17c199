//! Tracebacks, and what `debug.getinfo` tells.

use std::fmt::Write;

use super::arguments::Arguments;
use super::errors::is_visible;
use super::{Natives, copy, set_field};
use crate::lua::metadata::{self, Header};
use crate::native::{Place, Result, Scope, Value};
use crate::{Frame, Type};

pub(super) const NATIVES: Natives = &[
    ("describe_calls", describe_calls),
    ("call_info", call_info),
    ("find_upvalue", find_upvalue),
    ("find_local", find_local),
    ("function_info", |scope, arguments| {
        let function: &Value<'_> = arguments.any(1)?;
        let table: Value<'_> = info(scope, scope.start_of(function).as_ref(), false)?;
        set_field(scope, &table, "func", function.clone()).map(|()| table)
    }),
];

/// How many of the innermost and of the outermost calls a long traceback shows.
const SHOWN_CALLS: usize = 10;

struct Call {
    place: Place,
    /// Its level in the running frames. The calls that have failed have none.
    level: Option<usize>,
}

/// The first `most` calls that Lua can see. The second argument has the running frames. A third has those that
/// failed, which belong just inside the innermost `xpcall`.
fn visible_calls<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>, most: usize) -> Result<'s, Vec<Call>> {
    let (mut calls, mut failed): (Vec<Call>, Option<&Value<'s>>) = (Vec::new(), arguments.given(3));
    for (level, place) in scope.calls(arguments.any(2)?).enumerate().filter(|(_, place)| is_visible(place)) {
        match failed.take_if(|_| place.frame().function() == "base.xpcall") {
            Some(frames) => {
                calls.extend(scope.calls(frames).filter(is_visible).map(|place| Call { place, level: None }))
            }
            None => calls.push(Call { place, level: Some(level) }),
        }
        if calls.len() >= most {
            break;
        }
    }
    scope.charge(calls.len() as u64).map(|()| calls)
}

/// The kind and the name by which the caller reached a call.
fn called_as(calls: &[Call], index: usize) -> Option<(&str, &str)> {
    metadata::split_name(metadata::operand_names(&calls.get(index + 1)?.place.frame())[0])
}

fn describe_calls<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>) -> Result<'s> {
    let (first, calls) = (arguments.int(1)?.max(0) as usize, visible_calls(scope, arguments, usize::MAX)?);
    let skipped = first.saturating_add(SHOWN_CALLS)..calls.len().saturating_sub(SHOWN_CALLS + 1);
    let mut text: String = String::new();
    for (index, call) in calls.iter().enumerate().skip(first) {
        let frame: Frame<'_> = call.place.frame();
        let _ = match (frame.location(), Header::of(&frame)) {
            _ if skipped.contains(&index) && index > skipped.start => continue,
            _ if skipped.contains(&index) => write!(text, "\n\t...\t(skipping {} levels)", skipped.len()),
            (Some(at), Some(header)) => {
                let what: String = match called_as(&calls, index) {
                    _ if header.line == 0 => "main chunk".to_owned(),
                    Some(("global", name)) => format!("function '{name}'"),
                    Some((kind, name)) => format!("{kind} '{name}'"),
                    None => format!("function <{}:{}>", at.file(), header.line),
                };
                write!(text, "\n\t{}:{}: in {what}", at.file(), at.line())
            }
            _ => write!(text, "\n\t[C]: in function '{}'", frame.function().trim_start_matches("base.")),
        };
    }
    copy(scope, text.as_bytes())
}

fn call_info<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>) -> Result<'s> {
    let Ok(index) = usize::try_from(arguments.int(1)?) else { return Ok(Value::NIL) };
    let calls: Vec<Call> = visible_calls(scope, arguments, index + 2)?;
    let Some(call) = calls.get(index) else { return Ok(Value::NIL) };
    let (table, frames) = (info(scope, Some(&call.place), true)?, arguments.any(2)?);
    let function: Value<'s> = call.level.and_then(|level| scope.callee(frames, level)).unwrap_or_default();
    set_field(scope, &table, "func", function)?;
    if let Some((kind, name)) = called_as(&calls, index) {
        set_text(scope, &table, "name", name)?;
        set_text(scope, &table, "namewhat", kind)?;
    }
    Ok(table)
}

/// An upvalue's name and what the closure holds for it, or nil if there is no such upvalue.
fn find_upvalue<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>) -> Result<'s> {
    let (function, index) = (arguments.any(1)?, (arguments.int(2)? as usize).wrapping_sub(1));
    let start: Option<Place> = scope.start_of(function);
    let name: Option<&str> =
        start.as_ref().and_then(|start| Header::of(&start.frame())?.upvalues.split_whitespace().nth(index));
    let Some((name, held)) = name.zip(function.capture(index)) else { return Ok(Value::NIL) };
    // A local function that calls itself does not capture itself.
    let is_itself: bool = held.is_nil() && start.as_ref().is_some_and(|start| start.frame().function() == name);
    scope.array(&[scope.string(name.as_bytes())?, if is_itself { function.clone() } else { held }])
}

/// Takes a level, frames, those that failed and a local's number. Gives the local's name and what it holds, nil if
/// there is no such local, or false if there is no such level. A fifth argument replaces what is not a cell.
fn find_local<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>) -> Result<'s> {
    let Ok(index) = usize::try_from(arguments.int(1)?) else { return Ok(false.into()) };
    let (frames, calls) = (arguments.any(2)?, visible_calls(scope, arguments, index + 1)?);
    let Some(call) = calls.get(index) else { return Ok(false.into()) };
    let variable = call.place.variables().nth((arguments.int(4)? as usize).wrapping_sub(1));
    let Some(((name, local), level)) = variable.zip(call.level) else { return Ok(Value::NIL) };
    let Some(held) = scope.local(frames, level, local) else { return Ok(Value::NIL) };
    if let Some(value) = arguments.values.get(4).filter(|_| held.ty() != Type::Cell) {
        scope.set_local(frames, level, local, value.clone())?;
    }
    scope.array(&[scope.string(name.as_bytes())?, held])
}

fn set_text<'s>(scope: &mut Scope<'s>, table: &Value<'s>, name: &str, text: &str) -> Result<'s, ()> {
    let text: Value<'s> = copy(scope, text.as_bytes())?;
    set_field(scope, table, name, text)
}

fn info<'s>(scope: &mut Scope<'s>, place: Option<&Place>, is_running: bool) -> Result<'s> {
    let (table, frame): (Value<'s>, Option<Frame<'_>>) = (scope.object()?, place.map(Place::frame));
    let (header, at) = (frame.as_ref().and_then(Header::of), frame.as_ref().and_then(Frame::location));
    let header: Option<&Header<'_>> = header.as_ref();
    let texts: [(&str, &str); 4] = [
        ("source", header.map_or("=[C]", |header| header.source)),
        ("short_src", at.as_ref().map_or("[C]", |at| at.file())),
        ("what", header.map_or("C", |header| if header.line == 0 { "main" } else { "Lua" })),
        ("namewhat", ""),
    ];
    let numbers: [(&str, i64); 5] = [
        ("currentline", at.as_ref().filter(|_| is_running).map_or(-1, |at| at.line().into())),
        ("linedefined", header.map_or(-1, |header| header.line.into())),
        ("lastlinedefined", header.map_or(-1, |header| header.end_line.into())),
        ("nparams", header.map_or(0, |header| header.parameters.into())),
        ("nups", header.map_or(0, |header| header.upvalues.split_whitespace().count() as i64)),
    ];
    texts.into_iter().try_for_each(|(name, text)| set_text(scope, &table, name, text))?;
    numbers.into_iter().try_for_each(|(name, number)| set_field(scope, &table, name, number))?;
    set_field(scope, &table, "isvararg", header.is_none_or(|header| header.is_vararg)).map(|()| table)
}
