//! Times the engines against each other on the suite's programs, at their small sizes.

use std::path::{Path, PathBuf};
use std::time::Duration;

use criterion::{BenchmarkId, Criterion};
use weft::{Capture, Engine, EngineKind, Instance, Linker, Module};

const AMPLE_FUEL: u64 = 1 << 60;

struct Program {
    name: String,
    source: String,
    argument: String,
    output: String,
}

fn programs() -> Vec<Program> {
    let folder: PathBuf = Path::new(env!("CARGO_MANIFEST_DIR")).join("benches");
    let read = |path: &str| std::fs::read_to_string(folder.join(path)).expect(path);
    let suite: serde_json::Map<String, serde_json::Value> = serde_json::from_str(&read("suite.json")).unwrap();
    let program = |(name, sizes): (String, serde_json::Value)| {
        let small = |key: &str| sizes["small"][key].as_str().expect(key).to_owned();
        let source: String = read(&format!("programs/{name}/main.weft"));
        Program { name, source, argument: small("arg"), output: small("stdout") }
    };
    suite.into_iter().map(program).collect()
}

impl Program {
    fn load(&self, linker: &Linker) -> Module {
        linker.compile(&self.name, &self.source).unwrap()
    }

    /// Runs a new instance and checks its output.
    fn run(&self, linker: &Linker, module: &Module, fuel: Option<u64>) -> Instance {
        let (mut instance, output): (Instance, Capture) = (linker.instantiate(module, ()).unwrap(), Capture::new());
        instance.set_args([&self.argument]);
        instance.set_stdout(output.clone());
        instance.set_fuel(fuel);
        instance.run().unwrap();
        assert_eq!(output.take(), self.output, "the output of {}", self.name);
        instance
    }
}

fn running(criterion: &mut Criterion) {
    for program in programs() {
        for (mode, fuel) in [("run", None), ("metered", Some(AMPLE_FUEL))] {
            let mut group = criterion.benchmark_group(format!("{mode}/{}", program.name));
            for &kind in EngineKind::ALL {
                let linker: Linker = Linker::with_library(&kind.into());
                let module: Module = program.load(&linker);
                group.bench_function(kind.name(), |bencher| bencher.iter(|| program.run(&linker, &module, fuel)));
            }
        }
    }
}

fn compiling(criterion: &mut Criterion) {
    let linker: Linker = Linker::with_library(&Engine::from(EngineKind::Jit));
    for program in programs() {
        let name: &str = &program.name;
        criterion
            .benchmark_group("load")
            .bench_function(BenchmarkId::from_parameter(name), |bencher| bencher.iter(|| program.load(&linker)));
        if cfg!(feature = "jit") {
            // Functions are compiled as they are first called, so the program has to run.
            let once = |_| program.run(&linker, &program.load(&linker), None).stats().compile_time;
            criterion.benchmark_group("compile").bench_function(BenchmarkId::from_parameter(name), |bencher| {
                bencher.iter_custom(|times| (0..times).map(once).sum::<Duration>());
            });
        }
    }
}

fn main() {
    let mut criterion: Criterion = Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(200))
        .measurement_time(Duration::from_secs(1))
        .configure_from_args();
    running(&mut criterion);
    compiling(&mut criterion);
    criterion.final_summary();
}
