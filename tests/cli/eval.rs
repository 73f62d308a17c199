//! `weft eval`.

use crate::harness::{ENGINES, Ended, Folder, finish};

fn eval(arguments: &[&str]) -> Ended {
    finish(Folder::with(&[]).command(&[&["eval"], arguments].concat()), b"")
}

#[test]
fn the_value_is_shown_as_print_shows_it() {
    for engine in ENGINES {
        eval(&["-1 - 1.5", "--engine", engine]).exits(0).prints("-2.5\n");
    }
    eval(&["strings.upper(\"a\")"]).exits(0).prints("A\n");
    eval(&["{a: [nil, \"b\"]}"]).exits(0).prints("{a: [nil, \"b\"]}\n");
}

#[test]
fn any_literal_can_be_set() {
    for literal in ["nil", "true", "-9223372036854775808", "1e21", "[\"a=b\", []]", "{z: 1, a: {b: [2.0]}}"] {
        eval(&["x", "--set", &format!("x={literal}")]).exits(0).prints(&format!("{literal}\n"));
    }
    eval(&["[type(x), x[0], y]", "--set", "x=\"\\xff\"", "--set", "y=1", "--set", "y=2"])
        .prints("[\"string\", 255, 2]\n");
}

#[test]
fn each_failure_has_its_status() {
    eval(&["1 / 0"]).exits(1).prints("").says("division by zero");
    eval(&["func() { for {} }()", "--fuel", "100"]).exits(1).says("out of fuel");
    eval(&["1 +"]).exits(3).says("<expression>:1:");
    eval(&["agee", "--set", "age=1"]).exits(3).says("did you mean `age`");
    eval(&["name", "--set", "name=Tom"]).exits(2).says("quotes");
    for setting in ["x", "=1", "1x=1", "x=", "x=func() { for {} }()", "x=print(1)"] {
        eval(&["1", "--set", setting]).exits(2).prints("");
    }
}
