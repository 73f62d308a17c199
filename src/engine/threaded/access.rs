//! Handlers that move values: between registers, and in and out of globals and objects.

#![forbid(unsafe_code)]

use std::sync::atomic::Ordering::Relaxed;

use super::general::general;
use super::objects;
use super::raw::{
    Assembler, Constant, Cpu, FieldCache, Global, Int, Position, Register, Registers, SmallInt, Source, replace,
    replace_slot,
};
use crate::bytecode::{Opcode, Tag};
use crate::engine::register::{Action, Aggregate, Operand, Span};
use crate::runtime::{Array, Context, Program, Record, ShapeId, Trap, Value, ops};

/// A field cache holds a shape in its low half, and a slot in its high half. No struct has this shape.
pub(super) const EMPTY_CACHE: FieldCache = FieldCache(u32::MAX as u64);

#[inline(always)]
fn copy<S: Source>(cpu: Cpu<'_, Register, (), S>) -> Position {
    let value = cpu.c().clone();
    cpu.put(value)
}

#[inline(always)]
fn load_int(cpu: Cpu<'_, Register, (), Int>) -> Position {
    let value = cpu.c().clone();
    cpu.put_scalar(value)
}

#[inline(always)]
fn store_global<S: Source>(cpu: Cpu<'_, Global, (), S>) -> Position {
    let value = cpu.c().clone();
    cpu.put(value)
}

#[inline(always)]
fn take(mut cpu: Cpu<'_, Register, Register, ()>) -> Position {
    let value = replace(cpu.b_mut(), Value::NIL);
    cpu.put(value)
}

#[inline(always)]
fn clear(cpu: Cpu<'_, Register, (), ()>) -> Position {
    cpu.put_scalar(Value::NIL)
}

#[inline(always)]
fn swap(mut cpu: Cpu<'_, Register, Register, ()>) -> Position {
    let first = replace(cpu.a_mut(), Value::NIL);
    let second = replace(cpu.b_mut(), first);
    cpu.put(second)
}

/// Reads a slot of a closure, pair or cell. `c` is the slot's index and the record's tag.
#[inline(always)]
fn load_slot(cpu: Cpu<'_, Register, Register, (u32, u32)>) -> Position {
    let (index, tag) = cpu.c();
    match cpu.b().as_record(tag as u8).filter(|record| (index as usize) < record.len()) {
        Some(record) => {
            let value = record.get(index as usize);
            cpu.put(value)
        }
        None => general(cpu),
    }
}

/// Writes a slot of a pair or cell. `b` has the tag above the slot's index.
#[inline(always)]
fn store_slot<S: Source>(cpu: Cpu<'_, Register, u32, S>) -> Position {
    let Some(record) = cpu.a().as_record((cpu.b() >> 8) as u8) else { return general(cpu) };
    let old = replace_slot(record, cpu.b() as usize & 1, cpu.c().clone());
    cpu.release(old)
}

#[inline(always)]
fn is(cpu: Cpu<'_, Register, Register, u32>) -> Position {
    let has_tag = cpu.b().tag() as u8 == cpu.c() as u8;
    cpu.put_scalar(Value::bool(has_tag))
}

#[inline(always)]
fn expect(cpu: Cpu<'_, Register, u32, ()>) -> Position {
    if cpu.a().tag() as u8 == cpu.b() as u8 { cpu.next() } else { general(cpu) }
}

#[inline(always)]
fn not(cpu: Cpu<'_, Register, Register, ()>) -> Position {
    match cpu.b().as_bool() {
        Some(truth) => cpu.put_scalar(Value::bool(!truth)),
        None => general(cpu),
    }
}

/// The struct and the slot that a field access means, if the cache knows.
#[inline(always)]
fn cached_slot<'a, A, B>(cpu: &Cpu<'_, A, B, FieldCache>, object: &'a Value) -> Option<(&'a Record, usize)> {
    let cache = cpu.cache().load(Relaxed);
    let slot = (cache >> 32) as usize;
    object.as_struct().filter(|record| record.id() == cache as u32 && slot < record.len()).map(|record| (record, slot))
}

