//! Searching for a pattern so long that merely preparing the usual search would outlast a timeout.
//!
//! This is Rabin and Karp's search, which can stop anywhere. Its hash is a polynomial with a random
//! base, so a guest cannot choose text that matches falsely.

use std::hash::BuildHasher;

use crate::native::{Result, Scope};

const PRIME: u64 = (1 << 61) - 1;
const BYTES_PER_POLL: usize = 1 << 16;

/// `a * b + c`, modulo the prime.
fn multiply_add(a: u64, b: u64, c: u64) -> u64 {
    let wide = u128::from(a) * u128::from(b) + u128::from(c);
    ((wide as u64 & PRIME) + (wide >> 61) as u64) % PRIME
}

/// The offset of the first `pattern` in `bytes`.
#[cold]
pub(super) fn find<'s>(scope: &Scope<'s>, bytes: &[u8], pattern: &[u8]) -> Result<'s, Option<usize>> {
    if pattern.len() > bytes.len() {
        return Ok(None);
    }
    let poll = |at: usize| if at.is_multiple_of(BYTES_PER_POLL) { scope.poll() } else { Ok(()) };
    let base = foldhash::fast::RandomState::default().hash_one(0) % PRIME;
    // Multiplying the byte that leaves the window by `leaving` takes it out of the hash.
    let (mut wanted, mut window, mut leaving) = (0, 0, PRIME - 1);
    for (at, (&in_pattern, &in_text)) in pattern.iter().zip(bytes).enumerate() {
        poll(at)?;
        wanted = multiply_add(wanted, base, in_pattern.into());
        window = multiply_add(window, base, in_text.into());
        leaving = multiply_add(leaving, base, 0);
    }
    for (start, &first) in bytes.iter().enumerate() {
        poll(start)?;
        if window == wanted && bytes[start..].starts_with(pattern) {
            return Ok(Some(start));
        }
        let Some(&next) = bytes.get(start + pattern.len()) else { break };
        window = multiply_add(window, base, multiply_add(leaving, first.into(), next.into()));
    }
    Ok(None)
}
