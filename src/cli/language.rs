//! The languages that the command reads, and how a file's name picks one.

use std::path::Path;

use clap::ValueEnum;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub(super) enum Language {
    #[value(alias = "weft")]
    Script,
    #[value(alias = "wfa")]
    Assembly,
    #[value(alias = "wfb")]
    Binary,
    Lua,
    Vasm,
    /// The binary form of vasm.
    #[value(help = None)]
    Vm,
    Gbc,
    Words,
    #[value(alias = "egobc")]
    Ego,
    Hyphae,
}

pub(super) const SUFFIXES: [(&str, Language); 10] = [
    ("weft", Language::Script),
    ("wfa", Language::Assembly),
    ("wfb", Language::Binary),
    ("lua", Language::Lua),
    ("vasm", Language::Vasm),
    ("vm", Language::Vm),
    ("gbc", Language::Gbc),
    ("words", Language::Words),
    ("egobc", Language::Ego),
    ("hyphae", Language::Hyphae),
];

impl Language {
    pub(super) fn of_file(path: &Path) -> Option<Language> {
        let suffix = path.extension()?;
        SUFFIXES.iter().find(|(known, _)| suffix.eq_ignore_ascii_case(known)).map(|&(_, language)| language)
    }

    pub(super) fn is_dialect(self) -> bool {
        !matches!(self, Language::Script | Language::Assembly | Language::Binary | Language::Lua)
    }
}
