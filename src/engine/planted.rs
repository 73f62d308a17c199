//! Faults that can be planted in the engines, to show that the fuzzer finds them.
//!
//! Without the feature `planted-faults`, [`planted`] is constant and the faulty code is compiled away.

/// Every fault's name, and what it gets wrong. `.ci/planted-faults` tries each in turn.
pub(crate) const FAULTS: &[(&str, &str)] = &[];

/// The environment variable that names the fault to plant.
pub(crate) const VARIABLE: &str = "WEFT_PLANTED_FAULT";

/// Whether the engine should make this mistake.
#[inline(always)]
pub(crate) fn planted(name: &str) -> bool {
    static CHOSEN: std::sync::OnceLock<Option<String>> = std::sync::OnceLock::new();
    debug_assert!(FAULTS.iter().any(|&(listed, _)| listed == name), "the fault `{name}` is not listed");
    cfg!(feature = "planted-faults") && CHOSEN.get_or_init(|| std::env::var(VARIABLE).ok()).as_deref() == Some(name)
}
