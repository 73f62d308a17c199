//! Tests of assembly text.
