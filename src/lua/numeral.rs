//! Lua's conversion from a string to a number, which serves the lexer, `tonumber` and arithmetic on strings.

#![forbid(unsafe_code)]

/// No midpoint between two floats has this many significant decimal digits, so later ones only break ties.
const DECISIVE_DIGITS: usize = 800;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Number {
    Integer(i64),
    Float(f64),
}

/// Reads the whole of `text` as a numeral, which may have a sign, and white space around it.
///
/// A decimal integer that does not fit becomes a float, and a hexadecimal one wraps around.
pub(crate) fn parse(text: &[u8]) -> Option<Number> {
    let start = text.iter().position(|&byte| !is_space(byte))?;
    let end = text.iter().rposition(|&byte| !is_space(byte))? + 1;
    let (is_negative, text) = split_sign(&text[start..end]);
    let magnitude = if let [b'0', b'x' | b'X', digits @ ..] = text {
        let parts = Parts::split(digits, u8::is_ascii_hexdigit, b'p')?;
        if parts.whole.len() == digits.len() {
            let value = digits.iter().fold(0, |value, &digit| value << 4 | hex_value(digit));
            return Some(wrapping_integer(value, is_negative));
        }
        hexadecimal_float(&parts)
    } else {
        let parts = Parts::split(text, u8::is_ascii_digit, b'e')?;
        if parts.whole.len() == text.len()
            && let Some(value) = decimal_integer(text)
            && value <= i64::MAX as u64 + u64::from(is_negative)
        {
            return Some(wrapping_integer(value, is_negative));
        }
        if text.len() <= DECISIVE_DIGITS { str::from_utf8(text).ok()?.parse().ok()? } else { long_decimal(&parts)? }
    };
    Some(Number::Float(if is_negative { -magnitude } else { magnitude }))
}

/// Lua's white space. Unlike Rust's, it includes the vertical tab.
pub(crate) fn is_space(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t'..=b'\r')
}

/// A numeral without its sign and `0x`.
struct Parts<'t> {
    whole: &'t [u8],
    fraction: &'t [u8],
    exponent: i64,
}

