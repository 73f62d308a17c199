//! Keys of objects and maps, and the links that a hook follows.
//!
//! Nothing is cached, so nothing has to be invalidated: the code walks the links that the profile saw, and
//! tests the shape of each object on the way. Those tests are loads like any other, which are merged and hoisted.

use super::Builder;
use super::emit::Join;
use crate::bytecode::{Opcode, StringId, Tag, TypeSet};
use crate::engine::jit::Failure;
use crate::engine::jit::ssa::{BlockId, ExitReason, Helper, Memory, Meta, Op, Place, Search, StateId, Val, Vals};
use crate::engine::planted::planted;
use crate::engine::profile::{Feedback, Seen};
use crate::runtime::{Context, Object, Scalar, ShapeId};

const PRESENT: TypeSet = TypeSet(TypeSet::ANY.0 & !TypeSet::NIL.0);
/// The keys that are equal only to themselves.
const EXACT_KEYS: TypeSet = TypeSet(PRESENT.0 & !TypeSet::STRING.0 & !TypeSet::FLOAT.0);

/// The paths of one instruction that have not come to its end. All can exit to its start.
pub(super) struct Paths {
    state: StateId,
    done: Join,
    /// Those that leave the whole instruction to the runtime.
    slow: Vec<BlockId>,
    /// Those on which its fallback takes over.
    declined: Vec<BlockId>,
}

/// Where an object of a known shape keeps a name.
#[derive(Clone, Copy)]
enum Home {
    Slot(usize),
    /// Nowhere. Adding it would take this slot and give this shape.
    Absent(usize, Option<ShapeId>),
    Table,
}

impl<'a> Builder<'a> {
    fn paths(&mut self) -> Paths {
        Paths { state: self.state_here(), done: Join::default(), slow: Vec::new(), declined: Vec::new() }
    }

    /// Goes on where some of an instruction's paths meet.
    fn resume_in(&mut self, blocks: &[BlockId], paths: &Paths) {
        self.state = Some(paths.state);
        self.merge_paths(blocks, false);
    }

    /// Ends the present path, and adds it to a list.
    pub(super) fn divert(&mut self, list: &mut Vec<BlockId>) {
        if self.reachable {
            list.push(self.block);
            self.abandon_path();
        }
    }

    /// Goes on where a value has one of these types. Any other goes to `others`.
    pub(super) fn only_where(&mut self, value: Val, types: TypeSet, others: &mut Vec<BlockId>) -> Val {
        if !self.reachable || !self.types(value).meets(types) {
            self.divert(others);
            return value;
        }
        self.test_type(value, types, others)
    }

    /// Speculates on a value's one type, or else on whether it is nil.
    fn speculate_presence(&mut self, value: Val, seen: TypeSet) -> Val {
        let expected = if seen.only().is_some() || seen.contains(Tag::Nil) { seen } else { PRESENT };
        if seen.is_empty() || (seen.contains(Tag::Nil) && seen.0.count_ones() > 2) {
            value
        } else {
            self.speculate_types(value, expected)
        }
    }

    /// The name, if a key is a constant string that costs no fuel.
    pub(super) fn constant_name(&self, key: Val) -> Option<StringId> {
        self.graph.as_string(key).filter(|&name| Context::bytes_are_free(self.modules.string(name).len()))
    }

    /// The memory that holds the values of a key.
    pub(super) fn memory_of_key(&mut self, key: Val) -> Memory {
        match self.graph.as_string(key) {
            Some(name) => self.graph.field(self.modules.string(name)),
            None if self.types(key) == TypeSet::STRING => Memory::FIELDS,
            None if self.types(key).contains(Tag::String) => Memory::FIELDS | Memory::VALUES,
            None => Memory::VALUES,
        }
    }

    fn slot_address(&mut self, object: Val, slot: usize, proof: Val) -> [Val; 4] {
        [object, self.meta(Meta::Slots, Memory::SHAPE, object), self.graph.int(slot as i64), proof]
    }

