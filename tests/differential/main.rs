//! The differential fuzzer: a quick campaign, the saved findings, and the tools themselves.

#![cfg(feature = "diff")]

mod campaign;
