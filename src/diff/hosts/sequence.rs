//! Generates a host's actions.
//!
//! Each instance has a few episodes, such as a call with its pauses and what the host does in them.
//! The instances' actions are then shuffled together, and runs of them move to other threads and stacks.

use super::action::{Action, INSTANCES, Verb};
use super::functions::GLOBALS;
use super::guest::FUNCTIONS;
use crate::diff::random::Random;

pub(crate) fn actions(random: &mut Random) -> Vec<Action> {
    let instances = if random.percent(40) { INSTANCES } else { 1 };
    let mut stories: Vec<_> = (0..instances).map(|instance| Story::tell(random, instance).into_iter()).collect();
    let mut actions = Vec::new();
    while let Some(story) = random.any_of(stories.iter_mut().filter(|story| story.len() > 0)) {
        if random.percent(8) {
            let (verb, count) = (random.pick(&[Verb::Thread, Verb::Thread, Verb::Stack]), random.between(1, 4));
            actions.push(Action { verb, instance: 0, name: String::new(), numbers: vec![count as u16] });
        }
        actions.extend(story.next());
    }
    actions
}

/// The actions on one instance.
struct Story<'a> {
    random: &'a mut Random,
    instance: usize,
    actions: Vec<Action>,
    /// The limits that have been set, and may stop every call until they are lifted.
    limits: Vec<Verb>,
}

impl Story<'_> {
    fn tell(random: &mut Random, instance: usize) -> Vec<Action> {
        let mut story = Story { random, instance, actions: Vec::new(), limits: Vec::new() };
        for _ in 0..story.random.between(2, 5) {
            story.episode();
        }
        story.actions
    }

    /// Adds an action with a number from each range.
    fn add(&mut self, verb: Verb, names: &[&str], ranges: &[(u16, u16)]) {
        let name = self.random.any_of(names).copied().unwrap_or_default().into();
        let numbers = ranges.iter().map(|&(least, most)| self.random.between(least.into(), most.into()) as u16);
        self.actions.push(Action { verb, instance: self.instance, name, numbers: numbers.collect() });
    }

    fn episode(&mut self) {
        const PASSES: (u16, u16) = (3, 24);
        for limit in std::mem::take(&mut self.limits) {
            if self.random.percent(85) { self.add(limit, &[], &[]) } else { self.limits.push(limit) }
        }
        let function = &[self.random.pick(FUNCTIONS)];
        // These calls make the function hot, so that the episode meets native code.
        for _ in 0..self.random.below(3) {
            self.add(Verb::Call, function, &[PASSES]);
        }
        self.meddle();
        match self.random.below(20) {
            0..10 => {
                self.add(Verb::Start, function, &[PASSES]);
                self.pauses();
            }
            10..12 => self.add(Verb::Await, function, &[PASSES, (1, 12)]),
            12 => {
                self.add(Verb::AwaitAndForget, function, &[PASSES, (1, 2)]);
                self.pauses();
            }
            13..16 => self.add(Verb::Debug, function, &[PASSES, (0, 90), (0, 5)]),
            16 => self.add(Verb::DebugAndForget, function, &[PASSES, (0, 90)]),
            17..19 => self.add(Verb::Lend, function, &[PASSES, (0, 1)]),
            _ => self.add(Verb::Race, function, &[PASSES]),
        }
        if self.random.percent(20) {
            self.add(Verb::End, &[], &[(0, 3)]);
        }
    }

    fn pauses(&mut self) {
        for _ in 0..self.random.between(1, 8) {
            self.meddle();
            if self.random.percent(60) {
                self.limit(Verb::Fuel, (0, 250));
            }
            match self.random.below(12) {
                0 => self.add(Verb::Refuse, &[], &[]),
                1 => self.add(Verb::Resume, &[], &[]),
                _ => self.add(Verb::Resume, &[], &[(0, 9)]),
            }
        }
        if self.random.percent(80) {
            self.add(Verb::Cancel, &[], &[]);
        }
    }

    /// What a host may do between calls, or while one is paused.
    fn meddle(&mut self) {
        for _ in 0..self.random.below(3) {
            match self.random.below(40) {
                0..10 => self.add(Verb::Replace, GLOBALS, &[(0, 15)]),
                10..16 => self.add(Verb::Edit, GLOBALS, &[(0, 15)]),
                16..19 => self.add(Verb::Hold, GLOBALS, &[]),
                19 => self.add(Verb::Release, GLOBALS, &[]),
                20..22 => self.add(Verb::Release, &[], &[]),
                22..24 => self.add(Verb::Collect, &[], &[]),
                24..28 => self.limit(Verb::Fuel, (0, 600)),
                28 => self.add(Verb::Fuel, &[], &[]),
                29..31 => self.limit(Verb::Timeout, (0, 1)),
                31..33 => self.add(Verb::Interrupt, &[], &[(0, 2)]),
                33 => self.limit(Verb::Memory, (0, 400)),
                34..36 => self.limit(Verb::Depth, (0, 12)),
                36 => self.add(Verb::DropModule, &[], &[]),
                37 => self.add(Verb::End, &[], &[(0, 3)]),
                // These are refused while a call is paused.
                38 => self.add(Verb::Start, FUNCTIONS, &[(0, 3)]),
                _ => self.add(Verb::Lend, FUNCTIONS, &[(0, 3), (0, 1)]),
            }
        }
    }

    fn limit(&mut self, verb: Verb, range: (u16, u16)) {
        self.add(verb, &[], &[range]);
        if !self.limits.contains(&verb) {
            self.limits.push(verb);
        }
    }
}
