//! Calls, and the chains of suffixes that they are part of.

use super::Generator;
use super::helpers::Helper;
use super::names::{Name, name_of_suffix};
use crate::bytecode::{Label, Op, Type};
use crate::lua::syntax::ast::{Expr, Suffix, SuffixKind};

/// A call with more arguments than this passes them in an array.
const MOST_ARGUMENTS: usize = 250;

impl<'a> Generator<'a> {
    /// With `is_tail`, the last suffix is a call that ends the function.
    pub(super) fn suffixed(&mut self, first: &'a Expr<'a>, suffixes: &'a [Suffix<'a>], is_tail: bool) {
        let done: usize = self.prelude_prefix(first, suffixes).unwrap_or_else(|| {
            self.value(first);
            0
        });
        if is_tail && done == suffixes.len() {
            self.emit([Op::Return]);
        }
        let mut name: Name<'_> = self.name_of(first);
        for (index, suffix) in suffixes.iter().enumerate().skip(done) {
            let is_last: bool = index + 1 == suffixes.len();
            match &suffix.kind {
                SuffixKind::Index(key) => self.index(key, name, |this| this.at(suffix.line, suffix.span)),
                SuffixKind::Call(arguments) => self.call(suffix, name, 0, arguments, is_tail && is_last),
                SuffixKind::Method { name: method, name_line, arguments } => {
                    self.at(*name_line, suffix.span);
                    self.emit([Op::Dup]);
                    self.get_field(method.as_bytes(), name);
                    self.emit([Op::Swap]);
                    self.call(suffix, Some(("method", method.as_bytes())), 1, arguments, is_tail && is_last);
                }
            }
            if suffix.is_call() && !is_last {
                self.emit([Op::Int(0), Op::ValuesGet]);
            }
            name = name_of_suffix(suffix);
        }
    }

    /// The callee and `pushed` arguments are on the stack.
    fn call(&mut self, suffix: &Suffix<'_>, callee: Name<'_>, pushed: u32, arguments: &'a [Expr<'a>], is_tail: bool) {
        let spreads: bool = arguments.len() > MOST_ARGUMENTS || arguments.last().is_some_and(|a| self.is_multiple(a));
        let (single, spread) = arguments.split_at((arguments.len() - usize::from(spreads)).min(MOST_ARGUMENTS));
        single.iter().for_each(|argument| self.value(argument));
        if spreads {
            self.packed(spread);
        }
        let count: u32 = pushed + single.len() as u32;
        self.at(suffix.line, suffix.span);
        // `error` reports its caller's line, so that frame must stay.
        let replaces_frame: bool = is_tail && !matches!(callee, Some((_, b"error")));
        if replaces_frame {
            self.check_callable(count + u32::from(spreads), callee);
            self.report_return();
        }
        let plain = |count: u32| if replaces_frame { Op::TailValue(count) } else { Op::CallValue(count, 1) };
        if spreads {
            // A call nearly always gives one value, and a call that does not spread can be inlined.
            let [several, end] = self.code.labels();
            if spread.first().is_some_and(Expr::is_call) {
                self.emit([Op::Dup, Op::Is(Type::Array), Op::JumpIf(several)]);
                self.call_value(plain(count + 1), callee);
                self.emit((!replaces_frame).then_some(Op::Jump(end)));
            }
            self.place(several);
            self.call_value(if replaces_frame { Op::TailSpread(count) } else { Op::CallSpread(count, 1) }, callee);
            self.place(end);
        } else {
            self.call_value(plain(count), callee);
        }
        self.emit((is_tail && !replaces_frame).then_some(Op::Return));
    }

    /// Raises the error of a tail call while there is still a frame to blame.
    fn check_callable(&mut self, depth: u32, callee: Name<'_>) {
        let callable: Label = self.code.label();
        self.emit([Op::Pick(depth), Op::Is(Type::Func), Op::JumpIf(callable), Op::Pick(depth)]);
        self.name_operands(callee, None);
        self.call_helper(Helper::CheckCallable);
        self.place(callable);
    }

    pub(super) fn call_value(&mut self, op: Op, callee: Name<'_>) {
        self.fallback(Helper::Call);
        self.name_operands(callee, None);
        self.emit([op]);
    }
}
