//! More modules in an instance that exists already.

use std::any::TypeId;
use std::sync::{Arc, PoisonError};

use super::error::misuse;
use super::{Error, Func, Linker, Module, Object, Result, Store};
use crate::bytecode::{Function, FunctionId, TrapKind};
use crate::engine::Code;
use crate::runtime::{Executor, Trap};
use crate::text::{did_you_mean, shorten};

/// Beside how many first modules a module keeps its code. Older code lives on only in the instances that use it.
const KEPT_PLACEMENTS: usize = 4;

/// A module that [`Linker::load`] has added to an instance. It stays there for as long as this, one of its
/// closures or one of its calls does.
#[derive(Clone, Debug)]
pub struct LoadedModule {
    module: Module,
    token: Object,
    base: u32,
}

impl<T: 'static> Linker<T> {
    /// Adds a module to an instance, from outside or from within a host function. Nothing runs yet.
    ///
    /// Its globals are the instance's of the same names, and its [external](crate::bytecode::ModuleBuilder::external)
    /// functions are those of the instance's first module, on whose engine it runs. Instances of one first module
    /// share its native code. It counts against the memory cap until a [collection](Store::collect_garbage) finds
    /// that nothing uses it, and a guest that asked for it pays fuel.
    ///
    /// ```
    /// use weft::{Engine, Linker};
    ///
    /// let linker: Linker = Linker::new(&Engine::default());
    /// let first = linker.assemble("first.wfa", "func double(x) -> any\n local.get x  int 2  mul  return\nend")?;
    /// let later = linker.assemble("later.wfa", "extern double(any) -> any\nfunc main() -> any\n int 21  tail double\nend")?;
    ///
    /// let mut instance = linker.instantiate(&first, ())?;
    /// let loaded = linker.load(&mut instance, &later)?;
    /// assert_eq!(loaded.entry(&mut instance)?.call::<i64>(&mut instance, ())?, 42);
    /// # Ok::<(), weft::Error>(())
    /// ```
    ///
    /// # Errors
    /// [`ErrorKind::Link`](crate::ErrorKind::Link) if an import or an external function is not defined, or is defined
    /// otherwise; a trap if it passes a limit; a misuse if the instance's data is not a `T`.
    pub fn load(&self, store: &mut Store, module: &Module) -> Result<LoadedModule> {
        if !store.state().data.is::<T>() && TypeId::of::<T>() != TypeId::of::<()>() {
            return Err(store.error(misuse("the linker is for instances with another type of data")));
        }
        let imports = self.resolve_all(&module.bytecode().imports)?;
        if store.is_in_host_call() {
            store.consume_fuel(module.bytecode().functions.iter().map(|function| function.code.len() as u64).sum())?;
        } else {
            store.unload_modules_if_due();
        }
        let code = store.placement_of(module)?;
        let base = code.program().base();
        let token = store.attempt(|store| store.context.load(code, imports))?;
        store.adopt_undeclared_globals();
        Ok(LoadedModule { module: module.clone(), token: store.root(&token), base })
    }
}

impl Store {
    pub(crate) fn unload_modules_if_due(&mut self) {
        if self.context.is_module_review_due() {
            self.collect_garbage();
        }
    }

    /// A module's code for this instance's family.
    fn placement_of(&mut self, module: &Module) -> Result<Arc<Code>> {
        let first = self.module().clone();
        let mut placements = module.placements().lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) = placements.iter().find(|code| code.is_placed_beside(first.code())) {
            return Ok(known.clone());
        }
        let functions = &module.bytecode().functions;
        let resolve = |wanted: &Function| wanted.is_external.then(|| first.resolve_external(wanted)).transpose();
        let externals: Vec<Option<FunctionId>> = functions.iter().map(resolve).collect::<Result<_>>()?;
        let program = first.program().place(module.verified().clone(), |local| externals[local.index()]);
        let code = first.code().beside(Arc::new(self.attempt(|_| program)?));
        placements.truncate(KEPT_PLACEMENTS - 1);
        placements.insert(0, code.clone());
        Ok(code)
    }
}

impl Module {
    fn resolve_external(&self, wanted: &Function) -> Result<FunctionId> {
        let name = shorten(&wanted.name);
        let Some(id) = self.function_id(&wanted.name) else {
            let help = did_you_mean(&wanted.name, self.functions().map(|(name, _)| name));
            let help = help.map(|help| format!("; {help}")).unwrap_or_default();
            return Err(Error::link(format!("the instance's first module has no function `{name}`{help}")));
        };
        if self.program().function(id).signature != wanted.signature {
            return Err(Error::link(format!(
                "the module declares `{name}` otherwise than the instance's first module does"
            )));
        }
        Ok(id)
    }
}

impl LoadedModule {
    /// The module's entry function.
    ///
    /// # Errors
    /// [`TrapKind::Missing`] if it has none; a misuse if the store is another instance's.
    pub fn entry(&self, store: &mut Store) -> Result<Func> {
        self.closure(store, self.module.bytecode().entry, "entry function")
    }

    /// The module's function of this name, which captures nothing.
    ///
    /// # Errors
    /// As for [`entry`](Self::entry).
    pub fn func(&self, store: &mut Store, name: &str) -> Result<Func> {
        self.closure(store, self.module.function_id(name), &format!("function `{}`", shorten(name)))
    }

    fn closure(&self, store: &mut Store, local: Option<FunctionId>, what: &str) -> Result<Func> {
        store.attempt(|store| {
            self.token.raw(store)?;
            let local = local.ok_or_else(|| Trap::new(TrapKind::Missing, format_args!("the module has no {what}")))?;
            let closure = store.context.closure(store.context.program_of(self.base).placed_function(local)).clone();
            Ok(Func(store.root(&closure)))
        })
    }
}
