//! The runtime's operations, in the form that native code calls.
//!
//! All have one signature: `(context, depth left, word, a, b, c)`. The word's low three bytes are
//! the tags of the payloads `a`, `b` and `c`, and its upper half is an immediate. A helper that
//! takes a list finds it in the transfer slots, with its length in `a`. Operands are borrowed.

use std::mem::ManuallyDrop;

use smallvec::SmallVec;

use super::native::{RawValue, Target, Transfer};
use super::ssa::Helper;
use crate::bytecode::{FunctionId, ImportId, LayoutId, Opcode, StringId, Tag, TrapKind, TypeSet};
use crate::engine::register::Aggregate;
use crate::runtime::ops::objects::{self, Place};
use crate::runtime::{Array, Callee, Capture, Context, Object, Record, Scalar, Site, Text, Trap, Value, nils, ops};

/// Only native code may call one, with the operands that its [`Linkage`] asks for.
pub(super) type Function = unsafe extern "C" fn(&mut Context, i64, u64, u64, u64, u64) -> RawValue;
/// Stands for any number of results.
const DISCARD: u32 = u32::MAX;

/// How to call a helper.
pub(super) struct Linkage {
    pub(super) function: Function,
    pub(super) immediate: u32,
    pub(super) takes_list: bool,
}

pub(super) fn linkage(helper: Helper, operands: usize) -> Linkage {
    let direct = |function: Function, immediate: u32| Linkage { function, immediate, takes_list: false };
    let list = |function: Function, immediate: u32| Linkage { function, immediate, takes_list: true };
    match helper {
        Helper::Apply(Opcode::Resume) => direct(resume, 0),
        Helper::Apply(opcode) => direct(specialised(opcode), opcode as u32),
        Helper::Attempt(opcode, None) => direct(attempt, opcode as u32),
        Helper::Attempt(opcode, Some(hook)) => direct(hooked(opcode), hook.0),
        Helper::MapGet => direct(map_get, 0),
        Helper::MapSet => direct(map_set, 0),
        Helper::MapHas => direct(map_has, 0),
        Helper::Concat => direct(concat, 0),
        Helper::TextEq => direct(text_eq, 0),
        Helper::TextOrder => direct(text_order, 0),
        Helper::TextSlice => direct(text_slice, 0),
        Helper::GetField => direct(get_field, 0),
        Helper::SetField => direct(set_field, 0),
        Helper::Gather(Aggregate::Array) => list(new_array, 0),
        Helper::Gather(Aggregate::Struct(layout)) => list(new_struct, layout.0),
        Helper::Gather(Aggregate::Object(layout)) => list(new_object, layout.0),
        Helper::Gather(Aggregate::Closure(function)) => list(new_closure, function.0),
        Helper::CallImport(import, 1) if operands <= 3 => direct(call_small_import, import.0 << 2 | operands as u32),
        Helper::CallImport(import, _) => list(call_import, import.0),
        Helper::Resolve(results) => list(resolve, results.unwrap_or(DISCARD)),
        Helper::CallHostValue(results) => list(call_host_value, results.unwrap_or(DISCARD)),
        Helper::ResolveSpread(results) => list(resolve_spread, results),
        Helper::CallHostSpread(results) => list(call_host_spread, results),
        Helper::Catch if operands == 0 => direct(catch, 0),
        Helper::Catch => list(catch_whole, 0),
        Helper::Rethrow => direct(rethrow, 0),
        Helper::Capture(reason) => direct(capture, (reason == Capture::Collect).into()),
        Helper::Throw => direct(throw, 0),
        Helper::Raise(kind) => direct(raise, kind as u32),
        Helper::Expected(types) => direct(expected, types.0),
        Helper::Halt => direct(halt, 0),
        Helper::Yield => direct(yield_value, 0),
    }
}

/// What a helper was called with. Having one shows that native code is waiting, and is keeping the operands alive.
#[derive(Clone, Copy)]
struct Call {
    depth_left: i64,
    word: u64,
    payloads: [u64; 3],
}

/// Room for values that native code keeps alive, copied out of the transfer slots before anything can reuse those.
/// It is filled where it lies, because moving values that were just written stalls the processor.
#[derive(Default)]
struct List {
    few: [ManuallyDrop<Value>; 4],
    many: Vec<ManuallyDrop<Value>>,
}

