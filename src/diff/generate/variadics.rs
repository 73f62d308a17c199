//! Calls that spread an array, or that go through a variadic function.

use super::Generator;
use super::theme::Kind;
use crate::bytecode::{FunctionBuilder, FunctionId, Label, Op, Signature, Type};
use crate::diff::probes::Probe;

impl Generator<'_> {
    /// Calls the function value that lies beneath its arguments, and pushes its results or makes a tail call.
    pub(super) fn call_inexactly(&mut self, mut arguments: u32, results: u32, is_tail: bool) {
        if self.random.percent(75) {
            let needed: u32 = arguments + 1;
            self.emit_forwarder(needed, results);
            (0..needed).for_each(|_| self.emit(Op::Roll(needed)));
            let spare: u32 = self.random.between(0, 3) as u32;
            for _ in 0..spare {
                let kind: Kind = self.kind();
                self.leaf(kind);
            }
            arguments = needed + spare;
        }
        if self.random.percent(35) {
            let spread: u32 = self.random.between(0, arguments.into()) as u32;
            let listed: u32 = arguments - spread;
            self.emit_all([
                Op::ArrayNew(spread),
                if is_tail { Op::TailSpread(listed) } else { Op::CallSpread(listed, results) },
            ]);
        } else {
            self.emit(if is_tail { Op::TailValue(arguments) } else { Op::CallValue(arguments, results) });
        }
    }

    /// Pushes a [forwarder](Self::forwarder), which may be one of two.
    fn emit_forwarder(&mut self, needed: u32, results: u32) {
        let push = |this: &mut Self| {
            let captures: bool = this.random.percent(40);
            if captures {
                this.leaf(Kind::Text);
            }
            let forwarder: FunctionId = this.forwarder(needed, results, captures);
            this.emit(Op::Closure(forwarder));
        };
        push(self);
        if self.random.percent(30) {
            let after: Label = self.label();
            self.branch(after);
            self.emit(Op::Drop);
            push(self);
            self.place(after);
        }
    }

    /// A variadic function that shows its other parameters, and calls its first argument with the rest of the `needed` ones.
    fn forwarder(&mut self, needed: u32, results: u32, captures: bool) -> FunctionId {
        let mut params: Vec<Type> = vec![Type::Any; needed as usize + self.random.below(3)];
        params.extend(self.random.percent(50).then_some(Type::Int));
        params.extend(self.random.percent(40).then_some(Type::Array));
        let mut out =
            FunctionBuilder::new(Signature::new(params.clone(), vec![Type::Any; results as usize]).variadic());
        let mut shown: Vec<Op> = (needed as usize..params.len()).map(|place| Op::LocalGet(out.param(place))).collect();
        shown.extend(captures.then(|| Op::CaptureGet(out.capture("captured"))));
        let see = self.module.import(Probe::See.name(), Probe::See.signature());
        out.emit_all(shown.iter().copied()).emit(Op::CallHost(see, shown.len() as u32));
        let passed: Vec<Op> = (0..needed as usize).map(|place| Op::LocalGet(out.param(place))).collect();
        out.emit_all(passed);
        match self.random.percent(40) {
            true => out.emit(Op::TailValue(needed - 1)),
            false => out.emit(Op::CallValue(needed - 1, results)).emit(Op::Return),
        };
        self.helper(out)
    }
}
