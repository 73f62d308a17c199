//! The embedding API, used as a host would use it, on every engine.

mod linking;
