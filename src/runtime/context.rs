//! All the state of one instance. Native code reaches it through one pointer.

use std::any::Any;
use std::sync::Arc;

use super::call::Running;
use super::collection::Finalisers;
use super::engine_state::EngineState;
use super::heap::OwnedHeap;
use super::modules::Modules;
use super::ops::objects::ShapeNames;
use super::shape_budget::Shares;
use super::slot_cache::SlotCache;
use super::stacks::StackLimits;
use super::suspension::Coroutines;
use super::{Executor, HostFunction, Meter, Page, Program, Trap, Value};
use crate::bytecode::Tag;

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
    pub(super) globals: Vec<Value>,
    pub(crate) modules: Modules,
    pub(super) host_functions: Vec<Arc<HostFunction>>,
    /// The link of each type but the object, by its tag.
    pub(crate) type_links: [Value; Tag::LIMIT],
    pub(crate) slot_cache: SlotCache,
    pub(crate) shape_names: ShapeNames,
    pub(super) shape_shares: Shares,
    /// The trap that is crossing native frames.
    pub(crate) pending: Option<Trap>,
    pub(super) running: Running,
    pub(super) coroutines: Coroutines,
    pub(super) finalisers: Finalisers,
    /// What the embedding keeps with the instance. Any value in it must be of this instance.
    pub(crate) host_data: Box<dyn Any>,
    pub(super) program: Arc<Program>,
    /// The interpreter and native code keep the context's address while they lend it out. This tells the
    /// compiler that a `&mut Context` is not the only way to reach it, as it does for Rust's own futures.
    _aliased: std::marker::PhantomPinned,
    /// Last, so that it is dropped after every value above.
    pub(crate) heap: OwnedHeap,
}

pub(crate) struct Tables {
    pub(crate) globals: *mut Value,
    pub(crate) pages: *const Page,
}

impl Context {
    /// An instance of a first module, which is [loaded](Self::load) as any other.
    pub(crate) fn new(executor: Arc<dyn Executor>, imports: Vec<Arc<HostFunction>>) -> Result<Box<Context>, Trap> {
        let mut context: Box<Context> = Box::new(Context {
            meter: Meter::default(),
            limits: StackLimits::default(),
            engine: EngineState::default(),
            depth: 0,
            max_depth: DEFAULT_MAX_DEPTH,
            metered: false,
            tables: Tables { globals: std::ptr::null_mut(), pages: std::ptr::null() },
            globals: Vec::new(),
            modules: Modules::default(),
            host_functions: Vec::new(),
            type_links: [Value::NIL; Tag::LIMIT],
            slot_cache: SlotCache::default(),
            shape_names: ShapeNames::default(),
            shape_shares: Shares::default(),
            pending: None,
            running: Running::default(),
            coroutines: Coroutines::default(),
            finalisers: Finalisers::default(),
            host_data: Box::new(()),
            program: executor.program().clone(),
            _aliased: std::marker::PhantomPinned,
            heap: OwnedHeap::new(),
        });
        context.load(executor, imports)?;
        Ok(context)
    }

    /// The first module.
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
        (self.type_links, self.shape_names) = ([Value::NIL; Tag::LIMIT], ShapeNames::default());
        (self.globals, self.modules, self.finalisers) = Default::default();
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