#[inline(always)]
fn get_field(cpu: Cpu<'_, Register, Register, FieldCache>) -> Position {
    let Some((record, slot)) = cached_slot(&cpu, cpu.b()) else {
        return if cpu.b().tag() == Tag::Object { cpu.defer(objects::get_field) } else { cpu.defer(field_miss) };
    };
    let value = record.get(slot);
    cpu.put(value)
}

#[inline(always)]
fn set_field(cpu: Cpu<'_, Register, Register, FieldCache>) -> Position {
    let Some((record, slot)) = cached_slot(&cpu, cpu.a()) else {
        return if cpu.a().tag() == Tag::Object { cpu.defer(objects::set_field) } else { cpu.defer(field_miss) };
    };
    let old = replace_slot(record, slot, cpu.b().clone());
    cpu.release(old)
}

#[inline(always)]
fn set_field_to_constant(cpu: Cpu<'_, Register, (), FieldCache>) -> Position {
    let Action::SetField { src: Operand::Const(value), .. } = cpu.origin().action else { return general(cpu) };
    let Some((record, slot)) = cached_slot(&cpu, cpu.a()) else {
        return if cpu.a().tag() == Tag::Object {
            cpu.defer(objects::set_field_to_constant)
        } else {
            cpu.defer(field_miss)
        };
    };
    let old = replace_slot(record, slot, value.value());
    cpu.release(old)
}

/// Remembers the object's shape if it has the field, and then does the access in full.
#[inline(always)]
fn field_miss<B>(cpu: Cpu<'_, Register, B, FieldCache>) -> Position {
    let remember = |cpu: &mut Cpu<'_, Register, B, FieldCache>| {
        let (Action::GetField { object, name, .. } | Action::SetField { object, name, .. }) = cpu.origin().action
        else {
            return Ok(());
        };
        let mut activation = cpu.activation();
        let (context, registers) = activation.lend();
        let name = context.string(name).clone();
        if let Some((shape, name)) = registers[object as usize].as_struct().map(Record::id).zip(name.as_text())
            && let Some(slot) = context.slot_of(ShapeId(shape), name)
        {
            cpu.cache().store(u64::from(shape) | (slot as u64) << 32, Relaxed);
        }
        Ok(())
    };
    cpu.outline(remember, |cpu, ()| general(cpu))
}

/// `b` is the index, and `c` the collection.
#[inline(always)]
fn get_index<K: Source>(cpu: Cpu<'_, Register, K, Register>) -> Position {
    let (collection, index) = (cpu.c(), cpu.b().as_int().map(|index| index as usize));
    let byte = match (collection.as_array(), index) {
        (Some(array), Some(index)) => {
            let Some(element) = array.get(index) else { return general(cpu) };
            return cpu.put(element);
        }
        (None, Some(index)) if collection.tag() == Tag::Bytes => {
            collection.as_bytes().and_then(|bytes| bytes.get(index))
        }
        (None, Some(index)) => collection.as_text().and_then(|text| text.as_bytes().get(index).copied()),
        _ => None,
    };
    match byte {
        Some(byte) => cpu.put_scalar(Value::int(byte.into())),
        None if collection.tag() == Tag::Object => cpu.defer(objects::get_index),
        None => cpu.defer(get_key),
    }
}

/// Goes on if the outlined work was able to do the word, and otherwise does it in full.
#[inline(always)]
pub(super) fn unless_done<A, B, C>(cpu: Cpu<'_, A, B, C>, is_done: bool) -> Position {
    if is_done { cpu.tick() } else { general(cpu) }
}

#[inline(always)]
fn get_key<K: Source>(cpu: Cpu<'_, Register, K, Register>) -> Position {
    let look_up = |cpu: &mut Cpu<'_, Register, K, Register>| {
        let Some(map) = cpu.c().as_map().filter(|map| map.takes(&cpu.b()) && ops::is_free_key(&cpu.b())) else {
            return Ok(false);
        };
        let value = map.get(&cpu.b()).unwrap_or_default();
        cpu.a_mut().assign(value);
        Ok(true)
    };
    cpu.outline(look_up, unless_done)
}

