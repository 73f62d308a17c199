//! The math functions that have no instruction.

use std::hash::{BuildHasher, RandomState};

use super::Natives;
use super::arguments::{Arguments, fail, integer_of};
use crate::lua::text::random::Random;
use crate::native::{Result, Scope, Value};
use crate::{HostType, Object};

pub(super) const NATIVES: Natives = &[
    ("math.acos", |_, arguments| Ok(arguments.float(1)?.acos().into())),
    ("math.asin", |_, arguments| Ok(arguments.float(1)?.asin().into())),
    ("math.atan", atan),
    ("math.atan2", atan),
    ("math.tan", |_, arguments| Ok(arguments.float(1)?.tan().into())),
    ("math.cosh", |_, arguments| Ok(arguments.float(1)?.cosh().into())),
    ("math.sinh", |_, arguments| Ok(arguments.float(1)?.sinh().into())),
    ("math.tanh", |_, arguments| Ok(arguments.float(1)?.tanh().into())),
    ("math.deg", |_, arguments| Ok(arguments.float(1)?.to_degrees().into())),
    ("math.rad", |_, arguments| Ok(arguments.float(1)?.to_radians().into())),
    ("math.log10", |_, arguments| Ok(arguments.float(1)?.log10().into())),
    ("math.ult", |_, arguments| Ok((arguments.int(1)?.cast_unsigned() < arguments.int(2)?.cast_unsigned()).into())),
    ("math.log", log),
    ("math.fmod", fmod),
    ("math.modf", modf),
    ("math.frexp", frexp),
    ("math.ldexp", |_, arguments| Ok(scaled(arguments.float(1)?, arguments.int(2)?).into())),
    ("math.random", random),
    ("math.randomseed", randomseed),
    ("new_generator", |scope, _| scope.import(Generator(Random::seeded(0, 0)))),
];

fn atan<'s>(_: &mut Scope<'s>, arguments: Arguments<'_, 's>) -> Result<'s> {
    Ok(arguments.float(1)?.atan2(arguments.given(2).map_or(Ok(1.0), |_| arguments.float(2))?).into())
}

fn log<'s>(_: &mut Scope<'s>, arguments: Arguments<'_, 's>) -> Result<'s> {
    let x: f64 = arguments.float(1)?;
    Ok(Value::from(match arguments.given(2).map(|_| arguments.float(2)).transpose()? {
        None => x.ln(),
        Some(2.0) => x.log2(),
        Some(10.0) => x.log10(),
        Some(base) => x.ln() / base.ln(),
    }))
}

fn fmod<'s>(_: &mut Scope<'s>, arguments: Arguments<'_, 's>) -> Result<'s> {
    match [1, 2].map(|position| arguments.given(position).and_then(Value::as_int)) {
        [Some(_), Some(0)] => Err(arguments.bad(2, "zero")),
        [Some(a), Some(b)] => Ok(a.wrapping_rem(b).into()),
        _ => Ok((arguments.float(1)? % arguments.float(2)?).into()),
    }
}

fn modf<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>) -> Result<'s> {
    let x: f64 = arguments.float(1)?;
    let whole: Value<'s> = arguments.given(1).filter(|x| x.as_int().is_some()).cloned().unwrap_or(x.trunc().into());
    let whole: Value<'s> = integer_of(&whole).map_or(whole, Value::from);
    scope.array(&[whole, if x == x.trunc() { 0.0 } else { x - x.trunc() }.into()])
}

/// `x` times a power of two, in steps that each fit a float.
fn scaled(x: f64, exponent: i64) -> f64 {
    let exponent: i32 = exponent.clamp(-3000, 3000) as i32;
    let third: i32 = exponent / 3;
    x * 2f64.powi(exponent - 2 * third) * 2f64.powi(third) * 2f64.powi(third)
}

fn frexp<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>) -> Result<'s> {
    let x: f64 = arguments.float(1)?;
    let exponent_of = |normal: f64| (normal.to_bits() >> 52 & 0x7ff) as i64 - 1022;
    let exponent: i64 = match x {
        _ if x.is_normal() => exponent_of(x),
        _ if x.is_subnormal() => exponent_of(scaled(x, 64)) - 64,
        _ => 0,
    };
    scope.array(&[scaled(x, -exponent).into(), exponent.into()])
}

struct Generator(Random);

impl HostType for Generator {
    const NAME: &'static str = "generator";
}

fn with_generator<'s, R>(scope: &mut Scope<'s>, work: impl FnOnce(&mut Random) -> R) -> Result<'s, R> {
    scope.with_store(|store| {
        store.global::<Object>("GENERATOR")?.with_mut(store, |held: &mut Generator| work(&mut held.0))
    })
}

fn random<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>) -> Result<'s> {
    let (low, high): (i64, i64) = match arguments.len() {
        0 => return with_generator(scope, Random::float).map(Value::from),
        1 if arguments.int(1)? == 0 => {
            return with_generator(scope, Random::bits).map(|bits| bits.cast_signed().into());
        }
        1 => (1, arguments.int(1)?),
        2 => (arguments.int(1)?, arguments.int(2)?),
        _ => return Err(fail("wrong number of arguments")),
    };
    arguments.check(with_generator(scope, |random| random.between(low, high))?).map(Value::from)
}

fn randomseed<'s>(scope: &mut Scope<'s>, arguments: Arguments<'_, 's>) -> Result<'s> {
    let seeds: [i64; 2] = match arguments.len() {
        0 => [0, 1].map(|index: u8| RandomState::new().hash_one(index).cast_signed()),
        _ => [arguments.int(1)?, arguments.int_or(2, 0)?],
    };
    with_generator(scope, |random| *random = Random::seeded(seeds[0], seeds[1]))?;
    scope.array(&seeds.map(Value::from))
}
