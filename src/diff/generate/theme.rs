//! What one program is about: a few features, kinds of value and function prototypes.

use crate::bytecode::Type;
use crate::diff::random::Random;

/// What the generator means a value to be. It says more than a type does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Any,
    Bool,
    Int,
    Float,
    /// An int or a float, and perhaps one after the other.
    Number,
    Char,
    /// A string that is not empty.
    Text,
    /// With the place of its elements' kind in [`Theme::elements`].
    Holder(Holder, usize),
    /// A function of one of the theme's prototypes.
    Func(usize),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Holder {
    /// It has at least [`Theme::span`] elements, as do bytes.
    Array,
    Bytes,
    /// It has the theme's one sure key.
    Map,
    /// It has the fields `a` and `b`, in some shape.
    Struct,
    /// It has those fields too, and the int keys from 1 to [`Theme::span`].
    Object,
    Pair,
    Cell,
    Host,
}

impl Kind {
    pub(super) const SCALARS: &[Kind] = &[Kind::Bool, Kind::Int, Kind::Float, Kind::Char, Kind::Text];

    /// Whether a value of this kind will do where another is wanted.
    pub(super) fn fits(self, wanted: Kind) -> bool {
        self == wanted || wanted == Kind::Any || (wanted == Kind::Number && matches!(self, Kind::Int | Kind::Float))
    }

    pub(super) fn is_object(self) -> bool {
        matches!(self, Kind::Holder(..) | Kind::Func(_))
    }