    pub(super) fn link(&mut self, value: Val) -> Val {
        let nil = self.graph.nil();
        let link = match self.types(value).only().filter(|&tag| tag != Tag::Object) {
            Some(tag) => self.load(Place::TypeLink(tag), &[nil; 3]),
            None => {
                let address = self.slot_address(value, Object::LINK, nil);
                self.load(Place::Slot(Memory::LINK), &address)
            }
        };
        self.graph[link].types = TypeSet::LINK;
        link
    }

    pub(super) fn set_link(&mut self, object: Val, link: Val) -> Val {
        let nil = self.graph.nil();
        let address = self.slot_address(object, Object::LINK, nil);
        self.store(Place::Slot(Memory::LINK), &address, link)
    }

    /// The place of a key's value, which holds nil and must not be written if the key has none.
    fn locate(&mut self, search: Search, holder: Val, key: Val) -> (Place, [Val; 3]) {
        let address = self.emit(Op::Locate(search), &[holder, key], TypeSet::INT);
        (Place::Entry(self.memory_of_key(key)), [holder, address, key])
    }

    /// Builds `case` for each shape that was seen, with the guard or anchor that shows it, and gives what it makes.
    /// If there were too many, `case` is built once, with none.
    fn for_each_shape(
        &mut self,
        (object, name): (Val, StringId),
        step: &Feedback,
        mut case: impl FnMut(&mut Self, Option<(Home, Val)>) -> Val,
    ) -> Val {
        let seen = step.ids();
        if seen.is_empty() || step.has_seen_others() {
            return case(self, None);
        }
        let (state, id, mut join) = (self.state, self.meta(Meta::Id, Memory::SHAPE, object), Join::default());
        let (shapes, text) = (self.modules.shapes(), self.modules.string(name));
        for (index, &expected) in seen.iter().enumerate() {
            let shape = ShapeId(expected & !Object::HASHED);
            let home = match shapes.slot(shape, text) {
                Some(slot) => Home::Slot(slot + 1),
                None if expected & Object::HASHED != 0 => Home::Table,
                None => {
                    let grown = Some(shapes.with_field(shape, text)).filter(|&grown| grown != ShapeId::DICTIONARY);
                    Home::Absent(shapes.names(shape).len() + 1, grown)
                }
            };
            let matches = self.equals(id, expected.into());
            let other = (index + 1 < seen.len()).then(|| self.fork(matches, false));
            let proof = match other {
                Some(_) => self.emit(Op::Anchor, &[], TypeSet::NIL),
                None if matches!(home, Home::Absent(..)) && planted("override-unnoticed") => self.graph.nil(),
                None => self.guard(matches, ExitReason::Shape),
            };
            let value = case(self, Some((home, proof)));
            self.arrive(&mut join, &[value]);
            if let Some(other) = other {
                self.continue_in(other);
                self.state = state;
            }
        }
        self.finish(join, 1)[0]
    }

    /// Goes on where an int key is dense, and gives its address. If other keys were seen, it gives their path too.
    fn dense_address(&mut self, object: Val, key: Val, step: &Feedback) -> (Vals, Option<BlockId>) {
        let one = self.graph.int(1);
        let (index, len) = (self.emit(Op::Int(Opcode::Sub), &[key, one], TypeSet::INT), self.len(object));
        let is_dense = self.emit(Op::Below, &[index, len], TypeSet::BOOL);
        let has_missed = step.has_seen(Seen::AfterDense) || step.has_seen(Seen::OutsideDense);
        let other = has_missed.then(|| self.fork(is_dense, false));
        let proof = if has_missed {
            self.emit(Op::Anchor, &[], TypeSet::NIL)
        } else {
            self.guard(is_dense, ExitReason::Bounds)
        };
        ([object, self.meta(Meta::Data, Memory::LENGTH, object), index, proof].into(), other)
    }

