//! Names native code for Linux perf.

#![forbid(unsafe_code)]

use std::io::Write;

/// A map that cannot be written costs only the names, so errors are ignored.
pub(super) fn add(address: usize, size: usize, function: &str, is_loop: bool) {
    let line =
        format!("{address:x} {size:x} weft: {}{}\n", function.escape_debug(), if is_loop { " (loop)" } else { "" });
    // Linux perf looks in exactly this place.
    let file = std::fs::File::options().create(true).append(true).open(format!("/tmp/perf-{}.map", std::process::id()));
    drop(file.and_then(|mut file| file.write_all(line.as_bytes())));
}
