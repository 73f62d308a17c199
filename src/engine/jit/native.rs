//! The border between Rust and native code: raw values, the transfer slots, and calls each way.
//!
//! The `unsafe` here leans on the compiler: what its code writes for a value is a valid tag with a
//! payload that suits it, and it gives a count away exactly where the calling convention says so.
//! In the checked mode, each value that comes from native code has its tag tested.

use std::mem::ManuallyDrop;
use std::sync::atomic::Ordering;

use smallvec::SmallVec;

use super::Stubs;
use super::exit::{Exit, ExitValue};
use super::stubs::REGISTER_ARGUMENTS;
use crate::bytecode::{FunctionId, Tag};
use crate::engine::code_table::CodeTable;
use crate::engine::planted::planted;
use crate::runtime::heap::CHECKED;
use crate::runtime::stacks::{EXIT_SLOTS, TRANSFER_SLOTS};
use crate::runtime::{Array, Context, Object, Parameters, Record, ShapeId, Trap, Value};

/// Stands for the callee's id when native code is not calling but exiting.
pub(super) const EXITING: u32 = u32::MAX;

/// A value, or a status in place of its tag, as native code passes it.
#[derive(Clone, Copy)]
#[repr(C)]
pub(crate) struct RawValue {
    pub(super) tag: u64,
    pub(super) bits: u64,
}

impl RawValue {
    /// The trap is pending in the context.
    pub(super) const TRAPPED: u64 = 5;
    /// The payload is the tags of a call that the interpreter stub must make.
    pub(super) const TAIL_CALL: u64 = 6;
    /// A loop's code has stopped, and the payload is its exit.
    pub(super) const EXITED: u64 = 7;

    #[inline(always)]
    fn of(value: Value) -> RawValue {
        let (tag, bits) = value.into_raw();
        RawValue { tag: tag as u64, bits }
    }

    #[inline(always)]
    pub(super) fn of_result(context: &mut Context, result: Result<Value, Trap>) -> RawValue {
        result.map_or_else(|trap| RawValue::trapped(context, trap), RawValue::of)
    }

    #[cold]
    fn trapped(context: &mut Context, trap: Trap) -> RawValue {
        context.pending = Some(trap);
        RawValue { tag: RawValue::TRAPPED, bits: 0 }
    }

    /// # Safety
    /// The tag's low byte and the payload are a value, and the caller owns a count of it.
    #[inline(always)]
    pub(super) unsafe fn owned(self) -> Value {
        assert!(!CHECKED || Tag::from_code(self.tag as u8).is_some(), "native code passed a bad tag");
        // SAFETY: as the caller promises.
        unsafe { Value::from_raw(std::mem::transmute::<u8, Tag>(self.tag as u8), self.bits) }
    }

    /// # Safety
    /// It is a value that native code keeps alive for as long as the result is used.
    #[inline(always)]
    pub(super) unsafe fn borrowed(self) -> ManuallyDrop<Value> {
        // SAFETY: the result never gives up the count that it does not own.
        ManuallyDrop::new(unsafe { self.owned() })
    }
}

/// The instance's transfer slots, and the exit area after them. Nothing stays in them across a call.
#[derive(Clone, Copy)]
pub(super) struct Transfer(*mut RawValue);

impl Transfer {
    /// # Safety
    /// A run is in progress, and lasts for as long as the result is used.
    #[inline(always)]
    pub(super) unsafe fn of(context: &Context) -> Transfer {
        Transfer(context.limits.transfer.cast())
    }

    #[inline(always)]
    pub(super) fn get(self, index: usize) -> RawValue {
        assert!(index < TRANSFER_SLOTS + EXIT_SLOTS);
        // SAFETY: the slot is in range, and the run holds the stacks.
        unsafe { self.0.add(index).read() }
    }

    #[inline(always)]
    fn set(self, index: usize, raw: RawValue) {
        assert!(index < TRANSFER_SLOTS + EXIT_SLOTS);
        // SAFETY: as in `get`.
        unsafe { self.0.add(index).write(raw) }
    }

    fn exit_word(self, word: u32) -> u64 {
        let RawValue { tag, bits } = self.get(TRANSFER_SLOTS + word as usize / 2);
        if word.is_multiple_of(2) { tag } else { bits }
    }

