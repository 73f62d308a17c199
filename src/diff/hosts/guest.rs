//! Generates the script that a host's actions work on.
//!
//! Each function is a loop over globals that the host changes. Some loops call no host function, so
//! that the compiler keeps what they read in registers, and only a pause for fuel lets the host in.

use crate::diff::random::Random;

/// The globals that hold the functions. The shrinker keeps only what the entry function refers to.
pub(super) const FUNCTIONS: &[&str] = &["run0", "run1", "run2"];

const PRELUDE: &str = r#"
table, text, list, lookup := array(40, 1), strings.repeat("ab", 40), [], map()
record := {x: 1, y: 2, items: [3, 4]}
thing, callback := token(5), func(k) { return k + len(table) }
func down(k) { return k <= 0 ? len(table) : down(k - 1) + 1 }
"#;

/// A field's name that is long enough for work on it to cost fuel.
const LONG_NAME: &str = "a_field_whose_name_runs_on_and_on_and_on_until_it_has_passed_sixty_four_bytes";

/// Statements that only read what the host may change.
const READS: &[&str] = &[
    "total += table[i]",
    "total += table[i]",
    "total += table[len(table) - 1]",
    "total += record.x + record.items[0]",
    "total += text[i]",
    "total += len(list) + len(lookup)",
    "for _, item := range record.items { total += item }",
    "total += callback(i)",
];

/// Statements that allocate, or pay for their work and so may pause in the middle of a block.
const WORK: &[&str] = &[
    "total += len(text + text)",
    "total += len(text + text)",
    "held := table; total += len(text + text); total += held[i]",
    "items := record.items; total += len(table[1:]); total += items[1]",
    "total += len(array(30, record))",
    "total += len(copy(record).items) + len(copy(table))",
    "total += len(string([record, table]))",
    "total += len(keys(lookup)) + len(keys(record))",
    "total += len(strings.split(text, \"b\"))",
    "if len(text) < 300 { text += \"c\" }",
    "lookup[text] = [i]; lookup[i % 7] = record",
    "table[i] = i; record.y = [total]",
    "push(list, {v: i}); if len(list) > 20 { list = [] }",
    "push(list, array(4000, i)); if len(list) > 12 { list = [] }",
    "ring := {next: nil, payload: list}; ring.next = ring",
    "fresh := {x: i}; fresh.$long = table; total += len(fresh.$long)",
    "record.$long = i; total += record.$long; delete(record, \"$long\")",
    "total += down(i % 9)",
    "if i == n - 2 { panic(record) }",
    "total += $earlier(2)",
];

/// Statements that run the host's code.
const HOST_CALLS: &[&str] = &[
    "total += receive()",
    "total += receive()",
    "total += later(i)",
    "total += later(i)",
    "total += back($earlier, 2)",
    "total += elsewhere($earlier, 3)",
    "total += lend($earlier, 2)",
    "total += swallow($earlier, 2)",
    "total += borrow(text, func(k) { text += \"d\"; text = text[1:] + \"\"; return k })",
    "held := table; meddle(i + n); total += held[0]",
    "total += thing.value",
    "total += table[i] + thing.meddled + table[i]",
    "thing.value = i; thing.add(2)",
    "total += thing.visit($earlier)",
    "push(list, token(i)); thing = token(n)",
    "hold([table, token(i)])",
    "spend(i * 7)",
    "if i == 5 { fail(record) }",
    "if i == 9 { crash() }",
    "if i == 7 { alarm() }",
];

/// What the host calls. Waiting before the loop lets it set a limit that the call did not start with.
const ENTRANCES: &[&str] = &[
    "$loop",
    "func(n) { return $loop(n + receive() % 2) + 0 }",
    "func(n) { total := $loop(n); try { total += receive() } catch e { }; return total + $loop(n) }",
    "func(n) { total := $loop(n); try { total += later(n) } catch e { }; return total + $loop(n) }",
];

pub(crate) fn source(random: &mut Random) -> String {
    let mut source = String::from(PRELUDE);
    for (index, global) in FUNCTIONS.iter().enumerate() {
        let earlier = if index == 0 { "down".into() } else { format!("loop{}", random.below(index)) };
        let host_calls = if random.percent(50) { 4 } else { 0 };
        let mut body = String::new();
        for _ in 0..random.between(2, 4) {
            let kind = random.weighted(&[(3, READS), (3, WORK), (host_calls, HOST_CALLS)]);
            let statement = random.pick(kind).replace("$earlier", &earlier).replace("$long", LONG_NAME);
            body += &match random.percent(if kind == HOST_CALLS { 60 } else { 10 }) {
                true => format!("    try {{ {statement} }} catch e {{ total++ }}\n"),
                false => format!("    {{ {statement} }}\n"),
            };
        }
        let name = format!("loop{index}");
        source += &format!("func {name}(n) {{\n  total := 0\n  for i := range n {{\n{body}  }}\n  return total\n}}\n");
        source += &format!("{global} := {}\n", random.pick(ENTRANCES).replace("$loop", &name));
    }
    source
}
