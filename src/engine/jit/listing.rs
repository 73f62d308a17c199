//! A function at each of the compiler's stages as text, with the instruction that each line came from.

#![forbid(unsafe_code)]

use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::{self, InstBuilder, SourceLoc};
use cranelift_codegen::isa::TargetIsa;
use foldhash::HashMap;

use super::{Failure, Origin, Request, backend, lower, optimised};
use crate::engine::{Refusal, Stage, Target};

/// How far ahead in the marked copy an instruction is looked for.
const WINDOW: usize = 8;

pub(crate) fn listing(
    request: &Request<'_>,
    stage: Stage,
    target: Target,
) -> Result<Vec<(Option<Origin>, String)>, Failure> {
    let graph = optimised(request)?;
    if stage == Stage::Ssa {
        return Ok(graph.listing(&request.modules));
    }
    let isa = backend::isa_for(target)?;
    let (function, _) = lower::lower(&graph, request, &*isa)?;
    backend::verify(&function, &*isa)?;
    let origin = |location: SourceLoc| graph.nodes.get(location.bits() as usize).map(|node| node.origin);
    let lines = if stage == Stage::Clif { clif_lines(&function) } else { native_lines(function, &*isa)? };
    Ok(lines.into_iter().map(|(location, line)| (origin(location), line)).collect())
}

fn clif_lines(function: &ir::Function) -> Vec<(ir::SourceLoc, String)> {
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

/// Cranelift's text of machine code has no locations, but it shows tags on sequence points. Those disturb
/// the register allocator, so a marked copy is compiled too, and the true text is matched against it.
fn native_lines(function: ir::Function, isa: &dyn TargetIsa) -> Result<Vec<(SourceLoc, String)>, Refusal> {
    let failed = |error| Refusal::Failed(format!("{error:?}"));
    let mut context: cranelift_codegen::Context = cranelift_codegen::Context::for_function(function);
    context.optimize(isa, &mut ControlPlane::default()).map_err(failed)?;
    let text_of = |function: &ir::Function| {
        let code =
            isa.compile_function(function, &context.domtree, &mut Default::default(), true, &mut Default::default());
        code.map(|code| code.vcode.unwrap_or_default()).map_err(failed)
    };
    let (text, marked): (String, String) = (text_of(&context.func)?, text_of(&with_marks(context.func.clone()))?);
    let blocks: HashMap<&str, Vec<(SourceLoc, &str)>> = located_blocks(&marked);

    let mut ahead: &[(SourceLoc, &str)] = &[];
    let mut lines: Vec<(SourceLoc, String)> = Vec::new();
    for line in text.lines() {
        if !line.starts_with(' ') {
            ahead = blocks.get(line).map_or(&[], Vec::as_slice);
            lines.push((SourceLoc::default(), line.into()));
            continue;
        }
        let found = mnemonic(line).and_then(|wanted| ahead.iter().take(WINDOW).position(|&(_, known)| known == wanted));
        // A move goes with the instruction that it prepares for.
        let location: SourceLoc = ahead.get(found.unwrap_or(0)).map(|&(location, _)| location).unwrap_or_default();
        ahead = &ahead[found.map_or(0, |index| index + 1)..];
        lines.push((location, format!("    {}", line.trim_start())));
    }
    Ok(lines)
}

fn with_marks(mut function: ir::Function) -> ir::Function {
    let mut cursor: FuncCursor<'_> = FuncCursor::new(&mut function);
    while cursor.next_block().is_some() {
        while let Some(instruction) = cursor.next_inst() {
            let location: SourceLoc = cursor.func.srcloc(instruction);
            if !location.is_default() {
                let mark: ir::Inst = cursor.ins().sequence_point();
                cursor.func.debug_tags.set(mark, [ir::DebugTag::User(location.bits())]);
            }
        }
    }
    function
}

/// By each block's heading, the location and mnemonic of its instructions.
fn located_blocks(marked: &str) -> HashMap<&str, Vec<(SourceLoc, &str)>> {
    let mut blocks: HashMap<&str, Vec<(SourceLoc, &str)>> = HashMap::default();
    let (mut heading, mut location): (&str, SourceLoc) = Default::default();
    for line in marked.lines() {
        match line.split_once("[User(").and_then(|(_, tag)| tag.strip_suffix(")]")?.parse().ok()) {
            Some(bits) => location = SourceLoc::new(bits),
            None if line.starts_with(' ') => {
                blocks.entry(heading).or_default().extend(mnemonic(line).map(|name| (location, name)))
            }
            None => (heading, location) = (line, SourceLoc::default()),
        }
    }
    blocks
}

/// `None` for a mark, and for what the register allocator may have added.
fn mnemonic(line: &str) -> Option<&str> {
    let is_noise = |name: &&str| name.contains("mov") || matches!(*name, "ldr" | "str" | "sequence_point");
    line.split_whitespace().next().filter(|name| !is_noise(name))
}
