//! Compares ways to dispatch threaded code, on a toy register machine whose words and values are
//! laid out as Weft's are. The same handlers serve each way.

use std::hint::black_box;
use std::time::{Duration, Instant};

#[derive(Clone, Copy)]
struct Value {
    is_int: bool,
    bits: i64,
}

type Registers = [Value; 256];
/// Gives the word to go on from, if the program has not ended.
type Handler = for<'a> fn(&'a Word<'a>, &mut Registers, u32) -> Option<&'a Word<'a>>;

struct Word<'a> {
    handler: Handler,
    opcode: u8,
    operands: [u8; 3],
    /// Safe code cannot step a pointer, so each word names the next and its jump's target.
    links: [std::cell::Cell<Option<&'a Word<'a>>>; 2],
}

const ADD: u8 = 0;
const XOR: u8 = 1;
const AND: u8 = 2;
const MUL: u8 = 3;
const JUMP_IF_LESS: u8 = 4;

const TRAMPOLINE: u8 = 0;
const TAIL_CALLS: u8 = 1;
const BUDGETED: u8 = 2;
const BUDGET: u32 = 500;

/// Runs one word, and says whether it jumps. A value that is no int ends the program.
#[inline(always)]
fn step(opcode: u8, word: &Word<'_>, registers: &mut Registers) -> Option<bool> {
    let [dst, a, b] = word.operands.map(usize::from);
    let (a, b): (i64, i64) =
        (registers[a].is_int && registers[b].is_int).then(|| (registers[a].bits, registers[b].bits))?;
    let bits: i64 = match opcode {
        ADD => a.wrapping_add(b),
        XOR => a ^ b,
        AND => a & b,
        MUL => a.wrapping_mul(b),
        _ => return Some(a < b),
    };
    registers[dst] = Value { is_int: true, bits };
    Some(false)
}

fn handler<'a, const OPCODE: u8, const WAY: u8>(
    word: &'a Word<'a>,
    registers: &mut Registers,
    budget: u32,
) -> Option<&'a Word<'a>> {
    if !step(OPCODE, word, registers)? {
        let next: &Word<'a> = word.links[0].get()?;
        return if WAY == TRAMPOLINE { Some(next) } else { (next.handler)(next, registers, budget) };
    }
    let (target, budget): (&Word<'a>, u32) = (word.links[1].get()?, budget - u32::from(WAY == BUDGETED));
    if WAY == TRAMPOLINE || (WAY == BUDGETED && budget == 0) {
        Some(target)
    } else {
        (target.handler)(target, registers, budget)
    }
}

#[inline(never)]
fn by_handlers<'a>(mut word: &'a Word<'a>, registers: &mut Registers) -> Option<()> {
    loop {
        word = (word.handler)(word, registers, BUDGET)?;
    }
}

#[inline(never)]
fn by_match<'a>(mut word: &'a Word<'a>, registers: &mut Registers) -> Option<()> {
    loop {
        word = if step(word.opcode, word, registers)? { word.links[1].get()? } else { word.links[0].get()? };
    }
}

/// Times a loop that mixes a counter into a checksum, with one branch that depends on the data.
fn time<const WAY: u8>(run: for<'a> fn(&'a Word<'a>, &mut Registers) -> Option<()>) -> (Duration, i64) {
    // Unoptimised, plain tail calls nest, so there the loop must be short.
    let passes: i64 = if cfg!(debug_assertions) { 200 } else { 5_000_000 };
    let handlers: [Handler; 5] = [
        handler::<ADD, WAY>,
        handler::<XOR, WAY>,
        handler::<AND, WAY>,
        handler::<MUL, WAY>,
        handler::<JUMP_IF_LESS, WAY>,
    ];
    let code: [(u8, [u8; 3]); 8] = black_box([
        (AND, [6, 0, 3]),
        (MUL, [7, 0, 3]),
        (JUMP_IF_LESS, [4, 6, 1]),
        (XOR, [7, 7, 6]),
        (ADD, [5, 5, 7]),
        (XOR, [4, 4, 6]),
        (ADD, [0, 0, 1]),
        (JUMP_IF_LESS, [0, 0, 2]),
    ]);
    let words: [Word<'_>; 8] = code.map(|(opcode, operands)| Word {
        handler: handlers[usize::from(opcode)],
        opcode,
        operands,
        links: Default::default(),
    });
    for (index, word) in words.iter().enumerate() {
        word.links[0].set(words.get(index + 1));
        word.links[1].set(words.get(usize::from(word.operands[0])));
    }
    let mut registers: Registers =
        std::array::from_fn(|index| Value { is_int: true, bits: *[0, 1, passes, 3].get(index).unwrap_or(&0) });
    let started: Instant = Instant::now();
    run(&words[0], black_box(&mut registers));
    (started.elapsed(), registers[5].bits)
}

fn main() {
    let names: [&str; 4] = ["tail calls with a budget", "plain tail calls", "match loop", "trampoline"];
    let mut best: [Duration; 4] = [Duration::MAX; 4];
    for _ in 0..15 {
        let round: [(Duration, i64); 4] = [
            time::<BUDGETED>(by_handlers),
            time::<TAIL_CALLS>(by_handlers),
            time::<TRAMPOLINE>(by_match),
            time::<TRAMPOLINE>(by_handlers),
        ];
        assert!(round.iter().all(|&(_, checksum)| checksum == round[0].1));
        best = std::array::from_fn(|way| best[way].min(round[way].0));
    }
    for (name, time) in names.iter().zip(best) {
        println!("{name:26}{:.2}", time.as_secs_f64() / best[0].as_secs_f64());
    }
}
