//! All the state of one instance. Native code reaches it through one pointer.

use std::any::Any;
use std::sync::Arc;

use super::call::Running;
use super::engine_state::EngineState;
use super::heap::OwnedHeap;
use super::ops::FieldCache;
use super::shape_budget::Shares;
use super::stacks::StackLimits;
use super::suspension::Coroutines;
use super::{Executor, HostFunction, Meter, Program, Record, Text, Trap, Value};
use crate::bytecode::{Bytecode, FunctionId, ImportId, StringId, Tag};

const DEFAULT_MAX_DEPTH: usize = 200_000;
/// Deeper than this, the stacks could hold more references than a count can.
const HIGHEST_MAX_DEPTH: usize = 4_000_000;

pub(crate) struct Context {
    pub(crate) meter: Meter,
    pub(crate) limits: StackLimits,
    pub(crate) engine: EngineState,
    /// How many guest calls are in progress. Engines bring it up to date before the host runs.
    pub(crate) depth: usize,
    max_depth: usize,
    /// Whether the run in progress charges for its blocks.
    pub(crate) metered: bool,
    /// Where the tables below start, for code that indexes them without a check.
    pub(crate) tables: Tables,
    globals: Vec<Value>,
    strings: Vec<Value>,
    /// The one closure of each function that captures nothing; nil for the others.
    closures: Vec<Value>,
    import_closures: Vec<Value>,
    pub(super) imports: Vec<Arc<HostFunction>>,
    pub(super) host_functions: Vec<Arc<HostFunction>>,
    pub(super) field_cache: FieldCache,
    pub(super) shape_shares: Shares,
    /// The trap that is crossing native frames.
    pub(crate) pending: Option<Trap>,
    pub(super) running: Running,
    pub(super) coroutines: Coroutines,
    /// What the embedding keeps with the instance. Any value in it must be of this instance.
    pub(crate) host_data: Box<dyn Any>,
    pub(super) program: Arc<Program>,
    pub(super) executor: Arc<dyn Executor>,
    /// The interpreter and native code keep the context's address while they lend it out. This tells the
    /// compiler that a `&mut Context` is not the only way to reach it, as it does for Rust's own futures.
    _aliased: std::marker::PhantomPinned,
    /// Last, so that it is dropped after every value above.
    pub(crate) heap: OwnedHeap,
}

pub(crate) struct Tables {
    pub(crate) globals: *mut Value,
    pub(crate) strings: *const Value,
    pub(crate) closures: *const Value,
    pub(crate) import_closures: *const Value,
}

impl Context {
    /// `imports` has a function for each of the module's, which gives as many results as that declares.
    pub(crate) fn new(executor: Arc<dyn Executor>, imports: Vec<Arc<HostFunction>>) -> Result<Box<Context>, Trap> {
        let none: *mut Value = std::ptr::null_mut();
        let mut context: Box<Context> = Box::new(Context {
            meter: Meter::default(),
            limits: StackLimits::default(),
            engine: EngineState::default(),
            depth: 0,
            max_depth: DEFAULT_MAX_DEPTH,
            metered: false,
            tables: Tables { globals: none, strings: none, closures: none, import_closures: none },
            globals: Vec::new(),
            strings: Vec::new(),
            closures: Vec::new(),
            import_closures: Vec::new(),
            imports: Vec::new(),
            host_functions: Vec::new(),
            field_cache: FieldCache::default(),
            shape_shares: Shares::default(),
            pending: None,
            running: Running::default(),
            coroutines: Coroutines::default(),
            host_data: Box::new(()),
            program: executor.program().clone(),
            executor: executor.clone(),
            _aliased: std::marker::PhantomPinned,
            heap: OwnedHeap::new(),
        });
        context.extend(executor, imports)?;
        Ok(context)
    }

