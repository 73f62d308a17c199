//! From script text to a module or a value in one step.

use super::Environment;
use crate::api::{Engine, FromValues, Linker, Module, Result};
use crate::library;

/// Runs a piece of script and gives the value of its last expression.
///
/// It has the [library](crate::library) apart from input and output, and no limit on time or
/// memory. For those, or to run anything more than once, use a [`Linker`].
///
/// ```
/// assert_eq!(weft::eval::<i64>("6 * 7")?, 42);
/// assert_eq!(weft::eval::<Vec<String>>(r#"words := "a b"; strings.split(words, " ")"#)?, ["a", "b"]);
/// # Ok::<(), weft::Error>(())
/// ```
///
/// # Errors
/// If the script is rejected, traps, or gives a value that cannot be converted.
pub fn eval<R: FromValues>(source: &str) -> Result<R> {
    let mut linker: Linker = Linker::new(&Engine::default());
    linker.package(&library::types()).package(&library::strings());
    let module: Module =
        Module::new(linker.engine(), super::compile_evaluated("<eval>", source.as_bytes(), &linker.environment())?)?;
    linker.instantiate(&module, ())?.eval()
}

impl<T: 'static> Linker<T> {
    /// Compiles and verifies a script that may use this linker's functions. `name` is the file name that messages show.
    ///
    /// # Errors
    /// [`ErrorKind::Rejected`](crate::ErrorKind::Rejected), with a diagnostic for each mistake.
    pub fn compile(&self, name: &str, source: impl AsRef<[u8]>) -> Result<Module> {
        self.compile_with(name, source, &[])
    }

    /// As [`compile`](Self::compile), for a script that may also use globals that the host will set.
    ///
    /// # Errors
    /// As for [`compile`](Self::compile).
    pub fn compile_with(&self, name: &str, source: impl AsRef<[u8]>, globals: &[&str]) -> Result<Module> {
        Module::new(self.engine(), super::compile(name, source.as_ref(), &self.environment_with(globals))?)
    }

    /// Compiles one expression over some globals, to be [evaluated](crate::Store::eval) many times.
    ///
    /// ```
    /// use weft::{Engine, Linker};
    ///
    /// let linker = Linker::new(&Engine::default());
    /// let rule = linker.compile_expression("age >= 18", &["age"])?;
    /// let (mut instance, age) = (linker.instantiate(&rule, ())?, rule.global("age").unwrap());
    /// for years in [17, 18] {
    ///     instance.set_global(age, years)?;
    ///     assert_eq!(instance.eval::<bool>()?, years == 18);
    /// }
    /// # Ok::<(), weft::Error>(())
    /// ```
    ///
    /// # Errors
    /// As for [`compile`](Self::compile).
    pub fn compile_expression(&self, source: impl AsRef<[u8]>, globals: &[&str]) -> Result<Module> {
        let environment: Environment = self.environment_with(globals);
        Module::new(self.engine(), super::compile_expression("<expression>", source.as_ref(), &environment)?)
    }

    /// This linker's functions, as the script compiler takes them.
    pub fn environment(&self) -> Environment {
        self.environment_with(&[])
    }

    fn environment_with(&self, globals: &[&str]) -> Environment {
        let mut environment: Environment = Environment::new();
        self.functions().for_each(|(name, signature)| _ = environment.function(name, signature.clone()));
        globals.iter().for_each(|name| _ = environment.global(name));
        environment
    }
}
