//! Counts work whose size is not known beforehand, and has the caller pay for it in instalments.
//!
//! The amounts depend on the input alone. Less than one instalment is never asked for, so small jobs call nothing.

/// The most bytes that a loop may pass over before it charges for them.
pub(crate) const WINDOW: usize = 4096;

/// Work is counted in bytes scanned, and this many make one unit of payment.
const BYTES_PER_UNIT: usize = 16;

const INSTALMENT: usize = 32 * BYTES_PER_UNIT;

/// Work that is done and not yet paid for.
#[derive(Debug, Default)]
pub(crate) struct Tab {
    owed: usize,
}

impl Tab {
    /// Notes a small amount of work, which the next `charge` will collect.
    #[inline(always)]
    pub(crate) fn add(&mut self, bytes: usize) {
        self.owed += bytes;
    }

    #[inline(always)]
    pub(crate) fn charge<E>(&mut self, bytes: usize, pay: &mut impl FnMut(u64) -> Result<(), E>) -> Result<(), E> {
        self.owed += bytes;
        if self.owed < INSTALMENT { Ok(()) } else { self.settle(pay) }
    }

    #[cold]
    fn settle<E>(&mut self, pay: &mut impl FnMut(u64) -> Result<(), E>) -> Result<(), E> {
        let units = self.owed / BYTES_PER_UNIT;
        self.owed %= BYTES_PER_UNIT;
        pay(units as u64)
    }
}
