//! A call that runs a step at a time on the reference interpreter, and can be looked at between steps.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use super::error::misuse;
use super::lists::wrong_result_count;
use super::stepping::{Breakpoint, Breakpoints, Place, Step, Stop, Target, Walk};
use super::{Error, Frame, FromValue, FromValues, Func, Instance, IntoValues, Object, Raw, Result, Store, Value};
use crate::bytecode::{Function, Op, TrapKind};
use crate::engine::reference::{self, Interpreter};
use crate::runtime::{Callee, Context, Program, Site, Trap, View};

const CALL_IS_KEPT: &str = "a store keeps the call of the debugger that borrows it";

/// A call that runs only when it is told to [`step`](Self::step). [`Instance::debug`] makes one.
///
/// It dereferences to the instance's [`Store`], for globals and values. It always uses the
/// reference interpreter, and a `resume`, or a call that a host function makes back into the guest, is one step.
/// The instance's limits hold, with the time limit starting afresh at each step. Dropping it
/// abandons the call, whose values the instance then frees as it does those of a dropped [`Object`].
///
/// ```
/// use weft::{Engine, Linker, Step, Stop, Value};
///
/// let linker: Linker = Linker::new(&Engine::default());
/// let module = linker.compile("area.weft", "func area(w, h) {\n  size := w * h\n  return size\n}")?;
/// let mut instance = linker.instantiate(&module, ())?;
/// let area = instance.func("area")?;
///
/// let mut debugger = instance.debug(&area, (6, 7))?;
/// let breakpoint = debugger.break_at_line("area.weft", 3)?;
/// assert_eq!(debugger.step(Step::Continue)?, Stop::Breakpoint(breakpoint));
/// assert_eq!(debugger.variables(0)?.last(), Some(&("size".to_string(), Value::Int(42))));
/// assert_eq!(debugger.step(Step::Out)?, Stop::Finished);
/// assert_eq!(debugger.results::<i64>()?, 42);
/// # Ok::<(), weft::Error>(())
/// ```
pub struct Debugger<'a> {
    store: &'a mut Store,
    /// The call itself is kept in the store. A debugger's borrow ends at its last use, so by the time
    /// that it is dropped another thread may have the heap, and no field here may touch that.
    _call: Object,
    #[cfg(feature = "planted-faults")]
    values_freed_late: Vec<Raw>,
    /// The instruction that ran last.
    last: Option<Site>,
    /// The trap or `halt` that ended the call.
    ending: Option<Error>,
    breakpoints: Breakpoints,
    /// The modules in which breakpoints may lie, by their first ids. While they are held, no other module gets those ids.
    searched: BTreeMap<u32, Arc<Program>>,
}

impl<T: 'static> Instance<T> {
    /// Prepares a call to be stepped through. It stands before the function's first instruction.
    ///
    /// # Errors
    /// If the arguments do not suit the function, it is the host's, or a call is paused.
    pub fn debug(&mut self, function: &Func, arguments: impl IntoValues) -> Result<Debugger<'_>> {
        let interpreter: Interpreter = self.attempt(|store| {
            store.check_not_paused()?;
            let closure: Raw = function.0.raw(store)?;
            arguments.with_raw(store, |store, arguments| match store.context.resolve(&closure, arguments, None)? {
                Callee::Guest(id) => Interpreter::new(&store.context, id, &closure, arguments),
                Callee::Variadic(id) => {
                    let parameters = store.context.fit_arguments(id, arguments, false)?;
                    Interpreter::new(&store.context, id, &closure, &parameters)
                }
                Callee::Host { .. } => Err(misuse("a host function cannot be stepped through")),
            })
        })?;
        Ok(Debugger {
            _call: self.root_call(interpreter),
            #[cfg(feature = "planted-faults")]
            values_freed_late: Vec::new(),
            store: self,
            last: None,
            ending: None,
            breakpoints: Breakpoints::default(),
            searched: BTreeMap::new(),
        })
    }
}

