//! Faults that can be planted in the engines, to show that the fuzzer finds them.
//!
//! Without the feature `planted-faults`, [`planted`] is constant and the faulty code is compiled away.

#![cfg_attr(not(all(feature = "jit", feature = "cli", feature = "diff")), allow(dead_code))]

/// Every fault's name, and what it gets wrong. `.ci/planted-faults` tries each in turn.
pub(crate) const FAULTS: &[(&str, &str)] = &[
    ("add-zero-folded", "folds x + 0.0 to x, which is wrong for -0.0"),
    ("append-ignores-map", "appends to an object's dense part although its map may have that key or the next"),
    ("borrowed-past-store", "keeps no count of a loaded object whose place is then overwritten"),
    ("bounds-off-by-one", "removes a bounds check from a loop that runs one element too far"),
    ("cached-shape-unchecked", "takes a name's slot from the cache, whichever shape it was found in"),
    ("caller-register-lost", "leaves a register out when it rebuilds the caller of an inlined frame"),
    ("catcher-forgets-callers", "leaves the callers' registers out when an inlined frame catches its first trap"),
    ("count-kept-at-exit", "forgets a decrement when it leaves native code"),
    ("debugger-frees-late", "lets a debugger hold values, which it frees after its borrow has ended"),
    ("floor-ignores-divisor", "rounds a quotient down as if its divisor were positive"),
    ("fuel-not-saved-at-exit", "forgets the fuel spent when it leaves native code"),
    ("hoisted-past-store", "moves a load out of a loop that writes its place"),
    ("hook-unnoticed", "takes the length of an object, or compares two, without a look at their links"),
    ("inexact-comparison", "compares a large int with a float by rounding it"),
    ("inlined-depth-uncounted", "does not count inlined calls against the depth limit"),
    ("key-type-ignored", "finds a key in a map by its payload alone"),
    ("later-constant-hoisted", "loads a later module's constant before the test that shows the module to be loaded"),
    ("lease-dropped", "lets the ids that native code tests for be given to another module"),
    ("lost-decrement", "never releases a result that is not used"),
    ("missing-element-guard", "trusts that an array's elements still have the type that was seen"),
    ("missing-shape-guard", "trusts that a struct still has the shape that was seen"),
    ("missing-type-guard", "trusts that a value is still a float"),
    ("nan-counts-as-true", "takes NaN for true in a language where it and zero are false"),
    ("negative-index", "checks an index against the length only"),
    ("override-unnoticed", "trusts that an object or a link still lacks a name"),
    ("pausable-call-unmetered", "runs unmetered code for a call that can pause, if it starts with no limit"),
    ("repeated-effect", "leaves to a point before a store or a call that has been made"),
    ("restart-loses-operand", "leaves a register out of a native frame that pauses within an instruction"),
    ("scoped-local-dropped", "lets go of a local that is in scope during a call, because it is not read again"),
    ("spare-arguments-uncounted", "leaves spare arguments out of the count that a known variadic callee gets"),
    ("stale-load", "reuses a loaded value after a store through another name"),
    ("stale-uniform-flag", "leaves an array marked as all of one type after storing another"),
    ("store-skips-hook", "stores under an absent key without a look at the link"),
    ("suspended-frame-incomplete", "saves nil for the values of a native frame that is suspended in a call"),
    ("virtual-field-lost", "rebuilds an object that was optimised away with the wrong fields"),
    ("wrong-fuel", "charges one unit too few for a block whose check was merged"),
    ("wrong-shift", "shifts right without keeping the sign"),
];

/// The environment variable that names the fault to plant.
const VARIABLE: &str = "WEFT_PLANTED_FAULT";

/// Whether the engine should make this mistake.
#[inline(always)]
pub(crate) fn planted(name: &str) -> bool {
    static CHOSEN: std::sync::OnceLock<Option<String>> = std::sync::OnceLock::new();
    debug_assert!(FAULTS.iter().any(|&(listed, _)| listed == name), "the fault `{name}` is not listed");
    cfg!(feature = "planted-faults") && CHOSEN.get_or_init(|| std::env::var(VARIABLE).ok()).as_deref() == Some(name)
}
