//! Handlers that read and write objects, with or without a hook.
//!
//! A key that is present needs no look at the link, so one handler serves both. Words with a hook go straight
//! to these. Those without come here when their operand is no struct, array or map.

#![forbid(unsafe_code)]

use std::sync::atomic::Ordering::Relaxed;

use super::access::{EMPTY_CACHE, emit_storing, small_int, unless_done};
use super::general::{general, read};
use super::raw::{Assembler, Constant, Cpu, FieldCache, Position, Register, Source};
use crate::bytecode::{LayoutId, Opcode, Tag};
use crate::engine::register::{Action, Operand};
use crate::runtime::ops::objects::{self, IfNil, Place};
use crate::runtime::ops::{self, cursors};
use crate::runtime::{Context, Object, Value};

/// The object and the slot that a field access means, if the cache knows and the key is present.
#[inline(always)]
fn cached_slot<'a, A, B>(cpu: &Cpu<'_, A, B, FieldCache>, target: &'a Value) -> Option<(&'a Object, usize)> {
    let cache = cpu.cache().load(Relaxed);
    let slot = (cache >> 32) as usize + 1;
    target
        .as_object()
        .filter(|object| object.id() == cache as u32 && object.is_filled(slot))
        .map(|object| (object, slot))
}

/// What a cache holds for a key that was found in a slot.
#[inline(always)]
fn cache_for(object: &Object, place: &Place) -> Option<u64> {
    if let Place::Slot(slot) = *place { Some(u64::from(object.id()) | (slot as u64 - 1) << 32) } else { None }
}

#[inline(always)]
pub(super) fn get_field(cpu: Cpu<'_, Register, Register, FieldCache>) -> Position {
    let Some((object, slot)) = cached_slot(&cpu, cpu.b()) else { return cpu.defer(find_field) };
    let value = object.slot(slot);
    cpu.put(value)
}

#[inline(always)]
fn find_field(cpu: Cpu<'_, Register, Register, FieldCache>) -> Position {
    let find = |cpu: &mut Cpu<'_, Register, Register, FieldCache>| {
        let (at, receiver) = (cpu.origin(), cpu.b().clone());
        let Action::GetField { name, .. } = at.action else { return Ok(false) };
        let context = cpu.context();
        let (name, mut cache, mut found) = (context.string(name).clone(), None, Some(Value::NIL));
        if let Some(object) = receiver.as_object() {
            let place = objects::find(context, object, &name);
            (cache, found) = (cache_for(object, &place), Some(place.value(object)));
        }
        if let Some(hook) = at.hook().filter(|_| found.as_ref().is_some_and(|own| own.tag() == Tag::Nil)) {
            let hook = context.string(hook).clone();
            found = ops::look_beyond(context, &receiver, &name, &hook);
        }
        cache.inspect(|&cache| cpu.cache().store(cache, Relaxed));
        Ok(found.map(|value| cpu.a_mut().assign(value)).is_some())
    };
    cpu.outline(find, unless_done)
}

#[inline(always)]
pub(super) fn set_field(cpu: Cpu<'_, Register, Register, FieldCache>) -> Position {
    let Some((object, slot)) = cached_slot(&cpu, cpu.a()) else { return cpu.defer(store_field) };
    let old = object.replace_slot(slot, cpu.b().clone());
    cpu.release(old)
}

#[inline(always)]
pub(super) fn set_field_to_constant(cpu: Cpu<'_, Register, (), FieldCache>) -> Position {
    let Action::SetField { src: Operand::Const(value), .. } = cpu.origin().action else { return general(cpu) };
    let Some((object, slot)) = cached_slot(&cpu, cpu.a()) else { return cpu.defer(store_field) };
    let old = object.replace_slot(slot, value.value());
    cpu.release(old)
}

#[inline(always)]
fn store_field<B>(cpu: Cpu<'_, Register, B, FieldCache>) -> Position {
    let store = |cpu: &mut Cpu<'_, Register, B, FieldCache>| {
        let at = cpu.origin();
        let Action::SetField { object, name, ref src } = at.action else { return Ok(false) };
        let mut activation = cpu.activation();
        let (context, registers) = activation.lend();
        let (target, name) = (&registers[object as usize], context.string(name).clone());
        let Some(object) = target.as_object() else { return Ok(false) };
        let place = objects::find(context, object, &name);
        if at.hook().is_some_and(|hook| ops::intercepts_store(context, object, &place, hook)) {
            return Ok(false);
        }
        let cache = cache_for(object, &place);
        objects::set_at(context, object, (&name, place), read(registers, src).clone(), IfNil::Reserve)?;
        cache.inspect(|&cache| cpu.cache().store(cache, Relaxed));
        Ok(true)
    };
    cpu.outline(store, unless_done)
}

