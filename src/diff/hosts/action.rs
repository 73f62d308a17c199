//! One thing that a host does, and its text in a finding.

use std::fmt;

/// What starts each action's line in a `.wfa` file.
const PREFIX: &str = "; host: ";

/// How many instances a host has at most.
pub(super) const INSTANCES: usize = 2;

macro_rules! verbs {
    ($($(#[$meaning:meta])* $verb:ident $word:literal,)*) => {
        /// What an action does. `NAME` is a global, and `N`, `M` and `K` are the action's numbers.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(super) enum Verb {
            $($(#[$meaning])* $verb,)*
        }

        pub(super) const VERBS: &[(Verb, &str)] = &[$((Verb::$verb, $word),)*];
    };
}

verbs! {
    /// Calls `NAME(N)`.
    Call "call",
    /// Calls `NAME(N)` in every instance at once, each on a thread of its own, while the handles are dropped.
    Race "race",
    /// Starts `NAME(N)` as a call that can pause.
    Start "start",
    /// Goes on with the paused call. A host function that is waiting gives `N`, or nil.
    Resume "resume",
    /// Goes on with the paused call, and makes the host function that is waiting fail.
    Refuse "refuse",
    Cancel "cancel",
    /// Awaits `NAME(N)`, and drops the future when it waits for the `M`th time.
    Await "await",
    /// The same, but the future is leaked.
    AwaitAndForget "await-and-forget",
    /// Takes `M` steps through `NAME(N)`, and drops the debugger only after the next `K` actions.
    Debug "debug",
    /// The same, but the debugger is leaked.
    DebugAndForget "debug-and-forget",
    /// Calls `NAME(N)` with a lent object in the global `thing`, which may be changed if `M` is odd.
    Lend "lend",
    /// Sets the fuel to `N`, or lifts the limit.
    Fuel "fuel",
    /// Sets the timeout to `N` hours, or lifts it.
    Timeout "timeout",
    /// Caps the memory at `N` KiB, or goes back to the usual cap.
    Memory "memory",
    /// Limits the depth to `N`, or goes back to the usual limit.
    Depth "depth",
    /// Takes an interrupt handle, and uses it at once if `N` is odd.
    Interrupt "interrupt",
    /// Puts a new value in `NAME`, of the kind that `N` chooses.
    Replace "replace",
    /// Changes the object in `NAME`, in the way that `N` chooses.
    Edit "edit",
    /// Keeps a handle to the object in `NAME`.
    Hold "hold",
    /// Drops the oldest handle. With a `NAME`, its object goes there first, though it may be another instance's.
    Release "release",
    Collect "collect",
    /// Ends the instance: by `drop` if `N` is 0, by `into_data` if it is 1, and otherwise by `close`.
    End "end",
    /// Drops the module. The next new instance gets a new one, with no native code.
    DropModule "drop-module",
    /// Does the next `N` actions on another thread.
    Thread "thread",
    /// Does the next `N` actions on another stack.
    Stack "stack",
}

/// It displays as its verb, its instance, and then its name and numbers if it has any: `start 0 run1 12`.
/// Any action may follow any other. One that needs an instance makes it if there is none.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Action {
    pub(super) verb: Verb,
    pub(super) instance: usize,
    pub(super) name: String,
    pub(super) numbers: Vec<u16>,
}

impl Action {
    /// The number in this place, or 0 if there is none.
    pub(super) fn number(&self, place: usize) -> usize {
        self.numbers.get(place).copied().unwrap_or(0).into()
    }

    fn parse(line: &str) -> Option<Action> {
        let mut words = line.split_whitespace().peekable();
        let word = words.next()?;
        Some(Action {
            verb: VERBS.iter().find(|&&(_, known)| known == word)?.0,
            instance: words.next()?.parse().ok().filter(|&instance| instance < INSTANCES)?,
            name: words.next_if(|word| word.starts_with(char::is_alphabetic)).unwrap_or_default().into(),
            numbers: words.map(|word| word.parse().ok()).collect::<Option<_>>()?,
        })
    }
}

impl fmt::Display for Action {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} {}", VERBS[self.verb as usize].1, self.instance)?;
        if !self.name.is_empty() {
            write!(out, " {}", self.name)?;
        }
        self.numbers.iter().try_for_each(|number| write!(out, " {number}"))
    }
}

/// The comments by which a finding says what its host did.
pub(crate) fn to_comments(actions: &[Action]) -> String {
    actions.iter().map(|action| format!("{PREFIX}{action}\n")).collect()
}

/// Reads what [`to_comments`] writes, from anywhere in a text.
///
/// # Errors
/// If such a comment holds no action.
pub(crate) fn from_comments(text: &str) -> crate::Result<Vec<Action>> {
    let lines = text.lines().zip(1..).filter_map(|(line, number)| Some((line.strip_prefix(PREFIX)?, number)));
    let unreadable = |number: usize| crate::Diagnostic::new(format!("line {number} is not one of a host's actions"));
    lines.map(|(line, number)| Action::parse(line).ok_or_else(|| unreadable(number).into())).collect()
}

/// Sequences that do less than this one, the shortest first. None is empty.
#[cfg(feature = "cli")]
pub(crate) fn simpler(actions: &[Action]) -> Vec<Vec<Action>> {
    let mut sequences = Vec::new();
    let lengths = std::iter::successors(Some(actions.len() / 2), |length| Some(length / 2));
    for length in lengths.take_while(|&length| length > 0) {
        for start in (0..actions.len()).step_by(length).rev() {
            sequences.push([&actions[..start], &actions[actions.len().min(start + length)..]].concat());
        }
    }
    for (index, action) in actions.iter().enumerate() {
        for place in (0..action.numbers.len()).filter(|&place| action.numbers[place] > 0) {
            let mut smaller = actions.to_vec();
            smaller[index].numbers[place] /= 2;
            sequences.push(smaller);
        }
    }
    sequences
}
