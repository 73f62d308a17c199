//! Generates expressions, as values and as conditions.

use super::Generator;
use super::calls::Results;
use crate::bytecode::{Label, Op};
use crate::script::ast::{Binding, Expr, ExprKind, Field, Span};

/// A literal gathers this many values on the stack. Any more are added one at a time.
const LITERAL_CHUNK: usize = 256;

impl Generator<'_> {
    pub(super) fn values(&mut self, exprs: &[Expr<'_>]) {
        exprs.iter().for_each(|expr| self.value(expr));
    }

    /// Pushes an expression's one value.
    pub(super) fn value(&mut self, expr: &Expr<'_>) {
        match &expr.kind {
            ExprKind::String(_) | ExprKind::Name(_) => unreachable!("the resolver replaces strings and names"),
            ExprKind::Constant(op) => self.emit(*op),
            ExprKind::Bound(binding) => self.load(*binding, expr.span),
            ExprKind::Array(items) => self.array(items, expr.span),
            ExprKind::Struct(fields) => self.record(fields, expr.span),
            ExprKind::Function(function) => self.closure(function, Binding::Nothing),
            ExprKind::Chain(base, suffixes) => self.chain(base, suffixes, Results::Kept(1)),
            ExprKind::Unary(op, operand) => {
                self.value(operand);
                self.emit_at(expr.span, *op);
            }
            ExprKind::Binary(first, operations) => {
                self.value(first);
                for operation in operations {
                    self.value(&operation.operand);
                    self.emit_at(operation.span, operation.op);
                }
            }
            ExprKind::Logical { .. } => {
                let (no, end) = (self.frame.code.label(), self.frame.code.label());
                self.branch(expr, false, no);
                self.frame.code.emit_all([Op::Bool(true), Op::Jump(end)]);
                self.frame.code.place(no);
                self.emit(Op::Bool(false));
                self.frame.code.place(end);
            }
            ExprKind::Conditional(arms, otherwise) => self.choose(arms, Some(otherwise), Generator::value),
        }
    }

    /// Generates the first arm whose condition holds, or else `otherwise`.
    pub(super) fn choose<'s, Arm>(
        &mut self,
        arms: &[(Expr<'s>, Arm)],
        otherwise: Option<&Arm>,
        generate: impl Fn(&mut Self, &Arm),
    ) {
        let end: Label = self.frame.code.label();
        for (index, (condition, arm)) in arms.iter().enumerate() {
            let next: Label = self.frame.code.label();
            self.at(condition.span);
            self.branch(condition, false, next);
            generate(self, arm);
            if index + 1 < arms.len() || otherwise.is_some() {
                self.emit(Op::Jump(end));
            }
            self.frame.code.place(next);
        }
        otherwise.into_iter().for_each(|arm| generate(self, arm));
        self.frame.code.place(end);
    }

    /// Jumps to `target` if the condition's value is `when`, and otherwise goes on.
    pub(super) fn branch(&mut self, condition: &Expr<'_>, when: bool, target: Label) {
        match &condition.kind {
            ExprKind::Constant(Op::Bool(value)) => {
                self.frame.code.emit_all((*value == when).then_some(Op::Jump(target)))
            }
            ExprKind::Unary(Op::Not, operand) => self.branch(operand, !when, target),
            ExprKind::Logical { stops_on, operands } => {
                let past: Label = self.frame.code.label();
                let stopped: Label = if *stops_on == when { target } else { past };
                let last: usize = operands.len() - 1;
                operands[..last].iter().for_each(|operand| self.branch(operand, *stops_on, stopped));
                self.branch(&operands[last], when, target);
                self.frame.code.place(past);
            }
            _ => {
                self.value(condition);
                self.emit_at(condition.span, if when { Op::JumpIf(target) } else { Op::JumpUnless(target) });
            }
        }
    }

    fn array(&mut self, items: &[Expr<'_>], span: Span) {
        let (gathered, rest) = items.split_at(items.len().min(LITERAL_CHUNK));
        self.values(gathered);
        self.emit_at(span, Op::ArrayNew(gathered.len() as u32));
        for item in rest {
            self.emit(Op::Dup);
            self.value(item);
            self.emit_at(span, Op::Push);
        }
    }

    fn record(&mut self, fields: &[Field<'_>], span: Span) {
        let (gathered, rest) = fields.split_at(fields.len().min(LITERAL_CHUNK));
        gathered.iter().for_each(|field| self.value(&field.value));
        let create: Op = Op::StructNew(self.module.layout(gathered.iter().map(|field| &field.name)));
        self.emit_at(span, create);
        for field in rest {
            self.emit(Op::Dup);
            self.value(&field.value);
            let add: Op = Op::FieldSet(self.module.string(&field.name));
            self.emit_at(span, add);
        }
    }

    /// Whether an expression plainly gives no map, so that a loop over it needs no keys.
    pub(super) fn is_never_map(&self, expr: &Expr<'_>) -> bool {
        match (&expr.kind, expr.callee()) {
            (ExprKind::Constant(_) | ExprKind::Array(_) | ExprKind::Unary(..) | ExprKind::Binary(..), _) => true,
            (&ExprKind::Bound(Binding::Local(id)), _) => self.homes[id].is_never_map,
            (_, Some(Binding::Intrinsic(intrinsic))) => !matches!(intrinsic.op, Op::MapNew | Op::Copy | Op::Pop),
            _ => false,
        }
    }
}