/// `a` is the collection, `b` the index, and `c` the value.
#[inline(always)]
fn set_index<K: Source, S: Source>(cpu: Cpu<'_, Register, K, S>) -> Position {
    let (collection, index) = (cpu.a(), cpu.b().as_int().map(|index| index as usize));
    if let Some(index) = index {
        if let Some(array) = collection.as_array().filter(|array| index < array.len()) {
            let old = array.replace(index, cpu.c().clone()).unwrap_or_else(|unused| unused);
            return cpu.release(old);
        }
        if collection.as_bytes().zip(cpu.c().as_int()).is_some_and(|(bytes, byte)| bytes.set(index, byte as u8)) {
            return cpu.next();
        }
    }
    if collection.tag() == Tag::Object { cpu.defer(objects::set_index) } else { cpu.defer(set_key) }
}

#[inline(always)]
fn set_key<K: Source, S: Source>(cpu: Cpu<'_, Register, K, S>) -> Position {
    let insert = |cpu: &mut Cpu<'_, Register, K, S>| {
        let Some(map) = cpu
            .a()
            .as_map()
            .filter(|map| map.takes(&cpu.b()) && ops::is_free_key(&cpu.b()) && cpu.b().tag() != Tag::Float)
        else {
            return Ok(false);
        };
        map.insert(&cpu.b(), cpu.c().clone()).map(|()| true)
    };
    cpu.outline(insert, unless_done)
}

#[inline(always)]
fn push<S: Source>(cpu: Cpu<'_, Register, (), S>) -> Position {
    let Some(array) = cpu.a().as_array().filter(|array| !array.is_full()) else { return general(cpu) };
    array.push_within_capacity(cpu.c().clone());
    cpu.next()
}

#[inline(always)]
fn pop(cpu: Cpu<'_, Register, Register, ()>) -> Position {
    let Some(last) =
        cpu.b().as_array().filter(|array| !array.is_sparse_at(array.len().wrapping_sub(1))).and_then(Array::pop)
    else {
        return general(cpu);
    };
    cpu.put(last)
}

#[inline(always)]
fn len(cpu: Cpu<'_, Register, Register, ()>) -> Position {
    match cpu.b().as_array().map(Array::len).or_else(|| cpu.b().as_text().map(|text| text.len())) {
        Some(len) => cpu.put_scalar(Value::int(len as i64)),
        None => cpu.defer(objects::len),
    }
}

/// `c` is the index.
#[inline(always)]
fn nth_value(cpu: Cpu<'_, Register, Register, Int>) -> Position {
    let value = ops::nth_value(cpu.b(), cpu.c().bits().cast_signed());
    cpu.put(value)
}

/// Leaves the first of the values in `a` there.
#[inline(always)]
fn first_value(cpu: Cpu<'_, Register, (), ()>) -> Position {
    let Some(first) = cpu.a().as_array().map(|values| values.get(0)) else { return cpu.next() };
    cpu.put(first.unwrap_or_default())
}

#[inline(always)]
fn range_len(cpu: Cpu<'_, Register, Register, ()>) -> Position {
    match cpu.b().as_int() {
        Some(count) => cpu.put_scalar(Value::int(count)),
        None if cpu.b().tag() == Tag::Object => general(cpu),
        None => len(cpu),
    }
}

#[inline(always)]
fn range_keys(cpu: Cpu<'_, Register, Register, ()>) -> Position {
    match cpu.b().tag() {
        Tag::Int | Tag::Array | Tag::String | Tag::Bytes => cpu.put_scalar(Value::NIL),
        _ => general(cpu),
    }
}

