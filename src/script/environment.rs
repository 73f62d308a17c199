//! The names that a host offers to a script.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;

use crate::bytecode::Signature;

/// The functions and globals that a script may use without declaring them.
#[derive(Clone, Debug, Default)]
pub struct Environment {
    functions: BTreeMap<String, Signature>,
    globals: BTreeSet<String>,
}

impl Environment {
    /// An environment with only the functions that compile to instructions, such as `len` and `math.sqrt`.
    pub fn new() -> Environment {
        Environment::default()
    }

    /// Declares a host function, which becomes an import if the script uses it. Dots in its name
    /// put it in a package, as in `strings.left`. It hides a built-in function of the same name.
    pub fn function(&mut self, name: &str, signature: Signature) -> &mut Environment {
        self.functions.insert(name.into(), signature);
        self
    }

    /// Declares a variable, which becomes a global of the module whether the script uses it or not.
    pub fn global(&mut self, name: &str) -> &mut Environment {
        self.globals.insert(name.into());
        self
    }

    /// The name of every function that a script may call, built in or the host's.
    #[cfg(feature = "cli")]
    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        super::intrinsics::names().chain(self.functions_under(""))
    }

    pub(super) fn find_function(&self, name: &str) -> Option<(&str, &Signature)> {
        self.functions.get_key_value(name).map(|(name, signature)| (name.as_str(), signature))
    }

    /// The names of the functions that start with a prefix.
    pub(super) fn functions_under<'a>(&'a self, prefix: &str) -> impl Iterator<Item = &'a str> {
        let from = self.functions.range::<str, _>((Bound::Included(prefix), Bound::Unbounded));
        from.map(|(name, _)| name.as_str()).take_while(move |name| name.starts_with(prefix))
    }

    pub(super) fn globals(&self) -> &BTreeSet<String> {
        &self.globals
    }
}
