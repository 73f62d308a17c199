//! Writes bytecode as assembly text. For a module that verifies, the text assembles to the same code.
//!
//! The module need not verify: an operand that names nothing is shown as its number.

use std::collections::{BTreeMap, HashSet};
use std::fmt::Write;

use super::names::{is_word, spell, spell_all};
use super::{BODY_DIRECTIVES, DEFAULT_ENTRY, MODULE_DIRECTIVES};
use crate::bytecode::{
    Bytecode, Function, FunctionId, ImportKind, InstructionShape, JumpTable, Label, Op, Opcode, OperandKind, Position,
    Signature, TrapKind, Type, limits,
};
use crate::text::{escape, quote};

/// How much of a source line a comment shows.
const LONGEST_COMMENT: usize = 160;

pub(crate) fn disassemble(module: &Bytecode) -> String {
    Disassembler::new(module).module(&[])
}

/// Puts each source line, as a comment, above the instructions that came from it.
#[cfg_attr(not(feature = "cli"), allow(dead_code))]
pub(crate) fn disassemble_with_source(module: &Bytecode) -> String {
    let lines: Vec<Vec<&str>> = module.sources.iter().map(|source| source.text.lines().collect()).collect();
    Disassembler::new(module).module(&lines)
}

/// A module with the spelling of its names. Make it once to show many instructions.
pub(crate) struct Disassembler<'a> {
    module: &'a Bytecode,
    functions: Vec<String>,
    imports: Vec<String>,
}

/// How the operands that belong to one function are spelt.
struct Scope<'a> {
    function: &'a Function,
    local: &'a dyn Fn(usize) -> Option<String>,
    captures: Vec<String>,
    /// For each jump table, whether it is declared by name because several instructions use it.
    is_shared: Vec<bool>,
}

impl Scope<'_> {
    /// A label is named after the instruction that it marks.
    fn label(&self, label: Label) -> String {
        match self.function.labels.get(label.index()) {
            Some(Some(pc)) => format!("L{pc}"),
            _ => format!("unplaced{}", label.0),
        }
    }

    fn table(&self, table: &JumpTable) -> String {
        format!("[{}] {}", join(table.targets.iter().map(|&label| self.label(label))), self.label(table.default))
    }
}

fn join(items: impl Iterator<Item = impl Into<String>>) -> String {
    items.map(Into::into).collect::<Vec<String>>().join(", ")
}

fn signature(signature: &Signature, params: impl Iterator<Item = String>) -> String {
    let params: String = join(params.chain(signature.variadic.then(|| "...".into())));
    let arrow: &str = if signature.results.is_empty() { "" } else { " -> " };
    format!("({params}){arrow}{}", join(signature.results.iter().map(|ty| ty.name())))
}

fn typed(name: &str, ty: Type) -> String {
    if ty == Type::Any { name.into() } else { format!("{name}: {ty}") }
}

fn float(value: f64) -> String {
    match value.to_bits() {
        bits if bits == f64::NAN.to_bits() => "nan".into(),
        bits if value.is_nan() => format!("nan#{bits:#x}"),
        _ => format!("{value:?}"),
    }
}

fn character(value: char) -> String {
    let quoted: String = quote(value.to_string().as_bytes());
    format!("'{}'", if value == '\'' { "\\'" } else { &quoted[1..quoted.len() - 1] })
}

fn capture_names(function: &Function) -> Vec<String> {
    let indices = 0..(function.captures as usize).min(limits::ARITY + 1);
    spell_all(indices.map(|index| function.capture_names.get(index).map_or("captured", String::as_str)))
}

/// A slot that holds several variables in turn is named after the first few: `i|count`.
fn local_names(function: &Function) -> Vec<String> {
    const MOST_NAMES: usize = 3;
    let mut names: Vec<Vec<&str>> = vec![Vec::new(); function.local_count()];
    for variable in function.variables.iter().filter(|variable| variable.name != "_") {
        if let Some(slot) = names.get_mut(variable.local.index())
            && slot.len() < MOST_NAMES
            && !slot.contains(&variable.name.as_str())
        {
            slot.push(&variable.name);
        }
    }
    spell_all(
        names
            .iter()
            .enumerate()
            .map(|(index, slot)| if slot.is_empty() { format!("_{index}") } else { slot.join("|") }),
    )
}

