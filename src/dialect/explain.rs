//! Adds to a trap what only the machine's own state knows.

use super::lower::RUN;
use super::program::Definition;
use super::support::{Raw, Slot};
use super::words::memory;
use super::{Ego, Gbc, Words};
use crate::api::{Error, Store};
use crate::bytecode::{Function, FunctionId};
use crate::runtime::{Context, Site};

/// Completes a trap that came out of a dialect's module: it adds the line that Ego's `AtLine`
/// recorded, and the calls that the machine kept in its own frames. Any other error stays as it is.
/// A [`Machine`](super::Machine) does this by itself.
pub fn explain(instance: &Store, error: Error) -> Error {
    let context: &Context = &instance.context;
    let dialect: Raw = Slot::Dialect.read(context);
    let is = |name: &str| dialect.as_text().is_some_and(|text| text.as_bytes() == name.as_bytes());
    if error.trap_kind().is_none() || instance.module().globals().next() != Some("machine.dialect") {
        return error;
    }
    let line: Option<i64> = Slot::Note.read(context).as_int().filter(|_| is(Ego::NAME));
    let message: String = format!("{}{}", error.message(), line.map_or(String::new(), |n| format!(" (at line {n})")));
    let callers: Vec<Site> = return_addresses(context).into_iter().filter_map(|at| call_before(instance, at)).collect();
    error.amended(message, callers)
}

/// Where each call that general code is in will return to, innermost first.
pub(super) fn return_addresses(context: &Context) -> Vec<usize> {
    let (dialect, frames): (Raw, Raw) = (Slot::Dialect.read(context), Slot::Frames.read(context));
    match dialect.as_text().and_then(|text| str::from_utf8(text.as_bytes()).ok()) {
        Some(Words::NAME) => memory::return_addresses(context),
        Some(Gbc::NAME | Ego::NAME) => {
            let addresses = frames.as_array().into_iter().flat_map(|frames| frames.iter().step_by(2).rev());
            addresses.filter_map(|address| Some(address.as_int()? as usize)).collect()
        }
        _ => Vec::new(),
    }
}

/// Blocks lie in order of address, so a call's bytecode ends just before the block that it returns to.
fn call_before(instance: &Store, return_address: usize) -> Option<Site> {
    let id: FunctionId = instance.module().function_id(RUN)?;
    let function: &Function = instance.module().program().function(id);
    let pc: u32 = (*function.labels.get(function.tables.first()?.targets.get(return_address)?.index())?)?;
    Some(Site { function: id, pc: pc.checked_sub(1)? }).filter(|site| (site.pc as usize) < function.code.len())
}
