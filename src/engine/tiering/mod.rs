//! The policy that moves code between the interpreter and native code.
//!
//! A function or a loop that gets hot is compiled. Code that keeps losing bets is discarded, and is
//! compiled again once the interpreter has seen what changed. Each time it bets less, until it
//! bets on nothing, so no program can keep it going back and forth.

#![forbid(unsafe_code)]

mod crossing;
mod probes;
mod profile;
mod rebuild;
mod report;

use std::io::Write;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Instant;

pub(super) use crossing::{Interpreted, at_entry, at_loop, call_for_host, finish_left_call, interpret_call};
pub(super) use probes::watched_code;
pub(super) use profile::{Feedback, Profile};
pub(super) use report::{listing, report};

use self::profile::{Attempts, Hotspot};
use super::jit::exit::{Exit, Version};
use super::jit::native::Stubs;
use super::jit::{self, CodeMemory, Compiled, Entry, ExitReason, Failure, Request};
use super::unit::Unit;
use super::{EngineKind, Refusal, Settings};
use crate::bytecode::FunctionId;
use crate::runtime::Context;

/// How many calls or loop passes it takes to be worth about a compilation.
const HOT_AFTER: u32 = 3000;
/// Compiling this much machine code takes about as long as one exit and the interpreting after it.
const BYTES_PER_EXIT: usize = 8;
/// How often code may be discarded before it stops leaving out what has never run.
const MOST_LOSSES_PRUNING: u32 = 7;
/// How often before it stops betting at all.
const MOST_LOSSES: u32 = 14;

pub(super) struct Tiers {
    settings: Settings,
    /// Set once every function's native entry can be called.
    stubs: OnceLock<Result<&'static Stubs, Refusal>>,
    store: Mutex<Store>,
    osr_entries: AtomicU64,
    deopts: AtomicU64,
    compile_nanoseconds: AtomicU64,
}

/// Discarded code may still be running on some thread, so all of it lives as long as its unit.
#[derive(Default)]
struct Store {
    memory: Option<CodeMemory>,
    exits: Vec<Arc<Exit>>,
}

/// Native code that can be entered.
#[derive(Clone, Copy)]
struct Installed {
    address: usize,
    inline_depth: u32,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Tiers {
    /// `None` if these settings compile nothing, or this machine is not one that Weft compiles for.
    pub(super) fn new(settings: &Settings) -> Option<Tiers> {
        let is_supported: bool = cfg!(all(any(target_arch = "x86_64", target_arch = "aarch64"), unix));
        (is_supported && matches!(settings.kind, EngineKind::Jit | EngineKind::Tiered)).then(|| Tiers {
            settings: settings.clone(),
            stubs: OnceLock::new(),
            store: Mutex::default(),
            osr_entries: 0.into(),
            deopts: 0.into(),
            compile_nanoseconds: 0.into(),
        })
    }

    fn of(unit: &Unit) -> &Tiers {
        unit.tiers.as_ref().expect("only a unit with tiers has probes or native code")
    }

    fn profiles(&self) -> bool {
        self.settings.kind == EngineKind::Tiered
    }

    /// How long to interpret a function or a loop that has been discarded `losses` times.
    fn patience(&self, is_loop: bool, losses: u32) -> u32 {
        match (self.profiles(), is_loop) {
            (false, false) => 0,
            // `jit` only interprets what is left of a call after a trap or a pause.
            (false, true) => self.settings.hot_after.unwrap_or(HOT_AFTER / 150),
            // A loop waits longer than its function, which it also warms: compiling that serves both.
            (true, _) => self
                .settings
                .hot_after
                .unwrap_or((HOT_AFTER << u32::from(is_loop)) << losses.min(8).div_ceil(2) >> losses.min(1)),
        }
    }

    fn stubs(&self, unit: &Unit) -> Result<&'static Stubs, Refusal> {
        let prepare = || {
            let stubs: &Stubs = Stubs::get()?;
            unit.program.function_ids().for_each(|id| unit.function(id).set_native(stubs.interpret, false));
            Ok(stubs)
        };
        self.stubs.get_or_init(prepare).clone()
    }

