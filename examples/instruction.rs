//! Host-defined instructions: a turtle that moves on a grid. The assembler, the verifier and every
//! engine treat them as they do the built-in ones.
//!
//! Run it with `cargo run --example instruction`.

use std::collections::HashSet;
use std::error::Error;
use std::io::{self, Write};

use weft::bytecode::InstructionShape;
use weft::{Caller, Engine, Instance, Linker};

const SPIRAL: &str = "
func main()
    local side: int
again:
    local.get side  int 2  iadd  dup  local.set side
    forward
    turn 1
    distance  int 8  ilt  jump.if again
    park
end
";

#[derive(Default)]
struct Turtle {
    place: (i64, i64),
    heading: i64,
    trail: HashSet<(i64, i64)>,
}

impl Turtle {
    fn step(&mut self) {
        let (dx, dy): (i64, i64) = [(1, 0), (0, 1), (-1, 0), (0, -1)][self.heading as usize];
        self.trail.insert(self.place);
        self.place = (self.place.0 + dx, self.place.1 + dy);
    }
}

fn turtle_linker(engine: &Engine) -> Linker<Turtle> {
    let mut linker: Linker<Turtle> = Linker::new(engine);
    // Its work grows with its operand, so it pays for that first.
    linker.instruction("forward", InstructionShape::new(1, 0), |mut caller: Caller<Turtle>, steps: u64| {
        caller.consume_fuel(steps).map(|()| (0..steps).for_each(|_| caller.data_mut().step()))
    });
    linker.instruction("turn", InstructionShape::new(0, 0).immediates(1), |mut caller: Caller<Turtle>, by: i64| {
        caller.data_mut().heading = (caller.data().heading + by.rem_euclid(4)) % 4;
    });
    linker.instruction("distance", InstructionShape::new(0, 1), |caller: Caller<Turtle>| {
        caller.data().place.0.abs() + caller.data().place.1.abs()
    });
    // The verifier knows that nothing runs after this one, so no `return` need follow it.
    linker.instruction("park", InstructionShape::new(0, 0).halting(), |mut caller: Caller<Turtle>| {
        caller.data_mut().step()
    });
    linker
}

pub(crate) fn run(engine: &Engine, out: &mut impl Write) -> Result<(), Box<dyn Error>> {
    let linker: Linker<Turtle> = turtle_linker(engine);
    let mut instance: Instance<Turtle> =
        linker.instantiate(&linker.assemble("spiral.wfa", SPIRAL)?, Turtle::default())?;
    instance.set_fuel(10_000);
    instance.run()?;
    for y in 0..=4 {
        let row: String = (-4..=2).map(|x| if instance.data().trail.contains(&(x, y)) { '#' } else { '.' }).collect();
        writeln!(out, "{row}")?;
    }
    if let Err(error) = linker.assemble("wrong.wfa", "func main()\n    forward\n    park\nend") {
        writeln!(out, "{error}")?;
    }
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    run(&Engine::default(), &mut io::stdout())
}
