//! Which engines a comparison uses, and under which limits it runs each.

use std::fmt;

use super::random::Random;
use crate::engine::{EngineKind, Settings};

const HEADING: &str = "; weft fuzz: ";

/// A way to run a program.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Trial {
    Unmetered,
    /// With all the fuel that it needs.
    Metered,
    /// With this many thousandths of the fuel that it needs.
    Starved(u64),
    /// With each amount of fuel that is too little.
    Swept,
    /// Paused and resumed, with this much fuel at a time.
    Sliced(u64),
    /// The same, and the host changes a global during each pause.
    Meddled(u64),
    /// With this depth limit, metered and not.
    Shallow(u64),
}

/// Each engine runs the trials in order, and keeps its profile and native code from one to the next.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Plan {
    pub(crate) engines: Vec<Settings>,
    pub(crate) trials: Vec<Trial>,
}

fn engine(kind: EngineKind, hot_after: Option<u32>, fail_every_guard: Option<u32>) -> Settings {
    Settings { kind, hot_after, fail_every_guard, verify_native: true, ..Settings::default() }
}

impl Plan {
    /// Every engine, and as many trials as are quick for a program that needs this much fuel.
    pub(crate) fn thorough(fuel: u64) -> Plan {
        const LONG_RUN: u64 = 200_000;
        let mut trials: Vec<Trial> = vec![Trial::Unmetered, Trial::Metered, Trial::Starved(617)];
        if fuel < LONG_RUN {
            trials.extend([Trial::Starved(283), Trial::Starved(999), Trial::Sliced(7), Trial::Shallow(3)]);
        }
        let engines: Vec<Settings> = vec![
            engine(EngineKind::Threaded, None, None),
            engine(EngineKind::Jit, None, None),
            engine(EngineKind::Tiered, None, None),
            engine(EngineKind::Tiered, Some(2), None),
            engine(EngineKind::Tiered, Some(1), Some(3)),
            Settings { sample_every: Some(3), install_after: Some(2), ..engine(EngineKind::Tiered, None, None) },
        ];
        Plan { engines, trials }
    }

    /// The threaded engine and one native one, since compiling is most of what a case costs.
    /// Or else the engines of the `wanted` kinds.
    pub(super) fn sampled(random: &mut Random, wanted: &[EngineKind]) -> Plan {
        let hot_after: Option<u32> = Some(random.pick(&[1, 2, 2, 3, 3, 4, 5, 6]));
        let fail_every_guard: Option<u32> =
            Some(random.pick(&[1, 2, 3, 5, 7, 11, 17, 29])).filter(|_| random.percent(40));
        let usual: [EngineKind; 2] =
            [EngineKind::Threaded, random.weighted(&[(3, EngineKind::Jit), (7, EngineKind::Tiered)])];
        let sample_every = Some(random.between(1, 4) as u32).filter(|_| random.percent(30));
        let install_after = Some(random.pick(&[0, 1, 2, 3, 5, 8, 13])).filter(|_| random.percent(40));
        let stressed = |&kind: &EngineKind| match kind {
            EngineKind::Tiered => {
                let hot_after = hot_after.filter(|_| sample_every.is_none());
                Settings { sample_every, install_after, ..engine(kind, hot_after, fail_every_guard) }
            }
            _ => engine(kind, None, None),
        };
        let engines: Vec<Settings> = if wanted.is_empty() { &usual } else { wanted }.iter().map(stressed).collect();
        // Only the first run meets code that has not yet learned which speculations fail.
        let mut trials: Vec<Trial> = vec![Trial::Unmetered, Trial::Metered, Trial::Starved(random.below(1000) as u64)];
        trials.swap(0, random.weighted(&[(6, 0), (3, 1), (1, 2)]));
        let slice: u64 = random.between(1, 60) as u64;
        trials.extend(random.weighted(&[(6, None), (2, Some(Trial::Sliced(slice))), (2, Some(Trial::Meddled(slice)))]));
        if random.percent(20) {
            trials.push(Trial::Shallow(random.between(1, 6) as u64));
        }
        Plan { engines, trials }
    }

