//! Generates scripts that test how frames are rebuilt.
//!
//! A hot loop calls down a chain of functions that are small enough to inline. Each holds a value
//! across its call, and some catch. Late in the run the innermost meets a surprise, without taking
//! a new branch, so that native code is left from the very instruction.

use super::random::Random;

/// How to make a value that is held across a call, and how to get an int from it afterwards.
const HELD: &[(&str, &str)] = &[
    ("x + 1", "h"),
    ("x * 0.5", "int(h)"),
    ("string(x)", "len(h)"),
    ("[x, t]", "h[1]"),
    ("{a: x, b: [t]}", "h.a + h.b[0]"),
    ("func() { return t }", "h()"),
    ("func() { x++; return x }", "h()"),
    ("shared[0]", "h.a"),
    ("t & 1 == 0 ? shared : [t]", "len(h)"),
];

/// Int expressions that trap, or meet something new, when `$late` is 1 in place of 0.
const SURPRISES: &[&str] = &[
    "len(\"abc\"[:1 + 9 * $late])",
    "int([\"12\", \"x\"][$late])",
    "len(array(-$late, x))",
    "len(strings.repeat(\"a\", -$late))",
    "x / (1 - $late)",
    "shared[$late].a",
    "x + [1, nil][$late]",
    "int([x, 1.5][$late] * 2)",
    "[{a: x}, {b: 1, a: 2}][$late].a",
    "[{a: x}, {b: 1}][$late].a",
    "[func(y) { return y }, func(y) { panic([y]) }][$late](x)",
    "[math.abs, 3][$late](x)",
];

const BODIES: &[&str] = &[
    "return $call",
    "h := $make; return $call + $use",
    "h := $make; return (func() { return $call + $use })()",
    "h := $make; for _ := range 2 { x += $call }; return x + $use",
    "h := $make; shared[0] = {a: $call}; return $use",
    "h := $make; shared[0].a++; x = $call; shared[0].a += $use; return x",
    "try { x = $call } catch e { }; return x",
    "h := $make; try { x = $call } catch e { x = len(string(e)) }; return x + $use",
    "h := $make; try { return $call + 1 } catch e { return $use }",
    "h := $make; try { x = $call } catch e { panic(h) }; return x",
    "h := $make; try { x = $call } catch e { x = $surprise }; return x + $use",
];

const PASSES: &[&str] = &[
    "x += $call & 15",
    "h := $make; x = ($call + $use) & 255",
    "try { x += $call & 15 } catch e { print(e) }",
    "h := $make; try { x = $call & 255 } catch e { print(e) }; print($use)",
];

pub(super) fn source(random: &mut Random) -> String {
    let passes: i64 = random.between(12, 24);
    let fill = |random: &mut Random, template: &str, call: &str| {
        let (make, read): (&str, &str) = random.pick(HELD);
        let late: String = format!("int(t {} {})", random.pick(&["==", ">="]), random.between(passes / 2, passes - 2));
        let text: String = template.replace("$call", call).replace("$make", make).replace("$use", &format!("({read})"));
        text.replace("$surprise", &format!("({})", random.pick(SURPRISES))).replace("$late", &late)
    };
    let (mut text, mut call): (String, String) = ("shared := [{a: 1}]\n".into(), "$surprise".into());
    for level in 0..random.weighted(&[(5, 1), (4, 2), (1, 3)]) {
        let body: &str = random.pick(BODIES);
        text += &format!("func f{level}(t, x) {{ {} }}\n", fill(random, body, &call));
        call = format!("f{level}(t, x)");
    }
    let pass: &str = random.pick(PASSES);
    let pass: String = fill(random, pass, &call);
    // A loop is left for the interpreter in one way, and a whole function in another.
    text + &match random.below(3) {
        0 => format!("x := 3\nfor t := range {passes} {{ {pass} }}\n"),
        1 => format!("func main(x) {{ for t := range {passes} {{ {pass} }}; print(x) }}\nmain(3)\n"),
        _ => format!("func pass(t, x) {{ {pass}; return x }}\nfor t := range {passes} {{ print(pass(t, t)) }}\n"),
    }
}
