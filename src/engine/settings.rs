//! Which engine runs a module, and the switches that tests and fault-finding use.

/// An engine. All of them agree on everything but speed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum EngineKind {
    /// Walks the verified bytecode. It is slow, and it defines what the others must do.
    Reference,
    /// A fast interpreter, which needs no executable memory.
    Threaded,
    /// Compiles each function to native code before its first call.
    Jit,
    /// Starts threaded, and compiles hot code for the types that it has seen.
    #[default]
    Tiered,
}

impl EngineKind {
    /// Every engine. Where there is no JIT, the last two run threaded.
    pub const ALL: &[EngineKind] = &[EngineKind::Reference, EngineKind::Threaded, EngineKind::Jit, EngineKind::Tiered];

    /// The engine's name, as `--engine` takes it.
    pub fn name(self) -> &'static str {
        match self {
            EngineKind::Reference => "reference",
            EngineKind::Threaded => "threaded",
            EngineKind::Jit => "jit",
            EngineKind::Tiered => "tiered",
        }
    }
}

impl std::fmt::Display for EngineKind {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str(self.name())
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Settings {
    pub(crate) kind: EngineKind,
    /// Compiles on the calling thread, and never starts another.
    pub(crate) no_threads: bool,
    /// Profiles everything, and compiles at once whatever has had this many calls or loop passes.
    pub(crate) hot_after: Option<u32>,
    /// Samples after this many ticks and counts each sample as a long time, so that the usual policy acts on a short program.
    pub(crate) sample_every: Option<u32>,
    /// Holds finished code back for this many samples, triggers and failed guards, as if it were still being compiled.
    pub(crate) install_after: Option<u32>,
    /// Exits native code at every guard that is this many guards after the last, as if it had failed.
    pub(crate) fail_every_guard: Option<u32>,
    /// Runs Cranelift's verifier on each function.
    pub(crate) verify_native: bool,
    /// The names of optimisation passes that are not to run.
    pub(crate) disabled_passes: Vec<String>,
    /// Lists native code in the file that Linux perf reads.
    pub(crate) perf_map: bool,
}

#[cfg(feature = "jit")]
impl Settings {
    pub(crate) fn runs_pass(&self, name: &str) -> bool {
        debug_assert!(super::PASSES.contains(&name));
        !self.disabled_passes.iter().any(|disabled| disabled == name)
    }
}