impl Debugger<'_> {
    /// Runs as far as `step` says, or to a breakpoint.
    ///
    /// # Errors
    /// A trap that nothing caught. The calls and their variables stay as the trap found them,
    /// and each later step gives the same error.
    pub fn step(&mut self, step: Step) -> Result<Stop> {
        let breakpoints: Breakpoints = std::mem::take(&mut self.breakpoints);
        let stop: Result<Stop> = breakpoints.run(self, step, &mut || false);
        self.breakpoints = breakpoints;
        stop
    }

    /// Stops each time that the run comes to a line, or to the next one that has code.
    /// `file` is the source's name, or the last parts of its path. It may be of any module that is loaded by now,
    /// and if several have it, the newest is meant.
    ///
    /// # Errors
    /// [`TrapKind::Missing`] if there is no such file, or no code from that line on.
    pub fn break_at_line(&mut self, file: &str, line: u32) -> Result<Breakpoint> {
        self.add_breakpoint(|programs| Target::line(programs, file, line))
    }

    /// Stops each time that a function of this name is called, in any module that is loaded by now.
    ///
    /// # Errors
    /// [`TrapKind::Missing`] if there is none.
    pub fn break_at_function(&mut self, name: &str) -> Result<Breakpoint> {
        self.add_breakpoint(|programs| Target::function(programs, name))
    }

    fn add_breakpoint(&mut self, find: impl FnOnce(&[Arc<Program>]) -> Result<Target>) -> Result<Breakpoint> {
        let loaded: Vec<Arc<Program>> = self.store.context.modules.programs().cloned().collect();
        let target = find(&loaded)?;
        self.searched.extend(loaded.into_iter().map(|program| (program.base(), program)));
        Ok(self.breakpoints.add(target))
    }

    /// Removes a breakpoint, and says whether it was set.
    pub fn remove_breakpoint(&mut self, breakpoint: Breakpoint) -> bool {
        self.breakpoints.remove(breakpoint)
    }

    /// The calls in progress, innermost first. Other methods take a `frame` as an index into these.
    pub fn stack(&self) -> impl ExactSizeIterator<Item = Frame<'_>> + DoubleEndedIterator {
        self.frames()
            .iter()
            .rev()
            .map(move |frame| Frame::new(self.store.context.program_of(frame.function.0), site_of(frame)))
    }

    /// The variables that a call sees, captured ones first; none if there is no such call. For a
    /// variable that is kept in a cell, this gives the cell's content.
    ///
    /// # Errors
    /// If a value is too large to copy.
    pub fn variables(&mut self, frame: usize) -> Result<Vec<(String, Value)>> {
        let variables = self.raw_variables(frame).into_iter();
        self.store.attempt(|store| variables.map(|(name, raw)| Ok((name, Value::from_raw(&raw, store)?))).collect())
    }

    /// A call's operand stack, bottom first; empty if there is no such call.
    ///
    /// # Errors
    /// If a value is too large to copy.
    pub fn operands(&mut self, frame: usize) -> Result<Vec<Value>> {
        let operands: Vec<Raw> = self.raw_operands(frame).to_vec();
        self.store.attempt(|store| operands.iter().map(|raw| Value::from_raw(raw, store)).collect())
    }

    /// What the call returned.
    ///
    /// # Errors
    /// If it has not finished, ended in a trap or `halt`, or its results cannot be converted.
    pub fn results<R: FromValues>(&mut self) -> Result<R> {
        self.ending.clone().map_or(Ok(()), Err)?;
        let call = self.interpreter();
        let (is_finished, results) = (call.is_finished(), call.results().to_vec());
        self.store.attempt(|store| match R::COUNT {
            _ if !is_finished => Err(misuse("the call has not finished")),
            Some(wanted) if wanted != results.len() => Err(wrong_result_count(wanted, results.len())),
            _ => R::from_raw_list(&results, store),
        })
    }

    fn interpreter(&self) -> &Interpreter {
        &self.store.state().roots.debugged.as_ref().expect(CALL_IS_KEPT).1
    }

    fn has_halted(&self) -> bool {
        self.ending.as_ref().is_some_and(|ending| ending.trap_kind() == Some(TrapKind::Halt))
    }

    /// Outermost first.
    fn frames(&self) -> &[reference::Frame] {
        if self.has_halted() { &[] } else { self.interpreter().frames() }
    }

    fn index_of(&self, frame: usize) -> Option<usize> {
        self.frames().len().checked_sub(frame)?.checked_sub(1)
    }

    /// The instruction that a call has reached.
    pub(crate) fn site_at(&self, frame: usize) -> Option<Site> {
        Some(site_of(&self.frames()[self.index_of(frame)?]))
    }

    fn function_at(&self, frame: usize) -> Option<(&Function, usize)> {
        self.site_at(frame).map(|site| (self.store.context.function(site.function), site.pc as usize))
    }

    pub(crate) fn raw_operands(&self, frame: usize) -> &[Raw] {
        let Some((index, (function, _))) = self.index_of(frame).zip(self.function_at(frame)) else { return &[] };
        &self.interpreter().values(index)[function.local_count()..]
    }

    pub(crate) fn raw_variables(&self, frame: usize) -> Vec<(String, Raw)> {
        let Some((index, (function, pc))) = self.index_of(frame).zip(self.function_at(frame)) else {
            return Vec::new();
        };
        let locals: &[Raw] = &self.interpreter().values(index)[..function.local_count()];
        let captured = self.frames()[index].closure.as_func().into_iter().flat_map(|closure| closure.iter());
        let in_scope = function.variables.iter().filter(|name| name.scope.contains(&(pc as u32)) && name.name != "_");
        let named = in_scope.filter_map(|name| Some((name.name.clone(), locals.get(name.local.index())?.clone())));
        // A compiler that names some locals leaves out its own. One that names none has all shown by number.
        let has_names: bool = self
            .store
            .context
            .program_of(self.frames()[index].function.0)
            .bytecode()
            .functions
            .iter()
            .any(|function| !function.variables.is_empty());
        let numbered =
            locals.iter().enumerate().filter(|_| !has_names).map(|(n, local)| (format!("_{n}"), local.clone()));
        // Of two variables with one name, the later hides the earlier.
        let visible: indexmap::IndexMap<String, Raw> =
            function.capture_names.iter().cloned().zip(captured).chain(named).chain(numbered).collect();
        let content = |raw: Raw| if let View::Cell(cell) = raw.view() { cell.get(0) } else { raw.clone() };
        visible.into_iter().map(|(name, raw)| (name, content(raw))).collect()
    }
}

