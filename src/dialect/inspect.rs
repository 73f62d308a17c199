//! A program of any dialect, as the command lists, traces and debugs it.

use super::explain::return_addresses;
use super::language::Visitor;
use super::lower::scopes::{BINDING_SIZE, CONSTANT};
use super::lower::{Plan, RUN};
pub(crate) use super::machine::advance;
use super::state::height;
use super::support::{Raw, Slot};
use super::{Dialect, Host, Language, Options, Program, State};
use crate::api::{Func, Instance, Result};
use crate::bytecode::{Bytecode, FunctionId, Position};
use crate::runtime::Context;
use crate::text::Diagnostics;

pub(crate) trait Inspect {
    fn listing(&self) -> String;

    fn compile(&self, options: &Options) -> Result<Bytecode, Diagnostics>;

    /// A module that can be [started](start) and then [advanced](advance) a step at a time.
    fn compile_for_steps(&self) -> Result<Bytecode, Diagnostics>;

    fn instruction(&self, address: usize) -> Option<String>;

    /// The place of each address in the source.
    fn positions(&self) -> Vec<Position>;

    fn landmarks(&self) -> Vec<(usize, String)>;

    fn height(&self, context: &Context) -> usize;

    fn registers(&self, context: &Context) -> Vec<(String, Raw)>;

    /// A value as text of about `room` bytes, which is safe to show.
    fn show(&self, instance: &mut Instance, value: &Raw, room: usize) -> String;

    /// Prints the final stack, if that is asked for or is the dialect's only output.
    fn end_run(&self, instance: &mut Instance, shows_stack: bool) -> Result<()>;
}

pub(crate) fn open(
    language: Language,
    name: &str,
    bytes: &[u8],
    options: &Options,
) -> Result<Box<dyn Inspect>, Diagnostics> {
    struct Erase;
    impl Visitor for Erase {
        type Output = Box<dyn Inspect>;

        fn visit<D: Dialect>(self, program: Program<D>) -> Box<dyn Inspect> {
            Box::new(program)
        }
    }
    language.open(name, bytes, options, Erase)
}

impl<D: Dialect> Inspect for Program<D> {
    fn listing(&self) -> String {
        self.to_string()
    }

    fn compile(&self, options: &Options) -> Result<Bytecode, Diagnostics> {
        Program::compile(self, options)
    }

    fn compile_for_steps(&self) -> Result<Bytecode, Diagnostics> {
        self.lower(&Host::new(), Plan { is_hosted: true, ..Plan::default() })
    }

    fn instruction(&self, address: usize) -> Option<String> {
        D::describe(self, &Host::new(), address)
    }

    fn positions(&self) -> Vec<Position> {
        self.origin().places.clone()
    }

    fn landmarks(&self) -> Vec<(usize, String)> {
        D::landmarks(self)
    }

    fn height(&self, context: &Context) -> usize {
        height::<D>(context)
    }

    fn registers(&self, context: &Context) -> Vec<(String, Raw)> {
        D::REGISTERS.iter().zip(Slot::REGISTERS).map(|(&name, slot)| (name.to_owned(), slot.read(context))).collect()
    }

    fn show(&self, instance: &mut Instance, value: &Raw, room: usize) -> String {
        State::<D>::new(instance).show(value, room)
    }

    fn end_run(&self, instance: &mut Instance, shows_stack: bool) -> Result<()> {
        let host: Host<D> = Host::new();
        let Some(program) = D::prepare(self, &host).ok().filter(|_| shows_stack || D::ALWAYS_SHOWS_STACK) else {
            return Ok(());
        };
        instance.attempt(|store| {
            store.for_host_with_store(|store| (program.outline().show_stack.body)(store, &[]))?;
            store.flush_output()
        })
    }
}

/// Prepares a new instance of a module that was compiled for steps, and gives the function that runs them.
pub(crate) fn start(instance: &mut Instance) -> Result<(FunctionId, Func)> {
    instance.run()?;
    Ok((instance.module().function_id(RUN).unwrap_or(FunctionId(0)), instance.func(RUN)?))
}

/// The address that each call in progress has reached, innermost first.
pub(crate) fn addresses(context: &Context) -> Vec<usize> {
    let callers = return_addresses(context).into_iter().map(|address| address.saturating_sub(1));
    std::iter::once(Slot::Address.read_int(context) as usize).chain(callers).collect()
}

/// The stack's array, or the memory that holds it.
pub(crate) fn stack(context: &Context) -> Raw {
    Slot::Stack.read(context)
}

/// The variables of a frame, counted from the innermost, in a dialect that has any.
pub(crate) fn variables(context: &Context, frame: usize) -> Option<Vec<(String, Raw)>> {
    let [bindings, frames, symbols]: [Raw; 3] = [Slot::Bindings, Slot::Frames, Slot::Symbols].map(|s| s.read(context));
    let (bindings, symbols) = (bindings.as_array().filter(|all| all.len() > 0)?, symbols.as_map()?);
    let outer_marks = frames.as_array()?.iter().rev().step_by(2).filter_map(|mark| mark.as_int());
    let mut bounds = [bindings.len() as i64, Slot::Mark.read_int(context)].into_iter().chain(outer_marks).skip(frame);
    let (end, start): (i64, i64) = (bounds.next()?, bounds.next()?);
    let named = |place: usize| {
        let number: i64 = bindings.get(place)?.as_int()? % CONSTANT;
        let (name, _) = symbols.iter().find(|(_, known)| known.as_int() == Some(number))?;
        Some((String::from_utf8_lossy(name.as_text()?.as_bytes()).into_owned(), bindings.get(place + 1)?))
    };
    (start as usize..end as usize).step_by(BINDING_SIZE).map(named).collect()
}
