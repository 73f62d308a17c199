//! How names are spelt in assembly text, so that any name can be written and no two are confused.

use std::borrow::Cow;
use std::collections::HashMap;
use std::fmt;

use crate::text::quote;

pub(super) fn starts_word(byte: u8) -> bool {
    byte.is_ascii_alphabetic() || b"_$<".contains(&byte)
}

pub(super) fn continues_word(byte: u8) -> bool {
    starts_word(byte) || byte.is_ascii_digit() || b".>|".contains(&byte)
}

pub(super) fn is_word(text: &[u8]) -> bool {
    text.first().copied().is_some_and(starts_word) && text.iter().copied().all(continues_word)
}

/// A bare word where that will do, and otherwise a quoted string.
pub(super) fn spell(text: &[u8]) -> Cow<'_, str> {
    if is_word(text) { String::from_utf8_lossy(text) } else { quote(text).into() }
}

/// A name, and which of several things with that name is meant: `f`, `f#2`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Name {
    pub(super) text: String,
    pub(super) copy: u32,
}

impl Name {
    pub(super) fn plain(text: &str) -> Name {
        Name { text: text.into(), copy: 1 }
    }
}

impl fmt::Display for Name {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&spell(self.text.as_bytes()))?;
        if self.copy == 1 { Ok(()) } else { write!(out, "#{}", self.copy) }
    }
}

/// Spells the names of one table, numbering those that repeat.
pub(super) fn spell_all(names: impl Iterator<Item = impl AsRef<str>>) -> Vec<String> {
    let mut copies: HashMap<String, u32> = HashMap::new();
    let mut spell_next = |text: &str| {
        let copy: u32 = *copies.entry(text.into()).and_modify(|copy| *copy += 1).or_insert(1);
        Name { text: text.into(), copy }.to_string()
    };
    names.map(|name| spell_next(name.as_ref())).collect()
}
