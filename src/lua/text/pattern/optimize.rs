//! Turns terms into the items that the matcher runs.
//!
//! The terms are taken from last to first, so that each is translated knowing what the rest of the pattern can begin
//! with. In `%d+%.` no digit can begin the rest, so giving digits back is pointless and no choice is recorded.

use foldhash::HashMap;
use memchr::memmem::Finder;

use super::super::tab::Tab;
use super::byte_set::ByteSet;
use super::parse::{Parsed, TERM_COST, Term};
use super::scanner::{MAX_PREFIX, Scanner};
use super::{Item, MAX_DEPTH, Pattern, SetId, Start};

/// What is known about the rest of a pattern.
#[derive(Clone, Copy)]
struct Rest {
    /// At any other byte it fails, and raises no error. Nothing is known about the subject's end.
    first: ByteSet,
    /// It never fails, so what comes before it is never tried again.
    is_certain: bool,
}

impl Rest {
    const NOTHING: Rest = Rest { first: ByteSet::ALL, is_certain: true };
    const UNKNOWN: Rest = Rest { first: ByteSet::ALL, is_certain: false };

    fn preceded_by(self, term: Term) -> Rest {
        let first = match term {
            Term::Mark(_) => return self,
            Term::Optional(set) | Term::Longest { set, least: 0 } | Term::Shortest(set) => {
                return Rest { first: set | self.first, ..self };
            }
            Term::One(set) | Term::Longest { set, .. } => set,
            Term::Balanced { open, .. } => ByteSet::of(&[open]),
            Term::Frontier(set) => set & self.first,
            Term::End => ByteSet::EMPTY,
            Term::SameAs(_) | Term::Malformed => ByteSet::ALL,
        };
        Rest { first, is_certain: false }
    }

    fn cannot_begin_with(self, set: ByteSet) -> bool {
        set & self.first == ByteSet::EMPTY
    }
}

pub(super) fn optimize<E>(parsed: Parsed, pay: &mut impl FnMut(u64) -> Result<(), E>) -> Result<Pattern, E> {
    let Parsed { is_anchored, terms, captures, flaw } = parsed;
    // A pattern that might be too complex records every choice that Lua would, to be refused in the same cases.
    let is_deep = terms.iter().filter(|term| deepens(term)).nth(MAX_DEPTH - 1).is_some();
    let mut builder = Builder { items: Vec::with_capacity(terms.len()), ..Builder::default() };
    let (mut rest, mut tab) = (Rest::NOTHING, Tab::default());
    for &term in terms.iter().rev() {
        tab.charge(TERM_COST, pay)?;
        if is_deep && let Term::Mark(_) = term {
            builder.items.push(Item::Deepen);
        }
        builder.prepend(term, if is_deep { Rest::UNKNOWN } else { rest });
        rest = rest.preceded_by(term);
    }
    let start = match prefix(&terms) {
        _ if is_anchored => Start::Anchored,
        _ if is_deep => Start::Anywhere,
        prefix if prefix.len() > 1 => Start::Prefix(Box::new(Finder::new(&prefix).into_owned())),
        _ if rest.first == ByteSet::ALL => Start::Anywhere,
        _ => Start::OneOf(builder.set_id(rest.first)),
    };
    let leading_run = leading_run(&terms).filter(|_| !is_deep && !is_anchored).map(|set| builder.set_id(!set));
    let Builder { mut items, scanners, mut literals, .. } = builder;
    items.reverse();
    literals.reverse();
    for item in &mut items {
        if let Item::Literal { start, len } = item {
            *start = literals.len() as u32 - *start - *len;
        }
    }
    Ok(Pattern {
        items: items.into(),
        scanners: scanners.into(),
        literals: literals.into(),
        captures: captures.into(),
        start,
        leading_run,
        flaw,
    })
}

fn deepens(term: &Term) -> bool {
    matches!(term, Term::Mark(_) | Term::Optional(_) | Term::Longest { .. } | Term::Shortest(_))
}

fn without_marks(terms: &[Term]) -> impl Iterator<Item = &Term> {
    terms.iter().filter(|term| !matches!(term, Term::Mark(_)))
}

/// The bytes that every match begins with.
fn prefix(terms: &[Term]) -> Vec<u8> {
    let byte = |term: &Term| if let Term::One(set) = term { set.single() } else { None };
    without_marks(terms).map_while(byte).take(MAX_PREFIX).collect()
}

/// The set of the repetition that opens the pattern.
///
/// An attempt that fails has tried the rest of the pattern at every place that a later start in the same run would.
/// Skipping those starts makes `%s+$` and `(.-)\n` linear. A back reference spoils this, as it depends on the start.
fn leading_run(terms: &[Term]) -> Option<ByteSet> {
    let (Term::Longest { set, .. } | Term::Shortest(set)) = without_marks(terms).next()? else { return None };
    (!terms.iter().any(|term| matches!(term, Term::SameAs(_)))).then_some(*set)
}

/// Holds its items and literals backwards.
#[derive(Default)]
struct Builder {
    items: Vec<Item>,
    literals: Vec<u8>,
    scanners: Vec<Scanner>,
    ids: HashMap<ByteSet, SetId>,
}

impl Builder {
    fn set_id(&mut self, set: ByteSet) -> SetId {
        *self.ids.entry(set).or_insert_with(|| {
            self.scanners.push(Scanner::new(set));
            self.scanners.len() as SetId - 1
        })
    }

    fn prepend(&mut self, term: Term, rest: Rest) {
        let is_final = |set| rest.is_certain || rest.cannot_begin_with(set);
        let item = match term {
            Term::One(set) => match set.single() {
                Some(byte) => return self.prepend_byte(byte),
                None => Item::OneOf(self.set_id(set)),
            },
            Term::Optional(set) if is_final(set) => Item::Skip(self.set_id(set)),
            Term::Optional(set) => Item::Optional(self.set_id(set)),
            Term::Longest { set, least } if is_final(set) => Item::Run { stop: self.set_id(!set), least },
            Term::Longest { set, least } => {
                Item::Longest { stop: self.set_id(!set), next: self.set_id(rest.first), least }
            }
            Term::Shortest(set) if rest.cannot_begin_with(set) => Item::Run { stop: self.set_id(!set), least: 0 },
            Term::Shortest(set) => Item::Shortest { stop: self.set_id(!set), next: self.set_id(rest.first | !set) },
            Term::Mark(mark) => Item::Mark(mark),
            Term::SameAs(capture) => Item::SameAs(capture),
            Term::Balanced { open, close } => Item::Balanced { open, close },
            Term::Frontier(set) => Item::Frontier(self.set_id(set)),
            Term::End => Item::End,
            Term::Malformed => Item::Malformed,
        };
        self.items.push(item);
    }

    /// Joins neighbouring bytes into one literal.
    fn prepend_byte(&mut self, byte: u8) {
        match self.items.last_mut() {
            Some(Item::Literal { len, .. }) => {
                *len += 1;
                self.literals.push(byte);
            }
            Some(item @ &mut Item::Byte(following)) => {
                *item = Item::Literal { start: self.literals.len() as u32, len: 2 };
                self.literals.extend([following, byte]);
            }
            _ => self.items.push(Item::Byte(byte)),
        }
    }
}