    /// What an object itself has under a key, which is no string that costs fuel.
    fn own_value(&mut self, object: Val, key: Val, at: usize) -> Val {
        let step = self.feedback().step(at);
        let search = |this: &mut Self, search: Search| {
            let (place, address) = this.locate(search, object, key);
            this.load(place, &address)
        };
        let value = if let Some(name) = self.graph.as_string(key) {
            self.for_each_shape((object, name), step, |this, known| match known {
                Some((Home::Slot(slot), proof)) => {
                    let (place, address) =
                        (Place::Slot(this.memory_of_key(key)), this.slot_address(object, slot, proof));
                    this.load(place, &address)
                }
                Some((Home::Absent(..), _)) => this.graph.nil(),
                Some((Home::Table, _)) => search(this, Search::Table),
                None => search(this, Search::Named),
            })
        } else if self.types(key) == TypeSet::INT {
            let (state, mut join) = (self.state, Join::default());
            let (mut address, other) = self.dense_address(object, key, step);
            let is_first = at == 0 && step.has_seen(Seen::Dense);
            let place = if is_first { self.element_place(&mut address, None) } else { Place::Element(None) };
            let element = self.load(place, &address);
            self.arrive(&mut join, &[element]);
            self.state = state;
            self.merge_paths(other.as_slice(), false);
            let entry = search(self, Search::Table);
            self.arrive(&mut join, &[entry]);
            self.finish(join, 1)[0]
        } else {
            search(self, if self.types(key) == TypeSet::STRING { Search::Named } else { Search::Table })
        };
        self.speculate_presence(value, step.result_types())
    }

    /// Builds `case` for each kind of key that can be looked for inline. Any other goes the slow way.
    fn for_each_kind_of_key(&mut self, key: Val, paths: &mut Paths, mut case: impl FnMut(&mut Self, Val, &mut Paths)) {
        let seen = self.feedback().operand_types(1);
        let key = self.speculate_types(key, seen);
        for kind in [TypeSet::INT, TypeSet::STRING, EXACT_KEYS - TypeSet::INT] {
            if !self.reachable || !self.types(key).meets(kind) {
                continue;
            }
            let mut others = Vec::new();
            let typed = self.test_type(key, kind, &mut others);
            if kind == TypeSet::STRING && self.constant_name(typed).is_none() {
                let operands = [self.len(typed), self.graph.int(Context::FIRST_PAID_LENGTH as i64)];
                let is_free = self.emit(Op::Below, &operands, TypeSet::BOOL);
                if self.feedback().has_seen(Seen::LongKey) {
                    paths.slow.push(self.fork(is_free, true));
                } else {
                    self.guard(is_free, ExitReason::Bounds);
                }
            }
            case(self, typed, paths);
            self.resume_in(&others, paths);
        }
        self.divert(&mut paths.slow);
    }

    /// Goes on where a value has a link that has something under a hook, and gives that. The other paths go to `plain`.
    fn hooked(&mut self, value: Val, hook: StringId, at: usize, plain: &mut Vec<BlockId>) -> Val {
        let (link, hook) = (self.link(value), self.string(hook));
        let link = self.speculate_type(link, self.feedback().step(at).operand_types(0));
        let link = self.only_where(link, TypeSet::OBJECT, plain);
        if !self.reachable {
            return link;
        }
        let found = self.own_value(link, hook, at + 1);
        self.only_where(found, PRESENT, plain)
    }

    /// Goes on where an object has no such hook.
    fn unless_hooked(&mut self, object: Val, hook: StringId, at: usize, others: &mut Vec<BlockId>) {
        let (state, mut plain) = (self.state, Vec::new());
        self.hooked(object, hook, at, &mut plain);
        self.divert(others);
        self.state = state;
        self.merge_paths(&plain, false);
    }

    fn read(&mut self, receiver: Val, key: Val, hook: Option<StringId>, paths: &mut Paths) {
        let (mut holder, nil) = (receiver, self.graph.nil());
        for at in (0..).step_by(2) {
            let (is_object, mut missing) = (self.types(holder) == TypeSet::OBJECT, Vec::new());
            if !self.reachable || (at > 0 && self.feedback().step(at).result_types().is_empty()) {
                return self.divert(&mut paths.slow);
            }
            let value = if is_object { self.own_value(holder, key, at) } else { nil };
            let Some(hook) = hook else { return self.arrive(&mut paths.done, &[value]) };
            let value = self.only_where(value, PRESENT, &mut missing);
            self.arrive(&mut paths.done, &[value]);
            self.resume_in(&missing, paths);
            if !self.reachable {
                return;
            }
            let mut plain = Vec::new();
            let next = self.hooked(holder, hook, at, &mut plain);
            holder = self.only_where(next, TypeSet::OBJECT, &mut paths.declined);
            let mut onward = Vec::new();
            self.divert(&mut onward);
            self.resume_in(&plain, paths);
            if is_object {
                self.arrive(&mut paths.done, &[nil])
            } else {
                self.divert(&mut paths.declined)
            }
            self.resume_in(&onward, paths);
        }
    }

