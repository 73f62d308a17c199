//! Gives the input to the parser or loader that `WEFT_FUZZ_FORMAT` names by its suffix, or else to
//! the one that the first byte picks. Loading must not panic. What loads must survive being
//! written out and read back, and must run alike on every engine.

#![no_main]

use std::sync::LazyLock;

use weft::dialect::{self, Language, Options};
use weft::diff::Comparison;
use weft::{Engine, Linker, Module, Result};

static LINKER: LazyLock<Linker> = LazyLock::new(|| {
    let mut linker: Linker = Linker::with_library(&Engine::default());
    dialect::link(&mut linker);
    linker
});

static FORMATS: LazyLock<Vec<&str>> = LazyLock::new(|| {
    let dialects = Language::ALL.iter().map(|language| language.suffix());
    let all: Vec<&str> = ["weft", "expression", "wfa", "wfb"].into_iter().chain(dialects).collect();
    let Ok(wanted) = std::env::var("WEFT_FUZZ_FORMAT") else { return all };
    vec![all.iter().find(|&&format| format == wanted).unwrap_or_else(|| panic!("the formats are {all:?}"))]
});

fn load(format: &str, input: &[u8]) -> Result<Module> {
    match (format, Language::from_name(format)) {
        (_, Some(language)) => {
            Module::new(LINKER.engine(), dialect::compile(language, "input", input, &Options::new())?)
        }
        ("weft", _) => LINKER.compile("input", input),
        ("expression", _) => LINKER.compile_expression(input, &["x"]),
        ("wfa", _) => LINKER.assemble("input", input),
        _ => Module::from_bytes(LINKER.engine(), "input", input)
            .or_else(|_| Module::from_bytes(LINKER.engine(), "input", &resealed(input))),
    }
}

/// A module file with its length and checksums put right, since no mutation would get past them.
fn resealed(file: &[u8]) -> Vec<u8> {
    let body: &[u8] = file.get(28..).unwrap_or_default();
    let mut sealed: Vec<u8> = b"\x89WFB\r\n\x1a\n\x01\0\0\0".to_vec();
    sealed.extend((body.len() as u64).to_le_bytes());
    sealed.extend(crc32fast::hash(body).to_le_bytes());
    sealed.extend(crc32fast::hash(&sealed).to_le_bytes());
    [&sealed, body].concat()
}

fn check(module: &Module) {
    let file: Vec<u8> = module.bytecode().to_bytes();
    let reloaded: Module = Module::from_bytes(LINKER.engine(), "file", &file).expect("a written module loads");
    assert!(reloaded.bytecode().to_bytes() == file, "a module file changed on its way through the loader");
    let listing: String = module.bytecode().disassemble();
    LINKER.assemble("listing", &listing).unwrap_or_else(|error| panic!("{}\n{listing}", error.render(false)));
    // A module may well have no entry function, or need functions that are not there.
    let verdict = Comparison::new(&LINKER, module, ()).fuel(2000).max_depth(50).max_memory(16 << 20).run();
    if let Some(difference) = verdict.ok().and_then(|verdict| verdict.difference) {
        panic!("{difference}\n{listing}");
    }
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let (format, input): (&str, &[u8]) = match (&FORMATS[..], input) {
        ([_, _, ..], [first, rest @ ..]) => (FORMATS[usize::from(*first) % FORMATS.len()], rest),
        _ => (FORMATS[0], input),
    };
    match load(format, input) {
        Ok(module) => check(&module),
        Err(error) => assert!(!error.render(false).is_empty()),
    }
});
