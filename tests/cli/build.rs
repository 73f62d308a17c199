//! `weft build`.

use crate::harness::{ENGINES, FIB, Folder};

#[test]
fn a_built_module_runs_and_is_the_same_each_time() {
    let folder = Folder::with(&[("fib.weft", FIB)]);
    folder.weft("build fib.weft -o out.wfb").exits(0).prints("").says_nothing();
    folder.weft("build fib.weft").exits(0);
    assert_eq!(folder.read("out.wfb"), folder.read("fib.wfb"));
    for engine in ENGINES {
        folder.weft(&format!("run out.wfb --engine {engine} 10")).exits(0).prints("55\n");
    }
    folder.feed("run - 10", folder.read("out.wfb")).exits(0).prints("55\n");
    assert_eq!(folder.command(&["build", "fib.weft", "-o", "-"]).output().unwrap().stdout, folder.read("out.wfb"));
}

#[test]
fn a_stripped_module_keeps_its_places_but_not_its_text() {
    let folder = Folder::with(&[("a.weft", "\npanic(1) // secret")]);
    folder.weft("build a.weft").exits(0);
    folder.weft("run a.wfb").exits(1).says("secret");
    folder.weft("build a.weft --strip").exits(0);
    assert!(!folder.weft("run a.wfb").exits(1).says("a.weft:2:1").stderr.contains("secret"));
}

#[test]
fn a_failure_leaves_every_file_as_it_was() {
    let folder = Folder::with(&[("good.weft", "print(1)"), ("bad.weft", "x :="), ("old.wfb", "old"), ("plain", "1")]);
    folder.weft("build bad.weft -o old.wfb").exits(3);
    folder.weft("build good.weft -o bad.weft").exits(2).says("source file");
    folder.weft("build plain -o ./plain").exits(2).says("source file");
    folder.weft("build good.weft -o absent/out.wfb").exits(2).says("cannot write absent/out.wfb");
    folder.weft("build good.weft -o .").exits(2).says("cannot write");
    assert_eq!(["old.wfb", "bad.weft", "plain"].map(|name| folder.read(name)), [&b"old"[..], b"x :=", b"1"]);
    assert_eq!(std::fs::read_dir(folder.path("")).unwrap().count(), 4);
}

#[test]
#[cfg(unix)]
fn a_link_is_written_through() {
    let folder = Folder::with(&[("a.weft", "print(1)"), ("real.wfb", "old")]);
    std::os::unix::fs::symlink("real.wfb", folder.path("link.wfb")).unwrap();
    folder.weft("build a.weft -o link.wfb").exits(0);
    folder.weft("run real.wfb").exits(0).prints("1\n");
}

#[test]
fn a_damaged_module_is_rejected() {
    let folder = Folder::with(&[("fib.weft", FIB)]);
    folder.weft("build fib.weft").exits(0);
    let whole = folder.read("fib.wfb");
    folder.feed("run -", &whole[..whole.len() - 1]).exits(3).stays_tame();
}