    /// Overwrites a key that is present, where that needs no hook. `may_be_absent` says that the link has none.
    fn overwrite(&mut self, place: Place, address: &[Val], value: Val, may_be_absent: bool, paths: &mut Paths) {
        if !may_be_absent && !planted("store-skips-hook") {
            let old = self.load(place, address);
            let old = self.speculate_presence(old, self.feedback().overwritten_types());
            self.only_where(old, PRESENT, &mut paths.slow);
        }
        let nil = self.store(place, address, value);
        self.arrive(&mut paths.done, &[nil]);
    }

    fn write(&mut self, opcode: Opcode, [object, key, value]: [Val; 3], hook: Option<StringId>, paths: &mut Paths) {
        let step = self.feedback().step(0);
        let has_added = step.result_types().contains(Tag::Nil);
        if let Some(hook) = hook.filter(|_| has_added) {
            self.unless_hooked(object, hook, 0, &mut paths.slow);
        }
        let may_add = has_added || hook.is_none();
        let in_table = |this: &mut Self, search: Search, paths: &mut Paths| {
            let (place, address) = this.locate(search, object, key);
            this.overwrite(place, &address, value, false, paths);
        };
        if let Some(name) = self.graph.as_string(key) {
            self.for_each_shape((object, name), step, |this, known| {
                let field = this.memory_of_key(key);
                match known {
                    Some((Home::Slot(slot), proof)) => {
                        let address = this.slot_address(object, slot, proof);
                        this.overwrite(Place::Slot(field), &address, value, may_add, paths);
                    }
                    Some((Home::Absent(slot, Some(grown)), proof)) if may_add => {
                        let value = if opcode == Opcode::IndexSet { this.present(value, paths) } else { value };
                        let nil = this
                            .grow(Op::AddField { slot: slot as u32, grown: grown.0, field }, &[object, value, proof]);
                        this.arrive(&mut paths.done, &[nil]);
                    }
                    Some((Home::Absent(..), _)) => this.divert(&mut paths.slow),
                    Some((Home::Table, _)) => in_table(this, Search::Table, paths),
                    None => in_table(this, Search::Named, paths),
                }
                value
            });
        } else if self.types(key) == TypeSet::INT {
            let value = self.present(value, paths);
            let (mut address, other) = self.dense_address(object, key, step);
            let index = address[2];
            let place = if step.has_seen(Seen::Dense) {
                self.element_place(&mut address, Some(value))
            } else {
                Place::Element(None)
            };
            let stored = if let Place::Element(Some(tag)) = place { self.narrow(value, tag.set()) } else { value };
            self.overwrite(place, &address, stored, may_add, paths);
            self.resume_in(other.as_slice(), paths);
            if self.reachable && step.has_seen(Seen::AfterDense) && may_add {
                self.append(object, index, value, paths);
            }
            if self.reachable {
                in_table(self, Search::Table, paths);
            }
        } else {
            in_table(self, if self.types(key) == TypeSet::STRING { Search::Named } else { Search::Table }, paths);
        }
    }

    /// Goes on where a value to be stored is not nil.
    fn present(&mut self, value: Val, paths: &mut Paths) -> Val {
        let seen = self.feedback().operand_types(2);
        let value = self.speculate_presence(value, seen);
        self.only_where(value, PRESENT, &mut paths.slow)
    }

