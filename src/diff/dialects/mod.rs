//! Generates programs in the five dialects, and checks that all ways of lowering one agree.

mod outline;
mod spelling;

use std::sync::LazyLock;

use super::random::Random;
use crate::api::{Capture, Engine, Error, Instance, Linker, Module, Result};
use crate::bytecode::{Bytecode, TrapKind};
use crate::dialect::{self, Language, Options};
use crate::engine::EngineKind;

/// A program that has not ended after this many steps is compared only under limits.
const MOST_STEPS: u64 = 6_000;

const LANGUAGES: &[Language] = &[Language::Vasm, Language::Gbc, Language::Words, Language::Ego, Language::Hyphae];

static LINKER: LazyLock<Linker> = LazyLock::new(|| {
    let mut linker: Linker = Linker::new(&Engine::from(EngineKind::Threaded));
    dialect::link(&mut linker);
    linker
});

/// A generated program in one of the dialects. Most are regular; the rest have a few lines changed at random.
///
/// ```
/// use weft::{dialect::Language, diff::DialectCase};
///
/// DialectCase::generate(Language::Words, 7, 0).check_lowerings()?;
/// # Ok::<(), weft::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct DialectCase {
    language: Language,
    source: String,
    limits: [u64; 3],
}

/// All that a run shows: its output and final stack, or its output and its trap's kind and line.
#[derive(Debug, PartialEq)]
struct Ending {
    output: String,
    trap: Option<(TrapKind, Option<u32>)>,
}

impl DialectCase {
    /// The program with this seed and number. [`Language::VasmBinary`] gives VASM text.
    pub fn generate(language: Language, seed: u64, number: u64) -> DialectCase {
        DialectCase::choose(language, &mut Random::new(seed, number))
    }

    fn choose(language: Language, random: &mut Random) -> DialectCase {
        let language: Language = if LANGUAGES.contains(&language) { language } else { Language::Vasm };
        let limits: [u64; 3] = [60, 600, MOST_STEPS].map(|most| random.below(most as usize) as u64);
        DialectCase { language, source: outline::source(language, random), limits }
    }

    /// The program's text.
    pub fn source(&self) -> &str {
        &self.source
    }

    /// Checks that the general and the regular lowering end alike, without a step limit and under
    /// several, and that the program's listing runs as the program does.
    ///
    /// # Errors
    /// The first difference, with the program; or if it does not compile. Either is a fault in Weft.
    pub fn check_lowerings(&self) -> Result<()> {
        self.compare_lowerings().map(drop)
    }

    fn compile(&self, source: &str, limit: Option<u64>, is_general_only: bool) -> Result<Bytecode> {
        let options: Options = Options::new().limit(limit).show_stack(true).general_only(is_general_only);
        Ok(dialect::compile(self.language, &format!("case.{}", self.language.suffix()), source.as_bytes(), &options)?)
    }

    /// `None` if it needed too much memory or fuel, which each lowering reaches at its own moment.
    fn run(&self, source: &str, limit: Option<u64>, is_general_only: bool) -> Result<Option<Ending>> {
        let module: Module = Module::new(LINKER.engine(), self.compile(source, limit, is_general_only)?)?;
        let (mut instance, output): (Instance, Capture) = (LINKER.instantiate(&module, ())?, Capture::new());
        instance.set_stdout(output.clone());
        instance.set_max_memory(4 << 20);
        instance.set_fuel(60 * MOST_STEPS);
        let line = |error: &Error| error.stack().find_map(|frame| Some(frame.location()?.line()));
        let trap = instance.run().err().and_then(|error| Some((error.trap_kind()?, line(&error))));
        let is_cut_short: bool = matches!(trap, Some((TrapKind::OutOfFuel | TrapKind::OutOfMemory, _)));
        Ok((!is_cut_short).then(|| Ending { output: output.take(), trap }))
    }

    /// Says whether the program ends by itself.
    fn compare_lowerings(&self) -> Result<bool> {
        let differ = |what: String, a: &Ending, b: &Ending| {
            Err(Error::new(format!(
                "{what} differ: {a:?} and {b:?}, for this {:?} program:\n{}",
                self.language, self.source
            )))
        };
        let mut ends: bool = false;
        for limit in self.limits.map(Some).into_iter().chain([None]) {
            let Some(general) = self.run(&self.source, limit, true)? else { continue };
            match self.run(&self.source, limit, false)? {
                Some(regular) if regular != general => {
                    return differ(
                        format!("with the limit {limit:?}, the general and the regular lowering"),
                        &general,
                        &regular,
                    );
                }
                _ => ends = limit.is_none(),
            }
            if limit == Some(self.limits[1]) {
                let listing: String = dialect::list(self.language, "case", self.source.as_bytes(), &Options::new())?;
                if let Some(listed) = self.run(&listing, limit, false)?.filter(|listed| listed.output != general.output)
                {
                    return differ("the program and its listing".into(), &general, &listed);
                }
            }
        }
        Ok(ends)
    }
}

/// A module on which to compare the engines, made of a program whose lowerings have been checked.
pub(super) fn module(random: &mut Random) -> Result<Bytecode> {
    let case: DialectCase = DialectCase::choose(random.pick(LANGUAGES), random);
    let is_limited: bool = !case.compare_lowerings()? || random.percent(30);
    case.compile(&case.source, is_limited.then_some(case.limits[2]), random.percent(30))
}
