//! Calls, and which of them to inline.

use super::emit::Join;
use super::{BuildFrame, Builder, Callers};
use crate::bytecode::{Fitting, FunctionId, Opcode, Tag, TypeSet};
use crate::engine::frame::Reg;
use crate::engine::jit::Failure;
use crate::engine::jit::ssa::{BlockId, ExitReason, Helper, Memory, Meta, Op, StateId, Val, Vals};
use crate::engine::planted::planted;
use crate::engine::profile::Seen;
use crate::engine::register::{Aggregate, CallTarget, HeapConst, Span};
use crate::runtime::call_shape;

// Sizes are in register instructions, leaving out those that have never run.
/// A function this small takes no more code inlined than called.
const TINY: usize = 10;
pub(crate) const LARGEST_INLINED: usize = 120;
/// A loop spreads the cost of the call, so there is less to gain.
const LARGEST_WITH_LOOP: usize = 40;
const LARGEST_RECURSIVE: usize = 30;
const LARGEST_UNPROFILED: usize = 16;
/// How much may be inlined into one function, and how much more if it is tiny.
const BUDGET: usize = 350;
const BUDGET_FOR_TINY: usize = 700;
const DEEPEST: usize = 8;
/// How often a call must be made, for each run of the root, to be worth inlining.
const LEAST_WEIGHT: f32 = 0.08;

/// What is to become of a call's results.
#[derive(Clone, Copy)]
struct CallSite<'a> {
    arguments: &'a [Val],
    /// `None` discards them.
    results: Option<u32>,
    is_tail: bool,
    /// The guard that showed which function is called.
    proof: Option<Val>,
}

impl CallSite<'_> {
    fn kept(self) -> usize {
        self.results.unwrap_or(0) as usize
    }
}

