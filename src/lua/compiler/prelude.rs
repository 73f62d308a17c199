//! Compiles the prelude, which is Lua with other rules for global names.
//!
//! Its top level holds only `function` statements, and each defines a function of the module. `function string.x`
//! is a member of a library. A global name stands for such a function, for a native, or else for a module's global.

use std::collections::BTreeMap;

use super::functions::signature_of;
use super::helpers::Helper;
use super::names::string_constant;
use super::{Generator, Unit};
use crate::bytecode::{FunctionBuilder, FunctionId, ImportId, Op, Signature, Type};
use crate::lua::syntax::ast::{self, Chunk, Expr, ExprKind, StatementKind, Suffix, SuffixKind, Target, TargetKind};
use crate::lua::syntax::{self, SyntaxError};

#[derive(Clone, Copy)]
pub(super) enum Symbol {
    /// It has a number of parameters if a direct call can reach it.
    Function(FunctionId, Option<usize>),
    Native(ImportId),
}

impl Symbol {
    pub(super) fn as_value(self) -> Op {
        match self {
            Symbol::Function(id, _) => Op::Closure(id),
            Symbol::Native(id) => Op::ClosureHost(id),
        }
    }
}

/// Ordered, so that the same source always gives the same module.
pub(super) type Symbols = BTreeMap<String, Symbol>;

fn member_name(table: &Expr<'_>, key: &Expr<'_>) -> Option<String> {
    let ExprKind::Global(library) = &table.kind else { return None };
    Some(format!("{}.{}", library.name, str::from_utf8(string_constant(key)?).ok()?))
}

fn defined_name(target: &Target<'_>) -> Option<String> {
    match &target.kind {
        TargetKind::Global(global) => Some(global.name.to_owned()),
        TargetKind::Index { table, key } => member_name(table, key),
        TargetKind::Variable(_) => None,
    }
}

impl Unit {
    pub(super) fn add_prelude(&mut self, sources: &[&str], natives: &[&str]) -> Result<(), Box<SyntaxError>> {
        for &name in natives {
            let id: ImportId = self.module.import(&format!("lua.{name}"), Signature::dynamic(0, 1).variadic());
            self.symbols.insert(name.to_owned(), Symbol::Native(id));
        }
        let chunks: Vec<Chunk<'_>> =
            sources.iter().map(|text| syntax::parse(text.as_bytes())).collect::<Result<_, _>>()?;
        let mut definitions: Vec<(&Chunk<'_>, ast::FunctionId, FunctionId, Signature, bool)> = Vec::new();
        for chunk in &chunks {
            for statement in &chunk[ast::FunctionId::MAIN].body.statements {
                let StatementKind::Function(target, function) = &statement.kind else { continue };
                let Some(name) = defined_name(target) else { continue };
                let (id, helper) = (self.module.declare(&name), Helper::named(&name));
                let signature: Signature =
                    helper.map_or_else(|| signature_of(chunk, &chunk[*function], true), Helper::signature);
                let is_plain: bool =
                    signature.params().iter().all(|&ty| ty == Type::Any) && signature.results().len() == 1;
                self.helpers.extend(helper.map(|helper| (helper, id)));
                let symbol: Symbol = Symbol::Function(id, is_plain.then_some(signature.params().len()));
                definitions.push((chunk, *function, id, signature, name.contains('.')));
                self.symbols.insert(name, symbol);
            }
        }
        for (chunk, function, id, signature, is_library) in definitions {
            let mut generator: Generator<'_> = Generator::new(self, chunk, None, function);
            generator.has_result = !signature.results().is_empty();
            generator.code = FunctionBuilder::new(signature);
            if !is_library {
                generator.metadata.clear();
            }
            generator.define(id);
        }
        Ok(())
    }
}

impl<'a> Generator<'a> {
    pub(super) fn read_symbol(&mut self, name: &str) {
        let symbol: Option<Symbol> = self.unit.symbols.get(name).copied();
        let op: Op = symbol.map_or_else(|| Op::GlobalGet(self.unit.module.global(name)), Symbol::as_value);
        self.emit([op]);
    }

    /// Compiles the start of a chain if that is an intrinsic, a library's member or a direct call, and gives the
    /// number of suffixes that this took. Only a call through a value can be a tail call.
    pub(super) fn prelude_prefix(&mut self, first: &'a Expr<'a>, suffixes: &'a [Suffix<'a>]) -> Option<usize> {
        let (None, ExprKind::Global(global)) = (self.origin, &first.kind) else { return None };
        let (name, rest) = match &suffixes.first()?.kind {
            SuffixKind::Index(key) => (member_name(first, key)?, &suffixes[1..]),
            _ => (global.name.to_owned(), suffixes),
        };
        let arguments: Option<&[Expr<'_>]> = match rest {
            [Suffix { kind: SuffixKind::Call(arguments), .. }] => Some(arguments),
            _ => None,
        };
        if let Some((intrinsic, arguments)) = name.strip_prefix("op.").zip(arguments) {
            return self.intrinsic(intrinsic, arguments).map(|()| suffixes.len());
        }
        let symbol: Symbol = *self.unit.symbols.get(&name)?;
        let (op, count, arguments) = match (symbol, arguments) {
            (Symbol::Function(id, Some(count)), Some(arguments)) => (Op::Call(id), count, arguments),
            (Symbol::Native(id), Some(arguments)) if !arguments.last().is_some_and(|last| self.is_multiple(last)) => {
                (Op::CallHost(id, arguments.len() as u32), arguments.len(), arguments)
            }
            _ => {
                self.emit([symbol.as_value()]);
                return Some(suffixes.len() - rest.len());
            }
        };
        self.adjusted(arguments, count);
        self.emit([op]);
        Some(suffixes.len())
    }
}
