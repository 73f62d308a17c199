//! `weft dis`.

use crate::harness::{FIB, Folder};

#[test]
fn bytecode_is_assembly_that_runs() {
    let folder = Folder::with(&[("fib.weft", FIB)]);
    let listing = folder.weft("dis fib.weft").exits(0).shows("; 2: if n < 2 { return n }").stdout;
    folder.feed("run - --lang assembly 10", listing).exits(0).prints("55\n");
    assert!(!folder.weft("dis fib.weft --no-source").exits(0).stdout.contains(';'));
}

#[test]
fn functions_can_be_picked() {
    let folder = Folder::with(&[("fib.weft", FIB)]);
    let listing = folder.weft("dis fib.weft --function fib").exits(0).shows("func fib(").stdout;
    assert_eq!(listing.matches("func ").count(), 1);
    folder.weft("dis fib.weft --function fob").exits(2).says("did you mean `fib`");
}

#[test]
fn a_module_with_external_functions_has_only_bytecode() {
    let folder = Folder::with(&[("later.wfa", "extern f()\nfunc g()\n call f  return\nend\nfunc h()\n return\nend")]);
    folder.weft("build later.wfa").exits(0);
    folder.weft("dis later.wfb --function g --no-source").exits(0).prints("func g()\n    call f\n    return\nend\n\n");
    folder.weft("dis later.wfb --show register").exits(2).says("needs `f` from another");
}

#[test]
fn a_module_shows_the_source_that_it_holds() {
    let folder = Folder::with(&[("fib.weft", FIB)]);
    folder.weft("build fib.weft").exits(0);
    folder.weft("dis fib.wfb --show source").exits(0).prints(FIB);
    folder.weft("build fib.weft --strip").exits(0);
    folder.weft("dis fib.wfb --show source").exits(2).says("no source text");
}

#[test]
fn no_stage_lets_a_guest_reach_the_terminal() {
    let folder = Folder::with(&[("wild.weft", "print(\"\\x1b[2J\") // \x1b[2J")]);
    let native_stages = ["ssa", "clif", "native"].into_iter().filter(|_| cfg!(feature = "jit"));
    for stage in ["source", "bytecode", "register"].into_iter().chain(native_stages) {
        folder.weft(&format!("dis wild.weft --show {stage}")).exits(0).stays_tame();
    }
}

#[test]
fn mistakes_are_refused() {
    let folder = Folder::with(&[("fib.weft", FIB), ("bad.weft", "(")]);
    folder.weft("dis bad.weft").exits(3).prints("");
    folder.weft("dis fib.weft --show nativ").exits(2).says("native");
    folder.weft("dis fib.weft --show native --target mips").exits(2).says("aarch64");
}

#[test]
fn every_stage_has_source_lines_for_both_targets() {
    let folder = Folder::with(&[("fib.weft", FIB)]);
    let native_stages = [
        ("ssa", "return"),
        ("clif", "brif"),
        ("native --target x86_64", "%rsp"),
        ("native --target aarch64", "stp fp, lr"),
    ];
    for (stage, sign) in
        [("register", "call")].into_iter().chain(native_stages.into_iter().filter(|_| cfg!(feature = "jit")))
    {
        let listing = folder.weft(&format!("dis fib.weft --function fib --show {stage}")).exits(0).shows(sign);
        listing.shows("; 2: if n < 2 { return n }").shows("; 3: return fib(n - 1) + fib(n - 2)");
    }
}

#[test]
#[cfg(feature = "jit")]
fn a_warm_listing_speculates_on_what_the_run_saw() {
    let folder = Folder::with(&[("fib.weft", FIB)]);
    folder.weft("dis fib.weft --function fib --show ssa").exits(0).shows("float.");
    let warm = folder.weft("dis fib.weft --function fib --show ssa --warm 12").exits(0).shows("int.add").says_nothing();
    assert!(warm.stdout.starts_with("func fib") && !warm.stdout.contains("float."), "{}", warm.stdout);
    folder.weft("dis fib.weft --show ssa --warm --fuel 100 50").exits(0).says("out of fuel").shows("func fib");
}
