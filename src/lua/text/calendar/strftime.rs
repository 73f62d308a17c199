//! Dates as text, as glibc's `strftime` writes them in the C locale.
//!
//! The one difference is in the years from 2^31 on, which glibc wraps round to negative numbers.

use super::super::format::Decimal;
use super::super::misuse::{Blame, Misuse};
use super::Date;
use super::civil::days_in_year;

/// `strftime` appends at most this many bytes for each byte of its format. `%c` comes closest.
pub(crate) const MAX_EXPANSION: usize = 16;

const WEEKDAYS: [&str; 7] = ["Sunday", "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday"];

const MONTHS: [&str; 12] = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
];

pub(crate) fn strftime(out: &mut Vec<u8>, mut format: &[u8], date: &Date) -> Result<(), Misuse> {
    while let Some(percent) = format.iter().position(|&byte| byte == b'%') {
        out.extend_from_slice(&format[..percent]);
        let specifier = &format[percent + 1..];
        // The modifiers ask for a locale's other era or digits, and the C locale has none.
        let unmodified = match specifier {
            [b'E', letter, ..] if b"cCxXyY".contains(letter) => &specifier[1..],
            [b'O', letter, ..] if b"deHImMSuUVwWy".contains(letter) => &specifier[1..],
            _ => specifier,
        };
        format = match unmodified {
            [letter, rest @ ..] if convert(out, *letter, date) => rest,
            _ => return Err(Misuse::quoting(Blame::Argument(1), "invalid conversion specifier '%", specifier, "'")),
        };
    }
    out.extend_from_slice(format);
    Ok(())
}

/// Writes one conversion, and says whether `letter` names any.
fn convert(out: &mut Vec<u8>, letter: u8, date: &Date) -> bool {
    let weekday = WEEKDAYS[usize::from(date.weekday - 1)].as_bytes();
    let month = MONTHS[usize::from(date.month - 1)].as_bytes();
    let (since_sunday, since_monday) = (i64::from(date.weekday - 1), i64::from((date.weekday + 5) % 7));
    let days_gone = i64::from(date.year_day - 1);
    let mut compound = |format: &[u8]| strftime(out, format, date).is_ok();
    match letter {
        b'c' => return compound(b"%a %b %e %H:%M:%S %Y"),
        b'D' | b'x' => return compound(b"%m/%d/%y"),
        b'F' => return compound(b"%Y-%m-%d"),
        b'r' => return compound(b"%I:%M:%S %p"),
        b'R' => return compound(b"%H:%M"),
        b'T' | b'X' => return compound(b"%H:%M:%S"),
        b'a' => out.extend_from_slice(&weekday[..3]),
        b'A' => out.extend_from_slice(weekday),
        b'b' | b'h' => out.extend_from_slice(&month[..3]),
        b'B' => out.extend_from_slice(month),
        b'C' => number(out, date.year.div_euclid(100), 1),
        b'd' => number(out, date.day, 2),
        b'e' if date.day < 10 => out.extend([b' ', b'0' + date.day]),
        b'e' => number(out, date.day, 2),
        b'g' => number(out, iso_week(date.year, days_gone, since_monday).0.rem_euclid(100), 2),
        b'G' => number(out, iso_week(date.year, days_gone, since_monday).0, 1),
        b'H' => number(out, date.hour, 2),
        b'I' => number(out, (date.hour + 11) % 12 + 1, 2),
        b'j' => number(out, date.year_day, 3),
        b'm' => number(out, date.month, 2),
        b'M' => number(out, date.minute, 2),
        b'n' => out.push(b'\n'),
        b'p' => out.extend_from_slice(if date.hour < 12 { b"AM" } else { b"PM" }),
        b'S' => number(out, date.second, 2),
        b't' => out.push(b'\t'),
        b'u' => number(out, since_monday + 1, 1),
        b'U' => number(out, (days_gone + 7 - since_sunday) / 7, 2),
        b'V' => number(out, iso_week(date.year, days_gone, since_monday).1, 2),
        b'w' => number(out, since_sunday, 1),
        b'W' => number(out, (days_gone + 7 - since_monday) / 7, 2),
        b'y' => number(out, date.year.rem_euclid(100), 2),
        b'Y' => number(out, date.year, 1),
        b'z' => {
            let minutes = (date.seconds_east / 60).abs();
            out.push(if date.seconds_east < 0 { b'-' } else { b'+' });
            number(out, 100 * (minutes / 60) + minutes % 60, 4);
        }
        b'Z' => out.extend_from_slice(&date.zone_name),
        b'%' => out.push(b'%'),
        _ => return false,
    }
    true
}

fn number(out: &mut Vec<u8>, number: impl Into<i64>, least_digits: usize) {
    let digits = Decimal::signed(number.into());
    out.resize(out.len() + least_digits.saturating_sub(digits.len()), b'0');
    out.extend_from_slice(&digits);
}

/// The year and week by ISO 8601, in which a week starts on Monday and belongs to the year of its Thursday.
fn iso_week(year: i64, days_gone: i64, since_monday: i64) -> (i64, i64) {
    match days_gone - since_monday + 3 {
        thursday @ ..0 => (year - 1, (thursday + days_in_year(year - 1)) / 7 + 1),
        thursday if thursday >= days_in_year(year) => (year + 1, 1),
        thursday => (year, thursday / 7 + 1),
    }
}
