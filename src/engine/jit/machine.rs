//! Cranelift's targets, and the memory that code runs from.

use std::cell::Cell;
use std::sync::OnceLock;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::isa::{self, OwnedTargetIsa, TargetIsa};
use cranelift_codegen::settings::{self, Configurable};
use cranelift_codegen::{CompiledCode, Context, ir};
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{FuncId, Module};

use super::{Failure, Request};
use crate::engine::{Refusal, Target};

/// Functions of more instructions than this may take Cranelift longer than a timeout can wait.
const QUICK_TO_ASSEMBLE: usize = 2000;
const CODE_ALIGNMENT: u64 = 64;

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
    let is_small: bool = function.dfg.num_insts() <= QUICK_TO_ASSEMBLE;
    let mut context: Context = SPARE.try_with(Cell::take).ok().flatten().unwrap_or_else(Context::new);
    context.func = function;
    let code: &CompiledCode =
        context.compile(isa, &mut ControlPlane::default()).map_err(|error| failed(error.inner))?;
    let bytes: Option<Vec<u8>> = code.buffer.relocs().is_empty().then(|| code.code_buffer().to_vec());
    context.clear();
    _ = SPARE.try_with(|spare| spare.set(is_small.then_some(context)));
    bytes.ok_or_else(|| Refusal::Failed("the code needs relocating".into()))
}

/// Cranelift cannot be interrupted, so a large function is given to a thread that can be left to finish alone.
pub(super) fn assemble_unless_stopped(
    function: ir::Function,
    isa: OwnedTargetIsa,
    request: &Request<'_>,
) -> Result<Vec<u8>, Failure> {
    if request.meter.is_none() || function.dfg.num_insts() <= QUICK_TO_ASSEMBLE {
        return Ok(assemble(function, &*isa)?);
    }
    let (sender, receiver) = mpsc::channel();
    let thread: std::thread::Builder = std::thread::Builder::new().name("weft compiler".into()).stack_size(16 << 20);
    thread.spawn(move || sender.send(assemble(function, &*isa))).map_err(failed)?;
    loop {
        match receiver.recv_timeout(Duration::from_millis(2)) {
            Err(RecvTimeoutError::Timeout) => request.poll()?,
            outcome => return Ok(outcome.map_err(failed)??),
        }
    }
}

pub(super) fn clif_lines(function: &ir::Function) -> Vec<(ir::SourceLoc, String)> {
    // Cranelift starts a line with its location, as in `@001f`.
    let split = |line: &str| {
        let (location, rest) = line.strip_prefix('@')?.split_once(' ')?;
        Some((ir::SourceLoc::new(u32::from_str_radix(location, 16).ok()?), format!("    {}", rest.trim_start())))
    };
    let plain = |line: &str| {
        let indent: &str = if line.trim_start().starts_with("block") || !line.starts_with(' ') { "" } else { "    " };
        (ir::SourceLoc::default(), format!("{indent}{}", line.trim_start()))
    };
    let text: String = function.display().to_string();
    text.lines().filter(|line| !line.is_empty()).map(|line| split(line).unwrap_or_else(|| plain(line))).collect()
}

/// Pages that are written once, then made executable, and returned when this is dropped.
pub(crate) struct CodeMemory(Option<JITModule>);

impl CodeMemory {
    pub(crate) fn new() -> Result<CodeMemory, Refusal> {
        Ok(CodeMemory(Some(JITModule::new(JITBuilder::with_isa(
            host_isa()?,
            cranelift_module::default_libcall_names(),
        )))))
    }

    /// Gives the address of the code, which can be run for as long as this lives.
    pub(crate) fn install(&mut self, bytes: &[u8]) -> Result<usize, Refusal> {
        let module: &mut JITModule = self.0.as_mut().ok_or_else(|| failed("freed"))?;
        let id: FuncId = module.declare_anonymous_function(&module.make_signature()).map_err(failed)?;
        module.define_function_bytes(id, CODE_ALIGNMENT, bytes, &[]).map_err(failed)?;
        module.finalize_definitions().map_err(failed)?;
        Ok(module.get_finalized_function(id).expose_provenance())
    }
}

impl Drop for CodeMemory {
    fn drop(&mut self) {
        if let Some(module) = self.0.take() {
            // SAFETY: its owner is the unit that the code belongs to, which every run of that code borrows.
            unsafe { module.free_memory() };
        }
    }
}
