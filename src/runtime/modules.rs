//! The modules that are loaded in one instance, and what the instance keeps for each.
//!
//! A later module is unloaded when no closure and no saved frame is of it. Running frames cannot be seen, so
//! that is only decided when there are none: between calls, or while `collect` has them all in the heap.

#![forbid(unsafe_code)]

use std::hash::BuildHasher;
use std::sync::Arc;

use hashbrown::HashTable;
use indexmap::IndexMap;

use super::family::PAGE_BITS;
use super::heap::CodeHolder;
use super::{Context, Executor, HeapConst, HostFunction, Program, Record, Reservation, Text, Trap, Value};
use crate::bytecode::{Function, FunctionId, GlobalId, ImportId, StringId, Tag};

/// What a later module counts for against the memory cap, with all the code that engines make of it.
const BYTES_PER_INSTRUCTION: usize = 160;
const BYTES_PER_FUNCTION: usize = 1024;
const BYTES_PER_MODULE: usize = 4096;
/// Modules are first looked at for unloading when they count for this much, and then each time that doubles.
const FIRST_REVIEW: usize = 1 << 20;
/// They are also looked at when those loaded since count for more than one part in so many of the room under the cap.
const SHARE_OF_ROOM: usize = 8;

pub(crate) struct LoadedModule {
    pub(crate) program: Arc<Program>,
    pub(super) executor: Arc<dyn Executor>,
    /// As [`Program::constant_index`] orders them. A function that captures anything has nil.
    constants: Vec<Value>,
    pub(super) imports: Vec<Arc<HostFunction>>,
    /// Whoever holds this keeps the module loaded.
    token: Value,
    /// What the engine runs its unmetered and its metered code with, once it has [bound](Executor::bind) that.
    pub(crate) runners: [[*const (); 2]; 2],
    bytes: usize,
    _reservation: Reservation,
}

/// One page of ids. Engines read it directly.
#[derive(Clone, Copy)]
#[repr(C)]
pub(crate) struct Page {
    pub(crate) constants: *const Value,
    module: usize,
}

impl Page {
    const UNUSED: Page = Page { constants: std::ptr::null(), module: usize::MAX };
}

#[derive(Default)]
pub(crate) struct Modules {
    /// The first module comes first.
    loaded: Vec<LoadedModule>,
    pages: Vec<Page>,
    /// For unmetered and for metered code, how many of the modules the engine has bound.
    bound: [usize; 2],
    /// The strings that are constants, each once, so that equal ones have one address. Filled on first need.
    interned: HashTable<Value>,
    hasher: foldhash::fast::RandomState,
    /// The closure of each host function that a later module imports, by the function's address.
    import_closures: foldhash::HashMap<usize, Value>,
    /// The globals that only later modules have.
    pub(crate) added_globals: IndexMap<Box<str>, GlobalId, foldhash::fast::RandomState>,
    pub(super) has_scoped_locals: bool,
    later_bytes: usize,
    bytes_after_review: usize,
}

fn bytes_of(text: &Value) -> &[u8] {
    text.as_text().map_or(&[], Text::as_bytes)
}

fn refused(count: usize) -> Trap {
    Trap::allocation_refused(count * size_of::<Value>())
}

fn weight(program: &Program) -> usize {
    let module = program.bytecode();
    let of_function = |function: &Function| {
        let names = function.variables.iter().map(|variable| 48 + variable.name.len()).sum::<usize>();
        BYTES_PER_FUNCTION
            + BYTES_PER_INSTRUCTION * function.code.len()
            + function.name.len()
            + function.metadata.len()
            + names
    };
    let texts =
        module.strings.iter().map(|text| 48 + text.len()).chain(module.sources.iter().map(|source| source.text.len()));
    BYTES_PER_MODULE + module.functions.iter().map(of_function).chain(texts).sum::<usize>()
}

impl Modules {
    #[inline(always)]
    pub(crate) fn get(&self, id: u32) -> Option<&LoadedModule> {
        self.loaded.get(self.pages.get((id >> PAGE_BITS) as usize)?.module)
    }

    /// The module that has an id, which must be loaded.
    #[inline(always)]
    pub(crate) fn of(&self, id: u32) -> &LoadedModule {
        self.get(id).expect("an id is used only while its module is loaded")
    }

    #[inline(always)]
    pub(super) fn first(&self) -> &LoadedModule {
        &self.loaded[0]
    }

    pub(crate) fn of_mut(&mut self, id: u32) -> &mut LoadedModule {
        &mut self.loaded[self.pages[(id >> PAGE_BITS) as usize].module]
    }

    /// The first module, and then the others in the order in which they were loaded.
    pub(crate) fn programs(&self) -> impl Iterator<Item = &Arc<Program>> + Clone {
        self.loaded.iter().map(|module| &module.program)
    }

    pub(crate) fn has_later(&self) -> bool {
        self.loaded.len() > 1
    }

