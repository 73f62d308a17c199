//! The reference interpreter, noting which opcodes it executes.

use std::sync::{Arc, Mutex, PoisonError};

use crate::bytecode::{FunctionId, Opcode, TrapKind};
use crate::engine::reference::Interpreter;
use crate::runtime::{Context, Coroutine, Executor, Program, SavedFrame, Trap, Value};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct OpcodeSet(pub(crate) [u64; 4]);

impl OpcodeSet {
    fn insert(&mut self, opcode: Opcode) {
        self.0[opcode as usize / 64] |= 1 << (opcode as usize % 64);
    }

    pub(crate) fn add_all(&mut self, other: OpcodeSet) {
        self.0.iter_mut().zip(other.0).for_each(|(own, other)| *own |= other);
    }

    pub(crate) fn missing(self) -> impl Iterator<Item = Opcode> {
        Opcode::ALL.iter().copied().filter(move |&code| self.0[code as usize / 64] >> (code as usize % 64) & 1 == 0)
    }
}

pub(super) struct Watcher {
    program: Arc<Program>,
    executed: Mutex<OpcodeSet>,
}

impl Watcher {
    pub(super) fn new(program: Arc<Program>) -> Arc<Watcher> {
        Arc::new(Watcher { program, executed: Mutex::default() })
    }

    pub(super) fn executed(&self) -> OpcodeSet {
        *self.executed.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Executor for Watcher {
    fn program(&self) -> &Arc<Program> {
        &self.program
    }

    fn execute(
        &self,
        context: &mut Context,
        function: FunctionId,
        closure: &Value,
        arguments: &[Value],
        results: &mut [Value],
    ) -> Result<(), Trap> {
        self.watch(Interpreter::new(context, function, closure, arguments)?, context, results)
    }

    fn resume(
        &self,
        context: &mut Context,
        saved: (&Coroutine, SavedFrame),
        input: Result<&mut [Value], Trap>,
        results: &mut [Value],
    ) -> Result<(), Trap> {
        self.watch(Interpreter::resumed(context, saved, input)?, context, results)
    }
}

impl Watcher {
    fn watch(&self, mut interpreter: Interpreter, context: &mut Context, results: &mut [Value]) -> Result<(), Trap> {
        let (mut executed, mut outcome): (OpcodeSet, Result<(), Trap>) = (OpcodeSet::default(), Ok(()));
        while let (Some(frame), Ok(())) = (interpreter.frames().last(), &outcome) {
            let opcode: Opcode = self.program.function(frame.function).code[frame.pc].opcode();
            outcome = interpreter.step(context, &self.program);
            if !outcome.as_ref().is_err_and(|trap| trap.kind == TrapKind::OutOfFuel) {
                executed.insert(opcode);
            }
        }
        self.executed.lock().unwrap_or_else(PoisonError::into_inner).add_all(executed);
        outcome.map(|()| results.clone_from_slice(interpreter.results()))
    }
}
