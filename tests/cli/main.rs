//! The `weft` command, end to end: each subcommand with its failures, and the manual's examples.

#[cfg(target_os = "linux")]
mod address_space;
mod bench;
mod build;
mod check;
#[cfg(feature = "jit")]
mod compiling;
mod debug;
#[cfg(feature = "dialects")]
mod dialects;
#[cfg(feature = "diff")]
mod diff;
mod dis;
mod eval;
mod harness;
#[cfg(feature = "lua")]
mod lua;
#[cfg(unix)]
mod manual;
#[cfg(feature = "dialects")]
mod releases;
mod repl;
mod reports;
mod run;
mod usage;
#[cfg(unix)]
mod waiting;
