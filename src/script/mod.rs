//! The script language, compiled to bytecode through the public builder alone.
//!
//! The lexer makes tokens and the parser a tree. The resolver binds the tree's names and finds
//! all remaining errors, and the generator turns it into code.
//!
//! The entry function always has one result: what a top-level `return` gives, or nil. A top-level
//! function has its own name in the module. Every other function has a `.` or a `<` in its name.

#![forbid(unsafe_code)]

mod ast;
pub(crate) mod embed;
mod environment;
mod generator;
mod intrinsics;
mod lexer;
#[cfg(feature = "cli")]
mod lint;
mod parser;
mod resolver;
#[cfg(test)]
mod tests;

use corosensei::stack::DefaultStack;

pub use environment::Environment;

use crate::bytecode::{Bytecode, ModuleBuilder};
use crate::text::{Diagnostic, Diagnostics, SourceText};

/// The passes recurse as deep as the source nests, so they run on a stack of their own, whatever
/// the host's thread has. This holds the deepest nesting allowed in an unoptimised build.
const STACK_BYTES: usize = 32 << 20;

/// What kind of text is being compiled.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Mode {
    Program,
    Expression,
    /// A program whose trailing expression is its value.
    Evaluated,
    /// One input of a [`Session`].
    Chunk,
}

/// Compiles a program. `name` is the file name that messages show.
pub fn compile(name: &str, source: &[u8], environment: &Environment) -> Result<Bytecode, Diagnostics> {
    Ok(Session::new().extended(Mode::Program, name, source, environment)?.module.finish())
}

/// Compiles one expression, whose value the entry function returns.
pub fn compile_expression(name: &str, source: &[u8], environment: &Environment) -> Result<Bytecode, Diagnostics> {
    Ok(Session::new().extended(Mode::Expression, name, source, environment)?.module.finish())
}

/// Compiles a program whose entry function returns the value of a trailing expression.
fn compile_evaluated(name: &str, source: &[u8], environment: &Environment) -> Result<Bytecode, Diagnostics> {
    Ok(Session::new().extended(Mode::Evaluated, name, source, environment)?.module.finish())
}

/// What is probably wrong with a program that compiles.
#[cfg(feature = "cli")]
pub(crate) fn warnings(name: &str, source: &[u8], host: &Environment) -> Result<Diagnostics, Diagnostics> {
    let (source, mut session) = (SourceText::read(name, source)?, Session::new());
    on_own_stack(name, || {
        let mut program = parser::parse(&source, Mode::Program)?;
        resolver::resolve(&mut program, &source, Mode::Program, host, &mut session.top_level, &mut session.module)?;
        Ok(lint::warnings(&program, &source))
    })
}

fn on_own_stack<R>(name: &str, work: impl FnOnce() -> Result<R, Diagnostics>) -> Result<R, Diagnostics> {
    let stack = DefaultStack::new(STACK_BYTES)
        .map_err(|error| Diagnostic::new(format!("there is no memory for the compiler: {error}")).in_file(name))?;
    corosensei::on_stack(stack, work)
}

/// Compiles one chunk of script after another, as a REPL does. Each sees what the earlier ones declared.
#[derive(Clone, Debug, Default)]
pub struct Session {
    module: ModuleBuilder,
    top_level: resolver::TopLevel,
    wrappers: generator::Wrappers,
}

impl Session {
    /// A session in which nothing is declared yet.
    pub fn new() -> Session {
        Session::default()
    }

    /// Gives a module that appends to the previous one. Its entry function runs this chunk, and
    /// returns the value of a trailing expression, or nil. After an error the session is as it was.
    ///
    /// A name may be declared again, and earlier code then sees the new value. For that, a
    /// top-level function is also kept in a global, which the entry function sets.
    pub fn compile(&mut self, name: &str, source: &[u8], environment: &Environment) -> Result<Bytecode, Diagnostics> {
        *self = self.clone().extended(Mode::Chunk, name, source, environment)?;
        Ok(self.module.clone().finish())
    }

    /// As [`compile`](Self::compile), but the module has only this chunk. [Load](crate::Linker::load) each into the
    /// same instance, where they share their globals.
    pub fn compile_apart(
        &mut self,
        name: &str,
        source: &[u8],
        environment: &Environment,
    ) -> Result<Bytecode, Diagnostics> {
        let mut module: ModuleBuilder = ModuleBuilder::new();
        self.module.global_names().for_each(|name| _ = module.global(name));
        let fresh: Session = Session { module, top_level: self.top_level.clone(), ..Session::default() };
        *self = fresh.extended(Mode::Chunk, name, source, environment)?;
        Ok(self.module.clone().finish())
    }

    fn extended(mut self, mode: Mode, name: &str, bytes: &[u8], host: &Environment) -> Result<Session, Diagnostics> {
        let source: SourceText<'_> = SourceText::read(name, bytes)?;
        on_own_stack(name, || {
            let mut program: ast::Function<'_> = parser::parse(&source, mode)?;
            let variables: Vec<resolver::Variable<'_>> =
                resolver::resolve(&mut program, &source, mode, host, &mut self.top_level, &mut self.module)?;
            generator::generate(&program, &variables, &source, &mut self.wrappers, &mut self.module)
        })?;
        Ok(self)
    }
}
