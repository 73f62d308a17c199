//! `weft diff`, where the engines agree. The fuzzer's own tests plant faults to make them differ.

use crate::harness::{FIB, Folder};

#[test]
fn every_run_gets_the_arguments_and_the_input() {
    let folder = Folder::with(&[("fib.weft", FIB), ("echo.weft", "print(read_line(), read_line())")]);
    folder.weft("diff fib.weft -- 8").exits(0).prints("21\n").says("The engines agree");
    folder.weft("diff fib.weft --quiet --sweep-fuel 2").exits(0).prints("");
    folder.feed("diff echo.weft", "a\n").exits(0).prints("a nil\n");
}

#[test]
fn a_trap_on_which_all_agree_is_success() {
    let folder = Folder::with(&[]);
    folder.feed("diff -", "1 / len(args())").exits(0).says("division_by_zero");
    folder.feed("diff - --fuel 1k", "for {}").exits(0).says("out_of_fuel");
}

#[test]
fn comparing_nothing_is_no_success() {
    let folder = Folder::with(&[]);
    folder.feed("diff - --timeout 10ms", "for {}").exits(1).says("nothing was compared");
    folder.feed("diff -", "(").exits(3);
    let needs_another = "extern f()\nfunc main()\n call f  return\nend";
    folder.feed("diff - --lang assembly", needs_another).exits(3).says("needs `f` from another");
    folder.weft("diff absent.weft").exits(2);
}

#[cfg(all(feature = "planted-faults", feature = "jit"))]
#[test]
fn a_planted_fault_is_a_disagreement() {
    let folder = Folder::with(&[("shift.weft", "t := 0; for i := range 20000 { t += -i >> (i & 3) }; print(t)")]);
    for name in ["diff", "bench"] {
        let mut command = folder.command(&[name, "shift.weft"]);
        command.env("WEFT_PLANTED_FAULT", "wrong-shift");
        crate::harness::finish(command, b"").exits(4).says("`tiered`").says("differs from");
    }
}
