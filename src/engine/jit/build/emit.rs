//! Appending nodes, guards, forks and joins to the graph.

use super::Builder;
use crate::bytecode::TypeSet;
use crate::bytecode::effects::Calls;
use crate::engine::jit::ssa::{BlockId, ExitReason, Helper, Memory, Op, StateId, Val, Vals};

/// Paths that are waiting to meet, each with its values and its latest state.
#[derive(Default)]
pub(super) struct Join(Vec<(BlockId, Vals, Option<StateId>)>);

impl Builder<'_> {
    pub(super) fn types(&self, value: Val) -> TypeSet {
        self.graph[value].types
    }

    pub(super) fn emit(&mut self, op: Op, arguments: &[Val], types: TypeSet) -> Val {
        let node: Val = self.graph.add(op, arguments, types, self.origin());
        self.graph.block_mut(self.block).nodes.push(node);
        node
    }

    pub(super) fn emit_guard(&mut self, op: Op, arguments: &[Val], types: TypeSet) -> Val {
        let state: StateId = self.state_here();
        let node: Val = self.emit(op, arguments, types);
        (self.graph[node].state, self.graph[node].pinned) = (Some(state), self.feedback().is_pinned());
        node
    }

    pub(super) fn guard(&mut self, condition: Val, reason: ExitReason) -> Val {
        self.emit_guard(Op::Guard(reason), &[condition], TypeSet::NIL)
    }

    /// Ends the present path by handing the present instruction to the interpreter.
    pub(super) fn exit_here(&mut self, reason: ExitReason) {
        self.graph.block_mut(self.block).cold |= reason.is_failed_speculation();
        self.emit_guard(Op::Exit(reason), &[], TypeSet::NIL);
        self.abandon_path();
    }

    pub(super) fn equals(&mut self, value: Val, constant: i64) -> Val {
        let constant: Val = self.graph.int(constant);
        self.emit(Op::Same, &[value, constant], TypeSet::BOOL)
    }

    /// Whether the present instruction may exit native code in order to trap. Once it has been
    /// seen to trap, or its guards keep failing, it gets code that handles every case itself.
    pub(super) fn may_guard(&self) -> bool {
        self.request.guards() && !self.feedback().has_trapped() && !self.feedback().keeps_failing()
    }

    pub(super) fn may_speculate(&self) -> bool {
        self.request.speculates() && !self.feedback().keeps_failing()
    }

    pub(super) fn narrow(&mut self, value: Val, types: TypeSet) -> Val {
        if self.types(value).within(types) {
            return value;
        }
        self.emit_guard(
            Op::Narrow(types),
            &[value],
            Some(self.types(value) & types).filter(|both| !both.is_empty()).unwrap_or(types),
        )
    }

    /// Speculates that a value has one of the types seen, unless what is known says otherwise.
    pub(super) fn speculate_types(&mut self, value: Val, seen: TypeSet) -> Val {
        if self.may_speculate() && self.types(value).meets(seen) { self.narrow(value, seen) } else { value }
    }

    pub(super) fn would_speculate(&self, value: Val, seen: TypeSet) -> bool {
        self.may_speculate() && seen.only().is_some() && self.types(value).meets(seen) && self.types(value) != seen
    }

    pub(super) fn speculate_type(&mut self, value: Val, seen: TypeSet) -> Val {
        if self.would_speculate(value, seen) { self.narrow(value, seen) } else { value }
    }

    /// The value with one of these types. Any other is a trap.
    pub(super) fn require(&mut self, value: Val, types: TypeSet) -> Val {
        if self.may_guard() || self.types(value).within(types) {
            return self.narrow(value, types);
        }
        let (state, mut failures): (Option<StateId>, Vec<BlockId>) = (self.state, Vec::new());
        let narrowed: Val = self.test_type(value, types, &mut failures);
        let onward: BlockId = self.block;
        self.merge_paths(&failures, true);
        self.raise(Helper::Expected(types), &[value]);
        self.continue_in(onward);
        self.state = state;
        narrowed
    }

    /// Goes on where a value has one of these types, and adds the other path to `failures`.
    pub(super) fn test_type(&mut self, value: Val, types: TypeSet, failures: &mut Vec<BlockId>) -> Val {
        if self.types(value).within(types) {
            return value;
        }
        let condition: Val = self.emit(Op::Is(types), &[value], TypeSet::BOOL);
        failures.push(self.fork(condition, false));
        self.emit(
            Op::Assume(types),
            &[value],
            Some(self.types(value) & types).filter(|both| !both.is_empty()).unwrap_or(types),
        )
    }

    pub(super) fn runtime(&mut self, helper: Helper, arguments: &[Val], types: TypeSet) -> Val {
        let writes = self.written_by(helper, arguments);
        self.emit_fallible(Op::Runtime { helper, depth: self.frame().depth, writes }, arguments, types)
    }

    /// The memory that a helper may change, by what the opcode table says of the instruction that it does.
    fn written_by(&mut self, helper: Helper, arguments: &[Val]) -> Memory {
        let effects = helper.opcode().effects();
        let first_operand = match (helper, arguments.first()) {
            (Helper::Attempt(_, Some(_)), _) => TypeSet::OBJECT,
            (_, first) => first.map_or(TypeSet::EMPTY, |&first| self.types(first)),
        };
        let may_call = match effects.calls {
            Calls::Nothing => false,
            Calls::HostObject => first_operand.meets(TypeSet::HOST),
            Calls::Anything => true,
        };
        if may_call || effects.writes_globals {
            return Memory::ALL;
        }
        let values =
            arguments.get(1).filter(|_| effects.writes.meets(TypeSet::TABLE)).map(|&key| self.memory_of_key(key));
        Memory::of_objects(effects.writes & first_operand, values.unwrap_or(Memory::NONE))
    }

    /// Ends the present block, and with it the present path.
    pub(super) fn end(&mut self, op: Op, arguments: &[Val], successors: &[BlockId]) -> Val {
        let node: Val = self.emit(op, arguments, TypeSet::NIL);
        self.graph.block_mut(self.block).successors = successors.into();
        self.abandon_path();
        node
    }

    /// Whatever is emitted before the next path starts goes to a block that nothing reaches.
    pub(super) fn abandon_path(&mut self) {
        (self.block, self.reachable) = (self.graph.add_block(true), false);
    }

    pub(super) fn continue_in(&mut self, block: BlockId) {
        (self.block, self.reachable) = (block, true);
    }

    /// Goes on where a condition holds, and gives the start of the other path.
    pub(super) fn fork(&mut self, condition: Val, other_is_cold: bool) -> BlockId {
        let cold: bool = self.graph.block(self.block).cold;
        let (then, otherwise): (BlockId, BlockId) =
            (self.graph.add_block(cold), self.graph.add_block(cold || other_is_cold));
        self.end(Op::Branch, &[condition], &[then, otherwise]);
        self.continue_in(then);
        otherwise
    }

    /// Goes on where some fresh paths meet.
    pub(super) fn merge_paths(&mut self, paths: &[BlockId], cold: bool) {
        let state: Option<StateId> = self.state;
        self.finish(Join(paths.iter().map(|&path| (path, Vals::new(), state)).collect()), 0);
        self.graph.block_mut(self.block).cold |= cold;
    }

    /// Ends the present path at a join.
    pub(super) fn arrive(&mut self, join: &mut Join, values: &[Val]) {
        if self.reachable {
            join.0.push((self.block, values.into(), self.state));
            self.abandon_path();
        }
    }

    /// Goes on after a join whose paths each bring `count` values.
    pub(super) fn finish(&mut self, Join(paths): Join, count: usize) -> Vals {
        self.state =
            paths.first().and_then(|first| first.2).filter(|&state| paths.iter().all(|path| path.2 == Some(state)));
        match paths.as_slice() {
            [] => {
                self.abandon_path();
                return smallvec::smallvec![self.graph.nil(); count];
            }
            [(only, values, _)] => {
                self.continue_in(*only);
                return values.clone();
            }
            _ => {}
        }
        let block: BlockId = self.graph.add_block(paths.iter().all(|path| self.graph.block(path.0).cold));
        for (path, values, _) in &paths {
            self.continue_in(*path);
            self.end(Op::Jump, values, &[block]);
        }
        for index in 0..count {
            let types: TypeSet = paths.iter().fold(TypeSet::EMPTY, |types, path| types | self.types(path.1[index]));
            let phi: Val = self.graph.add(Op::Phi, &[], types, self.origin());
            self.graph.block_mut(block).phis.push(phi);
        }
        self.continue_in(block);
        self.graph.block(block).phis.as_slice().into()
    }
}
