//! Running a program under a host's control: from any address, and any number of steps at a time.

use std::fmt;
use std::io::Write;
use std::sync::Arc;

use super::lower::{Plan, RUN};
use super::support::{Raw, Slot, array, handler_import};
use super::value::export_all;
use super::{Dialect, Host, Program, State, Value, explain, link};
use crate::api::{Engine, Func, HostFunc, Instance, Linker, Module, Result, Store};
use crate::bytecode::Position;
use crate::text::escape;

/// How many of the stack's values a line of a trace shows.
const TRACED_VALUES: usize = 16;

/// A program that is compiled together with a host's instructions. It is cheap to clone, and its
/// machines can run at once on different threads.
#[derive(Clone)]
pub struct Loaded<D: Dialect>(Arc<Shared<D>>);

struct Shared<D: Dialect> {
    program: Program<D>,
    host: Host<D>,
    module: Module,
    linker: Linker,
}

impl<D: Dialect> Program<D> {
    /// Compiles the program so that [`Machine`]s can run it.
    ///
    /// # Errors
    /// [`ErrorKind::Rejected`](crate::ErrorKind::Rejected) if it was built wrongly, or has an
    /// instruction that this host does not define.
    pub fn load(&self, engine: &Engine, host: &Host<D>) -> Result<Loaded<D>> {
        let program: Program<D> = Program { origin: Some(self.origin().into_owned()), ..self.clone() };
        let module: Module = Module::new(engine, program.lower(host, Plan { is_hosted: true, ..Plan::default() })?)?;
        let mut linker: Linker = Linker::new(engine);
        link(&mut linker);
        for (index, custom) in host.instructions.iter().enumerate() {
            let (Some(handler), halts) = (custom.handler.clone(), custom.halts) else { continue };
            let body = move |store: &mut Store, given: &[Raw], _: &mut [Raw]| {
                let operands: Vec<Value> = export_all(store, array(&given[0])?.iter(), D::EXPORT)?;
                store.run_host_code(|store| handler(&mut State::new(store), &operands))?;
                if halts {
                    State::<D>::new(store).halt();
                }
                Ok(())
            };
            let (name, signature) = handler_import(index);
            linker.func(&name, HostFunc::raw(signature, body));
        }
        Ok(Loaded(Arc::new(Shared { program, host: host.clone(), module, linker })))
    }
}

impl<D: Dialect> Loaded<D> {
    /// A new machine, which stands before the program's first instruction.
    ///
    /// # Errors
    /// If the system has no memory for it.
    pub fn machine(&self) -> Result<Machine<D>> {
        let mut instance: Instance = self.0.linker.instantiate(&self.0.module, ())?;
        instance.run()?;
        let run: Func = instance.func(RUN)?;
        Ok(Machine { instance, run, loaded: self.clone(), trace: None })
    }

    /// The program.
    pub fn program(&self) -> &Program<D> {
        &self.0.program
    }

    /// The instruction at an address, as text.
    pub fn instruction(&self, address: usize) -> Option<String> {
        D::describe(&self.0.program, &self.0.host, address).map(|text| escape(&text).into_owned())
    }

    /// The file and line of the instruction at an address.
    pub fn location(&self, address: usize) -> Option<(&str, u32)> {
        let origin = self.0.program.origin.as_ref()?;
        let position: &Position = origin.places.get(address)?;
        Some((&origin.sources[position.source.index()].0, position.line))
    }
}

/// Why a machine has stopped, when it has not trapped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// It has run the steps that it was given, and can go on.
    Paused,
    /// The program has ended.
    Halted,
}

/// One run of a program, with its own stack, registers, streams and limits.
///
/// A trap halts it. After Hyphae's `panic` its whole state is exact. After any other trap its output is
/// exact, but its address, its registers and the top of its stack may be out of date.
pub struct Machine<D: Dialect> {
    instance: Instance,
    run: Func,
    loaded: Loaded<D>,
    trace: Option<Box<dyn Write + Send>>,
}

