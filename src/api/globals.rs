//! Globals, by name and by a handle that needs no search.

use indexmap::IndexMap;

use super::error::misuse;
use super::{FromValue, IntoValue, Raw, Result, Store};
use crate::bytecode::{GlobalId, Tag, TrapKind};
use crate::runtime::Trap;
use crate::text::{did_you_mean, shorten};

/// Globals that the host has set and the module does not use.
pub(super) type Undeclared = IndexMap<Box<str>, Raw, foldhash::fast::RandomState>;

/// A global that [`Module::global`](crate::Module::global) has found. It works in every instance of that module.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Global {
    pub(super) family: u64,
    pub(super) id: GlobalId,
}

/// What names a global: a string, or a [`Global`].
#[allow(private_interfaces)]
pub trait GlobalName {
    #[doc(hidden)]
    fn key(&self) -> Key<'_>;
}

pub(crate) enum Key<'a> {
    Found(Global),
    Name(&'a str),
}

#[allow(private_interfaces)]
impl GlobalName for Global {
    #[inline(always)]
    fn key(&self) -> Key<'_> {
        Key::Found(*self)
    }
}

#[allow(private_interfaces)]
impl<S: AsRef<str> + ?Sized> GlobalName for &S {
    #[inline(always)]
    fn key(&self) -> Key<'_> {
        Key::Name(self.as_ref())
    }
}

enum Place<'a> {
    Declared(usize),
    Undeclared(&'a str),
}

impl Store {
    /// Reads a global. One that the module uses is nil until it is set.
    ///
    /// # Errors
    /// [`TrapKind::Missing`] if neither the module nor the host has named it, or if it cannot be converted.
    #[inline]
    pub fn global<R: FromValue>(&mut self, name: impl GlobalName) -> Result<R> {
        self.attempt(|store| R::from_raw(&store.raw_global(name.key())?, store))
    }

    #[inline(always)]
    pub(super) fn raw_global(&self, key: Key<'_>) -> Result<Raw, Trap> {
        match self.place(key)? {
            Place::Declared(index) => Ok(self.context.globals()[index].clone()),
            Place::Undeclared(name) => self.find_global(name).cloned().ok_or_else(|| self.no_global(name)),
        }
    }

    /// Sets a global. The module need not use it, so a host can give every program the same variables.
    ///
    /// # Errors
    /// If the value cannot be converted, or a [`Global`] is of another module.
    #[inline(always)]
    pub fn set_global(&mut self, name: impl GlobalName, value: impl IntoValue) -> Result<()> {
        self.attempt(|store| {
            let value: Raw = value.into_raw(store)?;
            match store.place(name.key())? {
                Place::Declared(index) => store.context.globals_mut()[index].assign(value),
                Place::Undeclared(name) => store.set_undeclared(name, value),
            }
            Ok(())
        })
    }

    /// Drops a global's value, and says whether it had one. To the program it is nil again.
    pub fn remove_global(&mut self, name: &str) -> bool {
        let old: Option<Raw> = match self.global_index(name) {
            Some(index) => Some(self.context.globals_mut()[index].take()),
            None => self.state_mut().undeclared.shift_remove(name),
        };
        old.is_some_and(|old| old.tag() != Tag::Nil)
    }

    /// The names of the globals that are not nil: the module's in its order, and then the host's.
    pub fn globals(&self) -> impl Iterator<Item = &str> {
        let undeclared = self.state().undeclared.iter().map(|(name, value)| (&**name, value));
        self.declared_globals().chain(undeclared).filter(|(_, value)| value.tag() != Tag::Nil).map(|(name, _)| name)
    }

    #[inline(always)]
    fn place<'a>(&self, key: Key<'a>) -> Result<Place<'a>, Trap> {
        match key {
            Key::Found(global) if global.family == self.state().family => Ok(Place::Declared(global.id.index())),
            Key::Found(_) => Err(misuse("the global is of another module")),
            Key::Name(name) => Ok(self.global_index(name).map_or(Place::Undeclared(name), Place::Declared)),
        }
    }

    /// The globals that any of the instance's modules has had.
    pub(crate) fn declared_globals(&self) -> impl Iterator<Item = (&str, &Raw)> {
        let added =
            self.context.modules.added_globals.iter().map(|(name, id)| (&**name, &self.context.globals()[id.index()]));
        self.module().globals().zip(self.context.globals()).chain(added)
    }

    #[inline]
    fn global_index(&self, name: &str) -> Option<usize> {
        let added = || self.context.modules.added_globals.get(name).copied();
        self.module().global(name).map(|global| global.id).or_else(added).map(GlobalId::index)
    }

    pub(super) fn find_global(&self, name: &str) -> Option<&Raw> {
        let declared: Option<&Raw> = self.global_index(name).map(|index| &self.context.globals()[index]);
        declared.or_else(|| self.state().undeclared.get(name))
    }

    fn set_undeclared(&mut self, name: &str, value: Raw) {
        let undeclared: &mut Undeclared = &mut self.state_mut().undeclared;
        match undeclared.get_mut(name) {
            Some(slot) => *slot = value,
            None => drop(undeclared.insert(name.into(), value)),
        }
    }

    /// Hands the host's globals to a module that has come to use them.
    pub(super) fn adopt_undeclared_globals(&mut self) {
        for (name, value) in std::mem::take(&mut self.state_mut().undeclared) {
            match self.global_index(&name) {
                Some(index) => self.context.globals_mut()[index] = value,
                None => self.set_undeclared(&name, value),
            }
        }
    }

    #[cold]
    fn no_global(&self, name: &str) -> Trap {
        let help: Option<String> = did_you_mean(name, self.module().globals().chain(self.globals()));
        let help: String = help.map(|help| format!("; {help}")).unwrap_or_default();
        Trap::new(TrapKind::Missing, format!("there is no global `{}`{help}", shorten(name)))
    }
}
