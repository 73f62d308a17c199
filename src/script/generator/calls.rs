//! Generates calls, each as directly as what is known of its callee allows.

use std::iter::repeat_n;

use super::Generator;
use super::code::Code;
use crate::bytecode::{FunctionId, Op, Type};
use crate::script::ast::{Binding, Expr, ExprKind, KnownFunction, Span, Suffix, SuffixKind};

/// What becomes of a call's results.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Results {
    Kept(usize),
    Discarded,
    /// The one result is the running function's, and the call may replace it.
    Returned,
}

impl Generator<'_> {
    /// Generates a chain. If it ends with a call, `results` applies to that.
    pub(super) fn chain(&mut self, base: &Expr<'_>, suffixes: &[Suffix<'_>], results: Results) {
        let results_of = |index: usize| if index + 1 == suffixes.len() { results } else { Results::Kept(1) };
        let is_called: bool = match (&base.kind, &suffixes[0]) {
            (&ExprKind::Bound(callee), Suffix { kind: SuffixKind::Call(arguments), span }) => {
                self.call_directly(callee, arguments, *span, results_of(0))
            }
            _ => false,
        };
        if !is_called {
            self.value(base);
        }
        for (index, Suffix { kind, span }) in suffixes.iter().enumerate().skip(is_called.into()) {
            let op: Op = match kind {
                SuffixKind::Field(name) => Op::FieldGet(self.module.string(name)),
                SuffixKind::Index(key) => {
                    self.value(key);
                    Op::IndexGet
                }
                SuffixKind::Slice(start, end) => {
                    self.slice_bounds(start.as_deref(), end.as_deref(), *span);
                    Op::Slice
                }
                SuffixKind::Call(arguments) => {
                    self.values(arguments);
                    match results_of(index) {
                        Results::Kept(count) => Op::CallValue(arguments.len() as u32, count as u32),
                        Results::Discarded => Op::CallDiscard(arguments.len() as u32),
                        Results::Returned => Op::TailValue(arguments.len() as u32),
                    }
                }
            };
            self.emit_at(*span, op);
        }
    }

    fn slice_bounds(&mut self, start: Option<&Expr<'_>>, end: Option<&Expr<'_>>, span: Span) {
        match start {
            Some(start) => self.value(start),
            None => self.emit(Op::Int(0)),
        }
        match end {
            Some(end) => self.value(end),
            None => {
                self.at(span);
                self.frame.code.emit_all([Op::Pick(1), Op::Len]);
            }
        }
    }

    /// Calls a name without pushing its value, if that can be done.
    fn call_directly(&mut self, callee: Binding<'_>, arguments: &[Expr<'_>], span: Span, results: Results) -> bool {
        let known: Option<KnownFunction> = match callee {
            Binding::Function(known) => Some(known),
            Binding::Local(id) => self.homes[id].function,
            _ => None,
        };
        // With other counts, a local function's call must trap, as a call through its value does.
        let fits = |known: &KnownFunction| {
            known.global.is_none()
                && known.params as usize == arguments.len()
                && match results {
                    Results::Kept(count) => known.results as usize == count,
                    Results::Returned => known.results == 1,
                    Results::Discarded => true,
                }
        };
        let (op, pushes): (Op, usize) = match (known.filter(fits), self.library_call(callee, arguments.len())) {
            (Some(known), _) if results == Results::Returned => (Op::Tail(known.id), 1),
            (Some(known), _) => (Op::Call(known.id), known.results as usize),
            (None, Some(call)) => call,
            (None, None) => return false,
        };
        let declared: &[Type] = if let Binding::Host(_, signature) = callee { signature.params() } else { &[] };
        for (index, argument) in arguments.iter().enumerate() {
            self.value(argument);
            // In a script a wrong type is a trap. The verifier would refuse the module if it could see one.
            if declared.get(index).is_some_and(|&ty| !self.verifier_admits(ty, argument)) {
                self.emit(Op::Expect(Type::Any));
            }
        }
        self.emit_at(span, op);
        adapt(&mut self.frame.code, pushes, results);
        true
    }

    /// Whether the verifier will surely let an argument pass as this type.
    fn verifier_admits(&self, declared: Type, argument: &Expr<'_>) -> bool {
        match (declared, &argument.kind) {
            (Type::Any, _)
            | (_, ExprKind::Bound(Binding::Global(_)))
            | (Type::Int, ExprKind::Constant(Op::Int(_)))
            | (Type::Float, ExprKind::Constant(Op::Float(_)))
            | (Type::String, ExprKind::Constant(Op::String(_))) => true,
            (_, &ExprKind::Bound(Binding::Local(id))) if self.homes[id].is_counter => declared == Type::Int,
            (_, &ExprKind::Bound(Binding::Local(id))) => {
                matches!(self.storage(id), Op::LocalGet(_) | Op::CaptureGet(_))
            }
            _ => false,
        }
    }

    /// The instruction that calls a library function, and how many values it pushes.
    fn library_call(&mut self, callee: Binding<'_>, arguments: usize) -> Option<(Op, usize)> {
        match callee {
            Binding::Intrinsic(intrinsic) => Some((intrinsic.op, intrinsic.pushes)),
            Binding::Host(name, signature) => {
                let op: Op = Op::CallHost(self.module.import(name, signature.clone()), arguments as u32);
                Some((op, signature.results().len()))
            }
            _ => None,
        }
    }

    /// The function that stands for a library function. Its code is placed at the first use.
    pub(super) fn wrapper(&mut self, name: &str, params: usize, callee: Binding<'_>, span: Span) -> FunctionId {
        if let Some(&id) = self.wrappers.get(name) {
            return id;
        }
        let mut code: Code = Code::new(params, 1);
        code.at(self.position(span));
        for index in 0..params {
            let load: Op = Op::LocalGet(code.builder().param(index));
            code.emit(load);
        }
        if let Some((op, pushes)) = self.library_call(callee, params) {
            code.emit(op);
            adapt(&mut code, pushes, Results::Returned);
        }
        let id: FunctionId = self.module.function(&format!("<{name}>"), code.finish());
        self.wrappers.insert(name.into(), id);
        id
    }
}

/// Does what is wanted with the values that a call has pushed. None at all count as one nil.
fn adapt(code: &mut Code, pushes: usize, results: Results) {
    if results == Results::Discarded {
        return code.emit_all(repeat_n(Op::Drop, pushes));
    }
    code.emit_all((pushes == 0).then_some(Op::Nil));
    code.emit_all((results == Results::Returned).then_some(Op::Return));
}