    fn intern(&mut self, text: Value) -> Result<(), Trap> {
        let (interned, hash) = (&mut self.interned, |text: &Value| self.hasher.hash_one(bytes_of(text)));
        interned.try_reserve(1, hash).map_err(|_| refused(interned.len()))?;
        interned.insert_unique(hash(&text), text, hash);
        Ok(())
    }

    /// The constant that has some content, in any of the modules.
    pub(super) fn constant_like(&mut self, bytes: &[u8]) -> Result<Option<Value>, Trap> {
        let count = self.loaded.first().map_or(0, |first| first.program.bytecode().strings.len());
        for index in self.interned.len()..count {
            self.intern(self.loaded[0].constants[index].clone())?;
        }
        Ok(self.interned.find(self.hasher.hash_one(bytes), |text| bytes_of(text) == bytes).cloned())
    }
}

impl Context {
    /// Whether so much has been loaded since the last look for unused modules that it is worth another.
    pub(crate) fn is_module_review_due(&self) -> bool {
        let Modules { later_bytes, bytes_after_review, .. } = self.modules;
        let room = self.heap.cap().saturating_sub(self.heap.used_bytes());
        later_bytes > FIRST_REVIEW.max(2 * bytes_after_review)
            || later_bytes - bytes_after_review > room / SHARE_OF_ROOM
    }

    /// Loads a module that has been placed in this instance's family, unless it is there already, and gives its token.
    /// `imports` has a function for each of the module's, which gives as many results as that declares.
    pub(crate) fn load(&mut self, executor: Arc<dyn Executor>, imports: Vec<Arc<HostFunction>>) -> Result<Value, Trap> {
        let (program, is_first) = (executor.program().clone(), self.modules.loaded.is_empty());
        let module = program.bytecode();
        assert!(std::ptr::eq(program.first(), &*self.program) && imports.len() == module.imports.len());
        for (declared, given) in module.imports.iter().zip(&imports) {
            // Engines trust the declared results, and the runtime checks the given ones.
            let (declared, given) = (&declared.signature.results, &given.signature.results);
            assert!(given.len() == declared.len() && given.iter().zip(declared).all(|(a, b)| a.set().within(b.set())));
        }
        if let Some(known) = self.modules.get(program.base()) {
            return Ok(known.token.clone());
        }
        let (mut reservation, bytes) = (self.heap.reservation(), if is_first { 0 } else { weight(&program) });
        reservation.at_least(bytes)?;
        let constants = self.constants_of(&program, &imports, is_first)?;
        let token =
            if is_first { Value::NIL } else { Record::create(&self.heap, Tag::Cell, 0, [Value::NIL].into_iter())? };
        self.add_globals(&program)?;
        let (modules, pages) = (&mut self.modules, program.pages());
        modules.pages.try_reserve(pages.end.saturating_sub(modules.pages.len())).map_err(|_| refused(pages.end))?;
        modules.loaded.try_reserve(1).map_err(|_| refused(modules.loaded.len()))?;
        modules.pages.resize(modules.pages.len().max(pages.end), Page::UNUSED);
        modules.pages[pages].fill(Page { constants: constants.as_ptr(), module: modules.loaded.len() });
        modules.has_scoped_locals |= module.functions.iter().any(|function| function.is_scoped);
        modules.later_bytes += bytes;
        let runners = [[std::ptr::null(); 2]; 2];
        modules.loaded.push(LoadedModule {
            program,
            executor,
            constants,
            imports,
            token: token.clone(),
            runners,
            bytes,
            _reservation: reservation,
        });
        self.tables.pages = self.modules.pages.as_ptr();
        if self.is_module_review_due() {
            self.heap.ask_for_collection();
        }
        if self.is_in_run() {
            self.bind_modules()?;
        }
        Ok(token)
    }

    fn constants_of(
        &mut self,
        program: &Program,
        imports: &[Arc<HostFunction>],
        is_first: bool,
    ) -> Result<Vec<Value>, Trap> {
        let (module, mut constants) = (program.bytecode(), Vec::new());
        let count = module.strings.len() + module.functions.len() + imports.len();
        constants.try_reserve_exact(count).map_err(|_| refused(count))?;
        for bytes in &module.strings {
            let known = if is_first { None } else { self.modules.constant_like(bytes)? };
            let is_new = known.is_none();
            constants.push(known.map_or_else(|| Text::constant(&self.heap, bytes), Ok)?);
            if is_new && !is_first {
                self.modules.intern(constants[constants.len() - 1].clone())?;
            }
        }
        for (id, function) in program.function_ids().zip(&module.functions) {
            let has_one = function.captures == 0 && !function.is_external;
            constants.push(if has_one {
                Record::create(&self.heap, Tag::Func, id.0, std::iter::empty())?
            } else {
                Value::NIL
            });
        }
        for import in imports {
            let address = Arc::as_ptr(import).addr();
            if let Some(closure) = self.modules.import_closures.get(&address) {
                constants.push(closure.clone());
                continue;
            }
            let id = self.add_host_function(import.clone());
            constants.push(self.host_closure(id, &[])?);
            if !is_first {
                self.modules.import_closures.insert(address, constants[constants.len() - 1].clone());
            }
        }
        Ok(constants)
    }

