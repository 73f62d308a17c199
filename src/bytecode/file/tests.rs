//! Tests of module files.
