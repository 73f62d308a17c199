use super::*;

fn formatted(format: &str, seconds: i64) -> String {
    let mut out = Vec::new();
    let result = Date::at(seconds).and_then(|date| strftime(&mut out, format.as_bytes(), &date));
    String::from_utf8_lossy(&result.map_or_else(|misuse| misuse.message.into(), |()| out)).into()
}

#[test]
fn formats() {
    for (format, seconds, expected) in [
        ("%c %Z%z", 0, "Thu Jan  1 00:00:00 1970 GMT+0000"),
        ("%F %r %j", 951_782_400, "2000-02-29 12:00:00 AM 060"),
        ("%A %B %Ey %Od %%", -1, "Wednesday December 69 31 %"),
        ("%G-%V-%u %U %W", 1_609_459_200, "2020-53-5 00 00"),
        ("%Ea, then", 0, "invalid conversion specifier '%Ea, then'"),
        ("%", 0, "invalid conversion specifier '%'"),
        ("%Y", i64::MIN, "date result cannot be represented in this installation"),
    ] {
        assert_eq!(formatted(format, seconds), expected);
    }
    assert_eq!([request(b"!*t"), request(b"*ts")], [Request::Table, Request::Text(b"*ts")]);
}

#[test]
fn fields_carry_over() {
    let (seconds, date) = time_of([100, 14, 0, 24, 0, -1], None).unwrap();
    assert_eq!((seconds, date.year, date.month, date.day, date.hour), (983_404_799, 2001, 2, 28, 23));
    assert!(time_of([i32::MAX, 11, 31, 23, 59, 59], None).is_ok());
    assert!(time_of([i32::MAX, 11, 31, 23, 59, 60], None).is_err());
}

#[test]
fn a_date_leads_back_to_its_time() {
    for seconds in (0..2_000_000_000).step_by(9_999_991) {
        let date = Date::at(seconds).unwrap();
        let [month, day, hour, minute, second] =
            [date.month - 1, date.day, date.hour, date.minute, date.second].map(i32::from);
        let fields = [(date.year - BASE_YEAR) as i32, month, day, hour, minute, second];
        assert_eq!(time_of(fields, date.is_dst), Ok((seconds, date)));
    }
}

#[test]
fn checks_fields() {
    let [year, _, _, hour, ..] = FIELDS;
    assert_eq!([year.check(Entry::Int(2000)), hour.check(Entry::Nil)], [Ok(100), Ok(12)]);
    assert_eq!(year.check(Entry::Nil), Err(Misuse::plain("field 'year' missing in date table")));
    assert_eq!(year.check(Entry::Int(i64::MIN)), Err(Misuse::plain("field 'year' is out-of-bound")));
    assert_eq!(hour.check(Entry::Other), Err(Misuse::plain("field 'hour' is not an integer")));
}
