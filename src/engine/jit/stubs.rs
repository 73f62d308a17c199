//! The calling conventions, and the few pieces of native code that convert between them.
//!
//! Every compiled function has one signature: `(depth left, tags, a0, a1, a2, a3) → (tag, payload)`.
//! `tags` holds a byte for each of the four payloads, and above them the callee's id. Further
//! arguments and results go through the instance's transfer slots. The callee owns its arguments.

#![forbid(unsafe_code)]

use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{self, AbiParam, InstBuilder, MemFlagsData, Signature};
use cranelift_codegen::isa::{CallConv, TargetIsa};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};

use super::native::{self, Fallback, RawValue};
use super::{ExecutableCode, backend};
use crate::engine::Refusal;
use crate::runtime::stacks::TRANSFER_SLOTS;
use crate::runtime::{Context, heap};

pub(super) const REGISTER_ARGUMENTS: usize = 4;
pub(super) const TRUSTED: MemFlagsData = MemFlagsData::trusted();

/// The addresses of the stubs. They refer to no module, so a process needs only one set.
#[derive(Clone, Copy, Default)]
pub(crate) struct Stubs {
    /// From Rust: `(context, code, depth left, tags)`, with the arguments in the transfer slots.
    pub(super) enter: usize,
    /// Stands in for the native code of a function that has none.
    pub(crate) interpret: usize,
    /// Calls the helper that is its first argument, saving every register. The result goes in transfer slot 0.
    pub(super) cold_helper: usize,
    /// Frees an object, saving every register.
    pub(super) cold_destroy: usize,
}

pub(super) fn signature(convention: CallConv, params: usize, results: usize) -> Signature {
    let mut signature: Signature = Signature::new(convention);
    (signature.params, signature.returns) = (vec![AbiParam::new(I64); params], vec![AbiParam::new(I64); results]);
    signature
}

pub(super) fn guest_signature() -> Signature {
    signature(CallConv::Tail, 2 + REGISTER_ARGUMENTS, 2)
}

/// The offset of a transfer slot's tag. Its payload follows.
pub(super) fn slot_offset(index: usize) -> i32 {
    (index * size_of::<RawValue>()) as i32
}

pub(super) fn load_transfer(builder: &mut FunctionBuilder<'_>) -> ir::Value {
    let context: ir::Value = builder.ins().get_pinned_reg(I64);
    builder.ins().load(I64, TRUSTED, context, std::mem::offset_of!(Context, limits.transfer) as i32)
}

/// Cranelift works out a convention for each signature, so a function's calls share the few there are.
pub(super) fn import(builder: &mut FunctionBuilder<'_>, signature: Signature) -> ir::SigRef {
    let known =
        builder.func.dfg.signatures.iter().find(|(_, known)| **known == signature).map(|(reference, _)| reference);
    known.unwrap_or_else(|| builder.import_signature(signature))
}

pub(super) fn call(
    builder: &mut FunctionBuilder<'_>,
    signature: Signature,
    callee: ir::Value,
    arguments: &[ir::Value],
) -> Vec<ir::Value> {
    let signature: ir::SigRef = import(builder, signature);
    let call: ir::Inst = builder.ins().call_indirect(signature, callee, arguments);
    builder.inst_results(call).to_vec()
}

fn guest_arguments(builder: &mut FunctionBuilder<'_>, depth_left: ir::Value, tags: ir::Value) -> Vec<ir::Value> {
    let transfer: ir::Value = load_transfer(builder);
    let payloads =
        (0..REGISTER_ARGUMENTS).map(|index| builder.ins().load(I64, TRUSTED, transfer, slot_offset(index) + 8));
    [depth_left, tags].into_iter().chain(payloads).collect()
}

