//! The memory that the engine's own work takes, which no instance's cap covers.
//!
//! Lowering and compiling allocate as Rust usually does, so a refusal would abort the process. They
//! therefore ask for their whole estimate first, in a way that can fail, and give it straight back.

#![forbid(unsafe_code)]

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// The system's allocator grows in steps, so a small request that succeeds says little of the next.
const MARGIN: usize = 100 << 10;

static CLAIMED: AtomicUsize = AtomicUsize::new(0);

/// Whether the process can allocate this much now.
pub(crate) fn is_available(bytes: usize) -> bool {
    let mut probe: Vec<u8> = Vec::new();
    let is_available = probe.try_reserve_exact(bytes.saturating_add(MARGIN)).is_ok();
    // An allocation that nothing looks at may be optimised away.
    std::hint::black_box(&mut probe);
    is_available
}

/// About how much of the process is native code, and compilations in progress.
pub(crate) fn claimed() -> usize {
    CLAIMED.load(Relaxed)
}

/// Memory that counts towards [`claimed`] for as long as this lives.
#[derive(Default)]
pub(crate) struct Claim(AtomicUsize);

impl Claim {
    /// Counts memory that has been allocated already.
    pub(crate) fn of(bytes: usize) -> Claim {
        CLAIMED.fetch_add(bytes, Relaxed);
        Claim(bytes.into())
    }

    /// Raises the claim to at least `bytes`, and says whether the process has room for that.
    pub(crate) fn raise_to(&self, bytes: usize) -> bool {
        let held = self.0.load(Relaxed);
        if bytes <= held {
            return true;
        }
        // Growing in large steps keeps the probes few. Each asks for the whole, since the earlier ones reserved nothing.
        let wanted = bytes.max(held + held / 2);
        let has_room = is_available(wanted);
        if has_room {
            CLAIMED.fetch_add(wanted - self.0.swap(wanted, Relaxed), Relaxed);
        }
        has_room
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        CLAIMED.fetch_sub(*self.0.get_mut(), Relaxed);
    }
}
