//! What a native can do in its instance.

use std::fmt;
use std::marker::PhantomData;

use super::{Brand, Buffer, Result, Trap, Value};
use crate::api::error::misuse;
use crate::api::{FromValue, GlobalName, IntoValue, Raw, Store};
use crate::bytecode::effects::Calls;
use crate::bytecode::{Op, Opcode, Tag, primitive};
use crate::runtime::ops::{self, Style};
use crate::runtime::{Array, Context, ShapeId, Text};

/// An instance, as a native sees it during one call.
///
/// A method fails with a [`Trap`] if it reaches a limit, or where the instruction that it stands for would.
#[repr(transparent)]
pub struct Scope<'s>(Brand<'s>, pub(super) Store);

impl Store {
    /// Works on the runtime's own values, from outside or from within a host function. The instance's fuel pays.
    ///
    /// # Errors
    /// The trap that the work fails with.
    pub fn scope<R>(&mut self, work: impl for<'s> FnOnce(&mut Scope<'s>) -> Result<'s, R>) -> crate::Result<R> {
        self.attempt(|store| store.without_pausing(|store| work(Scope::of(store)).map_err(|trap| trap.0)))
    }
}

impl<'s> Scope<'s> {
    /// The caller chooses `'s`, and must let nothing that has it meet another instance or outlive this one.
    #[inline(always)]
    pub(super) fn of(store: &mut Store) -> &mut Scope<'s> {
        // SAFETY: a scope is a transparent wrapper.
        unsafe { &mut *(std::ptr::from_mut(store) as *mut Scope<'s>) }
    }

    #[inline(always)]
    pub(super) fn context(&self) -> &Context {
        &self.1.context
    }

    /// Pays for work that is about to start. One unit is about one simple instruction.
    ///
    /// Until the native [commits](Self::commit), a call that can pause for fuel may do so here. The native is then
    /// called again from its start, and does not pay twice.
    #[inline(always)]
    pub fn charge(&mut self, fuel: u64) -> Result<'s, ()> {
        self.1.context.charge(fuel).map_err(Trap::of)
    }

