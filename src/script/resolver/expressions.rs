//! Resolves expressions, and checks the calls whose counts are known.

use super::{Resolver, counted};
use crate::bytecode::{Op, Type};
use crate::script::ast::{Binding, Case, Expr, ExprKind, Field, Operation, Span, Suffix, SuffixKind};
use crate::text::shorten;

/// The types that a script can make, whose names `type` is known to give.
const SCRIPT_TYPES: [Type; 10] = {
    use Type::*;
    [Nil, Bool, Int, Float, String, Bytes, Array, Struct, Map, Func]
};

impl<'s> Resolver<'s, '_> {
    /// Resolves an expression that must give one value.
    pub(super) fn value(&mut self, expr: &mut Expr<'s>) {
        self.expression(expr, Some(1));
    }

    /// Resolves a value that is about to be stored under a name. A function literal takes that name.
    pub(super) fn named_value(&mut self, name: &str, expr: &mut Expr<'s>) {
        match &mut expr.kind {
            ExprKind::Function(function) if !matches!(name, "" | "_") => self.inner_function(name, function),
            _ => self.value(expr),
        }
    }

    /// `wanted` is the number of results that a call must give, if it matters.
    pub(super) fn expression(&mut self, expr: &mut Expr<'s>, wanted: Option<usize>) {
        match &mut expr.kind {
            ExprKind::Constant(_) | ExprKind::Bound(_) => {}
            ExprKind::String(text) => expr.kind = ExprKind::Constant(Op::String(self.module.string(text))),
            ExprKind::Name(name) => expr.kind = self.read(name, &mut expr.span, &mut Vec::new()),
            ExprKind::Array(items) | ExprKind::Logical { operands: items, .. } => {
                items.iter_mut().for_each(|item| self.value(item));
            }
            ExprKind::Struct(fields) => {
                for Field { name, value } in fields {
                    self.named_value(&String::from_utf8_lossy(name), value);
                }
            }
            ExprKind::Function(function) => self.inner_function("<func>", function),
            ExprKind::Unary(_, operand) => self.value(operand),
            ExprKind::Binary(first, operations) => {
                self.binary(first, operations);
                if operations.is_empty() {
                    expr.kind = take(first).kind;
                }
            }
            ExprKind::Conditional(arms, otherwise) => {
                for (condition, value) in arms {
                    self.value(condition);
                    self.value(value);
                }
                self.value(otherwise);
            }
            ExprKind::Chain(base, suffixes) => {
                self.chain(base, suffixes, wanted);
                if suffixes.is_empty() {
                    expr.kind = take(base).kind;
                }
            }
        }
    }

    /// Resolves a row of operations, and turns a leading `type(x) == "int"` into one test.
    fn binary(&mut self, first: &mut Expr<'s>, operations: &mut Vec<Operation<'s>>) {
        let named: [Option<Type>; 2] = [named_type(first), named_type(&operations[0].operand)];
        self.value(first);
        operations.iter_mut().for_each(|operation| self.value(&mut operation.operand));
        let Operation { op: op @ (Op::Eq | Op::Ne), span, ref mut operand } = operations[0] else { return };
        let (ty, call): (Type, &mut Expr<'s>) = match named {
            [None, Some(ty)] => (ty, first),
            [Some(ty), None] => (ty, operand),
            _ => return,
        };
        if let Some(subject) = argument_of_type(call) {
            let test: Expr<'s> = Expr { kind: ExprKind::Unary(Op::Is(ty), take(subject).into()), span };
            first.kind = if op == Op::Eq { test.kind } else { ExprKind::Unary(Op::Not, test.into()) };
            operations.remove(0);
        }
    }

    /// Resolves the head of a `switch`. One over `type(x)` and names of types gets `is` tests for labels.
    pub(super) fn switch_head(&mut self, subject: &mut Expr<'s>, cases: &mut [Case<'s>]) {
        self.value(subject);
        let types: Option<Vec<Type>> = cases.iter().flat_map(|case| &case.labels).map(named_type).collect();
        let labels = cases.iter_mut().flat_map(|case| &mut case.labels);
        match types.zip(argument_of_type(subject)).map(|(types, argument)| (types, take(argument))) {
            Some((types, argument)) => {
                *subject = argument;
                labels.zip(types).for_each(|(label, ty)| label.kind = ExprKind::Constant(Op::Is(ty)));
            }
            None => labels.for_each(|label| self.value(label)),
        }
    }

    fn chain(&mut self, base: &mut Expr<'s>, suffixes: &mut Vec<Suffix<'s>>, wanted: Option<usize>) {
        match base.kind {
            ExprKind::Name(name) => base.kind = self.read(name, &mut base.span, suffixes),
            _ => self.value(base),
        }
        let is_alone: bool = suffixes.len() == 1;
        for (index, Suffix { kind, span }) in suffixes.iter_mut().enumerate() {
            match kind {
                SuffixKind::Field(_) => {}
                SuffixKind::Index(key) => self.value(key),
                SuffixKind::Slice(start, end) => start.iter_mut().chain(end).for_each(|bound| self.value(bound)),
                SuffixKind::Call(arguments) => {
                    arguments.iter_mut().for_each(|argument| self.value(argument));
                    self.check_arity(*span, "arguments", arguments.len());
                    match base.kind {
                        ExprKind::Bound(callee) if index == 0 => {
                            *span = base.span.to(*span);
                            let wanted: Option<usize> = if is_alone { wanted } else { Some(1) };
                            self.check_call(callee, base.span, arguments.len(), wanted);
                        }
                        _ => self.may_have_called = true,
                    }
                }
            }
        }
    }

    fn check_call(&mut self, callee: Binding<'s>, span: Span, given: usize, wanted: Option<usize>) {
        // Programs often read their arguments before they declare constants, and that calls nothing back.
        self.may_have_called |= !matches!(callee, Binding::Intrinsic(_) | Binding::Host("args", _));
        let (params, is_variadic, results): (usize, bool, usize) = match callee {
            Binding::Function(known) => (known.params as usize, false, known.results as usize),
            Binding::Intrinsic(intrinsic) => (intrinsic.params, false, 1),
            Binding::Host(_, signature) => {
                let params: usize = signature.params().len();
                (params, signature.accepts(params + 1), signature.results().len().max(1))
            }
            Binding::Nothing | Binding::Local(_) | Binding::Global(_) => return,
        };
        let name = || shorten(&self.source.text()[span.range()]);
        if given < params || (given > params && !is_variadic) {
            let least: &str = if is_variadic { "at least " } else { "" };
            self.error(span, format!("`{}` takes {least}{}, not {given}", name(), counted(params, "argument")));
        } else if let Some(wanted) = wanted.filter(|&wanted| wanted != results) {
            self.error(span, format!("`{}` gives {}, not {wanted}", name(), counted(results, "result")));
        }
    }
}

fn named_type(expr: &Expr<'_>) -> Option<Type> {
    let ExprKind::String(text) = &expr.kind else { return None };
    SCRIPT_TYPES.into_iter().find(|ty| ty.name().as_bytes() == &**text)
}

fn take<'s>(expr: &mut Expr<'s>) -> Expr<'s> {
    Expr { kind: std::mem::replace(&mut expr.kind, ExprKind::Constant(Op::Nil)), span: expr.span }
}

/// The `x` of a resolved `type(x)`.
fn argument_of_type<'e, 's>(call: &'e mut Expr<'s>) -> Option<&'e mut Expr<'s>> {
    if matches!(call.callee(), Some(Binding::Host("type", _)))
        && let ExprKind::Chain(_, suffixes) = &mut call.kind
        && let SuffixKind::Call(arguments) = &mut suffixes[0].kind
        && let [argument] = &mut **arguments
    {
        return Some(argument);
    }
    None
}
