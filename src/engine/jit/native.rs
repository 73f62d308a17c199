//! The border between Rust and native code: raw values, the transfer slots, and calls each way.
//!
//! The safe methods here lean on the compiler: what it writes for a value is a valid tag with a
//! payload that suits it, and it gives a count away exactly where the convention says so.

use std::mem::ManuallyDrop;

use super::exit::Exit;
use super::stubs::REGISTER_ARGUMENTS;
pub(crate) use super::stubs::Stubs;
use crate::bytecode::{FunctionId, Tag};
use crate::engine::tiering::{self, Interpreted};
use crate::engine::unit::{FunctionCode, Unit};
use crate::runtime::stacks::{EXIT_SLOTS, TRANSFER_SLOTS};
use crate::runtime::{Context, Trap, Value};

/// A value, or a status in place of its tag, as native code passes it.
#[derive(Clone, Copy)]
#[repr(C)]
pub(crate) struct Raw {
    pub(crate) tag: u64,
    pub(crate) bits: u64,
}

/// Stands for the callee's id when native code is not calling but leaving.
pub(super) const LEAVING: u32 = u32::MAX;

impl Raw {
    /// The trap is pending in the context.
    pub(crate) const TRAPPED: u64 = 5;
    /// The payload is the tags of a call that the interpreter stub must make.
    pub(super) const TAIL_CALL: u64 = 6;
    /// A loop's code has stopped, and the payload is its exit.
    pub(super) const LEFT: u64 = 7;

    #[inline(always)]
    pub(crate) fn of(value: Value) -> Raw {
        let (tag, bits): (Tag, u64) = value.into_raw();
        Raw { tag: tag as u64, bits }
    }

    #[inline(always)]
    pub(super) fn of_result(context: &mut Context, result: Result<Value, Trap>) -> Raw {
        result.map_or_else(|trap| Raw::trapped(context, trap), Raw::of)
    }

    #[cold]
    fn trapped(context: &mut Context, trap: Trap) -> Raw {
        context.pending = Some(trap);
        Raw { tag: Raw::TRAPPED, bits: 0 }
    }

    /// Takes over the count that native code gave away with the value.
    #[inline(always)]
    pub(crate) fn owned(self) -> Value {
        debug_assert!(Tag::from_code(self.tag as u8).is_some());
        // SAFETY: compiled code passes only valid values.
        unsafe { Value::from_raw(std::mem::transmute::<u8, Tag>(self.tag as u8), self.bits) }
    }

    /// The value, while native code keeps it alive.
    #[inline(always)]
    pub(crate) fn borrowed(self) -> ManuallyDrop<Value> {
        ManuallyDrop::new(self.owned())
    }
}

/// The instance's transfer slots, and the exit area after them. Nothing stays in them across a call.
#[derive(Clone, Copy)]
pub(crate) struct Transfer(*mut Raw);

impl Transfer {
    #[inline(always)]
    pub(crate) fn of(context: &Context) -> Transfer {
        Transfer(context.limits.transfer.cast())
    }

    #[inline(always)]
    pub(crate) fn get(self, index: usize) -> Raw {
        assert!(index < TRANSFER_SLOTS + EXIT_SLOTS);
        // SAFETY: the slot is in range, and the stacks are held for as long as the run lasts.
        unsafe { self.0.add(index).read() }
    }

    #[inline(always)]
    pub(crate) fn set(self, index: usize, raw: Raw) {
        assert!(index < TRANSFER_SLOTS + EXIT_SLOTS);
        // SAFETY: as in `get`.
        unsafe { self.0.add(index).write(raw) }
    }

    pub(crate) fn exit_word(self, word: u32) -> u64 {
        let Raw { tag, bits } = self.get(TRANSFER_SLOTS + word as usize / 2);
        if word.is_multiple_of(2) { tag } else { bits }
    }