    /// Plans that do less than this one, the most wanted first.
    #[cfg(feature = "cli")]
    pub(crate) fn simpler(&self) -> Vec<Plan> {
        let with_engine = |engine: Settings| Plan { engines: vec![engine], trials: self.trials.clone() };
        let with_trials = |trials: Vec<Trial>| Plan { engines: self.engines.clone(), trials };
        let [only] = &self.engines[..] else { return self.engines.iter().cloned().map(with_engine).collect() };
        // The smaller these numbers, the less it matters how many calls and guards come first.
        let fail = (0..only.fail_every_guard.unwrap_or(0).min(4)).map(|count| (count > 0).then_some(count));
        let fail = fail.map(|fail_every_guard| with_engine(Settings { fail_every_guard, ..only.clone() }));
        let hot = (1..only.hot_after.unwrap_or(0))
            .map(|count| with_engine(Settings { hot_after: Some(count), ..only.clone() }));
        let mut plans: Vec<Plan> = Vec::new();
        // A metered run ends even where an unmetered one hangs.
        if self.trials != [Trial::Metered] {
            plans.push(with_trials(vec![Trial::Metered]));
        }
        if self.trials.len() > 1 {
            plans.extend(self.trials.iter().map(|&trial| with_trials(vec![trial])));
            plans.extend(
                (0..self.trials.len()).map(|at| with_trials([&self.trials[..at], &self.trials[at + 1..]].concat())),
            );
        }
        let prompt = only.install_after.map(|_| with_engine(Settings { install_after: None, ..only.clone() }));
        let counted =
            only.sample_every.map(|_| with_engine(Settings { sample_every: None, hot_after: Some(3), ..only.clone() }));
        plans.into_iter().chain(prompt).chain(counted).chain(fail).chain(hot).collect()
    }

    /// Lets the fuel run out at more points, since shrinking moves the one that matters.
    #[cfg(feature = "cli")]
    pub(crate) fn widen(&mut self) {
        if self.trials.iter().filter(|trial| matches!(trial, Trial::Starved(_))).count() == 1 {
            self.trials.extend((1..=24).map(|step| Trial::Starved(step * 41)));
        }
    }

    /// The comment by which a finding says how it was run.
    pub(super) fn heading(&self) -> String {
        format!("{HEADING}{self}")
    }

    pub(super) fn of_finding(text: &str) -> Option<Plan> {
        Plan::parse(text.lines().find_map(|line| line.strip_prefix(HEADING))?)
    }

    /// Reads what [`Display`](fmt::Display) writes.
    fn parse(text: &str) -> Option<Plan> {
        let mut plan: Plan = Plan { engines: Vec::new(), trials: Vec::new() };
        for word in text.split_whitespace() {
            let (name, number): (&str, Option<u32>) = match word.split_once('=') {
                Some((name, number)) => (name, Some(number.parse().ok()?)),
                None => (word, None),
            };
            match (name, number.map(u64::from)) {
                ("hot", Some(_)) => plan.engines.last_mut()?.hot_after = number,
                ("sample", Some(1..)) => plan.engines.last_mut()?.sample_every = number,
                ("late", Some(_)) => plan.engines.last_mut()?.install_after = number,
                ("fail", Some(1..)) => plan.engines.last_mut()?.fail_every_guard = number,
                ("unmetered", None) => plan.trials.push(Trial::Unmetered),
                ("metered", None) => plan.trials.push(Trial::Metered),
                ("swept", None) => plan.trials.push(Trial::Swept),
                ("starved", Some(share @ ..1000)) => plan.trials.push(Trial::Starved(share)),
                ("sliced", Some(slice)) => plan.trials.push(Trial::Sliced(slice)),
                ("meddled", Some(slice)) => plan.trials.push(Trial::Meddled(slice)),
                ("depth", Some(depth)) => plan.trials.push(Trial::Shallow(depth)),
                _ => plan.engines.push(engine(*EngineKind::ALL.iter().find(|kind| kind.name() == word)?, None, None)),
            }
        }
        Some(plan)
    }
}

/// An engine with its stress settings, as in `tiered hot=2 fail=3`.
pub(crate) fn engine_name(settings: &Settings) -> String {
    let stress = [
        ("hot", settings.hot_after),
        ("sample", settings.sample_every),
        ("late", settings.install_after),
        ("fail", settings.fail_every_guard),
    ];
    let stress = stress.into_iter().filter_map(|(name, number)| Some(format!(" {name}={}", number?)));
    std::iter::once(settings.kind.to_string()).chain(stress).collect()
}

/// An engine with the kind of stress that it is under, but not the amount.
pub(super) fn engine_family(settings: &Settings) -> String {
    let stress: &str = match (settings.hot_after, settings.fail_every_guard) {
        (_, Some(_)) => " with forced guard failures",
        _ if settings.install_after.is_some() => " with late code",
        _ if settings.sample_every.is_some() => " with frequent samples",
        (Some(_), None) => " with early tier-up",
        (None, None) => "",
    };
    format!("{}{stress}", settings.kind)
}

impl fmt::Display for Plan {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let trials = self.trials.iter().map(|trial| match trial {
            Trial::Unmetered => "unmetered".into(),
            Trial::Metered => "metered".into(),
            Trial::Swept => "swept".into(),
            Trial::Starved(share) => format!("starved={share}"),
            Trial::Sliced(slice) => format!("sliced={slice}"),
            Trial::Meddled(slice) => format!("meddled={slice}"),
            Trial::Shallow(depth) => format!("depth={depth}"),
        });
        out.write_str(&self.engines.iter().map(engine_name).chain(trials).collect::<Vec<String>>().join(" "))
    }
}
