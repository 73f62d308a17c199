//! A set of small numbers, such as registers or blocks.

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct BitSet(smallvec::SmallVec<[u64; 2]>);

impl BitSet {
    pub(crate) fn new(size: usize) -> BitSet {
        BitSet(smallvec::smallvec![0; size.div_ceil(64)])
    }

    /// Says whether the member is new.
    pub(crate) fn insert(&mut self, member: u32) -> bool {
        let is_new = !self.contains(member);
        self.0[member as usize / 64] |= 1 << (member % 64);
        is_new
    }

    pub(crate) fn remove(&mut self, member: u32) {
        self.0[member as usize / 64] &= !(1 << (member % 64));
    }

    pub(crate) fn contains(&self, member: u32) -> bool {
        self.0[member as usize / 64] & (1 << (member % 64)) != 0
    }

    pub(crate) fn add_all(&mut self, other: &BitSet) {
        for (word, other) in self.0.iter_mut().zip(&other.0) {
            *word |= other;
        }
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = u32> {
        self.0.iter().enumerate().flat_map(|(index, &word)| {
            let rests = std::iter::successors(Some(word), |rest| Some(rest & rest.wrapping_sub(1)));
            rests.take_while(|&rest| rest != 0).map(move |rest| index as u32 * 64 + rest.trailing_zeros())
        })
    }
}