#[inline(always)]
fn borrow_all(values: &[ManuallyDrop<Value>]) -> &[Value] {
    // SAFETY: `ManuallyDrop` is transparent.
    unsafe { std::slice::from_raw_parts(values.as_ptr().cast(), values.len()) }
}

impl Call {
    /// # Safety
    /// These are the arguments of a helper that native code has called, and the result is used only during that call.
    #[inline(always)]
    unsafe fn new(depth_left: i64, word: u64, payloads: [u64; 3]) -> Call {
        Call { depth_left, word, payloads }
    }

    #[inline(always)]
    fn transfer(self, context: &Context) -> Transfer {
        // SAFETY: the run lasts longer than the helper's call.
        unsafe { Transfer::of(context) }
    }

    #[inline(always)]
    fn immediate(self) -> u32 {
        (self.word >> 32) as u32
    }

    #[inline(always)]
    fn operand(self, index: usize) -> ManuallyDrop<Value> {
        // SAFETY: an operand is a live value, and a place that holds none has the tag of nil.
        unsafe { RawValue { tag: self.word >> (8 * index), bits: self.payloads[index] }.borrowed() }
    }

    #[inline(always)]
    fn listed(self, context: &Context) -> impl ExactSizeIterator<Item = ManuallyDrop<Value>> + use<> {
        let transfer = self.transfer(context);
        // SAFETY: native code wrote that many live values for a helper that takes a list, and only those ask.
        (0..self.payloads[0] as usize).map(move |index| unsafe { transfer.get(index).borrowed() })
    }

    fn cloned(self, context: &Context) -> impl ExactSizeIterator<Item = Value> + use<> {
        self.listed(context).map(|value| Value::clone(&value))
    }

    #[inline(always)]
    fn list<'a>(self, context: &Context, room: &'a mut List) -> Result<&'a [Value], Trap> {
        let values = self.listed(context);
        let Some(few) = room.few.get_mut(..values.len()) else {
            let bytes = values.len() * size_of::<Value>();
            room.many.try_reserve_exact(values.len()).map_err(|_| Trap::allocation_refused(bytes))?;
            room.many.extend(values);
            return Ok(borrow_all(&room.many));
        };
        for (slot, value) in few.iter_mut().zip(values) {
            *slot = value;
        }
        Ok(borrow_all(few))
    }

    fn results(self) -> Option<usize> {
        (self.immediate() != DISCARD).then_some(self.immediate() as usize)
    }

    /// The context, made ready for code that may call back into the guest.
    #[inline(always)]
    fn lend(self, context: &mut Context) -> &mut Context {
        context.depth = context.max_depth() - self.depth_left as usize;
        context
    }

    #[inline(never)]
    fn apply(self, context: &mut Context, opcode: Opcode) -> Result<Value, Trap> {
        self.apply_inline(context, opcode)
    }

    #[inline(always)]
    fn apply_inline(self, context: &mut Context, opcode: Opcode) -> Result<Value, Trap> {
        self.with_operands(opcode, |operands| ops::execute(self.lend(context), opcode, operands))
    }

    /// The name of a field counts as an operand.
    #[inline(always)]
    fn with_operands<R>(self, opcode: Opcode, work: impl FnOnce(&[Value]) -> R) -> R {
        let operands: [ManuallyDrop<Value>; 3] = [self.operand(0), self.operand(1), self.operand(2)];
        let count: usize = opcode.info().effect.as_ref().map_or(0, |effect| effect.pops.len());
        work(borrow_all(&operands[..count + opcode.info().operands.len()]))
    }
}

/// The copy of `only` for an opcode that is listed, and `other` for the rest.
macro_rules! among {
    ($opcode:ident, $only:ident, $other:ident; $($name:ident)*) => {
        match $opcode {
            $(Opcode::$name => $only::<{ Opcode::$name as u8 }>,)*
            _ => $other,
        }
    };
}

/// Gives the commonest primitives that have no inline code a copy of the runtime's, cut down to each.
fn specialised(opcode: Opcode) -> Function {
    unsafe extern "C" fn only<const CODE: u8>(
        context: &mut Context,
        depth_left: i64,
        word: u64,
        a: u64,
        b: u64,
        c: u64,
    ) -> RawValue {
        // SAFETY: only native code calls a helper.
        let call = unsafe { Call::new(depth_left, word, [a, b, c]) };
        let result: Result<Value, Trap> = call.apply_inline(context, const { Opcode::from_code(CODE).unwrap() });
        RawValue::of_result(context, result)
    }
    among!(opcode, only, apply; Len Has Delete Slice ToString MapNew IndexGet IndexSet Eq CursorNext CursorKey CursorValue)
}

