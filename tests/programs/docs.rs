//! Runs the script and assembly examples of the manual, and those under examples/.

use crate::harness::{check_each, check_source, files_in, read};

#[test]
fn examples_in_the_manual() {
    for (page, suffix) in [("docs/script.md", "weft"), ("docs/bytecode.md", "wfa"), ("docs/languages.md", "wfa")] {
        let text = read(page);
        let blocks: Vec<&str> =
            text.split(&format!("```{suffix}\n")).skip(1).flat_map(|rest| rest.split("```").next()).collect();
        assert!(!blocks.is_empty());
        check_each((1..).map(|number| format!("{page}#{number}.{suffix}")).zip(blocks), check_source);
    }
}

#[test]
fn example_programs() {
    let programs = files_in("examples").into_iter().filter(|path| path.ends_with(".weft") || path.ends_with(".wfa"));
    check_each(programs.map(|path| (path.clone(), read(path))), |path, text| {
        // Its default size is for native code, and would take the reference interpreter minutes.
        let small = if path.ends_with("/fib.weft") { "// args: 15\n// out: fib(15) = 610\n" } else { "" };
        check_source(path, &format!("{text}{small}"))
    });
}