    /// Adds the key that follows the dense ones, and goes on where it is another, if any other was seen.
    fn append(&mut self, object: Val, index: Val, value: Val, paths: &mut Paths) {
        let (len, flags) = (self.len(object), self.meta(Meta::Flags, Memory::KEYS, object));
        let mask =
            self.graph.int(if planted("append-ignores-map") { 0 } else { (Object::SPARSE | Object::HOLEY).into() });
        let irregular = self.emit(Op::Int(Opcode::BitAnd), &[flags, mask], TypeSet::INT);
        let distance = self.emit(Op::Int(Opcode::BitXor), &[index, len], TypeSet::INT);
        let either = self.emit(Op::Int(Opcode::BitOr), &[irregular, distance], TypeSet::INT);
        let can_append = self.equals(either, 0);
        let other = self.feedback().step(0).has_seen(Seen::OutsideDense).then(|| self.fork(can_append, false));
        if other.is_none() {
            self.guard(can_append, ExitReason::Bounds);
        }
        let nil = self.grow(Op::Push, &[object, value]);
        self.arrive(&mut paths.done, &[nil]);
        self.resume_in(other.as_slice(), paths);
    }

    /// Reads or writes a key of a map.
    fn in_map(&mut self, opcode: Opcode, map: Val, key: Val, stored: Option<Val>, paths: &mut Paths) {
        let (place, address) = self.locate(Search::Table, map, key);
        if !self.types(key).within(TypeSet::BASIC_KEY) {
            // Unless the map has the key, it may be one that refuses such keys.
            let is_found = self.emit(Op::IsFound, &address[1..2], TypeSet::BOOL);
            paths.slow.push(self.fork(is_found, false));
        }
        if matches!(opcode, Opcode::IndexGet | Opcode::FieldGet) {
            let value = self.load(place, &address);
            return self.arrive(&mut paths.done, &[value]);
        }
        let mut result = self.emit(Op::IsFound, &address[1..2], TypeSet::BOOL);
        if let Some(value) = stored {
            paths.slow.push(self.fork(result, false));
            result = self.store(place, &address, value);
        }
        self.arrive(&mut paths.done, &[result]);
    }

    /// Whether an instruction on keys has met only objects and maps, or has a hook, and so is for [`keyed`](Self::keyed).
    pub(super) fn is_keyed(&self, opcode: Opcode) -> bool {
        use Opcode::*;
        let seen = if self.may_speculate() { self.feedback().operand_types(0) } else { TypeSet::EMPTY };
        let types = if seen.is_empty() { TypeSet::ANY } else { seen };
        let is_access = matches!(opcode, IndexGet | IndexSet | FieldGet | FieldSet);
        match self.fallback() {
            Some(fallback) => fallback.hook.is_some() && is_access,
            None => (is_access && types.within(TypeSet::HASHED)) || (opcode == Has && types == TypeSet::MAP),
        }
    }

    /// Reads, writes or tests for a key. The name of a field is the second operand.
    pub(super) fn keyed(&mut self, opcode: Opcode, operands: &[Val]) -> Result<Val, Failure> {
        let (mut paths, hook) = (self.paths(), self.fallback().and_then(|fallback| fallback.hook));
        let receiver = self.speculate_types(operands[0], self.feedback().operand_types(0));
        let is_profiled = self.may_speculate() && self.may_guard() && !self.feedback().operand_types(0).is_empty();
        let stored = operands.get(2).copied();
        let receivers: &[Tag] = match (hook, stored) {
            (Some(_), None) => &[Tag::Object, Tag::String],
            (Some(_), Some(_)) => &[Tag::Object],
            (None, _) if opcode == Opcode::Has => &[Tag::Map],
            (None, _) => &[Tag::Object, Tag::Map],
        };
        let mut left = self.types(receiver);
        for &tag in receivers.iter().filter(|&&tag| is_profiled && left.contains(tag)).collect::<Vec<_>>() {
            let mut others = Vec::new();
            let typed = match left == tag.set() {
                true => self.narrow(receiver, tag.set()),
                false => self.test_type(receiver, tag.set(), &mut others),
            };
            self.for_each_kind_of_key(operands[1], &mut paths, |this, key, paths| match (tag, stored) {
                (Tag::Map, _) => this.in_map(opcode, typed, key, stored, paths),
                (_, None) => this.read(typed, key, hook, paths),
                (_, Some(value)) => this.write(opcode, [typed, key, value], hook, paths),
            });
            self.resume_in(&others, &paths);
            left = left - tag.set();
        }
        let takes_none = hook.is_some() && !left.contains(Tag::Object) && stored.is_some();
        self.divert(if takes_none { &mut paths.declined } else { &mut paths.slow });
        let operands: Vals = std::iter::once(receiver).chain(operands[1..].iter().copied()).collect();
        self.finish_paths(opcode, &operands, paths)
    }

