//! The differential fuzzer: a quick campaign, the saved findings, and the tools themselves.

#![cfg(feature = "diff")]

mod campaign;
mod command;
mod comparison;
mod findings;
mod hosts;
mod shrinking;

use weft::{Engine, Linker};

fn library() -> Linker {
    Linker::with_library(&Engine::default())
}