    /// Stores a call's arguments from the `first`th on, and gives their part of its word of tags.
    #[inline(always)]
    pub(crate) fn put_arguments(self, first: usize, arguments: impl Iterator<Item = Value>) -> u64 {
        let mut tags: u64 = 0;
        for (index, argument) in (first..).zip(arguments) {
            let raw: Raw = Raw::of(argument);
            tags |= if index < REGISTER_ARGUMENTS { raw.tag << (8 * index) } else { 0 };
            self.set(index, raw);
        }
        tags
    }

    /// Stores all results but the first, which it gives back.
    #[inline(always)]
    pub(super) fn put_results(self, mut results: impl Iterator<Item = Value>) -> Value {
        let first: Value = results.next().unwrap_or_default();
        (1..).zip(results).for_each(|(index, result)| self.set(index, Raw::of(result)));
        first
    }
}

#[inline(always)]
fn enter(context: &mut Context, stubs: &Stubs, code: usize, depth: usize, tags: u64) -> Raw {
    type Enter = extern "C" fn(&mut Context, usize, i64, u64) -> Raw;
    // SAFETY: the stub was compiled with this signature, and is never freed.
    let enter: Enter =
        unsafe { std::mem::transmute::<*const (), Enter>(std::ptr::with_exposed_provenance(stubs.enter)) };
    enter(context, code, context.max_depth() as i64 - depth as i64, tags)
}

/// Calls a function's native code as the `depth`th call in progress, with the arguments that have
/// been [put](Transfer::put_arguments) in place. Gives its first result, or nil if it has none.
#[inline(always)]
pub(crate) fn call(
    context: &mut Context,
    stubs: &Stubs,
    callee: &FunctionCode,
    depth: usize,
    tags: u64,
) -> Result<Value, Trap> {
    let first: Raw = enter(context, stubs, callee.native_address(), depth, tags | u64::from(callee.id.0) << 32);
    if first.tag == Raw::TRAPPED { Err(context.take_pending()) } else { Ok(first.owned()) }
}

/// Runs a loop's native code on an interpreter frame, whose live registers it takes, until it leaves.
pub(crate) fn run_loop<'a>(
    context: &mut Context,
    stubs: &Stubs,
    code: usize,
    depth: usize,
    frame: *mut Value,
) -> &'a Exit {
    Transfer::of(context).set(0, Raw { tag: 0, bits: frame.expose_provenance() as u64 });
    let outcome: Raw = enter(context, stubs, code, depth, 0);
    assert_eq!(outcome.tag, Raw::LEFT);
    exit_at(outcome.bits)
}

fn exit_at<'a>(address: u64) -> &'a Exit {
    // SAFETY: native code passes the address of one of its exits, which its unit keeps.
    unsafe { &*std::ptr::with_exposed_provenance(address as usize) }
}

/// Where the interpreter stub goes: runs a call, or the rest of one that native code has left.
pub(super) extern "C" fn interpret(context: &mut Context, depth_left: i64, tags: u64) -> Raw {
    let (unit, transfer): (&Unit, Transfer) = (Unit::running(context), Transfer::of(context));
    let outer_depth: usize = (context.max_depth() as i64 - depth_left - 1) as usize;
    let argument = |index: usize| {
        let slot: Raw = transfer.get(index);
        Raw { tag: if index < REGISTER_ARGUMENTS { tags >> (8 * index) } else { slot.tag }, ..slot }.owned()
    };
    let outcome: Result<Interpreted, Trap> = match (tags >> 32) as u32 {
        LEAVING => tiering::finish_left_call(unit, context, outer_depth, exit_at(transfer.get(0).bits)),
        id => tiering::interpret_call(unit, context, outer_depth, FunctionId(id), argument),
    };
    match outcome {
        Err(trap) => Raw::trapped(context, trap),
        Ok(Interpreted { frame, count, tail_call }) => {
            let values = (0..count).map(|register| frame.take(register));
            let Some(callee) = tail_call else { return Raw::of(transfer.put_results(values)) };
            transfer.set(TRANSFER_SLOTS, Raw { tag: unit.function(callee).native_address() as u64, bits: 0 });
            Raw { tag: Raw::TAIL_CALL, bits: transfer.put_arguments(0, values) | u64::from(callee.0) << 32 }
        }
    }
}
