//! A thousand instances of one module take turns on one thread. Each turn is an equal measure of
//! fuel, so the order in which they finish is the same on every engine and every machine.
//!
//! Run it with `cargo run --example turns`.

use std::collections::VecDeque;
use std::error::Error;
use std::io::{self, Write};

use weft::{Engine, Func, Instance, Linker, Module, Progress};

const SCRIPT: &str = "
func collatz(n) {
    steps := 0
    for n != 1 {
        n = n % 2 == 0 ? n / 2 : 3 * n + 1
        steps++
    }
    return steps
}
";

const FUEL_PER_TURN: u64 = 200;

/// The data of each instance is the number that it started from.
type Task = Instance<i64>;

pub(crate) fn run(engine: &Engine, out: &mut impl Write) -> Result<(), Box<dyn Error>> {
    let linker: Linker<i64> = Linker::new(engine);
    let module: Module = linker.compile("collatz.weft", SCRIPT)?;
    let mut queue: VecDeque<Task> = (1..=1000).map(|n| linker.instantiate(&module, n)).collect::<Result<_, _>>()?;
    let mut finished: Vec<(i64, u64)> = Vec::new();
    let mut turns: usize = 0;
    while let Some(mut task) = queue.pop_front() {
        turns += 1;
        // What is left over is kept, so a step that costs more than one turn is paid for in the end.
        task.set_fuel(task.fuel().unwrap_or(0) + FUEL_PER_TURN);
        let progress: Progress<u64> = if task.is_paused() {
            task.resume()?
        } else {
            let (collatz, n): (Func, i64) = (task.func("collatz")?, *task.data());
            task.start(&collatz, n)?
        };
        match progress {
            Progress::Done(steps) => finished.push((task.into_data(), steps)),
            _ => queue.push_back(task),
        }
    }
    writeln!(
        out,
        "{} instances took {} steps in all",
        finished.len(),
        finished.iter().map(|task| task.1).sum::<u64>()
    )?;
    if let Some((n, steps)) = finished.last() {
        writeln!(out, "the last to finish started from {n} and took {steps} steps")?;
    }
    writeln!(out, "there were {turns} turns")?;
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    run(&Engine::default(), &mut io::stdout())
}
