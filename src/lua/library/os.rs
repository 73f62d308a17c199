//! The os library.

use std::hash::{BuildHasher, RandomState};
use std::path::PathBuf;
use std::sync::LazyLock;
use std::time::{Instant, SystemTime};
use std::{env, fs};

use super::arguments::{Arguments, fail, integer_of};
use super::io::{failure, path_argument};
use super::{Natives, copy, field, set_field};
use crate::Type;
use crate::lua::text::calendar::{self, Date, Entry, FIELDS, Request};
use crate::native::{Buffer, Result, Scope, Value};

pub(super) const NATIVES: Natives = &[
    ("os.clock", clock),
    ("os.date", date),
    ("os.time", time),
    ("os.getenv", getenv),
    ("os.remove", remove),
    ("os.rename", rename),
    ("os.tmpname", tmpname),
];

fn clock<'s>(_: &mut Scope<'s>, _: Arguments<'_, 's>) -> Result<'s> {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    Ok(START.elapsed().as_secs_f64().into())
}

fn now() -> i64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_secs().cast_signed())
}

fn fill<'s>(scope: &mut Scope<'s>, table: &Value<'s>, date: &Date) -> Result<'s, ()> {
    let small: [(&str, u8); 6] = [
        ("month", date.month),
        ("day", date.day),
        ("hour", date.hour),
        ("min", date.minute),
        ("sec", date.second),
        ("wday", date.weekday),
    ];
    set_field(scope, table, "year", date.year)?;
    small.into_iter().try_for_each(|(name, value)| set_field(scope, table, name, i64::from(value)))?;
    set_field(scope, table, "yday", i64::from(date.year_day))?;
    date.is_dst.map_or(Ok(()), |is_dst| set_field(scope, table, "isdst", is_dst))
}

fn date<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>) -> Result<'s> {
    let template = arguments.text_or(1, b"%c")?;
    let date: Date = arguments.check(Date::at(arguments.int_or(2, now())?))?;
    let Request::Text(template) = calendar::request(&template) else {
        let table: Value<'s> = scope.object()?;
        return fill(scope, &table, &date).map(|()| table);
    };
    scope.charge(template.len() as u64)?;
    let (mut allowance, mut text): (Buffer<'s>, Vec<u8>) = (Buffer::new(scope), Vec::new());
    allowance.reserve(template.len() * calendar::MAX_EXPANSION)?;
    arguments.check(calendar::strftime(&mut text, template, &date))?;
    copy(scope, &text)
}

fn time<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>) -> Result<'s> {
    let Some(table) = arguments.given(1) else { return Ok(now().into()) };
    if table.ty() != Type::Object {
        return Err(arguments.wrong_type(1, "table"));
    }
    let mut numbers: [i32; 6] = [0; 6];
    for (number, wanted) in numbers.iter_mut().zip(FIELDS) {
        let value: Value<'s> = field(scope, table, wanted.name)?;
        let entry: Entry =
            if value.is_nil() { Entry::Nil } else { integer_of(&value).map_or(Entry::Other, Entry::Int) };
        *number = arguments.check(wanted.check(entry))?;
    }
    let (seconds, date) = arguments.check(calendar::time_of(numbers, field(scope, table, "isdst")?.as_bool()))?;
    fill(scope, table, &date).map(|()| seconds.into())
}

fn getenv<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>) -> Result<'s> {
    env::var_os(path_argument(arguments, 1)?).map_or(Ok(Value::NIL), |value| copy(scope, value.as_encoded_bytes()))
}

fn remove<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>) -> Result<'s> {
    let path: PathBuf = path_argument(arguments, 1)?;
    scope.commit();
    let removed = if path.is_dir() && !path.is_symlink() { fs::remove_dir(&path) } else { fs::remove_file(&path) };
    removed.map_or_else(|error| failure(scope, Some(&path), &error), |()| Ok(true.into()))
}

fn rename<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>) -> Result<'s> {
    let (from, to) = (path_argument(arguments, 1)?, path_argument(arguments, 2)?);
    scope.commit();
    fs::rename(from, to).map_or_else(|error| failure(scope, None, &error), |()| Ok(true.into()))
}

fn tmpname<'s>(scope: &mut Scope<'s>, _: Arguments<'_, 's>) -> Result<'s> {
    let path: PathBuf = env::temp_dir().join(format!("lua_{:016x}", RandomState::new().hash_one(now())));
    let mut options: fs::OpenOptions = fs::OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    scope.commit();
    options.write(true).create_new(true).open(&path).map_err(|_| fail("unable to generate a unique filename"))?;
    scope.string(path.as_os_str().as_encoded_bytes())
}
