//! The source of every choice that a generator makes, and the constants at which engines go wrong.

const EDGE_INTS: &[i64] = &[0, 0, 1, -1, -1, 2, -2, 63, 64, 65, -64, 255, 0xd800, 0x10_ffff, i64::MIN, i64::MAX];

/// Where a value stops fitting an immediate, a byte, a binary32 or a binary64.
const EDGE_WIDTHS: &[u32] = &[7, 8, 12, 15, 16, 24, 31, 31, 32, 32, 53, 62, 63, 63];

const EDGE_FLOATS: &[f64] = &[
    0.0,
    -0.0,
    -0.0,
    1.0,
    -1.0,
    0.1,
    -0.5,
    2.0,
    1e21,
    5e-324,
    f64::MAX,
    f64::MIN_POSITIVE,
    f64::INFINITY,
    f64::NEG_INFINITY,
    f64::NAN,
    f64::NAN,
];

const CHARS: &[char] = &['a', 'b', '0', '\0', '\u{7f}', 'é', '\u{d7ff}', '\u{e000}', char::MAX];

/// None is empty. The last is long enough for work on it to cost fuel.
const TEXTS: &[&str] = &[
    "a",
    "b",
    "ab",
    "abc",
    "12",
    "-7",
    "1.5",
    "é\n",
    "a sentence that runs on, and on, and on, until it has passed sixty-four bytes",
];

/// SplitMix64. It is written out here because a seed must mean the same in every build.
#[derive(Clone, Debug)]
pub(crate) struct Random {
    state: u64,
    /// Choices that are made before any random one, last first.
    dictated: Vec<u8>,
}

impl Random {
    /// One of the independent streams of a seed.
    pub(crate) fn new(seed: u64, stream: u64) -> Random {
        Random { state: mix(mix(seed) ^ stream), dictated: Vec::new() }
    }

    /// Takes one choice from each byte, so that a small change to the bytes is a small change to the program.
    pub(crate) fn dictated(choices: &[u8]) -> Random {
        Random { state: 0, dictated: choices.iter().rev().copied().collect() }
    }

    pub(crate) fn bits(&mut self) -> u64 {
        self.state = self.state.wrapping_add(0x9e37_79b9_7f4a_7c15);
        mix(self.dictated.pop().map_or(self.state, u64::from))
    }

    /// A number below `count`, or 0 if there is none.
    pub(crate) fn below(&mut self, count: usize) -> usize {
        ((u128::from(self.bits()) * count as u128) >> 64) as usize
    }

    /// A number from `least` to `most`, both included.
    pub(crate) fn between(&mut self, least: i64, most: i64) -> i64 {
        least + self.below((most - least + 1) as usize) as i64
    }

    pub(crate) fn percent(&mut self, chance: usize) -> bool {
        self.below(100) < chance
    }

    /// One of the items, of which there must be some.
    pub(crate) fn pick<T: Copy>(&mut self, items: &[T]) -> T {
        items[self.below(items.len())]
    }

    pub(crate) fn any_of<T>(&mut self, items: impl IntoIterator<Item = T>) -> Option<T> {
        let items: Vec<T> = items.into_iter().collect();
        let index: usize = self.below(items.len());
        items.into_iter().nth(index)
    }

    /// One of the items, as often as its weight says. The weights must not all be 0.
    pub(crate) fn weighted<T: Copy>(&mut self, items: &[(usize, T)]) -> T {
        let mut place: usize = self.below(items.iter().map(|&(weight, _)| weight).sum());
        for &(weight, item) in items {
            match place.checked_sub(weight) {
                Some(rest) => place = rest,
                None => return item,
            }
        }
        items[0].1
    }

    /// An int that is often at an edge.
    pub(crate) fn int(&mut self) -> i64 {
        match self.below(10) {
            0..4 => self.between(-4, 12),
            4..7 => self.pick(EDGE_INTS),
            7..9 => {
                let near: i64 = (1_i64 << self.pick(EDGE_WIDTHS)).wrapping_add(self.between(-1, 1));
                if self.percent(30) { near.wrapping_neg() } else { near }
            }
            _ => self.bits().cast_signed() >> self.below(48),
        }
    }

    /// A float that is often at an edge, its own or an int's.
    pub(crate) fn float(&mut self) -> f64 {
        match self.below(10) {
            0..4 => self.between(-20, 40) as f64 / 4.0,
            4..7 => self.pick(EDGE_FLOATS),
            7..9 => self.int() as f64,
            _ => self.between(-1_000_000, 1_000_000) as f64 / 997.0,
        }
    }

    pub(crate) fn char(&mut self) -> char {
        self.pick(CHARS)
    }

    /// A text that is not empty.
    pub(crate) fn text(&mut self) -> &'static str {
        self.pick(TEXTS)
    }
}

fn mix(mut bits: u64) -> u64 {
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ (bits >> 31)
}
