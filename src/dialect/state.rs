//! A machine's stack and registers, as a host reads and changes them.

use std::fmt;
use std::marker::PhantomData;

use super::support::{MOST_VALUES, Raw, Slot, TOO_FEW_VALUES, array, index};
use super::value::export_all;
use super::words::memory;
use super::{Dialect, Hyphae, Value, Words};
use crate::api::{Result, Store};
use crate::bytecode::TrapKind;
use crate::dialect::program::Definition;
use crate::runtime::{Context, Scratch, Trap};
use crate::text::escape;

/// A machine that is standing still: between runs, or in one of the host's instructions.
///
/// Values are copied in and out. A method fails if the dialect has no such value, if a value holds
/// itself or is nested more than 100 deep, or if a limit of the instance is reached.
pub struct State<'a, D: Dialect> {
    store: &'a mut Store,
    dialect: PhantomData<D>,
}

pub(super) fn height<D: Dialect>(context: &Context) -> usize {
    match D::NAME {
        Words::NAME => memory::SP.read_int(context) as usize,
        _ => array(&Slot::Stack.read(context)).map_or(0, |stack| stack.len()),
    }
}

impl<'a, D: Dialect> State<'a, D> {
    pub(super) fn new(store: &'a mut Store) -> State<'a, D> {
        State { store, dialect: PhantomData }
    }

    /// The instance's streams and fuel, for an instruction that reads, writes or does much work.
    pub fn store(&mut self) -> &mut Store {
        self.store
    }

    pub(super) fn context(&self) -> &Context {
        &self.store.context
    }

    /// Works on the machine's own values. The guest pays for that only in one of its instructions.
    pub(super) fn work<R>(&mut self, work: impl FnOnce(&mut Store) -> Result<R, Trap>) -> Result<R> {
        self.store.attempt(|store| store.for_host_with_store(work))
    }

    /// The address of the next instruction.
    pub fn address(&self) -> usize {
        Slot::Address.read_int(self.context()) as usize
    }

    /// Chooses the next instruction, and lets a machine that has ended go on. An address outside
    /// the code acts as its end does.
    pub fn set_address(&mut self, address: usize) {
        Slot::Address.write(&mut self.store.context, index(address));
        Slot::Halted.write(&mut self.store.context, Raw::bool(false));
    }

    /// Ends the run normally.
    pub fn halt(&mut self) {
        Slot::Halted.write(&mut self.store.context, Raw::bool(true));
    }

    /// Whether the run has ended, normally or with a trap.
    pub fn is_halted(&self) -> bool {
        Slot::Halted.read(self.context()).as_bool() == Some(true)
    }

    /// The number of values on the stack.
    pub fn height(&self) -> usize {
        height::<D>(self.context())
    }

    /// The stack, bottom first.
    pub fn stack(&mut self) -> Result<Vec<Value>> {
        let (stack, height): (Raw, usize) = (Slot::Stack.read(self.context()), self.height());
        self.work(|store| export_all(store, array(&stack)?.iter().take(height), D::EXPORT))
    }

    /// Pushes a value. A full stack is an error.
    pub fn push(&mut self, value: impl Into<Value>) -> Result<()> {
        let height: usize = self.height();
        self.work(|store| {
            let value: Raw = D::IMPORT(store, &value.into())?;
            if D::NAME == Words::NAME {
                return memory::push(&mut store.context, value);
            } else if height >= MOST_VALUES {
                return Err(Trap::new(TrapKind::StackOverflow, "the stack is full"));
            }
            array(&Slot::Stack.read(&store.context))?.push(value)
        })
    }

    /// Pops a value. An empty stack is an error, and for Hyphae so is an empty frame.
    pub fn pop(&mut self) -> Result<Value> {
        let floor: i64 = if D::NAME == Hyphae::NAME { Slot::Mark.read_int(self.context()) } else { 0 };
        let (stack, height): (Raw, usize) = (Slot::Stack.read(self.context()), self.height());
        self.work(|store| {
            if height as i64 <= floor {
                return Err(Trap::new(TrapKind::Index, TOO_FEW_VALUES));
            }
            let value: Value = D::EXPORT(store, &array(&stack)?.get(height - 1).unwrap_or_default())?;
            if D::NAME == Words::NAME {
                memory::SP.write(&mut store.context, index(height - 1));
            } else {
                array(&stack)?.pop();
            }
            Ok(value)
        })
    }

    /// A value on one short line, however large it is.
    pub(super) fn brief(&mut self, value: &Raw) -> String {
        self.show(value, 60)
    }

    /// A value as text of about `room` bytes, which is safe to show.
    pub(super) fn show(&mut self, value: &Raw, room: usize) -> String {
        let mut text: Scratch<u8> = Scratch::new(self.context());
        let shown = self.store.with_fuel(2 * room as u64 + 100, |context| D::SHOW(context, value, &mut text));
        let end: &str = if shown.is_ok() && text.len() <= room { "" } else { "..." };
        format!("{}{end}", escape(&String::from_utf8_lossy(&text[..text.len().min(room)])))
    }

    /// The topmost values of the stack, bottom first, on one line.
    pub(super) fn brief_stack(&mut self, most: usize) -> String {
        let (stack, height): (Raw, usize) = (Slot::Stack.read(self.context()), self.height());
        let hidden: usize = height.saturating_sub(most);
        let values = (hidden..height).filter_map(|index| stack.as_array()?.get(index));
        let more: Option<String> = (hidden > 0).then(|| format!("({hidden} more)"));
        format!("[{}]", more.into_iter().chain(values.map(|value| self.brief(&value))).collect::<Vec<_>>().join(", "))
    }
}

impl<D: Dialect> fmt::Debug for State<'_, D> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("State").field("address", &self.address()).field("height", &self.height()).finish()
    }
}
