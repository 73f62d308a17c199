//! Writes the argument of one conversion, with its sign, prefix and padding.

use super::super::misuse::{Blame, Misuse};
use super::spec::{ALTERNATE, LEFT, PLUS, SPACE, ZEROS};
use super::{Decimal, Spec, float};

impl Spec {
    pub(crate) fn write_int(self, out: &mut Vec<u8>, number: i64) {
        let (start, bits) = (out.len(), number as u64);
        let (decimal, mut buffer);
        let digits: &[u8] = match self.letter {
            b'c' => return self.write_padded(out, &[number as u8]),
            b'o' | b'x' | b'X' => {
                if self.has(ALTERNATE) && self.letter != b'o' && number != 0 {
                    out.extend([b'0', self.letter]);
                }
                buffer = [0; MAX_OCTAL_DIGITS];
                binary_digits(&mut buffer, bits, self.letter)
            }
            letter => {
                let is_negative = number < 0 && letter != b'u';
                self.write_sign(out, is_negative);
                decimal = Decimal::unsigned(if is_negative { number.unsigned_abs() } else { bits });
                &decimal
            }
        };
        // Zero has no digits of its own. It shows only because the precision is 1 unless given.
        let digits = if number == 0 { &[] } else { digits };
        let least_zeros = usize::from(self.letter == b'o' && self.has(ALTERNATE));
        let zeros = usize::from(self.precision.unwrap_or(1)).saturating_sub(digits.len()).max(least_zeros);
        let after_prefix = out.len();
        out.resize(after_prefix + zeros, b'0');
        out.extend_from_slice(digits);
        self.pad(out, start, self.precision.is_none().then_some(after_prefix));
    }

    pub(crate) fn write_float(self, out: &mut Vec<u8>, number: f64) {
        let start = out.len();
        self.write_sign(out, number.is_sign_negative());
        let (number, notation) = (number.abs(), self.letter.to_ascii_lowercase());
        if notation == b'a' && number.is_finite() {
            out.extend_from_slice(b"0x");
        }
        let after_prefix = out.len();
        let (precision, keep_point) = (self.precision.map(usize::from), self.has(ALTERNATE));
        match notation {
            _ if !number.is_finite() => float::non_finite(out, number),
            b'a' => float::hexadecimal(out, number, precision, keep_point),
            b'e' => float::scientific(out, number, precision.unwrap_or(6), keep_point),
            b'f' => float::fixed(out, number, precision.unwrap_or(6), keep_point),
            _ => float::general(out, number, precision.unwrap_or(6), keep_point),
        }
        if self.letter.is_ascii_uppercase() {
            out[start..].make_ascii_uppercase();
        }
        self.pad(out, start, number.is_finite().then_some(after_prefix));
    }

    /// Only a bare `%s` accepts a text with zeros in it.
    #[inline]
    pub(crate) fn write_text(self, out: &mut Vec<u8>, text: &[u8]) -> Result<(), Misuse> {
        let is_bare = self.flags == 0 && self.width == 0 && self.precision.is_none();
        if !is_bare && memchr::memchr(0, text).is_some() {
            return Err(Misuse::new(Blame::Given, "string contains zeros"));
        }
        self.write_padded(out, self.precision.and_then(|len| text.get(..usize::from(len))).unwrap_or(text));
        Ok(())
    }

    /// Numbers, booleans and nil have no address.
    pub(crate) fn write_address(self, out: &mut Vec<u8>, address: Option<u64>) {
        let Some(address) = address else { return self.write_padded(out, b"(null)") };
        let start = out.len();
        out.extend_from_slice(b"0x");
        out.extend_from_slice(binary_digits(&mut [0; MAX_OCTAL_DIGITS], address, b'x'));
        self.pad(out, start, None);
    }

    fn has(self, flag: u8) -> bool {
        self.flags & flag != 0
    }

    fn write_sign(self, out: &mut Vec<u8>, is_negative: bool) {
        if is_negative {
            out.push(b'-');
        } else if self.has(PLUS) {
            out.push(b'+');
        } else if self.has(SPACE) {
            out.push(b' ');
        }
    }

    #[inline]
    fn write_padded(self, out: &mut Vec<u8>, text: &[u8]) {
        let start = out.len();
        out.extend_from_slice(text);
        self.pad(out, start, None);
    }

    /// Widens what was written from `start` on. `zeros_at` is where the `0` flag puts its zeros, if it applies.
    #[inline]
    fn pad(self, out: &mut Vec<u8>, start: usize, zeros_at: Option<usize>) {
        let (end, padded_end) = (out.len(), start + usize::from(self.width));
        if end >= padded_end {
            return;
        }
        out.resize(padded_end, b' ');
        if !self.has(LEFT) {
            let (at, filler) = zeros_at.filter(|_| self.has(ZEROS)).map_or((start, b' '), |at| (at, b'0'));
            let moved_to = at + padded_end - end;
            out.copy_within(at..end, moved_to);
            out[at..moved_to].fill(filler);
        }
    }
}

const MAX_OCTAL_DIGITS: usize = 22;

/// The digits for `%o`, `%x` or `%X`.
fn binary_digits(buffer: &mut [u8; MAX_OCTAL_DIGITS], mut number: u64, letter: u8) -> &[u8] {
    let bits = if letter == b'o' { 3 } else { 4 };
    let alphabet = if letter == b'X' { b"0123456789ABCDEF" } else { b"0123456789abcdef" };
    let mut start = buffer.len();
    loop {
        start -= 1;
        buffer[start] = alphabet[(number & ((1 << bits) - 1)) as usize];
        number >>= bits;
        if number == 0 {
            return &buffer[start..];
        }
    }
}
