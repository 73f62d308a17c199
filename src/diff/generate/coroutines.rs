//! Calls that run in coroutines, and values that pass through a yield.
//!
//! Each coroutine is resumed with what it yielded, so a yield gives back the kind of value that it took.

use super::Generator;
use super::theme::{Feature, Kind};
use crate::bytecode::{FunctionBuilder, FunctionId, Label, Op, Signature, Type};
use crate::diff::probes::Probe;

/// What `coroutine.status` gives for one that has ended.
const ENDED: i64 = 4;

impl Generator<'_> {
    /// A value that is yielded and comes back, if a coroutine is running.
    pub(super) fn yielded(&mut self, kind: Kind, depth: u32) -> bool {
        self.value(kind, depth);
        let after: Label = self.label();
        if !self.takes_risk() {
            self.emit_all([Op::CoroutineCanYield, Op::JumpUnless(after)]);
        }
        match self.random.percent(50) {
            true => self.emit(Op::Yield),
            false => self.sometimes(|this| this.emit(Op::Yield)),
        }
        self.place(after);
        true
    }

    pub(super) fn yield_statement(&mut self) -> bool {
        if self.random.percent(15) {
            self.show(Kind::Any, |this| this.emit(Op::CoroutineSelf));
        } else {
            let kind: Kind = self.kind();
            self.yielded(kind, 0);
            self.consume(kind);
        }
        true
    }

    /// Calls, in a new coroutine, the function value that lies beneath its arguments. It has one result.
    pub(super) fn call_in_coroutine(&mut self, arguments: u32) {
        let mut body = FunctionBuilder::new(Signature::dynamic(1, 1));
        for place in 0..=arguments {
            body.capture(&format!("c{place}"));
            body.emit(Op::CaptureGet(place));
        }
        if self.random.percent(30) {
            body.emit(Op::TailValue(arguments));
        } else {
            body.emit(Op::CallValue(arguments, 1)).emit(Op::Return);
        }
        let (body, driver) = (self.helper(body), self.driver());
        self.emit_all([Op::Closure(body), Op::Call(driver)]);
    }

    /// A new entry, which runs the old one in a coroutine and gives its results in an array.
    pub(super) fn entry_in_coroutine(&mut self, entry: FunctionId, results: usize) -> FunctionId {
        let mut body = FunctionBuilder::new(Signature::dynamic(1, 1));
        body.emit(Op::Call(entry)).emit(Op::ArrayNew(results as u32)).emit(Op::Return);
        let (body, driver) = (self.helper(body), self.driver());
        let mut outer = FunctionBuilder::new(Signature::dynamic(0, 1));
        outer.emit(Op::Closure(body)).emit(Op::Call(driver)).emit(Op::Return);
        self.helper(outer)
    }

    pub(super) fn helper(&mut self, function: FunctionBuilder) -> FunctionId {
        self.helpers += 1;
        self.module.function(&format!("helper{}", self.helpers), function)
    }

    /// A function that makes a coroutine of its argument and resumes that to its end. It may show what is yielded.
    /// After some passes it may throw into the coroutine, or abandon it.
    fn driver(&mut self) -> FunctionId {
        let mut out = FunctionBuilder::new(Signature::dynamic(1, 1));
        let (function, coroutine, passes) = (out.param(0), out.local(Type::Any), out.local(Type::Any));
        let [again, usual, resumed, ended] = out.labels();
        out.emit_all([Op::LocalGet(function), Op::CoroutineNew, Op::LocalSet(coroutine)]);
        out.emit_all([Op::Int(0), Op::LocalSet(passes), Op::Nil]);
        out.place(again);
        out.emit_all([Op::LocalGet(coroutine), Op::Swap]);
        out.emit_all([Op::LocalGet(passes), Op::Int(1), Op::Add, Op::LocalSet(passes)]);
        if self.random.percent(if self.theme.has(Feature::Tries) { 60 } else { 8 }) {
            let late: i64 = self.random.between(1, self.theme.passes);
            out.emit_all([Op::LocalGet(passes), Op::Int(late), Op::Eq, Op::JumpUnless(usual)]);
            out.emit(if self.random.percent(80) { Op::ResumeThrow } else { Op::Throw }).emit(Op::Jump(resumed));
        }
        out.place(usual).emit(Op::Resume).place(resumed);
        out.emit_all([Op::LocalGet(coroutine), Op::CoroutineStatus, Op::Int(ENDED), Op::Eq, Op::JumpIf(ended)]);
        if self.random.percent(40) {
            out.emit_all([Op::Dup, Op::CallHost(self.module.import(Probe::See.name(), Probe::See.signature()), 1)]);
        }
        out.emit(Op::Jump(again)).place(ended).emit(Op::Return);
        self.helper(out)
    }
}
