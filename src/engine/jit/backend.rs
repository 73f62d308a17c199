//! Cranelift: its settings and targets, and the step from its IR to machine code.

#![forbid(unsafe_code)]

use std::cell::Cell;
use std::sync::OnceLock;

use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::isa::{self, OwnedTargetIsa, TargetIsa};
use cranelift_codegen::settings::{self, Configurable};
use cranelift_codegen::{CompiledCode, Context, ir};

use crate::engine::{Refusal, Target};

/// After a function of more instructions than this, Cranelift's tables are too large to keep.
const LARGEST_SPARE: usize = 4000;

fn failed(error: impl std::fmt::Debug) -> Refusal {
    Refusal::Failed(format!("{error:?}"))
}

fn finish(builder: isa::Builder) -> Result<OwnedTargetIsa, Refusal> {
    let mut flags: settings::Builder = settings::builder();
    let chosen: [(&str, &str); 5] = [
        // After Weft's own passes, Cranelift's make code no faster on the whole, and take time.
        ("opt_level", "none"),
        ("enable_verifier", "false"),
        // It holds the context.
        ("enable_pinned_reg", "true"),
        // Tail calls need them.
        ("preserve_frame_pointers", "true"),
        ("unwind_info", "false"),
    ];
    chosen.into_iter().try_for_each(|(name, value)| flags.set(name, value)).map_err(failed)?;
    builder.finish(settings::Flags::new(flags)).map_err(failed)
}

pub(super) fn host_isa() -> Result<OwnedTargetIsa, Refusal> {
    static KNOWN: OnceLock<Result<OwnedTargetIsa, Refusal>> = OnceLock::new();
    KNOWN.get_or_init(|| finish(cranelift_native::builder().map_err(failed)?)).clone()
}

/// Runs Cranelift's verifier on what Weft has made.
pub(super) fn verify(function: &ir::Function, isa: &dyn TargetIsa) -> Result<(), Refusal> {
    cranelift_codegen::verify_function(function, isa).map_err(failed)
}

pub(super) fn isa_for(target: Target) -> Result<OwnedTargetIsa, Refusal> {
    let triple: &str = match target {
        Target::X86_64 if !cfg!(target_arch = "x86_64") => "x86_64-unknown-linux-gnu",
        Target::Aarch64 if !cfg!(target_arch = "aarch64") => "aarch64-unknown-linux-gnu",
        _ => return host_isa(),
    };
    finish(isa::lookup_by_name(triple).map_err(failed)?)
}

/// Every call goes to an absolute address, so the bytes can be placed anywhere.
pub(super) fn assemble(function: ir::Function, isa: &dyn TargetIsa) -> Result<Vec<u8>, Refusal> {
    thread_local! {
        /// Keeps Cranelift's tables from one small function to the next.
        static SPARE: Cell<Option<Context>> = const { Cell::new(None) };
    }
    let is_small: bool = function.dfg.num_insts() <= LARGEST_SPARE;
    let mut context: Context = SPARE.try_with(Cell::take).ok().flatten().unwrap_or_else(Context::new);
    context.func = function;
    let code: &CompiledCode =
        context.compile(isa, &mut ControlPlane::default()).map_err(|error| failed(error.inner))?;
    let bytes: Option<Vec<u8>> = code.buffer.relocs().is_empty().then(|| code.code_buffer().to_vec());
    context.clear();
    _ = SPARE.try_with(|spare| spare.set(is_small.then_some(context)));
    bytes.ok_or_else(|| Refusal::Failed("the code needs relocating".into()))
}

/// More than Cranelift takes to assemble a function. Its register allocator grows with the values that are live across blocks.
pub(super) fn memory_to_assemble(function: &ir::Function) -> usize {
    let (instructions, blocks) = (function.dfg.num_insts(), function.dfg.num_blocks());
    (1 << 20) + 2000 * instructions + blocks * instructions / 4
}
