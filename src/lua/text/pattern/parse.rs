//! Reads a pattern's text into a list of terms.
//!
//! A pattern has no alternatives, so every match passes through all its terms in order. That is why the captures
//! can be numbered, paired and checked here, although Lua does so while it matches.

use super::super::misuse::{Failure, Misuse};
use super::super::tab::Tab;
use super::byte_set::ByteSet;
use super::{CaptureKind, Caret, MAX_CAPTURES};

/// The work of reading or translating one term, in bytes scanned.
pub(super) const TERM_COST: usize = 16;

/// Keeps every index in a compiled pattern within 32 bits.
const MAX_TEXT: usize = 1 << 30;

#[derive(Clone, Copy, Debug)]
pub(super) enum Term {
    One(ByteSet),
    Optional(ByteSet),
    Longest { set: ByteSet, least: u8 },
    Shortest(ByteSet),
    Mark(u8),
    SameAs(u8),
    Balanced { open: u8, close: u8 },
    Frontier(ByteSet),
    End,
    Malformed,
}

#[derive(Default)]
pub(super) struct Parsed {
    pub(super) is_anchored: bool,
    pub(super) terms: Vec<Term>,
    pub(super) captures: Vec<CaptureKind>,
    /// What is wrong, if the terms end with `Term::Malformed`.
    pub(super) flaw: Option<Misuse>,
}

pub(super) fn parse<E>(text: &[u8], caret: Caret, pay: &mut impl FnMut(u64) -> Result<(), E>) -> Result<Parsed, E> {
    let mut parser = Parser { rest: text, parsed: Parsed::default(), tab: Tab::default() };
    parser.parsed.is_anchored = caret == Caret::Anchor && parser.eat(b'^');
    match parser.terms(pay) {
        Ok(()) => {}
        Err(Failure::Stopped(error)) => return Err(error),
        Err(Failure::Misuse(flaw)) => {
            parser.parsed.terms.push(Term::Malformed);
            parser.parsed.flaw = Some(flaw);
        }
    }
    Ok(parser.parsed)
}

struct Parser<'a> {
    rest: &'a [u8],
    parsed: Parsed,
    tab: Tab,
}

impl Parser<'_> {
    fn next(&mut self) -> Option<u8> {
        self.rest.split_off_first().copied()
    }

    fn eat(&mut self, byte: u8) -> bool {
        self.rest.first() == Some(&byte) && self.next().is_some()
    }

    fn terms<E>(&mut self, pay: &mut impl FnMut(u64) -> Result<(), E>) -> Result<(), Failure<E>> {
        if self.rest.len() > MAX_TEXT {
            return Err(Misuse::plain("pattern too complex").into());
        }
        self.parsed.terms.reserve(self.rest.len().min(32));
        while let Some(byte) = self.next() {
            self.tab.charge(TERM_COST, pay).map_err(Failure::Stopped)?;
            let term = match byte {
                b'(' => self.open_capture()?,
                b')' => self.close_capture()?,
                b'$' if self.rest.is_empty() => Term::End,
                b'%' => self.escape(pay)?,
                b'[' => self.set(pay).map(|set| self.repeated(set))?,
                b'.' => self.repeated(ByteSet::ALL),
                _ => self.repeated(ByteSet::of(&[byte])),
            };
            self.parsed.terms.push(term);
        }
        Ok(())
    }

    /// The term for one byte of `set`, with whatever suffix follows.
    fn repeated(&mut self, set: ByteSet) -> Term {
        let term = match self.rest.first() {
            Some(b'?') => Term::Optional(set),
            Some(b'*') => Term::Longest { set, least: 0 },
            Some(b'+') => Term::Longest { set, least: 1 },
            Some(b'-') => Term::Shortest(set),
            _ => return Term::One(set),
        };
        self.next();
        term
    }

    fn open_capture(&mut self) -> Result<Term, Misuse> {
        let index = self.parsed.captures.len();
        if index == MAX_CAPTURES {
            return Err(Misuse::plain("too many captures"));
        }
        let kind = if self.eat(b')') { CaptureKind::Position } else { CaptureKind::Unfinished };
        self.parsed.captures.push(kind);
        Ok(Term::Mark(2 * index as u8))
    }

    fn close_capture(&mut self) -> Result<Term, Misuse> {
        let innermost = self.parsed.captures.iter().rposition(|&kind| kind == CaptureKind::Unfinished);
        let index = innermost.ok_or_else(|| Misuse::plain("invalid pattern capture"))?;
        self.parsed.captures[index] = CaptureKind::Text;
        Ok(Term::Mark(2 * index as u8 + 1))
    }

    /// Reads what follows a `%`.
    fn escape<E>(&mut self, pay: &mut impl FnMut(u64) -> Result<(), E>) -> Result<Term, Failure<E>> {
        let flaw = match self.next() {
            None => "malformed pattern (ends with '%')",
            Some(b'b') => match (self.next(), self.next()) {
                (Some(open), Some(close)) => return Ok(Term::Balanced { open, close }),
                _ => "malformed pattern (missing arguments to '%b')",
            },
            Some(b'f') if self.eat(b'[') => return self.set(pay).map(Term::Frontier),
            Some(b'f') => "missing '[' after '%f' in pattern",
            Some(digit @ b'0'..=b'9') => return Ok(self.back_reference(digit - b'0')?),
            Some(byte) => return Ok(self.repeated(ByteSet::escaped(byte))),
        };
        Err(Misuse::plain(flaw).into())
    }

    fn back_reference(&self, number: u8) -> Result<Term, Misuse> {
        match number.checked_sub(1).and_then(|index| self.parsed.captures.get(usize::from(index))) {
            Some(CaptureKind::Text) => Ok(Term::SameAs(number - 1)),
            // A position is no text, so nothing equals it.
            Some(CaptureKind::Position) => Ok(Term::One(ByteSet::EMPTY)),
            _ => Err(Misuse::plain(format!("invalid capture index %{number}"))),
        }
    }

    /// Reads what follows a `[`.
    ///
    /// The end is found first and the members afterwards, because the two readings can differ. In `[a-%]]` the `%`
    /// keeps the first `]` from ending the set, and yet it is the upper bound of the range.
    fn set<E>(&mut self, pay: &mut impl FnMut(u64) -> Result<(), E>) -> Result<ByteSet, Failure<E>> {
        let is_negated = self.eat(b'^');
        let mut len = 0;
        loop {
            self.tab.charge(1, pay).map_err(Failure::Stopped)?;
            match self.rest.get(len) {
                None => return Err(Misuse::plain("malformed pattern (missing ']')").into()),
                Some(b']') if len > 0 => break,
                Some(b'%') => len += 2,
                Some(_) => len += 1,
            }
        }
        let (mut members, mut set) = (&self.rest[..len], ByteSet::EMPTY);
        self.rest = &self.rest[len + 1..];
        loop {
            self.tab.charge(TERM_COST, pay).map_err(Failure::Stopped)?;
            let (more, rest) = match members {
                [] => return Ok(if is_negated { !set } else { set }),
                // Left over from a range that ended with a `%`, this one escapes the closing bracket.
                [b'%'] => (ByteSet::of(b"]"), &[][..]),
                [b'%', byte, rest @ ..] => (ByteSet::escaped(*byte), rest),
                [first, b'-', last, rest @ ..] => (ByteSet::range(*first, *last), rest),
                [byte, rest @ ..] => (ByteSet::of(&[*byte]), rest),
            };
            (set, members) = (set | more, rest);
        }
    }
}
