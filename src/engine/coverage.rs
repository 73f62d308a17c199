//! Which opcodes the reference interpreter has executed, so that the fuzzer can say what it never reached.

use std::sync::atomic::{AtomicU64, Ordering};

use crate::bytecode::Opcode;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct OpcodeSet(pub(crate) [u64; 4]);

impl OpcodeSet {
    #[inline(always)]
    pub(super) fn insert(&mut self, opcode: Opcode) {
        self.0[opcode as usize / 64] |= 1 << (opcode as usize % 64);
    }

    pub(crate) fn add_all(&mut self, other: OpcodeSet) {
        self.0.iter_mut().zip(other.0).for_each(|(own, other)| *own |= other);
    }

    pub(crate) fn missing(self) -> impl Iterator<Item = Opcode> {
        Opcode::ALL.iter().copied().filter(move |&code| self.0[code as usize / 64] >> (code as usize % 64) & 1 == 0)
    }
}

/// A set that runs on any thread add to.
#[derive(Default)]
pub(super) struct Coverage([AtomicU64; 4]);

impl Coverage {
    pub(super) fn add_all(&self, executed: OpcodeSet) {
        for (own, bits) in self.0.iter().zip(executed.0) {
            if own.load(Ordering::Relaxed) & bits != bits {
                own.fetch_or(bits, Ordering::Relaxed);
            }
        }
    }

    pub(super) fn get(&self) -> OpcodeSet {
        OpcodeSet(self.0.each_ref().map(|bits| bits.load(Ordering::Relaxed)))
    }
}
