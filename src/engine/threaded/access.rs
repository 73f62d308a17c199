//! Handlers that move values: between registers, and in and out of globals and objects.

use std::marker::PhantomData;
use std::sync::atomic::Ordering;

use super::cpu::Handler;
use super::general::{self, General};
use super::{Cpu, Frame, Step, Stop, Word, handler};
use crate::bytecode::{Opcode, Tag};
use crate::engine::register::{Action, Aggregate, Eternal, Operand, Span};
use crate::runtime::{Array, Context, Program, Record, Scalar, ShapeId, Value, ops};

/// Where a word finds the value that it stores: `wide` is its register, or points at a constant.
pub(super) trait Source {
    fn value<'a>(cpu: Cpu) -> &'a Value;
}

struct InRegister;
struct InConstant;

impl Source for InRegister {
    #[inline(always)]
    fn value<'a>(cpu: Cpu) -> &'a Value {
        cpu.get(cpu.wide() as u32)
    }
}

impl Source for InConstant {
    #[inline(always)]
    fn value<'a>(cpu: Cpu) -> &'a Value {
        cpu.pointee::<Scalar>().as_value()
    }
}

/// Defines handlers, each as a name with any type parameters, and a body that sees `$cpu`.
macro_rules! steps {
    ($cpu:ident; $($(#[$doc:meta])* $name:ident $(<$($parameter:ident: $bound:ident),*>)? $body:block)*) => {$(
        $(#[$doc])*
        pub(super) struct $name $(<$($parameter),*>(PhantomData<($($parameter,)*)>))?;

        impl $(<$($parameter: $bound),*>)? Step for $name $(<$($parameter),*>)? {
            #[inline(always)]
            fn run($cpu: Cpu) -> Stop $body
        }
    )*};
}
pub(crate) use steps;

/// Where a word finds an index: `b` is its register, or the index itself.
pub(super) trait Key {
    fn index(cpu: Cpu) -> Option<usize>;
    fn value(cpu: Cpu) -> Value;
}

impl Key for InRegister {
    #[inline(always)]
    fn index(cpu: Cpu) -> Option<usize> {
        cpu.get(cpu.b()).as_int().map(|index| index as usize)
    }

    #[inline(always)]
    fn value(cpu: Cpu) -> Value {
        cpu.get(cpu.b()).clone()
    }
}

impl Key for InConstant {
    #[inline(always)]
    fn index(cpu: Cpu) -> Option<usize> {
        Some(cpu.b() as usize)
    }

    #[inline(always)]
    fn value(cpu: Cpu) -> Value {
        Value::int(cpu.b().into())
    }
}

/// A field cache holds a shape in its low 16 bits, and a slot above them.
const NO_SHAPE: u64 = 0xffff;

#[inline(always)]
fn cached_slot(cpu: Cpu, object: &Value, cache: u64) -> Option<Frame> {
    let record: &Record = object.as_struct().filter(|record| record.id() == u32::from(cache as u16))?;
    Some(cpu.slot(record, cache as u32 >> 16))
}

steps! { cpu;
    Copy<S: Source> { cpu.put(cpu.a(), S::value(cpu).clone()) }
    LoadInt { cpu.put_scalar(cpu.a(), Value::int(cpu.wide().cast_signed())) }
    Take { cpu.put(cpu.a(), cpu.frame.at_offset(cpu.b()).take(0)) }
    Clear { cpu.put_scalar(cpu.a(), Value::NIL) }
    Swap {
        cpu.frame.at_offset(cpu.a()).span(Span { first: 0, count: 2 }).swap(0, 1);
        cpu.next()
    }
    LoadString { cpu.put(cpu.a(), cpu.table_entry(cpu.context().tables.strings, cpu.b()).get(0).clone()) }
    LoadClosure { cpu.put(cpu.a(), cpu.table_entry(cpu.context().tables.closures, cpu.b()).get(0).clone()) }
    LoadGlobal { cpu.put(cpu.a(), cpu.table_entry(cpu.context().tables.globals, cpu.b()).get(0).clone()) }
    StoreGlobal<S: Source> {
        cpu.release(cpu.table_entry(cpu.context().tables.globals, cpu.a()).replace(0, S::value(cpu).clone()))
    }
    /// Reads a slot of a closure, pair or cell. `wide` has the tag above the slot's index.
    LoadSlot {
        match cpu.get(cpu.b()).as_record((cpu.wide() >> 32) as u8) {
            Some(record) => cpu.put(cpu.a(), cpu.slot(record, cpu.wide() as u32).get(0).clone()),
            None => cpu.defer::<General>(),
        }
    }
    /// Writes a slot of a pair or cell. `b` has the tag above the slot's index.
    StoreSlot<S: Source> {
        match cpu.get(cpu.a()).as_record((cpu.b() >> 8) as u8) {
            Some(record) => cpu.release(cpu.slot(record, cpu.b() & 1).replace(0, S::value(cpu).clone())),
            None => cpu.defer::<General>(),
        }
    }
    Is { cpu.put_scalar(cpu.a(), Value::bool(cpu.get(cpu.b()).tag() as u8 == cpu.wide() as u8)) }
    Expect { if cpu.get(cpu.a()).tag() as u8 == cpu.b() as u8 { cpu.next() } else { cpu.defer::<General>() } }
    Not {
        match cpu.get(cpu.b()).as_bool() {
            Some(truth) => cpu.put_scalar(cpu.a(), Value::bool(!truth)),
            None => cpu.defer::<General>(),
        }
    }
    GetField {
        match cached_slot(cpu, cpu.get(cpu.b()), cpu.cache()) {
            Some(slot) => cpu.put(cpu.a(), slot.get(0).clone()),
            None => cpu.defer::<FieldMiss>(),
        }
    }
    SetField {
        match cached_slot(cpu, cpu.get(cpu.a()), cpu.cache()) {
            Some(slot) => cpu.release(slot.replace(0, cpu.get(cpu.b()).clone())),
            None => cpu.defer::<FieldMiss>(),
        }
    }
    SetFieldToConstant {
        let Action::SetField { src: Operand::Const(value), .. } = cpu.ip.origin().action else { return cpu.defer::<General>() };
        match cached_slot(cpu, cpu.get(cpu.a()), cpu.cache()) {
            Some(slot) => cpu.release(slot.replace(0, value.value())),
            None => cpu.defer::<FieldMiss>(),
        }
    }
    /// Remembers the object's shape if it has the field, and then does the access in full.
    FieldMiss {
        cpu.outline(|cpu| {
            if let Action::GetField { object, name, .. } | Action::SetField { object, name, .. } = cpu.ip.origin().action
                && let Some(record) = cpu.frame.get(object).as_struct()
                && let Some(slot) = ops::field_slot(cpu.context(), ShapeId(record.id()), name)
            {
                cpu.ip.word().wide.store(u64::from(record.id()) | u64::from(slot) << 16, Ordering::Relaxed);
            }
            general::execute(cpu)
        })
    }
    /// `wide` is the collection's register.
    GetIndex<K: Key> {
        let collection: &Value = cpu.get(cpu.wide() as u32);
        let byte: Option<u8> = match (collection.as_array(), K::index(cpu)) {
            (Some(array), Some(index)) => {
                let Some(element) = array.get(index) else { return cpu.defer::<General>() };
                return cpu.put(cpu.a(), element);
            }
            (None, Some(index)) if collection.tag() == Tag::Bytes => collection.as_bytes().and_then(|bytes| bytes.get(index)),
            (None, Some(index)) => collection.as_text().and_then(|text| text.as_bytes().get(index).copied()),
            _ => None,
        };
        match byte {
            Some(byte) => cpu.put_scalar(cpu.a(), Value::int(byte.into())),
            None => cpu.defer::<GetKey<K>>(),
        }
    }
    GetKey<K: Key> {
        cpu.outline(|cpu| {
            let key: Value = K::value(cpu);
            let Some(map) = cpu.get(cpu.wide() as u32).as_map().filter(|_| ops::is_free_key(&key)) else {
                return general::execute(cpu);
            };
            cpu.frame.at_offset(cpu.a()).set(0, map.get(&key).unwrap_or_default());
            Ok(cpu.onward())
        })
    }
    /// `a` is the collection's register.
    SetIndex<K: Key, S: Source> {
        let (collection, value): (&Value, &Value) = (cpu.get(cpu.a()), S::value(cpu));
        if let Some(index) = K::index(cpu) {
            if let Some(array) = collection.as_array().filter(|array| index < array.len()) {
                return cpu.release(array.replace(index, value.clone()).unwrap_or_else(|unused| unused));
            }
            if collection.as_bytes().zip(value.as_int()).is_some_and(|(bytes, byte)| bytes.set(index, byte as u8)) {
                return cpu.next();
            }
        }
        cpu.defer::<SetKey<K, S>>()
    }
    SetKey<K: Key, S: Source> {
        cpu.outline(|cpu| {
            let key: Value = K::value(cpu);
            let Some(map) = cpu.get(cpu.a()).as_map().filter(|_| ops::is_free_key(&key)) else { return general::execute(cpu) };
            map.insert(&key, S::value(cpu).clone())?;
            Ok(cpu.onward())
        })
    }
    Push<S: Source> {
        match cpu.get(cpu.a()).as_array().filter(|array| !array.is_full()) {
            Some(array) => {
                array.push_within_capacity(S::value(cpu).clone());
                cpu.next()
            }
            None => cpu.defer::<General>(),
        }
    }
    Pop {
        match cpu.get(cpu.b()).as_array().and_then(Array::pop) {
            Some(last) => cpu.put(cpu.a(), last),
            None => cpu.defer::<General>(),
        }
    }
    Len {
        let sequence: &Value = cpu.get(cpu.b());
        match sequence.as_array().map(Array::len).or_else(|| sequence.as_text().map(|text| text.len())) {
            Some(len) => cpu.put_scalar(cpu.a(), Value::int(len as i64)),
            None => cpu.defer::<General>(),
        }
    }
    RangeLen {
        match cpu.get(cpu.b()).as_int() {
            Some(count) => cpu.put_scalar(cpu.a(), Value::int(count)),
            None => Len::run(cpu),
        }
    }
    RangeKeys {
        match cpu.get(cpu.b()).tag() {
            Tag::Int | Tag::Array | Tag::String | Tag::Bytes => cpu.put_scalar(cpu.a(), Value::NIL),
            _ => cpu.defer::<General>(),
        }
    }
    RangeKey {
        match cpu.get(cpu.wide() as u32).as_int().filter(|_| cpu.get(cpu.b()).tag() == Tag::Nil) {
            Some(pass) => cpu.put_scalar(cpu.a(), Value::int(pass)),
            None => cpu.defer::<General>(),
        }
    }
    /// Makes a struct or closure. `wide` has the id, then the count, then the tag.
    NewRecord {
        cpu.outline(|cpu| {
            let (id, count, is_struct) = (cpu.wide() as u32, (cpu.wide() >> 32) as u8, cpu.wide() >> 40 != 0);
            let values = cpu.frame.at_offset(cpu.b()).span(Span { first: 0, count: count.into() }).iter_mut().map(Value::take);
            let record: Value = Record::create(&cpu.context().heap, if is_struct { Tag::Struct } else { Tag::Func }, id, values)?;
            cpu.frame.at_offset(cpu.a()).set(0, record);
            Ok(cpu.onward())
        })
    }
    /// Joins the strings in two registers.
    Concat {
        cpu.outline(|cpu| match cpu.get(cpu.b()).as_text().zip(cpu.get(cpu.wide() as u32).as_text()) {
            Some((a, b)) if Context::bytes_are_free(a.len() + b.len()) => {
                cpu.frame.at_offset(cpu.a()).set(0, a.concat(b)?);
                Ok(cpu.onward())
            }
            _ => general::execute(cpu),
        })
    }
}

/// A word that stores `src`, with the handler for a register or the one for a constant.
fn storing(handlers: [Handler; 2], a: u32, b: u32, src: &Operand) -> Word {
    match src {
        Operand::Reg(register) => Word::new(handlers[0], a, b, Word::offset(*register).into()),
        Operand::Const(value) => Word::pointing(handlers[1], a, b, value),
    }
}

macro_rules! either_source {
    ($name:ident $(, $key:ty)?) => {
        [handler::<$name<$($key,)? InRegister>>(), handler::<$name<$($key,)? InConstant>>()]
    };
}

fn load_slot(dst: u32, record: u32, tag: Tag, index: u32) -> Word {
    Word::new(handler::<LoadSlot>(), dst, record, (tag as u64) << 32 | u64::from(index))
}

/// The word for an action, if one of these handlers serves it. The action must outlive the word.
pub(super) fn word(program: &Program, action: &Action) -> Option<Word> {
    let at = Word::offset;
    Some(match *action {
        Action::Copy { dst, src: Operand::Const(value) } if value.tag() == Tag::Int => {
            Word::new(handler::<LoadInt>(), at(dst), 0, value.bits())
        }
        Action::Copy { dst, ref src } => storing(either_source!(Copy), at(dst), 0, src),
        Action::Take { dst, src } => Word::new(handler::<Take>(), at(dst), at(src), 0),
        Action::Clear(register) => Word::new(handler::<Clear>(), at(register), 0, 0),
        Action::Rotate(Span { first, count: 2 }) => Word::new(handler::<Swap>(), at(first), 0, 0),
        Action::LoadEternal { dst, value: Eternal::String(id) } => {
            Word::new(handler::<LoadString>(), at(dst), at(id.0), 0)
        }
        Action::LoadEternal { dst, value: Eternal::Closure(id) } => {
            Word::new(handler::<LoadClosure>(), at(dst), at(id.0), 0)
        }
        Action::LoadGlobal { dst, global } => Word::new(handler::<LoadGlobal>(), at(dst), at(global.0), 0),
        Action::StoreGlobal { global, ref src } => storing(either_source!(StoreGlobal), at(global.0), 0, src),
        Action::LoadCapture { dst, closure, index } => load_slot(at(dst), at(closure), Tag::Func, index),
        Action::Is { dst, src, tag } => Word::new(handler::<Is>(), at(dst), at(src), tag as u64),
        Action::Expect { src, tag } => Word::new(handler::<Expect>(), at(src), tag as u32, 0),
        Action::GetField { dst, object, .. } => Word::new(handler::<GetField>(), at(dst), at(object), NO_SHAPE),
        Action::SetField { object, src: Operand::Reg(src), .. } => {
            Word::new(handler::<SetField>(), at(object), at(src), NO_SHAPE)
        }
        Action::SetField { object, .. } => Word::new(handler::<SetFieldToConstant>(), at(object), 0, NO_SHAPE),
        Action::Gather { dst, aggregate, values } => {
            let (id, is_struct): (u32, bool) = match aggregate {
                Aggregate::Closure(function) => (function.0, false),
                Aggregate::Struct(layout) if program.layout_shape(layout) != ShapeId::DICTIONARY => {
                    (program.layout_shape(layout).0, true)
                }
                _ => return None,
            };
            let wide: u64 = u64::from(id) | u64::from(values.count) << 32 | u64::from(is_struct) << 40;
            Word::new(handler::<NewRecord>(), at(dst), at(values.first), wide)
        }
        Action::Apply { opcode, dst, ref operands } => return primitive(opcode, dst.map_or(0, at), operands),
        _ => return None,
    })
}

fn primitive(opcode: Opcode, dst: u32, operands: &[Operand]) -> Option<Word> {
    let first: u32 = Word::offset(operands.first()?.register()?);
    let unary = |chosen: Handler| Word::new(chosen, dst, first, 0);
    let store_slot =
        |tag: Tag, index: u32| storing(either_source!(StoreSlot), first, (tag as u32) << 8 | index, &operands[1]);
    let key = || match operands[1] {
        Operand::Reg(register) => Some((Word::offset(register), false)),
        Operand::Const(index) => Some((index.value().as_int()?.try_into().ok()?, true)),
    };
    Some(match opcode {
        Opcode::Not => unary(handler::<Not>()),
        Opcode::Len => unary(handler::<Len>()),
        Opcode::Pop => unary(handler::<Pop>()),
        Opcode::RangeLen => unary(handler::<RangeLen>()),
        Opcode::RangeKeys => unary(handler::<RangeKeys>()),
        Opcode::RangeKey => Word::new(handler::<RangeKey>(), dst, first, Word::offset(operands[1].register()?).into()),
        Opcode::PairFirst => load_slot(dst, first, Tag::Pair, 0),
        Opcode::PairSecond => load_slot(dst, first, Tag::Pair, 1),
        Opcode::CellGet => load_slot(dst, first, Tag::Cell, 0),
        Opcode::PairSetFirst => store_slot(Tag::Pair, 0),
        Opcode::PairSetSecond => store_slot(Tag::Pair, 1),
        Opcode::CellSet => store_slot(Tag::Cell, 0),
        Opcode::Push => storing(either_source!(Push), first, 0, &operands[1]),
        Opcode::IndexGet => match key()? {
            (key, false) => Word::new(handler::<GetIndex<InRegister>>(), dst, key, first.into()),
            (key, true) => Word::new(handler::<GetIndex<InConstant>>(), dst, key, first.into()),
        },
        Opcode::IndexSet => match key()? {
            (key, false) => storing(either_source!(SetIndex, InRegister), first, key, &operands[2]),
            (key, true) => storing(either_source!(SetIndex, InConstant), first, key, &operands[2]),
        },
        _ => return None,
    })
}