    pub(super) fn ty(self) -> Type {
        match self {
            Kind::Any | Kind::Number => Type::Any,
            Kind::Bool => Type::Bool,
            Kind::Int => Type::Int,
            Kind::Float => Type::Float,
            Kind::Char => Type::Char,
            Kind::Text => Type::String,
            Kind::Holder(Holder::Array, _) => Type::Array,
            Kind::Holder(Holder::Bytes, _) => Type::Bytes,
            Kind::Holder(Holder::Map, _) => Type::Map,
            Kind::Holder(Holder::Struct, _) => Type::Struct,
            Kind::Holder(Holder::Object, _) => Type::Object,
            Kind::Holder(Holder::Pair, _) => Type::Pair,
            Kind::Holder(Holder::Cell, _) => Type::Cell,
            Kind::Holder(Holder::Host, _) => Type::Host,
            Kind::Func(_) => Type::Func,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Feature {
    /// Declared types, and the operations that take only one.
    Types,
    Globals,
    Captures,
    Branches,
    Switches,
    /// Loops within loops, and loops over sequences.
    Loops,
    /// Loops with more than one way in.
    Tangles,
    /// `break`, `continue`, early returns and `halt`.
    Exits,
    Tries,
    TailCalls,
    /// Values that wait on the stack while their source is overwritten.
    Waiting,
    Shuffles,
    HostCalls,
    /// Changes of type, shape or callee once the code is hot.
    Shifts,
    /// Collections that grow and shrink.
    Resizing,
    /// A read that is repeated after a write that may be to the same place.
    Aliases,
    /// Objects that live for less than a pass.
    Temporaries,
    Coroutines,
    /// Calls with spare or missing arguments, and calls that spread.
    Variadics,
    Fallbacks,
    /// `frames` and `collect`.
    Saving,
    /// `try.trap` in place of `try`.
    WholeTraps,
    Modules,
}

/// Each feature, and the percentage of programs that have it.
const FEATURES: &[(Feature, usize)] = &[
    (Feature::Types, 35),
    (Feature::Globals, 30),
    (Feature::Captures, 50),
    (Feature::Branches, 35),
    (Feature::Switches, 8),
    (Feature::Loops, 25),
    (Feature::Tangles, 8),
    (Feature::Exits, 15),
    (Feature::Tries, 22),
    (Feature::TailCalls, 35),
    (Feature::Waiting, 35),
    (Feature::Shuffles, 15),
    (Feature::HostCalls, 15),
    (Feature::Shifts, 55),
    (Feature::Resizing, 35),
    (Feature::Aliases, 30),
    (Feature::Temporaries, 30),
    (Feature::Coroutines, 15),
    (Feature::Variadics, 15),
    (Feature::Fallbacks, 12),
    (Feature::Saving, 10),
    (Feature::WholeTraps, 30),
    (Feature::Modules, 15),
];

/// What a function's first parameter is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Lead {
    /// Nothing special: there is no such parameter.
    None,
    /// How much deeper the function may recur.
    Depth,
    /// The pass that the hot loop has reached.
    Clock,
}

/// What functions that can stand in for each other take and give.
#[derive(Clone)]
pub(super) struct Prototype {
    pub(super) lead: Lead,
    /// The parameters after the lead.
    pub(super) params: Vec<Kind>,
    pub(super) results: Vec<Kind>,
}

/// Where the values that a program shows go.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Sink {
    Host,
    /// An array in a global.
    Log,
    /// Ints are folded into a variable, which leaves a loop free of calls and stores.
    Sum,
}

pub(super) struct Theme {
    features: u32,
    /// The kinds that the program is about. Each is made only of those before it.
    pub(super) kinds: Vec<Kind>,
    pub(super) elements: Vec<Kind>,
    pub(super) prototypes: Vec<Prototype>,
    /// Whether the host calls the last prototype over and over, in place of a loop in the entry.
    pub(super) is_driven: bool,
    /// Whether that function does nothing but return a few short expressions, each easy to see.
    pub(super) is_formulas: bool,
    pub(super) sink: Sink,
    /// How many times the hot code runs.
    pub(super) passes: i64,
    /// The least length of an array or bytes, a power of two.
    pub(super) span: i64,
    /// The kind of the key that every map has.
    pub(super) key: Kind,
    /// What a number usually is, and what a value of any kind usually is.
    pub(super) usual_number: Kind,
    pub(super) usual_any: Kind,
    /// The percentage of new values that are unusual from the start.
    pub(super) variety: usize,
    /// The number of instructions to aim for. Finishing what is begun takes some more.
    pub(super) size: i64,
}

impl Theme {
    pub(super) fn choose(random: &mut Random) -> Theme {
        let (least, most): (i64, i64) = random.weighted(&[(88, (8, 22)), (11, (22, 50)), (1, (50, 200))]);
        let mut theme: Theme = Theme {
            features: FEATURES
                .iter()
                .map(|&(feature, chance)| u32::from(random.percent(chance)) << feature as u8)
                .sum(),
            kinds: Vec::new(),
            elements: Vec::new(),
            prototypes: Vec::new(),
            is_driven: false,
            is_formulas: false,
            sink: random.pick(&[Sink::Host, Sink::Log, Sink::Sum, Sink::Sum]),
            passes: random.between(10, 32),
            span: random.pick(&[1, 2, 2, 4, 8, 16]),
            key: random.pick(&[Kind::Int, Kind::Int, Kind::Text, Kind::Text, Kind::Char, Kind::Bool]),
            usual_number: random.pick(&[Kind::Int, Kind::Float]),
            usual_any: random.pick(&[Kind::Int, Kind::Int, Kind::Float, Kind::Text, Kind::Bool]),
            variety: random.pick(&[0, 10, 50]),
            size: random.between(least, most),
        };
        if random.percent(13) {
            return theme.into_formulas(random);
        }
        let more: usize = (theme.size / 45) as usize;
        for _ in 0..1 + random.below(2) + more.min(2) {
            let scalars: &[(usize, Kind)] = &[
                (9, Kind::Int),
                (5, Kind::Float),
                (5, Kind::Number),
                (3, Kind::Any),
                (3, Kind::Text),
                (1, Kind::Bool),
                (1, Kind::Char),
            ];
            theme.kinds.push(random.weighted(scalars));
        }
        for _ in 0..random.weighted(&[(2, 0), (6, 1), (6, 2), (2, 3)]) + more {
            if random.percent(64) { theme.add_holder(random) } else { theme.add_prototype(random) }
        }
        theme.is_driven = random.percent(22);
        if theme.is_driven {
            let scalars: Vec<Kind> = theme.kinds.iter().copied().filter(|kind| !kind.is_object()).collect();
            let params: Vec<Kind> = (0..random.between(1, 3)).map(|_| random.pick(&scalars)).collect();
            let results: Vec<Kind> = (0..random.between(1, 2)).map(|_| random.pick(&theme.kinds)).collect();
            theme.prototypes.push(Prototype { lead: Lead::Clock, params, results });
        }
        theme
    }

