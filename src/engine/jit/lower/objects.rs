//! Loads, stores and allocation, on the layouts that the heap's types publish.

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{self, InstBuilder};

use super::Lowering;
use super::values::Held;
use crate::bytecode::{Tag, TypeSet};
use crate::engine::jit::helpers;
use crate::engine::jit::ssa::{ExitReason, Meta, Place, Val};
use crate::engine::jit::stubs::TRUSTED;
use crate::engine::planted::planted;

use crate::engine::code_table::Descriptor;
use crate::engine::frame::Reg;
use crate::runtime::heap::Header;
use crate::runtime::{
    Array, Bytes, CodePage, Context, FIRST_HOST_ID, Heap, Map, Object, PAGE_BITS, Record, Text, Value,
};

// All three kinds of sequence start alike, so one piece of code serves them.
const LEN: usize = Array::LEN_OFFSET;
const DATA: usize = Array::PAYLOADS_OFFSET;
const CAPACITY: usize = Array::CAPACITY_OFFSET;
const _: () = assert!(LEN == Bytes::LEN_OFFSET && DATA == Bytes::DATA_OFFSET && CAPACITY == Bytes::CAPACITY_OFFSET);
const _: () = assert!(LEN == Text::LEN_OFFSET && DATA == Text::DATA_OFFSET);
const _: () = assert!(Record::LEN_OFFSET == Record::ID_OFFSET + 4 && cfg!(target_endian = "little"));
const _: () = assert!(Object::LEN_OFFSET == Object::ID_OFFSET + 4 && Object::CAPACITY_OFFSET == Object::ID_OFFSET + 6);
const _: () = assert!(Object::FLAGS_OFFSET == Object::ID_OFFSET + 7);

