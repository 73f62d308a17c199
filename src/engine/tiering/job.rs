//! One compilation: where it runs, and what becomes of its result.

#![forbid(unsafe_code)]

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering::{Relaxed, Release};
use std::sync::{Arc, MutexGuard, OnceLock, Weak};
use std::time::{Duration, Instant};

use super::history::{ENTRY, History, NativeCode, Status, loop_of};
use super::policy::Payer;
use super::{Tiers, lock, perf_map, pool, sources};
use crate::bytecode::{FunctionId, TypeSet};
use crate::engine::frame::Reg;
use crate::engine::headroom::{self, Claim};
use crate::engine::jit::exit::CodeId;
use crate::engine::jit::{self, Compiled, Entry, ExecutableCode, Failure, Request, Speculation, StubCode, Stubs};
use crate::engine::planted::planted;
use crate::engine::threaded::Instrumentation;
use crate::engine::{EngineKind, Refusal};
use crate::runtime::{Context, Lease};

/// When the guest pays for compiling, it takes at most one part in this many of the time since code first got warm.
const TIME_SHARE: u32 = 4;
/// A compilation that is estimated to take longer than this may outlast a limit, since Cranelift cannot be stopped.
const LONGEST_UNSTOPPABLE: Duration = Duration::from_millis(3);
/// With counted visits, how many more there are before a compilation that had no memory is tried again.
const VISITS_BEFORE_RETRY: u32 = 1000;
/// More than making the stubs and copying a request takes, for each instruction and at least.
const BYTES_PER_INSTRUCTION: usize = 200;
const LEAST_BYTES: usize = 2 << 20;

/// It does not keep its module alive. If that is dropped, the job is skipped or abandoned.
pub(super) struct Job {
    tiers: Weak<Tiers>,
    id: CodeId,
    speculation: Speculation,
    entry_types: Vec<(Reg, TypeSet)>,
}

pub(super) struct Finished {
    id: CodeId,
    outcome: Result<NativeCode, Failure>,
}

/// The process's stubs. They are held, not forgotten, so that a host's leak checker has nothing to report.
pub(super) fn stubs() -> Result<Stubs, Refusal> {
    static STUBS: OnceLock<StubCode> = OnceLock::new();
    if let Some(code) = STUBS.get() {
        return Ok(code.stubs);
    }
    // A failure is not kept, since the system may only be short of memory for a moment.
    let code = StubCode::new::<Tiers>()?;
    Ok(STUBS.get_or_init(|| code).stubs)
}

impl Job {
    /// Compiles and installs. A failure is recorded and changes nothing else: the interpreter goes on.
    pub(super) fn run(&self, must_stop: &dyn Fn() -> bool) {
        let started = Instant::now();
        let is_cancelled = || self.tiers.strong_count() == 0 || must_stop();
        // Native frames may lie below, and a fault in the compiler need not be the host's end.
        let compiled = catch_unwind(AssertUnwindSafe(|| self.compile(&is_cancelled)))
            .unwrap_or_else(|_| Err(Refusal::Failed("the compiler panicked".into()).into()));
        let _no_fork = pool::hold_off_fork();
        let Some(tiers) = self.tiers.upgrade() else { return };
        let finished = Finished { id: self.id, outcome: compiled.and_then(|compiled| self.load(&tiers, compiled)) };
        tiers.siblings.totals.compile_nanoseconds.fetch_add(started.elapsed().as_nanos() as u64, Relaxed);
        match tiers.settings.install_after {
            Some(events) => lock(&tiers.late).push((events, finished)),
            None => tiers.install(finished),
        }
    }

    fn compile(&self, is_cancelled: &dyn Fn() -> bool) -> Result<(Compiled, Vec<Arc<Lease>>), Failure> {
        let no_fork = pool::hold_off_fork();
        let tiers = self.tiers.upgrade().ok_or(Failure::Cancelled)?;
        if !headroom::is_available(
            LEAST_BYTES + BYTES_PER_INSTRUCTION * tiers.table().code(self.id.function).instructions.len(),
        ) {
            return Err(Refusal::NoMemory.into());
        }
        let request = tiers.request(self.id, self.speculation, self.entry_types.clone(), stubs()?, is_cancelled);
        drop(tiers);
        let leased = request.modules.0.iter().filter(|_| !planted("lease-dropped"));
        let leases = leased.map(|table| table.program.lease().clone()).collect();
        let translated = jit::translate(request)?;
        drop(no_fork);
        if is_cancelled() { Err(Failure::Cancelled) } else { Ok((translated.assemble()?, leases)) }
    }