impl<'a> Disassembler<'a> {
    pub(crate) fn new(module: &'a Bytecode) -> Disassembler<'a> {
        let functions: Vec<String> = spell_all(module.functions.iter().map(|function| &function.name));
        let imports: Vec<String> = spell_all(module.imports.iter().map(|import| &import.name));
        Disassembler { module, functions, imports }
    }

    /// One instruction, with the names that its locals have at that point. `L7` marks instruction 7.
    #[cfg_attr(not(feature = "cli"), allow(dead_code))]
    pub(crate) fn instruction(&self, id: FunctionId, pc: usize) -> String {
        let Some(function) = self.module.functions.get(id.index()) else { return String::new() };
        let Some(&op) = function.code.get(pc) else { return String::new() };
        // A variable's name starts just after the store that declares it.
        let last_pc: usize = pc + usize::from(matches!(op, Op::LocalSet(_)));
        let local = |index: usize| {
            let mut names = function.variables.iter().filter(|variable| variable.local.index() == index);
            let name = names.rfind(|name| name.scope.start as usize <= last_pc && pc < name.scope.end as usize)?;
            Some(spell(name.name.as_bytes()).into())
        };
        let captures: Vec<String> = if matches!(op, Op::CaptureGet(_)) { capture_names(function) } else { Vec::new() };
        self.op(&Scope { function, local: &local, captures, is_shared: Vec::new() }, op)
    }

    fn module(&self, source_lines: &[Vec<&str>]) -> String {
        let mut out: String = String::new();
        for (import, name) in self.module.imports.iter().zip(&self.imports) {
            _ = match import.kind {
                ImportKind::Function => {
                    let params = import.signature.params.iter().map(Type::to_string);
                    writeln!(out, "import {name}{}", signature(&import.signature, params))
                }
                ImportKind::Instruction(InstructionShape { immediates, pops, pushes, halts }) => {
                    let halts: &str = if halts { " halts" } else { "" };
                    writeln!(out, "instruction {name} immediates {immediates} pops {pops} pushes {pushes}{halts}")
                }
            };
        }
        self.module.globals.iter().for_each(|name| _ = writeln!(out, "global {}", spell(name.as_bytes())));
        match self.module.entry.map(|entry| self.functions.get(entry.index()).ok_or(entry.0)) {
            Some(Ok(name)) if name == DEFAULT_ENTRY => {}
            Some(Ok(name)) => _ = writeln!(out, "entry {name}"),
            Some(Err(index)) => _ = writeln!(out, "entry {index}"),
            None => out.push_str("no_entry\n"),
        }
        for (function, name) in self.module.functions.iter().zip(&self.functions) {
            out.push_str(if out.is_empty() { "" } else { "\n" });
            self.function(&mut out, function, name, source_lines);
        }
        out
    }

    fn function(&self, out: &mut String, function: &Function, name: &str, source_lines: &[Vec<&str>]) {
        if function.is_external {
            let params = function.signature.params.iter().map(Type::to_string);
            let _ = writeln!(out, "extern {name}{}", signature(&function.signature, params));
            return;
        }
        let locals: Vec<String> = local_names(function);
        let (targets, table_uses) = jump_targets(function);
        let scope: Scope<'_> = Scope {
            function,
            local: &|index| locals.get(index).cloned(),
            captures: capture_names(function),
            is_shared: (0..function.tables.len())
                .map(|table| table_uses.get(&table).is_some_and(|&uses| uses > 1))
                .collect(),
        };
        let types = function.signature.params.iter().chain(&function.locals);
        let mut declared = locals.iter().zip(types).map(|(name, &ty)| typed(name, ty));
        let params = declared.by_ref().take(function.signature.params.len());
        _ = writeln!(out, "func {name}{}", signature(&function.signature, params));
        out.push_str(if function.is_scoped { "    scoped\n" } else { "" });
        if !function.metadata.is_empty() {
            _ = writeln!(out, "    metadata {}", quote(&function.metadata));
        }
        let mut changes = function.scope_changes().into_iter().peekable();
        scope.captures.iter().for_each(|name| _ = writeln!(out, "    capture {name}"));
        declared.for_each(|local| _ = writeln!(out, "    local {local}"));
        for (index, table) in function.tables.iter().enumerate().filter(|&(index, _)| scope.is_shared[index]) {
            _ = writeln!(out, "    table T{index} {}", scope.table(table));
        }
        let mut shown_line: Option<(usize, u32)> = None;
        for pc in 0..=function.code.len() {
            if targets.contains(&(pc as u32)) {
                _ = writeln!(out, "L{pc}:");
            }
            let Some(&op) = function.code.get(pc) else { break };
            while let Some((_, local, opens)) = changes.next_if(|change| change.0 as usize <= pc) {
                let name: &str = locals.get(local.index()).map_or("?", String::as_str);
                _ = writeln!(out, "    scope.{} {name}", if opens { "open" } else { "close" });
            }
            if let Some(Position { source, line, .. }) = function.position(pc)
                && let Some(text) =
                    source_lines.get(source.index()).and_then(|lines| lines.get(line.checked_sub(1)? as usize))
                && shown_line.replace((source.index(), line)) != Some((source.index(), line))
            {
                let start: String =
                    text.chars().take(LONGEST_COMMENT).map(|c| if c == '\t' { ' ' } else { c }).collect();
                _ = writeln!(out, "    ; {line}: {}", escape(start.trim()));
            }
            _ = writeln!(out, "    {}", self.op(&scope, op));
        }
        out.push_str("end\n");
    }

