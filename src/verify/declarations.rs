//! The checks that need no control flow: sizes, indices and declarations.

use std::collections::HashSet;

use super::Problem;
use crate::bytecode::effects::{Calls, TrapSet};
use crate::bytecode::{
    Bytecode, Fallback, Function, Import, ImportKind, Label, Op, OperandKind, Signature, Type, limits, primitive,
};

pub(super) fn at_most(what: &'static str, count: usize, limit: usize) -> Result<(), Problem> {
    if count <= limit { Ok(()) } else { Err(Problem::TooMany { what, count, limit }) }
}

fn exists(what: &'static str, index: u64, count: usize) -> Result<(), Problem> {
    if index < count as u64 { Ok(()) } else { Err(Problem::Unknown { what, index }) }
}

fn distinct<'a>(what: &'static str, mut names: impl Iterator<Item = &'a [u8]>) -> Result<(), Problem> {
    let mut seen: HashSet<&[u8]> = HashSet::new();
    match names.find(|name| !seen.insert(name)) {
        Some(name) => Err(Problem::Repeated { what, name: String::from_utf8_lossy(name).into() }),
        None => Ok(()),
    }
}

pub(super) fn check_module(module: &Bytecode) -> Result<(), Problem> {
    at_most("functions", module.functions.len(), limits::FUNCTIONS)?;
    at_most("instructions", module.functions.iter().map(|function| function.code.len()).sum(), limits::INSTRUCTIONS)?;
    at_most("string constants", module.strings.len(), limits::TABLE_ENTRIES)?;
    at_most("globals", module.globals.len(), limits::TABLE_ENTRIES)?;
    at_most("imports", module.imports.len(), limits::TABLE_ENTRIES)?;
    at_most("layouts", module.layouts.len(), limits::TABLE_ENTRIES)?;
    at_most("custom instructions", module.customs.len(), limits::TABLE_ENTRIES)?;
    distinct("global", module.globals.iter().map(String::as_bytes))?;
    // From here on, two names are the same exactly when their ids are.
    distinct("string constant", module.strings.iter().map(|text| &**text))?;
    for import in &module.imports {
        check_signature(&import.signature)?;
        if matches!(import.kind, ImportKind::Instruction(shape) if shape.signature() != import.signature) {
            return Err(Problem::WrongImportKind { name: import.name.clone() });
        }
    }
    for layout in &module.layouts {
        at_most("fields", layout.len(), limits::LAYOUT_FIELDS)?;
        let mut seen: HashSet<u32> = HashSet::new();
        for name in layout {
            exists("string", name.0.into(), module.strings.len())?;
            if !seen.insert(name.0) {
                let name: String = String::from_utf8_lossy(&module.strings[name.index()]).into();
                return Err(Problem::Repeated { what: "field", name });
            }
        }
    }
    for custom in &module.customs {
        exists("import", custom.import.0.into(), module.imports.len())?;
        let import: &Import = &module.imports[custom.import.index()];
        let ImportKind::Instruction(shape) = import.kind else {
            return Err(Problem::WrongImportKind { name: import.name.clone() });
        };
        if custom.immediates.len() != usize::from(shape.immediates) {
            return Err(Problem::ImmediateCount { instruction: import.name.clone(), given: custom.immediates.len() });
        }
    }
    if let Some(entry) = module.entry {
        exists("function", entry.0.into(), module.functions.len())?;
        let entry: &Function = &module.functions[entry.index()];
        if !entry.signature.params.is_empty() || entry.captures > 0 {
            return Err(Problem::BadEntry);
        }
        if entry.is_external {
            return Err(Problem::ExternalEntry);
        }
    }
    Ok(())
}

fn check_signature(signature: &Signature) -> Result<(), Problem> {
    at_most("parameters", signature.params.len(), limits::ARITY)?;
    at_most("results", signature.results.len(), limits::ARITY)
}