/// Runs so many steps of a hosted module, whose function [`RUN`] is given.
pub(crate) fn advance(instance: &mut Instance, run: &Func, steps: u64) -> Result<Status> {
    let is_halted = |instance: &Instance| Slot::Halted.read(&instance.context).as_bool() == Some(true);
    if !is_halted(instance) {
        Slot::StepsLeft.write(&mut instance.context, Raw::int(steps.min(i64::MAX as u64) as i64));
        if let Err(error) = run.call::<()>(instance, ()) {
            Slot::Halted.write(&mut instance.context, Raw::bool(true));
            return Err(explain(instance, error));
        }
    }
    Ok(if is_halted(instance) { Status::Halted } else { Status::Paused })
}

impl<D: Dialect> Machine<D> {
    /// The stack and registers, to read and change.
    pub fn state(&mut self) -> State<'_, D> {
        State::new(&mut self.instance)
    }

    /// The instance that it runs in, which has its streams and limits. At first output is discarded.
    pub fn instance(&mut self) -> &mut Instance {
        &mut self.instance
    }

    /// What it runs.
    pub fn loaded(&self) -> &Loaded<D> {
        &self.loaded
    }

    /// From now on, writes a line before each instruction, as [`render`](Self::render) makes it.
    pub fn set_trace(&mut self, writer: impl Write + Send + 'static) {
        self.trace = Some(Box::new(writer));
    }

    /// Runs until the program ends.
    ///
    /// # Errors
    /// A trap, with the line of its instruction.
    pub fn run(&mut self) -> Result<()> {
        self.run_for(u64::MAX).map(drop)
    }

    /// Runs from an address until the program ends, with the stack and all else as they are.
    ///
    /// # Errors
    /// As for [`run`](Self::run).
    pub fn run_from(&mut self, address: usize) -> Result<()> {
        self.state().set_address(address);
        self.run()
    }

    /// Runs one instruction.
    ///
    /// # Errors
    /// As for [`run`](Self::run).
    pub fn step(&mut self) -> Result<Status> {
        self.run_for(1)
    }

    /// Runs exactly this many instructions, unless the program ends first.
    ///
    /// # Errors
    /// As for [`run`](Self::run).
    pub fn run_for(&mut self, steps: u64) -> Result<Status> {
        if self.trace.is_none() {
            return self.advance(steps);
        }
        let mut status: Status = self.advance(0)?;
        for _ in 0..steps {
            if status == Status::Halted {
                break;
            }
            let line: String = self.render() + "\n";
            self.trace.iter_mut().try_for_each(|trace| trace.write_all(line.as_bytes()))?;
            status = self.advance(1)?;
        }
        Ok(status)
    }

    fn advance(&mut self, steps: u64) -> Result<Status> {
        advance(&mut self.instance, &self.run, steps)
    }

    /// The machine on one line: the address, the next instruction, the top of the stack and the registers.
    pub fn render(&mut self) -> String {
        let address: usize = self.state().address();
        let instruction: String = self.loaded.instruction(address).unwrap_or_else(|| "(end)".into());
        let mut line: String = format!("{address:>5}  {instruction:<24} {}", self.state().brief_stack(TRACED_VALUES));
        for (name, value) in self.registers() {
            line += &format!(" {name}={value}");
        }
        line
    }

    /// The name and content of each register that holds anything.
    fn registers(&mut self) -> Vec<(&'static str, String)> {
        let mut state: State<'_, D> = self.state();
        let values: [Raw; 5] = Slot::REGISTERS.map(|slot| slot.read(state.context()));
        let held = D::REGISTERS.iter().zip(&values).filter(|(_, value)| value.tag() != Raw::NIL.tag());
        held.map(|(&name, value)| (name, state.brief(value))).collect()
    }

    /// Ends the machine, and gives back its instance.
    pub fn into_instance(self) -> Instance {
        self.instance
    }
}

impl<D: Dialect> fmt::Debug for Loaded<D> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_tuple("Loaded").field(&self.0.program.name).finish()
    }
}

impl<D: Dialect> fmt::Debug for Machine<D> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_tuple("Machine").field(&self.loaded.0.program.name).finish()
    }
}