    fn op(&self, scope: &Scope<'_>, op: Op) -> String {
        let mut text: String = op.opcode().name().into();
        for (kind, raw) in op.operands() {
            let operand: Option<String> = match op {
                Op::CaptureGet(index) => scope.captures.get(index as usize).cloned(),
                Op::String(id) => self.module.strings.get(id.index()).map(|text| quote(text)),
                _ => self.operand(scope, kind, raw),
            };
            match operand {
                Some(own_name) if kind == OperandKind::Custom && can_stand_alone(&own_name) => return own_name,
                Some(operand) => _ = write!(text, " {operand}"),
                None => _ = write!(text, " {raw}"),
            }
        }
        text
    }

    /// `None` where the number itself is what to show.
    fn operand(&self, scope: &Scope<'_>, kind: OperandKind, raw: u64) -> Option<String> {
        let (module, index) = (self.module, raw as usize);
        let field = |index: usize| module.strings.get(index).map(|name| String::from(spell(name)));
        match kind {
            OperandKind::Count => None,
            OperandKind::Int => Some(raw.cast_signed().to_string()),
            OperandKind::Float => Some(float(f64::from_bits(raw))),
            OperandKind::Bool => Some((raw == 1).to_string()),
            OperandKind::Char => char::from_u32(raw as u32).map(character),
            OperandKind::Type => Type::from_code(raw as u8).map(|ty| ty.to_string()),
            OperandKind::TrapKind => TrapKind::ALL.get(index).map(TrapKind::to_string),
            OperandKind::String => field(index),
            OperandKind::Local => (scope.local)(index),
            OperandKind::Global => module.globals.get(index).map(|name| spell(name.as_bytes()).into()),
            OperandKind::Function => self.functions.get(index).cloned(),
            OperandKind::Import => self.imports.get(index).cloned(),
            OperandKind::Label => Some(scope.label(Label(raw as u32))),
            OperandKind::Table if scope.is_shared.get(index) == Some(&true) => Some(format!("T{index}")),
            OperandKind::Table => scope.function.tables.get(index).map(|table| scope.table(table)),
            OperandKind::Layout => {
                let names: Vec<String> =
                    module.layouts.get(index)?.iter().map(|id| field(id.index())).collect::<Option<_>>()?;
                Some(format!("{{{}}}", names.join(", ")))
            }
            OperandKind::Custom => {
                let custom = module.customs.get(index)?;
                let name: String = self.imports.get(custom.import.index())?.clone();
                Some(custom.immediates.iter().fold(name, |text, immediate| format!("{text} {immediate}")))
            }
        }
    }
}

/// Whether a host instruction, written with its immediates, can do without the word `custom`.
fn can_stand_alone(written: &str) -> bool {
    let name: &str = written.split([' ', '#']).next().unwrap_or_default();
    is_word(name.as_bytes())
        && Opcode::from_name(name).is_none()
        && !BODY_DIRECTIVES.contains(&name)
        && !MODULE_DIRECTIVES.contains(&name)
}

/// The instructions that a function's jumps lead to, and how often it uses each jump table.
fn jump_targets(function: &Function) -> (HashSet<u32>, BTreeMap<usize, usize>) {
    let mut labels: Vec<Label> = Vec::new();
    let mut table_uses: BTreeMap<usize, usize> = BTreeMap::new();
    for (kind, raw) in function.code.iter().flat_map(|op| op.operands()) {
        match kind {
            OperandKind::Label => labels.push(Label(raw as u32)),
            OperandKind::Table => *table_uses.entry(raw as usize).or_default() += 1,
            _ => {}
        }
    }
    labels.extend(table_uses.keys().filter_map(|&table| function.tables.get(table)).flat_map(JumpTable::labels));
    (labels.iter().filter_map(|label| *function.labels.get(label.index())?).collect(), table_uses)
}
