//! The choice of engine and its settings.

use std::sync::Arc;

use crate::engine::{EngineKind, PASSES, Settings};

/// The settings for an [`Engine`].
///
/// ```
/// use weft::{Config, Engine, EngineKind};
///
/// let engine = Engine::new(Config::new().kind(EngineKind::Threaded));
/// assert_eq!(engine.kind(), EngineKind::Threaded);
/// ```
#[derive(Clone, Debug, Default)]
pub struct Config {
    pub(crate) settings: Settings,
}

impl Config {
    /// The default settings, with the [tiered](EngineKind::Tiered) engine.
    pub fn new() -> Config {
        Config::default()
    }

    /// Chooses the engine.
    pub fn kind(&mut self, kind: EngineKind) -> &mut Config {
        self.settings.kind = kind;
        self
    }

    /// Whether Weft may start threads to compile in the background, which it does by default.
    ///
    /// Without them, a call that makes code hot waits for the compiler. Code must then be hotter, so
    /// that compiling takes a small share of the time, and is not compiled under a timeout that it might outlast.
    pub fn threads(&mut self, allowed: bool) -> &mut Config {
        self.settings.no_threads = !allowed;
        self
    }

    /// Compiles each function and loop on the calling thread, after this many calls or passes.
    ///
    /// This is for tests that need native code from a known point on. It is slower than the usual
    /// policy, which weighs what code has cost against what compiling it will.
    pub fn compile_after(&mut self, visits: u32) -> &mut Config {
        self.settings.hot_after = Some(visits.min(u32::MAX - 1));
        self
    }

    /// Lists native code in the map file that Linux `perf` reads, so that profiles name guest functions.
    pub fn perf_map(&mut self, enabled: bool) -> &mut Config {
        self.settings.perf_map = enabled;
        self
    }

    /// Switches off one of the compiler's [`passes`](Self::passes), to find a fault or to measure it.
    /// Passes come and go between versions, so an unknown name is ignored.
    pub fn disable_pass(&mut self, name: &str) -> &mut Config {
        self.settings.disabled_passes.push(name.into());
        self
    }

    /// The names of this version's optimisation passes.
    pub fn passes() -> &'static [&'static str] {
        PASSES
    }
}

/// How modules are run. It is cheap to clone, and can be shared between threads.
#[derive(Clone, Debug, Default)]
pub struct Engine {
    settings: Arc<Settings>,
}

impl Engine {
    /// An engine with these settings. [`Engine::default`] suits most hosts.
    pub fn new(config: &Config) -> Engine {
        Engine::from_settings(config.settings.clone())
    }

    pub(crate) fn from_settings(settings: Settings) -> Engine {
        Engine { settings: Arc::new(settings) }
    }

    /// Which engine it is.
    pub fn kind(&self) -> EngineKind {
        self.settings.kind
    }

    pub(crate) fn settings(&self) -> &Settings {
        &self.settings
    }
}

impl From<EngineKind> for Engine {
    fn from(kind: EngineKind) -> Engine {
        Engine::new(Config::new().kind(kind))
    }
}
