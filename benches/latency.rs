//! How long single calls take while a large function turns hot. A mean would hide the one call that
//! waits for the compiler, so this times every call and reports the slowest.

use std::time::{Duration, Instant};

use weft::{EngineKind, Linker};

const CALLS: i64 = 100_000;
const CLAUSES: i64 = 400;
const SLOW: Duration = Duration::from_millis(1);

fn rule_source() -> String {
    let clause = |i: i64| {
        let divisor = 2 + i % 5;
        format!(
            "if (amount + {i}) % {divisor} == 0 || land == \"c{i}\" {{ score += amount }} else {{ score -= {i} }}\n"
        )
    };
    format!("func rule(amount, land) {{ score := 0\n{}return score }}", (0..CLAUSES).map(clause).collect::<String>())
}

/// What the rule gives for a land that no clause names.
fn expected_score(amount: i64) -> i64 {
    (0..CLAUSES).map(|i| if (amount + i) % (2 + i % 5) == 0 { amount } else { -i }).sum()
}

fn measure(kind: EngineKind) -> weft::Result<()> {
    let linker: Linker = Linker::new(&kind.into());
    let mut instance = linker.instantiate(&linker.compile("rule.weft", rule_source())?, ())?;
    // Each call's time and its number, counted from 1.
    let mut calls: Vec<(Duration, i64)> = Vec::with_capacity(CALLS as usize);
    let mut first_native = None;
    for number in 1..=CALLS {
        let start = Instant::now();
        let score: i64 = instance.call("rule", (number, "de"))?;
        calls.push((start.elapsed(), number));
        assert_eq!(score, expected_score(number), "call {number} on {kind}");
        if first_native.is_none() && instance.stats().functions_compiled > 0 {
            first_native = Some(number);
        }
    }

    // The first call also translates the function for the interpreter, so it is shown apart.
    let (first, _) = calls.remove(0);
    calls.sort_unstable();
    let (longest, longest_number) = calls[calls.len() - 1];
    println!("{kind}: {CALLS} calls of a rule of {CLAUSES} clauses");
    println!("  first call         {first:.1?}");
    println!("  median             {:.1?}", calls[calls.len() / 2].0);
    println!("  99.9th percentile  {:.1?}", calls[calls.len() * 999 / 1000].0);
    println!("  longest            {longest:.1?}, call {longest_number}");
    println!("  over {SLOW:<13?} {}", calls.iter().filter(|&&(time, _)| time > SLOW).count());
    println!("  native code        {}", first_native.map_or("never".into(), |number| format!("from call {number}")));
    Ok(())
}

fn main() -> weft::Result<()> {
    measure(EngineKind::Tiered)?;
    measure(EngineKind::Threaded)
}
