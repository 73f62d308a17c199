//! The compiler: register code to Weft's [`ssa`] form, through the [`passes`], then to Cranelift.
//!
//! It is a function from a [`Request`], which owns all that it needs, to machine code and the maps
//! of its [`exit`]s. It does not know who asked, or on which thread. `jit` and `tiered` are this one
//! compiler, without and with a profile.
//!
//! Making code needs no `unsafe`. Running it does, and that is in [`native`], [`helpers`] and [`code_memory`].

mod backend;
mod build;
mod code_memory;
pub(super) mod exit;
mod helpers;
mod listing;
mod lower;
mod modules;
pub(super) mod native;
mod passes;
mod request;
mod ssa;
mod stubs;

use cranelift_codegen::ir;

pub(super) use build::LARGEST_INLINED;
pub(super) use code_memory::ExecutableCode;
pub(super) use listing::listing;
pub(super) use modules::Modules;
pub(super) use request::{Entry, Failure, Request, Source, Speculation};
pub(super) use ssa::{ExitReason, Origin};
pub(super) use stubs::{StubCode, Stubs};

use self::exit::Exit;
use self::ssa::Graph;
use super::headroom::Claim;

/// Whether Weft makes native code for the machine that it was built for.
pub(super) const IS_SUPPORTED: bool = cfg!(all(any(target_arch = "x86_64", target_arch = "aarch64"), unix));

/// A function as Cranelift's input. What is left to do takes no lock, and cannot be cancelled.
pub(super) struct Translated {
    function: ir::Function,
    exits: Box<[Exit]>,
    inline_depth: u32,
    /// The memory that the rest will take.
    _claim: Claim,
}

/// Machine code that is not yet executable, and what it points at.
pub(super) struct Compiled {
    pub(super) bytes: Vec<u8>,
    pub(super) exits: Box<[Exit]>,
    /// How many calls deep its inlined frames go.
    pub(super) inline_depth: u32,
}

fn optimised(request: &Request<'_>) -> Result<Graph, Failure> {
    let mut graph = build::build(request)?;
    passes::optimise(&mut graph, request)?;
    Ok(graph)
}

/// Does Weft's half of a compilation for this machine.
pub(super) fn translate(request: Request<'_>) -> Result<Translated, Failure> {
    let (graph, isa) = (optimised(&request)?, backend::host_isa()?);
    let (function, exits) = lower::lower(&graph, &request, &*isa)?;
    if request.settings.verify_native {
        backend::verify(&function, &*isa)?;
    }
    request.claim_memory(backend::memory_to_assemble(&function))?;
    Ok(Translated { function, exits, inline_depth: graph.inline_depth, _claim: request.memory })
}

impl Translated {
    /// Does Cranelift's half.
    pub(super) fn assemble(self) -> Result<Compiled, Failure> {
        let bytes = backend::assemble(self.function, &*backend::host_isa()?)?;
        Ok(Compiled { bytes, exits: self.exits, inline_depth: self.inline_depth })
    }
}
