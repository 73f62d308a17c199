//! Records how a key was looked for in objects, as the [steps](Feedback::step) of an instruction's feedback.

#![forbid(unsafe_code)]

use crate::bytecode::{Opcode, Tag};
use crate::engine::profile::{Feedback, Seen};
use crate::runtime::ops::{self, objects};
use crate::runtime::{Context, Object, Value};

/// Looks for a key in one object, and notes where it was and what it held.
fn note_search(context: &mut Context, step: &Feedback, object: &Object, key: &Value) -> Value {
    step.note_id(object.id());
    if let Some(index) = key.as_int().map(|int| int.wrapping_sub(1).cast_unsigned()) {
        let can_append = index == object.dense().len() as u64 && !object.has_any(Object::SPARSE | Object::HOLEY);
        step.note(match index < object.dense().len() as u64 {
            true => Seen::Dense,
            false if can_append => Seen::AfterDense,
            false => Seen::OutsideDense,
        });
    }
    let found = objects::get(context, object, key);
    step.result.note(&found);
    found
}

/// Notes a value's link in the step `at`, and in the next what the link has under a hook.
fn note_hook(context: &mut Context, feedback: &Feedback, at: usize, value: &Value, hook: &Value) -> Option<Value> {
    let link = ops::link_of(context, value);
    feedback.step_to_write(at)?.operands[0].note(&link);
    Some(note_search(context, feedback.step_to_write(at + 1)?, link.as_object()?, hook))
}

/// The name of a field is the second operand.
pub(super) fn record(context: &mut Context, feedback: &Feedback, opcode: Opcode, operands: &[Value], hook: &Value) {
    let (has_hook, mut holder) = (hook.tag() != Tag::Nil, operands[0].clone());
    if matches!(opcode, Opcode::Len | Opcode::Eq | Opcode::Ne) {
        let objects = (0..).step_by(2).zip(operands).filter(|(_, operand)| has_hook && operand.tag() == Tag::Object);
        return objects.for_each(|(at, operand)| drop(note_hook(context, feedback, at, operand, hook)));
    }
    let stores = matches!(opcode, Opcode::IndexSet | Opcode::FieldSet);
    for at in (0..).step_by(2) {
        let Some(step) = feedback.step_to_write(at) else { return };
        let found =
            holder.as_object().map(|object| note_search(context, step, object, &operands[1])).unwrap_or_default();
        if let Some(dense) = holder.as_object().map(Object::dense).filter(|dense| at == 0 && dense.len() > 0) {
            feedback.note_uniform(dense.uniform_tag().filter(|&tag| !stores || tag == operands[2].tag()));
        }
        if stores {
            feedback.overwritten.note(&found);
        }
        let goes_on = has_hook && (stores || found.tag() == Tag::Nil);
        match goes_on.then(|| note_hook(context, feedback, at, &holder, hook)).flatten() {
            Some(next) if next.tag() == Tag::Object && !stores => holder = next,
            _ => return,
        }
    }
}
