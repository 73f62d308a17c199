//! What `weft run` can report: `--stats`, `--trace`, `--count` and `--profile`.

use crate::harness::{ENGINES, FIB, script};

#[test]
fn stats_follow_a_trap_too_and_fuel_is_the_same_everywhere() {
    let fuel = ENGINES.map(|engine| {
        let source = "a := [0]; push(a, a); for i := range 100 { a[0] += i }; a[5]";
        let ended = script(&format!("--stats --fuel 1M --engine {engine}"), source).exits(1).says("out of range");
        assert!(ended.stat("peak_heap_bytes") > 0.0 && ended.stat("compile_ms") >= 0.0);
        assert_eq!(["functions_not_compiled", "leaked_objects"].map(|name| ended.stat(name)), [0.0; 2]);
        ended.stat("fuel_used")
    });
    assert!(fuel[0] > 100.0 && fuel == [fuel[0]; 4], "{fuel:?}");
    let unmetered = script("--stats --engine reference", "").exits(0);
    assert!(!unmetered.stderr.contains("fuel_used"));
    assert_eq!(["functions_compiled", "osr_entries", "deopts"].map(|name| unmetered.stat(name)), [0.0; 3]);
}

#[test]
fn a_trace_has_each_instruction_with_its_stack() {
    let source = "func main()\n    int 2\n    int 3\n    add\n    call.host print 1\n    halt\nend";
    let ended = script("--lang assembly --trace", source).exits(0).prints("5\n");
    let lines = ended.stderr.lines().filter(|line| !line.starts_with(';'));
    let lines: Vec<String> = lines.map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect();
    assert_eq!(lines, ["0 int 2 []", "1 int 3 [2]", "2 add [2, 3]", "3 call.host print 1 [5]", "4 halt [nil]"]);
}

#[test]
fn a_trace_cuts_huge_values_short_and_escapes_text() {
    let source =
        "a := array(100000, \"\\x1b[2J\"); a[0] = a; len(a); s := strings.repeat(\"é\", 100000); r := {}; r[s] = s";
    script("--trace", source).exits(0).says("[..., \"\\x1b[2J\"").says(" more]").says("é\"...").stays_tame();
}

#[test]
fn tracing_changes_neither_fuel_nor_limits() {
    let fuel = |flags| script(flags, FIB).exits(0).prints("5\n").stat("fuel_used");
    assert_eq!(fuel("--fuel 1M --stats --trace 5"), fuel("--fuel 1M --stats 5"));
    script("--trace --fuel 10", "for {}").exits(1).says("out of fuel");
    script("--trace --timeout 10ms", "for {}").exits(1).says("time limit");
}

#[test]
fn count_finds_the_busy_function_and_line() {
    let ended = script("--count 10", FIB).exits(0).prints("55\n");
    let rows: Vec<Vec<&str>> = ended.stderr.lines().map(|line| line.split_whitespace().collect()).collect();
    assert_eq!(rows[1][2..], ["177", "fib"]);
    assert_eq!(rows[5][2], "<stdin>:2");
    script("--count --fuel 100", "for {}").exits(1).says("out of fuel").says("for {}");
}

#[test]
fn an_engine_that_compiles_nothing_says_so() {
    script("--profile --engine reference 5", FIB).exits(0).says("compiled nothing");
}

#[test]
fn passes_can_be_switched_off_by_name() {
    script(&format!("--disable-pass {} 15", weft::Config::passes().join(",")), FIB).exits(0).prints("610\n");
    script("--disable-pass all --engine jit 15", FIB).exits(0).prints("610\n");
    script("--disable-pass absent", "").exits(2).says(weft::Config::passes()[0]);
}

#[cfg(feature = "jit")]
mod native {
    use crate::harness::{Folder, script};

    const TURNS_TO_FLOATS: &str = "\
func scale(inputs, i) {
    return inputs[i] * 2
}
inputs := array(2000000, 1)
push(inputs, 0.5)
for i := range inputs { scale(inputs, i) }
";

    #[test]
    fn a_profile_names_the_line_whose_guard_failed() {
        let ended =
            script("--profile --stats --no-threads", TURNS_TO_FLOATS).exits(0).says("native").says("failed guard");
        let ended = ended.says("<stdin>:2  return inputs[i] * 2");
        assert!(["functions_compiled", "osr_entries", "deopts"].iter().all(|name| ended.stat(name) >= 1.0));
    }

    #[test]
    fn a_function_that_stays_threaded_is_named_with_the_reason() {
        let source = format!("func huge(x) {{\n{}return x\n}}\nprint(huge(1))", "x = x * x - x + 1\n".repeat(20000));
        let ended = script("--engine jit --stats --profile", &source).exits(0).prints("1\n");
        let ended = ended.says("stayed_threaded: huge (too large: ").says("threaded; too large: ");
        assert_eq!(ended.stat("functions_not_compiled"), 1.0);
    }

    #[test]
    #[cfg(target_os = "linux")]
    fn a_perf_map_names_guest_functions() {
        let folder = Folder::with(&[("a.weft", "func named() { return 1 }\nlist := [named]\nlist[len(args())]()")]);
        let mut child = folder.command(&["run", "a.weft", "--engine", "jit", "--perf-map"]).spawn().unwrap();
        assert!(child.wait().unwrap().success());
        let path = format!("/tmp/perf-{}.map", child.id());
        let map = std::fs::read_to_string(&path).unwrap();
        std::fs::remove_file(path).unwrap();
        assert!(map.contains("named"), "{map}");
    }
}
