//! Steps through a dialect's own instructions, for the tracer and the debugger.

use std::cell::{Ref, RefCell};
use std::ops::Deref;

use super::Loaded;
use crate::api::{Place, Walk};
use crate::bytecode::{FunctionId, Position, SourceId};
use crate::cli::stepper::{Call, Stepper};
use crate::dialect::{Status, inspect};
use crate::runtime::{Context, Value};
use crate::{Func, Instance, Result};

pub(super) struct MachineStepper<'a> {
    loaded: &'a Loaded,
    /// Showing a value uses the instance's working memory.
    instance: RefCell<&'a mut Instance>,
    run: Func,
    function: FunctionId,
    positions: Vec<Position>,
    landmarks: Vec<(usize, String)>,
    steps_left: Option<u64>,
    /// Where each call stands, innermost first. Empty once the run has ended.
    addresses: Vec<usize>,
    previous: Option<Place>,
}

impl<'a> MachineStepper<'a> {
    pub(super) fn new(loaded: &'a Loaded, instance: &'a mut Instance) -> Result<MachineStepper<'a>> {
        let (function, run): (FunctionId, Func) = inspect::start(instance)?;
        let mut stepper: MachineStepper<'a> = MachineStepper {
            loaded,
            run,
            function,
            instance: RefCell::new(instance),
            positions: loaded.program.positions(),
            landmarks: loaded.program.landmarks(),
            steps_left: loaded.limit,
            addresses: Vec::new(),
            previous: None,
        };
        stepper.take_steps(0).map(|()| stepper)
    }

    fn take_steps(&mut self, steps: u64) -> Result<()> {
        let instance: &mut Instance = self.instance.get_mut();
        self.steps_left = self.steps_left.map(|left| left - steps);
        if inspect::advance(instance, &self.run, steps)? == Status::Paused && self.steps_left != Some(0) {
            self.addresses = inspect::addresses(&instance.context);
            return Ok(());
        }
        self.addresses.clear();
        self.loaded.program.end_run(instance, self.loaded.shows_stack)
    }

    fn position(&self, address: usize) -> Option<Position> {
        self.positions.get(address).or(self.positions.last()).copied()
    }
}

impl Walk for MachineStepper<'_> {
    fn place(&self) -> Option<Place> {
        let (address, depth): (usize, usize) = (*self.addresses.first()?, self.addresses.len());
        Some(Place {
            function: self.function,
            address,
            position: self.position(address),
            depth,
            starts_call: self.previous.is_none_or(|previous| depth > previous.depth),
            starts_line: true,
            repeats_line: self.previous.is_some_and(|previous| address <= previous.address),
        })
    }

    fn advance(&mut self, goes_on: &mut dyn FnMut(Place) -> bool) -> Result<()> {
        while let Some(place) = self.place() {
            self.take_steps(1)?;
            self.previous = Some(place);
            if !self.place().is_some_and(&mut *goes_on) {
                break;
            }
        }
        Ok(())
    }
}

impl Stepper for MachineStepper<'_> {
    fn context(&self) -> Box<dyn Deref<Target = Context> + '_> {
        Box::new(Ref::map(self.instance.borrow(), |instance| &instance.context))
    }

    fn instruction(&self) -> String {
        let instruction: Option<String> = self.addresses.first().and_then(|&at| self.loaded.program.instruction(at));
        crate::text::escape(instruction.as_deref().unwrap_or("(past the end)")).into_owned()
    }

    /// A call goes by the nearest name above it.
    fn call(&self, frame: usize) -> Option<Call> {
        let address: usize = *self.addresses.get(frame)?;
        let above: &[(usize, String)] = &self.landmarks[..self.landmarks.partition_point(|(at, _)| *at <= address)];
        Some(Call { name: above.last().map_or("main", |(_, name)| name).to_owned(), position: self.position(address) })
    }

    /// All calls share one stack.
    fn stack(&self, _: usize, most: usize) -> (usize, Vec<Value>) {
        let (height, stack): (usize, Value) =
            (self.loaded.program.height(&self.context()), inspect::stack(&self.context()));
        (height, (height.saturating_sub(most)..height).filter_map(|at| stack.as_array()?.get(at)).collect())
    }

    fn variables(&self, frame: usize) -> Vec<(String, Value)> {
        inspect::variables(&self.context(), frame).unwrap_or_else(|| self.loaded.program.registers(&self.context()))
    }

    fn globals(&self) -> Vec<(String, Value)> {
        inspect::variables(&self.context(), self.addresses.len().saturating_sub(1)).unwrap_or_default()
    }

    fn label(&self, name: &str) -> Option<(SourceId, u32)> {
        let (address, _) = self.landmarks.iter().find(|(_, known)| known == name)?;
        self.position(*address).map(|at| (at.source, at.line))
    }

    fn show(&self, value: &Value, room: usize) -> String {
        self.loaded.program.show(&mut self.instance.borrow_mut(), value, room)
    }
}