    fn load(
        &self,
        tiers: &Tiers,
        (Compiled { bytes, exits, inline_depth }, leases): (Compiled, Vec<Arc<Lease>>),
    ) -> Result<NativeCode, Failure> {
        let (memory, stubs) = (ExecutableCode::new(&bytes)?, stubs()?);
        tiers.siblings.set_stubs(stubs);
        if tiers.settings.perf_map {
            let name = &tiers.table().program.function(self.id.function).name;
            perf_map::add(memory.address(), bytes.len(), name, self.id.hotspot as usize != ENTRY);
        }
        if tiers.countdowns.is_none() {
            tiers.interpreter.prepare(self.id.function, Instrumentation::Triggers);
        }
        let (serial, entry_types) = (self.id.serial, self.entry_types.clone());
        // The exit maps take about twice as much as the code.
        let claim = Claim::of(memory.mapped_bytes() + 2 * bytes.len());
        Ok(NativeCode { memory, serial, inline_depth, entry_types, _exits: exits, _claim: claim, _leases: leases })
    }
}

impl Tiers {
    /// Copies all that a compilation needs. The profile is as it is now, not as it was when the job was queued.
    pub(super) fn request<'a>(
        &self,
        id: CodeId,
        most: Speculation,
        entry_types: Vec<(Reg, TypeSet)>,
        stubs: Stubs,
        is_cancelled: &'a dyn Fn() -> bool,
    ) -> Request<'a> {
        let speculation = most.min(match self.settings.runs_pass("prune") {
            _ if !self.profiles() => Speculation::NoTraps,
            true => Speculation::Pruning,
            false => Speculation::Profile,
        });
        let (code, hotspot) = (self.table().code(id.function), id.hotspot as usize);
        let (sources, modules) = self.sources((id.function, hotspot), speculation);
        Request {
            modules,
            settings: self.settings.clone(),
            stubs,
            id,
            entry: loop_of(code, hotspot).map_or(Entry::Call, |found| sources::loop_entry(code, found, entry_types)),
            sources,
            speculation,
            is_cancelled,
            memory: Claim::default(),
        }
    }

    fn may_use_threads(&self) -> bool {
        let is_stressed = self.settings.hot_after.is_some() || self.settings.sample_every.is_some();
        !self.settings.no_threads && !is_stressed && pool::is_safe_to_use()
    }

    pub(super) fn payer(&self) -> Payer {
        let has_spare_core = self.settings.sample_every.is_some() || (self.may_use_threads() && pool::cores() > 1);
        if has_spare_core { Payer::SpareCore } else { Payer::Guest }
    }

    /// Whether a compilation must wait, because it would take too much of the guest's time.
    fn is_too_dear(&self, context: &Context, cost: Duration, is_on_this_thread: bool) -> bool {
        if self.countdowns.is_some() || self.payer() == Payer::SpareCore {
            return false;
        }
        let spent = Duration::from_nanos(self.siblings.totals.compile_nanoseconds.load(Relaxed));
        let is_over_share = spent * TIME_SHARE > self.first_review.get_or_init(Instant::now).elapsed();
        let outlasts = |deadline: Instant| Instant::now() + 3 * cost > deadline;
        is_over_share || (is_on_this_thread && context.meter.deadline().is_some_and(outlasts))
    }

    /// Has a hotspot compiled: in the background if it can be, and otherwise before this returns.
    pub(super) fn compile(
        &self,
        context: &Context,
        function: FunctionId,
        hotspot: usize,
        mut history: MutexGuard<'_, History>,
    ) {
        let (started, has_threads) = (Instant::now(), self.may_use_threads());
        let compiled = &mut history.hotspots[hotspot];
        if self.countdowns.is_some() {
            compiled.compile_cost = self.compile_cost((function, hotspot));
        }
        let cost = Duration::from_nanos(compiled.compile_cost);
        if self.is_too_dear(context, cost, !has_threads) || context.meter.reason_to_stop().is_some() {
            // Its heat was spent on this compilation, so a little more earns it another try.
            (compiled.status, compiled.review_at) = (Status::Settled, compiled.heat + compiled.compile_cost);
            return self.arm_trigger(function, &history, hotspot);
        }
        (compiled.status, compiled.heat) = (Status::Compiling, 0);
        let id = CodeId { function, hotspot: hotspot as u32, serial: compiled.compilations };
        let (speculation, entry_types) = (compiled.speculation(), compiled.entry_types.clone());
        let job = Arc::new(Job { tiers: self.this.clone(), id, speculation, entry_types });
        if self.countdowns.is_none() {
            self.arm_trigger(function, &history, hotspot);
        }
        drop(history);

        let must_stop = || context.meter.reason_to_stop().is_some();
        let must_wait = self.settings.kind == EngineKind::Jit;
        // A call that must wait for its code can still be stopped, if another thread does the compiling.
        let needs_thread = !must_wait || (context.meter.can_stop() && cost > LONGEST_UNSTOPPABLE);
        if !(has_threads && needs_thread && pool::submit(job.clone())) {
            job.run(&must_stop);
        } else if must_wait {
            while lock(self.history(function)).hotspots[hotspot].status == Status::Compiling && !must_stop() {
                pool::wait_for_any_job(Duration::from_millis(1));
            }
        }
        self.siblings.totals.wait_nanoseconds.fetch_add(started.elapsed().as_nanos() as u64, Relaxed);
    }

    /// Makes a hotspot's trigger fire if there is code to enter, or when its visits call for some.
    fn arm_trigger(&self, function: FunctionId, history: &History, hotspot: usize) {
        let armed = &history.hotspots[hotspot];
        let visits = match (self.countdowns, &armed.refusal) {
            _ if armed.code.is_some() => Some(0),
            _ if armed.status == Status::Refused => None,
            (Some(_), Some(_)) => Some(VISITS_BEFORE_RETRY),
            (countdowns, _) => countdowns.map(|countdowns| countdowns[usize::from(hotspot != ENTRY)]),
        };
        self.interpreter.triggers(function)[hotspot].fire_after(visits);
    }

    fn install(&self, Finished { id, outcome }: Finished) {
        let (function, hotspot, payer) = (id.function, id.hotspot as usize, self.payer());
        let mut history = lock(self.history(function));
        let finished = &mut history.hotspots[hotspot];
        match outcome {
            Ok(code) => {
                (finished.compilations, finished.refusal) = (finished.compilations + 1, None);
                finished.settle(if self.countdowns.is_some() { Payer::SpareCore } else { payer });
                self.replace_code(function, &mut history, hotspot, Some(code));
            }
            Err(Failure::Cancelled) => finished.status = Status::Settled,
            Err(Failure::Refused(refusal)) => {
                finished.postpone();
                if refusal.is_final() {
                    finished.status = Status::Refused;
                }
                finished.refusal = Some(refusal);
            }
        }
        self.arm_trigger(function, &history, hotspot);
    }

    /// Sends a hotspot back to the interpreter. Calls that are in its code go on there.
    pub(super) fn discard(&self, function: FunctionId, history: &mut History, hotspot: usize) {
        self.replace_code(function, history, hotspot, None);
        self.arm_trigger(function, history, hotspot);
    }

    fn replace_code(&self, function: FunctionId, history: &mut History, hotspot: usize, code: Option<NativeCode>) {
        if let Some(stubs) = self.siblings.stubs.get().filter(|_| hotspot == ENTRY) {
            let entry = code.as_ref().map_or(stubs.interpret, |code| code.memory.address());
            self.table().descriptor(function).native_entry.store(entry, Release);
            self.state_of(function).is_native.store(code.is_some(), Release);
        }
        history.installed += usize::from(code.is_some());
        if let Some(old) = std::mem::replace(&mut history.hotspots[hotspot].code, code) {
            history.installed -= 1;
            self.siblings.epochs.retire(old);
        }
        self.update_instrumentation(function, history);
    }

    /// Counts an event for the code that a stress setting holds back, and installs what has waited long enough.
    #[inline]
    pub(super) fn count_down_late_code(&self) {
        if self.settings.install_after.is_some() {
            let has_waited =
                |(events, _): &mut (u32, Finished)| std::mem::replace(events, events.saturating_sub(1)) == 0;
            let ready: Vec<(u32, Finished)> = lock(&self.late).extract_if(.., has_waited).collect();
            for (_, finished) in ready {
                self.install(finished);
            }
        }
    }
}
