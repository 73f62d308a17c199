//! The flags that several commands share, and how their values are read.

use std::ffi::OsString;
use std::time::Duration;

use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};

use super::footprint;
use super::input::Impatient;
use crate::{Config, Engine, EngineKind, Instance};

#[derive(Args)]
#[command(next_help_heading = "Engine")]
pub(super) struct EngineOptions {
    /// The engine that runs the program
    #[arg(long, default_value = "tiered", value_parser = engine_parser(), ignore_case = true)]
    pub(super) engine: EngineKind,
    #[command(flatten)]
    compiler: CompilerOptions,
    /// Name native code in /tmp/perf-PID.map, for Linux perf
    #[arg(long)]
    perf_map: bool,
}

impl EngineOptions {
    pub(super) fn engine(&self) -> Engine {
        Engine::new(self.compiler.config(self.engine).perf_map(self.perf_map))
    }
}

#[derive(Args)]
pub(super) struct CompilerOptions {
    /// Switch off optimisation passes, to find a fault or to measure one
    #[arg(long, value_name = "PASS", value_delimiter = ',')]
    #[arg(value_parser = PossibleValuesParser::new(Config::passes().iter().copied().chain(["all"])))]
    disable_pass: Vec<String>,
    /// Compile on the program's own thread, not in the background
    #[arg(long)]
    no_threads: bool,
}

impl CompilerOptions {
    pub(super) fn config(&self, kind: EngineKind) -> Config {
        let mut config: Config = Config::new();
        config.kind(kind).threads(!self.no_threads);
        for pass in Config::passes() {
            if self.disable_pass.iter().any(|name| name == pass || name == "all") {
                config.disable_pass(pass);
            }
        }
        config
    }
}

#[derive(Args, Clone, Copy)]
#[command(next_help_heading = "Limits (passing one is a trap)")]
pub(super) struct Limits {
    /// The most fuel to use, about one unit for each instruction: 5000, 20k, 1M
    #[arg(long, value_name = "N", value_parser = parse_count)]
    pub(super) fuel: Option<u64>,
    /// The longest time to run: 500ms, 2s, 1m
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    pub(super) timeout: Option<Duration>,
    /// The most memory for the heap and stacks: 512K, 64M, 2G
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    pub(super) max_memory: Option<usize>,
    /// The most nested calls, up to 4M [default: 200000]
    #[arg(long, value_name = "N", value_parser = parse_depth)]
    pub(super) max_depth: Option<usize>,
}

impl Limits {
    /// Gives the guest the process's streams, in such a way that a timeout ends a wait for input.
    pub(super) fn give_streams(&self, instance: &mut Instance) {
        instance.inherit_stdio();
        if self.timeout.is_some() {
            instance.set_stdin(Impatient::default());
        }
    }

    pub(super) fn apply(&self, instance: &mut Instance) {
        instance.set_fuel(self.fuel);
        instance.set_timeout(self.timeout);
        instance.set_max_memory(self.max_memory);
        footprint::watch(instance, self.max_memory.is_some());
        self.max_depth.into_iter().for_each(|calls| instance.set_max_depth(calls));
    }
}

#[derive(Args)]
pub(super) struct GuestArguments {
    /// The program's own arguments. Put `--` before them if any starts with `-`
    #[arg(value_name = "ARG", help_heading = None)]
    arguments: Vec<OsString>,
}

impl GuestArguments {
    pub(super) fn apply(&self, instance: &mut Instance) {
        instance.set_args(self.arguments.iter().map(|argument| argument.as_encoded_bytes()));
    }
}

pub(super) fn engine_parser() -> impl TypedValueParser<Value = EngineKind> {
    PossibleValuesParser::new(EngineKind::ALL.iter().map(|kind| kind.name())).map(|name| {
        EngineKind::ALL.iter().copied().find(|kind| name.eq_ignore_ascii_case(kind.name())).unwrap_or_default()
    })
}

/// Reads a decimal number and a unit, exactly. The product is rounded down.
fn scaled(text: &str, unit_size: impl Fn(&str) -> Option<u64>, expected: &str) -> Result<u64, String> {
    let text: String = text.replace('_', "").to_ascii_lowercase();
    let (number, unit): (&str, &str) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let (whole, fraction): (&str, &str) = number.split_once('.').unwrap_or((number, ""));
    let digits: String = format!("{whole}{fraction}");
    let is_number: bool = !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit());
    let size: u64 = unit_size(unit).filter(|&size| is_number && (size > 1 || fraction.is_empty())).ok_or(expected)?;
    let product = || {
        let divisor: u128 = 10_u128.checked_pow(fraction.len().try_into().ok()?)?;
        u64::try_from(digits.parse::<u128>().ok()?.checked_mul(size.into())? / divisor).ok()
    };
    product().ok_or_else(|| "it is too large".into())
}

fn power_of(base: u64, prefix: &str) -> Option<u64> {
    ["", "k", "m", "g", "t"].iter().position(|&known| known == prefix).map(|exponent| base.pow(exponent as u32))
}

pub(super) fn parse_count(text: &str) -> Result<u64, String> {
    scaled(text, |unit| power_of(1000, unit), "expected a whole number, such as 5000, 20k or 1M")
}

fn parse_depth(text: &str) -> Result<usize, String> {
    parse_count(text).map(|calls| calls as usize)
}

fn parse_size(text: &str) -> Result<usize, String> {
    let unit_size = |unit: &str| power_of(1024, unit.strip_suffix("ib").or(unit.strip_suffix('b')).unwrap_or(unit));
    Ok(scaled(text, unit_size, "expected a size, such as 4096, 512K, 64M or 2G")? as usize)
}

pub(super) fn parse_duration(text: &str) -> Result<Duration, String> {
    let microseconds = |unit: &str| match unit {
        "us" | "µs" => Some(1),
        "ms" => Some(1_000),
        "s" => Some(1_000_000),
        "m" | "min" => Some(60_000_000),
        "h" => Some(3_600_000_000),
        _ => None,
    };
    scaled(text, microseconds, "expected a time with its unit, such as 500ms, 2s, 1m or 1h").map(Duration::from_micros)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn units_scale_exactly() {
        assert_eq!(parse_count("18446744073709551615"), Ok(u64::MAX));
        assert_eq!(parse_count("1_000"), Ok(1000));
        assert_eq!(parse_count("1.5M"), Ok(1_500_000));
        assert_eq!(parse_size("64M"), Ok(64 << 20));
        assert_eq!(parse_size("0.5GiB"), Ok(512 << 20));
        assert_eq!(parse_size("100b"), Ok(100));
        assert_eq!(parse_duration("0.25s"), Ok(Duration::from_millis(250)));
        assert_eq!(parse_duration("2m"), Ok(Duration::from_secs(120)));
    }

    #[test]
    fn malformed_and_huge_values_are_refused() {
        for text in ["", "k", "-1", "+1", "1.5", "1.2.3k", "1e9", "1 k", "18446744073709551616", "99999999999T"] {
            assert!(parse_count(text).is_err(), "{text}");
        }
        assert!(parse_duration("5").is_err());
    }
}