fn site_of(frame: &reference::Frame) -> Site {
    Site { function: frame.function, pc: frame.pc as u32 }
}

/// `last` is the instruction that has just run, if any has.
fn place_of(interpreter: &Interpreter, context: &Context, last: Option<Site>) -> Option<Place> {
    let &reference::Frame { function: id, pc, .. } = interpreter.frames().last()?;
    let function: &Function = context.function(id);
    let line_of = |pc: usize| function.position(pc).map(|at| (at.source, at.line));
    let last_op: Option<Op> = last.map(|last| context.function(last.function).code[last.pc as usize]);
    let is_call = |op: Op| {
        // Any instruction but a jump that leads to the start of a function has called it, or its fallback.
        !matches!(
            op,
            Op::Jump(_) | Op::JumpIf(_) | Op::JumpUnless(_) | Op::JumpTable(_) | Op::Throw | Op::Trap(_) | Op::Rethrow
        )
    };
    let is_jump = |op: Op| matches!(op, Op::Jump(_) | Op::JumpIf(_) | Op::JumpUnless(_) | Op::JumpTable(_));
    let jumped_back_from: Option<usize> =
        last.filter(|last| last_op.is_some_and(is_jump) && last.pc as usize >= pc).map(|last| last.pc as usize);
    Some(Place {
        function: id,
        address: pc,
        position: context.program_of(id.0).position(Site { function: id, pc: pc as u32 }),
        depth: interpreter.frames().len(),
        starts_call: pc == 0 && last_op.is_none_or(is_call),
        starts_line: pc == 0 || line_of(pc - 1) != line_of(pc) || line_of(pc).is_none(),
        repeats_line: jumped_back_from.is_some_and(|end| {
            let after: usize = function.positions.partition_point(|&(start, _)| start as usize <= pc);
            let mut body = function.positions[after..].iter().take_while(|&&(start, _)| start as usize <= end);
            body.all(|(_, at)| Some((at.source, at.line)) == line_of(pc))
        }),
    })
}

impl Walk for Debugger<'_> {
    fn place(&self) -> Option<Place> {
        place_of(self.interpreter(), &self.store.context, self.last).filter(|_| !self.has_halted())
    }

    fn advance(&mut self, goes_on: &mut dyn FnMut(Place) -> bool) -> Result<()> {
        if self.ending.is_none() {
            let Debugger { store, last, .. } = self;
            let (slot, mut interpreter) = store.state_mut().roots.debugged.take().expect(CALL_IS_KEPT);
            store.before_run(store.state().timeout);
            let outcome: Result<(), Trap> = store.context.as_run(|context| {
                while let Some(frame) = interpreter.frames().last() {
                    *last = Some(site_of(frame));
                    interpreter.step(context)?;
                    if !place_of(&interpreter, context, *last).is_some_and(&mut *goes_on) {
                        break;
                    }
                }
                Ok(())
            });
            #[cfg(feature = "planted-faults")]
            if crate::engine::planted::planted("debugger-frees-late") {
                let frames = 0..interpreter.frames().len();
                self.values_freed_late = frames.flat_map(|frame| interpreter.values(frame)).cloned().collect();
            }
            store.state_mut().roots.debugged = Some((slot, interpreter));
            // Output that cannot be written matters more than a `halt`.
            let is_halt = |trap: &Trap| trap.kind == TrapKind::Halt;
            let flushed: Result<(), Trap> =
                if outcome.as_ref().is_err_and(is_halt) { store.flush_output() } else { Ok(()) };
            self.ending = store.attempt(|store| store.after_run(flushed.and(outcome))).err();
        }
        self.ending.clone().filter(|_| !self.has_halted()).map_or(Ok(()), Err)
    }
}

impl Deref for Debugger<'_> {
    type Target = Store;

    fn deref(&self) -> &Store {
        self.store
    }
}

impl DerefMut for Debugger<'_> {
    fn deref_mut(&mut self) -> &mut Store {
        self.store
    }
}

impl fmt::Debug for Debugger<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Debugger").field("at", &self.stack().next()).finish_non_exhaustive()
    }
}