    /// Stores a call's arguments, and gives its word of tags.
    #[inline(always)]
    fn put_arguments(self, callee: FunctionId, arguments: impl Iterator<Item = Value>) -> u64 {
        let (mut tags, mut index) = (u64::from(callee.0) << 32, 0);
        // A chain of iterators is much faster when it drives the loop itself.
        arguments.for_each(|argument| {
            let raw = RawValue::of(argument);
            tags |= if index < REGISTER_ARGUMENTS { raw.tag << (8 * index) } else { 0 };
            self.set(index, raw);
            index += 1;
        });
        tags
    }

    /// Stores all results but the first, which it gives back.
    #[inline(always)]
    pub(super) fn put_results(self, mut results: impl Iterator<Item = Value>) -> Value {
        let first = results.next().unwrap_or_default();
        for (index, result) in (1..).zip(results) {
            self.set(index, RawValue::of(result));
        }
        first
    }
}

/// # Safety
/// `code` is live native code for the instance's program, and the transfer slots hold what it takes.
#[inline(always)]
unsafe fn enter(context: &mut Context, stubs: &Stubs, code: usize, depth: usize, tags: u64) -> RawValue {
    type Enter = unsafe extern "C" fn(&mut Context, usize, i64, u64) -> RawValue;
    // SAFETY: the stub was compiled with this signature, and the caller vouches for what it calls.
    unsafe {
        let enter = std::mem::transmute::<*const (), Enter>(std::ptr::with_exposed_provenance(stubs.enter));
        enter(context, code, context.max_depth() as i64 - depth as i64, tags)
    }
}

/// A call to native code whose arguments are in the transfer slots.
#[must_use]
pub(crate) struct PreparedCall {
    callee: FunctionId,
    tags: u64,
}

impl PreparedCall {
    /// # Safety
    /// A run is in progress. The arguments are as many as the callee takes, with its closure last if
    /// it has one, and have their declared types. The result is used before any other guest code runs.
    #[inline(always)]
    pub(crate) unsafe fn new(context: &Context, callee: FunctionId, arguments: impl Iterator<Item = Value>) -> Self {
        // SAFETY: as the caller promises.
        PreparedCall { callee, tags: unsafe { Transfer::of(context) }.put_arguments(callee, arguments) }
    }

    /// Makes it as the `depth`th call in progress, and writes its results over the first of `results`.
    ///
    /// # Safety
    /// The table is of the instance's program, all its native entries have been set, and whatever
    /// they point at stays alive until the call returns.
    #[inline(always)]
    pub(crate) unsafe fn make(
        self,
        context: &mut Context,
        (table, stubs): (&CodeTable, &Stubs),
        depth: usize,
        results: &mut [Value],
    ) -> Result<(), Trap> {
        let descriptor = table.descriptor(self.callee);
        // SAFETY: as the callers of `new` and of this promise. Code that does not trap gives away its results.
        unsafe {
            let first = enter(context, stubs, descriptor.native_entry.load(Ordering::Acquire), depth, self.tags);
            if first.tag == RawValue::TRAPPED {
                return Err(context.take_pending());
            }
            if let Some((result, extras)) = results[..descriptor.frame.results as usize].split_first_mut() {
                result.assign(first.owned());
                for (index, result) in (1..).zip(extras) {
                    result.assign(Transfer::of(context).get(index).owned());
                }
            }
        }
        Ok(())
    }
}

/// Runs a loop's native code on an interpreter's frame, whose live registers it takes, until it exits.
///
/// # Safety
/// `code` was compiled for the loop at whose header the frame stands and for the types that the frame
/// holds, and stays alive during `'code`. The result is used before any other guest code runs.
pub(crate) unsafe fn run_loop<'code>(
    context: &mut Context,
    stubs: &Stubs,
    code: usize,
    depth: usize,
    frame: &mut [Value],
) -> Exited<'code> {
    // SAFETY: as the caller promises. A loop's code takes the frame's address, and only ever returns by an exit.
    unsafe {
        Transfer::of(context).set(0, RawValue { tag: 0, bits: frame.as_mut_ptr().expose_provenance() as u64 });
        let outcome = enter(context, stubs, code, depth, 0);
        assert_eq!(outcome.tag, RawValue::EXITED);
        Exited::at(outcome.bits, Transfer::of(context))
    }
}

/// An exit that has just been taken, whose words are still in the exit area.
#[must_use]
pub(crate) struct Exited<'code> {
    pub(crate) exit: &'code Exit,
    transfer: Transfer,
}

