//! What the tracer and the debugger ask of a run, whichever language it is in.

use std::ops::Deref;

use super::preview::preview;
use crate::api::{Place, Walk};
use crate::bytecode::assembly::Disassembler;
use crate::bytecode::{FunctionId, Position, SourceId};
use crate::runtime::{Context, Value};
use crate::{Debugger, Instance, Module};

/// One of the calls in progress. Its name may hold a guest's text, unescaped.
pub(super) struct Call {
    pub(super) name: String,
    pub(super) position: Option<Position>,
}

/// A run that stands between two instructions of its own language. Frames count from 0, the innermost.
pub(super) trait Stepper: Walk {
    fn context(&self) -> Box<dyn Deref<Target = Context> + '_>;

    /// The next instruction, as its language writes it.
    fn instruction(&self) -> String;

    fn call(&self, frame: usize) -> Option<Call>;

    /// The height of a frame's stack, and at most `most` values from its top, bottom first.
    fn stack(&self, frame: usize, most: usize) -> (usize, Vec<Value>);

    /// The variables or registers that a frame sees.
    fn variables(&self, frame: usize) -> Vec<(String, Value)>;

    fn globals(&self) -> Vec<(String, Value)>;

    /// The line that a label marks, in a language whose labels are not functions.
    fn label(&self, _name: &str) -> Option<(SourceId, u32)> {
        None
    }

    /// A value as text of about `room` bytes, which is safe to show.
    fn show(&self, value: &Value, room: usize) -> String {
        preview(&self.context(), value, room)
    }

    /// A frame's stack on one line, bottom first.
    fn stack_line(&self, frame: usize) -> String {
        const MOST_VALUES: usize = 8;
        const ROOM_FOR_EACH: usize = 32;
        let (height, top): (usize, Vec<Value>) = self.stack(frame, MOST_VALUES);
        let below: Option<String> = (height > top.len()).then(|| format!("... {} more", height - top.len()));
        let values: Vec<String> =
            below.into_iter().chain(top.iter().map(|value| self.show(value, ROOM_FOR_EACH))).collect();
        format!("[{}]", values.join(", "))
    }
}

/// Steps through bytecode, for script, assembly and binary modules.
pub(super) struct BytecodeStepper<'a> {
    debugger: Debugger<'a>,
    disassembler: Disassembler<'a>,
}

impl<'a> BytecodeStepper<'a> {
    pub(super) fn new(module: &'a Module, instance: &'a mut Instance) -> crate::Result<BytecodeStepper<'a>> {
        let entry: crate::Func = instance.entry()?;
        Ok(BytecodeStepper {
            debugger: instance.debug(&entry, ())?,
            disassembler: Disassembler::new(module.bytecode()),
        })
    }
}

impl Walk for BytecodeStepper<'_> {
    fn place(&self) -> Option<Place> {
        self.debugger.place()
    }

    fn advance(&mut self, goes_on: &mut dyn FnMut(Place) -> bool) -> crate::Result<()> {
        self.debugger.advance(goes_on)
    }
}

impl Stepper for BytecodeStepper<'_> {
    fn context(&self) -> Box<dyn Deref<Target = Context> + '_> {
        Box::new(&self.debugger.context)
    }

    fn instruction(&self) -> String {
        let Some(Place { function, address, .. }) = self.place() else { return String::new() };
        let program = self.debugger.context.program_of(function.0);
        match program.base() {
            0 => self.disassembler.instruction(function, address),
            base => Disassembler::new(program.bytecode()).instruction(FunctionId(function.0 - base), address),
        }
    }

    fn call(&self, frame: usize) -> Option<Call> {
        let site = self.debugger.site_at(frame)?;
        let program = self.debugger.context.program_of(site.function.0);
        Some(Call { name: program.function(site.function).name.clone(), position: program.position(site) })
    }

    fn stack(&self, frame: usize, most: usize) -> (usize, Vec<Value>) {
        let operands: &[Value] = self.debugger.raw_operands(frame);
        (operands.len(), operands[operands.len().saturating_sub(most)..].to_vec())
    }

    fn variables(&self, frame: usize) -> Vec<(String, Value)> {
        self.debugger.raw_variables(frame)
    }

    fn globals(&self) -> Vec<(String, Value)> {
        self.debugger.declared_globals().map(|(name, value)| (name.into(), value.clone())).collect()
    }
}
