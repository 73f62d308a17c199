//! Reading, writing and making objects.

use super::Builder;
use super::emit::Join;
use crate::bytecode::{Opcode, StringId, Tag, TypeSet};
use crate::engine::jit::Modules;
use crate::engine::jit::ssa::{BlockId, ExitReason, Helper, Memory, Meta, Op, Place, StateId, Val, Vals};
use crate::engine::planted::planted;
use crate::engine::register::Aggregate;
use crate::runtime::{Object, Record, ShapeId, Shapes};

/// How many shapes a field access tests for when there is no profile to go by.
const GUESSED_SHAPES: usize = 3;

impl Builder<'_> {
    pub(super) fn meta(&mut self, meta: Meta, memory: Memory, object: Val) -> Val {
        self.emit(Op::Meta(meta, memory), &[object], TypeSet::INT)
    }

    pub(super) fn load(&mut self, place: Place, address: &[Val]) -> Val {
        // If the result's type is guarded, exiting from before the load keeps the result out of the state.
        self.state_here();
        let types: TypeSet = match place {
            Place::Element(Some(tag)) => tag.set(),
            Place::Byte(_) => TypeSet::INT,
            _ => TypeSet::ANY,
        };
        self.emit(Op::Load(place), address, types)
    }

    /// A store is cheapest when the old value is known to need no release and to have the right tag.
    pub(super) fn store(&mut self, place: Place, address: &[Val], value: Val) -> Val {
        let old: Val = self.load(place, address);
        let old: Val = self.speculate_type(old, self.feedback().overwritten_types());
        self.emit(Op::Store(place), &[address[0], address[1], address[2], value, old], TypeSet::NIL);
        self.had_effect();
        self.graph.nil()
    }

    fn access(&mut self, place: Place, address: &[Val], stored: Option<Val>) -> Val {
        match stored {
            Some(value) => self.store(place, address, value),
            None => self.load(place, address),
        }
    }

    /// Reads a slot of a pair or cell, or writes it if there is a second operand.
    pub(super) fn fixed_slot(&mut self, tag: Tag, index: usize, operands: &[Val]) -> Val {
        let address: [Val; 3] =
            [operands[0], self.meta(Meta::InlineSlots, Memory::NONE, operands[0]), self.graph.int(index as i64)];
        self.access(Place::Slot(Memory::slot(tag, index)), &address, operands.get(1).copied())
    }

    pub(super) fn load_capture(&mut self, closure: Val, index: u32) -> Val {
        let is_inline: bool = self.modules.function(self.frame().function).captures as usize <= Record::MOST_INLINE;
        let slots: Val = self.meta(if is_inline { Meta::InlineSlots } else { Meta::Slots }, Memory::NONE, closure);
        // Only a closure of this function has that slot, so the load must stay where that is known.
        let anchor: Val = self.frame().anchor;
        let address: [Val; 4] = [closure, slots, self.graph.int(index.into()), anchor];
        self.load(Place::Slot(Memory::NONE), &address)
    }

    pub(super) fn new_record(&mut self, tag: Tag, id: u32, values: &[Val]) -> Val {
        let state: StateId = self.bare_state();
        let record: Val = self.emit(Op::New(tag, id), values, tag.set());
        self.graph[record].state = Some(state);
        record
    }

    pub(super) fn gather(&mut self, aggregate: Aggregate, values: &[Val]) -> Val {
        let (tag, id): (Tag, Option<u32>) = match aggregate {
            Aggregate::Array => (Tag::Array, None),
            Aggregate::Closure(function) => (Tag::Func, Some(function.0)),
            Aggregate::Object(layout) => {
                let fits: bool = values.len() == self.modules.of(layout.0).layout(layout).len()
                    && values.len() < Object::MOST_INLINE;
                if let Some(shape) = self.modules.of(layout.0).object_shape(layout).filter(|_| fits) {
                    let slots: Vals = std::iter::once(self.graph.nil()).chain(values.iter().copied()).collect();
                    return self.new_record(Tag::Object, shape.0, &slots);
                }
                (Tag::Object, None)
            }
            Aggregate::Struct(layout) => {
                let shape: ShapeId = self.modules.of(layout.0).layout_shape(layout);
                (Tag::Struct, (shape != ShapeId::DICTIONARY).then_some(shape.0))
            }
        };
        match id.filter(|_| values.len() <= Record::MOST_INLINE) {
            Some(id) => self.new_record(tag, id, values),
            None => self.runtime(Helper::Gather(aggregate), values, tag.set()),
        }
    }

    /// The shapes to test for at a field access, and whether to speculate that there is no other. Each has
    /// the field's slot, and the shape that it grows into if a store must add the field.
    fn likely_shapes(&self, name: StringId, stores: bool) -> (Vec<(ShapeId, usize, Option<ShapeId>)>, bool) {
        let modules: &Modules = self.modules;
        let (known, text): (&Shapes, &[u8]) = (modules.shapes(), modules.string(name));
        let with_slot = |shape: ShapeId| match known.slot(shape, text) {
            Some(slot) => Some((shape, slot, None)),
            None if !stores || shape == ShapeId::DICTIONARY => None,
            None => Some(known.with_field(shape, text))
                .filter(|&grown| grown != ShapeId::DICTIONARY)
                .map(|grown| (shape, known.names(shape).len(), Some(grown))),
        };
        let seen: Vec<u32> = if self.may_speculate() { self.feedback().ids() } else { Vec::new() };
        if seen.is_empty() {
            return (
                modules
                    .of(name.0)
                    .shapes_with_field(name)
                    .iter()
                    .copied()
                    .filter_map(with_slot)
                    .take(GUESSED_SHAPES)
                    .collect(),
                false,
            );
        }
        let shapes: Vec<(ShapeId, usize, Option<ShapeId>)> =
            seen.iter().copied().map(ShapeId).filter_map(with_slot).collect();
        let is_all: bool = shapes.len() == seen.len() && !self.feedback().has_seen_others() && self.may_guard();
        (shapes, is_all)
    }

    /// Indexes a struct, which with a constant name is a field access.
    pub(super) fn named_field(&mut self, opcode: Opcode, operands: &[Val]) -> Val {
        match self.constant_name(operands[1]) {
            Some(name) => self.field(operands[0], name, operands.get(2).copied()),
            _ if opcode == Opcode::IndexGet => self.runtime(Helper::Apply(opcode), operands, TypeSet::ANY),
            _ => self.runtime(Helper::Apply(opcode), operands, TypeSet::NIL),
        }
    }

    /// Reads a field, or writes it.
    pub(super) fn field(&mut self, object: Val, name: StringId, stored: Option<Val>) -> Val {
        let object: Val = self.speculate_type(object, self.feedback().operand_types(0));
        let (shapes, is_all): (Vec<(ShapeId, usize, Option<ShapeId>)>, bool) =
            self.likely_shapes(name, stored.is_some());
        let (mut join, mut failures): (Join, Vec<BlockId>) = (Join::default(), Vec::new());
        if !shapes.is_empty() && self.types(object).contains(Tag::Struct) {
            let state: StateId = self.state_here();
            let record: Val = if is_all {
                self.narrow(object, TypeSet::STRUCT)
            } else {
                self.test_type(object, TypeSet::STRUCT, &mut failures)
            };
            let shape: Val = self.meta(Meta::Id, Memory::SHAPE, record);
            for (index, &(expected, slot, grown)) in shapes.iter().enumerate() {
                let matches: Val = self.equals(shape, expected.0.into());
                let (proof, other): (Val, Option<BlockId>) = match is_all && index + 1 == shapes.len() {
                    true if planted("missing-shape-guard") => (self.graph.nil(), None),
                    true => (self.guard(matches, ExitReason::Shape), None),
                    false => {
                        let other: BlockId = self.fork(matches, false);
                        (self.emit(Op::Anchor, &[], TypeSet::NIL), Some(other))
                    }
                };
                let field: Memory = self.graph.field(self.modules.string(name));
                let result: Val = if let Some((grown, value)) = grown.zip(stored) {
                    self.grow(Op::AddField { slot: slot as u32, grown: grown.0, field }, &[record, value, proof])
                } else {
                    let address: [Val; 4] =
                        [record, self.meta(Meta::Slots, Memory::SHAPE, record), self.graph.int(slot as i64), proof];
                    self.access(Place::Slot(field), &address, stored)
                };
                self.arrive(&mut join, &[result]);
                let Some(other) = other else { return self.finish(join, 1)[0] };
                self.continue_in(other);
                self.state = Some(state);
            }
            failures.push(self.block);
            self.merge_paths(&failures, !self.request.speculates());
        }
        let key: Val = self.string(name);
        let result = match stored {
            None => self.runtime(Helper::GetField, &[object, key], TypeSet::ANY),
            Some(value) => self.runtime(Helper::SetField, &[object, key, value], TypeSet::NIL),
        };
        self.arrive(&mut join, &[result]);
        self.finish(join, 1)[0]
    }

    /// The kind of memory that a sequence's length and address are in.
    fn layout_memory(&self, sequence: Val) -> Memory {
        if self.types(sequence) == TypeSet::STRING { Memory::NONE } else { Memory::LENGTH }
    }

    pub(super) fn len(&mut self, sequence: Val) -> Val {
        self.meta(Meta::Len, self.layout_memory(sequence), sequence)
    }

    /// The address of an element, once its index is known to be in range.
    fn checked_address(&mut self, sequence: Val, index: Val) -> Vals {
        let len: Val = self.len(sequence);
        let in_range: Val = self.emit(Op::Below, &[index, len], TypeSet::BOOL);
        let guard: Val = self.guard(in_range, ExitReason::Bounds);
        [sequence, self.meta(Meta::Data, self.layout_memory(sequence), sequence), index, guard].into()
    }

    fn byte_place(&self, sequence: Val) -> Place {
        Place::Byte(if self.types(sequence) == TypeSet::STRING { Memory::NONE } else { Memory::BYTE })
    }

    /// Reads a byte, or writes it if there is a third operand.
    pub(super) fn byte(&mut self, operands: &[Val]) -> Val {
        let address: Vals = self.checked_address(operands[0], operands[1]);
        self.access(self.byte_place(operands[0]), &address, operands.get(2).copied())
    }

    /// Speculates that all of an array's elements have the tag that they have always had here.
    pub(super) fn element_place(&mut self, address: &mut Vals, stored: Option<Val>) -> Place {
        let fits = |tag: &Tag| self.may_speculate() && stored.is_none_or(|value| self.types(value).contains(*tag));
        let Some(tag) = self.feedback().uniform_tag().filter(fits) else { return Place::Element(None) };
        let uniform: Val = self.meta(Meta::Uniform, Memory::UNIFORM, address[0]);
        let matches: Val = self.equals(uniform, tag as i64);
        if !planted("missing-element-guard") {
            address.push(self.guard(matches, ExitReason::Elements));
        }
        Place::Element(Some(tag))
    }

    /// Reads an element of an array, or writes it if there is a third operand.
    pub(super) fn element(&mut self, operands: &[Val]) -> Val {
        let mut address: Vals = self.checked_address(operands[0], operands[1]);
        let mut stored: Option<Val> = operands.get(2).copied();
        let place: Place = self.element_place(&mut address, stored);
        if let (Place::Element(Some(tag)), Some(value)) = (place, stored) {
            stored = Some(self.narrow(value, tag.set()));
        }
        self.access(place, &address, stored)
    }

    /// An array's element, or nil if it has none at that index.
    pub(super) fn element_or_nil(&mut self, array: Val, index: Val) -> Val {
        let (len, nil, mut join) = (self.len(array), self.graph.nil(), Join::default());
        let in_range: Val = self.emit(Op::Below, &[index, len], TypeSet::BOOL);
        let (state, outside) = (self.state, self.fork(in_range, false));
        let proof: Val = self.emit(Op::Anchor, &[], TypeSet::NIL);
        let address: [Val; 4] = [array, self.meta(Meta::Data, Memory::LENGTH, array), index, proof];
        let element: Val = self.load(Place::Element(None), &address);
        self.arrive(&mut join, &[element]);
        self.continue_in(outside);
        self.state = state;
        self.arrive(&mut join, &[nil]);
        self.finish(join, 1)[0]
    }

    /// `values.get` of a value that is no array.
    pub(super) fn only_value(&mut self, value: Val, index: Val) -> Val {
        let (nil, mut join) = (self.graph.nil(), Join::default());
        if let Some(index) = self.graph.as_int(index) {
            return if index == 0 { value } else { nil };
        }
        let is_first: Val = self.equals(index, 0);
        let other: BlockId = self.fork(is_first, false);
        self.arrive(&mut join, &[value]);
        self.continue_in(other);
        self.arrive(&mut join, &[nil]);
        self.finish(join, 1)[0]
    }

    /// Emits a push or an added field, which can fail only for want of memory.
    pub(super) fn grow(&mut self, op: Op, operands: &[Val]) -> Val {
        let state: StateId = self.bare_state();
        let node: Val = self.emit(op, operands, TypeSet::NIL);
        self.graph[node].state = Some(state);
        self.had_effect();
        self.graph.nil()
    }

    pub(super) fn pop(&mut self, list: Val) -> Val {
        let operands: [Val; 2] = [self.len(list), self.graph.int(1)];
        let last: Val = self.emit(Op::Int(Opcode::Sub), &operands, TypeSet::INT);
        let element: Val =
            if self.types(list) == TypeSet::ARRAY { self.element(&[list, last]) } else { self.byte(&[list, last]) };
        self.emit(Op::Shrink, &[list, last, element], TypeSet::NIL);
        self.had_effect();
        element
    }
}
