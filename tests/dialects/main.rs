//! The five dialects: their programs on every engine and in both lowerings, and what they offer a host.

mod conformance;
#[cfg(feature = "diff")]
mod generated;
mod harness;
mod hosts;
mod loading;
mod programs;
