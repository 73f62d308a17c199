//! Splits a format into literal text and conversions, and checks each conversion by the rules of Lua 5.4.4.

use super::super::misuse::{Blame, Misuse};

/// The most bytes that may stand between a `%` and its letter.
const MAX_MODIFIERS: usize = 20;

/// The flags `-`, `+`, space, `#` and `0`.
pub(super) const LEFT: u8 = 1;
pub(super) const PLUS: u8 = 2;
pub(super) const SPACE: u8 = 4;
pub(super) const ALTERNATE: u8 = 8;
pub(super) const ZEROS: u8 = 16;

/// What a conversion takes its argument as, and so which writer it needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Wants {
    /// `%c %d %i %u %o %x %X`, for `Spec::write_int`.
    Int,
    /// `%a %A %e %E %f %g %G`, for `Spec::write_float`.
    Float,
    /// `%s`: what `tostring` makes of the argument, for `Spec::write_text`.
    Text,
    /// `%p`, for `Spec::write_address`.
    Address,
    /// `%q`, for `quote_int`, `quote_float` or `quote_text`. Nil and the booleans are written by name, and any other
    /// argument is refused with `value has no literal form`.
    Literal,
}

/// A valid conversion.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Spec {
    pub(crate) wants: Wants,
    pub(super) letter: u8,
    pub(super) flags: u8,
    pub(super) width: u8,
    pub(super) precision: Option<u8>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Piece<'a> {
    Literal(&'a [u8]),
    Conversion(Spec),
    /// A conversion that is not valid, and the last piece.
    ///
    /// Lua complains of a missing argument first. If there is a `stand_in`, it then complains of an argument that
    /// this conversion would refuse. Only after that does it raise `error`.
    Invalid {
        stand_in: Option<Spec>,
        error: Misuse,
    },
}

/// The pieces of a format, in order.
#[derive(Clone, Debug)]
pub(crate) struct Pieces<'a> {
    rest: &'a [u8],
}

impl<'a> Pieces<'a> {
    pub(crate) fn new(format: &'a [u8]) -> Pieces<'a> {
        Pieces { rest: format }
    }
}

impl<'a> Iterator for Pieces<'a> {
    type Item = Piece<'a>;

    #[inline]
    fn next(&mut self) -> Option<Piece<'a>> {
        let (piece, rest) = match self.rest {
            [] => return None,
            [b'%', b'%', rest @ ..] => (Piece::Literal(b"%"), rest),
            [b'%', text @ ..] => conversion(text)
                .map_or_else(|| (invalid(text), &[][..]), |(spec, rest)| (Piece::Conversion(spec), rest)),
            text => {
                let (literal, rest) = text.split_at(text.iter().position(|&byte| byte == b'%').unwrap_or(text.len()));
                (Piece::Literal(literal), rest)
            }
        };
        self.rest = rest;
        Some(piece)
    }
}

fn flag(byte: u8) -> Option<u8> {
    match byte {
        b'-' => Some(LEFT),
        b'+' => Some(PLUS),
        b' ' => Some(SPACE),
        b'#' => Some(ALTERNATE),
        b'0' => Some(ZEROS),
        _ => None,
    }
}

/// What a letter wants, which flags it allows, and whether it allows a precision. Lua 5.4.4 has no `%F`.
#[inline]
fn rules(letter: u8) -> Option<(Wants, u8, bool)> {
    Some(match letter {
        b'c' => (Wants::Int, LEFT, false),
        b'd' | b'i' => (Wants::Int, LEFT | PLUS | SPACE | ZEROS, true),
        b'u' => (Wants::Int, LEFT | ZEROS, true),
        b'o' | b'x' | b'X' => (Wants::Int, LEFT | ALTERNATE | ZEROS, true),
        b'a' | b'A' | b'e' | b'E' | b'f' | b'g' | b'G' => (Wants::Float, LEFT | PLUS | SPACE | ALTERNATE | ZEROS, true),
        b's' => (Wants::Text, LEFT, true),
        b'p' => (Wants::Address, LEFT, false),
        b'q' => (Wants::Literal, 0, false),
        _ => return None,
    })
}

/// Reads what follows a `%`, and gives the text after it too.
#[inline]
fn conversion(text: &[u8]) -> Option<(Spec, &[u8])> {
    let (mut rest, mut flags) = (text, 0);
    while let [byte, after @ ..] = rest
        && let Some(flag) = flag(*byte)
    {
        (rest, flags) = (after, flags | flag);
    }
    let width = two_digits(&mut rest);
    let precision = rest.strip_prefix(b".").map(|after| {
        rest = after;
        two_digits(&mut rest)
    });
    let modifiers = text.len() - rest.len();
    let (&letter, rest) = rest.split_first()?;
    let (wants, allowed_flags, allows_precision) = rules(letter)?;
    let is_valid = flags & !allowed_flags == 0
        && (allows_precision || precision.is_none())
        && modifiers <= if wants == Wants::Literal { 0 } else { MAX_MODIFIERS };
    is_valid.then_some((Spec { wants, letter, flags, width, precision }, rest))
}

/// Reads up to two digits. None at all make 0.
#[inline]
fn two_digits(text: &mut &[u8]) -> u8 {
    let (number, rest) = match *text {
        [tens @ b'0'..=b'9', ones @ b'0'..=b'9', rest @ ..] => (10 * (tens - b'0') + (ones - b'0'), rest),
        [ones @ b'0'..=b'9', rest @ ..] => (ones - b'0', rest),
        rest => (0, rest),
    };
    *text = rest;
    number
}

/// Says what is wrong with a text that `conversion` refused.
#[cold]
fn invalid(text: &[u8]) -> Piece<'static> {
    let is_modifier = |byte: u8| flag(byte).is_some() || byte.is_ascii_digit() || byte == b'.';
    let modifiers = text.iter().take(MAX_MODIFIERS + 1).take_while(|&&byte| is_modifier(byte)).count();
    let quoting = |before, after| Misuse::quoting(Blame::Nobody, before, text.get(..=modifiers).unwrap_or(text), after);
    let letter = text.get(modifiers).copied().unwrap_or(0);
    let (stand_in, error) = match rules(letter) {
        _ if modifiers > MAX_MODIFIERS => (None, Misuse::plain("invalid format (too long)")),
        None => (None, quoting("invalid conversion '%", "' to 'format'")),
        Some((Wants::Literal, ..)) => (None, Misuse::plain("specifier '%q' cannot have modifiers")),
        Some((wants, ..)) => {
            let reads_argument_first = !matches!(letter, b'c' | b'a' | b'A' | b'p');
            let stand_in = Spec { wants, letter, flags: 0, width: 0, precision: Some(0) };
            (reads_argument_first.then_some(stand_in), quoting("invalid conversion specification: '%", "'"))
        }
    };
    Piece::Invalid { stand_in, error }
}
