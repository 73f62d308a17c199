//! The compiler: register code to Weft's [`ssa`] form, through the [`passes`], then to Cranelift.
//!
//! `jit` and `tiered` are this one compiler, without and with a profile. Making code needs no
//! `unsafe`; running it does, and that is in [`native`] and [`helpers`].

mod build;
pub(super) mod exit;
mod helpers;
mod lower;
mod machine;
pub(super) mod native;
mod native_text;
mod passes;
mod ssa;
mod stubs;

use std::sync::Arc;

use cranelift_codegen::ir;
use cranelift_codegen::isa::OwnedTargetIsa;
pub(super) use machine::CodeMemory;
pub(super) use ssa::{ExitReason, Origin, Resume};

use self::exit::{Exit, Version};
use self::ssa::Graph;
use super::register::{BitSet, BlockId, Reg};
use super::unit::Unit;
use super::{Refusal, Settings, Stage, Target};
use crate::bytecode::{FunctionId, TypeSet};
use crate::runtime::Meter;

/// Where native code starts.
pub(super) enum Entry {
    Call,
    /// At the header of a running loop, with live registers of these types. It leaves when the loop ends.
    Loop {
        header: BlockId,
        members: BitSet,
        types: Vec<(Reg, TypeSet)>,
    },
}

impl Entry {
    fn block(&self) -> BlockId {
        if let Entry::Loop { header, .. } = self { *header } else { 0 }
    }
}

pub(super) struct Request<'a> {
    pub(super) unit: &'a Unit,
    pub(super) settings: &'a Settings,
    pub(super) function: FunctionId,
    pub(super) entry: Entry,
    /// Whether to bet on the profile.
    pub(super) bets: bool,
    /// Whether to leave out blocks that have never run.
    pub(super) prunes: bool,
    /// Whether an instruction that has never trapped may leave native code in order to.
    pub(super) guards: bool,
    /// The limits of the run that is waiting, if it has a deadline or can be interrupted.
    pub(super) meter: Option<&'a Meter>,
}

/// Machine code that is not yet executable, and what it points at.
pub(super) struct Compiled {
    pub(super) bytes: Vec<u8>,
    pub(super) exits: Vec<Arc<Exit>>,
    /// How many calls deep its inlined frames go.
    pub(super) inline_depth: u32,
}

/// Why there is no native code.
pub(super) enum Failure {
    Refused(Refusal),
    /// The run that asked for it must stop. A later one may ask again.
    Stopped,
}

impl From<Refusal> for Failure {
    fn from(refusal: Refusal) -> Failure {
        Failure::Refused(refusal)
    }
}

impl Request<'_> {
    fn poll(&self) -> Result<(), Failure> {
        if self.meter.is_some_and(|meter| meter.reason_to_stop().is_some()) { Err(Failure::Stopped) } else { Ok(()) }
    }
}

fn optimised(request: &Request<'_>) -> Result<Graph, Failure> {
    let mut graph: Graph = build::build(request)?;
    passes::optimise(&mut graph, request)?;
    Ok(graph)
}

/// Compiles for this machine.
pub(super) fn compile(request: &Request<'_>, version: &Arc<Version>) -> Result<Compiled, Failure> {
    let graph: Graph = optimised(request)?;
    let isa: OwnedTargetIsa = machine::host_isa()?;
    let (function, exits): (ir::Function, Vec<Arc<Exit>>) = lower::lower(&graph, request, version, &*isa)?;
    if request.settings.verify_native {
        machine::verify(&function, &*isa)?;
    }
    let bytes: Vec<u8> = machine::assemble_unless_stopped(function, isa, request)?;
    Ok(Compiled { bytes, exits, inline_depth: graph.inline_depth })
}

/// A function at one of the compiler's stages, as lines with the instructions that they came from.
pub(super) fn listing(
    request: &Request<'_>,
    stage: Stage,
    target: Target,
) -> Result<Vec<(Option<Origin>, String)>, Failure> {
    let graph: Graph = optimised(request)?;
    if stage == Stage::Ssa {
        return Ok(graph.listing(&request.unit.program));
    }
    let isa: OwnedTargetIsa = machine::isa_for(target)?;
    let (function, _) = lower::lower(&graph, request, &Arc::new(Version::new(request.function, None)), &*isa)?;
    machine::verify(&function, &*isa)?;
    let origin = |location: ir::SourceLoc| graph.nodes.get(location.bits() as usize).map(|node| node.origin);
    let lines: Vec<(ir::SourceLoc, String)> =
        if stage == Stage::Clif { machine::clif_lines(&function) } else { native_text::native_lines(function, &*isa)? };
    Ok(lines.into_iter().map(|(location, line)| (origin(location), line)).collect())
}