impl Builder<'_> {
    pub(super) fn call(
        &mut self,
        target: CallTarget,
        arguments: Span,
        dst: Reg,
        results: Option<u32>,
    ) -> Result<(), Failure> {
        let site: CallSite<'_> = CallSite { arguments: &self.span(arguments), results, is_tail: false, proof: None };
        let mut join: Join = Join::default();
        self.call_target(target, site, &mut join)?;
        let values: Vals = self.finish(join, site.kept());
        self.state = None;
        match values[..] {
            [only] => self.set_observed(dst, only),
            _ => (dst..).zip(values).for_each(|(register, value)| self.set(register, value)),
        }
        Ok(())
    }

    pub(super) fn tail_call(&mut self, target: CallTarget, arguments: Span) -> Result<(), Failure> {
        let results: Option<u32> = Some(self.layout(self.frame().function).results);
        let site: CallSite<'_> = CallSite { arguments: &self.span(arguments), results, is_tail: true, proof: None };
        let mut join: Join = Join::default();
        self.call_target(target, site, &mut join)?;
        let values: Vals = self.finish(join, site.kept());
        if self.reachable {
            self.return_from_frame(&values);
        }
        Ok(())
    }

    pub(super) fn return_from_frame(&mut self, results: &[Val]) {
        match self.frame_mut().returns.take() {
            None => _ = self.end(Op::Return, results, &[]),
            Some(mut join) => {
                self.arrive(&mut join, results);
                self.frame_mut().returns = Some(join);
            }
        }
    }

    fn call_target(&mut self, target: CallTarget, site: CallSite<'_>, join: &mut Join) -> Result<(), Failure> {
        match target {
            CallTarget::Function(function) => self.call_known(function, None, site, join),
            CallTarget::Value(callee) | CallTarget::Spread(callee) => {
                let spreads: bool = matches!(target, CallTarget::Spread(_));
                let callee: Val = self.function_or_fall_back(self.get(callee), spreads, site, join)?;
                if self.reachable { self.call_any(callee, spreads, site, join) } else { Ok(()) }
            }
            CallTarget::Yield => {
                self.raise(Helper::Yield, site.arguments);
                Ok(())
            }
            CallTarget::Capture(capture) => {
                self.raise(Helper::Capture(capture), &[]);
                Ok(())
            }
            CallTarget::Import(import) => {
                let declared = &self.modules.of(import.0).import(import).signature.results;
                let types: Vec<TypeSet> = declared.iter().map(|ty| ty.set()).collect();
                let helper: Helper = Helper::CallImport(import, types.len() as u32);
                let first: Val = self.runtime(helper, site.arguments, types.first().copied().unwrap_or(TypeSet::NIL));
                self.collect_results(first, &types, site, join);
                Ok(())
            }
        }
    }

    /// Calls the fallback of a call where the callee is no function, and goes on where it is.
    fn function_or_fall_back(
        &mut self,
        callee: Val,
        spreads: bool,
        site: CallSite<'_>,
        join: &mut Join,
    ) -> Result<Val, Failure> {
        let Some(fallback) = self.fallback().filter(|_| !self.types(callee).within(TypeSet::FUNC)) else {
            return Ok(callee);
        };
        if self.may_exit_to_fall_back() {
            return Ok(self.narrow(callee, TypeSet::FUNC));
        }
        let callee: Val = self.speculate_types(callee, self.feedback().operand_types(0));
        let (state, mut others, mut functions) = (self.state_here(), Vec::new(), Vec::new());
        let function: Val = self.only_where(callee, TypeSet::FUNC, &mut others);
        self.divert(&mut functions);
        self.merge_paths(&others, !self.feedback().has_seen(Seen::Fallback));
        if self.reachable {
            let arguments: Vals = std::iter::once(callee).chain(site.arguments.iter().copied()).collect();
            let closure: Val = self.heap_const(HeapConst::Closure(fallback.function));
            self.call_any(closure, spreads, CallSite { arguments: &arguments, ..site }, join)?;
        }
        self.state = Some(state);
        self.merge_paths(&functions, false);
        Ok(function)
    }

    /// Calls the fallback of an instruction that is no call, and gives its result if it has one.
    pub(super) fn call_fallback(&mut self, function: FunctionId, arguments: &[Val]) -> Result<Val, Failure> {
        let (results, mut join) = (self.layout(function).results, Join::default());
        self.call_known(
            function,
            None,
            CallSite { arguments, results: Some(results), is_tail: false, proof: None },
            &mut join,
        )?;
        let values: Vals = self.finish(join, results as usize);
        self.state = None;
        Ok(values.first().copied().unwrap_or_else(|| self.graph.nil()))
    }

    /// Calls a value. If it `spreads`, the call is a plain one where its last argument is no array.
    fn call_any(&mut self, callee: Val, spreads: bool, site: CallSite<'_>, join: &mut Join) -> Result<(), Failure> {
        let Some(&last) = site.arguments.last().filter(|_| spreads) else { return self.call_value(callee, site, join) };
        let (seen, single) = (self.feedback().operand_types(1), TypeSet::ANY - TypeSet::ARRAY);
        let last: Val = self.speculate_types(
            last,
            if seen.only().is_some() || seen.meets(TypeSet::ARRAY) || seen.is_empty() { seen } else { single },
        );
        let (state, mut arrays) = (self.state_here(), Vec::new());
        self.only_where(last, single, &mut arrays);
        if self.reachable {
            self.call_value(callee, site, join)?;
        }
        self.state = Some(state);
        self.merge_paths(&arrays, false);
        if self.reachable {
            let helpers = [Helper::ResolveSpread, Helper::CallHostSpread].map(|helper| helper(site.kept() as u32));
            let mut checked: Join = Join::default();
            self.resolve(callee, helpers, site, &mut checked, join);
            self.call_indirect(callee, None, checked, site, join);
        }
        Ok(())
    }

    fn collect_results(&mut self, first: Val, types: &[TypeSet], site: CallSite<'_>, join: &mut Join) {
        let extras =
            (1..).zip(types.iter().skip(1)).map(|(index, &types)| self.emit(Op::ExtraResult(index), &[], types));
        let results: Vals = std::iter::once(first).chain(extras).collect();
        self.arrive(join, &results[..site.kept()]);
    }

    /// Whether a tail call here replaces the root's frame, and so must be a native tail call.
    fn is_last_call(&self, site: CallSite<'_>) -> bool {
        site.is_tail && self.frame().returns.is_none()
    }

    /// Emits a call to guest code. A tail call from an inlined frame is a plain call made in that frame's place.
    fn emit_call(
        &mut self,
        op: impl FnOnce(u32) -> Op,
        arguments: &[Val],
        types: &[TypeSet],
        site: CallSite<'_>,
        join: &mut Join,
    ) {
        let depth: u32 = self.frame().depth - u32::from(site.is_tail);
        self.frame_mut().replaced = site.is_tail;
        let first: Val = self.emit_fallible(op(depth), arguments, types.first().copied().unwrap_or(TypeSet::NIL));
        self.frame_mut().replaced = false;
        self.collect_results(first, types, site, join);
    }

    fn call_known(
        &mut self,
        function: FunctionId,
        closure: Option<Val>,
        site: CallSite<'_>,
        join: &mut Join,
    ) -> Result<(), Failure> {
        let mut arguments: Vals = match self.layout(function).fitting.filter(|_| closure.is_some()) {
            Some(fitting) => self.fit(site.arguments, fitting),
            None => site.arguments.into(),
        };
        arguments.extend(closure.filter(|_| self.layout(function).takes_closure()));
        if let Some(size) = self.size_if_worth_inlining(function) {
            self.inlined += size;
            return self.inline(function, &arguments, site, join);
        }
        if self.is_last_call(site) {
            self.end(Op::TailCall(function), &arguments, &[]);
        } else {
            let types: Vec<TypeSet> =
                self.modules.function(function).signature.results.iter().map(|ty| ty.set()).collect();
            self.emit_call(|depth| Op::Call { function, depth }, &arguments, &types, site, join);
        }
        Ok(())
    }

    /// The parameters of a variadic function. If it is inlined, an array that it only reads is never made.
    fn fit(&mut self, arguments: &[Val], fitting: Fitting) -> Vals {
        let (named, spare): (&[Val], &[Val]) = arguments.split_at(arguments.len().min(fitting.named.into()));
        let mut parameters: Vals = named.into();
        parameters.resize(fitting.named.into(), self.graph.nil());
        if fitting.counts {
            parameters.push(
                self.graph.int(if planted("spare-arguments-uncounted") { named } else { arguments }.len() as i64),
            );
        }
        if fitting.gathers {
            parameters.push(self.gather(Aggregate::Array, spare));
        }
        parameters
    }

    /// How often the present block runs, for each run of the root.
    fn weight(&self) -> f32 {
        let frame: &BuildFrame<'_> = self.frame();
        let start: u32 = if self.frames.len() == 1 { self.request.entry.block() } else { 0 };
        let count = |block: u32| frame.source.profile.count(block) as f32;
        if self.request.speculates() { frame.weight * count(frame.block) / count(start).max(1.0) } else { frame.weight }
    }

    fn size_if_worth_inlining(&self, function: FunctionId) -> Option<usize> {
        if !self.request.settings.runs_pass("inline") || self.frames.len() > DEEPEST {
            return None;
        }
        let source = self.request.sources.get(&function)?;
        let counts = |block: &u32| !self.request.prunes() || source.profile.count(*block) > 0;
        let size: usize =
            (0..source.code.blocks.len() as u32).filter(counts).map(|block| source.code.weight_of(block)).sum();
        // A profile that stops in the middle of a call would make every call deoptimise there.
        let is_end = |block: &u32| source.code.flow.successors[*block as usize].is_empty();
        let has_ended = source.code.flow.loops.is_empty()
            || source.code.flow.order.iter().copied().filter(is_end).any(|end| counts(&end));
        let recursions: usize = self.frames.iter().filter(|frame| frame.function == function).count();
        let is_rare: bool = self.weight() < LEAST_WEIGHT;
        let largest: usize = match (self.request.speculates(), recursions, !source.code.flow.loops.is_empty()) {
            _ if !counts(&0) || !has_ended || source.code.liveness.is_none() => return None,
            (false, 0..=1, false) => LARGEST_UNPROFILED,
            (true, 0, false) if is_rare => TINY,
            (true, 0, false) => LARGEST_INLINED,
            (true, 0, true) if !is_rare => LARGEST_WITH_LOOP,
            (true, 1..=2, _) if !is_rare => LARGEST_RECURSIVE,
            _ => return None,
        };
        let budget: usize = if size <= TINY && recursions == 0 { BUDGET_FOR_TINY } else { BUDGET };
        (size <= largest && self.inlined + size <= budget).then_some(size)
    }

    fn inline(
        &mut self,
        function: FunctionId,
        arguments: &[Val],
        site: CallSite<'_>,
        join: &mut Join,
    ) -> Result<(), Failure> {
        let (callers, depth): (Callers, u32) = if site.is_tail {
            (self.frame().callers, self.frame().depth)
        } else {
            (self.callers_of_call(), self.frame().depth + 1)
        };
        let returns: Option<Join> = (!self.is_last_call(site)).then(Join::default);
        let weight: f32 = self.weight();
        self.frame_mut().replaced = site.is_tail;
        self.push_frame(function, Some((depth, callers, weight, returns)))?;
        let may_be_absent = !self.modules.is_always_loaded(function.0) && !planted("later-constant-hoisted");
        if self.layout(function).takes_closure() || may_be_absent {
            self.frame_mut().anchor = site.proof.unwrap_or_else(|| self.emit(Op::Anchor, &[], TypeSet::NIL));
        }
        self.begin_call(arguments);
        self.run_frame()?;
        let returns: Option<Join> = self.frames.pop().and_then(|frame| frame.returns);
        self.frame_mut().replaced = false;
        let results: Vals = self.finish(returns.unwrap_or_default(), self.layout(function).results as usize);
        self.arrive(join, &results[..site.kept()]);
        Ok(())
    }

    /// Whether a function can be called from here with no further check.
    fn suits(&self, function: FunctionId, site: CallSite<'_>) -> bool {
        let Some(code) = self.modules.has(function).then(|| self.layout(function)) else { return false };
        let results: u32 = site.results.unwrap_or(code.results);
        code.call_shape == call_shape(site.arguments.len() as u32, results)
            || (code.fitting.is_some() && results == code.results)
    }

    fn call_value(&mut self, callee: Val, site: CallSite<'_>, join: &mut Join) -> Result<(), Failure> {
        let known: Option<FunctionId> = match self.graph[self.graph.root(callee)].op {
            Op::HeapConst(HeapConst::Closure(function))
            | Op::Runtime { helper: Helper::Gather(Aggregate::Closure(function)), .. } => Some(function),
            Op::New(Tag::Func, id) => Some(FunctionId(id)),
            _ => None,
        };
        if let Some(function) = known.filter(|&function| self.suits(function, site)) {
            return self.call_known(function, Some(callee), site, join);
        }
        let seen: Vec<FunctionId> =
            if self.may_speculate() { self.feedback().ids().into_iter().map(FunctionId).collect() } else { Vec::new() };
        let likely: Vec<FunctionId> = seen.iter().copied().filter(|&function| self.suits(function, site)).collect();
        let is_all: bool = likely.len() == seen.len() && !self.feedback().has_seen_others() && self.may_guard();
        let mut failures: Vec<BlockId> = Vec::new();
        let state: StateId = self.state_here();
        let closure: Val = if self.may_guard() {
            self.narrow(callee, TypeSet::FUNC)
        } else {
            self.test_type(callee, TypeSet::FUNC, &mut failures)
        };
        let id: Val = self.meta(Meta::Id, Memory::NONE, closure);
        for (index, &function) in likely.iter().enumerate() {
            let matches: Val = self.equals(id, function.0.into());
            if is_all && index + 1 == likely.len() {
                let guard: Val = self.guard(matches, ExitReason::Callee);
                return self.call_known(function, Some(closure), CallSite { proof: Some(guard), ..site }, join);
            }
            // A test that only picks between two calls gains nothing over an indirect call.
            if self.size_if_worth_inlining(function).is_some() || is_all {
                let other: BlockId = self.fork(matches, false);
                self.call_known(function, Some(closure), site, join)?;
                self.continue_in(other);
                self.state = Some(state);
            }
        }
        self.call_unknown(callee, (closure, id), failures, site, join);
        Ok(())
    }

    /// Calls a guest function that has the right counts directly, and asks the runtime about any other callee.
    fn call_unknown(
        &mut self,
        callee: Val,
        (closure, id): (Val, Val),
        mut failures: Vec<BlockId>,
        site: CallSite<'_>,
        join: &mut Join,
    ) {
        let shape: Val = self.meta(Meta::CallShape, Memory::NONE, id);
        let suits: Val = self.equals(shape, call_shape(site.arguments.len() as u32, site.results.unwrap_or(1)).into());
        failures.push(self.fork(suits, false));
        let mut checked: Join = Join::default();
        self.arrive(&mut checked, &[id]);

        self.merge_paths(&failures, !self.feedback().has_seen_host());
        let helpers = [Helper::Resolve, Helper::CallHostValue].map(|helper| helper(site.results));
        self.resolve(callee, helpers, site, &mut checked, join);
        self.call_indirect(callee, (failures.len() == 1).then_some(closure), checked, site, join);
    }

    /// Asks the runtime about a callee. A guest function's target goes to `checked`, and a host function's results to `join`.
    fn resolve(
        &mut self,
        callee: Val,
        [resolve, call_host]: [Helper; 2],
        site: CallSite<'_>,
        checked: &mut Join,
        join: &mut Join,
    ) {
        let operands: Vals = std::iter::once(callee).chain(site.arguments.iter().copied()).collect();
        let (target, zero): (Val, Val) = (self.runtime(resolve, &operands, TypeSet::INT), self.graph.int(0));
        let is_guest: Val = self.emit(Op::IntCompare(Opcode::Ge), &[target, zero], TypeSet::BOOL);
        let host: BlockId = self.fork(is_guest, false);
        self.arrive(checked, &[target]);

        self.continue_in(host);
        let first: Val = self.runtime(call_host, &operands, TypeSet::ANY);
        self.collect_results(first, &vec![TypeSet::ANY; site.kept().max(1)], site, join);
    }

    /// Calls the target that each path of `checked` brings. `closure` is the callee, if it is known to be a function on all of them.
    fn call_indirect(&mut self, callee: Val, closure: Option<Val>, checked: Join, site: CallSite<'_>, join: &mut Join) {
        let target: Val = self.finish(checked, 1)[0];
        let closure: Val = closure.unwrap_or_else(|| self.emit(Op::Assume(TypeSet::FUNC), &[callee], TypeSet::FUNC));
        let lent: Val = self.emit(Op::Lend, &[closure], TypeSet::INT);
        let arguments: Vals = std::iter::once(target).chain(site.arguments.iter().copied()).chain([lent]).collect();
        if self.is_last_call(site) {
            self.end(Op::TailCallIndirect, &arguments, &[]);
        } else {
            let op = |depth: u32| Op::CallIndirect { depth, discards: site.results.is_none() };
            self.emit_call(op, &arguments, &vec![TypeSet::ANY; site.kept().max(1)], site, join);
        }
    }
}
