//! Instructions that move the calls in progress to the heap and back, and functions of later modules.

use super::Generator;
use super::theme::Kind;
use crate::bytecode::Op;
use crate::diff::probes::Probe;

impl Generator<'_> {
    /// Nothing here is weak, so a collection shows only if it loses a value or unloads a module that is in use.
    pub(super) fn save_frames(&mut self) -> bool {
        let save = |this: &mut Self| match this.random.percent(50) {
            true => this.emit(Op::Collect),
            false => this.show(Kind::Any, |this| {
                this.emit(Op::Frames);
                this.emit_probe(Probe::Frames, 1);
            }),
        };
        if !(self.random.percent(30) && self.late(save)) {
            save(self);
        }
        true
    }

    /// Replaces the function on the stack, which captures nothing, with its twin in a later module.
    pub(super) fn take_twin(&mut self) {
        // An odd variant is a new module each time, and so would never get hot.
        let variant =
            self.random.between(0, 3) * 2 + i64::from(self.frame.counters.is_empty() && self.random.percent(40));
        self.emit(Op::Int(variant));
        self.emit_probe(Probe::Load, 2);
    }
}
