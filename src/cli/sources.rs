//! The source lines and names of a program's modules, made safe to show.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::Module;
use crate::bytecode::{FunctionId, Position, SourceId};
use crate::runtime::{Program, Site};
use crate::text::{escape, shorten};

/// How many characters of a source line are shown.
const LONGEST_LINE: usize = 120;

/// It takes placed ids, of the modules that it has been given.
pub(super) struct Sources {
    /// By their first ids.
    modules: BTreeMap<u32, Lines>,
}

struct Lines {
    program: Arc<Program>,
    /// Where each line of each source starts.
    starts: Vec<Vec<usize>>,
}

impl Sources {
    pub(super) fn new(first: &Module) -> Sources {
        let mut sources = Sources { modules: BTreeMap::new() };
        sources.add([first.program()]);
        sources
    }

    /// Adds those modules that it does not have yet.
    pub(super) fn add<'a>(&mut self, programs: impl IntoIterator<Item = &'a Arc<Program>>) {
        let starts_in = |text: &str| [0].into_iter().chain(text.match_indices('\n').map(|(at, _)| at + 1)).collect();
        for program in programs {
            self.modules.entry(program.base()).or_insert_with(|| Lines {
                program: program.clone(),
                starts: program.bytecode().sources.iter().map(|source| starts_in(&source.text)).collect(),
            });
        }
    }

    /// The module that has an id, and the id's local number.
    fn home(&self, id: u32) -> (&Lines, usize) {
        let (base, lines) = self.modules.range(..=id).next_back().expect("the first module's ids start at 0");
        (lines, (id - base) as usize)
    }

    pub(super) fn function_name(&self, id: FunctionId) -> String {
        safe_name(&self.home(id.0).0.program.function(id).name)
    }

    pub(super) fn position(&self, site: Site) -> Option<Position> {
        self.home(site.function.0).0.program.position(site)
    }

    /// `file:line`.
    pub(super) fn place(&self, at: Position) -> String {
        let (lines, source) = self.home(at.source.0);
        format!("{}:{}", escape(&lines.program.bytecode().sources[source].name), at.line)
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

    fn raw_line(&self, source: SourceId, line: u32) -> Option<&str> {
        let (Lines { program, starts }, source) = self.home(source.0);
        let start = *starts.get(source)?.get(line.checked_sub(1)? as usize)?;
        program.bytecode().sources[source].text[start..].lines().next()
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

#[cfg(test)]
mod tests {
    use super::super::stepper::{BytecodeStepper, Stepper};
    use super::Sources;
    use crate::api::Walk;
    use crate::{EngineKind, Linker};

    #[test]
    fn a_later_module_has_its_own_names_lines_and_instructions() {
        let linker: Linker = Linker::new(&EngineKind::Reference.into());
        let first =
            linker.assemble("first.wfa", "global f\nfunc main()\n global.get f  call.discard 0  return\nend").unwrap();
        let later = linker.assemble("later.wfa", "func main()\n\n string later  return\nend").unwrap();
        let mut instance = linker.instantiate(&first, ()).unwrap();
        let entry = linker.load(&mut instance, &later).unwrap().entry(&mut instance).unwrap();
        instance.set_global("f", entry).unwrap();

        let (mut stepper, mut sources) = (BytecodeStepper::new(&first, &mut instance).unwrap(), Sources::new(&first));
        stepper.advance(&mut |place| place.depth == 1).unwrap();
        sources.add(stepper.context().modules.programs());
        let [inner, outer] = [0, 1].map(|frame| stepper.call(frame).unwrap().position.unwrap());
        assert_eq!([sources.place(inner), sources.place(outer)], ["later.wfa:3", "first.wfa:3"]);
        assert_eq!(sources.trimmed_line(inner), "string later  return");
        assert_eq!(sources.function_name(stepper.place().unwrap().function), "main");
        assert_eq!(stepper.instruction(), "string \"later\"");
    }
}
