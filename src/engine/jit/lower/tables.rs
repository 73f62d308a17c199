//! Finding the place of a key's value, in a map's chains or through the cache of slots.

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{self, InstBuilder};

use super::Lowering;
use crate::bytecode::{Tag, TypeSet};
use crate::engine::jit::helpers;
use crate::engine::jit::ssa::{Search, Val};
use crate::engine::jit::stubs::{self, TRUSTED};
use crate::engine::planted::planted;
use crate::runtime::slot_cache::CachedSlot;
use crate::runtime::{Context, Map, Object, Text, Value};

impl Lowering<'_> {
    /// The address that stands for a key that has no place.
    pub(super) fn nowhere(&mut self) -> ir::Value {
        self.int(helpers::nowhere() as i64)
    }

    pub(super) fn locate(&mut self, search: Search, holder: Val, key: Val) -> ir::Value {
        let name = self.graph.as_string(key).map(|name| self.request.modules.string(name));
        let fingerprint = name.and_then(Text::fingerprint_of);
        let is_inline = match search {
            Search::Table => name.is_some() || self.graph[key].types != TypeSet::STRING,
            Search::Named => fingerprint.is_some(),
        };
        if !is_inline {
            let (word, payloads) = (self.tags_word(&[holder, key], 0), [self.bits(holder), self.bits(key)]);
            let (context, callee) = (self.b.ins().get_pinned_reg(I64), self.int(helpers::locate as *const () as i64));
            let signature = stubs::signature(self.isa.default_call_conv(), 6, 2);
            return stubs::call(&mut self.b, signature, callee, &[context, word, word, payloads[0], payloads[1], word])
                [1];
        }
        let (done, ask) = (self.continuation(), self.new_block(true));
        let address = self.b.append_block_param(done, I64);
        let (holder_bits, key_bits) = (self.bits(holder), self.bits(key));
        match fingerprint.filter(|_| search == Search::Named) {
            Some(fingerprint) => self.probe_slot_cache(holder_bits, fingerprint, [done, ask]),
            None if self.graph[holder].types == TypeSet::MAP => self.follow_chain(holder_bits, key, [done, ask]),
            None => {
                let map = self.load(holder_bits, Object::TABLE_OFFSET);
                self.follow_chain(map, key, [done, ask]);
            }
        }
        if name.is_some() {
            self.b.switch_to_block(ask);
            let holder_tag = self.graph[holder].types.only().unwrap_or(Tag::Object);
            self.call_cold(helpers::locate, holder_tag as i64 | (Tag::String as i64) << 8, [holder_bits, key_bits]);
            let found = self.transferred(0).bits;
            self.b.ins().jump(done, &[found.into()]);
        }
        self.b.switch_to_block(done);
        address
    }

    /// Goes on if the condition holds, and otherwise to a block, with the address of no place if it takes one.
    fn continue_or(&mut self, condition: ir::Value, target: ir::Block) {
        let (next, takes_address) = (self.continuation(), !self.b.block_params(target).is_empty());
        let nowhere: Option<ir::BlockArg> = takes_address.then(|| self.nowhere().into());
        self.b.ins().brif(condition, next, &[], target, nowhere.as_slice());
        self.b.switch_to_block(next);
    }

    fn load_u32(&mut self, address: ir::Value, offset: usize) -> ir::Value {
        self.b.ins().uload32(TRUSTED, address, offset as i32)
    }

    fn probe_slot_cache(&mut self, object: ir::Value, name: [u64; 2], [done, ask]: [ir::Block; 2]) {
        let id = self.load_u32(object, Object::ID_OFFSET);
        let shape = self.b.ins().band_imm_s(id, i64::from(Object::HASHED - 1));
        let number = self.b.ins().iadd_imm_s(shape, i64::from(CachedSlot::offset_for(name)));
        let [start, mask] = [offset_of!(Context, slot_cache.start), offset_of!(Context, slot_cache.mask)]
            .map(|at| self.load_context(at));
        let number = self.b.ins().band(number, mask);
        let entry = self.indexed(start, number, size_of::<CachedSlot>() as i64);
        let cached_shape = self.load_u32(entry, offset_of!(CachedSlot, shape));
        let mut differences =
            self.b.ins().bxor(cached_shape, if planted("cached-shape-unchecked") { cached_shape } else { shape });
        for (index, word) in name.into_iter().enumerate() {
            let (cached, word) =
                (self.load(entry, offset_of!(CachedSlot, name) + 8 * index), self.int(word.cast_signed()));
            let difference = self.b.ins().bxor(cached, word);
            differences = self.b.ins().bor(differences, difference);
        }
        let is_cached = self.b.ins().icmp_imm_s(IntCC::Equal, differences, 0);
        self.continue_or(is_cached, ask);

        let (slot, absent) = (self.load_u32(entry, offset_of!(CachedSlot, slot)), self.continuation());
        let has_slot = self.b.ins().icmp_imm_u(IntCC::NotEqual, slot, i64::from(CachedSlot::ABSENT));
        self.continue_or(has_slot, absent);
        let slots = self.load(object, Object::SLOTS_OFFSET);
        let before = self.indexed(slots, slot, size_of::<Value>() as i64);
        let address = self.b.ins().iadd_imm_s(before, size_of::<Value>() as i64);
        self.b.ins().jump(done, &[address.into()]);

        self.b.switch_to_block(absent);
        let (has_map, nowhere) = (self.b.ins().icmp(IntCC::NotEqual, id, shape), self.nowhere());
        self.b.ins().brif(has_map, ask, &[], done, &[nowhere.into()]);
    }

    /// A string key is found by its address. Another string with its hash is a question for the runtime.
    fn follow_chain(&mut self, map: ir::Value, key: Val, [done, ask]: [ir::Block; 2]) {
        let (bits, tag, is_string) = (self.bits(key), self.tag(key), self.graph[key].types == TypeSet::STRING);
        let hash = if is_string {
            let hash = self.load_u32(bits, Text::HASH_OFFSET);
            self.continue_or(hash, ask);
            hash
        } else {
            let (order, multiplier) =
                (self.load_u32(map, Map::ORDER_OFFSET), self.int(Map::multiplier().cast_signed()));
            let (stretch, rest) = (self.b.ins().ushr(bits, order), self.b.ins().ineg(order));
            let product = self.b.ins().imul(stretch, multiplier);
            let start = self.b.ins().ushr(product, rest);
            self.b.ins().iadd(bits, start)
        };
        let (mask, index) = (self.load_u32(map, Map::MASK_OFFSET), self.load(map, Map::INDEX_OFFSET));
        let (bucket, header, onward) = (self.b.ins().band(hash, mask), self.continuation(), self.continuation());
        let position = self.b.append_block_param(header, I64);
        self.b.ins().jump(header, &[bucket.into()]);

        self.b.switch_to_block(header);
        let link = self.indexed(index, position, size_of::<u32>() as i64);
        let number = self.load_u32(link, 0);
        let has_entry = self.b.ins().icmp_imm_u(IntCC::NotEqual, number, i64::from(Map::END));
        self.continue_or(has_entry, done);
        let entries = self.load(map, Map::ENTRIES_OFFSET);
        let entry = self.indexed(entries, number, Map::ENTRY_SIZE as i64);
        let (other_tag, other) = (self.b.ins().uload8(I64, TRUSTED, entry, 0), self.load(entry, Value::BITS_OFFSET));
        let has_tag = self.b.ins().icmp(
            IntCC::Equal,
            if planted("key-type-ignored") && !is_string { tag } else { other_tag },
            tag,
        );
        self.continue_or(has_tag, onward);
        let (is_same, differs) =
            (self.b.ins().icmp(IntCC::Equal, other, bits), if is_string { self.continuation() } else { onward });
        let address = self.b.ins().iadd_imm_s(entry, Map::VALUE_OFFSET as i64);
        self.b.ins().brif(is_same, done, &[address.into()], differs, &[]);
        if is_string {
            self.b.switch_to_block(differs);
            let other_hash = self.load_u32(other, Text::HASH_OFFSET);
            let may_be_equal = self.b.ins().icmp(IntCC::Equal, other_hash, hash);
            self.b.ins().brif(may_be_equal, ask, &[], onward, &[]);
        }

        self.b.switch_to_block(onward);
        let past_mask = self.b.ins().iadd(mask, number);
        let next = self.b.ins().iadd_imm_s(past_mask, 1);
        self.b.ins().jump(header, &[next.into()]);
    }
}