impl Lowering<'_> {
    pub(super) fn take_register(&mut self, value: Val, register: Reg) -> Held {
        let (frame, offset): (ir::Value, usize) = (self.params[2], register as usize * size_of::<Value>());
        let held: Held = self.load_value(value, frame, offset);
        if self.graph[value].types.meets(TypeSet::HEAP) {
            let nil: ir::Value = self.int(0);
            self.store(frame, offset, nil);
            self.store(frame, offset + Value::BITS_OFFSET, nil);
        }
        held
    }

    /// The address of the entry for a function whose id is in a register.
    pub(super) fn function_entry(&mut self, id: ir::Value) -> ir::Value {
        let (pages, number) =
            (self.load_context(offset_of!(Context, engine.pages)), self.b.ins().ushr_imm_s(id, i64::from(PAGE_BITS)));
        let page: ir::Value = self.indexed(pages, number, size_of::<CodePage>() as i64);
        let descriptors: ir::Value = self.load(page, offset_of!(CodePage, descriptors));
        self.indexed(descriptors, id, size_of::<Descriptor>() as i64)
    }

    pub(super) fn meta(&mut self, meta: Meta, object: Val) -> ir::Value {
        let (is_object, object) = (self.graph[object].types == TypeSet::OBJECT, self.bits(object));
        match meta {
            Meta::Id if is_object => self.b.ins().uload32(TRUSTED, object, Object::ID_OFFSET as i32),
            Meta::Slots if is_object => self.load(object, Object::SLOTS_OFFSET),
            Meta::Flags => self.b.ins().uload8(I64, TRUSTED, object, Object::FLAGS_OFFSET as i32),
            Meta::Id => self.b.ins().uload32(TRUSTED, object, Record::ID_OFFSET as i32),
            Meta::Slots => self.load(object, Record::SLOTS_OFFSET),
            Meta::InlineSlots => self.b.ins().iadd_imm_s(object, size_of::<Record>() as i64),
            Meta::Len => self.load(object, LEN),
            Meta::Data => self.load(object, DATA),
            Meta::Uniform => self.b.ins().uload8(I64, TRUSTED, object, Header::DETAIL_OFFSET as i32),
            Meta::Word(index) => {
                let data: ir::Value = self.load(object, DATA);
                self.load(data, 8 * usize::from(index))
            }
            Meta::CallShape => {
                let is_guest: ir::Value =
                    self.b.ins().icmp_imm_u(IntCC::UnsignedLessThan, object, i64::from(FIRST_HOST_ID));
                let (own, none): (ir::Value, ir::Value) = (self.int(self.request.id.function.0.into()), self.int(-1));
                let id: ir::Value = self.b.ins().select(is_guest, object, own);
                let entry: ir::Value = self.function_entry(id);
                let shape: ir::Value =
                    self.b.ins().uload32(TRUSTED, entry, offset_of!(Descriptor, frame.call_shape) as i32);
                self.b.ins().select(is_guest, shape, none)
            }
        }
    }

    /// A place as a base and an offset. For an element it is that of the payload.
    fn address(&mut self, place: Place, args: &[Val]) -> (ir::Value, usize) {
        let stride: i64 = match place {
            Place::Global(id) => {
                return (self.load_context(offset_of!(Context, tables.globals)), id.index() * size_of::<Value>());
            }
            Place::Slot(_) => {
                return (self.bits(args[1]), self.graph.as_int(args[2]).unwrap_or(0) as usize * size_of::<Value>());
            }
            Place::Entry(_) => return (self.bits(args[1]), 0),
            Place::TypeLink(tag) => {
                let offset: usize = offset_of!(Context, type_links) + tag as usize * size_of::<Value>();
                return (self.b.ins().get_pinned_reg(I64), offset);
            }
            Place::Element(_) => 8,
            Place::Byte(_) => 1,
        };
        let (base, index): (ir::Value, ir::Value) = (self.bits(args[1]), self.bits(args[2]));
        (self.indexed(base, index, stride), 0)
    }

    pub(super) fn indexed(&mut self, base: ir::Value, index: ir::Value, stride: i64) -> ir::Value {
        let offset: ir::Value =
            if stride == 1 { index } else { self.b.ins().ishl_imm_s(index, i64::from(stride.ilog2())) };
        self.b.ins().iadd(base, offset)
    }

    fn element_tag_address(&mut self, array: ir::Value, index: ir::Value) -> ir::Value {
        let tags: ir::Value = self.load(array, Array::TAGS_OFFSET);
        self.b.ins().iadd(tags, index)
    }

    pub(super) fn load_from(&mut self, value: Val, place: Place) -> Held {
        let args: &[Val] = &self.graph[value].args;
        let (address, offset): (ir::Value, usize) = self.address(place, args);
        match place {
            Place::Global(_) | Place::Slot(_) | Place::Entry(_) | Place::TypeLink(_) => {
                self.load_value(value, address, offset)
            }
            Place::Byte(_) => Held::bare(self.b.ins().uload8(I64, TRUSTED, address, 0)),
            Place::Element(Some(_)) => Held::bare(self.load_payload(value, address, 0)),
            Place::Element(None) => {
                let (array, index): (ir::Value, ir::Value) = (self.bits(args[0]), self.bits(args[2]));
                let tag: ir::Value = self.element_tag_address(array, index);
                Held {
                    tag: Some(self.b.ins().uload8(I64, TRUSTED, tag, 0)),
                    bits: self.load_payload(value, address, 0),
                }
            }
        }
    }

    pub(super) fn store_to(&mut self, place: Place, args: &[Val]) {
        let (new, old): (Val, Val) = (args[3], args[4]);
        let keeps_tag: bool = (self.graph[new].types | self.graph[old].types).only().is_some();
        let (address, offset): (ir::Value, usize) = self.address(place, args);
        match place {
            Place::Global(_) | Place::Slot(_) | Place::Entry(_) if keeps_tag => {
                self.store_payload(new, address, offset + Value::BITS_OFFSET)
            }
            Place::Global(_) | Place::Slot(_) | Place::Entry(_) | Place::TypeLink(_) => {
                self.store_value(new, address, offset)
            }
            Place::Byte(_) => {
                let byte: ir::Value = self.bits(new);
                self.b.ins().istore8(TRUSTED, byte, address, 0);
            }
            Place::Element(uniform) => {
                self.store_payload(new, address, 0);
                if uniform.is_none() && !keeps_tag {
                    self.retag_element(args[0], args[2], new, old);
                }
            }
        }
        self.release(old);
    }

    fn retag_element(&mut self, array: Val, index: Val, new: Val, old: Val) {
        let (new_tag, old_tag): (ir::Value, ir::Value) = (self.tag(new), self.tag(old));
        let differs: ir::Value = self.b.ins().icmp(IntCC::NotEqual, new_tag, old_tag);
        self.when(differs, false, |this| {
            let (array, index, mixed) = (this.bits(array), this.bits(index), this.int(Array::MIXED.into()));
            let address: ir::Value = this.element_tag_address(array, index);
            this.b.ins().istore8(TRUSTED, new_tag, address, 0);
            if !planted("stale-uniform-flag") {
                this.b.ins().istore8(TRUSTED, mixed, array, Header::DETAIL_OFFSET as i32);
            }
        });
    }

    pub(super) fn push(&mut self, value: Val) {
        let (list, element): (Val, Val) = (self.graph[value].args[0], self.graph[value].args[1]);
        let kind: Tag = self.graph[list].types.only().unwrap_or(Tag::Array);
        let is_array: bool = kind != Tag::Bytes;
        let (object, tag): (ir::Value, ir::Value) = (self.bits(list), self.tag(element));
        let (len, capacity): (ir::Value, ir::Value) = (self.load(object, LEN), self.load(object, CAPACITY));
        let (prepare, ready): (ir::Block, ir::Block) = (self.new_block(true), self.continuation());
        let has_room: ir::Value = self.b.ins().icmp(IntCC::NotEqual, len, capacity);
        let (roomy, other_tag): (ir::Block, ir::Block) = (self.continuation(), self.continuation());
        self.b.ins().brif(has_room, if is_array { roomy } else { ready }, &[], prepare, &[]);
        if is_array {
            self.b.switch_to_block(roomy);
            let uniform: ir::Value = self.b.ins().uload8(I64, TRUSTED, object, Header::DETAIL_OFFSET as i32);
            let is_alike: ir::Value = self.b.ins().icmp(IntCC::Equal, uniform, tag);
            self.b.ins().brif(is_alike, ready, &[], other_tag, &[]);
            self.b.switch_to_block(other_tag);
            let is_mixed: ir::Value = self.b.ins().icmp_imm_s(IntCC::Equal, uniform, i64::from(Array::MIXED));
            self.b.ins().brif(is_mixed, ready, &[], prepare, &[]);
        }
        self.b.switch_to_block(prepare);
        self.call_cold(helpers::prepare_push, kind as i64, [object, tag]);
        self.exit_if_cold_call_failed(value);
        self.b.ins().jump(ready, &[]);

        self.b.switch_to_block(ready);
        let data: ir::Value = self.load(object, DATA);
        let address: ir::Value = self.indexed(data, len, if is_array { 8 } else { 1 });
        let (byte, byte_address): (ir::Value, ir::Value) = if is_array {
            self.store_payload(element, address, 0);
            (tag, self.element_tag_address(object, len))
        } else {
            (self.bits(element), address)
        };
        self.b.ins().istore8(TRUSTED, byte, byte_address, 0);
        let longer: ir::Value = self.b.ins().iadd_imm_s(len, 1);
        self.store(object, LEN, longer);
    }

    pub(super) fn add_field(&mut self, value: Val, slot: u32, grown: u32) {
        let (record, field): (ir::Value, Val) = (self.bits(self.graph[value].args[0]), self.graph[value].args[1]);
        let is_object: bool = self.graph[self.graph[value].args[0]].types == TypeSet::OBJECT;
        let (tag, capacity, slots) = match is_object {
            true => (Tag::Object, Object::CAPACITY_OFFSET, Object::SLOTS_OFFSET),
            false => (Tag::Struct, Header::DETAIL_OFFSET, Record::SLOTS_OFFSET),
        };
        let capacity: ir::Value = self.b.ins().uload8(I64, TRUSTED, record, capacity as i32);
        let is_full: ir::Value = self.b.ins().icmp_imm_s(IntCC::Equal, capacity, i64::from(slot));
        self.when(is_full, true, |this| {
            this.call_cold(helpers::prepare_field, tag as i64, [record; 2]);
            this.exit_if_cold_call_failed(value);
        });
        let slots: ir::Value = self.load(record, slots);
        self.store_value(field, slots, slot as usize * size_of::<Value>());
        if is_object {
            let (id, len) = (self.int(grown.into()), self.int((slot + 1).into()));
            self.b.ins().istore32(TRUSTED, id, record, Object::ID_OFFSET as i32);
            self.b.ins().istore16(TRUSTED, len, record, Object::LEN_OFFSET as i32);
        } else {
            let id_and_len: ir::Value = self.int(i64::from(slot + 1) << 32 | i64::from(grown));
            self.store(record, Record::ID_OFFSET, id_and_len);
        }
    }

    fn exit_if_cold_call_failed(&mut self, value: Val) {
        let outcome: Held = self.transferred(0);
        let succeeded: ir::Value = self.succeeded(outcome);
        self.exit_unless(value, (succeeded, true), ExitReason::Trapped);
    }

    pub(super) fn shrink(&mut self, args: &[Val]) {
        let (list, len): (ir::Value, ir::Value) = (self.bits(args[0]), self.bits(args[1]));
        self.store(list, LEN, len);
        // A large buffer that is mostly empty is given back.
        let is_array = self.graph[args[0]].types == TypeSet::ARRAY;
        let (tag, least) =
            if is_array { (Tag::Array, Array::LEAST_TRIMMED) } else { (Tag::Bytes, Bytes::LEAST_TRIMMED) };
        let (capacity, least) = (self.load(list, CAPACITY), self.int(least as i64 / 4));
        let (quarter, needed) = (self.b.ins().ushr_imm_s(capacity, 2), self.b.ins().umax(len, least));
        let is_sparse = self.b.ins().icmp(IntCC::UnsignedLessThan, needed, quarter);
        self.when(is_sparse, true, |this| this.call_cold(helpers::trim, tag as i64, [list; 2]));
        self.release(args[2]);
    }

    pub(super) fn new_record(&mut self, value: Val, tag: Tag, id: u32) -> ir::Value {
        let slots: &[Val] = &self.graph[value].args;
        let (size, capacity): (usize, usize) = match tag {
            Tag::Object => (size_of::<Object>(), Object::capacity_for(slots.len())),
            _ => (size_of::<Record>(), Record::capacity_for(tag, slots.len())),
        };
        let class: usize = Heap::class_of(size + capacity * size_of::<Value>());
        let list: usize = Heap::FREE_LISTS_OFFSET + class * size_of::<usize>();
        let heap: ir::Value = self.load_context(offset_of!(Context, heap));
        let first: ir::Value = self.load(heap, list);
        let (refill, ready): (ir::Block, ir::Block) = (self.new_block(true), self.continuation());
        let cell: ir::Value = self.b.append_block_param(ready, I64);
        self.b.ins().brif(first, ready, &[first.into()], refill, &[]);

        self.b.switch_to_block(refill);
        let class_value: ir::Value = self.int(class as i64);
        self.call_cold(helpers::refill, 0, [class_value; 2]);
        self.exit_if_cold_call_failed(value);
        let first: ir::Value = self.load(heap, list);
        self.b.ins().jump(ready, &[first.into()]);

        self.b.switch_to_block(ready);
        let next: ir::Value = self.load(cell, Heap::NEXT_FREE_OFFSET);
        self.store(heap, list, next);
        let (id_and_len, inline) =
            ((slots.len() as u64) << 32 | u64::from(id), self.b.ins().iadd_imm_s(cell, size as i64));
        let words: &[(usize, u64)] = match tag {
            Tag::Object => &[
                (0, Header::word(tag, class, 0)),
                (LEN, 0),
                (CAPACITY, 0),
                // Any aligned address that is not 0 will do for a buffer of no elements.
                (DATA, 8),
                (Array::TAGS_OFFSET, 8),
                (Object::ID_OFFSET, (capacity as u64) << 48 | id_and_len),
                (Object::TABLE_OFFSET, Map::none().expose_provenance() as u64),
            ],
            _ => &[(0, Header::word(tag, class, capacity as u8)), (Record::ID_OFFSET, id_and_len)],
        };
        for &(offset, word) in words {
            let word: ir::Value = self.int(word.cast_signed());
            self.store(cell, offset, word);
        }
        self.store(cell, if tag == Tag::Object { Object::SLOTS_OFFSET } else { Record::SLOTS_OFFSET }, inline);
        for (index, &slot) in slots.iter().enumerate() {
            self.store_value(slot, cell, size + index * size_of::<Value>());
        }
        cell
    }
}
