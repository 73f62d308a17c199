//! Tests that look inside the engines. What programs do is tested in `tests/programs`.

#[cfg(feature = "jit")]
mod modules;
#[cfg(feature = "jit")]
mod passes;
mod saved_frames;
mod stack;
#[cfg(feature = "jit")]
mod tiering;

use super::Settings;
use crate::{Capture, Engine, Instance, Linker, Module};

struct Finished {
    #[cfg_attr(not(feature = "jit"), expect(dead_code))]
    module: Module,
    output: String,
}

fn run_with(
    settings: Settings,
    source: &str,
    define: impl FnOnce(&mut Linker),
    limit: impl FnOnce(&mut Instance),
) -> Finished {
    let mut linker = Linker::with_library(&Engine::from_settings(settings));
    define(&mut linker);
    let module = linker.compile("test.weft", source).unwrap();
    let (mut instance, output) = (linker.instantiate(&module, ()).unwrap(), Capture::new());
    instance.set_stdout(output.clone());
    limit(&mut instance);
    instance.run().unwrap();
    assert_eq!(instance.close(), 0, "objects were leaked");
    Finished { module, output: output.take() }
}