pub(super) fn check_function(module: &Bytecode, function: &Function) -> Result<(), (Option<usize>, Problem)> {
    check_header(module, function).map_err(|problem| (None, problem))?;
    // A table is checked at its first use only, so that many uses of a long one stay cheap.
    let mut checked_tables: Vec<bool> = vec![false; function.tables.len()];
    for (pc, &op) in function.code.iter().enumerate() {
        check_operands(module, function, op, &mut checked_tables)
            .and_then(|()| check_use(module, function, op))
            .and_then(|()| op.fallback().map_or(Ok(()), |to| check_fallback(module, function, to, pc)))
            .map_err(|problem| (Some(pc), problem))?;
    }
    Ok(())
}

fn check_header(module: &Bytecode, function: &Function) -> Result<(), Problem> {
    check_signature(&function.signature)?;
    at_most("locals", function.local_count(), limits::LOCALS)?;
    at_most("captured values", function.captures as usize, limits::ARITY)?;
    let named: usize = function.signature.fitting().map_or(0, |fitting| fitting.named.into());
    if function.signature.params[..named].iter().any(|&ty| ty != Type::Any) {
        return Err(Problem::VariadicParameters);
    }
    if function.is_scoped {
        at_most("locals in a scoped function", function.local_count(), limits::SCOPED_LOCALS)?;
        at_most("scopes", function.variables.len(), limits::SCOPES)?;
    }
    if function.is_external && !(function.code.is_empty() && function.locals.is_empty() && function.captures == 0) {
        return Err(Problem::ExternalWithBody);
    }
    if function.code.is_empty() && !function.is_external {
        return Err(Problem::NoBody);
    }
    if !function.positions.is_sorted_by_key(|&(pc, _)| pc) {
        return Err(Problem::UnsortedPositions);
    }
    for (_, position) in &function.positions {
        exists("source", position.source.0.into(), module.sources.len())?;
    }
    function.variables.iter().try_for_each(|name| exists("local", name.local.0.into(), function.local_count()))
}

fn check_operands(module: &Bytecode, function: &Function, op: Op, checked_tables: &mut [bool]) -> Result<(), Problem> {
    for (kind, raw) in op.operands() {
        match kind {
            OperandKind::String => exists("string", raw, module.strings.len())?,
            OperandKind::Local => exists("local", raw, function.local_count())?,
            OperandKind::Global => exists("global", raw, module.globals.len())?,
            OperandKind::Function => exists("function", raw, module.functions.len())?,
            OperandKind::Layout => exists("layout", raw, module.layouts.len())?,
            OperandKind::Custom => exists("custom instruction", raw, module.customs.len())?,
            OperandKind::Label => check_label(function, Label(raw as u32))?,
            OperandKind::Import => {
                exists("import", raw, module.imports.len())?;
                let import: &Import = &module.imports[raw as usize];
                if import.kind != ImportKind::Function {
                    return Err(Problem::WrongImportKind { name: import.name.clone() });
                }
            }
            OperandKind::Table => {
                exists("jump table", raw, function.tables.len())?;
                if !std::mem::replace(&mut checked_tables[raw as usize], true) {
                    function.tables[raw as usize].labels().try_for_each(|label| check_label(function, label))?;
                }
            }
            OperandKind::Int
            | OperandKind::Float
            | OperandKind::Bool
            | OperandKind::Char
            | OperandKind::Count
            | OperandKind::Type
            | OperandKind::TrapKind => {}
        }
    }
    Ok(())
}

fn check_label(function: &Function, label: Label) -> Result<(), Problem> {
    exists("label", label.0.into(), function.labels.len())?;
    match function.labels[label.index()] {
        None => Err(Problem::UnplacedLabel),
        Some(pc) if pc as usize >= function.code.len() => Err(Problem::LabelPastEnd),
        Some(_) => Ok(()),
    }
}

