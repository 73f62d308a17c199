//! Frame states, and the edges and exits that traps take.

use super::{BuildFrame, Builder, Callers};
use crate::bytecode::effects::Calls;
use crate::bytecode::{Opcode, TypeSet};
use crate::engine::frame::Reg;
use crate::engine::jit::Entry;
use crate::engine::jit::ssa::{BlockId, Helper, Memory, Op, State, StateId, Val, Vals};
use crate::engine::planted::planted;
use crate::engine::register::{BitSet, Catch, Resume};
use crate::runtime::Site;

impl BuildFrame<'_> {
    fn handler(&self) -> Option<Catch> {
        self.source.code.instructions[self.instruction as usize].handler
    }
}

impl Builder<'_> {
    pub(super) fn add_state(
        &mut self,
        level: usize,
        resume: Resume,
        live: impl Iterator<Item = Reg>,
        registers: &[Val],
        parent: Option<StateId>,
    ) -> StateId {
        // What a compiled loop neither reads nor writes never left the interpreter's frame.
        let is_native = |&register: &Reg| match &self.request.entry {
            Entry::Loop { used, .. } if level == 0 => used.contains(register),
            _ => true,
        };
        let registers: Vec<(Reg, Val)> =
            live.filter(is_native).map(|register| (register, registers[register as usize])).collect();
        self.copies += 4 * registers.len();
        self.graph.states.push(State { function: self.frames[level].function, resume, registers, parent });
        self.graph.states.len() as StateId - 1
    }

    fn innermost_state(&mut self, resume: Resume, live: Vec<Reg>, parent: Option<StateId>) -> StateId {
        let registers: Vec<Val> = std::mem::take(&mut self.frame_mut().registers);
        let state: StateId = self.add_state(self.frames.len() - 1, resume, live.into_iter(), &registers, parent);
        self.frame_mut().registers = registers;
        state
    }

    /// What is live before an instruction of the block being built.
    pub(super) fn live_before(&self, instruction: u32) -> &BitSet {
        let frame: &BuildFrame<'_> = self.frame();
        &frame.live[(instruction - frame.source.code.blocks[frame.block as usize].start) as usize]
    }

    /// A state from which the interpreter will come to the present instruction.
    pub(super) fn state_here(&mut self) -> StateId {
        if let Some(state) = self.state {
            return state;
        }
        let instruction: u32 = self.frame().instruction;
        let live: Vec<Reg> = self.live_before(instruction).iter().collect();
        let state: StateId = self.innermost_state(Resume::Before(instruction), live, self.frame().callers.resuming);
        *self.state.insert(state)
    }

    /// Records that the interpreter must not run again what has been built so far.
    pub(super) fn had_effect(&mut self) {
        if !planted("repeated-effect") {
            self.state = None;
        }
    }

    fn needed_by_handler(&self) -> Vec<Reg> {
        let Some(handler) = self.frame().handler() else { return Vec::new() };
        self.frame().liveness.live_in[handler.block as usize]
            .iter()
            .filter(|&register| register != handler.error)
            .collect()
    }

    /// The state for a trap. A frame that catches it goes on to return, and then its callers need all that is live.
    fn catching_state(&mut self) -> StateId {
        let callers: Callers = self.frame().callers;
        let may_return: bool = self.frame().handler().is_some() && !planted("catcher-forgets-callers");
        let parent: Option<StateId> = if may_return { callers.resuming } else { callers.catching };
        self.innermost_state(Resume::Within(self.frame().instruction), self.needed_by_handler(), parent)
    }

    /// The state for a failure that nothing can catch.
    pub(super) fn bare_state(&mut self) -> StateId {
        self.innermost_state(Resume::Within(self.frame().instruction), Vec::new(), self.frame().callers.bare)
    }

    /// The state from which the present instruction, a call, can be given its results or a trap.
    fn waiting_state(&mut self) -> StateId {
        let instruction: u32 = self.frame().instruction;
        let mut live: BitSet = self.live_before(instruction + 1).clone();
        for register in self.frame().source.code.instructions[instruction as usize].action.writes() {
            live.remove(register);
        }
        let kept = self.current().kept.iter().flat_map(|kept| kept.iter()).filter(|_| !planted("scoped-local-dropped"));
        for register in self.needed_by_handler().into_iter().chain(kept) {
            live.insert(register);
        }
        self.innermost_state(Resume::Within(instruction), live.iter().collect(), self.frame().callers.resuming)
    }

    /// The state from which the present instruction can run again, after a pause in it.
    fn restarting_state(&mut self) -> StateId {
        let instruction: u32 = self.frame().instruction;
        let live: Vec<Reg> =
            self.live_before(instruction).iter().skip(planted("restart-loses-operand").into()).collect();
        self.innermost_state(Resume::Within(instruction), live, self.frame().callers.resuming)
    }

    /// What native code must write out if a call does not return. Beneath guest code, the frame may have to be saved.
    fn state_for_trap(&mut self, op: Op) -> Option<StateId> {
        match op {
            _ if self.frame().replaced => self.frame().callers.resuming,
            Op::Call { .. }
            | Op::CallIndirect { .. }
            | Op::Runtime { helper: Helper::Yield | Helper::Capture(_), .. } => {
                let (state, nil) = (self.waiting_state(), self.graph.nil());
                if planted("suspended-frame-incomplete") {
                    self.graph.states[state as usize].registers.iter_mut().for_each(|(_, value)| *value = nil);
                }
                Some(state)
            }
            Op::Runtime { helper: Helper::Apply(Opcode::Resume | Opcode::ResumeThrow), .. } => {
                Some(self.restarting_state())
            }
            Op::Runtime { helper, .. } if self.request.is_metered() && helper.opcode().effects().charges => {
                Some(self.restarting_state())
            }
            // The host may collect, also in a host object's field.
            Op::Runtime { helper, .. }
                if helper.opcode().effects().calls != Calls::Nothing && self.has_scoped_frame() =>
            {
                Some(self.restarting_state())
            }
            _ => Some(self.catching_state()),
        }
    }

    fn has_scoped_frame(&self) -> bool {
        self.frames.iter().any(|frame| self.modules.function(frame.function).is_scoped)
    }

    /// The callers of a frame that the present instruction, a call, is about to start.
    pub(super) fn callers_of_call(&mut self) -> Callers {
        let resuming: StateId = self.waiting_state();
        Callers { resuming: Some(resuming), catching: Some(self.catching_state()), bare: Some(self.bare_state()) }
    }

    /// The innermost handler around the present instruction, and its frame.
    fn catcher(&self) -> Option<(usize, Catch)> {
        let mut frames = self.frames.iter().enumerate().rev().filter(|(_, frame)| !frame.replaced);
        frames.find_map(|(level, frame)| Some((level, frame.handler()?)))
    }

    /// Emits a call that may trap. Where a trap is expected it gets an edge to its handler.
    /// Otherwise it exits, and the interpreter unwinds.
    pub(super) fn emit_fallible(&mut self, op: Op, arguments: &[Val], types: TypeSet) -> Val {
        let state: Option<StateId> = self.state_for_trap(op);
        let always_traps: bool = matches!(
            op,
            Op::Runtime { helper: Helper::Throw | Helper::Rethrow | Helper::Raise(_) | Helper::Expected(_), .. }
        );
        let expected: bool = always_traps || self.feedback().has_trapped() || !self.request.speculates();
        let call: Val = self.emit(op, arguments, types);
        self.had_effect();
        let Some((level, handler)) = self.catcher().filter(|_| expected) else {
            self.graph[call].state = state;
            return call;
        };
        let cold: bool = self.graph.block(self.block).cold;
        let (onward, landing): (BlockId, BlockId) = (self.graph.add_block(cold), self.graph.add_block(true));
        self.end(Op::Caught, &[call], &[onward, landing]);
        self.continue_in(landing);
        // The handler of `try.trap` is told of the frames that were inlined between it and the trap.
        let waiting = self.frames[level..].iter().rev().filter(|frame| handler.takes_whole && !frame.replaced);
        let sites: Vec<Site> =
            waiting.map(|frame| frame.source.code.instructions[frame.instruction as usize].site).collect();
        let sites: Vals =
            sites.iter().map(|site| self.graph.int(i64::from(site.function.0) << 32 | i64::from(site.pc))).collect();
        let error: Val =
            self.emit(Op::Runtime { helper: Helper::Catch, depth: 0, writes: Memory::NONE }, &sites, TypeSet::ANY);
        self.graph[error].state = state;
        let mut registers: Vec<Val> = self.frames[level].registers.clone();
        registers[handler.error as usize] = error;
        self.go_to_in(level, handler.block, registers);
        self.continue_in(onward);
        call
    }
}
