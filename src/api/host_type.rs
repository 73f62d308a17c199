//! The host's own types as guest objects: owned by the guest, or lent to it for a while.

#![allow(private_interfaces)]

use std::any::{Any, TypeId};
use std::cell::{Ref, RefCell, RefMut};
use std::collections::HashMap;
use std::fmt;
use std::ptr::NonNull;
use std::sync::Arc;

use super::convert::into_raw;
use super::{IntoHostFunc, IntoValue, Object, Raw, Result, Store, Value};
use crate::bytecode::{TrapKind, Type};
use crate::runtime::{Context, Host, HostFunction, HostObject, Text, Trap};
use crate::text::{did_you_mean, shorten};

/// A Rust type that guests can hold, with fields and methods.
///
/// Giving one to a guest moves it there, and it is dropped as soon as nothing refers to it.
/// [`Store::lend`] lends one instead. Host functions take it as `&Self` or `&mut Self`.
///
/// ```
/// use weft::{HostType, Members};
///
/// struct Account { balance: i64 }
///
/// impl HostType for Account {
///     const NAME: &str = "Account";
///
///     fn describe(members: &mut Members) {
///         members.field("balance", |account: &Account| account.balance);
///         members.method("deposit", |account: &mut Account, amount: i64| account.balance += amount);
///     }
/// }
/// ```
pub trait HostType: Send + Sized + 'static {
    /// What messages and `print` call it.
    const NAME: &'static str;

    /// Lists what a guest may do with it. Each instance asks once.
    fn describe(members: &mut Members) {
        let _ = members;
    }
}

type ByName<V> = HashMap<Box<[u8]>, V, foldhash::fast::RandomState>;

/// The fields and methods of a [`HostType`]. Each is a host function that takes the object first,
/// after a [`Caller<()>`](crate::Caller) if it wants one.
#[derive(Default)]
pub struct Members {
    type_name: &'static str,
    getters: ByName<Arc<HostFunction>>,
    setters: ByName<Arc<HostFunction>>,
    methods: ByName<Arc<HostFunction>>,
    index: Option<Arc<HostFunction>>,
    set_index: Option<Arc<HostFunction>>,
}

impl Members {
    /// Lets a guest read `object.name`.
    pub fn field<Shape>(&mut self, name: &str, get: impl IntoHostFunc<(), Shape>) -> &mut Members {
        self.getters.insert(name.as_bytes().into(), self.member(name, get));
        self
    }

    /// Lets a guest do `object.name = value`. The function takes the object and the value.
    pub fn setter<Shape>(&mut self, name: &str, set: impl IntoHostFunc<(), Shape>) -> &mut Members {
        self.setters.insert(name.as_bytes().into(), self.member(name, set));
        self
    }

    /// Lets a guest call `object.name(…)`.
    pub fn method<Shape>(&mut self, name: &str, method: impl IntoHostFunc<(), Shape>) -> &mut Members {
        self.methods.insert(name.as_bytes().into(), self.member(name, method));
        self
    }

    /// Lets a guest read `object[key]`, or a field that has no member. The function takes the object and the key.
    pub fn index<Shape>(&mut self, get: impl IntoHostFunc<(), Shape>) -> &mut Members {
        self.index = Some(self.member("[]", get));
        self
    }

    /// Lets a guest do `object[key] = value`. The function takes the object, the key and the value.
    pub fn index_setter<Shape>(&mut self, set: impl IntoHostFunc<(), Shape>) -> &mut Members {
        self.set_index = Some(self.member("[]", set));
        self
    }

    fn member<Shape>(&self, name: &str, function: impl IntoHostFunc<(), Shape>) -> Arc<HostFunction> {
        function.into_host_func().named(&format!("{}.{name}", self.type_name))
    }

    #[cold]
    fn missing(&self, key: &Raw, action: &str) -> Trap {
        let Some(name) = key.as_text() else {
            return Trap::new(TrapKind::Type, format!("cannot index {} with {}", self.type_name, key.tag().name()));
        };
        let name = String::from_utf8_lossy(&name.as_bytes()[..name.len().min(256)]);
        let known = self.getters.keys().chain(self.methods.keys()).filter_map(|name| str::from_utf8(name).ok());
        let help: String = did_you_mean(&name, known).map(|help| format!("; {help}")).unwrap_or_default();
        Trap::new(TrapKind::Missing, format!("{} has no field `{}` to {action}{help}", self.type_name, shorten(&name)))
    }
}

