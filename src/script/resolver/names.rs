//! Scopes: declaring names and looking them up.

use super::{Resolver, TopLevelName, Variable};
use crate::bytecode::{Op, limits};
use crate::script::ast::{Binding, ExprKind, Name, Span, Suffix, SuffixKind, VariableId};
use crate::script::intrinsics;
use crate::text::{did_you_mean, shorten};

impl<'s> Resolver<'s, '_> {
    /// Resolves something in a block of its own.
    pub(super) fn scoped(&mut self, resolve: impl FnOnce(&mut Self)) {
        let outer: usize = self.declared.len();
        self.block_depth += 1;
        resolve(self);
        self.block_depth -= 1;
        for id in self.declared.drain(outer..).rev() {
            let Variable { name, shadows, .. } = self.variables[id];
            match shadows {
                Some(shadowed) => self.visible.insert(name, shadowed),
                None => self.visible.remove(name),
            };
        }
    }

    /// Declares a local in the innermost block, unless the name is `_`.
    pub(super) fn declare(&mut self, name: &mut Name<'s>) -> Option<&mut Variable<'s>> {
        if name.text == "_" {
            return None;
        }
        let id: VariableId = self.variables.len();
        let shadows: Option<VariableId> = self.visible.insert(name.text, id);
        if shadows.is_some_and(|other| self.variables[other].block_depth == self.block_depth) {
            self.declared_twice(name);
        }
        let (function_depth, block_depth) = (self.enclosing.len(), self.block_depth);
        self.variables.push(Variable { name: name.text, function_depth, block_depth, shadows, ..Variable::default() });
        self.declared.push(id);
        name.binding = Binding::Local(id);
        self.variables.last_mut()
    }

    pub(super) fn declared_twice(&mut self, name: &Name<'s>) {
        let message: String = format!("`{}` is declared twice in this block", shorten(name.text));
        self.error_with_help(name.span, message, |_| Some("to assign a variable, write `=`".into()));
    }

    /// Makes each function between a variable's own and the current one capture it.
    fn capture(&mut self, id: VariableId, span: Span) {
        let variable: &mut Variable<'s> = &mut self.variables[id];
        let crossed: usize = self.enclosing.len() - variable.function_depth;
        variable.is_captured |= crossed > 0;
        variable.changes_in_place |= crossed > 0 && variable.is_in_post;
        for function in std::iter::once(&mut self.current).chain(self.enclosing.iter_mut().rev()).take(crossed) {
            if function.captures.contains(&id) {
                return;
            } else if function.captures.len() == limits::ARITY {
                return self.check_arity(span, "captured variables", limits::ARITY + 1);
            }
            function.captures.push(id);
        }
    }

    /// What a name means where it is read. A library name may take field names from the front of `suffixes`.
    pub(super) fn read(&mut self, name: &'s str, span: &mut Span, suffixes: &mut Vec<Suffix<'s>>) -> ExprKind<'s> {
        if let Some(&id) = self.visible.get(name) {
            if let Some(value) = self.variables[id].value {
                return ExprKind::Constant(value);
            }
            self.variables[id].is_read = true;
            self.capture(id, *span);
            return ExprKind::Bound(Binding::Local(id));
        }
        ExprKind::Bound(match self.top_level.get(name).copied() {
            Some(TopLevelName::Constant(_, Some(value))) => return ExprKind::Constant(value),
            Some(TopLevelName::Constant(global, None) | TopLevelName::Variable(global)) => Binding::Global(global),
            Some(TopLevelName::Function(known)) => Binding::Function(known),
            None if self.host.globals().contains(name) => Binding::Global(self.module.global(name)),
            None => return self.read_library(name, span, suffixes),
        })
    }

    fn read_library(&mut self, name: &str, span: &mut Span, suffixes: &mut Vec<Suffix<'s>>) -> ExprKind<'s> {
        let mut path: String = name.into();
        while let Some(&Suffix { kind: SuffixKind::Field(member), span: last }) = suffixes.first()
            && self.member_of(&path).is_some()
        {
            path = format!("{path}.{member}");
            *span = span.to(last);
            suffixes.remove(0);
        }
        self.library(&path).unwrap_or_else(|| {
            self.unknown(&path, *span);
            ExprKind::Bound(Binding::Nothing)
        })
    }

    fn library(&self, path: &str) -> Option<ExprKind<'s>> {
        match self.host.find_function(path) {
            Some((name, signature)) => Some(ExprKind::Bound(Binding::Host(name, signature))),
            None if path == intrinsics::PI => Some(ExprKind::Constant(Op::Float(std::f64::consts::PI))),
            None => intrinsics::find(path).map(|intrinsic| ExprKind::Bound(Binding::Intrinsic(intrinsic))),
        }
    }

    /// The full name of something in a package, if there is such a package.
    fn member_of(&self, package: &str) -> Option<&'s str> {
        let prefix: String = format!("{package}.");
        intrinsics::names().find(|name| name.starts_with(&prefix)).or_else(|| self.host.functions_under(&prefix).next())
    }

    fn unknown(&mut self, path: &str, span: Span) {
        if path == "_" {
            self.error(span, "`_` discards a value, and cannot be read");
        } else if let Some(member) = self.member_of(path) {
            let help = |_: &Self| Some(format!("name something in it, such as `{member}`"));
            self.error_with_help(span, format!("`{path}` is a library prefix, not a value"), help);
        } else {
            self.error_with_help(span, format!("unknown name `{}`", shorten(path)), |resolver| resolver.suggest(path));
        }
    }

    fn suggest(&self, path: &str) -> Option<String> {
        let library = || intrinsics::names().chain(self.host.functions_under(""));
        if let Some((package, member)) = path.rsplit_once('.') {
            let members = library().filter_map(|name| name.strip_prefix(package)?.strip_prefix('.'));
            return did_you_mean(member, members);
        }
        let locals = self.declared.iter().rev().map(|&id| self.variables[id].name);
        let globals = self.top_level.keys().chain(self.host.globals()).map(String::as_str);
        let prefixes = library().filter_map(|name| name.split('.').next());
        match library().find(|name| name.rsplit('.').next() == Some(path)) {
            Some(in_package) => Some(format!("did you mean `{in_package}`?")),
            None if matches!(path, "null" | "None" | "undefined") => Some("did you mean `nil`?".into()),
            None => did_you_mean(path, prefixes.chain(["true", "false", "nil"]).chain(locals).chain(globals)),
        }
    }

    /// Binds a name that is assigned.
    pub(super) fn assign(&mut self, name: &mut Name<'s>) {
        let what: &str = match (self.visible.get(name.text).copied(), self.top_level.get(name.text).copied()) {
            _ if name.text == "_" => return,
            (Some(id), _) if !self.variables[id].is_constant => {
                let variable: &mut Variable<'s> = &mut self.variables[id];
                variable.is_assigned = true;
                variable.changes_in_place |= !variable.is_in_post;
                name.binding = Binding::Local(id);
                return self.capture(id, name.span);
            }
            (Some(_), _) | (_, Some(TopLevelName::Constant(..))) => "a constant",
            (_, Some(TopLevelName::Function(_))) => "a top-level function",
            (_, declared) if declared.is_some() || self.host.globals().contains(name.text) => {
                name.binding = Binding::Global(self.module.global(name.text));
                return;
            }
            _ if self.library(name.text).is_some() || self.member_of(name.text).is_some() => "a library name",
            _ => {
                let help = |resolver: &Self| resolver.suggest(name.text).or(Some("to declare it, write `:=`".into()));
                return self.error_with_help(name.span, format!("unknown name `{}`", shorten(name.text)), help);
            }
        };
        self.error(name.span, format!("`{}` is {what}, and cannot be assigned", shorten(name.text)));
    }
}