    /// Moves the instance, between runs, to an [extension](Program::extended) of its program.
    /// `new_imports` are for the imports that it adds. On failure nothing changes.
    pub(crate) fn extend(
        &mut self,
        executor: Arc<dyn Executor>,
        new_imports: Vec<Arc<HostFunction>>,
    ) -> Result<(), Trap> {
        self.cancel();
        let program: Arc<Program> = executor.program().clone();
        let module: &Bytecode = program.bytecode();
        assert!(!self.running.is_active() && program.is_related_to(&self.program));
        assert_eq!(self.imports.len() + new_imports.len(), module.imports.len());
        for (declared, given) in module.imports[self.imports.len()..].iter().zip(&new_imports) {
            // Engines trust the declared results, and the runtime checks the given ones.
            let (declared, given) = (&declared.signature.results, &given.signature.results);
            assert!(given.len() == declared.len() && given.iter().zip(declared).all(|(a, b)| a.set().within(b.set())));
        }
        let strings: Vec<Value> = module.strings[self.strings.len()..]
            .iter()
            .map(|text| Text::create(&self.heap, text))
            .collect::<Result<_, Trap>>()?;
        let closure = |id: usize| match module.functions[id].captures {
            0 => Record::create(&self.heap, Tag::Func, id as u32, std::iter::empty()),
            _ => Ok(Value::NIL),
        };
        let closures: Vec<Value> =
            (self.closures.len()..module.functions.len()).map(closure).collect::<Result<_, Trap>>()?;
        let mut import_closures: Vec<Value> = Vec::with_capacity(new_imports.len());
        for import in &new_imports {
            let id: u32 = self.add_host_function(import.clone());
            import_closures.push(self.host_closure(id, &[])?);
        }
        self.strings.extend(strings);
        self.closures.extend(closures);
        self.import_closures.extend(import_closures);
        self.imports.extend(new_imports);
        self.globals.resize(module.globals.len(), Value::NIL);
        self.tables = Tables {
            globals: self.globals.as_mut_ptr(),
            strings: self.strings.as_ptr(),
            closures: self.closures.as_ptr(),
            import_closures: self.import_closures.as_ptr(),
        };
        (self.program, self.executor) = (program.clone(), executor);
        Ok(())
    }

    #[inline(always)]
    pub(crate) fn program(&self) -> &Arc<Program> {
        &self.program
    }

    #[inline(always)]
    pub(crate) fn globals(&self) -> &[Value] {
        &self.globals
    }

    #[inline(always)]
    pub(crate) fn globals_mut(&mut self) -> &mut [Value] {
        &mut self.globals
    }

    #[inline(always)]
    pub(crate) fn string(&self, id: StringId) -> &Value {
        &self.strings[id.index()]
    }

    /// The closure of a function that captures nothing; nil for any other.
    #[inline(always)]
    pub(crate) fn closure(&self, id: FunctionId) -> &Value {
        &self.closures[id.index()]
    }

    pub(crate) fn import_closure(&self, id: ImportId) -> &Value {
        &self.import_closures[id.index()]
    }

    /// Lifts the memory cap, for a few small things that must exist whatever it says, and gives it to be restored.
    #[must_use]
    pub(crate) fn lift_cap(&mut self) -> usize {
        let cap = self.heap.cap();
        self.heap.set_cap(None);
        cap
    }

    pub(crate) fn restore_cap(&mut self, cap: usize) {
        self.heap.set_cap(Some(cap));
    }

    /// The trap that an engine has said is pending.
    pub(crate) fn take_pending(&mut self) -> Trap {
        self.pending.take().expect("an engine reports a trap only after storing it")
    }

    #[inline(always)]
    pub(crate) fn max_depth(&self) -> usize {
        self.max_depth
    }

    /// Sets the depth limit, which is at most four million. A call in progress keeps its own, because
    /// its frames were counted against it.
    pub(crate) fn set_max_depth(&mut self, depth: usize) {
        if self.running.is_active() {
            self.running.next_max_depth = Some(depth);
        } else {
            (self.max_depth, self.limits) = (depth.min(HIGHEST_MAX_DEPTH), StackLimits::default());
        }
    }

    /// Drops all that the instance holds, and counts the objects that are alive even so.
    pub(crate) fn into_leaked_objects(mut self: Box<Context>) -> usize {
        self.cancel();
        self.host_data = Box::new(());
        [&mut self.globals, &mut self.strings, &mut self.closures, &mut self.import_closures]
            .into_iter()
            .for_each(Vec::clear);
        self.heap.alarm.disarm();
        self.heap.collect_cycles();
        self.heap.live_objects()
    }
}

impl Drop for Context {
    fn drop(&mut self) {
        self.cancel();
    }
}
