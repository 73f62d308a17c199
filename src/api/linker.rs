//! The functions and instructions that a host offers, and how a module's imports are matched to them.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use indexmap::IndexMap;

use super::{Engine, Error, Instance, IntoHostFunc, Module, Result};
use crate::bytecode::assembly::{HostNames, assemble};
use crate::bytecode::{Import, ImportKind, InstructionShape, Signature, Type};
use crate::runtime::HostFunction;
use crate::text::{did_you_mean, shorten};

#[derive(Clone)]
struct Definition {
    function: Arc<HostFunction>,
    kind: ImportKind,
}

/// A set of host functions under one prefix, which can be [added](Linker::package) to any number of linkers.
///
/// ```
/// use weft::{Engine, Linker, Package};
///
/// let mut units = Package::new("units");
/// units.func("miles", |km: f64| km / 1.609344).func("pounds", |kg: f64| kg / 0.45359237);
///
/// let mut linker: Linker = Linker::new(&Engine::default());
/// linker.package(&units);
/// assert!(linker.functions().any(|(name, _)| name == "units.miles"));
/// ```
pub struct Package<T = ()> {
    prefix: String,
    definitions: IndexMap<String, Definition, foldhash::fast::RandomState>,
    /// The functions take the host data to be a `T`.
    data: PhantomData<fn(T) -> T>,
}

impl<T: 'static> Package<T> {
    /// An empty package. Its functions are called `name.function`, or plain `function` if `name` is empty.
    pub fn new(name: &str) -> Package<T> {
        let prefix: String = if name.is_empty() { String::new() } else { format!("{name}.") };
        Package { prefix, definitions: IndexMap::default(), data: PhantomData }
    }

    /// Defines a function, as [`Linker::func`] does.
    pub fn func<Shape>(&mut self, name: &str, function: impl IntoHostFunc<T, Shape>) -> &mut Package<T> {
        self.define(name, ImportKind::Function, function)
    }

    /// Defines an instruction, as [`Linker::instruction`] does.
    pub fn instruction<Shape>(
        &mut self,
        name: &str,
        shape: InstructionShape,
        function: impl IntoHostFunc<T, Shape>,
    ) -> &mut Package<T> {
        self.define(name, ImportKind::Instruction(shape), function)
    }

    fn define<Shape>(&mut self, name: &str, kind: ImportKind, function: impl IntoHostFunc<T, Shape>) -> &mut Self {
        let name: String = format!("{}{name}", self.prefix);
        let function: Arc<HostFunction> = function.into_host_func().named(&name);
        self.definitions.insert(name, Definition { function, kind });
        self
    }
}

/// All that guests may reach: a guest has no function that its linker did not give it.
///
/// `T` is the type of the host's own data in each instance, which host functions reach through
/// their [`Caller`](crate::Caller). A linker can be shared between threads. Defining a name again
/// replaces it, for instances made from then on.
pub struct Linker<T = ()> {
    engine: Engine,
    all: Package<T>,
}

