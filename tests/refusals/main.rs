//! Whichever request for memory the system refuses, a run ends in a trap or as it usually does, and
//! leaks nothing. A request that cannot fail aborts this process; `--nocapture` then shows the program,
//! and `RUST_BACKTRACE=1` the place.

mod allocator;
#[expect(dead_code, reason = "only the limits and the inputs matter here")]
#[path = "../programs/expectations.rs"]
mod expectations;

use std::io::{self, Write};
use std::path::Path;

use allocator::Plan;
use expectations::Expectations;
use weft::bytecode::InstructionShape;
use weft::{Capture, EngineKind, Linker, Module, TrapKind};

const EVERYTHING: &str = include_str!("everything.weft");
/// These convert handles and errors in the host's own code, which allocates as Rust code usually does.
const HOST_CODE: [&str; 3] = ["test.call", "test.attempt", "test.swap"];
/// Only the heap's chunks are aligned like this.
const CHUNK_ALIGNMENT: usize = 4096;

struct Program {
    name: String,
    text: String,
    expected: Expectations,
    linker: Linker,
}

/// How a run ended, and what it took.
struct Ending {
    trap: Option<TrapKind>,
    output: Vec<u8>,
    requests: usize,
    fuel: u64,
}

/// The flush that ends a run can end the refusals too.
struct Output {
    capture: Capture,
    relents_at_flush: bool,
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        allocator::exempt(|| self.capture.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        if self.relents_at_flush {
            allocator::relent();
        }
        Ok(())
    }
}

impl Program {
    fn new(name: &str, text: &str, kind: EngineKind) -> Program {
        let mut linker = Linker::with_library(&kind.into());
        linker
            .func("test.nothing", || ())
            .instruction("test.scale", InstructionShape::new(1, 1).immediates(1), |by: i64, value: i64| by * value)
            .instruction("test.stop", InstructionShape::new(0, 0).halting(), || ());
        Program { name: name.into(), text: text.into(), expected: Expectations::of(text), linker }
    }

    fn load(&self) -> Module {
        let Program { name, text, linker, .. } = self;
        if name.ends_with(".wfa") { linker.assemble(name, text) } else { linker.compile(name, text) }.unwrap()
    }

    fn run(&self, module: &Module, plan: Plan) -> Ending {
        let (expected, capture) = (&self.expected, Capture::new());
        let mut instance = self.linker.instantiate(module, ()).unwrap();
        // After the run, a thrown value is converted for the host, and a missing name gets a suggestion.
        let relents_at_flush = expected.trap.as_ref().is_some_and(|(_, kind)| kind == "thrown" || kind == "missing");
        instance.set_stdout(Output { capture: capture.clone(), relents_at_flush });
        instance.set_stdin(io::Cursor::new(expected.input.clone()));
        instance.set_args(&expected.args);
        instance.set_fuel(expected.fuel.unwrap_or(1 << 40));
        instance.set_max_memory(expected.max_memory);
        instance.set_max_depth(expected.max_depth.unwrap_or(10_000));
        allocator::follow(plan);
        let trap = instance.run().err().map(|error| error.trap_kind().unwrap());
        let (requests, fuel) = (allocator::relent(), instance.stats().fuel_used);
        assert_eq!(instance.close(), 0, "{} leaked objects under {plan:?}", self.name);
        Ending { trap, output: capture.take_bytes(), requests, fuel }
    }

    /// Runs it under a plan, and says whether it ran out of memory.
    fn check(&self, module: &Module, plan: Plan, usual: &Ending) -> bool {
        let Ending { trap, output, .. } = self.run(module, plan);
        let is_out_of_memory = trap == Some(TrapKind::OutOfMemory) && usual.output.starts_with(&output);
        assert!(
            is_out_of_memory || (trap == usual.trap && output == usual.output),
            "{}, {plan:?}: {trap:?}",
            self.name
        );
        is_out_of_memory
    }

    /// Refuses each request in turn, or as many evenly spaced ones as `fuel` pays for. Gives the number of traps.
    fn sweep(&self, fuel: u64) -> usize {
        let (kind, module) = (self.linker.engine().kind(), self.load());
        println!("{} on {kind}", self.name);
        // The compiler may run at any time, and does not survive a refusal.
        let is_interpreted = matches!(kind, EngineKind::Reference | EngineKind::Threaded);
        let least_alignment = if is_interpreted { 1 } else { CHUNK_ALIGNMENT };
        // This run also lowers every function that the later ones will reach.
        let plan = Plan { first: usize::MAX, and_all_later: false, least_alignment };
        self.run(&module, plan);
        let usual = self.run(&module, plan);
        let step = (usual.requests as u64 * usual.fuel).div_ceil(fuel).max(1) as usize;
        // A thread keeps its stacks unless a run went deep, so a run that does not makes the count the same.
        let shallow = self.linker.compile("shallow.weft", "").unwrap();
        let held_bytes = || {
            self.linker.instantiate(&shallow, ()).unwrap().run().unwrap();
            allocator::held()
        };
        let mut traps = 0;
        for first in (0..usual.requests).step_by(step) {
            for and_all_later in [false, true] {
                let (plan, held) = (Plan { first, and_all_later, least_alignment }, held_bytes());
                traps += usize::from(self.check(&module, plan, &usual));
                assert!(!is_interpreted || held_bytes() == held, "{} leaked bytes under {plan:?}", self.name);
            }
        }
        traps
    }
}

fn sweep_test_programs(kind: EngineKind, fuel: u64) {
    let mut traps = 0;
    for folder in ["script", "bytecode", "hot", "limits"] {
        for entry in Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/programs").join(folder).read_dir().unwrap() {
            let path = entry.unwrap().path();
            let text = std::fs::read_to_string(&path).unwrap();
            if !HOST_CODE.iter().any(|name| text.contains(name)) {
                traps += Program::new(path.to_str().unwrap(), &text, kind).sweep(fuel);
            }
        }
    }
    assert!(traps > 100, "only {traps} refusals on {kind}");
}

#[test]
fn the_test_programs_survive_refusals() {
    for &kind in EngineKind::ALL {
        sweep_test_programs(kind, 500_000);
    }
}

#[test]
#[ignore = "leaves out no request, however long the program; takes minutes"]
fn the_test_programs_survive_every_refusal() {
    for &kind in EngineKind::ALL {
        sweep_test_programs(kind, u64::MAX);
    }
}

#[test]
fn every_other_allocation_survives_every_refusal() {
    for &kind in EngineKind::ALL {
        assert!(Program::new("everything.weft", EVERYTHING, kind).sweep(u64::MAX) > 10);
    }
}

/// Only a module's first run adds shapes, so this loads it afresh each time.
#[test]
fn adding_a_shape_survives_every_refusal() {
    let text = "func extend(s, name) { s[name] = 1 }\ns := {}; extend(s, \"a\"); extend(s, \"b\"); print(s.b, s)";
    let program = Program::new("shapes.weft", text, EngineKind::Reference);
    let plan = Plan { first: usize::MAX, and_all_later: false, least_alignment: 1 };
    // A thread's first run makes its stacks.
    program.run(&program.load(), plan);
    let usual = program.run(&program.load(), plan);
    assert_eq!(usual.output, b"1 {a: 1, b: 1}\n");
    for first in 0..usual.requests {
        program.check(&program.load(), Plan { first, ..plan }, &usual);
    }
}
