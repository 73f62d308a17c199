//! A module's source lines and names, made safe to show.

use crate::Module;
use crate::bytecode::{Bytecode, FunctionId, Position, SourceId};
use crate::runtime::Site;
use crate::text::{escape, shorten};

/// How many characters of a source line are shown.
const LONGEST_LINE: usize = 120;

pub(super) struct Sources<'a> {
    module: &'a Bytecode,
    lines: Vec<Vec<&'a str>>,
}

impl<'a> Sources<'a> {
    pub(super) fn new(module: &'a Module) -> Sources<'a> {
        let module: &Bytecode = module.bytecode();
        Sources { module, lines: module.sources.iter().map(|source| source.text.lines().collect()).collect() }
    }

    pub(super) fn position(&self, site: Site) -> Option<Position> {
        self.module.functions[site.function.index()].position(site.pc as usize)
    }

    /// `file:line`.
    pub(super) fn place(&self, at: Position) -> String {
        format!("{}:{}", escape(&self.module.sources[at.source.index()].name), at.line)
    }

    /// An instruction's place, or else its number.
    pub(super) fn site(&self, site: Site) -> String {
        self.position(site).map_or_else(|| format!("instruction {}", site.pc), |at| self.place(at))
    }

    /// A line, counted from 1, if the module has its text.
    pub(super) fn line(&self, source: SourceId, line: u32) -> Option<String> {
        self.raw_line(source, line).map(|text| cut(text.trim_end(), LONGEST_LINE))
    }

    /// A position's line without its indent; empty if the module does not have it.
    pub(super) fn trimmed_line(&self, at: Position) -> String {
        cut(self.raw_line(at.source, at.line).unwrap_or_default().trim(), LONGEST_LINE)
    }

    fn raw_line(&self, source: SourceId, line: u32) -> Option<&'a str> {
        self.lines.get(source.index())?.get(line.checked_sub(1)? as usize).copied()
    }
}

/// Escapes text, and keeps at most so many characters of it.
pub(super) fn cut(text: &str, longest: usize) -> String {
    let end: usize = text.char_indices().nth(longest).map_or(text.len(), |(end, _)| end);
    format!("{}{}", escape(&text[..end].replace('\t', "    ")), if end < text.len() { "..." } else { "" })
}

pub(super) fn safe_name(name: &str) -> String {
    escape(&shorten(name)).into()
}

pub(super) fn function_name(module: &Module, id: FunctionId) -> String {
    safe_name(&module.bytecode().functions[id.index()].name)
}