/// An object and the index in its dense part that an int key would have.
#[inline(always)]
fn dense_place<'a>(target: &'a Value, key: &Value) -> Option<(&'a Object, usize)> {
    Some((target.as_object()?, usize::try_from(key.as_int()?.cast_unsigned().wrapping_sub(1)).ok()?))
}

#[inline(always)]
fn is_present(object: &Object, index: usize) -> bool {
    object.dense().tag_at(index).is_some_and(|tag| tag != Tag::Nil)
}

/// `b` is the key, and `c` the object.
#[inline(always)]
pub(super) fn get_index<K: Source>(cpu: Cpu<'_, Register, K, Register>) -> Position {
    let place = dense_place(cpu.c(), &cpu.b()).filter(|&(object, index)| is_present(object, index));
    match place.and_then(|(object, index)| object.dense().get(index)) {
        Some(element) => cpu.put(element),
        None => cpu.defer(find_key),
    }
}

#[inline(always)]
fn find_key<K: Source>(cpu: Cpu<'_, Register, K, Register>) -> Position {
    let find = |cpu: &mut Cpu<'_, Register, K, Register>| {
        let (hook, receiver, key) = (cpu.origin().hook(), cpu.c().clone(), cpu.b().clone());
        let Some(object) = receiver.as_object().filter(|_| ops::is_free_key(&key)) else { return Ok(false) };
        let context = cpu.context();
        let mut found = Some(objects::get(context, object, &key));
        if let Some(hook) = hook.filter(|_| found.as_ref().is_some_and(|own| own.tag() == Tag::Nil)) {
            let hook = context.string(hook).clone();
            found = ops::look_beyond(context, &receiver, &key, &hook);
        }
        Ok(found.map(|value| cpu.a_mut().assign(value)).is_some())
    };
    cpu.outline(find, unless_done)
}

/// `a` is the object, `b` the key, and `c` the value.
#[inline(always)]
pub(super) fn set_index<K: Source, S: Source>(cpu: Cpu<'_, Register, K, S>) -> Position {
    let place = dense_place(cpu.a(), &cpu.b()).filter(|_| cpu.c().tag() != Tag::Nil);
    let Some((object, index)) = place else { return cpu.defer(store_key) };
    if is_present(object, index) {
        let old = object.dense().replace(index, cpu.c().clone()).unwrap_or_else(|unused| unused);
        return cpu.release(old);
    }
    let is_plain = !object.has_any(Object::SPARSE | Object::HOLEY) && !object.is_filled(Object::LINK);
    if index != object.dense().len() || object.dense().is_full() || !is_plain {
        return cpu.defer(store_key);
    }
    object.dense().push_within_capacity(cpu.c().clone());
    cpu.next()
}

#[inline(always)]
fn store_key<K: Source, S: Source>(cpu: Cpu<'_, Register, K, S>) -> Position {
    let store = |cpu: &mut Cpu<'_, Register, K, S>| {
        let (hook, target, key, value) = (cpu.origin().hook(), cpu.a().clone(), cpu.b().clone(), cpu.c().clone());
        let is_usual = ops::is_free_key(&key) && !key.as_float().is_some_and(f64::is_nan);
        let Some(object) = target.as_object().filter(|_| is_usual) else { return Ok(false) };
        let context = cpu.context();
        let place = objects::find(context, object, &key);
        if hook.is_some_and(|hook| ops::intercepts_store(context, object, &place, hook)) {
            return Ok(false);
        }
        objects::set_at(context, object, (&key, place), value, IfNil::Nothing).map(|()| true)
    };
    cpu.outline(store, unless_done)
}

#[inline(always)]
pub(super) fn len(cpu: Cpu<'_, Register, Register, ()>) -> Position {
    let is_plain = |object: &&Object| !object.is_filled(Object::LINK) || cpu.origin().hook().is_none();
    let len = cpu.b().as_object().filter(is_plain).map(|object| object.dense().len());
    match len.or_else(|| cpu.b().as_text().map(|text| text.len())) {
        Some(len) => cpu.put_scalar(Value::int(len as i64)),
        None => general(cpu),
    }
}

