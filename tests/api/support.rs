//! What the tests share.

use std::cell::Cell;
use std::ops::{Deref, DerefMut};

use weft::{
    Caller, Capture, Config, Engine, EngineKind, Error, Func, Instance, Linker, Result, TrapKind, Value, Variadic,
};

/// An instance whose output is kept, and which must have leaked nothing when it is dropped.
pub struct Guest {
    instance: Option<Instance>,
    pub output: Capture,
}

impl Guest {
    pub fn new(kind: EngineKind, source: &str) -> Guest {
        Guest::with(kind, source, |_| {})
    }

    pub fn with(kind: EngineKind, source: &str, define: impl FnOnce(&mut Linker)) -> Guest {
        let mut linker = linker(kind);
        define(&mut linker);
        Guest::of(linker.instantiate(&linker.compile("test.weft", source).unwrap(), ()).unwrap())
    }

    pub fn assembled(linker: &Linker, source: &str) -> Guest {
        Guest::of(linker.instantiate(&linker.assemble("test.wfa", source).unwrap(), ()).unwrap())
    }

    pub fn of(mut instance: Instance) -> Guest {
        let output = Capture::new();
        instance.set_stdout(output.clone());
        Guest { instance: Some(instance), output }
    }

    /// Runs the top level, and gives what it printed.
    pub fn printed(&mut self) -> String {
        self.run().unwrap();
        self.output.take()
    }
}

impl Deref for Guest {
    type Target = Instance;

    fn deref(&self) -> &Instance {
        self.instance.as_ref().unwrap()
    }
}

impl DerefMut for Guest {
    fn deref_mut(&mut self) -> &mut Instance {
        self.instance.as_mut().unwrap()
    }
}

impl Drop for Guest {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            assert_eq!(self.instance.take().unwrap().close(), 0, "objects were leaked");
        }
    }
}

thread_local! {
    static COMPILES_AT_ONCE: Cell<bool> = const { Cell::new(false) };
}

/// The library, with `apply(f, …)`, which calls back, and `ignore(f)`, which also drops any error.
pub fn linker(kind: EngineKind) -> Linker {
    let mut config = Config::new();
    if COMPILES_AT_ONCE.get() {
        config.compile_after(3000);
    }
    let mut linker = Linker::with_library(&Engine::new(config.kind(kind)));
    linker.func("apply", |mut caller: Caller, f: Func, rest: Variadic<Value>| f.call::<Value>(&mut caller, rest));
    linker.func("ignore", |mut caller: Caller, f: Func| f.call::<()>(&mut caller, ()).is_ok());
    linker
}

/// A sanitizer makes every frame several times as large.
const STACK_SIZE: usize = if cfg!(any(feature = "no-free-lists", thread_sanitizer)) { 4 << 20 } else { 256 << 10 };

/// Runs a test on each engine, on a thread with a small stack that is named after the engine.
///
/// A short test may end before code that is compiled in the background arrives, so `tiered` also runs it compiling at once.
pub fn on_every_engine(test: impl Fn(EngineKind) + Sync) {
    for (kind, at_once) in EngineKind::ALL.iter().map(|&kind| (kind, false)).chain([(EngineKind::Tiered, true)]) {
        let name = format!("{kind}{}", if at_once { ", compiling at once" } else { "" });
        let run = || {
            COMPILES_AT_ONCE.set(at_once);
            test(kind);
        };
        std::thread::scope(|scope| {
            let thread = std::thread::Builder::new().name(name.clone()).stack_size(STACK_SIZE);
            thread.spawn_scoped(scope, run).unwrap().join().unwrap_or_else(|_| panic!("it failed on {name}"));
        });
    }
}

#[track_caller]
pub fn trap<R: std::fmt::Debug>(outcome: Result<R>) -> (TrapKind, String) {
    let error = outcome.unwrap_err();
    (error.trap_kind().unwrap_or_else(|| panic!("{error:?} is no trap")), error.message().into())
}

#[track_caller]
pub fn trap_kind<R: std::fmt::Debug>(outcome: Result<R>) -> TrapKind {
    trap(outcome).0
}

/// Each call of a stack as `function:line`.
pub fn calls(error: &Error) -> Vec<String> {
    error.stack().map(|frame| format!("{}:{}", frame.function(), frame.location().unwrap().line())).collect()
}

pub fn on_another_thread<R: Send>(work: impl FnOnce() -> R + Send) -> R {
    std::thread::scope(|scope| scope.spawn(work).join().unwrap())
}
