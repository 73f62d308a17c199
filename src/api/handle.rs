//! Handles: how the host holds a guest's objects without holding a pointer to them.
//!
//! A handle names a slot in its instance's table of roots. Dropping it, on any thread, only notes
//! the slot; the instance lets go of the value the next time that it is used.

use std::fmt;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::error::misuse;
use super::{FromValue, FromValues, IntoValue, IntoValues, Raw, Result, Store};
use crate::bytecode::{Opcode, Type};
use crate::engine::reference::Interpreter;
use crate::runtime::{Trap, ops};

/// Stands for one instance, and outlives it for as long as any of its handles or errors does.
#[derive(Default)]
pub(super) struct Owner {
    dropped: Mutex<Vec<usize>>,
    has_dropped: AtomicBool,
}

impl Owner {
    fn dropped(&self) -> MutexGuard<'_, Vec<usize>> {
        self.dropped.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[derive(Default)]
pub(super) struct Roots {
    pub(super) owner: Arc<Owner>,
    values: Vec<Raw>,
    free: Vec<usize>,
    /// The call that was last given to a debugger. It lasts as long as the handle in this slot does.
    pub(super) debugged: Option<(usize, Interpreter)>,
}

struct Root {
    owner: Arc<Owner>,
    slot: usize,
    ty: Type,
    /// The object's address, which is only ever compared.
    identity: u64,
}

impl Drop for Root {
    fn drop(&mut self) {
        let mut dropped: MutexGuard<'_, Vec<usize>> = self.owner.dropped();
        dropped.push(self.slot);
        self.owner.has_dropped.store(true, Ordering::Relaxed);
    }
}

impl Store {
    pub(crate) fn root(&mut self, value: &Raw) -> Object {
        self.release_dropped();
        let roots: &mut Roots = &mut self.state_mut().roots;
        let slot: usize = roots.free.pop().unwrap_or_else(|| {
            roots.values.push(Raw::NIL);
            roots.values.len() - 1
        });
        roots.values[slot] = value.clone();
        Object(Arc::new(Root { owner: roots.owner.clone(), slot, ty: value.tag().ty(), identity: value.bits() }))
    }

    /// Keeps a debugger's call until the handle that this gives is dropped, or another takes its place.
    pub(super) fn root_call(&mut self, call: Interpreter) -> Object {
        let handle = self.root(&Raw::NIL);
        self.state_mut().roots.debugged = Some((handle.0.slot, call));
        handle
    }

    /// Lets go of the values whose handles have been dropped.
    #[inline(always)]
    pub(super) fn release_dropped(&mut self) {
        while self.state().roots.owner.has_dropped.load(Ordering::Relaxed) {
            self.state_mut().roots.release_one();
        }
    }
}

impl Roots {
    #[cold]
    fn release_one(&mut self) {
        let mut dropped: MutexGuard<'_, Vec<usize>> = self.owner.dropped();
        let slot: Option<usize> = dropped.pop();
        self.owner.has_dropped.store(!dropped.is_empty(), Ordering::Relaxed);
        // The value may be a host object that drops handles of its own.
        drop(dropped);
        if let Some(slot) = slot {
            self.values[slot] = Raw::NIL;
            self.debugged.take_if(|(owner, _)| *owner == slot);
            self.free.push(slot);
        }
    }
}

/// A handle to something in an instance's heap, which keeps it alive. Handles are equal if they
/// refer to the same thing.
///
/// It can be cloned, kept and sent to other threads. Using it with any other instance is an
/// [`ErrorKind::Misuse`](crate::ErrorKind::Misuse). When the last clone is dropped, the instance
/// lets go as the present host function returns, or as its next call starts.
#[derive(Clone)]
pub struct Object(Arc<Root>);

impl Object {
    /// What it refers to.
    pub fn ty(&self) -> Type {
        self.0.ty
    }

    /// Reads `object[key]`: an element, a field, the value of a key, or with 0 or 1 a half of a pair.
    /// No link is followed.
    ///
    /// # Errors
    /// The trap that the guest would get, or if the value cannot be converted.
    pub fn get<R: FromValue>(&self, store: &mut Store, key: impl IntoValue) -> Result<R> {
        store.attempt(|store| {
            let operands: [Raw; 2] = [self.raw(store)?, key.into_raw(store)?];
            let value: Raw = match (self.ty(), operands[1].as_int()) {
                (Type::Pair, Some(0)) => self.apply(store, Opcode::PairFirst, &operands[..1]),
                (Type::Pair, Some(1)) => self.apply(store, Opcode::PairSecond, &operands[..1]),
                _ => self.apply(store, Opcode::IndexGet, &operands),
            }?;
            R::from_raw(&value, store)
        })
    }