impl fmt::Debug for Members {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Members").field("type_name", &self.type_name).finish_non_exhaustive()
    }
}

/// A type's members, with the ids that one instance has given its methods.
pub(super) struct Class {
    members: Members,
    method_ids: ByName<u32>,
}

pub(super) type Classes = HashMap<TypeId, Arc<Class>, foldhash::fast::RandomState>;

enum Content<T> {
    Owned(T),
    Lent { data: NonNull<T>, is_mutable: bool },
    Returned,
}

struct Holder<T> {
    class: Arc<Class>,
    content: RefCell<Content<T>>,
}

// SAFETY: a loan lies within a borrow of the store, which cannot change threads while it is borrowed.
unsafe impl<T: Send> Send for Holder<T> {}

impl<T: HostType> HostObject for Holder<T> {
    fn type_name(&self) -> &str {
        T::NAME
    }

    fn get(&self, context: &mut Context, this: &Raw, key: &Raw) -> Result<Raw, Trap> {
        self.class.get(context, this, key)
    }

    fn set(&self, context: &mut Context, this: &Raw, key: &Raw, value: &Raw) -> Result<(), Trap> {
        self.class.set(context, this, key, value)
    }
}

impl Class {
    fn get(&self, context: &mut Context, this: &Raw, key: &Raw) -> Result<Raw, Trap> {
        let (name, this): (Option<&[u8]>, [Raw; 1]) = (key.as_text().map(Text::as_bytes), [this.clone()]);
        if let Some(getter) = name.and_then(|name| self.members.getters.get(name)) {
            return access(context, getter, &this);
        }
        if let Some(&id) = name.and_then(|name| self.method_ids.get(name)) {
            return context.host_closure(id, &this);
        }
        let ([this], index) = (this, self.members.index.as_ref().ok_or_else(|| self.members.missing(key, "read"))?);
        access(context, index, &[this, key.clone()])
    }

    fn set(&self, context: &mut Context, this: &Raw, key: &Raw, value: &Raw) -> Result<(), Trap> {
        match (key.as_text().and_then(|name| self.members.setters.get(name.as_bytes())), &self.members.set_index) {
            (Some(setter), _) => access(context, setter, &[this.clone(), value.clone()]),
            (None, Some(setter)) => access(context, setter, &[this.clone(), key.clone(), value.clone()]),
            (None, None) => Err(self.members.missing(key, "set")),
        }
        .map(drop)
    }
}

/// Runs a getter or a setter.
fn access(context: &mut Context, function: &HostFunction, arguments: &[Raw]) -> Result<Raw, Trap> {
    if function.continuation.is_some() {
        return Err(super::error::misuse(format!("`{}` is no call, so it cannot be continued", function.name)));
    }
    let mut result: [Raw; 1] = [Raw::NIL];
    context.run_host_function(function, arguments, &mut result)?;
    let [result] = result;
    Ok(result)
}

fn holder<T: HostType>(raw: &Raw) -> Result<&Holder<T>, Trap> {
    let object: Option<&dyn HostObject> = raw.as_host().map(Host::object);
    object.and_then(|object| (object as &dyn Any).downcast_ref()).ok_or_else(|| {
        let found: &str = object.map_or(raw.tag().name(), HostObject::type_name);
        Trap::new(TrapKind::Type, format!("expected {}, found {found}", T::NAME))
    })
}

#[cold]
fn unavailable<T: HostType>(why: &str) -> Trap {
    Trap::new(TrapKind::Host, format!("the {} {why}", T::NAME))
}

const IN_USE: &str = "is in use by a call that has not returned";
const RETURNED: &str = "was lent for a call that has ended";

pub(super) fn borrow<T: HostType>(raw: &Raw) -> Result<Ref<'_, T>, Trap> {
    let content: Ref<'_, Content<T>> = holder(raw)?.content.try_borrow().map_err(|_| unavailable::<T>(IN_USE))?;
    let data = Ref::filter_map(content, |content| match content {
        Content::Owned(data) => Some(data),
        // SAFETY: the loan has not ended, and cannot while this borrow of the cell lasts.
        Content::Lent { data, .. } => Some(unsafe { data.as_ref() }),
        Content::Returned => None,
    });
    data.map_err(|_| unavailable::<T>(RETURNED))
}

