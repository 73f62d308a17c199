//! Runs a program in every way, and checks that all ways agree.

use weft::bytecode::Bytecode;
use weft::dialect::{self, Language, Options};
use weft::{Capture, Engine, EngineKind, Error, Linker, Module};

pub fn engines() -> impl Iterator<Item = Engine> {
    EngineKind::ALL.iter().map(|&kind| kind.into())
}

/// The output, and the error that ended the run if one did.
pub fn execute(engine: &Engine, bytecode: Bytecode) -> (String, Option<Error>) {
    let mut linker: Linker = Linker::new(engine);
    dialect::link(&mut linker);
    let mut instance = linker.instantiate(&Module::new(engine, bytecode).unwrap(), ()).unwrap();
    let output = Capture::new();
    instance.set_stdout(output.clone());
    let error = instance.run().err().map(|error| dialect::explain(&instance, error));
    assert_eq!(instance.close(), 0, "objects were leaked");
    (output.take(), error)
}

/// Runs both lowerings on every engine, which must give the same output and trap on the same line.
#[track_caller]
pub fn everywhere(language: Language, source: &[u8], options: &Options) -> (String, Option<Error>) {
    let mut endings = Vec::new();
    for is_general_only in [false, true] {
        match dialect::compile(language, "test", source, &options.clone().general_only(is_general_only)) {
            Ok(bytecode) => endings.extend(engines().map(|engine| execute(&engine, bytecode.clone()))),
            Err(diagnostics) => return (String::new(), Some(diagnostics.into())),
        }
    }
    let summary = |(output, error): &(String, Option<Error>)| {
        let line = |error: &Error| error.stack().next().and_then(|frame| frame.location()).map(|at| at.line());
        let place = |error: &Error| line(error).filter(|_| error.trap_kind() != Some(weft::TrapKind::StackOverflow));
        (output.clone(), error.as_ref().map(|error| (error.kind(), place(error))))
    };
    for (way, ending) in endings.iter().enumerate() {
        assert_eq!(summary(ending), summary(&endings[0]), "way {way} of\n{}", String::from_utf8_lossy(source));
    }
    endings.swap_remove(0)
}

/// In a test's source `|` ends a line.
pub fn lines(source: &str) -> Vec<u8> {
    source.replace('|', "\n").into_bytes()
}

/// The output and the final stack, or the output and the error, with `|` for each line's end.
#[track_caller]
pub fn run(language: Language, source: &str, limit: impl Into<Option<u64>>) -> String {
    let (output, error) = everywhere(language, &lines(source), &Options::new().show_stack(true).limit(limit));
    let text = output.replace("--- stack ---\n", "=> ") + &error.map_or(String::new(), |error| format!("! {error}"));
    text.trim_end().replace('\n', "|")
}
