//! What a host adds to a dialect.

use std::fmt;
use std::io;
use std::sync::Arc;

use super::{Dialect, State, Value};
use crate::api::Result;

/// Given a path and the name of the file that includes it, gives the included file's name and content.
pub(super) type Resolver = Arc<dyn Fn(&str, &str) -> io::Result<(String, Vec<u8>)> + Send + Sync>;

type Handler<D> = Arc<dyn Fn(&mut State<'_, D>, &[Value]) -> Result<()> + Send + Sync>;

/// The instructions that a host adds to a dialect, and the files that it lets a program include.
///
/// Each dialect has the methods that its original had. An instruction's function may change any
/// part of the machine, and works on every engine.
#[derive(Clone)]
pub struct Host<D: Dialect> {
    pub(super) instructions: Vec<Custom<D>>,
    pub(super) resolver: Option<Resolver>,
}

#[derive(Clone)]
pub(super) struct Custom<D: Dialect> {
    pub(super) name: String,
    /// Its opcode or trap number, in a dialect that has them.
    pub(super) number: Option<i64>,
    pub(super) operands: usize,
    pub(super) halts: bool,
    /// `None` takes one of the dialect's own instructions away.
    pub(super) handler: Option<Handler<D>>,
}

impl<D: Dialect> Custom<D> {
    pub(super) fn new(
        name: &str,
        number: Option<i64>,
        handler: impl Fn(&mut State<'_, D>, &[Value]) -> Result<()> + Send + Sync + 'static,
    ) -> Custom<D> {
        Custom { name: name.to_owned(), number, operands: 0, halts: false, handler: Some(Arc::new(handler)) }
    }
}

impl<D: Dialect> Host<D> {
    /// A host that adds nothing.
    pub fn new() -> Host<D> {
        Host { instructions: Vec::new(), resolver: None }
    }

    /// Adds an instruction, in place of any with its number or, if it has none, its name.
    pub(super) fn add(&mut self, new: Custom<D>) -> &mut Host<D> {
        let is_same_name = |old: &Custom<D>| old.name.eq_ignore_ascii_case(&new.name);
        self.instructions
            .retain(|old| if new.number.is_some() { old.number != new.number } else { !is_same_name(old) });
        self.instructions.push(new);
        self
    }

    pub(super) fn by_number(&self, number: i64) -> Option<usize> {
        self.instructions.iter().position(|custom| custom.number == Some(number))
    }

    pub(super) fn by_name(&self, name: &str) -> Option<usize> {
        self.instructions.iter().position(|custom| custom.handler.is_some() && custom.name.eq_ignore_ascii_case(name))
    }
}

impl<D: Dialect> Default for Host<D> {
    fn default() -> Host<D> {
        Host::new()
    }
}

impl<D: Dialect> fmt::Debug for Host<D> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_set().entries(self.instructions.iter().map(|custom| &custom.name)).finish()
    }
}