#[inline(always)]
fn range_key(cpu: Cpu<'_, Register, Register, Register>) -> Position {
    match cpu.c().as_int().filter(|_| cpu.b().tag() == Tag::Nil) {
        Some(pass) => cpu.put_scalar(Value::int(pass)),
        None => general(cpu),
    }
}

#[inline(always)]
fn poll(mut cpu: Cpu<'_, (), (), ()>) -> Position {
    let left = &cpu.context().heap.polls_left;
    if left.get() <= 1 {
        return general(cpu);
    }
    left.update(|left| left - 1);
    cpu.next()
}

/// Makes a struct or a closure, whose shape or function is `b`, of the registers `c`.
#[inline(always)]
fn new_record<const IS_STRUCT: bool>(cpu: Cpu<'_, Register, u32, Registers>) -> Position {
    let create = |cpu: &mut Cpu<'_, Register, u32, Registers>| {
        let (tag, id) = (if IS_STRUCT { Tag::Struct } else { Tag::Func }, cpu.b());
        let (values, heap) = cpu.c_mut();
        let record = Record::create(heap, tag, id, values.iter_mut().map(Value::take))?;
        cpu.a_mut().assign(record);
        Ok(())
    };
    cpu.outline(create, |cpu, ()| cpu.tick())
}

/// Joins the strings `b` and `c`.
#[inline(always)]
pub(super) fn concat<C: Source>(cpu: Cpu<'_, Register, Register, C>) -> Position {
    fn joined(first: &Value, second: &Value) -> Result<Option<Value>, Trap> {
        let texts = first.as_text().zip(second.as_text()).filter(|(a, b)| Context::bytes_are_free(a.len() + b.len()));
        texts.map(|(a, b)| a.concat(b)).transpose()
    }
    let join = |cpu: &mut Cpu<'_, Register, Register, C>| {
        let result = joined(cpu.b(), &cpu.c())?;
        Ok(result.map(|result| cpu.a_mut().assign(result)).is_some())
    };
    cpu.outline(join, unless_done)
}

/// Emits a word whose last operand is a register or a constant, with the handler made for whichever it is.
macro_rules! emit_storing {
    ($out:expr, $handler:expr, $a:expr, $b:expr, $src:expr) => {
        match $src {
            Operand::Reg(register) => $out.emit($handler, $a, $b, Register(*register)),
            Operand::Const(value) => $out.emit($handler, $a, $b, Constant(value)),
        }
    };
}
pub(super) use emit_storing;

pub(super) fn small_int(operand: &Operand) -> Option<SmallInt> {
    match operand {
        Operand::Const(value) => value.as_value().as_int().and_then(|int| int.try_into().ok()).map(SmallInt),
        Operand::Reg(_) => None,
    }
}

/// Emits the word for an action, if one of these handlers serves it.
pub(super) fn emit<'code>(out: &mut Assembler<'code>, program: &Program, action: &'code Action) {
    let r = Register;
    match *action {
        Action::Copy { dst, src: Operand::Const(value) } if value.tag() == Tag::Int => {
            out.emit(load_int, r(dst), (), Int(value.bits().cast_signed()));
        }
        Action::Copy { dst, ref src } => emit_storing!(out, copy, r(dst), (), src),
        Action::Take { dst, src } => out.emit(take, r(dst), r(src), ()),
        Action::Clear(register) => out.emit(clear, r(register), (), ()),
        Action::Rotate(Span { first, count: 2 }) => out.emit(swap, r(first), r(first + 1), ()),
        Action::LoadHeapConst { dst, value } => out.emit(copy, r(dst), (), value),
        Action::LoadGlobal { dst, global } => out.emit(copy, r(dst), (), Global(global)),
        Action::StoreGlobal { global, ref src } => emit_storing!(out, store_global, Global(global), (), src),
        Action::LoadCapture { dst, closure, index } => {
            out.emit(load_slot, r(dst), r(closure), (index, Tag::Func as u32))
        }
        Action::Is { dst, src, tag } => out.emit(is, r(dst), r(src), tag as u32),
        Action::Expect { src, tag } => out.emit(expect, r(src), tag as u32, ()),
        Action::GetField { dst, object, .. } => out.emit(get_field, r(dst), r(object), EMPTY_CACHE),
        Action::SetField { object, src: Operand::Reg(src), .. } => out.emit(set_field, r(object), r(src), EMPTY_CACHE),
        Action::SetField { object, .. } => out.emit(set_field_to_constant, r(object), (), EMPTY_CACHE),
        Action::Gather { dst, aggregate: Aggregate::Closure(function), values } => {
            out.emit(new_record::<false>, r(dst), function.0, Registers(values));
        }
        Action::Gather { dst, aggregate: Aggregate::Struct(layout), values } => {
            if let Some(shape) = Some(program.layout_shape(layout)).filter(|&shape| shape != ShapeId::DICTIONARY) {
                out.emit(new_record::<true>, r(dst), shape.0, Registers(values));
            }
        }
        Action::Gather { dst, aggregate: Aggregate::Object(layout), .. } => {
            out.emit(objects::create, r(dst), layout.0, ())
        }
        Action::Apply { opcode: Opcode::CollectPoll, .. } => out.emit(poll, (), (), ()),
        Action::Apply { opcode, dst, ref operands } => emit_primitive(out, opcode, dst.map(r), operands),
        _ => {}
    }
}