/// Checks the fallback that an instruction names against the instruction that it is for.
fn check_fallback(module: &Bytecode, function: &Function, fallback: Fallback, pc: usize) -> Result<(), Problem> {
    let is_poll = matches!(function.code[pc], Op::CollectPoll(_));
    let (op, hooked) =
        (function.code.get(pc + 1).copied().filter(|_| !is_poll).unwrap_or(Op::Nop), fallback.hook.is_some());
    let counts = op.opcode().info().effect.as_ref().map(|effect| (effect.pops.len(), effect.pushes.len()));
    let effects = op.opcode().effects();
    let (params, results) = match (op, counts) {
        _ if is_poll => (Some(0), Some(0)),
        // The name is passed too.
        (Op::FieldGet(_) | Op::FieldSet(_), Some((pops, pushes))) => (Some(pops + 1), Some(pushes)),
        (Op::IndexGet | Op::IndexSet | Op::Len | Op::Eq | Op::Ne, Some((pops, pushes))) if hooked => {
            (Some(pops), Some(pushes))
        }
        _ if hooked => return Err(Problem::TakesNoFallback { hooked }),
        (primitive!(Op), Some((pops, pushes)))
            if effects.calls != Calls::Anything && effects.traps != TrapSet::EMPTY =>
        {
            (Some(pops), Some(pushes))
        }
        (Op::CallValue(_, results) | Op::CallSpread(_, results), _) => (None, Some(results as usize)),
        (Op::TailValue(_) | Op::TailSpread(_), _) => (None, Some(function.signature.results.len())),
        (Op::CallDiscard(_), _) => (None, None),
        _ => return Err(Problem::TakesNoFallback { hooked }),
    };
    if op.calls_value() {
        at_most("arguments", super::stack_effect(module, function, op).0, limits::ARITY)?;
    }
    let Function { name, signature, captures, .. } = &module.functions[fallback.function.index()];
    let takes_operands =
        |count: usize| signature.params.len() == count && signature.params.iter().all(|&ty| ty == Type::Any);
    let fits = params.map_or(signature.variadic, takes_operands)
        && results.is_none_or(|count| count == signature.results.len());
    if fits && *captures == 0 {
        Ok(())
    } else {
        Err(Problem::UnsuitableFallback { callee: name.clone(), params, results })
    }
}

/// Checks an instruction, whose indices are known to be good, against what they name.
fn check_use(module: &Bytecode, function: &Function, op: Op) -> Result<(), Problem> {
    let arity = |what: &'static str, count: u32| at_most(what, count as usize, limits::ARITY);
    let results: &[Type] = &function.signature.results;
    match op {
        Op::CaptureGet(index) => exists("captured value", index.into(), function.captures as usize),
        Op::Roll(depth) => arity("values to roll over", depth),
        Op::Trap(kind) if !kind.is_raisable() => Err(Problem::Unraisable(kind)),
        Op::CallValue(arguments, results) => arity("arguments", arguments).and(arity("results", results)),
        Op::CallDiscard(arguments) => arity("arguments", arguments),
        Op::TailValue(_) | Op::TailSpread(_) if results.iter().any(|&ty| ty != Type::Any) => {
            Err(Problem::TailResultsDiffer)
        }
        Op::TailValue(arguments) => arity("arguments", arguments),
        Op::CallSpread(arguments, results) => {
            arity("arguments", arguments.saturating_add(1)).and(arity("results", results))
        }
        Op::TailSpread(arguments) => arity("arguments", arguments.saturating_add(1)),
        Op::CallHost(import, arguments) => {
            let import: &Import = &module.imports[import.index()];
            if !import.signature.accepts(arguments as usize) {
                return Err(Problem::ArgumentCount { callee: import.name.clone(), given: arguments as usize });
            }
            arity("arguments", arguments)
        }
        Op::Call(callee) | Op::Tail(callee) => {
            let callee: &Function = &module.functions[callee.index()];
            if callee.captures > 0 {
                return Err(Problem::CallsClosureDirectly { callee: callee.name.clone() });
            }
            let given: &[Type] = &callee.signature.results;
            let fits = |(given, declared): (&Type, &Type)| given.set().within(declared.set());
            if matches!(op, Op::Tail(_)) && (given.len() != results.len() || !given.iter().zip(results).all(fits)) {
                return Err(Problem::TailResultsDiffer);
            }
            Ok(())
        }
        _ => Ok(()),
    }
}