#[inline(always)]
fn get_link(cpu: Cpu<'_, Register, Register, ()>) -> Position {
    let Some(link) = cpu.b().as_object().map(|object| object.slot(Object::LINK)) else { return general(cpu) };
    cpu.put(link)
}

/// `b` is the layout.
#[inline(always)]
pub(super) fn create(cpu: Cpu<'_, Register, u32, ()>) -> Position {
    let create = |cpu: &mut Cpu<'_, Register, u32, ()>| {
        let (layout, Action::Gather { values, .. }) = (LayoutId(cpu.b()), &cpu.origin().action) else { return Ok(()) };
        let mut activation = cpu.activation();
        let (context, registers) = activation.lend();
        let object = objects::create(context, layout, registers[values.indices()].iter_mut().map(Value::take))?;
        cpu.a_mut().assign(object);
        Ok(())
    };
    cpu.outline(create, |cpu, ()| cpu.tick())
}

/// Does one of the three steps of a walk. `b` is the table, and `c` the cursor.
#[inline(always)]
fn at_cursor<const CODE: u8>(cpu: Cpu<'_, Register, Register, Register>) -> Position {
    let step = |cpu: &mut Cpu<'_, Register, Register, Register>| {
        let is_table = matches!(cpu.b().tag(), Tag::Map | Tag::Object);
        let Some(cursor) = cpu.c().as_int().filter(|_| is_table) else { return Ok(false) };
        let result = match const { Opcode::from_code(CODE).unwrap() } {
            Opcode::CursorNext => match cursors::advance(cpu.b(), cursor) {
                (next, passed) if Context::bytes_are_free(passed) => Value::int(next),
                _ => return Ok(false),
            },
            Opcode::CursorValue => cursors::value(cpu.b(), cursor),
            _ => {
                let table = cpu.b().clone();
                cursors::key(cpu.context(), &table, cursor)?
            }
        };
        cpu.a_mut().assign(result);
        Ok(true)
    };
    cpu.outline(step, unless_done)
}

/// Emits the word for an action that has a hook, or that only objects take, if one of these handlers serves it.
pub(super) fn emit<'code>(out: &mut Assembler<'code>, action: &'code Action) {
    let r = Register;
    let (opcode, dst, first, rest) = match *action {
        Action::GetField { dst, object, .. } => return out.emit(get_field, r(dst), r(object), EMPTY_CACHE),
        Action::SetField { object, src: Operand::Reg(src), .. } => {
            return out.emit(set_field, r(object), r(src), EMPTY_CACHE);
        }
        Action::SetField { object, .. } => return out.emit(set_field_to_constant, r(object), (), EMPTY_CACHE),
        Action::Apply { opcode, dst, ref operands } if let [Operand::Reg(first), ref rest @ ..] = **operands => {
            (opcode, dst.map(r), r(first), rest)
        }
        _ => return,
    };
    match (opcode, dst, rest) {
        (Opcode::Len, Some(dst), []) => out.emit(len, dst, first, ()),
        (Opcode::LinkGet, Some(dst), []) => out.emit(get_link, dst, first, ()),
        (Opcode::IndexGet, Some(dst), &[Operand::Reg(key)]) => out.emit(get_index, dst, r(key), first),
        (Opcode::IndexGet, Some(dst), [key]) if let Some(key) = small_int(key) => out.emit(get_index, dst, key, first),
        (Opcode::IndexSet, _, [Operand::Reg(key), src]) => emit_storing!(out, set_index, first, r(*key), src),
        (Opcode::IndexSet, _, [key, src]) if let Some(key) = small_int(key) => {
            emit_storing!(out, set_index, first, key, src)
        }
        (Opcode::CursorNext, Some(dst), &[Operand::Reg(at)]) => {
            out.emit(at_cursor::<{ Opcode::CursorNext as u8 }>, dst, first, r(at));
        }
        (Opcode::CursorKey, Some(dst), &[Operand::Reg(at)]) => {
            out.emit(at_cursor::<{ Opcode::CursorKey as u8 }>, dst, first, r(at));
        }
        (Opcode::CursorValue, Some(dst), &[Operand::Reg(at)]) => {
            out.emit(at_cursor::<{ Opcode::CursorValue as u8 }>, dst, first, r(at));
        }
        _ => {}
    }
}
