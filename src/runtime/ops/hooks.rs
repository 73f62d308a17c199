//! Links, and the instructions that leave what they cannot do to a guest function.
//!
//! A *link* is an object that says how a value behaves. An object has its own, and each other type has one
//! for all its values. A *hook* is the key in a link under which one instruction looks.

use super::objects::{self, IfNil, Place};
use super::{NOTHING, Outcome, collections, fields};
use crate::bytecode::effects::Calls;
use crate::bytecode::{Opcode, StringId, Tag, TrapKind};
use crate::runtime::{Context, Map, Object, Trap, Value};

/// How many objects a lookup goes on to before it falls back, which keeps an instruction's work bounded.
const MOST_LINKS: usize = 16;

#[inline(always)]
pub(crate) fn link_of(context: &Context, value: &Value) -> Value {
    value.as_object().map_or_else(|| context.type_links[value.tag() as usize].clone(), |own| own.slot(Object::LINK))
}

pub(super) fn set_link(context: &mut Context, value: &Value, link: &Value) -> Outcome {
    match value.as_object() {
        Some(object) => drop(object.replace_slot(Object::LINK, link.clone())),
        None => context.type_links[value.tag() as usize].assign(link.clone()),
    }
    NOTHING
}

/// What a value's link has under a hook.
#[inline(always)]
fn hooked(context: &mut Context, value: &Value, hook: &Value) -> Value {
    link_of(context, value).as_object().map_or(Value::NIL, |link| objects::get(context, link, hook))
}

/// Looks for a key that a value does not have in the objects that its hooks lead to. `None` asks for the fallback.
#[inline(always)]
pub(crate) fn look_beyond(context: &mut Context, receiver: &Value, key: &Value, hook: &Value) -> Option<Value> {
    let mut holder = receiver.clone();
    for _ in 0..MOST_LINKS {
        let next = hooked(context, &holder, hook);
        if next.tag() == Tag::Nil && holder.tag() == Tag::Object {
            return Some(Value::NIL);
        }
        let found = objects::get(context, next.as_object()?, key);
        if found.tag() != Tag::Nil {
            return Some(found);
        }
        holder = next;
    }
    None
}

/// Whether a key is absent and the object's link has something under a hook.
#[inline(always)]
fn intercepts(context: &mut Context, object: &Object, place: &Place, hook: &Value) -> bool {
    let has_hook = |link: &Object| objects::get(context, link, hook).tag() != Tag::Nil;
    place.value(object).tag() == Tag::Nil && object.slot(Object::LINK).as_object().is_some_and(has_hook)
}

#[inline(always)]
pub(crate) fn intercepts_store(context: &mut Context, object: &Object, place: &Place, hook: StringId) -> bool {
    object.is_filled(Object::LINK) && {
        let hook = context.string(hook).clone();
        intercepts(context, object, place, &hook)
    }
}

#[inline(always)]
fn store(context: &mut Context, opcode: Opcode, [target, key, value]: [&Value; 3], hook: &Value) -> Outcome {
    let Some(object) = target.as_object() else { return Ok(None) };
    let place = objects::find(context, object, key);
    if intercepts(context, object, &place, hook) || Map::check_key(key).is_err() {
        return Ok(None);
    }
    let if_nil = if opcode == Opcode::FieldSet { IfNil::Reserve } else { IfNil::Nothing };
    if opcode == Opcode::IndexSet {
        context.restartable(|context| collections::charge_key(context, key))?;
    }
    objects::set_at(context, object, (key, place), value.clone(), if_nil).and(NOTHING)
}

/// Runs an instruction that has a hook, and gives `None` if its fallback is to take over. It has then charged nothing.
/// The name of a field is the second operand.
#[inline(always)]
pub(crate) fn attempt_hooked(context: &mut Context, opcode: Opcode, operands: &[Value], hook: &Value) -> Outcome {
    let mut has_hook = |value: &Value| value.tag() == Tag::Object && hooked(context, value, hook).tag() != Tag::Nil;
    match (opcode, operands) {
        (Opcode::IndexGet | Opcode::FieldGet, [receiver, key]) => {
            let own = receiver.as_object().map(|object| objects::get(context, object, key));
            let found = own.filter(|own| own.tag() != Tag::Nil).or_else(|| look_beyond(context, receiver, key, hook));
            if opcode == Opcode::IndexGet && found.is_some() {
                context.restartable(|context| collections::charge_key(context, key))?;
            }
            Ok(found)
        }
        (Opcode::IndexSet | Opcode::FieldSet, [target, key, value]) => {
            store(context, opcode, [target, key, value], hook)
        }
        (Opcode::Len, [value]) if has_hook(value) => Ok(None),
        (Opcode::Eq | Opcode::Ne, [a, b])
            if a.tag() == b.tag() && a.bits() != b.bits() && (a.tag() == Tag::Host || has_hook(a) || has_hook(b)) =>
        {
            Ok(None)
        }
        _ => attempt(context, opcode, operands),
    }
}

/// As that, for an instruction with a fallback and no hook.
#[inline(never)]
pub(crate) fn attempt(context: &mut Context, opcode: Opcode, operands: &[Value]) -> Outcome {
    let outcome = match (opcode, operands) {
        (Opcode::CollectPoll, _) => return Ok((!context.heap.poll_for_collection()).then_some(Value::NIL)),
        (Opcode::FieldGet, [object, name]) => fields::get_field(context, object, name),
        (Opcode::FieldSet, [object, name, value]) => {
            fields::set_field(context, object, name, value).map(|()| Value::NIL)
        }
        // This spares making a message that nobody reads.
        _ if !super::suits(opcode, operands) => return Ok(None),
        _ => super::execute(context, opcode, operands),
    };
    let calls_host = opcode.effects().calls == Calls::HostObject && operands[0].tag() == Tag::Host;
    let is_refusal = |trap: &Trap| trap.catchable && trap.kind != TrapKind::Host && !calls_host;
    outcome.map(Some).or_else(|trap| if is_refusal(&trap) { Ok(None) } else { Err(trap) })
}