impl<'t> Parts<'t> {
    fn split(text: &'t [u8], is_digit: impl Fn(&u8) -> bool, exponent_mark: u8) -> Option<Parts<'t>> {
        let split_digits = |text: &'t [u8]| text.split_at(text.iter().take_while(|byte| is_digit(byte)).count());
        let (whole, rest) = split_digits(text);
        let (fraction, rest) = rest.strip_prefix(b".").map_or((&[][..], rest), split_digits);
        let exponent = match rest {
            [] => 0,
            [mark, rest @ ..] if mark.to_ascii_lowercase() == exponent_mark => exponent(rest)?,
            _ => return None,
        };
        (whole.len() + fraction.len() > 0).then_some(Parts { whole, fraction, exponent })
    }

    /// The digits from the first that is not zero, without the point.
    fn significant_digits(&self) -> impl Iterator<Item = u8> {
        self.whole.iter().chain(self.fraction).copied().skip_while(|&digit| digit == b'0')
    }
}

fn split_sign(text: &[u8]) -> (bool, &[u8]) {
    match text {
        [b'-', rest @ ..] => (true, rest),
        [b'+', rest @ ..] => (false, rest),
        _ => (false, text),
    }
}

/// A huge exponent is cut to one that no mantissa can make up for, and that leaves room to add to it.
fn exponent(text: &[u8]) -> Option<i64> {
    let (is_negative, digits) = split_sign(text);
    if digits.is_empty() || !digits.iter().all(u8::is_ascii_digit) {
        return None;
    }
    let magnitude = decimal_integer(digits).unwrap_or(u64::MAX).min(1 << 60) as i64;
    Some(if is_negative { -magnitude } else { magnitude })
}

fn decimal_integer(digits: &[u8]) -> Option<u64> {
    digits.iter().try_fold(0_u64, |value, digit| value.checked_mul(10)?.checked_add(u64::from(digit - b'0')))
}

fn wrapping_integer(magnitude: u64, is_negative: bool) -> Number {
    Number::Integer(if is_negative { magnitude.wrapping_neg() } else { magnitude } as i64)
}

fn hex_value(digit: u8) -> u64 {
    char::from(digit).to_digit(16).map_or(0, u64::from)
}

/// Rust's reader caps the exponent, which is wrong when as many digits make up for it. So it gets a short form.
fn long_decimal(parts: &Parts) -> Option<f64> {
    let mut digits = parts.significant_digits();
    let kept: String = digits.by_ref().take(DECISIVE_DIGITS).map(char::from).collect();
    let tie_breaker = u8::from(digits.any(|digit| digit != b'0'));
    if kept.is_empty() {
        return Some(0.0);
    }
    let exponent = parts.exponent + parts.significant_digits().count() as i64 - parts.fraction.len() as i64;
    format!("0.{kept}{tie_breaker}e{}", exponent.clamp(-1000, 1000)).parse().ok()
}

fn hexadecimal_float(parts: &Parts) -> f64 {
    let mut mantissa = 0_u64;
    let mut exponent = parts.exponent - 4 * parts.fraction.len() as i64;
    for digit in parts.significant_digits().map(hex_value) {
        if mantissa >> 60 == 0 {
            mantissa = mantissa << 4 | digit;
        } else {
            // The lowest bit lies well below the 53 that are kept, so it can stand for all that follows.
            mantissa |= u64::from(digit != 0);
            exponent += 4;
        }
    }
    nearest_float(mantissa, exponent)
}

/// Rounds `mantissa * 2^exponent` once, with ties to even. Converting and then scaling would round subnormals twice.
fn nearest_float(mantissa: u64, exponent: i64) -> f64 {
    let top_bit = exponent + 63 - i64::from(mantissa.leading_zeros());
    if mantissa == 0 || top_bit < -1075 {
        return 0.0;
    }
    if top_bit > 1023 {
        return f64::INFINITY;
    }
    let aligned = u128::from(mantissa << mantissa.leading_zeros());
    let dropped_bits = 11 + (-1022 - top_bit).max(0);
    let kept = (aligned >> dropped_bits) as u64;
    let (rest, half) = (aligned & ((1 << dropped_bits) - 1), 1 << (dropped_bits - 1));
    let rounded = kept + u64::from(rest > half || (rest == half && kept & 1 == 1));
    // The leading bit of the mantissa, and any carry out of it, add themselves to the exponent field.
    f64::from_bits((((top_bit + 1022).max(0) as u64) << 52) + rounded)
}

#[cfg(test)]
mod tests {
    use super::Number::{Float, Integer};
    use super::parse;

    #[test]
    fn integers_wrap_only_in_hexadecimal() {
        for (text, expected) in [
            (" \x0b-12\r\n", Integer(-12)),
            ("+0X1e", Integer(30)),
            ("-9223372036854775808", Integer(i64::MIN)),
            ("9223372036854775808", Float(9223372036854775808.0)),
            ("0x1ffffffffffffffff", Integer(-1)),
        ] {
            assert_eq!(parse(text.as_bytes()), Some(expected), "{text}");
        }
    }

    #[test]
    fn floats_are_correctly_rounded() {
        let zeros = "0".repeat(700_000);
        for (text, expected) in [
            ("5.", 5.0),
            ("-.5E+1", -5.0),
            ("0xA.8p-1", 5.25),
            ("1e99999999999999999999", f64::INFINITY),
            ("0x1.fffffffffffff8p1023", f64::INFINITY),
            ("0x1p-1075", 0.0),
            ("0x1.00000000000000001p-1075", f64::from_bits(1)),
            ("0x1.00000000000008", 1.0),
            (&format!("0x1.00000000000008{zeros}1"), 1.0 + f64::EPSILON),
            (&format!("0x3{zeros}p-2800000"), 3.0),
            (&format!("0.{zeros}25e700001"), 2.5),
            (&format!("9007199254740993.{zeros}"), 9007199254740992.0),
            (&format!("9007199254740993.{zeros}1"), 9007199254740994.0),
        ] {
            assert_eq!(parse(text.as_bytes()), Some(Float(expected)), "{text:.40}");
        }
    }

    #[test]
    fn anything_else_is_refused() {
        for text in ["", " ", "-", ".", "- 1", "--1", "1 2", "1e", "1e+", "0x", "0x.p1", "1p1", "inf", "nan", "1\0"] {
            assert_eq!(parse(text.as_bytes()), None, "{text:?}");
        }
    }
}
