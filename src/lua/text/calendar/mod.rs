//! `os.date` and `os.time`: dates to and from seconds since 1970, and dates as text.
//!
//! The range is that of C's `struct tm`, about two thousand million years either way. Local time is UTC.

mod civil;
mod strftime;
#[cfg(test)]
mod tests;

use smallvec::SmallVec;

use super::misuse::Misuse;
pub(crate) use strftime::{MAX_EXPANSION, strftime};

/// The year that C counts from.
const BASE_YEAR: i64 = 1900;

/// A moment as a calendar and a clock show it. The numbers are those in the table of `os.date("*t")`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Date {
    pub(crate) year: i64,
    pub(crate) month: u8,
    pub(crate) day: u8,
    pub(crate) hour: u8,
    pub(crate) minute: u8,
    pub(crate) second: u8,
    /// 1 for Sunday.
    pub(crate) weekday: u8,
    /// 1 for the first of January.
    pub(crate) year_day: u16,
    /// `None` if the host does not know, and then Lua leaves `isdst` out.
    pub(crate) is_dst: Option<bool>,
    seconds_east: i64,
    zone_name: SmallVec<[u8; 8]>,
}

impl Date {
    pub(crate) fn at(seconds: i64) -> Result<Date, Misuse> {
        let date = civil::date_at(seconds);
        date.ok_or_else(|| Misuse::plain("date result cannot be represented in this installation"))
    }
}

/// What the format given to `os.date` asks for. Lua takes it to be `%c` unless given.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Request<'a> {
    Table,
    /// A format for `strftime`.
    Text(&'a [u8]),
}

pub(crate) fn request(format: &[u8]) -> Request<'_> {
    let format = format.strip_prefix(b"!").unwrap_or(format);
    if let b"*t" | [b'*', b't', 0, ..] = format { Request::Table } else { Request::Text(format) }
}

/// A number in the table given to `os.time`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Field {
    pub(crate) name: &'static str,
    default: Option<i32>,
    /// The value that is 0 to C.
    base: i64,
}

/// In the order in which Lua reads them, before `isdst`.
pub(crate) const FIELDS: [Field; 6] = [
    Field { name: "year", default: None, base: BASE_YEAR },
    Field { name: "month", default: None, base: 1 },
    Field { name: "day", default: None, base: 0 },
    Field { name: "hour", default: Some(12), base: 0 },
    Field { name: "min", default: Some(0), base: 0 },
    Field { name: "sec", default: Some(0), base: 0 },
];

/// What a table holds under a field's name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Entry {
    Nil,
    /// An integer, or a float or string that converts to one.
    Int(i64),
    Other,
}

impl Field {
    /// The number to hand to `time_of` for this field.
    pub(crate) fn check(self, entry: Entry) -> Result<i32, Misuse> {
        let checked = match entry {
            Entry::Nil => self.default.ok_or("missing in date table"),
            Entry::Int(number) => number.saturating_sub(self.base).try_into().map_err(|_| "is out-of-bound"),
            Entry::Other => Err("is not an integer"),
        };
        checked.map_err(|flaw| Misuse::plain(format!("field '{}' {flaw}", self.name)))
    }
}

/// `os.time`: the seconds for the checked `FIELDS`, and the date that Lua writes back to the table.
///
/// What is too much for one field carries into the next, so the 32nd of January is the first of February.
pub(crate) fn time_of(fields: [i32; 6], is_dst: Option<bool>) -> Result<(i64, Date), Misuse> {
    let time = civil::time_of(fields, is_dst);
    // C reports failure as -1, so Lua refuses the last second of 1969 too.
    time.filter(|&(seconds, _)| seconds != -1)
        .ok_or_else(|| Misuse::plain("time result cannot be represented in this installation"))
}