    /// Does `object[key] = value`.
    ///
    /// # Errors
    /// The trap that the guest would get.
    pub fn set(&self, store: &mut Store, key: impl IntoValue, value: impl IntoValue) -> Result<()> {
        store.attempt(|store| {
            let (object, key, value): (Raw, Raw, Raw) =
                (self.raw(store)?, key.into_raw(store)?, value.into_raw(store)?);
            match (self.ty(), key.as_int()) {
                (Type::Pair, Some(0)) => self.apply(store, Opcode::PairSetFirst, &[object, value]),
                (Type::Pair, Some(1)) => self.apply(store, Opcode::PairSetSecond, &[object, value]),
                _ => self.apply(store, Opcode::IndexSet, &[object, key, value]),
            }
            .map(drop)
        })
    }

    /// Appends to an array or to bytes.
    ///
    /// # Errors
    /// The trap that the guest would get.
    pub fn push(&self, store: &mut Store, value: impl IntoValue) -> Result<()> {
        store.attempt(|store| {
            let operands: [Raw; 2] = [self.raw(store)?, value.into_raw(store)?];
            self.apply(store, Opcode::Push, &operands).map(drop)
        })
    }

    /// The number of elements, bytes or entries. For a [`Type::Object`], it is 0 or an int key, such that the next int is no key.
    ///
    /// # Errors
    /// If it is not a collection.
    pub fn len(&self, store: &mut Store) -> Result<usize> {
        self.inspect(store, Opcode::Len)
    }

    /// A map's or an object's keys, or a struct's field names, in order.
    ///
    /// # Errors
    /// If it is none of those, or a key cannot be converted.
    pub fn keys<K: FromValue>(&self, store: &mut Store) -> Result<Vec<K>> {
        self.inspect(store, Opcode::Keys)
    }

    fn inspect<R: FromValue>(&self, store: &mut Store, opcode: Opcode) -> Result<R> {
        store.attempt(|store| R::from_raw(&self.apply(store, opcode, &[self.raw(store)?])?, store))
    }

    fn apply(&self, store: &mut Store, opcode: Opcode, operands: &[Raw]) -> Result<Raw, Trap> {
        match self.ty() {
            // Its fields may call the guest, which must stay under its own limits.
            Type::Host => store.context.without_pausing(|context| ops::apply(context, opcode, operands)),
            _ => store.for_host(|context| ops::apply(context, opcode, operands)),
        }
    }

    #[inline(always)]
    pub(crate) fn raw(&self, store: &Store) -> Result<Raw, Trap> {
        let roots: &Roots = &store.state().roots;
        if !Arc::ptr_eq(&self.0.owner, &roots.owner) {
            return Err(misuse("the value belongs to another instance"));
        }
        Ok(roots.values[self.0.slot].clone())
    }
}

impl PartialEq for Object {
    fn eq(&self, other: &Object) -> bool {
        Arc::ptr_eq(&self.0.owner, &other.0.owner) && self.0.identity == other.0.identity
    }
}

impl Eq for Object {}

impl fmt::Debug for Object {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "<{}>", self.ty())
    }
}

/// A handle to a function or a closure of one instance. All that is said of an [`Object`] holds for it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Func(pub(crate) Object);

impl Func {
    /// Calls it, from outside or from within a host function.
    ///
    /// The arguments are `()`, one value, a tuple or a [`Variadic`](crate::Variadic), and so are
    /// the results. Asking for `()` discards any results, and makes `halt` a success.
    ///
    /// # Errors
    /// A trap, which is [`TrapKind::Arity`](crate::TrapKind::Arity) for a wrong number of arguments
    /// or results; or if a value cannot be converted, or another call is paused.
    #[inline]
    pub fn call<R: FromValues>(&self, store: &mut Store, arguments: impl IntoValues) -> Result<R> {
        store.attempt(|store| store.call_raw(&self.0.raw(store)?, arguments))
    }
}