    fn request<'a>(
        unit: &'a Unit,
        settings: &'a Settings,
        function: FunctionId,
        entry: Entry,
        losses: u32,
    ) -> Request<'a> {
        let has_profile: bool = unit.body(function).profile.is_kept();
        let bets: bool = has_profile && losses < MOST_LOSSES;
        let prunes: bool = bets && losses < MOST_LOSSES_PRUNING && settings.runs_pass("prune");
        Request { unit, settings, function, entry, bets, prunes, guards: losses < MOST_LOSSES, meter: None }
    }

    /// Compiles and installs. A failure is recorded and changes nothing else: the interpreter goes on.
    fn compile(
        unit: &Unit,
        context: &Context,
        function: FunctionId,
        entry: Entry,
        attempts: &mut Attempts,
    ) -> Option<Installed> {
        let tiers: &Tiers = Tiers::of(unit);
        if attempts.refusal.is_some() || context.meter.reason_to_stop().is_some() {
            return None;
        }
        let started: Instant = Instant::now();
        let header: Option<u32> = if let Entry::Loop { header, .. } = entry { Some(header) } else { None };
        let mut request: Request<'_> = Tiers::request(unit, &tiers.settings, function, entry, attempts.losses);
        request.meter = Some(&context.meter).filter(|meter| meter.can_stop());
        let compile = || -> Result<Installed, Failure> {
            tiers.stubs(unit)?;
            let version: Arc<Version> = Arc::new(Version::new(function, header));
            Ok(tiers.install(unit, &version, jit::compile(&request, &version)?)?)
        };
        // Native frames may lie below, and a fault in the compiler need not be the host's end.
        let outcome: Result<Installed, Failure> = std::panic::catch_unwind(std::panic::AssertUnwindSafe(compile))
            .unwrap_or_else(|_| Err(Refusal::Failed("the compiler panicked".into()).into()));
        tiers.compile_nanoseconds.fetch_add(started.elapsed().as_nanos() as u64, Relaxed);
        match &outcome {
            Ok(_) => attempts.compilations += 1,
            Err(Failure::Refused(refusal)) => attempts.refusal = Some(refusal.clone()),
            Err(Failure::Stopped) => {}
        }
        outcome.ok()
    }

    fn install(&self, unit: &Unit, version: &Version, compiled: Compiled) -> Result<Installed, Refusal> {
        let mut store: MutexGuard<'_, Store> = lock(&self.store);
        let memory: &mut CodeMemory = match &mut store.memory {
            Some(memory) => memory,
            none => none.insert(CodeMemory::new()?),
        };
        let address: usize = memory.install(&compiled.bytes)?;
        let tolerance: usize =
            self.settings.hot_after.map_or(compiled.bytes.len() / BYTES_PER_EXIT, |hot| hot as usize / 4);
        version.tolerance.store(tolerance as i64, Relaxed);
        store.exits.extend(compiled.exits);
        if self.settings.perf_map {
            let (name, part) =
                (&unit.program.function(version.function).name, version.header.map_or("", |_| " (loop)"));
            let line: String = format!("{address:x} {:x} weft: {}{part}\n", compiled.bytes.len(), name.escape_debug());
            // Linux perf looks in exactly this place. A map that cannot be written costs only the names.
            let file = std::fs::File::options()
                .create(true)
                .append(true)
                .open(format!("/tmp/perf-{}.map", std::process::id()));
            drop(file.and_then(|mut file| file.write_all(line.as_bytes())));
        }
        Ok(Installed { address, inline_depth: compiled.inline_depth })
    }

    /// Learns from an exit that has been taken.
    fn note_exit(unit: &Unit, context: &mut Context, exit: &Exit) {
        let tiers: &Tiers = Tiers::of(unit);
        let was_forced: bool = tiers
            .settings
            .fail_every_guard
            .is_some_and(|period| context.interpreter.guards_passed >= period.max(1).into());
        if was_forced {
            context.interpreter.guards_passed = 0;
        }
        // A trap that is caught within the code deserves an edge to its handler.
        let is_caught: bool = exit.reason == ExitReason::Trapped
            && context.pending.as_ref().is_some_and(|trap| trap.catchable)
            && rebuild::has_handler(unit, exit);
        if !exit.reason.is_lost_bet() && !is_caught {
            return;
        }
        tiers.deopts.fetch_add(1, Relaxed);
        if was_forced {
            return;
        }
        exit.times_lost.fetch_add(1, Relaxed);
        let feedback: &Feedback = unit.body(exit.origin.function).profile.feedback(exit.origin.instruction);
        // Meanwhile the interpreter sees what has changed, so that one compilation can answer it all.
        let is_last_straw: bool = exit.version.tolerance.fetch_sub(1, Relaxed) == 0;
        match exit.reason {
            _ if exit.hoisted => feedback.pin(),
            ExitReason::Trapped => feedback.note_trap(),
            ExitReason::Unreached => {}
            _ if is_last_straw => feedback.note_failure(),
            _ => {}
        }
        if !is_last_straw {
            return;
        }
        let hotspot: &Hotspot = unit.body(exit.version.function).profile.hotspot(exit.version.header);
        tiers.discard(unit, exit.version.function, hotspot, &mut lock(&hotspot.attempts));
    }

    fn discard(&self, unit: &Unit, function: FunctionId, hotspot: &Hotspot, attempts: &mut Attempts) {
        (attempts.losses, attempts.installed) = (attempts.losses + 1, None);
        hotspot.wait_for(self.patience(hotspot.header.is_some(), attempts.losses));
        if let (None, Ok(stubs)) = (hotspot.header, self.stubs(unit)) {
            unit.function(function).set_native(stubs.interpret, false);
        }
    }
}