/// The helper for an instruction that has a hook, whose name is the immediate.
fn hooked(opcode: Opcode) -> Function {
    unsafe extern "C" fn only<const CODE: u8>(
        context: &mut Context,
        depth_left: i64,
        word: u64,
        a: u64,
        b: u64,
        c: u64,
    ) -> RawValue {
        // SAFETY: only native code calls a helper.
        let (call, opcode) =
            (unsafe { Call::new(depth_left, word, [a, b, c]) }, const { Opcode::from_code(CODE).unwrap() });
        let hook: Value = context.string(StringId(call.immediate())).clone();
        let outcome =
            call.with_operands(opcode, |operands| ops::attempt_hooked(call.lend(context), opcode, operands, &hook));
        RawValue::of_result(context, outcome.map(|result| result.unwrap_or(Scalar::FALLS_BACK.value())))
    }
    among!(opcode, only, halt; IndexGet IndexSet FieldGet FieldSet Len Eq Ne)
}

/// The address that stands for a key that has no place. It holds nil.
pub(super) fn nowhere() -> usize {
    static NIL: Scalar = Scalar::NIL;
    std::ptr::from_ref(&NIL).expose_provenance()
}

macro_rules! helpers {
    ($context:ident, $call:ident; $($(#[$doc:meta])* $visibility:vis fn $name:ident $body:block)*) => {$(
        $(#[$doc])*
        $visibility unsafe extern "C" fn $name(context: &mut Context, depth_left: i64, word: u64, a: u64, b: u64, c: u64) -> RawValue {
            #[inline(always)]
            fn body($context: &mut Context, $call: Call) -> Result<Value, Trap> {
                let _ = (&$context, $call);
                $body
            }
            // SAFETY: only native code calls a helper.
            let result = body(context, unsafe { Call::new(depth_left, word, [a, b, c]) });
            RawValue::of_result(context, result)
        }
    )*};
}

helpers! { context, call;
    fn apply { call.apply(context, Opcode::from_code(call.immediate() as u8).unwrap_or(Opcode::Nop)) }
    fn attempt {
        let opcode: Opcode = Opcode::from_code(call.immediate() as u8).unwrap_or(Opcode::Nop);
        let outcome = call.with_operands(opcode, |operands| ops::attempt(call.lend(context), opcode, operands))?;
        Ok(outcome.unwrap_or(Scalar::FALLS_BACK.value()))
    }
    /// The address of the value of the string `b` in the map or object `a`.
    pub(super) fn locate {
        let (holder, key) = (call.operand(0), call.operand(1));
        let place = match holder.as_object() {
            Some(object) => objects::find(context, object, &key),
            None => holder.as_map().and_then(|map| map.find(&key)).map_or(Place::Nowhere, |at| Place::Entry(Value::clone(&holder), at)),
        };
        let address = match &place {
            Place::Slot(slot) => holder.as_object().map(|object| object.slot_pointer(*slot)),
            Place::Entry(table, at) => table.as_map().inspect(|map| map.adopt_key(*at, &key)).map(|map| map.value_pointer(*at)),
            Place::Dense(_) | Place::Nowhere => None,
        };
        Ok(Value::int(address.map_or_else(nowhere, <*mut Value>::expose_provenance) as i64))
    }
    fn map_get {
        match call.operand(0).as_map().filter(|map| map.takes(&call.operand(1)) && ops::is_free_key(&call.operand(1))) {
            Some(map) => Ok(map.get(&call.operand(1)).unwrap_or_default()),
            None => call.apply(context, Opcode::IndexGet),
        }
    }
    fn map_set {
        match call.operand(0).as_map().filter(|map| map.takes(&call.operand(1)) && ops::is_free_key(&call.operand(1))) {
            Some(map) => map.insert(&call.operand(1), Value::clone(&call.operand(2))).map(|()| Value::NIL),
            None => call.apply(context, Opcode::IndexSet),
        }
    }
    fn map_has {
        match call.operand(0).as_map().filter(|map| map.takes(&call.operand(1)) && ops::is_free_key(&call.operand(1))) {
            Some(map) => Ok(Value::bool(map.contains(&call.operand(1)))),
            None => call.apply(context, Opcode::Has),
        }
    }
    fn concat {
        match call.operand(0).as_text().zip(call.operand(1).as_text()) {
            Some((a, b)) => context.restartable(|context| context.charge_bytes(a.len() + b.len())).and_then(|()| a.concat(b)),
            None => call.apply(context, Opcode::Add),
        }
    }
    fn text_eq {
        match call.operand(0).as_text().zip(call.operand(1).as_text()) {
            Some((a, b)) if Context::bytes_are_free(a.len()) => Ok(Value::bool(a.equals(b))),
            _ => call.apply(context, Opcode::Eq),
        }
    }
    fn text_order {
        let (a, b): (ManuallyDrop<Value>, ManuallyDrop<Value>) = (call.operand(0), call.operand(1));
        let Some((a, b)) = a.as_text().zip(b.as_text()) else { return Ok(Value::int(0)) };
        call.lend(context).restartable(|context| ops::text_order(context, a, b)).map(|order| Value::int(order as i64))
    }
    fn text_slice {
        let (start, end): (usize, usize) = (call.payloads[1] as usize, call.payloads[2] as usize);
        match call.operand(0).as_text().filter(|text| start <= end && end <= text.len()) {
            Some(text) if Context::bytes_are_free(end - start) => Text::create(&context.heap, &text.as_bytes()[start..end]),
            _ => call.apply(context, Opcode::Slice),
        }
    }
    fn get_field { ops::get_field(call.lend(context), &call.operand(0), &call.operand(1)) }
    fn set_field {
        ops::set_field(call.lend(context), &call.operand(0), &call.operand(1), &call.operand(2)).map(|()| Value::NIL)
    }
    fn new_array { Array::create(&context.heap, call.cloned(context)) }
    fn new_struct { ops::new_struct(context, LayoutId(call.immediate()), call.cloned(context)) }
    fn new_object {
        let values = call.cloned(context);
        objects::create(context, LayoutId(call.immediate()), values)
    }
    fn new_closure { Record::create(&context.heap, Tag::Func, call.immediate(), call.cloned(context)) }
    /// The immediate has the import above the number of operands.
    fn call_small_import {
        let (operands, mut result) = ([call.operand(0), call.operand(1), call.operand(2)], [Value::NIL]);
        let arguments: &[Value] = borrow_all(&operands[..call.immediate() as usize & 3]);
        call.lend(context).call_import(ImportId(call.immediate() >> 2), arguments, &mut result)?;
        Ok(result[0].take())
    }
    fn call_import {
        let count: usize = context.program_of(call.immediate()).import(ImportId(call.immediate())).signature.results.len();
        let (mut room, mut results) = (List::default(), nils(count)?);
        let arguments: &[Value] = call.list(context, &mut room)?;
        call.lend(context).call_import(ImportId(call.immediate()), arguments, &mut results)?;
        Ok(call.transfer(context).put_results(results.into_iter()))
    }
    fn resolve {
        let mut room: List = List::default();
        let operands: &[Value] = call.list(context, &mut room)?;
        Ok(Value::int(match context.resolve(&operands[0], &operands[1..], call.results())? {
            Callee::Guest(id) => id.0.into(),
            Callee::Variadic(id) => Target::fitted(context, id, operands.len() - 1, false).0.into(),
            Callee::Host { .. } => -1,
        }))
    }
    fn resolve_spread {
        let mut room: List = List::default();
        let operands: &[Value] = call.list(context, &mut room)?;
        let guest = context.resolve_spread(&operands[0], &operands[1..], call.immediate() as usize)?;
        Ok(Value::int(guest.map_or(-1, |id| Target::fitted(context, id, operands.len() - 1, true).0.into())))
    }
    fn call_host_spread {
        let mut room: List = List::default();
        let operands: &[Value] = call.list(context, &mut room)?;
        let results = call.lend(context).call_host_spread(&operands[0], &operands[1..], call.immediate() as usize)?;
        Ok(call.transfer(context).put_results(results.into_iter()))
    }
    fn call_host_value {
        let mut room: List = List::default();
        let operands: &[Value] = call.list(context, &mut room)?;
        let Some(closure) = operands[0].as_func() else { return Ok(Value::NIL) };
        let mut results = nils(context.describe_function(closure).1.results.len())?;
        call.lend(context).call_host_closure(closure, &operands[1..], &mut results)?;
        Ok(call.transfer(context).put_results(results.into_iter().take(call.results().unwrap_or(0))))
    }
    fn catch {
        let trap = context.take_pending();
        context.catch(trap, false, &[])
    }
    fn catch_whole {
        let site = |packed: ManuallyDrop<Value>| Site { function: FunctionId((packed.bits() >> 32) as u32), pc: packed.bits() as u32 };
        let (sites, trap) = (call.listed(context).map(site).collect::<SmallVec<[Site; 10]>>(), context.take_pending());
        context.catch(trap, true, &sites)
    }
    fn rethrow { Err(context.rethrow(&call.operand(0))) }
    fn capture { Err(context.capture(if call.immediate() == 1 { Capture::Collect } else { Capture::Frames })) }
    fn throw { Err(Trap::thrown(Value::clone(&call.operand(0)))) }
    fn raise { Err(Trap::raised(TrapKind::ALL[call.immediate() as usize], &call.operand(0))) }
    fn expected { Err(Trap::expected(TypeSet(call.immediate()), &call.operand(0))) }
    fn resume {
        let (target, sent) = (call.operand(0), call.operand(1));
        match target.tag() {
            Tag::Coroutine => call.lend(context).resume(&target, &sent, false),
            _ => call.apply(context, Opcode::Resume),
        }
    }
    fn yield_value { Err(context.yield_value(Value::clone(&call.operand(0)))) }
    fn halt { Err(Trap::halt()) }

    /// Makes sure that the size class `a` has a free cell.
    pub(super) fn refill { context.heap.ensure_free_cell(call.payloads[0] as usize).map(|()| Value::NIL) }
    /// Makes room in the list or object `a` for one more element, whose tag is the payload `b`.
    pub(super) fn prepare_push {
        let (list, tag): (ManuallyDrop<Value>, Option<Tag>) = (call.operand(0), Tag::from_code(call.payloads[1] as u8));
        list.as_array().or(list.as_object().map(Object::dense)).zip(tag).map_or(Ok(()), |(array, tag)| array.prepare_push(tag))?;
        list.as_bytes().map_or(Ok(()), |bytes| bytes.make_room())?;
        Ok(Value::NIL)
    }
    /// Makes room in the struct or object `a` for one more field.
    pub(super) fn prepare_field {
        call.operand(0).as_struct().map_or(Ok(()), Record::make_room)?;
        call.operand(0).as_object().map_or(Ok(()), Object::make_room)?;
        Ok(Value::NIL)
    }
    /// Gives back the spare room of the list `a`.
    pub(super) fn trim {
        let list = call.operand(0);
        list.as_array().inspect(|array| array.trim());
        list.as_bytes().inspect(|bytes| bytes.trim());
        Ok(Value::NIL)
    }
    /// Makes the slice of fuel hold `a`, unless the run should stop or there is not that much.
    pub(super) fn refuel {
        // Trapping and pausing are the interpreter's jobs, and it does them when the slice is empty.
        if context.meter.reason_to_stop().is_some() || (context.meter.takes_turns && context.can_pause()) {
            context.meter.take_back_slice();
        } else {
            context.meter.top_up(call.payloads[0]);
        }
        Ok(Value::NIL)
    }
    /// Releases all but the first result of the call just made, which has `a` of them.
    pub(super) fn discard_extra_results {
        for index in 1..call.payloads[0] as usize {
            // SAFETY: the callee left its further results in the transfer slots, and gave away their counts.
            drop(unsafe { call.transfer(context).get(index).owned() });
        }
        Ok(Value::NIL)
    }
}

/// The runtime's version of an operation on floats that has no instruction.
pub(super) fn float_function(opcode: Opcode) -> extern "C" fn(f64, f64, u64) -> f64 {
    extern "C" fn any(a: f64, b: f64, code: u64) -> f64 {
        Opcode::from_code(code as u8).and_then(|opcode| ops::float_function(opcode, a, b)).unwrap_or(f64::NAN)
    }
    extern "C" fn only<const CODE: u8>(a: f64, b: f64, _: u64) -> f64 {
        ops::float_function(const { Opcode::from_code(CODE).unwrap() }, a, b).unwrap_or(f64::NAN)
    }
    among!(opcode, only, any; Sin Cos Exp Log Pow Rem FloorRem)
}
