//! A verified module, with the code that its instances share.

use std::collections::HashMap;
use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, OnceLock};

use super::{Engine, Error, Global, Result};
use crate::bytecode::{Bytecode, FunctionId, GlobalId, Signature, assembly, file};
use crate::engine::{Code, Settings};
use crate::runtime::{Executor, Program};
use crate::verify::{Verified, verify};

type Index<Id> = OnceLock<HashMap<Box<str>, Id, foldhash::fast::RandomState>>;

/// A verified program. It is cheap to clone, and any number of [`Instance`](crate::Instance)s
/// can run it at once, on any threads. They share its compiled code, which is freed with the last.
#[derive(Clone)]
pub struct Module(Arc<Shared>);

struct Shared {
    verified: Arc<Verified>,
    settings: Settings,
    /// Its code as the first module of an instance, and beside other first modules.
    code: OnceLock<Arc<Code>>,
    placements: Mutex<Vec<Arc<Code>>>,
    /// The same for modules whose globals lie in the same places.
    family: u64,
    first_external: Option<usize>,
    functions: Index<FunctionId>,
    globals: Index<GlobalId>,
}

// What changes in a module is its compiled code and its profiles, and a panic leaves those usable.
impl std::panic::UnwindSafe for Module {}
impl std::panic::RefUnwindSafe for Module {}

impl Module {
    /// Verifies bytecode, and prepares it for an engine.
    ///
    /// # Errors
    /// [`ErrorKind::Rejected`](crate::ErrorKind::Rejected), naming the function, instruction and source position.
    pub fn new(engine: &Engine, bytecode: Bytecode) -> Result<Module> {
        static FAMILIES: AtomicU64 = AtomicU64::new(0);
        let verified: Verified = verify(bytecode).map_err(|error| Error::unverified(&error))?;
        Ok(Module::of(Arc::new(verified), engine, FAMILIES.fetch_add(1, Ordering::Relaxed)))
    }

    /// Reads and verifies a module file, as [`Bytecode::to_bytes`] writes it.
    /// `name` is the file name that messages show.
    ///
    /// # Errors
    /// [`ErrorKind::Rejected`](crate::ErrorKind::Rejected), which says if the file is truncated, damaged or too new.
    pub fn from_bytes(engine: &Engine, name: &str, bytes: &[u8]) -> Result<Module> {
        Module::new(engine, file::decode(name, bytes)?)
    }

    fn of(verified: Arc<Verified>, engine: &Engine, family: u64) -> Module {
        let (settings, code, placements) = (engine.settings().clone(), OnceLock::new(), Mutex::default());
        let first_external = verified.bytecode().functions.iter().position(|function| function.is_external);
        Module(Arc::new(Shared {
            verified,
            settings,
            code,
            placements,
            family,
            first_external,
            functions: Index::new(),
            globals: Index::new(),
        }))
    }

    /// The same program for another engine, without verifying it again. It shares no compiled code.
    #[must_use]
    pub fn with_engine(&self, engine: &Engine) -> Module {
        Module::of(self.0.verified.clone(), engine, self.0.family)
    }

    /// The bytecode, which can be disassembled or written to a file.
    pub fn bytecode(&self) -> &Bytecode {
        self.0.verified.bytecode()
    }

    /// The name and signature of each function and instruction that the host must provide.
    pub fn imports(&self) -> impl ExactSizeIterator<Item = (&str, &Signature)> {
        self.bytecode().imports.iter().map(|import| (import.name.as_str(), &import.signature))
    }

    /// The name and signature of each function that captures nothing, and so can be called by name.
    pub fn functions(&self) -> impl Iterator<Item = (&str, &Signature)> {
        let callable =
            self.bytecode().functions.iter().filter(|function| function.captures == 0 && !function.is_external);
        callable.map(|function| (function.name.as_str(), &function.signature))
    }

    /// The names of the globals that the program uses.
    pub fn globals(&self) -> impl ExactSizeIterator<Item = &str> {
        self.bytecode().globals.iter().map(String::as_str)
    }

    /// Finds a global once, so that any instance of this module can reach it without a search.
    pub fn global(&self, name: &str) -> Option<Global> {
        let index = self.0.globals.get_or_init(|| self.globals().map(Box::from).zip((0..).map(GlobalId)).collect());
        index.get(name).map(|&id| Global { family: self.0.family, id })
    }

    /// The first function of this name that captures nothing.
    pub(crate) fn function_id(&self, name: &str) -> Option<FunctionId> {
        let index = self.0.functions.get_or_init(|| {
            let callable = self
                .bytecode()
                .functions
                .iter()
                .enumerate()
                .filter(|(_, function)| function.captures == 0 && !function.is_external);
            callable.rev().map(|(id, function)| (function.name.as_str().into(), FunctionId(id as u32))).collect()
        });
        index.get(name).copied()
    }

    /// The name of one of its external functions, if it has any. It then cannot be an instance's first module.
    pub(crate) fn first_external(&self) -> Option<&str> {
        self.0.first_external.map(|index| self.bytecode().functions[index].name.as_str())
    }

    pub(super) fn family(&self) -> u64 {
        self.0.family
    }

    pub(crate) fn code(&self) -> &Arc<Code> {
        self.0.code.get_or_init(|| Code::new(Arc::new(Program::new(self.0.verified.clone())), self.0.settings.clone()))
    }

    pub(super) fn verified(&self) -> &Arc<Verified> {
        &self.0.verified
    }

    pub(super) fn placements(&self) -> &Mutex<Vec<Arc<Code>>> {
        &self.0.placements
    }

    pub(crate) fn program(&self) -> &Arc<Program> {
        self.code().program()
    }
}

impl Bytecode {
    /// The module as assembly text, which [`Linker::assemble`](crate::Linker::assemble) reads back. It need not verify.
    pub fn disassemble(&self) -> String {
        assembly::disassemble(self)
    }

    /// The module as a `.wfb` file, for [`Module::from_bytes`]. The same module always gives the same bytes.
    pub fn to_bytes(&self) -> Vec<u8> {
        file::encode(self)
    }
}

impl fmt::Debug for Module {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Module")
            .field("engine", &self.0.settings.kind)
            .field("functions", &self.bytecode().functions.len())
            .finish_non_exhaustive()
    }
}