    /// Builds the slow path and the call to the fallback, and goes on where all paths meet.
    fn finish_paths(&mut self, opcode: Opcode, operands: &[Val], mut paths: Paths) -> Result<Val, Failure> {
        let slow = std::mem::take(&mut paths.slow);
        self.resume_in(&slow, &paths);
        if self.reachable {
            let result = match (opcode, self.types(operands[0])) {
                _ if self.fallback().is_some() => self.attempt(opcode, operands, &mut paths.declined),
                (Opcode::FieldGet, _) => self.runtime(Helper::GetField, operands, TypeSet::ANY),
                (Opcode::FieldSet, _) => self.runtime(Helper::SetField, operands, TypeSet::NIL),
                (Opcode::IndexSet, TypeSet::MAP) => self.runtime(Helper::MapSet, operands, TypeSet::NIL),
                _ => self.apply_in_runtime(opcode, operands),
            };
            self.arrive(&mut paths.done, &[result]);
        }
        self.fall_back(&paths.declined, paths.state, operands, &mut paths.done)?;
        Ok(self.finish(paths.done, 1)[0])
    }

    /// `len`, `eq` or `ne` with a hook, where the operands may be objects.
    pub(super) fn hooked_primitive(
        &mut self,
        opcode: Opcode,
        operands: &[Val],
        hook: StringId,
    ) -> Result<Val, Failure> {
        let (mut paths, mut others) = (self.paths(), Vec::new());
        let mut operands: Vals = operands.into();
        for (index, operand) in operands.iter_mut().enumerate() {
            let seen = self.feedback().operand_types(index);
            *operand = if seen.0.count_ones() <= 2 { self.speculate_types(*operand, seen) } else { *operand };
        }
        let special = if opcode == Opcode::Len { TypeSet::OBJECT } else { TypeSet::OBJECT | TypeSet::HOST };
        let seen_special = (0..operands.len()).fold(special, |all, index| all & self.feedback().operand_types(index));
        let typed: Vals = operands.iter().map(|&operand| self.only_where(operand, special, &mut others)).collect();
        if self.reachable && self.may_speculate() && self.may_guard() && seen_special.is_empty() {
            self.exit_here(ExitReason::Type);
        } else if self.reachable && self.may_speculate() && self.may_guard() && seen_special == TypeSet::OBJECT {
            let objects: Vals = typed.iter().map(|&operand| self.narrow(operand, TypeSet::OBJECT)).collect();
            let truth = |this: &mut Self, same: bool| this.graph.constant(Scalar::bool(same == (opcode == Opcode::Eq)));
            if opcode != Opcode::Len {
                let same = self.emit(Op::Same, &objects, TypeSet::BOOL);
                let (different, equal) = (self.fork(same, false), truth(self, true));
                self.arrive(&mut paths.done, &[equal]);
                self.resume_in(&[different], &paths);
            }
            for (at, &object) in (0..).step_by(2).zip(&objects) {
                if self.reachable && !planted("hook-unnoticed") {
                    self.unless_hooked(object, hook, at, &mut paths.declined);
                }
            }
            let result = if opcode == Opcode::Len { self.len(objects[0]) } else { truth(self, false) };
            self.arrive(&mut paths.done, &[result]);
        }
        self.divert(&mut paths.slow);
        self.resume_in(&others, &paths);
        if self.reachable {
            let result = self.primitive_cases(opcode, &operands, &mut paths.declined);
            self.arrive(&mut paths.done, &[result]);
        }
        self.finish_paths(opcode, &operands, paths)
    }
}