    fn add_globals(&mut self, program: &Program) -> Result<(), Trap> {
        let (of_first, more) = (self.program.global_limit(), program.global_limit().saturating_sub(self.globals.len()));
        self.globals.try_reserve(more).map_err(|_| refused(more))?;
        self.globals.resize(self.globals.len() + more, Value::NIL);
        self.tables.globals = self.globals.as_mut_ptr();
        for (name, id) in program.globals().filter(|(_, id)| id.index() >= of_first) {
            if !self.modules.added_globals.contains_key(name) {
                self.modules.added_globals.insert(name.into(), id);
            }
        }
        Ok(())
    }

    /// Has the engine make ready every module's code, metered or not as the run is.
    #[inline(always)]
    pub(super) fn bind_modules(&mut self) -> Result<(), Trap> {
        let kind = usize::from(self.metered);
        while let Some(module) = self.modules.loaded.get(self.modules.bound[kind]) {
            module.executor.clone().bind(self)?;
            self.modules.bound[kind] += 1;
        }
        self.engine.use_code_pages(self.metered);
        Ok(())
    }

    /// Runs the only module on another engine from the next call on.
    #[cfg(test)]
    pub(crate) fn switch_engine(&mut self, executor: Arc<dyn Executor>) {
        assert!(!self.modules.has_later() && !self.is_in_run() && Arc::ptr_eq(executor.program(), &self.program));
        (self.modules.loaded[0].executor, self.modules.bound) = (executor, [0; 2]);
    }

    /// No guest frame may be running, and the heap must have just been collected.
    pub(super) fn unload_unused_modules(&mut self) -> Result<(), Trap> {
        // No native code is running either, so any that was discarded can go.
        (self.engine.held_epochs, self.engine.epochs) = Default::default();
        let (modules, mut is_used) = (&mut self.modules, Vec::new());
        if !modules.has_later() || is_used.try_reserve_exact(modules.loaded.len()).is_err() {
            return Ok(());
        }
        is_used.extend(modules.loaded.iter().map(|module| module.token.reference_count() != 1));
        let mut note_use = |id: u32| {
            if let Some(used) =
                modules.pages.get((id >> PAGE_BITS) as usize).and_then(|page| is_used.get_mut(page.module))
            {
                *used = true;
            }
        };
        self.heap.for_each_holder_of_code(|holder| match holder {
            // Its module has the one closure of a function that captures nothing.
            CodeHolder::Closure(closure, count) if count > 1 || closure.len() > 0 => note_use(closure.id()),
            CodeHolder::Closure(..) => {}
            CodeHolder::Frames(coroutine) => {
                coroutine.guest_frames().for_each(|(frame, _)| note_use(frame.site.function.0))
            }
        })?;
        if is_used.contains(&false) {
            let mut is_used = is_used.into_iter();
            modules.loaded.retain(|_| is_used.next() == Some(true));
            modules.pages.fill(Page::UNUSED);
            for (index, module) in modules.loaded.iter().enumerate() {
                modules.pages[module.program.pages()]
                    .fill(Page { constants: module.constants.as_ptr(), module: index });
            }
            modules.bound = [0; 2];
            // The cache knows a long constant by its address.
            self.slot_cache = Default::default();
            self.shape_names = Default::default();
            modules.interned.retain(|text| text.reference_count() > 1);
        }
        modules.later_bytes = modules.loaded.iter().map(|module| module.bytes).sum();
        modules.bytes_after_review = modules.later_bytes;
        if self.is_in_run() { self.bind_modules() } else { Ok(()) }
    }

    /// The module that has an id.
    #[inline(always)]
    pub(crate) fn program_of(&self, id: u32) -> &Arc<Program> {
        &self.modules.of(id).program
    }

    #[inline(always)]
    pub(crate) fn function(&self, id: FunctionId) -> &Function {
        self.program_of(id.0).function(id)
    }

    #[inline(always)]
    pub(crate) fn constant(&self, constant: HeapConst) -> &Value {
        let module = self.modules.of(constant.id());
        &module.constants[module.program.constant_index(constant)]
    }

    #[inline(always)]
    pub(crate) fn string(&self, id: StringId) -> &Value {
        let module = self.modules.of(id.0);
        &module.constants[(id.0 - module.program.base()) as usize]
    }

    /// The closure of a function that captures nothing; nil for any other.
    #[inline(always)]
    pub(crate) fn closure(&self, id: FunctionId) -> &Value {
        self.constant(HeapConst::Closure(id))
    }

    #[inline(always)]
    pub(super) fn import(&self, id: ImportId) -> &Arc<HostFunction> {
        let module = self.modules.of(id.0);
        &module.imports[(id.0 - module.program.base()) as usize]
    }
}