impl<T: 'static> Linker<T> {
    /// A linker that offers nothing. [`Linker::with_library`] offers the standard library.
    pub fn new(engine: &Engine) -> Linker<T> {
        Linker { engine: engine.clone(), all: Package::new("") }
    }

    /// The engine for which it compiles.
    pub fn engine(&self) -> &Engine {
        &self.engine
    }

    /// Defines a function. [`IntoHostFunc`] says which closures will do.
    pub fn func<Shape>(&mut self, name: &str, function: impl IntoHostFunc<T, Shape>) -> &mut Linker<T> {
        self.all.func(name, function);
        self
    }

    /// Defines an instruction. The function takes the immediates, as ints, and then the popped
    /// values, deepest first. Its results are pushed.
    pub fn instruction<Shape>(
        &mut self,
        name: &str,
        shape: InstructionShape,
        function: impl IntoHostFunc<T, Shape>,
    ) -> &mut Linker<T> {
        self.all.instruction(name, shape, function);
        self
    }

    /// Defines all that a package has.
    pub fn package(&mut self, package: &Package<T>) -> &mut Linker<T> {
        self.all.definitions.extend(package.definitions.clone());
        self
    }

    /// The name and signature of each function, for a compiler that checks calls against them.
    pub fn functions(&self) -> impl Iterator<Item = (&str, &Signature)> {
        let functions = self.all.definitions.iter().filter(|(_, definition)| definition.kind == ImportKind::Function);
        functions.map(|(name, definition)| (name.as_str(), &definition.function.signature))
    }

    /// The name and shape of each instruction.
    pub fn instructions(&self) -> impl Iterator<Item = (&str, InstructionShape)> {
        self.all.definitions.iter().filter_map(|(name, definition)| match definition.kind {
            ImportKind::Instruction(shape) => Some((name.as_str(), shape)),
            ImportKind::Function => None,
        })
    }

    /// Reads and verifies assembly text, which may use this linker's functions and instructions
    /// without declaring them. `name` is the file name that messages show.
    ///
    /// # Errors
    /// [`ErrorKind::Rejected`](crate::ErrorKind::Rejected), with a diagnostic for each mistake.
    pub fn assemble(&self, name: &str, source: impl AsRef<[u8]>) -> Result<Module> {
        Module::new(&self.engine, assemble(name, source.as_ref(), &self.host_names())?)
    }

    pub(crate) fn host_names(&self) -> HostNames {
        HostNames {
            functions: self.functions().map(|(name, signature)| (name.into(), signature.clone())).collect(),
            instructions: self.instructions().map(|(name, shape)| (name.into(), shape)).collect(),
        }
    }

    /// A new instance of a module, holding `data`. Nothing runs yet.
    ///
    /// # Errors
    /// [`ErrorKind::Link`](crate::ErrorKind::Link) if an import is not defined, or is defined otherwise, or if the
    /// module has external functions.
    pub fn instantiate(&self, module: &Module, data: T) -> Result<Instance<T>> {
        Instance::new(module, self.resolve_all(&module.bytecode().imports)?, data)
    }

    pub(super) fn resolve_all(&self, imports: &[Import]) -> Result<Vec<Arc<HostFunction>>> {
        imports.iter().map(|import| self.resolve(import)).collect()
    }

    pub(crate) fn resolve(&self, import: &Import) -> Result<Arc<HostFunction>> {
        let Some(Definition { function, kind }) = self.all.definitions.get(&import.name) else {
            let help: Option<String> = did_you_mean(&import.name, self.all.definitions.keys().map(String::as_str));
            let help: String = help.map(|help| format!("; {help}")).unwrap_or_default();
            return Err(Error::link(format!("the host does not provide `{}`{help}", shorten(&import.name))));
        };
        let (wanted, given): (&Signature, &Signature) = (&import.signature, &function.signature);
        if *kind != import.kind || !can_serve(given, wanted) {
            return Err(Error::link(format!(
                "the module needs `{}` to be {}, but the host's is {}",
                import.name,
                describe(import.kind, wanted),
                describe(*kind, given)
            )));
        }
        let is_within = |(given, wanted): (&Type, &Type)| given.set().within(wanted.set());
        if given.results.len() == wanted.results.len() && given.results.iter().zip(&wanted.results).all(is_within) {
            return Ok(function.clone());
        }
        // Engines trust the results that the module declares, so the runtime must check for those.
        let signature: Signature = Signature { results: wanted.results.clone(), ..given.clone() };
        let inner: Arc<HostFunction> = function.clone();
        Ok(Arc::new(HostFunction {
            name: import.name.clone(),
            signature,
            continuation: inner.continuation.clone(),
            body: Box::new(move |context, arguments, results| (inner.body)(context, arguments, results)),
        }))
    }
}

/// Whether some call that the module may make can succeed. Types that only overlap are checked at each call.
fn can_serve(given: &Signature, wanted: &Signature) -> bool {
    let overlap = |a: &[Type], b: &[Type]| a.iter().zip(b).all(|(a, b)| a.set().meets(b.set()));
    let gives_nothing: bool = given.results == [Type::Nil] && wanted.results.is_empty();
    given.accepts(wanted.params.len())
        && (given.variadic || !wanted.variadic)
        && (given.results.len() == wanted.results.len() || gives_nothing)
        && overlap(&given.params, &wanted.params)
        && overlap(&given.results, &wanted.results)
}

fn describe(kind: ImportKind, signature: &Signature) -> String {
    let list = |types: &[Type], more: bool| {
        types.iter().map(|ty| ty.name()).chain(more.then_some("...")).collect::<Vec<&str>>().join(", ")
    };
    let types: String =
        format!("({}) -> ({})", list(&signature.params, signature.variadic), list(&signature.results, false));
    match kind {
        ImportKind::Function => format!("a function {types}"),
        ImportKind::Instruction(InstructionShape { immediates, halts, .. }) => {
            format!("{} instruction with {immediates} immediates, {types}", if halts { "a halting" } else { "an" })
        }
    }
}

impl<T> Clone for Package<T> {
    fn clone(&self) -> Package<T> {
        Package { prefix: self.prefix.clone(), definitions: self.definitions.clone(), data: PhantomData }
    }
}

impl<T> Clone for Linker<T> {
    fn clone(&self) -> Linker<T> {
        Linker { engine: self.engine.clone(), all: self.all.clone() }
    }
}

impl<T> fmt::Debug for Package<T> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_set().entries(self.definitions.keys()).finish()
    }
}

impl<T> fmt::Debug for Linker<T> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Linker").field("engine", &self.engine).field("definitions", &self.all).finish()
    }
}
