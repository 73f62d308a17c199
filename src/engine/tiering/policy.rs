//! Decides what to profile, to compile and to compile again.
//!
//! Nothing says how long a function will go on being used, so the best guess is how much it has cost
//! so far. That is its *heat*, which samples of the interpreter measure for free. A hotspot that gets
//! warm is profiled for a short window. The profile shows how much of it really runs, and so what
//! compiling will cost; it is compiled once its heat justifies that. Cold code thus pays nothing,
//! and warm code a small share of its time.
//!
//! Failed speculations heat compiled code in the same way. Each recompilation waits longer and assumes
//! less, until the code assumes nothing, so no program can keep the compiler busy for ever.

#![forbid(unsafe_code)]

use super::costs::{self, Nanoseconds};
use super::history::{Balance, History, Hotspot, Status, Window};
use crate::engine::jit::Speculation;

/// A profile of fewer calls or passes than this says too little.
const FEWEST_VISITS: u32 = 4;
/// Code around a hot loop is compiled in its place if it has this share of the heat that it would
/// need by itself. Otherwise the loop would soon be compiled a second time, as a part of it.
const OUTER_SHARE: Nanoseconds = 4;
/// After this many setbacks, code stops leaving out what has never run; after twice as many, it assumes nothing.
const MOST_SETBACKS_PRUNING: u32 = 7;
const MOST_SETBACKS: u32 = 2 * MOST_SETBACKS_PRUNING;

/// Whose time compiling takes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Payer {
    /// A core that would otherwise be idle.
    SpareCore,
    /// The guest's own thread, or its only core.
    Guest,
}

impl Payer {
    /// The heat that justifies a compilation of this cost.
    pub(super) fn price(self, compile_cost: Nanoseconds, setbacks: u32) -> Nanoseconds {
        let first = match self {
            Payer::SpareCore => compile_cost / 8,
            // A guest that stops just after its code arrives has then lost less than half of its time.
            Payer::Guest => 5 * compile_cost / 2,
        };
        first << (setbacks.min(8) / 2)
    }
}

/// What the profile says of a hotspot.
pub(super) struct Assessment {
    /// Its calls or passes while it was profiled.
    pub(super) visits: u32,
    /// Whether it does enough, each time that it is entered, to pay for crossing into native code.
    pub(super) repays_crossing: bool,
    pub(super) balance: Balance,
    pub(super) compile_cost: Nanoseconds,
}

impl History {
    /// Adds a sample that was taken in a hotspot. If that ends a window, gives the hotspot to review.
    pub(super) fn add_sample(&mut self, hotspot: usize, time: Nanoseconds) -> Option<usize> {
        self.interpreted += time;
        let nest = self.nest(hotspot);
        // Code that is on its way will save this time, so it is no reason to compile more.
        let is_awaited =
            nest.iter().any(|&index| matches!(self.hotspots[index].status, Status::Wanted | Status::Compiling));
        if !is_awaited {
            for &index in &nest {
                self.hotspots[index].heat += time;
            }
        }
        match self.window {
            Some(window) => self.window.take_if(|_| self.interpreted >= window.ends_at).map(|window| window.hotspot),
            None if is_awaited => None,
            None => {
                let hotspot = nest.into_iter().find(|&index| self.hotspots[index].is_due())?;
                self.window =
                    Some(Window { hotspot, ends_at: self.interpreted + costs::window(self.hotspots[hotspot].heat) });
                None
            }
        }
    }

    /// Chooses what to compile, if anything: a hotspot that has just been profiled, or one around it.
    pub(super) fn review(&mut self, due: usize, payer: Payer, assess: impl Fn(usize) -> Assessment) -> Option<usize> {
        let nest = self.nest(due);
        for (level, &index) in nest.iter().enumerate().rev() {
            let hotspot = &mut self.hotspots[index];
            if hotspot.status != Status::Settled || (hotspot.code.is_some() && hotspot.failures == 0) {
                continue;
            }
            let Assessment { visits, repays_crossing, balance, compile_cost } = assess(index);
            let visits = if hotspot.code.is_some() { hotspot.failures } else { visits };
            let is_ready = hotspot.would_gain(balance) && visits >= FEWEST_VISITS && repays_crossing;
            let price = payer.price(compile_cost, hotspot.setbacks);
            let share = if index != due && payer == Payer::SpareCore { OUTER_SHARE } else { 1 };
            if is_ready && hotspot.heat * share >= price {
                hotspot.compile_cost = compile_cost;
                self.spend_heat(&nest, level);
                return Some(index);
            }
            if hotspot.heat >= hotspot.review_at {
                hotspot.review_at = if is_ready { price.max(hotspot.heat * 5 / 4) } else { 4 * hotspot.heat };
            }
        }
        None
    }

    /// Takes a chosen hotspot's heat from all of its nest, since it has paid for one compilation.
    fn spend_heat(&mut self, nest: &[usize], chosen: usize) {
        let spent = self.hotspots[nest[chosen]].heat;
        for &index in nest {
            self.hotspots[index].heat = self.hotspots[index].heat.saturating_sub(spent);
        }
    }

    /// Whether a function's callers must look for native code, at its entry or in its loops.
    pub(super) fn has_code(&self) -> bool {
        self.installed > 0
    }

    pub(super) fn is_any(&self, hotspot: usize, status: Status) -> bool {
        self.nest(hotspot).into_iter().any(|index| self.hotspots[index].status == status)
    }
}

/// What to do about code whose speculation has failed once more.
#[derive(PartialEq, Eq)]
pub(super) enum Verdict {
    Keep,
    /// It serves until better code arrives.
    Recompile,
    /// It fails so often that interpreting is faster.
    Discard,
}

impl Hotspot {
    fn is_due(&self) -> bool {
        self.status == Status::Settled && self.heat >= self.review_at && (self.code.is_none() || self.failures > 0)
    }

    /// Whether native code would have been faster since this was last asked. A loop that does little but
    /// call interpreted functions would not, so it waits for them to get hot.
    pub(super) fn would_gain(&mut self, now: Balance) -> bool {
        let before = std::mem::replace(&mut self.balance, now);
        now.saved.saturating_sub(before.saved) >= now.lost.saturating_sub(before.lost)
    }

    /// Starts afresh with code that has just been installed.
    pub(super) fn settle(&mut self, payer: Payer) {
        // Waiting longer than for the first compilation lets one profile take in several changes.
        let review_at = payer.price(self.compile_cost, self.setbacks).max(self.compile_cost / 4);
        (self.status, self.heat, self.failures, self.review_at) = (Status::Settled, 0, 0, review_at);
    }

    /// Puts off a compilation that cannot be made now, for longer each time.
    pub(super) fn postpone(&mut self) {
        (self.status, self.review_at) = (Status::Settled, self.review_at.max(self.heat).saturating_mul(2));
    }

    pub(super) fn add_failure(&mut self) -> Verdict {
        self.failures += 1;
        self.heat += costs::DEOPTIMISATION;
        match self.status {
            Status::Settled if self.heat >= self.review_at => Verdict::Recompile,
            Status::Compiling | Status::Refused if self.heat >= self.review_at => Verdict::Discard,
            _ => Verdict::Keep,
        }
    }

    /// The most that its next code may assume.
    pub(super) fn speculation(&self) -> Speculation {
        match self.setbacks {
            ..MOST_SETBACKS_PRUNING => Speculation::Pruning,
            MOST_SETBACKS_PRUNING..MOST_SETBACKS => Speculation::Profile,
            _ => Speculation::None,
        }
    }
}