    fn into_formulas(mut self, random: &mut Random) -> Theme {
        let operand: Kind = random.weighted(&[(7, Kind::Int), (7, Kind::Float), (4, Kind::Number), (1, Kind::Text)]);
        let other: Kind = if random.percent(70) { operand } else { random.pick(Kind::SCALARS) };
        let mut result = || random.weighted(&[(10, operand), (3, Kind::Bool), (1, Kind::Int), (1, Kind::Float)]);
        let results: Vec<Kind> = (0..3 + self.size.min(40) / 6).map(|_| result()).collect();
        self.prototypes.push(Prototype { lead: Lead::Clock, params: vec![operand, other], results });
        let features: u32 = self.features & 1 << Feature::Types as u8;
        Theme { features, kinds: vec![operand, other], is_driven: true, is_formulas: true, passes: 48, ..self }
    }

    fn add_holder(&mut self, random: &mut Random) {
        let holder: Holder = random.weighted(&[
            (15, Holder::Array),
            (14, Holder::Struct),
            (12, Holder::Object),
            (4, Holder::Pair),
            (4, Holder::Cell),
            (3, Holder::Map),
            (3, Holder::Bytes),
            (2, Holder::Host),
        ]);
        let is_list: bool = matches!(holder, Holder::Array | Holder::Bytes);
        self.features |= u32::from(is_list && random.percent(30)) << Feature::Loops as u8;
        if is_list && random.percent(25) {
            self.span = self.span.max(8);
        }
        // A host object's fields change globals.
        self.features |= u32::from(holder == Holder::Host) << Feature::Globals as u8;
        self.elements.push(match (holder, self.kinds.last()) {
            (Holder::Bytes | Holder::Host, _) => Kind::Int,
            (_, Some(&latest)) if random.percent(55) => latest,
            _ => random.pick(&self.kinds),
        });
        self.kinds.push(Kind::Holder(holder, self.elements.len() - 1));
    }

    fn add_prototype(&mut self, random: &mut Random) {
        let lead: Lead = random.weighted(&[(4, Lead::None), (3, Lead::Clock), (3, Lead::Depth)]);
        let mut kinds = |weights: &[(usize, usize)]| -> Vec<Kind> {
            (0..random.weighted(weights)).map(|_| random.pick(&self.kinds)).collect()
        };
        // Seven parameters or five results are more than fit in registers.
        let params: Vec<Kind> = kinds(&[(10, 0), (20, 1), (8, 2), (1, 7)]);
        let results: Vec<Kind> = kinds(&[(4, 0), (30, 1), (5, 2), (1, 5)]);
        self.prototypes.push(Prototype { lead, params, results });
        if random.percent(50) {
            self.kinds.push(Kind::Func(self.prototypes.len() - 1));
        }
    }

    pub(super) fn has(&self, feature: Feature) -> bool {
        self.features >> feature as u8 & 1 == 1
    }

    /// Whether a value of this kind involves only prototypes before `rank`.
    pub(super) fn is_below(&self, kind: Kind, rank: usize) -> bool {
        match kind {
            Kind::Func(prototype) => prototype < rank,
            Kind::Holder(_, element) => self.is_below(self.elements[element], rank),
            _ => true,
        }
    }
}