fn make(
    isa: &dyn TargetIsa,
    signature: Signature,
    body: impl FnOnce(&mut FunctionBuilder<'_>, &[ir::Value]),
) -> Result<Vec<u8>, Refusal> {
    let mut function: ir::Function = ir::Function::with_name_signature(Default::default(), signature);
    let mut scratch: FunctionBuilderContext = FunctionBuilderContext::new();
    let mut builder: FunctionBuilder<'_> = FunctionBuilder::new(&mut function, &mut scratch);
    let entry: ir::Block = builder.create_block();
    builder.append_block_params_for_function_params(entry);
    builder.switch_to_block(entry);
    let params: Vec<ir::Value> = builder.block_params(entry).to_vec();
    body(&mut builder, &params);
    builder.seal_all_blocks();
    builder.finalize(isa.frontend_config());
    backend::assemble(function, isa)
}

fn enter(builder: &mut FunctionBuilder<'_>, params: &[ir::Value]) {
    // Cranelift does not save the pinned register, and the caller expects it back.
    let saved: ir::Value = builder.ins().get_pinned_reg(I64);
    builder.ins().set_pinned_reg(params[0]);
    let arguments: Vec<ir::Value> = guest_arguments(builder, params[2], params[3]);
    let results: Vec<ir::Value> = call(builder, guest_signature(), params[1], &arguments);
    builder.ins().set_pinned_reg(saved);
    builder.ins().return_(&results);
}

fn interpret(builder: &mut FunctionBuilder<'_>, params: &[ir::Value], c: CallConv, fallback: i64) {
    let transfer: ir::Value = load_transfer(builder);
    for (index, &payload) in params[2..].iter().enumerate() {
        builder.ins().store(TRUSTED, payload, transfer, slot_offset(index) + 8);
    }
    let context: ir::Value = builder.ins().get_pinned_reg(I64);
    let helper: ir::Value = builder.ins().iconst(I64, fallback);
    let results: Vec<ir::Value> = call(builder, signature(c, 3, 2), helper, &[context, params[0], params[1]]);
    let (tail_call, done): (ir::Block, ir::Block) = (builder.create_block(), builder.create_block());
    let is_tail_call: ir::Value =
        builder.ins().icmp_imm_s(ir::condcodes::IntCC::Equal, results[0], RawValue::TAIL_CALL as i64);
    builder.ins().brif(is_tail_call, tail_call, &[], done, &[]);
    builder.switch_to_block(done);
    builder.ins().return_(&results);
    builder.switch_to_block(tail_call);
    let arguments: Vec<ir::Value> = guest_arguments(builder, params[0], results[1]);
    let callee: ir::Value = builder.ins().load(I64, TRUSTED, transfer, slot_offset(TRANSFER_SLOTS));
    let signature: ir::SigRef = builder.import_signature(guest_signature());
    builder.ins().return_call_indirect(signature, callee, &arguments);
}

fn cold_helper(builder: &mut FunctionBuilder<'_>, params: &[ir::Value], c: CallConv) {
    let arguments: Vec<ir::Value> =
        std::iter::once(builder.ins().get_pinned_reg(I64)).chain(params[1..].iter().copied()).collect();
    let results: Vec<ir::Value> = call(builder, signature(c, 6, 2), params[0], &arguments);
    let transfer: ir::Value = load_transfer(builder);
    builder.ins().store(TRUSTED, results[0], transfer, 0);
    builder.ins().store(TRUSTED, results[1], transfer, 8);
    builder.ins().return_(&[]);
}

fn cold_destroy(builder: &mut FunctionBuilder<'_>, params: &[ir::Value], c: CallConv) {
    let helper: ir::Value = builder.ins().iconst(I64, heap::destroy as *const () as i64);
    call(builder, signature(c, 1, 0), helper, params);
    builder.ins().return_(&[]);
}

/// The stubs, and the memory that they lie in.
pub(crate) struct StubCode {
    pub(crate) stubs: Stubs,
    _memory: ExecutableCode,
}

impl StubCode {
    /// Makes stubs that hand calls to `F`.
    pub(crate) fn new<F: Fallback>() -> Result<StubCode, Refusal> {
        let isa = backend::host_isa()?;
        let (c, fallback) = (isa.default_call_conv(), native::interpret::<F> as *const () as i64);
        let parts = [
            make(&*isa, signature(c, 4, 2), enter)?,
            make(&*isa, guest_signature(), |builder, params| interpret(builder, params, c, fallback))?,
            make(&*isa, signature(CallConv::PreserveAll, 6, 0), |builder, params| cold_helper(builder, params, c))?,
            make(&*isa, signature(CallConv::PreserveAll, 1, 0), |builder, params| cold_destroy(builder, params, c))?,
        ];
        let mut bytes: Vec<u8> = Vec::new();
        let offsets = parts.map(|part| {
            bytes.resize(bytes.len().next_multiple_of(64), 0);
            bytes.extend_from_slice(&part);
            bytes.len() - part.len()
        });
        let memory = ExecutableCode::new(&bytes)?;
        let [enter, interpret, cold_helper, cold_destroy] = offsets.map(|offset| memory.address() + offset);
        Ok(StubCode { stubs: Stubs { enter, interpret, cold_helper, cold_destroy }, _memory: memory })
    }
}