fn emit_primitive<'code>(
    out: &mut Assembler<'code>,
    opcode: Opcode,
    dst: Option<Register>,
    operands: &'code [Operand],
) {
    let Some((&Operand::Reg(first), rest)) = operands.split_first() else { return };
    let (first, pair, cell) = (Register(first), Tag::Pair as u32, Tag::Cell as u32);
    match (opcode, dst, rest) {
        (Opcode::Not, Some(dst), []) => out.emit(not, dst, first, ()),
        (Opcode::Len, Some(dst), []) => out.emit(len, dst, first, ()),
        (Opcode::ValuesGet, Some(dst), [index]) if let Some(SmallInt(index)) = small_int(index) => match (dst.0, index)
        {
            (register, 0) if register == first.0 => out.emit(first_value, dst, (), ()),
            _ => out.emit(nth_value, dst, first, Int(index.into())),
        },
        (Opcode::Pop, Some(dst), []) => out.emit(pop, dst, first, ()),
        (Opcode::RangeLen, Some(dst), []) => out.emit(range_len, dst, first, ()),
        (Opcode::RangeKeys, Some(dst), []) => out.emit(range_keys, dst, first, ()),
        (Opcode::RangeKey, Some(dst), &[Operand::Reg(pass)]) => out.emit(range_key, dst, first, Register(pass)),
        (Opcode::PairFirst, Some(dst), []) => out.emit(load_slot, dst, first, (0, pair)),
        (Opcode::PairSecond, Some(dst), []) => out.emit(load_slot, dst, first, (1, pair)),
        (Opcode::CellGet, Some(dst), []) => out.emit(load_slot, dst, first, (0, cell)),
        (Opcode::PairSetFirst, _, [src]) => emit_storing!(out, store_slot, first, pair << 8, src),
        (Opcode::PairSetSecond, _, [src]) => emit_storing!(out, store_slot, first, pair << 8 | 1, src),
        (Opcode::CellSet, _, [src]) => emit_storing!(out, store_slot, first, cell << 8, src),
        (Opcode::Push, _, [src]) => emit_storing!(out, push, first, (), src),
        (Opcode::IndexGet, Some(dst), &[Operand::Reg(key)]) => out.emit(get_index, dst, Register(key), first),
        (Opcode::IndexGet, Some(dst), [key]) if let Some(key) = small_int(key) => out.emit(get_index, dst, key, first),
        (Opcode::IndexSet, _, [Operand::Reg(key), src]) => emit_storing!(out, set_index, first, Register(*key), src),
        (Opcode::IndexSet, _, [key, src]) if let Some(key) = small_int(key) => {
            emit_storing!(out, set_index, first, key, src)
        }
        _ => {}
    }
}