impl<'code> Exited<'code> {
    /// # Safety
    /// Native code that stays alive during `'code` has just passed this address.
    unsafe fn at(address: u64, transfer: Transfer) -> Exited<'code> {
        // SAFETY: code passes the address of one of its own exits, which live as long as it does.
        Exited { exit: unsafe { &*std::ptr::with_exposed_provenance(address as usize) }, transfer }
    }

    /// A value that exists without being made.
    #[inline]
    fn existing(&self, context: &Context, value: &ExitValue) -> RawValue {
        let parts = |value: &Value| RawValue { tag: value.tag() as u64, bits: value.bits() };
        match *value {
            ExitValue::Scalar(scalar) => parts(scalar.as_value()),
            ExitValue::HeapConst(constant) => parts(context.constant(constant)),
            ExitValue::Payload { tag, word } => RawValue { tag: tag as u64, bits: self.transfer.exit_word(word) },
            ExitValue::Tagged { word } => {
                RawValue { tag: self.transfer.exit_word(word), bits: self.transfer.exit_word(word + 1) }
            }
            ExitValue::Record { .. } => parts(&Value::NIL),
        }
    }

    /// Gives up the counts that native code held.
    #[inline]
    pub(crate) fn release(self, context: &Context) {
        for &index in &self.exit.map.held {
            // SAFETY: the map lists each count that the code held when it exited, and this consumes the exit.
            drop(unsafe { self.existing(context, &self.exit.map.values[index as usize]).owned() });
        }
    }

    /// The values that the exit's frames name, each with a count of its own.
    pub(crate) fn into_values(self, context: &Context) -> Result<SmallVec<[Value; 16]>, Trap> {
        let values = self.values(context);
        self.release(context);
        values
    }

    fn values(&self, context: &Context) -> Result<SmallVec<[Value; 16]>, Trap> {
        let (mut values, count) = (SmallVec::<[Value; 16]>::new(), self.exit.map.values.len());
        values.try_reserve_exact(count).map_err(|_| Trap::allocation_refused(count * size_of::<Value>()))?;
        for value in &self.exit.map.values {
            let slot = |&index: &u32| {
                if planted("virtual-field-lost") { Value::int(0) } else { values[index as usize].clone() }
            };
            values.push(match *value {
                ExitValue::Record { tag: Tag::Array, ref slots, .. } => {
                    Array::create(&context.heap, slots.iter().map(slot))?
                }
                ExitValue::Record { tag: Tag::Object, id, ref slots } => Object::create(
                    &context.heap,
                    ShapeId(id),
                    slots.iter().map(slot),
                    Object::capacity_for(slots.len()),
                )?,
                ExitValue::Record { tag, id, ref slots } => {
                    Record::create(&context.heap, tag, id, slots.iter().map(slot))?
                }
                // SAFETY: the code keeps all that its exit names alive, until `release` gives up its counts.
                _ => Value::clone(&*unsafe { self.existing(context, value).borrowed() }),
            });
        }
        Ok(values)
    }
}

/// What an indirect call goes to: a function's id, and above it whether the operands must be fitted to its parameters.
/// Such a call goes to the interpreter's stub, which fits them and makes a tail call.
#[derive(Clone, Copy)]
pub(super) struct Target(pub(super) u32);

impl Target {
    pub(super) const ID_MASK: u32 = Target::IS_FITTED - 1;
    const IS_FITTED: u32 = 1 << 30;

    /// Native code must make the call next.
    pub(super) fn fitted(context: &mut Context, id: FunctionId, operands: usize, spreads: bool) -> Target {
        context.engine.fitting = (operands, spreads);
        Target(id.0 | Target::IS_FITTED)
    }
}

/// Fits the arguments of a call that native code has just made, and has the stub make it.
///
/// # Safety
/// The call's target is a fitted one, for a call that was resolved.
#[inline(never)]
unsafe fn fit_and_call(
    context: &Context,
    table: &CodeTable,
    arguments: Arguments,
    replier: Replier,
) -> Result<Reply, Trap> {
    let (target, transfer) = (arguments.callee.0, arguments.transfer);
    let (id, count, spreads) =
        (FunctionId(target & Target::ID_MASK), context.engine.fitting.0 as u32, context.engine.fitting.1);
    let mut operands = Parameters::new();
    let has_room = operands.try_reserve_exact(count as usize).is_ok();
    // SAFETY: the caller passed that many operands, and then the closure, with a count if it captures anything.
    let closure = unsafe {
        arguments.into_values(count).filter(|_| has_room).for_each(|operand| operands.push(operand));
        let lent = RawValue { tag: Tag::Func as u64, ..transfer.get(count as usize) };
        table.descriptor(id).frame.takes_closure().then(|| lent.owned())
    };
    if !has_room {
        return Err(Trap::allocation_refused(count as usize * size_of::<Value>()));
    }
    let parameters = context.fit_arguments(id, &operands, spreads)?;
    drop(operands);
    Ok(replier.tail_call(table, id, parameters.into_iter().chain(closure)))
}

