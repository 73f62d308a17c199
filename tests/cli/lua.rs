//! Lua programs at the command line.

use crate::harness::Folder;

#[test]
fn a_program_has_modules_arguments_and_an_exit_status() {
    let main: &str = "#!/usr/bin/env lua\nprint(require('twice')(...), arg[0])\nos.exit(5)";
    let folder = Folder::with(&[("main.lua", main), ("twice.lua", "return function(x) return x * 2 end")]);
    folder.weft("run main.lua -- 21").exits(5).prints("42\tmain.lua\n");
    folder.weft("run main.lua --sandbox").exits(1).says("module 'twice' not found");
    folder.weft("check main.lua").exits(0).says_nothing();
    folder.weft("build main.lua").exits(2).says("cannot be built");
}

#[test]
fn an_error_shows_only_the_programs_own_calls() {
    let folder = Folder::with(&[("a.lua", "local t = {}\nreturn t.x.y"), ("b.lua", "x = = 1")]);
    let ended = folder.weft("run a.lua").exits(1).says("a.lua:2: attempt to index a nil value (field 'x')");
    let calls: Vec<&str> = ended.stderr.lines().filter(|line| line.starts_with("  in ")).collect();
    assert_eq!(calls, ["  in main chunk at a.lua:2:11"]);
    folder.weft("check b.lua").exits(3).says("unexpected symbol near '='");
}
