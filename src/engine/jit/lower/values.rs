//! How SSA values are held in Cranelift's, and their reference counts.

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{F64, I32, I64};
use cranelift_codegen::ir::{self, InstBuilder, MemFlagsData};
use cranelift_codegen::isa::CallConv;

use super::Lowering;
use crate::bytecode::{Tag, TypeSet};
use crate::engine::jit::ssa::{Op, Val};
use crate::engine::jit::stubs::{self, TRUSTED};
use crate::runtime::{Context, PAGE_BITS, Page, Value, heap};

/// A payload, as an `i64` or an `f64`, with a tag if the value's type is not known.
#[derive(Clone, Copy)]
pub(super) struct Held {
    pub(super) tag: Option<ir::Value>,
    pub(super) bits: ir::Value,
}

impl Held {
    pub(super) fn bare(bits: ir::Value) -> Held {
        Held { tag: None, bits }
    }
}

impl Lowering<'_> {
    pub(super) fn int(&mut self, value: i64) -> ir::Value {
        self.b.ins().iconst(I64, value)
    }

    pub(super) fn held(&mut self, value: Val) -> Held {
        Held::bare(match self.graph[value].op {
            Op::Const(scalar) if scalar.tag() == Tag::Float => {
                self.b.ins().f64const(ir::immediates::Ieee64::with_bits(scalar.bits()))
            }
            Op::Const(scalar) => self.int(scalar.bits().cast_signed()),
            Op::HeapConst(constant) => {
                let index: usize = self.request.modules.of(constant.id()).constant_index(constant);
                let (pages, page) =
                    (self.load_context(offset_of!(Context, tables.pages)), (constant.id() >> PAGE_BITS) as usize);
                let constants: ir::Value = self.load(pages, page * size_of::<Page>() + offset_of!(Page, constants));
                self.load(constants, index * size_of::<Value>() + Value::BITS_OFFSET)
            }
            _ => match self.values[value.0 as usize] {
                Some(held) => return held,
                // A guard, or another node whose value is nil.
                None => self.int(0),
            },
        })
    }

    fn as_type(&mut self, bits: ir::Value, ty: ir::Type) -> ir::Value {
        if self.b.func.dfg.value_type(bits) == ty { bits } else { self.b.ins().bitcast(ty, MemFlagsData::new(), bits) }
    }

    pub(super) fn bits(&mut self, value: Val) -> ir::Value {
        let bits: ir::Value = self.held(value).bits;
        self.as_type(bits, I64)
    }

    pub(super) fn float(&mut self, value: Val) -> ir::Value {
        let bits: ir::Value = self.held(value).bits;
        self.as_type(bits, F64)
    }

    pub(super) fn tag(&mut self, value: Val) -> ir::Value {
        match self.graph[value].types.only() {
            Some(tag) => self.int(tag as i64),
            None => self.held(value).tag.expect("a value that may have several types is held with its tag"),
        }
    }

    /// The best-typed name that a value has at this point.
    pub(super) fn best_name(&self, value: Val) -> Val {
        let names = self.names.get(&self.graph.root(value)).into_iter().flatten().rev().take(16);
        let visible = names.filter(|&&(home, _)| self.dominators.dominates(home, self.block)).map(|&(_, name)| name);
        visible.chain([value]).min_by_key(|&name| self.graph[name].types.0.count_ones()).unwrap_or(value)
    }

    /// Whether a value has one of these types, by the cheapest test that its possible types allow.
    pub(super) fn has_type(&mut self, value: Val, types: TypeSet) -> ir::Value {
        let (possible, tag): (TypeSet, ir::Value) = (self.graph[value].types, self.tag(value));
        let (inside, outside): (TypeSet, TypeSet) = (possible & types, possible - types);
        match (inside.only(), outside.only()) {
            (Some(only), _) => self.b.ins().icmp_imm_s(IntCC::Equal, tag, only as i64),
            (_, Some(only)) => self.b.ins().icmp_imm_s(IntCC::NotEqual, tag, only as i64),
            _ if inside == possible & TypeSet::HEAP => {
                self.b.ins().icmp_imm_s(IntCC::UnsignedGreaterThanOrEqual, tag, i64::from(Tag::FIRST_HEAP))
            }
            _ => {
                let set: ir::Value = self.int(types.0.into());
                let shifted: ir::Value = self.b.ins().ushr(set, tag);
                let bit: ir::Value = self.b.ins().band_imm_s(shifted, 1);
                self.b.ins().icmp_imm_s(IntCC::NotEqual, bit, 0)
            }
        }
    }

    /// Emits `work` on a value's object, if it has one.
    fn with_object(&mut self, value: Val, work: impl FnOnce(&mut Self, ir::Value)) {
        let value: Val = self.best_name(value);
        let with_address = |this: &mut Self| {
            let object: ir::Value = this.bits(value);
            work(this, object);
        };
        if self.graph[value].types.within(TypeSet::HEAP) {
            with_address(self);
        } else if self.graph[value].types.meets(TypeSet::HEAP) {
            let is_object: ir::Value = self.has_type(value, TypeSet::HEAP);
            self.when(is_object, false, with_address);
        }
    }

    /// Adds to an object's count, and gives the new count.
    pub(super) fn add_to_count(&mut self, object: ir::Value, amount: ir::Value) -> ir::Value {
        let count: ir::Value = self.b.ins().load(I32, TRUSTED, object, 0);
        let count: ir::Value = self.b.ins().iadd(count, amount);
        self.b.ins().store(TRUSTED, count, object, 0);
        count
    }

    pub(super) fn retain(&mut self, value: Val) {
        self.with_object(value, |this, object| {
            let one: ir::Value = this.b.ins().iconst(I32, 1);
            this.add_to_count(object, one);
        });
    }

    pub(super) fn release(&mut self, value: Val) {
        // A new object often dies, and beside a call registers are being saved anyway. Elsewhere
        // freeing is rare, and a plain call would make the hot path save them.
        let made: Op = self.graph[self.graph.root(value)].op;
        let often_dies: bool = made.is_call() || matches!(made, Op::New(..)) || self.block_has_call;
        self.with_object(value, |this, object| {
            let minus_one: ir::Value = this.b.ins().iconst(I32, i64::from(u32::MAX));
            let count: ir::Value = this.add_to_count(object, minus_one);
            let is_dead: ir::Value = this.b.ins().icmp_imm_s(IntCC::Equal, count, 0);
            this.when(is_dead, !often_dies, |this| {
                let (convention, address): (CallConv, usize) = match often_dies {
                    true => (this.isa.default_call_conv(), heap::destroy as *const () as usize),
                    false => (CallConv::PreserveAll, this.stubs.cold_destroy),
                };
                let callee: ir::Value = this.int(address as i64);
                stubs::call(&mut this.b, stubs::signature(convention, 1, 0), callee, &[object]);
            });
        });
    }

    /// Reads a value that lies in memory as a tag and a payload.
    pub(super) fn load_value(&mut self, into: Val, address: ir::Value, offset: usize) -> Held {
        let tag =
            self.graph[into].types.only().is_none().then(|| self.b.ins().uload8(I64, TRUSTED, address, offset as i32));
        Held { tag, bits: self.load_payload(into, address, offset + Value::BITS_OFFSET) }
    }

    pub(super) fn load_payload(&mut self, into: Val, address: ir::Value, offset: usize) -> ir::Value {
        let is_float: bool = self.becomes_float[into.0 as usize] || self.graph[into].types == TypeSet::FLOAT;
        self.b.ins().load(if is_float { F64 } else { I64 }, TRUSTED, address, offset as i32)
    }

    pub(super) fn store_payload(&mut self, value: Val, address: ir::Value, offset: usize) {
        let bits: ir::Value = self.held(value).bits;
        self.store(address, offset, bits);
    }

    pub(super) fn store_value(&mut self, value: Val, address: ir::Value, offset: usize) {
        let tag: ir::Value = self.tag(value);
        self.store(address, offset, tag);
        self.store_payload(value, address, offset + Value::BITS_OFFSET);
    }
}