pub(super) fn borrow_mut<T: HostType>(raw: &Raw) -> Result<RefMut<'_, T>, Trap> {
    let content: RefMut<'_, Content<T>> =
        holder(raw)?.content.try_borrow_mut().map_err(|_| unavailable::<T>(IN_USE))?;
    let data = RefMut::filter_map(content, |content| match content {
        Content::Owned(data) => Some(data),
        // SAFETY: as in `borrow`; and it was lent from a `&mut T`.
        Content::Lent { data, is_mutable: true } => Some(unsafe { data.as_mut() }),
        _ => None,
    });
    data.map_err(|content| {
        unavailable::<T>(if matches!(*content, Content::Returned) { RETURNED } else { "is read-only" })
    })
}

into_raw! {
    [T: HostType] T => Host: |data, store| store.new_host_object(Content::Owned(data));
}

impl Store {
    /// Lends data to the guest while `work` runs, as a host object that it can read but not change.
    /// The guest may keep the object, but using it afterwards traps.
    ///
    /// # Errors
    /// What `work` returns, or if the object does not fit under the memory cap.
    pub fn lend<T: HostType, R>(&mut self, data: &T, work: impl FnOnce(&mut Store, Object) -> Result<R>) -> Result<R> {
        self.with_loan(Content::Lent { data: data.into(), is_mutable: false }, work)
    }

    /// As [`lend`](Self::lend), for data that the guest may change.
    ///
    /// # Errors
    /// What `work` returns, or if the object does not fit under the memory cap.
    pub fn lend_mut<T: HostType, R>(
        &mut self,
        data: &mut T,
        work: impl FnOnce(&mut Store, Object) -> Result<R>,
    ) -> Result<R> {
        self.with_loan(Content::Lent { data: data.into(), is_mutable: true }, work)
    }

    fn with_loan<T: HostType, R>(
        &mut self,
        content: Content<T>,
        work: impl FnOnce(&mut Store, Object) -> Result<R>,
    ) -> Result<R> {
        /// Ends the loan, even on a panic. Each borrow lies within a call that `work` made, so none is left.
        struct Loan<'a, T>(&'a Holder<T>);
        impl<T> Drop for Loan<'_, T> {
            fn drop(&mut self) {
                self.0.content.replace(Content::Returned);
            }
        }
        let raw: Raw = self.attempt(|store| store.new_host_object(content))?;
        let _loan: Loan<'_, T> = Loan(self.attempt(|_| holder(&raw))?);
        let object: Object = self.root(&raw);
        work(self, object)
    }

    fn new_host_object<T: HostType>(&mut self, content: Content<T>) -> Result<Raw, Trap> {
        let class: Arc<Class> = match self.state().classes.get(&TypeId::of::<T>()) {
            Some(class) => class.clone(),
            None => self.add_class(TypeId::of::<T>(), T::NAME, T::describe),
        };
        Host::create(&self.context.heap, Box::new(Holder { class, content: RefCell::new(content) }))
    }

    fn add_class(&mut self, id: TypeId, type_name: &'static str, describe: fn(&mut Members)) -> Arc<Class> {
        let mut members: Members = Members { type_name, ..Members::default() };
        describe(&mut members);
        let add = |(name, method): (&_, &Arc<HostFunction>)| {
            (Box::clone(name), self.context.add_host_function(method.clone()))
        };
        let method_ids: ByName<u32> = members.methods.iter().map(add).collect();
        let class: Arc<Class> = Arc::new(Class { members, method_ids });
        self.state_mut().classes.insert(id, class.clone());
        class
    }
}

impl Object {
    /// Borrows the Rust value in a host object.
    ///
    /// # Errors
    /// If it is not a `T`, is being changed by a call in progress, or was lent and has been returned.
    pub fn with<T: HostType, R>(&self, store: &mut Store, work: impl FnOnce(&T) -> R) -> Result<R> {
        store.attempt(|store| borrow(&self.raw(store)?).map(|data| work(&data)))
    }

    /// Borrows the Rust value in a host object, to change it.
    ///
    /// # Errors
    /// As for [`with`](Self::with), or if it is in use or was lent only to be read.
    pub fn with_mut<T: HostType, R>(&self, store: &mut Store, work: impl FnOnce(&mut T) -> R) -> Result<R> {
        store.attempt(|store| borrow_mut(&self.raw(store)?).map(|mut data| work(&mut data)))
    }
}
