//! `weft debug`, with its commands piped in.

use crate::harness::{Ended, Folder};

const PROGRAM: &str = "\
prices := map()
func cost(order) {
    total := 0
    add := func(amount) { total += amount }
    for _, item := range order.items {
        add(prices[item])
    }
    return total
}
prices[\"tea\"] = 3
print(cost({items: [\"tea\", \"tea\"]}))
print(cost({items: args()}))
";

/// The commands are separated by `;`.
fn debug_source(source: &str, flags: &str, commands: &str) -> Ended {
    Folder::with(&[("a.weft", source), ("input", "from file")])
        .feed(&format!("debug a.weft {flags}"), commands.replace(';', "\n"))
}

fn debug(commands: &str) -> Ended {
    debug_source(PROGRAM, "", commands)
}

/// The lines at which it stopped.
fn stops(ended: &Ended) -> Vec<u32> {
    let current = ended.stderr.lines().filter_map(|line| line.trim_start_matches([' ', '*']).strip_prefix(">  "));
    current.map(|line| line.split_whitespace().next().unwrap().parse().unwrap()).collect()
}

#[test]
fn steps_go_over_into_and_out_and_enter_repeats() {
    assert_eq!(stops(&debug("next;;;").exits(0).prints("6\n")), [1, 10, 11, 12]);
    assert_eq!(stops(&debug("n 2;step;s;n;n;s;out;finish").exits(0).prints("")), [1, 11, 3, 4, 5, 6, 4, 5, 11]);
    debug("n;stepi;si").exits(0).says("next  int 3    stack [map{}, \"tea\"]");
}

#[test]
fn breakpoints_are_set_listed_and_deleted() {
    let ended = debug("break 6;b cost;b a.weft:8;b;c;c;c;delete 1;c;delete;c;c").exits(0).prints("6\n0\n");
    assert_eq!(stops(&ended), [1, 3, 6, 6, 8]);
    ended.says("2  the start of cost").says("The program has finished.").says("the program has ended");
    assert_eq!(stops(&debug("b 6;continue 2;restart;c")), [1, 6, 1, 6]);
}

#[test]
fn values_are_shown_in_the_sources_own_terms() {
    let ended = debug("b 6;c 2;s;locals;up;locals;p order.items[1];p prices[item];p prices[\"tea\"];globals;bt;stack");
    ended
        .says("total = 3\namount = 3\n")
        .says("order = {items: [\"tea\", \"tea\"]}\ntotal = 3\nadd = func cost.add\nitem = \"tea\"\n")
        .says("order.items[1] = \"tea\"\nprices[item] = 3\nprices[\"tea\"] = 3\nprices = map{\"tea\": 3}\n")
        .says("  #0 cost.add at a.weft:4\n> #1 cost at a.weft:6\n  #2 <main> at a.weft:11\n");
}

#[test]
fn it_stops_at_a_trap() {
    let ended = debug_source(PROGRAM, "coffee", "c;up;p item;list;c").exits(1).prints("6\n");
    ended.says("has trapped").says("item = \"coffee\"").says(" >    6          add(prices[item])").says("has ended");
    debug_source("for {}", "--fuel 100", "c").exits(1).says("out of fuel");
}

#[test]
fn a_mistaken_command_loses_nothing() {
    let mistakes =
        "nxet;b 99;b cots;b other.weft:1;d 7;n x;p;p prics;p prices[;p prices.a;p 1 + 1;up;down;list 99;bt 1";
    let ended = debug(&format!("n;{mistakes};c")).exits(0).prints("6\n0\n");
    assert_eq!(ended.stderr.matches("error: ").count(), mistakes.split(';').count());
    ended.says("did you mean `next`").says("did you mean `cost`").says("did you mean `prices`");
    debug_source("(", "", "c").exits(3);
}

#[test]
fn the_program_reads_the_next_line_or_a_file() {
    debug_source("print(read_line())\nx := 1", "", "n;typed;c").exits(0).prints("typed\n").says("finished");
    debug_source("print(read_line())", "--input input", "c").exits(0).prints("from file\n");
    debug_source("", "--input absent", "").exits(2).says("cannot read absent");
}

#[test]
fn deep_calls_and_wild_values_stay_tame() {
    let source = "wild := array(9999, \"\\x1b[2J\") // \x1b[2J\nfunc f() { f() }\nf()";
    let ended = debug_source(source, "--max-depth 5000", "c;bt;up 2500;bt;g;p wild;list 1;\x1b[2J").exits(1);
    ended.says("... 4980 more calls").says("> #2500 f").stays_tame();
}

#[test]
fn assembly_and_modules_without_source_can_be_stepped() {
    let folder = Folder::with(&[("a.wfa", "func main()\n    local n\n    int 4\n    local.set n\n    halt\nend")]);
    folder.feed("debug a.wfa", "s\nstack\ns\nlocals\ns\nbt").exits(0).says("  0  4").says("n = 4").says("finished");
    folder.weft("build a.wfa --strip").exits(0);
    folder.feed("debug a.wfb", "s\nlist").exits(0).says("next  local.set n    stack [4]").says("no source text");
}
