//! Gives errors their positions and the names of variables.
//!
//! The library raises a trap with a bare message, and whoever first catches it completes that from the trap's frames.
//! In a `type` trap, the bytes 1 and 2 stand for the names of the operands.

use super::arguments::Arguments;
use super::{Natives, copy, int};
use crate::lua::metadata::{self, Header};
use crate::native::{Place, Result, Scope, Value};
use crate::{Frame, TrapKind};

pub(super) const NATIVES: Natives = &[("error_value", error_value), ("position_at", position_at)];

/// Whether Lua has a level for a call. The prelude's helpers are hidden.
pub(super) fn is_visible(place: &Place) -> bool {
    !place.frame().metadata().is_empty()
}

fn prefix(frame: &Frame<'_>) -> String {
    frame.location().map(|at| format!("{}:{}: ", at.file(), at.line())).unwrap_or_default()
}

/// `chunk:line: ` for a level of some frames, counted from 1.
fn position_at<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>) -> Result<'s> {
    let (frames, level) = (arguments.any(1)?, (arguments.int(2)? as usize).saturating_sub(1));
    let mut passed: usize = 0;
    let place: Option<Place> = scope.calls(frames).inspect(|_| passed += 1).filter(is_visible).nth(level);
    scope.charge(passed as u64)?;
    copy(scope, place.map(|place| prefix(&place.frame())).unwrap_or_default().as_bytes())
}

/// Lua's value for what `try.trap` caught. It also makes that a thrown value, so that it is completed only once.
fn error_value<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>) -> Result<'s> {
    let caught: &Value<'s> = arguments.any(1)?;
    let [kind, value, frames] = [0, 1, 2].map(|at| caught.element(at).unwrap_or_default());
    let is = |wanted: TrapKind| kind.as_string() == Some(wanted.name().as_bytes());
    let Some(message) = value.as_string().filter(|_| !is(TrapKind::Thrown)) else { return Ok(value) };
    scope.charge_bytes(message.len())?;
    let mut is_in_library: bool = false;
    let place: Option<Place> = scope.calls(&frames).filter(is_visible).find(|place| {
        let is_lua: bool = Header::of(&place.frame()).is_some();
        is_in_library |= !is_lua;
        is_lua
    });
    let frame: Option<Frame<'_>> = place.as_ref().map(Place::frame);
    scope.charge_bytes(frame.as_ref().map_or(0, |frame| frame.metadata().len()))?;
    let names: [&str; 2] = frame.as_ref().map_or([""; 2], metadata::operand_names);
    let message = String::from_utf8_lossy(message);
    let message: String = if is(TrapKind::StackOverflow) {
        "stack overflow".to_owned()
    } else if is(TrapKind::Type) {
        let [first, second] =
            names.map(|name| if name.is_empty() || is_in_library { String::new() } else { format!(" ({name})") });
        message.replacen('\u{2}', &second, 1).replacen('\u{1}', &first, 1)
    } else {
        as_called(&message, names[0]).unwrap_or_else(|| message.into_owned())
    };
    let completed: Value<'s> = copy(scope, (frame.as_ref().map(prefix).unwrap_or_default() + &message).as_bytes())?;
    let thrown: Value<'s> = scope.string(TrapKind::Thrown.name().as_bytes())?;
    scope.set(caught, &int(0), thrown)?;
    scope.set(caught, &int(1), completed.clone())?;
    Ok(completed)
}

/// Rewords a complaint about an argument with the name that the caller used. A method's `self` is not counted.
fn as_called(message: &str, callee: &str) -> Option<String> {
    let (position, rest) = message.strip_prefix("bad argument #")?.split_once(" to '")?;
    let ((kind, name), problem) = (metadata::split_name(callee)?, rest.split_once("' ")?.1);
    Some(match position.parse::<usize>().ok()?.checked_sub(usize::from(kind == "method"))? {
        0 => format!("calling '{name}' on bad self {problem}"),
        position => format!("bad argument #{position} to '{name}' {problem}"),
    })
}