    /// [Pays](Self::charge) what instructions do for copying, comparing or scanning bytes.
    #[inline(always)]
    pub fn charge_bytes(&mut self, count: usize) -> Result<'s, ()> {
        self.1.context.charge_bytes(count).map_err(Trap::of)
    }

    /// [Pays](Self::charge) what instructions do for copying or moving values.
    #[inline(always)]
    pub fn charge_values(&mut self, count: usize) -> Result<'s, ()> {
        self.1.context.charge_values(count).map_err(Trap::of)
    }

    /// Fails if the time limit has passed or the run was interrupted. Long work that is paid for calls it now and then.
    #[inline]
    pub fn poll(&self) -> Result<'s, ()> {
        self.context().meter.poll().map_err(Trap::of)
    }

    /// Says that the native is about to do something that must not be done twice. Each method that changes anything does this.
    #[inline(always)]
    pub fn commit(&mut self) {
        self.1.context.forbid_restart();
    }

    /// A new string.
    #[inline(always)]
    pub fn string(&self, content: &[u8]) -> Result<'s> {
        lift(Text::create(&self.context().heap, content))
    }

    /// A new array of clones of these values.
    #[inline]
    pub fn array(&self, elements: &[Value<'s>]) -> Result<'s> {
        lift(Array::create(&self.context().heap, Value::all_raw(elements).iter().cloned()))
    }

    /// A new array of the values that `fill` gives to its argument. It starts with room for `capacity`.
    #[inline]
    pub fn array_with(
        &self,
        capacity: usize,
        fill: impl FnOnce(&mut dyn FnMut(Value<'s>) -> Result<'s, ()>) -> Result<'s, ()>,
    ) -> Result<'s> {
        let list = lift(Array::with_capacity(&self.context().heap, capacity))?;
        if let Some(array) = list.0.as_array() {
            fill(&mut |element| array.push(element.0).map_err(Trap::of))?;
        }
        Ok(list)
    }

    /// A new object, with no keys and no link.
    #[inline]
    pub fn object(&self) -> Result<'s> {
        lift(ops::objects::empty(self.context()))
    }

    /// Runs an instruction that has no operands of its own and calls nothing, on the values that it would pop.
    /// One that pushes nothing gives nil. Any other instruction, or a wrong number of values, is a misuse.
    #[inline]
    pub fn apply(&mut self, op: Op, operands: &[Value<'s>]) -> Result<'s> {
        let opcode = op.opcode();
        let pops = opcode.info().effect.as_ref().map(|effect| effect.pops.len());
        if !matches!(opcode, primitive!(Opcode)) || opcode.effects().calls == Calls::Anything {
            return Err(Trap::of(misuse(format!("a native cannot apply `{}`", opcode.name()))));
        }
        if pops != Some(operands.len()) {
            return Err(Trap::of(misuse(format!("`{}` does not take {} values", opcode.name(), operands.len()))));
        }
        self.apply_any(opcode, Value::all_raw(operands))
    }

    #[inline(never)]
    fn apply_any(&mut self, opcode: Opcode, operands: &[Raw]) -> Result<'s> {
        if operands.first().is_some_and(|first| first.tag() == Tag::Host) {
            self.commit();
            return lift(self.1.context.without_pausing(|context| ops::apply(context, opcode, operands)));
        }
        let (result, effects) = (lift(ops::apply(&mut self.1.context, opcode, operands))?, opcode.effects());
        // These three change what only a collection reads, so their rows say nothing of it.
        let is_for_collector = matches!(opcode, Opcode::LinkWeaken | Opcode::FinaliserAdd | Opcode::FinaliserNext);
        if !effects.writes.is_empty() || effects.writes_globals || is_for_collector {
            self.commit();
        }
        Ok(result)
    }

    /// The instruction `index.get`.
    #[inline]
    pub fn get(&mut self, table: &Value<'s>, key: &Value<'s>) -> Result<'s> {
        match table.0.as_object().filter(|_| key.as_string().is_none_or(|key| Context::bytes_are_free(key.len()))) {
            Some(object) => Ok(Value::of(ops::objects::get(&mut self.1.context, object, &key.0))),
            None => self.apply_any(Opcode::IndexGet, &[table.0.clone(), key.0.clone()]),
        }
    }

    /// The instruction `index.set`.
    #[inline]
    pub fn set(&mut self, table: &Value<'s>, key: &Value<'s>, value: Value<'s>) -> Result<'s, ()> {
        self.apply_any(Opcode::IndexSet, &[table.0.clone(), key.0.clone(), value.0]).map(drop)
    }

    /// Looks at the content of a bytes value. The scope stays borrowed meanwhile, so nothing can change it.
    #[inline]
    pub fn read_bytes<R>(&self, bytes: &Value<'s>, reader: impl FnOnce(&[u8]) -> R) -> Option<R> {
        bytes.0.as_bytes().map(|bytes| bytes.read(reader))
    }

    /// Reads a global.
    #[inline]
    pub fn global(&self, name: impl GlobalName) -> Result<'s> {
        lift(self.1.raw_global(name.key()))
    }

    /// Appends a value as `print` shows it.
    pub fn print(&mut self, value: &Value<'s>, out: &mut Buffer<'s>) -> Result<'s, ()> {
        ops::print(&mut self.1.context, &value.0, Style::Plain, &mut out.0).map_err(Trap::of)
    }

    /// Calls a function that has one result. The guest can neither yield nor pause beneath this, as it
    /// can beneath a [`Step::call`](super::Step::call).
    pub fn call(&mut self, function: &Value<'s>, arguments: &[Value<'s>]) -> Result<'s> {
        self.commit();
        let mut result = [Raw::NIL];
        match self.1.invoke(&function.0, Value::all_raw(arguments), &mut result) {
            Ok(()) => Ok(Value::of(result[0].take())),
            Err(trap) if trap.catchable => Err(Trap::of(trap)),
            // As an error it is remembered, so the run ends even if the native drops it.
            Err(trap) => {
                let error = self.1.error(trap);
                Err(Trap::of(self.1.trap(error)))
            }
        }
    }

    /// What the handler of `try` would get for a trap. One that is not catchable comes back.
    pub fn catch(&self, trap: Trap<'s>) -> Result<'s> {
        lift(trap.0.catch(&self.context().heap))
    }

    /// Adds to the guest's output. The bytes must have been paid for, and [`end_output`](Self::end_output) must follow.
    #[inline]
    pub fn output(&mut self, bytes: &[u8]) -> Result<'s, ()> {
        self.commit();
        self.1.output(bytes).map_err(Trap::of)
    }

    /// Sends the output on at once if it goes to a terminal.
    #[inline]
    pub fn end_output(&mut self) -> Result<'s, ()> {
        self.1.end_output().map_err(Trap::of)
    }

    /// Sends the output on at once, wherever it goes.
    pub fn flush_output(&mut self) -> Result<'s, ()> {
        self.commit();
        self.1.flush_output().map_err(Trap::of)
    }

    /// The bytes that count against the memory cap now. Engines differ in this.
    pub fn heap_bytes(&self) -> usize {
        self.context().heap.used_bytes()
    }

    /// Reads and pays for the next line of the guest's input, with its end. It is empty if there is no more.
    pub fn input_line(&mut self) -> Result<'s, Buffer<'s>> {
        self.commit();
        Ok(Buffer(self.1.input_line().map_err(Trap::of)?, PhantomData))
    }

    /// The program's [arguments](crate::Instance::set_args).
    pub fn arguments(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        self.1.arguments().iter().map(|argument| &**argument)
    }

    /// The host's data in the instance, if it is a `T`.
    pub fn data<T: 'static>(&mut self) -> Option<&mut T> {
        self.commit();
        self.1.state_mut().data.downcast_mut()
    }

    /// Does work with the ordinary API. An error becomes a trap, as it does when a host function returns it.
    pub fn with_store<R>(&mut self, work: impl FnOnce(&mut Store) -> crate::Result<R>) -> Result<'s, R> {
        self.commit();
        work(&mut self.1).map_err(|error| Trap::of(self.1.trap(error)))
    }

    /// Makes a value of a Rust one, such as a handle or a [`HostType`](crate::HostType).
    pub fn import(&mut self, value: impl IntoValue) -> Result<'s> {
        self.commit();
        lift(value.into_raw(&mut self.1))
    }

    /// Converts a value to a Rust type. As a handle, it can outlive the scope.
    pub fn export<R: FromValue>(&mut self, value: &Value<'s>) -> Result<'s, R> {
        self.commit();
        R::from_raw(&value.0, &mut self.1).map_err(Trap::of)
    }

    /// The trap for a name that a map lacks, which suggests a key like it.
    pub(crate) fn missing_key(map: &Value<'s>, name: &Value<'s>) -> Trap<'s> {
        Trap::of(ops::missing_field::trap(&name.0, ShapeId::DICTIONARY, Some(map.0.clone())))
    }
}

#[inline(always)]
fn lift<'s>(outcome: std::result::Result<Raw, crate::runtime::Trap>) -> Result<'s> {
    outcome.map(Value::of).map_err(Trap::of)
}

impl fmt::Debug for Scope<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_tuple("Scope").field(&&self.1).finish()
    }
}
