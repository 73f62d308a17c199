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
#[cfg(unix)]
fn a_dangling_link_gets_its_target_made() {
    use std::os::unix::fs::symlink;
    let folder = Folder::with(&[("a.weft", "print(1)")]);
    std::fs::create_dir(folder.path("out")).unwrap();
    for (link, target) in [("first.wfb", "out/second"), ("out/second", "real.wfb"), ("loop", "loop"), ("lost", "no/x")]
    {
        symlink(target, folder.path(link)).unwrap();
    }
    folder.weft("build a.weft -o first.wfb").exits(0);
    folder.weft("run out/real.wfb").exits(0).prints("1\n");
    folder.weft("build a.weft -o loop").exits(2).says("cannot write loop");
    folder.weft("build a.weft -o lost").exits(2).says("cannot write lost");
    assert!(["first.wfb", "out/second", "loop", "lost"].iter().all(|link| folder.path(link).is_symlink()));
}

#[test]
#[cfg(unix)]
fn a_replaced_file_keeps_its_owner_and_permissions() {
    use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
    let folder = Folder::with(&[("a.weft", "print(1)"), ("a.wfb", "old")]);
    let path = folder.path("a.wfb");
    // Only root can give a file away. For anyone else this checks the permissions alone.
    _ = chown(&path, Some(1234), Some(4321));
    std::fs::set_permissions(&path, PermissionsExt::from_mode(0o640)).unwrap();
    let old = path.metadata().unwrap();
    folder.weft("build a.weft").exits(0);
    let new = path.metadata().unwrap();
    assert_eq!((new.uid(), new.gid(), new.mode()), (old.uid(), old.gid(), old.mode()));
    assert_ne!(new.ino(), old.ino(), "it was written in place");
}

#[test]
fn a_leftover_temporary_file_is_left_alone() {
    use std::io::Write;
    let folder = Folder::with(&[]);
    let mut child = folder.command(&["build", "-", "-o", "a.wfb"]).spawn().unwrap();
    let leftovers = ["", "-0", "-1"].map(|attempt| format!(".weft-{}{attempt}.tmp", child.id()));
    for name in &leftovers {
        std::fs::write(folder.path(name), "left").unwrap();
    }
    child.stdin.take().unwrap().write_all(b"print(1)").unwrap();
    assert!(child.wait().unwrap().success());
    folder.weft("run a.wfb").exits(0).prints("1\n");
    assert!(leftovers.iter().all(|name| folder.read(name) == b"left"));
}

#[test]
fn a_damaged_module_is_rejected() {
    let folder = Folder::with(&[("fib.weft", FIB)]);
    folder.weft("build fib.weft").exits(0);
    let whole = folder.read("fib.wfb");
    folder.feed("run -", &whole[..whole.len() - 1]).exits(3).stays_tame();
}
