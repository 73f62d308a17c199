//! One way in for a host that learns only at run time which dialect it has.

use std::fmt;
use std::io;
use std::sync::Arc;

use super::host::Resolver;
use super::lower::Plan;
use super::{Dialect, Host, Program, ego, gbc, hyphae, support, vasm, words};
use crate::api::Linker;
use crate::bytecode::Bytecode;
use crate::text::Diagnostics;

/// A format of file that holds a dialect's program.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Language {
    /// The assembly text of vm-go.
    Vasm,
    /// The binary files of vm-go.
    VasmBinary,
    /// The text bytecode of glVM.
    Gbc,
    /// The word programs of mcvoid/vm.
    Words,
    /// The bytecode of the Ego language.
    Ego,
    /// The assembly of HyphaeVM.
    Hyphae,
}

impl Language {
    /// Every format.
    pub const ALL: &[Language] =
        &[Language::Vasm, Language::VasmBinary, Language::Gbc, Language::Words, Language::Ego, Language::Hyphae];

    /// The suffix of its files, without the dot.
    pub fn suffix(self) -> &'static str {
        match self {
            Language::Vasm => "vasm",
            Language::VasmBinary => "vm",
            Language::Gbc => "gbc",
            Language::Words => "words",
            Language::Ego => "egobc",
            Language::Hyphae => "hyphae",
        }
    }

    /// The format with this suffix, in any letter case. `ego` will do for `egobc`.
    pub fn from_name(name: &str) -> Option<Language> {
        let name: &str = if name.eq_ignore_ascii_case("ego") { "egobc" } else { name };
        Language::ALL.iter().copied().find(|language| language.suffix().eq_ignore_ascii_case(name))
    }

    /// Parses a file, and hands the program to code that is written once for all dialects.
    pub(crate) fn open<V: Visitor>(
        self,
        name: &str,
        bytes: &[u8],
        options: &Options,
        visitor: V,
    ) -> Result<V::Output, Diagnostics> {
        let vasm: Host<vasm::Vasm> = Host { resolver: options.resolver.clone(), ..Host::new() };
        Ok(match self {
            Language::Vasm => visitor.visit(Program::parse_with(name, bytes, &vasm)?),
            Language::VasmBinary => visitor.visit(Program::from_binary(name, bytes)?),
            Language::Gbc => visitor.visit(Program::<gbc::Gbc>::parse(name, bytes)?),
            Language::Words => visitor.visit(Program::<words::Words>::parse(name, bytes)?),
            Language::Ego => visitor.visit(Program::<ego::Ego>::parse(name, bytes)?),
            Language::Hyphae => visitor.visit(Program::<hyphae::Hyphae>::parse(name, bytes)?),
        })
    }
}

pub(crate) trait Visitor {
    type Output;

    fn visit<D: Dialect>(self, program: Program<D>) -> Self::Output;
}

/// How a program is to be compiled. All of it becomes part of the module.
#[derive(Clone, Default)]
pub struct Options {
    pub(super) plan: Plan,
    resolver: Option<Resolver>,
}

impl Options {
    /// No step limit, no final stack, and no files to include.
    pub fn new() -> Options {
        Options::default()
    }

    /// Ends the run normally after exactly this many of the dialect's instructions. Without a
    /// limit, nothing is counted.
    #[must_use]
    pub fn limit(mut self, steps: impl Into<Option<u64>>) -> Options {
        self.plan.limit = steps.into();
        self
    }

    /// Whether a run that succeeds ends by printing its stack. A glVM program always does.
    #[must_use]
    pub fn show_stack(mut self, is_shown: bool) -> Options {
        self.plan.shows_stack = is_shown;
        self
    }

    /// Whether to use the general lowering even for a regular program. Only the speed differs, so
    /// this is for finding faults.
    #[must_use]
    pub fn general_only(mut self, is_general_only: bool) -> Options {
        self.plan.is_general_only = is_general_only;
        self
    }

    /// Lets VASM include files, as [`Host::includes`] does.
    #[must_use]
    pub fn includes(
        mut self,
        resolver: impl Fn(&str, &str) -> io::Result<(String, Vec<u8>)> + Send + Sync + 'static,
    ) -> Options {
        self.resolver = Some(Arc::new(resolver));
        self
    }
}

impl fmt::Debug for Options {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Options").field("plan", &self.plan).finish_non_exhaustive()
    }
}

/// Compiles a file to a module that runs it. Errors call the file `name`.
///
/// ```
/// use weft::dialect::{self, Language, Options};
/// use weft::{Capture, Engine, Linker, Module};
///
/// let bytecode = dialect::compile(Language::Words, "sum.words", b"push 2 push 3 add print 1 halt", &Options::new())?;
/// let engine = Engine::default();
/// let mut linker: Linker = Linker::new(&engine);
/// dialect::link(&mut linker);
///
/// let (mut instance, output) = (linker.instantiate(&Module::new(&engine, bytecode)?, ())?, Capture::new());
/// instance.set_stdout(output.clone());
/// instance.run()?;
/// assert_eq!(output.take(), "5\n");
/// # Ok::<(), weft::Error>(())
/// ```
///
/// # Errors
/// All that the dialect rejects at load, with its place.
pub fn compile(language: Language, name: &str, bytes: &[u8], options: &Options) -> Result<Bytecode, Diagnostics> {
    struct Compile<'a>(&'a Options);
    impl Visitor for Compile<'_> {
        type Output = Result<Bytecode, Diagnostics>;

        fn visit<D: Dialect>(self, program: Program<D>) -> Self::Output {
            program.compile(self.0)
        }
    }
    language.open(name, bytes, options, Compile(options))?
}

/// Lists a file's program, as it was loaded, in its own dialect.
///
/// # Errors
/// As for [`compile`].
pub fn list(language: Language, name: &str, bytes: &[u8], options: &Options) -> Result<String, Diagnostics> {
    struct List;
    impl Visitor for List {
        type Output = String;

        fn visit<D: Dialect>(self, program: Program<D>) -> String {
            program.to_string()
        }
    }
    language.open(name, bytes, options, List)
}

/// Defines the host functions that the dialects' modules import. They reach nothing but the
/// instance's own heap, output and input.
pub fn link<T: 'static>(linker: &mut Linker<T>) {
    let all = [support::ALL, vasm::SUPPORT, gbc::SUPPORT, words::SUPPORT, ego::SUPPORT, hyphae::SUPPORT];
    all.into_iter().flatten().for_each(|function| function.link(linker));
}