/// The arguments of a call that native code has just made to a function that has no native code.
#[must_use]
pub(crate) struct Arguments {
    pub(crate) callee: FunctionId,
    transfer: Transfer,
    tags: u64,
}

impl Arguments {
    /// # Safety
    /// `count` is the number of the callee's incoming registers.
    #[inline(always)]
    pub(crate) unsafe fn into_values(self, count: u32) -> impl Iterator<Item = Value> {
        (0..count as usize).map(move |index| {
            let slot = self.transfer.get(index);
            let tag = if index < REGISTER_ARGUMENTS { self.tags >> (8 * index) } else { slot.tag };
            // SAFETY: a caller gives away each argument, and the range visits each once.
            unsafe { RawValue { tag, ..slot }.owned() }
        })
    }
}

/// What native code wants of the interpreter.
pub(crate) enum Task<'code> {
    Call(Arguments),
    /// The rest of a call that native code has exited.
    Finish(Exited<'code>),
}

/// How an interpreted call ended, with its values in the transfer slots.
pub(crate) struct Reply(RawValue);

/// Makes the one [`Reply`] to a [`Task`].
pub(crate) struct Replier(Transfer);

impl Replier {
    #[inline(always)]
    pub(crate) fn results(self, results: impl Iterator<Item = Value>) -> Reply {
        Reply(RawValue::of(self.0.put_results(results)))
    }

    /// Has the stub make a tail call, so that calls from tier to tier in tail position take no stack.
    #[inline(always)]
    pub(crate) fn tail_call(
        self,
        table: &CodeTable,
        callee: FunctionId,
        arguments: impl Iterator<Item = Value>,
    ) -> Reply {
        let code = table.descriptor(callee).native_entry.load(Ordering::Acquire);
        self.0.set(TRANSFER_SLOTS, RawValue { tag: code as u64, bits: 0 });
        Reply(RawValue { tag: RawValue::TAIL_CALL, bits: self.0.put_arguments(callee, arguments) })
    }
}

/// What runs the calls that native code cannot.
///
/// # Safety
/// A reply holds the results that the function declares, or suitable arguments for a function that has the same results.
pub(crate) unsafe trait Fallback {
    /// `depth` calls are in progress beneath this one.
    ///
    /// # Safety
    /// Native code that is running in this context has just asked for it.
    unsafe fn interpret(context: &mut Context, depth: usize, task: Task<'_>, replier: Replier) -> Result<Reply, Trap>;

    /// The table of a function whose module is loaded.
    ///
    /// # Safety
    /// Native code is running in this context.
    unsafe fn table_of(context: &Context, function: FunctionId) -> &CodeTable;
}

/// Where the interpreter stub goes.
///
/// # Safety
/// Only that stub calls it.
pub(super) unsafe extern "C" fn interpret<F: Fallback>(context: &mut Context, depth_left: i64, tags: u64) -> RawValue {
    let depth = (context.max_depth() as i64 - depth_left - 1) as usize;
    // SAFETY: native code is running, and has passed either an exit of its own or a call's arguments.
    let outcome = unsafe {
        let transfer = Transfer::of(context);
        let task = match (tags >> 32) as u32 {
            EXITING => Task::Finish(Exited::at(transfer.get(0).bits, transfer)),
            target if target & Target::IS_FITTED != 0 => {
                let arguments = Arguments { callee: FunctionId(target), transfer, tags };
                let outcome = fit_and_call(
                    context,
                    F::table_of(context, FunctionId(target & Target::ID_MASK)),
                    arguments,
                    Replier(transfer),
                );
                return outcome.map_or_else(|trap| RawValue::trapped(context, trap), |Reply(raw)| raw);
            }
            id => Task::Call(Arguments { callee: FunctionId(id), transfer, tags }),
        };
        F::interpret(context, depth, task, Replier(transfer))
    };
    outcome.map_or_else(|trap| RawValue::trapped(context, trap), |Reply(raw)| raw)
}
