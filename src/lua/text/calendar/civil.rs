//! The Gregorian calendar in UTC, carried back before its adoption and with a year 0.

use super::{BASE_YEAR, Date};

const SECONDS_PER_DAY: i64 = 24 * 60 * 60;

/// The calendar repeats itself after 400 years.
const DAYS_PER_400_YEARS: i64 = 146_097;

pub(super) fn days_in_year(year: i64) -> i64 {
    365 + i64::from(year % 4 == 0 && (year % 100 != 0 || year % 400 == 0))
}

/// The days from the start of 1970 to the start of `year`.
fn days_before_year(year: i64) -> i64 {
    let leap_years_to = |year: i64| year.div_euclid(4) - year.div_euclid(100) + year.div_euclid(400);
    365 * (year - 1970) + leap_years_to(year - 1) - leap_years_to(1969)
}

/// The days of `year` before a month, with January as 0.
fn days_before_month(year: i64, month: usize) -> i64 {
    const IN_A_COMMON_YEAR: [i64; 12] = [0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334];
    IN_A_COMMON_YEAR[month] + if month >= 2 { days_in_year(year) - 365 } else { 0 }
}

pub(super) fn date_at(seconds: i64) -> Option<Date> {
    let (days, time) = (seconds.div_euclid(SECONDS_PER_DAY), seconds.rem_euclid(SECONDS_PER_DAY));
    // Years of average length give an estimate that is off by one at most.
    let mut year = 1970 + (400 * days).div_euclid(DAYS_PER_400_YEARS) + 1;
    while days_before_year(year) > days {
        year -= 1;
    }
    i32::try_from(year - BASE_YEAR).ok()?;
    let day_of_year = days - days_before_year(year);
    let month = (0..12).rfind(|&month| days_before_month(year, month) <= day_of_year)?;
    Some(Date {
        year,
        month: month as u8 + 1,
        day: (day_of_year - days_before_month(year, month)) as u8 + 1,
        hour: (time / 3600) as u8,
        minute: (time / 60 % 60) as u8,
        second: (time % 60) as u8,
        // 1970 began on a Thursday.
        weekday: (days + 4).rem_euclid(7) as u8 + 1,
        year_day: day_of_year as u16 + 1,
        is_dst: Some(false),
        seconds_east: 0,
        zone_name: b"GMT"[..].into(),
    })
}

/// UTC has no summer time, so a claim to it is ignored.
pub(super) fn time_of(fields: [i32; 6], _is_dst: Option<bool>) -> Option<(i64, Date)> {
    let [year, month, day, hour, minute, second] = fields.map(i64::from);
    let year = BASE_YEAR + year + month.div_euclid(12);
    let days = days_before_year(year) + days_before_month(year, month.rem_euclid(12) as usize) + day - 1;
    let seconds = SECONDS_PER_DAY * days + 3600 * hour + 60 * minute + second;
    Some((seconds, date_at(seconds)?))
}
