//! What error messages call the operands of an instruction.

use super::Generator;
use crate::lua::metadata;
use crate::lua::syntax::ast::{Constant, Expr, ExprKind, Reference, Suffix, SuffixKind};

/// A longer name is cut, so that metadata stays in proportion to the code.
const LONGEST_NAME: usize = 80;

/// A kind, such as `local`, and a name.
pub(super) type Name<'a> = Option<(&'static str, &'a [u8])>;

/// A variable's name, which is ASCII.
pub(super) fn abridged(name: &str) -> &str {
    &name[..name.len().min(LONGEST_NAME)]
}

pub(super) fn string_constant<'a>(expression: &'a Expr<'a>) -> Option<&'a [u8]> {
    if let ExprKind::Constant(Constant::String(text)) = &expression.kind { Some(text) } else { None }
}

pub(super) fn name_of_suffix<'a>(suffix: &'a Suffix<'a>) -> Name<'a> {
    let SuffixKind::Index(key) = &suffix.kind else { return None };
    let is_integer: bool = matches!(key.kind, ExprKind::Constant(Constant::Integer(0..=255)));
    Some(("field", string_constant(key).unwrap_or(if is_integer { b"integer index" } else { b"?" })))
}

impl<'a> Generator<'a> {
    pub(super) fn name_of(&self, expression: &'a Expr<'a>) -> Name<'a> {
        match &expression.kind {
            ExprKind::Variable(reference) => self.name_of_variable(*reference),
            ExprKind::Global(global) => Some(("global", global.name.as_bytes())),
            ExprKind::Constant(Constant::String(text)) => Some(("constant", text)),
            ExprKind::Parenthesized(inner) => self.name_of(inner),
            ExprKind::Suffixed(_, suffixes) => name_of_suffix(suffixes.last()?),
            _ => None,
        }
    }

    pub(super) fn name_of_variable(&self, reference: Reference) -> Name<'a> {
        let name: &[u8] = self.chunk[reference.variable()].name.as_bytes();
        match reference {
            Reference::Local(_) => Some(("local", name)),
            Reference::Upvalue(..) => Some(("upvalue", name)),
            Reference::Constant(_) => None,
        }
    }

    /// Names the operands of the next instruction.
    pub(super) fn name_operands(&mut self, first: Name<'_>, second: Name<'_>) {
        if self.origin.is_none() || first.or(second).is_none() {
            return;
        }
        let spell = |(kind, name): (&str, &[u8])| {
            let name: &[u8] = &name[..memchr::memchr(0, name).unwrap_or(name.len()).min(LONGEST_NAME)];
            format!("{kind} '{}'", String::from_utf8_lossy(name))
        };
        let [first, second] = [first, second].map(|name| name.map(spell).unwrap_or_default());
        metadata::add_site(&mut self.metadata, self.code.next_pc(), [&first, &second]);
    }
}
